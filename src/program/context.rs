//! What is worked out once for the whole program, before any state exists.

use std::rc::Rc;
use std::sync::{Arc, OnceLock};

use cranelift_entity::{EntityRef, EntitySet, SecondaryMap};

use super::boundary::Boundary;
use super::cycles::Cycles;
use super::liveness::{self, Liveness};
use super::options::{Allocator, Feature, Options};
use super::order::{self, Element};
use super::rivals::Rivals;
use super::stages;
use super::usage;
use super::wrappers::Wrappers;
use crate::ir::{
    BlockId, Body, Callee, FunctionId, Global, GlobalId, InstructionId, Operand, Operation,
    Program, Register, Site,
};
use crate::libc::{self, Builtin, Ending, Model, Occasion};
use crate::memory::Value;
use crate::pointer::{self, Facts};

pub struct Context<'a> {
    pub program: &'a Program,
    pub options: &'a Options,
    pub facts: Facts,
    /// The functions with a body that the entries may run, callees before callers.
    pub functions: Vec<FunctionId>,
    /// Whether outside code may call every exported function, also while one of them waits for it.
    pub library: bool,
    /// Whether the program may leave the C locale.
    pub sets_locale: bool,
    /// Whether the program may register functions to run at its exit.
    pub has_exit_handlers: bool,
    pub links: Arc<Vec<Vec<u64>>>,
    models: Vec<Option<Model>>,
    orders: Vec<OnceLock<Vec<Element>>>,
    outlines: Vec<OnceLock<Outline>>,
    /// Whether each global keeps its initial value for ever.
    fixed: Vec<bool>,
    cycles: Cycles,
    stages: EntitySet<FunctionId>,
    pub wrappers: Wrappers,
    pub rivals: Rivals,
    /// Empty unless it is a library.
    pub boundary: Boundary,
}

/// One function's control flow and the uses of its registers.
#[derive(Debug)]
pub struct Outline {
    pub liveness: Liveness,
    pub signed: SecondaryMap<Register, bool>,
    walkers: SecondaryMap<Register, Option<u64>>,
    /// The instructions that a `return` may follow. At others, variables hold their blocks to the end.
    pub returning: EntitySet<InstructionId>,
    /// Its calls of `setjmp`, each with its block.
    pub landings: Vec<(BlockId, Site)>,
    pub predecessors: SecondaryMap<BlockId, u32>,
    /// The call that reports a failed assertion, for each block that does nothing else.
    pub assertions: SecondaryMap<BlockId, Option<InstructionId>>,
}

impl Outline {
    /// Whether a register still holds its blocks at an instruction after which it is never read.
    /// Optimised code keeps variables in temporaries, and drops them on the way to an exit.
    pub fn still_holds(&self, body: &Body, register: Register, at: InstructionId) -> bool {
        body.registers[register].variable
            || !self.returning.contains(at)
                && self.liveness.lasting.binary_search(&register).is_ok()
    }

    /// Notes in a pointer that the register which is to hold it walks over an array.
    pub fn mark_walker(&self, register: Register, value: &mut Value) {
        if let (Some(stride), Value::Pointer(pointer)) = (self.walkers[register], value) {
            Rc::make_mut(pointer).walk(stride);
        }
    }
}

fn model_of(program: &Program, options: &Options, id: FunctionId) -> Option<Model> {
    let function = &program.functions[id];
    if let Some(custom) = options.allocators.iter().find(|custom| custom.name == function.name) {
        return Some(libc::allocator(&custom.size, custom.zeroed));
    }
    if let Some(custom) = options.deallocators.iter().find(|custom| custom.name == function.name) {
        return Some(libc::deallocator(custom.pointer));
    }
    function.body.is_none().then(|| libc::model_in(program, &function.name)).flatten()
}

impl<'a> Context<'a> {
    pub fn new(
        program: &'a Program,
        options: &'a Options,
        entries: &[FunctionId],
        library: bool,
    ) -> Self {
        let models: Vec<_> =
            program.functions.keys().map(|id| model_of(program, options, id)).collect();
        let model = |id: FunctionId| models[id.index()];
        let contexts = options.without != Some(Feature::Contexts);
        let config = pointer::Config { entries, library, contexts, model: &model };
        let facts = pointer::analyze(program, &config);
        let links =
            Arc::new(program.records.keys().map(|record| facts.links(record).to_vec()).collect());
        let roots = facts
            .reachable()
            .iter()
            .filter(|&&id| program.functions[id].body.is_some() && model(id).is_none());
        let writers: Vec<_> = roots
            .filter(|id| {
                program.functions[**id].exported
                    || entries.contains(id)
                    || program.constructors.contains(id)
                    || program.destructors.contains(id)
            })
            .map(|&id| facts.effects(id))
            .chain([facts.outside_effects()])
            .collect();
        let is_fixed = |(id, global): (GlobalId, &Global)| {
            let regions = facts.points_to(entries[0], Operand::Global(id, 0));
            let written = || {
                regions.intersects(&facts.external())
                    || writers.iter().any(|w| w.may_write(&regions, None))
            };
            global.initializer.is_some() && (global.constant || !written())
        };
        let fixed = program.globals.iter().map(is_fixed).collect();
        let outlines = program.functions.keys().map(|_| OnceLock::new()).collect();
        let names_any = |names: &[&str]| {
            program.functions.values().any(|function| names.contains(&function.name.as_str()))
        };
        let mut this = Self {
            program,
            options,
            facts,
            functions: Vec::new(),
            library,
            sets_locale: names_any(&["setlocale", "uselocale"]),
            has_exit_handlers: models.iter().flatten().any(|model| {
                model.handler(Occasion::Exit).or(model.handler(Occasion::QuickExit)).is_some()
            }),
            links,
            models,
            orders: program.functions.keys().map(|_| OnceLock::new()).collect(),
            outlines,
            fixed,
            cycles: Cycles::default(),
            stages: EntitySet::new(),
            wrappers: Wrappers::default(),
            rivals: Rivals::default(),
            boundary: Boundary::default(),
        };
        this.functions = this.reachable_from(entries);
        this.cycles = Cycles::of(&this);
        this.wrappers = Wrappers::of(&this);
        this.rivals = Rivals::of(&this);
        match library {
            true => this.boundary = Boundary::of(&this),
            false => this.stages = stages::find(&this, entries[0]),
        }
        this
    }

    fn reachable_from(&self, entries: &[FunctionId]) -> Vec<FunctionId> {
        let program = self.program;
        let unasked =
            self.facts.callbacks().iter().chain(&program.constructors).chain(&program.destructors);
        let mut pending: Vec<FunctionId> = entries.iter().chain(unasked).copied().collect();
        let mut reached = SecondaryMap::<FunctionId, bool>::new();
        while let Some(function) = pending.pop() {
            if self.is_analyzed(function) && !std::mem::replace(&mut reached[function], true) {
                pending
                    .extend(self.sites(function).flat_map(|(_, site)| self.analyzed_callees(site)));
            }
        }
        self.facts.reachable().iter().copied().filter(|&function| reached[function]).collect()
    }

    /// The number of a function's cycle in the call graph, or 0.
    pub fn cycle(&self, function: FunctionId) -> usize {
        self.cycles.numbers[function]
    }

    /// Its place in that cycle.
    pub fn rank(&self, function: FunctionId) -> usize {
        self.cycles.ranks[function]
    }

    pub fn are_in_one_cycle(&self, first: FunctionId, second: FunctionId) -> bool {
        self.cycle(first) != 0 && self.cycle(first) == self.cycle(second)
    }

    /// Whether a callee's summary can be made without that of the function which asks for it.
    pub fn precedes(&self, callee: FunctionId, caller: FunctionId) -> bool {
        !self.are_in_one_cycle(callee, caller)
            || self.cycles.ranks[callee] < self.cycles.ranks[caller]
    }

    /// The functions with a body, each after all that precede it.
    pub fn bottom_up(&self) -> Vec<FunctionId> {
        let mut functions = self.functions.clone();
        for cycle in functions.chunk_by_mut(|a, b| self.are_in_one_cycle(*a, *b)) {
            cycle.sort_by_key(|&function| self.cycles.ranks[function]);
        }
        functions
    }

    /// Whether it is a program of its own, as [`stages`] finds them.
    pub fn is_stage(&self, function: FunctionId) -> bool {
        self.stages.contains(function)
    }

    pub(super) fn returns_new_block(&self, function: FunctionId) -> bool {
        self.model(function).is_some_and(|model| model.returns_new_block())
    }

    /// Whether a call may return a new block: it calls an allocator, a wrapper or a constructor.
    pub fn allocates(&self, site: Site) -> bool {
        self.wrappers.allocates(self, site)
    }

    /// A function's calls of `setjmp`, each with its block.
    pub(super) fn landings(&self, function: FunctionId) -> impl Iterator<Item = (BlockId, Site)> {
        self.sites(function).filter(|(_, site)| {
            matches!(self.program.instruction(*site).operation, Operation::Call(_))
                && self.calls_builtin(*site, Builtin::Setjmp)
        })
    }

    /// Whether an instruction may call `exit`, which runs exit handlers and destructors.
    pub fn calls_exit(&self, site: Site) -> bool {
        let is_abrupt = |model: Model| matches!(model.ending(), Some(Ending::Halt | Ending::Jump));
        let mut callees = self.facts.callees(site).functions.iter();
        callees.any(|&callee| !self.model(callee).is_some_and(is_abrupt))
    }

    fn calls_builtin(&self, site: Site, builtin: Builtin) -> bool {
        let mut models = self.facts.callees(site).functions.iter().filter_map(|&f| self.model(f));
        models.any(|model| model.builtin == Some(builtin))
    }

    pub fn model(&self, function: FunctionId) -> Option<Model> {
        self.models[function.index()]
    }

    pub fn allocator(&self, function: FunctionId) -> Option<&'a Allocator> {
        self.options
            .allocators
            .iter()
            .find(|allocator| allocator.name == self.program.functions[function].name)
    }

    /// Whether calls to the function run its body.
    pub fn is_analyzed(&self, function: FunctionId) -> bool {
        self.program.functions[function].body.is_some() && self.model(function).is_none()
    }

    pub fn is_fixed(&self, global: GlobalId) -> bool {
        self.fixed[global.index()]
    }

    /// The functions with a body that an instruction may call, directly or through the library.
    pub fn analyzed_callees(&self, site: Site) -> Vec<FunctionId> {
        if !matches!(self.program.instruction(site).operation, Operation::Call(_)) {
            return Vec::new();
        }
        let callees = self
            .facts
            .callees(site)
            .functions
            .iter()
            .chain(&self.facts.comparators(site).functions);
        callees.copied().filter(|&callee| self.is_analyzed(callee)).collect()
    }

    pub fn sites(&self, function: FunctionId) -> impl Iterator<Item = (BlockId, Site)> + 'a {
        let blocks = self.program.body(function).blocks.iter();
        blocks.flat_map(move |(id, block)| {
            block.instructions.iter().map(move |&instruction| (id, Site { function, instruction }))
        })
    }

    pub fn outline(&self, function: FunctionId) -> &Outline {
        self.outlines[function.index()].get_or_init(|| self.outline_of(function))
    }

    /// The weak topological order of a function's blocks.
    pub fn order(&self, function: FunctionId) -> &[Element] {
        self.orders[function.index()].get_or_init(|| order::order(self.program.body(function)))
    }

    /// The first instruction of a block.
    pub fn first_site(&self, function: FunctionId, block: BlockId) -> Site {
        Site { function, instruction: self.program.body(function).blocks[block].instructions[0] }
    }

    /// What is live after a call.
    pub fn live_after(&self, site: Site) -> Option<Vec<Register>> {
        let mut live = self.outline(site.function).liveness.across.get(&site.instruction)?.clone();
        live.extend(self.program.instruction(site).operation.results());
        live.sort_unstable();
        Some(live)
    }

    fn outline_of(&self, function: FunctionId) -> Outline {
        let body = self.program.body(function);
        let mut blocks = Vec::new();
        let (mut predecessors, mut assertions) =
            (SecondaryMap::<BlockId, u32>::new(), SecondaryMap::new());
        order::each_block(self.order(function), 0, &mut |block, _| {
            blocks.push(block);
            body.successors(block).into_iter().for_each(|next| predecessors[next] += 1);
            let first = body.blocks[block].instructions[0];
            if let Operation::Call(call) = &body.instructions[first].operation
                && let Callee::Direct(callee) = call.callee
                && self
                    .model(callee)
                    .is_some_and(|model| model.builtin == Some(Builtin::AssertFail))
            {
                assertions[block] = Some(first);
            }
        });
        let liveness = Liveness::of(body, &blocks);
        Outline {
            liveness,
            returning: liveness::returning(body, &blocks),
            signed: usage::signs(body),
            walkers: usage::walkers(body),
            landings: self.landings(function).collect(),
            predecessors,
            assertions,
        }
    }
}
