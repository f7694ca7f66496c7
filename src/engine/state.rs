//! The state of one run, and the states that it carries through the program.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::rc::Rc;

use super::catalog::Check;
use super::havoc::Writers;
use super::inputs::Inputs;
use super::ledger::{Doubt, Ledger};
use super::names::{Maker, Names, Stack};
use super::policy::{Policy, Weights};
use super::prepare::Context;
use super::recursion::Recursions;
use super::witness::{Failure, Story};
use crate::findings::{Cause, Rule};
use crate::ir::{FunctionId, Register, Site, Type};
use crate::memory::{Hint, Label, Memory, NodeId, Origin, Root, Setting, Source, Storage, effort};

/// A function to start from, and what is known of its callers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub function: FunctionId,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    /// The start of the program.
    Main,
    /// Called from outside, by code that is to keep the inferred contract.
    Exported,
    /// Called by code that does not run it, and that is checked against its contract afterwards.
    Internal,
}

impl Entry {
    /// Whether its contract says that inputs do not overlap. A whole program has no use for that,
    /// since the pre-analysis knows all its blocks.
    pub fn separates_inputs(self, context: &Context<'_>) -> bool {
        context.library && self.role != Role::Main
    }

    /// Why too little is known of the inputs of an internal entry.
    pub fn why_unknown(self, context: &Context<'_>) -> Cause {
        if context.facts.callbacks().contains(&self.function) {
            Cause::Input
        } else {
            Cause::Budget
        }
    }
}

#[derive(Clone, Debug)]
pub struct State {
    pub memory: Memory,
    /// Who may have written memory that this state has not looked at yet. Sorted.
    pub writers: Rc<Vec<u32>>,
    /// Whether it has read a value that only the contract's separation of inputs preserved.
    pub leans: bool,
    pub story: Story,
}

/// The run has used up its steps.
#[derive(Debug)]
pub struct Exhausted;

/// One analysis of one entry: a fixpoint, or a search along single paths.
pub struct Run<'a> {
    pub context: &'a Context<'a>,
    pub weights: &'a Weights,
    pub entry: Entry,
    pub policy: Policy,
    pub setting: Rc<Setting>,
    pub names: &'a mut Names,
    pub inputs: Inputs,
    pub writers: Writers,
    pub recursions: Recursions,
    pub ledger: Ledger,
    /// The calls that lead to the function being run.
    pub stack: Stack,
    /// How many loops are running, in all frames.
    pub loops: u32,
    /// The guards and checks met in the current round of the innermost loop.
    pub hints: Vec<Hint>,
    /// How far apart the two constants were that each comparison last met.
    pub gaps: rustc_hash::FxHashMap<Site, i128>,
    /// What each loop inside the running ones came to when it last ran, if that is kept.
    pub last_invariants: rustc_hash::FxHashMap<(Site, Stack), Vec<State>>,
    /// If set, the run records its sights, among them the states before these instructions.
    pub watch: Option<BTreeSet<Site>>,
    /// On a traced path: the failures that the last instruction met.
    pub failures: Vec<Failure>,
    effort_at_start: u64,
}

/// The cause to name when a value from this source keeps a check open.
pub fn cause_of(source: Source) -> Cause {
    match source {
        Source::Parameter => Cause::Input,
        Source::Skipped => Cause::Budget,
        Source::Outside => Cause::UnknownCallee,
        _ => Cause::Widening,
    }
}

impl<'a> Run<'a> {
    pub fn new(
        context: &'a Context<'a>,
        weights: &'a Weights,
        entry: Entry,
        policy: Policy,
        names: &'a mut Names,
        tracing: bool,
    ) -> Self {
        let setting = Rc::new(Setting {
            domain: policy.domain,
            pointer_bytes: context.program.pointer_bytes,
            big_endian: context.program.big_endian,
            tracing,
            thorough: policy.thorough,
            links: context.links.clone(),
            label: Cell::new(Label::Straight),
            parameters: Default::default(),
            names: Cell::new(0),
        });
        Self {
            context,
            weights,
            entry,
            policy,
            setting,
            names,
            inputs: Inputs::default(),
            writers: Writers::default(),
            recursions: Recursions::default(),
            ledger: Ledger::default(),
            stack: Stack::default(),
            loops: 0,
            hints: Vec::new(),
            gaps: Default::default(),
            last_invariants: Default::default(),
            watch: None,
            failures: Vec::new(),
            effort_at_start: effort(),
        }
    }

    pub fn spent(&self) -> u64 {
        effort() - self.effort_at_start
    }

    /// Does work that only some formats need, and that therefore must not change what is found.
    pub fn off_budget<T>(&mut self, work: impl FnOnce(&Self) -> T) -> T {
        let (start, result) = (effort(), work(self));
        self.effort_at_start += effort() - start;
        result
    }

    pub fn within_budget(&self) -> Result<(), Exhausted> {
        // Symbols are numbered in fewer bits than a word.
        let names_left = self.setting.names.get() < 1 << 26;
        if self.spent() <= self.policy.steps && names_left { Ok(()) } else { Err(Exhausted) }
    }

    pub fn is_tracing(&self) -> bool {
        self.setting.tracing
    }

    pub fn is_exported(&self) -> bool {
        self.entry.role == Role::Exported
    }

    /// Removes garbage, and the innermost frame's registers that are not `live`. Blocks that may
    /// be lost are put down to `site`.
    pub fn collect(&mut self, state: &mut State, site: Site, live: Option<&[Register]>) {
        let depth = state.memory.frames().len().saturating_sub(1) as u32;
        let frame = state.memory.frames().last().into_iter().flat_map(|frame| frame.iter());
        let idle =
            frame.filter(|entry| live.is_some_and(|live| live.binary_search(&entry.0).is_err()));
        // A watcher wants to see every number that has a name.
        let registers = &self.context.program.body(site.function).registers;
        let is_watched = |register: Register| {
            registers
                .get(register)
                .is_some_and(|info| info.name.is_some() && info.ty != Type::Pointer)
        };
        let idle = idle.filter(|entry| self.watch.is_none() || !is_watched(entry.0));
        let returns = self.context.outline(site.function).returning.contains(site.instruction);
        let idle = idle.filter(|entry| {
            returns
                || entry.1.nodes().is_empty()
                || registers.get(entry.0).is_none_or(|info| !info.variable)
        });
        let idle: Vec<Root> = idle.map(|entry| (depth, entry.0)).collect();
        let before = self.is_tracing().then(|| state.clone());
        for loss in state.memory.collect(&idle) {
            for &origin in &loss.origins {
                let Maker::Allocation(allocation, _) = self.names.maker(origin) else { continue };
                let check = Check { site: allocation, rule: Rule::MemoryLeak };
                let cause = match loss.escaped {
                    Some(Source::Approximate) => Cause::UnknownPointer,
                    Some(source) => cause_of(source),
                    None if loss.summarized || !loss.unreachable => Cause::Shape,
                    None => cause_of(Source::worst(&loss.count)),
                };
                if !loss.unreachable
                    || loss.escaped.is_some()
                    || loss.count.dims().any(|symbol| Source::of(symbol) == Source::Skipped)
                {
                    self.ledger.rescued.insert(origin);
                }
                if !self.is_tracing() {
                    self.doubt_leak(check, (origin, site), cause);
                } else if loss.unreachable && loss.escaped.is_none() {
                    let scene = before.as_ref().unwrap_or(state);
                    self.failures.push(Failure::leak(check, scene, origin, site, &loss));
                }
            }
        }
    }

    fn doubt_leak(&mut self, check: Check, loss: (Origin, Site), cause: Cause) {
        self.ledger.doubt(Doubt {
            check,
            stack: Stack::default(),
            cause,
            certain: false,
            bounded: false,
            loss: Some(loss),
            extent: None,
        });
    }

    /// Passes or doubts the leak check of every live heap block: they outlive what this run sees.
    pub fn hand_over_blocks(&mut self, state: &State, site: Site, doubt: Option<Cause>) {
        let live = state.memory.nodes().filter(|entry| !entry.1.is_dead());
        for origin in live.flat_map(|entry| entry.1.origins.clone()) {
            if let Maker::Allocation(allocation, _) = self.names.maker(origin) {
                let check = Check { site: allocation, rule: Rule::MemoryLeak };
                match doubt {
                    Some(cause) => self.doubt_leak(check, (origin, site), cause),
                    None => {
                        self.need(check, |_| None);
                        self.ledger.pass(check, Stack::default(), true);
                    }
                }
            }
        }
    }

    /// The innermost frame's locals and variable-length arrays.
    pub fn locals(state: &State) -> Vec<NodeId> {
        let storage = Storage::Stack(state.memory.depth());
        state.memory.select(|_, node| node.storage == storage && !node.is_dead())
    }
}
