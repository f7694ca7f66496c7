//! Recursive calls, as a fixpoint over a table of inputs and their results.
//!
//! The callee gets only what its arguments reach. The table's inputs grow like the states at a
//! loop head, and each keeps the states in which the callee returns, related to its own symbols.
//!
//! A table that is still growing under-approximates, so its results are only used inside the recursion.
//! The outermost call reads it once a whole pass has changed nothing. Where there are trees it is dear to
//! solve, so it is kept with its alarms for the next time that the same call is made.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::tabulate::graft;
use super::{Arguments, CallTables};
use crate::checks::Records;
use crate::fixpoint::Fixpoint;
use crate::fixpoint::{Cover, Invariant, Returned};
use crate::ir::{FunctionId, Site};
use crate::memory::Phase;
use crate::program::Stack;
use crate::state::{Exhausted, State};

/// The states in which a callee returns from one input.
type Outputs = Option<Invariant<()>>;

#[derive(Default)]
struct Table {
    cycle: usize,
    /// The depth of the frame that holds the cutpoints.
    depth: u32,
    since: u32,
    /// The inputs for each function and number of cutpoints.
    inputs: BTreeMap<(FunctionId, usize), Invariant<Outputs>>,
    changed: bool,
    /// What its last pass found, if it is kept.
    records: Rc<Records>,
}

#[derive(Default)]
pub struct Recursions {
    /// The tables of the recursions that are running, innermost last.
    running: Vec<Table>,
    /// For the stack of each outermost call, with its cycle and the depths of its frames and loops.
    solved: FxHashMap<(Stack, usize, [u32; 2]), Table>,
}

impl Recursions {
    pub fn is_active(&self) -> bool {
        !self.running.is_empty()
    }

    pub fn is_running(&self, cycle: usize) -> bool {
        self.running.last().is_some_and(|table| table.cycle == cycle)
    }

    fn table(&mut self) -> &mut Table {
        self.running.last_mut().expect("a recursion is running")
    }
}

impl Fixpoint<'_, CallTables<'_>> {
    pub fn call_recursive(
        &mut self,
        site: Site,
        callee: FunctionId,
        state: State,
        arguments: Arguments,
    ) -> Result<Vec<Returned>, Exhausted> {
        let returned = match self.calls.recursions.is_running(self.env.context.cycle(callee)) {
            true => self.look_up(site, callee, &state, &arguments)?,
            false => {
                self.trying_trees(|run| run.call_outermost(site, callee, &state, &arguments))?
            }
        };
        Ok(returned.unwrap_or_else(|| {
            self.recorder.results.blind.insert(callee);
            self.havoc_call(site, callee, state, &arguments)
        }))
    }

    fn call_outermost(
        &mut self,
        site: Site,
        callee: FunctionId,
        state: &State,
        arguments: &Arguments,
    ) -> Result<Option<Vec<Returned>>, Exhausted> {
        let (cycle, depth) = (self.env.context.cycle(callee), state.memory.frames().len() as u32);
        let key = (self.env.stack, cycle, [depth, self.env.loop_depth]);
        // The inputs of an entry may be other ones at its next call.
        let is_kept = self.loops.forestry.has_trees()
            && self.recorder.watch.is_none()
            && self.env.setting.parameters.borrow().is_empty();
        let since = self.env.setting.names.get();
        let table = self.calls.recursions.solved.remove(&key).filter(|_| is_kept);
        let table = table.unwrap_or_else(|| Table { cycle, depth, since, ..Table::default() });
        self.calls.recursions.running.push(table);
        let returned = self.look_up_solved(site, callee, state, arguments);
        let table = self.calls.recursions.running.pop().expect("a recursion is running");
        let returned = returned?;
        if is_kept {
            self.recorder.results.records.include(&table.records);
            self.calls.recursions.solved.insert(key, table);
        } else if let Some(records) = Rc::into_inner(table.records) {
            self.recorder.results.records.add(records);
        }
        Ok(returned)
    }

    /// What the table says of a call, once it covers that and has come to rest.
    fn look_up_solved(
        &mut self,
        site: Site,
        callee: FunctionId,
        state: &State,
        arguments: &Arguments,
    ) -> Result<Option<Vec<Returned>>, Exhausted> {
        let mut returned = self.look_up(site, callee, state, arguments)?;
        let table = self.calls.recursions.table();
        table.changed |= table.inputs.values().flat_map(|own| &own.members).any(|own| own.dirty);
        if table.changed {
            // The callers allow for its jumps.
            let catchers = std::mem::take(&mut self.env.catchers);
            self.repeating(Self::solve_table)?;
            self.env.catchers = catchers;
            returned = self.look_up(site, callee, state, arguments)?;
            if self.calls.recursions.table().changed {
                return Err(Exhausted);
            }
        }
        self.end_repetition(returned.iter_mut().flatten().map(|entry| &mut entry.0));
        Ok(returned)
    }

    /// What the table says so far of a call, or nothing if the call cannot be put in it.
    fn look_up(
        &mut self,
        site: Site,
        callee: FunctionId,
        state: &State,
        arguments: &Arguments,
    ) -> Result<Option<Vec<Returned>>, Exhausted> {
        let (depth, since) =
            (self.calls.recursions.table().depth, self.calls.recursions.table().since);
        let Some((input, handover)) = self.cut(site, callee, state, arguments, depth) else {
            return Ok(None);
        };
        let key = (callee, input.memory.cutpoint_count(depth));

        let inputs = self.calls.recursions.table().inputs.remove(&key);
        let mut inputs = inputs.unwrap_or_else(|| Invariant::new(self, site, since));
        let mut input = inputs.abstracted(self, input);
        let mut returned = Vec::new();
        match inputs.cover(self, &mut input) {
            Cover::Whole(index, aligned) => {
                let outputs =
                    inputs.members[index].data.iter().flat_map(|outputs| &outputs.members);
                returned.extend(
                    outputs.filter_map(|output| graft(state, &handover, &output.state, &aligned)),
                );
            }
            Cover::Partial(..) | Cover::None => {
                inputs
                    .members
                    .iter_mut()
                    .for_each(|member| member.thresholds = self.loops.thresholds.clone());
                inputs.absorb(self, input)?;
                self.calls.recursions.table().changed = true;
            }
        }
        self.calls.recursions.table().inputs.insert(key, inputs);
        Ok(Some(returned))
    }

    /// Runs every input until neither inputs nor outputs grow. Only the last pass's alarms stay.
    fn solve_table(&mut self) -> Result<(), Exhausted> {
        let earlier = std::mem::take(&mut self.recorder.results.records);
        while std::mem::take(&mut self.calls.recursions.table().changed) {
            self.recorder.results.records = Default::default();
            let tables = self.calls.recursions.table().inputs.iter();
            let cases: Vec<_> = tables
                .flat_map(|(key, inputs)| (0..inputs.members.len()).map(|index| (*key, index)))
                .collect();
            for (key, index) in cases {
                self.run_input(key, index)?;
            }
        }
        let last = std::mem::replace(&mut self.recorder.results.records, earlier);
        self.calls.recursions.table().records = Rc::new(last);
        Ok(())
    }

    fn run_input(&mut self, key: (FunctionId, usize), index: usize) -> Result<(), Exhausted> {
        let table = self.calls.recursions.table();
        let (depth, site) = (table.depth, table.inputs[&key].site);
        let Some(member) =
            table.inputs.get_mut(&key).and_then(|inputs| inputs.members.get_mut(index))
        else {
            return Ok(());
        };
        member.runs += u32::from(std::mem::take(&mut member.dirty));
        let mut state = member.state.clone();
        // A caller that knows nothing of a root has no use for what the callee has learned of it.
        let folds_roots = state.memory.holds_tree();
        state.memory.pin_symbols(depth);
        let since = self.env.setting.names.get();
        let thresholds = std::mem::take(&mut self.loops.thresholds);
        let size = self.calls.recursions.table().inputs[&key].members.len();
        let returned = self.run_function(key.0, vec![state])?.returns;
        self.loops.thresholds = thresholds;

        // An input that grew while it ran, or that moved, will be run again.
        let inputs = self
            .calls
            .recursions
            .table()
            .inputs
            .get_mut(&key)
            .filter(|inputs| inputs.members.len() >= size);
        let Some(member) =
            inputs.map(|inputs| &mut inputs.members[index]).filter(|member| !member.dirty)
        else {
            self.calls.recursions.table().changed = true;
            return Ok(());
        };
        let mut outputs = member.data.take().unwrap_or_else(|| Invariant::new(self, site, since));
        outputs.folds_roots |= folds_roots;
        let mut changed = false;
        for (mut state, results) in returned {
            state.memory.hold_results(results);
            self.canonicalize(&mut state, site, None, Phase::Head);
            changed |= outputs.absorb(self, state)?;
        }
        outputs
            .members
            .iter_mut()
            .for_each(|output| output.runs += u32::from(std::mem::take(&mut output.dirty)));
        let table = self.calls.recursions.table();
        table.changed |= changed;
        table.inputs.entry(key).and_modify(|inputs| inputs.members[index].data = Some(outputs));
        Ok(())
    }
}
