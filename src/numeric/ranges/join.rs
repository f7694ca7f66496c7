//! The join. What both states store stays; the rest is rebuilt from candidate inequalities.
//!
//! The ways of making candidates are heuristics, and soundness does not depend on them: a
//! candidate gives only a direction, and its constant is the greater of the two states' maxima in
//! that direction. For the same reason, `leq` can confirm that the result covers both.

use rustc_hash::FxHashSet;

use super::Ranges;
use super::hull::Hull;
use super::relations::subject;
use crate::numeric::{Constraint, Dim, Interval, Linear, Number, ParametricRange};

/// The most candidates that each way of deriving them contributes.
const CANDIDATES: usize = 32;

/// The most terms and the largest coefficient of a derived candidate.
const MOST_TERMS: usize = 4;
const LARGEST_COEFFICIENT: i32 = 16;

/// How much a derived candidate's constant may give way.
const SLACK: i32 = 8;

/// The same for a stored one. Beyond this a relation mostly restates the intervals.
const STORED_SLACK: i32 = 300;

/// A join or a widening in progress.
pub(super) struct Merge<'a> {
    pub sides: [&'a Ranges; 2],
    /// The dimensions on which the sides differ.
    pub dims: Vec<Dim>,
    /// For each side, the rows that the other does not store.
    pub own: [Vec<Constraint>; 2],
    pub hull: Hull,
    pub result: Ranges,
    /// The greatest value on each side of each direction that has been tried.
    measured: Vec<(Linear, [Number; 2])>,
    seen: FxHashSet<Linear>,
}

/// How readily a candidate is taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// A side stores it: it stays even if redundant, and its constant may give way further.
    Stored,
    /// It must be simple, nearly hold as it is, and add something.
    Derived,
    /// It must hold as it is.
    Adopted,
}

impl<'a> Merge<'a> {
    /// Starts from the rows that both store, the affine hull and the joined congruences.
    pub fn new(first: &'a Ranges, second: &'a Ranges) -> Merge<'a> {
        let dims = first.differences(second);
        let own = [(first, second), (second, first)]
            .map(|(side, other)| side.relations.missing_from(&other.relations, &dims));
        let constants = dims.iter().filter_map(|&dim| {
            let value = first.intervals.get(dim).as_constant()?;
            Some(Linear::from(dim).with_constant(-value))
        });
        let defined = own[0].iter().filter(|row| row.is_equality());
        let mut equalities: Vec<_> =
            constants.chain(defined.map(|row| row.expression().clone())).collect();
        equalities.sort_by_key(subject);
        let hull = Hull::new(equalities, second);

        let mut result = first.clone();
        own[0].iter().for_each(|row| result.relations_mut().remove(row));
        for equality in &hull.equalities {
            result.relations_mut().insert(&Constraint::Zero(equality.clone()));
        }
        for &dim in &dims {
            let both = first.congruence_of_dim(dim).zip(second.congruence_of_dim(dim));
            let joined = both.map(|(a, b)| a.join(&b)).filter(|c| dim.is_integer() && c.has_gaps());
            if joined.as_ref() != first.congruences.get(dim) {
                result.congruences.set(dim, joined);
            }
        }
        let (measured, seen) = Default::default();
        Merge { sides: [first, second], dims, own, hull, result, measured, seen }
    }

    pub fn join(mut self) -> Ranges {
        for &dim in &self.dims {
            let tight =
                Interval { low: self.joined_end(dim, false), high: self.joined_end(dim, true) };
            // A single value that neither side noticed would break the normal form.
            let interval = if tight.is_empty() || tight.as_constant().is_some() {
                self.sides[0].intervals.get(dim).join(self.sides[1].intervals.get(dim))
            } else {
                tight
            };
            self.result.set_interval(dim, interval);
        }
        self.join_inequalities();
        self.result
    }

    /// One end of the joined interval. It asks the rows, because the join may drop those that make
    /// a side tighter than its interval says.
    fn joined_end(&self, dim: Dim, upper: bool) -> Option<Number> {
        let outward = |end: &Number| if upper { end.clone() } else { -end };
        let mut ends =
            self.sides.map(|side| (side.intervals.get(dim).end(upper).map(outward), side));
        ends.sort_by(|a, b| (b.0.is_none(), &b.0).cmp(&(a.0.is_none(), &a.0)));
        let mut furthest: Option<Number> = None;
        for (stored, side) in ends {
            let end = if side.relations.involve(dim) && (stored.is_none() || stored > furthest) {
                side.maximum(&Linear::from(dim).scale(&outward(&Number::ONE)))
            } else {
                stored
            };
            furthest = furthest.max(Some(end?));
        }
        furthest.as_ref().map(outward)
    }

    pub fn join_inequalities(&mut self) {
        let stored = [0, 1].map(|side| self.stored_candidates(side));
        let mut rows: Vec<_> = [0, 1]
            .iter()
            .flat_map(|&side| stored[side].iter().map(move |row| (row, side)))
            .collect();
        rows.sort_by_cached_key(|(row, _)| row.complexity());
        rows.into_iter().for_each(|(row, side)| self.consider(row, side, Origin::Stored));
        let mut derived: Vec<(Linear, usize)> = Vec::new();
        for side in [0, 1] {
            let rows = self.rewritten(side, &stored[side]).into_iter().chain(self.chained(side));
            derived.extend(rows.map(|row| (row, side)));
        }
        // A lower bound of a sum that neither side stores mostly clips a corner of the intervals.
        derived.retain(|(row, _)| row.terms().iter().any(|term| term.1.is_positive()));
        derived.sort_by_cached_key(|(row, _)| (row.complexity(), row.clone()));
        derived.dedup_by(|a, b| a.0 == b.0);
        derived.iter().for_each(|(row, side)| self.consider(row, *side, Origin::Derived));
        for row in self.tilted().into_iter().chain(self.coefficientwise(&stored)) {
            self.consider(&row, 0, Origin::Derived);
        }
    }

    /// A side's own inequalities, and both halves of each equality that it loses.
    pub fn stored_candidates(&self, side: usize) -> Vec<Linear> {
        let is_open = |row: &&Constraint| !row.is_equality() || self.is_lost(row.expression());
        self.own[side].iter().filter(is_open).flat_map(Constraint::halves).collect()
    }

    fn is_lost(&self, equality: &Linear) -> bool {
        // The intervals are already those of the result, so only the hull is substituted.
        self.result.normal(equality).as_constant().is_none()
    }

    /// A side's inequalities as they read through the equalities that it loses: from `z == i` and
    /// `i < n` comes `z < n`, which the other side may have for another reason.
    pub fn rewritten(&self, side: usize, stored: &[Linear]) -> Vec<Linear> {
        let state = self.sides[side];
        let equalities = self.own[side].iter().filter(|row| row.is_equality());
        let mut found: Vec<Linear> = Vec::new();
        for equality in equalities.map(Constraint::expression).filter(|e| self.is_lost(e)) {
            let earlier = found.len();
            for dim in equality.dims() {
                let limits = state.intervals.get(dim).constraints(dim);
                let limits = limits.iter().map(Constraint::expression);
                let rows = (limits.filter(|limit| !limit.constant().is_huge()))
                    .chain(state.relations.inequalities_on(dim))
                    .chain(stored.iter().chain(&found[..earlier]).filter(|row| row.names(dim)));
                let rewritten: Vec<_> = rows.map(|row| row.eliminate(dim, equality)).collect();
                for row in rewritten {
                    if (2..=MOST_TERMS).contains(&row.terms().len()) && !found.contains(&row) {
                        found.push(row);
                    }
                }
            }
            found.truncate(CANDIDATES.max(earlier + 4));
        }
        found
    }

    /// One step of back-substitution on a side's own inequalities: `z <= x <= n` gives `z <= n`.
    fn chained(&self, side: usize) -> Vec<Linear> {
        let mut found = Vec::new();
        for row in self.own[side].iter().filter(|r| !r.is_equality()).map(Constraint::expression) {
            if self.result.relations.contains(&Constraint::AtMostZero(row.clone())) {
                continue;
            }
            for (dim, factor) in row.terms() {
                let opposed = (self.sides[side].relations.inequalities_on(*dim))
                    .filter(|other| other.coefficient(*dim).is_positive() != factor.is_positive());
                let sums = opposed.map(|other| row.eliminate(*dim, other));
                found.extend(sums.filter(|sum| (2..MOST_TERMS).contains(&sum.terms().len())));
            }
        }
        found.truncate(CANDIDATES);
        found
    }

    /// Where an expression steps from 0 to 1 between the sides, each bound that differs between
    /// them moves along with it: `i == 0, n >= 0` and `i == 1, n >= 1` give `i <= n`.
    fn tilted(&self) -> Vec<Linear> {
        let Some(step) = &self.hull.step else { return Vec::new() };
        let ends = self.dims.iter().flat_map(|&dim| [Linear::from(dim), -Linear::from(dim)]);
        let ends = ends.filter_map(|direction| {
            let [first, second] = self.sides.map(|side| side.intervals.maximum(&direction));
            Some((direction, [first?, second?]))
        });
        (ends.chain(self.measured.iter().cloned()))
            .filter(|(_, [first, second])| first != second && !first.is_huge() && !second.is_huge())
            .map(|(row, [first, second])| {
                row.with_constant(-&first).add_scaled(&(first - second), step)
            })
            .take(CANDIDATES)
            .collect()
    }

    /// The join of parametric ranges, for each dimension that the sides bound differently.
    fn coefficientwise(&self, stored: &[Vec<Linear>; 2]) -> Vec<Linear> {
        let pairs = stored[0].iter().flat_map(|a| stored[1].iter().map(move |b| (a, b)));
        pairs
            .filter(|(a, b)| bound_the_same_side(a, b) && a.terms() != b.terms())
            .filter_map(|(a, b)| {
                let dim = subject(a);
                let [a, b] = [a, b].map(|row| ParametricRange::from_row(row, dim));
                a.join(&b, &self.result.intervals).into_row(dim)
            })
            .take(CANDIDATES)
            .collect()
    }

    /// Stores the tightest inequality in the direction of `candidate` that covers both sides, if
    /// that is worth having. `source` is the side that is more likely to satisfy it.
    pub fn consider(&mut self, candidate: &Linear, source: usize, origin: Origin) {
        let row = self.result.normal(candidate).primitive();
        let (terms, coefficient) = row.complexity();
        let is_simple = terms <= MOST_TERMS
            && coefficient <= LARGEST_COEFFICIENT.into()
            && !row.constant().is_huge();
        let direction = row.with_constant(Number::ZERO);
        if terms < 2 || (origin == Origin::Derived && !is_simple) || self.seen.contains(&direction)
        {
            return;
        }
        let wanted = -row.constant();
        let ceiling = match origin {
            Origin::Stored => wanted + Number::from(STORED_SLACK),
            Origin::Derived => wanted + Number::from(SLACK),
            Origin::Adopted => wanted,
        };
        let measure = |side: usize| self.sides[side].maximum_up_to(&direction, &ceiling);
        let Some(other) = measure(1 - source) else { return };
        let Some(own) = measure(source) else { return };
        let row = direction.with_constant(-(&own).max(&other));
        let is_redundant = match origin {
            Origin::Derived => self.result.implies(&row),
            // Steeper copies of one bound would crowd out the bounds that matter.
            Origin::Stored if coefficient > Number::ONE && self.result.one_row_implies(&row) => {
                true
            }
            Origin::Stored | Origin::Adopted => self.result.intervals.implies(&row),
        };
        if !is_redundant {
            self.result.store_inequality(&row);
        }
        if origin == Origin::Stored {
            let maxima = if source == 0 { [own, other] } else { [other, own] };
            self.measured.push((direction.clone(), maxima));
        }
        self.seen.insert(direction);
    }
}

/// Whether two inequalities are both upper bounds, or both lower bounds, of one subject.
pub(super) fn bound_the_same_side(a: &Linear, b: &Linear) -> bool {
    let side = |row: &Linear| row.leading().map(|(dim, factor)| (*dim, factor.is_positive()));
    side(a) == side(b)
}
