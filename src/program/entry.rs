//! The functions that an analysis starts from.

use std::collections::BTreeSet;

use super::catalog::Check;
use super::context::Context;
use super::options::Options;
use crate::findings::Rule;
use crate::ir::{FunctionId, Program};

/// A function to start from, and what is known of its callers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub function: FunctionId,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    /// The start of the program, or of one of its stages.
    Main,
    /// Called from outside, by code that is to keep the inferred contract.
    Exported,
    /// Called by code that does not run it, and that is checked against its contract afterwards.
    Internal,
}

impl Entry {
    /// Whether its contract says that inputs do not overlap. A whole program has no use for that,
    /// since the pre-analysis knows all its blocks.
    pub fn separates_inputs(self, context: &Context<'_>) -> bool {
        context.library && self.role != Role::Main
    }

    /// Whether a check is a leak's whose blocks the entry may return to callers in the program.
    pub fn hands_on(self, context: &Context<'_>, check: Check) -> bool {
        self.role == Role::Internal
            && check.rule == Rule::MemoryLeak
            && check.site.function == self.function
            && context.wrappers.hands_on(check.site)
    }

    /// The entry that answers for a function which a caller does not run.
    pub fn of_callee(context: &Context<'_>, function: FunctionId) -> Self {
        Self {
            function,
            role: if context.is_stage(function) { Role::Main } else { Role::Internal },
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the program defines no function `{0}` to use as an entry")]
    NoSuchEntry(String),
}

/// The functions to start from, and whether they are a library's.
pub fn entries(program: &Program, options: &Options) -> Result<(Vec<FunctionId>, bool), Error> {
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

/// The functions that were asked for, and those that run without being called by the program.
pub fn roots(context: &Context<'_>, functions: &[FunctionId], library: bool) -> BTreeSet<Entry> {
    let program = context.program;
    // In a library, outside code calls what it is handed as it calls what it can name.
    let (asked, unasked) =
        if library { (Role::Exported, Role::Exported) } else { (Role::Main, Role::Internal) };
    // A program's destructors run where it exits.
    let destructors = program.destructors.iter().filter(|_| library);
    let others = context.facts.callbacks().iter().chain(&program.constructors).chain(destructors);
    let entries = functions.iter().map(|&function| Entry { function, role: asked });
    let entries = entries.chain(others.map(|&function| Entry { function, role: unasked }));
    entries.filter(|entry| context.is_analyzed(entry.function)).collect()
}
