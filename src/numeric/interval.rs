//! Closed intervals of numbers, whose ends may be infinite.

use std::fmt;

use super::{Constraint, Dim, Linear, Number};

/// The numbers from `low` to `high`, both included. It is empty if `low` is above `high`.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Interval {
    /// The least value, or `None` for no limit.
    pub low: Option<Number>,
    /// The greatest value, or `None` for no limit.
    pub high: Option<Number>,
}

impl Interval {
    /// Every number.
    pub const TOP: Interval = Interval { low: None, high: None };
    /// No number: the bounds of any expression in a bottom state.
    pub const EMPTY: Interval = Interval { low: Some(Number::ONE), high: Some(Number::ZERO) };

    /// The numbers from `low` to `high`.
    pub fn new(low: impl Into<Number>, high: impl Into<Number>) -> Interval {
        Interval { low: Some(low.into()), high: Some(high.into()) }
    }

    /// The only value, if there is exactly one.
    pub fn as_constant(&self) -> Option<&Number> {
        self.low.as_ref().filter(|_| self.low == self.high)
    }

    /// Whether no number lies inside.
    pub fn is_empty(&self) -> bool {
        matches!((&self.low, &self.high), (Some(low), Some(high)) if low > high)
    }

    /// Whether `value` lies inside.
    pub fn contains(&self, value: &Number) -> bool {
        self.low.as_ref().is_none_or(|low| low <= value)
            && self.high.as_ref().is_none_or(|high| value <= high)
    }

    /// Whether this interval lies inside `other`.
    pub fn leq(&self, other: &Interval) -> bool {
        self.is_empty() || self.meet(other) == *self
    }

    /// The least interval around both.
    pub fn join(&self, other: &Interval) -> Interval {
        if self.is_empty() || other.is_empty() {
            return if self.is_empty() { other.clone() } else { self.clone() };
        }
        Interval {
            low: self.low.as_ref().min(other.low.as_ref()).cloned(),
            high: self.high.as_ref().zip(other.high.as_ref()).map(|(a, b)| a.max(b).clone()),
        }
    }

    /// The numbers that lie in both.
    pub fn meet(&self, other: &Interval) -> Interval {
        Interval {
            low: self.low.as_ref().max(other.low.as_ref()).cloned(),
            high: self.high.iter().chain(&other.high).min().cloned(),
        }
    }

    /// Moves each end that `next` passes to the nearest threshold beyond it, or to infinity.
    pub(super) fn widen(&self, next: &Interval, thresholds: &[Number]) -> Interval {
        let low = self.low.as_ref().zip(next.low.as_ref());
        let high = self.high.as_ref().zip(next.high.as_ref());
        Interval {
            low: low.and_then(|(old, new)| widen_down(old, new, thresholds)),
            high: high.and_then(|(old, new)| widen_up(old, new, thresholds)),
        }
    }

    pub(super) fn point(value: Number) -> Interval {
        Interval::new(value.clone(), value)
    }

    /// Adds `factor` times `other`.
    pub(super) fn add_scaled(&mut self, factor: &Number, other: &Interval) {
        let upper = !factor.is_negative();
        for (sum, end) in [(&mut self.low, other.end(!upper)), (&mut self.high, other.end(upper))] {
            match (sum.as_mut(), end) {
                (Some(sum), Some(end)) => sum.add_product(factor, end),
                _ => *sum = None,
            }
        }
    }

    pub(super) fn end(&self, upper: bool) -> Option<&Number> {
        if upper { self.high.as_ref() } else { self.low.as_ref() }
    }

    /// The values in this interval that `dim` can take.
    pub(super) fn rounded_for(self, dim: Dim) -> Interval {
        if !dim.is_integer() {
            return self;
        }
        Interval { low: self.low.map(|low| low.ceil()), high: self.high.map(|high| high.floor()) }
    }

    /// Whether `constraint` holds if its expression stays in this interval.
    pub(super) fn satisfies(&self, constraint: &Constraint) -> bool {
        self.is_empty()
            || match constraint {
                Constraint::AtMostZero(_) => self.high.as_ref().is_some_and(|h| !h.is_positive()),
                Constraint::Zero(_) => self.as_constant().is_some_and(Number::is_zero),
                Constraint::NotZero(_) => !self.contains(&Number::ZERO),
            }
    }

    /// What `expression != 0` adds to the knowledge that `expression` lies in this interval.
    pub(super) fn without_zero(&self, expression: &Linear) -> Option<Constraint> {
        let is_zero = |end: &Option<Number>| end.as_ref().is_some_and(Number::is_zero);
        let positive = match (is_zero(&self.low), is_zero(&self.high)) {
            (true, true) => return Some(Constraint::contradiction()),
            (true, false) => expression.clone(),
            (false, true) => -expression,
            (false, false) => return None,
        };
        expression.has_integer_dims().then(|| Constraint::AtMostZero(positive).negate())
    }

    /// The constraints that keep `dim` in this interval.
    pub(super) fn constraints(&self, dim: Dim) -> Vec<Constraint> {
        if let Some(value) = self.as_constant() {
            return vec![Constraint::equal(dim, value.clone())];
        }
        let low = self.low.iter().map(|low| Constraint::at_most(low.clone(), dim));
        low.chain(self.high.iter().map(|high| Constraint::at_most(dim, high.clone()))).collect()
    }
}

/// `old` if it covers `new`, or else the least threshold that does.
pub(super) fn widen_up(old: &Number, new: &Number, thresholds: &[Number]) -> Option<Number> {
    if new <= old { Some(old) } else { thresholds.iter().filter(|t| *t >= new).min() }.cloned()
}

/// The mirror image of [`widen_up`], for a lower bound.
pub(super) fn widen_down(old: &Number, new: &Number, thresholds: &[Number]) -> Option<Number> {
    if new >= old { Some(old) } else { thresholds.iter().filter(|t| *t <= new).max() }.cloned()
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_range(f, &self.low, &self.high)
    }
}

pub(super) fn write_range<T: ToString>(
    f: &mut fmt::Formatter<'_>,
    low: &Option<T>,
    high: &Option<T>,
) -> fmt::Result {
    let show = |end: &Option<T>, infinity: &str| end.as_ref().map_or(infinity.into(), T::to_string);
    write!(f, "[{}, {}]", show(low, "-inf"), show(high, "+inf"))
}

debug_as_display!(Interval);
