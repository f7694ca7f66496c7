//! Keeping the number of states small: at joins of the control flow, and at the heads of loops
//! and recursions, where they must also come to rest.
//!
//! States are merged only if they are alike, and the likeness is coarsened when there are too many: first
//! flags may differ, then shapes. Every merge covers both sides, so the choice costs only precision. An
//! [`Invariant`] comes to rest because folding leaves finitely many shapes, and the numbers of each are
//! widened.

mod tags;

use std::rc::Rc;

use self::tags::tag_of;
use super::{Calls, Fixpoint};
use crate::ir::{Register, Site};
use crate::memory::{
    Aligned, Likeness, Memory, NodeId, Origin, Phase, Root, Roots, Threshold, Value,
};
use crate::state::{Exhausted, State};

/// After so many runs of one state, a join that changes its graph is checked for having any effect.
const SLOW_RUNS: u32 = 3;
/// After so many runs of one state, a coarser likeness is tried.
const PATIENCE: u32 = 14;
/// A graph that no longer needs one shape may have so many nodes from one origin.
const CROWD: usize = 2;
/// Where more states than this meet, the children of a tree's blocks are folded.
const THICKET: usize = 8;

impl State {
    /// The state with another memory, which also covers `other`.
    fn merged(&self, other: &Self, memory: Memory) -> Self {
        let mut writers = self.writers.clone();
        if !self.remembers_writers_of(other) {
            let all = Rc::make_mut(&mut writers);
            all.extend(other.writers.iter());
            all.sort_unstable();
            all.dedup();
        }
        Self {
            memory,
            writers,
            assumes_no_aliasing: self.assumes_no_aliasing || other.assumes_no_aliasing,
            trace: self.trace.clone(),
        }
    }

    fn remembers_writers_of(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.writers, &other.writers)
            || other.writers.iter().all(|writer| self.writers.binary_search(writer).is_ok())
    }

    /// Whether it covers what the other has besides its memory.
    fn allows_for(&self, other: &Self) -> bool {
        self.remembers_writers_of(other) && (self.assumes_no_aliasing || !other.assumes_no_aliasing)
    }

    fn fresh_nodes(&self) -> usize {
        self.memory.nodes().filter(|entry| matches!(entry.0, NodeId::Fresh(_))).count()
    }
}

impl<C: Calls> Fixpoint<'_, C> {
    /// Brings a state into the form in which states are compared.
    pub fn canonicalize(
        &mut self,
        state: &mut State,
        site: Site,
        live: Option<&[Register]>,
        phase: Phase,
    ) {
        state
            .memory
            .evict(|id| matches!(id, NodeId::Global(global) if self.env.context.is_fixed(global)));
        state.memory.set_forestry(&self.loops.forestry);
        if phase != Phase::Body {
            self.env.unlink_given(&mut state.memory);
        }
        self.collect(state, site, live);
        if let Some(most) = self.env.current().relations_kept() {
            state.memory.forget_dead_symbols();
            state.memory.thin_relations(most);
        }
        if self.env.policy.thorough
            && state.memory.canonicalize_all_arrays(self.env.current().array_parts(), phase)
        {
            self.collect(state, site, None);
        }
    }

    /// Gives up the running code if a state has a new type of tree, so that it starts again with it.
    fn look_for_trees(&mut self, state: &State) -> Result<(), Exhausted> {
        if !self.loops.forestry.is_open() {
            return Ok(());
        }
        let records = self.env.off_budget(|_| state.memory.unknown_trees());
        // Of types that lead to each other, the others become what a block of the tagged one owns.
        let tagged = records.into_iter().map(|record| (record, tag_of(self.env.context, record)));
        let Some((record, tag)) = tagged.min_by_key(|entry| entry.1.is_none()) else {
            return Ok(());
        };
        self.loops.forestry.admit(record, tag);
        Err(Exhausted)
    }

    /// The same if the blocks of a type do not fold into trees, so that it starts again without.
    fn look_for_tangles(&self, state: &State) -> Result<(), Exhausted> {
        let forestry = &self.loops.forestry;
        let is_tried = forestry.is_open() && forestry.has_trees();
        let Some(record) = is_tried.then(|| state.memory.tangled_tree()).flatten() else {
            return Ok(());
        };
        forestry.bar(record);
        Err(Exhausted)
    }

    pub fn align(
        &mut self,
        first: &mut State,
        second: &mut State,
        likeness: Likeness,
        since: Option<u32>,
    ) -> Option<Aligned> {
        self.env.follow(first, second);
        self.env.follow(second, first);
        first.memory.align(&second.memory, likeness, since)
    }

    /// Merges states that are alike, and beyond `most` those that are not.
    fn reduce(
        &mut self,
        states: Vec<State>,
        likeness: Likeness,
        most: usize,
        site: Site,
    ) -> Result<Vec<State>, Exhausted> {
        let mut kept: Vec<State> = Vec::new();
        for mut state in states {
            self.env.within_budget()?;
            let alike = (0..kept.len()).find_map(|index| {
                Some((index, self.align(&mut kept[index], &mut state, likeness, None)?))
            });
            let nearest = (0..kept.len())
                .min_by_key(|&index| kept[index].fresh_nodes().abs_diff(state.fresh_nodes()));
            let forced = nearest.filter(|_| alike.is_none() && kept.len() >= most);
            match alike.or_else(|| {
                Some((forced?, self.align(&mut kept[forced?], &mut state, Likeness::Any, None)?))
            }) {
                Some((index, aligned)) => kept[index] = kept[index].merged(&state, aligned.join()),
                None => kept.push(state),
            }
            if let Some(index) = forced {
                kept[index].memory.summarize_crowds(2 * CROWD);
                self.collect(&mut kept[index], site, None);
            }
        }
        Ok(kept)
    }

    /// Merges the states in which an entry returns into at most so many cases.
    pub fn merge_into_cases(
        &mut self,
        mut states: Vec<State>,
        site: Site,
        most: usize,
    ) -> Result<Vec<State>, Exhausted> {
        states.iter_mut().for_each(|state| self.canonicalize(state, site, None, Phase::Body));
        // A few cases that only compute a result cost a caller little, and a join may lose a bound.
        if states.len() < most && states.iter().all(|state| state.writers.is_empty()) {
            return Ok(states);
        }
        for (likeness, limit) in
            [(Likeness::Flags, usize::MAX), (Likeness::Shape, usize::MAX), (Likeness::Shape, most)]
        {
            states = self.reduce(states, likeness, limit, site)?;
            if states.len() <= most {
                break;
            }
        }
        Ok(states)
    }

    /// Merges the states at a point as far as the policy asks.
    pub fn gather(
        &mut self,
        mut states: Vec<State>,
        site: Site,
        live: Option<&[Register]>,
    ) -> Result<Vec<State>, Exhausted> {
        if states.len() <= self.env.current().states_kept() {
            return Ok(states);
        }
        states.iter_mut().for_each(|state| self.canonicalize(state, site, live, Phase::Body));
        if states.len() > THICKET || !self.env.current().is_careful() {
            states.iter_mut().for_each(|state| state.memory.fold_trees(Roots::Kept));
        }
        let most = self.env.current().shapes_at_joins();
        if self.env.current().is_careful() {
            states = self.reduce(states, Likeness::Flags, usize::MAX, site)?;
            if states.len() <= most / 2 {
                return Ok(states);
            }
        }
        if self.env.policy.thorough {
            states = self.reduce(states, Likeness::Shape, usize::MAX, site)?;
            if states.len() <= most {
                return Ok(states);
            }
            for state in &mut states {
                state.memory.fold_trees(Roots::Folded(&[]));
                state.memory.fold_chains(&[]);
            }
        }
        self.reduce(states, Likeness::Shape, most, site)
    }
}

/// States that grow until they cover all that reaches a point. Each has a `T` beside it.
pub struct Invariant<T> {
    pub members: Vec<Member<T>>,
    pub site: Site,
    /// The registers whose objects are not to be folded into lists.
    pub pins: Vec<Root>,
    /// The first name that was given inside the loop or the recursion.
    since: u32,
    likeness: Likeness,
    /// After how many runs of a member its joins become widenings.
    delay: u32,
    /// The origins whose blocks have been seen to form no lists.
    forests: Vec<Origin>,
    /// Whether a widening has been applied.
    pub widened: bool,
    /// Whether what is kept beside a member must be made again once it has touched more inputs.
    is_table: bool,
    /// Whether the blocks that registers point to are folded into trees too.
    pub folds_roots: bool,
    /// Whether to keep any order between its numbers, as those of a struct's members.
    pub keeps_orders: bool,
}

/// How a state stands to the member with this index, with which it has been lined up.
pub enum Cover {
    Whole(usize, Aligned),
    /// The member would have to grow.
    Partial(usize, Aligned),
    /// No member is like it.
    None,
}

pub struct Member<T> {
    pub state: State,
    /// Whether it has grown since it was last run.
    pub dirty: bool,
    pub runs: u32,
    pub thresholds: Vec<Threshold>,
    pub data: T,
}

impl<T: Default> Invariant<T> {
    pub fn new(run: &Fixpoint<'_, impl Calls>, site: Site, since: u32) -> Self {
        let likeness =
            if run.env.current().is_careful() { Likeness::Flags } else { Likeness::Shape };
        Self {
            members: Vec::new(),
            site,
            pins: Vec::new(),
            since,
            likeness,
            delay: run.env.current().widening_delay(),
            forests: Vec::new(),
            widened: false,
            is_table: false,
            folds_roots: false,
            keeps_orders: false,
        }
    }

    /// The inputs of a callee that is dear to run. They are widened at once, whatever their flags.
    pub fn of_table(run: &Fixpoint<'_, impl Calls>, site: Site) -> Self {
        let plain = Self::new(run, site, run.env.setting.names.get());
        Self { likeness: Likeness::Shape, delay: 0, is_table: true, ..plain }
    }

    /// The state of a member that has grown since it was last run, which now counts as run.
    pub fn next_to_run(&mut self) -> Option<State> {
        let member = self.members.iter_mut().find(|member| member.dirty)?;
        (member.dirty, member.runs) = (false, member.runs + 1);
        Some(member.state.clone())
    }

    /// Folds a canonical state, so that only finitely many shapes can arrive.
    pub fn abstracted(&self, run: &mut Fixpoint<'_, impl Calls>, mut state: State) -> State {
        if run.env.policy.thorough && self.likeness != Likeness::Any {
            let held = |&(depth, register): &Root| {
                state.memory.frames()[depth as usize].get(register).map(Value::nodes)
            };
            let objects = self.pins.iter().filter_map(held).flatten();
            let pinned: Vec<NodeId> = objects
                .filter(|id| state.memory.get(*id).is_some_and(|node| node.links().is_none()))
                .collect();
            state.memory.summarize_origins(&self.forests, &pinned);
            let roots = if self.folds_roots { Roots::Folded(&pinned) } else { Roots::Kept };
            state.memory.fold_trees(roots);
            state.memory.fold_chains(&pinned);
            if self.likeness == Likeness::Shape {
                state.memory.summarize_crowds(3 * CROWD);
            }
            if !self.forests.is_empty() || self.likeness == Likeness::Shape {
                run.collect(&mut state, self.site, None);
            }
            if self.members.iter().any(|member| member.runs > 1) {
                state
                    .memory
                    .canonicalize_all_arrays(run.env.current().array_parts(), Phase::Settled);
            }
        } else {
            state.memory.summarize_crowds(CROWD);
            run.collect(&mut state, self.site, None);
        }
        state
    }

    /// The member that covers an abstracted state, with the two lined up.
    pub fn cover(&mut self, run: &mut Fixpoint<'_, impl Calls>, state: &mut State) -> Cover {
        let mut nearest: Option<(usize, Aligned)> = None;
        for (index, member) in self.members.iter_mut().enumerate() {
            let before = member.state.memory.clone();
            let aligned = run.align(&mut member.state, state, self.likeness, Some(self.since));
            // Catching up with inputs names them in the member, which its last run has not seen.
            member.dirty |= member.state.memory.differences(&before).next().is_some()
                && member.runs > 0
                && (self.is_table || run.calls.is_in_recursion());
            let Some(aligned) = aligned else { continue };
            if aligned.is_covered() && member.state.allows_for(state) {
                return Cover::Whole(index, aligned);
            }
            if nearest
                .as_ref()
                .is_none_or(|nearest| aligned.keeps_graph() && !nearest.1.keeps_graph())
            {
                nearest = Some((index, aligned));
            }
        }
        nearest.map_or(Cover::None, |(index, aligned)| Cover::Partial(index, aligned))
    }

    /// Grows to cover a canonical state, and says whether it had to.
    pub fn absorb(
        &mut self,
        run: &mut Fixpoint<'_, impl Calls>,
        state: State,
    ) -> Result<bool, Exhausted> {
        run.env.within_budget()?;
        run.look_for_trees(&state)?;
        if self.likeness == Likeness::Flags && !run.env.current().is_careful() {
            return self.coarsen(run, state).map(|()| true);
        }
        let forests = if run.env.policy.thorough { state.memory.forests() } else { Vec::new() };
        if forests.iter().any(|origin| !self.forests.contains(origin)) {
            self.forests.extend(forests);
            return self.restart(run, state).map(|()| true);
        }
        let mut state = self.abstracted(run, state);
        run.look_for_tangles(&state)?;
        match self.cover(run, &mut state) {
            Cover::Whole(..) => return Ok(false),
            Cover::Partial(index, _) if self.members[index].runs > PATIENCE => {
                self.coarsen(run, state)?
            }
            Cover::Partial(index, aligned) => return Ok(self.grow(run, index, &state, aligned)),
            Cover::None if self.members.len() >= run.env.current().shapes_kept() => {
                let is_new = !std::mem::replace(&mut self.folds_roots, true);
                match is_new && run.loops.forestry.has_trees() {
                    true => self.restart(run, state)?,
                    false => self.coarsen(run, state)?,
                }
            }
            Cover::None => {
                state.memory.forget_dead_symbols();
                self.members.push(Member {
                    state,
                    dirty: true,
                    runs: 0,
                    thresholds: Vec::new(),
                    data: T::default(),
                });
            }
        }
        Ok(true)
    }

    /// Absorbs a canonical state together with one like it that the same point has come to before.
    pub fn resume(
        &mut self,
        run: &mut Fixpoint<'_, impl Calls>,
        mut state: State,
        earlier: &[State],
    ) -> Result<(), Exhausted> {
        let resumed = earlier.iter().cloned().find_map(|mut earlier| {
            let aligned = run.align(&mut earlier, &mut state, self.likeness, None)?;
            Some(earlier.merged(&state, aligned.join()))
        });
        self.delay =
            if resumed.is_some() { run.env.current().widening_delay() - 1 } else { self.delay };
        self.absorb(run, resumed.unwrap_or(state)).map(drop)
    }

    /// Says whether the member had to change.
    fn grow(
        &mut self,
        run: &mut Fixpoint<'_, impl Calls>,
        index: usize,
        state: &State,
        aligned: Aligned,
    ) -> bool {
        let member = &self.members[index];
        let is_slow = !aligned.keeps_graph() && member.runs > SLOW_RUNS;
        let is_patient = run.env.current().starts_loops_afresh() && !self.is_table;
        let delay = self.delay + if aligned.keeps_graph() || !is_patient { 0 } else { 3 };
        self.widened |= member.runs >= delay;
        let orders = if self.keeps_orders { aligned.orderings() } else { Vec::new() };
        let thresholds = [&member.thresholds[..], &orders].concat();
        let memory = match member.runs {
            runs if runs < delay => aligned.join_round(&thresholds),
            runs => aligned.widen(
                (runs < delay + run.env.current().widenings_with_thresholds())
                    .then_some(&thresholds),
            ),
        };
        let mut grown = self.abstracted(run, member.state.merged(state, memory));
        let (likeness, since) = (self.likeness, Some(self.since));
        let mut covers = |wide: &mut State, narrow: &mut State| {
            run.align(wide, narrow, likeness, since).is_some_and(|aligned| aligned.is_covered())
                && wide.allows_for(narrow)
        };
        // All that a round adds may be a block that the join loses track of, and that is collected.
        if is_slow && covers(&mut member.state.clone(), &mut grown.clone()) {
            return false;
        }
        // The member may now cover others, which then need not be run again.
        let member = self.members.remove(index);
        self.members.retain_mut(|other| !covers(&mut grown, &mut other.state));
        let member = Member { state: grown, dirty: true, data: T::default(), ..member };
        self.members.insert(index.min(self.members.len()), member);
        true
    }

    /// Starts again from the members, with less need of likeness.
    fn coarsen(
        &mut self,
        run: &mut Fixpoint<'_, impl Calls>,
        state: State,
    ) -> Result<(), Exhausted> {
        self.likeness = match self.likeness {
            Likeness::Flags => Likeness::Shape,
            Likeness::Shape => Likeness::Any,
            Likeness::Any => return Err(Exhausted),
        };
        self.pins.clear();
        self.restart(run, state)
    }

    fn restart(
        &mut self,
        run: &mut Fixpoint<'_, impl Calls>,
        state: State,
    ) -> Result<(), Exhausted> {
        let members = std::mem::take(&mut self.members).into_iter().map(|member| member.state);
        members.chain([state]).try_for_each(|state| self.absorb(run, state).map(drop))
    }
}
