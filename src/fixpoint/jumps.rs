//! The second return of `setjmp`.
//!
//! A state that calls `longjmp` leaves one function after another. In each that calls `setjmp`, it
//! also goes on from every such call, since the buffers are not told apart. What runs from there may
//! jump again, so those states grow to a fixpoint, as at the head of a loop.

use super::{Calls, Fixpoint, Invariant, Pending};
use crate::findings::Cause;
use crate::ir::{BlockId, FunctionId, Site, Type};
use crate::memory::{Int, Phase, Source, Value};
use crate::numeric::Constraint;
use crate::program::Role;
use crate::semantics::frames;
use crate::state::{Exhausted, State};

impl<C: Calls> Fixpoint<'_, C> {
    /// Runs a function on from its calls of `setjmp`, on all the states that jump.
    pub(super) fn land(
        &mut self,
        function: FunctionId,
        pending: &mut Pending,
    ) -> Result<(), Exhausted> {
        let context = self.env.context;
        let landings = &context.outline(function).landings;
        let site = landings[0].1;
        let mut invariant = Invariant::<()>::new(self, site, self.env.setting.names.get());
        loop {
            for mut state in std::mem::take(&mut pending.jumps) {
                self.canonicalize(&mut state, site, Some(&[]), Phase::Head);
                invariant.absorb(self, state)?;
            }
            let Some(state) = invariant.next_to_run() else { break };
            for &(block, site) in landings {
                self.return_again(block, site, state.clone(), pending)?;
            }
            self.run_elements(function, context.order(function), pending)?;
        }
        // A jump has a `setjmp` to go to, and no one is further out than the program's outermost.
        if self.env.entry.role != Role::Main || self.env.catchers > 1 {
            pending.jumps = invariant.members.into_iter().map(|member| member.state).collect();
        }
        Ok(())
    }

    fn return_again(
        &mut self,
        block: BlockId,
        site: Site,
        mut state: State,
        pending: &mut Pending,
    ) -> Result<(), Exhausted> {
        let (context, body) = (self.env.context, self.env.context.program.body(site.function));
        for register in context.live_after(site).unwrap_or_default() {
            state.memory.set_register(register, Value::LOST);
        }
        for &result in body.instructions[site.instruction].operation.results() {
            if let Type::Int(bits) = body.registers[result].ty {
                let code = state.memory.fresh_int(Source::Approximate, bits, true).value;
                state.memory.know(Constraint::not_equal(&code, 0));
                state.memory.set_register(result, Int::exact(code, bits, true).into());
            }
        }
        let instructions = &body.blocks[block].instructions;
        let next =
            instructions.iter().position(|id| *id == site.instruction).map_or(0, |at| at + 1);
        self.run_instructions(site.function, &instructions[next..], vec![state], pending)
    }

    /// Takes the states that jump out of a function's frame.
    pub(super) fn unwind(&mut self, function: FunctionId, jumps: &mut Vec<State>) {
        let site =
            self.env.context.first_site(function, self.env.context.program.body(function).entry());
        for state in jumps.iter_mut() {
            frames::leave(&mut self.env, &mut self.recorder, state, site, Vec::new());
        }
        jumps.retain(|state| {
            frames::jump(&self.env, &mut self.recorder, state, site, Cause::UnknownPointer)
        });
    }
}
