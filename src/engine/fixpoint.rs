//! Running a function on a set of states, in weak topological order.
//!
//! A call runs the callee's body in the caller's states, so every calling context is kept apart.

use std::collections::BTreeMap;

use super::ledger::Sight;
use super::prepare::Element;
use super::state::{Exhausted, Run, State};
use super::transfer::Flow;
use crate::ir::{BlockId, FunctionId, Operation, Register, Site, Type};
use crate::memory::Value;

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

impl Run<'_> {
    /// Runs a function on states in which it has been entered.
    pub fn run_function(
        &mut self,
        function: FunctionId,
        states: Vec<State>,
    ) -> Result<Vec<Returned>, Exhausted> {
        let mut pending = Pending::default();
        pending.blocks.insert(self.context.program.body(function).entry(), states);
        self.run_elements(function, &self.context.outline(function).order, &mut pending)?;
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
                    let live = &self.context.outline(function).liveness.at_start[*block];
                    let states = self.gather(
                        pending.take(*block),
                        self.first_site(function, *block),
                        Some(live),
                    )?;
                    self.run_block(function, *block, states, pending)?;
                }
            }
        }
        Ok(())
    }

    pub fn first_site(&self, function: FunctionId, block: BlockId) -> Site {
        Site {
            function,
            instruction: self.context.program.body(function).blocks[block].instructions[0],
        }
    }

    pub fn run_block(
        &mut self,
        function: FunctionId,
        block: BlockId,
        mut states: Vec<State>,
        pending: &mut Pending,
    ) -> Result<(), Exhausted> {
        let mut outcomes = Vec::new();
        for &instruction in &self.context.program.body(function).blocks[block].instructions {
            if states.is_empty() {
                break;
            }
            self.within_budget()?;
            let (site, before) = (Site { function, instruction }, states.len());
            for state in states.drain(..) {
                if self.watch.as_ref().is_some_and(|watch| watch.contains(&site)) {
                    let sight = Sight::Before { site, stack: self.stack, state: state.clone() };
                    self.ledger.records.sights.push(sight);
                }
                self.step(site, state, &mut outcomes)?;
            }
            let mut calls: BTreeMap<(FunctionId, bool), Vec<Returned>> = BTreeMap::new();
            for (mut state, flow) in outcomes.drain(..) {
                match flow {
                    Flow::Next => states.push(state),
                    Flow::Goto(next) => pending.blocks.entry(next).or_default().push(state),
                    Flow::Call { function, arguments, callback } => {
                        calls.entry((function, callback)).or_default().push((state, arguments))
                    }
                    Flow::Return(values) => {
                        let values = self.leave(&mut state, site, values);
                        pending.returns.push((state, values));
                    }
                    Flow::Stop => self.collect(&mut state, site, None),
                }
            }
            for ((callee, callback), calls) in calls {
                states.extend(self.run_call(site, callee, callback, calls)?);
            }
            if states.len() > before.max(self.policy.states_kept() + 1) {
                states = self.gather(states, site, self.live_after(site).as_deref())?;
            }
        }
        Ok(())
    }

    /// What is live after a call.
    fn live_after(&self, site: Site) -> Option<Vec<Register>> {
        let mut live =
            self.context.outline(site.function).liveness.across.get(&site.instruction)?.clone();
        live.extend(self.context.program.instruction(site).operation.results());
        live.sort_unstable();
        Some(live)
    }

    fn run_call(
        &mut self,
        site: Site,
        callee: FunctionId,
        callback: bool,
        calls: Vec<Returned>,
    ) -> Result<Vec<State>, Exhausted> {
        let stack = self.stack;
        if !self.recursions.is_running(self.context.cycle(callee)) {
            self.stack = self.names.push(stack, site);
        }
        let mut entered = Vec::new();
        let mut returned = Vec::new();
        let (needed, moved) = (self.needed_at(site), self.moved_arguments(site, callee));
        for (mut state, arguments) in calls {
            self.collect(&mut state, site, Some(&needed));
            if !callback {
                let depth = state.memory.depth();
                moved.iter().for_each(|&gone| _ = state.memory.set_root((depth, gone), None));
                self.bury(&mut state, site);
            }
            let arguments = self.typed(site, arguments, callback);
            if self.context.facts.is_recursive(callee) {
                returned.extend(self.call_recursive(site, callee, state, arguments)?);
            } else {
                self.enter(&mut state, callee, arguments);
                entered.push(state);
            }
        }
        returned.extend(self.run_function(callee, entered)?);
        self.stack = stack;
        let deliver = |(mut state, values): Returned| {
            if !callback {
                self.deliver(&mut state, site, values);
            }
            self.bury(&mut state, site);
            state
        };
        Ok(returned.into_iter().map(deliver).collect())
    }

    /// The caller's registers that a call keeps, since the others would keep the callee's states
    /// apart. The arguments are among them, as nothing else holds their blocks yet.
    fn needed_at(&self, site: Site) -> Vec<Register> {
        let operands = self.context.program.instruction(site).operation.operands();
        let mut live = self.live_after(site).unwrap_or_default();
        live.extend(operands.iter().filter_map(|operand| operand.register()));
        live.sort_unstable();
        live
    }

    /// The pointers that a call is the last to read, and whose blocks the callee's parameters hold
    /// from then on. One that stayed would cut a list in two wherever the callee moves its node.
    /// Where no return can follow, they stay to the end of the program.
    fn moved_arguments(&self, site: Site, callee: FunctionId) -> Vec<Register> {
        let (context, body) = (self.context, self.context.program.body(site.function));
        let Operation::Call(call) = &body.instructions[site.instruction].operation else {
            return Vec::new();
        };
        let returns = context.outline(site.function).returning.contains(site.instruction)
            && context.facts.effects(callee).may_return();
        let Some(live) = self.live_after(site).filter(|_| returns) else { return Vec::new() };
        let passed = call.arguments.iter().take(context.program.body(callee).parameters.len());
        let is_moved = |register: &Register| {
            body.registers[*register].ty == Type::Pointer && live.binary_search(register).is_err()
        };
        passed.filter_map(|argument| argument.register()).filter(is_moved).collect()
    }
}
