//! Loads and stores: plain, atomic and masked. There is one thread, so atomic ones are plain too.

use super::builder::{Builder, integer};
use super::data::relative_entries;
use super::locals::Local;
use super::scalars::{Scalar, is_bit_packed};
use super::symbols::strip_casts;
use crate::frontend::llvm::{AtomicOperator, Kind, Ty, Value};
use crate::ir::{Attributes, Operand, Operation, Operator, Predicate, Step, Type};

impl<'m> Builder<'_, 'm> {
    pub fn load(&mut self, load: Value<'m>) -> Vec<Operand> {
        let (from, ty) = (load.operand(0), load.ty());
        let (scalars, shape) = if let Some(Local::Promoted(variable)) = self.local(from) {
            let value = self.copy(self.draft.registers[variable].ty, Operand::Register(variable));
            (vec![value], self.pointees.get(&strip_casts(from)).cloned())
        } else if ty.has_fixed_size() {
            let (address, shape) = self.accessed_address(from, ty);
            (self.read(address, ty, load.is_volatile()), shape)
        } else {
            return self.unmodelled(load, load.operands(), Attributes::default());
        };
        let target = shape.and_then(|pointer| self.module.shapes.target(&pointer));
        self.pointees.extend(target.map(|target| (load, target)));
        scalars
    }

    pub fn store(&mut self, store: Value<'m>) -> Vec<Operand> {
        let (stored, to) = (store.operand(0), store.operand(1));
        let values = self.operands(stored);
        if let Some(Local::Promoted(result)) = self.local(to) {
            self.emit(Operation::Copy { result, value: values[0] });
        } else if stored.ty().has_fixed_size() {
            let (address, _) = self.accessed_address(to, stored.ty());
            self.write(address, stored.ty(), values, store.is_volatile());
        } else {
            self.unmodelled(store, store.operands(), Attributes::default());
        }
        Vec::new()
    }

    /// The scalars in which a value of this type moves to and from memory.
    fn stored_scalars(&self, ty: Ty<'m>) -> Vec<Scalar> {
        if is_bit_packed(ty) {
            return vec![Scalar { offset: 0, ty: Type::Opaque(self.module.layout.store_size(ty)) }];
        }
        self.module.scalars(ty)
    }

    pub fn read_scalar(&mut self, address: Operand, ty: Type, volatile: bool) -> Operand {
        self.assign(ty, |result| Operation::Load { result, address, volatile })
    }

    fn read(&mut self, base: Operand, ty: Ty<'m>, volatile: bool) -> Vec<Operand> {
        let mut values = Vec::new();
        for scalar in self.stored_scalars(ty) {
            let address = self.displace(base, scalar.offset);
            values.push(self.read_scalar(address, scalar.ty, volatile));
        }
        if is_bit_packed(ty) { self.unknown(self.module.scalar_types(ty), values) } else { values }
    }

    fn write(&mut self, base: Operand, ty: Ty<'m>, mut values: Vec<Operand>, volatile: bool) {
        let scalars = self.stored_scalars(ty);
        if is_bit_packed(ty) {
            values = self.unknown(vec![scalars[0].ty], values);
        }
        for (scalar, value) in scalars.into_iter().zip(values) {
            let address = self.displace(base, scalar.offset);
            self.emit(Operation::Store { address, value, volatile });
        }
    }

    pub fn atomic_update(&mut self, update: Value<'m>) -> Vec<Operand> {
        use AtomicOperator::*;
        let (address, _) = self.accessed_address(update.operand(0), update.ty());
        let given = self.operands(update.operand(1));
        let old = self.read(address, update.ty(), false);
        let operator = match update.atomic_operator() {
            LLVMAtomicRMWBinOpAdd => Some(Operator::Add),
            LLVMAtomicRMWBinOpSub => Some(Operator::Subtract),
            LLVMAtomicRMWBinOpAnd => Some(Operator::And),
            LLVMAtomicRMWBinOpOr => Some(Operator::Or),
            LLVMAtomicRMWBinOpXor => Some(Operator::Xor),
            _ => None,
        };
        let new = match (operator, update.ty().kind()) {
            _ if update.atomic_operator() == LLVMAtomicRMWBinOpXchg => given,
            (Some(operator), Kind::Int(..=64)) => vec![self.binary(old[0], operator, given[0])],
            _ => self.unknown(self.module.scalar_types(update.ty()), [&old[..], &given].concat()),
        };
        self.write(address, update.ty(), new, false);
        old
    }

    pub fn compare_and_exchange(&mut self, exchange: Value<'m>) -> Vec<Operand> {
        let ty = exchange.operand(1).ty();
        let (address, _) = self.accessed_address(exchange.operand(0), ty);
        let [expected, new] = [1, 2].map(|index| self.operand(exchange.operand(index)));
        let old = self.read(address, ty, false)[0];
        let mut succeeds = match self.type_of(old) {
            Type::Opaque(_) => self.unknown(vec![Type::Int(1)], Vec::new())[0],
            _ => self.compare(old, Predicate::Equal, expected),
        };
        if exchange.is_weak_exchange() {
            let lucky = self.unknown(vec![Type::Int(1)], Vec::new())[0];
            succeeds = self.binary(succeeds, Operator::And, lucky);
        }
        self.only_if(succeeds, |builder| builder.write(address, ty, vec![new], false));
        vec![old, succeeds]
    }

    fn only_if(&mut self, condition: Operand, emit: impl FnOnce(&mut Self)) {
        let (then, otherwise) = (self.draft.new_block(), self.draft.new_block());
        self.emit(Operation::Branch { condition, then, otherwise });
        self.block = then;
        emit(self);
        self.emit(Operation::Jump(otherwise));
        self.block = otherwise;
    }

    /// The address and the condition of each lane of a masked access, at one address or at many.
    fn masked_lanes(
        &mut self,
        at: Value<'m>,
        mask: Value<'m>,
        ty: Ty<'m>,
    ) -> Option<Vec<(Operand, Operand)>> {
        if !self.module.is_split(ty) || is_bit_packed(ty) {
            return None;
        }
        let mut addresses = self.operands(at);
        if matches!(at.ty().kind(), Kind::Pointer) {
            let (base, lanes) = (addresses[0], self.module.scalars(ty));
            addresses = lanes.iter().map(|lane| self.displace(base, lane.offset)).collect();
        }
        Some(addresses.into_iter().zip(self.operands(mask)).collect())
    }

    pub fn masked_load(&mut self, arguments: &[Value<'m>]) -> Option<Vec<Operand>> {
        let &[from, mask, fallback] = arguments else { return None };
        let lanes = self.masked_lanes(from, mask, fallback.ty())?;
        let mut values = Vec::new();
        for ((address, enabled), fallback) in lanes.into_iter().zip(self.operands(fallback)) {
            let ty = self.type_of(fallback);
            let lane = self.draft.temporary(ty);
            self.emit(Operation::Copy { result: lane, value: fallback });
            self.only_if(enabled, |builder| {
                let value = builder.read_scalar(address, ty, false);
                builder.emit(Operation::Copy { result: lane, value });
            });
            values.push(Operand::Register(lane));
        }
        Some(values)
    }

    pub fn masked_store(&mut self, arguments: &[Value<'m>]) -> Option<Vec<Operand>> {
        let &[stored, to, mask] = arguments else { return None };
        let lanes = self.masked_lanes(to, mask, stored.ty())?;
        for ((address, enabled), value) in lanes.into_iter().zip(self.operands(stored)) {
            self.only_if(enabled, |builder| {
                builder.emit(Operation::Store { address, value, volatile: false })
            });
        }
        Some(Vec::new())
    }

    /// An entry of a table of pointers that the optimiser has turned into distances from the table.
    pub fn load_relative(&mut self, table: Value<'m>, offset: Value<'m>) -> Vec<Operand> {
        let (base, index) = (self.operand(table), self.operand(offset));
        let is_restored = relative_entries(strip_casts(table)).is_some();
        let stride = if is_restored { self.module.program.pointer_bytes / 4 } else { 1 };
        let steps = vec![Step::Index { index, stride }];
        let address =
            self.assign(Type::Pointer, |result| Operation::Offset { result, base, steps });
        if is_restored {
            return vec![self.read_scalar(address, Type::Pointer, false)];
        }
        let distance = self.read_scalar(address, Type::Int(32), false);
        self.unknown(vec![Type::Pointer], vec![base, distance])
    }

    /// Stands for accesses through an address that are not modelled, so that they are not proved.
    pub fn touch_anywhere(&mut self, address: Value<'m>) {
        for base in self.operands(address) {
            let base = self.convert(base, Type::Pointer);
            let index = self.unknown(vec![self.module.word()], Vec::new())[0];
            let steps = vec![Step::Index { index, stride: 1 }];
            let at = self.assign(Type::Pointer, |result| Operation::Offset { result, base, steps });
            self.read_scalar(at, Type::Int(8), false);
        }
    }

    /// The size of a `va_list`.
    pub fn list_bytes(&self) -> u64 {
        let triple = &self.module.triple;
        let word = self.module.program.pointer_bytes;
        let is = |architecture| triple.starts_with(architecture);
        match () {
            _ if triple.contains("windows") => word,
            _ if is("x86_64") => 8 + 2 * word,
            _ if is("aarch64") && !triple.contains("apple") => 8 + 3 * word,
            _ if is("s390x") => 32,
            _ if is("powerpc-") => 12,
            _ => word,
        }
    }

    /// The `va_arg` instruction, which clang uses on some targets whose `va_list` is a pointer.
    pub fn next_argument(&mut self, next: Value<'m>) -> Vec<Operand> {
        let word = self.module.program.pointer_bytes;
        if self.list_bytes() != word || !next.ty().has_fixed_size() {
            return self.unmodelled(next, next.operands(), Attributes::default());
        }
        let (list, ty) = (self.operand(next.operand(0)), next.operand(0).ty());
        let cursor = self.read(list, ty, false)[0];
        let advanced =
            self.displace(cursor, self.module.layout.size(next.ty()).next_multiple_of(word));
        self.write(list, ty, vec![advanced], false);
        self.read(cursor, next.ty(), false)
    }

    pub fn copy_list(&mut self, to: Value<'m>, from: Value<'m>) {
        let bytes = integer(self.module.word(), self.list_bytes() as i64);
        let arguments = [self.operand(to), self.operand(from), bytes];
        self.call_helper("memcpy", &arguments, Vec::new());
    }
}
