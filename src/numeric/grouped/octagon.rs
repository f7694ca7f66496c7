//! Octagons, after Miné, "The Octagon Abstract Domain".
//!
//! The rows are kept closed, except after a widening, and only those that say more than the
//! intervals are stored. Closure and join work on a difference-bound matrix that is made for the
//! occasion.

use super::{Shape, System};
use crate::numeric::{Constraint, Dim, Domain, Interval, Intervals, Linear, Number, charge};

/// Constraints of the form `±x ± y <= c`.
#[derive(Clone, Default)]
pub struct Octagon;

impl Shape for Octagon {
    const MOST_DIMS: usize = 16;

    /// Takes each two terms with coefficients of one size, and the intervals for the rest.
    fn approximate(constraint: &Constraint, intervals: &Intervals) -> Vec<Constraint> {
        let mut rows = Vec::new();
        for half in constraint.halves() {
            for (position, first) in half.terms().iter().enumerate() {
                for second in half.terms()[..position].iter().filter(|t| t.1.abs() == first.1.abs())
                {
                    let pair = Linear::new([first.clone(), second.clone()], Number::ZERO);
                    let limit = intervals.maximum(&(&pair - &half));
                    let limit = limit.filter(|limit| half.terms().len() == 2 || !limit.is_huge());
                    rows.extend(
                        limit.map(|limit| Constraint::AtMostZero(pair.with_constant(-limit))),
                    );
                }
            }
        }
        rows
    }

    fn reduce(system: &mut System) {
        let dims = system.dims();
        let Some(matrix) = Matrix::closed(system, &dims, true) else {
            system.intervals = Intervals::bottom();
            return;
        };
        for (position, dim) in dims.iter().enumerate() {
            let end = |node: usize| matrix.get(node, node ^ 1).map(|twice| twice / Number::from(2));
            let low = end(2 * position + 1).map(|limit| -limit);
            system.intervals.set(*dim, Interval { low, high: end(2 * position) });
        }
        let given = std::mem::take(&mut system.rows);
        let is_given =
            |row: &Linear| given.iter().any(|old| old.expression().terms() == row.terms());
        let is_useful = |row: &Linear| {
            !system.intervals.implies(row) && (!row.constant().is_huge() || is_given(row))
        };
        system.rows = matrix.rows().filter(is_useful).map(Constraint::AtMostZero).collect();
    }

    fn project(system: &mut System, dims: &[Dim]) {
        Octagon::reduce(system);
        system.rows.retain(|row| !dims.iter().any(|dim| row.expression().names(*dim)));
    }

    fn hull(sides: &[System; 2], dims: &[Dim]) -> Option<Vec<Constraint>> {
        let mut joined = Matrix::closed(&sides[0], dims, false)?;
        let other = Matrix::closed(&sides[1], dims, false)?;
        for (entry, other) in joined.entries.iter_mut().zip(other.entries) {
            *entry = entry.take().zip(other).map(|(a, b)| a.max(b));
        }
        Some(joined.rows().map(Constraint::AtMostZero).collect())
    }
}

/// Node `2k` stands for the `k`th dimension and node `2k + 1` for its negation. The entry at
/// `(i, j)` is an upper bound of node `i` minus node `j`.
struct Matrix<'a> {
    dims: &'a [Dim],
    entries: Vec<Option<Number>>,
}

impl<'a> Matrix<'a> {
    /// The strong closure of `system`, or `None` if it has no point. With `tight`, the bounds of
    /// integer dimensions are rounded, as in Bagnara, Hill and Zaffanella's tight closure.
    fn closed(system: &System, dims: &'a [Dim], tight: bool) -> Option<Matrix<'a>> {
        let size = 2 * dims.len();
        let mut matrix = Matrix { dims, entries: vec![None; size * size] };
        (0..size).for_each(|node| matrix.lower(node, node, Number::ZERO));
        for row in system.rows.iter().map(Constraint::expression) {
            let [a, b] = [0, 1].map(|term| matrix.node(&row.terms()[term]));
            matrix.lower(a, b ^ 1, -row.constant());
            matrix.lower(b, a ^ 1, -row.constant());
        }
        matrix.close_paths();
        let mut limits = matrix.limits(&system.intervals);
        for (node, limit) in limits.iter_mut().enumerate() {
            if tight && dims[node / 2].is_integer() {
                *limit = limit.as_ref().map(Number::floor);
            }
        }
        for (i, j) in pairs(size) {
            if let Some((a, b)) = limits[i].as_ref().zip(limits[j ^ 1].as_ref()) {
                matrix.lower(i, j, a + b);
            }
        }
        let is_empty =
            (0..size).any(|node| matrix.get(node, node).is_some_and(Number::is_negative));
        (!is_empty && !system.intervals.is_bottom()).then_some(matrix)
    }

    /// Floyd and Warshall's shortest paths. The intervals are not in yet, so the matrix is sparse.
    fn close_paths(&mut self) {
        let size = self.size();
        for (via, i) in pairs(size) {
            let Some(first) = self.get(i, via).filter(|_| i != via).cloned() else { continue };
            charge(size / 2);
            for j in 0..size {
                if let Some(length) = self.get(via, j).map(|second| &first + second) {
                    self.lower(i, j, length);
                }
            }
        }
    }

    /// An upper bound of each node, from a path to its own negation or to an end of an interval.
    fn limits(&self, intervals: &Intervals) -> Vec<Option<Number>> {
        let end = |node: usize| {
            let end = intervals.get(self.dims[node / 2]).end(node.is_multiple_of(2))?;
            Some(end * sign(node))
        };
        let ends: Vec<Option<Number>> = (0..self.size()).map(end).collect();
        charge(self.entries.len());
        let limit = |i: usize| {
            let through =
                (0..self.size()).filter_map(|j| Some(self.get(i, j)? + ends[j].as_ref()?));
            through.chain(self.get(i, i ^ 1).map(|twice| twice / Number::from(2))).min()
        };
        (0..self.size()).map(limit).collect()
    }

    /// Each finite bound on two dimensions, once.
    fn rows(&self) -> impl Iterator<Item = Linear> {
        pairs(self.size()).filter(|(i, j)| i / 2 < j / 2).filter_map(|(i, j)| {
            let constant = -self.get(i, j)?;
            Some(Linear::new([i, j ^ 1].map(|node| (self.dims[node / 2], sign(node))), constant))
        })
    }

    fn size(&self) -> usize {
        2 * self.dims.len()
    }

    fn node(&self, (dim, factor): &(Dim, Number)) -> usize {
        2 * self.dims.partition_point(|known| known < dim) + usize::from(factor.is_negative())
    }

    fn get(&self, i: usize, j: usize) -> Option<&Number> {
        self.entries[i * self.size() + j].as_ref()
    }

    fn lower(&mut self, i: usize, j: usize, limit: Number) {
        if self.get(i, j).is_none_or(|old| limit < *old) {
            self.entries[i * 2 * self.dims.len() + j] = Some(limit);
        }
    }
}

fn sign(node: usize) -> Number {
    if node.is_multiple_of(2) { Number::ONE } else { -Number::ONE }
}

fn pairs(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(move |i| (0..size).map(move |j| (i, j)))
}
