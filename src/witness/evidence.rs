//! Whether a path to a failure is worth showing.
//!
//! Lost precision alone never makes a warning. So a path counts when its decisions were about real
//! inputs. One that had to guess counts only where the fault does not hang on the guess: the check
//! fails on every execution, the guesses were made before its block existed, or the program's own
//! guard sets the bound that is too far. What a call that is not followed returns is no guess where a
//! block's life is at stake, since the program tests it in the belief that either outcome can occur.

use std::collections::BTreeSet;

use super::finding::Exhibit;
use super::probes::Probe;
use super::solve::solve;
use super::{Goal, Search, Shown};
use crate::checks::{Failure, LARGEST_EXCESS};
use crate::findings::{Rule, Verdict};
use crate::ir::{self};
use crate::memory::{Event, Source, Trail, Value, charge};
use crate::numeric::{Constraint, Dim, Linear};
use crate::program::Role;
use crate::state::State;
use crate::trace::Mark;

/// A check is given up after so many paths to it were no evidence.
const MOST_ATTEMPTS: u32 = 600;
/// A path for which no values were found counts as this many.
const UNSOLVED: u32 = 25;

/// The least exact source among a path's decisions, of which only the latest `recent` count.
pub(super) fn taint(trail: &Trail, recent: usize) -> Source {
    let decisions = trail.iter().take(recent).filter_map(|event| match event {
        Event::Decided(decision) => Some(Source::worst(decision.expression())),
        _ => None,
    });
    decisions.max().unwrap_or(Source::Exact)
}

impl Failure {
    /// Whether its path has met no other fault.
    fn is_first(&self) -> bool {
        self.state.trace.broken_rules().next().is_none()
    }

    /// Whether a state has made the decisions that this one had.
    fn leads_to(&self, state: &State) -> bool {
        let (own, other) = (&self.state.memory.trail, &state.memory.trail);
        let shared = other.len().checked_sub(own.len()).and_then(|newer| other.iter().nth(newer));
        own.first().is_none_or(|latest| shared.is_some_and(|event| std::ptr::eq(event, latest)))
    }

    /// The least exact source among the decisions since the trail had a length, but for answers.
    fn guessed_since(&self, length: usize) -> Source {
        let trail = &self.state.memory.trail;
        let sources = trail.iter().take(trail.len() - length).filter_map(|event| match event {
            Event::Decided(decision) => Some(self.state.trace.source_of(decision)),
            _ => None,
        });
        sources.max().unwrap_or(Source::Exact)
    }

    /// Whether it uses a block that the path has freed, and would whatever its inputs were from then on.
    pub(super) fn follows_from_free(&self) -> bool {
        matches!(self.check.rule, Rule::UseAfterFree | Rule::DoubleFree)
            && self.certain
            && self.guessed_since(0) <= Source::Parameter
            && self.subject.origin.is_some_and(|own| self.state.trace.is_forced_since_free(own))
    }

    fn taint(&self, recent: usize) -> Source {
        taint(&self.state.memory.trail, recent)
    }

    /// The least exact source among the values that the check is about.
    pub(super) fn of_condition(&self) -> Source {
        // An offset and a length may both hang on an input, though their sum does not.
        let span = self.subject.span.iter().filter(|_| self.check.rule == Rule::BufferOverrun);
        let parts = span.flat_map(|span| [&span.offset, &span.length]);
        let values = self.condition.iter().map(Constraint::expression).chain(parts);
        values.map(Source::worst).max().unwrap_or(Source::Exact)
    }

    /// Whether the condition is about the entry's own arguments alone. The fields of a caller's
    /// struct may be tied together in ways that no guard repeats.
    fn is_about_arguments(&self, last: Option<Dim>) -> bool {
        self.condition
            .iter()
            .flat_map(|condition| condition.expression().dims())
            .all(|symbol| Some(symbol) <= last)
    }

    /// Whether one of the path's decisions is the very bound that lets the condition fail.
    pub(super) fn is_guarded(&self) -> bool {
        let Some(Constraint::AtMostZero(excess)) = &self.condition else { return false };
        let (most, Some((symbol, factor))) =
            (self.state.memory.range(excess).1, excess.terms().first())
        else {
            return false;
        };
        let is_bound = |guard: &Constraint| {
            let Constraint::AtMostZero(guard) = guard else { return false };
            let own = guard.coefficient(*symbol);
            !own.is_zero()
                && (factor / &own).is_positive()
                && excess - guard.scale(&(factor / &own)) == Linear::from(most)
        };
        most <= LARGEST_EXCESS && self.state.trace.guards().any(is_bound)
    }
}

impl Search<'_, '_> {
    /// Judges the failures of the last instruction. The states that go on from one that was certain
    /// learn of it, so that its consequences are not reported again.
    pub(super) fn examine_failures<'s>(&mut self, survivors: impl Iterator<Item = &'s mut State>) {
        if self.recorder.failures.is_empty() {
            return;
        }
        let mut survivors: Vec<&mut State> = survivors.collect();
        for failure in std::mem::take(&mut self.recorder.failures) {
            let (marks, goal) = (self.marks_of(&failure), failure.subject.goal(failure.check));
            if failure.certain && failure.check.rule != Rule::MemoryLeak {
                for state in survivors.iter_mut().filter(|state| failure.leads_to(state)) {
                    state.trace.mark(Mark::Rule(failure.check.rule));
                    marks.iter().for_each(|mark| state.trace.mark(mark.clone()));
                }
            }
            // A path that meets another fault first stands in until one is found that does not.
            let is_news = failure.is_first()
                || self.probe.is_none()
                    && !self.shown.contains_key(&goal)
                    && self.is_independent(&failure, &marks);
            if is_news && self.wants(goal) {
                charge(failure.state.memory.trail.len());
                let verdict = match &mut self.probe {
                    Some(probe) => probe
                        .accepts(self.env.context, &failure)
                        .then_some((Verdict::Warning, false)),
                    None => self.judge(&failure),
                };
                match verdict {
                    Some(verdict) => self.confirm(failure, goal, verdict),
                    None => self.tire(goal, 1),
                }
            }
        }
    }

    fn wants(&self, goal: Goal) -> bool {
        let is_met_by_chance = |probe: &Probe<'_>| {
            probe.corridor.is_none()
                && probe.leads.open.contains(&goal.0)
                && !self.shown.contains_key(&goal)
        };
        self.wanted.contains(&goal) || self.probe.as_ref().is_some_and(is_met_by_chance)
    }

    /// Whether a failure would remain if the faults before it on its path were mended.
    fn is_independent(&self, failure: &Failure, marks: &[Mark]) -> bool {
        let Failure { check, stack, state, subject, .. } = failure;
        let is_lost_anyway =
            subject.origin.is_some_and(|origin| !self.results.rescued.contains(&origin));
        // A pointer that has gone wrong leaves the heap in a shape that the program never meant.
        let is_intact = state.trace.broken_rules().all(|rule| rule == Rule::BufferOverrun);
        match check.rule {
            Rule::MemoryLeak => is_lost_anyway,
            _ if marks.iter().any(|mark| state.trace.has_mark(mark)) => false,
            _ => is_intact || self.results.always_fails(*check, *stack),
        }
    }

    /// What makes two failures on one path the same fault.
    fn marks_of(&self, Failure { check, subject, state, .. }: &Failure) -> Vec<Mark> {
        let name = || {
            let text = ir::describe(self.env.context.program, check.site, subject.pointer?)?;
            let mut words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
            Some(Mark::Pointer(
                check.site.function,
                words.find(|word| !word.is_empty())?.to_owned(),
            ))
        };
        match check.rule {
            Rule::NullDereference => name()
                .into_iter()
                .chain(state.trace.latest_failed_allocation().map(Mark::Null))
                .collect(),
            Rule::UninitializedPointer => name().into_iter().collect(),
            _ => subject.origin.map(Mark::Block).into_iter().collect(),
        }
    }

    /// The verdict, and whether it stands only if no other entry ever passes the check.
    fn judge(&self, failure: &Failure) -> Option<(Verdict, bool)> {
        let Failure { check, stack, certain, .. } = *failure;
        let taint = failure.taint(usize::MAX);
        if certain && check.rule != Rule::MemoryLeak && self.results.always_fails(check, stack) {
            match taint {
                Source::Exact => return Some((Verdict::Error, false)),
                _ if check.rule != Rule::Assertion && !self.passable.contains(&check) => {
                    return Some((Verdict::Error, true));
                }
                _ => {}
            }
        }
        self.is_real(failure, taint).then_some((Verdict::Warning, false))
    }

    fn is_real(&self, failure: &Failure, taint: Source) -> bool {
        let of_condition = failure.of_condition();
        let since = |length: usize| failure.guessed_since(length);
        let trace = &failure.state.trace;
        // Whatever an exported function is passed, it should not lose or misuse its own blocks.
        let tolerated =
            if self.env.entry.role == Role::Exported { Source::Parameter } else { Source::Exact };
        match failure.check.rule {
            _ if taint == Source::Exact && (failure.certain || of_condition == Source::Exact) => {
                true
            }
            Rule::Assertion => false,
            _ if failure.follows_from_free() => true,
            // No guess can have kept the path from a release that no path reaches.
            Rule::MemoryLeak
                if failure
                    .subject
                    .origin
                    .is_some_and(|origin| !self.results.rescued.contains(&origin)) =>
            {
                true
            }
            Rule::BufferOverrun if of_condition > Source::Exact => {
                let is_free = of_condition == Source::Outside
                    || of_condition == tolerated
                        && failure.is_about_arguments(self.env.inputs.arguments);
                is_free && !failure.subject.contractual && failure.is_guarded()
            }
            _ if of_condition > Source::Exact => false,
            Rule::NullDereference | Rule::UninitializedPointer => {
                trace.latest_failed_allocation().is_some_and(|at| since(at) <= tolerated)
            }
            _ if !failure.certain => taint <= tolerated,
            _ => {
                failure.subject.origin.and_then(|origin| trace.birth(origin)).map_or(taint, since)
                    <= tolerated
            }
        }
    }

    /// Counts a path that was no evidence against a check, and gives the check up after many.
    fn tire(&mut self, goal: Goal, amount: u32) {
        let attempts = self.attempts.entry(goal.0).or_default();
        *attempts += amount;
        if *attempts >= MOST_ATTEMPTS {
            self.wanted.remove(&goal);
        }
    }

    fn confirm(&mut self, mut failure: Failure, goal: Goal, (verdict, tentative): (Verdict, bool)) {
        let memory = &mut failure.state.memory;
        let fails =
            failure.condition.as_ref().is_none_or(|condition| memory.decide(condition.negate()));
        let Some(model) = fails.then(|| solve(&memory.trail)).flatten() else {
            return self.tire(goal, UNSOLVED);
        };
        let decided = memory
            .trail
            .iter()
            .filter_map(|event| if let Event::Decided(fact) = event { Some(fact) } else { None });
        let decided: BTreeSet<Dim> = decided.flat_map(|fact| fact.expression().dims()).collect();
        // An unknown value that the path never tested has no part in the fault.
        let matters =
            |symbol: Dim| Source::of(symbol) == Source::Exact || decided.contains(&symbol);
        let registers = memory.frames().last().into_iter().flat_map(|frame| frame.iter());
        let numbers = registers.filter_map(|(register, value)| match value {
            Value::Int(int) if int.value.dims().all(matters) => Some((register, int.value.clone())),
            _ => None,
        });
        let (numbers, is_clean) = (numbers.collect(), failure.is_first());
        let Failure { check, stack, site, subject, state, .. } = failure;
        let scene = Some(super::Scene { site, memory: state.memory, doomed: None });
        let exhibit = Exhibit { check, stack, site, subject, trace: state.trace, numbers, scene };
        let shown = Shown { tentative, ..self.show(&exhibit, verdict, &model) };
        if is_clean {
            self.wanted.remove(&goal);
        }
        self.shown.insert(goal, shown);
    }
}
