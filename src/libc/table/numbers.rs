//! `math.h`, `complex.h`, `fenv.h`, `ctype.h`, `wctype.h`, and other functions of numbers.

use super::words::*;
use crate::libc::layouts::{FENV, FEXCEPT, FLOAT80};

/// Each also has a form with the suffix `f`, and one with `l`.
const MATHEMATICS: &str = "acos asin atan atan2 cos sin tan acosh asinh atanh cosh sinh tanh exp \
    exp2 exp10 expm1 ldexp ilogb log log10 log1p log2 logb scalbn scalbln cbrt fabs hypot pow \
    sqrt erf erfc tgamma ceil floor nearbyint rint lrint llrint round lround llround trunc fmod \
    remainder copysign nextafter nexttoward fdim fmax fmin fma isnan isinf finite j0 j1 jn y0 y1 yn \
    cabs carg cimag creal __isnan __isinf __finite __signbit __fpclassify";

/// Each follows `is`, or `isw`.
const CLASSES: &str = "alnum alpha ascii blank cntrl digit graph lower print punct space upper \
    xdigit";

const TABLE: &[Alternative] = &[gives(Lasting(&Block::Opaque(WORD)))];

#[rustfmt::skip]
pub(super) const ROWS: &[Row] = &[
    pure("tolower toupper toascii _tolower _toupper towlower towupper btowc wctob wcwidth iswctype \
          towctrans htons htonl ntohs ntohl ffs ffsl ffsll div ldiv lldiv imaxdiv __fdelt_chk \
          gnu_dev_major gnu_dev_minor gnu_dev_makedev", &[], COMPUTED),
    pure("abs labs llabs imaxabs", &[], COMPUTED).builtin(Builtin::Abs),
    pure("__ctype_b_loc", &[], TABLE).builtin(Builtin::CharacterTable { bytes: 2 }),
    pure("__ctype_tolower_loc __ctype_toupper_loc", &[], TABLE)
        .builtin(Builtin::CharacterTable { bytes: 4 }),
    row("frexp frexpf frexpl", &[Writes(1, INT)], COMPUTED),
    row("remquo remquof remquol", &[Writes(2, INT)], COMPUTED),
    row("modf", &[Writes(1, Bytes(8))], COMPUTED),
    row("modff", &[Writes(1, Bytes(4))], COMPUTED),
    row("modfl", &[Writes(1, Of(&FLOAT80))], COMPUTED),
    row("sincos", &[Writes(1, Bytes(8)), Writes(2, Bytes(8))], VOID),
    row("sincosf", &[Writes(1, Bytes(4)), Writes(2, Bytes(4))], VOID),
    row("lgamma lgammaf lgammal", &[Overwrites(&statics::SIGNGAM)], COMPUTED),
    row("lgamma_r lgammaf_r lgammal_r", &[Writes(1, INT)], COMPUTED),
    row("nan nanf nanl", &[ReadsString(0)], COMPUTED),

    pure("feclearexcept feraiseexcept fetestexcept fegetround fesetround", &[], COMPUTED),
    pure("fegetenv feholdexcept", &[Writes(0, Of(&FENV))], COMPUTED),
    // The default environment is a pointer to nothing.
    pure("fesetenv feupdateenv", &[Risks(BufferOverrun), Risks(UseAfterFree)], COMPUTED),
    pure("fegetexceptflag", &[Writes(0, Of(&FEXCEPT))], COMPUTED),
    pure("fesetexceptflag", &[Reads(0, Of(&FEXCEPT))], COMPUTED),

    pure("rand random lrand48", &[], &[gives(Between(0, INT_MAX))]),
    pure("mrand48", &[], &[gives(Between(-INT_MAX - 1, INT_MAX))]),
    pure("drand48 arc4random", &[], ANY),
    pure("arc4random_uniform", &[], &[
        gives(ZERO).when(Empty(Argument(0))),
        gives(Datum::Count).counting(0, Bound::Below(0)),
    ]),
    pure("arc4random_buf", &[Receives(0, Argument(1))], VOID),
    pure("rand_r", &[Writes(0, INT)], &[gives(Between(0, INT_MAX))]),
    pure("nrand48", &[Writes(0, Bytes(6))], &[gives(Between(0, INT_MAX))]),
    pure("erand48 jrand48", &[Writes(0, Bytes(6))], COMPUTED),
    pure("srand srandom srand48", &[], VOID),
    pure("seed48", &[Reads(0, Bytes(6)), Overwrites(&statics::SEED)], &[gives(Address(&statics::SEED))]),
    pure("lcong48", &[Reads(0, Bytes(14))], VOID),
    // Each later `random` writes the state, unseen.
    row("initstate", &[Writes(1, Argument(2)), Lends(1), Risks(BufferOverrun)], FOREIGN),
    row("setstate", &[Lends(0), Risks(BufferOverrun)], FOREIGN),
];

/// The model of a function whose name is made by a rule.
pub(super) fn model(name: &str) -> Option<Model> {
    let listed = |list: &str, name| list.split_whitespace().any(|known| Some(known) == name);
    let is_input = |ty| !["pointer", "pchar", "charp"].contains(&ty);
    if listed(MATHEMATICS, Some(name)) || listed(MATHEMATICS, name.strip_suffix(['f', 'l'])) {
        Some(row("", &[], COMPUTED).model)
    } else if listed(CLASSES, name.strip_prefix("is")) || listed(CLASSES, name.strip_prefix("isw"))
    {
        Some(pure("", &[], COMPUTED).model)
    } else {
        name.strip_prefix("__VERIFIER_nondet_")
            .is_some_and(is_input)
            .then(|| pure("", &[], ANY).model)
    }
}
