//! How hard to try: the attempts at an entry, and their budgets.
//!
//! Budgets count steps and never time, so a result does not depend on the machine. They follow from
//! the size of the function and of what it runs in place, and never from the rest of the program.
//!
//! An attempt that is running short of steps is not thrown away. It quickens its [`Pace`], and keeps
//! what it has found so far. That is sound because every merge, and every way to handle a call, covers
//! all executions whatever came before it. Only one that still runs out gives way to the next.

use cranelift_entity::SecondaryMap;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::context::Context;
use super::entry::{Entry, Role};
use super::options::{DomainChoice, Feature};
use super::order::depths;
use crate::ir::FunctionId;
use crate::numeric::Kind;

/// Which callees run in their caller's states. The others are replaced by their summaries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Inlining {
    None,
    Small,
    All,
}

/// How soon states are merged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Pace {
    /// Paths stay apart while their flags differ, and all relations are kept.
    Careful,
    /// States of one shape are merged, and keep only their plainer relations.
    Brisk,
    /// All paths are merged at each join, loops widen at once, and only small callees are run.
    Hasty,
}

#[derive(Clone, Copy, Debug, Hash)]
pub struct Policy {
    pub domain: Kind,
    /// Whether to track list segments, array parts and strings.
    pub thorough: bool,
    pub pace: Pace,
    /// The percentages of its steps after which it is brisk, and hasty.
    pub patience: [u64; 2],
    pub inlining: Inlining,
    pub steps: u64,
}

/// The attempts at one entry.
#[derive(Debug, Hash)]
pub struct Plan {
    /// From the most precise to the cheapest. The first that finishes is the last word.
    pub attempts: Vec<Policy>,
    /// The steps of the search for failing paths.
    pub search_steps: u64,
}

/// Estimates of what it costs to analyze each function, in instructions visited.
pub struct Weights {
    own: SecondaryMap<FunctionId, u64>,
    with_small: SecondaryMap<FunctionId, u64>,
    with_all: SecondaryMap<FunctionId, u64>,
    /// Its instructions and those of each call's callees, however often a loop visits them.
    expanded: SecondaryMap<FunctionId, u64>,
}

/// A function of at most this weight is analyzed in each calling context.
const SMALL: u64 = 250;
/// An indirect call with more targets than this is replaced by all that they may do.
pub const MOST_CALLEES: usize = 8;
/// A function of more than this weight is analyzed in haste.
const BULKY: u64 = 5_000;
/// One of more than this weight is analyzed with intervals.
const HEAVY: u64 = 20_000;
/// A program is analyzed as a whole if it expands to at most so many instructions.
const MODEST: u64 = 12_000;
/// The steps for that.
const WHOLE_PROGRAM: u64 = 24_000_000;
/// The least that a thorough analysis costs for each unit of weight.
const THOROUGH_COST: u64 = 600;
/// How many times a recursive function is run, roughly.
const RECURSION_COST: u64 = 10;
/// The steps that an attempt gets for each unit of a function's weight.
const STEPS_PER_WEIGHT: u64 = 800;
/// What an entry of a library gets besides, since no caller makes up for what it leaves open. It
/// gets twice that if it can run all its callees.
const EXPORTED_STEPS: u64 = 600_000;

/// An attempt that runs all callees in place may prove everything. Others gain little from patience.
const PATIENCE_IF_WHOLE: [u64; 2] = [50, 80];
const PATIENCE: [u64; 2] = [8, 30];

impl Policy {
    /// One that keeps all that it can, for as long as it can afford to.
    pub fn thorough(inlining: Inlining, steps: u64) -> Self {
        let patience = if inlining == Inlining::All { PATIENCE_IF_WHOLE } else { PATIENCE };
        Self {
            domain: Kind::Ranges,
            thorough: true,
            pace: Pace::Careful,
            patience,
            inlining,
            steps,
        }
    }

    /// The same, but it gives up rather than quicken.
    pub fn steady(self) -> Self {
        Self { patience: [100; 2], ..self }
    }

    /// What it has become after so many steps.
    pub fn after(self, spent: u64) -> Self {
        let has_used = |percentage: u64| spent > self.steps / 100 * percentage;
        let [brisk, hasty] = self.patience;
        if has_used(hasty) {
            Self { pace: Pace::Hasty, inlining: self.inlining.min(Inlining::Small), ..self }
        } else if has_used(brisk) {
            Self { pace: self.pace.max(Pace::Brisk), ..self }
        } else {
            self
        }
    }

    pub fn is_careful(&self) -> bool {
        self.pace == Pace::Careful
    }

    /// How many states may reach a point before any are merged.
    pub fn states_kept(&self) -> usize {
        if self.is_careful() { 4 } else { 1 }
    }

    /// How many states of different shapes may reach a loop's head.
    pub fn shapes_kept(&self) -> usize {
        match self.pace {
            Pace::Careful => 24,
            Pace::Brisk if self.thorough => 4,
            _ => 2,
        }
    }

    /// The same for any other point.
    pub fn shapes_at_joins(&self) -> usize {
        if self.pace == Pace::Hasty { 1 } else { self.shapes_kept() }
    }

    /// After how many runs of a state at a loop's head its joins become widenings.
    pub fn widening_delay(&self) -> u32 {
        if self.pace == Pace::Hasty { 1 } else { 2 }
    }

    /// After how many widenings thresholds no longer hold them back.
    pub fn widenings_with_thresholds(&self) -> u32 {
        match self.pace {
            Pace::Hasty => 1,
            _ if self.thorough => 4,
            _ => 3,
        }
    }

    /// How many intricate relations a state keeps where it is merged, if not all.
    pub fn relations_kept(&self) -> Option<usize> {
        match self.pace {
            Pace::Careful => None,
            Pace::Brisk => Some(6),
            Pace::Hasty => Some(2),
        }
    }

    pub fn array_parts(&self) -> usize {
        if self.starts_loops_afresh() { 6 } else { 1 }
    }

    /// Whether a loop is unrolled or peeled, and forgets what it came to when it last ran.
    pub fn starts_loops_afresh(&self) -> bool {
        self.thorough && self.pace < Pace::Hasty
    }
}

impl Plan {
    /// Whether the first attempt runs all callees in place.
    pub fn is_whole(&self) -> bool {
        self.attempts[0].inlining == Inlining::All
    }
}

fn first_domain(context: &Context<'_>) -> Kind {
    match context.options.domain {
        DomainChoice::Auto | DomainChoice::Ranges => Kind::Ranges,
        DomainChoice::Intervals => Kind::Intervals,
        DomainChoice::Octagons => Kind::Octagons,
        DomainChoice::Polyhedra => Kind::Polyhedra,
    }
}

impl Weights {
    pub fn new(context: &Context<'_>) -> Self {
        let functions = &context.functions;
        let depths: FxHashMap<_, _> =
            functions.par_iter().map(|&id| (id, depths(context.order(id)))).collect();
        let (own, with_small, with_all, expanded) = Default::default();
        let mut this = Self { own, with_small, with_all, expanded };
        let rounds = |function, block| 3_u64.pow(depths[&function][block].min(4));
        // Whichever function of a cycle is called, all of them are run.
        let mut cycles: FxHashMap<usize, [u64; 2]> = FxHashMap::default();
        for &function in functions {
            let sites = || context.sites(function);
            this.own[function] = sites().map(|(block, _)| rounds(function, block)).sum();
            let [weight, size] = cycles.entry(context.cycle(function)).or_default();
            (*weight, *size) = (*weight + this.own[function], *size + sites().count() as u64);
        }
        for &function in functions {
            let [mut with_small, mut with_all] = [this.own[function]; 2];
            let mut expanded = 0_u64;
            for (block, site) in context.sites(function) {
                let (mut callees, rounds) =
                    (context.analyzed_callees(site), rounds(function, block));
                callees.retain(|&callee| !context.is_stage(callee));
                let is_run = |callee: &&FunctionId| {
                    callees.len() <= MOST_CALLEES && !context.are_in_one_cycle(function, **callee)
                };
                expanded = expanded.saturating_add(1);
                for &callee in callees.iter().filter(is_run) {
                    expanded = expanded.saturating_add(this.expanded[callee]);
                    with_all =
                        with_all.saturating_add(this.with_all[callee].saturating_mul(rounds));
                    if this.is_inlined(context, callee, Inlining::Small) {
                        with_small += rounds * this.with_small[callee];
                    }
                }
            }
            if context.are_in_one_cycle(function, function) {
                let [weight, size] = cycles[&context.cycle(function)];
                with_all = with_all.max(weight).saturating_mul(RECURSION_COST);
                expanded = expanded.max(size).saturating_mul(2);
            }
            (this.with_small[function], this.with_all[function]) = (with_small, with_all);
            this.expanded[function] = expanded;
        }
        this
    }

    pub fn is_inlined(
        &self,
        context: &Context<'_>,
        callee: FunctionId,
        inlining: Inlining,
    ) -> bool {
        match inlining {
            Inlining::All => true,
            Inlining::Small => {
                self.with_small[callee] <= SMALL && !context.facts.is_recursive(callee)
            }
            Inlining::None => false,
        }
    }

    /// Whether all that some functions call can be run in place, as in a small program.
    pub fn are_modest(&self, functions: impl IntoIterator<Item = FunctionId>) -> bool {
        functions.into_iter().map(|own| self.expanded[own]).fold(0, u64::saturating_add) <= MODEST
    }

    /// The policy for a library's module, which stands for a whole program.
    pub fn policy_of_module(context: &Context<'_>) -> Policy {
        let steps = context.options.scaled(WHOLE_PROGRAM);
        Policy { domain: first_domain(context), ..Policy::thorough(Inlining::All, steps) }
    }

    pub fn plan(&self, context: &Context<'_>, Entry { function, role }: Entry) -> Plan {
        let (domain, weight) = (first_domain(context), self.with_small[function]);
        let scaled = |steps| context.options.scaled(steps);
        let earned = |weight: u64| (weight + 200) * STEPS_PER_WEIGHT;
        let (pool, search_steps) = match role {
            Role::Main => (earned(weight) + WHOLE_PROGRAM / 4, WHOLE_PROGRAM / 2),
            Role::Exported => (earned(weight) + EXPORTED_STEPS, EXPORTED_STEPS / 2),
            Role::Internal => (earned(weight), 100_000),
        };
        let thorough =
            |inlining, steps| Policy { domain, ..Policy::thorough(inlining, scaled(steps)) };
        let quick = |domain, inlining, weight: u64| {
            let pace = if weight > BULKY { Pace::Hasty } else { Pace::Brisk };
            Policy {
                domain,
                thorough: false,
                pace,
                patience: PATIENCE,
                inlining,
                steps: scaled(earned(weight)),
            }
        };
        let small = match context.options.without {
            Some(Feature::Inlining) => Inlining::None,
            _ => Inlining::Small,
        };
        let fits_whole = self.with_all[function].saturating_mul(THOROUGH_COST) <= pool;
        let first = match role {
            Role::Main if small != Inlining::None && self.are_modest([function]) => {
                Some(thorough(Inlining::All, WHOLE_PROGRAM))
            }
            _ if weight > BULKY => None,
            _ if fits_whole && small != Inlining::None => {
                let more = if role == Role::Exported { EXPORTED_STEPS } else { 0 };
                Some(thorough(Inlining::All, pool + more))
            }
            _ => Some(thorough(small, pool)),
        };
        let fallbacks =
            (weight <= HEAVY).then(|| quick(domain, small, weight)).into_iter().chain([
                quick(Kind::Intervals, small, weight),
                quick(Kind::Intervals, Inlining::None, self.own[function]),
            ]);
        Plan {
            attempts: first.into_iter().chain(fallbacks).collect(),
            search_steps: scaled(search_steps + weight.min(3_000) * 150),
        }
    }
}
