//! List statements on a real heap.

use std::collections::BTreeSet;

use super::{Statement, VARIABLES};

/// The index of a block, or null.
pub type Address = Option<usize>;

#[derive(Clone, Copy, Debug)]
pub struct Block {
    pub live: bool,
    pub value: i32,
    pub next: Address,
    pub back: Address,
}

#[derive(Clone, Debug, Default)]
pub struct Heap {
    pub variables: [Address; VARIABLES],
    pub blocks: Vec<Block>,
}

impl Heap {
    /// The heap after a statement, unless that goes through a null or a dangling pointer.
    pub fn after(&self, statement: Statement) -> Option<Self> {
        let mut heap = self.clone();
        let at = match statement.dereferenced() {
            Some(p) => self.variables[p].filter(|&at| self.blocks[at].live)?,
            None => self.blocks.len(),
        };
        match statement {
            Statement::Clear(p) => heap.variables[p] = None,
            Statement::Copy(p, q) => heap.variables[p] = self.variables[q],
            Statement::Allocate(p, value, q) => {
                heap.blocks.push(Block { live: true, value, next: self.variables[q], back: None });
                heap.variables[p] = Some(at);
            }
            Statement::Follow(p, _) => heap.variables[p] = self.blocks[at].next,
            Statement::Link(_, q) => heap.blocks[at].next = self.variables[q],
            Statement::FollowBack(p, _) => heap.variables[p] = self.blocks[at].back,
            Statement::LinkBack(_, q) => heap.blocks[at].back = self.variables[q],
            Statement::Store(_, value) => heap.blocks[at].value = value,
            Statement::Free(_) => heap.blocks[at].live = false,
        }
        Some(heap)
    }

    /// How many live blocks no variable reaches.
    pub fn leaked(&self) -> usize {
        let mut reached = BTreeSet::new();
        let mut pending = self.variables.to_vec();
        while let Some(address) = pending.pop() {
            if let Some(at) = address.filter(|&at| self.blocks[at].live && reached.insert(at)) {
                pending.extend([self.blocks[at].next, self.blocks[at].back]);
            }
        }
        self.blocks.iter().filter(|block| block.live).count() - reached.len()
    }
}
