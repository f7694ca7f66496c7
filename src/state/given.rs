//! Blocks of a library's users that no access path names: the elements of their arrays, and what lies
//! deep in their lists and trees.
//!
//! The contract says that a pointer which a user has stored is null or points to a live object of its
//! type, that text is terminated, and that these objects do not overlap. So such a pointer gets a node
//! of its own when it is first read. Nothing of this holds for what only the library writes, and no
//! contract can ask that such a pointer is not null.

use super::State;
use super::env::Env;
use crate::ir::{RecordId, Site};
use crate::memory::{
    Fill, Memory, Node, NodeId, Pointer, Shape, Source, Storage, Target, Text, Value,
};
use crate::numeric::Constraint;
use crate::pointer::Regions;
use crate::program::AllocationSite;

impl Env<'_> {
    /// Whether a node stands for such a block.
    fn is_unnamed(&self, node: &Node) -> bool {
        node.storage == Storage::Caller
            && matches!(self.names.allocation_site(node.origins[0]), AllocationSite::Provided(_))
            && node.size.as_dim().is_some_and(|size| Source::of(size) == Source::Parameter)
    }

    /// A pointer that has just been read from a block at `site`, with a node of its own if it is one
    /// that a user has stored.
    pub fn name_given(
        &mut self,
        state: &mut State,
        holder: NodeId,
        value: Value,
        (site, regions): (Site, Regions),
    ) -> Value {
        let unknown = value
            .as_pointer()
            .filter(|own| own.target() == Some(Target::Unknown(Source::Parameter)));
        let node = state.memory.node(holder);
        let is_users = self.is_exported()
            && self.policy.thorough
            && !self.is_tracing()
            && node.storage == Storage::Caller
            && node.shape == Shape::Object
            && !self.is_private_input(node)
            && !node.record.is_some_and(|record| self.context.boundary.has_private_members(record));
        let Some(pointer) = unknown
            .filter(|own| is_users && own.offset.as_constant().is_some_and(|at| at.is_zero()))
        else {
            return value;
        };
        let memory = &mut state.memory;
        let size = memory.fresh(Source::Parameter, 1, self.setting.largest_block());
        let end = memory.fresh(Source::Parameter, 0, &size - 1);
        let origin = self.names.origin(AllocationSite::Provided(site));
        let mut block =
            Node::new(Storage::Caller, origin, regions, size, Fill::Any(Source::Parameter));
        block.texts.push(Text { start: 0, end, unit: 1 });
        Pointer {
            present: pointer.present.clone(),
            ..Pointer::to(Target::Node(memory.add(block)), 0)
        }
        .into()
    }

    /// Takes note of the type that a block is first used as. If it is such a block, it has room for it.
    pub fn note_type(&self, memory: &mut Memory, id: NodeId, record: RecordId) {
        if memory.node(id).record.is_none() {
            memory.node_mut(id).record = Some(record);
            if self.is_unnamed(memory.node(id)) {
                let size = memory.node(id).size.clone();
                memory.know(Constraint::at_most(self.context.program.records[record].size, size));
            }
        }
    }

    /// Forgets which of those blocks point to which, so that a walk over them comes to rest. That loses
    /// nothing in a function that frees none of them and stores no pointer.
    pub fn unlink_given(&self, memory: &mut Memory) {
        let (effects, external) =
            (self.context.facts.effects(self.entry.function), self.context.facts.external());
        if self.is_exported()
            && !effects.may_free(&external)
            && !self.context.boundary.stores_pointers(self.entry.function)
        {
            for id in memory.select(|_, node| {
                node.shape == Shape::Object && !node.owned && self.is_unnamed(node)
            }) {
                memory.unlink(id);
            }
        }
    }
}
