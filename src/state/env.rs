//! What all the states of one run share: its entry, policy, inputs and budget.

use std::cell::Cell;
use std::rc::Rc;

use super::State;
use super::havoc::Writers;
use super::inputs::Inputs;
use crate::findings::Cause;
use crate::ir::{FunctionId, Register, Site, Type};
use crate::memory::{Label, Root, Setting, Source, effort};
use crate::program::{Context, Entry, Names, Policy, Role, Stack, Weights};

/// The run has used up its steps.
#[derive(Debug)]
pub struct Exhausted;

/// The environment of one run: a fixpoint, or a search along single paths.
pub struct Env<'a> {
    pub context: &'a Context<'a>,
    pub weights: &'a Weights,
    pub entry: Entry,
    pub policy: Policy,
    pub setting: Rc<Setting>,
    pub names: &'a mut Names,
    pub inputs: Inputs,
    pub writers: Writers,
    /// The calls that lead to the function being run.
    pub stack: Stack,
    /// How many loops are running, in all frames.
    pub loop_depth: u32,
    /// How many of the running functions call `setjmp`.
    pub catchers: u32,
    /// Whether someone reads the states, and wants to see every number that has a name.
    pub keeps_names: bool,
    /// Whether a path also runs the large callees that may make or take its new blocks.
    pub follows_blocks: bool,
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

impl<'a> Env<'a> {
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
            stack: Stack::default(),
            loop_depth: 0,
            catchers: 0,
            keeps_names: false,
            follows_blocks: false,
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

    /// The policy as it now is, with the pace that the remaining steps call for.
    pub fn current(&self) -> Policy {
        if self.is_tracing() { self.policy } else { self.policy.after(self.spent()) }
    }

    pub fn is_tracing(&self) -> bool {
        self.setting.tracing
    }

    /// The innermost frame's registers that are not `live`, and that nothing else needs.
    pub fn idle_roots(&self, state: &State, site: Site, live: Option<&[Register]>) -> Vec<Root> {
        let depth = state.memory.frames().len().saturating_sub(1) as u32;
        let frame = state.memory.frames().last().into_iter().flat_map(|frame| frame.iter());
        let idle =
            frame.filter(|entry| live.is_some_and(|live| live.binary_search(&entry.0).is_err()));
        let registers = &self.context.program.body(site.function).registers;
        let is_watched = |register: Register| {
            registers
                .get(register)
                .is_some_and(|info| info.name.is_some() && info.ty != Type::Pointer)
        };
        let idle = idle.filter(|entry| !self.keeps_names || !is_watched(entry.0));
        let returns = self.context.outline(site.function).returning.contains(site.instruction);
        let idle = idle.filter(|entry| {
            returns
                || entry.1.nodes().is_empty()
                || registers.get(entry.0).is_none_or(|info| !info.variable)
        });
        idle.map(|entry| (depth, entry.0)).collect()
    }

    pub fn runs_body(&self, function: FunctionId) -> bool {
        match self.context.is_stage(function) {
            true => self.is_tracing(),
            false => self.weights.is_inlined(self.context, function, self.current().inlining),
        }
    }

    /// Drops the temporaries that an instruction was the last to use.
    pub fn kill_dead_variables(&self, state: &mut State, site: Site) {
        for &register in &self.context.outline(site.function).liveness.dying[site.instruction] {
            state.memory.set_root((state.memory.depth(), register), None);
        }
    }

    /// Whether it starts where the program does, and not at one of its stages.
    pub fn is_program(&self) -> bool {
        self.entry.role == Role::Main && !self.context.is_stage(self.entry.function)
    }

    pub fn is_exported(&self) -> bool {
        self.entry.role == Role::Exported
    }
}
