//! A bound on the heap that an entry holds: the most that its states hold after any allocation.

use std::collections::BTreeSet;

use super::facts::{Facts, spell_count};
use super::requires::is_argument;
use super::watch::Callees;
use super::watch::{Watched, watch};
use crate::checks::Sight;
use crate::findings::Rule;
use crate::ir::{FunctionId, Site};
use crate::memory::{Memory, Shape, Storage, constant_of};
use crate::numeric::Linear;
use crate::program::{Context, Entry, checks_of};

const HELD: &str = "the bytes held";

/// The instructions that follow a function's allocations.
fn after_allocations(context: &Context<'_>, function: FunctionId) -> Vec<Site> {
    let checks = checks_of(context, function).into_iter();
    let allocations: BTreeSet<Site> =
        checks.filter(|check| check.rule == Rule::MemoryLeak).map(|check| check.site).collect();
    let sites = || context.sites(function).map(|entry| entry.1);
    sites()
        .zip(sites().skip(1))
        .filter(|pair| allocations.contains(&pair.0))
        .map(|pair| pair.1)
        .collect()
}

fn bytes_held(memory: &Memory) -> Option<Linear> {
    let mut blocks =
        memory.nodes().map(|entry| entry.1).filter(|n| n.storage == Storage::Heap && !n.is_dead());
    blocks.try_fold(Linear::default(), |sum, node| match (node.shape, constant_of(&node.size)) {
        _ if node.owned => None,
        (Shape::Summary, _) => None,
        (_, Some(size)) => Some(sum + &node.count * size),
        (Shape::Object, None) => memory.at_most(0, &node.size).then(|| sum + &node.size),
        (_, None) => None,
    })
}

fn read(watched: Watched<'_, '_>, allocates: bool) -> Option<String> {
    let (results, facts) = (&watched.run.recorder.results, &watched.run.env.context.facts);
    // The states lack blocks that were lost, that code which was not run allocates, and that lie
    // beyond a recursive call's arguments.
    let is_partial = results.records.alarms.iter().any(|alarm| alarm.loss.is_some())
        || !results.skipped.is_empty()
        || !facts.callbacks().is_empty()
        || !watched.run.env.context.program.destructors.is_empty()
        || results.entered.iter().any(|&function| facts.is_recursive(function));
    if is_partial {
        return (!allocates).then(|| 0.to_string());
    }
    let sample = |state| watched.parameters(state, is_argument);
    let mut samples = Vec::new();
    for sight in &results.records.sights {
        if let Sight::Before { state, .. } = sight {
            samples.push(sample(state).with(HELD, bytes_held(&state.memory)?));
        }
    }
    let facts = Facts::of(&samples);
    let bound = if samples.is_empty() { Linear::default() } else { facts.upper_bound(HELD)? };
    Some(spell_count(&bound, facts.names(), &[sample(&watched.start)]))
}

pub fn heap_bound(context: &Context<'_>, callees: Callees<'_>, entry: Entry) -> Option<String> {
    let functions =
        context.facts.reachable().iter().filter(|&&function| context.is_analyzed(function));
    let sites: BTreeSet<Site> =
        functions.flat_map(|&function| after_allocations(context, function)).collect();
    watch(context, callees, entry, (&sites, &[]), |watched| read(watched, !sites.is_empty()))?
}
