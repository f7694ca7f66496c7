//! Contracts: what a function needs of its callers.
//!
//! A condition that the state does not prove can be asked of the caller if a bound on it can be
//! written in the entry's parameters alone, as in `4*count <= size(values)`.

use super::recorder::Recorder;
use super::results::Precondition;
use super::results::Sight;
use super::sum::Sum;
use crate::memory::{Memory, NodeId, Source};
use crate::numeric::{Constraint, Dim, Domain, Linear, Number};
use crate::program::{Check, Role};
use crate::state::{Aspect, Env, State, Term};

/// A precondition for more than this many bytes stems from the range of a type, and no caller means it.
pub const LARGEST_PRECONDITION: i128 = 1 << 24;

impl Recorder {
    /// Whether the contract can see to a condition. Unless it is `on_input`, about a block of the
    /// caller's, the function must have left it to the caller: a guard of its own that lets too
    /// much through is a fault, and no contract.
    pub fn ask_of_caller(
        &mut self,
        env: &Env<'_>,
        state: &State,
        check: Check,
        condition: &Constraint,
        on_input: bool,
    ) -> bool {
        let (memory, expression) = (&state.memory, condition.expression());
        let is_stated = env.is_stated_in_parameters(expression);
        let bound = match condition {
            _ if env.entry.role == Role::Main => return false,
            Constraint::AtMostZero(_) if is_stated => Some(expression.clone()),
            Constraint::AtMostZero(_) => env.bound_in_parameters(memory, expression),
            _ => None,
        };
        let room = bound.as_ref().and_then(|bound| env.room(memory, bound));
        let (is_room, bound) = (room.is_some(), room.or(bound));
        let is_guarded = |bound: &Linear| {
            let most = memory.numbers().bounds(bound).high;
            most.is_some_and(|most| {
                most < env.declared_maximum(bound) && most <= LARGEST_PRECONDITION.into()
            })
        };
        let is_asked = bound.as_ref().map_or(is_stated && env.is_exported(), |bound| {
            env.can_be_met(bound) && (on_input || !is_guarded(bound))
        });
        if let Some(bound) = bound.as_ref().filter(|_| is_asked) {
            self.add_precondition(env, check, || env.precondition_of(bound, is_room));
        }
        if is_asked && self.watch.is_some() {
            self.results.records.sights.push(Sight::Precondition {
                check,
                condition: condition.clone(),
                bound,
                state: state.clone(),
            });
        }
        is_asked
    }

    /// Records what a check needs, if the entry's callers are to be checked for it.
    pub fn add_precondition(
        &mut self,
        env: &Env<'_>,
        check: Check,
        make: impl FnOnce() -> Option<Precondition>,
    ) {
        if env.entry.role == Role::Internal && !env.is_tracing() {
            let precondition = make().unwrap_or(Precondition::Unchecked);
            self.results.preconditions.insert((check, precondition));
        }
    }
}

impl Env<'_> {
    fn is_stated_in_parameters(&self, expression: &Linear) -> bool {
        expression.dims().all(|symbol| self.is_callers_choice(symbol))
    }

    /// The expression's greatest value as far as the parameters' own ranges go.
    fn declared_maximum(&self, expression: &Linear) -> Number {
        expression.terms().iter().fold(expression.constant().clone(), |sum, (symbol, factor)| {
            let (low, high) = self.inputs.parameters[symbol].range;
            sum + factor * &Number::from(if factor.is_negative() { low } else { high })
        })
    }

    /// Whether a caller can make the bound at most zero, and by passing enough memory.
    fn can_be_met(&self, bound: &Linear) -> bool {
        let limits_size =
            |term: &(Dim, Number)| term.1.is_positive() && self.inputs.is_extent(term.0);
        !self.declared_maximum(&-bound.clone()).is_negative()
            && !bound.terms().iter().any(limits_size)
    }

    /// An upper bound of the expression in the parameters, with at least one of them.
    fn bound_in_parameters(&self, memory: &Memory, expression: &Linear) -> Option<Linear> {
        let is_parameter = |symbol: Dim| self.is_callers_choice(symbol);
        let given = expression.substitute(|symbol| (!is_parameter(symbol)).then(Linear::default));
        let is_useful = |bound: &Linear| {
            bound.as_constant().is_none() && bound.constant() <= &LARGEST_PRECONDITION.into()
        };
        let rest = expression - &given;
        let by_interval =
            memory.numbers().bounds(&rest).high.map(|high| &given + Linear::from(high));
        by_interval.filter(is_useful).or_else(|| {
            let is_related = |symbol: Dim| {
                memory
                    .numbers()
                    .constraints_on(symbol)
                    .iter()
                    .any(|fact| fact.expression().terms().len() > 1)
            };
            rest.dims().find(|&symbol| is_related(symbol))?;
            let (mut numbers, value) =
                (memory.numbers().clone(), self.setting.symbol(Source::Approximate));
            numbers.assign(&[(value, rest)]);
            // The size of another block bounds an index only because an earlier access passed.
            numbers.retain(&|symbol| {
                symbol == value || is_parameter(symbol) && !self.inputs.is_extent(symbol)
            });
            numbers.constraints_on(value).into_iter().find_map(|fact| {
                let factor = fact.expression().coefficient(value);
                let bound =
                    Linear::from(value) - fact.expression().scale(&(&Number::ONE / &factor));
                let is_upper = matches!(fact, Constraint::Zero(_))
                    || matches!(fact, Constraint::AtMostZero(_)) && factor.is_positive();
                Some(&given + bound).filter(|bound| is_upper && is_useful(bound))
            })
        })
    }

    fn precondition_of(&self, bound: &Linear, is_room: bool) -> Option<Precondition> {
        let sum = Sum::of(bound, |symbol| Some(self.inputs.terms.get(&symbol)?.dim()))?;
        Some(if is_room { Precondition::Room(sum) } else { Precondition::Bound(sum) })
    }

    /// A constant bound on an input's size that implies `bound`, if its struct is large enough for
    /// that. Known callers meet it more easily than one that names an index.
    fn room(&self, memory: &Memory, bound: &Linear) -> Option<Linear> {
        let mut symbols = bound.dims().filter(|_| self.entry.role == Role::Internal);
        let (size, id) =
            symbols.find_map(|symbol| Some((symbol, self.inputs.sized_by(symbol)?)))?;
        let whole = self.context.program.records[memory.get(id)?.record?].size;
        let most = memory.numbers().quick_bounds(&(bound + Linear::from(size))).high?;
        (most <= whole.into()).then(|| Linear::from(most) - Linear::from(size))
    }

    /// The precondition that an input is live.
    pub fn precondition_of_life(&self, id: NodeId) -> Option<Precondition> {
        Some(Precondition::Bound(Sum::holds(Term(self.inputs.block(id)?.path?, Aspect::Live))))
    }
}
