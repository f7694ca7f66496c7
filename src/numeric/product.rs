//! Octagons or polyhedra side by side with ranges, so that moving up to them loses nothing: ranges
//! supply congruences, equalities of any length, and relations where a group was too large.
//!
//! The two halves exchange bounds when a constraint is assumed. They exchange nothing in a join or
//! a widening, so a sequence of widenings becomes stable when both halves do.

use super::domain::trivial_join;
use super::grouped::{Grouped, Shape};
use super::{Constraint, Dim, Domain, Interval, Linear, Number, Ranges};

#[derive(Clone, Default)]
pub(super) struct Product<S> {
    ranges: Ranges,
    shapes: Grouped<S>,
}

impl<S: Shape> Product<S> {
    fn exchange_bounds(&mut self, dim: Dim) {
        for limit in self.quick_bounds(&dim.into()).constraints(dim) {
            self.ranges.assume(&limit);
            self.shapes.assume(&limit);
        }
    }
}

/// Implements methods that change each half by itself.
macro_rules! on_both_halves {
    ($($method:ident($argument:ty);)*) => {$(
        fn $method(&mut self, argument: $argument) {
            self.ranges.$method(argument);
            self.shapes.$method(argument);
        }
    )*};
}

impl<S: Shape> Domain for Product<S> {
    fn is_bottom(&self) -> bool {
        self.ranges.is_bottom() || self.shapes.is_bottom()
    }

    fn leq(&self, other: &Self) -> bool {
        let entails = |constraint: &Constraint| self.entails(constraint);
        self.is_bottom()
            || (self.ranges.leq_by(&other.ranges, entails)
                && self.shapes.leq_by(&other.shapes, entails))
    }

    fn join(&self, other: &Self) -> Self {
        trivial_join(self, other).unwrap_or_else(|| Product {
            ranges: self.ranges.join(&other.ranges),
            shapes: self.shapes.join(&other.shapes),
        })
    }

    fn widen(&self, next: &Self, thresholds: &[Number]) -> Self {
        trivial_join(self, next).unwrap_or_else(|| Product {
            ranges: self.ranges.widen(&next.ranges, thresholds),
            shapes: self.shapes.widen(&next.shapes, thresholds),
        })
    }

    fn narrow(&self, next: &Self) -> Self {
        Product {
            ranges: self.ranges.narrow(&next.ranges),
            shapes: self.shapes.narrow(&next.shapes),
        }
    }

    fn assume(&mut self, constraint: &Constraint) {
        let expression = constraint.expression();
        let stricter = match constraint {
            Constraint::NotZero(_) => self.bounds(expression).without_zero(expression),
            _ => Some(constraint.clone()),
        };
        if let Some(constraint) = stricter {
            self.ranges.assume(&constraint);
            self.shapes.assume(&constraint);
            expression.dims().for_each(|dim| self.exchange_bounds(dim));
        }
    }

    fn entails(&self, constraint: &Constraint) -> bool {
        self.ranges.entails(constraint)
            || self.shapes.entails(constraint)
            || self.shapes.entails(&constraint.map(|e| self.ranges.normal(e)))
    }

    fn bounds(&self, expression: &Linear) -> Interval {
        let through_equalities = self.shapes.bounds(&self.ranges.normal(expression));
        self.ranges
            .bounds(expression)
            .meet(&self.shapes.bounds(expression))
            .meet(&through_equalities)
    }

    fn quick_bounds(&self, expression: &Linear) -> Interval {
        self.ranges.quick_bounds(expression).meet(&self.shapes.quick_bounds(expression))
    }

    on_both_halves! {
        assign(&[(Dim, Linear)]);
        retain(&dyn Fn(Dim) -> bool);
        forget(&[Dim]);
        expand(&[(Dim, Dim)]);
        fold(&[(Dim, Dim)]);
    }

    fn constraints_on(&self, dim: Dim) -> Vec<Constraint> {
        union(self.ranges.constraints_on(dim), self.shapes.constraints_on(dim))
    }

    fn constraints(&self) -> Vec<Constraint> {
        union(self.ranges.constraints(), self.shapes.constraints())
    }
}

fn union(mut first: Vec<Constraint>, second: Vec<Constraint>) -> Vec<Constraint> {
    first.extend(second);
    first.sort();
    first.dedup();
    first
}

debug_as_constraints!(Product<S>, S: Shape);
