//! The constraints of each instruction.
//!
//! Integers of every width carry the targets of the pointers that they were made from, since C
//! may copy a pointer byte by byte. Arithmetic on them may move a pointer anywhere in its block.

use super::{Action, Builder, Instance};
use crate::ir::{Operand, Operation, Register, Site, Type};
use crate::pointer::addresses::Addresses;
use crate::pointer::offsets::{Footprint, Shift};
use crate::pointer::solver::{Constraint, Node};

impl Builder<'_> {
    pub(super) fn visit(&mut self, instance: Instance) {
        let body = self.program.body(instance.function);
        let addresses = Addresses::new(body);
        for &instruction in body.blocks.values().flat_map(|block| &block.instructions) {
            let site = Site { function: instance.function, instruction };
            match &body.instructions[instruction].operation {
                Operation::Offset { result, base, steps } => {
                    let path = addresses.path(*base, steps);
                    self.shift(instance, path.base, *result, path.shift(self.program));
                    // Indexing from null or from a number turns the index into the pointer.
                    if self.node(instance, path.base).is_none() {
                        let inputs = body.instructions[instruction].operation.operands();
                        self.compute(instance, &inputs, *result);
                    }
                }
                Operation::Call(call) => self.call(instance, site, call),
                Operation::Allocate { result, .. } => {
                    let (region, address) = self.allocate(site);
                    self.out.behaviors[instance.function].locals.push(region);
                    self.out.solver.copy(address, instance.register(*result));
                }
                operation => {
                    self.visit_values(instance, operation);
                    self.visit_memory(instance, operation);
                }
            }
        }
    }

    fn visit_values(&mut self, instance: Instance, operation: &Operation) {
        match *operation {
            Operation::Copy { result, value } | Operation::Resize { result, value, .. } => {
                self.assign(instance, value, result);
            }
            Operation::Select { result, then, otherwise, .. } => {
                self.assign(instance, then, result);
                self.assign(instance, otherwise, result);
            }
            Operation::Binary { result, left, right, .. } => {
                self.compute(instance, &[left, right], result);
            }
            Operation::Unknown { ref results, ref inputs, .. } => {
                for &result in results {
                    self.compute(instance, inputs, result);
                }
            }
            Operation::Return(ref values) => {
                let count = self.program.functions[instance.function].results.len();
                for (position, &value) in values.iter().enumerate().take(count) {
                    let Some(value) = self.value(instance, value) else { continue };
                    self.out.solver.copy(value, instance.result(position));
                    self.act(Some(instance.function), Action::Return(value));
                }
            }
            _ => {}
        }
    }

    fn visit_memory(&mut self, instance: Instance, operation: &Operation) {
        let function = Some(instance.function);
        let (address, width, value) = match *operation {
            Operation::Load { result, address, .. } => {
                let ty = self.type_of(instance, Operand::Register(result));
                let bytes = Footprint::leading(Some(self.program.size_of(ty)));
                if let Some(place) = self.place(instance, address) {
                    self.load(place, bytes, instance.register(result));
                }
                return;
            }
            Operation::Store { address, value, .. } => {
                let width = self.program.size_of(self.type_of(instance, value));
                (address, width, self.value(instance, value))
            }
            Operation::StartVarargs { list, bytes } => {
                (list, bytes, Some(self.varargs(instance.function)))
            }
            _ => return,
        };
        let Some(place) = self.place(instance, address) else { return };
        let bytes = Footprint::leading(Some(width));
        self.act(function, Action::Write(place, bytes));
        if let Some(value) = value {
            self.store(function, place, bytes, value);
        }
    }

    fn assign(&mut self, instance: Instance, value: Operand, result: Register) {
        if let Some(value) = self.value(instance, value) {
            self.out.solver.copy(value, instance.register(result));
        }
        if self.type_of(instance, value) != Type::Pointer {
            self.forge(instance, result);
        }
    }

    fn compute(&mut self, instance: Instance, inputs: &[Operand], result: Register) {
        for &input in inputs {
            self.shift(instance, input, result, Shift::ANYWHERE);
        }
        self.forge(instance, result);
    }

    /// A pointer that is made from a number may also hold an address that outside code chose.
    fn forge(&mut self, instance: Instance, result: Register) {
        if self.type_of(instance, Operand::Register(result)) == Type::Pointer {
            self.out.solver.copy(Node::FROM_OUTSIDE, instance.register(result));
        }
    }

    fn shift(&mut self, instance: Instance, base: Operand, result: Register, shift: Shift) {
        if let Some(base) = self.node(instance, base) {
            self.out.solver.constrain(base, Constraint::Shift(instance.register(result), shift));
        }
    }

    /// The node of an operand that is passed on.
    pub(super) fn value(&mut self, instance: Instance, operand: Operand) -> Option<Node> {
        match operand {
            Operand::Unknown(Type::Pointer) => Some(Node::FROM_OUTSIDE),
            _ => self.node(instance, operand),
        }
    }

    /// The node of an operand that is used as an address, which a fixed number may be.
    pub(super) fn place(&mut self, instance: Instance, operand: Operand) -> Option<Node> {
        match operand {
            Operand::Int { .. } => Some(Node::FROM_OUTSIDE),
            _ => self.value(instance, operand),
        }
    }

    pub(super) fn type_of(&self, instance: Instance, operand: Operand) -> Type {
        self.program.type_of(self.program.body(instance.function), operand)
    }
}
