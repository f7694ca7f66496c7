//! Stages: functions that are programs of their own.
//!
//! A test driver or a tool with subcommands has a `main` that only picks what to run. Such a callee
//! runs at most once, gets nothing but `main`'s own arguments, and shares no variable with the rest
//! of the program. So it starts exactly as `main` does, and is analyzed as `main` is, with a budget
//! of its own. Its verdicts are then those that it would have alone.
//!
//! A variable is its own if every chain of references to it, from any root, leads through the stage.

use std::collections::BTreeSet;

use cranelift_entity::EntitySet;
use petgraph::algo::dominators::simple_fast;
use petgraph::graphmap::DiGraphMap;
use petgraph::visit::{Dfs, Walker};

use super::context::Context;
use super::order::depths;
use crate::ir::{
    BlockId, Body, Call, Callee, Datum, FunctionId, GlobalId, InstructionId, Operand, Operation,
    Register, Type,
};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Item {
    /// All that runs or is named without the program's asking.
    Outside,
    Function(FunctionId),
    Global(GlobalId),
}

/// Who names what, and how many times.
type References = DiGraphMap<Item, u32, rustc_hash::FxBuildHasher>;

fn item(operand: Operand) -> Option<Item> {
    match operand {
        Operand::Function(function) => Some(Item::Function(function)),
        Operand::Global(global, _) => Some(Item::Global(global)),
        _ => None,
    }
}

fn references(context: &Context<'_>, main: FunctionId) -> References {
    let (program, facts, mut graph) = (context.program, &context.facts, References::default());
    let mut add = |from, to| {
        let count = graph.edge_weight(from, to).copied().unwrap_or(0);
        graph.add_edge(from, to, count + 1);
    };
    let by_name = facts.callbacks().iter().filter(|&&id| program.functions[id].exported);
    for &root in by_name.chain(&program.constructors).chain(&program.destructors).chain([&main]) {
        add(Item::Outside, Item::Function(root));
    }
    for (id, global) in &program.globals {
        if global.exported && facts.points_to(main, Operand::Global(id, 0)).has_escaped() {
            add(Item::Outside, Item::Global(id));
        }
        for (_, datum) in global.initializer.iter().flatten() {
            if let Datum::Address(address) = datum {
                item(*address).into_iter().for_each(|to| add(Item::Global(id), to));
            }
        }
    }
    for (_, site) in context.functions.iter().flat_map(|&function| context.sites(function)) {
        let named = program.instruction(site).operation.operands().into_iter().filter_map(item);
        let called = context.analyzed_callees(site).into_iter().map(Item::Function);
        named.chain(called).for_each(|to| add(Item::Function(site.function), to));
    }
    graph
}

/// The instructions that may run before one that is in no loop.
fn earlier(body: &Body, home: BlockId, instruction: InstructionId) -> Vec<InstructionId> {
    let mut blocks = BTreeSet::from([home]);
    let leads_on = |blocks: &BTreeSet<BlockId>, block: &BlockId| {
        !blocks.contains(block) && body.successors(*block).iter().any(|next| blocks.contains(next))
    };
    while let Some(block) = body.blocks.keys().rev().find(|block| leads_on(&blocks, block)) {
        blocks.insert(block);
    }
    let own = |block: BlockId| {
        body.blocks[block].instructions.iter().copied().take_while(move |id| *id != instruction)
    };
    blocks.into_iter().flat_map(own).collect()
}

/// Whether a call passes on its function's own arguments untouched, and its result decides nothing.
fn hands_over(body: &Body, block: BlockId, instruction: InstructionId, call: &Call) -> bool {
    let operations = || body.instructions.values().map(|each| &each.operation);
    let is_idle = |result: &Register| {
        operations().all(|user| matches!(user, Operation::Return(_)) || !user.reads(*result))
    };
    let passed = body.parameters.iter().take(call.arguments.len());
    let is_untouched = || {
        earlier(body, block, instruction).into_iter().all(|id| {
            let operation = &body.instructions[id].operation;
            let reads_vector = passed.clone().skip(1).any(|vector| operation.reads(*vector));
            !reads_vector && passed.clone().all(|own| !operation.results().contains(own))
        })
    };
    call.results.iter().all(is_idle)
        && passed.clone().map(|own| Operand::Register(*own)).eq(call.arguments.iter().copied())
        && (call.arguments.is_empty() || is_untouched())
}

pub(super) fn find(context: &Context<'_>, main: FunctionId) -> EntitySet<FunctionId> {
    let (program, graph) = (context.program, references(context, main));
    let dominators = simple_fast(&graph, Item::Outside);
    let is_named_once = |function| {
        let references = graph.edges_directed(Item::Function(function), petgraph::Incoming);
        references.map(|edge| *edge.2).sum::<u32>() == 1
    };
    let shares_nothing = |function| {
        let stage = Item::Function(function);
        let is_variable = |item: &Item| matches!(item, Item::Global(id) if !context.is_fixed(*id) && program.globals[*id].initializer.is_some());
        let is_own =
            |item| dominators.dominators(item).is_some_and(|mut all| all.any(|d| d == stage));
        Dfs::new(&graph, stage).iter(&graph).filter(is_variable).all(is_own)
    };
    let (mut stages, mut pending) =
        (EntitySet::new(), Vec::from_iter(is_named_once(main).then_some(main)));
    while let Some(caller) = pending.pop() {
        let (body, depths) = (program.body(caller), depths(context.order(caller)));
        for (block, site) in context.sites(caller).filter(|entry| depths[entry.0] == 0) {
            if let Operation::Call(call @ Call { callee: Callee::Direct(callee), .. }) =
                &program.instruction(site).operation
                && context.is_analyzed(*callee)
                && is_named_once(*callee)
                && program.body(*callee).parameters.len() == call.arguments.len()
                && program.functions[*callee]
                    .results
                    .iter()
                    .all(|ty| matches!(ty, Type::Int(..=32)))
                && context.landings(caller).next().is_none()
                && hands_over(body, block, site.instruction, call)
                && shares_nothing(*callee)
            {
                stages.insert(*callee);
                pending.push(*callee);
            }
        }
    }
    stages
}
