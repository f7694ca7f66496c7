//! Whether a path to a failure is worth showing.
//!
//! Lost precision alone never makes a warning. So a path counts when its decisions were about real
//! inputs. One that had to guess counts only where the fault does not hang on the guess: the check
//! fails on every execution, the guesses were made before its block existed, or the program's own
//! guard sets the bound that is too far.

use super::solve::{Model, solve};
use super::{Search, Shown, Story};
use crate::engine::catalog::Check;
use crate::engine::message;
use crate::engine::names::Stack;
use crate::engine::state::{Role, State};
use crate::engine::transfer::{Span, Subject};
use crate::findings::{Finding, Note, Rule, Verdict};
use crate::ir::{self, Site};
use crate::memory::{Event, Int, Loss, Origin, Source, Trail, Value, charge};
use crate::numeric::{Constraint, Dim, Linear};

/// A check that a path may fail.
pub struct Failure {
    check: Check,
    stack: Stack,
    /// Where it shows: for a leak, where the last reference is lost.
    site: Site,
    state: State,
    /// What must hold for the check to pass.
    condition: Option<Constraint>,
    /// Whether the path cannot pass.
    certain: bool,
    subject: Subject,
}

/// A check is given up after so many paths to it were no evidence.
const MOST_ATTEMPTS: u32 = 600;
/// A path for which no values were found counts as this many.
const UNSOLVED: u32 = 25;
/// A guard that lets an index go further past the end than this was not meant for the block.
pub const LARGEST_EXCESS: i128 = 256;

/// The least exact source among a path's decisions, of which only the latest `recent` count.
pub(super) fn taint(trail: &Trail, recent: usize) -> Source {
    let decisions = trail.iter().take(recent).filter_map(|event| match event {
        Event::Decided(decision) => Some(Source::worst(decision.expression())),
        _ => None,
    });
    decisions.max().unwrap_or(Source::Exact)
}

impl Failure {
    pub fn new(
        check: Check,
        stack: Stack,
        state: &State,
        condition: Option<&Constraint>,
        certain: bool,
        subject: &Subject,
    ) -> Self {
        Self {
            check,
            stack,
            site: check.site,
            state: state.clone(),
            condition: condition.cloned(),
            certain,
            subject: subject.clone(),
        }
    }

    pub fn leak(check: Check, state: &State, origin: Origin, site: Site, loss: &Loss) -> Self {
        let span =
            Span { offset: 0.into(), length: 0.into(), capacity: loss.size.clone(), member: false };
        let subject = Subject { origin: Some(origin), span: Some(span), ..Subject::default() };
        Self { site, ..Self::new(check, Stack::default(), state, None, true, &subject) }
    }

    fn taint(&self, recent: usize) -> Source {
        taint(&self.state.memory.trail, recent)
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
    fn is_guarded(&self) -> bool {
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
        most <= LARGEST_EXCESS && self.state.story.guards().any(is_bound)
    }
}

impl Search<'_, '_> {
    /// Judges the failures of the last instruction. The path that goes on learns of those that it
    /// could not pass, so that their consequences are not reported again.
    pub(super) fn examine_failures(&mut self, mut survivor: Option<&mut State>) {
        for failure in std::mem::take(&mut self.run.failures) {
            let faults = self.faults_of(&failure);
            let is_consequence = faults.iter().any(|fault| failure.state.story.has_fault(fault));
            if let Some(state) = survivor.as_mut().filter(|_| failure.certain) {
                faults.into_iter().for_each(|fault| state.story.add_fault(fault));
            }
            let key = (
                failure.check,
                failure.subject.origin.filter(|_| failure.check.rule == Rule::MemoryLeak),
            );
            if is_consequence || !self.wanted.contains(&key) {
                continue;
            }
            charge(failure.state.memory.trail.len());
            match self.judge(&failure) {
                Some(verdict) => self.confirm(failure, key, verdict),
                None => self.tire(key, 1),
            }
        }
    }

    /// What makes two failures on one path the same fault. A null pointer from one failed call may
    /// turn up under many names.
    fn faults_of(&self, failure: &Failure) -> Vec<String> {
        let failed = failure
            .state
            .story
            .latest_failed_allocation()
            .filter(|_| failure.check.rule == Rule::NullDereference);
        self.fault_of(failure)
            .into_iter()
            .chain(failed.map(|at| format!("failure at {at}")))
            .collect()
    }

    fn fault_of(&self, failure: &Failure) -> Option<String> {
        let Failure { check, subject, .. } = failure;
        match check.rule {
            Rule::UseAfterFree | Rule::DoubleFree => {
                Some(format!("{:?} {:?}", subject.origin, subject.freed))
            }
            Rule::NullDereference | Rule::UninitializedPointer => {
                let text = ir::describe(self.run.context.program, check.site, subject.pointer?)?;
                let name = text
                    .split(|c: char| !c.is_alphanumeric() && c != '_')
                    .find(|word| !word.is_empty())?;
                Some(format!("{:?} {name}", check.site.function))
            }
            _ => None,
        }
    }

    /// The verdict, and whether it stands only if no other entry ever passes the check.
    fn judge(&self, failure: &Failure) -> Option<(Verdict, bool)> {
        let Failure { check, stack, certain, .. } = *failure;
        let taint = failure.taint(usize::MAX);
        if certain && check.rule != Rule::MemoryLeak && self.ledger.always_fails(check, stack) {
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
        let of_condition = failure
            .condition
            .as_ref()
            .map_or(Source::Exact, |condition| Source::worst(condition.expression()));
        // An offset and a length may both hang on an input, though their sum does not.
        let spans = failure.subject.span.iter().flat_map(|span| [&span.offset, &span.length]);
        let of_span =
            spans.map(Source::worst).max().filter(|_| failure.check.rule == Rule::BufferOverrun);
        let of_condition = of_span.map_or(of_condition, |source| source.max(of_condition));
        let since = |length: usize| failure.taint(failure.state.memory.trail.len() - length);
        let story = &failure.state.story;
        // Whatever an exported function is passed, it should not lose or misuse its own blocks.
        let tolerated =
            if self.run.entry.role == Role::Exported { Source::Parameter } else { Source::Exact };
        match failure.check.rule {
            _ if taint == Source::Exact && (failure.certain || of_condition == Source::Exact) => {
                true
            }
            Rule::Assertion => false,
            // No guess can have kept the path from a release that no path reaches.
            Rule::MemoryLeak
                if failure
                    .subject
                    .origin
                    .is_some_and(|origin| !self.ledger.rescued.contains(&origin)) =>
            {
                true
            }
            Rule::BufferOverrun if of_condition > Source::Exact => {
                let is_free = of_condition == Source::Outside
                    || of_condition == tolerated
                        && failure.is_about_arguments(self.run.inputs.arguments);
                is_free && !failure.subject.contractual && failure.is_guarded()
            }
            _ if of_condition > Source::Exact => false,
            Rule::NullDereference | Rule::UninitializedPointer => {
                story.latest_failed_allocation().is_some_and(|at| since(at) <= tolerated)
            }
            _ if !failure.certain => taint <= tolerated,
            _ => {
                failure.subject.origin.and_then(|origin| story.birth(origin)).map_or(taint, since)
                    <= tolerated
            }
        }
    }

    /// Counts a path that was no evidence against a check, and gives the check up after many.
    fn tire(&mut self, key: (Check, Option<Origin>), amount: u32) {
        let attempts = self.attempts.entry(key.0).or_default();
        *attempts += amount;
        if *attempts >= MOST_ATTEMPTS {
            self.wanted.remove(&key);
        }
    }

    fn confirm(
        &mut self,
        mut failure: Failure,
        key: (Check, Option<Origin>),
        (verdict, tentative): (Verdict, bool),
    ) {
        let spent = self.run.spent();
        let fails = failure
            .condition
            .as_ref()
            .is_none_or(|condition| failure.state.memory.decide(condition.negate()));
        let Some(model) = fails.then(|| solve(&failure.state.memory.trail)).flatten() else {
            self.tire(key, UNSOLVED);
            return;
        };
        self.wanted.remove(&key);
        // Much of what is still open now is likely to follow from this fault.
        let limit = &mut self.run.policy.steps;
        *limit = (*limit).min(2 * spent + *limit / 3);
        self.shown.push(Shown {
            check: key.0,
            origin: key.1,
            finding: self.finding(&failure, verdict, &model),
            tentative,
        });
    }

    fn finding(&self, failure: &Failure, verdict: Verdict, model: &Model) -> Finding {
        let (context, Failure { check, subject, .. }) = (self.run.context, failure);
        let doubts = self
            .ledger
            .records
            .doubts
            .iter()
            .filter(|doubt| doubt.check == *check && doubt.stack == failure.stack);
        let is_past_end = subject.span.as_ref().is_some_and(|span| model.value(&span.offset) >= 0);
        let extent =
            doubts.filter_map(|doubt| doubt.extent.as_deref()).next_back().filter(|_| is_past_end);
        let message =
            message::failure(context, self.run.names, *check, subject, extent, &|expression| {
                model.value(expression)
            });
        let origin = subject.origin.into_iter();
        let mut related: Vec<Note> = origin
            .flat_map(|origin| {
                message::origin_notes(
                    context,
                    self.run.names,
                    origin,
                    check.rule == Rule::MemoryLeak,
                )
            })
            .collect();
        let ended = if message::callee_name(context.program, subject.freed.unwrap_or(check.site))
            .is_some()
        {
            "freed here"
        } else {
            "its life ends here"
        };
        let freed =
            subject.freed.filter(|_| matches!(check.rule, Rule::UseAfterFree | Rule::DoubleFree));
        related.extend(
            freed
                .map(|site| Note { place: context.program.place(site), message: ended.to_owned() }),
        );
        let mut path = Story::notes(&failure.state.story, context, model, subject.origin);
        let place = context.program.place(failure.site);
        path.push(Note { place: place.clone(), message: self.last_words(failure, model) });
        Finding { place, rule: check.rule, verdict, message, cause: None, related, path }
    }

    /// The path's last step, with the values of the function's variables.
    fn last_words(&self, failure: &Failure, model: &Model) -> String {
        if failure.check.rule == Rule::MemoryLeak {
            return String::from("the last pointer to the block is lost here");
        }
        let body = self.run.context.program.body(failure.site.function);
        let registers =
            failure.state.memory.frames().last().into_iter().flat_map(|frame| frame.iter());
        let values = registers.filter_map(|(register, value)| {
            let (info, Value::Int(int)) = (&body.registers[register], value) else { return None };
            let number =
                Int::wrap(model.value(&int.value), int.bits, !info.unsigned && int.bits > 1);
            Some(format!("{} = {number}", info.name.as_ref()?))
        });
        let values: Vec<String> = values.take(8).collect();
        if values.is_empty() {
            String::from("it fails here")
        } else {
            format!("it fails here, with {}", values.join(", "))
        }
    }
}
