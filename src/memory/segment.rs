//! List segments: taking a node off one, and removing one that is empty.
//!
//! After Chen, Li, Wu and Wang, *Static Analysis of List-Manipulating Programs via Bit-Vectors and
//! Numerical Abstractions*. A segment's length is in the same numeric state as the program's
//! integers. [`chain`](super::chain) makes segments.

use std::collections::BTreeMap;

use super::{Link, Links, Memory, Node, NodeId, Pointer, Root, Shape, Source, Split, Target};
use crate::numeric::{Constraint, Linear};

impl Pointer {
    /// Adds what `other` may be, where no symbol tells the two apart. Returns the nodes that it
    /// can no longer track.
    pub(super) fn blend(&mut self, other: &Self) -> Vec<NodeId> {
        if !other.is_present() {
            self.targets.push(Target::Null);
        }
        let fits = other.offset == self.offset && other.window == self.window;
        let movable = |target: &Target| fits || target.node().is_none();
        let unknown = Target::Unknown(Source::Approximate);
        self.targets.extend(
            other.targets.iter().map(|target| if movable(target) { *target } else { unknown }),
        );
        self.leave_union();
        self.displaced |= other.displaced;
        self.ends = None;
        self.sort_targets();
        other.nodes().filter(|_| !fits).collect()
    }
}

impl Memory {
    /// The pointer that leaves a node through a link.
    pub(super) fn exit(&self, id: NodeId, link: Link) -> Pointer {
        let cell = self.node(id).contents.cell(link.cell, self.setting.pointer_bytes);
        cell.and_then(|value| value.to_pointer()).expect("a link holds a pointer")
    }

    /// Makes sure that a segment has a block, by removing it if it is empty. Says whether it did,
    /// in which case the pointers to it have changed.
    pub fn settle_segment(&mut self, id: NodeId) -> Result<bool, Split> {
        let node = self.node(id);
        let Some(links) = node.links() else { return Ok(false) };
        let empty = self.settle(Constraint::at_most(&node.count, 0))?;
        if empty {
            self.bypass(id, links, true);
            let mut node = self.remove(id);
            links.all().for_each(|link| drop(node.take_link(link, self.setting.pointer_bytes)));
            self.discard(&node);
        }
        Ok(empty)
    }

    /// Makes the pointers to a segment point past it: only there if it is `empty`, else there too.
    pub(super) fn bypass(&mut self, id: NodeId, links: Links, empty: bool) {
        for (end, link) in [Target::Node(id), Target::Last(id)].into_iter().zip(links.all()) {
            let mut exit = self.exit(id, link);
            exit.targets.retain(|target| target.node() != Some(id));
            self.forward(end, &link.landing.into(), &exit, empty);
        }
    }

    /// Lets the pointers to `end` point where `onward` does: `instead`, or as well. The offset
    /// `landing` of the one is the offset that the other has.
    pub(super) fn forward(
        &mut self,
        end: Target,
        landing: &Linear,
        onward: &Pointer,
        instead: bool,
    ) {
        let mut lost = Vec::new();
        let Some(id) = end.node() else { return };
        self.redirect(id, |pointer| {
            if !pointer.targets.contains(&end) {
                return;
            }
            let mut past = onward.shifted(&(&pointer.offset - landing));
            past.window = pointer.window.clone().filter(|_| past.offset == pointer.offset);
            past.grid = pointer.grid;
            if instead && pointer.target().is_some() && pointer.is_present() {
                *pointer = past;
            } else {
                pointer.targets.retain(|target| !instead || *target != end);
                lost.extend(pointer.blend(&past));
            }
            if pointer.targets.iter().all(|target| *target == Target::Null) {
                pointer.targets.clear();
                pointer.present = 0.into();
            }
        });
        lost.into_iter().for_each(|node| self.escape(node, Source::Approximate));
    }

    /// Takes the block at one end off a segment that has one. The pointers to that end then point
    /// to an object.
    pub fn materialize(&mut self, end: Target) {
        let Some((id, links)) = end.node().and_then(|id| Some((id, self.node(id).list_links()?)))
        else {
            return;
        };
        let width = self.setting.pointer_bytes;
        let rest = self.setting.node_id();
        let from_last = matches!(end, Target::Last(_));
        self.retarget(
            id,
            |target| if target == end { Target::Node(id) } else { target.map_node(|_| rest) },
        );

        let mut segment = self.remove(id);
        let mut exits: Vec<Pointer> =
            links.all().filter_map(|link| segment.take_link(link, width)).collect();
        let mut object =
            self.instantiate(&Node { shape: Shape::Object, count: 1.into(), ..segment.clone() });
        segment.count = &segment.count - 1;
        let link = |node: &mut Node, link: Link, pointer: Pointer| {
            node.contents.set(link.cell, width, pointer.into())
        };
        let (earlier, later, first, last) = if from_last {
            (&mut segment, &mut object, Target::Node(id), Target::Last(rest))
        } else {
            (&mut object, &mut segment, Target::Node(rest), Target::Node(id))
        };
        if let Some(back) = links.back {
            link(earlier, back, exits.remove(1));
            link(later, back, Pointer::to(last, back.landing));
        }
        link(earlier, links.next, Pointer::to(first, links.next.landing));
        link(later, links.next, exits.remove(0));
        self.insert(id, object);
        self.insert(rest, segment);
        // A segment that is plainly empty would only make a second shape for the same heap.
        if self.quick_range(&self.node(rest).count).1 <= 0 {
            let _ = self.settle_segment(rest);
        }
    }

    /// The number of nodes from a pointer to null through the link in `cell`, if that is certain.
    pub fn list_length(&self, head: &Pointer, cell: u64) -> Option<Linear> {
        let (mut length, mut next) = (Linear::default(), head.clone());
        for _ in 0..=self.nodes.len() {
            if next.is_null() {
                return Some(length);
            }
            let node = self.get(next.target()?.node()?).filter(|node| {
                next.is_present() && node.shape != Shape::Summary && !node.is_tree()
            })?;
            length = length + &node.count;
            next = node.contents.cell(cell, self.setting.pointer_bytes)?.to_pointer()?;
        }
        None
    }

    /// The paper's view of the heap: for each set of `roots`, as a bit-vector, the number of list
    /// nodes that exactly those roots reach by following the link in `cell`.
    pub fn counters(&self, roots: &[Root], cell: u64) -> BTreeMap<u64, Linear> {
        let mut vectors: BTreeMap<NodeId, u64> = BTreeMap::new();
        for (bit, &(depth, register)) in roots.iter().enumerate() {
            let mut value = self.frames[depth as usize].get(register).cloned();
            while let Some(id) = value.and_then(|value| value.as_pointer()?.target()?.node()) {
                let vector = vectors.entry(id).or_default();
                let is_new = *vector >> bit & 1 == 0;
                *vector |= 1 << bit;
                value = self
                    .node(id)
                    .contents
                    .cell(cell, self.setting.pointer_bytes)
                    .filter(|_| is_new);
            }
        }
        let mut counters: BTreeMap<u64, Linear> = BTreeMap::new();
        for (id, vector) in vectors {
            let counter = counters.entry(vector).or_default();
            *counter = &*counter + &self.node(id).count;
        }
        counters
    }
}
