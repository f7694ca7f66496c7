//! A contract's requirements, from the demands that a run has made of its caller.
//!
//! Each step here may only ask more of the caller, so the result suffices for every demand but those
//! that no caller could meet, whose checks are reported as open.

use std::collections::BTreeSet;

use super::facts::{Facts, assuming, index_of, quantity, relation};
use super::watch::{ListInput, Watched};
use crate::engine::catalog::Check;
use crate::engine::inputs::{Inputs, Parameter};
use crate::engine::ledger::Sight;
use crate::engine::state::State;
use crate::numeric::{Constraint, Dim, Domain, Linear, Number, Numbers};

/// A condition on the parameters, and the states in which it is needed.
struct Need<'a> {
    condition: Constraint,
    states: Vec<&'a State>,
    checks: Vec<Check>,
}

impl Need<'_> {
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

fn needs<'a>(watched: &'a Watched<'_, '_>) -> Vec<Need<'a>> {
    let mut needs: Vec<Need<'_>> = Vec::new();
    for sight in &watched.run.ledger.records.sights {
        let Sight::Demand { check, condition, bound, state } = sight else { continue };
        let condition = bound.clone().map_or_else(|| condition.clone(), Constraint::AtMostZero);
        let need = Need { condition, states: vec![state], checks: vec![*check] };
        match needs.iter_mut().find(|other| other.condition == need.condition) {
            Some(other) => other.absorb(need),
            None => needs.push(need),
        }
    }
    let mut index = 0;
    while index < needs.len() {
        let need = needs.remove(index);
        match needs.iter_mut().find(|other| covers(&other.condition, &need)) {
            Some(other) => other.absorb(need),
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
        for (index, Parameter { name, range }) in watched.run.inputs.parameters.values().enumerate()
        {
            let list = lists.iter().find(|list| *name == format!("size({})", list.name));
            let least = list.map_or(range.0, |list| {
                watched.run.context.program.records[list.record].size.into()
            });
            declared.push(Constraint::at_most(least, quantity(index)));
            declared.push(Constraint::at_most(quantity(index), range.1));
            names.push(name.clone());
        }
        Self { watched, names, declared }
    }

    fn translate(&self, row: &Constraint) -> Constraint {
        let index =
            |dim| self.watched.run.inputs.parameters.keys().position(|symbol| *symbol == dim);
        row.map(|e| e.substitute(|dim| index(dim).map(|index| quantity(index).into())))
    }

    fn given<'c>(&'c self, rows: impl IntoIterator<Item = &'c Constraint>) -> Numbers {
        assuming(self.declared.iter().chain(rows))
    }

    fn words(&self, row: &Constraint) -> String {
        let (inputs, names) = (&self.watched.run.inputs, &self.names);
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

    /// What holds of the parameters whenever the need arises, leaving out what the `conditions`
    /// ask for anyway, and what only spares a caller a requirement that it meets at no cost.
    fn guards(&self, need: &Need<'_>, conditions: &[Constraint]) -> Vec<Constraint> {
        let sample = |state: &&State| {
            self.watched.parameters(state, |inputs, symbol| !inputs.is_extent(symbol))
        };
        let facts = Facts::of(&need.states.iter().map(sample).collect::<Vec<_>>());
        let position =
            |dim| self.names.iter().position(|name| *name == facts.names()[index_of(dim)]);
        let widen = |e: &Linear| e.substitute(|dim| position(dim).map(|at| quantity(at).into()));
        let is_useful = |guard: &Constraint| {
            !conditions.iter().any(|condition| self.given([condition]).entails(guard))
                && !self.given([&guard.negate()]).entails(&self.translate(&need.condition))
        };
        facts.rows().iter().map(|row| row.map(widen)).filter(is_useful).collect()
    }
}

/// The requirements in words, and the checks whose demands no caller could meet.
pub fn requirements(
    watched: &Watched<'_, '_>,
    lists: &[ListInput],
) -> (Vec<String>, BTreeSet<Check>) {
    let vocabulary = Vocabulary::new(watched, lists);
    let mut needs = needs(watched);
    needs.retain(|need| !vocabulary.given([]).entails(&vocabulary.translate(&need.condition)));
    let conditions: Vec<_> =
        needs.iter().map(|need| vocabulary.translate(&need.condition)).collect();
    let possible: Vec<_> =
        conditions.iter().filter(|c| !vocabulary.given([*c]).is_bottom()).cloned().collect();
    let guards: Vec<_> = needs.iter().map(|need| vocabulary.guards(need, &possible)).collect();
    let (mut requirements, mut unmet) = (Vec::new(), BTreeSet::new());
    for ((need, condition), own) in needs.iter().zip(&conditions).zip(&guards) {
        let occasion = vocabulary.given(own);
        let applying = conditions.iter().zip(&guards).filter(|(other, guards)| {
            possible.contains(other) && guards.iter().all(|guard| occasion.entails(guard))
        });
        if vocabulary.given(applying.map(|entry| entry.0).chain(own).chain([condition])).is_bottom()
        {
            unmet.extend(&need.checks);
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
