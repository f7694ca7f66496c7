//! Running a callee in its caller's states.
//!
//! The callee sees all that the caller knows, so every calling context is kept apart and nothing needs
//! translating on the way back.

use super::{Arguments, CallTables};
use crate::fixpoint::{Fixpoint, Returned};
use crate::ir::{FunctionId, Operation, Register, Site, Type};
use crate::semantics::frames;
use crate::state::{Exhausted, State};

impl Fixpoint<'_, CallTables<'_>> {
    /// Drops the caller's registers that it will not read again. `runs` is the callee, if that is
    /// about to run with the instruction's own arguments.
    pub(super) fn drop_idle_registers(
        &mut self,
        site: Site,
        runs: Option<FunctionId>,
        calls: &mut [Returned],
    ) {
        let needed = self.needed_at(site);
        let moved = runs.map(|callee| self.moved_arguments(site, callee)).unwrap_or_default();
        for (state, _) in calls {
            self.collect(state, site, Some(&needed));
            let depth = state.memory.depth();
            moved.iter().for_each(|&gone| _ = state.memory.set_root((depth, gone), None));
            if runs.is_some() {
                self.env.kill_dead_variables(state, site);
            }
        }
    }

    pub(super) fn run_in_place(
        &mut self,
        site: Site,
        callee: FunctionId,
        calls: Vec<(State, Arguments)>,
        jumps: &mut Vec<State>,
    ) -> Result<Vec<Returned>, Exhausted> {
        let (context, outer, start) = (self.env.context, self.env.stack, self.env.spent());
        if !self.calls.recursions.is_running(context.cycle(callee)) {
            self.env.stack = self.env.names.push(outer, site);
        }
        let (mut entered, mut returned) = (Vec::new(), Vec::new());
        for (mut state, arguments) in calls {
            if context.are_in_one_cycle(callee, callee) {
                self.allow_for_jump(site, callee, &state, &arguments, jumps);
                returned.extend(self.call_recursive(site, callee, state, arguments)?);
            } else if let Some(found) = self.call_tabulated(site, callee, &state, &arguments)? {
                returned.extend(found);
            } else {
                frames::enter(&mut self.env, &mut self.recorder, &mut state, callee, arguments);
                entered.push(state);
            }
        }
        if !entered.is_empty() {
            let left = self.run_function(callee, entered)?;
            returned.extend(left.returns);
            jumps.extend(left.jumps);
            self.calls.tables.charge(self.env.stack, self.env.spent() - start);
        }
        self.env.stack = outer;
        Ok(returned)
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
