//! Judging a check in a state.
//!
//! A check passes where the state entails its condition. Otherwise the contract takes the condition on,
//! or an alarm is raised. Either way the state goes on with the condition known, which is sound because
//! an execution ends at its first fault.

use super::{Attempt, Interrupt, Step};
use crate::checks::Precondition;
use crate::checks::{Alarm, Failure, LARGEST_EXCESS, Subject};
use crate::findings::{Cause, Rule};
use crate::ir::Site;
use crate::memory::{NodeId, Source, Threshold};
use crate::numeric::Constraint;
use crate::program::AllocationSite;
use crate::program::Check;
use crate::state::Aspect;
use crate::state::cause_of;

impl Step<'_, '_> {
    pub fn threshold(&mut self, constraint: &Constraint, guard: bool) {
        let expression = constraint.expression();
        if guard && expression.dims().all(|s| self.env.is_callers_choice(s)) {
            self.env.inputs.tested.extend(expression.dims());
        }
        if self.env.loop_depth == 0 || expression.as_constant().is_some() || self.env.is_tracing() {
            return;
        }
        let inequality = matches!(constraint, Constraint::AtMostZero(_));
        let mirrored = (!inequality).then(|| -expression.clone());
        let sides = mirrored.into_iter().chain([expression.clone()]);
        let guard = guard && inequality;
        self.outcomes.thresholds.extend(sides.map(|expression| Threshold { expression, guard }));
    }

    pub fn pass(&mut self, rule: Rule, contractual: bool) {
        self.pass_at(Check { site: self.site, rule }, contractual);
    }

    /// The same for a rule that holds if a block is live.
    pub fn pass_if_live(&mut self, rule: Rule, id: NodeId, contractual: bool) {
        let check = Check { site: self.site, rule };
        if contractual && self.is_private_input(id) {
            return self.alarm(&[rule], Cause::Invariant);
        }
        if contractual {
            let live = || self.env.precondition_on(id, Aspect::Live);
            self.recorder.add_precondition(self.env, check, live);
        }
        self.mark_passed(check, contractual);
    }

    fn is_private_input(&mut self, id: NodeId) -> bool {
        if matches!(id, NodeId::Input(_)) {
            self.env.touch(self.state, id);
        }
        self.env.is_private_input(self.state.memory.node(id))
    }

    /// Passes the check that a pointer to one of the caller's blocks can be freed.
    fn pass_if_allocated(&mut self, check: Check, subject: &Subject) {
        let site = subject.origin.map(|origin| self.env.names.allocation_site(origin));
        let (Some(AllocationSite::Input(index)), Some(span)) = (site, &subject.span) else {
            return self.pass_at(check, true);
        };
        let id = NodeId::Input(index);
        if self.is_private_input(id) {
            return self.alarm(&[check.rule], Cause::Invariant);
        }
        let on_heap = self.env.precondition_on(id, Aspect::Heap);
        for precondition in
            self.env.preconditions_of_start(id, &span.offset).into_iter().chain([on_heap])
        {
            self.recorder.add_precondition(self.env, check, || precondition);
        }
        self.mark_passed(check, true);
    }

    fn pass_at(&mut self, check: Check, contractual: bool) {
        if contractual {
            self.recorder.add_precondition(self.env, check, || None);
        }
        self.mark_passed(check, contractual);
    }

    fn mark_passed(&mut self, check: Check, contractual: bool) {
        if self.state.assumes_no_aliasing {
            self.recorder.add_precondition(self.env, check, || Some(Precondition::Separate));
        }
        if !self.env.is_tracing() {
            self.recorder.results.pass(
                check,
                self.env.stack,
                contractual || self.state.assumes_no_aliasing,
            );
        }
    }

    /// Leaves checks open that there is no way to decide.
    pub fn alarm(&mut self, rules: &[Rule], cause: Cause) {
        for &rule in rules.iter().filter(|_| !self.env.setting.tracing) {
            let check = Check { site: self.site, rule };
            self.recorder.results.alarm(Alarm::plain(check, self.env.stack, cause));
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
        if self.env.is_tracing() {
            let failure =
                Failure::new(check, self.env.stack, self.state, condition, certain, subject);
            return self.recorder.failures.push(failure);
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
                || self.may_be_volatile(condition)
        }) || extent.is_some();
        self.recorder.results.alarm(Alarm {
            check,
            stack: self.env.stack,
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
        match rule {
            _ if !passes => {}
            Rule::InvalidFree if subject.contractual => self.pass_if_allocated(check, subject),
            _ => self.pass_at(check, subject.contractual),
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
            self.threshold(&condition, false);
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
        match self.recorder.ask_of_caller(self.env, self.state, check, &condition, subject) {
            Ok(()) => self.mark_passed(check, true),
            Err(_) if self.is_near_miss(check, &condition) => {
                return Err(Interrupt::Split(condition));
            }
            Err(cause) => {
                self.record_failure(check, Some(&condition), false, subject);
                let alarm = self.recorder.results.records.alarms.last_mut();
                if let Some((alarm, cause)) = alarm.filter(|_| !self.env.is_tracing()).zip(cause) {
                    alarm.cause = alarm.cause.max(cause);
                }
            }
        }
        self.state.memory = passing;
        self.state.memory.remember(condition);
        if self.state.memory.is_unreachable() { Err(Interrupt::Dead) } else { Ok(true) }
    }

    /// Whether the executions that fail are to go on too. A loop that runs just past the end of a
    /// block may have no other way out, and would hide every later fault.
    fn is_near_miss(&self, check: Check, condition: &Constraint) -> bool {
        let is_followed = if self.env.is_tracing() {
            Source::worst(condition.expression()) == Source::Exact
        } else {
            self.env.loop_depth > 0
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
