//! Zipping a pointer to an owned block with what is no pointer, as a [union](crate::memory::union).

use super::{Mismatch, Scope, Zip, Zipped};
use crate::memory::align::Side;
use crate::memory::symbols::number_of;
use crate::memory::{Fill, Pointer, Shape, Source, Storage, Target, Value};
use crate::numeric::Linear;

/// A number that spans more values than this is no tag.
const MOST_TAGS: i128 = 16;

impl Zip<'_> {
    /// The union of two values in a template, if one owns a block and the other may be any bits.
    pub(super) fn unions(&mut self, values: [&Value; 2], scope: Scope) -> Zipped<Option<Value>> {
        let is_bits = |value: &Value| match value {
            Value::Pointer(pointer) => pointer.union_block().is_some(),
            // A member that is yet to be set had better be kept apart.
            Value::Fill(Fill::Uninitialized) => false,
            _ => value.as_constant() != Some(0),
        };
        if scope.group == 0 || !self.owning || !values.into_iter().any(is_bits) {
            return Ok(None);
        }
        let owners = Side::BOTH.map(|side| self.owner(side, values[side as usize], scope));
        let is_spent = |side: Side| {
            let is_dead = |id| {
                self.side(side).get(id).is_some_and(|node| node.is_dead() && node.links().is_none())
            };
            values[side as usize].nodes().into_iter().all(is_dead)
        };
        if owners == [None, None]
            || !Side::BOTH.into_iter().all(|side| owners[side as usize].is_some() || is_spent(side))
        {
            return Ok(None);
        }
        for side in Side::BOTH.into_iter().filter(|&side| owners[side as usize].is_none()) {
            self.lose(side, values[side as usize].nodes());
        }
        let [left, right] = owners.map(|owner| owner.unwrap_or_else(Pointer::null));
        let pointer = self.pointers(&left, &right, scope)?;
        pointer.target().and_then(Target::node).ok_or(Mismatch)?;
        let slot = pointer.present.as_dim().filter(|&symbol| Source::of(symbol) == Source::Slot);
        self.unions.extend(slot.map(number_of));
        Ok(Some(pointer.in_union().into()))
    }

    /// The tightest bounds that the count of each union's block puts on the small numbers beside it.
    /// Each is written in slots, and is at most 0 on both sides. A join alone finds looser ones.
    pub(super) fn ties(&self) -> Vec<Linear> {
        let (slots, mut ties) = (&self.output.slots, Vec::new());
        for &union in &self.unions {
            let count = Linear::from(Source::Slot.symbol(union as u32));
            for index in (0..slots.len()).filter(|&own| slots[own].group == slots[union].group) {
                let Some((least, most)) = self.tag_range(index) else { continue };
                let tag = Linear::from(Source::Slot.symbol(index as u32));
                for gap in [&tag - least, Linear::from(most) - &tag] {
                    for flag in [count.clone(), Linear::from(1) - &count] {
                        let mut bounds = (1..=most - least).rev().map(|step| &flag * step - &gap);
                        ties.extend(bounds.find(|bound| self.holds_on_both_sides(bound)));
                    }
                }
            }
        }
        ties
    }

    /// The values of a slot on both sides, if they are as few as those of a tag.
    fn tag_range(&self, slot: usize) -> Option<(i128, i128)> {
        let sides = &self.output.slots[slot].sides;
        let [left, right] =
            [0, 1].map(|side| Some(self.sides[side].quick_range(sides[side].as_ref()?)));
        let (least, most) = (left?.0.min(right?.0), left?.1.max(right?.1));
        (2..=MOST_TAGS).contains(&most.checked_sub(least)?).then_some((least, most))
    }

    fn holds_on_both_sides(&self, bound: &Linear) -> bool {
        [0, 1].into_iter().all(|side| {
            let value = |slot| self.output.slots[number_of(slot)].sides[side].clone();
            bound.dims().all(|slot| value(slot).is_some())
                && self.sides[side].at_most(bound.substitute(value), 0)
        })
    }

    /// A value as a pointer that is present just where the block that it owns exists.
    fn owner(&self, side: Side, value: &Value, scope: Scope) -> Option<Pointer> {
        let pointer = value.as_pointer()?;
        let id = pointer.union_block().or(pointer.target().and_then(Target::node))?;
        let node = self.side(side).get(id)?;
        let fits = (node.shape, node.storage) == (Shape::Object, Storage::Heap)
            && !node.is_dead()
            && (pointer.is_present() || pointer.present == node.count)
            && self.owns(side, id, scope);
        let (targets, present) = ([Target::Node(id)].into(), node.count.clone());
        fits.then(|| Pointer { targets, present, ..pointer.clone() })
    }
}
