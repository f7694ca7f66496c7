//! The searches that belong to no entry, aimed at what all the entries have left open.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use rayon::prelude::*;

use super::cache::Cache;
use super::entry::Conclusion;
use crate::explain::draw_fault;
use crate::findings::Finding;
use crate::ir::FunctionId;
use crate::program::{Check, Context, Entry, Weights};
use crate::witness::{Leads, Probed, Searcher, Survey};

fn leads(context: &Context<'_>, conclusions: &BTreeMap<Entry, Conclusion>) -> Leads {
    let all = || conclusions.values();
    let is_apart = |function: &FunctionId| !context.is_stage(*function);
    let is_piecemeal = context.library || all().flat_map(|own| &own.skipped).any(is_apart);
    let findings: Vec<_> = all().flat_map(|own| &own.findings).collect();
    let open = all().flat_map(|own| &own.open).copied().collect();
    Leads::new(open, &findings, all().flat_map(|own| &own.suspects), is_piecemeal)
}

/// The warnings that probes show.
pub fn search(
    context: &Context<'_>,
    weights: &Weights,
    cache: Option<&Cache<'_>>,
    conclusions: &BTreeMap<Entry, Conclusion>,
) -> Vec<(Check, Finding)> {
    let (leads, searcher) =
        (leads(context, conclusions), Searcher { context, weights, draw: draw_fault });
    let findings_in = |&function: &FunctionId| {
        let survey = Survey::plan(context, weights, &leads, function)?;
        let afresh = || {
            let Probed { findings, sources } = survey.conduct(searcher);
            Conclusion { findings, sources, ..Conclusion::default() }
        };
        let conduct = || cache.map_or_else(afresh, |cache| cache.probe(function, &leads, afresh));
        Some(catch_unwind(AssertUnwindSafe(conduct)).ok()?.findings)
    };
    let found = context.functions.par_iter().with_max_len(1).filter_map(findings_in).flatten_iter();
    found.filter(|(check, finding)| leads.is_news(*check, finding)).collect()
}
