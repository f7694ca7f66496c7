//! Adding facts: keep the normal form, and let intervals, congruences and rows tighten each other.

use std::collections::VecDeque;

use super::Ranges;
use super::relations::subject;
use crate::numeric::congruence::Congruence;
use crate::numeric::{Constraint, Dim, Domain, Interval, Linear, Number, ParametricRange};

/// The most symbolic bounds that a dimension keeps on one side.
const BOUNDS_PER_SIDE: usize = 8;

/// The most rows that bound tightening visits in one update; it need not converge by itself.
const TIGHTENING_STEPS: usize = 64;

/// A state in the middle of a change, with what is left to do.
pub(super) struct Update<'a> {
    state: &'a mut Ranges,
    /// Rows that were taken out because they are no longer in normal form.
    displaced: Vec<Constraint>,
    /// Dimensions whose new bounds have not been passed on through their rows.
    tightened: VecDeque<Dim>,
}

impl Ranges {
    /// Makes a change and follows its consequences.
    pub(super) fn update(&mut self, change: impl FnOnce(&mut Update)) {
        let mut update = Update { state: self, displaced: Vec::new(), tightened: VecDeque::new() };
        change(&mut update);
        update.propagate();
        if self.is_bottom() {
            *self = Ranges::bottom();
        }
    }

    /// Assumes a constraint that the intervals do not entail.
    pub(super) fn assume_new(&mut self, constraint: &Constraint) {
        let expression = constraint.expression();
        if let Constraint::NotZero(_) = constraint {
            if let Some(stricter) = self.bounds(expression).without_zero(expression) {
                self.assume(&stricter);
            }
            return;
        }
        let mut constraint = constraint.clone();
        if expression.dims().any(|dim| self.relations.involve(dim)) {
            let halves = constraint.halves();
            let room: Vec<_> =
                halves.filter_map(|e| self.maximum_up_to(&-e, &Number::ZERO)).collect();
            if room.iter().any(Number::is_negative) || self.is_infeasible_around(expression) {
                *self = Ranges::bottom();
                return;
            }
            if room.iter().any(Number::is_zero) {
                constraint = Constraint::Zero(expression.clone());
            }
        }
        self.update(|update| update.add(&constraint));
        self.round_quotients(expression);
    }

    /// Tightens each dimension that `row` scales, such as `q` in `x - y <= 2q + 1`. Its bounds gain
    /// by rounding, and the gain would be lost once it is projected out over the rationals.
    fn round_quotients(&mut self, row: &Linear) {
        for (dim, factor) in row.primitive().terms() {
            if dim.is_integer() && !factor.abs().is_one() && self.relations.on(*dim).len() > 1 {
                let bounds = self.bounds(&Linear::from(*dim));
                self.update(|update| update.restrict(*dim, &bounds));
            }
        }
    }

    /// Stores `row <= 0`, which is in normal form, unless a parallel row is as tight.
    pub(super) fn store_inequality(&mut self, row: &Linear) -> bool {
        let dim = subject(row);
        let parallel = self.relations.inequalities_on(dim).find(|old| old.terms() == row.terms());
        match parallel.cloned() {
            Some(old) if old.constant() >= row.constant() => return false,
            Some(old) => self.relations_mut().remove(&Constraint::AtMostZero(old)),
            None => self.make_room(dim, row.coefficient(dim).is_positive()),
        }
        self.relations_mut().insert(&Constraint::AtMostZero(row.clone()));
        true
    }

    /// If one side of `dim` is full, replaces its two most complex bounds by their meet.
    fn make_room(&mut self, dim: Dim, upper: bool) {
        if self.relations.on(dim).len() < BOUNDS_PER_SIDE {
            return;
        }
        let mut bounds: Vec<&Linear> = (self.relations.inequalities_on(dim))
            .filter(|row| subject(row) == dim && row.coefficient(dim).is_positive() == upper)
            .collect();
        bounds.sort_by_cached_key(|row| row.complexity());
        if let [.., a, b] = bounds[..]
            && bounds.len() >= BOUNDS_PER_SIDE
        {
            let [first, second] = [a, b].map(|row| ParametricRange::from_row(row, dim));
            let loser = if first.meet(&second, &self.intervals) == Some(second) { a } else { b };
            let loser = Constraint::AtMostZero(loser.clone());
            self.relations_mut().remove(&loser);
        }
    }
}

impl Update<'_> {
    /// Adds an equality or an inequality in any form.
    pub fn add(&mut self, constraint: &Constraint) {
        self.add_one(constraint);
        while let Some(row) = self.displaced.pop() {
            self.add_one(&row);
        }
    }

    fn add_one(&mut self, constraint: &Constraint) {
        if self.state.is_bottom() {
            return;
        }
        let given = constraint.expression();
        let row = if given.terms().len() == 1 { given.clone() } else { self.state.normal(given) };
        match (row.terms(), constraint) {
            ([], _) if constraint.accepts(row.constant()) => {}
            ([], _) => self.contradiction(),
            ([_], _) => self.tighten(&constraint.map(|_| row.clone())),
            (_, Constraint::Zero(_)) => self.add_equality(row.oriented()),
            _ => self.add_inequality(row.primitive()),
        }
        // The dimensions that the normal form replaced may have the better intervals.
        if row != *given {
            self.tighten(constraint);
        }
    }

    fn add_equality(&mut self, row: Linear) {
        if self.state.misses_zero(&row) {
            return self.contradiction();
        }
        let relations = self.state.relations_mut();
        self.displaced.extend_from_slice(&relations.detach(subject(&row)));
        let row = Constraint::Zero(row);
        relations.insert(&row);
        self.tighten(&row);
    }

    fn add_inequality(&mut self, row: Linear) {
        let row = row.with_constant(row.constant() - self.state.round_down(&row, Number::ZERO));
        if self.state.intervals.implies(&row) {
            return;
        }
        let dim = subject(&row);
        let opposite = self.state.relations.inequalities_on(dim).find(|old| old.opposes(&row));
        match opposite.map(|old| old.constant() + row.constant()) {
            Some(overlap) if overlap.is_positive() => return self.contradiction(),
            Some(overlap) if overlap.is_zero() => return self.add_equality(row.oriented()),
            _ if !self.state.store_inequality(&row) => return,
            _ => {}
        }
        // A dimension that is defined as this very expression gets a constant bound.
        let implied: Vec<Linear> = (self.state.relations.equalities_on(dim))
            .filter(|equality| equality.terms().len() == row.terms().len() + 1)
            .map(|equality| row.eliminate(dim, equality))
            .filter(|bound| bound.terms().len() == 1)
            .collect();
        for row in implied.into_iter().chain([row]) {
            self.tighten(&Constraint::AtMostZero(row));
        }
    }

    /// Bound tightening: narrows the interval and the congruence of each dimension of `row`.
    fn tighten(&mut self, row: &Constraint) {
        for (dim, interval) in self.state.intervals.tightenings(row) {
            self.restrict(dim, &interval);
        }
        let Constraint::Zero(row) = row else { return };
        let has_gaps = |(dim, factor): &(Dim, Number)| {
            !factor.abs().is_one() || self.state.congruences.get(*dim).is_some()
        };
        if row.terms().iter().any(has_gaps) {
            for dim in row.dims().filter(|dim| dim.is_integer()) {
                if let Some(congruence) = self.state.congruence(&row.solve_for(dim)) {
                    self.restrict_congruence(dim, &congruence);
                }
            }
        }
    }

    pub fn restrict(&mut self, dim: Dim, interval: &Interval) {
        let old = self.state.intervals.get(dim);
        let mut new = old.meet(interval).rounded_for(dim);
        if let Some(congruence) = self.state.congruences.get(dim) {
            new.low = new.low.map(|low| congruence.round_up(low));
            new.high = new.high.map(|high| congruence.round_down(high));
        }
        if new == *old {
            return;
        }
        let is_constant = new.as_constant().is_some();
        self.state.set_interval(dim, new);
        if is_constant {
            self.state.congruences.remove(dim);
            if self.state.relations.involve(dim) {
                self.displaced.extend_from_slice(&self.state.relations_mut().detach(dim));
            }
        } else {
            self.schedule(dim);
        }
    }

    pub fn restrict_congruence(&mut self, dim: Dim, congruence: &Congruence) {
        let Some(old) = self.state.congruence_of_dim(dim) else { return };
        match old.meet(congruence) {
            None => self.contradiction(),
            Some(new) if new != old && new.has_gaps() => {
                self.state.congruences.insert(dim, new);
                self.schedule(dim);
                self.restrict(dim, &Interval::TOP);
            }
            Some(_) => {}
        }
    }

    fn schedule(&mut self, dim: Dim) {
        if self.state.relations.involve(dim) && !self.tightened.contains(&dim) {
            self.tightened.push_back(dim);
        }
    }

    fn contradiction(&mut self) {
        *self.state = Ranges::bottom();
    }

    fn propagate(&mut self) {
        let mut steps = 0;
        while !self.state.is_bottom() {
            if let Some(row) = self.displaced.pop() {
                self.add_one(&row);
            } else if let Some(dim) =
                self.tightened.pop_front().filter(|_| steps < TIGHTENING_STEPS)
            {
                let rows = self.state.relations.shared(dim);
                steps += rows.len();
                rows.iter().for_each(|row| self.tighten(row));
            } else {
                break;
            }
        }
    }
}
