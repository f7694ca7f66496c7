//! Finds allocation wrappers: small functions that may return what an allocator gave them.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use super::Models;
use crate::ir::{Body, Call, Callee, FunctionId, Operand, Operation, Program, Register};

/// How many wrappers deep the call sites of an allocation are told apart.
pub(super) const DEPTH: usize = 4;
const MOST_INSTRUCTIONS: usize = 120;

pub(super) fn find(program: &Program, models: &Models) -> SecondaryMap<FunctionId, bool> {
    let mut allocates = SecondaryMap::new();
    let mut candidates = Vec::new();
    for (id, function) in &program.functions {
        if let Some(model) = models[id] {
            allocates[id] = model.returns_new_block();
        } else if let Some(body) = &function.body
            && body.instructions.len() <= MOST_INSTRUCTIONS
        {
            candidates.push((id, suppliers(body)));
        }
    }
    for _ in 0..DEPTH {
        for (id, suppliers) in &candidates {
            allocates[*id] = suppliers.iter().any(|&supplier| allocates[supplier]);
        }
    }
    allocates
}

/// The functions whose results the body may return, as they are or with an offset.
fn suppliers(body: &Body) -> Vec<FunctionId> {
    let operations = || body.instructions.values().map(|instruction| &instruction.operation);
    let returns = operations().filter(|operation| matches!(operation, Operation::Return(_)));
    let mut pending: Vec<Operand> = returns.flat_map(Operation::operands).collect();
    let mut seen = FxHashSet::<Register>::default();
    let mut suppliers = Vec::new();
    while let Some(value) = pending.pop() {
        let Some(register) = value.register().filter(|&r| seen.insert(r)) else { continue };
        for operation in operations().filter(|operation| operation.results().contains(&register)) {
            match *operation {
                Operation::Copy { value, .. } | Operation::Offset { base: value, .. } => {
                    pending.push(value);
                }
                Operation::Select { then, otherwise, .. } => pending.extend([then, otherwise]),
                Operation::Call(Call { callee: Callee::Direct(callee), .. }) => {
                    suppliers.push(callee);
                }
                _ => {}
            }
        }
    }
    suppliers
}
