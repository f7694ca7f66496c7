//! Carrying a conclusion over to an edited program, where indices and lines have moved.
//!
//! One walk over the conclusion serves both ways. Before it is stored, the walk notes what each
//! index, set of regions and place stands for. After it is read, the walk puts in today's.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};

use cranelift_entity::{EntityRef, PrimaryMap};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::sources::Sources;
use crate::driver::entry::Conclusion;
use crate::findings::Place;
use crate::interproc::Summary;
use crate::ir::digest;
use crate::ir::{Digest, FunctionId, GlobalId, Location, Program, RecordId};
use crate::pointer::Regions;
use crate::program::Relabel;

/// Where a position comes from.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Anchor {
    /// The function with this identity, and an index for [`location_in`].
    Function(Digest, usize),
    Global(Digest),
}

#[derive(Default, Serialize, Deserialize)]
pub struct Labels {
    /// The identity that each index had.
    functions: BTreeMap<usize, Digest>,
    globals: BTreeMap<usize, Digest>,
    records: BTreeMap<usize, Digest>,
    /// These two are in the order of the walk.
    regions: Vec<Digest>,
    places: Vec<Anchor>,
}

/// The location of a function itself, of one of its slots or of one of its instructions.
fn location_in(program: &Program, id: FunctionId, index: usize) -> Option<Option<Location>> {
    let (body, Some(index)) = (program.body(id), index.checked_sub(1)) else {
        return Some(program.functions[id].location);
    };
    match index.checked_sub(body.slots.len()) {
        None => Some(body.slots[EntityRef::new(index)].location),
        Some(index) => body.instructions.get(EntityRef::new(index)).map(|found| found.location),
    }
}

impl Conclusion {
    fn relabel(&mut self, labels: &mut dyn Relabel) {
        let Self {
            passed,
            findings,
            passable,
            tentative,
            entered,
            skipped,
            suspects,
            obligations,
            sources,
            open,
            summarized,
            mentioned,
            summary,
            ..
        } = self;
        *passed = passed.iter().map(|(check, verdict)| (labels.check(*check), *verdict)).collect();
        for (check, finding) in findings {
            *check = labels.check(*check);
            finding.places_mut().for_each(|place| labels.place(place));
        }
        for checks in [passable, tentative, suspects, open] {
            *checks = checks.iter().map(|check| labels.check(*check)).collect();
        }
        [entered, skipped, sources, summarized, mentioned]
            .into_iter()
            .for_each(|set| labels.functions(set));
        obligations.relabel(labels);
        summary.iter_mut().for_each(|summary| summary.relabel(labels));
    }
}

impl Labels {
    /// There are none if the conclusion speaks of something that could not be found again.
    pub fn of(conclusion: &mut Conclusion, sources: &Sources<'_>) -> Option<Self> {
        let entered = &conclusion.sources | &conclusion.mentioned;
        let anchors = LazyCell::new(|| anchors(sources, &entered));
        let mut noter = Noter { sources, anchors, labels: Self::default(), is_whole: true };
        conclusion.relabel(&mut noter);
        noter.is_whole.then_some(noter.labels)
    }

    pub fn apply(
        mut self,
        mut conclusion: Conclusion,
        sources: &Sources<'_>,
    ) -> Option<Conclusion> {
        self.regions.reverse();
        self.places.reverse();
        let mut restorer = Restorer { sources, labels: self, is_whole: true };
        conclusion.relabel(&mut restorer);
        restorer.is_whole.then_some(conclusion)
    }
}

/// The anchors of the places in some functions.
type Anchors<'a> = FxHashMap<(&'a str, u32, u32), Vec<(Location, Anchor)>>;

fn anchors<'a>(sources: &Sources<'a>, functions: &BTreeSet<FunctionId>) -> Anchors<'a> {
    let (program, mut anchors) = (sources.context.program, Anchors::default());
    for &id in functions {
        let (name, identity) =
            (program.functions[id].name.as_str(), sources.identities.functions[id]);
        let locations = (0..).map_while(|index| Some((index, location_in(program, id, index)?)));
        for (index, at) in locations.filter_map(|(index, at)| Some((index, at?))) {
            anchors
                .entry((name, at.line, at.column))
                .or_default()
                .push((at, Anchor::Function(identity, index)));
        }
    }
    anchors
}

struct Noter<'s, 'a, F> {
    sources: &'s Sources<'a>,
    anchors: LazyCell<Anchors<'a>, F>,
    labels: Labels,
    is_whole: bool,
}

fn note<Id: EntityRef>(
    labels: &mut BTreeMap<usize, Digest>,
    identities: &PrimaryMap<Id, Digest>,
    id: Id,
) {
    labels.insert(id.index(), identities[id]);
}

impl<'a, F: FnOnce() -> Anchors<'a>> Relabel for Noter<'_, 'a, F> {
    fn function(&mut self, id: &mut FunctionId) {
        note(&mut self.labels.functions, &self.sources.identities.functions, *id);
    }

    fn global(&mut self, id: &mut GlobalId) {
        note(&mut self.labels.globals, &self.sources.identities.globals, *id);
    }

    fn record(&mut self, id: &mut RecordId) {
        note(&mut self.labels.records, &self.sources.identities.records, *id);
    }

    fn regions(&mut self, regions: &mut Regions) {
        self.labels.regions.push(self.sources.facts.of(regions));
    }

    fn place(&mut self, place: &mut Place) {
        let Some(position) = &place.position else { return };
        let program = self.sources.context.program;
        let is_there = |at: Location| {
            (at.line, at.column) == (position.line, position.column)
                && program.files[at.file].path == position.file
        };
        let nearby = self.anchors.get(&(place.function.as_str(), position.line, position.column));
        let anchor =
            nearby.into_iter().flatten().find(|entry| is_there(entry.0)).map(|entry| entry.1);
        let anchor = anchor.or_else(|| {
            let (id, _) =
                program.globals.iter().find(|global| global.1.location.is_some_and(is_there))?;
            Some(Anchor::Global(self.sources.identities.globals[id]))
        });
        self.is_whole &= anchor.is_some();
        self.labels.places.extend(anchor);
    }
}

struct Restorer<'s, 'a> {
    sources: &'s Sources<'a>,
    labels: Labels,
    is_whole: bool,
}

impl Restorer<'_, '_> {
    fn put<T>(&mut self, old: &mut T, new: Option<T>) {
        self.is_whole &= new.map(|new| *old = new).is_some();
    }

    fn find<Id: EntityRef>(&self, labels: &BTreeMap<usize, Digest>, id: Id) -> Option<Id> {
        self.sources.find(*labels.get(&id.index())?)
    }
}

impl Relabel for Restorer<'_, '_> {
    fn function(&mut self, id: &mut FunctionId) {
        self.put(id, self.find(&self.labels.functions, *id));
    }

    fn global(&mut self, id: &mut GlobalId) {
        self.put(id, self.find(&self.labels.globals, *id));
    }

    fn record(&mut self, id: &mut RecordId) {
        self.put(id, self.find(&self.labels.records, *id));
    }

    fn regions(&mut self, regions: &mut Regions) {
        let found = self.labels.regions.pop().and_then(|digest| self.sources.facts.regions(digest));
        self.put(regions, found);
    }

    fn place(&mut self, place: &mut Place) {
        let Some(position) = &mut place.position else { return };
        let (sources, program) = (self.sources, self.sources.context.program);
        let location = self.labels.places.pop().and_then(|anchor| match anchor {
            Anchor::Function(identity, index) => {
                location_in(program, sources.find(identity)?, index)?
            }
            Anchor::Global(identity) => {
                program.globals[sources.find::<GlobalId>(identity)?].location
            }
        });
        self.put(position, location.map(|at| program.position(at)));
    }
}

/// A digest of a summary that does not depend on the indices of this version of the program.
pub fn digest_of(summary: &Summary, sources: &Sources<'_>) -> Digest {
    let (mut summary, mut blanker) = (summary.clone(), Blanker { sources, met: Vec::new() });
    summary.relabel(&mut blanker);
    digest((summary.bytes(), blanker.met))
}

/// Numbers each index by when it is met, and lists what it stood for.
struct Blanker<'s, 'a> {
    sources: &'s Sources<'a>,
    met: Vec<Digest>,
}

impl Relabel for Blanker<'_, '_> {
    fn function(&mut self, id: &mut FunctionId) {
        self.met.push(self.sources.neighbours.callees[*id]);
        *id = FunctionId::new(self.met.len());
    }

    fn global(&mut self, id: &mut GlobalId) {
        self.met.push(self.sources.neighbours.globals[*id]);
        *id = GlobalId::new(self.met.len());
    }

    fn record(&mut self, id: &mut RecordId) {
        self.met.push(self.sources.identities.records[*id]);
        *id = RecordId::new(self.met.len());
    }

    fn regions(&mut self, regions: &mut Regions) {
        self.met.push(self.sources.facts.of(regions));
    }

    fn place(&mut self, _: &mut Place) {}
}
