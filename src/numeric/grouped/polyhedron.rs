//! Convex polyhedra, after Cousot and Halbwachs, "Automatic Discovery of Linear Restraints Among
//! Variables of a Program".
//!
//! Only constraints are stored, and linear programming keeps them minimal. Generators, whose number
//! is exponential for a mere box, are made for the convex hull alone.

use super::cone::{Cone, Vector};
use super::{Shape, System, sorted};
use crate::numeric::elimination::eliminate;
use crate::numeric::simplex::{Failure, Simplex};
use crate::numeric::{Constraint, Dim, Domain, Interval, Intervals, Linear, Number};

/// The most rows in a group; the most complex ones give way.
const MOST_ROWS: usize = 64;

/// The largest coefficient in an inequality on integers that a hull or a projection may make up.
/// Steeper ones join the corners of wide intervals: they prove nothing, and each further hull
/// multiplies them.
const STEEPEST: u64 = 64;

/// Any linear equalities and inequalities.
#[derive(Clone, Default)]
pub struct Polyhedron;

impl Shape for Polyhedron {
    const MOST_DIMS: usize = 16;

    fn approximate(constraint: &Constraint, _: &Intervals) -> Vec<Constraint> {
        vec![constraint.clone()]
    }

    fn reduce(system: &mut System) {
        if let Err(Failure::Infeasible) = minimize(system) {
            system.intervals = Intervals::bottom();
        }
    }

    fn project(system: &mut System, dims: &[Dim]) {
        for &dim in dims {
            let rows: Vec<_> = system.rows.extract_if(.., |r| r.expression().names(dim)).collect();
            if !rows.is_empty() {
                let most = (4 * MOST_ROWS, Self::MOST_DIMS);
                let mut implied = eliminate(dim, &rows, system.intervals.get(dim), most);
                drop_steep(&mut implied, rows.iter());
                implied.into_iter().for_each(|row| system.add(row));
                Polyhedron::reduce(system);
            }
        }
    }

    fn hull(sides: &[System; 2], dims: &[Dim]) -> Option<Vec<Constraint>> {
        let mut all = generators(&sides[0], dims)?;
        let other = generators(&sides[1], dims)?;
        all.lines.extend(other.lines);
        all.rays = sorted(all.rays.into_iter().chain(other.rays));
        let Cone { lines, rays } = all.dual(dims.len() + 1)?;
        let row = |vector: &Vector| {
            -Linear::new(dims.iter().copied().zip(vector[1..].to_vec()), vector[0].clone())
        };
        let equalities = lines.iter().map(|line| Constraint::Zero(row(line)));
        let inequalities = rays.iter().map(|ray| Constraint::AtMostZero(row(ray)));
        let mut rows = echelon(equalities.chain(inequalities).collect());
        rows.retain(|row| row.expression().complexity().1 <= Number::from(u64::MAX));
        drop_steep(&mut rows, sides.iter().flat_map(|side| &side.rows));
        (rows.len() <= MOST_ROWS).then_some(rows)
    }
}

/// Drops the inequalities on integers that are too steep, unless what they come from is as steep.
fn drop_steep<'a>(rows: &mut Vec<Constraint>, sources: impl Iterator<Item = &'a Constraint>) {
    let slope = |row: &Constraint| row.expression().primitive().complexity().1;
    let limit = sources.map(slope).fold(Number::from(STEEPEST), Number::max);
    rows.retain(|row| {
        row.is_equality() || !row.expression().has_integer_dims() || slope(row) <= limit
    });
}

/// The cone over a polyhedron: the first coordinate is positive for a vertex and 0 for a direction.
fn generators(system: &System, dims: &[Dim]) -> Option<Cone> {
    let limits: Vec<_> =
        dims.iter().flat_map(|dim| system.intervals.constraints_on(*dim)).collect();
    let positivity = Constraint::at_most(0, 1);
    let mut constraints = Cone::default();
    for constraint in [&positivity].into_iter().chain(&system.rows).chain(&limits) {
        let row = constraint.expression();
        let row = row.scale(&(-Number::ONE / row.content().gcd(row.constant())));
        let coefficients = dims.iter().map(|dim| row.coefficient(*dim));
        let vector = [row.constant().clone()].into_iter().chain(coefficients).collect();
        if constraint.is_equality() { &mut constraints.lines } else { &mut constraints.rays }
            .push(vector);
    }
    constraints.dual(dims.len() + 1)
}

/// Eliminates the newest dimension of each equality from all other rows.
fn echelon(mut rows: Vec<Constraint>) -> Vec<Constraint> {
    for position in 0..rows.len() {
        let Constraint::Zero(equality) = rows[position].clone() else { continue };
        let Some(dim) = equality.dims().last() else { continue };
        for (_, row) in rows.iter_mut().enumerate().filter(|(other, _)| *other != position) {
            *row = row.map(|e| e.eliminate(dim, &equality));
        }
    }
    let scale = |row: &Constraint| {
        row.map(if row.is_equality() { Linear::oriented } else { Linear::primitive })
    };
    rows.iter().map(scale).collect()
}

fn solver<'a>(
    rows: impl IntoIterator<Item = &'a Constraint>,
    intervals: &Intervals,
) -> Result<Simplex, Failure> {
    Simplex::new(&rows.into_iter().collect::<Vec<_>>(), intervals)
}

/// Makes the intervals tight and the equalities explicit, and drops what is redundant.
fn minimize(system: &mut System) -> Result<(), Failure> {
    let before = system.intervals.clone();
    let mut simplex = solver(&system.rows, &before)?;
    let mut minimum = |row: &Linear| simplex.maximum(&-row, &before).map(|maximum| -maximum);
    for dim in system.dims() {
        let high = minimum(&-Linear::from(dim)).map(|minimum| -minimum);
        let interval = Interval { low: minimum(&dim.into()), high };
        system.intervals.set(dim, interval.meet(before.get(dim)).rounded_for(dim));
    }
    let constant = |dim| system.intervals.get(dim).as_constant().cloned().map(Linear::from);
    let mut rows = std::mem::take(&mut system.rows);
    for row in &mut rows {
        if !row.is_equality() && minimum(row.expression()).is_some_and(|least| least.is_zero()) {
            *row = Constraint::Zero(row.expression().clone());
        }
        *row = row.map(|e| e.substitute(constant));
    }
    echelon(rows).into_iter().for_each(|row| system.add(row));
    drop_redundant(system)
}

fn drop_redundant(System { rows, intervals }: &mut System) -> Result<(), Failure> {
    rows.retain(|row| !intervals.entails(row));
    rows.sort_by_cached_key(|row| (!row.is_equality(), row.expression().complexity(), row.clone()));
    rows.dedup();
    solver(&*rows, intervals)?;
    for position in (0..rows.len()).rev() {
        if rows[position].is_equality() {
            break;
        }
        let mut others = solver(rows[..position].iter().chain(&rows[position + 1..]), intervals)?;
        if others.maximum(rows[position].expression(), intervals).is_some_and(|m| !m.is_positive())
        {
            rows.remove(position);
        }
    }
    rows.truncate(MOST_ROWS);
    Ok(())
}
