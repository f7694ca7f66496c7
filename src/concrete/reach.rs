//! What leads to which blocks in a concrete run: those that are lost, and those that code which the
//! run does not see may hold or change.

use cranelift_entity::EntityRef;
use fixedbitset::FixedBitSet;

use super::blocks::Block;
use super::machine::{Frame, Machine};
use super::values::{Byte, Word};
use crate::ir::{Operand, Register};
use crate::pointer::Regions;
use crate::program::{AllocationSite, Context};

/// So many blocks, or words in them, are looked at for the price of an instruction.
const LOOKS_PER_STEP: usize = 8;

impl Frame<'_> {
    /// The registers that hold a reference: variables, and temporaries that may still be read.
    fn holders(&self, context: &Context<'_>, is_calling: bool) -> Vec<Register> {
        let (body, outline) = (self.body, context.outline(self.function));
        let next = body.successors(self.block).into_iter();
        let mut live: Vec<Register> =
            next.flat_map(|block| outline.liveness.at_start[block].clone()).collect();
        for (index, id) in
            body.blocks[self.block].instructions.iter().enumerate().skip(self.index).rev()
        {
            let operation = &body.instructions[*id].operation;
            live.retain(|register| !operation.results().contains(register));
            if index > self.index || !is_calling || self.callback.is_some() {
                live.extend(operation.operands().into_iter().filter_map(Operand::register));
            }
        }
        let first = body.blocks[self.block].instructions[0];
        live.extend(body.registers.keys().filter(|&own| outline.still_holds(body, own, first)));
        live
    }
}

impl Machine<'_> {
    fn blocks_where(&self, is_wanted: impl Fn(&Block) -> bool) -> Vec<usize> {
        (0..self.blocks.len()).filter(|&block| is_wanted(&self.blocks[block])).collect()
    }

    /// The live heap blocks that nothing points to.
    pub fn lost_blocks(&mut self) -> Vec<usize> {
        let mut live = self.blocks_where(Block::is_live_heap);
        if live.is_empty() {
            return live;
        }
        let mut roots = self.blocks_where(|block| {
            block.is_exposed()
                || matches!(
                    block.allocation_site,
                    AllocationSite::Input(_) | AllocationSite::Arguments(_)
                )
        });
        for word in self.held.iter().chain(self.statics.values()) {
            self.targets_of(*word, &mut roots);
        }
        for (frame, depth) in self.frames.iter().zip(1..) {
            roots.extend(frame.locals.iter().map(|local| local.1));
            for register in frame.holders(self.context, depth < self.frames.len()) {
                self.targets_of(self.registers[frame.starts.0 + register.index()], &mut roots);
            }
            self.steps += frame.body.registers.len() as u64 / 2;
        }
        let reached = self.reached_from(roots);
        live.retain(|&block| !reached[block]);
        live
    }

    fn targets_in(&self, bytes: &[Byte], targets: &mut Vec<usize>) {
        let mut last = None;
        for byte in bytes {
            if let Byte::Part { word, .. } = *byte
                && last.replace(word) != Some(word)
                && let Word::Address(address) = self.stored[word as usize]
            {
                targets.push(address.block);
            }
        }
    }

    /// Adds the blocks that a word points to.
    pub fn targets_of(&self, word: Word, targets: &mut Vec<usize>) {
        match word {
            Word::Address(address) => targets.push(address.block),
            Word::Bundle(bundle) => self.targets_in(&self.bundles[bundle as usize], targets),
            _ => {}
        }
    }

    /// The blocks that a block points to.
    pub fn successors(&self, block: usize) -> Vec<usize> {
        let mut targets = Vec::new();
        self.targets_in(self.blocks[block].pointers(), &mut targets);
        targets
    }

    /// These blocks, and those that pointers lead to from them.
    pub fn reached_from(&mut self, mut pending: Vec<usize>) -> FixedBitSet {
        let (mut reached, mut looks) = (FixedBitSet::with_capacity(self.blocks.len()), 0);
        while let Some(block) = pending.pop() {
            if !reached.put(block) {
                let bytes = self.blocks[block].pointers();
                looks += LOOKS_PER_STEP + bytes.len() / 2;
                self.targets_in(bytes, &mut pending);
            }
        }
        self.steps += (looks / LOOKS_PER_STEP) as u64;
        reached
    }

    /// Takes note that an unknown value is computed from a word.
    pub fn escape(&mut self, word: Word) {
        let mut targets = Vec::new();
        self.targets_of(word, &mut targets);
        targets.into_iter().for_each(|block| self.blocks[block].escaped = true);
    }

    /// Lets the blocks that operands point to escape.
    pub fn lose(&mut self, operands: &[Operand]) {
        for operand in operands {
            let word = self.word(*operand);
            self.escape(word);
        }
    }

    pub fn unknown_from(&mut self, operands: &[Operand]) -> Word {
        self.lose(operands);
        Word::Unknown
    }

    /// Makes a block's bytes unknown, unless it is a constant.
    pub fn forget(&mut self, block: usize) {
        if !self.is_fixed(block) {
            self.successors(block)
                .into_iter()
                .for_each(|target| self.blocks[target].escaped = true);
            self.blocks[block].reset(Byte::Unknown);
        }
    }

    /// The same for the block that an operand points to, if there is one.
    pub(super) fn spoil(&mut self, operand: Operand) {
        if let Word::Address(address) = self.word(operand) {
            self.forget(address.block);
        }
    }

    pub(super) fn is_fixed(&self, block: usize) -> bool {
        let site = self.blocks[block].allocation_site;
        matches!(site, AllocationSite::Global(global) if self.context.is_fixed(global))
    }

    fn regions(&self, block: usize) -> Regions {
        let facts = &self.context.facts;
        match self.blocks[block].allocation_site {
            AllocationSite::Heap(site, _) | AllocationSite::Provided(site) => {
                facts.allocated_at(site)
            }
            AllocationSite::Local(function, slot) => facts.points_to(function, Operand::Slot(slot)),
            AllocationSite::Global(global) => {
                facts.points_to(self.site.function, Operand::Global(global, 0))
            }
            _ => facts.external(),
        }
    }

    pub(super) fn outside_may_write(&self, block: usize) -> bool {
        let (facts, regions) = (&self.context.facts, self.regions(block));
        facts.outside_effects().may_write(&regions, None) || regions.intersects(&facts.external())
    }

    /// The blocks that globals and escaped blocks lead to.
    fn exposed(&mut self) -> FixedBitSet {
        self.steps += (self.blocks.len() / LOOKS_PER_STEP) as u64;
        self.reached_from(self.blocks_where(Block::is_exposed))
    }

    /// Takes note that an unknown value may be any pointer that exposed blocks hold.
    pub fn expose(&mut self) {
        for block in self.exposed().ones() {
            self.blocks[block].escaped |= self.blocks[block].is_live_heap();
        }
    }

    /// Forgets what unknown code may write, or else a store through an unknown pointer.
    pub fn havoc(&mut self, is_store: bool) {
        self.has_called_out = true;
        self.has_strayed |= is_store;
        let handed = self.reached_from(self.blocks_where(|block| block.escaped));
        let effects = self.context.facts.outside_effects();
        for block in self.exposed().ones() {
            let regions = self.regions(block);
            self.steps += 16;
            self.blocks[block].escaped |= effects.may_free(&regions) || effects.may_keep(&regions);
            if is_store || handed[block] || self.outside_may_write(block) {
                self.forget(block);
            }
        }
    }
}
