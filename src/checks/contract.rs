//! Contracts: what a function needs of its callers.
//!
//! A condition that the state does not prove can be asked of the caller if a bound on it can be written
//! in the entry's parameters alone, as in `4*count <= size(values)`. The bound implies the condition, so
//! the check holds wherever the bound does. Callers in the program are checked for it afterwards. A
//! library's users are trusted, and so are only asked what [`limits`](super::limits) allows.

use super::limits::{Limits, Usage};
use super::recorder::Recorder;
use super::results::{Precondition, Sight};
use super::subject::{Direction, Subject};
use super::sum::Sum;
use crate::findings::Cause;
use crate::memory::{Memory, NodeId, Source, granularity, offset_of};
use crate::numeric::{Constraint, Dim, Domain, Linear, Number};
use crate::program::{Check, Role};
use crate::state::{Aspect, Env, InputBlock, State, Term};

/// A precondition for more than this many bytes stems from the range of a type, and no caller means it.
pub const LARGEST_PRECONDITION: i128 = 1 << 24;

impl Recorder {
    /// Has the contract see to a condition, or says why it cannot. Unless it is about a block of the
    /// caller's, the function must have left it to the caller: a guard of its own that lets too much
    /// through is a fault, and no contract.
    pub fn ask_of_caller(
        &mut self,
        env: &mut Env<'_>,
        state: &State,
        check: Check,
        condition: &Constraint,
        subject: &Subject,
    ) -> Result<(), Option<Cause>> {
        let (memory, expression) = (&state.memory, condition.expression());
        let bound = match condition {
            _ if env.entry.role == Role::Main => return Err(None),
            Constraint::AtMostZero(_) => env.bound_for(memory, expression, subject),
            _ => None,
        };
        let is_guarded = |bound: &Linear| {
            let most = memory.numbers().bounds(bound).high;
            most.is_some_and(|most| {
                most < env.declared_maximum(bound) && most <= LARGEST_PRECONDITION.into()
            })
        };
        match &bound {
            Some(bound) if env.can_be_met(bound) && (subject.contractual || !is_guarded(bound)) => {
                self.ask_for_bound(env, memory, check, bound, subject)?
            }
            None if env.is_exported() && env.is_stated_in_parameters(expression) => env
                .objection(memory, expression, Usage::default())
                .map_or(Ok(()), |why| Err(Some(why)))?,
            _ => return Err(env.is_about_private_inputs(expression).then_some(Cause::Invariant)),
        }
        if self.watch.is_some() {
            let (condition, state) = (condition.clone(), state.clone());
            self.results.records.sights.push(Sight::Precondition {
                check,
                condition,
                bound,
                state,
            });
        }
        Ok(())
    }

    fn ask_for_bound(
        &mut self,
        env: &mut Env<'_>,
        memory: &Memory,
        check: Check,
        bound: &Linear,
        subject: &Subject,
    ) -> Result<(), Option<Cause>> {
        let usage = env.usage(memory, bound, subject);
        if let Some(why) = env.is_exported().then(|| env.objection(memory, bound, usage)).flatten()
        {
            return Err(Some(why));
        }
        let terms = bound.dims().filter_map(|symbol| env.inputs.terms.get(&symbol));
        let strings: Vec<_> = terms.filter(|term| term.1 == Aspect::Length).map(|t| t.0).collect();
        env.inputs.strings.extend(strings);
        self.add_precondition(env, check, || {
            Some(Precondition::Bound(env.in_terms(bound)?, usage))
        });
        Ok(())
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

    /// The bound to ask for so that an expression is at most zero: the one that is easiest to keep.
    fn bound_for(&self, memory: &Memory, expression: &Linear, subject: &Subject) -> Option<Linear> {
        self.stated_extent(memory, expression, subject).or_else(|| {
            let bound = match self.is_stated_in_parameters(expression) {
                true => expression.clone(),
                false => self.bound_in_parameters(memory, expression)?,
            };
            Some(self.room(memory, &bound).unwrap_or(bound))
        })
    }

    /// The input whose size an expression must stay within.
    fn buffer_in(&self, expression: &Linear) -> Option<(NodeId, &InputBlock)> {
        let id = expression.dims().find_map(|symbol| self.inputs.sized_by(symbol))?;
        Some((id, self.inputs.block(id)?))
    }

    /// That a buffer has the length which goes with it, or that a string is terminated, if the
    /// access lies within that.
    fn stated_extent(
        &self,
        memory: &Memory,
        expression: &Linear,
        subject: &Subject,
    ) -> Option<Linear> {
        let (id, block) = self.buffer_in(expression)?;
        let (size, string) = (Linear::from(block.size), Linear::from(block.string_length));
        let end = Some(expression + &size).filter(|end| end.coefficient(block.size).is_zero())?;
        if memory.get(id)?.record.is_some() && end.as_constant().is_some() {
            return None;
        }
        let length = block.path.and_then(|path| self.inputs.paths.length_of(path));
        let count = self.inputs.terms.iter().find(|entry| Some(entry.1.0) == length);
        let width = subject.span.as_ref().and_then(|span| offset_of(&span.length));
        let strides = [1, Some(granularity(&end)).filter(|g| *g > 0).or(width).unwrap_or(1)];
        let lengths = count
            .into_iter()
            .flat_map(|entry| strides.map(|s| Linear::from(*entry.0) * i128::from(s)));
        let is_scanned = count.is_none() && offset_of(&end) != Some(1);
        let mut extents = lengths.chain(is_scanned.then(|| string + 1));
        extents.find(|extent| memory.at_most(&end, extent)).map(|extent| extent - size)
    }

    fn in_terms(&self, bound: &Linear) -> Option<Sum> {
        Sum::of(bound, |symbol| Some(self.inputs.terms.get(&symbol)?.dim()))
    }

    fn usage(&self, memory: &Memory, bound: &Linear, subject: &Subject) -> Usage {
        let node = self.buffer_in(bound).and_then(|(id, _)| memory.get(id));
        let width = subject.span.as_ref().and_then(|span| offset_of(&span.length));
        let is_number = |symbol: &Dim| {
            self.inputs
                .terms
                .get(symbol)
                .is_some_and(|t| matches!(t.1, Aspect::Signed | Aspect::Unsigned))
        };
        let is_tested = bound.dims().filter(is_number).any(|own| self.inputs.tested.contains(&own));
        match node {
            Some(node) if node.record.is_some() && bound.terms().len() == 1 => {
                Usage { is_member: true, ..Usage::default() }
            }
            Some(_) => Usage {
                width: width.filter(|width| *width <= 8).unwrap_or(0) as u8,
                writes: subject.direction == Some(Direction::Write),
                ..Usage::default()
            },
            None => Usage { is_tested, ..Usage::default() },
        }
    }

    /// Why the contract of a library may not ask that a bound is at most zero, if it may not.
    fn objection(&self, memory: &Memory, bound: &Linear, usage: Usage) -> Option<Cause> {
        let terms = &self.inputs.terms;
        // The length of a list is no term, and may be asked for.
        let bound = bound.substitute(|symbol| (!terms.contains_key(&symbol)).then(Linear::default));
        let symbol_of = |dim: Dim| terms.iter().find(|entry| entry.1.dim() == dim).map(|e| *e.0);
        let range =
            |dim| symbol_of(dim).map_or((i128::MIN, i128::MAX), |own| memory.range(&own.into()));
        let is_text = |path| {
            self.inputs.strings.contains(&path) || range(Term(path, Aspect::Length).dim()).0 > 0
        };
        let (context, paths) = (self.context, &self.inputs.paths);
        let limits = Limits { context, paths, is_text: &is_text, range: &range };
        self.in_terms(&bound).map_or(Some(Cause::Input), |sum| limits.objection(&sum, usage))
    }

    fn is_about_private_inputs(&self, expression: &Linear) -> bool {
        let mut terms = expression.dims().filter_map(|symbol| self.inputs.terms.get(&symbol));
        self.context.library && terms.any(|term| self.inputs.paths.is_private(self.context, term.0))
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

    /// The precondition that an input is live, or on the heap.
    pub fn precondition_on(&self, id: NodeId, aspect: Aspect) -> Option<Precondition> {
        let holds = Sum::holds(Term(self.inputs.block(id)?.path?, aspect));
        Some(Precondition::Bound(holds, Usage::default()))
    }

    /// The two preconditions which say that an offset from an input is the start of its block.
    pub fn preconditions_of_start(&self, id: NodeId, offset: &Linear) -> [Option<Precondition>; 2] {
        [1, -1].map(|sign| {
            let distance = (Linear::from(self.inputs.block(id)?.before) + offset) * sign;
            Some(Precondition::Bound(self.in_terms(&distance)?, Usage::default()))
        })
    }
}
