//! Bounds of an expression: substitute the equalities, solve a small linear program over the rows
//! that are connected to what remains, and round to a value that the expression can take.

use std::cell::RefCell;
use std::rc::Rc;

use smallvec::SmallVec;

use super::Ranges;
use crate::numeric::congruence::Congruence;
use crate::numeric::simplex::{Failure, Simplex};
use crate::numeric::{Constraint, Dim, Interval, Linear, Number};

/// The most rows that one linear program takes in.
const SOLVER_ROWS: usize = 40;

type Seeds = SmallVec<[Dim; 8]>;

/// The latest linear program, which clones of a state share until one of them changes it.
#[derive(Clone, Default)]
pub(super) struct SolverCache(RefCell<Option<Rc<Solver>>>);

struct Solver {
    simplex: RefCell<Simplex>,
    seeds: Seeds,
    /// Whether it holds every row that is connected to the seeds.
    complete: bool,
}

impl Solver {
    /// Whether a solver made for `seeds` would give the same answers.
    fn serves(&self, seeds: &Seeds) -> bool {
        self.seeds == *seeds
            || (self.complete && seeds.iter().all(|dim| self.simplex.borrow().covers(*dim)))
    }
}

impl SolverCache {
    pub fn clear(&mut self) {
        *self.0.get_mut() = None;
    }

    /// Takes note that the interval of `dim` changes.
    pub fn invalidate(&mut self, dim: Dim) {
        self.0.get_mut().take_if(|solver| solver.simplex.borrow().covers(dim));
    }
}

impl Ranges {
    /// An equal expression that names no constant dimension and no subject of an equality.
    pub(in crate::numeric) fn normal(&self, expression: &Linear) -> Linear {
        expression.substitute(|dim| match self.intervals.get(dim).as_constant() {
            Some(value) => Some(value.clone().into()),
            None => self.relations.definition(dim).map(|row| row.solve_for(dim)),
        })
    }

    pub(super) fn congruence_of_dim(&self, dim: Dim) -> Option<Congruence> {
        match self.intervals.get(dim).as_constant() {
            Some(value) => Some(Congruence::constant(value.clone())),
            None if !dim.is_integer() => None,
            None => Some(self.congruences.get(dim).cloned().unwrap_or(Congruence::INTEGERS)),
        }
    }

    pub(super) fn congruence(&self, expression: &Linear) -> Option<Congruence> {
        let constant = Congruence::constant(expression.constant().clone());
        expression.terms().iter().try_fold(constant, |sum, (dim, factor)| {
            Some(sum.add_scaled(factor, &self.congruence_of_dim(*dim)?))
        })
    }

    /// Whether the congruences rule out `expression == 0`.
    pub(super) fn misses_zero(&self, expression: &Linear) -> bool {
        self.congruence(expression).is_some_and(|values| !values.contains(&Number::ZERO))
    }

    /// The greatest value up to `limit` that the congruences let `expression` take.
    pub(super) fn round_down(&self, expression: &Linear, limit: Number) -> Number {
        let is_plain = |(dim, factor): &(Dim, Number)| {
            factor.abs().is_one() && self.congruence_of_dim(*dim) == Some(Congruence::INTEGERS)
        };
        let is_whole = |(dim, factor): &(Dim, Number)| dim.is_integer() && factor.is_integer();
        let terms = expression.terms();
        if expression.constant().is_integer()
            && terms.iter().all(is_whole)
            && terms.iter().any(is_plain)
        {
            return limit.floor();
        }
        match self.congruence(expression) {
            Some(congruence) => congruence.round_down(limit),
            None => limit,
        }
    }

    /// An upper bound of `expression`, if one is known.
    pub(super) fn maximum(&self, expression: &Linear) -> Option<Number> {
        self.maximum_of_normal(expression, &self.normal(expression), None)
    }

    /// The same upper bound, if it is at most `ceiling`.
    pub(super) fn maximum_up_to(&self, expression: &Linear, ceiling: &Number) -> Option<Number> {
        self.maximum_of_normal(expression, &self.normal(expression), Some(ceiling))
    }

    fn maximum_of_normal(
        &self,
        expression: &Linear,
        normal: &Linear,
        ceiling: Option<&Number>,
    ) -> Option<Number> {
        let round = |limit: Number| {
            let limit = self.round_down(normal, limit);
            if normal == expression { limit } else { self.round_down(expression, limit) }
        };
        let is_too_high = |value: &Number| {
            ceiling.is_some_and(|ceiling| value > ceiling && round(value.clone()) > *ceiling)
        };
        let solved = match self.solver_for(normal) {
            Ok(Some(solver)) => {
                solver.simplex.borrow_mut().maximum_unless(normal, &self.intervals, is_too_high)
            }
            _ => self.intervals.maximum(normal),
        };
        let limit = round(solved.into_iter().chain(self.intervals.maximum(expression)).min()?);
        ceiling.is_none_or(|ceiling| limit <= *ceiling).then_some(limit)
    }

    pub(super) fn tight_bounds(&self, expression: &Linear) -> Interval {
        let low = self.maximum(&-expression).map(|maximum| -maximum);
        Interval { low, high: self.maximum(expression) }
    }

    /// Whether `row <= 0` holds.
    pub(super) fn implies(&self, row: &Linear) -> bool {
        self.intervals.implies(row) || self.relations_imply(row)
    }

    fn relations_imply(&self, row: &Linear) -> bool {
        let normal = self.normal(row);
        self.one_row_implies(&normal)
            || self.maximum_of_normal(row, &normal, Some(&Number::ZERO)).is_some()
    }

    /// Whether the intervals, after one step of back-substitution, show that `normal <= 0`.
    pub(super) fn one_row_implies(&self, normal: &Linear) -> bool {
        let Some((dim, factor)) = normal.leading() else { return false };
        self.relations.inequalities_on(*dim).any(|row| {
            row.terms().len() <= normal.terms().len()
                && row.coefficient(*dim).is_positive() == factor.is_positive()
                && row.dims().all(|named| normal.names(named))
                && self.intervals.implies(&normal.eliminate(*dim, row))
        })
    }

    pub(super) fn entails_by_relations(&self, constraint: &Constraint) -> bool {
        match constraint {
            Constraint::AtMostZero(row) => self.relations_imply(row),
            Constraint::Zero(_) => constraint.halves().all(|half| self.implies(&half)),
            Constraint::NotZero(expression) => {
                self.misses_zero(expression)
                    || self.misses_zero(&self.normal(expression))
                    || self.tight_bounds(expression).satisfies(constraint)
            }
        }
    }

    /// Whether the rows around `expression` are found to contradict each other.
    pub(super) fn is_infeasible_around(&self, expression: &Linear) -> bool {
        matches!(self.solver_for(&self.normal(expression)), Err(Failure::Infeasible))
    }

    /// The linear program for the dimensions of `normal`, or `None` if no row names any.
    fn solver_for(&self, normal: &Linear) -> Result<Option<Rc<Solver>>, Failure> {
        let seeds: Seeds = normal.dims().filter(|dim| self.relations.involve(*dim)).collect();
        if seeds.is_empty() {
            return Ok(None);
        }
        let mut cached = self.solver.0.borrow_mut();
        if !cached.as_ref().is_some_and(|solver| solver.serves(&seeds)) {
            let (rows, complete) = self.relations.around(&seeds, SOLVER_ROWS);
            let simplex = Simplex::new(&rows, &self.intervals)?.into();
            *cached = Some(Rc::new(Solver { simplex, seeds, complete }));
        }
        Ok(cached.clone())
    }
}
