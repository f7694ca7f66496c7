//! Whether a state covers a heap: the meaning of the memory graph, written as a search.
//!
//! Each reachable block must go to one node, so that pointers agree and the numeric state admits
//! the lengths and the values that result.

use std::collections::BTreeMap;

use heapbound::memory::{Memory, NodeId, Pointer, Shape, Target, Value};
use heapbound::numeric::{Constraint, Domain, Linear, Numbers};

use super::VARIABLES;
use super::concrete::{Address, Heap};
use super::machine::{NEXT, VALUE, pointer};

/// A partial assignment of blocks to nodes.
#[derive(Clone)]
struct Matching<'a> {
    memory: &'a Memory,
    heap: &'a Heap,
    numbers: Numbers,
    /// The pointers that have yet to be matched, each with how many empty segments it has crossed.
    pending: Vec<(Pointer, Address, usize)>,
    blocks: BTreeMap<NodeId, Vec<usize>>,
}

pub fn covers(memory: &Memory, heap: &Heap) -> bool {
    let pending = (0..VARIABLES).map(|p| (pointer(memory, p), heap.variables[p], 0)).collect();
    let numbers = memory.numbers().clone();
    Matching { memory, heap, numbers, pending, blocks: BTreeMap::new() }.completes()
}

impl Matching<'_> {
    fn with(&self, expression: &Linear, value: i32) -> Self {
        let mut next = self.clone();
        next.numbers.assume(&Constraint::equal(expression, value));
        next
    }

    fn is_free(&self, at: usize) -> bool {
        self.blocks.values().all(|blocks| !blocks.contains(&at))
    }

    fn completes(mut self) -> bool {
        if self.numbers.is_bottom() {
            return false;
        }
        let Some((pointer, address, crossed)) = self.pending.pop() else {
            return self.admits_values();
        };
        if address.is_none() && self.with(&pointer.present, 0).completes() {
            return true;
        }
        pointer.targets.iter().any(|&target| {
            let next = self.with(&pointer.present, 1);
            match target {
                Target::Null => address.is_none() && next.completes(),
                Target::Unknown(_) => address.is_some() && next.completes(),
                Target::Node(id) => match self.memory.node(id).shape {
                    Shape::Segment(_) => next.match_segment(id, address, crossed),
                    _ => address.is_some_and(|at| next.match_block(id, at)),
                },
                _ => false,
            }
        })
    }

    fn link(&self, id: NodeId) -> Pointer {
        let cell = self.memory.node(id).contents.cell(NEXT.0, NEXT.1);
        cell.and_then(|value| value.to_pointer()).expect("a link holds a pointer")
    }

    fn match_block(mut self, id: NodeId, at: usize) -> bool {
        let (node, block) = (self.memory.node(id), self.heap.blocks[at]);
        if !self.is_free(at) {
            return self.blocks.get(&id).is_some_and(|own| own.contains(&at)) && self.completes();
        }
        let is_summary = node.shape == Shape::Summary;
        if !is_summary && self.blocks.contains_key(&id) || !block.live && node.freed.is_none() {
            return false;
        }
        self.blocks.entry(id).or_default().push(at);
        if block.live {
            let mut link = self.link(id);
            // Whether a link is null differs from one block of a summary to the next.
            let is_set = i32::from(block.next.is_some());
            if is_summary && !self.with(&link.present, is_set).numbers.is_bottom() {
                link.present = is_set.into();
            }
            self.pending.push((link, block.next, 0));
        }
        if is_summary { self } else { self.with(&node.count, block.live.into()) }.completes()
    }

    fn match_segment(mut self, id: NodeId, address: Address, crossed: usize) -> bool {
        match self.blocks.get(&id).map(|blocks| blocks.first().copied()) {
            Some(None) => {
                self.pending.push((self.link(id), address, crossed + 1));
                return crossed < self.blocks.len() && self.completes();
            }
            Some(first) => return first == address && self.completes(),
            None => self.blocks.insert(id, Vec::new()),
        };
        let mut next = address;
        for length in 0.. {
            let mut ended = self.with(&self.memory.node(id).count, length);
            ended.pending.push((self.link(id), next, 0));
            if ended.completes() {
                return true;
            }
            let Some(at) = next.filter(|&at| self.heap.blocks[at].live && self.is_free(at)) else {
                break;
            };
            self.blocks.entry(id).or_default().push(at);
            next = self.heap.blocks[at].next;
        }
        false
    }

    /// The objects' values hold together. A template's symbol takes its blocks' values one by one.
    fn admits_values(mut self) -> bool {
        let mut in_templates = Vec::new();
        for (&id, blocks) in &self.blocks {
            let node = self.memory.node(id);
            let Some(Value::Int(int)) = node.contents.cell(VALUE.0, VALUE.1) else { continue };
            for block in blocks.iter().map(|&at| self.heap.blocks[at]).filter(|block| block.live) {
                match node.shape {
                    Shape::Object => {
                        self.numbers.assume(&Constraint::equal(&int.value, block.value));
                    }
                    _ => in_templates.push((int.value.clone(), block.value)),
                }
            }
        }
        !self.numbers.is_bottom()
            && in_templates.iter().all(|(cell, value)| !self.with(cell, *value).numbers.is_bottom())
    }
}
