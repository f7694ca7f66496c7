//! The invariants of a library's structs and statics, under its most general client.
//!
//! The client calls any function of a module at any time, with any handles that are open and any other
//! arguments that the contract allows. For each type of handle, a set of states describes one handle
//! with all that it owns, and one more set describes the module's statics:
//!
//! ```text
//! statics:  { held = n, recent -> [ n strings | 100 - n nulls ] }
//! vector:   { v -> { items -> [ 8*c bytes ], length = l, capacity = c },  l <= c }
//! ```
//!
//! A call starts in a combination of such parts, and the states in which it returns are taken apart
//! again. The sets grow like those at a loop head, until no call adds to them. Constructors and init
//! functions seed them. A block that a call leaves in no part has leaked.
//!
//! This is sound only while the parts are independent, since a call sees none but its own handles. So
//! the inference is given up if two parts share a block, if a block in one escapes, or if a struct of
//! the library's own arrives in any other way than as a handle.

use std::collections::BTreeMap;

use super::CallTables;
use crate::findings::{Assumption, Cause};
use crate::fixpoint::{Fixpoint, Invariant};
use crate::ir::{FunctionId, RecordId, Site, Slot, Type};
use crate::memory::{
    Contents, Fill, Memory, Node, NodeId, Phase, Pointer, Shape, Source, Storage, Target, Value,
    offset_of,
};
use crate::numeric::Constraint;
use crate::program::{AllocationSite, Entry, Image, Module, Operator, Role};
use crate::semantics::frames;
use crate::state::{Aspect, Exhausted, Path, State, Term};

/// What a part describes: a handle of some type, or with `None` the statics.
pub type Subject = Option<RecordId>;

/// The states that describe a subject once a function has added to them.
pub struct Growth {
    pub function: FunctionId,
    pub states: Vec<State>,
}

/// How the states of each subject grew. The last of them are its invariant.
pub type Invariants = BTreeMap<Subject, Vec<Growth>>;

/// Why the invariants of a module are not inferred.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    Budget,
    /// A handle has a pointer that only the library's users set.
    PublicPointer,
    /// Constructors change the statics before any call.
    Constructors,
    /// No function makes or initializes some type of handle.
    NoConstructor,
    /// This function takes one of the library's structs other than as a handle.
    Foreign(FunctionId),
    /// After this function two parts may share a block, or one is no longer tracked.
    Shared(FunctionId),
}

impl From<Exhausted> for Obstacle {
    fn from(_: Exhausted) -> Self {
        Self::Budget
    }
}

/// What a call has left of one subject.
type Arrival = (Subject, State);

/// What a call is given for one of its handles.
#[derive(Clone, Copy)]
enum Given<'s> {
    Open(&'s State),
    /// The same handle as for the parameter with this index.
    Again(usize),
    /// Memory that the call is to initialize.
    Raw,
}

/// The node in which the client holds the handles that it has passed.
fn client() -> NodeId {
    NodeId::Local(0, Slot::from_u32(u32::MAX - 9))
}

fn require(holds: bool, otherwise: Obstacle) -> Result<(), Obstacle> {
    if holds { Ok(()) } else { Err(otherwise) }
}

impl Fixpoint<'_, CallTables<'_>> {
    /// Analyzes all the functions of a module, and gives the invariants that they keep.
    pub fn run_module(&mut self, module: &Module) -> Result<Invariants, Obstacle> {
        let (context, first) = (self.env.context, self.env.entry.function);
        let types = || module.operators.iter().flat_map(|own| &own.handles).map(|handle| handle.1);
        let mut public = types().flat_map(|record| context.boundary.public_members(record));
        require(public.all(|member| member.1 != Type::Pointer), Obstacle::PublicPointer)?;
        let is_pristine = module.statics.is_empty() || context.program.constructors.is_empty();
        require(is_pristine, Obstacle::Constructors)?;
        self.recorder.results.assumptions.extend(types().map(|_| Assumption::Handles));
        let site = context.first_site(first, context.program.body(first).entry());
        let new = |subject| (subject, Invariant::<()>::new(self, site, 0));
        let mut sets: BTreeMap<Subject, _> = types().map(Some).chain([None]).map(new).collect();
        sets.values_mut().for_each(|set| set.keeps_orders = true);
        let mut arrivals = vec![(first, (None, self.initial_statics(module)))];
        for &record in sets.keys().flatten().filter(|own| module.starts_zeroed(context, **own)) {
            arrivals.push((first, (Some(record), self.zeroed_handle(record, site))));
        }
        let mut invariants = Invariants::new();
        self.repeating(|run| {
            while !arrivals.is_empty() {
                for (function, (subject, mut state)) in std::mem::take(&mut arrivals) {
                    run.canonicalize(&mut state, site, None, Phase::Head);
                    let set = sets.get_mut(&subject).ok_or(Obstacle::Foreign(function))?;
                    if set.absorb(run, state)? {
                        let states = set.members.iter().map(|own| own.state.clone()).collect();
                        invariants.entry(subject).or_default().push(Growth { function, states });
                    }
                }
                arrivals = run.call_all(module, &mut sets)?;
            }
            Ok::<(), Obstacle>(())
        })?;
        require(sets.len() == invariants.len(), Obstacle::NoConstructor)?;
        self.allow_for_other_destructors(module, &invariants, site);
        Ok(invariants)
    }

    fn initial_statics(&mut self, module: &Module) -> State {
        let mut state = State::new(self.env.setting.clone());
        state.memory.push_frame();
        for &global in &module.statics {
            self.env.touch(&mut state, NodeId::Global(global));
            let image = Image::of(self.env.context.program, global);
            state.memory.node_mut(NodeId::Global(global)).contents =
                image.map_or(Contents::filled(Fill::LOST), |image| image.contents(0..image.size));
        }
        state
    }

    fn zeroed_handle(&mut self, record: RecordId, site: Site) -> State {
        let (context, mut state) = (self.env.context, State::new(self.env.setting.clone()));
        let origin = self.env.names.origin(AllocationSite::Provided(site));
        let size = context.program.records[record].size.into();
        let node = Node::new(Storage::Caller, origin, context.facts.external(), size, Fill::Zero);
        let id = state.memory.add(Node { record: Some(record), ..node });
        let root = Pointer::to(Target::Node(id), 0).into();
        State { memory: state.memory.part(Some(root), &[id]), ..state }
    }

    /// Makes every call that has a part which has grown, and gives the parts that they leave.
    fn call_all(
        &mut self,
        module: &Module,
        sets: &mut BTreeMap<Subject, Invariant<()>>,
    ) -> Result<Vec<(FunctionId, Arrival)>, Obstacle> {
        let mut arrivals = Vec::new();
        let mut thresholds = Vec::new();
        for operator in &module.operators {
            for statics in &sets[&None].members {
                for (handles, is_new) in self.choices(operator, sets) {
                    if is_new || statics.dirty {
                        self.loops.thresholds.clear();
                        let left =
                            self.call_operator(module, operator, &statics.state, &handles)?;
                        arrivals.extend(left.into_iter().map(|own| (operator.function, own)));
                        thresholds.append(&mut self.loops.thresholds);
                    }
                }
            }
        }
        for member in sets.values_mut().flat_map(|set| &mut set.members).filter(|own| own.dirty) {
            (member.dirty, member.runs, member.thresholds) =
                (false, member.runs + 1, thresholds.clone());
        }
        Ok(arrivals)
    }

    /// Each way to give a function its handles, and whether one of them has grown.
    fn choices<'s>(
        &self,
        operator: &Operator,
        sets: &'s BTreeMap<Subject, Invariant<()>>,
    ) -> Vec<(Vec<Given<'s>>, bool)> {
        let mut choices = vec![(Vec::new(), false)];
        for (position, &(_, record)) in operator.handles.iter().enumerate() {
            let open =
                sets[&Some(record)].members.iter().map(|own| (Given::Open(&own.state), own.dirty));
            let earlier = (0..position).filter(|&own| operator.handles[own].1 == record);
            let options: Vec<_> =
                match self.env.context.boundary.initializes(operator.function, record) {
                    true if position == 0 => vec![(Given::Raw, false)],
                    _ => open.chain(earlier.map(|own| (Given::Again(own), false))).collect(),
                };
            let extend = |(given, is_new): &(Vec<Given<'s>>, bool)| {
                let longer = |option: &(Given<'s>, bool)| {
                    ([&given[..], &[option.0]].concat(), *is_new || option.1)
                };
                options.iter().map(longer).collect::<Vec<_>>()
            };
            choices = choices.iter().flat_map(extend).collect();
        }
        choices
    }

    fn call_operator(
        &mut self,
        module: &Module,
        operator: &Operator,
        statics: &State,
        handles: &[Given<'_>],
    ) -> Result<Vec<Arrival>, Obstacle> {
        let (context, function) = (self.env.context, operator.function);
        let site = context.first_site(function, context.program.body(function).entry());
        self.env.entry = Entry { function, role: Role::Exported };
        let mut state = frames::start(&mut self.env, &mut self.recorder);
        state.memory.adjoin(&statics.memory).ok_or(Obstacle::Shared(function))?;
        self.pass_handles(&mut state, operator, handles).ok_or(Obstacle::Shared(function))?;
        let returned = self.run_function(function, vec![state])?.returns;
        let is_foreign = |path: &Path| {
            path.member.is_some_and(|own| {
                module.records.contains(&own.0) && context.boundary.is_private(own)
            })
        };
        let has_foreign = self.env.inputs.paths.iter().any(|entry| is_foreign(entry.1));
        require(!has_foreign, Obstacle::Foreign(function))?;
        require(self.recorder.results.skipped.is_empty(), Obstacle::Budget)?;
        let mut parts = Vec::new();
        for (mut state, results) in returned {
            frames::finish(&mut self.env, &mut self.recorder, &mut state, site, results);
            parts.extend(self.take_apart(module, operator, state, site)?);
        }
        Ok(parts)
    }

    /// Points the parameters to their handles. Each may still be null, unless the contract says not.
    fn pass_handles(
        &mut self,
        state: &mut State,
        operator: &Operator,
        handles: &[Given<'_>],
    ) -> Option<()> {
        let (width, mut held) = (self.env.setting.pointer_bytes, Vec::<Pointer>::new());
        for (&(register, record), given) in operator.handles.iter().zip(handles) {
            let input = state.memory.register(register).and_then(Value::to_pointer)?;
            let handle = match *given {
                Given::Raw => Pointer { present: 1.into(), ..input.clone() },
                Given::Again(position) => held[position].clone(),
                Given::Open(part) => {
                    // The first keeps its symbols, so that the guards of the call can be thresholds.
                    let all: Vec<NodeId> = part.memory.nodes().map(|entry| entry.0).collect();
                    let part = if held.is_empty() {
                        part.memory.clone()
                    } else {
                        part.memory.part(part.memory.root().cloned(), &all)
                    };
                    state.memory.adjoin(&part)?;
                    part.root().and_then(Value::to_pointer)?
                }
            };
            for id in handle.nodes() {
                self.env.touch(state, id);
                for (offset, ty) in self.env.context.boundary.public_members(record) {
                    let size = self.env.context.program.size_of(ty);
                    state.memory.scramble(
                        id,
                        &handle.shifted(&offset.into()),
                        size,
                        Source::Outside,
                    );
                }
            }
            state.memory.set_register(
                register,
                Pointer { present: input.present, ..handle.clone() }.into(),
            );
            held.push(handle);
        }
        let origin = self.env.names.origin(AllocationSite::Arguments(u32::MAX));
        let size = (width * held.len() as u64).into();
        let cells = held
            .into_iter()
            .zip(0..)
            .map(|(own, index)| (index * width..(index + 1) * width, own.into()));
        let node =
            Node::new(Storage::Stack(u32::MAX), origin, Default::default(), size, Fill::Zero);
        state
            .memory
            .insert(client(), Node { contents: Contents::of_cells(cells.collect()), ..node });
        Some(())
    }

    /// The handles that the client has after a call: those it passed, and those it was handed.
    fn handles_in(
        &self,
        module: &Module,
        operator: &Operator,
        memory: &Memory,
    ) -> Vec<(RecordId, Pointer)> {
        let (width, records) = (self.env.setting.pointer_bytes, &self.env.context.program.records);
        let passed = operator.handles.iter().zip(0..).filter_map(|(handle, index)| {
            Some((
                handle.1,
                memory.node(client()).contents.cell(index * width, width)?.to_pointer()?,
            ))
        });
        let mut handles: Vec<(RecordId, Pointer)> = passed.collect();
        let is_users = |id: &NodeId| match id {
            NodeId::Input(_) => !handles.iter().any(|own| own.1.nodes().any(|node| node == *id)),
            NodeId::Global(global) => !module.statics.contains(global),
            _ => false,
        };
        let cells = memory
            .nodes()
            .filter(|entry| is_users(&entry.0))
            .flat_map(|entry| entry.1.contents.nodes());
        let handed: Vec<NodeId> =
            memory.held_results().iter().flat_map(Value::nodes).chain(cells).collect();
        let types = module.operators.iter().flat_map(|own| &own.handles).map(|handle| handle.1);
        for (record, id) in types.flat_map(|record| handed.iter().map(move |id| (record, *id))) {
            let fits = |node: &Node| {
                node.storage == Storage::Heap
                    && node
                        .record
                        .map_or(offset_of(&node.size) == Some(records[record].size), |own| {
                            own == record
                        })
            };
            let is_known = handles
                .iter()
                .any(|own| own.0 == record && own.1.target() == Some(Target::Node(id)));
            if !is_known && memory.get(id).is_some_and(fits) {
                handles.push((record, Pointer::to(Target::Node(id), 0)));
            }
        }
        handles
    }

    fn take_apart(
        &mut self,
        module: &Module,
        operator: &Operator,
        mut state: State,
        site: Site,
    ) -> Result<Vec<Arrival>, Obstacle> {
        let globals: Vec<NodeId> =
            module.statics.iter().map(|global| NodeId::Global(*global)).collect();
        let shared = Obstacle::Shared(operator.function);
        let mut roots = self.handles_in(module, operator, &state.memory);
        roots.dedup();
        roots.iter().for_each(|own| self.trust_callbacks(&mut state.memory, own.0, &own.1));
        let held = globals.iter().flat_map(|id| state.memory.node(*id).contents.nodes()).collect();
        let mut subjects =
            vec![(None, None, [globals.clone(), state.memory.owned_from(held)].concat())];
        for (record, handle) in roots {
            require(handle.target().is_some(), shared)?;
            subjects.push((
                Some(record),
                Some(handle.clone()),
                state.memory.owned_from(handle.nodes().collect()),
            ));
        }
        let mut all: Vec<NodeId> = subjects.iter().flat_map(|own| own.2.clone()).collect();
        all.iter().for_each(|&id| self.env.touch(&mut state, id));
        all.retain(|id| !state.memory.node(*id).is_dead());
        all.sort_unstable();
        let is_escaped = |id: &NodeId| {
            state.memory.node(*id).escaped.is_some()
                && state.memory.node(*id).storage != Storage::Caller
        };
        let are_apart = all.windows(2).all(|pair| pair[0] != pair[1]);
        require(are_apart && !all.iter().any(is_escaped), shared)?;

        let mut parts = Vec::new();
        for (subject, handle, nodes) in subjects {
            let mut memory = state.memory.clone();
            let root = handle.as_ref().and_then(|own| own.nodes().next());
            nodes.iter().for_each(|&id| self.keep_input(&mut memory, id, root == Some(id), site));
            if let Some(id) = root {
                // A handle that was freed, or never made, is not used again.
                require(memory.node(id).shape == Shape::Object, shared)?;
                self.calls.closed.extend(subject.filter(|_| memory.node(id).freed.is_some()));
                memory.know(Constraint::at_most(1, memory.node(id).count.clone()));
                let node = memory.node_mut(id);
                (node.count, node.freed, node.record) = (1.into(), None, subject);
            }
            if !memory.is_unreachable() {
                let memory = memory.part(handle.map(Value::from), &nodes);
                parts.push((subject, State { memory, ..State::new(self.env.setting.clone()) }));
            }
        }
        Ok(parts)
    }

    /// Makes an input that the library keeps a block like any other of its users'. They may change
    /// its bytes between calls, unless it is a handle.
    fn keep_input(&mut self, memory: &mut Memory, id: NodeId, is_handle: bool, site: Site) {
        let Some(block) = self.env.inputs.block(id).cloned() else { return };
        let length = block.path.and_then(|path| self.env.inputs.paths.length_of(path));
        let is_length = |term: &Term| {
            Some(term.0) == length && matches!(term.1, Aspect::Signed | Aspect::Unsigned)
        };
        let length =
            self.env.inputs.terms.iter().find(|entry| is_length(entry.1)).map(|entry| *entry.0);
        if is_handle || length.is_some() {
            memory.know(Constraint::at_most(1, block.present));
        }
        match (memory.node(id).record, length) {
            (Some(record), _) => memory.know(Constraint::at_most(
                self.env.context.program.records[record].size,
                block.size,
            )),
            (None, Some(length)) => memory.know(Constraint::at_most(length, block.size)),
            (None, None) => memory.know(Constraint::less(block.string_length, block.size)),
        }
        let origin = self.env.names.origin(AllocationSite::Provided(site));
        let node = memory.node_mut(id);
        (node.origins, node.vouched, node.escaped) = ([origin].into_iter().collect(), false, None);
        node.assumes_no_aliasing = false;
        node.texts.retain(|_| length.is_none() && !is_handle);
        if is_handle || !node.contents.nodes().is_empty() {
            node.contents.relocate();
        } else {
            node.contents = Contents::filled(Fill::LOST);
        }
    }

    /// Takes the callbacks that users have given for a handle to be non-null, unless the library has
    /// tested them.
    fn trust_callbacks(&self, memory: &mut Memory, record: RecordId, handle: &Pointer) {
        let (boundary, width) = (&self.env.context.boundary, self.env.setting.pointer_bytes);
        let Some(id) = handle.nodes().next().filter(|id| memory.get(*id).is_some()) else { return };
        for (_, cell) in boundary.callbacks().filter(|own| own.0 == record) {
            let held = memory.node(id).contents.cell(cell, width).and_then(|own| own.to_pointer());
            let given = held.and_then(|own| self.env.inputs.block(own.target()?.node()?));
            let present = given.map(|block| block.present);
            if let Some(present) = present.filter(|own| !self.env.inputs.tested.contains(own)) {
                memory.know(Constraint::at_most(1, present));
            }
        }
    }

    /// A function that only frees its argument names no type, and so is in no module. If the module
    /// has no destructor of its own, such a function may be it, and loses all that a handle owns.
    fn allow_for_other_destructors(
        &mut self,
        module: &Module,
        invariants: &Invariants,
        site: Site,
    ) {
        let context = self.env.context;
        let is_outside = |id: &&_| {
            context.program.functions[**id].exported
                && module.operators.iter().all(|own| own.function != **id)
        };
        if !context
            .functions
            .iter()
            .filter(is_outside)
            .any(|&id| context.facts.effects(id).may_free(&context.facts.external()))
        {
            return;
        }
        let is_open =
            |subject: &Subject| subject.is_some_and(|own| !self.calls.closed.contains(&own));
        let open = invariants.iter().filter(|entry| is_open(entry.0));
        for state in open.filter_map(|entry| entry.1.last()).flat_map(|last| &last.states) {
            let root = state.memory.root().into_iter().flat_map(Value::nodes).next();
            let owned = state.memory.nodes().filter(|entry| Some(entry.0) != root);
            self.recorder.lose_blocks(
                &self.env,
                owned.map(|entry| entry.1),
                site,
                Cause::Invariant,
            );
        }
    }
}
