//! What a call does: it runs the callee in place, or looks it up in the table of a recursion.

use self::recursion::Recursions;
use crate::fixpoint::{Calls, Fixpoint};
use crate::ir::{FunctionId, Site};
use crate::memory::Value;
use crate::state::{Exhausted, State};

pub mod callers;
mod inline;
mod recursion;

/// The fixpoint, with the calls of this layer.
pub type Run<'a> = Fixpoint<'a, CallTables>;

/// What a run knows of the calls that it has made.
#[derive(Default)]
pub struct CallTables {
    recursions: Recursions,
}

impl Calls for CallTables {
    fn call(
        run: &mut Run<'_>,
        site: Site,
        callee: FunctionId,
        callback: bool,
        calls: Vec<(State, Vec<Value>)>,
    ) -> Result<Vec<State>, Exhausted> {
        run.run_call(site, callee, callback, calls)
    }

    fn is_in_recursion(&self) -> bool {
        self.recursions.is_active()
    }
}
