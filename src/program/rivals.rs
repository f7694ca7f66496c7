//! What may run at the same time as each instruction: other threads, and signal handlers.
//!
//! A call that creates a thread or installs a handler opens a *window*: all the code that may run after
//! it, up to the join of that very thread if one is found. The thread or the handler is a rival of
//! everything in the window, and whatever the window writes or frees is a rival of the thread. Two
//! threads that overlap are rivals too, since one of them is created in the other's window or by the
//! other itself. Locks are not looked at, so nothing rests on their being used rightly.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::context::Context;
use crate::ir::{
    BlockId, Body, Call, Digest, FunctionId, Operand, Operation, Predicate, Register, Site, digest,
};
use crate::libc::statics::ERRNO;
use crate::libc::{Builtin, Ending, Model, Role};
use crate::pointer::{Effects, Regions};

/// Something that may change memory between two instructions.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rival {
    Function(FunctionId),
    /// Unknown code, with the callbacks.
    Outside,
    /// An instruction writes some blocks.
    Write(Site, Regions),
    /// An instruction ends the life of heap blocks or of locals.
    Release(Site, Regions),
}

/// Code that may run during some time, and what it does.
#[derive(Default)]
struct Activity {
    /// The instructions of functions that were running already.
    sites: FxHashSet<Site>,
    /// The functions that it may call, directly or not.
    functions: BTreeSet<FunctionId>,
    rivals: BTreeSet<Rival>,
}

/// A call that creates a thread or installs a handler.
struct Launch {
    site: Site,
    /// A handler is not interrupted by the code that it interrupts.
    is_thread: bool,
    launched: Activity,
    window: Activity,
}

#[derive(Default)]
pub struct Rivals {
    launches: Vec<Launch>,
}

/// A variable and a constant offset in it.
type Place = (Operand, i128);

impl Rival {
    fn touches(&self, context: &Context<'_>, blocks: &Regions) -> bool {
        let by_effects =
            |effects: &Effects| effects.may_write(blocks, None) || effects.may_free(blocks);
        match self {
            Self::Function(function) => by_effects(context.facts.effects(*function)),
            Self::Outside => blocks.has_escaped() || by_effects(context.facts.outside_effects()),
            Self::Write(_, regions) | Self::Release(_, regions) => regions.intersects(blocks),
        }
    }
}

impl Rivals {
    pub fn of(context: &Context<'_>) -> Self {
        let sites = context.functions.iter().flat_map(|&function| context.sites(function));
        Self {
            launches: sites.filter_map(|(block, site)| Launch::at(context, block, site)).collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.launches.is_empty()
    }

    /// The rivals of an instruction, each with whether it is another thread.
    pub fn at(&self, site: Site) -> impl Iterator<Item = (&Rival, bool)> {
        self.launches.iter().flat_map(move |launch| {
            let is_own = launch.launched.contains(site);
            let is_interrupted = launch.window.contains(site)
                && (launch.is_thread
                    || !launch.launched.rivals.contains(&Rival::Function(site.function)));
            let launched = launch.launched.rivals.iter().filter(move |_| is_interrupted);
            let window = launch.window.rivals.iter().filter(move |_| is_own && launch.is_thread);
            launched.chain(window).map(|rival| (rival, launch.is_thread))
        })
    }

    /// Those of them that may change or release what the instruction accesses.
    pub fn contesting<'r>(&'r self, context: &Context<'_>, site: Site) -> Vec<&'r Rival> {
        let pointers = match &context.program.instruction(site).operation {
            _ if self.is_empty() => return Vec::new(),
            Operation::Load { address, .. } | Operation::Store { address, .. } => vec![*address],
            Operation::Call(call) => call.arguments.clone(),
            _ => return Vec::new(),
        };
        let blocks = Vec::from_iter(
            pointers.into_iter().map(|at| context.facts.points_to(site.function, at)),
        );
        let rivals = self.at(site).map(|entry| entry.0);
        rivals.filter(|rival| blocks.iter().any(|blocks| rival.touches(context, blocks))).collect()
    }

    /// Whether an instruction may run in a thread other than the first.
    pub fn is_in_thread(&self, site: Site) -> bool {
        self.launches.iter().any(|launch| launch.is_thread && launch.launched.contains(site))
    }

    /// What the call at a site starts.
    pub fn launched_at(&self, site: Site) -> impl Iterator<Item = &Rival> {
        let launches = self.launches.iter().filter(move |launch| launch.site == site);
        launches.flat_map(|launch| &launch.launched.rivals)
    }

    /// Changes whenever they do, given a digest of what each function does.
    pub fn digest(&self, effects: impl Fn(FunctionId) -> Digest) -> Digest {
        let of_activity = |activity: &Activity| {
            let effects: Vec<_> =
                activity.functions.iter().map(|&function| effects(function)).collect();
            digest((
                BTreeSet::from_iter(&activity.sites),
                &activity.functions,
                format!("{:?}", activity.rivals),
                effects,
            ))
        };
        let launches = self.launches.iter();
        digest(Vec::from_iter(
            launches.map(|one| (one.site, of_activity(&one.launched), of_activity(&one.window))),
        ))
    }
}

fn call_at<'a>(context: &Context<'a>, site: Site) -> Option<&'a Call> {
    if let Operation::Call(call) = &context.program.instruction(site).operation {
        Some(call)
    } else {
        None
    }
}

fn models<'a>(context: &'a Context<'_>, site: Site) -> impl Iterator<Item = Model> + 'a {
    context.facts.callees(site).functions.iter().filter_map(|&callee| context.model(callee))
}

fn creates_thread(context: &Context<'_>, site: Site) -> bool {
    models(context, site).any(|model| matches!(model.builtin, Some(Builtin::Spawn { .. })))
}

impl Launch {
    fn at(context: &Context<'_>, block: BlockId, site: Site) -> Option<Self> {
        let call = call_at(context, site)?;
        let is_thread = creates_thread(context, site);
        if !is_thread && !models(context, site).any(|model| model.registers_interrupt()) {
            return None;
        }
        let body = context.program.body(site.function);
        let (mut launched, mut window) = (Activity::default(), Activity::default());
        match (&call.results[..], &body.successors(block)[..]) {
            (&[status, _], &[run, rest]) if is_thread => {
                launched.add_step(context, context.first_site(site.function, run));
                window =
                    Activity::window_of_thread(context, site, after_success(body, rest, status));
            }
            (results, _) => {
                launched.add_handlers(context, site, results.get(1).copied(), is_thread);
                let position = body.blocks[block]
                    .instructions
                    .iter()
                    .position(|id| *id == site.instruction)?;
                window.follow(context, vec![(site.function, block, position + 1)], &|_| false);
            }
        }
        (!launched.rivals.is_empty()).then_some(Self { site, is_thread, launched, window })
    }
}

/// Where a function goes on from a block if `status` is zero: past a test of that, if it is one.
fn after_success(body: &Body, block: BlockId, status: Register) -> BlockId {
    let mut known = vec![(status, false)];
    for &id in &body.blocks[block].instructions {
        let value = |operand: Operand| {
            known.iter().rfind(|entry| Some(entry.0) == operand.register()).map(|entry| entry.1)
        };
        let (result, truth) = match body.instructions[id].operation {
            Operation::Copy { result, value: from }
            | Operation::Resize { result, value: from, .. } => (result, value(from)),
            Operation::Compare {
                result,
                predicate,
                left,
                right: Operand::Int { value: 0, .. },
            } if value(left) == Some(false) => (
                result,
                Some(!matches!(
                    predicate,
                    Predicate::NotEqual | Predicate::SignedLess | Predicate::UnsignedLess
                )),
            ),
            Operation::Branch { condition, then, otherwise } => {
                return value(condition)
                    .map_or(block, |holds| if holds { then } else { otherwise });
            }
            _ => break,
        };
        let Some(truth) = truth else { break };
        known.push((result, truth));
    }
    block
}

fn definition(body: &Body, operand: Operand) -> Option<&Operation> {
    let register = operand.register().filter(|&register| !body.registers[register].variable)?;
    let operations = body.instructions.values().map(|instruction| &instruction.operation);
    let mut definitions = operations.filter(|operation| operation.results().contains(&register));
    definitions.next().filter(|_| definitions.next().is_none())
}

fn place(body: &Body, address: Operand) -> Option<Place> {
    match (address, definition(body, address)) {
        (Operand::Slot(_), _) => Some((address, 0)),
        (Operand::Global(global, offset), _) => Some((Operand::Global(global, 0), offset.into())),
        (_, Some(Operation::Offset { base, steps, .. })) => {
            let (variable, offset) = place(body, *base)?;
            Some((
                variable,
                offset + steps.iter().map(|step| step.distance()).sum::<Option<i128>>()?,
            ))
        }
        _ => None,
    }
}

impl Activity {
    fn contains(&self, site: Site) -> bool {
        self.functions.contains(&site.function) || self.sites.contains(&site)
    }

    /// It ends at a join of the identity that the call has stored, unless it may overwrite that.
    fn window_of_thread(context: &Context<'_>, creation: Site, start: BlockId) -> Self {
        let (function, body) = (creation.function, context.program.body(creation.function));
        let first_argument = |site: Site| {
            call_at(context, site).filter(|_| site.function == function)?.arguments.first().copied()
        };
        let identity = first_argument(creation).and_then(|address| place(body, address));
        let joins = |site: Site| {
            let loaded = first_argument(site).and_then(|thread| definition(body, thread));
            matches!(loaded, Some(Operation::Load { address, .. }) if identity.is_some() && place(body, *address) == identity)
                && models(context, site)
                    .any(|model| matches!(model.builtin, Some(Builtin::Join { .. })))
        };
        let mut window = Self::default();
        window.follow(context, vec![(function, start, 0)], &joins);
        let held = first_argument(creation)
            .map(|address| context.facts.points_to(function, address))
            .unwrap_or_default();
        let is_elsewhere = |site: Site| {
            let other = first_argument(site)
                .filter(|_| creates_thread(context, site))
                .and_then(|address| place(body, address));
            other.is_some() && other != identity
        };
        let overwrites = |rival: &Rival| match rival {
            Rival::Function(callee) => context.facts.effects(*callee).may_write(&held, None),
            Rival::Outside => held.has_escaped(),
            Rival::Write(site, regions) => regions.intersects(&held) && !is_elsewhere(*site),
            Rival::Release(..) => false,
        };
        if window.rivals.iter().any(overwrites) || context.facts.is_recursive(function) {
            window = Self::default();
            window.follow(context, vec![(function, start, 0)], &|_| false);
        }
        window
    }

    /// Adds all that may run from some positions on, also after their functions have returned.
    fn follow(
        &mut self,
        context: &Context<'_>,
        mut pending: Vec<(FunctionId, BlockId, usize)>,
        stops: &dyn Fn(Site) -> bool,
    ) {
        let mut returned = FxHashSet::default();
        while let Some((function, block, position)) = pending.pop() {
            let body = context.program.body(function);
            let sites = body.blocks[block].instructions[position..].iter();
            for site in sites.map(|&instruction| Site { function, instruction }) {
                if stops(site) || !self.sites.insert(site) {
                    break;
                }
                self.add_step(context, site);
                let operation = &context.program.instruction(site).operation;
                pending.extend(operation.successors().into_iter().map(|next| (function, next, 0)));
                if matches!(operation, Operation::Return(_)) && returned.insert(function) {
                    self.leave(context, site, &mut pending);
                }
            }
        }
    }

    /// Goes on after each call of a function that returns.
    fn leave(
        &mut self,
        context: &Context<'_>,
        exit: Site,
        pending: &mut Vec<(FunctionId, BlockId, usize)>,
    ) {
        let (function, known) = (exit.function, pending.len());
        for &caller in &context.functions {
            for (block, found) in &context.program.body(caller).blocks {
                let calls = found.instructions.iter().zip(1..).filter(|(instruction, _)| {
                    context
                        .analyzed_callees(Site { function: caller, instruction: **instruction })
                        .contains(&function)
                });
                pending.extend(calls.map(|(_, next)| (caller, block, next)));
            }
        }
        let is_main = !context.library
            && pending.len() == known
            && context.program.functions[function].name == "main";
        let is_called_unseen = pending.len() == known
            || context.facts.callbacks().contains(&function)
            || context.library && context.program.functions[function].exported;
        if is_main {
            return self.add_callbacks(context);
        } else if is_called_unseen {
            self.add_everything(context);
        }
        let body = context.program.body(function);
        let slots =
            body.slots.keys().map(|slot| context.facts.points_to(function, Operand::Slot(slot)));
        let is_array = |site: &Site| {
            matches!(context.program.instruction(*site).operation, Operation::Allocate { .. })
        };
        let arrays = context.sites(function).map(|entry| entry.1).filter(is_array);
        let arrays = arrays.map(|site| context.facts.allocated_at(site));
        let locals = slots.chain(arrays).reduce(|all, next| all.union(&next));
        self.rivals.extend(locals.map(|locals| Rival::Release(exit, locals)));
    }

    /// Adds what one instruction does.
    fn add_step(&mut self, context: &Context<'_>, site: Site) {
        let regions = |operand: Operand| context.facts.points_to(site.function, operand);
        match &context.program.instruction(site).operation {
            Operation::Store { address, .. } => {
                self.rivals.insert(Rival::Write(site, regions(*address)));
            }
            Operation::EndLife(slot) => {
                self.rivals.insert(Rival::Release(site, regions(Operand::Slot(*slot))));
            }
            Operation::Call(call) => {
                for model in models(context, site) {
                    let arguments = call.arguments.iter().copied().enumerate();
                    let written = arguments
                        .filter(|(index, _)| model.role(*index) == Role::Written)
                        .map(|entry| entry.1);
                    // Each thread has an `errno` of its own.
                    let statics = model
                        .statics()
                        .filter(|storage| **storage != ERRNO)
                        .filter_map(|storage| storage.global(context.program));
                    let statics = statics.map(|global| Operand::Global(global, 0));
                    self.rivals
                        .extend(written.chain(statics).map(|at| Rival::Write(site, regions(at))));
                    let freed = model.frees().and_then(|(index, _)| call.arguments.get(index));
                    self.rivals.extend(freed.map(|&block| Rival::Release(site, regions(block))));
                }
                self.rivals.extend(context.analyzed_callees(site).into_iter().map(Rival::Function));
                self.add_callees(context, site);
            }
            _ => {}
        }
    }

    /// Adds the functions that a call may lead to.
    fn add_callees(&mut self, context: &Context<'_>, site: Site) {
        let callees = context.facts.callees(site);
        let is_unknown = |&callee: &FunctionId| {
            context
                .model(callee)
                .map_or(!context.is_analyzed(callee), |model| model.acts_as_outside_code())
        };
        let is_outside = callees.external || callees.functions.iter().any(is_unknown);
        let runs_handlers =
            |model: Model| model.ending().is_some_and(|ending| ending != Ending::Halt);
        self.rivals.extend(is_outside.then_some(Rival::Outside));
        if is_outside || models(context, site).any(runs_handlers) {
            self.add_callbacks(context);
        }
        // It may land anywhere.
        if models(context, site).any(|model| model.ending() == Some(Ending::Jump)) {
            self.add_everything(context);
        }
        context
            .analyzed_callees(site)
            .into_iter()
            .for_each(|callee| self.add_function(context, callee));
    }

    fn add_function(&mut self, context: &Context<'_>, function: FunctionId) {
        if context.is_analyzed(function) && self.functions.insert(function) {
            let calls =
                context.sites(function).filter(|(_, site)| call_at(context, *site).is_some());
            calls.for_each(|(_, site)| self.add_callees(context, site));
        }
    }

    fn add_roots(&mut self, context: &Context<'_>, functions: &[FunctionId]) {
        for &function in functions.iter().filter(|&&function| context.is_analyzed(function)) {
            if self.rivals.insert(Rival::Function(function)) {
                self.add_function(context, function);
            }
        }
    }

    fn add_callbacks(&mut self, context: &Context<'_>) {
        self.add_roots(context, context.facts.callbacks());
        self.add_roots(context, &context.program.destructors);
    }

    fn add_everything(&mut self, context: &Context<'_>) {
        self.add_roots(context, &context.functions);
    }

    /// Adds the callbacks that a register names, or all. One that ends the program changes nothing.
    fn add_handlers(
        &mut self,
        context: &Context<'_>,
        site: Site,
        named: Option<Register>,
        is_thread: bool,
    ) {
        let regions = |operand: Operand| context.facts.points_to(site.function, operand);
        for &handler in context.facts.callbacks() {
            let effects = context.facts.effects(handler);
            let is_named = named.is_none_or(|named| {
                regions(Operand::Register(named)).intersects(&regions(Operand::Function(handler)))
            });
            if is_named && (is_thread || effects.may_return() || effects.may_longjmp()) {
                self.rivals.insert(Rival::Function(handler));
                if is_thread {
                    self.add_function(context, handler);
                }
            }
        }
    }
}
