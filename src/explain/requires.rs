//! A contract's requirements, from the preconditions that a run has made of its caller.
//!
//! Each step here may only ask more of the caller, so the result suffices for every precondition but those
//! that no caller could meet, whose checks are reported as open.

use std::collections::BTreeSet;

use super::facts::{Facts, assuming, index_of, quantity, relation};
use super::watch::{ListInput, Watched};
use crate::checks::Sight;
use crate::numeric::{Constraint, Dim, Domain, Linear, Number, Numbers};
use crate::program::Check;
use crate::state::{Inputs, Parameter, State};

/// A condition on the parameters, and the states in which it is needed.
struct Precondition<'a> {
    condition: Constraint,
    states: Vec<&'a State>,
    checks: Vec<Check>,
}

impl Precondition<'_> {
    fn absorb(&mut self, other: Self) {
        self.states.extend(other.states);
        self.checks.extend(other.checks);
    }
}

/// The pointer that a parameter tests for null, if it does.
pub fn tested_pointer(name: &str) -> Option<&str> {
    name.strip_prefix('(')?.strip_suffix(" != NULL)")
}

/// Whether a parameter is a number that the caller passes, or the length of a list or a string.
pub fn is_argument(inputs: &Inputs, symbol: Dim) -> bool {
    tested_pointer(&inputs.parameters[&symbol].name).is_none() && !inputs.is_extent(symbol)
}

fn preconditions<'a>(watched: &'a Watched<'_, '_>) -> Vec<Precondition<'a>> {
    let mut preconditions: Vec<Precondition<'_>> = Vec::new();
    for sight in &watched.run.recorder.results.records.sights {
        let Sight::Precondition { check, condition, bound, state } = sight else { continue };
        let condition = bound.clone().map_or_else(|| condition.clone(), Constraint::AtMostZero);
        let precondition = Precondition { condition, states: vec![state], checks: vec![*check] };
        match preconditions.iter_mut().find(|other| other.condition == precondition.condition) {
            Some(other) => other.absorb(precondition),
            None => preconditions.push(precondition),
        }
    }
    let mut index = 0;
    while index < preconditions.len() {
        let precondition = preconditions.remove(index);
        match preconditions.iter_mut().find(|other| covers(&other.condition, &precondition)) {
            Some(other) => other.absorb(precondition),
            None => {
                preconditions.insert(index, precondition);
                index += 1;
            }
        }
    }
    preconditions
}

fn covers(condition: &Constraint, precondition: &Precondition<'_>) -> bool {
    let mut dims = condition.expression().dims();
    dims.any(|dim| !precondition.condition.expression().coefficient(dim).is_zero())
        && precondition.states.iter().all(|state| {
            let mut memory = state.memory.clone();
            memory.decide(condition.clone()) && memory.holds(&precondition.condition)
        })
}

/// The parameters of a run as quantities, with what is known of them before any requirement.
struct Vocabulary<'w, 'r, 'a> {
    watched: &'w Watched<'r, 'a>,
    names: Vec<String>,
    declared: Vec<Constraint>,
}

impl<'w, 'r, 'a> Vocabulary<'w, 'r, 'a> {
    /// The head of each of the `lists` is a whole node.
    fn new(watched: &'w Watched<'r, 'a>, lists: &[ListInput]) -> Self {
        let (mut names, mut declared) = (Vec::new(), Vec::new());
        for (index, Parameter { name, range }) in
            watched.run.env.inputs.parameters.values().enumerate()
        {
            let list = lists.iter().find(|list| *name == format!("size({})", list.name));
            let least = list.map_or(range.0, |list| {
                watched.run.env.context.program.records[list.record].size.into()
            });
            declared.push(Constraint::at_most(least, quantity(index)));
            declared.push(Constraint::at_most(quantity(index), range.1));
            names.push(name.clone());
        }
        Self { watched, names, declared }
    }

    fn translate(&self, row: &Constraint) -> Constraint {
        let index =
            |dim| self.watched.run.env.inputs.parameters.keys().position(|symbol| *symbol == dim);
        row.map(|e| e.substitute(|dim| index(dim).map(|index| quantity(index).into())))
    }

    fn given<'c>(&'c self, rows: impl IntoIterator<Item = &'c Constraint>) -> Numbers {
        assuming(self.declared.iter().chain(rows))
    }

    fn words(&self, row: &Constraint) -> String {
        let (inputs, names) = (&self.watched.run.env.inputs, &self.names);
        let symbols: Vec<Dim> = inputs.parameters.keys().copied().collect();
        let unit =
            row.expression().terms().iter().fold(Number::ZERO, |unit, term| unit.gcd(&term.1));
        let row = &match row {
            Constraint::AtMostZero(e) if !unit.is_zero() => {
                let e = e.scale(&(&Number::ONE / &unit));
                Constraint::AtMostZero(Linear::new(e.terms().iter().cloned(), e.constant().ceil()))
            }
            row => row.clone(),
        };
        let rank = |dim: &Dim| (inputs.is_extent(symbols[index_of(*dim)]), *dim);
        let Some(subject) = row.expression().dims().max_by_key(rank) else {
            return "false".to_owned();
        };
        let at = |value: i32| row.map(|e| e.substitute(|_| Some(value.into())));
        match tested_pointer(&names[index_of(subject)])
            .filter(|_| row.expression().terms().len() == 1)
        {
            Some(pointer) if assuming([&at(0)]).is_bottom() => format!("{pointer} != NULL"),
            Some(pointer) => format!("{pointer} == NULL"),
            None => relation(row, subject, names),
        }
    }

    /// What holds of the parameters whenever the precondition arises, leaving out what the `conditions`
    /// ask for anyway, and what only spares a caller a requirement that it meets at no cost.
    fn guards(
        &self,
        precondition: &Precondition<'_>,
        conditions: &[Constraint],
    ) -> Vec<Constraint> {
        let sample = |state: &&State| {
            self.watched.parameters(state, |inputs, symbol| !inputs.is_extent(symbol))
        };
        let facts = Facts::of(&precondition.states.iter().map(sample).collect::<Vec<_>>());
        let position =
            |dim| self.names.iter().position(|name| *name == facts.names()[index_of(dim)]);
        let widen = |e: &Linear| e.substitute(|dim| position(dim).map(|at| quantity(at).into()));
        let is_useful = |guard: &Constraint| {
            !conditions.iter().any(|condition| self.given([condition]).entails(guard))
                && !self.given([&guard.negate()]).entails(&self.translate(&precondition.condition))
        };
        facts.rows().iter().map(|row| row.map(widen)).filter(is_useful).collect()
    }
}

/// The requirements in words, and the checks whose preconditions no caller could meet.
pub fn requirements(
    watched: &Watched<'_, '_>,
    lists: &[ListInput],
) -> (Vec<String>, BTreeSet<Check>) {
    let vocabulary = Vocabulary::new(watched, lists);
    let mut preconditions = preconditions(watched);
    preconditions.retain(|precondition| {
        !vocabulary.given([]).entails(&vocabulary.translate(&precondition.condition))
    });
    let conditions: Vec<_> = preconditions
        .iter()
        .map(|precondition| vocabulary.translate(&precondition.condition))
        .collect();
    let possible: Vec<_> =
        conditions.iter().filter(|c| !vocabulary.given([*c]).is_bottom()).cloned().collect();
    let guards: Vec<_> = preconditions
        .iter()
        .map(|precondition| vocabulary.guards(precondition, &possible))
        .collect();
    let (mut requirements, mut unmet) = (Vec::new(), BTreeSet::new());
    for ((precondition, condition), own) in preconditions.iter().zip(&conditions).zip(&guards) {
        let occasion = vocabulary.given(own);
        let applying = conditions.iter().zip(&guards).filter(|(other, guards)| {
            possible.contains(other) && guards.iter().all(|guard| occasion.entails(guard))
        });
        if vocabulary.given(applying.map(|entry| entry.0).chain(own).chain([condition])).is_bottom()
        {
            unmet.extend(&precondition.checks);
            continue;
        }
        let own: Vec<String> = own.iter().map(|guard| vocabulary.words(guard)).collect();
        let text = vocabulary.words(condition);
        requirements.push(if own.is_empty() {
            text
        } else {
            format!("{text} if {}", own.join(" and "))
        });
    }
    (requirements, unmet)
}
