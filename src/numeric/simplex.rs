//! Exact linear programming over a few constraints and the intervals of their dimensions.
//!
//! This is the bounded-variable simplex of Dutertre and de Moura, "A Fast Linear-Arithmetic Solver
//! for DPLL(T)", with an optimizing phase. Both phases follow Bland's rule. A solver stays at the
//! last optimum, so further objectives over the same constraints take few pivots.

use smallvec::SmallVec;

use super::{Constraint, Dim, Interval, Intervals, Linear, Number, charge};

/// A feasible system of constraints. Its variables are the dimensions, then a slack for each row.
pub(super) struct Simplex {
    /// In ascending order.
    dims: Vec<Dim>,
    variables: Vec<Variable>,
    /// The variable that each row defines.
    basic: Vec<usize>,
    /// The variable that each column stands for.
    nonbasic: Vec<usize>,
    /// Row after row, the coefficients of the nonbasic variables.
    tableau: Vec<Number>,
}

struct Variable {
    value: Number,
    range: Interval,
}

impl Variable {
    fn can_move(&self, up: bool) -> bool {
        self.range.end(up) != Some(&self.value)
    }
}

/// Why there is no solver for a system.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Failure {
    Infeasible,
    TooHard,
}

type Row = SmallVec<[Number; 16]>;

impl Simplex {
    /// Finds a point within `intervals` that satisfies `constraints`: equalities and inequalities.
    pub fn new(constraints: &[&Constraint], intervals: &Intervals) -> Result<Simplex, Failure> {
        let mut dims: Vec<Dim> = constraints.iter().flat_map(|c| c.expression().dims()).collect();
        dims.sort_unstable();
        dims.dedup();
        let (width, height) = (dims.len(), constraints.len());
        charge(8 + 2 * (width + height) + width * height / 8);
        let mut variables = Vec::with_capacity(width + height);
        variables.extend(dims.iter().map(|dim| {
            let range = intervals.get(*dim).clone();
            let low = range.low.as_ref().filter(|low| low.is_positive());
            let high = range.high.as_ref().filter(|high| high.is_negative());
            Variable { value: low.or(high).cloned().unwrap_or_default(), range }
        }));
        let mut tableau = vec![Number::ZERO; width * height];
        for (row, constraint) in constraints.iter().enumerate() {
            let mut value = Number::ZERO;
            for (dim, factor) in constraint.expression().terms() {
                let column = dims.partition_point(|known| known < dim);
                tableau[row * width + column] = factor.clone();
                value.add_product(factor, &variables[column].value);
            }
            let high = Some(-constraint.expression().constant());
            let low = high.clone().filter(|_| constraint.is_equality());
            variables.push(Variable { value, range: Interval { low, high } });
        }
        let (nonbasic, basic) = ((0..width).collect(), (width..width + height).collect());
        let mut simplex = Simplex { dims, variables, basic, nonbasic, tableau };
        simplex.make_feasible().map(|()| simplex)
    }

    /// Whether some constraint names `dim`.
    pub fn covers(&self, dim: Dim) -> bool {
        self.dims.binary_search(&dim).is_ok()
    }

    /// The greatest value of `objective`, or `None` if it is unbounded or too hard to find.
    /// `intervals` bound the dimensions that no constraint names.
    pub fn maximum(&mut self, objective: &Linear, intervals: &Intervals) -> Option<Number> {
        self.maximum_unless(objective, intervals, |_| false)
    }

    /// The same, but gives up on reaching a value that `is_too_high`. Most questions whose answer
    /// is no end this way without a pivot.
    pub fn maximum_unless(
        &mut self,
        objective: &Linear,
        intervals: &Intervals,
        is_too_high: impl Fn(&Number) -> bool,
    ) -> Option<Number> {
        let mut value = objective.constant().clone();
        let mut costs = Row::from_elem(Number::ZERO, self.dims.len());
        for (dim, factor) in objective.terms() {
            let Ok(variable) = self.dims.binary_search(dim) else {
                value = value + factor * intervals.get(*dim).end(factor.is_positive())?;
                continue;
            };
            value.add_product(factor, &self.variables[variable].value);
            if let Some(row) = self.basic.iter().position(|basic| *basic == variable) {
                add_scaled(&mut costs, factor, self.row(row));
            } else if let Some(column) = self.nonbasic.iter().position(|free| *free == variable) {
                costs[column] = &costs[column] + factor;
            }
        }
        for _ in 0..self.pivot_limit() {
            let Some(column) = self.entering(&costs, true) else { return Some(value) };
            let (change, blocking) = self.longest_move(column, costs[column].is_positive())?;
            value.add_product(&costs[column], &change);
            if is_too_high(&value) {
                return None;
            }
            self.shift(column, &change);
            if let Some(row) = blocking {
                self.pivot(row, column);
                substitute(&mut costs, column, self.row(row));
            }
        }
        None
    }

    fn make_feasible(&mut self) -> Result<(), Failure> {
        for _ in 0..self.pivot_limit() {
            let violation = |row: usize| {
                let Variable { value, range } = &self.variables[self.basic[row]];
                let low = range.low.as_ref().filter(|low| *low > value);
                let end = low.or(range.high.as_ref().filter(|high| *high < value))?;
                Some((row, end - value))
            };
            let violations = (0..self.basic.len()).filter_map(violation);
            let Some((row, gap)) = violations.min_by_key(|(row, _)| self.basic[*row]) else {
                return Ok(());
            };
            let column =
                self.entering(self.row(row), gap.is_positive()).ok_or(Failure::Infeasible)?;
            self.shift(column, &(gap / &self.row(row)[column]));
            self.pivot(row, column);
        }
        Err(Failure::TooHard)
    }

    fn pivot_limit(&self) -> usize {
        16 + 8 * self.variables.len()
    }

    fn row(&self, row: usize) -> &[Number] {
        &self.tableau[row * self.dims.len()..][..self.dims.len()]
    }

    /// The column of the first variable that can move `row` up, or else down.
    fn entering(&self, row: &[Number], up: bool) -> Option<usize> {
        charge(1 + row.len() / 4);
        let helps = |column: &usize| {
            let factor = &row[*column];
            !factor.is_zero()
                && self.variables[self.nonbasic[*column]].can_move(factor.is_positive() == up)
        };
        (0..row.len()).filter(helps).min_by_key(|column| self.nonbasic[*column])
    }

    /// How far a column's variable can move, and the row that stops it unless its own range does.
    fn longest_move(&self, column: usize, up: bool) -> Option<(Number, Option<usize>)> {
        charge(1 + self.basic.len() / 4);
        let room = |variable: usize, up: bool| {
            let Variable { value, range } = &self.variables[variable];
            Some((range.end(up)? - value).abs())
        };
        // Of equally short moves, Bland's rule takes the one that the first variable blocks.
        let mut shortest = room(self.nonbasic[column], up).map(|room| (room, None));
        for (row, &variable) in self.basic.iter().enumerate() {
            let factor = &self.tableau[row * self.dims.len() + column];
            if !factor.is_zero()
                && let Some(room) = room(variable, factor.is_positive() == up)
            {
                let candidate = (room / factor.abs(), Some((variable, row)));
                if shortest.as_ref().is_none_or(|shortest| candidate < *shortest) {
                    shortest = Some(candidate);
                }
            }
        }
        let (length, blocking) = shortest?;
        Some((if up { length } else { -length }, blocking.map(|(_, row)| row)))
    }

    fn shift(&mut self, column: usize, change: &Number) {
        if change.is_zero() {
            return;
        }
        let factors = self.tableau.iter().skip(column).step_by(self.dims.len());
        let own = (&self.nonbasic[column], &Number::ONE);
        for (variable, factor) in self.basic.iter().zip(factors).chain([own]) {
            if !factor.is_zero() {
                charge(1);
                self.variables[*variable].value.add_product(factor, change);
            }
        }
    }

    /// Exchanges the roles of a row's variable and a column's.
    fn pivot(&mut self, row: usize, column: usize) {
        let inverse = Number::ONE / &self.row(row)[column];
        let mut solved = Row::from_elem(Number::ZERO, self.dims.len());
        add_scaled(&mut solved, &-&inverse, self.row(row));
        solved[column] = inverse;
        for (index, entries) in self.tableau.chunks_mut(self.dims.len()).enumerate() {
            if index == row {
                entries.clone_from_slice(&solved);
            } else {
                substitute(entries, column, &solved);
            }
        }
        std::mem::swap(&mut self.basic[row], &mut self.nonbasic[column]);
    }
}

/// Replaces the variable of `column` in `row` by its `definition`.
fn substitute(row: &mut [Number], column: usize, definition: &[Number]) {
    if !row[column].is_zero() {
        let factor = std::mem::take(&mut row[column]);
        add_scaled(row, &factor, definition);
    }
}

fn add_scaled(row: &mut [Number], factor: &Number, other: &[Number]) {
    charge(1 + row.len() / 4);
    for (entry, addend) in row.iter_mut().zip(other).filter(|(_, addend)| !addend.is_zero()) {
        entry.add_product(factor, addend);
    }
}
