//! How hard to try: the ladder of policies for an entry, and their budgets.
//!
//! Budgets count steps and never time, so a result does not depend on the machine. Each policy is
//! sound by itself; one that runs out of steps gives way to the next.

use cranelift_entity::SecondaryMap;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::context::Context;
use super::options::DomainChoice;
use super::order::depths;
use crate::ir::FunctionId;
use crate::numeric::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Inlining {
    All,
    Small,
    None,
}

#[derive(Clone, Copy, Debug, Hash)]
pub struct Policy {
    pub domain: Kind,
    /// Whether to track list segments, array parts and strings, and to keep paths apart.
    pub thorough: bool,
    /// Whether to merge all paths at each join, and to widen at once.
    pub hasty: bool,
    pub inlining: Inlining,
    pub steps: u64,
}

/// Estimates of what it costs to analyze each function, in instructions visited.
pub struct Weights {
    sizes: SecondaryMap<FunctionId, u64>,
    own: SecondaryMap<FunctionId, u64>,
    with_small: SecondaryMap<FunctionId, u64>,
    with_all: SecondaryMap<FunctionId, u64>,
    /// The steps that each entry may take on top of those for its weight.
    allowance: u64,
}

/// A function of at most this weight is analyzed in each calling context.
const SMALL: u64 = 400;
/// An indirect call with more targets than this runs none of their bodies.
pub const MOST_CALLEES: usize = 8;
/// What each small one of them weighs. With its own weight, an edit of one callback would change
/// the budget of every function that may call it, and the cache would have none of those.
const IN_CROWD: u64 = 50;
/// What an entry of a small program may spend on being thorough. A larger program shares it out.
const ALLOWANCE: u64 = 40_000_000;
/// A function of more than this weight is analyzed in haste.
const BULKY: u64 = 5_000;
/// One of more than this weight is analyzed with intervals.
const HEAVY: u64 = 20_000;
/// The least that a thorough or a quick analysis costs for each unit of weight.
const THOROUGH_COST: u64 = 600;
const QUICK_COST: u64 = 100;
/// How many times a recursive function is run, roughly.
const RECURSION_COST: u64 = 10;
/// The steps that an entry gets for each unit of its weight.
const STEPS_PER_WEIGHT: u64 = 1_500;

impl Policy {
    /// The policy of a search for paths.
    pub fn of_paths(inlining: Inlining, steps: u64) -> Self {
        Self { domain: Kind::Ranges, thorough: true, hasty: false, inlining, steps }
    }

    /// How many states may reach a point before any are merged.
    pub fn states_kept(&self) -> usize {
        if self.thorough { 4 } else { 1 }
    }

    /// How many states of different shapes may reach a loop's head.
    pub fn shapes_kept(&self) -> usize {
        if self.thorough { 24 } else { 2 }
    }

    /// The same for any other point.
    pub fn shapes_at_joins(&self) -> usize {
        if self.hasty { 1 } else { self.shapes_kept() }
    }

    /// After how many runs of a state at a loop's head its joins become widenings.
    pub fn widening_delay(&self) -> u32 {
        if self.hasty { 1 } else { 2 }
    }

    /// After how many widenings thresholds no longer hold them back.
    pub fn widenings_with_thresholds(&self) -> u32 {
        match self {
            Self { thorough: true, .. } => 4,
            Self { hasty: false, .. } => 3,
            Self { hasty: true, .. } => 1,
        }
    }

    pub fn array_parts(&self) -> usize {
        if self.thorough { 6 } else { 1 }
    }
}

impl Weights {
    pub fn new(context: &Context<'_>) -> Self {
        let functions = &context.functions;
        let depths: FxHashMap<_, _> =
            functions.par_iter().map(|&id| (id, depths(context.order(id)))).collect();
        let (sizes, own, with_small, with_all) = Default::default();
        let mut this = Self { sizes, own, with_small, with_all, allowance: 0 };
        let rounds = |function, block| 3_u64.pow(depths[&function][block].min(4));
        let mut cycles: FxHashMap<usize, u64> = FxHashMap::default();
        for &function in functions {
            for (block, _) in context.sites(function) {
                this.own[function] += rounds(function, block);
                this.sizes[function] += 1;
            }
            *cycles.entry(context.cycle(function)).or_default() += this.own[function];
        }
        for &function in functions {
            let [mut with_small, mut with_all] = [this.own[function]; 2];
            for (block, site) in context.sites(function) {
                let callees = context.analyzed_callees(site);
                for &callee in &callees {
                    let rounds = rounds(function, block);
                    with_all =
                        with_all.saturating_add(this.with_all[callee].saturating_mul(rounds));
                    if this.is_inlined(context, callee, Inlining::Small) {
                        let is_crowd = callees.len() > MOST_CALLEES;
                        with_small +=
                            rounds * if is_crowd { IN_CROWD } else { this.with_small[callee] };
                    }
                }
            }
            if context.facts.is_recursive(function) {
                // Whichever function of a cycle is called, all of them are run.
                let cycle = Some(context.cycle(function)).filter(|&cycle| cycle != 0);
                with_all = with_all
                    .max(cycle.map_or(0, |cycle| cycles[&cycle]))
                    .saturating_mul(RECURSION_COST);
            }
            (this.with_small[function], this.with_all[function]) = (with_small, with_all);
        }
        let size: u64 = functions.iter().map(|&function| this.sizes[function]).sum();
        let shares = (functions.len() as u64 / 6).max(1) * (size / 5_000).max(1);
        this.allowance = ALLOWANCE / shares.min(250);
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

    pub fn is_large(&self, function: FunctionId) -> bool {
        self.with_small[function] > 2 * SMALL
    }

    pub fn with_small_callees(&self, function: FunctionId) -> u64 {
        self.with_small[function]
    }

    /// Whether no policy of any caller runs it.
    pub fn is_never_inlined(&self, context: &Context<'_>, function: FunctionId) -> bool {
        !self.is_inlined(context, function, Inlining::Small)
            && self.with_all[function].saturating_mul(QUICK_COST)
                > Self::scaled(context, self.allowance)
    }

    fn weight(&self, function: FunctionId, inlining: Inlining) -> u64 {
        match inlining {
            Inlining::All => self.with_all[function],
            Inlining::Small => self.with_small[function],
            Inlining::None => self.own[function],
        }
    }

    fn scaled(context: &Context<'_>, steps: u64) -> u64 {
        steps / 100 * u64::from(context.options.effort.unwrap_or(100))
    }

    /// The policies to try for an entry, until one finishes.
    pub fn ladder(&self, context: &Context<'_>, entry: FunctionId) -> Vec<Policy> {
        let domain = match context.options.domain {
            DomainChoice::Auto | DomainChoice::Ranges => Kind::Ranges,
            DomainChoice::Intervals => Kind::Intervals,
            DomainChoice::Octagons => Kind::Octagons,
            DomainChoice::Polyhedra => Kind::Polyhedra,
        };
        let allowance = Self::scaled(context, self.allowance);
        let earned = |inlining| {
            Self::scaled(context, (self.weight(entry, inlining) + 200) * STEPS_PER_WEIGHT)
        };
        let optional = |thorough: bool, inlining: Inlining| {
            let cost = self.weight(entry, inlining).saturating_mul(if thorough {
                THOROUGH_COST
            } else {
                QUICK_COST
            });
            let policy = Policy { domain, thorough, hasty: false, inlining, steps: allowance };
            (cost <= allowance).then_some(policy)
        };
        let required = |domain, inlining| {
            let hasty = self.weight(entry, inlining) > BULKY;
            Some(Policy { domain, thorough: false, hasty, inlining, steps: earned(inlining) })
        };
        let calls_large = self.with_all[entry] > self.with_small[entry];
        let ladder = [
            optional(true, Inlining::All),
            optional(false, Inlining::All).filter(|_| calls_large),
            optional(true, Inlining::Small).filter(|_| calls_large),
            required(domain, Inlining::Small).filter(|_| self.with_small[entry] <= HEAVY),
            required(Kind::Intervals, Inlining::Small),
            required(Kind::Intervals, Inlining::None),
        ];
        ladder.into_iter().flatten().collect()
    }

    /// The steps that the search for failing paths may take, after an analysis with this policy.
    pub fn search_steps(&self, context: &Context<'_>, entry: FunctionId) -> u64 {
        Self::scaled(context, self.allowance / 3 + self.with_small[entry].min(3_000) * 150)
    }
}
