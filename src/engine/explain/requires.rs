//! A contract's requirements, from the demands that a run has made of its caller.
//!
//! Each step here may only ask more of the caller, so the result suffices for every demand.

use super::facts::{Facts, Sample, assuming, index_of, quantity, relation};
use super::watch::{ListInput, Watched};
use crate::engine::ledger::Sight;
use crate::engine::state::State;
use crate::numeric::{Constraint, Dim, Domain, Linear};

/// A condition on the parameters, and the states in which it is needed.
struct Need<'a> {
    condition: Constraint,
    states: Vec<&'a State>,
}

/// The pointer that a parameter tests for null, if it does.
pub fn tested_pointer(name: &str) -> Option<&str> {
    name.strip_prefix('(')?.strip_suffix(" != NULL)")
}

pub fn is_extent(name: &str) -> bool {
    ["size(", "before("].iter().any(|prefix| name.starts_with(prefix))
}

fn needs<'a>(watched: &'a Watched<'_, '_>) -> Vec<Need<'a>> {
    let mut needs: Vec<Need<'_>> = Vec::new();
    for sight in &watched.run.ledger.records.sights {
        let Sight::Demand { condition, bound, state, .. } = sight else { continue };
        let condition = bound.clone().map_or_else(|| condition.clone(), Constraint::AtMostZero);
        match needs.iter_mut().find(|need| need.condition == condition) {
            Some(need) => need.states.push(state),
            None => needs.push(Need { condition, states: vec![state] }),
        }
    }
    let mut index = 0;
    while index < needs.len() {
        let need = needs.remove(index);
        match needs.iter_mut().find(|other| covers(&other.condition, &need)) {
            Some(other) => other.states.extend(need.states),
            None => {
                needs.insert(index, need);
                index += 1;
            }
        }
    }
    needs
}

fn covers(condition: &Constraint, need: &Need<'_>) -> bool {
    let mut dims = condition.expression().dims();
    dims.any(|dim| !need.condition.expression().coefficient(dim).is_zero())
        && need.states.iter().all(|state| {
            let mut memory = state.memory.clone();
            memory.decide(condition.clone()) && memory.holds(&need.condition)
        })
}

fn words(row: &Constraint, names: &[String]) -> String {
    let rank = |dim: &Dim| (is_extent(&names[index_of(*dim)]), *dim);
    let Some(subject) = row.expression().dims().max_by_key(rank) else { return "false".to_owned() };
    let at = |value: i32| row.map(|e| e.substitute(|_| Some(value.into())));
    match tested_pointer(&names[index_of(subject)]).filter(|_| row.expression().terms().len() == 1) {
        Some(pointer) if assuming([&at(0)]).is_bottom() => format!("{pointer} != NULL"),
        Some(pointer) => format!("{pointer} == NULL"),
        None => relation(row, subject, names),
    }
}

/// What the run needs beyond a whole node at the head of each of the `lists`.
pub fn requirements(watched: &Watched<'_, '_>, lists: &[ListInput]) -> Vec<String> {
    let parameters = &watched.run.inputs.parameters;
    let names: Vec<String> = parameters.values().map(|each| each.name.clone()).collect();
    let renamed = |row: &Constraint| {
        let index = |dim| parameters.keys().position(|symbol| *symbol == dim);
        row.map(|e| e.substitute(|dim| index(dim).map(|index| quantity(index).into())))
    };
    let ranges = parameters.iter().flat_map(|(symbol, parameter)| {
        let (low, high) = parameter.range;
        [Constraint::at_most(low, *symbol), Constraint::at_most(*symbol, high)]
    });
    let heads = lists.iter().filter_map(|list| {
        let size = names.iter().position(|name| *name == format!("size({})", list.name))?;
        Some(Constraint::at_most(watched.run.context.program.records[list.record].size, quantity(size)))
    });
    let declared: Vec<Constraint> = ranges.map(|row| renamed(&row)).chain(heads).collect();
    let mut needs = needs(watched);
    needs.retain(|need| !assuming(&declared).entails(&renamed(&need.condition)));
    let conditions: Vec<Constraint> = needs.iter().map(|need| renamed(&need.condition)).collect();
    let implies = |given: &Constraint, row: &Constraint| assuming(declared.iter().chain([given])).entails(row);
    let requirement = |(need, condition): (&Need<'_>, &Constraint)| {
        let sample = |state: &&State| watched.parameters(state, |name| !is_extent(name));
        let facts = Facts::of(&need.states.iter().map(sample).collect::<Vec<Sample>>());
        let position = |dim| names.iter().position(|name| *name == facts.names()[index_of(dim)]);
        let widen = |e: &Linear| e.substitute(|dim| position(dim).map(|at| quantity(at).into()));
        let mut guards: Vec<Constraint> = facts.rows().iter().map(|row| row.map(widen)).collect();
        guards.retain(|guard| {
            !conditions.iter().any(|other| implies(other, guard)) && !implies(&guard.negate(), condition)
        });
        let guards: Vec<String> = guards.iter().map(|guard| words(guard, &names)).collect();
        match words(condition, &names) {
            text if guards.is_empty() => text,
            text => format!("{text} if {}", guards.join(" and ")),
        }
    };
    needs.iter().zip(&conditions).map(requirement).collect()
}
