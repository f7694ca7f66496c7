//! The state of lowering one function: where instructions go, and what each LLVM value became.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Lowering;
use super::locals::Local;
use super::shape::Shape;
use super::symbols::{may_be_absent, strip_casts};
use crate::frontend::llvm::{BasicBlock, Kind, Node, Opcode, Value};
use crate::frontend::simplify::Draft;
use crate::ir::{
    BlockId, Formula, Instruction, Location, Operand, Operation, Operator, Predicate, Register,
    Type, Wrap,
};

pub(super) struct Builder<'l, 'm> {
    pub module: &'l mut Lowering<'m>,
    pub function: Value<'m>,
    pub draft: Draft,
    /// Where instructions are appended, and the location that they get.
    pub block: BlockId,
    pub location: Option<Location>,
    /// Whether an optimiser has rewritten the function. Its address arithmetic then no longer
    /// follows the source's members, and it may compute values that overflow and go unused.
    pub optimised: bool,
    pub blocks: FxHashMap<BasicBlock<'m>, BlockId>,
    /// What each phi takes along each edge.
    pub incoming: FxHashMap<(BasicBlock<'m>, BasicBlock<'m>), Vec<(Value<'m>, Value<'m>)>>,
    /// The scalars of each argument and instruction.
    pub values: FxHashMap<Value<'m>, Vec<Operand>>,
    pub locals: FxHashMap<Value<'m>, Local>,
    /// The source variable that lies at an address.
    pub declared: FxHashMap<Value<'m>, Node<'m>>,
    /// The source variable that a value of optimised code stands for.
    pub named: FxHashMap<Value<'m>, Node<'m>>,
    /// The source type of what a value points to, where that is known.
    pub pointees: FxHashMap<Value<'m>, Rc<Shape<'m>>>,
}

impl<'l, 'm> Builder<'l, 'm> {
    pub fn lower(module: &'l mut Lowering<'m>, function: Value<'m>) -> Draft {
        let mut draft = Draft::default();
        let blocks: FxHashMap<_, _> = function.blocks().map(|b| (b, draft.new_block())).collect();
        let mut builder = Self {
            location: module.program.functions[module.functions[&function]].location,
            module,
            function,
            draft,
            block: Draft::entry(),
            optimised: false,
            blocks,
            incoming: FxHashMap::default(),
            values: FxHashMap::default(),
            locals: FxHashMap::default(),
            declared: FxHashMap::default(),
            named: FxHashMap::default(),
            pointees: FxHashMap::default(),
        };
        builder.enter(function);
        builder.lower_blocks(function);
        builder.draft
    }

    /// Lowers an instruction that does not end its block, or a constant expression.
    pub fn evaluate(&mut self, value: Value<'m>, opcode: Opcode) -> Vec<Operand> {
        use Opcode::*;
        match opcode {
            LLVMAlloca => self.allocate(value),
            LLVMLoad => self.load(value),
            LLVMStore => self.store(value),
            LLVMAtomicRMW => self.atomic_update(value),
            LLVMAtomicCmpXchg => self.compare_and_exchange(value),
            LLVMVAArg => self.next_argument(value),
            LLVMGetElementPtr => self.element_address(value),
            LLVMCall | LLVMInvoke | LLVMCallBr => self.call(value),
            LLVMFence => Vec::new(),
            _ => self
                .compute(value, opcode)
                .unwrap_or_else(|| self.unknown_from(value, value.operands())),
        }
    }

    /// The scalars of a value. A constant expression is computed anew at each use.
    pub fn operands(&mut self, value: Value<'m>) -> Vec<Operand> {
        if let Some(known) = self.values.get(&value) {
            return known.clone();
        }
        let types = self.module.scalar_types(value.ty());
        if value.is_undefined() {
            return types.into_iter().map(Operand::Undefined).collect();
        }
        if let (Some(number), [ty]) = (value.signed(), &types[..]) {
            return vec![integer(*ty, number)];
        }
        if let (Some(bits), &[Type::Opaque(bytes)]) = (value.float_bits(), &types[..]) {
            return vec![Operand::Float { bytes: bytes as u8, bits }];
        }
        if value.is_alias() {
            return self.operands(value.operand(0));
        }
        if value.is_ifunc() {
            return self.resolve(value);
        }
        if let Some(opcode) = value.opcode().filter(|_| value.is_constant()) {
            return self.evaluate(value, opcode);
        }
        if let Some(address) = self.module.constant_address(value) {
            if !may_be_absent(value) || self.module.is_in_walked_section(value) {
                return vec![address];
            }
            let present = self.unknown(vec![Type::Int(1)], Vec::new())[0];
            return vec![self.select(present, address, Operand::Null)];
        }
        if value.is_constant() && matches!(value.ty().kind(), Kind::Pointer) && value.is_zero() {
            return vec![Operand::Null];
        }
        if self.module.is_split(value.ty()) {
            let elements = (0..).map_while(|index| value.element(index));
            return elements.flat_map(|element| self.operands(element)).collect();
        }
        self.opaque_constant(value, types)
    }

    /// A constant that is not interpreted, though it may hold addresses.
    fn opaque_constant(&mut self, value: Value<'m>, types: Vec<Type>) -> Vec<Operand> {
        let mut addresses = Vec::new();
        let mut pending = if value.is_constant() { vec![value] } else { Vec::new() };
        while let Some(part) = pending.pop() {
            if part.is_symbol() {
                addresses.extend(self.module.constant_address(part));
            } else if part.is_constant() && !part.is_label_address() {
                pending.extend(part.operands());
            }
        }
        if addresses.is_empty() {
            return types.into_iter().map(Operand::Unknown).collect();
        }
        self.unknown(types, addresses)
    }

    /// The operand of a value that is one scalar.
    pub fn operand(&mut self, value: Value<'m>) -> Operand {
        self.operands(value)[0]
    }

    /// Records what an argument or an instruction became, and names it after its variable.
    pub fn define(&mut self, value: Value<'m>, operands: Vec<Operand>) {
        if let (Some(&variable), [Operand::Register(register)]) =
            (self.named.get(&value), &operands[..])
        {
            self.name_register(*register, variable);
            let shape = self.module.shapes.of_debug(variable.variable_type());
            self.pointees.extend(self.module.shapes.target(&shape).map(|target| (value, target)));
        }
        self.values.insert(value, operands);
    }

    pub fn local(&self, address: Value<'m>) -> Option<Local> {
        self.locals.get(&strip_casts(address)).copied()
    }

    pub fn type_of(&self, operand: Operand) -> Type {
        self.draft.type_of(operand)
    }

    pub fn emit(&mut self, operation: Operation) {
        self.draft.blocks[self.block].push(Instruction { operation, location: self.location });
    }

    /// Emits an operation that assigns a new temporary.
    pub fn assign(&mut self, ty: Type, operation: impl FnOnce(Register) -> Operation) -> Operand {
        let result = self.draft.temporary(ty);
        self.emit(operation(result));
        Operand::Register(result)
    }

    pub fn temporaries(&mut self, types: Vec<Type>) -> Vec<Register> {
        types.into_iter().map(|ty| self.draft.temporary(ty)).collect()
    }

    pub fn copy(&mut self, ty: Type, value: Operand) -> Operand {
        self.assign(ty, |result| Operation::Copy { result, value })
    }

    /// An operation that wraps around.
    pub fn binary(&mut self, left: Operand, operator: Operator, right: Operand) -> Operand {
        let operation =
            |result| Operation::Binary { result, operator, left, right, wrap: Wrap::Around };
        self.assign(self.type_of(left), operation)
    }

    pub fn compare(&mut self, left: Operand, predicate: Predicate, right: Operand) -> Operand {
        self.assign(Type::Int(1), |result| Operation::Compare { result, predicate, left, right })
    }

    pub fn select(&mut self, condition: Operand, then: Operand, otherwise: Operand) -> Operand {
        let operation = |result| Operation::Select { result, condition, then, otherwise };
        self.assign(self.type_of(then), operation)
    }

    pub fn unknown(&mut self, types: Vec<Type>, inputs: Vec<Operand>) -> Vec<Operand> {
        let results = self.temporaries(types);
        self.emit(Operation::Unknown { results: results.clone(), inputs, formula: None });
        registers(results)
    }

    /// A value that is unknown to the analysis, though not to the interpreter.
    pub fn formula(&mut self, ty: Type, formula: Formula, inputs: Vec<Operand>) -> Operand {
        let formula = Some(formula);
        self.assign(ty, |result| Operation::Unknown { results: vec![result], inputs, formula })
    }

    /// The same for an instruction, if it computes one scalar from scalars.
    pub fn apply(
        &mut self,
        result: Value<'m>,
        formula: Formula,
        inputs: &[Value<'m>],
    ) -> Option<Vec<Operand>> {
        let is_scalar =
            |value: &Value| value.ty().is_float() || matches!(value.ty().kind(), Kind::Int(..=64));
        inputs.iter().chain([&result]).all(is_scalar).then(|| {
            let inputs = inputs.iter().map(|&input| self.operand(input)).collect();
            vec![self.formula(self.module.scalar_types(result.ty())[0], formula, inputs)]
        })
    }

    /// Any value of the type of `result`, computed from `inputs`.
    pub fn unknown_from(
        &mut self,
        result: Value<'m>,
        inputs: impl Iterator<Item = Value<'m>>,
    ) -> Vec<Operand> {
        let inputs = inputs.flat_map(|input| self.operands(input)).collect();
        self.unknown(self.module.scalar_types(result.ty()), inputs)
    }
}

pub(super) fn registers(registers: Vec<Register>) -> Vec<Operand> {
    registers.into_iter().map(Operand::Register).collect()
}

/// The constant of this type with the low bits of `value`.
pub(super) fn integer(ty: Type, value: i64) -> Operand {
    match ty {
        Type::Int(bits) => Operand::integer(bits, value),
        _ => Operand::Unknown(ty),
    }
}
