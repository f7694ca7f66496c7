//! Replaces the operands, results and successors of an operation.

use crate::ir::{BlockId, Call, Callee, Operand, Operation, Register, Step};

pub(super) fn operands(operation: &mut Operation, mut replace: impl FnMut(Operand) -> Operand) {
    use Operation::*;
    let mut visit = |operand: &mut Operand| *operand = replace(*operand);
    match operation {
        Copy { value, .. }
        | Resize { value, .. }
        | Switch { value, .. }
        | Load { address: value, .. }
        | Allocate { count: value, .. }
        | RestoreStack { mark: value }
        | StartVarargs { list: value, .. }
        | Branch { condition: value, .. } => visit(value),
        Binary { left, right, .. }
        | Compare { left, right, .. }
        | Store { address: left, value: right, .. } => {
            [left, right].into_iter().for_each(visit);
        }
        Select { condition, then, otherwise, .. } => {
            [condition, then, otherwise].into_iter().for_each(visit);
        }
        Offset { base, steps, .. } => {
            visit(base);
            for step in steps {
                if let Step::Index { index, .. } = step {
                    visit(index);
                }
            }
        }
        Call(call) => {
            if let Callee::Indirect(pointer) = &mut call.callee {
                visit(pointer);
            }
            call.arguments.iter_mut().for_each(visit);
        }
        Unknown { inputs: values, .. } | Return(values) => values.iter_mut().for_each(visit),
        SaveStack { .. } | BeginLife(_) | EndLife(_) | Jump(_) | JumpAny(_) | Unreachable => {}
    }
}

/// Replaces registers where they are read and where they are assigned.
pub(super) fn registers(operation: &mut Operation, mut replace: impl FnMut(Register) -> Register) {
    operands(operation, |operand| {
        operand.register().map(&mut replace).map_or(operand, Operand::Register)
    });
    let results = match operation {
        Operation::Call(Call { results, .. }) | Operation::Unknown { results, .. } => results,
        Operation::Allocate { result, .. }
        | Operation::Binary { result, .. }
        | Operation::Compare { result, .. }
        | Operation::Copy { result, .. }
        | Operation::Load { result, .. }
        | Operation::Offset { result, .. }
        | Operation::Resize { result, .. }
        | Operation::SaveStack { result }
        | Operation::Select { result, .. } => std::slice::from_mut(result),
        _ => &mut [],
    };
    results.iter_mut().for_each(|result| *result = replace(*result));
}

pub(super) fn successors(operation: &mut Operation, mut replace: impl FnMut(BlockId) -> BlockId) {
    let mut visit = |block: &mut BlockId| *block = replace(*block);
    match operation {
        Operation::Jump(target) => visit(target),
        Operation::Branch { then, otherwise, .. } => [then, otherwise].into_iter().for_each(visit),
        Operation::Switch { cases, default, .. } => {
            cases.iter_mut().map(|(_, target)| target).chain([default]).for_each(visit);
        }
        Operation::JumpAny(targets) => targets.iter_mut().for_each(visit),
        _ => {}
    }
}
