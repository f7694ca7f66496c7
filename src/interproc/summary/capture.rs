//! From the states in which a function returns to its summary.
//!
//! Only what the function wrote through an input is written back, so a cell that it merely lost
//! track of keeps the value that the caller knows. Whatever a case cannot say exactly, it says
//! weakly: the bytes are blurred, the pointers in them escape, and a new block that only they hold
//! has its leak check left open.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::{Case, Postcondition, Provenance, Summary, Update};
use crate::findings::Cause;
use crate::fixpoint::Fixpoint;
use crate::interproc::CallTables;
use crate::ir::Site;
use crate::memory::{
    Fill, Item, Node, NodeId, OPEN, Origin, Pointer, Rewrite, Source, Target, Value,
};
use crate::numeric::{Constraint, Dim, Domain, Linear};
use crate::program::{AllocationSite, Stack};
use crate::state::{Env, Exhausted, Path, PathId, Paths, Route, State, Term, Writer};

const MOST_CASES: usize = 4;
/// A function that writes more places of its caller's than this is summarized by what it may write.
const MOST_WRITES: usize = 96;
/// The same for the writers of one case.
const MOST_WRITERS: usize = 8;
/// A case with more facts keeps only those about the arguments and about what it leaves.
const MOST_FACTS: usize = 48;
/// A case may have so many new blocks from one origin, before they become a site summary.
const CROWD: usize = 4;

fn is_made(id: NodeId) -> bool {
    matches!(id, NodeId::Fresh(_) | NodeId::Summary(_))
}

/// The symbols and the inputs that something mentions.
#[derive(Default)]
struct Mentions {
    symbols: BTreeSet<Dim>,
    inputs: BTreeSet<NodeId>,
}

impl Rewrite for Mentions {
    fn expression(&mut self, expression: &mut Linear) {
        self.symbols.extend(expression.dims());
    }

    fn pointer(&mut self, pointer: &mut Pointer) {
        self.inputs.extend(pointer.nodes().filter(|id| matches!(id, NodeId::Input(_))));
    }
}

impl Fixpoint<'_, CallTables<'_>> {
    /// The summary of the entry, from the states in which it has returned and been finished.
    pub fn summarize(&mut self, returned: Vec<State>, site: Site) -> Result<Summary, Exhausted> {
        let states = self.merge_into_cases(returned, site, MOST_CASES)?;
        let mut cases: Vec<Case> =
            states.into_iter().map(|state| self.case_of(state, site)).collect();
        drop_common_facts(&self.env, &mut cases);
        let drops_at_exit = self.recorder.results.drops_at_exit;
        Ok(Renumbering::of(&self.env, &mut cases).finish(&self.env, cases, drops_at_exit).freeze())
    }

    fn case_of(&mut self, mut state: State, site: Site) -> Case {
        state.memory.summarize_crowds(CROWD);
        self.collect(&mut state, site, None);
        let is_coarse = self.env.inputs.written.values().map(Vec::len).sum::<usize>() > MOST_WRITES;
        let given = state.memory.select(|id, _| matches!(id, NodeId::Input(_) | NodeId::Global(_)));
        let update =
            |id: &NodeId| update_of(&mut self.env, &state, *id).map(|update| (*id, update));
        let updates: Vec<_> = given.iter().filter(|_| !is_coarse).filter_map(update).collect();

        // What the caller's blocks hold other than in the cells written back is no longer tracked.
        let results = state.memory.held_results();
        let cells = updates.iter().flat_map(|entry| &entry.1.cells).map(|cell| &cell.1);
        let roots: Vec<NodeId> = results.iter().chain(cells).flat_map(Value::nodes).collect();
        let kept = made_from(&state, roots);
        let untracked = self.untracked(&state, &updates, &kept);
        untracked.iter().for_each(|&id| state.memory.escape(id, Source::Approximate));
        let dropped =
            state.memory.nodes().filter(|entry| is_made(entry.0) && !kept.contains(&entry.0));
        self.recorder.lose_blocks(
            &self.env,
            dropped.map(|entry| entry.1),
            site,
            Cause::UnknownPointer,
        );

        let mut case = Case {
            results,
            nodes: kept
                .iter()
                .map(|&id| (id, Node { anchored: false, ..state.memory.node(id).clone() }))
                .collect(),
            writers: self.other_writers(&state, is_coarse),
            assumes_no_aliasing: state.assumes_no_aliasing
                || updates.iter().any(|entry| state.memory.node(entry.0).assumes_no_aliasing),
            ..Case::default()
        };
        case.updates = self.with_escapes(&state, updates, &given);
        case.is_vague = is_vague(&case, self.env.setting.pointer_bytes) || !untracked.is_empty();
        case.facts = facts_of(&self.env, &state, &mut case);
        case
    }

    /// The nodes that pointers lead to which the case does not hand on.
    fn untracked(
        &self,
        state: &State,
        updates: &[(NodeId, Update)],
        kept: &BTreeSet<NodeId>,
    ) -> Vec<NodeId> {
        let mut lost = Vec::new();
        for (id, node) in state.memory.nodes().filter(|entry| !kept.contains(&entry.0)) {
            let update = updates.iter().find(|entry| entry.0 == id);
            let is_written = is_made(id)
                || matches!(id, NodeId::Local(..))
                || self.env.inputs.written.contains_key(&id);
            let is_handed_on = |start: u64| {
                update.is_some_and(|own| own.1.cells.iter().any(|c| c.0.start == start))
            };
            let ranges = self.env.inputs.written.get(&id);
            let fields = node.contents.fields.iter().filter(|field| {
                is_written
                    && !is_handed_on(field.start)
                    && ranges.is_none_or(|all| overlaps(all, &(field.start..field.end)))
                    && (update.is_some()
                        || ranges.is_none()
                        || self.env.writers.of(state).any(|w| w.through() == Some(id)))
            });
            lost.extend(fields.flat_map(|field| field.nodes()));
        }
        lost
    }

    /// The updates, with one for each further input that has escaped.
    fn with_escapes(
        &mut self,
        state: &State,
        mut updates: Vec<(NodeId, Update)>,
        given: &[NodeId],
    ) -> Vec<Update> {
        for &id in given {
            let Some((source, path)) = state.memory.node(id).escaped.zip(self.env.path_to(id))
            else {
                continue;
            };
            let known = updates.iter().position(|entry| entry.0 == id).unwrap_or_else(|| {
                updates.push((id, Update::blank(path)));
                updates.len() - 1
            });
            updates[known].1.escaped = Some(source);
        }
        updates.into_iter().map(|entry| entry.1).collect()
    }

    /// The writers of a state that no update stands for.
    fn other_writers(&self, state: &State, is_coarse: bool) -> Vec<Writer> {
        let others =
            self.env.writers.of(state).filter(|writer| is_coarse || writer.through().is_none());
        let others: Vec<Writer> = others.cloned().collect();
        if others.len() <= MOST_WRITERS && !is_coarse {
            return others;
        }
        let (function, mut writers) = (self.env.entry.function, Vec::new());
        writers.extend(others.iter().find(|writer| **writer == Writer::Outside).cloned());
        let skips = others.iter().any(|writer| matches!(writer, Writer::Function(_)));
        writers.push(if skips { Writer::Function(function) } else { Writer::Stores(function) });
        writers
    }
}

/// The new blocks that pointers lead to from `roots`, by way of new blocks.
fn made_from(state: &State, mut roots: Vec<NodeId>) -> BTreeSet<NodeId> {
    let mut made = BTreeSet::new();
    while let Some(id) = roots.pop() {
        if is_made(id) && made.insert(id) {
            roots.extend(state.memory.node(id).contents.nodes());
        }
    }
    made
}

fn overlaps(ranges: &[Range<u64>], bytes: &Range<u64>) -> bool {
    ranges.iter().any(|range| range.start < bytes.end && bytes.start < range.end)
}

impl Update {
    fn blank(path: PathId) -> Self {
        let (record, blurred, cells, string_end, stores, freed, escaped) = Default::default();
        Self { path, record, blurred, cells, string_end, stores, freed, escaped }
    }
}

/// What a state has done through one input or global, if anything.
fn update_of(env: &mut Env<'_>, state: &State, id: NodeId) -> Option<Update> {
    let own = env.writers.of(state).filter(|writer| writer.through() == Some(id));
    let (mut stores, frees): (Vec<Writer>, Vec<Writer>) =
        own.cloned().partition(|writer| matches!(writer, Writer::Store { .. }));
    if stores.is_empty() && frees.is_empty() {
        return None;
    }
    stores.iter_mut().for_each(|store| *store = store.sent_through(None));
    let node = state.memory.node(id);
    let freed = node.freed.filter(|_| !frees.is_empty()).map(|site| (site, node.count.clone()));
    let mut update = Update { record: node.record, freed, ..Update::blank(env.path_to(id)?) };
    let written = env.inputs.written.get(&id).filter(|_| !stores.is_empty() && !node.is_dead());
    for range in written.into_iter().flatten() {
        let clipped = |start: u64, end: u64| start.max(range.start)..end.min(range.end);
        if node.contents.fill != Fill::Initial {
            update.blurred.push((range.clone(), Source::Approximate));
        }
        for field in node.contents.within(range) {
            match &field.item {
                Item::Cell(Value::Fill(Fill::Initial)) => {}
                Item::Cell(Value::Fill(Fill::Any(source))) => {
                    update.blurred.push((clipped(field.start, field.end), *source))
                }
                Item::Cell(value) if field.end != OPEN => {
                    update.cells.push((field.start..field.end, value.clone()))
                }
                _ => update.blurred.push((clipped(field.start, field.end), Source::Approximate)),
            }
        }
    }
    update.cells.sort_by_key(|cell| cell.0.start);
    update.cells.dedup_by_key(|cell| cell.0.start);
    let string = node.texts.iter().find(|text| (text.start, text.unit) == (0, 1));
    update.string_end =
        string.filter(|_| written.is_some() && node.record.is_none()).map(|text| text.end.clone());
    Some(Update { stores, ..update })
}

fn is_vague(case: &Case, width: u64) -> bool {
    let is_wide = |bytes: &Range<u64>| bytes.end - bytes.start >= width;
    let in_update = |update: &Update| {
        update.blurred.iter().any(|entry| is_wide(&entry.0))
            || update.cells.iter().any(|cell| is_wide(&cell.0) && cell.1.is_vague(width))
    };
    let in_node = |node: &Node| !node.is_dead() && node.contents.is_vague(width);
    !case.writers.is_empty()
        || case.results.iter().any(|result| result.is_vague(width))
        || case.nodes.iter().any(|entry| in_node(&entry.1))
        || case.updates.iter().any(in_update)
}

/// What a state knows of the case's symbols, and of the inputs that are near at hand.
fn facts_of(env: &Env<'_>, state: &State, case: &mut Case) -> Vec<Constraint> {
    let mut mentions = Mentions::default();
    case.rewrite_values(&mut mentions);
    let depth =
        |symbol: Dim| env.inputs.terms.get(&symbol).map(|term| env.inputs.paths.depth(term.0));
    let facts_up_to = |deepest: u32| {
        let mut numbers = state.memory.numbers().clone();
        numbers.retain(&|own| {
            mentions.symbols.contains(&own) || depth(own).is_some_and(|d| d <= deepest)
        });
        let mut facts = numbers.constraints();
        facts.retain(|fact| !is_declared(env, fact));
        facts
    };
    Some(facts_up_to(1)).filter(|facts| facts.len() <= MOST_FACTS).unwrap_or_else(|| facts_up_to(0))
}

/// Whether a fact says no more than the type of a parameter does.
fn is_declared(env: &Env<'_>, fact: &Constraint) -> bool {
    let (Constraint::AtMostZero(bound), [(symbol, factor)]) = (fact, fact.expression().terms())
    else {
        return false;
    };
    let range = env.inputs.terms.contains_key(symbol).then(|| env.inputs.parameters[symbol].range);
    range.is_some_and(|(low, high)| {
        !(bound.constant() + &(factor * &if factor.is_negative() { low } else { high }.into()))
            .is_positive()
    })
}

/// Drops what every case knows of one input in memory. That is what the function's own checks have
/// taught it, and binding it would make every caller name that input too.
fn drop_common_facts(env: &Env<'_>, cases: &mut [Case]) {
    let is_about_a_cell = |fact: &&Constraint| match fact.expression().terms() {
        [(symbol, _)] => {
            env.inputs.terms.get(symbol).is_some_and(|term| env.inputs.paths.depth(term.0) > 0)
        }
        _ => false,
    };
    let is_about_extent = |fact: &Constraint| {
        fact.expression()
            .dims()
            .all(|own| env.inputs.terms.get(&own).is_some_and(|term| term.is_extent()))
    };
    let all = cases.iter().flat_map(|case| &case.facts).filter(is_about_a_cell);
    let useless: BTreeSet<Constraint> = all
        .filter(|fact| is_about_extent(fact) || cases.iter().all(|case| case.facts.contains(fact)))
        .cloned()
        .collect();
    for case in cases {
        let mut mentions = Mentions::default();
        case.rewrite_values(&mut mentions);
        let is_held =
            |fact: &Constraint| fact.expression().dims().any(|own| mentions.symbols.contains(&own));
        case.facts.retain(|fact| !useless.contains(fact) || is_held(fact));
    }
}

/// The summary's own numbers for a run's symbols, nodes, paths and origins.
#[derive(Default)]
struct Renumbering {
    symbols: BTreeMap<Dim, Dim>,
    nodes: BTreeMap<NodeId, NodeId>,
    paths: BTreeMap<PathId, PathId>,
    origins: BTreeMap<Origin, Origin>,
}

impl Rewrite for Renumbering {
    fn expression(&mut self, expression: &mut Linear) {
        *expression = expression.substitute(|symbol| Some(self.symbols[&symbol].into()));
    }

    fn pointer(&mut self, pointer: &mut Pointer) {
        for target in &mut pointer.targets {
            *target = match (*target, target.node().and_then(|id| self.nodes.get(&id))) {
                (Target::Last(_), Some(&id)) => Target::Last(id),
                (_, Some(&id)) => Target::Node(id),
                (Target::Node(NodeId::Global(_)), _) => *target,
                (Target::Node(_) | Target::Last(_), None) => Target::Unknown(Source::Approximate),
                (other, None) => other,
            };
        }
        pointer.sort_targets();
    }
}

impl Renumbering {
    fn of(env: &Env<'_>, cases: &mut [Case]) -> Self {
        let (mut this, mut all) = (Self::default(), Mentions::default());
        cases.iter_mut().for_each(|case| case.rewrite(&mut all));
        let renamed = |(old, new): (&Dim, u32)| (*old, Source::of(*old).symbol(new));
        this.symbols = all.symbols.iter().zip(0..).map(renamed).collect();

        let path_of = |id: &NodeId| env.inputs.block(*id)?.path;
        let terms = all.symbols.iter().filter_map(|symbol| Some(env.inputs.terms.get(symbol)?.0));
        let updated = cases.iter().flat_map(|case| &case.updates).map(|update| update.path);
        let ends = terms.chain(updated).chain(all.inputs.iter().filter_map(path_of));
        let paths: BTreeSet<PathId> = ends.flat_map(|end| env.inputs.paths.way_to(end)).collect();
        this.paths = paths.into_iter().zip((0..).map(PathId::from_u32)).collect();

        let nodes = || cases.iter().flat_map(|case| &case.nodes);
        let origins: BTreeSet<Origin> = nodes().flat_map(|entry| entry.1.origins.clone()).collect();
        this.origins = origins.into_iter().zip((0..).map(Origin)).collect();
        let made: BTreeSet<NodeId> = nodes().map(|entry| entry.0).collect();
        this.nodes = made.into_iter().zip((0..).map(NodeId::Fresh)).collect();
        for id in &all.inputs {
            this.nodes
                .extend(path_of(id).map(|path| (*id, NodeId::Input(this.paths[&path].as_u32()))));
        }
        this
    }

    fn finish(mut self, env: &Env<'_>, mut cases: Vec<Case>, drops_at_exit: bool) -> Postcondition {
        let mut paths = Paths::default();
        for old in self.paths.keys().map(|id| env.inputs.paths.get(*id)) {
            let route = match old.route {
                Route::Cell { holder, offset } => {
                    Route::Cell { holder: self.paths[&holder], offset }
                }
                route => route,
            };
            paths.add(Path { route, ..old.clone() });
        }
        let parameter = |(old, new): (&Dim, &Dim)| {
            let Term(path, aspect): Term = *env.inputs.terms.get(old)?;
            Some((*new, Term(self.paths[&path], aspect)))
        };
        let parameters: Vec<(Dim, Term)> = self.symbols.iter().filter_map(parameter).collect();
        for case in &mut cases {
            let mut own = Mentions::default();
            case.rewrite(&mut self);
            case.rewrite(&mut own);
            own.symbols.retain(|symbol| parameters.iter().all(|entry| entry.0 != *symbol));
            case.symbols = own.symbols.into_iter().collect();
            case.updates.iter_mut().for_each(|update| update.path = self.paths[&update.path]);
            for (id, node) in &mut case.nodes {
                *id = self.nodes[id];
                node.origins.iter_mut().for_each(|origin| *origin = self.origins[origin]);
            }
        }
        let provenance = |origin: &Origin| match env.names.allocation_site(*origin) {
            AllocationSite::Heap(site, stack) => {
                let mut calls: Vec<Site> = env.names.calls(stack).collect();
                calls.reverse();
                Provenance(AllocationSite::Heap(site, Stack::default()), calls)
            }
            other => Provenance(other, Vec::new()),
        };
        let origins = self.origins.keys().map(provenance).collect();
        Postcondition { paths, parameters, origins, cases, drops_at_exit }
    }
}
