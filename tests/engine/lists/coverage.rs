//! Whether a state covers a heap: the meaning of the memory graph, written as a search.
//!
//! Each reachable block must go to one node, so that pointers agree and the numeric state admits
//! the lengths and the values that result.

use std::collections::BTreeMap;

use heapbound::memory::{Memory, NodeId, Pointer, Shape, Target, Value};
use heapbound::numeric::{Constraint, Domain, Linear, Numbers};

use super::VARIABLES;
use super::concrete::{Address, Heap};
use super::machine::{BACK, NEXT, VALUE, pointer};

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
                Target::Node(id) | Target::Last(id) => match self.memory.node(id).shape {
                    Shape::Segment(links) => {
                        let mut cells = [Some(links.next), links.back].map(|l| l.map(|l| l.cell));
                        let from_last = target == Target::Last(id);
                        cells.rotate_left(from_last.into());
                        let cells = (cells[0].expect("only a double segment has a last"), cells[1]);
                        next.match_segment(id, (address, crossed), cells, from_last)
                    }
                    Shape::Tree { hole } => next.match_tree(id, (address, crossed), hole),
                    _ => address.is_some_and(|at| next.match_block(id, at)),
                },
                _ => false,
            }
        })
    }

    fn link(&self, id: NodeId, cell: u64) -> Pointer {
        let cell = self.memory.node(id).contents.cell(cell, NEXT.1);
        cell.and_then(|value| value.to_pointer()).expect("a link holds a pointer")
    }

    fn address(&self, at: usize, cell: u64) -> Address {
        if cell == NEXT.0 { self.heap.blocks[at].next } else { self.heap.blocks[at].back }
    }

    /// Queues a block's link. Whether it is null may differ among the blocks of a template.
    fn expect_link(&mut self, id: NodeId, at: usize, cell: u64) {
        let (mut link, address) = (self.link(id, cell), self.address(at, cell));
        let is_set = i32::from(address.is_some());
        if self.memory.node(id).shape != Shape::Object
            && !self.with(&link.present, is_set).numbers.is_bottom()
        {
            link.present = is_set.into();
        }
        self.pending.push((link, address, 0));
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
            [NEXT.0, BACK.0].into_iter().for_each(|cell| self.expect_link(id, at, cell));
        }
        if is_summary { self } else { self.with(&node.count, block.live.into()) }.completes()
    }

    /// Matches a pointer to one end of a segment. The link `onward` leads away from that end, and
    /// in a doubly linked segment `reverse` leads back to it.
    fn match_segment(
        mut self,
        id: NodeId,
        (address, crossed): (Address, usize),
        (onward, reverse): (u64, Option<u64>),
        from_last: bool,
    ) -> bool {
        let end = |own: &Vec<usize>| if from_last { own.last() } else { own.first() }.copied();
        match self.blocks.get(&id).map(end) {
            Some(None) => {
                self.pending.push((self.link(id, onward), address, crossed + 1));
                return crossed < 2 * self.blocks.len() && self.completes();
            }
            Some(end) => return end == address && self.completes(),
            None => self.blocks.insert(id, Vec::new()),
        };
        let (mut previous, mut next) = (None, address);
        for length in 0.. {
            let mut ended = self.with(&self.memory.node(id).count, length);
            ended.pending.push((self.link(id, onward), next, 0));
            if ended.completes() {
                return true;
            }
            let Some(at) = next.filter(|&at| self.heap.blocks[at].live && self.is_free(at)) else {
                break;
            };
            match reverse {
                None => self.expect_link(id, at, NEXT.0 + BACK.0 - onward),
                Some(cell) if length == 0 => {
                    self.pending.push((self.link(id, cell), self.address(at, cell), 0));
                }
                Some(cell) if self.address(at, cell) != previous => break,
                Some(_) => {}
            }
            let own = self.blocks.entry(id).or_default();
            own.insert(if from_last { 0 } else { own.len() }, at);
            (previous, next) = (next, self.address(at, onward));
        }
        false
    }

    fn admits(&self, expression: &Linear, value: i32) -> bool {
        !self.with(expression, value).numbers.is_bottom()
    }

    fn match_tree(mut self, id: NodeId, (address, crossed): (Address, usize), hole: bool) -> bool {
        match self.blocks.get(&id).map(|own| own.first().copied()) {
            Some(None) => {
                self.pending.push((self.link(id, 0), address, crossed + 1));
                crossed < 2 * self.blocks.len() && self.completes()
            }
            Some(root) => root == address && self.completes(),
            None => {
                self.blocks.insert(id, Vec::new());
                self.match_subtrees(id, vec![(address, hole)])
            }
        }
    }

    /// Gives a tree the blocks under some links, each with whether the hole lies under it.
    fn match_subtrees(mut self, id: NodeId, mut links: Vec<(Address, bool)>) -> bool {
        let Some((address, has_hole)) = links.pop() else {
            let count = self.blocks[&id].len() as i32;
            return self.with(&self.memory.node(id).count, count).completes();
        };
        if has_hole || address.is_none() {
            let mut ended = self.clone();
            ended.pending.extend(has_hole.then(|| (self.link(id, 0), address, 0)));
            if ended.match_subtrees(id, links.clone()) {
                return true;
            }
        }
        let Some(at) = address.filter(|&at| self.heap.blocks[at].live && self.is_free(at)) else {
            return false;
        };
        self.blocks.entry(id).or_default().push(at);
        let paths: &[_] = if has_hole { &[Some(NEXT.0), Some(BACK.0)] } else { &[None] };
        paths.iter().any(|&path| {
            let variants = self.memory.node(id).variants().into_iter();
            let mut fitting = variants.filter_map(|own| self.clone().match_variant(own, at, path));
            fitting.any(|(next, more)| next.match_subtrees(id, [&links[..], &more].concat()))
        })
    }

    /// Checks a block against a variant, and gives its links to subtrees. That in `path` has the hole.
    fn match_variant(
        mut self,
        id: NodeId,
        at: usize,
        path: Option<u64>,
    ) -> Option<(Self, Vec<(Address, bool)>)> {
        if let Some(Value::Int(int)) = self.memory.node(id).contents.cell(VALUE.0, VALUE.1) {
            self.admits(&int.value, self.heap.blocks[at].value).then_some(())?;
        }
        let mut links = Vec::new();
        for cell in [NEXT.0, BACK.0] {
            let (link, address, has_hole) =
                (self.link(id, cell), self.address(at, cell), path == Some(cell));
            let is_set = i32::from(address.is_some() || has_hole);
            let owned = link.nodes().map(|own| self.memory.node(own)).find(|node| node.owned);
            let fits = match owned.map(|node| (node.shape, &node.count)) {
                Some((Shape::Subtree { open }, count)) => {
                    links.push((address, has_hole));
                    (open || !has_hole) && self.admits(count, is_set)
                }
                Some(_) => !has_hole && address.is_none_or(|child| !self.heap.blocks[child].live),
                None => {
                    let present =
                        if self.admits(&link.present, is_set) { is_set } else { 1 - is_set };
                    self.pending.push((Pointer { present: present.into(), ..link }, address, 0));
                    !has_hole
                }
            };
            fits.then_some(())?;
        }
        Some((self, links))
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
