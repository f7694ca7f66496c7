//! Turns the functions that may run into constraints, as the solver finds that they may.
//!
//! A function has one instance, which is a node for each of its registers. An allocation wrapper
//! has one for each call, so that its callers get regions of their own.

mod calls;
mod instructions;
mod library;

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use rustc_hash::FxHashMap;

use super::hooks::{self, Hook};
use super::offsets::{Footprint, Offsets};
use super::regions::Region;
use super::solver::{Constraint, Kind, Node, Solver, Target};
use super::unseen::Unseen;
use super::{Callees, Config, Models, wrappers};
use crate::ir::{Datum, FunctionId, GlobalId, Operand, Program, Register, Site, Slot};

/// The solved constraints, with what they were made from.
pub(super) struct Solution {
    pub solver: Solver,
    pub named: NamedRegions,
    pub instances: SecondaryMap<FunctionId, Vec<Instance>>,
    pub behaviors: SecondaryMap<FunctionId, Behavior>,
    /// What outside code does by calling the functions that it was given.
    pub outside: Behavior,
    pub callees: FxHashMap<Site, Callees>,
    pub comparators: FxHashMap<Site, Callees>,
    pub allocations: FxHashMap<Site, Vec<Region>>,
    /// The regions of heap blocks, each with their size if that is constant.
    pub blocks: Vec<(Region, Option<u64>)>,
    pub hooks: FxHashMap<Site, Hook>,
    pub callbacks: Vec<FunctionId>,
}

/// The regions that an operand can name.
pub(super) struct NamedRegions {
    pub globals: PrimaryMap<GlobalId, Region>,
    pub functions: PrimaryMap<FunctionId, Region>,
    pub slots: PrimaryMap<FunctionId, PrimaryMap<Slot, Region>>,
}

#[derive(Clone, Copy)]
pub(super) struct Instance {
    function: FunctionId,
    first_register: Node,
    first_result: Node,
    /// How many cloned wrappers deep it is.
    depth: usize,
}

/// What the instances of one function do themselves.
#[derive(Clone, Default)]
pub(super) struct Behavior {
    pub actions: Vec<Action>,
    /// The defined functions that it may call.
    pub calls: Vec<FunctionId>,
    pub runs_callbacks: bool,
    pub longjmps: bool,
    /// The regions that die when it returns.
    pub locals: Vec<Region>,
    /// The arguments through which a library or unknown function writes, with the length if known.
    pub overwritten: Vec<(Operand, Option<u64>)>,
}

#[derive(Clone, Copy)]
pub(super) enum Action {
    Write(Node, Footprint),
    Free(Node),
    Keep { value: Node, place: Node },
    Return(Node),
}

struct Builder<'a> {
    program: &'a Program,
    models: &'a Models,
    out: Solution,
    /// A node that holds just this address.
    addresses: FxHashMap<(Region, Offsets), Node>,
    /// The parameters of cloned wrappers that hold a constant.
    constants: FxHashMap<Node, u64>,
    /// Where each variadic function finds its further arguments.
    varargs: FxHashMap<FunctionId, Region>,
    /// The instances whose instructions have no constraints yet.
    unvisited: Vec<Instance>,
    linker: calls::Linker<'a>,
    unseen: Unseen,
}

pub(super) fn solve(program: &Program, config: &Config, models: &Models) -> Solution {
    let wrappers = config.contexts.then(|| wrappers::find(program, models));
    let mut builder = Builder {
        program,
        models,
        out: Solution::new(program),
        addresses: FxHashMap::default(),
        constants: FxHashMap::default(),
        varargs: FxHashMap::default(),
        unvisited: Vec::new(),
        linker: calls::Linker::new(wrappers.unwrap_or_default()),
        unseen: Unseen::find(program, config, models),
    };
    if config.library {
        let manages_memory = |id: FunctionId| {
            let name = program.functions[id].name.as_str();
            models[id].is_some()
                && ["malloc", "calloc", "realloc", "free", "strdup"].contains(&name)
        };
        builder.out.hooks = hooks::find(program, &manages_memory);
    }
    builder.initialize_globals();
    let exported = program.functions.iter().filter(|(id, function)| {
        config.library && function.exported && function.body.is_some() && models[*id].is_none()
    });
    let named = [config.entries, &program.constructors, &program.destructors].concat();
    for function in named.into_iter().chain(exported.map(|(id, _)| id)) {
        builder.enter_from_outside(function);
    }
    if config.library {
        builder.export_globals();
    }
    builder.expose(&builder.unseen.always.clone());
    loop {
        if let Some(instance) = builder.unvisited.pop() {
            builder.visit(instance);
        } else if let Some(event) = builder.out.solver.next_event() {
            builder.handle(event);
        } else {
            return builder.finish();
        }
    }
}

impl Solution {
    fn new(program: &Program) -> Self {
        let mut solver = Solver::new();
        let kind = |constant| if constant { Kind::Constant } else { Kind::Data };
        let globals = program.globals.values().map(|g| solver.new_region(kind(g.constant)));
        let globals = globals.collect();
        let functions = program.functions.keys().map(|id| solver.new_code(id)).collect();
        let mut behaviors = SecondaryMap::<_, Behavior>::new();
        let mut slots = PrimaryMap::new();
        for (id, function) in &program.functions {
            let count = function.body.as_ref().map_or(0, |body| body.slots.len());
            behaviors[id].locals = (0..count).map(|_| solver.new_region(Kind::Data)).collect();
            slots.push(behaviors[id].locals.iter().copied().collect());
        }
        Self {
            solver,
            named: NamedRegions { globals, functions, slots },
            instances: SecondaryMap::new(),
            behaviors,
            outside: Behavior::default(),
            callees: FxHashMap::default(),
            comparators: FxHashMap::default(),
            allocations: FxHashMap::default(),
            blocks: Vec::new(),
            hooks: FxHashMap::default(),
            callbacks: Vec::new(),
        }
    }

    /// What the operand may point to in any instance of the function.
    pub fn targets(&self, function: FunctionId, operand: Operand) -> Vec<Target> {
        let Operand::Register(register) = operand else {
            return self.named.target(Some(function), operand).into_iter().collect();
        };
        let nodes = self.instances[function].iter().map(|instance| instance.register(register));
        nodes.flat_map(|node| self.solver.targets(node)).collect()
    }
}

impl NamedRegions {
    /// The address that a constant operand stands for. A slot is one of `function`.
    pub fn target(&self, function: Option<FunctionId>, operand: Operand) -> Option<Target> {
        let (region, offset) = match operand {
            Operand::Global(global, offset) => (self.globals[global], offset),
            Operand::Function(function) => (self.functions[function], 0),
            Operand::Slot(slot) => (self.slots[function?][slot], 0),
            _ => return None,
        };
        Some(Target::new(region, Offsets::exactly(offset)))
    }
}

impl Instance {
    fn register(self, register: Register) -> Node {
        Node::new(self.first_register.index() + register.index())
    }

    fn result(self, position: usize) -> Node {
        Node::new(self.first_result.index() + position)
    }
}

impl Builder<'_> {
    fn initialize_globals(&mut self) {
        let Solution { solver, named, .. } = &mut self.out;
        for (id, global) in &self.program.globals {
            let region = named.globals[id];
            let Some(initializer) = &global.initializer else {
                solver.initialize(region, Footprint::WHOLE, Target::EXTERNAL);
                solver.escape(region);
                continue;
            };
            for (offset, datum) in initializer {
                let (target, size) = match *datum {
                    Datum::Integers { .. } => continue,
                    Datum::Address(address) => {
                        (named.target(None, address), self.program.pointer_bytes)
                    }
                    Datum::Unknown(size) => (Some(Target::EXTERNAL), size),
                };
                if let Some(target) = target {
                    solver.initialize(region, Footprint::of(*offset..offset + size), target);
                }
            }
        }
    }

    /// Lets outside code call these functions.
    fn expose(&mut self, functions: &[FunctionId]) {
        for &function in functions {
            self.out.solver.escape(self.out.named.functions[function]);
        }
    }

    fn export_globals(&mut self) {
        for (id, _) in self.program.globals.iter().filter(|(_, global)| global.exported) {
            self.out.solver.escape(self.out.named.globals[id]);
        }
    }

    fn instantiate(&mut self, function: FunctionId, depth: usize) -> Instance {
        let solver = &mut self.out.solver;
        let first_register = solver.new_nodes(self.program.body(function).registers.len());
        let first_result = solver.new_nodes(self.program.functions[function].results.len());
        let instance = Instance { function, first_register, first_result, depth };
        self.out.instances[function].push(instance);
        self.unvisited.push(instance);
        instance
    }

    /// The behavior of a function, or with `None` that of outside code.
    fn behavior(&mut self, function: Option<FunctionId>) -> &mut Behavior {
        function.map_or(&mut self.out.outside, |function| &mut self.out.behaviors[function])
    }

    fn act(&mut self, function: Option<FunctionId>, action: Action) {
        self.behavior(function).actions.push(action);
    }

    /// The node of an operand that may hold an address.
    fn node(&mut self, instance: Instance, operand: Operand) -> Option<Node> {
        if let Operand::Register(register) = operand {
            return Some(instance.register(register));
        }
        let target = self.out.named.target(Some(instance.function), operand)?;
        Some(self.address(target.region, target.offsets))
    }

    fn address(&mut self, region: Region, offsets: Offsets) -> Node {
        *self.addresses.entry((region, offsets)).or_insert_with(|| {
            let node = self.out.solver.new_node();
            self.out.solver.insert(node, Target::new(region, offsets));
            node
        })
    }

    /// The address of a region for the blocks that one instance makes at the site.
    fn allocate(&mut self, site: Site) -> (Region, Node) {
        let region = self.out.solver.new_region(Kind::Data);
        self.out.allocations.entry(site).or_default().push(region);
        (region, self.address(region, Offsets::START))
    }

    fn varargs(&mut self, function: FunctionId) -> Node {
        let region = *self.varargs.entry(function).or_insert_with(|| {
            let region = self.out.solver.new_region(Kind::Data);
            self.out.behaviors[function].locals.push(region);
            region
        });
        self.address(region, Offsets::ANYWHERE)
    }

    fn load(&mut self, place: Node, bytes: Footprint, to: Node) {
        self.out.solver.constrain(place, Constraint::LoadInto(to, bytes));
    }

    fn store(&mut self, function: Option<FunctionId>, place: Node, bytes: Footprint, value: Node) {
        self.out.solver.constrain(place, Constraint::StoreFrom(value, bytes));
        self.act(function, Action::Keep { value, place });
    }
}
