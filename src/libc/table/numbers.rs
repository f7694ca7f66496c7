//! `math.h`, `ctype.h`, `wctype.h`, and other functions of numbers.

use super::{WRITES_INT, builtin, plain};
use crate::libc::Length::{Bytes, Words};
use crate::libc::Returns::{Computed, Static};
use crate::libc::Use::{String, Value, Writes};
use crate::libc::{Builtin, Model};

/// Each also has a form with the suffix `f`, and one with `l`.
const MATHEMATICS: &str = "acos asin atan atan2 cos sin tan acosh asinh atanh cosh sinh tanh exp \
    exp2 exp10 expm1 ldexp ilogb log log10 log1p log2 logb scalbn scalbln cbrt fabs hypot pow \
    sqrt erf erfc tgamma ceil floor nearbyint rint lrint llrint round lround llround trunc fmod \
    remainder copysign nextafter nexttoward fdim fmax fmin fma isnan isinf finite __isnan __isinf \
    __finite __signbit __fpclassify";

/// Each follows `is`, or `isw`.
const CLASSES: &str = "alnum alpha ascii blank cntrl digit graph lower print punct space upper \
    xdigit";

pub(super) fn row(name: &str) -> Option<Model> {
    let listed = |list: &str, name| list.split(' ').any(|known| Some(known) == name);
    let table = |bytes| {
        let result = Static { length: Words(1), nullable: false };
        builtin(&[], result, Builtin::CharacterTable { bytes })
    };
    Some(match name {
        "tolower" | "toupper" | "toascii" | "towlower" | "towupper" | "btowc" | "wctob"
        | "wcwidth" | "htons" | "htonl" | "ntohs" | "ntohl" | "ffs" | "ffsl" | "ffsll"
        | "__fdelt_chk" => plain(&[], Computed),
        "frexp" | "frexpf" | "frexpl" => plain(&[Value, WRITES_INT], Computed),
        "remquo" | "remquof" | "remquol" => plain(&[Value, Value, WRITES_INT], Computed),
        "modf" => plain(&[Value, Writes(Bytes(8))], Computed),
        "modff" => plain(&[Value, Writes(Bytes(4))], Computed),
        "nan" | "nanf" | "nanl" => plain(&[String], Computed),
        "__ctype_b_loc" => table(2),
        "__ctype_tolower_loc" | "__ctype_toupper_loc" => table(4),
        _ if listed(MATHEMATICS, Some(name))
            || listed(MATHEMATICS, name.strip_suffix(['f', 'l']))
            || listed(CLASSES, name.strip_prefix("is"))
            || listed(CLASSES, name.strip_prefix("isw")) =>
        {
            plain(&[], Computed)
        }
        _ => return None,
    })
}
