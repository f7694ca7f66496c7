//! Whether a fault is the library's, or else one that a contract could forbid its callers.
//!
//! A client that is made up knows no documentation, so it does pass an index out of range, or a
//! string where sixteen raw bytes are meant. The run itself shows what the library took each argument
//! for: which it tested, which an address or a size was computed from, and in which buffers it looked
//! for a terminator. A fault counts unless one of these would excuse it:
//!
//! - an index or a count that the library never tests is out of range;
//! - a pointer that this very call was given is null, or one that the client filled in;
//! - a buffer is too small whose length the library was not told, or did not look at;
//! - an item is removed from a structure that it is not in;
//! - the client's own memory is freed, or an assertion fails.

use super::arguments::{Form, Gift};
use super::client::Client;
use super::naming;
use crate::checks::{Direction, Span};
use crate::concrete::{FURTHER_ARGUMENTS, Fault, Input};
use crate::findings::Rule;
use crate::ir::{Operand, Operation, Type};
use crate::memory::constant_of;
use crate::program::AllocationSite;

impl Client<'_> {
    pub fn keeps_contract(&mut self, fault: &Fault) -> bool {
        // Outside code may call by name before `main` has set anything up.
        if !self.machine.context.library && fault.rule != Rule::BufferOverrun {
            return false;
        }
        if self.removes_stranger() {
            return false;
        }
        let blame = self.blame();
        match (fault.rule, fault.block.and_then(|block| self.gift(block))) {
            (Rule::Assertion, _) => false,
            // A value from a `va_list` has no operand that would tell where it comes from.
            (Rule::NullDereference, _)
                if matches!(fault.subject.pointer, Some(Operand::Unknown(_))) =>
            {
                self.nulls.iter().all(|&(_, turn)| turn < self.turn)
            }
            (Rule::NullDereference, _) => {
                let pointer = fault.subject.pointer.map(|pointer| self.machine.traced(pointer));
                // A null that the library tested and then stored is its own.
                let is_stored = |input| {
                    self.nulls.iter().any(|&(null, turn)| null == input && turn < self.turn)
                };
                pointer.and_then(|pointer| self.machine.blame_of(pointer)).is_none_or(is_stored)
            }
            (Rule::BufferOverrun, gift) => {
                fault.block.zip(fault.subject.span.as_ref()).is_some_and(|(block, span)| {
                    self.machine.blocks[block].allocation_site != FURTHER_ARGUMENTS
                        && gift.is_none_or(|gift| self.has_promised_room(gift, fault, span, blame))
                        && !self.is_out_of_range(block, blame)
                })
            }
            (Rule::UseAfterFree | Rule::DoubleFree, Some(gift)) => {
                gift.form == Form::Struct && !self.freed_before.contains(&gift.block)
            }
            (_, gift) => gift.is_none(),
        }
    }

    /// Whether the running call is to take a handle out of another that does not hold it.
    fn removes_stranger(&self) -> bool {
        let name = self.last_call.map(|call| {
            &self.machine.context.program.functions[self.interface.calls[call].function].name
        });
        matches!(self.dealings.handles[..], [whole, part, ..] if whole.owner != part.owner)
            && name.is_some_and(|name| naming::is_removal(name))
    }

    fn gift(&self, block: usize) -> Option<&Gift> {
        match self.machine.blocks[block].allocation_site {
            AllocationSite::Input(number) => self.gifts.get(number as usize),
            _ => None,
        }
    }

    /// The argument that the address or the length of the failing access was computed from.
    fn blame(&mut self) -> Option<Input> {
        let (program, site) = (self.machine.context.program, self.machine.site);
        match &program.instruction(site).operation {
            Operation::Store { address, .. } => self.machine.blame_for(&[*address]),
            // A `char` or a float that is only printed or stored says nothing of where.
            Operation::Call(call) => {
                let is_wide = |&operand: &_| {
                    !matches!(self.machine.type_of(operand), Type::Opaque(_) | Type::Int(..=32))
                };
                let operands: Vec<_> =
                    call.arguments.iter().copied().take(4).filter(is_wide).collect();
                self.machine.blame_for(&operands)
            }
            operation => self.machine.blame_for(&operation.operands()),
        }
    }

    /// Whether the library had no right to more than the client's block holds.
    fn has_promised_room(
        &self,
        gift: &Gift,
        fault: &Fault,
        span: &Span,
        blame: Option<Input>,
    ) -> bool {
        let (machine, offset) = (&self.machine, constant_of(&span.offset).unwrap_or(0));
        let is_scanned = machine.blocks[gift.block].is_scanned;
        let seeks_zero = gift.marks.iter().any(|&mark| machine.inputs.seeks_zero(mark));
        match gift.form {
            Form::Text => {
                let is_output = fault.subject.direction == Some(Direction::Write) && offset >= 0;
                let is_counted = blame.is_some() || machine.inputs.loop_bounds().next().is_some();
                (is_scanned || seeks_zero) && !is_output && !is_counted
            }
            Form::Measured(Some(length)) => {
                let comparisons = machine.inputs.scrutiny(length).comparisons;
                // The length may be that of something else, and the buffer a string.
                let is_string = is_scanned && offset == 0 || seeks_zero && comparisons < 2;
                (comparisons > 0 || blame == Some(length)) && !is_string
            }
            Form::Delimited => !is_scanned,
            Form::Struct => span.member,
            Form::Measured(None) | Form::Stream | Form::Loose => false,
        }
    }

    /// Whether an argument that the library never tests has moved just one of the access and the end
    /// of the block. The length of an input does not count, since any length is fair.
    fn is_out_of_range(&self, block: usize, blame: Option<Input>) -> bool {
        let inputs = &self.machine.inputs;
        let is_length =
            |input: Input| self.gifts.iter().any(|gift| gift.form == Form::Measured(Some(input)));
        let is_untested = |input: &Input| !inputs.scrutiny(*input).is_guarded && !is_length(*input);
        let size = self.machine.blocks[block].blame;
        let mut reach = blame.into_iter().chain(inputs.loop_bounds());
        let is_unseen = |size: Input| {
            is_untested(&size) && inputs.scrutiny(size).comparisons == 0 && blame != Some(size)
        };
        reach.any(|input| is_untested(&input) && Some(input) != size) || size.is_some_and(is_unseen)
    }
}
