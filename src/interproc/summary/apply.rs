//! One case of a summary, applied to a caller's state.
//!
//! The weak effects come first and the exact ones last, since those hold at the callee's return
//! whatever happened before: facts, escapes, havoc, cells, frees. An update through a path that is
//! not tracked becomes a havoc of all that the path may lead to. The caller looks for leaks
//! afterwards, so a block that the callee cut off shows there.

use rustc_hash::FxHashMap;

use super::bind::{Binding, FIRST_VALUE};
use super::{Case, Postcondition, Provenance, Update};
use crate::checks::Recorder;
use crate::fixpoint::{Fixpoint, Returned};
use crate::interproc::{Arguments, CallTables};
use crate::ir::{FunctionId, Register, Site, Type};
use crate::memory::{
    NodeId, OPEN, Origin, Pointer, Rewrite, Shape, Source, Storage, Target, Text, Value, Window,
    Written, charge, offset_of,
};
use crate::numeric::{Constraint, Dim, Linear};
use crate::program::AllocationSite;
use crate::semantics::frames;
use crate::state::{Aspect, Env, PathId, State, Term, Writer};

/// One call, and one case of its callee.
struct Application<'r, 'a> {
    env: &'r mut Env<'a>,
    recorder: &'r mut Recorder,
    site: Site,
    callee: FunctionId,
    summary: &'r Postcondition,
    binding: Binding,
}

impl Fixpoint<'_, CallTables<'_>> {
    /// The states after a call, if the callee has a summary that fits it.
    pub(in crate::interproc) fn apply_summary(
        &mut self,
        site: Site,
        callee: FunctionId,
        state: &State,
        arguments: &Arguments,
    ) -> Option<Vec<Returned>> {
        let context = self.env.context;
        let is_known = context.analyzed_callees(site).contains(&callee) || self.env.is_program();
        if !is_known
            || context.is_stage(callee)
            || !context.precedes(callee, self.env.entry.function)
        {
            return None;
        }
        let summary = &*self.calls.summaries.get(&mut self.env, callee)?;
        let binding = Binding::new(&mut self.env, summary, state.clone(), arguments);
        if summary.cases.iter().any(|case| case.assumes_no_aliasing)
            && binding.overlaps(&self.env, summary)
        {
            return None;
        }
        frames::may_exit(&mut self.env, &mut self.recorder, state, site);
        if summary.drops_at_exit {
            let mut ended = self.interrupted(site, callee, state, arguments);
            frames::may_exit(&mut self.env, &mut self.recorder, &ended, site);
            self.recorder.stop(&self.env, &mut ended, site);
        }
        let mut returned = Vec::new();
        for case in &summary.cases {
            let (env, recorder, binding) = (&mut self.env, &mut self.recorder, binding.clone());
            returned.extend(
                Application { env, recorder, site, callee, summary, binding }
                    .apply(case.clone(), arguments),
            );
        }
        self.recorder.results.assumed_no_aliasing |=
            returned.iter().any(|own| own.0.assumes_no_aliasing);
        Some(returned)
    }
}

impl Application<'_, '_> {
    fn apply(mut self, mut case: Case, arguments: &Arguments) -> Option<Returned> {
        charge(10 + case.facts.len() + 4 * case.updates.len());
        self.assume(&mut case)?;
        self.let_escape(&case, arguments);
        self.havoc(&case);
        let summaries = self.graft(&mut case);
        let mut values = (FIRST_VALUE..).map(Register::from_u32);
        let results: Vec<Register> = values.by_ref().take(case.results.len()).collect();
        for update in &case.updates {
            let held: Vec<Register> = values.by_ref().take(update.cells.len()).collect();
            self.write_back(update, &held);
        }
        case.updates.iter().for_each(|update| self.free(update, case.is_vague));
        let mut state = self.binding.state;
        for id in summaries {
            if state.memory.get(id).is_some() {
                state.memory.summarize(id);
            }
        }
        if !self.env.policy.thorough && !case.nodes.is_empty() {
            state.memory.summarize_templates();
        }
        state.assumes_no_aliasing |= case.assumes_no_aliasing;
        let results =
            results.iter().filter_map(|&own| state.memory.register(own).cloned()).collect();
        state.memory.pop_frame();
        (!state.memory.is_unreachable()).then_some((state, results))
    }

    /// Keeps the executions that the case is about, if there are any.
    fn assume(&mut self, case: &mut Case) -> Option<()> {
        for &symbol in &case.symbols {
            let source = Source::of(symbol);
            let source = if source == Source::Parameter { Source::Approximate } else { source };
            self.binding.symbols.insert(symbol, self.env.setting.symbol(source).into());
        }
        let Binding { state: State { memory, .. }, symbols, doubtful_sizes, tests, .. } =
            &mut self.binding;
        for fact in &case.facts {
            let fact = fact.map(|own| own.substitute(|symbol| symbols.get(&symbol).cloned()));
            if memory.truth(&fact) == Some(false) {
                return None;
            }
            memory.know(fact);
        }
        for (truth, test) in tests.iter() {
            match memory.quick_range(truth) {
                (1, _) => memory.know(test.clone()),
                (_, 0) => memory.know(test.negate()),
                _ => {}
            }
        }
        for (symbol, size) in doubtful_sizes.iter() {
            if let (least @ 1.., _) = memory.quick_range(symbol) {
                memory.know(Constraint::at_most(least, size));
            }
        }
        (!memory.is_unreachable()).then_some(())
    }

    /// Lets the blocks escape that the callee may have copied a pointer to, other than by a path.
    fn let_escape(&mut self, case: &Case, arguments: &Arguments) {
        let (program, effects) =
            (self.env.context.program, self.env.context.facts.effects(self.callee));
        let parameters = &program.functions[self.callee].parameters;
        let is_named = |position: usize| parameters.get(position) == Some(&Type::Pointer);
        let unnamed = arguments.iter().enumerate().filter(|entry| !is_named(entry.0));
        let mut lost: Vec<(NodeId, Source)> = unnamed
            .flat_map(|entry| entry.1.0.nodes())
            .map(|id| (id, Source::Approximate))
            .collect();
        for update in &case.updates {
            let nodes = Vec::from_iter(self.binding.pointer(update.path).nodes());
            lost.extend(
                update
                    .escaped
                    .into_iter()
                    .flat_map(|source| nodes.iter().map(move |id| (*id, source))),
            );
        }
        let memory = &self.binding.state.memory;
        if case.is_vague {
            let exposed = memory.select(|_, node| node.is_exposed());
            let holders = memory.reachable(self.binding.arguments().into_iter().chain(exposed));
            let held = holders.into_iter().flat_map(|id| memory.node(id).contents.nodes());
            lost.extend(held.map(|id| (id, Source::Approximate)));
        }
        lost.retain(|(id, _)| memory.get(*id).is_some_and(|node| effects.may_keep(&node.regions)));
        for (id, source) in lost {
            self.binding.state.memory.escape(id, source);
        }
    }

    /// Applies the writers of the case, and its stores to the blocks that its inputs may also be.
    fn havoc(&mut self, case: &Case) {
        let at = (self.site, 0);
        for writer in &case.writers {
            let given =
                if *writer == Writer::Outside { Vec::new() } else { self.binding.arguments() };
            self.env.havoc(&mut self.binding.state, writer.clone(), at, &given, None);
        }
        self.env.havoc_library(&mut self.binding.state, self.callee, self.site);
        for update in case
            .updates
            .iter()
            .filter(|update| !self.binding.pointer(update.path).is_null())
            .collect::<Vec<_>>()
        {
            for store in &update.stores {
                match self.binding.block(self.env, update.path) {
                    Some((id, _)) if !self.env.may_be_aliased(&self.binding.state, id) => {}
                    Some((id, _)) => {
                        let through = Some(id)
                            .filter(|id| matches!(id, NodeId::Input(_) | NodeId::Global(_)));
                        self.env.havoc(
                            &mut self.binding.state,
                            store.sent_through(through),
                            at,
                            &[],
                            Some(id),
                        );
                    }
                    None => {
                        let given = self.around(update.path);
                        self.env.havoc(&mut self.binding.state, store.clone(), at, &given, None);
                    }
                }
            }
        }
    }

    /// The nodes that the last bound step on the way to a path points to.
    fn around(&self, path: PathId) -> Vec<NodeId> {
        let mut way = self.summary.paths.way_to(path);
        let bound = way.find(|step| !self.binding.unbound.contains(step));
        bound.map_or_else(
            || self.binding.arguments(),
            |own| self.binding.pointer(own).nodes().collect(),
        )
    }

    /// Adds the callee's new blocks, and takes its values in hand. Returns its site summaries.
    fn graft(&mut self, case: &mut Case) -> Vec<NodeId> {
        let nodes = case.nodes.iter().map(|entry| (entry.0, self.env.setting.node_id())).collect();
        let mut import = Import { application: self, nodes, lost: Vec::new() };
        case.rewrite_values(&mut import);
        let Import { nodes, lost, .. } = import;
        let mut summaries = Vec::new();
        for (id, mut node) in case.nodes.iter().cloned() {
            node.origins.iter_mut().for_each(|origin| *origin = self.origin(*origin));
            node.origins.sort_unstable();
            self.env.names.mentioned.extend(node.freed.map(|site| site.function));
            summaries.extend((node.shape == Shape::Summary).then_some(nodes[&id]));
            self.binding.state.memory.insert(nodes[&id], node);
        }
        let memory = &mut self.binding.state.memory;
        let cells = case.updates.iter().flat_map(|update| &update.cells).map(|cell| &cell.1);
        for (value, index) in case.results.iter().chain(cells).zip(FIRST_VALUE..) {
            memory.set_register(Register::from_u32(index), value.clone());
        }
        lost.into_iter().for_each(|id| memory.escape(id, Source::Approximate));
        summaries
    }

    /// The caller's origin for one of the summary's.
    fn origin(&mut self, Origin(index): Origin) -> Origin {
        let (Provenance(allocation, calls), names) =
            (&self.summary.origins[index as usize], &mut *self.env.names);
        names.mentioned.extend(calls.iter().map(|call| call.function).chain(allocation.function()));
        let allocation = match *allocation {
            AllocationSite::Heap(site, _) => {
                let calls = [self.site].into_iter().chain(calls.iter().copied());
                AllocationSite::Heap(
                    site,
                    calls.fold(self.env.stack, |stack, call| names.push(stack, call)),
                )
            }
            other => other,
        };
        names.origin(allocation)
    }

    /// `held` are the registers that hold the values of the update's cells.
    fn write_back(&mut self, update: &Update, held: &[Register]) {
        let value_in = |binding: &Binding, own: Register| {
            binding.state.memory.register(own).cloned().unwrap_or(Value::LOST)
        };
        let block = self.binding.block(self.env, update.path).filter(
            |block| !matches!(block.0, NodeId::Global(global) if self.env.context.is_fixed(global)),
        );
        let Some((id, pointer)) = block.filter(|_| !update.stores.is_empty()) else {
            let lost: Vec<NodeId> =
                held.iter().flat_map(|own| value_in(&self.binding, *own).nodes()).collect();
            return lost
                .into_iter()
                .for_each(|id| self.binding.state.memory.escape(id, Source::Approximate));
        };
        let memory = &mut self.binding.state.memory;
        if offset_of(&pointer.offset) == Some(0) && memory.node(id).record.is_none() {
            memory.node_mut(id).record = update.record;
        }
        let id = memory.open(id, 0, true);
        for (bytes, source) in &update.blurred {
            let length = (bytes.end != OPEN).then(|| bytes.end - bytes.start);
            let start = pointer.shifted(&bytes.start.into());
            self.env.note_write(&self.binding.state, id, &start, length);
            self.binding.state.memory.scramble(id, &start, length.unwrap_or(OPEN), *source);
        }
        for ((bytes, _), &own) in update.cells.iter().zip(held) {
            let (start, size) = (pointer.shifted(&bytes.start.into()), bytes.end - bytes.start);
            self.env.note_write(&self.binding.state, id, &start, Some(size));
            let spot = self.binding.spot(id, &start, size, true);
            let (value, memory) = (value_in(&self.binding, own), &mut self.binding.state.memory);
            let is_zero = size == 1 && value.as_constant() == Some(0) && self.env.policy.thorough;
            match spot {
                Some(spot) => memory.write(&spot, size, value),
                None => memory.write_blurred(id, &start, size, &value),
            }
            let written = if is_zero { Written::String(0.into()) } else { Written::Unknown };
            memory.note_write(id, &start, &size.into(), &written, 1);
        }
        let memory = &mut self.binding.state.memory;
        if let Some((end, start)) = update.string_end.as_ref().zip(offset_of(&pointer.offset))
            && memory.at_most(1, &pointer.present)
        {
            memory.add_text(id, Text { start, end: end + i128::from(start), unit: 1 });
        }
        memory.close();
    }

    fn free(&mut self, update: &Update, is_vague: bool) {
        let Some((site, left)) = update.freed.clone() else { return };
        self.env.names.mentioned.insert(site.function);
        let (at, pointer) = ((self.site, 0), self.binding.pointer(update.path));
        let release = Writer::Release(self.summary.paths.get(update.path).regions.clone());
        let tracked = pointer.target().and_then(Target::node).filter(|&id| {
            self.env.touch(&mut self.binding.state, id);
            self.binding.state.memory.node(id).links().is_none()
        });
        let Some(id) = tracked else {
            let given = self.around(update.path);
            if !pointer.is_null() {
                self.env.havoc(&mut self.binding.state, release, at, &given, None);
            }
            return;
        };
        let memory = &mut self.binding.state.memory;
        let node = memory.node(id).clone();
        if node.is_dead()
            || !matches!(node.storage, Storage::Heap | Storage::Caller)
            || memory.at_most(1, &left)
        {
            return;
        }
        self.recorder.results.rescued.extend(node.origins.iter().copied());
        // It may have been moved, as by `realloc`.
        if is_vague && self.env.context.facts.effects(self.callee).may_keep(&node.regions) {
            node.contents
                .nodes()
                .into_iter()
                .for_each(|child| memory.escape(child, Source::Approximate));
        }
        if node.shape == Shape::Object
            && memory.at_most(&left, 0)
            && memory.at_most(1, &pointer.present)
        {
            memory.release(id, site);
        } else {
            memory.may_release(id, site);
            if let Some(now) =
                memory.get(id).filter(|now| now.shape == Shape::Object).map(|now| now.count.clone())
            {
                memory.confine(&now, &node.count + &left - 1, left);
            }
        }
        if node.storage == Storage::Caller {
            memory.unvouch();
            if !self.env.is_exported() {
                self.env.havoc(&mut self.binding.state, release, at, &[], Some(id));
            }
        }
    }
}

/// Puts a case's values in the caller's symbols and nodes.
struct Import<'i, 'r, 'a> {
    application: &'i Application<'r, 'a>,
    nodes: FxHashMap<NodeId, NodeId>,
    /// The nodes that a pointer which is no longer tracked may point to.
    lost: Vec<NodeId>,
}

impl Rewrite for Import<'_, '_, '_> {
    fn expression(&mut self, expression: &mut Linear) {
        *expression = expression
            .substitute(|symbol: Dim| self.application.binding.symbols.get(&symbol).cloned());
    }

    fn pointer(&mut self, pointer: &mut Pointer) {
        let mut paths = Vec::new();
        pointer.targets.retain(|target| {
            match target {
                Target::Node(NodeId::Input(index)) => {
                    paths.push(PathId::from_u32(*index));
                    return false;
                }
                Target::Node(id) | Target::Last(id) => {
                    *id = self.nodes.get(id).copied().unwrap_or(*id)
                }
                Target::Unknown(source @ Source::Parameter) => *source = Source::Approximate,
                _ => {}
            }
            true
        });
        let Application { binding, summary, .. } = self.application;
        for &path in paths.iter().filter(|path| binding.unbound.contains(path)) {
            let holders = binding.state.memory.reachable(self.application.around(path));
            self.lost.extend(
                holders.into_iter().flat_map(|id| binding.state.memory.node(id).contents.nodes()),
            );
        }
        let has_others = pointer.targets.iter().any(|target| *target != Target::Null);
        match paths[..] {
            [] => {}
            [path] if !has_others => {
                let presence =
                    summary.parameters.iter().find(|own| own.1 == Term(path, Aspect::Present));
                let is_as_given =
                    presence.is_some_and(|own| binding.symbols[&own.0] == pointer.present);
                *pointer = derived(&binding.pointer(path), pointer, is_as_given);
            }
            _ => self.add_targets(pointer, &paths),
        }
        pointer.sort_targets();
    }
}

impl Import<'_, '_, '_> {
    /// Lets a pointer point where some paths do too. It has one offset for all its targets.
    fn add_targets(&mut self, pointer: &mut Pointer, paths: &[PathId]) {
        let given: Vec<Pointer> =
            paths.iter().map(|path| self.application.binding.pointer(*path)).collect();
        let is_plain = |own: &Pointer| {
            let is_object = |id| {
                self.application
                    .binding
                    .state
                    .memory
                    .get(id)
                    .is_none_or(|node| node.links().is_none())
            };
            offset_of(&own.offset) == Some(0)
                && own.window.is_none()
                && own.ends.is_none()
                && own.nodes().all(is_object)
        };
        pointer.targets.extend(given.iter().flat_map(|own| own.targets.clone()));
        if !given.iter().all(is_plain) {
            self.lost.extend(pointer.nodes());
            pointer.targets.retain(|target| *target == Target::Null);
            pointer.targets.push(Target::Unknown(Source::Approximate));
            (pointer.window, pointer.grid, pointer.ends) = (None, None, None);
        }
    }
}

/// The caller's pointer `base`, moved as the callee has moved its input to get `own`.
fn derived(base: &Pointer, own: &Pointer, is_as_given: bool) -> Pointer {
    let mut pointer = base.shifted(&own.offset);
    let shifted = |offset: &Linear| offset + &base.offset;
    if let Some(Window { start, end, outer }) = &own.window {
        let given = base.window.iter().flat_map(|given| {
            let end = given.end.clone().unwrap_or_else(|| i64::MAX.into());
            given.outer.iter().cloned().chain([[given.start.clone(), end]])
        });
        let outer = given.chain(outer.iter().map(|ends| ends.each_ref().map(shifted))).collect();
        pointer.window =
            Some(Window { start: shifted(start), end: end.as_ref().map(shifted), outer });
    }
    pointer.far |= own.far;
    if !is_as_given && !base.is_null() {
        pointer.present = own.present.clone();
    }
    pointer.displaced = base.displaced || own.displaced;
    pointer.targets.extend(own.targets.iter().copied().filter(|_| !base.is_null()));
    pointer
}
