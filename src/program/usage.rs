//! Guesses from how registers are used. They choose between sound representations, so a wrong
//! one costs only precision.

use cranelift_entity::{EntityRef, SecondaryMap};
use petgraph::unionfind::UnionFind;

use crate::ir::{Body, Operand, Operation, Operator, Predicate, Register, Step, Type, Wrap};

/// Whether each integer register is better read as signed.
pub fn signs(body: &Body) -> SecondaryMap<Register, bool> {
    let mut classes = UnionFind::<usize>::new(body.registers.len());
    let mut ballots: Vec<(Register, i32)> = Vec::new();
    for instruction in body.instructions.values() {
        let operation = &instruction.operation;
        let read = operation.operands().into_iter().filter_map(Operand::register);
        match (vote(operation), operation) {
            (Some(signed), _) => {
                ballots.extend(read.map(|register| (register, if signed { 1 } else { -1 })))
            }
            (None, Operation::Copy { result, .. } | Operation::Binary { result, .. }) => read
                .for_each(|register| {
                    classes.union(result.index(), register.index());
                }),
            _ => {}
        }
    }
    let named =
        body.registers.iter().filter(|entry| entry.1.name.is_some() && entry.1.ty != Type::Pointer);
    ballots
        .extend(named.map(|(register, info)| (register, if info.unsigned { -100 } else { 100 })));
    let mut tallies = vec![0_i64; body.registers.len()];
    ballots.into_iter().for_each(|(register, ballot)| {
        tallies[classes.find(register.index())] += i64::from(ballot)
    });
    let mut signs = SecondaryMap::new();
    for (register, info) in body.registers.iter() {
        let tally = tallies[classes.find(register.index())];
        signs[register] =
            info.ty != Type::Int(1) && (tally > 0 || tally == 0 && info.ty == Type::Int(32));
    }
    signs
}

fn vote(operation: &Operation) -> Option<bool> {
    use Operator::*;
    match operation {
        Operation::Resize { signed, .. } => Some(*signed),
        Operation::Binary { wrap: Wrap::Signed | Wrap::Never, .. } => Some(true),
        Operation::Binary {
            operator: SignedDivide | SignedRemainder | SignedShiftRight, ..
        } => Some(true),
        Operation::Binary {
            operator: UnsignedDivide | UnsignedRemainder | UnsignedShiftRight,
            ..
        } => Some(false),
        Operation::Compare {
            predicate: Predicate::SignedLess | Predicate::SignedLessOrEqual,
            ..
        } => Some(true),
        Operation::Compare {
            predicate: Predicate::UnsignedLess | Predicate::UnsignedLessOrEqual,
            ..
        } => Some(false),
        _ => None,
    }
}

/// For each pointer variable that walks over an array, as in `p++`, the size of an element.
pub fn walkers(body: &Body) -> SecondaryMap<Register, Option<u64>> {
    let mut sources: SecondaryMap<Register, Option<Register>> = SecondaryMap::new();
    let mut moves: SecondaryMap<Register, Option<(Register, u64)>> = SecondaryMap::new();
    let mut walkers = SecondaryMap::new();
    for instruction in body.blocks.values().flat_map(|block| &block.instructions) {
        let result = match &body.instructions[*instruction].operation {
            Operation::Copy { result, value: Operand::Register(value) } => {
                sources[*result] = Some(*value);
                moves[*result] = moves[*value];
                *result
            }
            Operation::Offset { result, base: Operand::Register(base), steps } => {
                if let [Step::Index { stride, .. }] = steps[..] {
                    let temporary = !body.registers[*base].variable;
                    moves[*result] =
                        Some((sources[*base].filter(|_| temporary).unwrap_or(*base), stride));
                }
                *result
            }
            _ => continue,
        };
        if let Some((_, stride)) = moves[result].filter(|entry| entry.0 == result && entry.1 > 0) {
            walkers[result] = Some(stride);
        }
    }
    walkers
}
