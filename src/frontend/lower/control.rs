//! Blocks, terminators, and the copies on edges that replace phi nodes.

use petgraph::graphmap::DiGraphMap;
use petgraph::visit::DfsPostOrder;
use rustc_hash::FxHashMap;

use super::builder::{Builder, registers};
use crate::frontend::llvm::{BasicBlock, Opcode, Value};
use crate::ir::{BlockId, Operand, Operation};

impl<'m> Builder<'_, 'm> {
    pub fn lower_blocks(&mut self, function: Value<'m>) {
        let order = self.reverse_postorder(function);
        for &block in &order {
            for phi in block.phis() {
                let merged = self.temporaries(self.module.scalar_types(phi.ty()));
                self.define(phi, registers(merged));
                for (from, value) in phi.incoming() {
                    let copies = self.incoming.entry((from, block)).or_default();
                    // A switch with several cases for one block repeats its entry.
                    if copies.last() != Some(&(phi, value)) {
                        copies.push((phi, value));
                    }
                }
            }
        }
        for block in order {
            self.lower_block(block);
        }
    }

    /// The reachable blocks, in an order that puts definitions before their uses.
    fn reverse_postorder(&self, function: Value<'m>) -> Vec<BasicBlock<'m>> {
        let blocks: Vec<_> = function.blocks().collect();
        let index = |block| self.blocks[&block].as_u32() as usize;
        let mut graph = DiGraphMap::<usize, ()>::new();
        for &from in &blocks {
            graph.add_node(index(from));
            graph.extend(from.successors().into_iter().map(|to| (index(from), index(to))));
        }
        let mut search = DfsPostOrder::new(&graph, 0);
        let mut order: Vec<_> = std::iter::from_fn(|| Some(blocks[search.next(&graph)?])).collect();
        order.reverse();
        order
    }

    fn lower_block(&mut self, block: BasicBlock<'m>) {
        self.block = self.blocks[&block];
        let sources = &mut self.module.sources;
        let located: Vec<_> =
            block.instructions().map(|at| (at, sources.user_location(at))).collect();
        self.location = located.iter().find_map(|&(_, location)| location).or(self.location);
        for &(instruction, location) in &located {
            self.location = location.or(self.location);
            let opcode = instruction.opcode().expect("an instruction has an opcode");
            let is_last = located.last().is_some_and(|last| last.0 == instruction);
            if opcode != Opcode::LLVMPHI && (!is_last || has_result(instruction, opcode)) {
                let operands = self.evaluate(instruction, opcode);
                self.define(instruction, operands);
            }
            if is_last {
                let terminator = self.terminator(block, instruction, opcode);
                self.emit(terminator);
            }
        }
    }

    fn terminator(&mut self, block: BasicBlock<'m>, last: Value<'m>, opcode: Opcode) -> Operation {
        let mut edges = FxHashMap::default();
        let edge = |to| *edges.entry(to).or_insert_with(|| self.edge(block, to));
        let mut targets: Vec<BlockId> = block.successors().into_iter().map(edge).collect();
        match (opcode, &targets[..]) {
            (Opcode::LLVMRet, _) => {
                Operation::Return(last.operands().flat_map(|value| self.operands(value)).collect())
            }
            (Opcode::LLVMBr, &[then, otherwise]) => {
                Operation::Branch { condition: self.operand(last.operand(0)), then, otherwise }
            }
            (_, []) => Operation::Unreachable,
            (_, &[only]) => {
                self.note_return_statement(block, last);
                Operation::Jump(only)
            }
            (Opcode::LLVMSwitch, &[default, ..]) if last.case_value(1).signed().is_some() => {
                let case = |index| match self.operand(last.case_value(index)) {
                    Operand::Int { value, .. } => (value, targets[index]),
                    _ => unreachable!("the cases of a switch have one type"),
                };
                let cases = (1..targets.len()).map(case).collect();
                Operation::Switch { value: self.operand(last.operand(0)), cases, default }
            }
            _ => {
                targets.sort_unstable();
                targets.dedup();
                Operation::JumpAny(targets)
            }
        }
    }

    /// The block to go to for an edge: a new one, if phi nodes need copies on the way.
    fn edge(&mut self, from: BasicBlock<'m>, to: BasicBlock<'m>) -> BlockId {
        let Some(incoming) = self.incoming.remove(&(from, to)) else { return self.blocks[&to] };
        let edge = self.draft.new_block();
        let resume = std::mem::replace(&mut self.block, edge);
        let mut copies = Vec::new();
        for (phi, value) in incoming {
            copies.extend(self.operands(phi).into_iter().zip(self.operands(value)));
        }
        // The copies are simultaneous, so a value that an earlier one overwrites is saved first.
        copies.retain(|(phi, value)| phi != value);
        for index in 0..copies.len() {
            let value = copies[index].1;
            if copies[..index].iter().any(|&(overwritten, _)| overwritten == value) {
                copies[index].1 = self.copy(self.type_of(value), value);
            }
        }
        for (phi, value) in copies {
            let result = phi.register().expect("a phi is held in registers");
            self.emit(Operation::Copy { result, value });
        }
        self.emit(Operation::Jump(self.blocks[&to]));
        self.block = resume;
        edge
    }

    /// Remembers a jump that stands for a `return` statement.
    fn note_return_statement(&mut self, block: BasicBlock<'m>, jump: Value<'m>) {
        let Some(location) = self.module.sources.user_location(jump) else { return };
        let sets_result = |store: &Value<'m>| {
            store.opcode() == Some(Opcode::LLVMStore) && self.is_result_variable(store.operand(1))
        };
        let store = block.instructions().filter(sets_result).last();
        let sources = &mut self.module.sources;
        if store.is_some_and(|store| sources.user_location(store) == Some(location))
            || sources.has_return_at(location)
        {
            self.draft.return_statements.insert(location);
        }
    }

    /// Whether it is the nameless local in which clang keeps the value to return.
    fn is_result_variable(&self, address: Value<'m>) -> bool {
        let is_returned =
            |load: Value| load.users().any(|user| user.opcode() == Some(Opcode::LLVMRet));
        self.locals.contains_key(&address)
            && !self.declared.contains_key(&address)
            && address.users().any(is_returned)
    }
}

/// Whether a terminator also does the work of an ordinary instruction.
fn has_result(terminator: Value, opcode: Opcode) -> bool {
    terminator.is_call() || opcode == Opcode::LLVMCatchSwitch
}
