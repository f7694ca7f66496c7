//! Tabulated summaries, for a callee that loops would otherwise run again and again.
//!
//! ```text
//! caller:  [ the rest | what the arguments reach ]          [ the rest | result ]
//!                          | cut                                          ^ graft
//! table:                 input  -- covered by -->  member  -- run -->  outputs
//! ```
//!
//! The members grow like the states at a loop head. Each keeps the states in which the callee
//! returns, written in the member's own symbols, so they hold for every input that it covers. A
//! member that has grown is run again before it is used. There is one table for each call stack, so
//! callers stay apart, and a hit brings back the alarms of the run that it stands for.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{Arguments, CallTables};
use crate::checks::Records;
use crate::fixpoint::{Cover, Fixpoint, Invariant, Returned};
use crate::ir::{FunctionId, Site};
use crate::memory::{Aligned, Handover, Phase, Value};
use crate::program::{Pace, Stack};
use crate::semantics::frames;
use crate::state::{Exhausted, State};

/// What one run of a member found.
#[derive(Default)]
struct Found {
    outputs: Vec<State>,
    records: Rc<Records>,
}

#[derive(Default)]
pub struct Tables {
    /// How often the call on top of each stack has been run in place, and for how many steps.
    costs: FxHashMap<Stack, (u32, u64)>,
    /// For each stack, callee, number of frames and number of cutpoints.
    inputs: FxHashMap<(Stack, FunctionId, u32, usize), Invariant<Found>>,
}

/// A call is tabulated after so many runs, if they took this share of the budget. That is late, since
/// a widened input can lose what the caller knows.
const RUNS: u32 = 4;
const SHARE: u64 = 6;
/// An input that no member covers after so many tries is run in place.
const TRIES: usize = 6;

impl Tables {
    pub fn charge(&mut self, stack: Stack, steps: u64) {
        let (runs, total) = self.costs.entry(stack).or_default();
        (*runs, *total) = (*runs + 1, *total + steps);
    }
}

/// The caller's state after a call that returned in `output`, unless the two contradict each other.
pub(super) fn graft(
    caller: &State,
    handover: &Handover,
    output: &State,
    aligned: &Aligned,
) -> Option<Returned> {
    let mut after = State { memory: caller.memory.clone(), ..output.clone() };
    let results = after.memory.graft(handover, &output.memory, &|symbol| aligned.binding(symbol));
    (!after.memory.is_unreachable()).then_some((after, results))
}

impl Fixpoint<'_, CallTables<'_>> {
    /// The state in which a callee has been entered with only what it can reach. The frame at
    /// `depth` holds the caller's pointers into that.
    pub(super) fn cut(
        &mut self,
        site: Site,
        callee: FunctionId,
        state: &State,
        arguments: &Arguments,
        depth: u32,
    ) -> Option<(State, Handover)> {
        let values: Vec<Value> = arguments.iter().map(|argument| argument.0.clone()).collect();
        let (memory, handover) = state.memory.hand_over(&values, depth)?;
        let (context, mut input) = (self.env.context, State { memory, ..state.clone() });
        frames::enter(&mut self.env, &mut self.recorder, &mut input, callee, arguments.clone());
        let live = &context.outline(callee).liveness.at_start[context.program.body(callee).entry()];
        self.canonicalize(&mut input, site, Some(live), Phase::Head);
        Some((input, handover))
    }

    /// The states after a call, if it is one to look up.
    pub(super) fn call_tabulated(
        &mut self,
        site: Site,
        callee: FunctionId,
        state: &State,
        arguments: &Arguments,
    ) -> Result<Option<Vec<Returned>>, Exhausted> {
        let (stack, depth) = (self.env.stack, state.memory.frames().len() as u32);
        let (runs, steps) = self.calls.tables.costs.get(&stack).copied().unwrap_or_default();
        let is_dear =
            runs >= RUNS && steps >= self.env.policy.steps / SHARE && self.env.policy.thorough;
        if !is_dear
            || self.calls.recursions.is_active()
            || self.recorder.watch.is_some()
            || self.env.context.facts.effects(callee).may_longjmp()
        {
            return Ok(None);
        }
        let Some((mut input, handover)) = self.cut(site, callee, state, arguments, depth) else {
            return Ok(None);
        };
        let key = (stack, callee, depth, input.memory.cutpoint_count(depth));
        let table = self.calls.tables.inputs.remove(&key);
        let mut table = table.unwrap_or_else(|| Invariant::of_table(self, site));
        if table.members.iter().any(|member| member.runs > 0) {
            input.memory.blur_number_arrays();
        }
        let mut returned = None;
        for _ in 0..TRIES {
            let mut abstracted = table.abstracted(self, input.clone());
            match table.cover(self, &mut abstracted) {
                Cover::Whole(index, _) if table.members[index].dirty => {
                    let member = &mut table.members[index];
                    member.data = self.run_tabulated(site, callee, member.state.clone(), depth)?;
                    (member.dirty, member.runs) = (false, member.runs + 1);
                }
                Cover::Whole(index, aligned) => {
                    let Found { outputs, records } = &table.members[index].data;
                    self.recorder.results.records.include(records);
                    let grafted =
                        outputs.iter().filter_map(|own| graft(state, &handover, own, &aligned));
                    returned = Some(grafted.collect());
                    break;
                }
                Cover::Partial(..) | Cover::None => {
                    table
                        .members
                        .iter_mut()
                        .for_each(|own| own.thresholds = self.loops.thresholds.clone());
                    table.absorb(self, input.clone())?;
                }
            }
        }
        self.calls.tables.inputs.insert(key, table);
        Ok(returned)
    }

    fn run_tabulated(
        &mut self,
        site: Site,
        callee: FunctionId,
        mut input: State,
        depth: u32,
    ) -> Result<Found, Exhausted> {
        let earlier = std::mem::take(&mut self.recorder.results.records);
        let loops = std::mem::take(&mut self.loops);
        input.memory.pin_symbols(depth);
        // What made the callee dear would be dearer still on inputs that have been widened.
        let pace = self.env.policy.pace;
        self.env.policy.pace = pace.max(Pace::Brisk);
        let hold = |(mut state, results): Returned| {
            state.memory.hold_results(results);
            state
        };
        let outputs =
            self.run_function(callee, vec![input])?.returns.into_iter().map(hold).collect();
        let mut outputs = self.gather(outputs, site, None)?;
        outputs.iter_mut().for_each(|output| output.memory.forget_dead_symbols());
        (self.loops, self.env.policy.pace) = (loops, pace);
        let records = std::mem::replace(&mut self.recorder.results.records, earlier);
        Ok(Found { outputs, records: Rc::new(records) })
    }
}
