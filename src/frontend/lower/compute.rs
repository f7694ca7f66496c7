//! Arithmetic, comparisons, casts, and taking aggregates and vectors apart.
//!
//! A vector is computed lane by lane. A function that gives `None` leaves the result unknown.

use std::ops::Range;

use super::builder::{Builder, integer};
use crate::frontend::llvm::{IntPredicate, Kind, Opcode, Value};
use crate::ir::{Formula, Operand, Operation, Operator, Predicate, Type, Wrap};

impl<'m> Builder<'_, 'm> {
    pub fn compute(&mut self, value: Value<'m>, opcode: Opcode) -> Option<Vec<Operand>> {
        use Opcode::*;
        match opcode {
            LLVMFreeze => Some(self.operands(value.operand(0))),
            LLVMICmp => self.comparison(value),
            LLVMSelect => self.selection(value),
            LLVMTrunc | LLVMZExt | LLVMSExt => self.resizing(value, opcode == LLVMSExt),
            LLVMBitCast | LLVMAddrSpaceCast | LLVMPtrToInt | LLVMPtrToAddr | LLVMIntToPtr => {
                self.cast(value)
            }
            LLVMExtractValue | LLVMInsertValue => self.part(value, value.indices()),
            LLVMExtractElement | LLVMInsertElement => {
                let lane = value.operands().last()?.unsigned()?.try_into().ok()?;
                self.part(value, &[lane])
            }
            LLVMShuffleVector => self.shuffle(value),
            _ => match operator(opcode) {
                Some(operator) => self.arithmetic(value, operator),
                None => {
                    self.apply(value, formula(value, opcode)?, &Vec::from_iter(value.operands()))
                }
            },
        }
    }

    /// Applies `combine` to each pair of lanes, if they are integers or pointers.
    pub fn lanewise(
        &mut self,
        [left, right]: [Value<'m>; 2],
        mut combine: impl FnMut(&mut Self, Operand, Operand) -> Operand,
    ) -> Option<Vec<Operand>> {
        if matches!(self.module.scalar_types(left.ty())[..], [Type::Opaque(_), ..]) {
            return None;
        }
        let lanes = self.operands(left).into_iter().zip(self.operands(right));
        Some(lanes.map(|(left, right)| combine(self, left, right)).collect())
    }

    fn arithmetic(&mut self, value: Value<'m>, operator: Operator) -> Option<Vec<Operand>> {
        use Operator::*;
        let has_flags = value.is_instruction();
        // An optimiser may move an operation that overflows ahead of the test that guards it.
        let signed_in_source = matches!(operator, Add | Subtract | Multiply | ShiftLeft)
            && has_flags
            && !self.optimised
            && value.has_no_signed_wrap();
        let wrap = match operator {
            _ if !signed_in_source => Wrap::Around,
            Add | Subtract => Wrap::Never,
            _ => Wrap::Signed,
        };
        let operator =
            if operator == Or && has_flags && value.is_disjoint() { Add } else { operator };
        self.lanewise([value.operand(0), value.operand(1)], |builder, left, right| {
            let operation = |result| Operation::Binary { result, operator, left, right, wrap };
            builder.assign(builder.type_of(left), operation)
        })
    }

    fn comparison(&mut self, value: Value<'m>) -> Option<Vec<Operand>> {
        use IntPredicate::*;
        use Predicate::*;
        let (left, right) = (value.operand(0), value.operand(1));
        let (predicate, sides) = match value.predicate() {
            LLVMIntEQ => (Equal, [left, right]),
            LLVMIntNE => (NotEqual, [left, right]),
            LLVMIntSLT => (SignedLess, [left, right]),
            LLVMIntSLE => (SignedLessOrEqual, [left, right]),
            LLVMIntSGT => (SignedLess, [right, left]),
            LLVMIntSGE => (SignedLessOrEqual, [right, left]),
            LLVMIntULT => (UnsignedLess, [left, right]),
            LLVMIntULE => (UnsignedLessOrEqual, [left, right]),
            LLVMIntUGT => (UnsignedLess, [right, left]),
            LLVMIntUGE => (UnsignedLessOrEqual, [right, left]),
        };
        // A true `i1` is 1 in the IR, but -1 in a signed comparison.
        self.lanewise(sides, |builder, left, right| match (builder.type_of(left), predicate) {
            (Type::Int(1), SignedLess) => builder.compare(right, UnsignedLess, left),
            (Type::Int(1), SignedLessOrEqual) => builder.compare(right, UnsignedLessOrEqual, left),
            _ => builder.compare(left, predicate, right),
        })
    }

    fn selection(&mut self, value: Value<'m>) -> Option<Vec<Operand>> {
        let conditions = self.operands(value.operand(0));
        if self.type_of(conditions[0]) != Type::Int(1) {
            return None;
        }
        let arms = self.operands(value.operand(1)).into_iter().zip(self.operands(value.operand(2)));
        let lanes = conditions.into_iter().cycle().zip(arms);
        Some(lanes.map(|(test, (then, otherwise))| self.select(test, then, otherwise)).collect())
    }

    fn resizing(&mut self, value: Value<'m>, signed: bool) -> Option<Vec<Operand>> {
        let to = self.module.scalar_types(value.ty())[0];
        let lanes = self.operands(value.operand(0));
        let exact = matches!((self.type_of(lanes[0]), to), (Type::Int(_), Type::Int(_)));
        exact.then(|| lanes.into_iter().map(|lane| self.resize(lane, to, signed)).collect())
    }

    pub fn resize(&mut self, value: Operand, to: Type, signed: bool) -> Operand {
        match self.type_of(value) {
            from if from == to => value,
            Type::Int(1) if signed => self.select(value, integer(to, -1), integer(to, 0)),
            _ => self.assign(to, |result| Operation::Resize { result, value, signed }),
        }
    }

    fn cast(&mut self, value: Value<'m>) -> Option<Vec<Operand>> {
        let types = self.module.scalar_types(value.ty());
        let lanes = self.operands(value.operand(0));
        let converted = |(lane, to)| self.convert(lane, to);
        (lanes.len() == types.len()).then(|| lanes.into_iter().zip(types).map(converted).collect())
    }

    /// The same bits as another type, cut or padded with zeros if both are numbers or addresses.
    pub fn convert(&mut self, value: Operand, to: Type) -> Operand {
        let word = self.module.word();
        match (self.type_of(value), to) {
            (from, _) if from == to => value,
            (Type::Int(_), Type::Int(_)) => self.resize(value, to, false),
            (Type::Pointer, Type::Int(_)) => {
                let number = self.copy(word, value);
                self.resize(number, to, false)
            }
            (Type::Int(_), Type::Pointer) => {
                let number = self.resize(value, word, false);
                self.copy(to, number)
            }
            (Type::Int(bits), Type::Opaque(bytes)) | (Type::Opaque(bytes), Type::Int(bits))
                if bits % 8 == 0 && u64::from(bits / 8) == bytes =>
            {
                self.copy(to, value)
            }
            _ => self.unknown(vec![to], vec![value])[0],
        }
    }

    /// Extracts or replaces the part of an aggregate or a vector that `path` leads to.
    fn part(&mut self, value: Value<'m>, path: &[u32]) -> Option<Vec<Operand>> {
        let range = self.scalar_range(value.operand(0), path)?;
        let mut scalars = self.operands(value.operand(0));
        if matches!(value.opcode()?, Opcode::LLVMExtractValue | Opcode::LLVMExtractElement) {
            return Some(scalars[range].to_vec());
        }
        scalars.splice(range, self.operands(value.operand(1)));
        Some(scalars)
    }

    fn scalar_range(&self, whole: Value<'m>, path: &[u32]) -> Option<Range<usize>> {
        let width = |ty| self.module.scalars(ty).len();
        let (mut ty, mut start) = (whole.ty(), 0);
        for &index in path {
            if !self.module.is_split(ty) {
                return None;
            }
            let mut parts = self.module.parts(ty).map(|(_, part)| part);
            start += parts.by_ref().take(index as usize).map(width).sum::<usize>();
            ty = parts.next()?;
        }
        Some(start..start + width(ty))
    }

    fn shuffle(&mut self, value: Value<'m>) -> Option<Vec<Operand>> {
        let is_split = |value: Value<'m>| {
            matches!(value.ty().kind(), Kind::Vector(..)) && self.module.is_split(value.ty())
        };
        if !is_split(value) || !is_split(value.operand(0)) {
            return None;
        }
        let lanes = [self.operands(value.operand(0)), self.operands(value.operand(1))].concat();
        let undefined = Operand::Undefined(self.type_of(lanes[0]));
        Some(value.shuffle_mask().map(|pick| pick.map_or(undefined, |lane| lanes[lane])).collect())
    }
}

fn operator(opcode: Opcode) -> Option<Operator> {
    Some(match opcode {
        Opcode::LLVMAdd => Operator::Add,
        Opcode::LLVMSub => Operator::Subtract,
        Opcode::LLVMMul => Operator::Multiply,
        Opcode::LLVMSDiv => Operator::SignedDivide,
        Opcode::LLVMUDiv => Operator::UnsignedDivide,
        Opcode::LLVMSRem => Operator::SignedRemainder,
        Opcode::LLVMURem => Operator::UnsignedRemainder,
        Opcode::LLVMShl => Operator::ShiftLeft,
        Opcode::LLVMAShr => Operator::SignedShiftRight,
        Opcode::LLVMLShr => Operator::UnsignedShiftRight,
        Opcode::LLVMAnd => Operator::And,
        Opcode::LLVMOr => Operator::Or,
        Opcode::LLVMXor => Operator::Xor,
        _ => return None,
    })
}

fn formula(value: Value, opcode: Opcode) -> Option<Formula> {
    Some(match opcode {
        Opcode::LLVMFAdd => Formula::Add,
        Opcode::LLVMFSub => Formula::Subtract,
        Opcode::LLVMFMul => Formula::Multiply,
        Opcode::LLVMFDiv => Formula::Divide,
        Opcode::LLVMFNeg => Formula::Negate,
        Opcode::LLVMFPExt | Opcode::LLVMFPTrunc => Formula::Convert,
        Opcode::LLVMSIToFP => Formula::FromInteger { signed: true },
        Opcode::LLVMUIToFP => Formula::FromInteger { signed: false },
        Opcode::LLVMFPToSI => Formula::ToInteger { signed: true },
        Opcode::LLVMFPToUI => Formula::ToInteger { signed: false },
        Opcode::LLVMFCmp => Formula::Compare(value.float_predicate()),
        _ => return None,
    })
}
