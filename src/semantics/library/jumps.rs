//! `setjmp` and `longjmp`.
//!
//! `setjmp` returns 0 here. Its second return starts from the states that have jumped, which the
//! fixpoint carries up to its function.

use super::Library;
use crate::checks::Direction;
use crate::findings::Cause;
use crate::ir::Operand;
use crate::memory::{Source, Value};
use crate::semantics::{Attempt, Flow, frames};

impl Library<'_, '_, '_> {
    pub(super) fn long_jump(&mut self) -> Flow {
        let step = &mut *self.step;
        match frames::jump(step.env, step.recorder, step.state, step.site, Cause::UnknownPointer) {
            true => Flow::Jump,
            false => Flow::Stop,
        }
    }

    pub(super) fn set_jump(&mut self) -> Attempt<Value> {
        let access = self.step.access(self.operand(0), 0, &1.into(), Direction::Write)?;
        self.step.store(&access, 1, Value::LOST)?;
        // The registers that optimised code keeps across the call hold anything after a jump.
        let across = self.step.outline.liveness.across.get(&self.step.site.instruction);
        for &register in across.into_iter().flatten() {
            self.step.lose(Operand::Register(register), Source::Approximate);
        }
        Ok(self.number(0))
    }
}
