//! Running a function on a set of states, in weak topological order.
//!
//! Each block runs once its predecessors outside any loop have run, on the states that they sent, so no
//! execution is left out. Loops come to rest in [`loops`], and what a call does is left to [`Calls`].

mod jumps;
mod loops;
mod merge;

pub use merge::{Cover, Invariant};

use std::collections::BTreeMap;

use self::loops::Loops;
use crate::checks::{Recorder, Sight};
use crate::ir::{BlockId, FunctionId, InstructionId, Register, Site};
use crate::memory::{Phase, Value};
use crate::program::Element;
use crate::semantics::{Flow, Outcomes, frames, step};
use crate::state::{Env, Exhausted, State};

/// A state in which a function has returned, with its results.
pub type Returned = (State, Vec<Value>);

/// States on their way to a block, or out of the function.
#[derive(Default)]
pub struct Pending {
    pub blocks: BTreeMap<BlockId, Vec<State>>,
    pub returns: Vec<Returned>,
    /// Those that have called `longjmp`, here or in a callee.
    pub jumps: Vec<State>,
}

impl Pending {
    pub fn take(&mut self, block: BlockId) -> Vec<State> {
        self.blocks.remove(&block).unwrap_or_default()
    }

    pub fn add(&mut self, other: Self) {
        for (block, states) in other.blocks {
            self.blocks.entry(block).or_default().extend(states);
        }
        self.returns.extend(other.returns);
        self.jumps.extend(other.jumps);
    }

    pub fn states_mut(&mut self) -> impl Iterator<Item = &mut State> {
        let returns = self.returns.iter_mut().map(|entry| &mut entry.0);
        self.blocks.values_mut().flatten().chain(returns).chain(&mut self.jumps)
    }
}

/// What a call to a function with a body does.
pub trait Calls: Sized {
    /// The states after a call, from those before it, each with the arguments. Unless it is a
    /// `callback`, its results are the instruction's. Those that leave by `longjmp` go to `jumps`.
    fn call(
        run: &mut Fixpoint<'_, Self>,
        site: Site,
        callee: FunctionId,
        callback: bool,
        calls: Vec<(State, Vec<Value>)>,
        jumps: &mut Vec<State>,
    ) -> Result<Vec<State>, Exhausted>;

    /// Runs what the program runs when it ends in a state.
    fn exit(run: &mut Fixpoint<'_, Self>, site: Site, state: State) -> Result<(), Exhausted>;

    /// Whether the running code is part of a recursion that has not come to rest.
    fn is_in_recursion(&self) -> bool;
}

/// One analysis of one entry.
pub struct Fixpoint<'a, C> {
    pub env: Env<'a>,
    pub recorder: Recorder,
    pub loops: Loops,
    pub calls: C,
}

impl<'a, C: Calls> Fixpoint<'a, C> {
    pub fn new(env: Env<'a>, calls: C) -> Self {
        Self { env, recorder: Recorder::default(), loops: Loops::default(), calls }
    }

    pub fn collect(&mut self, state: &mut State, site: Site, live: Option<&[Register]>) {
        self.recorder.collect(&self.env, state, site, live);
    }

    /// Runs a function on states in which it has been entered, and gives those that leave it.
    pub fn run_function(
        &mut self,
        function: FunctionId,
        states: Vec<State>,
    ) -> Result<Pending, Exhausted> {
        let (context, mut pending) = (self.env.context, Pending::default());
        let catches = !context.outline(function).landings.is_empty();
        pending.blocks.insert(context.program.body(function).entry(), states);
        self.env.catchers += u32::from(catches);
        self.run_elements(function, context.order(function), &mut pending)?;
        if catches {
            self.land(function, &mut pending)?;
        }
        self.env.catchers -= u32::from(catches);
        self.unwind(function, &mut pending.jumps);
        Ok(pending)
    }

    pub fn run_elements(
        &mut self,
        function: FunctionId,
        elements: &[Element],
        pending: &mut Pending,
    ) -> Result<(), Exhausted> {
        for element in elements {
            match element {
                Element::Loop(cycle) => self.run_loop(function, cycle, pending)?,
                Element::Block(block) => {
                    let live = &self.env.context.outline(function).liveness.at_start[*block];
                    let states = self.gather(
                        pending.take(*block),
                        self.env.context.first_site(function, *block),
                        Some(live),
                    )?;
                    self.run_block(function, *block, states, pending)?;
                }
            }
        }
        Ok(())
    }

    pub fn run_block(
        &mut self,
        function: FunctionId,
        block: BlockId,
        states: Vec<State>,
        pending: &mut Pending,
    ) -> Result<(), Exhausted> {
        let instructions = &self.env.context.program.body(function).blocks[block].instructions;
        self.run_instructions(function, instructions, states, pending)
    }

    fn run_instructions(
        &mut self,
        function: FunctionId,
        instructions: &[InstructionId],
        mut states: Vec<State>,
        pending: &mut Pending,
    ) -> Result<(), Exhausted> {
        let mut outcomes = Outcomes::default();
        for &instruction in instructions {
            if states.is_empty() {
                break;
            }
            let (site, before) = (Site { function, instruction }, states.len());
            let called_back = self.run_instruction(site, &mut states, &mut outcomes, pending)?;
            if !called_back.is_empty() {
                states
                    .extend(self.repeating(|run| run.call_back_again(site, called_back, pending))?);
                self.end_repetition(states.iter_mut());
            }
            if states.len() > before.max(self.env.current().states_kept() + 1) {
                states = self.gather(states, site, self.env.context.live_after(site).as_deref())?;
            }
        }
        Ok(())
    }

    /// Replaces the states by those that go on to the next instruction. Returns those in which a
    /// library function has called back once, and may do so again.
    fn run_instruction(
        &mut self,
        site: Site,
        states: &mut Vec<State>,
        outcomes: &mut Outcomes,
        pending: &mut Pending,
    ) -> Result<Vec<State>, Exhausted> {
        self.env.within_budget()?;
        for mut state in states.drain(..) {
            self.env.admit_rivals_before(&mut state, site);
            if self.recorder.watch.as_ref().is_some_and(|watch| watch.contains(&site)) {
                let sight = Sight::Before { site, stack: self.env.stack, state: state.clone() };
                self.recorder.results.records.sights.push(sight);
            }
            step(&mut self.env, &mut self.recorder, site, state, outcomes)?;
        }
        self.loops.learn(site, outcomes);
        let mut calls: BTreeMap<(FunctionId, bool), Vec<Returned>> = BTreeMap::new();
        for (mut state, flow) in outcomes.states.drain(..) {
            match flow {
                Flow::Next => {
                    self.env.admit_rivals_after(&mut state, site);
                    states.push(state);
                }
                Flow::Goto(next) => pending.blocks.entry(next).or_default().push(state),
                Flow::Call { function, arguments, callback } => {
                    calls.entry((function, callback)).or_default().push((state, arguments))
                }
                Flow::Return(values) => {
                    let values =
                        frames::leave(&mut self.env, &mut self.recorder, &mut state, site, values);
                    pending.returns.push((state, values));
                }
                Flow::Jump => pending.jumps.push(state),
                Flow::Stop if self.env.context.calls_exit(site) => C::exit(self, site, state)?,
                Flow::Stop => self.recorder.stop(&self.env, &mut state, site),
            }
        }
        let mut called_back = Vec::new();
        for ((callee, callback), calls) in calls {
            let after = C::call(self, site, callee, callback, calls, &mut pending.jumps)?;
            if callback { &mut called_back } else { &mut *states }.extend(after);
        }
        Ok(called_back)
    }

    /// The states after any number of further calls back, as `qsort` makes them: the instruction is
    /// run again and again, until they come to rest.
    fn call_back_again(
        &mut self,
        site: Site,
        mut states: Vec<State>,
        pending: &mut Pending,
    ) -> Result<Vec<State>, Exhausted> {
        let mut invariant = Invariant::<()>::new(self, site, self.env.setting.names.get());
        loop {
            for mut state in states {
                self.canonicalize(&mut state, site, None, Phase::Head);
                invariant.absorb(self, state)?;
            }
            let Some(state) = invariant.next_to_run() else { break };
            states =
                self.run_instruction(site, &mut vec![state], &mut Outcomes::default(), pending)?;
        }
        let mut states: Vec<State> = invariant.members.into_iter().map(|m| m.state).collect();
        states.iter_mut().for_each(|state| self.env.kill_dead_variables(state, site));
        Ok(states)
    }
}
