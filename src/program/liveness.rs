//! Which registers may still be read.
//!
//! The usual backward data flow, to a fixpoint. A register that is wrongly taken for dead would read as
//! uninitialized, so every read counts. A dead one still holds its blocks: see `Memory::collect`.

use cranelift_entity::{EntityRef, EntitySet, SecondaryMap};
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::ir::{BlockId, Body, InstructionId, Operand, Operation, Register};

/// Sorted registers.
pub type Registers = Vec<Register>;

#[derive(Debug, Default)]
pub struct Liveness {
    pub at_start: SecondaryMap<BlockId, Registers>,
    /// What is live at the start of any block.
    pub lasting: Registers,
    /// What is live once a call has returned, but for its results.
    pub across: FxHashMap<InstructionId, Registers>,
    /// The temporaries that an instruction is the last to use or define.
    pub dying: SecondaryMap<InstructionId, SmallVec<[Register; 2]>>,
}

fn listed(set: &FixedBitSet) -> Registers {
    set.ones().map(Register::new).collect()
}

/// The instructions from which a path leads to a `return`.
pub fn returning(body: &Body, blocks: &[BlockId]) -> EntitySet<InstructionId> {
    let (mut found, mut changed) = (EntitySet::new(), true);
    while std::mem::take(&mut changed) {
        for &block in blocks.iter().rev() {
            let instructions = &body.blocks[block].instructions;
            let last = instructions[instructions.len() - 1];
            let is_found = |next: &BlockId| found.contains(body.blocks[*next].instructions[0]);
            let returns = matches!(body.instructions[last].operation, Operation::Return(_));
            if !found.contains(last) && (returns || body.successors(block).iter().any(is_found)) {
                found.extend(instructions.iter().copied());
                changed = true;
            }
        }
    }
    found
}

impl Liveness {
    pub fn of(body: &Body, blocks: &[BlockId]) -> Self {
        let mut this = Self::default();
        let mut live = FixedBitSet::with_capacity(body.registers.len());
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for &block in blocks.iter().rev() {
                this.walk(body, block, &mut live, false);
                if live.count_ones(..) != this.at_start[block].len() {
                    this.at_start[block] = listed(&live);
                    changed = true;
                }
            }
        }
        blocks.iter().for_each(|&block| this.walk(body, block, &mut live, true));
        live.clear();
        live.extend(this.at_start.values().flatten().map(|register| register.index()));
        this.lasting = listed(&live);
        this
    }

    fn walk(&mut self, body: &Body, block: BlockId, live: &mut FixedBitSet, record: bool) {
        live.clear();
        for next in body.successors(block) {
            live.extend(self.at_start[next].iter().map(|register| register.index()));
        }
        for &id in body.blocks[block].instructions.iter().rev() {
            let operation = &body.instructions[id].operation;
            if record {
                let read = operation.operands().into_iter().filter_map(Operand::register);
                let touched = read.chain(operation.results().iter().copied());
                self.dying[id] = touched
                    .filter(|r| !live.contains(r.index()) && !body.registers[*r].variable)
                    .collect();
            }
            operation.results().iter().for_each(|result| live.remove(result.index()));
            if record && matches!(operation, Operation::Call(_)) {
                self.across.insert(id, listed(live));
            }
            operation.each_read(|register| live.insert(register.index()));
        }
    }
}
