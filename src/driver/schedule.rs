//! Which functions are entries, and in what order they are analyzed.
//!
//! Entries are independent, so each wave of them runs in parallel, the heaviest first. A function
//! that an entry calls without running it joins the next wave. One that no caller will run is
//! analyzed in the first wave already, so that few threads wait for one.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::Progress;
use super::cache::{Cache, Store};
use super::entry;
use super::entry::Conclusion;
use crate::explain::draw_fault;
use crate::findings::Cause;
use crate::ir::FunctionId;
use crate::program::{Context, Entry, Role, Weights, roots};
use crate::witness::{Leads, Probed, Searcher, Survey};

fn internal(function: FunctionId) -> Entry {
    Entry { function, role: Role::Internal }
}

fn leads(context: &Context<'_>, conclusions: &BTreeMap<Entry, Conclusion>) -> Leads {
    let all = || conclusions.values();
    let is_piecemeal = context.library || all().any(|own| !own.skipped.is_empty());
    let findings: Vec<_> = all().flat_map(|own| &own.findings).collect();
    Leads::new(&findings, all().flat_map(|own| &own.suspects), is_piecemeal)
}

struct Schedule<'a> {
    context: &'a Context<'a>,
    weights: &'a Weights,
    cache: Option<Cache<'a>>,
    progress: Progress<'a>,
    /// What has been analyzed, and not yet asked for.
    ready: BTreeMap<Entry, Conclusion>,
    done: AtomicUsize,
}

pub fn conclude(
    context: &Context<'_>,
    functions: &[FunctionId],
    store: Option<&dyn Store>,
    progress: Progress<'_>,
) -> BTreeMap<Entry, Conclusion> {
    let weights = &Weights::new(context);
    let cache = store.map(|store| Cache::new(context, weights, store));
    let (ready, done) = Default::default();
    let mut schedule = Schedule { context, weights, cache, progress, ready, done };
    let sites = context.functions.iter().flat_map(|&function| context.sites(function));
    let called: BTreeSet<FunctionId> =
        sites.flat_map(|(_, site)| context.analyzed_callees(site)).collect();
    let never_run: BTreeSet<Entry> = called
        .iter()
        .copied()
        .filter(|&function| weights.is_never_inlined(context, function))
        .map(internal)
        .collect();
    // An exported function that a caller skips has a contract anyway, and needs no second one.
    let (mut late, first): (BTreeSet<Entry>, _) = roots(context, functions, context.library)
        .into_iter()
        .partition(|&Entry { function, role }| {
            let is_large = called.contains(&function) && weights.is_large(function);
            role == Role::Exported && (is_large || never_run.contains(&internal(function)))
        });
    schedule.prepare(&(&first | &never_run));
    let mut conclusions = BTreeMap::new();
    schedule.follow(first, &mut conclusions);
    late.retain(|entry| !conclusions.contains_key(&internal(entry.function)));
    schedule.follow(late, &mut conclusions);
    schedule.probe(&mut conclusions);
    conclusions
}

impl Schedule<'_> {
    /// Adds the conclusions of some entries, and those of all the functions that they skip.
    fn follow(&mut self, mut wave: BTreeSet<Entry>, conclusions: &mut BTreeMap<Entry, Conclusion>) {
        while !wave.is_empty() {
            let concluded = self.take(wave);
            wave = concluded
                .iter()
                .flat_map(|entry| &entry.1.skipped)
                .copied()
                .map(internal)
                .collect();
            conclusions.extend(concluded);
            wave.retain(|entry| !conclusions.contains_key(entry));
        }
    }

    fn take(&mut self, wave: BTreeSet<Entry>) -> Vec<(Entry, Conclusion)> {
        self.prepare(&wave);
        wave.iter().filter_map(|entry| self.ready.remove_entry(entry)).collect()
    }

    fn prepare(&mut self, wave: &BTreeSet<Entry>) {
        let mut entries: Vec<Entry> =
            wave.iter().copied().filter(|entry| !self.ready.contains_key(entry)).collect();
        entries.sort_by_key(|entry| Reverse(self.weights.with_small_callees(entry.function)));
        let known = self.done.load(Ordering::Relaxed) + entries.len();
        let conclude = |entry: Entry| {
            let conclusion = self.analyze(entry);
            (self.progress)(self.done.fetch_add(1, Ordering::Relaxed) + 1, known);
            (entry, conclusion)
        };
        let concluded: Vec<_> = entries.into_iter().par_bridge().map(conclude).collect();
        self.ready.extend(concluded);
    }

    /// Adds the warnings of probes. They belong to no entry, so any may hold them.
    fn probe(&self, conclusions: &mut BTreeMap<Entry, Conclusion>) {
        let (context, leads) = (self.context, leads(self.context, conclusions));
        let searcher = Searcher { context, weights: self.weights, draw: draw_fault };
        let findings_in = |&function: &FunctionId| {
            let survey = Survey::plan(context, self.weights, &leads, function)?;
            let afresh = || {
                let Probed { findings, sources } = survey.conduct(searcher);
                Conclusion { findings, sources, ..Conclusion::default() }
            };
            let conduct = || {
                self.cache
                    .as_ref()
                    .map_or_else(afresh, |cache| cache.probe(function, &leads, afresh))
            };
            Some(catch_unwind(AssertUnwindSafe(conduct)).ok()?.findings)
        };
        let functions = context.functions.par_iter().with_max_len(1);
        let found = functions.filter_map(findings_in).flatten_iter();
        let found: Vec<_> =
            found.filter(|(check, finding)| leads.is_news(*check, finding)).collect();
        if let Some(conclusion) = conclusions.values_mut().next() {
            conclusion.findings.extend(found);
        }
    }

    /// A panic costs only its own entry.
    fn analyze(&self, entry: Entry) -> Conclusion {
        let afresh = || entry::analyze(self.context, self.weights, entry);
        let analyze =
            || self.cache.as_ref().map_or_else(afresh, |cache| cache.conclude(entry, afresh));
        catch_unwind(AssertUnwindSafe(analyze))
            .unwrap_or_else(|_| Conclusion::abandoned(self.context, entry, Cause::Internal))
    }
}
