//! Checking known callers against the contract of a function that they do not run.
//!
//! Such a function is an entry of its own, and its checks rest on demands such as
//! `size(s->strm) >= 72`. Each entry also leaves a picture of what it passes at every call that it
//! skips. Neither needs the other, so entries stay independent, and [`settle`] brings the two
//! together afterwards.

mod call;
mod demands;
mod meet;
mod settle;

pub use call::Call;
pub use settle::{CallCheck, Settled, settle};

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::checks::Precondition;
use crate::ir::FunctionId;
use crate::program::{Check, Relabel};
use crate::state::{Paths, Writer};

/// What one entry asks of its callers, and what it passes to the functions that it skips.
#[derive(Default, Serialize, Deserialize)]
pub struct CallObligations {
    pub paths: Paths,
    pub preconditions: BTreeSet<(Check, Precondition)>,
    pub calls: Vec<Call>,
    /// The writers that the calls name by number.
    pub writers: Vec<Writer>,
    /// The functions that it calls with arguments that cannot be checked at all.
    pub blind: BTreeSet<FunctionId>,
}

impl CallObligations {
    pub fn relabel(&mut self, labels: &mut dyn Relabel) {
        let Self { paths, preconditions, calls, writers, blind } = self;
        paths.relabel(labels);
        *preconditions = std::mem::take(preconditions)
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
