//! The concrete search: runs the program in the [interpreter](crate::concrete) on ever new inputs,
//! guided by coverage and aimed at the checks that are still open.
//!
//! A program is run from `main`. A library is run by a made-up [`client`], which reads the
//! [`interface`] off the declarations and calls it in sequences, on handles that the library made.
//! What the client does is a [`script`]. A [`campaign`] keeps the scripts that do something new in a
//! [`corpus`], and makes further ones by [`mutation`].
//!
//! Every warning is a run from the start of the program, so its state can occur. That its arguments
//! are fair rests on [`holdings`], which keeps the client to handles that are still its own, and on
//! [`contract`], which drops each fault that a contract could forbid.
//!
//! The search is seeded and counts steps, so it finds the same on every machine.

mod arguments;
mod campaign;
mod client;
mod contract;
mod corpus;
mod exhibits;
mod groups;
mod habits;
mod holdings;
mod interface;
mod mutation;
mod naming;
mod recipes;
mod reproducer;
mod script;
mod shrinking;
mod transcript;

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use rayon::prelude::*;

use self::campaign::Campaign;
use self::client::Client;
use self::exhibits::Gallery;
use self::groups::Group;
use self::habits::Habits;
use self::interface::Interface;
use super::Scene;
use crate::concrete::Machine;
use crate::explanation::Heap;
use crate::findings::Finding;
use crate::ir::FunctionId;
use crate::memory::Origin;
use crate::pointer::called_by_name;
use crate::program::{Check, Context, Entry, Names, entries};

/// Says whether a warning at a check would be news. A leak is asked about at its allocation, and at
/// the call that answers for it.
pub type IsOpen<'a> = &'a (dyn Fn(Check) -> bool + Sync);
/// Draws the heap at a fault. For a leak, it is given the origin of the block that is lost.
pub type Draw<'a> = &'a (dyn Fn(Entry, &mut Names, &Scene, Option<Origin>) -> Heap + Sync);

/// The warnings that runs show at open checks. A panic costs only those of its own group.
pub fn search(context: &Context<'_>, is_open: IsOpen<'_>, draw: Draw<'_>) -> Vec<(Check, Finding)> {
    let callers = groups::callers(context);
    let groups = groups::groups(context, &callable(context), &callers, is_open);
    if groups.is_empty() {
        return Vec::new();
    }
    let (habits, draw) = (Habits::of(context), context.options.draws_faults.then_some(draw));
    let conduct = |group: &Group<'_>| {
        let (names, interface) =
            (RefCell::new(Names::default()), Interface::of(context, &habits, &group.entries));
        let client = |seed| Client::new(Machine::new(context, &names, seed), &interface);
        Campaign::new(group, client(2), Gallery::new(client(3), is_open, draw)).conduct().findings
    };
    let found = groups
        .par_iter()
        .with_max_len(1)
        .map(|group| catch_unwind(AssertUnwindSafe(|| conduct(group))));
    found.flat_map_iter(Result::unwrap_or_default).collect()
}

/// The entries, and in a whole program the functions that outside code calls by name. Sorted.
fn callable(context: &Context<'_>) -> Vec<FunctionId> {
    let (mut functions, _) = entries(context.program, context.options).unwrap_or_default();
    functions.extend(called_by_name(context.program, context.facts.callbacks()));
    functions.retain(|&function| context.is_analyzed(function));
    functions.sort_unstable();
    functions
}
