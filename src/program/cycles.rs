//! The cycles of the call graph, and an order in which their functions can use each other's
//! summaries.
//!
//! Within a cycle, a function uses the summaries of those that a depth-first walk finishes before
//! it. The walk follows direct calls and goes by name, so the order of the files does not change it.

use cranelift_entity::SecondaryMap;
use petgraph::graphmap::DiGraphMap;
use petgraph::visit::DfsPostOrder;

use super::context::Context;
use crate::ir::{Call, Callee, FunctionId, Operation};

#[derive(Default)]
pub(super) struct Cycles {
    /// The number of each function's cycle, or 0.
    pub numbers: SecondaryMap<FunctionId, usize>,
    /// Its place in that cycle.
    pub ranks: SecondaryMap<FunctionId, usize>,
}

impl Cycles {
    pub fn of(context: &Context<'_>) -> Self {
        let (mut this, mut graph) = (Self::default(), DiGraphMap::<FunctionId, ()>::new());
        for &function in context.functions.iter().filter(|&&id| context.facts.is_recursive(id)) {
            for callee in
                context.sites(function).flat_map(|entry| context.analyzed_callees(entry.1))
            {
                graph.add_edge(function, callee, ());
            }
        }
        let mut cycles = petgraph::algo::kosaraju_scc(&graph);
        cycles.retain(|cycle| cycle.len() > 1 || graph.contains_edge(cycle[0], cycle[0]));
        for (cycle, number) in cycles.into_iter().zip(1..) {
            cycle.iter().for_each(|&function| this.numbers[function] = number);
            this.rank(context, cycle);
        }
        this
    }

    fn rank(&mut self, context: &Context<'_>, mut cycle: Vec<FunctionId>) {
        let (program, mut graph) = (context.program, DiGraphMap::<FunctionId, ()>::new());
        cycle.sort_by_key(|&id| {
            let function = &program.functions[id];
            (&function.name, function.location.map(|at| &program.files[at.file].path))
        });
        cycle.iter().for_each(|&function| _ = graph.add_node(function));
        for (_, site) in cycle.iter().flat_map(|&function| context.sites(function)) {
            if let Operation::Call(Call { callee: Callee::Direct(callee), .. }) =
                program.instruction(site).operation
                && graph.contains_node(callee)
            {
                graph.add_edge(site.function, callee, ());
            }
        }
        let (mut walk, mut rank) = (DfsPostOrder::empty(&graph), 0);
        for &start in &cycle {
            walk.move_to(start);
            while let Some(function) = walk.next(&graph) {
                (self.ranks[function], rank) = (rank, rank + 1);
            }
        }
    }
}
