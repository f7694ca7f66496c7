//! The abstract interpreter.

mod options;

pub use options::{Allocator, Deallocator, DomainChoice, Options};

use crate::findings::Analysis;
use crate::ir::Program;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the program defines no function `{0}` to use as an entry")]
    NoSuchEntry(String),
}

/// Analyzes the program on the current thread pool. `progress` is told how many entries are done,
/// and how many are known so far.
pub fn analyze(
    _program: &Program,
    _options: &Options,
    _progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<Analysis, Error> {
    let notices = vec!["the engine is not built yet: nothing was checked".to_owned()];
    Ok(Analysis { notices, ..Analysis::default() })
}
