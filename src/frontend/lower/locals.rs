//! Parameters and locals, and the promotion of locals to registers.
//!
//! LLVM's `mem2reg` would replace an uninitialised value by whatever is convenient, and drop the
//! assignment that loses a block. Here a local whose address is never taken simply becomes a
//! mutable register, so both stay visible.

use super::builder::{Builder, integer, registers};
use super::symbols::{returns_twice, strip_casts};
use crate::frontend::llvm::{Kind, Node, Opcode, Position, Ty, Value};
use crate::ir::{Operand, Operation, Register, Slot, SlotInfo, Type};

#[derive(Clone, Copy)]
pub(super) enum Local {
    Promoted(Register),
    InMemory(Slot),
}

impl<'m> Builder<'_, 'm> {
    /// Sets up the locals and the parameters.
    pub fn enter(&mut self, function: Value<'m>) {
        for binding in function.instructions().flat_map(Value::bindings) {
            let (table, value) = match binding.is_address {
                true => (&mut self.declared, strip_casts(binding.value)),
                false => (&mut self.named, binding.value),
            };
            table.entry(value).or_insert(binding.variable);
        }
        for (&address, variable) in &self.declared {
            self.pointees.insert(address, self.module.shapes.of_debug(variable.variable_type()));
        }
        self.declare_locals(function);
        for (index, parameter) in function.parameters().enumerate() {
            self.receive(parameter, function.by_value_type(index));
        }
    }

    pub fn is_never_optimised(&self) -> bool {
        self.function.attribute(Position::Function, "optnone").is_some()
    }

    fn declare_locals(&mut self, function: Value<'m>) {
        // After a second return, a local holds what was last stored, which no edge shows.
        let may_promote = !function.instructions().any(may_return_twice);
        self.optimised = !self.is_never_optimised();
        for local in function.blocks().take(1).flat_map(|entry| entry.instructions()) {
            let Some(size) = self.fixed_size(local) else { continue };
            let ty = local.allocated_type();
            let promotable = local.operand(0).unsigned() == Some(1)
                && matches!(ty.kind(), Kind::Int(_) | Kind::Pointer | Kind::Other)
                && is_only_accessed_as(local, ty);
            // No optimiser leaves such a local in memory.
            self.optimised &= !promotable;
            let home = if promotable && may_promote {
                let register = self.draft.temporary(self.module.scalar_types(ty)[0]);
                self.draft.registers[register].variable = true;
                if let Some(&variable) = self.declared.get(&local) {
                    self.name_register(register, variable);
                }
                Local::Promoted(register)
            } else {
                Local::InMemory(self.slot(size, self.declared.get(&local).copied()))
            };
            self.locals.insert(local, home);
        }
    }

    /// The size of an `alloca`, if it is one and the size is a constant.
    fn fixed_size(&self, value: Value<'m>) -> Option<u64> {
        let ty = (value.opcode()? == Opcode::LLVMAlloca).then(|| value.allocated_type())?;
        let count = value.operand(0).unsigned().filter(|_| ty.has_fixed_size())?;
        count.checked_mul(self.module.layout.size(ty))
    }

    pub fn slot(&mut self, size: u64, variable: Option<Node<'m>>) -> Slot {
        let location = variable.and_then(|v| self.module.sources.location(v.variable_location()));
        let name = variable.and_then(Node::variable_name);
        let unsigned = self.module.shapes.is_unsigned_variable(variable);
        self.draft.slots.push(SlotInfo {
            size,
            name,
            unsigned,
            location: location.or(self.location),
        })
    }

    pub fn name_register(&mut self, register: Register, variable: Node<'m>) {
        let info = &mut self.draft.registers[register];
        if info.name.is_none() {
            // Clang keeps the length of a variable-length array in a variable of its own.
            info.name = variable.variable_name().filter(|name| !name.starts_with("__vla_expr"));
            info.unsigned = self.module.shapes.is_unsigned_variable(Some(variable));
        }
    }

    fn receive(&mut self, parameter: Value<'m>, by_value: Option<Ty<'m>>) {
        let received = self.temporaries(self.module.scalar_types(parameter.ty()));
        self.draft.parameters.extend(&received);
        let variable = self.declared.get(&parameter).copied();
        let home = parameter.users().find(|user| user.opcode() == Some(Opcode::LLVMStore));
        let stored_in = home.and_then(|store| self.declared.get(&store.operand(1)).copied());
        if let (Some(variable), [register]) = (stored_in.filter(|_| !self.optimised), &received[..])
        {
            self.name_register(*register, variable);
        }
        let operands = match by_value {
            Some(ty) => vec![self.private_copy(Operand::Register(received[0]), ty, variable)],
            None => registers(received),
        };
        self.define(parameter, operands);
    }

    /// The address of a new local that holds a copy of a struct.
    pub fn private_copy(
        &mut self,
        from: Operand,
        ty: Ty<'m>,
        variable: Option<Node<'m>>,
    ) -> Operand {
        let size = self.module.layout.size(ty);
        let copy = Operand::Slot(self.slot(size, variable));
        let arguments = [copy, from, integer(self.module.word(), size as i64)];
        self.call_helper("memcpy", &arguments, Vec::new());
        copy
    }

    pub fn allocate(&mut self, local: Value<'m>) -> Vec<Operand> {
        let address = match self.locals.get(&local) {
            Some(&Local::InMemory(slot)) => Operand::Slot(slot),
            // Only casts that vanish in turn use this.
            Some(Local::Promoted(_)) => Operand::Undefined(Type::Pointer),
            None => {
                let ty = local.allocated_type();
                let count = self.operand(local.operand(0));
                let (count, stride) = match self.type_of(count) {
                    Type::Int(_) if ty.has_fixed_size() => (count, self.module.layout.size(ty)),
                    _ => (Operand::Unknown(self.module.word()), 1),
                };
                let name = self.declared.get(&local).and_then(|variable| variable.variable_name());
                self.assign(Type::Pointer, |result| Operation::Allocate {
                    result,
                    count,
                    stride,
                    name,
                })
            }
        };
        vec![address]
    }

    pub fn mark_lifetime(&mut self, address: Value<'m>, begins: bool) {
        match (self.local(address), begins) {
            (Some(Local::InMemory(slot)), true) => self.emit(Operation::BeginLife(slot)),
            (Some(Local::InMemory(slot)), false) => self.emit(Operation::EndLife(slot)),
            // A pointer that goes out of scope no longer holds its block.
            (Some(Local::Promoted(result)), _)
                if begins || self.draft.registers[result].ty == Type::Pointer =>
            {
                let value = Operand::Undefined(self.draft.registers[result].ty);
                self.emit(Operation::Copy { result, value });
            }
            _ => {}
        }
    }
}

fn may_return_twice(call: Value) -> bool {
    if !call.is_call() {
        return false;
    }
    let callee = strip_casts(call.callee());
    returns_twice(call)
        || callee.is_function() && (returns_twice(callee) || callee.name() == "llvm.eh.sjlj.setjmp")
}

/// Whether every use of the address is a plain load or store of this type, or a lifetime marker.
fn is_only_accessed_as(address: Value, ty: Ty) -> bool {
    address.users().all(|user| match user.opcode() {
        Some(Opcode::LLVMLoad) => user.ty() == ty && !user.is_volatile(),
        Some(Opcode::LLVMStore) => {
            user.operand(0) != address && user.operand(0).ty() == ty && !user.is_volatile()
        }
        Some(Opcode::LLVMBitCast) => user.ty() == address.ty() && is_only_accessed_as(user, ty),
        _ => user.intrinsic().is_some_and(|name| name.starts_with("lifetime.")),
    })
}
