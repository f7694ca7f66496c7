//! Checking known callers against the contract of a function that they do not run.
//!
//! Such a function is an entry of its own, and its checks rest on demands such as
//! `size(s->strm) >= 72`. Each entry also leaves a picture of what it passes at every call that it
//! skips. Neither needs the other, so entries stay independent, and [`settle`] brings the two
//! together afterwards.

mod call;
mod demands;
mod meet;
mod paths;
mod settle;
mod sum;

pub use call::{Call, Skip};
pub use paths::{Aspect, Path, PathId, Paths, Route, Term};
pub use settle::{CallCheck, settle};
pub use sum::Sum;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::cache::Relabel;
use super::catalog::Check;
use super::havoc::Writer;
use crate::ir::FunctionId;

/// What a check needs of the entry's callers.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Need {
    /// That a sum of [`Term`]s is at most zero.
    Bound(Sum),
    /// The same, where it says no more than that a pointer has room for a member of its struct.
    Room(Sum),
    /// Something that no call is checked for.
    Unchecked,
}

/// What one entry asks of its callers, and what it passes to the functions that it skips.
#[derive(Default, Serialize, Deserialize)]
pub struct Dealings {
    pub paths: Paths,
    pub needs: BTreeSet<(Check, Need)>,
    pub calls: Vec<Call>,
    /// The writers that the calls name by number.
    pub writers: Vec<Writer>,
    /// The functions that it calls with arguments that cannot be checked at all.
    pub blind: BTreeSet<FunctionId>,
}

impl Dealings {
    pub fn relabel(&mut self, labels: &mut dyn Relabel) {
        let Self { paths, needs, calls, writers, blind } = self;
        paths.relabel(labels);
        *needs = std::mem::take(needs)
            .into_iter()
            .map(|(check, need)| (labels.check(check), need))
            .collect();
        for call in calls {
            call.callees
                .iter_mut()
                .chain([&mut call.site.function])
                .for_each(|id| labels.function(id));
            call.blocks
                .iter_mut()
                .flat_map(|block| &mut block.record)
                .for_each(|id| labels.record(id));
        }
        writers.iter_mut().for_each(|writer| writer.relabel(labels));
        labels.functions(blind);
    }
}
