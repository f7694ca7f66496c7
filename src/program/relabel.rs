//! Translating what refers to one version of a program into another, for the cache.

use std::collections::BTreeSet;

use super::catalog::Check;
use crate::findings::Place;
use crate::ir::{FunctionId, GlobalId, RecordId};
use crate::pointer::Regions;

/// Is shown all that a conclusion says in terms of one version of the program.
pub trait Relabel {
    fn function(&mut self, id: &mut FunctionId);
    fn global(&mut self, id: &mut GlobalId);
    fn record(&mut self, id: &mut RecordId);
    fn regions(&mut self, regions: &mut Regions);
    fn place(&mut self, place: &mut Place);

    fn check(&mut self, mut check: Check) -> Check {
        self.function(&mut check.site.function);
        check
    }

    fn functions(&mut self, set: &mut BTreeSet<FunctionId>) {
        let mut ids = Vec::from_iter(std::mem::take(set));
        ids.iter_mut().for_each(|id| self.function(id));
        set.extend(ids);
    }
}
