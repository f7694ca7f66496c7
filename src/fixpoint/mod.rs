//! Running a function on a set of states, in weak topological order.
//!
//! Each block runs once its predecessors outside any loop have run, on the states that they sent, so no
//! execution is left out. Loops come to rest in [`loops`], and what a call does is left to [`Calls`].

mod loops;
mod merge;

pub use merge::{Cover, Invariant};

use std::collections::BTreeMap;

use self::loops::Loops;
use crate::checks::{Recorder, Sight};
use crate::ir::{BlockId, FunctionId, Register, Site};
use crate::memory::Value;
use crate::program::Element;
use crate::semantics::step;
use crate::semantics::{Flow, Outcomes, frames};
use crate::state::{Env, Exhausted, State};

/// A state in which a function has returned, with its results.
pub type Returned = (State, Vec<Value>);

/// States on their way to a block, or out of the function.
#[derive(Default)]
pub struct Pending {
    pub blocks: BTreeMap<BlockId, Vec<State>>,
    pub returns: Vec<Returned>,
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
    }

    pub fn states_mut(&mut self) -> impl Iterator<Item = &mut State> {
        self.blocks.values_mut().flatten().chain(self.returns.iter_mut().map(|entry| &mut entry.0))
    }
}

/// What a call to a function with a body does.
pub trait Calls: Sized {
    /// The states after a call, from those before it, each with the arguments. Unless it is a
    /// `callback`, its results are the instruction's.
    fn call(
        run: &mut Fixpoint<'_, Self>,
        site: Site,
        callee: FunctionId,
        callback: bool,
        calls: Vec<(State, Vec<Value>)>,
    ) -> Result<Vec<State>, Exhausted>;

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

    /// Runs a function on states in which it has been entered.
    pub fn run_function(
        &mut self,
        function: FunctionId,
        states: Vec<State>,
    ) -> Result<Vec<Returned>, Exhausted> {
        let mut pending = Pending::default();
        pending.blocks.insert(self.env.context.program.body(function).entry(), states);
        self.run_elements(function, self.env.context.order(function), &mut pending)?;
        Ok(pending.returns)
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
        mut states: Vec<State>,
        pending: &mut Pending,
    ) -> Result<(), Exhausted> {
        let mut outcomes = Outcomes::default();
        for &instruction in &self.env.context.program.body(function).blocks[block].instructions {
            if states.is_empty() {
                break;
            }
            self.env.within_budget()?;
            let (site, before) = (Site { function, instruction }, states.len());
            for state in states.drain(..) {
                if self.recorder.watch.as_ref().is_some_and(|watch| watch.contains(&site)) {
                    let sight = Sight::Before { site, stack: self.env.stack, state: state.clone() };
                    self.recorder.results.records.sights.push(sight);
                }
                step(&mut self.env, &mut self.recorder, site, state, &mut outcomes)?;
            }
            self.loops.learn(site, &mut outcomes);
            let mut calls: BTreeMap<(FunctionId, bool), Vec<Returned>> = BTreeMap::new();
            for (mut state, flow) in outcomes.states.drain(..) {
                match flow {
                    Flow::Next => states.push(state),
                    Flow::Goto(next) => pending.blocks.entry(next).or_default().push(state),
                    Flow::Call { function, arguments, callback } => {
                        calls.entry((function, callback)).or_default().push((state, arguments))
                    }
                    Flow::Return(values) => {
                        let values = frames::leave(
                            &mut self.env,
                            &mut self.recorder,
                            &mut state,
                            site,
                            values,
                        );
                        pending.returns.push((state, values));
                    }
                    Flow::Stop => self.collect(&mut state, site, None),
                }
            }
            for ((callee, callback), calls) in calls {
                states.extend(C::call(self, site, callee, callback, calls)?);
            }
            if states.len() > before.max(self.env.policy.states_kept() + 1) {
                states = self.gather(states, site, self.env.context.live_after(site).as_deref())?;
            }
        }
        Ok(())
    }
}
