//! Whether a failure that a probe meets is worth showing.
//!
//! A probe knows nothing of what came before its start, so its decisions about older values may
//! contradict each other. A failure counts if it needs no such decision, or if it has one of three
//! forms that those decisions have no part in.

use super::evidence::{Failure, LARGEST_EXCESS, taint};
use super::probes::Probe;
use crate::engine::prepare::Context;
use crate::findings::Rule;
use crate::memory::{Event, Source, Storage, constant_of};
use crate::numeric::Number;

impl Failure {
    /// The least exact source among the decisions since the trail had a length. A mere choice among
    /// several ways, which no value records, does not count.
    fn tested_since(&self, length: usize) -> Source {
        let trail = &self.state.memory.trail;
        let is_known = |symbol| {
            trail.iter().any(|event| matches!(event, Event::Known(fact) if fact.expression().dims().any(|other| other == symbol)))
        };
        let tested = trail.iter().take(trail.len() - length).filter_map(|event| match event {
            Event::Decided(fact) if fact.expression().as_dim().is_none_or(is_known) => {
                Some(Source::worst(fact.expression()))
            }
            _ => None,
        });
        tested.max().unwrap_or(Source::Exact)
    }

    /// Whether an access misses its block by the same few bytes whatever the values, or a guard
    /// lets it go exactly one element too far.
    fn is_just_outside(&self, is_own_block: bool) -> bool {
        let Some(excess) = self.condition.as_ref().map(|condition| condition.expression()) else {
            return false;
        };
        let most = Number::from(self.state.memory.range(excess).1);
        let is_one_step = excess.terms().iter().any(|term| most <= term.1.abs());
        let is_near = constant_of(excess).is_some_and(|bytes| bytes <= LARGEST_EXCESS);
        self.state.story.is_loop_free()
            && !self.subject.contractual
            && (is_near && is_own_block || is_one_step && self.is_guarded())
    }
}

impl Probe<'_> {
    pub(super) fn accepts(&mut self, context: &Context<'_>, failure: &Failure) -> bool {
        let Failure { check, state, subject, .. } = failure;
        let (story, failed) = (&state.story, state.story.latest_failed_allocation());
        let of_condition = failure.of_condition();
        if check.rule == Rule::NullDereference
            && failure.certain
            && failed.is_none()
            && self.corridor.is_none()
        {
            self.unrelated.insert(*check);
        }
        let birth = subject.origin.and_then(|origin| story.birth(origin));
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
                !subject.contractual && story.is_loop_free() && failure.is_guarded()
            }
            _ if !self.leads.is_piecemeal => false,
            Rule::BufferOverrun => {
                let is_own = |origin| {
                    state
                        .memory
                        .nodes()
                        .any(|(_, node)| node.origins[0] == origin && node.storage == Storage::Heap)
                };
                failure.is_just_outside(subject.origin.is_some_and(is_own))
            }
            // No older value can tell whether an allocation has failed. One that the path has lost
            // track of can, if the program has noted the failure in it.
            Rule::NullDereference => {
                let tolerated = if story.may_know_of_failure() {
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
                birth.is_some_and(|at| failure.tested_since(at) <= Source::Parameter)
                    && story.open_branches().all(|site| {
                        site.function != self.function || is_past_start(site.instruction)
                    })
            }
            _ => false,
        }
    }
}
