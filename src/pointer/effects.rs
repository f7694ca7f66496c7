//! What a call may do: each function's own actions, gathered bottom-up over the call graph.

use std::ops::Range;
use std::sync::Arc;

use cranelift_entity::{EntityRef, SecondaryMap};
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use super::call_graph::{CallGraph, Caller, Component};
use super::constraints::{Action, Behavior, Solution};
use super::offsets::Footprint;
use super::regions::{Region, RegionMask, Regions};
use super::solver::Node;
use super::views::{ViewTable, Views};
use crate::ir::{Digest, FunctionId, Identities, RecordId, digest, digest_of_set};

/// What a function and all that it calls may do.
#[derive(Clone, Debug, Default)]
pub struct Effects {
    /// The same for all the functions of one cycle.
    shared: Arc<Summary>,
    returned: Regions,
    never_returns: bool,
}

#[derive(Debug, Default)]
struct Summary {
    written: RegionMask,
    freed: RegionMask,
    kept: RegionMask,
    /// Indices into the tables.
    writes: FixedBitSet,
    views: FixedBitSet,
    longjmps: bool,
    tables: Arc<Tables>,
}

#[derive(Debug, Default)]
struct Tables {
    /// Each distinct write of the program to the region, with its index.
    writes: SecondaryMap<Region, Vec<(Footprint, usize)>>,
    views: ViewTable,
}

impl Effects {
    /// Whether it may write these bytes, counted from the block's start; `None` is any of them.
    /// The locals of a function that is not recursive die with the call, and are left out.
    pub fn may_write(&self, blocks: &Regions, bytes: Option<Range<u64>>) -> bool {
        let Summary { written, writes, tables, .. } = &*self.shared;
        let Some(bytes) = bytes.map(Footprint::of) else { return written.meets(blocks) };
        let hits =
            |&(write, index): &(Footprint, _)| writes.contains(index) && write.overlaps(bytes);
        written.meets_outside(blocks)
            || (blocks.members().iter())
                .any(|&region| written.contains(region) && tables.writes[region].iter().any(hits))
    }

    /// Whether it may write these bytes of a struct of this type, judged by syntax alone. This
    /// holds only if no struct is written through a pointer that is never used with its type.
    pub fn may_write_field(&self, record: RecordId, bytes: Range<u64>) -> bool {
        let mut overlapping = self.shared.tables.views.overlapping(record, bytes);
        overlapping.any(|view| self.shared.views.contains(view))
    }

    pub fn may_free(&self, blocks: &Regions) -> bool {
        self.shared.freed.meets(blocks)
    }

    /// Whether it may store a pointer to them other than in its own locals, return one, or hand
    /// one to outside code.
    pub fn may_keep(&self, blocks: &Regions) -> bool {
        self.shared.kept.meets(blocks) || self.returned.intersects(blocks)
    }

    pub fn may_longjmp(&self) -> bool {
        self.shared.longjmps
    }

    pub fn may_return(&self) -> bool {
        !self.never_returns
    }

    /// Makes the digests of these effects, and of any others of the same program.
    pub(super) fn digester<'a>(
        &self,
        names: &'a SecondaryMap<Region, Digest>,
        identities: &Identities,
    ) -> impl FnMut(&Self) -> Digest + use<'a> {
        let tables = &self.shared.tables;
        let writes = tables.writes.iter().flat_map(|(region, writes)| {
            writes
                .iter()
                .map(move |&(bytes, index)| (index, (region, digest((names[region], bytes)))))
        });
        let (writes, views): (FxHashMap<_, _>, _) =
            (writes.collect(), tables.views.digests(identities));
        let mut summaries: FxHashMap<*const Summary, Digest> = FxHashMap::default();
        move |Self { shared, returned, never_returns }| {
            let summary = summaries.entry(Arc::as_ptr(shared)).or_insert_with(|| {
                let masks =
                    [&shared.written, &shared.freed, &shared.kept].map(|mask| mask.digest(names));
                // No query sees a write to a local that has died.
                let writes = shared.writes.ones().map(|index| writes[&index]);
                let writes = digest_of_set(
                    writes.filter(|write| shared.written.contains(write.0)).map(|write| write.1),
                );
                let views = digest_of_set(shared.views.ones().map(|index| views[index]));
                digest((masks, writes, views, shared.longjmps))
            });
            digest((*summary, returned.digest(names), never_returns))
        }
    }
}

/// Effects while they are gathered, as sets of indices.
#[derive(Clone, Default)]
struct Gathered {
    written: FixedBitSet,
    freed: FixedBitSet,
    kept: FixedBitSet,
    writes: FixedBitSet,
    views: FixedBitSet,
    longjmps: bool,
}

impl Gathered {
    fn include(&mut self, other: &Self) {
        self.written.union_with(&other.written);
        self.freed.union_with(&other.freed);
        self.kept.union_with(&other.kept);
        self.writes.union_with(&other.writes);
        self.views.union_with(&other.views);
        self.longjmps |= other.longjmps;
    }

    fn summarize(self, escaped: &FixedBitSet, tables: &Arc<Tables>) -> Summary {
        let [written, freed, kept] =
            [self.written, self.freed, self.kept].map(|regions| RegionMask::new(regions, escaped));
        let Self { writes, views, longjmps, .. } = self;
        Summary { written, freed, kept, writes, views, longjmps, tables: Arc::clone(tables) }
    }
}

struct Gatherer<'a> {
    solution: &'a Solution,
    escaped: FixedBitSet,
    writes: FxHashMap<(Region, Footprint), usize>,
}

/// The effects of each function, and those of the callbacks together.
pub(super) fn gather(
    solution: &Solution,
    graph: &CallGraph,
    views: &Views,
) -> (SecondaryMap<FunctionId, Effects>, Effects) {
    let mut gatherer =
        Gatherer { solution, escaped: solution.solver.escaped(), writes: FxHashMap::default() };
    let (mut for_callers, mut for_queries) = (Vec::<Gathered>::new(), Vec::new());
    for component in &graph.components {
        let locals = gatherer.locals(component);
        let mut all = Gathered::default();
        for &member in &component.members {
            let unshared = if component.recursive { &FixedBitSet::new() } else { &locals };
            gatherer.add(member.behavior(solution), unshared, &mut all);
            if let Caller::Function(function) = member {
                all.views.union_with(views.written_by(function));
            }
        }
        for &callee in &component.callees {
            all.include(&for_callers[callee]);
        }
        let mut outer = all.clone();
        outer.written.difference_with(&locals);
        for_queries.push(if component.recursive { all } else { outer.clone() });
        for_callers.push(outer);
    }

    let tables = Arc::new(gatherer.tables(views));
    let (mut effects, mut outside) = (SecondaryMap::new(), Effects::default());
    for (component, gathered) in graph.components.iter().zip(for_queries) {
        let shared = Arc::new(gathered.summarize(&gatherer.escaped, &tables));
        for &member in &component.members {
            let returned = gatherer.returned(member.behavior(solution));
            let own = Effects { shared: Arc::clone(&shared), returned, never_returns: false };
            match member {
                Caller::Function(id) => {
                    effects[id] = Effects { never_returns: graph.never_returns[id], ..own };
                }
                Caller::Outside => outside = own,
            }
        }
    }
    (effects, outside)
}

impl Gatherer<'_> {
    fn regions(&self, node: Node) -> impl Iterator<Item = usize> {
        self.solution.solver.targets(node).map(|target| target.region.index())
    }

    fn locals(&self, component: &Component) -> FixedBitSet {
        let locals = component.members.iter().flat_map(|m| &m.behavior(self.solution).locals);
        locals
            .filter(|&&local| self.solution.solver.is_unmerged(local))
            .map(|r| r.index())
            .collect()
    }

    /// `unshared` holds the regions that no other call of the function has blocks in.
    fn add(&mut self, behavior: &Behavior, unshared: &FixedBitSet, all: &mut Gathered) {
        let solver = &self.solution.solver;
        all.longjmps |= behavior.longjmps;
        for &action in &behavior.actions {
            match action {
                Action::Free(block) => all.freed.extend(self.regions(block)),
                Action::Write(place, bytes) => {
                    for target in solver.targets(place).filter(|t| solver.is_writable(t.region)) {
                        let next = self.writes.len();
                        let write = (target.region, target.covered(bytes));
                        all.writes.grow_and_insert(*self.writes.entry(write).or_insert(next));
                        all.written.grow_and_insert(target.region.index());
                    }
                }
                Action::Keep { value, place } => {
                    let private = |r| unshared.contains(r) && !self.escaped.contains(r);
                    if !self.regions(place).all(private) {
                        all.kept.extend(self.regions(value));
                    }
                }
                Action::Return(_) => {}
            }
        }
    }

    fn returned(&self, behavior: &Behavior) -> Regions {
        let values = behavior.actions.iter().filter_map(|action| match action {
            Action::Return(value) => Some(*value),
            _ => None,
        });
        let solver = &self.solution.solver;
        solver.regions_of(values.flat_map(|value| solver.targets(value)).map(|t| t.region))
    }

    fn tables(&self, views: &Views) -> Tables {
        let mut tables = Tables { writes: SecondaryMap::new(), views: views.table.clone() };
        for (&(region, bytes), &index) in &self.writes {
            tables.writes[region].push((bytes, index));
        }
        tables
    }
}
