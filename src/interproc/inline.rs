//! Running a callee in its caller's states.
//!
//! The callee sees all that the caller knows, so every calling context is kept apart and nothing needs
//! translating on the way back.

use super::Run;
use crate::fixpoint::Returned;
use crate::ir::{FunctionId, Operation, Register, Site, Type};
use crate::semantics::frames;
use crate::state::{Exhausted, State};

impl Run<'_> {
    pub(super) fn run_call(
        &mut self,
        site: Site,
        callee: FunctionId,
        callback: bool,
        calls: Vec<Returned>,
    ) -> Result<Vec<State>, Exhausted> {
        let stack = self.env.stack;
        if !self.calls.recursions.is_running(self.env.context.cycle(callee)) {
            self.env.stack = self.env.names.push(stack, site);
        }
        let mut entered = Vec::new();
        let mut returned = Vec::new();
        let (needed, moved) = (self.needed_at(site), self.moved_arguments(site, callee));
        for (mut state, arguments) in calls {
            self.collect(&mut state, site, Some(&needed));
            if !callback {
                let depth = state.memory.depth();
                moved.iter().for_each(|&gone| _ = state.memory.set_root((depth, gone), None));
                self.env.kill_dead_variables(&mut state, site);
            }
            let arguments = frames::typed(&self.env, site, arguments, callback);
            if self.env.context.facts.is_recursive(callee) {
                returned.extend(self.call_recursive(site, callee, state, arguments)?);
            } else {
                frames::enter(&mut self.env, &mut self.recorder, &mut state, callee, arguments);
                entered.push(state);
            }
        }
        returned.extend(self.run_function(callee, entered)?);
        self.env.stack = stack;
        let deliver = |(mut state, values): Returned| {
            if !callback {
                frames::deliver(&self.env, &mut state, site, values);
            }
            self.env.kill_dead_variables(&mut state, site);
            state
        };
        Ok(returned.into_iter().map(deliver).collect())
    }

    /// The caller's registers that a call keeps, since the others would keep the callee's states
    /// apart. The arguments are among them, as nothing else holds their blocks yet.
    fn needed_at(&self, site: Site) -> Vec<Register> {
        let operands = self.env.context.program.instruction(site).operation.operands();
        let mut live = self.env.context.live_after(site).unwrap_or_default();
        live.extend(operands.iter().filter_map(|operand| operand.register()));
        live.sort_unstable();
        live
    }

    /// The pointers that a call is the last to read, and whose blocks the callee's parameters hold
    /// from then on. One that stayed would cut a list in two wherever the callee moves its node.
    /// Where no return can follow, they stay to the end of the program.
    fn moved_arguments(&self, site: Site, callee: FunctionId) -> Vec<Register> {
        let (context, body) = (self.env.context, self.env.context.program.body(site.function));
        let Operation::Call(call) = &body.instructions[site.instruction].operation else {
            return Vec::new();
        };
        let returns = context.outline(site.function).returning.contains(site.instruction)
            && context.facts.effects(callee).may_return();
        let Some(live) = self.env.context.live_after(site).filter(|_| returns) else {
            return Vec::new();
        };
        let passed = call.arguments.iter().take(context.program.body(callee).parameters.len());
        let is_moved = |register: &Register| {
            body.registers[*register].ty == Type::Pointer && live.binary_search(register).is_err()
        };
        passed.filter_map(|argument| argument.register()).filter(is_moved).collect()
    }
}
