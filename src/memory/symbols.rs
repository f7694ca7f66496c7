//! Symbols: the numeric dimensions that values are written in.
//!
//! A symbol never changes its value, so an assignment of a linear expression costs the numeric
//! domain nothing. Symbols are numbered by age, which makes every older one a parameter for the
//! ranges of a newer one. The low bits of the number say where the value came from.

use serde::{Deserialize, Serialize};

use crate::numeric::{Dim, Linear};

/// Where a symbol's value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Source {
    /// A real input, or a known function of such inputs: every value in its range can occur.
    Exact,
    /// What the entry's caller passed.
    Parameter,
    /// A join, or an operation that is only approximated.
    Approximate,
    /// A call that was over budget.
    Skipped,
    /// A function that has neither a body nor a model.
    Outside,
    /// One value for each element of an array part, a list segment or a site summary.
    Summary,
    /// The index of a pair of expressions, while two states are being lined up.
    Slot,
}

const SOURCES: [Source; 7] = [
    Source::Exact,
    Source::Parameter,
    Source::Approximate,
    Source::Skipped,
    Source::Outside,
    Source::Summary,
    Source::Slot,
];
const SOURCE_BITS: u32 = 3;

impl Source {
    pub fn of(symbol: Dim) -> Self {
        SOURCES[(symbol.index() & ((1 << SOURCE_BITS) - 1)) as usize]
    }

    /// The least exact source among the expression's symbols.
    pub fn worst(expression: &Linear) -> Self {
        expression.dims().map(Self::of).max().unwrap_or(Self::Exact)
    }

    /// The source of a value that is one of two, with no record of which.
    pub fn join(self, other: Self) -> Self {
        if self == other { self } else { self.max(other).max(Self::Approximate) }
    }

    pub fn symbol(self, number: u32) -> Dim {
        Dim::new(number << SOURCE_BITS | self as u32)
    }
}

pub(super) fn number_of(symbol: Dim) -> usize {
    (symbol.index() >> SOURCE_BITS) as usize
}

pub(super) fn is_summary(symbol: Dim) -> bool {
    Source::of(symbol) == Source::Summary
}
