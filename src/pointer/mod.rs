//! The pre-analysis: points-to sets, the call graph, what calls may do, and which data are lists.
//!
//! It is Andersen's inclusion-based analysis ("Program Analysis and Specialization for the C
//! Programming Language"): insensitive to flow, sensitive to fields by byte offset, with arrays
//! smashed by their stride and allocation wrappers cloned for each call. It divides memory into
//! regions, as the numeric analysis of Fu, Jensen and Pichardie needs ("Lifting Numerical Abstract
//! Domains to Heap-manipulating Programs").
//!
//! One external region stands for the memory of outside code and for all that has escaped to it:
//! what entries are given and return, what unknown functions are given and return, and exported
//! globals once outside code runs. Outside code may read, write and keep all of that and call the
//! functions in it. It frees nothing, other than through those functions.
//!
//! The facts hold up to an execution's first fault. They rest on these rules of C: arithmetic keeps
//! a pointer in its block, an access stays in the array member that its pointer comes from,
//! constants are not written, and an address reaches a pointer as data, and not by way of text, a
//! file or a series of comparisons.

mod addresses;
mod call_graph;
mod constraints;
mod digests;
mod effects;
mod guarantees;
mod hooks;
mod links;
mod offsets;
mod regions;
mod solver;
#[cfg(all(test, feature = "llvm"))]
mod tests;
mod unseen;
mod views;
mod wrappers;

use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};

use self::call_graph::CallGraph;
use self::constraints::{NamedRegions, Solution};
pub use self::digests::Digests;
pub use self::effects::Effects;
pub use self::guarantees::Guarantee;
pub use self::hooks::Hook;
use self::regions::Region;
pub use self::regions::Regions;
use self::views::Views;
use crate::ir::{FunctionId, Operand, Program, RecordId, Register, Site};
use crate::libc;
pub use unseen::called_by_name;

pub struct Config<'a> {
    pub entries: &'a [FunctionId],
    /// False when the one entry is `main`. If true, every exported function may run.
    pub library: bool,
    /// Whether allocation wrappers are cloned for each call.
    pub contexts: bool,
    /// `Some` overrides the function's body.
    pub model: &'a (dyn Fn(FunctionId) -> Option<libc::Model> + Sync),
}

type Models = SecondaryMap<FunctionId, Option<libc::Model>>;

/// What a call may lead to.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Callees {
    /// Defined or only declared, in order.
    pub functions: Vec<FunctionId>,
    /// Whether it may be code that the program does not declare.
    pub external: bool,
}

/// What the pre-analysis found. Code that cannot run points nowhere and does nothing.
pub struct Facts {
    callees: FxHashMap<Site, Callees>,
    comparators: FxHashMap<Site, Callees>,
    hooks: FxHashMap<Site, Hook>,
    reachable: Vec<FunctionId>,
    callbacks: Vec<FunctionId>,
    recursive: EntitySet<FunctionId>,
    registers: SecondaryMap<FunctionId, SecondaryMap<Register, Regions>>,
    guarantees: SecondaryMap<FunctionId, SecondaryMap<Register, Guarantee>>,
    named: NamedRegions,
    /// For each region, the set of just that.
    singletons: SecondaryMap<Region, Regions>,
    allocations: FxHashMap<Site, Regions>,
    effects: SecondaryMap<FunctionId, Effects>,
    outside_effects: Effects,
    links: SecondaryMap<RecordId, Vec<u64>>,
}

static NO_CALLEES: Callees = Callees { functions: Vec::new(), external: false };

pub fn analyze(program: &Program, config: &Config) -> Facts {
    let mut models = Models::new();
    for function in program.functions.keys() {
        models[function] = (config.model)(function);
    }
    let solution = constraints::solve(program, config, &models);
    let graph = CallGraph::new(program, &models, &solution);
    let views = Views::new(program, &solution);
    let (effects, outside_effects) = effects::gather(&solution, &graph, &views);
    let reachable: Vec<_> = graph.components.iter().flat_map(|c| c.functions()).collect();
    let cycles = graph.components.iter().filter(|component| component.recursive);
    let mut recursive = EntitySet::new();
    recursive.extend(cycles.flat_map(|component| component.functions()));
    let allocations = (solution.allocations.iter())
        .map(|(&site, regions)| (site, solution.solver.regions_of(regions.iter().copied())));
    Facts {
        registers: register_targets(program, &solution, &reachable),
        guarantees: guarantees::find(program, &solution, &reachable, config.library),
        singletons: singletons(&solution),
        allocations: allocations.collect(),
        links: links::find(program, &solution, &views),
        callees: solution.callees,
        comparators: solution.comparators,
        hooks: solution.hooks,
        callbacks: solution.callbacks,
        named: solution.named,
        reachable,
        recursive,
        effects,
        outside_effects,
    }
}

fn register_targets(
    program: &Program,
    solution: &Solution,
    functions: &[FunctionId],
) -> SecondaryMap<FunctionId, SecondaryMap<Register, Regions>> {
    let mut distinct = FxHashSet::<Regions>::default();
    let mut all = SecondaryMap::<_, SecondaryMap<_, _>>::new();
    for &function in functions {
        for register in program.body(function).registers.keys() {
            let targets = solution.targets(function, Operand::Register(register));
            if !targets.is_empty() {
                let regions = solution.solver.regions_of(targets.iter().map(|t| t.region));
                let shared = distinct.get(&regions).cloned().unwrap_or(regions);
                distinct.insert(shared.clone());
                all[function][register] = shared;
            }
        }
    }
    all
}

fn singletons(solution: &Solution) -> SecondaryMap<Region, Regions> {
    let mut singletons = SecondaryMap::new();
    for region in solution.solver.regions() {
        singletons[region] = solution.solver.regions_of([region]);
    }
    singletons
}

impl Facts {
    /// What a call may lead to, less the functions that need more arguments than it passes.
    pub fn callees(&self, site: Site) -> &Callees {
        self.callees.get(&site).unwrap_or(&NO_CALLEES)
    }

    /// What a call to `qsort` or `bsearch` may compare with.
    pub fn comparators(&self, site: Site) -> &Callees {
        self.comparators.get(&site).unwrap_or(&NO_CALLEES)
    }

    /// The allocator that a call leads to, if it goes through one of a library's hooks.
    pub fn hook(&self, site: Site) -> Option<Hook> {
        self.hooks.get(&site).copied()
    }

    /// The defined functions that may run, callees before callers.
    pub fn reachable(&self) -> &[FunctionId] {
        &self.reachable
    }

    /// The defined functions that outside code may call because their address escaped to it.
    pub fn callbacks(&self) -> &[FunctionId] {
        &self.callbacks
    }

    /// Whether it is on a cycle of the call graph, which may pass through outside code.
    pub fn is_recursive(&self, function: FunctionId) -> bool {
        self.recursive.contains(function)
    }

    /// The blocks whose address, or a part of it, the operand may hold.
    pub fn points_to(&self, function: FunctionId, operand: Operand) -> Regions {
        match operand {
            Operand::Register(register) => self.registers[function][register].clone(),
            _ => (self.named.target(Some(function), operand))
                .map_or_else(Regions::default, |target| self.singletons[target.region].clone()),
        }
    }

    /// What holds of an operand on every execution, whatever the state knows of it.
    pub fn guarantee(&self, function: FunctionId, operand: Operand) -> Guarantee {
        operand.register().map(|own| self.guarantees[function][own]).unwrap_or_default()
    }

    /// The blocks that an allocating call or an `Allocate` makes, whoever calls its function.
    /// Those that outside code makes or owns are external.
    pub fn allocated_at(&self, site: Site) -> Regions {
        self.allocations.get(&site).cloned().unwrap_or_else(|| self.external())
    }

    /// All that outside code can reach.
    pub fn external(&self) -> Regions {
        self.singletons[Region::EXTERNAL].clone()
    }

    /// What a defined function and all that it calls may do.
    pub fn effects(&self, function: FunctionId) -> &Effects {
        &self.effects[function]
    }

    /// What the callbacks may do, which any unknown function may run. That function's own
    /// writes to [`Self::external`] come on top.
    pub fn outside_effects(&self) -> &Effects {
        &self.outside_effects
    }

    /// The offsets of the struct's members that may point to a block of the same region or type.
    pub fn links(&self, record: RecordId) -> &[u64] {
        &self.links[record]
    }
}
