//! Reachability: garbage collection, leaks, escapes and the end of a block's life.
//!
//! A pointer with several targets, or one that may be null, is no proof that a block is still
//! held. So a leak is ruled out only along *sure* edges, which exist whenever their target does.

use std::ops::Range;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::node::Digest;
use super::value::Piece;
use super::{
    Contents, Fill, Memory, Node, NodeId, OPEN, Origin, Pointer, Shape, Source, Storage, Text,
    Value, charge, constant_of,
};
use crate::ir::{Register, Site};
use crate::numeric::{Constraint, Domain, Linear};

/// A register, with the depth of its frame.
pub type Root = (u32, Register);

/// Heap blocks that may no longer be reachable.
#[derive(Debug)]
pub struct Loss {
    pub origins: SmallVec<[Origin; 2]>,
    pub size: Linear,
    pub count: Linear,
    /// Whether no tracked pointer can reach them.
    pub unreachable: bool,
    pub escaped: Option<Source>,
    pub may_be_freed: bool,
    pub summarized: bool,
}

impl Memory {
    /// How many pointers may point to each node.
    pub(super) fn degrees(&self) -> FxHashMap<NodeId, usize> {
        let mut roots = Digest::default();
        self.visit_frames(&mut |piece, _| roots.add(piece));
        let mut degrees = FxHashMap::default();
        for id in roots
            .targets
            .iter()
            .chain(self.nodes.iter().flat_map(|entry| &entry.1.digest().targets))
        {
            *degrees.entry(*id).or_default() += 1;
        }
        charge(self.nodes.len());
        degrees
    }

    /// The nodes that any pointer leads to from `start`, in the order of their names.
    pub fn reachable(&self, start: impl IntoIterator<Item = NodeId>) -> Vec<NodeId> {
        let mut seen = vec![false; self.nodes.len()];
        let mut pending: Vec<NodeId> = start.into_iter().collect();
        while let Some(id) = pending.pop() {
            if let Some(index) = self.position(id).ok().filter(|&index| !seen[index]) {
                seen[index] = true;
                pending.extend(&self.nodes[index].1.digest().targets);
            }
        }
        charge(self.nodes.len());
        self.nodes.iter().zip(seen).filter(|entry| entry.1).map(|entry| entry.0.0).collect()
    }

    /// Whether a node has no block wherever `guard` is 0.
    fn needs(&self, node: &Node, guard: &Linear) -> bool {
        constant_of(guard) == Some(1) || node.count == *guard || self.at_most(1, guard) || {
            let mut without = self.numbers.clone();
            without.assume(&Constraint::at_most(guard, 0));
            without.entails(&Constraint::at_most(&node.count, 0))
        }
    }

    /// Follows a pointer that lies in a place that exists where `holder` is 1.
    fn hold(
        &self,
        pointer: &Pointer,
        holder: &Linear,
        in_template: bool,
        sure: &mut FxHashSet<NodeId>,
    ) {
        let sole = pointer.target().and_then(|target| target.node());
        let Some(id) = sole.or(pointer.union_block()) else { return };
        let Some(node) =
            self.get(id).filter(|_| matches!(id, NodeId::Fresh(_)) && !sure.contains(&id))
        else {
            return;
        };
        if in_template && !node.owned
            || !self.needs(node, &pointer.present)
            || !self.needs(node, holder)
        {
            return;
        }
        sure.insert(id);
        let exists = match node.shape {
            Shape::Object => node.count.clone(),
            _ if pointer.is_present() => holder.clone(),
            _ => pointer.present.clone(),
        };
        self.hold_from(id, &exists, sure);
    }

    fn hold_from(&self, id: NodeId, exists: &Linear, sure: &mut FxHashSet<NodeId>) {
        let Some(stored) = self.stored(id) else { return };
        if stored.digest().targets.iter().any(|target| matches!(target, NodeId::Fresh(_))) {
            let see = &mut |piece: Piece<'_>, in_template: bool| {
                if let Piece::Pointer(pointer) = piece {
                    self.hold(
                        pointer,
                        &if in_template { 1.into() } else { exists.clone() },
                        in_template,
                        sure,
                    );
                }
            };
            stored.node.visit(see, false);
        }
    }

    fn hold_value(&self, value: &Value, sure: &mut FxHashSet<NodeId>) {
        let see = &mut |piece: Piece<'_>, in_template: bool| {
            if let Piece::Pointer(pointer) = piece {
                self.hold(pointer, &1.into(), in_template, sure);
            }
        };
        value.visit(see, false);
    }

    fn roots(&self) -> impl Iterator<Item = (Root, &Value)> {
        let frames = self.frames.iter().zip(0..);
        frames.flat_map(|(frame, depth)| {
            frame.iter().map(move |(register, value)| ((depth, register), value))
        })
    }

    /// Removes what nothing points to, and reports the heap blocks that may have leaked. The
    /// `idle` registers will not be read again, and are dropped unless a block needs them.
    pub fn collect(&mut self, idle: &[Root]) -> Vec<Loss> {
        let is_root = |id: NodeId| !matches!(id, NodeId::Fresh(_) | NodeId::Summary(_));
        let mut sure = FxHashSet::default();
        let simple = self.nodes.last().is_none_or(|entry| is_root(entry.0));
        if !simple {
            charge(3 * self.nodes.len());
            self.roots()
                .filter(|entry| !idle.contains(&entry.0))
                .for_each(|entry| self.hold_value(entry.1, &mut sure));
            for (id, node) in self.nodes().filter(|entry| is_root(entry.0)) {
                self.hold_from(id, &node.count, &mut sure);
            }
            for (id, node) in self.nodes().filter(|entry| entry.1.anchored) {
                sure.insert(id);
                self.hold_from(id, &node.count, &mut sure);
            }
        }
        for &root in idle {
            let value = self.set_root(root, None);
            let is_needed = |id: &NodeId| {
                let node = self.node(*id);
                node.storage == Storage::Heap
                    && !node.is_dead()
                    && node.escaped.is_none()
                    && node.shape != Shape::Summary
                    && !sure.contains(id)
            };
            if let Some(value) =
                value.filter(|value| self.reachable(value.nodes()).iter().any(is_needed))
            {
                self.hold_value(&value, &mut sure);
                self.set_root(root, Some(value));
            }
        }
        if simple {
            return Vec::new();
        }
        let named = self.nodes().map(|entry| entry.0).filter(|&id| is_root(id));
        let kept = self.reachable(self.roots().flat_map(|entry| entry.1.nodes()).chain(named));
        let is_kept = |id: &NodeId| kept.binary_search(id).is_ok();
        let exposed = self.nodes().filter(|(id, node)| !is_kept(id) && node.escaped.is_some());
        for (id, source) in exposed.map(|(id, node)| (id, node.escaped)).collect::<Vec<_>>() {
            self.reachable([id])
                .into_iter()
                .for_each(|child| self.escape(child, source.unwrap_or(Source::Approximate)));
        }
        let suspects =
            self.nodes().filter(|(id, node)| node.storage == Storage::Heap && !sure.contains(id));
        let losses =
            suspects.filter(|(_, node)| !self.at_most(&node.count, 0)).map(|(id, node)| Loss {
                origins: node.origins.clone(),
                size: node.size.clone(),
                count: node.count.clone(),
                unreachable: !is_kept(&id),
                escaped: node.escaped,
                may_be_freed: node.freed.is_some(),
                summarized: node.shape == Shape::Summary,
            });
        let losses = losses.collect();
        if kept.len() < self.nodes.len() {
            Rc::make_mut(&mut self.nodes).retain(|entry| is_kept(&entry.0));
        }
        losses
    }

    /// Marks the nodes that globals hold for sure, ahead of their being summarized.
    pub(super) fn anchor(&mut self, nodes: &[NodeId]) {
        let mut sure = FxHashSet::default();
        for (id, node) in self.nodes().filter(|(id, node)| {
            matches!(id, NodeId::Global(_)) || node.anchored && node.shape != Shape::Summary
        }) {
            self.hold_from(id, &node.count, &mut sure);
        }
        nodes
            .iter()
            .filter(|id| sure.contains(id))
            .for_each(|id| self.node_mut(*id).anchored = true);
    }

    /// Takes note that pointers to these nodes may be gone from memory. A structure stays anchored
    /// only as long as it is only added to.
    pub(super) fn sever(&mut self, nodes: impl IntoIterator<Item = NodeId>) {
        let anchored = self.select(|_, node| node.anchored);
        if !anchored.is_empty() && self.reachable(nodes).iter().any(|id| anchored.contains(id)) {
            anchored.into_iter().for_each(|id| self.node_mut(id).anchored = false);
        }
    }

    /// Takes note that one of the caller's blocks has been freed, which may be any other.
    pub fn unvouch(&mut self) {
        self.select(|_, node| node.vouched)
            .into_iter()
            .for_each(|id| self.node_mut(id).vouched = false);
    }

    /// Records that a pointer which is not tracked may point to the node.
    pub fn escape(&mut self, id: NodeId, source: Source) {
        self.sever([id]);
        if self
            .get(id)
            .is_some_and(|node| node.escaped.is_none() && node.storage != Storage::Static)
        {
            self.node_mut(id).escaped = Some(source);
            // Its subtrees hold blocks of every variant.
            self.tree_around(id).into_iter().for_each(|tree| self.escape(tree, source));
        }
    }

    /// Ends the life of an object.
    pub fn release(&mut self, id: NodeId, site: Site) {
        self.canonicalize_arrays(id);
        self.sever(self.node(id).contents.nodes());
        if let Some(source) = self.node(id).escaped {
            self.node(id).contents.nodes().into_iter().for_each(|child| self.escape(child, source));
        }
        let node = self.node_mut(id);
        node.count = 0.into();
        node.freed = Some(site);
        node.contents = Contents::filled(Fill::LOST);
        node.texts.clear();
    }

    /// Ends the life of a local, and frees its name for the next call or round.
    pub fn retire(&mut self, id: NodeId, site: Site) {
        if self.get(id).is_some() {
            self.release(id, site);
            let (node, name) = (self.remove(id), self.setting.node_id());
            let mut used = false;
            self.redirect(id, |pointer| {
                used = true;
                pointer
                    .targets
                    .iter_mut()
                    .for_each(|t| *t = t.map_node(|old| if old == id { name } else { old }));
            });
            if used {
                self.insert(name, node);
            }
        }
    }

    /// Forgets the bytes of a node that `written` selects.
    pub fn clobber(&mut self, id: NodeId, source: Source, written: &dyn Fn(Range<u64>) -> bool) {
        let node = self.node(id);
        // The bytes of a tree are those of its variants.
        if node.is_tree() || node.is_subtree() {
            return;
        }
        let mut contents = node.contents.clone();
        let lost = contents.clobber(source, written);
        let is_spared =
            |text: &Text| !written(if text.start == OPEN { 0 } else { text.start }..OPEN);
        let texts_hold = node.texts.iter().all(is_spared);
        if node.is_dead() || contents == node.contents && texts_hold {
            return;
        }
        if node.links().is_some() || lost.iter().any(|&child| self.leads_to_subtree(child)) {
            let summary = self.summarize(id);
            return self.clobber(summary, source, written);
        }
        let node = self.node_mut(id);
        node.contents = contents;
        node.texts.retain(is_spared);
        lost.into_iter().for_each(|child| self.escape(child, source));
    }

    /// Records that the node's blocks may have been freed.
    pub fn may_release(&mut self, id: NodeId, site: Site) {
        self.may_release_by(id, site, Source::Approximate);
    }

    /// The same, with the source of the doubt.
    pub fn may_release_by(&mut self, id: NodeId, site: Site, source: Source) {
        let node = self.node(id);
        if node.is_dead() {
            return;
        }
        let id = if node.links().is_some() || node.owned { self.summarize(id) } else { id };
        self.sever([id]);
        if self.node(id).shape == Shape::Object {
            let count = self.node(id).count.clone();
            self.node_mut(id).count = self.fresh(source, 0, count);
        }
        self.node_mut(id).freed.get_or_insert(site);
    }
}
