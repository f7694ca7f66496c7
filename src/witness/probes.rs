//! Probes: short paths that start in the middle of a function, where nothing is known.
//!
//! A fault in a large function lies too far from any entry for a path to reach, and any such path
//! would rest on guesses. But most faults are local. If one follows from a few lines whatever came
//! before them, it is there as soon as those lines run at all. So a probe starts a little ahead of
//! a check that the fixpoint finds suspect, or at an allocation, and [`local`](super::local) says
//! which of its failures count.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::algo::dominators::{Dominators, simple_fast};
use petgraph::graphmap::DiGraphMap;

use super::local::Objections;
use super::paths::Strategy;
use super::{Search, Searcher, Shown};
use crate::checks::CheckResults;
use crate::findings::{Finding, Place, Rule, Verdict};
use crate::ir::{
    BlockId, Digest, FunctionId, InstructionId, Operand, Operation, Site, Type, digest,
};
use crate::memory::{Fill, Node, NodeId, Source, Storage};
use crate::program::{
    AllocationSite, Check, Context, Entry, Inlining, Names, Policy, Role, Weights,
};
use crate::state::{Env, Reading, State};

/// What the entries have left for probes to look at.
pub struct Leads {
    /// The checks that are unproven.
    pub open: BTreeSet<Check>,
    /// Those of them that point to a fault, whatever led to them.
    pub suspects: BTreeSet<Check>,
    /// Whether some code was analyzed with unknown inputs, so that nothing better is to be had.
    pub is_piecemeal: bool,
    /// The checks that have a warning or an error, each with its place.
    shown: Vec<(Check, Place)>,
}

pub struct Probe<'p> {
    pub leads: &'p Leads,
    pub function: FunctionId,
    pub start: BlockId,
    pub dominators: &'p Dominators<BlockId>,
    /// The blocks on the way to its checks. One that starts at an allocation goes anywhere.
    pub corridor: Option<BTreeSet<BlockId>>,
    pub objections: Objections,
}

/// A suspect is probed from so many of the branches that dominate it.
const STARTS: usize = 4;
/// The steps of a probe towards a suspect, and of one from an allocation or a function's start.
const SHORT_PROBE: u64 = 12_000;
const LONG_PROBE: u64 = 160_000;
/// How many small functions may lie between a call and the allocation that it stands for.
const WRAPPERS: u32 = 2;

impl Leads {
    /// The open checks, the findings and the suspects are those of all entries.
    pub fn new<'s>(
        mut open: BTreeSet<Check>,
        findings: &[&(Check, Finding)],
        suspects: impl Iterator<Item = &'s Check>,
        is_piecemeal: bool,
    ) -> Self {
        let shown = findings.iter().filter(|entry| entry.1.verdict > Verdict::Unproven);
        let shown: Vec<_> = shown.map(|(check, finding)| (*check, finding.place.clone())).collect();
        for (check, _) in shown.iter().filter(|entry| entry.0.rule != Rule::MemoryLeak) {
            open.remove(check);
        }
        let suspects = suspects.filter(|check| open.contains(check)).copied().collect();
        Self { open, suspects, is_piecemeal, shown }
    }

    /// Whether no entry has shown what a probe has found.
    pub fn is_news(&self, check: Check, finding: &Finding) -> bool {
        !self.shown.iter().any(|old| old.0 == check && old.1 == finding.place)
    }

    /// A digest of what a probe can learn from them while it is in one function.
    pub fn digest_in(&self, function: FunctionId) -> Digest {
        let site = Site { function, instruction: InstructionId::from_u32(0) };
        let rest = self.open.range(Check { site, rule: Rule::ALL[0] }..);
        let own = rest.take_while(|check| check.site.function == function);
        let own =
            own.map(|check| (check.site.instruction, check.rule, self.suspects.contains(check)));
        digest((own.collect::<Vec<_>>(), self.is_piecemeal))
    }
}

/// Whether a call may return a new block, or null for want of one.
fn allocates(context: &Context<'_>, weights: &Weights, site: Site, wrappers: u32) -> bool {
    let Operation::Call(call) = &context.program.instruction(site).operation else { return false };
    let is_pointer =
        |result| context.program.body(site.function).registers[result].ty == Type::Pointer;
    let is_allocator = |&callee: &FunctionId| match context.model(callee) {
        Some(model) => model.returns_new_block(),
        None => {
            wrappers > 0
                && context.is_analyzed(callee)
                && weights.is_inlined(context, callee, Inlining::Small)
                && context
                    .sites(callee)
                    .any(|(_, inner)| allocates(context, weights, inner, wrappers - 1))
        }
    };
    matches!(call.results[..], [result] if is_pointer(result))
        && context.facts.callees(site).functions.iter().any(is_allocator)
}

/// The blocks on the ways from `start` to these, which it dominates.
fn corridor(
    graph: &DiGraphMap<BlockId, ()>,
    start: BlockId,
    mut pending: Vec<BlockId>,
) -> BTreeSet<BlockId> {
    let mut blocks = BTreeSet::from([start]);
    while let Some(block) = pending.pop() {
        if blocks.insert(block) {
            pending.extend(graph.neighbors_directed(block, petgraph::Incoming));
        }
    }
    blocks
}

/// What the probes of one function show.
#[derive(Default)]
pub struct Probed {
    pub findings: Vec<(Check, Finding)>,
    /// The functions that they entered.
    pub sources: BTreeSet<FunctionId>,
}

/// The probes that one function needs.
pub struct Survey<'s> {
    leads: &'s Leads,
    function: FunctionId,
    /// The suspect checks, each with its block.
    targets: Vec<(BlockId, Check)>,
    allocations: BTreeSet<BlockId>,
}

impl<'s> Survey<'s> {
    pub fn plan(
        context: &Context<'_>,
        weights: &Weights,
        leads: &'s Leads,
        function: FunctionId,
    ) -> Option<Self> {
        let (mut targets, mut allocations) = (Vec::new(), BTreeSet::new());
        for (block, site) in context.sites(function) {
            let suspects = Rule::ALL
                .into_iter()
                .map(|rule| Check { site, rule })
                .filter(|check| leads.suspects.contains(check));
            let (leaks, others): (Vec<Check>, Vec<Check>) =
                suspects.partition(|check| check.rule == Rule::MemoryLeak);
            targets.extend(
                others
                    .into_iter()
                    .filter(|check| check.rule != Rule::Assertion)
                    .map(|check| (block, check)),
            );
            let may_leak = leads.open.contains(&Check { site, rule: Rule::MemoryLeak });
            if !leaks.is_empty()
                || leads.is_piecemeal && (may_leak || allocates(context, weights, site, WRAPPERS))
            {
                allocations.insert(block);
            }
        }
        let is_needed = !targets.is_empty() || !allocations.is_empty();
        is_needed.then_some(Self { leads, function, targets, allocations })
    }

    pub fn conduct(&self, searcher: Searcher<'_>) -> Probed {
        let context = searcher.context;
        let (leads, function, body) =
            (self.leads, self.function, context.program.body(self.function));
        let edges = body
            .blocks
            .keys()
            .flat_map(|block| body.successors(block).into_iter().map(move |next| (block, next)));
        let mut graph: DiGraphMap<BlockId, ()> = edges.collect();
        graph.add_node(body.entry());
        let dominators = simple_fast(&graph, body.entry());
        let mut starts: BTreeMap<BlockId, Vec<(BlockId, Check)>> = BTreeMap::new();
        for &(block, check) in &self.targets {
            let above = dominators.strict_dominators(block).into_iter().flatten();
            for start in
                above.filter(|above| body.successors(*above).len() > 1).take(STARTS).chain([block])
            {
                starts.entry(start).or_default().push((block, check));
            }
            // Where a guard is no evidence, a loop must be run from its first round.
            if !leads.is_piecemeal {
                starts.entry(body.entry()).or_default().push((block, check));
            }
        }
        let aimed = starts.into_iter().map(|(start, targets)| {
            let (blocks, checks): (Vec<BlockId>, Vec<Check>) = targets.into_iter().unzip();
            (start, Some(corridor(&graph, start, blocks)), checks)
        });
        let plans = aimed.chain(self.allocations.iter().map(|&start| (start, None, Vec::new())));
        let mut probed = Probed::default();
        for (start, corridor, checks) in plans {
            let (objections, mut names) = (Objections::default(), Names::default());
            let probe =
                Probe { leads, function, start, dominators: &dominators, corridor, objections };
            let shown = probe.send(searcher, &mut names, checks);
            probed.findings.extend(shown.into_iter().map(|shown| (shown.check, shown.finding)));
            probed.sources.extend(names.entered);
        }
        probed
    }
}

impl Probe<'_> {
    fn send(
        self,
        Searcher { context, weights, draw }: Searcher<'_>,
        names: &mut Names,
        checks: Vec<Check>,
    ) -> Vec<Shown> {
        let (strategy, inlining, steps) = match self.corridor {
            Some(_) if self.leads.is_piecemeal || self.start != self.dominators.root() => {
                (Strategy::Wide, Inlining::Small, SHORT_PROBE)
            }
            Some(_) => (Strategy::Wide, Inlining::Small, LONG_PROBE),
            None => (Strategy::Onward, Inlining::Small, LONG_PROBE),
        };
        let steps = context.options.scaled(steps);
        let policy = Policy::thorough(inlining, steps);
        let (entry, results) =
            (Entry { function: self.function, role: Role::Internal }, CheckResults::default());
        let mut env = Env::new(context, weights, entry, policy, names, true);
        env.follows_blocks = self.corridor.is_none();
        let mut search = Search::new(
            env,
            draw,
            &results,
            checks.into_iter().map(|check| (check, None)).collect(),
        );
        search.probe = Some(self);
        search.start_over(strategy);
        search.explore(steps);
        if search.awaits_objections() {
            search.explore(SHORT_PROBE);
        }
        let objections = search.probe.map(|probe| probe.objections).unwrap_or_default();
        search.shown.into_values().filter(|shown| !objections.refute(shown.check)).collect()
    }

    /// Whether every way to a block of its function leads through its start.
    pub fn dominates(&self, block: BlockId) -> bool {
        self.dominators
            .dominators(block)
            .is_some_and(|mut above| above.any(|other| other == self.start))
    }
}

impl Env<'_> {
    /// Makes the entry's state one at the start of a block, with any values in its variables.
    pub(super) fn skip_to(&mut self, state: &mut State, block: BlockId) {
        let (context, function) = (self.context, self.entry.function);
        let (body, outline) = (context.program.body(function), context.outline(function));
        for &register in &outline.liveness.at_start[block] {
            let (info, regions) = (
                &body.registers[register],
                context.facts.points_to(function, Operand::Register(register)),
            );
            let reading = Reading {
                ty: info.ty,
                signed: outline.signed[register],
                name: None,
                member: None,
                regions,
            };
            let value = self.input(info.name.clone().unwrap_or_default(), &reading, 0, None);
            self.introduce(&mut state.memory, &value);
            state.memory.set_register(register, value);
        }
        for (slot, info) in body.slots.iter().filter(|_| block != body.entry()) {
            let origin = self.names.origin(AllocationSite::Local(function, slot));
            let regions = context.facts.points_to(function, Operand::Slot(slot));
            let node = Node::new(
                Storage::Stack(0),
                origin,
                regions,
                info.size.into(),
                Fill::Any(Source::Parameter),
            );
            state
                .memory
                .insert(NodeId::Local(0, slot), Node { escaped: Some(Source::Parameter), ..node });
        }
    }
}
