//! Projection: substitute an equality where there is one, and otherwise combine the lower and
//! upper bounds in pairs, as Fourier and Motzkin do, keeping the simplest results.

use super::Ranges;
use super::relations::subject;
use crate::numeric::{Constraint, Dim, Interval, Linear, Number};

/// The most inequalities that eliminating one dimension may add to those that it removes.
const GROWTH: usize = 8;

/// The most terms in an inequality that elimination makes.
const MOST_TERMS: usize = 8;

impl Ranges {
    pub(super) fn project_out(&mut self, dims: &[Dim]) {
        let mut related = Vec::new();
        for &dim in dims {
            if self.relations.involve(dim) { related.push(dim) } else { self.clear_value(dim) }
        }
        related.sort_unstable();
        related.dedup();
        while let Some(next) = (0..related.len()).rev().min_by_key(|at| self.cost(related[*at])) {
            self.eliminate(related.remove(next));
        }
    }

    /// Moves the interval and congruence of the first dimension of each pair to the second. Takes
    /// out the rows that name any of them, and returns these renamed.
    pub(super) fn move_values(&mut self, pairs: &[(Dim, Dim)]) -> Vec<Constraint> {
        let mut rows = Vec::new();
        for &(source, target) in pairs {
            self.copy_value(source, target);
            self.clear_value(source);
            let detached = self.relations_mut().detach(source);
            rows.extend(detached.iter().map(|row| row.map(|e| e.rename(pairs))));
        }
        rows
    }

    fn clear_value(&mut self, dim: Dim) {
        self.set_interval(dim, Interval::TOP);
        self.congruences.remove(dim);
    }

    /// Ranks eliminations: substitution loses nothing, and few rows make few pairs.
    fn cost(&self, dim: Dim) -> (bool, usize) {
        let rows = self.relations.on(dim);
        (!rows.iter().any(Constraint::is_equality), rows.len())
    }

    fn eliminate(&mut self, dim: Dim) {
        let rows = self.relations_mut().detach(dim);
        let limits = self.intervals.get(dim).constraints(dim);
        self.clear_value(dim);
        // The equality with the oldest subject leaves the subjects of the others as they are.
        let equalities = rows.iter().filter(|row| row.is_equality());
        let implied = match equalities.min_by_key(|row| subject(row.expression())) {
            Some(equality) => substitute(dim, equality, &rows, &limits),
            None => combine_pairs(dim, &rows, &limits),
        };
        self.update(|update| implied.iter().for_each(|row| update.add(row)));
    }
}

/// Whether combining `limit`, an end of an interval, with `row` would relate dimensions by nothing
/// but the size of a machine type.
fn is_noise(limit: &Constraint, row: &Constraint) -> bool {
    row.expression().terms().len() > 2 && limit.expression().constant().is_huge()
}

fn substitute(
    dim: Dim,
    equality: &Constraint,
    rows: &[Constraint],
    limits: &[Constraint],
) -> Vec<Constraint> {
    let limits = limits.iter().filter(|limit| !is_noise(limit, equality));
    (limits.chain(rows.iter().filter(|row| *row != equality)))
        .map(|row| row.map(|e| e.eliminate(dim, equality.expression())))
        .collect()
}

fn combine_pairs(dim: Dim, rows: &[Constraint], limits: &[Constraint]) -> Vec<Constraint> {
    let largest_coefficient = Number::from(u64::MAX);
    let is_upper = |row: &Constraint| row.expression().coefficient(dim).is_positive();
    let mut implied: Vec<Linear> = Vec::new();
    for (position, row) in rows.iter().enumerate() {
        let limits = limits.iter().filter(|limit| !is_noise(limit, row));
        for other in limits.chain(&rows[..position]).filter(|o| is_upper(o) != is_upper(row)) {
            implied.push(row.expression().eliminate(dim, other.expression()).primitive());
        }
    }
    implied.retain(|row| {
        let (terms, coefficient) = row.complexity();
        terms <= MOST_TERMS && coefficient <= largest_coefficient
    });
    implied.sort_by_cached_key(Linear::complexity);
    implied.truncate(implied.partition_point(|row| row.terms().len() < 2) + rows.len() + GROWTH);
    implied.into_iter().map(Constraint::AtMostZero).collect()
}
