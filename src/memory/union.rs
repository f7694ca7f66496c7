//! A cell of a template that points to an owned block in some elements, and holds a number in others.
//!
//! ```text
//! { kind = 2, -> block }   with   { kind = 1, 57 }   gives   { kind = 1 + z, -> z blocks, or else any bits }
//! ```
//!
//! The cell points to the block if that exists, and the numeric state relates its count to the tag. That
//! is exact where the tags that own a block are the least or the greatest. An access first splits the
//! state on the count. To all other code the cell is a pointer that may lead to the block, anywhere or
//! nowhere, which is less than is known and so is sound.

use super::access::Place;
use super::{Item, Memory, NodeId, Pointer, Shape, Source, Split, Target, Value};
use crate::numeric::Constraint;

/// The targets that follow the block's. No other pointer has an unknown target with this source.
const OTHERWISE: [Target; 2] = [Target::Unknown(Source::Summary), Target::Null];

impl Pointer {
    /// A pointer to one block as that in a union: it is any bits where the block does not exist.
    pub(super) fn in_union(mut self) -> Self {
        self.targets.extend(OTHERWISE);
        Self { present: 1.into(), ..self }
    }

    /// Makes a pointer in a union one like any other, before it gains targets or is copied.
    pub(super) fn leave_union(&mut self) {
        for target in self.targets.iter_mut().filter(|target| **target == OTHERWISE[0]) {
            *target = Target::Unknown(Source::Approximate);
        }
    }

    /// The block that a pointer in a union leads to if it exists.
    pub(super) fn union_block(&self) -> Option<NodeId> {
        match self.targets[..] {
            [Target::Node(id @ NodeId::Fresh(_)), ref rest @ ..] if rest == OTHERWISE => Some(id),
            _ => None,
        }
    }
}

impl Memory {
    /// Decides for each union in a place whether it holds its pointer.
    pub(super) fn settle_unions(&mut self, place: &Place) -> Result<(), Split> {
        for index in 0..self.contents(place).fields.len() {
            let Item::Cell(Value::Pointer(pointer)) = &self.contents(place).fields[index].item
            else {
                continue;
            };
            let is_plain =
                |id: &NodeId| self.node(*id).shape == Shape::Object && !self.node(*id).owned;
            let Some(id) = pointer.union_block().filter(is_plain) else { continue };
            let value = match self.settle(Constraint::at_most(1, &self.node(id).count))? {
                true => {
                    Pointer { targets: [Target::Node(id)].into(), ..Pointer::clone(pointer) }.into()
                }
                false => Value::LOST,
            };
            self.contents_mut(place).fields[index].item = Item::Cell(value);
        }
        Ok(())
    }
}
