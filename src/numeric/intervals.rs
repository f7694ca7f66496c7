//! The interval domain: a constant lower and upper bound for each dimension.

use smallvec::SmallVec;

use super::dim_map::DimMap;
use super::domain::trivial_join;
use super::{Constraint, Dim, Domain, Interval, Linear, Number};

/// The interval domain. The default state is top.
#[derive(Clone, Default)]
pub struct Intervals {
    /// Neither empty nor top.
    map: DimMap<Interval>,
    bottom: bool,
}

impl Intervals {
    pub(super) fn bottom() -> Intervals {
        Intervals { map: DimMap::default(), bottom: true }
    }

    pub(super) fn get(&self, dim: Dim) -> &Interval {
        self.map.get(dim).unwrap_or(&Interval::TOP)
    }

    pub(super) fn set(&mut self, dim: Dim, interval: Interval) {
        if interval.is_empty() {
            *self = Intervals::bottom();
        } else if *self.get(dim) != interval && !self.bottom {
            self.map.set(dim, (interval != Interval::TOP).then_some(interval));
        }
    }

    pub(super) fn dims_where(&self, test: impl Fn(Dim) -> bool) -> Vec<Dim> {
        self.map.keys_where(test)
    }

    pub(super) fn differences(&self, other: &Intervals) -> Vec<Dim> {
        self.map.differences(&other.map)
    }

    /// The greatest value of `expression`, if it has one.
    pub(super) fn maximum(&self, expression: &Linear) -> Option<Number> {
        let mut sum = expression.constant().clone();
        for (dim, factor) in expression.terms() {
            sum.add_product(factor, self.get(*dim).end(factor.is_positive())?);
        }
        Some(sum)
    }

    /// Whether `expression <= 0` holds.
    pub(super) fn implies(&self, expression: &Linear) -> bool {
        self.maximum(expression).is_some_and(|maximum| !maximum.is_positive())
    }

    /// Bound tightening: the narrower intervals that `constraint` gives its dimensions, each from
    /// the intervals of the others.
    pub(super) fn tightenings(&self, constraint: &Constraint) -> SmallVec<[(Dim, Interval); 2]> {
        let expression = constraint.expression();
        let terms = expression.terms();
        let known: SmallVec<[&Interval; 8]> = terms.iter().map(|term| self.get(term.0)).collect();
        super::charge(terms.len() * terms.len());
        let mut found = SmallVec::new();
        for (position, (dim, factor)) in terms.iter().enumerate() {
            let mut rest = Interval::point(expression.constant().clone());
            for other in (0..terms.len()).filter(|other| *other != position) {
                rest.add_scaled(&terms[other].1, known[other]);
            }
            if !constraint.is_equality() {
                rest.high = None;
            }
            let mut implied = Interval::point(Number::ZERO);
            implied.add_scaled(&(-Number::ONE / factor), &rest);
            let narrower = implied.rounded_for(*dim).meet(known[position]);
            if narrower != *known[position] {
                found.push((*dim, narrower));
            }
        }
        found
    }

    fn merge(&self, other: &Self, merge: impl Fn(&Interval, &Interval) -> Interval) -> Self {
        trivial_join(self, other).unwrap_or_else(|| {
            let mut result = self.clone();
            for dim in self.differences(other) {
                result.set(dim, merge(self.get(dim), other.get(dim)).rounded_for(dim));
            }
            result
        })
    }
}

impl Domain for Intervals {
    fn is_bottom(&self) -> bool {
        self.bottom
    }

    fn leq(&self, other: &Self) -> bool {
        let inside = |dim| self.get(dim).leq(other.get(dim));
        self.bottom || (!other.bottom && self.differences(other).into_iter().all(inside))
    }

    fn join(&self, other: &Self) -> Self {
        self.merge(other, Interval::join)
    }

    fn widen(&self, next: &Self, thresholds: &[Number]) -> Self {
        self.merge(next, |old, new| old.widen(new, thresholds))
    }

    fn assume(&mut self, constraint: &Constraint) {
        let expression = constraint.expression();
        if let Some(value) = expression.as_constant() {
            if !constraint.accepts(value) {
                *self = Intervals::bottom();
            }
        } else if let Constraint::NotZero(_) = constraint {
            if let Some(stricter) = self.bounds(expression).without_zero(expression) {
                self.assume(&stricter);
            }
        } else {
            for (dim, interval) in self.tightenings(constraint) {
                self.set(dim, interval);
            }
        }
    }

    fn bounds(&self, expression: &Linear) -> Interval {
        if self.bottom {
            return Interval::EMPTY;
        }
        let mut sum = Interval::point(expression.constant().clone());
        for (dim, factor) in expression.terms() {
            sum.add_scaled(factor, self.get(*dim));
        }
        sum
    }

    fn quick_bounds(&self, expression: &Linear) -> Interval {
        self.bounds(expression)
    }

    fn assign(&mut self, assignments: &[(Dim, Linear)]) {
        let values: Vec<_> = assignments.iter().map(|(_, value)| self.bounds(value)).collect();
        for ((dim, _), value) in assignments.iter().zip(values) {
            self.set(*dim, value.rounded_for(*dim));
        }
    }

    fn retain(&mut self, keep: &dyn Fn(Dim) -> bool) {
        self.forget(&self.dims_where(|dim| !keep(dim)));
    }

    fn forget(&mut self, dims: &[Dim]) {
        dims.iter().for_each(|dim| self.map.remove(*dim));
    }

    fn constraints_on(&self, dim: Dim) -> Vec<Constraint> {
        self.get(dim).constraints(dim)
    }

    fn constraints(&self) -> Vec<Constraint> {
        if self.bottom {
            return vec![Constraint::contradiction()];
        }
        self.map.keys().into_iter().flat_map(|dim| self.constraints_on(dim)).collect()
    }
}

debug_as_constraints!(Intervals);
