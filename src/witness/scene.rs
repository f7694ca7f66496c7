//! A run's memory as a graph, so that it can be drawn like the state of a path.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Scene;
use crate::concrete::{Byte, Machine, Word};
use crate::ir::Type;
use crate::memory::{Fill, Memory, Node, NodeId, Pointer, Setting, Source, Storage, Target, Value};
use crate::numeric::Kind;
use crate::program::AllocationSite;

/// So many blocks are kept, and so many bytes of each are searched for pointers.
const MOST_BLOCKS: usize = 256;
const MOST_BYTES: u64 = 4096;

struct Stage<'m, 'a> {
    machine: &'m Machine<'a>,
    memory: Memory,
    nodes: FxHashMap<usize, NodeId>,
}

impl Machine<'_> {
    /// What the running function can reach, if the options ask for drawings.
    pub fn scene(&self, doomed: Option<usize>) -> Option<Scene> {
        let frame = self.frames.last().filter(|_| self.context.options.draws_faults)?;
        let mut memory = Memory::new(Rc::new(Setting {
            domain: Kind::Ranges,
            pointer_bytes: self.context.program.pointer_bytes,
            big_endian: false,
            tracing: false,
            thorough: true,
            links: self.context.links.clone(),
            label: Default::default(),
            parameters: Default::default(),
            names: Default::default(),
        }));
        memory.push_frame();
        let mut stage = Stage { machine: self, memory, nodes: FxHashMap::default() };
        let doomed = doomed.and_then(|block| stage.node(block));
        for (register, info) in frame.body.registers.iter().filter(|entry| entry.1.name.is_some()) {
            let value = match (self.register(register), info.ty) {
                (Word::Number(number), Type::Int(bits)) => Value::constant(number.into(), bits),
                (word, Type::Pointer) => stage.pointer(word).into(),
                _ => continue,
            };
            stage.memory.set_register(register, value);
        }
        for &(_, block) in frame.locals.iter().filter(|local| local.0.is_some()) {
            stage.node(block);
        }
        stage.memory.fold_chains(doomed.as_slice());
        Some(Scene { site: frame.site(), memory: stage.memory, doomed })
    }
}

impl Stage<'_, '_> {
    fn pointer(&mut self, word: Word) -> Pointer {
        let unknown = Target::Unknown(Source::Approximate);
        match word {
            Word::Number(0) => Pointer::null(),
            Word::Address(address) => {
                let target = self.node(address.block).map_or(unknown, Target::Node);
                Pointer::to(target, i128::from(address.offset))
            }
            Word::Function(function) => Pointer::to(Target::Function(function), 0),
            Word::Uninitialized => Pointer::to(Target::Uninitialized, 0),
            _ => Pointer::to(unknown, 0),
        }
    }

    /// The node for a block, with those of all that it leads to, unless there are too many.
    fn node(&mut self, index: usize) -> Option<NodeId> {
        if self.nodes.contains_key(&index) || self.nodes.len() == MOST_BLOCKS {
            return self.nodes.get(&index).copied();
        }
        let (machine, block) = (self.machine, &self.machine.blocks[index]);
        let slot = machine.frame().locals.iter().find(|local| local.1 == index).and_then(|l| l.0);
        let id = match (block.allocation_site, slot) {
            (AllocationSite::Global(global), _) => NodeId::Global(global),
            (_, Some(slot)) if block.freed.is_none() => NodeId::Local(0, slot),
            _ => self.memory.setting.node_id(),
        };
        self.nodes.insert(index, id);
        let is_heap = matches!(block.allocation_site, AllocationSite::Heap(..));
        let storage = if is_heap { Storage::Heap } else { Storage::Static };
        let origin = machine.names.borrow_mut().origin(block.allocation_site);
        let mut node = Node {
            count: i32::from(block.freed.is_none()).into(),
            freed: block.freed,
            ..Node::new(storage, origin, Default::default(), block.size.into(), Fill::Zero)
        };
        for offset in 0..block.size.min(MOST_BYTES) {
            if let Byte::Part { word, index: 0, size } = block.byte(offset)
                && let word @ (Word::Address(_) | Word::Function(_)) = machine.stored[word as usize]
            {
                node.contents.set(offset, size.into(), self.pointer(word).into());
            }
        }
        self.memory.insert(id, node);
        Some(id)
    }
}
