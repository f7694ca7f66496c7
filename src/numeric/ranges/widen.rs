//! The widening. A sequence of them becomes stable because of three measures, in this order:
//!
//! 1. The affine hull grows, which it can do only finitely often. The rows are then joined.
//! 2. An interval is widened. The result may then adopt the rows of the new state that hold in
//!    both, since they may have been implied by the old interval and so not stored.
//! 3. Otherwise each old row stays, moves to thresholds or is dropped.
//!
//! The result is not reduced, for tightening could undo the widening of an interval.

use super::Ranges;
use super::join::{Merge, Origin, bound_the_same_side};
use super::relations::subject;
use crate::numeric::{Constraint, Domain, Linear, Number, ParametricRange};

impl Merge<'_> {
    pub fn widen(mut self, thresholds: &[Number]) -> Ranges {
        let intervals_grew = self.widen_intervals(thresholds);
        if self.hull.is_larger {
            self.join_inequalities();
            return self.result;
        }
        let old: Vec<Linear> = self.stored_candidates(0);
        let new: Vec<Linear> = self.stored_candidates(1);
        for row in &old {
            if let Some(row) = self.widen_row(row, &new, thresholds) {
                self.result.store_inequality(&row);
            }
        }
        if intervals_grew {
            let is_new = |row: &&Linear| old.iter().all(|old| old.terms() != row.terms());
            for row in self.rewritten(1, &new).iter().filter(is_new) {
                self.consider(row, 1, Origin::Derived);
            }
            new.iter().filter(is_new).for_each(|row| self.consider(row, 1, Origin::Adopted));
        }
        self.result
    }

    fn widen_intervals(&mut self, thresholds: &[Number]) -> bool {
        let [old, new] = self.sides;
        let mut grew = false;
        for &dim in &self.dims {
            let (before, stored) = (old.intervals.get(dim), new.intervals.get(dim));
            if stored.leq(before) {
                continue;
            }
            // A constant that the hull has given up must not stay one.
            let is_constant = before.as_constant().is_some();
            let reached = if is_constant { stored.clone() } else { new.bounds(&dim.into()) };
            let after = before.widen(&reached, thresholds).rounded_for(dim);
            grew |= after != *before;
            self.result.set_interval(dim, after);
        }
        grew
    }

    /// What becomes of an old inequality. The new state's bound on the same side is the old one
    /// with another constant, or else one of `new` over the same parameters.
    fn widen_row(&self, row: &Linear, new: &[Linear], thresholds: &[Number]) -> Option<Linear> {
        let next = self.sides[1];
        if next.implies(row) {
            return Some(row.clone());
        }
        let dim = subject(row);
        let old = ParametricRange::from_row(row, dim);
        let relaxed = next.maximum(row).map(|excess| row.with_constant(row.constant() - excess));
        let alike =
            |other: &&Linear| bound_the_same_side(row, other) && row.dims().eq(other.dims());
        relaxed.iter().chain(new.iter().filter(alike)).find_map(|bound| {
            let bound = ParametricRange::from_row(bound, dim);
            let widened = old.widen(&bound, thresholds, &self.result.intervals).into_row(dim)?;
            let widened = Constraint::AtMostZero(widened.primitive());
            let is_relation = widened.expression().terms().len() > 1;
            (is_relation && self.sides.iter().all(|side| side.entails(&widened)))
                .then(|| widened.expression().clone())
        })
    }
}
