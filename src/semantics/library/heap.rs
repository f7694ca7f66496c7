//! Allocating and freeing.
//!
//! `free` is checked like an access, and ends the life of an object. Of a summary or a pointer that is
//! not tracked, it may end that of any block which could be meant. Streams and the like are heap blocks
//! too, which only a function of their own family may release.

use super::{Library, null};
use crate::checks::{Span, Subject};
use crate::findings::{Assumption, Cause, Rule};
use crate::libc::Family;
use crate::libc::statics::is_standard_stream;
use crate::memory::{
    Contents, Fill, Item, Node, NodeId, Origin, Pointer, Shape, Source, Storage, Target, Text,
    Value,
};
use crate::numeric::{Constraint, Linear};
use crate::program::{AllocationSite, Check, Stack};
use crate::semantics::Attempt;
use crate::state::{Writer, cause_of};
use crate::trace::Happening;

/// What a checked pointer gives `free` to do.
#[derive(Clone, Copy, Default)]
pub(super) enum Victim {
    #[default]
    None,
    Block(NodeId),
    Untracked(Source),
}

/// Adds the nodes that some pointer in the contents is sure to lead to, unless it is null.
fn sure_targets(contents: &Contents, targets: &mut Vec<NodeId>) {
    for field in &contents.fields {
        match &field.item {
            Item::Cell(value) => {
                targets.extend(value.as_pointer().and_then(|pointer| pointer.target()?.node()))
            }
            Item::Array(array) => {
                array.parts.iter().for_each(|part| sure_targets(&part.element, targets))
            }
        }
    }
}

impl Library<'_, '_, '_> {
    /// Whether the configuration lets an allocation fail.
    pub(super) fn may_run_out(&mut self) -> bool {
        let context = self.step.env.context;
        let succeeds = context.options.allocation_succeeds
            || context.allocator(self.function).is_some_and(|allocator| !allocator.may_fail);
        if succeeds {
            self.step.recorder.results.assumptions.insert(Assumption::AllocationSucceeds);
        }
        !succeeds
    }

    /// Whether an allocation fails on this try.
    pub(super) fn allocation_fails(&mut self) -> Attempt<bool> {
        let fails = self.may_run_out() && self.fails()?;
        if fails {
            self.run_out_of_memory();
        }
        Ok(fails)
    }

    /// Allocates a block that the program must release.
    pub(super) fn new_block(&mut self, size: Linear, fill: Fill) -> NodeId {
        let largest = self.step.env.setting.largest_block();
        self.step.memory().know(Constraint::at_most(&size, largest));
        let check = Check { site: self.step.site, rule: Rule::MemoryLeak };
        self.step.recorder.results.pass(
            check,
            Stack::default(),
            self.step.state.assumes_no_aliasing,
        );
        // Nothing looks at the blocks that a thread holds when it is cut short.
        let context = self.step.env.context;
        if context.program.library.cuts_threads_short && context.rivals.is_in_thread(check.site) {
            self.step.alarm(&[Rule::MemoryLeak], Cause::Concurrency);
        }
        let (node, trail) =
            (self.heap_node(size.clone(), fill), self.step.state.memory.trail.len());
        self.step.tell(|| Happening::Born { origin: node.origins[0], size: Some(size), trail });
        self.step.memory().add(node)
    }

    /// A node for such a block, or for a part that is allocated with it.
    pub(super) fn heap_node(&mut self, size: Linear, fill: Fill) -> Node {
        let (env, site) = (&mut *self.step.env, self.step.site);
        let origin = env.names.origin(AllocationSite::Heap(site, env.stack));
        Node::new(Storage::Heap, origin, env.context.facts.allocated_at(site), size, fill)
    }

    pub(super) fn new_string(&mut self, length: &Linear, contents: Contents) -> Value {
        let id = self.new_block(self.bytes(&(length + 1)), Fill::LOST);
        let text = Text { start: 0, end: self.bytes(length), unit: self.unit };
        let node = self.step.memory().node_mut(id);
        (node.contents, node.texts) = (contents, vec![text]);
        Pointer::to(Target::Node(id), 0).into()
    }

    pub(super) fn duplicate(&mut self, limit: Option<usize>) -> Attempt<Value> {
        let limit = limit.map(|index| self.size(index)).transpose()?;
        let text = self.string(0, limit.as_ref())?;
        let contents = self.characters(&text)?;
        Ok(if self.allocation_fails()? { null() } else { self.new_string(&text.length, contents) })
    }

    /// Checks that a pointer can be freed.
    fn victim(&mut self, pointer: &Pointer, family: Family, subject: Subject) -> Attempt<Victim> {
        const RULES: [Rule; 3] = [Rule::DoubleFree, Rule::InvalidFree, Rule::UninitializedPointer];
        if !self.step.settle(Constraint::at_most(1, &pointer.present))? {
            if pointer.displaced {
                self.step.alarm(&[Rule::InvalidFree], Cause::Widening);
            }
            return Ok(Victim::None);
        }
        let id = match pointer.target() {
            Some(Target::Node(id)) => id,
            Some(Target::Uninitialized) => {
                self.step.fail(Rule::UninitializedPointer, &subject);
                return Ok(Victim::None);
            }
            target => {
                let source = if let Some(Target::Unknown(source)) = target {
                    source.max(Source::Approximate)
                } else {
                    Source::Approximate
                };
                self.step.alarm(
                    &RULES,
                    if source == Source::Approximate {
                        Cause::UnknownPointer
                    } else {
                        cause_of(source)
                    },
                );
                return Ok(Victim::Untracked(source));
            }
        };
        self.step.env.touch(self.step.state, id);
        let node = self.step.state.memory.node(id);
        let subject = Subject {
            origin: Some(node.origins[0]),
            freed: node.freed,
            contractual: node.storage == Storage::Caller,
            ..subject
        };
        let fitting = self.fitting_origins(id, family);
        self.step.pass_if_live(Rule::UninitializedPointer, id, subject.contractual);
        let program = self.step.env.context.program;
        if matches!(id, NodeId::Global(global) if family == Family::Stream && is_standard_stream(program, global))
        {
            return Ok(Victim::None);
        }
        if !fitting.contains(&true) {
            self.step.fail(Rule::InvalidFree, &subject);
            self.step.memory().escape(id, Source::Approximate);
            return Ok(Victim::None);
        } else if fitting.contains(&false) {
            self.step.alarm(&[Rule::InvalidFree], Cause::Shape);
        }
        let span = Span {
            offset: pointer.offset.clone(),
            length: 0.into(),
            capacity: 0.into(),
            member: false,
        };
        // A caller may pass a pointer that lies past the start of its block, as after a header.
        let at_start = if subject.contractual {
            Constraint::at_most(&pointer.offset, 0)
        } else {
            Constraint::equal(&pointer.offset, 0)
        };
        if !self.step.require(
            Rule::InvalidFree,
            at_start,
            &Subject { span: Some(span), ..subject.clone() },
        )? {
            // The fault has been reported, and the leak that follows from it need not be.
            self.step.memory().escape(id, Source::Approximate);
            return Ok(Victim::None);
        }
        Ok(if self.step.require_live(id, Rule::DoubleFree, &subject)? {
            Victim::Block(id)
        } else {
            Victim::None
        })
    }

    /// Checks that an argument can be freed.
    pub(super) fn victim_in(&mut self, index: usize, family: Family) -> Attempt<Victim> {
        let pointer = self.step.block_pointer(self.operand(index))?;
        let subject = Subject { pointer: Some(self.operand(index)), ..Subject::default() };
        self.victim(&pointer, family, subject)
    }

    /// For each origin of a node, whether a function of this family may release its blocks.
    fn fitting_origins(&self, id: NodeId, family: Family) -> Vec<bool> {
        let (node, env) = (self.step.state.memory.node(id), &self.step.env);
        let models = |site| {
            env.context.facts.callees(site).functions.iter().filter_map(|&f| env.context.model(f))
        };
        let fits = |origin: &Origin| match (node.storage, env.names.allocation_site(*origin)) {
            (Storage::Heap, AllocationSite::Heap(site, _)) => {
                let families: Vec<_> = models(site).filter_map(|model| model.allocates()).collect();
                families.is_empty() || families.contains(&family)
            }
            // The library has lent it, unless an unknown function has allocated it.
            (Storage::Heap, AllocationSite::Provided(site)) => models(site).next().is_none(),
            (storage, _) => matches!(storage, Storage::Heap | Storage::Caller),
        };
        node.origins.iter().map(fits).collect()
    }

    /// The blocks that the library has allocated with a victim, and that go with it. Each comes with
    /// whether it surely belongs to this one.
    pub(super) fn parts(&mut self, victim: &Victim) -> Attempt<Vec<(NodeId, bool)>> {
        let Victim::Block(root) = *victim else { return Ok(Vec::new()) };
        let memory = &self.step.state.memory;
        let call_of = |origin: &Origin| match self.step.env.names.allocation_site(*origin) {
            AllocationSite::Heap(site, _) | AllocationSite::Provided(site) => Some(site),
            _ => None,
        };
        let calls = Vec::from_iter(memory.node(root).origins.iter().filter_map(call_of));
        let mut parts = vec![(root, true)];
        for next in 0.. {
            let Some(&(holder, is_sure)) = parts.get(next) else { break };
            let holder = memory.node(holder);
            let mut sure = Vec::new();
            if is_sure && holder.shape != Shape::Summary {
                sure_targets(&holder.contents, &mut sure);
            }
            for id in holder.contents.nodes() {
                let is_kin = |node: &Node| {
                    node.origins.iter().filter_map(call_of).any(|call| calls.contains(&call))
                };
                if memory.get(id).is_some_and(is_kin) && parts.iter().all(|part| part.0 != id) {
                    parts.push((id, sure.contains(&id)));
                }
            }
        }
        for &(id, _) in &parts[1..] {
            if !self.step.state.memory.node(id).owned && self.step.memory().settle_segment(id)? {
                return self.parts(victim);
            }
        }
        Ok(parts.split_off(1))
    }

    /// The parts of a caller's block are not in the state, but they are in that block's regions.
    pub(super) fn release_unseen_parts(&mut self, victim: &Victim, family: Family) {
        if let Victim::Block(id) = *victim
            && let Node { storage: Storage::Caller, regions, .. } = self.step.state.memory.node(id)
            && family.has_parts()
            && !self.step.env.is_exported()
        {
            let (writer, site) = (Writer::Release(regions.clone()), self.step.site);
            self.step.env.havoc(self.step.state, writer, (site, 0), &[], None);
        }
    }

    pub(super) fn release_parts(&mut self, parts: &[(NodeId, bool)]) {
        for &(id, is_sure) in parts.iter().rev() {
            let Some(node) = self.step.state.memory.get(id) else { continue };
            if is_sure && node.shape != Shape::Summary {
                // A segment has a block, so the pointers to it can point to one that is dead.
                let node = self.step.memory().node_mut(id);
                (node.shape, node.owned) = (Shape::Object, false);
                self.step.state.memory.release(id, self.step.site);
            } else {
                self.step.state.memory.may_release(id, self.step.site);
            }
        }
    }

    pub(super) fn release(&mut self, victim: &Victim, index: usize) {
        let site = self.step.site;
        let regions = self.step.env.context.facts.points_to(site.function, self.operand(index));
        let mut aliased = None;
        match *victim {
            Victim::None => return,
            Victim::Block(id) => {
                let node = self.step.state.memory.node(id);
                let (origin, storage, shape) = (node.origins[0], node.storage, node.shape);
                self.step.recorder.results.rescued.extend(node.origins.iter().copied());
                self.step.tell(|| Happening::Freed(origin));
                if shape == Shape::Summary {
                    self.step.memory().may_release(id, site)
                } else {
                    self.step.memory().release(id, site)
                }
                if storage == Storage::Caller {
                    self.step.memory().unvouch();
                }
                if storage != Storage::Caller || self.step.env.is_exported() {
                    return;
                }
                aliased = Some(id);
            }
            Victim::Untracked(_) => {}
        }
        self.step.env.havoc(self.step.state, Writer::Release(regions), (site, index), &[], aliased);
    }
}
