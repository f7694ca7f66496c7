//! Digests that survive an edit elsewhere in the program: they hold no index and no location.

use std::hash::Hash;

use cranelift_entity::{EntityRef, PrimaryMap};
use rustc_hash::FxHashMap;
use rustc_stable_hash::{FromStableHash, SipHasher128Hash, StableSipHasher128};

use super::{
    Body, Callee, Datum, FunctionId, GlobalId, Operand, Operation, Program, RecordId, Step,
};

/// A 128-bit SipHash, as rustc's incremental builds use. That of a set is the wrapping sum of its
/// members'.
pub type Digest = u128;

#[derive(Default)]
pub struct Digester(StableSipHasher128);

impl Digester {
    pub fn add(&mut self, value: impl Hash) {
        value.hash(&mut self.0);
    }

    pub fn digest(self) -> Digest {
        self.0.finish::<Finished>().0
    }
}

struct Finished(Digest);

impl FromStableHash for Finished {
    type Hash = SipHasher128Hash;

    fn from(SipHasher128Hash([low, high]): Self::Hash) -> Self {
        Self(Digest::from(high) << 64 | Digest::from(low))
    }
}

pub fn digest(value: impl Hash) -> Digest {
    let mut digester = Digester::default();
    digester.add(value);
    digester.digest()
}

pub fn digest_of_set(members: impl IntoIterator<Item = Digest>) -> Digest {
    members.into_iter().fold(0, Digest::wrapping_add)
}

/// A digest for each function, global and record, which tells it from all others by its name.
pub struct Identities {
    pub functions: PrimaryMap<FunctionId, Digest>,
    pub globals: PrimaryMap<GlobalId, Digest>,
    pub records: PrimaryMap<RecordId, Digest>,
}

/// Tells equal names apart by their order.
fn distinct<K: EntityRef>(names: impl Iterator<Item = Digest>) -> PrimaryMap<K, Digest> {
    let mut seen: FxHashMap<Digest, u32> = FxHashMap::default();
    names
        .map(|name| digest((name, *seen.entry(name).and_modify(|n| *n += 1).or_default())))
        .collect()
}

impl Identities {
    pub fn of(program: &Program) -> Self {
        // A literal is named by its text.
        let globals = program.globals.values().map(|global| {
            let data = global.initializer.iter().flatten().filter(|_| global.name.is_none());
            let text = data.filter(|piece| !matches!(piece.1, Datum::Address(_)));
            digest(("global", &global.name, Vec::from_iter(text)))
        });
        Self {
            functions: distinct(program.functions.values().map(|f| digest(("function", &f.name)))),
            globals: distinct(globals),
            records: distinct(
                program.records.values().map(|r| digest(("record", &r.name, r.size, r.open_ended))),
            ),
        }
    }

    fn add_operand(&self, digester: &mut Digester, operand: Operand) {
        match operand {
            Operand::Global(global, offset) => {
                digester.add((u8::MAX, self.globals[global], offset))
            }
            Operand::Function(function) => digester.add((u8::MAX - 1, self.functions[function])),
            _ => digester.add(operand),
        }
    }

    /// The digest of a global's declaration and initial value.
    pub fn global(&self, program: &Program, id: GlobalId) -> Digest {
        let (global, mut digester) = (&program.globals[id], Digester::default());
        digester.add((self.globals[id], global.size, global.constant, global.exported));
        digester.add((global.initializer.as_ref().map(Vec::len), global.location.is_some()));
        for (offset, datum) in global.initializer.iter().flatten() {
            digester.add(offset);
            match datum {
                Datum::Address(operand) => self.add_operand(&mut digester, *operand),
                _ => digester.add(datum),
            }
        }
        digester.digest()
    }

    /// The digest of what a caller sees of a function.
    pub fn signature(&self, program: &Program, id: FunctionId) -> Digest {
        let function = &program.functions[id];
        let types = (&function.parameters, function.variadic, &function.results);
        digest((
            self.functions[id],
            function.exported,
            types,
            &function.attributes,
            function.body.is_some(),
        ))
    }

    pub fn body(&self, body: &Body) -> Digest {
        let mut digester = Digester::default();
        digester.add((
            &body.parameters,
            body.registers.values().as_slice(),
            body.blocks.values().as_slice(),
        ));
        for slot in body.slots.values() {
            digester.add((slot.size, &slot.name, slot.location.is_some()));
        }
        for instruction in body.instructions.values() {
            let operation = &instruction.operation;
            let operands = operation.operands();
            digester.add((
                std::mem::discriminant(operation),
                operation.results(),
                operation.successors(),
            ));
            digester.add((operands.len(), instruction.location.is_some()));
            operands.into_iter().for_each(|operand| self.add_operand(&mut digester, operand));
            self.add_details(&mut digester, operation);
        }
        digester.digest()
    }

    /// Adds what an operation has besides results, operands and successors.
    fn add_details(&self, digester: &mut Digester, operation: &Operation) {
        match operation {
            Operation::Binary { operator, wrap, .. } => digester.add((operator, wrap)),
            Operation::Compare { predicate, .. } => digester.add(predicate),
            Operation::Resize { signed: flag, .. }
            | Operation::Load { volatile: flag, .. }
            | Operation::Store { volatile: flag, .. } => digester.add(flag),
            Operation::Offset { steps, .. } => {
                for step in steps {
                    match step {
                        Step::Index { stride, .. } => digester.add((0, stride)),
                        Step::Field { record, offset, name, extent, .. } => {
                            digester.add((1, self.records[*record], offset, name, extent))
                        }
                        Step::Row { bytes } => digester.add((2, bytes)),
                        Step::Container(record) => digester.add((3, self.records[*record])),
                    }
                }
            }
            Operation::Allocate { stride, name, .. } => digester.add((stride, name)),
            Operation::BeginLife(slot) | Operation::EndLife(slot) => digester.add(slot),
            Operation::Call(call) => {
                digester.add((std::mem::discriminant(&call.callee), &call.attributes));
                if let Callee::Direct(callee) = call.callee {
                    digester.add(self.functions[callee]);
                }
            }
            Operation::Unknown { formula, .. } => digester.add(formula),
            Operation::StartVarargs { bytes, .. } => digester.add(bytes),
            Operation::Switch { cases, .. } => digester.add(cases),
            Operation::Copy { .. }
            | Operation::Select { .. }
            | Operation::SaveStack { .. }
            | Operation::RestoreStack { .. }
            | Operation::Jump(_)
            | Operation::Branch { .. }
            | Operation::JumpAny(_)
            | Operation::Return(_)
            | Operation::Unreachable => {}
        }
    }
}
