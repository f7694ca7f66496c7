//! The search for executions that fail the checks which the fixpoint left open.
//!
//! Two kinds of search make up for each other. Symbolic [`paths`] give the shortest traces, solve
//! for exact values and can start from unknown inputs, but are dear and drown in forks. The concrete
//! [`search`](mod@search) goes deep at little cost, but only where every value is known. What lies too
//! far from any entry for both is left to [`probes`].

mod bearing;
mod evidence;
mod finding;
mod local;
mod long_loops;
mod narrate;
mod paths;
mod probes;
mod replay;
mod scene;
mod search;
mod solve;

use std::collections::{BTreeMap, BTreeSet};

pub use probes::{Leads, Probed, Survey};
pub use search::search;

use self::paths::{Frontier, Strategy};
use self::probes::Probe;
use crate::checks::{CheckResults, Recorder};
use crate::explanation::Heap;
use crate::findings::{Cause, Finding};
use crate::ir::Site;
use crate::memory::{Memory, NodeId, Origin};
use crate::program::{Check, Context, Entry, Names, Policy, Role, Weights};
use crate::state::Env;

/// A check that a path fails.
pub struct Shown {
    pub check: Check,
    /// For a leak, the origin of the blocks.
    pub origin: Option<Origin>,
    pub finding: Finding,
    /// Whether the path had to guess, and counts only if the check passes in no context at all.
    pub tentative: bool,
}

/// The state at a fault. Blocks that leak are still in it.
pub struct Scene {
    pub site: Site,
    pub memory: Memory,
    /// For a state from just before a leak: the block whose last reference is about to go.
    pub doomed: Option<NodeId>,
}

/// A check and, for a leak, the origin of the blocks.
type Goal = (Check, Option<Origin>);

struct Search<'r, 'a> {
    env: Env<'a>,
    recorder: Recorder,
    draw: Artist,
    /// What the fixpoint has found.
    results: &'r CheckResults,
    passable: BTreeSet<Check>,
    /// What symbolic paths still look for.
    wanted: BTreeSet<Goal>,
    /// How often a path to each check has turned out to be no evidence.
    attempts: BTreeMap<Check, u32>,
    frontier: Frontier,
    /// The steps after which paths stop.
    deadline: u64,
    shown: BTreeMap<Goal, Shown>,
    /// Set if its paths start in the middle of the entry.
    probe: Option<Probe<'r>>,
}

/// Shares of the search's steps: for the first short paths, and for each further search.
const FIRST_PATHS: u64 = 30;
const FURTHER_PATHS: u64 = 10;

/// Draws the heap at a fault. For a leak, it is given the origin of the blocks that are lost.
pub type Artist = fn(&Env<'_>, &Scene, Option<Origin>) -> Heap;

/// What every search needs.
#[derive(Clone, Copy)]
pub struct Searcher<'a> {
    pub context: &'a Context<'a>,
    pub weights: &'a Weights,
    pub draw: Artist,
}

impl Searcher<'_> {
    pub fn search(
        self,
        entry: Entry,
        policy: Policy,
        names: &mut Names,
        results: &CheckResults,
    ) -> Vec<Shown> {
        let Self { context, weights, draw } = self;
        // What depends on an untracked pointer in the fixpoint may well be tracked on a path, unless
        // it comes from code that the path does not run either.
        let hopeful = results.records.alarms.iter().filter(|alarm| {
            results.is_telling(alarm)
                || !matches!(
                    alarm.cause,
                    Cause::Budget | Cause::UnknownCallee | Cause::Input | Cause::Invariant
                )
        });
        let wanted: BTreeSet<_> =
            hopeful.map(|alarm| (alarm.check, alarm.loss.map(|loss| loss.0))).collect();
        if wanted.is_empty() {
            return Vec::new();
        }
        let steps = weights.plan(context, entry).search_steps;
        let policy = Policy::thorough(policy.inlining, policy.steps);
        let env = Env::new(context, weights, entry, policy, names, true);
        let mut search = Search::new(env, draw, results, wanted);
        search.start_over(Strategy::Wide);
        let is_done = search.explore(steps / FIRST_PATHS);
        // Concrete runs see furthest from `main`.
        let is_blind = entry.role != Role::Main;
        if !is_done && (is_blind || search.has_lead()) && !search.explore(steps / FURTHER_PATHS) {
            search.start_over(Strategy::Deep);
            search.explore(steps / FURTHER_PATHS);
        }
        search.shown.into_values().collect()
    }
}

impl<'r, 'a> Search<'r, 'a> {
    fn new(env: Env<'a>, draw: Artist, results: &'r CheckResults, wanted: BTreeSet<Goal>) -> Self {
        let (passable, (attempts, frontier, deadline, shown)) =
            (results.passable(), Default::default());
        Self {
            env,
            recorder: Recorder::default(),
            draw,
            results,
            passable,
            wanted,
            attempts,
            frontier,
            deadline,
            shown,
            probe: None,
        }
    }

    /// Whether the fixpoint points to a fault that is not shown yet, nor likely to follow from one.
    fn has_lead(&self) -> bool {
        self.results.records.alarms.iter().any(|alarm| {
            let goal = (alarm.check, alarm.loss.map(|loss| loss.0));
            let is_lead = if self.shown.is_empty() {
                self.results.is_telling(alarm)
            } else {
                self.results.always_fails(alarm.check, alarm.stack)
            };
            is_lead && self.wanted.contains(&goal) && !self.shown.contains_key(&goal)
        })
    }
}
