//! Generic summaries: what a function does for every caller.
//!
//! A function that is too large to run at each call is analyzed once, on lazy inputs. The states in
//! which it returns are merged into a few *cases*, and each is [captured](capture) as a relation
//! between its inputs, named by access paths, and what it leaves: results, new blocks, and the cells
//! that it wrote. At a call, the paths are [bound](bind) in the caller's state, and each case that
//! the numbers allow is [applied](apply).
//!
//! A summary holds whether or not the caller meets the function's preconditions, since an execution
//! that breaks one ends at that fault. So the two are independent, and preconditions are checked
//! apart, in [`obligations`](super::obligations). The analysis of the callee allows for inputs that
//! are one block. In a library it assumes that they are not, and a case that rests on that is not
//! applied to inputs that overlap.

mod apply;
mod bind;
mod capture;
mod print;

use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::findings::Place;
use crate::ir::{FunctionId, GlobalId, RecordId, Site};
use crate::memory::{Node, NodeId, Pointer, Rewrite, Source, Target, Value};
use crate::numeric::{Constraint, Dim, Linear};
use crate::pointer::Regions;
use crate::program::{AllocationSite, Relabel};
use crate::state::{Env, PathId, Paths, Term, Writer};

/// Where a run gets the summaries of its callees.
pub trait Summaries: Sync {
    /// There is none for a function whose analysis was given up.
    fn of(&self, function: FunctionId) -> Option<&Summary>;
}

/// A summary that can be stored, and can leave its thread.
#[derive(Clone, Serialize, Deserialize)]
pub struct Summary {
    /// A [`Postcondition`], but for its regions.
    bytes: Vec<u8>,
    /// In the order in which relabelling meets them.
    #[serde(skip)]
    regions: Vec<Regions>,
}

/// All that a call does, by case. Its symbols and nodes are numbered from 0, so that two analyses
/// which come to the same give the same bytes. `NodeId::Input` holds the index of a path.
#[derive(Serialize, Deserialize)]
struct Postcondition {
    paths: Paths,
    /// The symbols that describe inputs.
    parameters: Vec<(Dim, Term)>,
    /// What each origin stands for.
    origins: Vec<Provenance>,
    cases: Vec<Case>,
    /// Whether it may end the program after dropping one of the caller's pointers.
    drops_at_exit: bool,
}

/// An allocation site, with the calls that lead to it from the function, outermost first.
#[derive(Serialize, Deserialize)]
struct Provenance(AllocationSite, Vec<Site>);

#[derive(Clone, Default, Serialize, Deserialize)]
struct Case {
    /// Its symbols that are no parameters, oldest first.
    symbols: Vec<Dim>,
    facts: Vec<Constraint>,
    results: Vec<Value>,
    /// The blocks that it made, and hands to the caller.
    nodes: Vec<(NodeId, Node)>,
    updates: Vec<Update>,
    /// Who else may have written memory: calls that were not followed, and untracked pointers.
    writers: Vec<Writer>,
    /// Whether it may have copied pointers of the caller's that no path names.
    is_vague: bool,
    assumes_no_aliasing: bool,
}

/// What became of the block that one path points to. Offsets count from that pointer.
#[derive(Clone, Serialize, Deserialize)]
struct Update {
    path: PathId,
    record: Option<RecordId>,
    /// Bytes that may now hold anything.
    blurred: Vec<(Range<u64>, Source)>,
    cells: Vec<(Range<u64>, Value)>,
    /// Where its string now ends, if it was written and that is known.
    string_end: Option<Linear>,
    /// Those writes, as blocks that may be this one see them.
    stores: Vec<Writer>,
    /// If it may have been freed: where, and a number that is 0 if it has and 1 if not.
    freed: Option<(Site, Linear)>,
    escaped: Option<Source>,
}

/// The summaries that one run has opened.
pub(super) struct Thawed<'a> {
    source: &'a dyn Summaries,
    opened: FxHashMap<FunctionId, Option<Rc<Postcondition>>>,
}

impl<'a> Thawed<'a> {
    pub fn new(source: &'a dyn Summaries) -> Self {
        Self { source, opened: FxHashMap::default() }
    }

    /// Making a callee's summary is the callee's cost, whoever first asks for it.
    fn get(&mut self, env: &mut Env<'_>, function: FunctionId) -> Option<Rc<Postcondition>> {
        let source = self.source;
        let open = || {
            env.names.summarized.insert(function);
            env.off_budget(|_| source.of(function).map(|summary| Rc::new(summary.thaw())))
        };
        self.opened.entry(function).or_insert_with(open).clone()
    }
}

impl Case {
    fn rewrite(&mut self, change: &mut dyn Rewrite) {
        self.rewrite_facts(change);
        self.rewrite_values(change);
    }

    fn rewrite_facts(&mut self, change: &mut dyn Rewrite) {
        for fact in &mut self.facts {
            let mut expression = fact.expression().clone();
            change.expression(&mut expression);
            *fact = fact.map(|_| expression);
        }
    }

    fn rewrite_values(&mut self, change: &mut dyn Rewrite) {
        self.results.iter_mut().for_each(|value| value.rewrite(change));
        self.nodes.iter_mut().for_each(|entry| entry.1.rewrite(change));
        for Update { cells, string_end, freed, .. } in &mut self.updates {
            cells.iter_mut().for_each(|cell| cell.1.rewrite(change));
            let count = freed.iter_mut().map(|freed| &mut freed.1);
            count.chain(string_end).for_each(|number| change.expression(number));
        }
    }
}

/// Relabels the globals and the functions that pointers lead to.
struct Targets<'l>(&'l mut dyn Relabel);

impl Rewrite for Targets<'_> {
    fn pointer(&mut self, pointer: &mut Pointer) {
        for target in &mut pointer.targets {
            match target {
                Target::Function(function) => self.0.function(function),
                Target::Node(NodeId::Global(global)) => self.0.global(global),
                _ => {}
            }
        }
        pointer.sort_targets();
    }
}

impl Postcondition {
    fn relabel(&mut self, labels: &mut dyn Relabel) {
        self.paths.relabel(labels);
        for Provenance(allocation, calls) in &mut self.origins {
            allocation.relabel(labels);
            calls.iter_mut().for_each(|call| labels.function(&mut call.function));
        }
        for case in &mut self.cases {
            case.rewrite_values(&mut Targets(labels));
            case.writers.iter_mut().for_each(|writer| writer.relabel(labels));
            for (_, node) in &mut case.nodes {
                labels.regions(&mut node.regions);
                node.record.iter_mut().for_each(|record| labels.record(record));
                node.freed.iter_mut().for_each(|site| labels.function(&mut site.function));
            }
            for update in &mut case.updates {
                update.record.iter_mut().for_each(|record| labels.record(record));
                update.stores.iter_mut().for_each(|store| store.relabel(labels));
                update.freed.iter_mut().for_each(|freed| labels.function(&mut freed.0.function));
            }
        }
    }

    fn freeze(mut self) -> Summary {
        let mut regions = Vec::new();
        self.relabel(&mut EachRegions(|own: &mut Regions| regions.push(own.clone())));
        Summary { bytes: postcard::to_stdvec(&self).expect("a summary can be written"), regions }
    }
}

/// Leaves every index as it is, and shows the sets of regions.
struct EachRegions<F>(F);

impl<F: FnMut(&mut Regions)> Relabel for EachRegions<F> {
    fn function(&mut self, _: &mut FunctionId) {}
    fn global(&mut self, _: &mut GlobalId) {}
    fn record(&mut self, _: &mut RecordId) {}
    fn place(&mut self, _: &mut Place) {}

    fn regions(&mut self, regions: &mut Regions) {
        self.0(regions);
    }
}

impl Summary {
    fn thaw(&self) -> Postcondition {
        let mut thawed: Postcondition =
            postcard::from_bytes(&self.bytes).expect("this build wrote it");
        let mut regions = self.regions.iter().cloned();
        thawed.relabel(&mut EachRegions(|own: &mut Regions| {
            *own = regions.next().unwrap_or_default()
        }));
        thawed
    }

    pub fn relabel(&mut self, labels: &mut dyn Relabel) {
        let mut thawed = self.thaw();
        thawed.relabel(labels);
        *self = thawed.freeze();
    }

    /// All of it but its regions.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}
