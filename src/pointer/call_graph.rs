//! The cycles of the call graph in bottom-up order, and the functions that never return.

use cranelift_entity::{EntitySet, SecondaryMap};
use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;
use rustc_hash::FxHashMap;

use super::Models;
use super::constraints::{Behavior, Solution};
use crate::ir::{FunctionId, Operation, Program, Site};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Caller {
    Function(FunctionId),
    /// Outside code, which an unknown function leads to and which calls the callbacks.
    Outside,
}

pub(super) struct Component {
    pub members: Vec<Caller>,
    pub recursive: bool,
    /// The earlier components that it calls.
    pub callees: Vec<usize>,
}

pub(super) struct CallGraph {
    /// Callees come before their callers.
    pub components: Vec<Component>,
    pub never_returns: SecondaryMap<FunctionId, bool>,
}

impl Caller {
    pub fn behavior(self, solution: &Solution) -> &Behavior {
        match self {
            Self::Function(function) => &solution.behaviors[function],
            Self::Outside => &solution.outside,
        }
    }

    fn function(self) -> Option<FunctionId> {
        match self {
            Self::Function(function) => Some(function),
            Self::Outside => None,
        }
    }
}

impl Component {
    pub fn functions(&self) -> impl Iterator<Item = FunctionId> {
        self.members.iter().filter_map(|member| member.function())
    }
}

impl CallGraph {
    pub fn new(program: &Program, models: &Models, solution: &Solution) -> Self {
        let components = components(solution);
        let mut never_returns = SecondaryMap::new();
        for (function, model) in models.iter() {
            never_returns[function] = model.is_some_and(|model| !model.may_return());
        }
        for function in components.iter().flat_map(Component::functions) {
            if models[function].is_none() {
                never_returns[function] = !may_return(program, solution, &never_returns, function);
            }
        }
        Self { components, never_returns }
    }
}

fn components(solution: &Solution) -> Vec<Component> {
    let reached = solution.instances.iter().filter(|(_, instances)| !instances.is_empty());
    let mut graph = DiGraphMap::<Caller, ()>::new();
    for caller in reached.map(|(id, _)| Caller::Function(id)).chain([Caller::Outside]) {
        let behavior = caller.behavior(solution);
        let callees = behavior.calls.iter().copied().map(Caller::Function);
        graph.add_node(caller);
        for callee in callees.chain(behavior.runs_callbacks.then_some(Caller::Outside)) {
            graph.add_edge(caller, callee, ());
        }
    }
    let mut positions = FxHashMap::default();
    let component = |(position, members): (usize, Vec<Caller>)| {
        positions.extend(members.iter().map(|&member| (member, position)));
        let callees = members.iter().flat_map(|&member| graph.neighbors(member));
        let mut callees: Vec<_> = callees.map(|callee| positions[&callee]).collect();
        callees.sort_unstable();
        callees.dedup();
        let recursive = callees.pop_if(|last| *last == position).is_some();
        Component { members, recursive, callees }
    };
    kosaraju_scc(&graph).into_iter().enumerate().map(component).collect()
}

/// Whether a path leads to a return past no call that is known not to come back.
fn may_return(
    program: &Program,
    solution: &Solution,
    never_returns: &SecondaryMap<FunctionId, bool>,
    function: FunctionId,
) -> bool {
    let body = program.body(function);
    let stops = |site| {
        solution.callees.get(&site).is_some_and(|callees| {
            !callees.external && callees.functions.iter().all(|&callee| never_returns[callee])
        })
    };
    let mut seen = EntitySet::new();
    let mut pending = vec![body.entry()];
    while let Some(block) = pending.pop() {
        for &instruction in &body.blocks[block].instructions {
            match &body.instructions[instruction].operation {
                Operation::Return(_) => return true,
                Operation::Call(_) if stops(Site { function, instruction }) => break,
                operation => {
                    pending.extend(operation.successors().into_iter().filter(|&b| seen.insert(b)));
                }
            }
        }
    }
    false
}
