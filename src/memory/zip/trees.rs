//! Zipping trees.
//!
//! Variants that are alike become one, and the others are carried over: a tree need have no block of a
//! variant. Each is a template of its own, so that no two come to share a symbol.

use super::{Mismatch, Mode, Scope, Zip, Zipped};
use crate::memory::align::Side;
use crate::memory::symbols::number_of;
use crate::memory::{Memory, Node, NodeId, Source, Value};

impl Zip<'_> {
    /// Zips two trees, but for their counts and the pointers that leave them.
    pub(super) fn trees(&mut self, trees: [&Node; 2], scope: Scope) -> Zipped<Node> {
        let [mut variants, mut others] = trees.map(Node::variants);
        for &id in &variants {
            let is_alike = |&other: &NodeId| {
                let nodes = [self.sides[0].node(id), self.sides[1].node(other)];
                Memory::are_one_variant(self.sides, nodes)
            };
            let same = others.iter().position(|&other| other == id && is_alike(&other));
            let twin = same.or_else(|| others.iter().position(is_alike));
            let scope = self.inner_scope(scope, [true; 2]);
            let fits = match twin {
                Some(index) => self.pair([id, others.remove(index)], true, scope)?,
                None => self.carry_variant(Side::Left, id, scope),
            };
            if !fits {
                return Err(Mismatch);
            }
        }
        for id in others {
            let scope = self.inner_scope(scope, [true; 2]);
            if !self.carry_variant(Side::Right, id, scope) {
                return Err(Mismatch);
            }
            variants.push(self.name(Side::Right, id));
        }
        let mut tree = self.blocks(&trees[0].outline(), &trees[1].outline(), scope)?;
        tree.set_variants(&variants, self.sides[0].setting.pointer_bytes);
        Ok(tree)
    }

    /// Copies a variant that only one side has, unless it is spoken for.
    fn carry_variant(&mut self, side: Side, id: NodeId, scope: Scope) -> bool {
        let is_free = !self.fates[side as usize].contains_key(&id);
        self.carry_node(side, id, false, scope);
        is_free
    }

    /// Keeps a widening from giving a block tags that neither side has, which are other variants'.
    pub(super) fn limit_tag(&mut self, node: &Node) -> Option<()> {
        let tag = self.sides[0].forestry.tag(node.record).filter(|_| self.mode != Mode::Fold)?;
        let Value::Int(int) = node.contents.cell(tag.start, tag.end - tag.start)? else {
            return None;
        };
        let symbol = int.value.as_dim().filter(|&symbol| Source::of(symbol) == Source::Slot)?;
        let slot = &mut self.output.slots[number_of(symbol)];
        let [left, right] =
            [0, 1].map(|side| Some(self.sides[side].quick_range(slot.sides[side].as_ref()?)));
        let ((left, right), (least, most)) = (left.zip(right)?, slot.range?);
        slot.range = Some((left.0.min(right.0).max(least), left.1.max(right.1).min(most)));
        Some(())
    }

    /// Whether a pointer to a subtree has been dropped, and with it blocks that no node stands for.
    pub(super) fn has_lost_subtree(&self) -> bool {
        self.output.lost.iter().any(|&id| match id {
            NodeId::Other(number) => self.sides[1].leads_to_subtree(NodeId::Fresh(number)),
            _ => self.sides[0].leads_to_subtree(id),
        })
    }
}
