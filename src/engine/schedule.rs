//! Which functions are entries, and in what order they are analyzed.
//!
//! Entries are independent, so each wave of them runs in parallel. A function that an entry calls
//! without running it joins the next wave, with inputs that nothing is known of.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::Progress;
use super::entry::{self, Conclusion};
use super::policy::Weights;
use super::prepare::Context;
use super::state::{Entry, Role};
use super::witness;
use crate::findings::Cause;
use crate::ir::FunctionId;

/// The functions that were asked for, and those that run without being called by the program.
pub(super) fn roots(
    context: &Context<'_>,
    functions: &[FunctionId],
    library: bool,
) -> BTreeSet<Entry> {
    let program = context.program;
    // In a library, outside code calls what it is handed as it calls what it can name.
    let (asked, unasked) =
        if library { (Role::Exported, Role::Exported) } else { (Role::Main, Role::Internal) };
    let others =
        context.facts.callbacks().iter().chain(&program.constructors).chain(&program.destructors);
    let entries = functions.iter().map(|&function| Entry { function, role: asked });
    let entries = entries.chain(others.map(|&function| Entry { function, role: unasked }));
    entries.filter(|entry| context.is_analyzed(entry.function)).collect()
}

/// Sets apart the exported functions that a caller is likely to skip. Their verdicts for unknown
/// inputs would override those under a contract, so they wait until that is known.
fn split_off_late(
    context: &Context<'_>,
    weights: &Weights,
    entries: BTreeSet<Entry>,
) -> (BTreeSet<Entry>, BTreeSet<Entry>) {
    let sites = context.functions.iter().flat_map(|&function| context.sites(function));
    let called: BTreeSet<FunctionId> =
        sites.flat_map(|(_, site)| context.analyzed_callees(site)).collect();
    entries.into_iter().partition(|entry| {
        entry.role == Role::Exported
            && called.contains(&entry.function)
            && weights.is_large(entry.function)
    })
}

pub fn conclude(
    context: &Context<'_>,
    functions: &[FunctionId],
    library: bool,
    progress: Progress<'_>,
) -> BTreeMap<Entry, Conclusion> {
    let weights = Weights::new(context);
    let (mut late, mut wave) =
        split_off_late(context, &weights, roots(context, functions, library));
    let mut conclusions = BTreeMap::new();
    while !wave.is_empty() || !late.is_empty() {
        if wave.is_empty() {
            wave = std::mem::take(&mut late);
            wave.retain(|entry| {
                !conclusions.contains_key(&Entry { role: Role::Internal, ..*entry })
            });
        }
        let concluded = run_wave(context, &weights, wave, conclusions.len(), progress);
        let skipped = concluded.iter().flat_map(|(_, conclusion)| &conclusion.skipped);
        wave = skipped.map(|&function| Entry { function, role: Role::Internal }).collect();
        conclusions.extend(concluded);
        wave.retain(|entry| !conclusions.contains_key(entry));
    }
    // What a probe finds belongs to no entry, so any may hold it.
    let found = witness::probe(context, &weights, &conclusions);
    if let Some(conclusion) = conclusions.values_mut().next() {
        conclusion.findings.extend(found);
    }
    conclusions
}

/// Analyzes entries in parallel, after `earlier` others. A panic costs only its own entry.
fn run_wave(
    context: &Context<'_>,
    weights: &Weights,
    wave: BTreeSet<Entry>,
    earlier: usize,
    progress: Progress<'_>,
) -> Vec<(Entry, Conclusion)> {
    let (done, known) = (AtomicUsize::new(earlier), earlier + wave.len());
    let contained = |&entry: &Entry| {
        let conclusion = catch_unwind(AssertUnwindSafe(|| entry::analyze(context, weights, entry)));
        progress(done.fetch_add(1, Ordering::Relaxed) + 1, known);
        (
            entry,
            conclusion.unwrap_or_else(|_| Conclusion::abandoned(context, entry, Cause::Internal)),
        )
    };
    Vec::from_iter(wave).par_iter().with_max_len(1).map(contained).collect()
}
