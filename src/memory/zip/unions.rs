//! Zipping a pointer to an owned block with what is no pointer, as a [union](crate::memory::union).

use super::{Mismatch, Scope, Zip, Zipped};
use crate::memory::align::Side;
use crate::memory::{Fill, Pointer, Shape, Storage, Target, Value};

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
        Ok(Some(pointer.in_union().into()))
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
