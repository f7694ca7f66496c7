//! The top of the analysis: which entries run, in what order, and the verdicts that follow.

mod cache;
mod entry;
mod runs;
mod schedule;
mod search;
mod verdicts;

pub(crate) use cache::Store;

use self::cache::Cache;
use self::schedule::Schedule;
use crate::explain::Query;
use crate::explanation::Explanation;
use crate::findings::Analysis;
use crate::interproc::Summaries;
use crate::ir::Program;
use crate::program::{Context, Error, Options, Weights, entries, roots};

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
    let weights = Weights::new(&context);
    let cache = store.map(|store| Cache::new(&context, &weights, store));
    let schedule = Schedule::new(&context, &weights, cache.as_ref(), progress);
    let mut conclusions = schedule.conclude(roots(&context, &functions, library));
    verdicts::settle(&context, &mut conclusions);
    let mut found = search::search(&context, &weights, cache.as_ref(), &conclusions);
    runs::add_findings(&context, &weights, &mut conclusions, &mut found);
    Ok(verdicts::combine(&context, conclusions, found))
}

/// What the analysis knows about some functions, in the source's names.
pub fn explain(program: &Program, options: &Options, query: &Query) -> Result<Explanation, Error> {
    fn summaries<'a>(context: &'a Context<'a>, weights: &'a Weights) -> Box<dyn Summaries + 'a> {
        Box::new(Schedule::new(context, weights, None, &|_, _| ()))
    }
    crate::explain::explain(program, options, query, summaries)
}
