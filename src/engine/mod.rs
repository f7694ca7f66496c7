//! The abstract interpreter: transfer functions, library models, the fixpoint, calls, checks and
//! witness paths.
//!
//! Entries are independent, and run in parallel. A function that an entry calls without running it
//! becomes an entry of its own. A check's verdict is the worst that any entry gives it.

mod catalog;
mod constants;
mod contract;
mod entry;
mod fixpoint;
mod havoc;
mod inputs;
mod ledger;
mod library;
mod loops;
mod merge;
mod message;
mod names;
mod options;
mod policy;
mod prepare;
mod recursion;
mod state;
mod transfer;
mod verdicts;
mod witness;

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

pub use options::{Allocator, Deallocator, DomainChoice, Options};

use crate::findings::{Analysis, Cause};
use crate::ir::{FunctionId, Program};
use entry::Conclusion;
use policy::Weights;
use prepare::Context;
use state::{Entry, Role};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the program defines no function `{0}` to use as an entry")]
    NoSuchEntry(String),
}

/// The functions to start from, and whether they are a library's.
fn entries(program: &Program, options: &Options) -> Result<(Vec<FunctionId>, bool), Error> {
    let defined = || program.functions.iter().filter(|entry| entry.1.body.is_some());
    let named = |name: &str| {
        defined().filter(|entry| entry.1.name == name).map(|entry| entry.0).collect::<Vec<_>>()
    };
    let main = named("main");
    let mut entries = Vec::new();
    for name in &options.entries {
        let found = Some(named(name)).filter(|found| !found.is_empty());
        entries.extend(found.ok_or_else(|| Error::NoSuchEntry(name.clone()))?);
    }
    if entries.is_empty() {
        entries = if main.is_empty() {
            defined().filter(|entry| entry.1.exported).map(|entry| entry.0).collect()
        } else {
            main.clone()
        };
    }
    entries.sort_unstable();
    entries.dedup();
    let library = entries != main || main.len() != 1;
    Ok((entries, library))
}

/// Analyzes the program on the current thread pool. `progress` is told how many entries are done,
/// and how many are known so far.
pub fn analyze(
    program: &Program,
    options: &Options,
    progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<Analysis, Error> {
    let (functions, library) = entries(program, options)?;
    if functions.is_empty() {
        let notices = vec![
            "the program defines no `main` and exports no function, so nothing was checked"
                .to_owned(),
        ];
        return Ok(Analysis { notices, ..Analysis::default() });
    }
    let context = Context::new(program, options, &functions, library);
    let weights = Weights::new(&context);
    let role = |function: FunctionId| match program.functions[function].name.as_str() {
        "main" if program.functions[function].exported && !library => Role::Main,
        _ => Role::Exported,
    };
    let mut wave: BTreeSet<Entry> =
        functions.iter().map(|&function| Entry { function, role: role(function) }).collect();
    let unasked =
        context.facts.callbacks().iter().chain(&program.constructors).chain(&program.destructors);
    // In a library, outside code calls what it is handed as it calls what it can name.
    let role = if library { Role::Exported } else { Role::Internal };
    wave.extend(
        unasked
            .filter(|function| !library || !functions.contains(function))
            .map(|&function| Entry { function, role }),
    );
    wave.retain(|entry| context.is_analyzed(entry.function));

    // What a function is passed by a caller that skips it is unknown, and the verdicts for that
    // override those under a contract. So the functions that are likely to be skipped go last.
    let called: BTreeSet<FunctionId> = context
        .functions
        .iter()
        .flat_map(|&f| context.sites(f))
        .flat_map(|(_, site)| context.analyzed_callees(site))
        .collect();
    let is_late = |entry: &Entry| {
        entry.role == Role::Exported
            && called.contains(&entry.function)
            && weights.is_large(entry.function)
    };
    let (mut deferred, mut wave): (BTreeSet<Entry>, BTreeSet<Entry>) =
        wave.into_iter().partition(is_late);
    if wave.is_empty() {
        wave = std::mem::take(&mut deferred);
    }

    let (mut conclusions, mut notices) = (BTreeMap::new(), Vec::new());
    while !wave.is_empty() {
        let (done, known) = (AtomicUsize::new(conclusions.len()), conclusions.len() + wave.len());
        let conclude = |&entry: &Entry| {
            let conclusion =
                catch_unwind(AssertUnwindSafe(|| entry::analyze(&context, &weights, entry)));
            progress(done.fetch_add(1, Ordering::Relaxed) + 1, known);
            (
                entry,
                conclusion
                    .unwrap_or_else(|_| Conclusion::abandoned(&context, entry, Cause::Internal)),
            )
        };
        let concluded: Vec<(Entry, Conclusion)> =
            Vec::from_iter(wave).par_iter().with_max_len(1).map(conclude).collect();
        wave = concluded
            .iter()
            .flat_map(|entry| &entry.1.skipped)
            .map(|&function| Entry { function, role: Role::Internal })
            .collect();
        conclusions.extend(concluded);
        wave.retain(|entry| !conclusions.contains_key(entry));
        if wave.is_empty() {
            wave = std::mem::take(&mut deferred);
            wave.retain(|entry| {
                !conclusions.contains_key(&Entry { role: Role::Internal, ..*entry })
            });
        }
    }
    for (entry, conclusion) in &conclusions {
        let reason = |cause| {
            if cause == Cause::Budget {
                "ran out of budget"
            } else {
                "failed through a fault in heapbound"
            }
        };
        let name = &program.functions[entry.function].name;
        notices.extend(conclusion.abandoned.map(|cause| {
            format!("the analysis of `{name}` {}, so its checks are unproven", reason(cause))
        }));
    }
    notices.dedup();
    Ok(Analysis { notices, ..verdicts::combine(&context, conclusions) })
}
