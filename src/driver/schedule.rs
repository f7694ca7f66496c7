//! Which functions are entries, and in what order they are analyzed.
//!
//! A function that an entry calls without running it is an entry too, analyzed when its summary is
//! first asked for. A summary does not depend on who asks, and never on the asker's own, so neither
//! the order nor the number of threads changes a result. The entries that will surely be needed are
//! started bottom-up, so that few threads wait for one. Only those that the roots lead to count.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::Progress;
use super::cache::Cache;
use super::entry::{self, Conclusion};
use crate::findings::{Cause, Verdict};
use crate::interproc::{Summaries, Summary};
use crate::ir::FunctionId;
use crate::program::{Context, Entry, Feature, Inlining, Module, Role, Weights, modules};

pub struct Schedule<'a> {
    context: &'a Context<'a>,
    weights: &'a Weights,
    cache: Option<&'a Cache<'a>>,
    progress: Progress<'a>,
    conclusions: BTreeMap<Entry, OnceLock<Conclusion>>,
    /// How many entries are done, and how many are known to be needed.
    done: AtomicUsize,
    known: AtomicUsize,
}

impl Summaries for Schedule<'_> {
    fn of(&self, function: FunctionId) -> Option<&Summary> {
        self.conclusion(Entry { function, role: Role::Internal })?.summary.as_ref()
    }
}

impl<'a> Schedule<'a> {
    pub fn new(
        context: &'a Context<'a>,
        weights: &'a Weights,
        cache: Option<&'a Cache<'a>>,
        progress: Progress<'a>,
    ) -> Self {
        let functions = context.program.functions.keys().filter(|&id| context.is_analyzed(id));
        let roles = |function| {
            [Role::Main, Role::Exported, Role::Internal].map(|role| Entry { function, role })
        };
        let conclusions = functions.flat_map(roles).map(|entry| (entry, OnceLock::new())).collect();
        let (done, known) = Default::default();
        Self { context, weights, cache, progress, conclusions, done, known }
    }

    /// The conclusions of some entries, and those of all the functions that they do not run.
    pub fn conclude(mut self, mut roots: BTreeSet<Entry>) -> BTreeMap<Entry, Conclusion> {
        let of_modules = self.conclude_modules(&mut roots);
        let (mut needed, mut wave) = (BTreeSet::new(), roots);
        while !wave.is_empty() {
            self.analyze_all(&self.with_callees(&wave));
            needed.extend(wave.iter().copied());
            let skipped = wave
                .iter()
                .filter_map(|&entry| self.conclusion(entry))
                .flat_map(|own| &own.skipped);
            let callees = skipped.map(|&function| Entry::of_callee(self.context, function));
            wave = callees.filter(|entry| !needed.contains(entry)).collect();
        }
        let take = |entry| Some((entry, self.conclusions.remove(&entry)?.into_inner()?));
        needed.into_iter().filter_map(take).chain(of_modules).collect()
    }

    /// The conclusions of a library's modules, each under its first entry. Where a module's invariants
    /// are inferred, its entries leave `roots`.
    fn conclude_modules(&self, roots: &mut BTreeSet<Entry>) -> Vec<(Entry, Conclusion)> {
        let exported: Vec<FunctionId> =
            roots.iter().filter(|own| own.role == Role::Exported).map(|own| own.function).collect();
        if exported.is_empty() || self.context.options.without == Some(Feature::Inlining) {
            return Vec::new();
        }
        let conclude = |module: &Module| {
            let analyze = || entry::analyze_module(self.context, self.weights, self, module);
            let mut conclusion = catch_unwind(AssertUnwindSafe(analyze)).ok()??;
            let entries: Vec<Entry> = module
                .operators
                .iter()
                .map(|own| Entry { function: own.function, role: Role::Exported })
                .collect();
            // A path from any inputs is evidence only where the invariants do not rule its fault out.
            let alone = entries
                .iter()
                .filter(|_| !conclusion.open.is_empty())
                .filter_map(|own| self.conclusion(*own));
            let shown = alone.flat_map(|own| {
                own.findings.iter().filter(|found| !own.tentative.contains(&found.0))
            });
            let shown = shown.filter(|own| {
                own.1.verdict > Verdict::Unproven && conclusion.open.contains(&own.0)
            });
            let shown: Vec<_> = shown.cloned().collect();
            conclusion.findings.retain(|own| shown.iter().all(|other| other.0 != own.0));
            conclusion.findings.extend(shown);
            Some((entries, conclusion))
        };
        let concluded: Vec<_> = modules(self.context, self.weights, &exported)
            .par_iter()
            .filter_map(conclude)
            .collect();
        concluded.iter().flat_map(|own| &own.0).for_each(|entry| _ = roots.remove(entry));
        concluded.into_iter().map(|(entries, conclusion)| (entries[0], conclusion)).collect()
    }

    /// Some entries that are not done, and those whose summaries their first attempts will ask for.
    fn with_callees(&self, entries: &BTreeSet<Entry>) -> BTreeSet<Entry> {
        let (context, weights) = (self.context, self.weights);
        let is_open =
            |entry: &Entry| self.conclusions.get(entry).is_some_and(|own| own.get().is_none());
        let is_shallow = |entry: &Entry| !weights.plan(context, *entry).is_whole();
        let mut all: BTreeSet<Entry> = entries.iter().copied().filter(is_open).collect();
        let mut pending: Vec<FunctionId> =
            all.iter().filter(|own| is_shallow(own)).map(|own| own.function).collect();
        let mut seen = BTreeSet::new();
        while let Some(function) = pending.pop() {
            let callees =
                context.sites(function).flat_map(|(_, site)| context.analyzed_callees(site));
            for callee in callees.filter(|&callee| seen.insert(callee)) {
                let entry = Entry::of_callee(context, callee);
                let is_run = weights.is_inlined(context, callee, Inlining::Small)
                    && !context.is_stage(callee);
                if is_run || is_open(&entry) && all.insert(entry) && is_shallow(&entry) {
                    pending.push(callee);
                }
            }
        }
        all
    }

    fn analyze_all(&self, entries: &BTreeSet<Entry>) {
        let roles = |function| {
            entries.range(
                Entry { function, role: Role::Main }..=Entry { function, role: Role::Internal },
            )
        };
        self.known.store(self.done.load(Ordering::Relaxed) + entries.len(), Ordering::Relaxed);
        let in_order =
            self.context.bottom_up().into_iter().flat_map(|function| roles(function).rev());
        in_order.par_bridge().for_each(|&entry| _ = self.conclusion(entry));
    }

    fn conclusion(&self, entry: Entry) -> Option<&Conclusion> {
        Some(self.conclusions.get(&entry)?.get_or_init(|| {
            let conclusion = self.analyze(entry);
            let done = self.done.fetch_add(1, Ordering::Relaxed) + 1;
            (self.progress)(done, self.known.load(Ordering::Relaxed).max(done));
            conclusion
        }))
    }

    /// A panic costs only its own entry.
    fn analyze(&self, entry: Entry) -> Conclusion {
        let afresh = || entry::analyze(self.context, self.weights, self, entry);
        let analyze =
            || self.cache.map_or_else(afresh, |cache| cache.conclude(entry, self, afresh));
        catch_unwind(AssertUnwindSafe(analyze))
            .unwrap_or_else(|_| Conclusion::abandoned(self.context, entry, Cause::Internal))
    }
}
