//! Gathering what every entry that can reach a point sees there.

use std::collections::{BTreeMap, BTreeSet};

use super::Query;
use super::facts::Sample;
use super::picture::picture;
use super::rounds::has_one_entrance;
use super::scope::{Members, variables};
use super::view::{View, Viewer};
use super::watch::Callees;
use super::watch::{ListInput, Watched, watch};
use crate::checks::Sight;
use crate::explanation::Heap;
use crate::interproc::Run;
use crate::ir::{FunctionId, Site};
use crate::memory::NodeId;
use crate::program::{Context, Entry, Loop, Role, Stack};
use crate::state::State;

/// A point with more states than this is not explained, and one with more shapes is drawn in part.
const MOST_STATES: usize = 400;
const MOST_HEAPS: usize = 8;

/// The points to look at: for a loop head, with its loop.
pub type Points<'a> = BTreeMap<Site, Option<&'a Loop>>;

/// All that reaches one point.
#[derive(Default)]
pub struct Seen {
    pub views: Vec<View>,
    pub heaps: Vec<Heap>,
    pub more_heaps: bool,
    pub provisional: bool,
    pub entering: Vec<Sample>,
    pub steps: Vec<Sample>,
    /// Whether some executions are missing from the views, or from the steps.
    pub lacks_views: bool,
    pub lacks_steps: bool,
}

pub struct Survey<'a> {
    pub context: &'a Context<'a>,
    pub callees: Callees<'a>,
    pub members: &'a Members,
    pub points: &'a Points<'a>,
    pub query: &'a Query,
    /// The parameters that the contracts of entries take for lists.
    pub lists: &'a BTreeMap<FunctionId, Vec<ListInput>>,
}

/// The functions that may lead to any of `targets`.
pub fn callers(context: &Context<'_>, mut targets: BTreeSet<FunctionId>) -> BTreeSet<FunctionId> {
    let mut callers: BTreeMap<FunctionId, Vec<FunctionId>> = BTreeMap::new();
    for &caller in context.facts.reachable().iter().filter(|&&f| context.is_analyzed(f)) {
        for callee in context.sites(caller).flat_map(|entry| context.analyzed_callees(entry.1)) {
            callers.entry(callee).or_default().push(caller);
        }
    }
    let mut pending = Vec::from_iter(targets.clone());
    while let Some(callee) = pending.pop() {
        pending
            .extend(callers.remove(&callee).into_iter().flatten().filter(|f| targets.insert(*f)));
    }
    targets
}

impl Survey<'_> {
    /// Runs the entries that matter, and then the functions that they called without running.
    pub fn from(&self, mut pending: BTreeSet<Entry>) -> BTreeMap<Site, Seen> {
        let context = self.context;
        let relevant = callers(context, self.points.keys().map(|site| site.function).collect());
        let lines =
            self.points.iter().filter(|entry| entry.1.is_none()).map(|entry| *entry.0).collect();
        let mut seen: BTreeMap<Site, Seen> =
            self.points.keys().map(|site| (*site, Seen::default())).collect();
        let mut done = BTreeSet::new();
        while let Some(entry) = pending.pop_first() {
            if !relevant.contains(&entry.function) || !done.insert(entry) {
                continue;
            }
            let lists = self.lists.get(&entry.function).filter(|_| entry.role == Role::Exported);
            let given = (&lines, lists.map_or(&[][..], Vec::as_slice));
            let skipped =
                watch(context, self.callees, entry, given, |run| self.read(run, &mut seen));
            let skipped = skipped.unwrap_or_else(|| {
                let own = seen.iter_mut().filter(|point| point.0.function == entry.function);
                own.for_each(|point| point.1.lacks_views = true);
                context.sites(entry.function).flat_map(|e| context.analyzed_callees(e.1)).collect()
            });
            pending.extend(skipped.into_iter().map(|function| Entry::of_callee(context, function)));
        }
        seen
    }

    /// Adds what one run saw, and returns the functions that it skipped.
    fn read(
        &self,
        watched: Watched<'_, '_>,
        seen: &mut BTreeMap<Site, Seen>,
    ) -> BTreeSet<FunctionId> {
        let run = watched.run;
        let (sights, skipped) = (
            std::mem::take(&mut run.recorder.results.records.sights),
            run.recorder.results.skipped.clone(),
        );
        let allowance = run.env.policy.steps;
        let provisional =
            run.recorder.results.records.alarms.iter().any(|alarm| alarm.loss.is_none());
        for (&site, seen) in seen {
            let mut arrivals: Vec<Arrival<'_>> = Vec::new();
            for sight in &sights {
                match sight {
                    Sight::Before { site: at, stack, state } if *at == site => {
                        arrivals.push(Arrival { state, stack: *stack, is_first: false });
                    }
                    Sight::Loop { head, stack, entering, rounds } if *head == site => {
                        let first = entering.iter().map(|state| (state, true));
                        let states = rounds.iter().map(|state| (state, false)).chain(first);
                        arrivals.extend(states.map(|(state, is_first)| Arrival {
                            state,
                            stack: *stack,
                            is_first,
                        }));
                    }
                    _ => {}
                }
            }
            seen.provisional |= provisional;
            seen.lacks_views |= seen.views.len() + arrivals.len() > MOST_STATES;
            if !seen.lacks_views {
                run.env.policy.steps = run.env.spent() + allowance;
                self.add(run, site, &arrivals, seen);
            }
        }
        skipped
    }

    fn add(&self, run: &mut Run<'_>, site: Site, arrivals: &[Arrival<'_>], seen: &mut Seen) {
        let function = site.function;
        let mut viewer =
            Viewer::new(self.context, self.members, function, variables(self.context, site));
        arrivals.iter().for_each(|arrival| viewer.learn(&arrival.state.memory, None));
        let cycle = self.points[&site];
        seen.lacks_steps |= self.query.only_heaps
            || self.query.only_invariants
            || cycle.is_none_or(|cycle| !has_one_entrance(self.context, function, cycle));
        for Arrival { state, stack, is_first } in arrivals {
            let state = run.with_inputs(state);
            for view in viewer.views(&state.memory, None) {
                if !seen.more_heaps && !self.query.only_invariants {
                    let heap = Some(picture(&run.env, self.members, function, &view, &[]))
                        .filter(|heap| !seen.heaps.contains(heap));
                    seen.more_heaps = heap.is_some() && seen.heaps.len() == MOST_HEAPS;
                    seen.heaps.extend(heap.filter(|_| !seen.more_heaps));
                }
                if let Some(cycle) = cycle.filter(|_| !seen.lacks_steps) {
                    run.env.stack = *stack;
                    run.calls.clear();
                    let steps = run.replay(function, cycle, &viewer, state.clone(), &view);
                    seen.lacks_steps |= steps.is_none();
                    seen.steps.extend(steps.into_iter().flatten());
                    seen.entering.extend(is_first.then(|| view.sample()));
                }
                seen.views.push(view);
            }
        }
    }
}

impl Run<'_> {
    /// The state with a node for each of the caller's blocks that a variable points to.
    fn with_inputs(&mut self, state: &State) -> State {
        let values = state.memory.frames().last().into_iter().flat_map(|frame| frame.iter());
        let inputs =
            values.flat_map(|entry| entry.1.nodes()).filter(|id| matches!(id, NodeId::Input(_)));
        let mut touched = state.clone();
        inputs.for_each(|id| self.env.touch(&mut touched, id));
        touched
    }
}

struct Arrival<'s> {
    state: &'s State,
    stack: Stack,
    /// Whether it enters a loop from outside.
    is_first: bool,
}
