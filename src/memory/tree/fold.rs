//! Folding blocks into trees, from the leaves up.
//!
//! ```text
//! -> { left -> tree of a, right -> tree of b }   becomes   -> tree of 1 + a + b
//! -> { left -> tree of a, right -> X }           becomes   -> tree of 1 + a, with a hole -> X
//! ```
//!
//! The block becomes a variant that describes just itself, and is then folded with the variant of its
//! children that is like it. A child that another pointer leads to, as `X` above, stays outside. A block
//! with two such children stays an object.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{Body, Branch, EXIT, plain_target};
use crate::memory::access::{ArrayAt, Place};
use crate::memory::template::{Foldee, Renaming};
use crate::memory::{
    Contents, Field, Fill, Item, Label, Link, Links, Memory, Node, NodeId, OPEN, Part, Pointer,
    Shape, Source, Span, Storage, Value, offset_of,
};
use crate::numeric::{Constraint, Linear};

/// A tree has at most so many variants.
const MOST_VARIANTS: usize = 16;

/// How many pointers lead to each node. Folding never adds to that.
type Degrees = FxHashMap<NodeId, usize>;

/// What becomes of the blocks that registers point to, or that more than one pointer does.
#[derive(Clone, Copy)]
pub enum Roots<'a> {
    /// They stay objects, and keep all that is known of them.
    Kept,
    /// They become the roots of trees, but for these.
    Folded(&'a [NodeId]),
}

/// One pass over a state.
struct Pass<'a> {
    roots: Roots<'a>,
    degrees: Degrees,
    held: Vec<NodeId>,
    done: Vec<NodeId>,
}

impl Pass<'_> {
    fn is_private(&self, id: NodeId) -> bool {
        self.degrees.get(&id) == Some(&1) && !self.held.contains(&id)
    }
}

impl Memory {
    /// Folds the blocks of every type that forms trees.
    pub fn fold_trees(&mut self, roots: Roots<'_>) {
        if !self.forestry.has_trees() {
            return;
        }
        let mut pass = self.begin_pass(roots);
        for id in self.select(|id, _| matches!(id, NodeId::Fresh(_))) {
            self.fold_upwards(id, &mut pass);
        }
        for id in self.select(|_, node| node.shape == Shape::Object && self.is_tree_material(node))
        {
            self.note_form(self.node(id));
        }
        // Variants that were apart may have come into one class.
        for id in self.select(|_, node| node.is_tree()) {
            let Some(variants) = self.get(id).map(Node::variants) else { continue };
            let merged = self.merge_variants(variants.clone());
            if merged != variants {
                let (exit, width) = (self.exit(id, EXIT.next), self.setting.pointer_bytes);
                self.node_mut(id).set_variants(&merged, width);
                self.node_mut(id).contents.set(EXIT.next.cell, width, exit.into());
            }
        }
    }

    /// Folds the trees that only these pointers lead to, as they are to become part of a template.
    pub(in crate::memory) fn fold_owned_trees(&mut self, heads: &[NodeId]) {
        let is_plain = |id: &NodeId| self.get(*id).is_none_or(|node| node.owned);
        if self.forestry.has_trees() && !heads.iter().all(is_plain) {
            let mut pass = self.begin_pass(Roots::Kept);
            for &id in heads {
                if pass.is_private(id) {
                    self.fold_upwards(id, &mut pass);
                }
            }
        }
    }

    /// Whether an element lies on the way to a block of a tree that another pointer leads to too.
    pub(in crate::memory) fn leads_to_cursor(&self, part: &Part) -> bool {
        if part.span != Span::One || !self.forestry.has_trees() {
            return false;
        }
        let mut below = self.reachable(part.element.nodes());
        below.retain(|&id| !self.node(id).owned && self.is_tree_material(self.node(id)));
        !below.is_empty() && {
            let degrees = self.degrees();
            below.iter().any(|id| degrees.get(id) > Some(&1))
        }
    }

    fn begin_pass<'a>(&mut self, roots: Roots<'a>) -> Pass<'a> {
        self.type_new_blocks();
        Pass { roots, degrees: self.degrees(), held: self.held(), done: Vec::new() }
    }

    fn fold_upwards(&mut self, id: NodeId, pass: &mut Pass<'_>) {
        let is_free = |memory: &Self| memory.get(id).is_some_and(|node| !node.owned);
        if !matches!(id, NodeId::Fresh(_)) || !is_free(self) || pass.done.contains(&id) {
            return;
        }
        pass.done.push(id);
        for child in self.node(id).contents.nodes() {
            if pass.is_private(child) {
                self.fold_upwards(child, pass);
            }
        }
        if !is_free(self) || !self.is_tree_material(self.node(id)) {
            return;
        }
        let is_wanted = match pass.roots {
            Roots::Kept => pass.is_private(id),
            Roots::Folded(pinned) => !pinned.contains(&id),
        };
        let node = self.node(id);
        if node.is_tree() {
            self.close_hole(id, &pass.degrees);
        } else if is_wanted && node.is_live_object() && node.freed.is_none() {
            let mut planted = self.clone();
            if planted.plant(id, pass).is_some() {
                *self = planted;
            }
        }
    }

    /// Makes an object the root of a tree. If that fails, the state is of no use.
    fn plant(&mut self, id: NodeId, pass: &Pass<'_>) -> Option<()> {
        for child in self.node(id).contents.nodes() {
            if pass.is_private(child) {
                self.fold_chains_from(child, &pass.held);
            }
        }
        let Body { blocks, branches } = self.foldable_body(id, pass)?;
        let (mut variants, mut exits) = (Vec::new(), Vec::new());
        // What leads to a block that has escaped leads to its children, which are of any variant.
        let holders =
            blocks.iter().filter(|&&own| own == id || !self.node(own).contents.nodes().is_empty());
        let mut escaped = holders.filter_map(|&own| self.node(own).escaped).max();
        let (mut count, mut is_exact) = (Linear::from(1), true);
        for branch in &branches {
            let child = self.node(branch.child).clone();
            let is_private = !branch.in_template && pass.is_private(branch.child);
            if !child.is_tree() || !child.owned && !is_private {
                exits.push(branch.is_certain.then(|| branch.pointer.clone())?);
                self.cut_off(branch, id, &blocks);
                continue;
            }
            if !child.is_whole_tree() {
                exits.push(branch.is_certain.then(|| self.exit(branch.child, EXIT.next))?);
            }
            if branch.is_certain {
                count = count + &child.count;
            }
            is_exact &= branch.is_certain;
            escaped = escaped.or(child.escaped);
            variants.extend(self.take_variants(branch.child, id));
        }
        let exit = exits.pop();
        exits.is_empty().then_some(())?;
        if !is_exact {
            count = self.fresh(Source::Approximate, count, self.most_blocks());
        }
        variants.push(self.make_variant(&blocks)?);
        let variants = self.merge_variants(variants);
        let tree = Node { count, escaped, ..self.tree_of(&variants, exit) };
        (variants.len() <= MOST_VARIANTS).then(|| self.insert(id, tree))
    }

    /// The body of an object, if each of its links is plain.
    fn foldable_body(&self, id: NodeId, pass: &Pass<'_>) -> Option<Body> {
        let record = self.node(id).record;
        let is_kin = |child, node: &Node| {
            matches!(child, NodeId::Fresh(_))
                && node.record == record
                && self.is_tree_material(node)
        };
        let is_private = |child, is_sole| {
            is_sole
                && matches!(child, NodeId::Fresh(_))
                && !matches!(self.node(child).storage, Storage::Stack(_))
                && pass.is_private(child)
        };
        let body = self.body(id, &is_kin, &is_private);
        let is_plain = |(index, branch): (usize, &Branch)| {
            plain_target(&branch.pointer).is_some()
                && body.branches[..index].iter().all(|other| other.child != branch.child)
        };
        body.branches.iter().enumerate().all(is_plain).then_some(body)
    }

    fn subtree(&self, holder: NodeId, open: bool, count: Linear) -> Node {
        let mut subtree = self.node(holder).outline();
        subtree.set_variants(&[], self.setting.pointer_bytes);
        let (shape, size) = (Shape::Subtree { open }, 0.into());
        Node { shape, size, count, owned: true, anchored: false, ..subtree }
    }

    /// Points a link of a body to the hole, in the place of its child.
    fn cut_off(&mut self, branch: &Branch, holder: NodeId, blocks: &[NodeId]) {
        let mut renaming = Renaming::default();
        renaming.nodes.insert(branch.child, self.add(self.subtree(holder, true, 1.into())));
        blocks.iter().for_each(|&id| self.node_mut(id).rewrite(&mut renaming));
    }

    /// Puts a subtree in the place of a tree, and gives the variants that it had.
    fn take_variants(&mut self, id: NodeId, holder: NodeId) -> Vec<NodeId> {
        let tree = self.node(id).clone();
        let open = !tree.is_whole_tree();
        let is_sure = open || self.at_most(1, &tree.count);
        let count = if is_sure { 1.into() } else { self.fresh(Source::Summary, 0, 1) };
        self.insert(id, self.subtree(holder, open, count));
        // What held between a tree and the element that owned it does not hold for other elements.
        for variant in tree.variants().into_iter().filter(|_| tree.owned) {
            let mut nodes = self.owned_by(self.node(variant));
            nodes.push(variant);
            self.detach_together(&nodes);
        }
        tree.variants()
    }

    /// Makes a body a template for itself alone, in the form that variants are compared in.
    fn make_variant(&mut self, blocks: &[NodeId]) -> Option<NodeId> {
        let is_object = |id: &NodeId| !self.node(*id).owned && self.node(*id).is_live_object();
        let objects: Vec<NodeId> = blocks.iter().copied().filter(is_object).collect();
        let numbers: Vec<Linear> = objects.iter().flat_map(|&id| self.numbers_in(id)).collect();
        for &id in blocks {
            let node = self.node_mut(id);
            (node.owned, node.anchored) = (true, false);
        }
        for &id in objects.iter().rev() {
            if id != blocks[0] {
                self.generalize_layout(id);
            }
            for at in self.arrays_in(&Place::of(id)) {
                self.flatten(&at, &numbers)?;
            }
        }
        let mut root = self.node(blocks[0]).clone();
        let (tag, (least, most)) = (self.forestry.tag(root.record), self.tags(&root));
        if let Some(tag) = tag.filter(|_| least == most)
            && let Some(Value::Int(int)) = root.contents.cell(tag.start, tag.end - tag.start)
        {
            root.contents.set(tag.start, tag.end - tag.start, Value::constant(least, int.bits));
        }
        // What the block owns is the variant's alone.
        self.node_mut(blocks[0]).contents = Contents::filled(Fill::LOST);
        Some(self.add(root))
    }

    fn numbers_in(&self, id: NodeId) -> Vec<Linear> {
        let number = |field: &Field| match &field.item {
            Item::Cell(Value::Int(int)) => Some(int.value.clone()),
            _ => None,
        };
        self.node(id).contents.fields.iter().filter_map(number).collect()
    }

    /// Makes the last node of a list a segment, and a block of nothing but links an array.
    fn generalize_layout(&mut self, id: NodeId) {
        let (node, width) = (self.node(id), self.setting.pointer_bytes);
        let is_link = |field: &Field| match &field.item {
            Item::Cell(value) if field.start.is_multiple_of(width) => {
                value.nodes().iter().any(|&to| self.get(to).is_some_and(Node::is_subtree))
            }
            _ => false,
        };
        if let [cell] = *self.setting.links_of(node.record)
            && node.contents.cell(cell, width).is_some_and(|next| next.as_constant() == Some(0))
            && node.freed.is_none()
        {
            let node = self.node_mut(id);
            node.shape = Shape::Segment(Links { next: Link { cell, landing: 0 }, back: None });
            node.contents.set(cell, width, Pointer::null().into());
        } else if !node.contents.fields.is_empty()
            && node.record.is_none()
            && node.contents.fields.iter().all(is_link)
        {
            let array = self.cutting(|memory, cutter| {
                memory.node(id).contents.to_array(&(0..OPEN), width, cutter)
            });
            let field = Field { start: 0, end: OPEN, item: Item::Array(Rc::new(array)) };
            self.node_mut(id).contents.fields = vec![field];
        }
    }

    /// Leaves an array two parts: the elements in use, and the rest. They meet at one of the body's
    /// `numbers`, or else where only uninitialized elements follow.
    fn flatten(&mut self, at: &ArrayAt, numbers: &[Linear]) -> Option<()> {
        self.drop_empty_parts(at);
        let parts = self.parts(at);
        let end = parts.len() - usize::from(parts[parts.len() - 1].span == Span::Empty);
        let is_blank = |part: &Part| part.element == Contents::filled(Fill::Uninitialized);
        let is_counted = |&index: &usize| {
            parts[index..]
                .iter()
                .all(|part| part.element.nodes().iter().all(|id| !self.is_owned(id)))
                && numbers.iter().any(|n| self.holds(&Constraint::equal(n, &parts[index].start)))
        };
        let written = parts.iter().rposition(|part| !is_blank(part)).map_or(0, |last| last + 1);
        let used = (1..end).find(is_counted).unwrap_or(written);
        for (range, label) in [(used..end, Label::Untouched), (0..used, Label::Straight)] {
            for _ in range.clone().skip(1) {
                let [left, right] = [range.start, range.start + 1].map(|index| Foldee {
                    node: Node::around(self.parts(at)[index].element.clone()),
                    template: true,
                });
                let element = self.fold(&left, &right, true)?.contents;
                let parts = &mut self.array_mut(at).parts;
                parts.remove(range.start + 1);
                parts[range.start].element = element;
            }
            if !range.is_empty() {
                let part = &mut self.array_mut(at).parts[range.start];
                *part = Part::many(part.start.clone(), part.element.clone(), label);
            }
        }
        Some(())
    }

    fn is_owned(&self, id: &NodeId) -> bool {
        self.get(*id).is_some_and(|node| node.owned && !node.is_dead())
    }

    /// Folds the variants that are alike, each pair by itself: no relation between two variants of
    /// one tree carries over to the blocks of another.
    fn merge_variants(&mut self, variants: Vec<NodeId>) -> Vec<NodeId> {
        variants.iter().for_each(|&id| self.note_form(self.node(id)));
        let mut kept: Vec<NodeId> = Vec::new();
        for id in variants {
            if !kept.iter().any(|&first| self.merge_variant(first, id).is_some()) {
                kept.push(id);
            }
        }
        kept
    }

    fn merge_variant(&mut self, first: NodeId, second: NodeId) -> Option<()> {
        let nodes = [first, second].map(|id| self.node(id));
        Self::are_one_variant([self, self], nodes).then_some(())?;
        let [left, right] = nodes.map(|node| Foldee { node: node.clone(), template: true });
        let merged = self.fold(&left, &right, true)?;
        self.remove(second);
        self.insert(first, merged);
        Some(())
    }

    fn tree_of(&self, variants: &[NodeId], exit: Option<Pointer>) -> Node {
        let (first, width) = (self.node(variants[0]), self.setting.pointer_bytes);
        let regions = first.regions.clone();
        let mut tree = Node::new(Storage::Heap, first.origins[0], regions, 0.into(), Fill::Zero);
        for variant in variants.iter().map(|&id| self.node(id)) {
            tree.origins.extend(variant.origins.iter().copied());
            tree.regions = tree.regions.union(&variant.regions);
        }
        tree.origins.sort_unstable();
        tree.origins.dedup();
        tree.set_variants(variants, width);
        let shape = Shape::Tree { hole: exit.is_some() };
        tree.contents.set(EXIT.next.cell, width, exit.unwrap_or_else(Pointer::null).into());
        Node { shape, record: first.record, ..tree }
    }

    /// Fills the hole of a tree with null, or with a tree that nothing else points to.
    pub(super) fn close_hole(&mut self, id: NodeId, degrees: &Degrees) {
        while self.node(id).shape == (Shape::Tree { hole: true }) {
            let (tree, exit) = (self.node(id).clone(), self.exit(id, EXIT.next));
            let mut variants = tree.variants();
            if exit.is_null() && offset_of(&exit.offset) == Some(0) {
                self.seal(&variants, true);
                return self.node_mut(id).shape = Shape::Tree { hole: false };
            }
            let fits = |&next: &NodeId| {
                let rest = self.node(next);
                next != id
                    && degrees.get(&next) == Some(&1)
                    && rest.is_tree()
                    && rest.record == tree.record
            };
            let Some(next) = plain_target(&exit).filter(fits) else { return };
            let exit = (!self.node(next).is_whole_tree()).then(|| self.exit(next, EXIT.next));
            let rest = self.remove(next);
            if exit.is_none() {
                self.seal(&variants, !self.at_most(1, &rest.count));
            }
            variants.extend(rest.variants());
            let variants = self.merge_variants(variants);
            let (count, escaped) = (tree.count + rest.count, tree.escaped.or(rest.escaped));
            self.insert(id, Node { count, escaped, ..self.tree_of(&variants, exit) });
        }
    }

    /// Takes note that no subtree leads to a hole any more, and whether the hole `may_be_null`.
    pub(super) fn seal(&mut self, variants: &[NodeId], may_be_null: bool) {
        for id in self.subtrees_in(variants) {
            if self.node(id).shape == (Shape::Subtree { open: true }) {
                self.node_mut(id).shape = Shape::Subtree { open: false };
                if may_be_null {
                    self.node_mut(id).count = self.fresh(Source::Summary, 0, 1);
                }
            }
        }
    }
}
