//! Linear constraints.

use std::fmt;

use super::{Dim, Linear, Number};

/// A comparison of a linear expression with zero.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Constraint {
    /// `expression <= 0`
    AtMostZero(Linear),
    /// `expression == 0`
    Zero(Linear),
    /// `expression != 0`
    NotZero(Linear),
}
use Constraint::{AtMostZero, NotZero, Zero};

impl Constraint {
    /// `a <= b`
    pub fn at_most(a: impl Into<Linear>, b: impl Into<Linear>) -> Constraint {
        AtMostZero(a.into() - b.into())
    }

    /// `a < b`, for expressions with integer values.
    pub fn less(a: impl Into<Linear>, b: impl Into<Linear>) -> Constraint {
        AtMostZero(a.into() - b.into() + 1)
    }

    /// `a == b`
    pub fn equal(a: impl Into<Linear>, b: impl Into<Linear>) -> Constraint {
        Zero(a.into() - b.into())
    }

    /// `a != b`
    pub fn not_equal(a: impl Into<Linear>, b: impl Into<Linear>) -> Constraint {
        NotZero(a.into() - b.into())
    }

    /// The complement, for a constraint on integer dimensions.
    pub fn negate(&self) -> Constraint {
        match self {
            AtMostZero(e) if e.constant().is_integer() && e.content().is_integer() => {
                AtMostZero(-e + 1)
            }
            AtMostZero(e) => AtMostZero(-e + Linear::from(e.content().gcd(e.constant()))),
            Zero(e) => NotZero(e.clone()),
            NotZero(e) => Zero(e.clone()),
        }
    }

    /// The expression that is compared with zero.
    #[inline]
    pub fn expression(&self) -> &Linear {
        let (AtMostZero(expression) | Zero(expression) | NotZero(expression)) = self;
        expression
    }

    /// The same comparison on a changed expression.
    pub fn map(&self, change: impl FnOnce(&Linear) -> Linear) -> Constraint {
        match self {
            AtMostZero(e) => AtMostZero(change(e)),
            Zero(e) => Zero(change(e)),
            NotZero(e) => NotZero(change(e)),
        }
    }

    /// Shows the constraint with the caller's names, and with its negative terms on the right.
    pub fn display_with<N: fmt::Display>(&self, name: impl Fn(Dim) -> N) -> String {
        let expression = self.expression();
        let positive = expression.terms().iter().filter(|term| term.1.is_positive());
        let mut left = Linear::new(positive.cloned(), Number::ZERO);
        if left.terms().is_empty() {
            left = expression.constant().clone().into();
        }
        let sign = match self {
            AtMostZero(_) => "<=",
            Zero(_) => "==",
            NotZero(_) => "!=",
        };
        format!("{} {sign} {}", left.display_with(&name), (&left - expression).display_with(&name))
    }

    /// The constraint that nothing satisfies.
    pub(super) fn contradiction() -> Constraint {
        AtMostZero(1.into())
    }

    /// Whether the constraint holds where its expression has this value.
    pub(super) fn accepts(&self, value: &Number) -> bool {
        match self {
            AtMostZero(_) => !value.is_positive(),
            Zero(_) => value.is_zero(),
            NotZero(_) => !value.is_zero(),
        }
    }

    pub(super) fn is_equality(&self) -> bool {
        matches!(self, Zero(_))
    }

    /// The expressions that this constraint keeps at most zero.
    pub(super) fn halves(&self) -> impl Iterator<Item = Linear> + use<> {
        let (first, second) = match self {
            AtMostZero(e) => (Some(e.clone()), None),
            Zero(e) => (Some(e.clone()), Some(-e)),
            NotZero(_) => (None, None),
        };
        first.into_iter().chain(second)
    }
}

impl fmt::Display for Constraint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.display_with(|dim| dim))
    }
}

debug_as_display!(Constraint);
