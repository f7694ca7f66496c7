//! Judging a check in a state.

use super::{Attempt, Direction, Interrupt, Step};
use crate::engine::catalog::Check;
use crate::engine::ledger::Doubt;
use crate::engine::state::cause_of;
use crate::engine::witness::{Failure, LARGEST_EXCESS};
use crate::findings::{Cause, Rule};
use crate::ir::{Operand, Site};
use crate::memory::{Hint, NodeId, Origin, Source};
use crate::numeric::{Constraint, Linear};

/// What a check is about, for its message.
#[derive(Clone, Debug, Default)]
pub struct Subject {
    pub pointer: Option<Operand>,
    pub direction: Option<Direction>,
    pub origin: Option<Origin>,
    pub freed: Option<Site>,
    /// The offset and the length of an access, and the bytes that it must stay within.
    pub span: Option<Span>,
    /// Whether it concerns a block of the entry's caller, and so rests on the contract.
    pub contractual: bool,
}

#[derive(Clone, Debug)]
pub struct Span {
    pub offset: Linear,
    pub length: Linear,
    pub capacity: Linear,
    /// Whether the bytes are those of a struct's member.
    pub member: bool,
}

/// A loop keeps this many hints.
const MOST_HINTS: usize = 32;

impl Step<'_, '_> {
    pub fn hint(&mut self, constraint: &Constraint, guard: bool) {
        let expression = constraint.expression();
        if self.run.loops == 0 || expression.as_constant().is_some() || self.run.is_tracing() {
            return;
        }
        let inequality = matches!(constraint, Constraint::AtMostZero(_));
        let mirrored = (!inequality).then(|| -expression.clone());
        for expression in mirrored.into_iter().chain([expression.clone()]) {
            let hint = Hint { expression, guard: guard && inequality };
            if self.run.hints.len() < MOST_HINTS && !self.run.hints.contains(&hint) {
                self.run.hints.push(hint);
            }
        }
    }

    pub fn pass(&mut self, rule: Rule, contractual: bool) {
        self.pass_at(Check { site: self.site, rule }, contractual);
    }

    /// The same for a rule that holds if a block is live.
    pub(super) fn pass_if_live(&mut self, rule: Rule, id: NodeId, contractual: bool) {
        let check = Check { site: self.site, rule };
        if contractual {
            self.run.need(check, |run| run.need_of_life(id));
        }
        self.mark_passed(check, contractual);
    }

    fn pass_at(&mut self, check: Check, contractual: bool) {
        if contractual {
            self.run.need(check, |_| None);
        }
        self.mark_passed(check, contractual);
    }

    fn mark_passed(&mut self, check: Check, contractual: bool) {
        if !self.run.is_tracing() {
            self.run.ledger.pass(check, self.run.stack, contractual || self.state.leans);
        }
    }

    /// Leaves checks open that there is no way to decide.
    pub fn doubt(&mut self, rules: &[Rule], cause: Cause) {
        for &rule in rules.iter().filter(|_| !self.run.setting.tracing) {
            let check = Check { site: self.site, rule };
            self.run.ledger.doubt(Doubt {
                check,
                stack: self.run.stack,
                cause,
                certain: false,
                bounded: false,
                loss: None,
                extent: None,
            });
        }
    }

    /// Records that every execution of this state fails.
    pub fn fail(&mut self, rule: Rule, subject: &Subject) {
        self.record_failure(Check { site: self.site, rule }, None, true, subject);
    }

    fn record_failure(
        &mut self,
        check: Check,
        condition: Option<&Constraint>,
        certain: bool,
        subject: &Subject,
    ) {
        if self.run.is_tracing() {
            let failure =
                Failure::new(check, self.run.stack, self.state, condition, certain, subject);
            return self.run.failures.push(failure);
        }
        let is_summary = subject
            .origin
            .is_some_and(|origin| self.state.memory.get(NodeId::Summary(origin)).is_some());
        let cause = match cause_of(
            condition.map_or(Source::Exact, |condition| Source::worst(condition.expression())),
        ) {
            Cause::Widening if is_summary => Cause::Shape,
            cause => cause,
        };
        let extent = (self.is_thorough() && check.rule == Rule::BufferOverrun)
            .then(|| self.extent(subject))
            .flatten();
        let bounded = condition.is_some_and(|condition| {
            self.state.memory.quick_range(condition.expression()).1 <= LARGEST_EXCESS
        }) || extent.is_some();
        self.run.ledger.doubt(Doubt {
            check,
            stack: self.run.stack,
            cause,
            certain,
            bounded,
            loss: None,
            extent,
        });
    }

    pub fn require(
        &mut self,
        rule: Rule,
        condition: Constraint,
        subject: &Subject,
    ) -> Attempt<bool> {
        let check = Check { site: self.site, rule };
        let passes = self.require_part(check, condition, subject)?;
        if passes {
            self.pass_at(check, subject.contractual);
        }
        Ok(passes)
    }

    /// Judges one of a check's conditions, and keeps the executions that meet it. If there are
    /// none, it returns false and keeps them all, so that a later fault is still found.
    pub fn require_part(
        &mut self,
        check: Check,
        condition: Constraint,
        subject: &Subject,
    ) -> Attempt<bool> {
        if matches!(check.rule, Rule::BufferOverrun | Rule::Assertion) {
            self.hint(&condition, false);
        }
        if self.state.memory.holds(&condition) {
            return Ok(true);
        }
        let mut passing = self.state.memory.clone();
        passing.know(condition.clone());
        if passing.is_unreachable() || self.state.memory.holds(&condition.negate()) {
            self.record_failure(check, Some(&condition), true, subject);
            return Ok(false);
        }
        if self.run.demand(self.state, check, &condition, subject.contractual) {
            self.mark_passed(check, true);
        } else if self.is_near_miss(check, &condition) {
            return Err(Interrupt::Split(condition));
        } else {
            self.record_failure(check, Some(&condition), false, subject);
        }
        self.state.memory = passing;
        self.state.memory.remember(condition);
        if self.state.memory.is_unreachable() { Err(Interrupt::Dead) } else { Ok(true) }
    }

    /// Whether the executions that fail are to go on too. A loop that runs just past the end of a
    /// block may have no other way out, and would hide every later fault.
    fn is_near_miss(&self, check: Check, condition: &Constraint) -> bool {
        let is_followed = if self.run.is_tracing() {
            Source::worst(condition.expression()) == Source::Exact
        } else {
            self.run.loops > 0
        };
        check.rule == Rule::BufferOverrun
            && is_followed
            && self.state.memory.range(condition.expression()).1 <= LARGEST_EXCESS
    }

    pub(super) fn require_assertion(&mut self, site: Site, condition: Constraint) -> Attempt<bool> {
        let check = Check { site, rule: Rule::Assertion };
        let passes = self.require_part(check, condition, &Subject::default())?;
        if passes {
            self.pass_at(check, false);
        }
        Ok(passes)
    }
}
