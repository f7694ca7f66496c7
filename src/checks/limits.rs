//! What a library's contract may ask of its users.
//!
//! The weakest precondition of a faulty function is its bug, written as a demand. So a contract asks
//! only what a C programmer would promise, and can:
//!
//! | it may ask | it may not ask |
//! | --- | --- |
//! | a pointer is not null, and is live | anything of a private static or member |
//! | text is terminated | that text which is only read has room past its terminator |
//! | a buffer has room for a linear function of the arguments | more room than its stated length |
//! | an index that is never tested is in range | the other half of a test |
//! | | that input bytes, or a string's length, fit the library's own buffer |
//! | | that a member is non-null where the library tests it or stores null there |

use serde::{Deserialize, Serialize};

use super::sum::Sum;
use crate::findings::Cause;
use crate::ir::Type;
use crate::numeric::Dim;
use crate::program::Context;
use crate::state::{Aspect, PathId, Paths, Route, Term};

/// What a bound is needed for.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Usage {
    /// The bytes of the access, if it is to one scalar.
    pub width: u8,
    /// Whether the access writes.
    pub writes: bool,
    /// Whether it is to a member of a struct.
    pub is_member: bool,
    /// Whether the code tests one of the numbers in it.
    pub is_tested: bool,
}

/// What the limits need to know of one exported function.
pub struct Limits<'l> {
    pub context: &'l Context<'l>,
    pub paths: &'l Paths,
    /// Whether the function takes a pointer for a string.
    pub is_text: &'l dyn Fn(PathId) -> bool,
    /// The values that a term can have where the bound is needed.
    pub range: &'l dyn Fn(Dim) -> (i128, i128),
}

impl Limits<'_> {
    /// Why a contract may not ask that `bound` is at most zero, if it may not.
    pub fn objection(&self, bound: &Sum, usage: Usage) -> Option<Cause> {
        let terms = || bound.terms().filter_map(|(dim, factor)| Some((Term::of(dim)?, factor)));
        if terms().any(|(term, _)| self.paths.is_private(self.context, term.0)) {
            return Some(Cause::Invariant);
        }
        let buffer = terms().find(|(term, _)| term.1 == Aspect::Size).map(|(term, _)| term.0);
        let is_forbidden = |(Term(id, aspect), factor): (Term, i128)| {
            let path = self.paths.get(id);
            match aspect {
                Aspect::Signed | Aspect::Unsigned => {
                    matches!(path.route, Route::Cell { .. })
                        && path.member.is_none()
                        && path.ty == Type::Int(8)
                }
                Aspect::Present => {
                    path.member.is_some_and(|m| self.context.boundary.is_nullable(m))
                }
                Aspect::Length => buffer.is_none() || factor < 0,
                _ => false,
            }
        };
        let is_too_much = match buffer {
            Some(buffer) => !usage.is_member && self.exceeds(bound, buffer, usage),
            None => usage.is_tested,
        };
        (is_too_much || terms().any(is_forbidden)).then_some(Cause::Input)
    }

    /// Whether a bound asks for more room than a buffer's own length, or a string's, promises.
    fn exceeds(&self, bound: &Sum, buffer: PathId, usage: Usage) -> bool {
        let [size, string] = [Aspect::Size, Aspect::Length].map(|of| Term(buffer, of).dim());
        let asked = bound.without(size);
        let is_terminated = asked.terms().eq([(string, 1)]) && asked.constant <= 1;
        if let Some(length) = self.paths.length_of(buffer).filter(|_| !is_terminated) {
            let [signed, unsigned] =
                [Aspect::Signed, Aspect::Unsigned].map(|of| Term(length, of).dim());
            let rest = asked.without(signed).without(unsigned);
            let least = (self.range)(signed).0.max((self.range)(unsigned).0).max(0);
            // An access at a fixed place needs a test that the length reaches that far.
            let is_fixed = rest == asked && asked.terms().next().is_none();
            let room = if is_fixed { least * i128::from(usage.width.max(1)) } else { 0 };
            return rest.range(self.range).1 > room;
        }
        let is_first_byte = asked.terms().next().is_none() && asked.constant <= 1;
        let is_text = (self.is_text)(buffer) || asked.terms().any(|term| term.0 == string);
        is_text && !usage.writes && !is_terminated && !is_first_byte
    }
}
