//! Checks the rules of the IR that the analysis relies on.

use cranelift_entity::SecondaryMap;

use super::{
    BlockId, Body, Call, Callee, Datum, Function, Global, Operand, Operation, Program, Register,
    Step, Type,
};

/// A broken rule, and where.
#[derive(Debug, thiserror::Error)]
#[error("in `{symbol}`: {rule}")]
pub struct Malformed {
    symbol: String,
    rule: String,
}

type Checked = Result<(), String>;

fn require(holds: bool, rule: &str) -> Checked {
    if holds { Ok(()) } else { Err(rule.into()) }
}

impl Program {
    pub fn verify(&self) -> Result<(), Malformed> {
        for (id, global) in &self.globals {
            let symbol = || global.name.clone().unwrap_or_else(|| id.to_string());
            self.verify_global(global).map_err(|rule| Malformed { symbol: symbol(), rule })?;
        }
        for function in self.functions.values() {
            let Some(body) = &function.body else { continue };
            let checked = Verifier { program: self, function, body }.verify();
            checked.map_err(|rule| Malformed { symbol: function.name.clone(), rule })?;
        }
        Ok(())
    }

    fn verify_global(&self, global: &Global) -> Checked {
        let mut end = 0;
        for (offset, datum) in global.initializer.iter().flatten() {
            require(*offset >= end, "its initial values overlap")?;
            end = offset.saturating_add(match datum {
                Datum::Integers { bytes, values } => bytes * values.len() as u64,
                Datum::Address(_) => self.pointer_bytes,
                Datum::Unknown(bytes) => *bytes,
            });
        }
        require(end <= global.size.unwrap_or(0), "its initial value is too long")
    }
}

struct Verifier<'p> {
    program: &'p Program,
    function: &'p Function,
    body: &'p Body,
}

impl Verifier<'_> {
    fn verify(&self) -> Checked {
        let parameters = self.body.parameters.iter().map(|&register| Operand::Register(register));
        require(self.have_types(parameters, &self.function.parameters), "its parameters differ")?;
        let mut assigned = SecondaryMap::<Register, bool>::new();
        for block in self.body.blocks.values() {
            require(!block.instructions.is_empty(), "a block is empty")?;
            for id in &block.instructions {
                let operation = &self.body.instructions[*id].operation;
                let is_last = block.instructions.last() == Some(id);
                let checked = self.verify_operation(operation, is_last, &mut assigned);
                checked.map_err(|rule| format!("{rule}: {operation:?}"))?;
            }
        }
        self.verify_edges()
    }

    fn verify_edges(&self) -> Checked {
        let mut reached = SecondaryMap::<BlockId, bool>::new();
        let mut pending = vec![self.body.entry()];
        while let Some(block) = pending.pop() {
            require(self.body.blocks.is_valid(block), "a block is missing")?;
            if !std::mem::replace(&mut reached[block], true) {
                let successors = self.body.successors(block);
                require(!successors.contains(&self.body.entry()), "the entry has a predecessor")?;
                pending.extend(successors);
            }
        }
        require(self.body.blocks.keys().all(|block| reached[block]), "a block is unreachable")
    }

    fn verify_operation(
        &self,
        operation: &Operation,
        is_last: bool,
        assigned: &mut SecondaryMap<Register, bool>,
    ) -> Checked {
        let results = operation.results().iter().map(|&result| Operand::Register(result));
        require(
            results.chain(operation.operands()).all(|o| self.exists(o)),
            "an operand is invalid",
        )?;
        let leaves = matches!(operation, Operation::Return(_) | Operation::Unreachable);
        let terminates = leaves || !operation.successors().is_empty();
        require(terminates == is_last, "a terminator must end each block, and only that")?;
        for &result in operation.results() {
            let again = std::mem::replace(&mut assigned[result], true);
            let mutable = again || self.body.registers[result].variable;
            require(
                !mutable || matches!(operation, Operation::Copy { .. }),
                "only a copy may reassign",
            )?;
        }
        require(self.is_well_typed(operation), "the types do not fit")
    }

    fn exists(&self, operand: Operand) -> bool {
        match operand {
            Operand::Register(register) => self.body.registers.is_valid(register),
            Operand::Slot(slot) => self.body.slots.is_valid(slot),
            Operand::Global(global, _) => self.program.globals.is_valid(global),
            Operand::Function(function) => self.program.functions.is_valid(function),
            Operand::Int { bits, value } => {
                (1..=64).contains(&bits) && Operand::integer(bits, value) == operand
            }
            Operand::Float { bytes, .. } => matches!(bytes, 4 | 8),
            Operand::Null | Operand::Undefined(_) | Operand::Unknown(_) => true,
        }
    }

    fn have_types(&self, operands: impl Iterator<Item = Operand>, types: &[Type]) -> bool {
        operands.map(|operand| self.program.type_of(self.body, operand)).eq(types.iter().copied())
    }

    fn is_well_typed(&self, operation: &Operation) -> bool {
        use Operation::*;
        const TRUTH: Type = Type::Int(1);
        let ty = |operand: &Operand| self.program.type_of(self.body, *operand);
        let of = |register: &Register| self.body.registers[*register].ty;
        let is_int = |ty| matches!(ty, Type::Int(_));
        match operation {
            Copy { result, value } => self.keeps_bits(ty(value), of(result)),
            Binary { result, left, right, .. } => {
                is_int(of(result)) && [ty(left), ty(right)] == [of(result); 2]
            }
            Compare { result, left, right, .. } => {
                of(result) == TRUTH && ty(left) == ty(right) && !matches!(ty(left), Type::Opaque(_))
            }
            Resize { result, value, .. } => is_int(of(result)) && is_int(ty(value)),
            Select { result, condition, then, otherwise } => {
                ty(condition) == TRUTH && [ty(then), ty(otherwise)] == [of(result); 2]
            }
            Offset { result, base, steps } => {
                let fits = |step: &Step| match step {
                    Step::Index { index, .. } => is_int(ty(index)),
                    _ => step.record().is_none_or(|record| self.program.records.is_valid(record)),
                };
                [of(result), ty(base)] == [Type::Pointer; 2] && steps.iter().all(fits)
            }
            Load { address, .. }
            | Store { address, .. }
            | RestoreStack { mark: address }
            | StartVarargs { list: address, .. } => ty(address) == Type::Pointer,
            Allocate { result, count, .. } => of(result) == Type::Pointer && is_int(ty(count)),
            SaveStack { result } => of(result) == Type::Pointer,
            BeginLife(slot) | EndLife(slot) => self.body.slots.is_valid(*slot),
            Call(call) => self.fits_callee(call),
            Branch { condition, .. } => ty(condition) == TRUTH,
            Switch { value, .. } => is_int(ty(value)),
            Return(values) => self.have_types(values.iter().copied(), &self.function.results),
            Unknown { .. } | Jump(_) | JumpAny(_) | Unreachable => true,
        }
    }

    fn keeps_bits(&self, from: Type, to: Type) -> bool {
        match (from, to) {
            _ if from == to => true,
            (Type::Int(_), Type::Int(_)) => false,
            (Type::Int(bits), other) | (other, Type::Int(bits)) => {
                bits % 8 == 0 && u64::from(bits / 8) == self.program.size_of(other)
            }
            _ => false,
        }
    }

    /// A call must fit a definition. A declaration may differ from its calls, as C allows.
    fn fits_callee(&self, call: &Call) -> bool {
        let callee = match call.callee {
            Callee::Direct(function) => self.program.functions.get(function),
            Callee::Indirect(pointer) => {
                return self.have_types([pointer].into_iter(), &[Type::Pointer]);
            }
            Callee::Assembly => return true,
        };
        callee.is_some_and(|callee| {
            let fixed = if callee.variadic { callee.parameters.len() } else { usize::MAX };
            let results = call.results.iter().map(|&result| Operand::Register(result));
            callee.body.is_none()
                || self.have_types(call.arguments.iter().copied().take(fixed), &callee.parameters)
                    && self.have_types(results, &callee.results)
        })
    }
}
