//! Zipping nodes.
//!
//! Two fresh nodes become one if the walk reaches both at once and neither is paired yet. The result
//! covers each: it has the origins of both, and keeps only the strings and flags that both have. A node
//! of one side alone gets a count of 0 on the other.

use std::rc::Rc;

use super::{Fate, Mismatch, Mode, Scope, Zip, Zipped};
use crate::memory::align::Side;
use crate::memory::{Links, Memory, Node, NodeId, OPEN, Shape, Text};
use crate::numeric::Linear;

impl Zip<'_> {
    fn count_range(&self, node: &Node) -> Option<(i128, i128)> {
        // Each node of a list holds a pointer, so the address space bounds their number.
        let setting = &self.sides[0].setting;
        let most = setting.largest_block() / i128::from(setting.pointer_bytes / 2);
        Some((0, if node.links().is_some() && !node.is_subtree() { most } else { 1 }))
    }

    /// Whether one node can describe both. An object can stand in a segment if it exists for
    /// `certain`, or if it is the whole of a list that may be empty.
    pub(super) fn can_pair(&self, ids: [NodeId; 2], certain: bool, scope: Scope) -> bool {
        let nodes = [0, 1].map(|side| self.sides[side].node(ids[side]));
        let width = self.sides[0].setting.pointer_bytes;
        let fits = |object: &Node, segment: &Node, links: Links| {
            let has_link = |cell| object.contents.cell(cell, width).and_then(|v| v.to_pointer());
            let whole = !certain && has_link(links.next.cell).is_some_and(|exit| exit.is_null());
            (object.is_live_object() || whole)
                && object.freed.is_none()
                && links.all().all(|link| has_link(link.cell).is_some())
                && self.sides[0].are_kin(object, segment, links.next.cell)
        };
        nodes[0].storage == nodes[1].storage
            && match nodes.map(|node| node.shape) {
                [Shape::Object, Shape::Segment(links)] => fits(nodes[0], nodes[1], links),
                [Shape::Segment(links), Shape::Object] => fits(nodes[1], nodes[0], links),
                [Shape::Subtree { .. }, Shape::Subtree { .. }] => true,
                [left @ Shape::Tree { .. }, right] => {
                    left == right && nodes[0].record == nodes[1].record
                }
                [Shape::Object, Shape::Object]
                    if self.is_strict(scope)
                        && nodes.iter().all(|node| self.sides[0].is_tree_material(node)) =>
                {
                    Memory::are_one_variant(self.sides, nodes)
                }
                [left, right] => {
                    left == right
                        && (!self.is_strict(scope) || nodes[0].is_dead() == nodes[1].is_dead())
                }
            }
    }

    /// Makes two fresh nodes one, if they are not yet spoken for. Says whether they now are one.
    pub(super) fn pair(&mut self, ids: [NodeId; 2], certain: bool, scope: Scope) -> Zipped<bool> {
        match [0, 1].map(|side| self.fates[side].get(&ids[side])) {
            [Some(Fate::Paired(partner)), _] => return Ok(*partner == ids[1]),
            [None, None] => {}
            _ => return Ok(false),
        }
        let owned = Side::BOTH.map(|side| self.owns(side, ids[side as usize], scope));
        let on_both_sides = |id: NodeId| self.sides.iter().all(|side| side.get(id).is_some());
        let refused = match self.mode {
            Mode::Fold => owned != [true, true],
            Mode::Loose => !owned[0] && ids[0] != ids[1] && ids.into_iter().any(on_both_sides),
            Mode::Strict { .. } => false,
        };
        let promoted = self.sides[0].node(ids[0]).shape != self.sides[1].node(ids[1]).shape;
        let optional = |side: usize| {
            !self.sides[side].node(ids[side]).is_live_object()
                && self.sides[side].node(ids[side]).shape == Shape::Object
        };
        if refused
            || owned[0] != owned[1]
            || promoted && !certain && (optional(0) || optional(1))
            || !self.can_pair(ids, false, scope)
        {
            return Ok(false);
        }
        self.marry(ids);
        if self.mode == Mode::Fold {
            self.output.consumed.push(ids[1]);
        }
        self.nodes(ids, owned[0], if owned[0] { scope } else { Scope::default() })?;
        Ok(true)
    }

    fn marry(&mut self, ids: [NodeId; 2]) {
        self.fates[0].insert(ids[0], Fate::Paired(ids[1]));
        self.fates[1].insert(ids[1], Fate::Paired(ids[0]));
        self.output.partners.insert(self.name(Side::Right, ids[1]), ids[0]);
    }

    /// Zips two nodes that are to be one.
    pub fn nodes(&mut self, ids: [NodeId; 2], owned: bool, scope: Scope) -> Zipped<()> {
        if self.mode != Mode::Fold && self.is_unchanged(ids, owned)? {
            return Ok(());
        }
        let [mut left, mut right] = [0, 1].map(|side| self.sides[side].node(ids[side]).clone());
        let shape = match left.shape {
            Shape::Object | Shape::Subtree { open: false } => right.shape,
            shape => shape,
        };
        let many = [&left, &right].map(|node| node.shape != Shape::Object);
        let inner = if shape == Shape::Object { scope } else { self.inner_scope(scope, many) };
        let width = self.sides[0].setting.pointer_bytes;
        let mut exits = Vec::new();
        for link in left.links().or(right.links()).into_iter().flat_map(Links::all) {
            let pair = left.take_link(link, width).zip(right.take_link(link, width));
            exits.push((link, pair.ok_or(Mismatch)?));
        }
        let blocks = match shape {
            Shape::Tree { .. } => self.trees([&left, &right], inner)?,
            _ => self.blocks(&left, &right, inner)?,
        };
        let mut node = Node { shape, owned, ..blocks };
        self.limit_tag(&node);
        node.count =
            self.slot([Some(&left.count), Some(&right.count)], scope, self.count_range(&node));
        for (link, (first, second)) in exits {
            node.contents.set(link.cell, width, self.pointers(&first, &second, scope)?.into());
        }
        self.output.nodes.push((ids[0], node));
        Ok(())
    }

    /// Whether the two sides share the node and all that it points to lines up by name.
    fn is_unchanged(&mut self, ids: [NodeId; 2], owned: bool) -> Zipped<bool> {
        let (Some(left), Some(right)) =
            (self.sides[0].stored(ids[0]), self.sides[1].stored(ids[1]))
        else {
            return Ok(false);
        };
        if !Rc::ptr_eq(left, right) || owned != left.node.owned {
            return Ok(false);
        }
        self.all_line_up(&left.digest().targets)
    }

    /// Pairs each of these nodes with itself, if both sides share them all.
    pub fn all_line_up(&mut self, targets: &[NodeId]) -> Zipped<bool> {
        let fresh = || targets.iter().copied().filter(|id| matches!(id, NodeId::Fresh(_)));
        let lines_up = |id: NodeId| match [0, 1].map(|side| self.fates[side].get(&id)) {
            [Some(Fate::Paired(partner)), _] => *partner == id,
            [None, None] => self.sides[0]
                .stored(id)
                .zip(self.sides[1].stored(id))
                .is_some_and(|(a, b)| Rc::ptr_eq(a, b)),
            _ => false,
        };
        if !fresh().all(lines_up) {
            return Ok(false);
        }
        for id in fresh() {
            let is_leaf =
                self.sides[0].stored(id).is_some_and(|stored| stored.digest().targets.is_empty());
            if is_leaf {
                self.marry([id, id]);
                continue;
            }
            let scope = if self.sides[0].node(id).owned {
                self.template_scope([true; 2])
            } else {
                Scope::default()
            };
            if !self.pair([id, id], true, scope)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Zips what describes each block of two nodes. The shape and the count are the left one's.
    pub fn blocks(&mut self, left: &Node, right: &Node, scope: Scope) -> Zipped<Node> {
        let is_void = |node: &Node| node.is_dead() && node.links().is_none();
        let may_lack = [left, right].iter().any(|node| node.count.as_constant().is_none());
        let scope = Scope { optional: scope.optional || may_lack || left.is_dead(), ..scope };
        let mut node = match (is_void(left), is_void(right)) {
            (false, true) => self.carry_block(Side::Left, left, scope),
            (true, false) => self.carry_block(Side::Right, right, scope),
            _ => {
                let size = self.slot(
                    [Some(&left.size), Some(&right.size)],
                    scope,
                    Some((0, self.sides[0].setting.largest_block())),
                );
                let contents = self.contents([&left.contents, &right.contents], scope)?;
                let texts = self.texts([left, right], scope);
                Node {
                    size,
                    contents,
                    texts,
                    origins: Default::default(),
                    regions: left.regions.clone(),
                    count: 0.into(),
                    ..*left
                }
            }
        };
        node.origins = left.origins.iter().chain(&right.origins).copied().collect();
        node.origins.sort_unstable();
        node.origins.dedup();
        if left.regions != right.regions {
            node.regions = left.regions.union(&right.regions);
        }
        node.record = left.record.or(right.record);
        node.freed = left.freed.or(right.freed);
        node.escaped = left.escaped.or(right.escaped);
        node.assumes_no_aliasing = left.assumes_no_aliasing || right.assumes_no_aliasing;
        node.vouched = left.vouched && right.vouched;
        node.anchored = left.anchored && right.anchored;
        Ok(Node { shape: left.shape, count: left.count.clone(), ..node })
    }

    /// The strings that both sides know. Any terminator will do for one that has been cut off.
    fn texts(&mut self, sides: [&Node; 2], scope: Scope) -> Vec<Text> {
        let mut keys: Vec<(u64, u64)> =
            sides.iter().flat_map(|node| &node.texts).map(|text| (text.start, text.unit)).collect();
        keys.sort_unstable();
        keys.dedup();
        let largest = self.sides[0].setting.largest_block();
        let text = |(start, unit): (u64, u64)| {
            let fits = |text: &&Text| text.unit == unit && (text.start == start || start == OPEN);
            let [left, right] =
                sides.map(|node| node.texts.iter().rfind(fits).map(|text| &text.end));
            let range = (if start == OPEN { 0 } else { start.into() }, largest);
            Some(Text {
                start,
                unit,
                end: self.slot([Some(left?), Some(right?)], scope, Some(range)),
            })
        };
        keys.into_iter().filter_map(text).collect()
    }

    fn carry_block(&mut self, side: Side, node: &Node, scope: Scope) -> Node {
        let mut copy = node.clone();
        copy.size = self.lonely(side, &node.size, scope);
        copy.contents = self.carry_contents(side, &node.contents, scope);
        for text in &mut copy.texts {
            text.end = self.lonely(side, &text.end, scope);
        }
        copy
    }

    /// Copies all of a node but its links, which it returns. With `absent`, it has no block on the
    /// other side; without, the other side has no place for it at all.
    fn carry_body(&mut self, side: Side, id: NodeId, absent: bool, scope: Scope) -> Node {
        let mut node = self.side(side).node(id).clone();
        let width = self.sides[0].setting.pointer_bytes;
        for link in node.links().into_iter().flat_map(Links::all) {
            node.take_link(link, width);
        }
        let inner =
            if node.shape == Shape::Object { scope } else { self.inner_scope(scope, [true; 2]) };
        let zero = Linear::default();
        let counts = side.order(Some(&node.count), absent.then_some(&zero));
        let count = self.slot(counts, scope, self.count_range(&node));
        Node { count, owned: scope.group != 0, ..self.carry_block(side, &node, inner) }
    }

    pub(super) fn carry_segment(&mut self, side: Side, id: NodeId, scope: Scope) {
        let scope = if self.owns(side, id, scope) { scope } else { Scope::default() };
        self.fates[side as usize].insert(id, Fate::Skipped(Box::default(), scope));
        let node = self.carry_body(side, id, true, scope);
        self.output.nodes.push((self.name(side, id), node));
    }

    /// Copies a node that only one side has.
    pub fn carry_node(&mut self, side: Side, id: NodeId, absent: bool, scope: Scope) {
        if self.fates[side as usize].contains_key(&id) {
            return;
        }
        self.fates[side as usize].insert(id, Fate::Alone);
        let mut node = self.carry_body(side, id, absent, scope);
        let width = self.sides[0].setting.pointer_bytes;
        for link in node.links().into_iter().flat_map(Links::all) {
            let exit = self.carry_pointer(side, &self.side(side).exit(id, link), scope);
            node.contents.set(link.cell, width, exit.into());
        }
        self.output.nodes.push((self.name(side, id), node));
    }

    /// Deals with the fresh nodes that the walk from the roots did not pair.
    pub fn leftovers(&mut self) -> Zipped<()> {
        let is_open = |zip: &Self, side: Side, id: NodeId| {
            matches!(id, NodeId::Fresh(_)) && !zip.fates[side as usize].contains_key(&id)
        };
        for (id, node) in self.sides[0].nodes() {
            if is_open(self, Side::Left, id) && !node.owned && self.sides[1].get(id).is_some() {
                self.pair([id, id], false, Scope::default())?;
            }
        }
        for side in Side::BOTH {
            for (id, node) in self.side(side).nodes() {
                if is_open(self, side, id) && !node.owned {
                    if self.mode != Mode::Loose {
                        return Err(Mismatch);
                    }
                    self.carry_node(side, id, true, Scope::default());
                }
            }
        }
        // What is still open was owned by a template that has been dropped.
        for side in Side::BOTH {
            for (id, _) in self.side(side).nodes() {
                if is_open(self, side, id) {
                    let scope = self.template_scope([true; 2]);
                    self.carry_node(side, id, false, scope);
                }
            }
        }
        Ok(())
    }
}
