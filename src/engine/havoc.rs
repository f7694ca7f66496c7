//! The effects of code that is not run: calls over budget, unknown functions, and writes through
//! pointers that are not tracked or that may alias.
//!
//! The pre-analysis says which blocks a writer may touch. Nodes that the state holds are changed at
//! once. For the rest, the state remembers the writer and asks when it first touches them.

use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::state::{Run, State};
use crate::ir::{FunctionId, RecordId, Site};
use crate::memory::{Node, NodeId, OPEN, Source, Storage, charge};
use crate::pointer::{Effects, Regions};

#[derive(Clone, Debug)]
pub enum Writer {
    /// A function of the program.
    Function(FunctionId),
    /// A function outside it, with the callbacks that it may run.
    Outside,
    /// A write through a pointer: to a member of a struct, or to `size` bytes of something else.
    /// One that is known to go to a `global` can change no other.
    Store {
        regions: Regions,
        member: Option<(RecordId, Range<u64>)>,
        size: Option<u64>,
        global: bool,
    },
    /// A `free` of a pointer that is not tracked.
    Release(Regions),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key {
    Function(FunctionId),
    Outside,
    Operand(Site, usize, bool),
}

#[derive(Default)]
pub struct Writers {
    all: Vec<Rc<(Writer, Site)>>,
    numbers: FxHashMap<Key, u32>,
}

/// Whether a writer may change some bytes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reach {
    No,
    /// Only if the entry's caller passes overlapping blocks, which its contract forbids.
    Spared,
    Yes,
}

impl Writer {
    fn source(&self) -> Source {
        match self {
            Self::Function(_) => Source::Skipped,
            Self::Outside => Source::Outside,
            Self::Store { .. } | Self::Release(_) => Source::Approximate,
        }
    }
}

impl<'a> Run<'a> {
    fn effects(&self, writer: &Writer) -> Option<&'a Effects> {
        match writer {
            Writer::Function(function) => Some(self.context.facts.effects(*function)),
            Writer::Outside => Some(self.context.facts.outside_effects()),
            _ => None,
        }
    }

    fn reach(&self, writer: &Writer, node: &Node, bytes: Range<u64>) -> Reach {
        // An input may lie anywhere in its block, so offsets mean nothing to the pre-analysis.
        let offsets = (node.storage != Storage::Caller && bytes.end != OPEN).then(|| bytes.clone());
        let by_effects =
            self.effects(writer).is_some_and(|effects| effects.may_write(&node.regions, offsets));
        let (possible, by_type) = match writer {
            Writer::Function(function) => {
                let effects = self.context.facts.effects(*function);
                (
                    by_effects,
                    node.record.is_none_or(|record| effects.may_write_field(record, bytes)),
                )
            }
            Writer::Outside if node.storage == Storage::Caller => (true, node.escaped.is_some()),
            Writer::Outside if self.context.library => (true, true),
            Writer::Outside => (
                by_effects
                    || node.escaped.is_some()
                    || node.regions.intersects(&self.context.facts.external()),
                true,
            ),
            Writer::Store { global: true, .. } if node.storage != Storage::Caller => (false, false),
            Writer::Store { regions, member, size, .. } => {
                let by_type = match (member, node.record) {
                    (Some((record, range)), _) => {
                        let overlaps = range.start < bytes.end && bytes.start < range.end;
                        node.record == Some(*record)
                            && overlaps
                            && self.context.facts.links(*record).is_empty()
                    }
                    (None, record) => record.is_none() && size.is_some_and(|size| size > 1),
                };
                (regions.intersects(&node.regions), by_type)
            }
            Writer::Release(_) => (false, false),
        };
        let separate = node.storage == Storage::Caller
            || node.storage == Storage::Static
                && matches!(writer, Writer::Store { .. })
                && node.regions.intersects(&self.context.facts.external());
        match possible {
            false => Reach::No,
            true if !by_type && separate && self.has_contract() => Reach::Spared,
            true => Reach::Yes,
        }
    }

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
            self.reach(writer, state.memory.node(id), bytes.clone()) == Reach::Yes
        });
        reaching.next().map(Writer::source)
    }

    /// Applies the state's past writers to a node that it has just gained.
    pub fn catch_up(&mut self, state: &mut State, id: NodeId) {
        for number in state.writers.clone().iter() {
            let entry = self.writers.all[*number as usize].clone();
            self.strike(state, &entry.0, entry.1, id);
        }
    }

    fn strike(&mut self, state: &mut State, writer: &Writer, site: Site, id: NodeId) {
        charge(4);
        let is_fixed = matches!(id, NodeId::Global(global) if self.context.is_fixed(global));
        let Some(node) = state.memory.get(id).filter(|node| !is_fixed && !node.is_dead()) else {
            return;
        };
        let effects = self.effects(writer);
        let kept = effects.is_some_and(|effects| effects.may_keep(&node.regions))
            && node.storage != Storage::Caller;
        let freed = matches!(node.storage, Storage::Heap | Storage::Caller)
            && (effects.is_some_and(|effects| effects.may_free(&node.regions))
                && (node.storage == Storage::Heap
                    || node.escaped.is_some()
                    || !self.has_contract())
                || matches!(writer, Writer::Release(regions) if regions.intersects(&node.regions)));
        let whole = self.reach(writer, node, 0..OPEN);
        let is_doubtful =
            node.vouched && effects.is_some_and(|effects| effects.may_free(&node.regions));
        if whole != Reach::No {
            let before = node.outline();
            if !node.spared
                && self.has_contract()
                && matches!(node.storage, Storage::Caller | Storage::Static)
                && !(node.contents.fields.is_empty() && node.texts.is_empty())
            {
                state.memory.node_mut(id).spared = true;
            }
            if whole == Reach::Yes {
                state.memory.clobber(id, writer.source(), &|bytes| {
                    self.reach(writer, &before, bytes) == Reach::Yes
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
            state.memory.may_release(id, site);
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
        let key = match writer {
            Writer::Function(function) => Key::Function(function),
            Writer::Outside => Key::Outside,
            Writer::Store { global, .. } => Key::Operand(at.0, at.1, global),
            Writer::Release(_) => Key::Operand(at.0, usize::MAX, false),
        };
        let number = *self.writers.numbers.entry(key).or_insert_with(|| {
            self.writers.all.push(Rc::new((writer.clone(), at.0)));
            self.writers.all.len() as u32 - 1
        });
        if matches!(writer, Writer::Function(_) | Writer::Outside) {
            state.memory.evict(|id| id == super::library::token_state());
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
            if matches!(writer, Writer::Outside) || state.memory.node(id).storage == Storage::Caller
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
        // A strike may move nodes that have not been struck yet into their summaries.
        for id in targets.into_iter().chain(summaries) {
            self.strike(state, &writer, at.0, id);
        }
        if let Err(position) = state.writers.binary_search(&number) {
            Rc::make_mut(&mut state.writers).insert(position, number);
        }
    }
}
