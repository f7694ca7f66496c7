//! The constraints on two or more dimensions, each filed under every dimension that it names.

use std::rc::Rc;

use crate::numeric::dim_map::DimMap;
use crate::numeric::{Constraint, Dim, Linear, charge};

/// Each list is sorted and not empty, so equal sets of rows make equal lists.
#[derive(Clone, Default)]
pub(super) struct Relations(DimMap<Rc<[Constraint]>>);

/// The newest dimension of a row, which the row bounds or defines.
pub(super) fn subject(row: &Linear) -> Dim {
    row.leading().expect("a relation names dimensions").0
}

impl Relations {
    pub fn on(&self, dim: Dim) -> &[Constraint] {
        self.0.get(dim).map_or(&[], |rows| rows)
    }

    /// The rows that name `dim`, for a caller that goes on to change the state.
    pub fn shared(&self, dim: Dim) -> Rc<[Constraint]> {
        self.0.get(dim).cloned().unwrap_or_default()
    }

    pub fn involve(&self, dim: Dim) -> bool {
        self.0.get(dim).is_some()
    }

    pub fn contains(&self, row: &Constraint) -> bool {
        self.on(subject(row.expression())).contains(row)
    }

    /// The equality whose subject is `dim`. Such a dimension occurs in no other row.
    pub fn definition(&self, dim: Dim) -> Option<&Linear> {
        match self.on(dim) {
            [Constraint::Zero(row)] if subject(row) == dim => Some(row),
            _ => None,
        }
    }

    pub fn inequalities_on(&self, dim: Dim) -> impl Iterator<Item = &Linear> {
        self.on(dim).iter().filter(|row| !row.is_equality()).map(Constraint::expression)
    }

    pub fn equalities_on(&self, dim: Dim) -> impl Iterator<Item = &Linear> {
        self.on(dim).iter().filter(|row| row.is_equality()).map(Constraint::expression)
    }

    pub fn insert(&mut self, row: &Constraint) {
        for dim in row.expression().dims() {
            let rows = self.on(dim);
            charge(rows.len());
            let (before, after) = rows.split_at(rows.partition_point(|other| other < row));
            self.0.insert(dim, before.iter().chain([row]).chain(after).cloned().collect());
        }
    }

    pub fn remove(&mut self, row: &Constraint) {
        row.expression().dims().for_each(|dim| self.remove_from(dim, row));
    }

    /// Removes and returns the rows that name `dim`.
    pub fn detach(&mut self, dim: Dim) -> Rc<[Constraint]> {
        let rows = self.shared(dim);
        self.0.remove(dim);
        for row in rows.iter() {
            let others = row.expression().dims().filter(|other| *other != dim);
            others.for_each(|other| self.remove_from(other, row));
        }
        rows
    }

    fn remove_from(&mut self, dim: Dim, row: &Constraint) {
        let rows = self.on(dim);
        charge(rows.len());
        if let Some(at) = rows.iter().position(|other| other == row) {
            let rest = || rows[..at].iter().chain(&rows[at + 1..]).cloned().collect();
            self.0.set(dim, (rows.len() > 1).then(rest));
        }
    }

    pub fn dims_where(&self, test: impl Fn(Dim) -> bool) -> Vec<Dim> {
        self.0.keys_where(test)
    }

    pub fn differences(&self, other: &Relations) -> Vec<Dim> {
        self.0.differences(&other.0)
    }

    /// The rows whose subject is among `dims` and that `other` lacks, by ascending subject.
    pub fn missing_from(&self, other: &Relations, dims: &[Dim]) -> Vec<Constraint> {
        let own = |&dim: &Dim| self.on(dim).iter().filter(move |r| subject(r.expression()) == dim);
        dims.iter().flat_map(own).filter(|row| !other.contains(row)).cloned().collect()
    }

    /// Up to `limit` rows that are connected to `seeds`, nearest first, and whether that is all.
    pub fn around(&self, seeds: &[Dim], limit: usize) -> (Vec<&Constraint>, bool) {
        let mut dims = Vec::with_capacity(16);
        dims.extend_from_slice(seeds);
        let mut rows = Vec::with_capacity(16);
        let mut visited = 0;
        while let Some(&dim) = dims.get(visited) {
            for row in self.on(dim) {
                charge(1);
                if row.expression().dims().any(|named| dims[..visited].contains(&named)) {
                    continue;
                }
                if rows.len() == limit {
                    return (rows, false);
                }
                rows.push(row);
                for named in row.expression().dims() {
                    if !dims.contains(&named) {
                        dims.push(named);
                    }
                }
            }
            visited += 1;
        }
        (rows, true)
    }
}
