//! Volatile memory: the registers of devices, and variables that interrupts share.
//!
//! Firmware reaches a device through an address that it gives as a number. No block lies there, so
//! nothing could be proved of it. A volatile access at such an address is taken to reach a device,
//! under [`Assumption::Devices`]: it is valid, it gives any value, and it changes no object of the
//! program. It must still not go through null, nor leave an array member of the device's struct.
//! An access that is not volatile stays unproven.
//!
//! A volatile variable may have any value at each read, so no test of it proves anything. But it
//! need not change, and a path that looks for a fault takes it not to.

use super::{Access, Attempt, Step};
use crate::checks::{Direction, Subject};
use crate::findings::{Assumption, Rule};
use crate::ir::{Operand, Operation, Register};
use crate::memory::{Fill, Pointer, Source, Target, Value};
use crate::numeric::{Constraint, Linear};

/// An address is fixed if it is known to within so many bytes, as `BASE + 4 * channel` is.
const WIDEST_DEVICE: i128 = 1 << 24;

impl Step<'_, '_> {
    pub(super) fn is_fixed_address(&self, value: &Value) -> bool {
        let Value::Int(int) = value else { return false };
        let (low, high) = self.state.memory.range(&int.value);
        // The number is exact only up to a multiple of the type's period.
        let period = 1 << int.bits;
        high.saturating_sub(low) <= WIDEST_DEVICE
            && (low - 1).div_euclid(period) == high.div_euclid(period)
    }

    /// Checks the access of this instruction, if it is to a device.
    pub(super) fn access_device(
        &mut self,
        operand: Operand,
        position: usize,
        length: &Linear,
        direction: Direction,
    ) -> Attempt<Option<Access>> {
        let (Operation::Load { volatile: true, .. } | Operation::Store { volatile: true, .. }) =
            self.body.instructions[self.site.instruction].operation
        else {
            return Ok(None);
        };
        let pointer = self.loose_pointer(operand);
        let is_untracked = matches!(pointer.target(), Some(Target::Unknown(_)));
        if !pointer.fixed || !is_untracked || !self.is_near_device(&pointer) {
            return Ok(None);
        }
        self.recorder.results.assumptions.insert(Assumption::Devices);
        let subject =
            Subject { pointer: Some(operand), direction: Some(direction), ..Subject::default() };
        let untracked = (direction == Direction::Read).then_some(Source::Outside);
        let access =
            Access { block: None, pointer, untracked, subject, operand: (operand, position) };
        let present = Constraint::at_most(1, &access.pointer.present);
        if self.require(Rule::NullDereference, present, &access.subject)? {
            self.pass(Rule::UninitializedPointer, false);
            self.pass(Rule::UseAfterFree, false);
            if self.require_in_member(&access, length)? {
                self.pass(Rule::BufferOverrun, false);
            }
        }
        Ok(Some(access))
    }

    /// Reads a number from a variable that code or hardware outside this run may write.
    pub(super) fn read_volatile(&mut self, access: &Access, result: Register) -> Attempt<Value> {
        let (ty, signed) = (self.body.registers[result].ty, self.outline.signed[result]);
        let is_kept =
            self.env.is_tracing() && access.block.is_some_and(|id| self.image(id).is_none());
        if is_kept
            && let Value::Int(last) = self.read(access, ty, signed, Operand::Register(result))?
            && Source::worst(&last.value) == Source::Outside
        {
            return Ok(last.into());
        }
        let value = self.named(Value::Fill(Fill::Any(Source::Outside)), ty, signed);
        if is_kept {
            self.store(access, self.env.context.program.size_of(ty), value.clone())?;
        }
        Ok(value)
    }

    /// Whether a condition may be about a volatile value, whose guard only a path can see.
    pub(super) fn may_be_volatile(&self, condition: &Constraint) -> bool {
        let mut operations = self.body.instructions.values().map(|each| &each.operation);
        Source::worst(condition.expression()) == Source::Outside
            && operations
                .any(|operation| matches!(operation, Operation::Load { volatile: true, .. }))
    }

    /// An index that nothing bounds could lead from a device to anywhere.
    fn is_near_device(&self, pointer: &Pointer) -> bool {
        let array = pointer.window.as_ref().filter(|window| window.end.is_some());
        let (low, high) =
            self.state.memory.range(array.map_or(&pointer.offset, |array| &array.start));
        -WIDEST_DEVICE <= low && high <= WIDEST_DEVICE
    }
}
