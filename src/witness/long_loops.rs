//! Overruns that lie too many rounds into a loop for a path to reach.
//!
//! If a path repeats an access with no choice to make, and the loop can only end by its guard, the
//! path will go on to that guard's bound. The fixpoint knows whether the bound is past the end.

use super::bearing::Bearing;
use super::paths::Path;
use super::replay::Replay;
use super::solve::solve;
use super::{Search, Shown};
use crate::checks::message;
use crate::findings::{Finding, Note, Rule, Verdict};
use crate::ir::{BlockId, Operation, Site};
use crate::memory::Source;
use crate::program::{Check, Element, Loop};

/// A path has settled into a loop after so many accesses without a fork.
const LAPS: u32 = 1500;
/// It is seen to be settling after so many, and each then earns it so many steps.
const SETTLED: u32 = 20;
const LAP_STEPS: u64 = 1000;

pub(super) fn innermost(elements: &[Element], block: BlockId) -> Option<&Loop> {
    elements.iter().find_map(|element| match element {
        Element::Loop(cycle) if cycle.blocks.contains(&block) => {
            innermost(&cycle.body, block).or(Some(cycle))
        }
        _ => None,
    })
}

impl Search<'_, '_> {
    /// Whether the loop around a block has one branch, its guard, and calls nothing.
    fn is_plain_loop(&self, site: Site, block: BlockId) -> bool {
        let body = self.env.context.program.body(site.function);
        innermost(self.env.context.order(site.function), block).is_some_and(|cycle| {
            let mut instructions =
                cycle.blocks.iter().flat_map(|block| &body.blocks[*block].instructions);
            cycle.blocks.iter().filter(|block| body.successors(**block).len() != 1).count() == 1
                && !instructions
                    .any(|id| matches!(body.instructions[*id].operation, Operation::Call(_)))
        })
    }

    /// Counts a path's visit to an instruction, and reports its overrun once that is inevitable.
    pub(super) fn count_lap(&mut self, path: &mut Path, site: Site, block: BlockId) {
        let key = (Check { site, rule: Rule::BufferOverrun }, None);
        if !self.wanted.contains(&key) {
            return;
        }
        path.course.laps += 1;
        if path.course.laps < SETTLED || !self.is_plain_loop(site, block) {
            return;
        }
        let Some(extent) = self.extent(key.0, self.env.stack).map(String::from) else { return };
        // Such a path is about to show something, so its rounds are free.
        if path.course.laps <= LAPS {
            self.deadline += LAP_STEPS;
            self.env.policy.steps += LAP_STEPS;
        }
        if path.course.laps >= LAPS
            && path.course.laps % LAPS < 4
            && super::evidence::taint(&path.state.memory.trail, usize::MAX) == Source::Exact
            && let Some(model) = solve(&path.state.memory.trail)
        {
            let (context, place) = (self.env.context, self.env.context.program.place(site));
            let replay = Replay::new(context, &path.state.trace, &model, site);
            let mut notes =
                replay.notes(&Bearing::of(&replay, Rule::BufferOverrun, &Default::default()));
            notes.push(Note::new(place.clone(), "the loop goes on to its bound, and fails here"));
            let message =
                format!("{} {extent}", message::action(context.program, site, &Default::default()));
            let finding = Finding::new(place, Rule::BufferOverrun, Verdict::Warning, message);
            let finding = Finding { path: notes, ..finding };
            self.wanted.remove(&key);
            self.shown.insert(key, Shown { check: key.0, origin: None, finding, tentative: false });
        }
    }
}
