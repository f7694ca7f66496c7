//! The reduced product of intervals, congruences, parametric ranges and affine equalities.
//!
//! A relation is a row `expression <= 0` or `expression == 0` with coprime integer coefficients.
//! Its newest dimension is its subject and the older ones are its parameters: an inequality is one
//! side of a parametric range of the subject, and an equality defines the subject. A dimension has
//! a few bounds on each side. Every state is in this normal form:
//!
//! - a row names at least two dimensions, and none whose interval is a single value;
//! - the subject of an equality occurs in no other row, as in Karr's reduced echelon form;
//! - no two inequalities have the same terms.
//!
//! Soundness rests on two things. Every fact that is stored follows from facts that were given,
//! and every limit on work or size only drops facts.

mod assume;
mod hull;
mod join;
mod project;
mod query;
mod relations;
mod widen;

use std::collections::BTreeSet;

use super::congruence::Congruence;
use super::dim_map::DimMap;
use super::domain::{seconds, trivial_join};
use super::{Constraint, Dim, Domain, Interval, Intervals, Linear, Number};
use join::Merge;
use query::SolverCache;
use relations::Relations;

/// Intervals, congruences, parametric ranges and affine equalities. The default state is top.
///
/// Cloning takes constant time, and a join costs what differs between the two states.
#[derive(Clone, Default)]
pub struct Ranges {
    intervals: Intervals,
    /// Only those that have gaps, on integer dimensions that are not constant.
    congruences: DimMap<Congruence>,
    relations: Relations,
    solver: SolverCache,
}

impl Ranges {
    fn bottom() -> Ranges {
        Ranges { intervals: Intervals::bottom(), ..Ranges::default() }
    }

    /// The dimensions on which the two states store different facts, in ascending order.
    fn differences(&self, other: &Ranges) -> Vec<Dim> {
        let mut dims = self.intervals.differences(&other.intervals);
        dims.extend(self.congruences.differences(&other.congruences));
        dims.extend(self.relations.differences(&other.relations));
        dims.sort_unstable();
        dims.dedup();
        dims
    }

    fn set_interval(&mut self, dim: Dim, interval: Interval) {
        self.solver.invalidate(dim);
        self.intervals.set(dim, interval);
    }

    fn relations_mut(&mut self) -> &mut Relations {
        self.solver.clear();
        &mut self.relations
    }

    /// Gives `target`, which is unconstrained, the interval and congruence of `source`.
    fn copy_value(&mut self, source: Dim, target: Dim) {
        self.set_interval(target, self.intervals.get(source).clone().rounded_for(target));
        let congruence = self.congruences.get(source).filter(|_| target.is_integer());
        self.congruences.set(target, congruence.cloned());
    }

    /// The order, where `entails` decides the facts of `other` that this state does not store.
    pub(super) fn leq_by(&self, other: &Ranges, entails: impl Fn(&Constraint) -> bool) -> bool {
        if self.is_bottom() || other.is_bottom() {
            return self.is_bottom();
        }
        let is_within = |&dim: &Dim| {
            let (inner, outer) = (self.intervals.get(dim), other.intervals.get(dim));
            (inner.leq(outer) || outer.constraints(dim).iter().all(&entails))
                && other.congruences.get(dim).is_none_or(|outer| {
                    self.congruence_of_dim(dim).is_some_and(|inner| inner.leq(outer))
                })
        };
        let dims = self.differences(other);
        dims.iter().all(is_within)
            && other.relations.missing_from(&self.relations, &dims).iter().all(&entails)
    }
}

impl Domain for Ranges {
    fn is_bottom(&self) -> bool {
        self.intervals.is_bottom()
    }

    fn leq(&self, other: &Self) -> bool {
        self.leq_by(other, |constraint| self.entails(constraint))
    }

    fn join(&self, other: &Self) -> Self {
        trivial_join(self, other).unwrap_or_else(|| Merge::new(self, other).join())
    }

    fn widen(&self, next: &Self, thresholds: &[Number]) -> Self {
        trivial_join(self, next).unwrap_or_else(|| Merge::new(self, next).widen(thresholds))
    }

    fn narrow(&self, next: &Self) -> Self {
        if self.is_bottom() || next.is_bottom() {
            return Ranges::bottom();
        }
        let dims = self.differences(next);
        let mut result = self.clone();
        result.update(|update| {
            for &dim in &dims {
                update.restrict(dim, next.intervals.get(dim));
                next.congruences
                    .get(dim)
                    .into_iter()
                    .for_each(|c| update.restrict_congruence(dim, c));
            }
            next.relations.missing_from(&self.relations, &dims).iter().for_each(|r| update.add(r));
        });
        result
    }

    fn assume(&mut self, constraint: &Constraint) {
        if !self.intervals.entails(constraint) {
            self.assume_new(constraint);
        }
    }

    fn entails(&self, constraint: &Constraint) -> bool {
        self.intervals.bounds(constraint.expression()).satisfies(constraint)
            || self.entails_by_relations(constraint)
    }

    fn bounds(&self, expression: &Linear) -> Interval {
        if self.is_bottom() { Interval::EMPTY } else { self.tight_bounds(expression) }
    }

    fn quick_bounds(&self, expression: &Linear) -> Interval {
        self.intervals.bounds(expression)
    }

    fn assign(&mut self, assignments: &[(Dim, Linear)]) {
        let assignments: Vec<_> =
            assignments.iter().filter(|(dim, value)| value.as_dim() != Some(*dim)).collect();
        let is_read = |dim: &Dim| assignments.iter().any(|(_, value)| value.names(*dim));
        let (read, overwritten): (Vec<Dim>, Vec<Dim>) =
            assignments.iter().map(|assignment| assignment.0).partition(is_read);
        self.forget(&overwritten);
        let saved: Vec<_> = read.iter().map(|dim| (*dim, dim.scratch())).collect();
        let rows = self.move_values(&saved);
        self.update(|update| {
            // The equalities come first, so that each moved row is stored once, in its final form.
            for (dim, value) in &assignments {
                update.add(&Constraint::equal(*dim, value.rename(&saved)));
            }
            rows.iter().for_each(|row| update.add(row));
        });
        self.forget(&seconds(&saved));
    }

    fn retain(&mut self, keep: &dyn Fn(Dim) -> bool) {
        let mut dims = self.intervals.dims_where(|dim| !keep(dim));
        dims.extend(self.congruences.keys_where(|dim| !keep(dim)));
        dims.extend(self.relations.dims_where(|dim| !keep(dim)));
        self.forget(&dims);
    }

    /// Of the bounds that face one way in the same dimensions, only the simplest stays.
    fn thin(&mut self, most: usize) {
        let dims = self.relations.dims_where(|_| true);
        let own = |&dim: &Dim| {
            self.relations.inequalities_on(dim).filter(move |row| row.dims().max() == Some(dim))
        };
        let mut rows: Vec<Linear> = dims.iter().flat_map(own).cloned().collect();
        rows.sort_by_cached_key(|row| row.complexity());
        let (mut facings, mut room) = (BTreeSet::new(), most);
        for row in rows {
            let facing: Vec<_> =
                row.terms().iter().map(|own| (own.0, own.1.is_positive())).collect();
            let is_plain = facing.len() == 2;
            if facings.insert(facing) && (is_plain || room > 0) {
                room -= usize::from(!is_plain);
            } else {
                self.relations_mut().remove(&Constraint::AtMostZero(row));
            }
        }
    }

    fn forget(&mut self, dims: &[Dim]) {
        self.project_out(dims);
    }

    fn expand(&mut self, pairs: &[(Dim, Dim)]) {
        self.forget(&seconds(pairs));
        let mut rows: Vec<_> = pairs.iter().flat_map(|p| self.relations.on(p.0)).cloned().collect();
        rows.sort();
        rows.dedup();
        pairs.iter().for_each(|&(summary, copy)| self.copy_value(summary, copy));
        self.update(|update| rows.iter().for_each(|row| update.add(&row.map(|e| e.rename(pairs)))));
    }

    fn constraints_on(&self, dim: Dim) -> Vec<Constraint> {
        let mut constraints = self.intervals.constraints_on(dim);
        constraints.extend_from_slice(self.relations.on(dim));
        constraints
    }

    fn constraints(&self) -> Vec<Constraint> {
        let mut constraints = self.intervals.constraints();
        let dims = self.relations.dims_where(|_| true);
        constraints.extend(self.relations.missing_from(&Relations::default(), &dims));
        constraints
    }
}

debug_as_constraints!(Ranges);
