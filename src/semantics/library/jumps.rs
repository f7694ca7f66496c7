//! `setjmp` and `longjmp`.
//!
//! A path ends at `longjmp`. In its place, `setjmp` returns a second time at once, in a state that
//! covers whatever its function and that function's callees may have done by then.

use std::collections::BTreeSet;

use super::Library;
use crate::checks::Direction;
use crate::findings::Cause;
use crate::ir::{BlockId, Operand, Operation, Slot};
use crate::memory::{Source, Value};
use crate::numeric::Constraint;
use crate::semantics::{Attempt, Flow};
use crate::state::Writer;

impl Library<'_, '_, '_> {
    pub(super) fn long_jump(&mut self) -> Flow {
        // The second return of `setjmp` does not see the blocks that are live here.
        if !self.step.env.is_tracing() {
            self.step.recorder.hand_over_blocks(
                self.step.env,
                self.step.state,
                self.step.site,
                Some(Cause::UnknownPointer),
            );
        }
        Flow::Stop
    }

    /// The locals that the code after this call uses other than by reading them whole.
    fn changing_locals(&self) -> BTreeSet<Slot> {
        let (body, instruction) = (self.step.body, self.step.site.instruction);
        let Some((home, block)) =
            body.blocks.iter().find(|entry| entry.1.instructions.contains(&instruction))
        else {
            return body.slots.keys().collect();
        };
        let (mut later, mut pending): (BTreeSet<BlockId>, Vec<BlockId>) =
            (BTreeSet::new(), body.successors(home));
        while let Some(next) = pending.pop() {
            if later.insert(next) {
                pending.extend(body.successors(next));
            }
        }
        let after: BTreeSet<_> = block
            .instructions
            .iter()
            .skip_while(|id| **id != instruction)
            .chain(later.iter().flat_map(|b| &body.blocks[*b].instructions))
            .collect();
        let uses =
            body.instructions.iter().flat_map(|(id, instruction)| match &instruction.operation {
                Operation::Load { .. } | Operation::BeginLife(_) | Operation::EndLife(_) => {
                    Vec::new()
                }
                Operation::Store { value, .. } if !after.contains(&id) => vec![*value],
                operation => operation.operands().into_vec(),
            });
        uses.filter_map(|operand| if let Operand::Slot(slot) = operand { Some(slot) } else { None })
            .collect()
    }

    pub(super) fn set_jump(&mut self) -> Attempt<Value> {
        let access = self.step.access(self.operand(0), 0, &1.into(), Direction::Write)?;
        let again = !self.step.env.is_tracing() && self.step.choose(2)? == 1;
        self.step.store(&access, 1, Value::LOST)?;
        if !again {
            return Ok(self.number(0));
        }
        let (site, changing) = (self.step.site, self.changing_locals());
        let locals: Vec<_> = changing
            .into_iter()
            .flat_map(|slot| self.step.value(Operand::Slot(slot)).nodes())
            .collect();
        let held = self
            .step
            .state
            .memory
            .frames()
            .last()
            .into_iter()
            .flat_map(|frame| frame.iter())
            .flat_map(|entry| entry.1.nodes());
        let reached: Vec<_> = held.chain(self.step.state.locals()).collect();
        self.step.env.havoc(
            self.step.state,
            Writer::Function(site.function),
            (site, 0),
            &reached,
            None,
        );
        for id in locals {
            self.step.memory().clobber(id, Source::Approximate, &|_| true);
        }
        let value = self.step.memory().fresh(Source::Approximate, i32::MIN, i32::MAX);
        self.step.memory().know(Constraint::not_equal(&value, 0));
        Ok(self.number(value))
    }
}
