//! A set of dimensions that rows link to each other and to nothing else.

use std::cell::{OnceCell, RefCell};

use super::sorted;
use crate::numeric::simplex::Simplex;
use crate::numeric::{Constraint, Dim, Intervals, Linear, Number, charge};

pub(super) struct Group {
    /// In ascending order, like the rows.
    pub dims: Vec<Dim>,
    pub rows: Vec<Constraint>,
    solver: OnceCell<Option<RefCell<Simplex>>>,
}

impl PartialEq for Group {
    fn eq(&self, other: &Group) -> bool {
        self.rows == other.rows
    }
}

impl Eq for Group {}

impl Group {
    /// Sorts rows into groups, leaving out each row that would link more than `most_dims`.
    pub fn split(rows: Vec<Constraint>, most_dims: usize) -> Vec<Group> {
        let mut groups: Vec<Group> = Vec::new();
        for row in rows {
            charge(4 + groups.len());
            let is_linked =
                |group: &Group| group.dims.iter().any(|dim| row.expression().names(*dim));
            let linked = groups.iter().filter(|group| is_linked(group)).flat_map(|g| &g.dims);
            let dims = sorted(linked.copied().chain(row.expression().dims()));
            if dims.len() <= most_dims {
                let merged = groups.extract_if(.., |group| is_linked(group)).map(|g| g.rows);
                let mut rows = merged.reduce(|a, b| [a, b].concat()).unwrap_or_default();
                rows.push(row);
                groups.push(Group { dims, rows, solver: OnceCell::new() });
            }
        }
        groups.iter_mut().for_each(|group| group.rows = sorted(std::mem::take(&mut group.rows)));
        groups
    }

    /// An upper bound of an expression over this group's dimensions.
    pub fn maximum(&self, expression: &Linear, intervals: &Intervals) -> Option<Number> {
        let solver = self.solver.get_or_init(|| {
            Simplex::new(&self.rows.iter().collect::<Vec<_>>(), intervals).ok().map(RefCell::new)
        });
        let solved = solver.as_ref().and_then(|s| s.borrow_mut().maximum(expression, intervals));
        solved.or_else(|| intervals.maximum(expression))
    }
}
