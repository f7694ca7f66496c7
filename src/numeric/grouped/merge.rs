//! Join and widening, over the groups that differ.
//!
//! A sequence of widenings becomes stable because new rows enter only when an interval is widened
//! or the number of equalities falls; otherwise each old row stays, moves to a threshold or is
//! dropped. The result is not reduced, for that could undo the widening of an interval.

use super::{Grouped, Shape, System, sorted};
use crate::numeric::interval::widen_up;
use crate::numeric::{Constraint, Dim, Domain, Linear, Number};

impl<S: Shape> Grouped<S> {
    pub(super) fn join_groups(&self, other: &Self) -> Self {
        let dims = self.differences(other);
        let mut result = self.clone();
        let mut system = result.take(&dims);
        for &dim in &dims {
            let joined = self.bounds(&dim.into()).join(&other.bounds(&dim.into()));
            if !joined.is_empty() {
                system.intervals.set(dim, joined);
            }
        }
        system.rows = self.joined_rows(other, &dims);
        result.install_useful(system);
        result
    }

    pub(super) fn widen_groups(&self, next: &Self, thresholds: &[Number]) -> Self {
        let dims = self.differences(next);
        let mut result = self.clone();
        let System { rows: old, mut intervals } = result.take(&dims);
        for &dim in &dims {
            let widened = self.intervals.get(dim).widen(&next.bounds(&dim.into()), thresholds);
            intervals.set(dim, widened.rounded_for(dim));
        }
        let mut rows: Vec<_> = old.iter().flat_map(|row| next.widen_row(row, thresholds)).collect();
        let equalities = |rows: &[Constraint]| rows.iter().filter(|row| row.is_equality()).count();
        let intervals_grew = !intervals.differences(&self.intervals).is_empty();
        if intervals_grew || equalities(&rows) < equalities(&old) {
            let mut joined = self.joined_rows(next, &dims);
            let is_parallel = |a: &Constraint, b: &Constraint| {
                !a.is_equality()
                    && !b.is_equality()
                    && a.expression().terms() == b.expression().terms()
            };
            joined.retain(|row| !old.iter().any(|old| is_parallel(old, row)));
            if intervals_grew || equalities(&joined) < equalities(&old) {
                rows = rows
                    .iter()
                    .flat_map(Constraint::halves)
                    .map(Constraint::AtMostZero)
                    .chain(joined)
                    .collect();
            }
        }
        result.install_useful(System { rows, intervals });
        result
    }

    /// The part of an old row that holds in this state, or does once it is moved to a threshold.
    fn widen_row(&self, row: &Constraint, thresholds: &[Number]) -> Vec<Constraint> {
        if self.entails(row) {
            return vec![row.clone()];
        }
        let widen = |half: Linear| {
            let reached = self.maximum(&half.with_constant(Number::ZERO))?;
            let limit = widen_up(&-half.constant(), &reached, thresholds)?;
            Some(Constraint::AtMostZero(half.with_constant(-limit)))
        };
        row.halves().filter_map(widen).collect()
    }

    /// Rows that hold in both states: those of the hull, or else their own rows, relaxed.
    fn joined_rows(&self, other: &Self, dims: &[Dim]) -> Vec<Constraint> {
        let mut sides = [self.system(dims), other.system(dims)];
        let mut loose = Vec::new();
        for side in &mut sides {
            loose.extend(side.rows.extract_if(.., |row| row.expression().constant().is_huge()));
            for &dim in dims {
                let mut interval = side.intervals.get(dim).clone();
                interval.low.take_if(|low| low.is_huge());
                interval.high.take_if(|high| high.is_huge());
                side.intervals.set(dim, interval);
            }
        }
        let is_known = |side: &System, dim: Dim| {
            !side.intervals.constraints_on(dim).is_empty() || side.dims().contains(&dim)
        };
        let known: Vec<Dim> =
            dims.iter().copied().filter(|dim| sides.iter().any(|s| is_known(s, *dim))).collect();
        let hull = match known.len() {
            0 | 1 => Some(Vec::new()),
            count if count <= S::MOST_DIMS => S::hull(&sides, &known),
            _ => None,
        };
        if hull.is_none() {
            loose.extend(sides.into_iter().flat_map(|side| side.rows));
        }
        let relaxed = sorted(loose).into_iter().flat_map(|row| self.relax(other, &row));
        relaxed.chain(hull.unwrap_or_default()).collect()
    }

    /// `row`, moved outwards until it holds in both states.
    fn relax(&self, other: &Self, row: &Constraint) -> Vec<Constraint> {
        if row.is_equality() && self.entails(row) && other.entails(row) {
            return vec![row.clone()];
        }
        let relax = |half: Linear| {
            let excess = self.maximum(&half)?.max(other.maximum(&half)?);
            let relaxed = half.with_constant(half.constant() - &excess);
            (!excess.is_positive() || !relaxed.constant().is_huge())
                .then_some(Constraint::AtMostZero(relaxed))
        };
        row.halves().filter_map(relax).collect()
    }

    /// Installs the rows that say more than the intervals and the equalities, simplest first.
    fn install_useful(&mut self, mut system: System) {
        let equalities = system.rows.iter().filter(|row| row.is_equality());
        let halves: Vec<Linear> = equalities.flat_map(Constraint::halves).collect();
        system.rows.retain(|row| {
            row.expression().terms().len() > 1
                && !system.intervals.entails(row)
                && (row.is_equality() || !halves.contains(row.expression()))
        });
        system.rows.sort_by_cached_key(|row| (!row.is_equality(), row.expression().complexity()));
        system.rows.truncate(2 * S::MOST_DIMS * S::MOST_DIMS);
        self.install(system);
    }
}
