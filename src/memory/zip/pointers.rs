//! Zipping pointers: pairing their targets, and skipping segments that one side lacks.
//!
//! ```text
//! left:   p -> [ n blocks ] -> q        result:  p -> [ z blocks ] -> q
//! right:  p -----------------> q                 z = n on the left, and 0 on the right
//! ```
//!
//! This is sound because a pointer to an empty segment stands for the pointer that leaves it.

use smallvec::SmallVec;

use super::{Fate, Mismatch, Mode, Scope, Zip, Zipped};
use crate::memory::align::Side;
use crate::memory::{Link, NodeId, Pointer, Shape, Source, Storage, Target, Window, constant_of};
use crate::numeric::Linear;

/// A pointer with more targets than this may point anywhere.
const MOST_TARGETS: usize = 8;

fn fresh_target(pointer: &Pointer) -> Option<NodeId> {
    pointer.target()?.node().filter(|id| matches!(id, NodeId::Fresh(_)))
}

impl Zip<'_> {
    /// Whether the result's template is to own the node.
    pub(super) fn owns(&self, side: Side, id: NodeId, scope: Scope) -> bool {
        let Some(node) = self.side(side).get(id).filter(|_| matches!(id, NodeId::Fresh(_))) else {
            return false;
        };
        let exclusive = || !scope.template[side as usize] && self.degree(side, id) == 1;
        node.owned
            || self.owning
                && scope.group != 0
                && !matches!(node.storage, Storage::Stack(_))
                && !(node.is_live_object() && self.side(side).is_tree_material(node))
                && exclusive()
    }

    pub(super) fn pointers(
        &mut self,
        left: &Pointer,
        right: &Pointer,
        scope: Scope,
    ) -> Zipped<Pointer> {
        for side in Side::BOTH {
            let [mine, other] = side.order(left, right);
            if self.should_skip(side, mine, other, scope) {
                return self.skip(side, mine, other, scope);
            }
        }
        let (mut left, mut right) = (left.clone(), right.clone());
        self.make_present(Side::Left, &mut left, &right);
        self.make_present(Side::Right, &mut right, &left);
        let targets = self.targets(&left, &right, scope)?;
        let aims = |pointer: &Pointer| {
            !pointer.is_null() && pointer.target() != Some(Target::Uninitialized)
        };
        let sides = [&left, &right].map(|pointer| Some(pointer).filter(|p| aims(p)));
        let sides = if sides == [None, None] { [Some(&left), Some(&right)] } else { sides };
        if self.is_strict(scope)
            && sides.iter().flatten().count() == 2
            && left.window.is_some() != right.window.is_some()
        {
            return Err(Mismatch);
        }
        let moved_null =
            |pointer: &Pointer| pointer.is_null() && constant_of(&pointer.offset) != Some(0);
        let has_ends = [&left, &right].iter().all(|side| side.is_null() || side.ends.is_some());
        Ok(Pointer {
            ends: has_ends.then(|| self.ends(sides, scope)).flatten(),
            targets,
            present: self.slot([Some(&left.present), Some(&right.present)], scope, Some((0, 1))),
            offset: self.slot(sides.map(|side| side.map(|pointer| &pointer.offset)), scope, None),
            displaced: left.displaced || right.displaced || moved_null(&left) || moved_null(&right),
            far: left.far || right.far,
            fixed: (left.fixed || right.fixed)
                && [&left, &right].iter().all(|side| side.fixed || side.is_null()),
            window: self.windows(sides, scope),
            grid: left.grid.or(right.grid),
        })
    }

    fn windows(&mut self, sides: [Option<&Pointer>; 2], scope: Scope) -> Option<Window> {
        let windows = || sides.iter().flatten().filter_map(|pointer| pointer.window.as_ref());
        windows().next()?;
        let bounded = windows().any(|window| window.end.is_some());
        let (zero, far) = (Linear::default(), Linear::from(self.sides[0].setting.largest_block()));
        let starts = sides.map(|side| side.map(|p| p.window.as_ref().map_or(&zero, |w| &w.start)));
        let ends = sides.map(|side| {
            side.map(|p| p.window.as_ref().and_then(|w| w.end.as_ref()).unwrap_or(&far))
        });
        let (depth, open) = (windows().map(|window| window.outer.len()).max()?, [&zero, &far]);
        let outer = |level: usize, end: usize| {
            let of =
                |pointer: &Pointer| Some(pointer.window.as_ref()?.outer.get(level)?[end].clone());
            sides.map(|side| side.map(|pointer| of(pointer).unwrap_or_else(|| open[end].clone())))
        };
        let mut join = |sides: [Option<Linear>; 2]| {
            self.slot(sides.each_ref().map(Option::as_ref), scope, None)
        };
        let outer = (0..depth).map(|level| [0, 1].map(|end| join(outer(level, end)))).collect();
        Some(Window {
            start: self.slot(starts, scope, None),
            end: bounded.then(|| self.slot(ends, scope, None)),
            outer,
        })
    }

    fn ends(&mut self, sides: [Option<&Pointer>; 2], scope: Scope) -> Option<[Linear; 2]> {
        let ends = sides.map(|side| side.and_then(|pointer| pointer.ends.as_ref()));
        ends.iter().flatten().next()?;
        Some([0, 1].map(|end| self.slot(ends.map(|ends| ends.map(|ends| &ends[end])), scope, None)))
    }

    /// A pointer to a last node that may not exist is a pointer to a segment that may be empty.
    fn make_present(&self, side: Side, mine: &mut Pointer, other: &Pointer) {
        let links =
            fresh_target(other).and_then(|id| self.side(side.other()).node(id).list_links());
        if let (Some(links), Some(id)) = (links, fresh_target(mine)) {
            let (node, width) = (self.side(side).node(id), self.side(side).setting.pointer_bytes);
            let ends = node
                .contents
                .cell(links.next.cell, width)
                .is_some_and(|v| v.as_constant() == Some(0));
            let lands = constant_of(&mine.offset) == Some(links.next.landing.into());
            if node.shape == Shape::Object
                && node.freed.is_none()
                && node.count == mine.present
                && ends
                && lands
            {
                mine.present = 1.into();
            }
        }
    }

    fn targets(
        &mut self,
        left: &Pointer,
        right: &Pointer,
        scope: Scope,
    ) -> Zipped<SmallVec<[Target; 1]>> {
        if let (Some(first), Some(second)) = (fresh_target(left), fresh_target(right)) {
            let certain = left.is_present() && right.is_present();
            let ends =
                [left.targets[0], right.targets[0]].map(|target| matches!(target, Target::Last(_)));
            let is_object = |side: Side, id| self.side(side).node(id).shape == Shape::Object;
            let objects = [is_object(Side::Left, first), is_object(Side::Right, second)];
            if (ends[0] == ends[1] || objects.contains(&true))
                && self.pair([first, second], certain, scope)?
            {
                let target =
                    if ends.contains(&true) { Target::Last(first) } else { Target::Node(first) };
                return Ok([target].into());
            }
        }
        let mut targets = SmallVec::<[Target; 1]>::new();
        for side in Side::BOTH {
            let [mine, other] = side.order(left, right);
            for id in mine.nodes() {
                if self.owns(side, id, scope) {
                    if !other.is_null() || mine.target().is_none() {
                        return Err(Mismatch);
                    }
                    self.carry_node(side, id, true, scope);
                }
            }
            targets.extend(
                mine.targets.iter().map(|target| target.map_node(|id| self.name(side, id))),
            );
        }
        if self.is_strict(scope) && !self.same_targets(left, right, scope)? {
            return Err(Mismatch);
        }
        targets.sort_unstable();
        targets.dedup();
        targets.dedup_by(|next, last| {
            matches!((*next, *last), (Target::Unknown(_), Target::Unknown(_)))
        });
        let counted = targets
            .iter()
            .filter(|t| !matches!(t, Target::Function(_) | Target::Node(NodeId::Other(_))));
        if counted.count() > MOST_TARGETS || targets.iter().any(|t| matches!(t, Target::Unknown(_)))
        {
            self.output.lost.extend(targets.iter().filter_map(|target| target.node()));
            let source = targets
                .iter()
                .find_map(|t| if let Target::Unknown(s) = t { Some(*s) } else { None });
            targets.retain(|target| *target == Target::Null);
            targets.insert(0, Target::Unknown(source.unwrap_or(Source::Approximate)));
        }
        Ok(targets)
    }

    fn same_targets(&mut self, left: &Pointer, right: &Pointer, scope: Scope) -> Zipped<bool> {
        // Being null says nothing of the shape unless the other side points to a heap block.
        let is_plain = |pointer: &Pointer| {
            matches!(pointer.target(), Some(Target::Unknown(_) | Target::Handle))
        };
        if [left, right].iter().all(|pointer| pointer.is_null() || is_plain(pointer)) {
            return Ok(
                self.mode != Mode::Strict { flags: true } || left.is_null() == right.is_null()
            );
        }
        for (first, second) in left.targets.iter().zip(&right.targets) {
            let same = match (*first, *second) {
                (
                    Target::Node(first @ NodeId::Fresh(_)),
                    Target::Node(second @ NodeId::Fresh(_)),
                ) => self.pair([first, second], false, scope)?,
                (Target::Last(_), _) => false,
                (first, second) => first == second,
            };
            if !same {
                return Ok(false);
            }
        }
        Ok(left.targets.len() == right.targets.len())
    }

    pub(super) fn carry_pointer(&mut self, side: Side, pointer: &Pointer, scope: Scope) -> Pointer {
        for id in pointer.nodes() {
            if self.owns(side, id, scope) {
                self.carry_node(side, id, false, scope);
            }
        }
        self.lonely_pointer(side, pointer, scope)
    }

    fn lonely_pointer(&mut self, side: Side, pointer: &Pointer, scope: Scope) -> Pointer {
        Pointer {
            targets: pointer.targets.iter().map(|t| t.map_node(|id| self.name(side, id))).collect(),
            present: self.lonely(side, &pointer.present, scope),
            offset: self.lonely(side, &pointer.offset, scope),
            window: self.windows(side.order(Some(pointer), None), scope),
            ends: self.ends(side.order(Some(pointer), None), scope),
            ..*pointer
        }
    }

    /// Whether `mine` points to a segment that stands for nothing on the other side. Of two nodes
    /// that could be paired, the one that fewer pointers reach comes earlier in its list.
    fn should_skip(&self, side: Side, mine: &Pointer, other: &Pointer, scope: Scope) -> bool {
        let Some(id) = fresh_target(mine).filter(|_| mine.is_present()) else { return false };
        let (node, is_null) =
            (self.side(side).node(id), other.is_null() && constant_of(&other.offset) == Some(0));
        if node.links().is_none()
            || node.is_whole_tree() && !is_null
            || self.mode == Mode::Fold && !self.owns(side, id, scope)
        {
            return false;
        }
        match self.fates[side as usize].get(&id) {
            Some(Fate::Skipped(..)) => return true,
            Some(_) => return false,
            None => {}
        }
        if self.mode == Mode::Loose && !other.is_null() && self.side(side.other()).get(id).is_some()
        {
            return false;
        }
        let Some(rival) = fresh_target(other) else {
            return other.targets.len() <= 1 && other.target() != Some(Target::Uninitialized);
        };
        self.fates[side.other() as usize].contains_key(&rival)
            || !self.can_pair(side.order(id, rival), other.is_present(), scope)
            || self.weight(side, mine.targets[0]) < self.weight(side.other(), other.targets[0])
    }

    /// How many pointers reach a node, not counting those from its neighbours in a list.
    fn weight(&self, side: Side, target: Target) -> usize {
        let Some(id) = target.node() else { return 0 };
        let memory = self.side(side);
        let neighbours = memory.stored(id).map_or(&[][..], |stored| &stored.digest().targets);
        let points_back = |other: &&NodeId| {
            **other != id
                && memory.stored(**other).is_some_and(|s| s.digest().targets.contains(&id))
        };
        self.degree(side, id).saturating_sub(neighbours.iter().filter(points_back).count())
    }

    fn skip(
        &mut self,
        side: Side,
        mine: &Pointer,
        other: &Pointer,
        scope: Scope,
    ) -> Zipped<Pointer> {
        let (Some(id), Some(offset)) = (fresh_target(mine), constant_of(&mine.offset)) else {
            return Err(Mismatch);
        };
        let links = self.side(side).node(id).links().ok_or(Mismatch)?;
        let backwards = matches!(mine.targets[0], Target::Last(_));
        let link: Link = if backwards { links.back.ok_or(Mismatch)? } else { links.next };
        let distance = i128::from(link.landing) - offset;
        if distance != 0 && !other.is_present() {
            return Err(Mismatch);
        }
        let exit = Pointer { window: None, grid: None, ..other.shifted(&distance.into()) };
        if !self.fates[side as usize].contains_key(&id) {
            self.output.padded[side.other() as usize] |=
                scope.group == 0 && !self.side(side).node(id).is_whole_tree();
            self.carry_segment(side, id, scope);
        }
        let Some(Fate::Skipped(exits, _)) = self.fates[side as usize].get_mut(&id) else {
            return Err(Mismatch);
        };
        match &exits[usize::from(backwards)] {
            Some(known) if *known != exit => return Err(Mismatch),
            Some(_) => {}
            None => {
                exits[usize::from(backwards)] = Some(exit.clone());
                let own = self.exit(side, id, link);
                let [left, right] = side.order(&own, &exit);
                let joined = self.pointers(left, right, scope)?;
                self.set_link(self.name(side, id), link, joined);
            }
        }
        Ok(self.lonely_pointer(side, mine, scope))
    }

    /// Carries over the links of skipped segments whose other end no pointer reached.
    pub(super) fn close_skipped(&mut self) {
        for side in Side::BOTH {
            let skipped = self.fates[side as usize].iter().filter_map(|(id, fate)| match fate {
                Fate::Skipped(exits, scope) => {
                    Some((*id, exits.each_ref().map(Option::is_none), *scope))
                }
                _ => None,
            });
            let mut skipped: Vec<_> = skipped.collect();
            skipped.sort_by_key(|entry| entry.0);
            for (id, unset, scope) in skipped {
                let links =
                    self.side(side).node(id).links().into_iter().flat_map(|links| links.all());
                for (link, _) in links.zip(unset).filter(|entry| entry.1) {
                    let exit = self.carry_pointer(side, &self.exit(side, id, link), scope);
                    self.set_link(self.name(side, id), link, exit);
                }
            }
        }
    }

    fn exit(&self, side: Side, id: NodeId, link: Link) -> Pointer {
        self.side(side).exit(id, link)
    }

    fn set_link(&mut self, id: NodeId, link: Link, exit: Pointer) {
        let width = self.sides[0].setting.pointer_bytes;
        if let Some((_, node)) = self.output.nodes.iter_mut().rfind(|entry| entry.0 == id) {
            node.contents.set(link.cell, width, exit.into());
        }
    }
}
