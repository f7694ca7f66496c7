//! The fixpoint of one loop.
//!
//! The states at its head grow by joins and then by widenings, for which the guards and checks of
//! the body serve as thresholds. Then they are narrowed once. Each state is run by itself, and only
//! what its last run found is kept.
//!
//! A thorough analysis starts an inner loop afresh in each round of the outer one. A quick one goes
//! on from where it last came to, so that the rounds of nested loops add up and do not multiply.

use std::rc::Rc;

use super::merge::{Cover, Invariant};
use super::{Calls, Fixpoint, Pending};
use crate::checks::{Records, Sight};
use crate::ir::{FunctionId, Register, Site};
use crate::memory::Threshold;
use crate::memory::{Forestry, Label, Phase, Root, Value};
use crate::numeric::{Domain, Numbers};
use crate::program::{Loop, Stack};
use crate::semantics::Outcomes;
use crate::state::{Exhausted, State};
use rustc_hash::FxHashMap;

/// A loop of at most this many rounds is unrolled.
const MOST_UNROLLED: usize = 10;

/// A loop keeps this many thresholds.
const MOST_THRESHOLDS: usize = 32;

/// A run with trees gets so many times its steps.
const TREE_COST: u64 = 2;

/// What the running loops have learned from their bodies.
#[derive(Default)]
pub struct Loops {
    /// The guards and checks met in the current round of the innermost loop.
    pub thresholds: Vec<Threshold>,
    /// How far apart the two constants were that each comparison last met.
    gaps: FxHashMap<Site, i128>,
    /// What each loop inside the running ones came to when it last ran, if that is kept.
    last_invariants: FxHashMap<(Site, Stack), Vec<State>>,
    /// The types that have been seen to form trees.
    pub forestry: Rc<Forestry>,
}

impl Loops {
    /// Takes what an instruction has to say of how its loop goes on.
    pub(super) fn learn(&mut self, site: Site, outcomes: &mut Outcomes) {
        for threshold in outcomes.thresholds.drain(..) {
            if self.thresholds.len() < MOST_THRESHOLDS && !self.thresholds.contains(&threshold) {
                self.thresholds.push(threshold);
            }
        }
        self.gaps.extend(outcomes.gap.take().map(|gap| (site, gap)));
    }
}

/// What one run of a loop's body found.
#[derive(Default)]
struct Round {
    exits: Pending,
    /// The states that come back to the head, canonical.
    back: Vec<State>,
    records: Records,
}

impl<'a, C: Calls> Fixpoint<'a, C> {
    pub fn run_loop(
        &mut self,
        function: FunctionId,
        cycle: &Loop,
        pending: &mut Pending,
    ) -> Result<(), Exhausted> {
        let mut entrances = Pending::default();
        entrances
            .blocks
            .extend(cycle.blocks.iter().filter_map(|block| pending.blocks.remove_entry(block)));
        if entrances.blocks.is_empty() {
            return Ok(());
        }
        let mut exits = self.trying_trees(|run| {
            let entrances = Pending { blocks: entrances.blocks.clone(), ..Pending::default() };
            run.repeating(|run| run.iterate(function, cycle, entrances))
        })?;
        self.end_repetition(exits.states_mut());
        if self.env.loop_depth == 0 {
            self.loops.last_invariants.clear();
        }
        pending.add(exits);
        Ok(())
    }

    /// Runs a loop or a recursion. The outermost starts again whenever the types that are taken for
    /// trees have changed, and once more without any if it runs out of steps with them.
    pub fn trying_trees<T>(
        &mut self,
        mut attempt: impl FnMut(&mut Self) -> Result<T, Exhausted>,
    ) -> Result<T, Exhausted> {
        let forestry = self.loops.forestry.clone();
        if !self.env.policy.thorough || forestry.set_open(true) {
            return attempt(self);
        }
        let earlier = std::mem::take(&mut self.recorder.results.records);
        let (stack, catchers) = (self.env.stack, self.env.catchers);
        let result = loop {
            let (start, had_trees) = (self.env.spent(), forestry.has_trees());
            let result = attempt(self);
            if result.is_ok() || !forestry.take_change() && !forestry.bar_all() {
                break result;
            }
            let steps = &mut self.env.policy.steps;
            match (had_trees, forestry.has_trees()) {
                (false, true) => *steps *= TREE_COST,
                (true, false) => *steps /= TREE_COST,
                _ => {}
            }
            self.env.policy.steps += self.env.spent() - start;
            self.loops.last_invariants.clear();
            (self.env.stack, self.env.catchers) = (stack, catchers);
            self.recorder.results.records = Records::default();
        };
        forestry.set_open(false);
        let last = std::mem::replace(&mut self.recorder.results.records, earlier);
        self.recorder.results.records.add(last);
        result
    }

    /// Runs something that repeats, with its own label for array parts and its own thresholds.
    pub fn repeating<T>(&mut self, repeat: impl FnOnce(&mut Self) -> T) -> T {
        self.env.loop_depth += 1;
        let (label, thresholds) = (
            self.env.setting.label.replace(Label::Loop(self.env.loop_depth)),
            std::mem::take(&mut self.loops.thresholds),
        );
        let result = repeat(self);
        self.env.setting.label.set(label);
        // What guards an inner loop may bound the outer one's variables too.
        let inner = std::mem::replace(&mut self.loops.thresholds, thresholds);
        let room = 24_usize.saturating_sub(self.loops.thresholds.len());
        self.loops.thresholds.extend(inner.into_iter().take(room));
        self.env.loop_depth -= 1;
        result
    }

    /// Hands the array parts that a repetition has touched to whatever encloses it.
    pub fn end_repetition<'s>(&mut self, states: impl Iterator<Item = &'s mut State>) {
        let label = if self.env.loop_depth > 0 {
            Label::Loop(self.env.loop_depth)
        } else {
            Label::Ended(self.env.setting.names.get())
        };
        if self.env.policy.thorough {
            states.for_each(|state| {
                state.memory.relabel(Label::Loop(self.env.loop_depth + 1), label)
            });
        }
    }

    fn iterate(
        &mut self,
        function: FunctionId,
        cycle: &Loop,
        mut entrances: Pending,
    ) -> Result<Pending, Exhausted> {
        let (site, live) =
            (self.env.context.first_site(function, cycle.head), self.live_at_head(function, cycle));
        let mut invariant = Invariant::<Round>::new(self, site, self.env.setting.names.get());
        let mut arrivals = self.gather(entrances.take(cycle.head), site, Some(live))?;
        arrivals
            .iter_mut()
            .for_each(|state| self.canonicalize(state, site, Some(live), Phase::Head));
        let is_afresh = self.env.current().starts_loops_afresh();
        if is_afresh && self.recorder.watch.is_none() && entrances.blocks.is_empty() {
            let label = self.env.setting.label.replace(Label::Straight);
            let unrolled = self.unroll(function, cycle, arrivals.clone())?;
            self.env.setting.label.set(label);
            if let Some(Round { exits, records, .. }) = unrolled {
                self.recorder.results.records.add(records);
                return Ok(exits);
            }
        }
        invariant.pins = self.pins(function, cycle, &arrivals);
        let entering = if self.recorder.watch.is_some() { arrivals.clone() } else { Vec::new() };
        // A thorough analysis runs the first round apart. Then every state at the head has been
        // through the guard, and knows what that says of the sizes involved.
        let peeled = if is_afresh { std::mem::take(&mut arrivals) } else { Vec::new() };
        let Round { mut exits, back, records } = self.round(function, cycle, peeled, entrances)?;
        self.recorder.results.records.add(records);
        arrivals.extend(back);
        let resumes = !is_afresh && self.env.loop_depth > 1 && !self.calls.is_in_recursion();
        let last = self.loops.last_invariants.remove(&(site, self.env.stack)).unwrap_or_default();
        for state in arrivals.clone() {
            invariant.resume(self, state, &last)?;
        }
        while let Some(index) = invariant.members.iter().position(|member| member.dirty) {
            self.run_member(function, cycle, &mut invariant, index)?;
            for state in invariant.members[index].data.back.clone() {
                invariant.absorb(self, state)?;
            }
        }
        if self.env.current().starts_loops_afresh() && invariant.widened {
            self.narrow(function, cycle, &mut invariant, arrivals)?;
        }
        if self.recorder.watch.is_some() {
            let members = invariant.members.iter().filter(|member| member.runs > 0);
            let rounds = members.map(|member| member.state.clone()).collect();
            self.recorder.results.records.sights.push(Sight::Loop {
                head: site,
                stack: self.env.stack,
                entering,
                rounds,
            });
        }
        if resumes {
            let states = invariant.members.iter().map(|member| member.state.clone());
            self.loops.last_invariants.insert((site, self.env.stack), states.collect());
        }
        for member in invariant.members {
            exits.add(member.data.exits);
            self.recorder.results.records.add(member.data.records);
        }
        Ok(exits)
    }

    /// Runs a loop to its end without merging its rounds, if their number is small and plain.
    fn unroll(
        &mut self,
        function: FunctionId,
        cycle: &Loop,
        mut states: Vec<State>,
    ) -> Result<Option<Round>, Exhausted> {
        let (mut whole, start) = (Round::default(), self.env.spent());
        let guard = &self.env.context.program.body(function).blocks[cycle.head].instructions;
        let gap = |run: &Self| {
            guard.iter().rev().find_map(|&instruction| {
                run.loops.gaps.get(&Site { function, instruction }).copied()
            })
        };
        let mut last_gap = None;
        for _ in 0..=MOST_UNROLLED {
            let round = self.round(function, cycle, states, Pending::default())?;
            let is_undecided = self.loop_guard_split(function, cycle, &round);
            whole.exits.add(round.exits);
            whole.records.add(round.records);
            states = round.back;
            if states.is_empty() {
                return Ok(Some(whole));
            }
            let gaps = std::mem::replace(&mut last_gap, gap(self)).zip(last_gap);
            let is_far = gaps.is_some_and(|(before, now)| {
                now < before && now / (before - now) > MOST_UNROLLED as i128
            });
            if is_undecided
                || is_far
                || states.len() > self.env.current().states_kept()
                || self.env.spent() - start > self.env.policy.steps / 32
            {
                break;
            }
        }
        Ok(None)
    }

    /// Whether a round both went on and left by the loop's own guard.
    fn loop_guard_split(&self, function: FunctionId, cycle: &Loop, round: &Round) -> bool {
        let body = self.env.context.program.body(function);
        let latches = cycle
            .blocks
            .iter()
            .copied()
            .filter(|block| body.successors(*block).contains(&cycle.head));
        let guards = latches.chain([cycle.head]).flat_map(|block| body.successors(block));
        let exits: Vec<_> =
            guards.filter(|block| cycle.blocks.binary_search(block).is_err()).collect();
        exits.is_empty() || exits.iter().any(|block| round.exits.blocks.contains_key(block))
    }

    fn run_member(
        &mut self,
        function: FunctionId,
        cycle: &Loop,
        invariant: &mut Invariant<Round>,
        index: usize,
    ) -> Result<(), Exhausted> {
        let member = &mut invariant.members[index];
        member.data =
            self.round(function, cycle, vec![member.state.clone()], Pending::default())?;
        (member.dirty, member.runs, member.thresholds) =
            (false, member.runs + 1, self.loops.thresholds.clone());
        Ok(())
    }

    fn round(
        &mut self,
        function: FunctionId,
        cycle: &Loop,
        states: Vec<State>,
        mut exits: Pending,
    ) -> Result<Round, Exhausted> {
        let earlier = std::mem::take(&mut self.recorder.results.records);
        self.loops.thresholds.clear();
        self.run_block(function, cycle.head, states, &mut exits)?;
        self.run_elements(function, &cycle.body, &mut exits)?;
        let (site, live) =
            (self.env.context.first_site(function, cycle.head), self.live_at_head(function, cycle));
        let mut back = exits.take(cycle.head);
        if !self.env.current().is_careful() {
            back = self.gather(back, site, Some(live))?;
        }
        back.iter_mut().for_each(|state| self.canonicalize(state, site, Some(live), Phase::Head));
        Ok(Round {
            exits,
            back,
            records: std::mem::replace(&mut self.recorder.results.records, earlier),
        })
    }

    /// Shrinks each state at the head to what arrives there, and runs again those that gain.
    fn narrow(
        &mut self,
        function: FunctionId,
        cycle: &Loop,
        invariant: &mut Invariant<Round>,
        mut arrivals: Vec<State>,
    ) -> Result<(), Exhausted> {
        arrivals.extend(invariant.members.iter().flat_map(|member| member.data.back.clone()));
        let mut arrived: Vec<Option<Numbers>> = vec![None; invariant.members.len()];
        for state in arrivals {
            let mut state = invariant.abstracted(self, state);
            let Cover::Whole(index, aligned) = invariant.cover(self, &mut state) else {
                return Ok(());
            };
            let numbers = aligned.into_second();
            arrived[index] = Some(
                arrived[index]
                    .as_ref()
                    .map_or_else(|| numbers.clone(), |earlier| earlier.join(&numbers)),
            );
        }
        for (index, numbers) in arrived.into_iter().enumerate() {
            match numbers {
                None => {
                    (invariant.members[index].data, invariant.members[index].runs) =
                        (Round::default(), 0)
                }
                Some(numbers) if invariant.members[index].state.memory.narrow(&numbers) => {
                    self.run_member(function, cycle, invariant, index)?
                }
                Some(_) => {}
            }
        }
        Ok(())
    }

    /// The registers that hold an object throughout the loop. What is known of it would be lost in
    /// a segment, and the loop cannot move them along a list.
    fn pins(&self, function: FunctionId, cycle: &Loop, arrivals: &[State]) -> Vec<Root> {
        let Some(first) = arrivals.first().filter(|_| self.env.policy.thorough) else {
            return Vec::new();
        };
        let body = self.env.context.program.body(function);
        let instructions =
            || cycle.blocks.iter().flat_map(|block| &body.blocks[*block].instructions);
        let is_assigned = |register: Register| {
            instructions().any(|id| body.instructions[*id].operation.results().contains(&register))
        };
        let holds_no_segment = |state: &State, (depth, register): Root| {
            let nodes = state.memory.frames()[depth as usize]
                .get(register)
                .map(Value::nodes)
                .unwrap_or_default();
            nodes.iter().all(|id| state.memory.get(*id).is_none_or(|node| node.links().is_none()))
        };
        let frames = first.memory.frames().iter().zip(0..);
        let roots = frames.flat_map(|(frame, depth)| {
            frame
                .iter()
                .filter(|entry| entry.1.as_pointer().is_some())
                .map(move |entry| (depth, entry.0))
        });
        let fixed = roots
            .filter(|&(depth, register)| depth < first.memory.depth() || !is_assigned(register));
        fixed.filter(|&root| arrivals.iter().all(|state| holds_no_segment(state, root))).collect()
    }

    fn live_at_head(&self, function: FunctionId, cycle: &Loop) -> &'a [Register] {
        &self.env.context.outline(function).liveness.at_start[cycle.head]
    }
}
