//! Within each block, reads a value where it is instead of through a temporary, and then drops the
//! instructions whose results nothing reads.

use cranelift_entity::{PrimaryMap, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Draft, rewrite};
use crate::ir::{
    Instruction, Operand, Operation, Operator, Predicate, Register, RegisterInfo, Type,
};

/// Longer chains of address arithmetic stay apart, which keeps joining them linear.
const MAX_STEPS: usize = 16;

type Registers = PrimaryMap<Register, RegisterInfo>;

impl Draft {
    pub(super) fn forward_values(&mut self) {
        let reads = self.count_reads();
        let mut assigned = SecondaryMap::with_capacity(self.registers.len());
        for (id, block) in self.blocks.iter_mut() {
            for index in 0..block.len() {
                let (done, [Instruction { operation, .. }, ..]) = block.split_at_mut(index) else {
                    break;
                };
                Forwarder { registers: &self.registers, done, assigned: &assigned }
                    .improve(operation, &reads);
                operation.results().iter().for_each(|&result| assigned[result] = Some(index));
            }
            let results = block.iter().flat_map(|instruction| instruction.operation.results());
            results.for_each(|&result| assigned[result] = None);
            drop_idle_resets(block, (id == Self::entry()).then_some(&self.parameters));
            drop_scope_ends_before_return(block);
        }
        self.drop_unread_results();
    }

    fn drop_unread_results(&mut self) {
        let mut reads = self.count_reads();
        for block in self.blocks.values_mut().rev() {
            let mut dead = Vec::new();
            for (index, Instruction { operation, .. }) in block.iter().enumerate().rev() {
                let unread = operation.results().iter().all(|&result| reads[result] == 0);
                if unread && only_computes(operation, &self.registers) {
                    operation.each_read(|register| reads[register] -= 1);
                    dead.push(index);
                }
            }
            remove(block, dead);
        }
    }
}

/// Removes the instructions with these indices.
fn remove(block: &mut Vec<Instruction>, mut indices: Vec<usize>) {
    indices.sort_unstable();
    let mut all = 0..;
    block.retain(|_| all.next().is_some_and(|index| indices.binary_search(&index).is_err()));
}

struct Forwarder<'r> {
    registers: &'r Registers,
    /// The block's earlier instructions.
    done: &'r [Instruction],
    /// Where in `done` each register was last assigned.
    assigned: &'r SecondaryMap<Register, Option<usize>>,
}

impl Forwarder<'_> {
    /// The operation that gave a temporary its value, if it would still give the same.
    fn current_definition(&self, operand: Operand) -> Option<&Operation> {
        let register = operand.register().filter(|&register| !self.registers[register].variable)?;
        let at = self.assigned[register]?;
        let (operation, mut is_current) = (&self.done[at].operation, true);
        operation.each_read(|input| is_current &= self.assigned[input] < Some(at));
        is_current.then_some(operation)
    }

    /// The truth value that an integer was widened from.
    fn truth_value(&self, operand: Operand) -> Option<Operand> {
        let &Operation::Resize { value, .. } = self.current_definition(operand)? else {
            return None;
        };
        if value.type_in(self.registers) == Type::Int(1) {
            Some(value)
        } else {
            self.truth_value(value)
        }
    }

    /// Tests a truth value itself, instead of its negation or its value as an integer.
    fn direct_test(&self, operation: &Operation) -> Option<Operation> {
        match *operation {
            Operation::Compare {
                result,
                predicate: Predicate::NotEqual,
                left,
                right: Operand::Int { value: 0, .. },
            } => Some(Operation::Copy { result, value: self.truth_value(left)? }),
            Operation::Branch { condition, then, otherwise } => {
                match *self.current_definition(condition)? {
                    Operation::Binary {
                        operator: Operator::Xor,
                        left,
                        right: Operand::Int { value: 1, .. },
                        ..
                    } => {
                        let swapped =
                            Operation::Branch { condition: left, then: otherwise, otherwise: then };
                        self.direct_test(&swapped).or(Some(swapped))
                    }
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn improve(&self, operation: &mut Operation, reads: &SecondaryMap<Register, u32>) {
        let type_of = |operand: Operand| operand.type_in(self.registers);
        rewrite::operands(operation, |operand| match self.current_definition(operand) {
            Some(&Operation::Copy { value, .. }) if type_of(value) == type_of(operand) => value,
            _ => operand,
        });
        if let Operation::Offset { base, steps, .. } = operation
            && let Some(Operation::Offset { result, base: start, steps: first }) =
                self.current_definition(*base)
            && reads[*result] == 1
            && self.registers[*result].name.is_none()
            && first.len() < MAX_STEPS
        {
            *base = *start;
            steps.splice(..0, first.iter().cloned());
        }
        if let Some(folded) =
            fold(operation, self.registers).or_else(|| self.direct_test(operation))
        {
            *operation = folded;
        }
    }
}

/// Folds the operations on constants that threaded conditions leave behind.
pub(super) fn fold(operation: &Operation, registers: &Registers) -> Option<Operation> {
    use Operand::Int;
    let constant = |result: Register, value| match registers[result].ty {
        Type::Int(bits) => Some(Operation::Copy { result, value: Operand::integer(bits, value) }),
        _ => None,
    };
    match *operation {
        Operation::Resize { result, value: Int { bits, value }, signed } => {
            constant(result, if signed { value } else { value & (u64::MAX >> (64 - bits)) as i64 })
        }
        Operation::Binary {
            result,
            operator: Operator::Xor,
            left: Int { value: a, .. },
            right: Int { value: b, .. },
            ..
        } => constant(result, a ^ b),
        Operation::Compare {
            result,
            predicate,
            left: left @ Int { .. },
            right: right @ Int { .. },
        } => match predicate {
            Predicate::Equal => constant(result, (left == right).into()),
            Predicate::NotEqual => constant(result, (left != right).into()),
            _ => None,
        },
        Operation::Branch { condition: Int { value, .. }, then, otherwise } => {
            Some(Operation::Jump(if value == 0 { otherwise } else { then }))
        }
        Operation::Branch { then, otherwise, .. } if then == otherwise => {
            Some(Operation::Jump(then))
        }
        Operation::Switch { value: Int { value, .. }, ref cases, default } => {
            Some(Operation::Jump(
                cases.iter().find(|case| case.0 == value).map_or(default, |case| case.1),
            ))
        }
        _ => None,
    }
}

/// Whether it has no effect beyond giving a value to registers that are no source variables.
fn only_computes(operation: &Operation, registers: &Registers) -> bool {
    use Operation::*;
    match operation {
        Copy { result, value } if registers[*result].variable => {
            registers[*result].name.is_none()
                && matches!(value, Operand::Int { .. } | Operand::Undefined(Type::Int(_)))
        }
        Copy { .. } | Binary { .. } | Compare { .. } | Resize { .. } => true,
        Select { .. } | Offset { .. } | Unknown { .. } => true,
        _ => false,
    }
}

/// Drops the reset of a variable that enters its scope, if it is assigned before it is read or has
/// never had a value. `parameters` are given for the entry block.
fn drop_idle_resets(block: &mut Vec<Instruction>, parameters: Option<&Vec<Register>>) {
    let mut idle = Vec::new();
    let mut unread_resets = FxHashMap::default();
    let mut assigned = parameters.map(|list| list.iter().copied().collect::<FxHashSet<_>>());
    for (index, Instruction { operation, .. }) in block.iter().enumerate() {
        if !unread_resets.is_empty() {
            operation.each_read(|register| _ = unread_resets.remove(&register));
        }
        let &Operation::Copy { result, value } = operation else { continue };
        idle.extend(unread_resets.remove(&result));
        let is_first = assigned.as_mut().is_some_and(|assigned| assigned.insert(result));
        if matches!(value, Operand::Undefined(_)) {
            idle.extend(is_first.then_some(index));
            unread_resets.insert(result, index);
        }
    }
    remove(block, idle);
}

/// A return ends every local, and is the place to report what only they held.
fn drop_scope_ends_before_return(block: &mut Vec<Instruction>) {
    use Operation::{Copy, EndLife, Return};
    if matches!(block.last(), Some(Instruction { operation: Return(_), .. })) {
        let is_epilogue =
            |at: &&Instruction| matches!(at.operation, Return(_) | EndLife(_) | Copy { .. });
        let epilogue =
            block.split_off(block.len() - block.iter().rev().take_while(is_epilogue).count());
        let is_end = |index: usize| match epilogue[index].operation {
            Copy { result, value: Operand::Undefined(Type::Pointer) } => {
                !epilogue[index..].iter().any(|later| later.operation.reads(result))
            }
            ref operation => matches!(operation, EndLife(_)),
        };
        block.extend(
            (0..epilogue.len())
                .filter(|&index| !is_end(index))
                .map(|index| epilogue[index].clone()),
        );
    }
}
