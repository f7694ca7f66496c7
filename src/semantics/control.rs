//! Branches and returns.
//!
//! A branch splits the state by its condition, and drops a side only if the domain shows it to be empty.

use super::{Attempt, Flow, Interrupt, Step};
use crate::findings::Rule;
use crate::ir::{BlockId, Operand, Operation, Site};
use crate::memory::{Int, charge};
use crate::numeric::Constraint;
use crate::program::Check;
use crate::trace::Happening;

impl Step<'_, '_> {
    pub(super) fn terminate(&mut self, operation: &Operation) -> Attempt<Flow> {
        match operation {
            Operation::Jump(block) => Ok(Flow::Goto(*block)),
            Operation::Branch { condition, then, otherwise } => {
                self.branch(*condition, *then, *otherwise)
            }
            Operation::Switch { value, cases, default } => self.switch(*value, cases, *default),
            Operation::JumpAny(blocks) if !blocks.is_empty() => {
                let choice = self.choose(blocks.len())?;
                self.state.memory.guess();
                Ok(Flow::Goto(blocks[choice]))
            }
            Operation::Return(values) => {
                Ok(Flow::Return(values.iter().map(|value| self.value(*value)).collect()))
            }
            _ => Ok(Flow::Stop),
        }
    }

    fn branch(&mut self, condition: Operand, then: BlockId, otherwise: BlockId) -> Attempt<Flow> {
        let test = self.test(condition)?;
        // An assertion is judged where its condition is known, so that a contract can state it.
        for (failing, passing, holds) in [(otherwise, then, true), (then, otherwise, false)] {
            if let Some(instruction) = self.outline.assertions[failing] {
                let site = Site { function: self.site.function, instruction };
                if self.outline.predecessors[passing] > 1 {
                    // Another way leads past the assertion, so it does not fail on every one.
                    self.recorder.results.pass(
                        Check { site, rule: Rule::Assertion },
                        self.env.stack,
                        false,
                    );
                }
                let passes =
                    self.require_assertion(site, if holds { test } else { test.negate() })?;
                return Ok(if passes { Flow::Goto(passing) } else { Flow::Stop });
            }
        }
        let taken = self.settle(test.clone())?;
        let known = if taken { test } else { test.negate() };
        self.threshold(&known, true);
        self.tell(|| Happening::Branch(taken, known));
        Ok(Flow::Goto(if taken { then } else { otherwise }))
    }

    fn switch(
        &mut self,
        value: Operand,
        cases: &[(i64, BlockId)],
        default: BlockId,
    ) -> Attempt<Flow> {
        let int = self.int(value, None)?;
        let number = self.view(&int, int.signed, false)?;
        let (low, high) = self.state.memory.range(&number);
        let cases = cases
            .iter()
            .map(|&(case, block)| (Int::wrap(case.into(), int.bits, int.signed), block));
        let mut runs: Vec<(i128, i128, BlockId)> = cases
            .filter(|case| (low..=high).contains(&case.0))
            .map(|(case, block)| (case, case, block))
            .collect();
        runs.sort_unstable();
        runs.dedup_by(|next, last| {
            let continues = next.2 == last.2 && next.0 == last.1 + 1;
            last.1 = if continues { next.1 } else { last.1 };
            continues
        });
        charge(runs.len());
        // The default takes the gaps: each by itself if they are few, else all that spans them.
        let edges = runs.iter().flat_map(|run| [run.0 - 1, run.1 + 1]);
        let edges: Vec<i128> = [low].into_iter().chain(edges).chain([high]).collect();
        let mut gaps: Vec<_> = edges
            .chunks(2)
            .filter(|gap| gap[0] <= gap[1])
            .map(|gap| (gap[0], gap[1], default))
            .collect();
        if gaps.len() > 2 && !self.env.is_tracing() {
            gaps = vec![(gaps[0].0, gaps[gaps.len() - 1].1, default)];
        }
        let matched = runs.len();
        for (index, (first, last, block)) in runs.into_iter().chain(gaps).enumerate() {
            let mut state = self.state.clone();
            let bounds = [
                (first > low).then(|| Constraint::at_most(first, &number)),
                (last < high).then(|| Constraint::at_most(&number, last)),
            ];
            if bounds.into_iter().flatten().all(|bound| state.memory.decide(bound)) {
                if self.env.is_tracing() {
                    state.trace.tell(
                        self.site,
                        Happening::Case((index < matched).then(|| number.clone())),
                    );
                }
                self.outcomes.states.push((state, Flow::Goto(block)));
            }
        }
        Err(Interrupt::Dead)
    }

    pub fn tell(&mut self, happening: impl FnOnce() -> Happening) {
        if self.env.is_tracing() {
            self.state.trace.tell(self.site, happening());
        }
    }
}
