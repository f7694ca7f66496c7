//! Arrays whose elements own blocks, while those blocks change places.
//!
//! A template owns a block only if no other pointer leads to it. But a move leaves a stale copy of the
//! pointer behind, and a variable holds an element's block for a while. So a stale copy is forgotten, and
//! elements are kept apart where merging them would lose what they own.
//!
//! ```text
//! [ owners | freed | owners ]   memmove down by one   [ owners | owners | any bytes ]
//! ```
//!
//! Forgetting a pointer is always sound, as its block escapes: if the copy is used after all, it is a
//! pointer that is not tracked. The rest only chooses where to split and what to merge.

use super::access::{ArrayAt, Place, Reach};
use super::{
    Contents, Fill, Item, Label, Memory, Node, NodeId, Part, Pointer, Runs, Source, Span, Split,
    Spot, Storage, Value, constant_of,
};
use crate::numeric::{Constraint, Linear};

impl Memory {
    fn heap_blocks_in(&self, contents: &Contents) -> Vec<NodeId> {
        let is_heap = |id: &NodeId| self.get(*id).is_some_and(|node| node.storage == Storage::Heap);
        contents
            .nodes()
            .into_iter()
            .filter(|id| matches!(id, NodeId::Fresh(_)) && is_heap(id))
            .collect()
    }

    /// Whether the elements of a part point to heap blocks that may be live.
    pub(super) fn has_owners(&self, part: &Part) -> bool {
        self.heap_blocks_in(&part.element).iter().any(|&id| !self.node(id).is_dead())
    }

    /// Whether its elements have given up their blocks, by freeing or by moving them.
    pub(super) fn is_spent(&self, part: &Part) -> bool {
        let is_vague = || part.element.blurred(0..1, &mut Vec::new()) == Fill::LOST;
        match self.heap_blocks_in(&part.element).is_empty() {
            true => {
                part.element.fields.iter().all(|own| matches!(own.item, Item::Cell(Value::Fill(_))))
                    && is_vague()
            }
            false => !self.has_owners(part),
        }
    }

    /// Whether the elements in use end after this part, and spent ones follow.
    pub(super) fn ends_owners(&self, at: &ArrayAt, part: usize) -> bool {
        let parts = self.parts(at);
        self.has_owners(&parts[part])
            && self.is_spent(&parts[part + 1])
            && !parts[part + 1..].iter().any(|later| self.has_owners(later))
    }

    /// Forgets the pointers that are left just past the end of the elements in use, if their blocks
    /// have gone to other holders. The end is where a variable or a member says that it is.
    pub(super) fn forget_popped(&mut self, at: &ArrayAt) -> Option<()> {
        let parts = self.parts(at);
        let last = parts.iter().rposition(|part| self.has_owners(part))?;
        let singles = parts[..=last].iter().rev().take_while(|part| part.span == Span::One).count();
        let first = (last + 1 - singles..=last).find(|&first| {
            self.have_moved(&parts[..first], &parts[first..=last])
                && self.is_counted(&parts[first].start)
        })?;
        for index in first..=last {
            let part = &mut self.array_mut(at).parts[index];
            let stale = Part::uniform(part.start.clone(), Fill::LOST, Label::Untouched);
            let blocks = std::mem::replace(part, stale).element.nodes();
            blocks.into_iter().for_each(|id| self.escape(id, Source::Approximate));
        }
        Some(())
    }

    /// Whether the blocks of the `later` elements lie under `earlier` ones, or are in other memory
    /// while those own theirs.
    fn have_moved(&self, earlier: &[Part], later: &[Part]) -> bool {
        let holders = |id: NodeId| {
            let targets = self.nodes.iter().flat_map(|entry| &entry.1.digest().targets);
            targets.filter(|own| **own == id).count()
        };
        let mut blocks: Vec<NodeId> =
            later.iter().flat_map(|part| self.heap_blocks_in(&part.element)).collect();
        blocks.retain(|&id| !self.node(id).is_dead());
        if blocks.iter().any(|&id| self.node(id).owned || holders(id) < 2) {
            return false;
        }
        let kept: Vec<NodeId> = earlier.iter().flat_map(|part| part.element.nodes()).collect();
        let is_owned = |id: &NodeId| self.get(*id).is_some_and(|node| node.owned);
        kept.iter().any(is_owned) || {
            let below = self.reachable(kept);
            blocks.iter().all(|id| below.contains(id))
        }
    }

    /// Whether a register or a member holds an index.
    fn is_counted(&self, index: &Linear) -> bool {
        let registers = self.frames.iter().flat_map(|frame| frame.iter()).map(|entry| entry.1);
        let objects = self.nodes().filter(|(_, node)| node.is_live_object() && !node.owned);
        let cells = objects.flat_map(|entry| &entry.1.contents.fields).filter_map(|field| {
            if let Item::Cell(value) = &field.item { Some(value) } else { None }
        });
        let index = self.simplified(index);
        registers
            .chain(cells)
            .any(|value| matches!(value, Value::Int(int) if self.simplified(&int.value) == index))
    }

    /// Asks on which side an index lies of an element whose block is in use, rather than merge that
    /// element with others which own theirs.
    pub(super) fn spare_borrowed(
        &self,
        at: &ArrayAt,
        (first, last): (usize, usize),
        index: &Linear,
    ) -> Result<(), Split> {
        let parts = self.parts(at);
        let owns = |part: &Part| {
            part.span == Span::Many
                && self.heap_blocks_in(&part.element).iter().any(|&id| self.node(id).owned)
        };
        if !parts[first..=last].iter().any(owns) {
            return Ok(());
        }
        let degrees = self.degrees();
        let is_borrowed = |part: &Part| {
            let is_shared = |id: &NodeId| !self.node(*id).owned && degrees[id] > 1;
            part.span == Span::One && self.heap_blocks_in(&part.element).iter().any(is_shared)
        };
        for part in (first..=last).filter(|&part| is_borrowed(&parts[part])) {
            for bound in (part..=part + 1).filter(|&bound| first < bound && bound <= last) {
                self.settle(Constraint::less(index, &parts[bound].start))?;
            }
        }
        Ok(())
    }

    /// Moves elements that own blocks within their array, and says whether it could.
    pub fn shift(
        &mut self,
        id: NodeId,
        [to, from]: [&Pointer; 2],
        length: &Linear,
    ) -> Result<bool, Split> {
        let distance = constant_of(&self.simplified(&(&to.offset - &from.offset)));
        let is_worthwhile = self.setting.thorough
            && !self.setting.tracing
            && !self.heap_blocks_in(&self.node(id).contents).is_empty();
        let Some(distance) = distance.filter(|distance| *distance != 0 && is_worthwhile) else {
            return Ok(false);
        };
        if length.as_constant().is_none() && self.settle(Constraint::at_most(length, 0))? {
            return Ok(true);
        }
        let lower = if distance < 0 { to } else { from };
        let mut reach = Reach::new(lower, lower.offset.clone(), length + distance.abs());
        reach.grid = reach.grid.or(Reach::new(from, 0.into(), 0.into()).grid);
        if !self.at_most(distance.abs(), length) || self.is_one_element(id, &reach) {
            return Ok(false);
        }
        let Some((at, Some([start, end]))) = self.indices(id, &reach, None) else {
            return Ok(false);
        };
        let stride = i128::from(self.array(&at).stride);
        if distance % stride != 0 {
            return Ok(false);
        }
        let step = distance / stride;
        let middle = if step < 0 { &start - step } else { &end - step };
        let Some([first, second, last]) = self.cut_at_all(&at, [&start, &middle, &end])? else {
            return Ok(false);
        };
        self.sever(self.node(id).contents.nodes());
        let label = self.setting.label.get();
        let parts = &mut self.array_mut(&at).parts;
        parts.iter_mut().for_each(|part| part.runs = Runs::NONE);
        let mut moved = parts[if step < 0 { second..last } else { first..second }].to_vec();
        moved.iter_mut().for_each(|part| (part.start, part.label) = (&part.start + step, label));
        moved.iter_mut().for_each(|part| part.element.relocate());
        let copied: Vec<NodeId> = moved.iter().flat_map(|part| part.element.nodes()).collect();
        let stale = |start| Part::uniform(start, Fill::LOST, Label::Untouched);
        match step < 0 {
            true => moved.push(stale(&end + step)),
            false => moved.insert(0, stale(start)),
        }
        moved[0].start = parts[first].start.clone();
        parts.splice(first..last, moved);
        copied.into_iter().for_each(|child| self.escape(child, Source::Approximate));
        Ok(true)
    }

    /// Whether a reach of constant size may be a copy from one member to the next, which keeps both.
    fn is_one_element(&self, id: NodeId, reach: &Reach) -> bool {
        reach.length.as_constant().is_some()
            && reach.grid.is_none()
            && !self.node(id).contents.has_arrays()
    }

    /// Makes parts start at three ascending indices, and gives those parts.
    fn cut_at_all(
        &mut self,
        at: &ArrayAt,
        indices: [&Linear; 3],
    ) -> Result<Option<[usize; 3]>, Split> {
        self.drop_empty_parts(at);
        for index in indices.into_iter().rev() {
            self.cut(at, index)?;
        }
        let parts = self.parts(at);
        let starts_at = |index: &Linear| {
            parts.iter().position(|part| self.holds(&Constraint::equal(&part.start, index)))
        };
        Ok(match indices.map(starts_at) {
            [Some(a), Some(b), Some(c)] if a < b && b < c => Some([a, b, c]),
            _ => None,
        })
    }

    /// Takes note of a store that pushes a block onto the list in an array's element. If an element of
    /// another array points to that block, the block has been moved from there, as in rehashing.
    pub(super) fn note_push(&mut self, spot: &Spot, value: &Value) -> Option<()> {
        let (width, is_thorough) = (self.setting.pointer_bytes, self.setting.thorough);
        let pointer = value.as_pointer().filter(|_| !spot.is_direct() && is_thorough)?;
        let id = pointer.target()?.node().filter(|id| matches!(id, NodeId::Fresh(_)))?;
        let (node, old) = (self.node(id), self.contents(&spot.place).cell(spot.offset, width)?);
        let leads_on = |&cell: &u64| {
            let next = node.contents.cell(cell, width).and_then(|next| next.to_pointer());
            next.zip(old.to_pointer()).is_some_and(|(next, old)| next.targets == old.targets)
        };
        let is_push = !self.setting.tracing
            && node.is_live_object()
            && self.setting.links_of(node.record).iter().any(leads_on);
        let is_source = |holder: NodeId, other: &Node| {
            holder != spot.place.node && other.is_live_object() && !other.owned
        };
        is_push.then_some(())?;
        for holder in self.select(is_source) {
            for at in self.arrays_in(&Place::of(holder)) {
                let is_stale = |part: &Part| {
                    part.span == Span::One
                        && part.element.fields.len() == 1
                        && part.element.nodes() == [id]
                };
                let stale = self.parts(&at).iter().position(is_stale);
                if let Some(part) = stale.filter(|_| self.array(&at).stride == width) {
                    self.array_mut(&at).parts[part].element = Contents::filled(Fill::LOST);
                    self.escape(id, Source::Approximate);
                }
            }
        }
        Some(())
    }
}
