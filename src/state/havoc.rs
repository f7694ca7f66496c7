//! The effects of code that is not run: calls over budget, unknown functions, and writes through
//! pointers that are not tracked or that may alias.
//!
//! The pre-analysis says which blocks a writer may touch. Nodes that the state holds are changed at
//! once. For the rest, the state remembers the writer and asks when it first touches them.

use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::env::Env;
use super::{State, token_state};
use crate::ir::{FunctionId, RecordId, Site};
use crate::memory::{Node, NodeId, OPEN, Pointer, Source, Storage, charge};
use crate::pointer::{Effects, Regions};
use crate::program::AllocationSite;
use crate::program::{Context, Entry, Relabel, Role};

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Writer {
    /// A function of the program.
    Function(FunctionId),
    /// The same, where it stands for more writes through untracked pointers than a summary lists.
    Stores(FunctionId),
    /// A function outside it, with the callbacks that it may run.
    Outside,
    /// A write through a pointer: to a member of a struct, or to `size` bytes of something else.
    /// If it is known to go `through` a global or an input, that node has recorded it already.
    Store {
        #[serde(skip)]
        regions: Regions,
        member: Option<(RecordId, Range<u64>)>,
        size: Option<u64>,
        through: Option<NodeId>,
    },
    /// A `free` of a pointer that is not tracked.
    Release(#[serde(skip)] Regions),
    /// A `free` of an input, which has recorded it already, but may be another input too.
    Free {
        #[serde(skip)]
        regions: Regions,
        through: NodeId,
    },
}

#[derive(Default)]
pub struct Writers {
    all: Vec<Rc<(Writer, Site)>>,
    numbers: FxHashMap<Writer, u32>,
}

/// Whether a writer may change some bytes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reach {
    No,
    /// Only if the entry's caller passes overlapping blocks, which its contract forbids.
    IfAliased,
    Yes,
}

impl Writer {
    pub fn source(&self) -> Source {
        match self {
            Self::Function(_) => Source::Skipped,
            Self::Outside => Source::Outside,
            _ => Source::Approximate,
        }
    }

    /// The same store, but through another input or global, or through none that is known.
    pub fn sent_through(&self, node: Option<NodeId>) -> Self {
        let mut store = self.clone();
        if let Self::Store { through, .. } = &mut store {
            *through = node;
        }
        store
    }

    /// The input or the global that it is known to go through.
    pub fn through(&self) -> Option<NodeId> {
        match self {
            Self::Store { through, .. } => *through,
            Self::Free { through, .. } => Some(*through),
            _ => None,
        }
    }

    pub fn relabel(&mut self, labels: &mut dyn Relabel) {
        match self {
            Self::Function(function) | Self::Stores(function) => labels.function(function),
            Self::Outside => {}
            Self::Store { regions, member, through, .. } => {
                labels.regions(regions);
                member.iter_mut().for_each(|member| labels.record(&mut member.0));
                if let Some(NodeId::Global(global)) = through {
                    labels.global(global);
                }
            }
            Self::Release(regions) | Self::Free { regions, .. } => labels.regions(regions),
        }
    }

    fn effects<'a>(&self, context: &'a Context<'_>) -> Option<&'a Effects> {
        match self {
            Self::Function(function) | Self::Stores(function) => {
                Some(context.facts.effects(*function))
            }
            Self::Outside => Some(context.facts.outside_effects()),
            _ => None,
        }
    }

    pub fn may_free(&self, context: &Context<'_>, blocks: &Regions) -> bool {
        match self {
            Self::Release(regions) | Self::Free { regions, .. } => regions.intersects(blocks),
            _ => self.effects(context).is_some_and(|effects| effects.may_free(blocks)),
        }
    }

    /// Whether it may change these bytes of a node, given the entry's contract.
    pub fn may_write(
        &self,
        context: &Context<'_>,
        entry: Entry,
        node: (Option<NodeId>, &Node),
        bytes: Range<u64>,
    ) -> bool {
        self.reach(context, entry, node, bytes) == Reach::Yes
    }

    fn reach(
        &self,
        context: &Context<'_>,
        entry: Entry,
        (id, node): (Option<NodeId>, &Node),
        bytes: Range<u64>,
    ) -> Reach {
        if !self.can_reach(context, id, node, &bytes) {
            Reach::No
        } else if entry.separates_inputs(context)
            && self.is_separate(context, entry.role, node, bytes)
        {
            Reach::IfAliased
        } else {
            Reach::Yes
        }
    }

    /// Whether the pre-analysis allows a write to the bytes.
    fn can_reach(
        &self,
        context: &Context<'_>,
        id: Option<NodeId>,
        node: &Node,
        bytes: &Range<u64>,
    ) -> bool {
        let is_input = node.storage == Storage::Caller;
        // An input may lie anywhere in its block, so offsets mean nothing to the pre-analysis.
        let offsets = (!is_input && bytes.end != OPEN).then(|| bytes.clone());
        let by_effects = || {
            self.effects(context).is_some_and(|effects| effects.may_write(&node.regions, offsets))
        };
        match self {
            Self::Function(_) | Self::Stores(_) => by_effects(),
            Self::Outside => {
                is_input
                    || context.library
                    || node.escaped.is_some()
                    || node.regions.intersects(&context.facts.external())
                    || by_effects()
            }
            Self::Store { through, .. } if through.is_some() && *through == id => false,
            Self::Store { through: Some(NodeId::Global(_)), .. } if !is_input => false,
            Self::Store { regions, .. } => regions.intersects(&node.regions),
            Self::Release(_) | Self::Free { .. } => false,
        }
    }

    /// Whether a contract rules out the write. That of an internal entry says less, since known
    /// callers are only checked for inputs that overlap each other.
    fn is_separate(
        &self,
        context: &Context<'_>,
        role: Role,
        node: &Node,
        bytes: Range<u64>,
    ) -> bool {
        let (is_input, is_exported) = (node.storage == Storage::Caller, role == Role::Exported);
        match self {
            Self::Function(function) | Self::Stores(function) => {
                let effects = context.facts.effects(*function);
                is_input
                    && node.record.is_some_and(|record| !effects.may_write_field(record, bytes))
            }
            Self::Outside => is_input && is_exported && node.escaped.is_none(),
            Self::Store { member, size, through, .. } => {
                let fits = match (member, node.record) {
                    (Some((record, range)), _) => {
                        let overlaps = range.start < bytes.end && bytes.start < range.end;
                        let are_list_nodes =
                            is_exported && !context.facts.links(*record).is_empty();
                        node.record == Some(*record) && overlaps && !are_list_nodes
                    }
                    (None, Some(_)) => false,
                    (None, None) => {
                        size.is_some_and(|size| size > 1) || !is_exported && through.is_none()
                    }
                };
                let is_shared = node.storage == Storage::Static
                    && node.regions.intersects(&context.facts.external());
                !fits
                    && match is_exported {
                        true => is_input || is_shared,
                        false => is_input && !matches!(through, Some(NodeId::Global(_))),
                    }
            }
            Self::Release(_) | Self::Free { .. } => false,
        }
    }
}

impl Writers {
    /// All of them, by their numbers.
    pub fn list(&self) -> Vec<Writer> {
        self.all.iter().map(|entry| entry.0.clone()).collect()
    }

    /// Those that a state remembers.
    pub fn of<'w>(&'w self, state: &'w State) -> impl Iterator<Item = &'w Writer> {
        state.writers.iter().map(|&number| &self.all[number as usize].0)
    }
}

impl Env<'_> {
    /// Who may have overwritten bytes that still hold their initial fill.
    pub fn overwriter(
        &mut self,
        state: &mut State,
        id: NodeId,
        bytes: Range<u64>,
    ) -> Option<Source> {
        charge(state.writers.len());
        let writers = state.writers.iter().map(|&number| &self.writers.all[number as usize].0);
        let mut reaching = writers.filter(|writer| {
            writer.may_write(
                self.context,
                self.entry,
                (Some(id), state.memory.node(id)),
                bytes.clone(),
            )
        });
        reaching.next().map(Writer::source)
    }

    /// Whether a block of a state may also be another one of its blocks.
    pub fn may_be_aliased(&self, state: &State, id: NodeId) -> bool {
        state.memory.node(id).storage == Storage::Caller
            || matches!(id, NodeId::Global(_)) && self.entry.role != Role::Main
    }

    /// Forgets what a function may change of the C library's own memory. No summary speaks of that.
    pub fn havoc_library(&mut self, state: &mut State, function: FunctionId, site: Site) {
        state.memory.evict(|id| id == token_state());
        let is_provided = |node: &Node| {
            let is_lent = node.storage == Storage::Heap && !node.regions.is_external();
            (node.storage == Storage::Static || is_lent)
                && matches!(
                    self.names.allocation_site(node.origins[0]),
                    AllocationSite::Provided(_)
                )
        };
        for id in state.memory.select(|_, node| is_provided(node)) {
            self.havoc_node(state, &Writer::Stores(function), site, id);
        }
    }

    /// Takes note of a write of `size` bytes through a pointer, or of any number.
    pub fn note_write(&mut self, state: &State, id: NodeId, pointer: &Pointer, size: Option<u64>) {
        let clamp = |offset: i128| offset.clamp(0, OPEN.into()) as u64;
        let (low, high) = state.memory.quick_range(&pointer.offset);
        let window = pointer.window.as_ref().and_then(|window| window.end.as_ref());
        let limit = window.map_or(OPEN, |end| clamp(state.memory.quick_range(end).1));
        let end = size.map_or(OPEN, |size| clamp(high).saturating_add(size));
        self.inputs.note_write(id, clamp(low)..end.min(limit));
    }

    /// Applies the state's past writers to a node that it has just gained.
    pub fn catch_up(&mut self, state: &mut State, id: NodeId) {
        for number in state.writers.clone().iter() {
            let entry = self.writers.all[*number as usize].clone();
            self.havoc_node(state, &entry.0, entry.1, id);
        }
    }

    fn havoc_node(&mut self, state: &mut State, writer: &Writer, site: Site, id: NodeId) {
        charge(4);
        let is_fixed = matches!(id, NodeId::Global(global) if self.context.is_fixed(global));
        let Some(node) = state.memory.get(id).filter(|node| !is_fixed && !node.is_dead()) else {
            return;
        };
        let effects = writer.effects(self.context);
        let kept = effects.is_some_and(|effects| effects.may_keep(&node.regions))
            && node.storage != Storage::Caller;
        let freed = matches!(node.storage, Storage::Heap | Storage::Caller)
            && (effects.is_some_and(|effects| effects.may_free(&node.regions))
                && (node.storage == Storage::Heap
                    || node.escaped.is_some()
                    || !self.is_exported())
                || matches!(writer, Writer::Release(regions) | Writer::Free { regions, .. } if regions.intersects(&node.regions)));
        let whole = writer.reach(self.context, self.entry, (Some(id), node), 0..OPEN);
        let is_doubtful =
            node.vouched && effects.is_some_and(|effects| effects.may_free(&node.regions));
        if whole != Reach::No {
            let before = node.outline();
            if !node.assumes_no_aliasing
                && self.entry.separates_inputs(self.context)
                && matches!(node.storage, Storage::Caller | Storage::Static)
                && !(node.contents.fields.is_empty() && node.texts.is_empty())
            {
                state.memory.node_mut(id).assumes_no_aliasing = true;
            }
            if whole == Reach::Yes {
                state.memory.clobber(id, writer.source(), &|bytes| {
                    writer.may_write(self.context, self.entry, (Some(id), &before), bytes)
                });
            }
        }
        if is_doubtful {
            state.memory.unvouch();
        }
        if kept {
            state.memory.escape(id, writer.source());
        }
        if freed && state.memory.get(id).is_some() {
            state.memory.may_release_by(id, site, writer.source());
        }
    }

    /// Lets a writer loose on all that escaped pointers and `arguments` lead to, but for `except`.
    pub fn havoc(
        &mut self,
        state: &mut State,
        writer: Writer,
        at: (Site, usize),
        arguments: &[NodeId],
        except: Option<NodeId>,
    ) {
        let writer = match (writer, except) {
            (Writer::Release(regions), Some(through @ NodeId::Input(_))) => {
                Writer::Free { regions, through }
            }
            (writer, _) => writer,
        };
        let number = *self.writers.numbers.entry(writer.clone()).or_insert_with(|| {
            self.writers.all.push(Rc::new((writer.clone(), at.0)));
            self.writers.all.len() as u32 - 1
        });
        if matches!(writer, Writer::Function(_) | Writer::Stores(_) | Writer::Outside) {
            state.memory.evict(|id| id == token_state());
        }
        let mut arguments = arguments.to_vec();
        for id in arguments.clone() {
            match id {
                NodeId::Global(_) | NodeId::Input(_) => self.touch(state, id),
                // An earlier writer at the same call has made it part of a summary.
                _ if state.memory.get(id).is_none() => {
                    arguments.extend(state.memory.select(|id, _| matches!(id, NodeId::Summary(_))))
                }
                _ => {}
            }
        }
        let passed = state.memory.reachable(arguments);
        for &id in &passed {
            let is_given = state.memory.node(id).storage == Storage::Caller;
            if matches!(writer, Writer::Outside)
                || is_given && writer.effects(self.context).is_some()
            {
                state.memory.escape(id, writer.source());
            }
        }
        let exposed = state.memory.select(|_, node| node.is_exposed());
        // An input that is written directly can only be another input or a global.
        let direct = |id: &NodeId| {
            except.is_none()
                || matches!(state.memory.node(*id).storage, Storage::Caller | Storage::Static)
        };
        let mut targets = state.memory.reachable(exposed.into_iter().chain(passed));
        targets.retain(|id| Some(*id) != except && direct(id));
        let is_template = |id: &&NodeId| {
            state.memory.node(**id).owned || state.memory.node(**id).links().is_some()
        };
        let summaries: Vec<NodeId> = targets
            .iter()
            .filter(is_template)
            .map(|id| NodeId::Summary(state.memory.node(*id).origins[0]))
            .collect();
        // A havoc may move nodes that it has not reached yet into their summaries.
        for id in targets.into_iter().chain(summaries) {
            self.havoc_node(state, &writer, at.0, id);
        }
        if let Err(position) = state.writers.binary_search(&number) {
            Rc::make_mut(&mut state.writers).insert(position, number);
        }
    }
}
