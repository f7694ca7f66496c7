//! Projection, which keeps the simplest of the relations that a dimension implied.

use super::Ranges;
use crate::numeric::elimination::eliminate;
use crate::numeric::{Constraint, Dim, Interval};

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
        let most = (rows.len() + GROWTH, MOST_TERMS);
        let implied = eliminate(dim, &rows, self.intervals.get(dim), most);
        self.clear_value(dim);
        self.update(|update| implied.iter().for_each(|row| update.add(row)));
    }
}
