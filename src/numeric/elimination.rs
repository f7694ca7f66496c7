//! Eliminating a dimension from constraints: substitute an equality where there is one, and
//! otherwise combine the lower and upper bounds in pairs, as Fourier and Motzkin do.

use super::{Constraint, Dim, Interval, Linear, Number};

/// What `rows`, which all name `dim`, and the `interval` of `dim` imply of the other dimensions.
/// Pairing keeps the `most_rows` simplest relations, of at most `most_terms` terms.
pub(super) fn eliminate(
    dim: Dim,
    rows: &[Constraint],
    interval: &Interval,
    (most_rows, most_terms): (usize, usize),
) -> Vec<Constraint> {
    if let Some(value) = interval.as_constant() {
        return substitute(dim, &Constraint::equal(dim, value.clone()), rows, &[]);
    }
    let limits = interval.constraints(dim);
    // The equality with the oldest subject leaves the subjects of the others as they are.
    let equalities = rows.iter().filter(|row| row.is_equality());
    if let Some(equality) = equalities.min_by_key(|row| row.expression().dims().last()) {
        return substitute(dim, equality, rows, &limits);
    }
    let mut implied = combine_pairs(dim, rows, &limits);
    implied.retain(|row| {
        let (terms, coefficient) = row.complexity();
        terms <= most_terms && coefficient <= Number::from(u64::MAX)
    });
    implied.sort_by_cached_key(Linear::complexity);
    implied.truncate(implied.partition_point(|row| row.terms().len() < 2) + most_rows);
    implied.into_iter().map(Constraint::AtMostZero).collect()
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

fn combine_pairs(dim: Dim, rows: &[Constraint], limits: &[Constraint]) -> Vec<Linear> {
    let is_upper = |row: &Constraint| row.expression().coefficient(dim).is_positive();
    let mut implied = Vec::new();
    for (position, row) in rows.iter().enumerate() {
        let limits = limits.iter().filter(|limit| !is_noise(limit, row));
        for other in limits.chain(&rows[..position]).filter(|o| is_upper(o) != is_upper(row)) {
            implied.push(row.expression().eliminate(dim, other.expression()).primitive());
        }
    }
    implied
}
