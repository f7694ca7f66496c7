//! The interface of a numeric domain.

use std::fmt::Debug;

use super::{Constraint, Dim, Interval, Linear, Number};

/// A set of points, each of which gives a value to every dimension.
///
/// Every operation over-approximates: no point of the exact result is lost, and a question is
/// answered with `true` only if that is certain.
pub trait Domain: Clone + Debug {
    /// Whether the state is known to hold no point.
    fn is_bottom(&self) -> bool;

    /// Whether every point of this state is known to lie in `other`.
    fn leq(&self, other: &Self) -> bool;

    /// A state that covers both.
    fn join(&self, other: &Self) -> Self;

    /// A state that covers both, such that any sequence `x = x.widen(next)` becomes stable.
    ///
    /// `next` need not cover `self`. A bound that moves stops at the nearest of `thresholds`.
    fn widen(&self, next: &Self, thresholds: &[Number]) -> Self;

    /// Refines this state by `next`, keeping every point that lies in both.
    ///
    /// Finite bounds are refined too, since a widened bound is often the end of a machine type.
    /// So the caller limits the number of descending steps.
    fn narrow(&self, next: &Self) -> Self {
        let mut result = self.clone();
        next.constraints().iter().for_each(|constraint| result.assume(constraint));
        result
    }

    /// Keeps the points that satisfy `constraint`.
    fn assume(&mut self, constraint: &Constraint);

    /// Whether every point is known to satisfy `constraint`.
    fn entails(&self, constraint: &Constraint) -> bool {
        let expression = constraint.expression();
        self.quick_bounds(expression).satisfies(constraint)
            || self.bounds(expression).satisfies(constraint)
    }

    /// The tightest bounds that the domain can give; an empty interval in a bottom state.
    fn bounds(&self, expression: &Linear) -> Interval;

    /// Bounds from each dimension's interval alone, in time linear in the number of terms.
    fn quick_bounds(&self, expression: &Linear) -> Interval;

    /// Assigns to distinct dimensions in parallel: the right sides see the old values.
    ///
    /// What is assigned to an integer dimension must have an integer value.
    fn assign(&mut self, assignments: &[(Dim, Linear)]);

    /// Projects out the dimensions that fail `keep`, and keeps what they implied of the others.
    fn retain(&mut self, keep: &dyn Fn(Dim) -> bool);

    /// Projects out `dims`, as [`retain`](Domain::retain) would.
    fn forget(&mut self, dims: &[Dim]) {
        self.retain(&|dim| !dims.contains(&dim));
    }

    /// May drop any facts. It is meant to keep the bounds in two dimensions, and `most` of the others.
    fn thin(&mut self, _most: usize) {}

    /// For each pair `(summary, copy)`, makes `copy` one of the values that `summary` stands for.
    ///
    /// The copies relate to each other and to the rest as the summaries do, but are not equal to
    /// them. See Gopan et al., "Numeric Domains with Summarized Dimensions".
    fn expand(&mut self, pairs: &[(Dim, Dim)]) {
        self.forget(&seconds(pairs));
        let mut facts: Vec<_> = pairs.iter().flat_map(|pair| self.constraints_on(pair.0)).collect();
        facts.sort();
        facts.dedup();
        facts.iter().for_each(|fact| self.assume(&fact.map(|e| e.rename(pairs))));
    }

    /// For each pair `(summary, other)`, lets `summary` stand for `other` too, and drops `other`.
    ///
    /// What holds both among the summaries and among the others is kept.
    fn fold(&mut self, pairs: &[(Dim, Dim)]) {
        let moves: Vec<_> = pairs.iter().map(|&(summary, other)| (summary, other.into())).collect();
        let mut moved = self.clone();
        moved.assign(&moves);
        moved.forget(&seconds(pairs));
        self.forget(&seconds(pairs));
        *self = self.join(&moved);
    }

    /// The stored constraints that name `dim`, its interval included.
    fn constraints_on(&self, dim: Dim) -> Vec<Constraint>;

    /// All the stored constraints. For a bottom state that is one which nothing satisfies.
    fn constraints(&self) -> Vec<Constraint>;
}

pub(super) fn seconds(pairs: &[(Dim, Dim)]) -> Vec<Dim> {
    pairs.iter().map(|pair| pair.1).collect()
}

/// The join of two states if one of them is bottom.
pub(super) fn trivial_join<D: Domain>(a: &D, b: &D) -> Option<D> {
    if a.is_bottom() { Some(b.clone()) } else { b.is_bottom().then(|| a.clone()) }
}
