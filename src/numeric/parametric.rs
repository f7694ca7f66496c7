//! Parametric ranges, after Wu, Chen and Wang, "An Abstract Domain to Infer Symbolic Ranges over
//! Nonnegative Parameters".
//!
//! A bound is a linear expression over parameters. While the parameters are nonnegative, raising a
//! coefficient can only raise the bound, so join and widening work coefficient by coefficient. A
//! parameter that may be negative is first shifted by a bound that it is known to have.

use std::fmt;

use super::interval::{widen_down, widen_up};
use super::{Dim, Intervals, Linear, Number};

/// The values from `low` to `high`, which are linear expressions over parameters.
///
/// Each operation takes the numeric ranges of the parameters as an [`Intervals`] state.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct ParametricRange {
    /// The lower bound, or `None` for no limit.
    pub low: Option<Linear>,
    /// The upper bound, or `None` for no limit.
    pub high: Option<Linear>,
}

impl ParametricRange {
    /// The values from `low` to `high`.
    pub fn new(low: impl Into<Linear>, high: impl Into<Linear>) -> ParametricRange {
        ParametricRange { low: Some(low.into()), high: Some(high.into()) }
    }

    /// The inclusion test ⊑p.
    pub fn leq(&self, other: &Self, parameters: &Intervals) -> bool {
        let below = |a: &Linear, b: &Linear| precedes(a, b, parameters);
        other.low.as_ref().is_none_or(|outer| self.low.iter().any(|low| below(outer, low)))
            && other.high.as_ref().is_none_or(|outer| self.high.iter().any(|h| below(h, outer)))
    }

    /// The meet ⊓p, or `None` for ⊥p. Of two bounds that cannot be compared, it keeps the one that
    /// is tighter when every parameter is 1.
    pub fn meet(&self, other: &Self, parameters: &Intervals) -> Option<Self> {
        let below = |a: &Self, b: &Self| {
            let gap = a.high.as_ref().zip(b.low.as_ref()).map(|(high, low)| high - low);
            gap.and_then(|gap| parameters.maximum(&gap)).is_some_and(|gap| gap.is_negative())
        };
        let tighter = |a: &Option<Linear>, b: &Option<Linear>, upper: bool| {
            let Some((a, b)) = a.as_ref().zip(b.as_ref()) else { return a.clone().or(b.clone()) };
            let excess = if upper { a - b } else { b - a };
            let sum = excess.terms().iter().fold(excess.constant().clone(), |sum, t| sum + &t.1);
            let first = parameters.implies(&excess)
                || (!parameters.implies(&-excess) && !sum.is_positive());
            Some(if first { a } else { b }.clone())
        };
        (!below(self, other) && !below(other, self)).then(|| ParametricRange {
            low: tighter(&self.low, &other.low, false),
            high: tighter(&self.high, &other.high, true),
        })
    }

    /// The join ⊔p.
    pub fn join(&self, other: &Self, parameters: &Intervals) -> Self {
        self.merge(other, |a, b, upper| {
            if precedes(a, b, parameters) {
                Some(if upper { b } else { a }.clone())
            } else if precedes(b, a, parameters) {
                Some(if upper { a } else { b }.clone())
            } else {
                let looser =
                    |a: &Number, b: &Number| if upper { a.max(b) } else { a.min(b) }.clone();
                coefficientwise(a, b, parameters, |a, b| Some(looser(a, b)))
            }
        })
    }

    /// The widening with thresholds ∇p, which widens each coefficient and the constant alike.
    pub fn widen(&self, next: &Self, thresholds: &[Number], parameters: &Intervals) -> Self {
        self.merge(next, |old, new, upper| {
            let widen = if upper { widen_up } else { widen_down };
            coefficientwise(old, new, parameters, |old, new| widen(old, new, thresholds))
        })
    }

    /// The range that `row <= 0` gives `dim`, which it must name.
    pub(super) fn from_row(row: &Linear, dim: Dim) -> ParametricRange {
        let bound = Some(row.solve_for(dim));
        if row.coefficient(dim).is_positive() {
            ParametricRange { low: None, high: bound }
        } else {
            ParametricRange { low: bound, high: None }
        }
    }

    /// The expression that is at most zero if `dim` lies in this range of at most one bound.
    pub(super) fn into_row(self, dim: Dim) -> Option<Linear> {
        let dim = Linear::from(dim);
        self.high.map(|high| &dim - high).or(self.low.map(|low| low - &dim))
    }

    fn merge(
        &self,
        other: &Self,
        merge: impl Fn(&Linear, &Linear, bool) -> Option<Linear>,
    ) -> Self {
        let side = |a: &Option<Linear>, b: &Option<Linear>, up| merge(a.as_ref()?, b.as_ref()?, up);
        ParametricRange {
            low: side(&self.low, &other.low, false),
            high: side(&self.high, &other.high, true),
        }
    }
}

/// The order ⊑e on bounds: `a <= b` for all values of the parameters.
fn precedes(a: &Linear, b: &Linear, parameters: &Intervals) -> bool {
    parameters.implies(&(a - b))
}

/// A parameter `p` as `origin + sign * p'`, where `p'` is nonnegative.
struct Shifted {
    origin: Number,
    sign: Number,
}

impl Shifted {
    /// Shifts by the bound that lies nearer to zero, and not at all if the sign is known.
    fn new(parameter: Dim, parameters: &Intervals) -> Option<Shifted> {
        let range = parameters.get(parameter);
        let up = range.low.as_ref().map(|low| (low.min(&Number::ZERO).clone(), Number::ONE));
        let down = range.high.as_ref().map(|high| (high.max(&Number::ZERO).clone(), -Number::ONE));
        let (origin, sign) = up.into_iter().chain(down).min_by_key(|(origin, _)| origin.abs())?;
        Some(Shifted { origin, sign })
    }
}

/// Combines the coefficients, and the constants, of two bounds over shifted parameters.
/// A parameter that has the same coefficient in both needs no shift, and so no known bound.
fn coefficientwise(
    a: &Linear,
    b: &Linear,
    parameters: &Intervals,
    combine: impl Fn(&Number, &Number) -> Option<Number>,
) -> Option<Linear> {
    let mut terms = a.terms().to_vec();
    let (mut left, mut right) = (a.constant().clone(), b.constant().clone());
    let mut unshift = Number::ZERO;
    for parameter in (a - b).dims() {
        let Shifted { origin, sign } = Shifted::new(parameter, parameters)?;
        let (x, y) = (a.coefficient(parameter), b.coefficient(parameter));
        let combined = combine(&(&x * &sign), &(&y * &sign))? * sign;
        left = left + &x * &origin;
        right = right + y * &origin;
        unshift = unshift + &combined * origin;
        terms.push((parameter, combined - x));
    }
    Some(Linear::new(terms, combine(&left, &right)? - unshift))
}

impl fmt::Display for ParametricRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        super::interval::write_range(f, &self.low, &self.high)
    }
}

debug_as_display!(ParametricRange);
