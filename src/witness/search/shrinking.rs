//! Makes a failing script as short as it can be had cheaply, by delta debugging (Zeller and
//! Hildebrandt, "Simplifying and Isolating Failure-Inducing Input").

use super::client::{Client, Symptom, Terms};
use super::script::Script;
use crate::concrete::{Mode, Spot};

/// The steps that one script may take to shrink.
const STEPS: u64 = 400_000;

struct Shrinker<'c, 'a> {
    client: &'c mut Client<'a>,
    symptom: Symptom,
    best: Script,
    /// What the best script costs, and what is left to spend.
    cost: u64,
    balance: u64,
}

/// The script is known to show the symptom within so many steps.
pub fn shrink(client: &mut Client<'_>, script: &Script, symptom: Symptom, cost: u64) -> Script {
    let mut shrinker = Shrinker { client, symptom, best: script.clone(), cost, balance: STEPS };
    shrinker.attempt(|script| script.has_failures().then(|| script.clear_failures()));
    shrinker.remove(|script| script.turns.len(), |script, range| drop(script.turns.drain(range)));
    for turn in 0..shrinker.best.turns.len() {
        shrinker.simplify(turn);
    }
    shrinker.remove(|script| script.turns.len(), |script, range| drop(script.turns.drain(range)));
    shrinker.best
}

impl Shrinker<'_, '_> {
    /// Keeps a change if the symptom stays, and says whether it does.
    fn attempt(&mut self, change: impl FnOnce(&mut Script) -> Option<()>) -> bool {
        let mut script = self.best.clone();
        if self.balance == 0 || change(&mut script).is_none() || script.turns.is_empty() {
            return false;
        }
        let terms = Terms { mode: Mode::Search, scale: 1, steps: 2 * self.cost + 1000, stop: None };
        self.client.play(&script, terms);
        self.balance = self.balance.saturating_sub(self.client.machine.steps);
        let stays = self.client.symptoms.contains(&self.symptom);
        if stays {
            (self.best, self.cost) = (self.client.recording(&script), self.client.machine.steps);
        }
        stays
    }

    /// Removes ever smaller runs of the items that `count` counts.
    fn remove(
        &mut self,
        count: impl Fn(&Script) -> usize,
        cut: impl Fn(&mut Script, std::ops::Range<usize>),
    ) {
        let mut width = count(&self.best).div_ceil(2);
        let without = |script: &mut Script, items| {
            cut(script, items);
            Some(())
        };
        while width > 0 && self.balance > 0 {
            let mut start = 0;
            // Of a long run of like items, the first few pieces stand for the rest.
            for _ in 0..32 {
                let end = count(&self.best).min(start + width);
                if start < end && !self.attempt(|script| without(script, start..end)) {
                    start = end;
                }
            }
            width /= 2;
        }
    }

    /// Shortens a turn's texts, drops its failures, and makes its numbers small.
    fn simplify(&mut self, turn: usize) {
        let Some(tape) = self.best.turns.get(turn).map(|own| own.tape.clone()) else { return };
        for &failure in &tape.failures {
            self.attempt(|script| {
                script.tape_mut(turn).map(|tape| tape.failures.retain(|own| *own != failure))
            });
        }
        for stream in tape.streams.iter().filter(|stream| !stream.is_choice && !stream.is_fixed) {
            let spot = Spot { turn, key: stream.key, position: 0 };
            if stream.is_text {
                let length = |script: &Script| {
                    script
                        .turns
                        .get(turn)
                        .and_then(|own| own.tape.stream(spot.key))
                        .map_or(0, |own| own.cells.len())
                };
                self.remove(length, |script, range| {
                    script
                        .stream_mut(spot)
                        .into_iter()
                        .for_each(|own| drop(own.cells.drain(range.clone())))
                });
            }
            let large = stream.cells.iter().enumerate().take(8).filter(|cell| {
                !stream.is_text && cell.1.is_some_and(|value| value.abs_diff(0) > 2)
            });
            for (position, _) in large {
                let set = |script: &mut Script, value| {
                    script.stream_mut(spot)?.cells.get_mut(position).map(|cell| *cell = Some(value))
                };
                [0, 1, 2, 4, 8].into_iter().any(|value| self.attempt(|script| set(script, value)));
            }
        }
    }
}
