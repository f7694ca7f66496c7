//! The abstract interpreter: transfer functions, library models, the fixpoint, calls, checks and
//! witness paths.

mod cache;
mod callers;
mod catalog;
mod constants;
mod contract;
mod entry;
mod explain;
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
mod schedule;
mod state;
mod transfer;
mod verdicts;
mod witness;

pub(crate) use cache::Store;
pub use explain::{Query, explain};
pub use options::{Allocator, Deallocator, DomainChoice, Feature, Options};

use crate::findings::Analysis;
use crate::ir::{FunctionId, Program};
use prepare::Context;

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

/// Is told how many entries are done, and how many are known so far.
pub type Progress<'a> = &'a (dyn Fn(usize, usize) + Sync);

/// Analyzes the program on the current thread pool.
pub fn analyze(
    program: &Program,
    options: &Options,
    progress: Progress<'_>,
) -> Result<Analysis, Error> {
    analyze_with(program, options, None, progress)
}

/// The same, and it reuses and keeps conclusions if there is a store.
pub(crate) fn analyze_with(
    program: &Program,
    options: &Options,
    store: Option<&dyn Store>,
    progress: Progress<'_>,
) -> Result<Analysis, Error> {
    let (functions, library) = entries(program, options)?;
    if functions.is_empty() {
        let notice =
            "the program defines no `main` and exports no function, so nothing was checked";
        return Ok(Analysis { notices: vec![notice.to_owned()], ..Analysis::default() });
    }
    let context = Context::new(program, options, &functions, library);
    Ok(verdicts::combine(&context, schedule::conclude(&context, &functions, store, progress)))
}
