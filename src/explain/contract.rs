//! A function's contract and effects, from running it as an entry of a library.

use std::collections::BTreeSet;

use super::facts::{Facts, Sample, spell};
use super::requires::{is_argument, requirements, tested_pointer};
use super::scope::Members;
use super::view::{View, Viewer, is_null, number, pointee};
use super::watch::Callees;
use super::watch::{ListInput, Watched, watch};
use super::writes::writes;
use crate::explanation::{Contract, Fact};
use crate::findings::Rule;
use crate::ir::{FunctionId, Operation, Type};
use crate::memory::{NodeId, Shape, Storage, constant_of};
use crate::numeric::Constraint;
use crate::program::{Context, Entry, Role};
use crate::state::State;

const RESULT: &str = "result";
const SIZE: &str = "size(result)";

/// The contract, and the parameters that it takes for lists.
pub fn contract(
    context: &Context<'_>,
    callees: Callees<'_>,
    members: &Members,
    function: FunctionId,
) -> (Contract, Vec<ListInput>) {
    let (entry, nowhere) = (Entry { function, role: Role::Exported }, BTreeSet::new());
    let read_plain = |watched: Watched<'_, '_>| (read(&watched, members), Some(writes(&watched)));
    let plain = watch(context, callees, entry, (&nowhere, &[]), read_plain);
    let ((mut contract, lists), written) = plain.unwrap_or_default();
    if !lists.is_empty() {
        let read = |watched: Watched<'_, '_>| outcome(&watched, members, &lists);
        if let Some(outcome) = watch(context, callees, entry, (&nowhere, &lists), read) {
            (contract.ensures, contract.effects) = outcome;
        }
    }
    contract.effects.splice(..0, written);
    (contract, lists)
}

fn read(watched: &Watched<'_, '_>, members: &Members) -> (Contract, Vec<ListInput>) {
    let (results, mut lists) = (&watched.run.recorder.results, watched.list_inputs());
    let (mut requires, mut open) = requirements(watched, &lists);
    for list in &mut lists {
        list.least = requires.contains(&format!("{} != NULL", list.name)).into();
    }
    let lengths = watched.run.env.inputs.parameters.values();
    for rest in lengths.filter_map(|each| each.name.strip_prefix("length(")?.strip_suffix(')')) {
        let list = rest.rsplit_once("->").map_or(rest, |parts| parts.0);
        requires.push(format!("{list} is a list that ends in NULL, apart from every other input"));
    }
    requires.extend(
        freed_inputs(watched).map(|(name, _)| format!("{name} is NULL or a live heap block")),
    );
    requires.extend(results.assumed_no_aliasing.then(|| "inputs that do not overlap".to_owned()));
    if requires.is_empty()
        && results.visits().any(|(check, assumed)| assumed && check.rule != Rule::MemoryLeak)
    {
        requires.push("pointers to live blocks".to_owned());
    }
    open.extend(results.records.alarms.iter().map(|alarm| alarm.check));
    let (ensures, effects) = outcome(watched, members, &[]);
    (
        Contract {
            requires,
            ensures,
            effects,
            open_checks: results.skipped.is_empty().then_some(open.len()),
        },
        lists,
    )
}

fn outcome(
    watched: &Watched<'_, '_>,
    members: &Members,
    lists: &[ListInput],
) -> (Vec<Fact>, Vec<String>) {
    if watched.returned.is_empty() {
        return (Vec::new(), vec!["never returns".to_owned()]);
    }
    let (context, function) = (watched.run.env.context, watched.run.env.entry.function);
    let (ensures, returns) = match context.program.functions[function].results[..] {
        [Type::Int(_)] => (integer_result(watched), None),
        [Type::Pointer] => pointer_result(watched, members),
        _ => (Vec::new(), None),
    };
    (ensures, releases(watched, lists).into_iter().chain(returns).collect())
}

fn integer_result(watched: &Watched<'_, '_>) -> Vec<Fact> {
    let (context, function) = (watched.run.env.context, watched.run.env.entry.function);
    let mut returned = context.program.body(function).instructions.values().filter_map(|each| {
        let Operation::Return(values) = &each.operation else { return None };
        values.first()?.register()
    });
    let readings = |signed: bool| {
        let each = watched
            .returned
            .iter()
            .map(|(state, results)| number(&state.memory, results.first()?, signed));
        each.collect::<Option<Vec<_>>>()
    };
    // The IR has no signs, so a reading that nothing vouches for is named as one.
    let (name, values) = match (readings(true), readings(false)) {
        (Some(signed), unsigned) => {
            let is_plain = unsigned.as_ref() == Some(&signed)
                || returned.any(|register| context.outline(function).signed[register]);
            (if is_plain { RESULT } else { "(signed)result" }, signed)
        }
        (None, unsigned) => ("(unsigned)result", unsigned.unwrap_or_default()),
    };
    let states = watched.returned.iter().map(|entry| &entry.0);
    let samples = states
        .zip(values)
        .map(|(state, value)| watched.parameters(state, is_argument).with(name, value));
    Facts::of(&samples.collect::<Vec<_>>()).about(name)
}

fn pointer_result(watched: &Watched<'_, '_>, members: &Members) -> (Vec<Fact>, Option<String>) {
    let mut viewer =
        Viewer::new(watched.run.env.context, members, watched.run.env.entry.function, Vec::new());
    watched
        .returned
        .iter()
        .for_each(|(state, results)| viewer.learn(&state.memory, results.first()));
    let mut cases: Vec<(View, Sample, Option<bool>)> = Vec::new();
    for (state, results) in &watched.returned {
        for view in viewer.views(&state.memory, results.first()) {
            let mut sample = watched
                .parameters(&State { memory: view.memory.clone(), ..state.clone() }, is_argument);
            sample.values.extend(view.measures.iter().cloned());
            if let Some(result) = view.pointer(RESULT).filter(|_| sample.value(SIZE).is_none()) {
                sample.values.extend(view.extents(RESULT, result));
            }
            let null = view.pointer(RESULT).and_then(|result| is_null(&view.memory, result));
            cases.push((view, sample, null));
        }
    }
    let facts_of = |cases: &[(View, Sample, Option<bool>)]| {
        Facts::of(&cases.iter().map(|case| case.1.clone()).collect::<Vec<_>>())
    };
    let on_result = |facts: &Facts| -> Vec<Fact> {
        let names = facts
            .names()
            .iter()
            .filter(|name| name.contains("(result") || name.starts_with("result->"));
        names.flat_map(|name| facts.about(name)).collect()
    };
    let (mut ensures, all) = (on_result(&facts_of(&cases)), cases.len());
    cases.retain(|case| case.2 != Some(true));
    if cases.is_empty() {
        return (Vec::new(), Some("returns NULL".to_owned()));
    }
    let (facts, may_be_null) = (facts_of(&cases), cases.len() < all);
    if may_be_null {
        let further = on_result(&facts).into_iter().filter(|fact| !ensures.contains(fact));
        let further: Vec<_> =
            further.map(|fact| Fact::from(format!("{} if result != NULL", fact.text))).collect();
        ensures.extend(further);
    } else if cases.iter().all(|case| case.2 == Some(false)) {
        ensures.insert(0, "result != NULL".to_owned().into());
    }
    if !cases.iter().all(|case| is_owned(watched, &case.0)) {
        return (ensures, None);
    }
    let size =
        facts.definition(SIZE).map(|size| format!(" of {} bytes", spell(&size, facts.names())));
    ensures.retain(|fact| size.is_none() || !fact.text.starts_with(SIZE));
    let otherwise = if may_be_null { ", or NULL" } else { "" };
    (ensures, Some(format!("returns an owned block{}{otherwise}", size.unwrap_or_default())))
}

/// Whether the result is the start of a new heap block, which no input or global leads to.
fn is_owned(watched: &Watched<'_, '_>, view: &View) -> bool {
    let memory = &view.memory;
    let result = view.pointer(RESULT).filter(|result| constant_of(&result.offset) == Some(0));
    result.and_then(|result| pointee(memory, result)).is_some_and(|id| {
        let shared = memory.reachable(memory.select(|_, node| node.is_exposed()));
        memory.get(id).is_some_and(|node| {
            (node.storage, node.shape) == (Storage::Heap, Shape::Object)
                && memory.at_most(1, &node.count)
                && !shared.contains(&id)
                && !node.origins.iter().any(|origin| watched.lists.contains(origin))
        })
    })
}

fn releases(watched: &Watched<'_, '_>, lists: &[ListInput]) -> Vec<String> {
    let (run, mut effects) = (&watched.run, Vec::new());
    let memories = || watched.returned.iter().map(|entry| &entry.0.memory);
    for (list, origin) in lists.iter().zip(&watched.lists) {
        let mut losses = run.recorder.results.records.alarms.iter().filter_map(|alarm| alarm.loss);
        let is_left = memories().any(|memory| {
            memory
                .nodes()
                .any(|(_, node)| node.origins.contains(origin) && !memory.at_most(&node.count, 0))
        });
        if !is_left && !losses.any(|loss| loss.0 == *origin) {
            effects.push(format!("frees every node of {}", list.name));
        }
    }
    for (name, id) in freed_inputs(watched) {
        let mut parameters = run.env.inputs.parameters.iter();
        let present = parameters.find(|entry| tested_pointer(&entry.1.name) == Some(name));
        let is_freed = memories().all(|memory| {
            let mut memory = memory.clone();
            present.is_some_and(|entry| !memory.decide(Constraint::at_most(1, *entry.0)))
                || memory.get(id).is_some_and(|node| memory.at_most(&node.count, 0))
        });
        effects.push(format!("{} {name}", if is_freed { "frees" } else { "may free" }));
    }
    effects
}

/// The caller's blocks that may have been freed when the function returns.
fn freed_inputs<'w>(watched: &'w Watched<'_, '_>) -> impl Iterator<Item = (&'w str, NodeId)> {
    let names = watched.run.env.inputs.blocks.iter().map(|block| block.name.as_str());
    names.zip((0..).map(NodeId::Input)).filter(|(_, id)| {
        let mut nodes = watched.returned.iter().filter_map(|entry| entry.0.memory.get(*id));
        nodes.any(|node| node.freed.is_some())
    })
}
