//! Octagons and polyhedra, split into independent groups of dimensions.
//!
//! A state is an interval for each dimension and, for each group, the rows that link its
//! dimensions. An operation takes out the groups that it touches, lets the [`Shape`] work on their
//! rows, and splits the outcome again, so its cost depends on those groups alone. Bounds come from
//! a linear program over a group, which is exact whether or not the rows are closed or minimal.
//! See Singh, Püschel and Vechev, "Fast Polyhedra Abstract Domain", for the idea of the splitting.

mod cone;
mod group;
mod merge;
mod octagon;
mod polyhedron;

use std::marker::PhantomData;
use std::rc::Rc;

use super::dim_map::DimMap;
use super::domain::trivial_join;
use super::{Constraint, Dim, Domain, Interval, Intervals, Linear, Number};
use group::Group;
pub use octagon::Octagon;
pub use polyhedron::Polyhedron;

/// The octagon domain: bounds on the sum and the difference of any two dimensions.
pub type Octagons = Grouped<Octagon>;

/// The domain of convex polyhedra: any linear equalities and inequalities.
pub type Polyhedra = Grouped<Polyhedron>;

/// What [`Octagons`] and [`Polyhedra`] share. The default state is top.
///
/// A group that would grow too large gives up its most complex constraints, and a join that would
/// cost too much only relaxes the constraints of its operands. Bounds of 2^24 or more are taken for
/// the ends of machine types: they are kept, but no relation is derived from them.
#[derive(Clone, Default)]
pub struct Grouped<S> {
    intervals: Intervals,
    /// The intervals of a group's dimensions change only while the group is taken out.
    groups: DimMap<Rc<Group>>,
    shape: PhantomData<S>,
}

/// Rows on two or more dimensions, with the intervals that they are read together with.
#[derive(Clone)]
pub struct System {
    rows: Vec<Constraint>,
    intervals: Intervals,
}

/// A family of convex sets.
pub trait Shape: Clone + Default {
    /// The most dimensions in a group.
    const MOST_DIMS: usize;

    /// The constraints of this family that follow from `constraint` and the intervals.
    fn approximate(constraint: &Constraint, intervals: &Intervals) -> Vec<Constraint>;

    /// Tightens the intervals, down to bottom, and puts the rows in the family's usual form.
    fn reduce(system: &mut System);

    /// Removes `dims` from the rows, keeping what they implied.
    fn project(system: &mut System, dims: &[Dim]);

    /// The rows of the least shape around both systems, unless that costs too much.
    fn hull(sides: &[System; 2], dims: &[Dim]) -> Option<Vec<Constraint>>;
}

impl System {
    /// Adds a constraint as a row or, if it names at most one dimension, to the intervals.
    fn add(&mut self, constraint: Constraint) {
        match &constraint {
            _ if constraint.expression().terms().len() < 2 => self.intervals.assume(&constraint),
            Constraint::AtMostZero(row) => self.rows.push(Constraint::AtMostZero(row.tightened())),
            _ => self.rows.push(constraint.map(Linear::oriented)),
        }
    }

    fn dims(&self) -> Vec<Dim> {
        sorted(self.rows.iter().flat_map(|row| row.expression().dims()))
    }
}

fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.into_iter().collect();
    items.sort();
    items.dedup();
    items
}

impl<S: Shape> Grouped<S> {
    /// The distinct groups that hold any of `dims`.
    fn groups_of(&self, dims: impl IntoIterator<Item = Dim>) -> Vec<&Rc<Group>> {
        let mut groups: Vec<_> = dims.into_iter().filter_map(|dim| self.groups.get(dim)).collect();
        groups.sort_by_key(|group| group.dims[0]);
        groups.dedup_by_key(|group| group.dims[0]);
        groups
    }

    fn system(&self, dims: &[Dim]) -> System {
        let groups = self.groups_of(dims.iter().copied());
        let rows = groups.iter().flat_map(|group| &group.rows).cloned().collect();
        System { rows, intervals: self.intervals.clone() }
    }

    /// Takes out the groups that hold any of `dims`.
    fn take(&mut self, dims: &[Dim]) -> System {
        let system = self.system(dims);
        system.dims().into_iter().for_each(|dim| self.groups.remove(dim));
        system
    }

    /// Puts back what was taken out. Where a group would be too large, the later rows give way.
    fn install(&mut self, system: System) {
        self.intervals = system.intervals;
        if self.is_bottom() {
            self.groups = DimMap::default();
            return;
        }
        for group in Group::split(system.rows, S::MOST_DIMS).into_iter().map(Rc::new) {
            group.dims.iter().for_each(|dim| self.groups.insert(*dim, group.clone()));
        }
    }

    fn maximum(&self, expression: &Linear) -> Option<Number> {
        let part = |keep: &dyn Fn(Dim) -> bool| {
            Linear::new(expression.terms().iter().filter(|t| keep(t.0)).cloned(), Number::ZERO)
        };
        let mut sum = self.intervals.maximum(&part(&|dim| self.groups.get(dim).is_none()))?;
        for group in self.groups_of(expression.dims()) {
            sum = sum + group.maximum(&part(&|dim| group.dims.contains(&dim)), &self.intervals)?;
        }
        let step = expression.content();
        if expression.has_integer_dims() && !step.is_zero() {
            sum = (sum / &step).floor() * step;
        }
        Some(sum + expression.constant())
    }

    /// The dimensions on which the states differ, with all that either side links to them.
    fn differences(&self, other: &Self) -> Vec<Dim> {
        let mut dims = self.intervals.differences(&other.intervals);
        dims.extend(self.groups.differences(&other.groups));
        // A group that is not among the differences is the same on both sides.
        let linked = self.groups_of(dims.iter().copied());
        dims.extend(linked.iter().flat_map(|group| &group.dims));
        sorted(dims)
    }

    /// The order, where `entails` decides the facts of `other` on the groups that differ.
    pub(super) fn leq_by(&self, other: &Self, entails: impl Fn(&Constraint) -> bool) -> bool {
        if self.is_bottom() || other.is_bottom() {
            return self.is_bottom();
        }
        let dims = self.differences(other);
        let limits = dims.iter().flat_map(|dim| other.intervals.constraints_on(*dim));
        limits.chain(other.system(&dims).rows).all(|constraint| entails(&constraint))
    }
}

impl<S: Shape> Domain for Grouped<S> {
    fn is_bottom(&self) -> bool {
        self.intervals.is_bottom()
    }

    fn leq(&self, other: &Self) -> bool {
        self.leq_by(other, |constraint| self.entails(constraint))
    }

    fn join(&self, other: &Self) -> Self {
        trivial_join(self, other).unwrap_or_else(|| self.join_groups(other))
    }

    fn widen(&self, next: &Self, thresholds: &[Number]) -> Self {
        trivial_join(self, next).unwrap_or_else(|| self.widen_groups(next, thresholds))
    }

    fn assume(&mut self, constraint: &Constraint) {
        let expression = constraint.expression();
        if self.entails(constraint) {
            return;
        }
        if let Constraint::NotZero(_) = constraint {
            if let Some(stricter) = self.bounds(expression).without_zero(expression) {
                self.assume(&stricter);
            }
            return;
        }
        let System { mut rows, intervals } = self.take(&expression.dims().collect::<Vec<_>>());
        let mut system = System { rows: Vec::new(), intervals };
        system.intervals.assume(constraint);
        S::approximate(constraint, &system.intervals).into_iter().for_each(|row| system.add(row));
        rows.sort_by_cached_key(|row| row.expression().complexity());
        rows.splice(..0, std::mem::take(&mut system.rows));
        for group in Group::split(rows, S::MOST_DIMS) {
            let mut part = System { rows: group.rows, intervals: system.intervals };
            S::reduce(&mut part);
            system.intervals = part.intervals;
            system.rows.extend(part.rows);
        }
        self.install(system);
    }

    fn entails(&self, constraint: &Constraint) -> bool {
        let expression = constraint.expression();
        self.quick_bounds(expression).satisfies(constraint)
            || match constraint {
                Constraint::NotZero(_) => self.bounds(expression).satisfies(constraint),
                _ => {
                    constraint.halves().all(|e| self.maximum(&e).is_some_and(|m| !m.is_positive()))
                }
            }
    }

    fn bounds(&self, expression: &Linear) -> Interval {
        if self.is_bottom() {
            return Interval::EMPTY;
        }
        Interval { low: self.maximum(&-expression).map(|m| -m), high: self.maximum(expression) }
    }

    fn quick_bounds(&self, expression: &Linear) -> Interval {
        self.intervals.bounds(expression)
    }

    fn assign(&mut self, assignments: &[(Dim, Linear)]) {
        let targets: Vec<Dim> = assignments.iter().map(|assignment| assignment.0).collect();
        let is_read = |dim: &Dim| assignments.iter().any(|(_, value)| value.names(*dim));
        let (read, overwritten): (Vec<Dim>, Vec<Dim>) = targets.into_iter().partition(is_read);
        self.forget(&overwritten);
        let saved: Vec<_> = read.iter().map(|dim| (*dim, dim.scratch())).collect();
        let mut system = self.take(&read);
        system.rows.iter_mut().for_each(|row| *row = row.map(|e| e.rename(&saved)));
        for &(dim, scratch) in &saved {
            system.intervals.set(scratch, system.intervals.get(dim).clone());
            system.intervals.set(dim, Interval::TOP);
        }
        self.install(system);
        for (dim, value) in assignments {
            self.assume(&Constraint::equal(*dim, value.rename(&saved)));
        }
        self.forget(&super::domain::seconds(&saved));
    }

    fn retain(&mut self, keep: &dyn Fn(Dim) -> bool) {
        let mut dims = self.intervals.dims_where(|dim| !keep(dim));
        dims.extend(self.groups.keys_where(|dim| !keep(dim)));
        self.forget(&sorted(dims));
    }

    fn forget(&mut self, dims: &[Dim]) {
        for &dim in dims {
            if self.groups.get(dim).is_some() {
                let mut system = self.take(&[dim]);
                S::project(&mut system, dims);
                self.install(system);
            }
        }
        self.intervals.forget(dims);
    }

    fn constraints_on(&self, dim: Dim) -> Vec<Constraint> {
        let mut constraints = self.intervals.constraints_on(dim);
        constraints
            .extend(self.system(&[dim]).rows.into_iter().filter(|r| r.expression().names(dim)));
        constraints
    }

    fn constraints(&self) -> Vec<Constraint> {
        let mut constraints = self.intervals.constraints();
        constraints.extend(self.system(&self.groups.keys()).rows);
        constraints
    }
}

debug_as_constraints!(Grouped<S>, S: Shape);
