//! Modules: the exported functions of a library that share its own structs or statics.
//!
//! Only the functions of one module can touch those, so their invariants can be inferred from the
//! module alone. A parameter that points to such a struct is a *handle*.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::unionfind::UnionFind;

use super::context::Context;
use super::policy::Weights;
use crate::ir::{Call, Callee, FunctionId, GlobalId, Operand, Operation, RecordId, Register, Step};

/// An exported function, with the type of each parameter that is a handle.
pub struct Operator {
    pub function: FunctionId,
    pub handles: Vec<(Register, RecordId)>,
}

#[derive(Default)]
pub struct Module {
    pub operators: Vec<Operator>,
    /// The library's own struct types that it uses, as handles or inside them.
    pub records: BTreeSet<RecordId>,
    pub statics: BTreeSet<GlobalId>,
}

impl Module {
    /// Whether no function makes or initializes a type of handle, so that users start with zeros.
    pub fn starts_zeroed(&self, context: &Context<'_>, record: RecordId) -> bool {
        let initializes = |operator: &Operator| {
            operator.handles.iter().any(|handle| handle.1 == record)
                && context.boundary.initializes(operator.function, record)
        };
        !context.boundary.is_made(record)
            && context.boundary.public_members(record).next().is_none()
            && !self.operators.iter().any(initializes)
    }
}

/// What a function and its callees name of the library's own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Own {
    Record(RecordId),
    Static(GlobalId),
}

/// A module with more functions than this is not analyzed as a whole.
const MOST_OPERATORS: usize = 40;

fn named_by(context: &Context<'_>, function: FunctionId, records: &[RecordId]) -> BTreeSet<Own> {
    let (program, mut named) = (context.program, BTreeSet::new());
    let is_allocated =
        |own: &&RecordId| context.boundary.allocates(function, program.records[**own].size);
    named.extend(records.iter().filter(is_allocated).map(|record| Own::Record(*record)));
    for instruction in program.body(function).instructions.values() {
        for operand in instruction.operation.operands() {
            if let Operand::Global(id, _) = operand
                && !context.is_fixed(id)
                && !program.globals[id].exported
                && program.globals[id].initializer.is_some()
            {
                named.insert(Own::Static(id));
            }
        }
        if let Operation::Offset { steps, .. } = &instruction.operation {
            let members = steps.iter().filter_map(record_of);
            named.extend(members.filter(|record| records.contains(record)).map(Own::Record));
        }
    }
    named
}

fn record_of(step: &Step) -> Option<RecordId> {
    if let Step::Field { record, .. } = step { Some(*record) } else { None }
}

/// The struct that a function, or a callee at most `depth` calls away, takes a parameter to point to.
fn pointee(
    context: &Context<'_>,
    function: FunctionId,
    parameter: Register,
    depth: u32,
) -> Option<RecordId> {
    let mut copies = BTreeSet::from([parameter]);
    context.program.body(function).instructions.values().find_map(|instruction| {
        let is_copy =
            |operand: &Operand| operand.register().is_some_and(|own| copies.contains(&own));
        match &instruction.operation {
            Operation::Offset { base, steps, .. } if is_copy(base) => {
                steps.iter().find_map(record_of)
            }
            Operation::Call(Call { callee: Callee::Direct(callee), arguments, .. })
                if depth > 0 && context.is_analyzed(*callee) =>
            {
                let passed = arguments.iter().zip(&context.program.body(*callee).parameters);
                passed
                    .filter(|pair| is_copy(pair.0))
                    .find_map(|pair| pointee(context, *callee, *pair.1, depth - 1))
            }
            Operation::Copy { result, value } if is_copy(value) => {
                copies.insert(*result);
                None
            }
            _ => None,
        }
    })
}

/// The modules of a library that are small enough to analyze as a whole.
pub fn modules(context: &Context<'_>, weights: &Weights, exported: &[FunctionId]) -> Vec<Module> {
    let records: Vec<RecordId> = context
        .program
        .records
        .keys()
        .filter(|own| context.boundary.has_private_members(*own))
        .collect();
    let mut named = BTreeMap::<FunctionId, BTreeSet<Own>>::new();
    for cycle in context.functions.chunk_by(|a, b| context.are_in_one_cycle(*a, *b)) {
        let sites = cycle.iter().flat_map(|&function| context.sites(function));
        let callees: BTreeSet<FunctionId> =
            sites.flat_map(|own| context.analyzed_callees(own.1)).collect();
        let mut all: BTreeSet<Own> =
            cycle.iter().flat_map(|&own| named_by(context, own, &records)).collect();
        all.extend(callees.iter().filter_map(|callee| named.get(callee)).flatten());
        named.extend(cycle.iter().map(|&function| (function, all.clone())));
    }
    let (mut classes, mut users) = (UnionFind::<usize>::new(exported.len()), BTreeMap::new());
    for (index, function) in exported.iter().enumerate() {
        for own in named.get(function).into_iter().flatten() {
            classes.union(index, *users.entry(*own).or_insert(index));
        }
    }
    let mut modules = BTreeMap::<usize, Module>::new();
    for (own, user) in users {
        let module = modules.entry(classes.find(user)).or_default();
        match own {
            Own::Record(record) => module.records.insert(record),
            Own::Static(global) => module.statics.insert(global),
        };
    }
    for (index, &function) in exported.iter().enumerate() {
        let Some(module) = modules.get_mut(&classes.find(index)) else { continue };
        module.operators.push(Operator { function, handles: Vec::new() });
    }
    let is_small = |module: &Module| {
        module.operators.len() <= MOST_OPERATORS
            && weights.are_modest(module.operators.iter().map(|own| own.function))
    };
    let mut modules: Vec<Module> = modules.into_values().filter(is_small).collect();
    for Module { operators, records, .. } in &mut modules {
        for Operator { function, handles } in operators {
            let typed = |&own: &Register| {
                Some((own, pointee(context, *function, own, 4).filter(|of| records.contains(of))?))
            };
            *handles =
                context.program.body(*function).parameters.iter().filter_map(typed).collect();
        }
    }
    modules
}
