//! The search for executions that fail the checks which the fixpoint left open.
//!
//! Two kinds of search make up for each other. Symbolic [`paths`] give the shortest stories, solve
//! for exact values and can start from unknown inputs, but are dear and drown in forks. [`concrete`]
//! runs go deep at little cost, but only where every value is known. What lies too
//! far from any entry for both is left to [`probes`].

mod concrete;
mod evidence;
mod finding;
mod local;
mod long_loops;
mod paths;
mod probes;
mod solve;
mod story;

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

pub use evidence::{Failure, LARGEST_EXCESS};
pub use probes::{Leads, Survey};
pub use story::{Happening, Story};

use self::paths::{Frontier, Strategy};
use self::probes::Probe;
use super::catalog::Check;
use super::ledger::Ledger;
use super::names::Names;
use super::policy::{Inlining, Policy, Weights};
use super::prepare::Context;
use super::state::{Entry, Role, Run};
use crate::findings::{Cause, Finding, Rule, Verdict};
use crate::ir::Site;
use crate::memory::{Memory, NodeId, Origin};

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
    run: Run<'a>,
    ledger: &'r Ledger,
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

/// Shares of the search's steps: for the first short paths, for concrete instructions, and for each
/// further search for paths.
const FIRST_PATHS: u64 = 30;
const RUNS: u64 = 8;
const FURTHER_PATHS: u64 = 10;

pub fn search(
    context: &Context<'_>,
    weights: &Weights,
    entry: Entry,
    policy: Policy,
    names: &mut Names,
    ledger: &Ledger,
) -> Vec<Shown> {
    // What depends on an untracked pointer in the fixpoint may well be tracked on a path, unless
    // it comes from code that the path does not run either.
    let hopeful = ledger.records.doubts.iter().filter(|doubt| {
        ledger.is_telling(doubt)
            || !matches!(doubt.cause, Cause::Budget | Cause::UnknownCallee | Cause::Input)
    });
    let wanted: BTreeSet<_> =
        hopeful.map(|doubt| (doubt.check, doubt.loss.map(|loss| loss.0))).collect();
    // Concrete runs also enter the functions that the fixpoint skipped.
    let is_partial = entry.role == Role::Main && !ledger.skipped.is_empty();
    if ledger.records.doubts.is_empty() && !is_partial {
        return Vec::new();
    }
    let steps = weights.search_steps(context, entry.function);
    let policy = Policy::of_paths(policy.inlining, policy.steps);
    let run = Run::new(context, weights, entry, policy, names, true);
    let mut search = Search::new(run, ledger, wanted);
    search.start_over(Strategy::Wide);
    let is_done = search.explore(steps / FIRST_PATHS);
    let is_blind = search.try_runs(steps / RUNS, is_partial);
    if !is_done && (is_blind || search.has_lead()) && !search.explore(steps / FURTHER_PATHS) {
        search.start_over(Strategy::Deep);
        search.explore(steps / FURTHER_PATHS);
    }
    search.shown.into_values().collect()
}

/// What concrete runs show of an entry whose fixpoint was given up. Only those of `main` get far.
pub fn search_blindly(
    context: &Context<'_>,
    weights: &Weights,
    entry: Entry,
    names: &mut Names,
) -> Vec<Shown> {
    if entry.role != Role::Main {
        return Vec::new();
    }
    let (steps, ledger) = (weights.search_steps(context, entry.function), Ledger::default());
    let run =
        Run::new(context, weights, entry, Policy::of_paths(Inlining::All, steps), names, true);
    let mut search = Search::new(run, &ledger, BTreeSet::new());
    search.try_runs(steps / RUNS, true);
    search.shown.into_values().collect()
}

impl<'r, 'a> Search<'r, 'a> {
    fn new(run: Run<'a>, ledger: &'r Ledger, wanted: BTreeSet<Goal>) -> Self {
        let (passable, (attempts, frontier, deadline, shown)) =
            (ledger.passable(), Default::default());
        Self { run, ledger, passable, wanted, attempts, frontier, deadline, shown, probe: None }
    }

    /// Adds what concrete runs show. Says whether they could not see far.
    fn try_runs(&mut self, steps: u64, is_partial: bool) -> bool {
        let doubts = self.ledger.records.doubts.iter();
        let open: BTreeSet<Check> = doubts.map(|doubt| doubt.check).collect();
        let is_settled = |goal: &Goal| self.shown.contains_key(goal) && !self.wanted.contains(goal);
        let mut goals = self
            .ledger
            .records
            .doubts
            .iter()
            .map(|doubt| (doubt.check, doubt.loss.map(|loss| loss.0)));
        if !is_partial && goals.all(|goal| is_settled(&goal)) {
            return false;
        }
        let wanted = |goal: Goal| (is_partial || open.contains(&goal.0)) && !is_settled(&goal);
        let names = RefCell::new(std::mem::take(self.run.names));
        let harvest = concrete::run(self.run.context, &names, self.run.entry, steps, &wanted);
        *self.run.names = names.into_inner();
        for exhibit in harvest.exhibits {
            let (check, goal) = (exhibit.check, exhibit.subject.goal(exhibit.check));
            let is_certain =
                check.rule != Rule::MemoryLeak && self.ledger.always_fails(check, exhibit.stack);
            let verdict = if is_certain { Verdict::Error } else { Verdict::Warning };
            let shown = self.show(&exhibit, verdict, &Default::default());
            self.shown.insert(goal, shown);
            self.wanted.remove(&goal);
        }
        harvest.blind
    }

    /// Whether the fixpoint points to a fault that is not shown yet, nor likely to follow from one.
    fn has_lead(&self) -> bool {
        self.ledger.records.doubts.iter().any(|doubt| {
            let goal = (doubt.check, doubt.loss.map(|loss| loss.0));
            let is_lead = if self.shown.is_empty() {
                self.ledger.is_telling(doubt)
            } else {
                self.ledger.always_fails(doubt.check, doubt.stack)
            };
            is_lead && self.wanted.contains(&goal) && !self.shown.contains_key(&goal)
        })
    }
}
