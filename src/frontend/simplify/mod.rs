//! Shrinks a freshly lowered function, since the analysis takes time for every instruction.
//!
//! Unlike an optimiser, it keeps every access to memory, every call and every assignment to a
//! source variable that a run could observe.

mod forward;
pub(super) mod non_null;
mod rewrite;
mod thread;

use cranelift_entity::{PrimaryMap, SecondaryMap};
use rustc_hash::FxHashSet;

use crate::ir::{
    Block, BlockId, Body, Instruction, Location, Operand, Operation, Register, RegisterInfo, Slot,
    SlotInfo, Type,
};

/// Each round can thread one more level of nested `&&` and `||`.
const MAX_ROUNDS: usize = 6;

/// A function's body in a form that is easy to edit.
#[derive(Default)]
pub(super) struct Draft {
    pub parameters: Vec<Register>,
    pub registers: PrimaryMap<Register, RegisterInfo>,
    pub slots: PrimaryMap<Slot, SlotInfo>,
    /// An unreachable block may be empty.
    pub blocks: PrimaryMap<BlockId, Vec<Instruction>>,
    /// The locations of the jumps that stand for `return` statements.
    pub return_statements: FxHashSet<Location>,
}

impl Draft {
    pub fn entry() -> BlockId {
        BlockId::from_u32(0)
    }

    pub fn new_block(&mut self) -> BlockId {
        self.blocks.push(Vec::new())
    }

    pub fn temporary(&mut self, ty: Type) -> Register {
        self.registers.push(RegisterInfo { ty, variable: false, name: None, unsigned: false })
    }

    pub fn type_of(&self, operand: Operand) -> Type {
        operand.type_in(&self.registers)
    }

    pub fn simplify(mut self) -> Body {
        self.clear_unreachable_blocks();
        self.receive_into_variables();
        self.forward_values();
        for _ in 0..MAX_ROUNDS {
            let threaded = self.thread_jumps();
            self.forward_values();
            let bypassed = self.bypass_empty_blocks();
            self.clear_unreachable_blocks();
            if !threaded && !bypassed {
                break;
            }
        }
        self.into_body()
    }

    fn operations(&self) -> impl Iterator<Item = &Operation> {
        self.blocks.values().flatten().map(|instruction| &instruction.operation)
    }

    fn successors(&self, block: BlockId) -> Vec<BlockId> {
        self.blocks[block].last().map_or_else(Vec::new, |last| last.operation.successors())
    }

    /// How often each register is read.
    fn count_reads(&self) -> SecondaryMap<Register, u32> {
        let mut reads = SecondaryMap::with_capacity(self.registers.len());
        self.operations().for_each(|operation| operation.each_read(|read| reads[read] += 1));
        reads
    }

    fn clear_unreachable_blocks(&mut self) {
        let mut reached = SecondaryMap::<BlockId, bool>::new();
        let mut pending = vec![Self::entry()];
        while let Some(block) = pending.pop() {
            if !std::mem::replace(&mut reached[block], true) {
                pending.extend(self.successors(block));
            }
        }
        for (_, instructions) in self.blocks.iter_mut().filter(|(block, _)| !reached[*block]) {
            instructions.clear();
        }
    }

    /// Lets a variable receive its argument, where that is only copied to it on entry.
    fn receive_into_variables(&mut self) {
        let reads = self.count_reads();
        let mut touched = FxHashSet::default();
        self.blocks[Self::entry()].retain(|Instruction { operation, .. }| {
            let mut kept = true;
            if let Operation::Copy { result, value: Operand::Register(argument) } = *operation
                && self.registers[result].variable
                && reads[argument] == 1
                && !touched.contains(&result)
                && !touched.contains(&argument)
                && let Some(parameter) = self.parameters.iter_mut().find(|p| **p == argument)
            {
                (*parameter, kept) = (result, false);
            }
            operation.each_read(|read| _ = touched.insert(read));
            touched.extend(operation.results().iter().copied());
            kept
        });
    }

    /// Renumbers the blocks and registers that are left.
    fn into_body(self) -> Body {
        let mut blocks = PrimaryMap::new();
        let mut block_ids = SecondaryMap::with_default(Self::entry());
        for (old, _) in self.blocks.iter().filter(|(_, instructions)| !instructions.is_empty()) {
            block_ids[old] = blocks.push(Block::default());
        }
        let mut registers = PrimaryMap::new();
        let mut register_ids = SecondaryMap::<Register, Option<Register>>::new();
        let mut renumber = |old: Register| {
            *register_ids[old].get_or_insert_with(|| registers.push(self.registers[old].clone()))
        };
        let parameters = self.parameters.into_iter().map(&mut renumber).collect();
        let mut instructions = PrimaryMap::new();
        for (old, block) in self.blocks {
            for mut instruction in block {
                rewrite::registers(&mut instruction.operation, &mut renumber);
                rewrite::successors(&mut instruction.operation, |target| block_ids[target]);
                blocks[block_ids[old]].instructions.push(instructions.push(instruction));
            }
        }
        Body { parameters, registers, slots: self.slots, blocks, instructions }
    }
}
