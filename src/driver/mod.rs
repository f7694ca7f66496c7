//! The top of the analysis: which entries run, in what order, and the verdicts that follow.

mod cache;
mod entry;
mod schedule;
mod verdicts;

pub(crate) use cache::Store;

use crate::findings::Analysis;
use crate::ir::Program;
use crate::program::{Context, Error, Options, entries};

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
