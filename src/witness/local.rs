//! Whether a failure that a probe meets is worth showing.
//!
//! A probe knows nothing of what came before its start, so its decisions about older values may
//! contradict each other. A failure counts if it needs no such decision, or if it has one of three
//! forms that those decisions have no part in.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::evidence::taint;
use super::probes::Probe;
use crate::checks::{Failure, LARGEST_EXCESS};
use crate::findings::Rule;
use crate::ir::Site;
use crate::memory::{Event, Source, Storage, constant_of};
use crate::numeric::{Constraint, Number};
use crate::program::{Check, Context, Stack};

impl Failure {
    /// The least exact source among the decisions since the trail had a length. A mere choice among
    /// several ways, which no value records, does not count.
    pub(super) fn tested_since(&self, length: usize) -> Source {
        let trail = &self.state.memory.trail;
        let is_known = |symbol| {
            trail.iter().any(|event| matches!(event, Event::Known(fact) if fact.expression().dims().any(|other| other == symbol)))
        };
        let tested = trail.iter().take(trail.len() - length).filter_map(|event| match event {
            Event::Decided(fact) if fact.expression().as_dim().is_none_or(is_known) => {
                Some(self.state.trace.source_of(fact))
            }
            _ => None,
        });
        tested.max().unwrap_or(Source::Exact)
    }

    /// Whether an access runs past the end of its block by the same few bytes, whatever the values on its path.
    fn is_just_outside(&self) -> bool {
        let excess = self.condition.as_ref().and_then(|bound| constant_of(bound.expression()));
        let span = self.subject.span.as_ref();
        excess.is_some_and(|bytes| bytes <= LARGEST_EXCESS)
            && span.is_none_or(|span| !self.state.memory.less(&span.offset, 0))
    }

    /// Whether the block has a constant size, after a guess that was made before it was allocated.
    fn has_guessed_size(&self, birth: usize) -> bool {
        let (memory, origin) = (&self.state.memory, self.subject.origin);
        let is_guess = |event: &Event| matches!(event, Event::Decided(fact) if Source::worst(fact.expression()) > Source::Parameter);
        let mut blocks = memory.nodes().filter(|entry| Some(entry.1.origins[0]) == origin);
        blocks.any(|entry| entry.1.size.as_constant().is_some())
            && memory.trail.iter().skip(memory.trail.len() - birth).any(is_guess)
    }

    /// Whether a guard lets an access go exactly one element too far.
    fn is_one_too_far(&self) -> bool {
        self.condition.as_ref().map(Constraint::expression).is_some_and(|excess| {
            let most = Number::from(self.state.memory.range(excess).1);
            excess.terms().iter().any(|term| most <= term.1.abs()) && self.is_guarded()
        })
    }
}

/// What the other paths of a probe have to say against a failure.
#[derive(Default)]
pub struct Objections {
    /// The null dereferences that are met on paths where no allocation failed.
    unrelated: BTreeSet<Check>,
    /// The overruns that count only if their block is too small on every path.
    undersized: Vec<(Check, Stack)>,
    /// The instructions that a path with no failed call may have got past without a fault.
    passed: FxHashSet<(Site, Stack)>,
}

impl Objections {
    pub fn note_pass(&mut self, site: Site, stack: Stack) {
        self.passed.insert((site, stack));
    }

    /// Whether a path that is still to be followed may refute a failure.
    pub fn are_awaited(&self) -> bool {
        self.undersized.iter().any(|(check, _)| !self.refute(*check))
    }

    pub fn refute(&self, check: Check) -> bool {
        let fits = |&(own, stack): &(Check, Stack)| {
            own == check && self.passed.contains(&(check.site, stack))
        };
        self.unrelated.contains(&check) || self.undersized.iter().any(fits)
    }
}

impl Probe<'_> {
    pub(super) fn accepts(&mut self, context: &Context<'_>, failure: &Failure) -> bool {
        let Failure { check, stack, state, subject, .. } = failure;
        let (trace, failed) = (&state.trace, state.trace.latest_failed_allocation());
        let of_condition = failure.of_condition();
        if check.rule == Rule::NullDereference
            && failure.certain
            && failed.is_none()
            && self.corridor.is_none()
        {
            self.objections.unrelated.insert(*check);
        }
        let birth = subject.origin.and_then(|origin| trace.birth(origin));
        match check.rule {
            Rule::Assertion => false,
            _ if taint(&state.memory.trail, usize::MAX) == Source::Exact
                && (failure.certain || of_condition == Source::Exact) =>
            {
                true
            }
            Rule::MemoryLeak
                if self.leads.suspects.contains(check) && check.site.function == self.function =>
            {
                true
            }
            Rule::BufferOverrun if of_condition == Source::Outside => {
                !subject.contractual && trace.is_loop_free() && failure.is_guarded()
            }
            _ if failure.follows_from_free() => true,
            // Nothing is known of when outside code calls a handler, so its own guard is all there is.
            Rule::BufferOverrun
                if context.facts.callbacks().contains(&self.function)
                    && failure.is_one_too_far() =>
            {
                !subject.contractual && trace.is_loop_free()
            }
            _ if !self.leads.is_piecemeal => false,
            Rule::BufferOverrun if subject.contractual || !trace.is_loop_free() => false,
            Rule::BufferOverrun if failure.is_one_too_far() => true,
            Rule::BufferOverrun => {
                let is_own = |origin| {
                    state
                        .memory
                        .nodes()
                        .any(|(_, node)| node.origins[0] == origin && node.storage == Storage::Heap)
                };
                let is_undersized = failure.is_just_outside()
                    && subject.origin.is_some_and(is_own)
                    && !birth.is_some_and(|at| failure.has_guessed_size(at));
                self.objections.undersized.extend(is_undersized.then_some((*check, *stack)));
                is_undersized
            }
            // No older value can tell whether an allocation has failed. One that the path has lost
            // track of can, if the program has noted the failure in it.
            Rule::NullDereference => {
                let tolerated = if trace.may_know_of_failure() {
                    Source::Parameter
                } else {
                    Source::Approximate
                };
                of_condition == Source::Exact
                    && failed.is_some_and(|at| failure.tested_since(at) <= tolerated)
            }
            // A branch that can also be reached without the allocation may test for just that.
            Rule::MemoryLeak => {
                let is_past_start = |instruction| {
                    let mut blocks = context.program.body(self.function).blocks.iter();
                    blocks.any(|(id, block)| {
                        block.instructions.last() == Some(&instruction) && self.dominates(id)
                    })
                };
                match birth.map(|at| failure.tested_since(at)) {
                    Some(Source::Exact) => true,
                    Some(Source::Parameter) => trace.open_branches().all(|site| {
                        site.function != self.function || is_past_start(site.instruction)
                    }),
                    _ => false,
                }
            }
            _ => false,
        }
    }
}
