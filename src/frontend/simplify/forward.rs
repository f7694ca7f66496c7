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
        for (id, block) in self.blocks.iter_mut() {
            let mut pass = Forwarder {
                registers: &self.registers,
                done: Vec::new(),
                assigned: FxHashMap::default(),
            };
            for mut instruction in std::mem::take(block) {
                pass.improve(&mut instruction.operation, &reads);
                pass.push(instruction);
            }
            *block = pass.done;
            drop_idle_resets(block, (id == Self::entry()).then_some(&self.parameters));
            drop_scope_ends_before_return(block);
        }
        self.drop_unread_results();
    }

    fn drop_unread_results(&mut self) {
        let mut reads = self.count_reads();
        for block in self.blocks.values_mut().rev() {
            block.reverse();
            block.retain(|Instruction { operation, .. }| {
                let unread = operation.results().iter().all(|&result| reads[result] == 0);
                let dead = unread && only_computes(operation, &self.registers);
                if dead {
                    rewrite::reads(operation).for_each(|register| reads[register] -= 1);
                }
                !dead
            });
            block.reverse();
        }
    }
}

struct Forwarder<'r> {
    registers: &'r Registers,
    done: Vec<Instruction>,
    /// Where in `done` each register was last assigned.
    assigned: FxHashMap<Register, usize>,
}

impl Forwarder<'_> {
    fn push(&mut self, instruction: Instruction) {
        let results = instruction.operation.results().iter();
        self.assigned.extend(results.map(|&result| (result, self.done.len())));
        self.done.push(instruction);
    }

    /// The operation that gave a temporary its value, if it would still give the same.
    fn current_definition(&self, operand: Operand) -> Option<&Operation> {
        let register = operand.register().filter(|&register| !self.registers[register].variable)?;
        let at = *self.assigned.get(&register)?;
        let operation = &self.done[at].operation;
        let unchanged = |input| self.assigned.get(&input).is_none_or(|&changed| changed < at);
        rewrite::reads(operation).all(unchanged).then_some(operation)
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
    let mut idle = vec![false; block.len()];
    let mut unread_resets = FxHashMap::default();
    let mut assigned = parameters.map(|list| list.iter().copied().collect::<FxHashSet<_>>());
    for (index, Instruction { operation, .. }) in block.iter().enumerate() {
        for register in rewrite::reads(operation) {
            unread_resets.remove(&register);
        }
        let &Operation::Copy { result, value } = operation else { continue };
        if let Some(reset) = unread_resets.remove(&result) {
            idle[reset] = true;
        }
        let is_first = assigned.as_mut().is_some_and(|assigned| assigned.insert(result));
        if matches!(value, Operand::Undefined(_)) {
            idle[index] = is_first;
            unread_resets.insert(result, index);
        }
    }
    let mut idle = idle.into_iter();
    block.retain(|_| idle.next() == Some(false));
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
            Copy { result, value: Operand::Undefined(Type::Pointer) } => !epilogue[index..]
                .iter()
                .any(|later| rewrite::reads(&later.operation).any(|read| read == result)),
            ref operation => matches!(operation, EndLife(_)),
        };
        block.extend(
            (0..epilogue.len())
                .filter(|&index| !is_end(index))
                .map(|index| epilogue[index].clone()),
        );
    }
}
