//! Checking calls against the preconditions of a function that they do not run.
//!
//! Such a function is an entry of its own, and its checks rest on preconditions such as
//! `size(s->strm) >= 72`. Each entry also leaves a [picture](call) of what it passes at every such call.
//! [`contracts`] judges each precondition at each picture. A caller that cannot see to one itself takes
//! it on as its own, so preconditions climb the call graph, through recursion too, until they are met,
//! fail, or reach a library's users. [`settle`] then leaves unproven every check that rests on one which
//! fails anywhere.
//!
//! This is sound because an execution ends at its first fault: a picture covers every execution that
//! reaches the call, and the first check to fail would have had all its preconditions met.

mod call;
mod contracts;
mod meet;
mod settle;

pub use call::Call;
pub use settle::{Settled, settle};

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::checks::Precondition;
use crate::ir::FunctionId;
use crate::memory::NodeId;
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
    /// The functions whose new blocks it does not keep track of.
    pub havocked: BTreeSet<FunctionId>,
    /// The wrappers whose summaries it applies, each with the check that answers for the new blocks.
    pub supplied: BTreeSet<(FunctionId, Check)>,
}

impl CallObligations {
    pub fn relabel(&mut self, labels: &mut dyn Relabel) {
        let Self { paths, preconditions, calls, writers, blind, havocked, supplied } = self;
        paths.relabel(labels);
        *preconditions = std::mem::take(preconditions)
            .into_iter()
            .map(|(check, precondition)| (labels.check(check), precondition))
            .collect();
        for call in calls {
            call.callees
                .iter_mut()
                .chain([&mut call.site.function])
                .for_each(|id| labels.function(id));
            call.globals.iter_mut().for_each(|global| labels.global(&mut global.0));
            for (_, id) in call.blocks.iter_mut().flat_map(|block| &mut block.input) {
                if let NodeId::Global(global) = id {
                    labels.global(global);
                }
            }
            call.blocks
                .iter_mut()
                .flat_map(|block| &mut block.record)
                .for_each(|id| labels.record(id));
        }
        writers.iter_mut().for_each(|writer| writer.relabel(labels));
        let relabelled = |(mut wrapper, check): (FunctionId, Check)| {
            labels.function(&mut wrapper);
            (wrapper, labels.check(check))
        };
        *supplied = std::mem::take(supplied).into_iter().map(relabelled).collect();
        labels.functions(blind);
        labels.functions(havocked);
    }
}
