//! Keeps apart the paths that clang joins only to part them again.
//!
//! Clang joins the arms of `&&` in a truth value and then branches on it. It sends every way out of
//! a scope through one cleanup block, which then switches on a hidden selector. And it sends every
//! `return` to one block. A join loses facts, so such a block is copied into its predecessors.

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::forward::fold;
use super::{Draft, rewrite};
use crate::ir::{BlockId, Instruction, Location, Operand, Operation, Register, Type};

/// These bound the instructions in one copied block, and all that one jump gains by copying.
const MAX_TEST_LENGTH: usize = 10;
const MAX_COPIED: usize = 200;
/// How many jumps are followed in a row, which may be a cycle.
const MAX_HOPS: usize = 16;

struct Threader<'d> {
    draft: &'d mut Draft,
    /// Never less than the number of edges into each block.
    predecessors: SecondaryMap<BlockId, u32>,
    /// The registers that are not temporaries of one block with one assignment.
    shared: FxHashSet<Register>,
    /// The hidden variables that are only set to constants and switched on.
    selectors: FxHashSet<Register>,
}

impl Draft {
    /// Tells whether anything changed.
    pub(super) fn thread_jumps(&mut self) -> bool {
        let mut predecessors = SecondaryMap::new();
        self.operations().flat_map(Operation::successors).for_each(|to| predecessors[to] += 1);
        let (shared, selectors) = (self.shared_registers(), self.selectors());
        let blocks = self.blocks.keys();
        let mut threader = Threader { draft: self, predecessors, shared, selectors };
        blocks.filter(|&block| threader.extend(block)).count() > 0
    }

    fn shared_registers(&self) -> FxHashSet<Register> {
        let variables = self.registers.iter().filter(|(_, info)| info.variable);
        let mut shared: FxHashSet<_> = variables.map(|(register, _)| register).collect();
        let mut home = SecondaryMap::<Register, Option<BlockId>>::new();
        for (block, instructions) in &self.blocks {
            for Instruction { operation, .. } in instructions {
                operation
                    .each_read(|read| shared.extend((home[read] != Some(block)).then_some(read)));
                let results = operation.results().iter().copied();
                shared.extend(results.filter(|&result| home[result].replace(block).is_some()));
            }
        }
        shared
    }

    fn selectors(&self) -> FxHashSet<Register> {
        let hidden = self.registers.iter().filter(|(_, info)| info.variable && info.name.is_none());
        let mut selectors: FxHashSet<_> = hidden.map(|(register, _)| register).collect();
        for operation in self.operations() {
            if !matches!(
                operation,
                Operation::Switch { .. }
                    | Operation::Copy { value: Operand::Int { .. } | Operand::Undefined(_), .. }
            ) {
                operation.each_read(|read| _ = selectors.remove(&read));
                operation.results().iter().for_each(|result| _ = selectors.remove(result));
            }
        }
        selectors
    }

    /// Redirects edges past blocks that only jump on, and tells whether there were any.
    pub(super) fn bypass_empty_blocks(&mut self) -> bool {
        let mut onward = SecondaryMap::<BlockId, Option<BlockId>>::new();
        for (block, instructions) in &self.blocks {
            if let [Instruction { operation: Operation::Jump(target), .. }] = instructions[..] {
                onward[block] = Some(target);
            }
        }
        let mut changed = false;
        for last in self.blocks.values_mut().filter_map(|block| block.last_mut()) {
            rewrite::successors(&mut last.operation, |first| {
                let hops = std::iter::successors(Some(first), |&block| onward[block]);
                let target = hops.take(MAX_HOPS).last().unwrap_or(first);
                changed |= target != first;
                target
            });
        }
        changed
    }
}

impl Threader<'_> {
    /// Replaces the jump that ends a block by what it leads to, for as long as that helps.
    fn extend(&mut self, block: BlockId) -> bool {
        let (mut changed, mut copied) = (false, 0);
        let mut returning: Option<Location> = None;
        while let Some(&Instruction { operation: Operation::Jump(target), location }) =
            self.draft.blocks[block].last()
            && target != block
        {
            let statement = location.filter(|at| self.draft.return_statements.contains(at));
            returning = returning.or(statement).filter(|_| self.is_cleanup(target));
            let mut appended = if self.predecessors[target] == 1 {
                std::mem::take(&mut self.draft.blocks[target])
            } else {
                copied += self.draft.blocks[target].len();
                let helps = || returning.is_some() || self.decides(block, target);
                if copied > MAX_COPIED || !helps() || !self.can_copy(target) {
                    break;
                }
                self.copy(target)
            };
            self.predecessors[target] -= 1;
            if let Some(last @ Instruction { operation: Operation::Return(_), .. }) =
                appended.last_mut()
            {
                last.location = returning.or(last.location);
            }
            self.draft.blocks[block].pop();
            self.draft.blocks[block].append(&mut appended);
            self.resolve_switch(block);
            changed = true;
        }
        changed
    }

    /// Whether a block does no more than leave scopes and fetch the value to return.
    fn is_cleanup(&self, block: BlockId) -> bool {
        let is_slot = |operand: &Operand| matches!(operand, Operand::Slot(_));
        self.draft.blocks[block].iter().all(|instruction| match &instruction.operation {
            Operation::EndLife(_) | Operation::RestoreStack { .. } => true,
            Operation::Jump(_) | Operation::Return(_) => true,
            Operation::Copy { result, .. } => !self.draft.registers[*result].variable,
            Operation::Load { address, .. } => is_slot(address),
            // The function that a `cleanup` attribute names.
            Operation::Call(call) => call.arguments.len() == 1 && is_slot(&call.arguments[0]),
            Operation::Switch { value, .. } => self.selector(*value).is_some(),
            _ => false,
        })
    }

    fn selector(&self, operand: Operand) -> Option<Register> {
        operand.register().filter(|register| self.selectors.contains(register))
    }

    /// The constant that a block leaves in the selector that `switch` tests.
    fn selection(&self, block: BlockId, switch: &Operation) -> Option<Operand> {
        let Operation::Switch { value, .. } = *switch else { return None };
        let selector = self.selector(value)?;
        let last = self.draft.blocks[block].iter().rev().find_map(|at| match at.operation {
            Operation::Copy { result, value } if result == selector => Some(value),
            _ => None,
        });
        last.filter(|value| matches!(value, Operand::Int { .. }))
    }

    /// Whether what `block` computes tells which way it goes at `target`, or after the cleanups
    /// that start there.
    fn decides(&self, block: BlockId, target: BlockId) -> bool {
        let terminator = |block| self.draft.blocks[block].last().map(|last| &last.operation);
        if let Some(Operation::Branch { .. }) = terminator(target) {
            return self.tests_truth_value(&self.draft.blocks[block], &self.draft.blocks[target]);
        }
        let onward = |&block: &BlockId| match terminator(block)? {
            Operation::Jump(next) => Some(*next),
            _ => None,
        };
        let chain = std::iter::successors(Some(target), onward).take(MAX_HOPS);
        let mut exits = chain.take_while(|&next| self.is_cleanup(next)).filter_map(terminator);
        exits.any(|exit| self.selection(block, exit).is_some())
    }

    /// Whether `to` only branches on a truth value that `from` ends by setting.
    fn tests_truth_value(&self, from: &[Instruction], to: &[Instruction]) -> bool {
        use Operation::*;
        let [.., Instruction { operation: Copy { result, .. }, .. }, _] = from else {
            return false;
        };
        let is_temporary = |register: &Register| !self.draft.registers[*register].variable;
        let only_tests = |Instruction { operation, .. }: &Instruction| {
            matches!(
                operation,
                Copy { .. } | Binary { .. } | Resize { .. } | Compare { .. } | Branch { .. }
            ) && operation.results().iter().all(is_temporary)
        };
        self.draft.registers[*result].ty == Type::Int(1)
            && to.len() <= MAX_TEST_LENGTH
            && to.iter().all(only_tests)
            && to.iter().any(|at| at.operation.reads(*result))
    }

    /// Only a copy may assign a register that is assigned elsewhere too.
    fn can_copy(&self, block: BlockId) -> bool {
        self.draft.blocks[block].iter().all(|Instruction { operation, .. }| {
            matches!(operation, Operation::Copy { .. })
                || !operation.results().iter().any(|result| self.shared.contains(result))
        })
    }

    /// The instructions of a block, with new registers for its own temporaries.
    fn copy(&mut self, block: BlockId) -> Vec<Instruction> {
        let mut instructions = self.draft.blocks[block].clone();
        let mut renamed = FxHashMap::default();
        for Instruction { operation, .. } in &mut instructions {
            for &result in operation.results().iter().filter(|result| !self.shared.contains(result))
            {
                let info = self.draft.registers[result].clone();
                renamed.insert(result, self.draft.registers.push(info));
            }
            rewrite::registers(operation, |register| *renamed.get(&register).unwrap_or(&register));
        }
        self.draft.successors(block).into_iter().for_each(|to| self.predecessors[to] += 1);
        instructions
    }

    /// Turns a final switch into a jump, if the block has set its selector.
    fn resolve_switch(&mut self, block: BlockId) {
        let last = self.draft.blocks[block].len() - 1;
        let Some(constant) = self.selection(block, &self.draft.blocks[block][last].operation)
        else {
            return;
        };
        let operation = &mut self.draft.blocks[block][last].operation;
        operation.successors().into_iter().for_each(|to| self.predecessors[to] -= 1);
        rewrite::operands(operation, |_| constant);
        *operation = fold(operation, &self.draft.registers).expect("a switch on a constant folds");
        operation.successors().into_iter().for_each(|to| self.predecessors[to] += 1);
    }
}
