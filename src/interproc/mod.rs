//! What a call does.
//!
//! | the callee is | the call | in |
//! | --- | --- | --- |
//! | small, or part of a small program | runs it in the caller's states | [`inline`] |
//! | the same, but dear and called again and again | looks up a table of its inputs | [`tabulate`] |
//! | the same, but recursive | solves such a table to a fixpoint | [`recursion`] |
//! | any other | applies its summary | [`summary`] |
//! | one whose summary would need the caller's | applies all that it may do | `state/havoc` |
//!
//! In the last two cases the callee is an entry of its own, and [`obligations`] checks the call
//! against its preconditions once all entries are done. [`client`] makes the calls of a library's users.

mod client;
mod inline;
pub mod obligations;
mod recursion;
mod summary;
mod tabulate;

pub use client::{Growth, Obstacle, Subject};
pub use summary::{Summaries, Summary};

use std::collections::BTreeSet;

use self::recursion::Recursions;
use self::summary::Thawed;
use self::tabulate::Tables;
use crate::checks::Skip;
use crate::findings::Cause;
use crate::fixpoint::{Calls, Fixpoint, Returned};
use crate::ir::{FunctionId, RecordId, Site, Type};
use crate::memory::{Fill, Source, Value};
use crate::program::leak_check;
use crate::semantics::frames;
use crate::state::{Exhausted, State, Writer};

/// The fixpoint, with the calls of this layer.
pub type Run<'a> = Fixpoint<'a, CallTables<'a>>;

/// A call's arguments, each with its type.
type Arguments = Vec<(Value, Type)>;

/// What a run knows of the functions that it calls.
pub struct CallTables<'a> {
    summaries: Thawed<'a>,
    recursions: Recursions,
    tables: Tables,
    /// Whether the program's destructors are running.
    is_exiting: bool,
    /// The types of handle that some function of the running module frees.
    closed: BTreeSet<RecordId>,
}

impl<'a> CallTables<'a> {
    pub fn new(summaries: &'a dyn Summaries) -> Self {
        let (recursions, tables, closed) = Default::default();
        Self { summaries: Thawed::new(summaries), recursions, tables, is_exiting: false, closed }
    }

    /// Drops what a run that was given up has left behind.
    pub fn clear(&mut self) {
        (self.recursions, self.tables, self.is_exiting) = Default::default();
    }
}

impl Calls for CallTables<'_> {
    fn call(
        run: &mut Fixpoint<'_, Self>,
        site: Site,
        callee: FunctionId,
        callback: bool,
        mut calls: Vec<(State, Vec<Value>)>,
        jumps: &mut Vec<State>,
    ) -> Result<Vec<State>, Exhausted> {
        let is_run = run.env.runs_body(callee);
        run.drop_idle_registers(site, (is_run && !callback).then_some(callee), &mut calls);
        let typed =
            |(state, arguments)| (state, frames::typed(&run.env, site, arguments, callback));
        let calls: Vec<(State, Arguments)> = calls.into_iter().map(typed).collect();
        let returned = match is_run {
            true => run.run_in_place(site, callee, calls, jumps)?,
            false => {
                calls.into_iter().flat_map(|call| run.stand_in(site, callee, call, jumps)).collect()
            }
        };
        let deliver = |(mut state, values): Returned| {
            if !callback {
                frames::deliver(&run.env, &mut state, site, values);
                run.env.kill_dead_variables(&mut state, site);
            }
            state
        };
        Ok(returned.into_iter().map(deliver).collect())
    }

    fn exit(run: &mut Fixpoint<'_, Self>, site: Site, mut state: State) -> Result<(), Exhausted> {
        let destructors = &run.env.context.program.destructors;
        if !run.env.is_program() || run.calls.is_exiting {
            frames::may_exit(&mut run.env, &mut run.recorder, &state, site);
            run.recorder.stop(&run.env, &mut state, site);
            return Ok(());
        }
        frames::run_exit_handlers(&mut run.env, &mut state, site);
        let mut states = vec![state];
        run.calls.is_exiting = true;
        for &destructor in destructors.iter().filter(|&&id| run.env.context.is_analyzed(id)) {
            let calls = states.into_iter().map(|state| (state, Vec::new())).collect();
            states = Self::call(run, site, destructor, true, calls, &mut Vec::new())?;
        }
        run.calls.is_exiting = false;
        states.iter_mut().for_each(|state| run.recorder.stop(&run.env, state, site));
        Ok(())
    }

    fn is_in_recursion(&self) -> bool {
        self.recursions.is_active()
    }
}

impl Fixpoint<'_, CallTables<'_>> {
    /// The states after a call to a function that is an entry of its own.
    fn stand_in(
        &mut self,
        site: Site,
        callee: FunctionId,
        (state, arguments): (State, Arguments),
        jumps: &mut Vec<State>,
    ) -> Vec<Returned> {
        let values = arguments.iter().map(|argument| argument.0.clone()).collect();
        let skip = Skip { site, callees: vec![callee], arguments: values, state: state.clone() };
        self.recorder.results.records.skips.push(skip);
        self.recorder.results.skipped.insert(callee);
        if self.env.context.wrappers.contains(callee) {
            let check = leak_check(self.env.context, site, self.env.names.calls(self.env.stack));
            self.recorder.results.supplied.insert((callee, check));
        }
        self.allow_for_jump(site, callee, &state, &arguments, jumps);
        let applied = self.apply_summary(site, callee, &state, &arguments);
        applied.unwrap_or_else(|| self.havoc_call(site, callee, state, &arguments))
    }

    /// The state after all that a callee may do, if it may return.
    fn havoc_call(
        &mut self,
        site: Site,
        callee: FunctionId,
        mut state: State,
        arguments: &Arguments,
    ) -> Vec<Returned> {
        let nodes: Vec<_> = arguments.iter().flat_map(|argument| argument.0.nodes()).collect();
        let count = self.env.context.program.functions[callee].results.len();
        if frames::apply_effects(
            &mut self.env,
            &mut self.recorder,
            &mut state,
            &[callee],
            site,
            &nodes,
        ) {
            return vec![(state, vec![Value::Fill(Fill::Any(Source::Skipped)); count])];
        }
        self.recorder.stop(&self.env, &mut state, site);
        Vec::new()
    }

    /// The state at any point of a callee that does not come back by its `return`.
    fn interrupted(
        &mut self,
        site: Site,
        callee: FunctionId,
        state: &State,
        arguments: &Arguments,
    ) -> State {
        let nodes: Vec<_> = arguments.iter().flat_map(|argument| argument.0.nodes()).collect();
        let mut state = state.clone();
        self.env.havoc(&mut state, Writer::Stores(callee), (site, 0), &nodes, None);
        state
    }

    /// Allows for a callee whose own jumps are not followed to leave by `longjmp`.
    fn allow_for_jump(
        &mut self,
        site: Site,
        callee: FunctionId,
        state: &State,
        arguments: &Arguments,
        jumps: &mut Vec<State>,
    ) {
        if self.env.context.facts.effects(callee).may_longjmp()
            && frames::jump(&self.env, &mut self.recorder, state, site, Cause::UnknownPointer)
        {
            jumps.push(self.interrupted(site, callee, state, arguments));
        }
    }
}
