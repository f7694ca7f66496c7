//! A domain that is chosen at run time.

use super::grouped::{Octagon, Polyhedron};
use super::product::Product;
use super::{Constraint, Dim, Domain, Interval, Intervals, Linear, Number, Ranges};

/// The domains that [`Numbers`] offers, from the cheapest to the most precise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    /// Constant bounds.
    Intervals,
    /// Intervals, congruences, parametric ranges and affine equalities.
    Ranges,
    /// Octagons together with ranges.
    Octagons,
    /// Polyhedra together with ranges.
    Polyhedra,
}

/// A state of any [`Kind`]. An operation on two states of different kinds panics.
#[derive(Clone)]
pub struct Numbers(State);

#[derive(Clone)]
enum State {
    Intervals(Intervals),
    Ranges(Ranges),
    Octagons(Product<Octagon>),
    Polyhedra(Product<Polyhedron>),
}

impl Numbers {
    /// The state that constrains nothing.
    pub fn top(kind: Kind) -> Numbers {
        Numbers(match kind {
            Kind::Intervals => State::Intervals(Intervals::default()),
            Kind::Octagons => State::Octagons(Product::default()),
            Kind::Polyhedra => State::Polyhedra(Product::default()),
            Kind::Ranges => State::Ranges(Ranges::default()),
        })
    }
}

/// Evaluates `$body` with `$state` bound to the domain inside.
macro_rules! with_state {
    ($numbers:expr, $state:ident => $body:expr) => {
        match $numbers {
            State::Intervals($state) => $body,
            State::Ranges($state) => $body,
            State::Octagons($state) => $body,
            State::Polyhedra($state) => $body,
        }
    };
}

/// Likewise for two states of one kind; `$wrap` turns a domain of that kind into a [`State`].
macro_rules! with_states {
    ($left:expr, $right:expr, |$a:ident, $b:ident, $wrap:ident| $body:expr) => {
        with_states!($left, $right, $a, $b, $wrap, $body, Intervals Ranges Octagons Polyhedra)
    };
    ($left:expr, $right:expr, $a:ident, $b:ident, $wrap:ident, $body:expr, $($kind:ident)*) => {
        match (&$left.0, &$right.0) {
            $((State::$kind($a), State::$kind($b)) => {
                let $wrap = State::$kind;
                $body
            })*
            _ => panic!("the two states are of different kinds"),
        }
    };
}

impl Domain for Numbers {
    fn is_bottom(&self) -> bool {
        with_state!(&self.0, state => state.is_bottom())
    }

    fn leq(&self, other: &Self) -> bool {
        with_states!(self, other, |a, b, _wrap| a.leq(b))
    }

    fn join(&self, other: &Self) -> Self {
        with_states!(self, other, |a, b, wrap| Numbers(wrap(a.join(b))))
    }

    fn widen(&self, next: &Self, thresholds: &[Number]) -> Self {
        with_states!(self, next, |a, b, wrap| Numbers(wrap(a.widen(b, thresholds))))
    }

    fn narrow(&self, next: &Self) -> Self {
        with_states!(self, next, |a, b, wrap| Numbers(wrap(a.narrow(b))))
    }

    fn assume(&mut self, constraint: &Constraint) {
        with_state!(&mut self.0, state => state.assume(constraint));
    }

    fn entails(&self, constraint: &Constraint) -> bool {
        with_state!(&self.0, state => state.entails(constraint))
    }

    fn bounds(&self, expression: &Linear) -> Interval {
        with_state!(&self.0, state => state.bounds(expression))
    }

    fn quick_bounds(&self, expression: &Linear) -> Interval {
        with_state!(&self.0, state => state.quick_bounds(expression))
    }

    fn assign(&mut self, assignments: &[(Dim, Linear)]) {
        with_state!(&mut self.0, state => state.assign(assignments));
    }

    fn retain(&mut self, keep: &dyn Fn(Dim) -> bool) {
        with_state!(&mut self.0, state => state.retain(keep));
    }

    fn thin(&mut self, most: usize) {
        with_state!(&mut self.0, state => state.thin(most));
    }

    fn forget(&mut self, dims: &[Dim]) {
        with_state!(&mut self.0, state => state.forget(dims));
    }

    fn expand(&mut self, pairs: &[(Dim, Dim)]) {
        with_state!(&mut self.0, state => state.expand(pairs));
    }

    fn fold(&mut self, pairs: &[(Dim, Dim)]) {
        with_state!(&mut self.0, state => state.fold(pairs));
    }

    fn constraints_on(&self, dim: Dim) -> Vec<Constraint> {
        with_state!(&self.0, state => state.constraints_on(dim))
    }

    fn constraints(&self) -> Vec<Constraint> {
        with_state!(&self.0, state => state.constraints())
    }
}

debug_as_constraints!(Numbers);
