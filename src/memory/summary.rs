//! Site summaries: any number of blocks from one origin, with weak updates.
//!
//! This is where graphs and whatever is over budget go. The ranges of fields survive, as in
//! Fu, Jensen and Pichardie, *Lifting Numerical Abstract Domains to Heap-manipulating Programs*.
//! The shape does not.

use std::collections::BTreeMap;

use super::template::Foldee;
use super::{Memory, Node, NodeId, Origin, Pointer, Shape, Source, Target};

/// One block of a summary, held as an object while an instruction works on it.
#[derive(Clone, Debug)]
pub(super) struct Opened {
    summary: NodeId,
    operand: usize,
    block: NodeId,
    written: bool,
}

const MOST_SINGLED_OUT: usize = 3;

impl Memory {
    /// Moves a fresh node, with all that it owns, into the summary of its origin.
    pub fn summarize(&mut self, id: NodeId) -> NodeId {
        let name = NodeId::Summary(self.node(id).origins[0]);
        if self.node(id).is_tree() {
            return self.summarize_tree(id);
        }
        if let Some(tree) = self.tree_around(id) {
            let is_kin = self.node(id).is_subtree() || self.node(tree).variants().contains(&id);
            let summary = self.summarize_tree(tree);
            return if is_kin { summary } else { name };
        }
        for child in self.node(id).contents.nodes() {
            if self.get(child).is_some_and(|child| child.owned) && child != id {
                self.summarize(child);
            }
        }
        if self.node(id).owned {
            self.detach(id);
        }
        if let Some(links) = self.node(id).links() {
            if !self.at_most(1, &self.node(id).count) {
                self.bypass(id, links, false);
            }
            for link in links.all() {
                let mut inner = Pointer::to(Target::Node(id), link.landing);
                let lost = inner.blend(&self.exit(id, link));
                let width = self.setting.pointer_bytes;
                self.node_mut(id).contents.set(link.cell, width, inner.into());
                lost.into_iter().for_each(|node| self.escape(node, Source::Approximate));
            }
        }
        self.retarget(id, |_| Target::Node(name));
        let node = self.remove(id);
        self.absorb(name, node);
        name
    }

    pub(super) fn absorb(&mut self, name: NodeId, node: Node) {
        let one = |node: Node| {
            let count = i32::from(!node.is_dead()).into();
            Foldee { node: Node { shape: Shape::Object, count, ..node }, template: true }
        };
        let count =
            i32::from(!node.is_dead() || self.get(name).is_some_and(|old| !old.is_dead())).into();
        let node = match self.get(name).cloned() {
            Some(summary) => self
                .fold(&one(summary), &one(node), false)
                .expect("a fold that owns nothing succeeds"),
            None => node,
        };
        // Escapes that the fold recorded on the summary itself must not be overwritten.
        let escaped = node.escaped.or(self.get(name).and_then(|summary| summary.escaped));
        self.insert(name, Node { shape: Shape::Summary, owned: false, count, escaped, ..node });
    }

    /// Summarizes what a template owns, so that its pointers can be copied.
    pub fn disown(&mut self, nodes: Vec<NodeId>) {
        for id in nodes {
            if self.get(id).is_some_and(|node| node.owned) {
                self.summarize(id);
            }
        }
    }

    /// The state with no segments and no owned nodes.
    pub(super) fn without_templates(mut self) -> Self {
        self.summarize_templates();
        self
    }

    pub fn summarize_templates(&mut self) {
        for id in self.select(|_, node| node.owned || node.links().is_some()) {
            if self.get(id).is_some() {
                self.summarize(id);
            }
        }
    }

    /// Bounds the size of the graph, by summarizing the origins that have more than `most` nodes.
    pub fn summarize_crowds(&mut self, most: usize) {
        let mut crowds: BTreeMap<Origin, usize> = BTreeMap::new();
        let trees = self.tree_nodes();
        let counts = |id: NodeId| matches!(id, NodeId::Fresh(_)) && !trees.contains(&id);
        for (_, node) in self.nodes().filter(|entry| counts(entry.0)) {
            *crowds.entry(node.origins[0]).or_default() += 1;
        }
        crowds.retain(|origin, size| *size > most || self.get(NodeId::Summary(*origin)).is_some());
        self.summarize_origins(&Vec::from_iter(crowds.into_keys()), &[]);
    }

    /// Summarizes the nodes that have one of these origins, but for the `pinned` ones.
    pub fn summarize_origins(&mut self, origins: &[Origin], pinned: &[NodeId]) {
        let is_wanted = |node: &Node| node.origins.iter().any(|origin| origins.contains(origin));
        let crowd = self.select(|id, node| {
            matches!(id, NodeId::Fresh(_)) && is_wanted(node) && !pinned.contains(&id)
        });
        if !crowd.is_empty() {
            self.anchor(&crowd);
        }
        for id in crowd {
            if self.get(id).is_some() {
                self.summarize(id);
            }
        }
    }

    /// Takes a block out of a summary as an object, which every pointer to the summary may then
    /// point to. That makes updates through one pointer strong. A few blocks may be out at a time.
    pub fn single_out(&mut self, summary: NodeId) -> Option<NodeId> {
        let template = self.node(summary).clone();
        let out = self.select(|id, node| id != summary && node.origins[0] == template.origins[0]);
        if out.len() >= MOST_SINGLED_OUT || template.freed.is_some() {
            return None;
        }
        let block = self.instantiate(&Node { shape: Shape::Object, ..template });
        let id = self.add(block);
        self.redirect(summary, |pointer| pointer.targets.push(Target::Node(id)));
        Some(id)
    }

    /// The object to work on for an access through one of the running instruction's operands.
    pub fn open(&mut self, id: NodeId, operand: usize, writes: bool) -> NodeId {
        if self.node(id).shape != Shape::Summary {
            return id;
        }
        if let Some(opened) =
            self.opened.iter_mut().find(|o| (o.summary, o.operand) == (id, operand))
        {
            opened.written |= writes;
            return opened.block;
        }
        let block = self.instantiate(&Node { shape: Shape::Object, ..self.node(id).clone() });
        let block = self.add(block);
        self.opened.push(Opened { summary: id, operand, block, written: writes });
        block
    }

    /// Puts back the blocks that were opened, as a weak update.
    pub fn close(&mut self) {
        for opened in std::mem::take(&mut self.opened) {
            if opened.written {
                self.disown(self.node(opened.block).contents.nodes());
            }
            let block = self.remove(opened.block);
            if opened.written {
                self.absorb(opened.summary, block);
            }
        }
    }
}
