//! Loop bounds, from a measure that rises in every round and cannot pass a limit.
//!
//! The body is run once more from each state at the head, with a copy of every quantity kept in a
//! block that the program cannot reach. That relates the values before a round to those after it.

use super::facts::{Facts, Sample, index_of, maximum, quantity, shared_names, spell_count};
use super::scope::{instructions, loops};
use super::view::{View, Viewer, number};
use crate::explanation::Termination;
use crate::fixpoint::Pending;
use crate::interproc::Run;
use crate::ir::{FunctionId, Operation, Site, Slot};
use crate::memory::{Fill, Int, Node, NodeId, Storage};
use crate::numeric::{Linear, Number};
use crate::program::{AllocationSite, Context, Loop};
use crate::state::State;

/// A copy is wider than any integer of the program, so that it never wraps.
const COPY_BYTES: u64 = 12;
const MEASURE: &str = "the measure";

/// The name of a quantity's value after the round.
fn after(name: &str) -> String {
    format!("{name}'")
}

impl Run<'_> {
    /// The ways in which a round from the view can come back to the head, each with the
    /// quantities before and after it.
    pub(super) fn replay(
        &mut self,
        function: FunctionId,
        cycle: &Loop,
        viewer: &Viewer<'_>,
        mut state: State,
        view: &View,
    ) -> Option<Vec<Sample>> {
        let (depth, before) = (view.memory.depth(), view.sample().values);
        let (id, size) =
            (NodeId::Local(depth, Slot::from_u32(u32::MAX - 2)), COPY_BYTES * before.len() as u64);
        let origin = self.env.names.origin(AllocationSite::Arguments(u32::MAX));
        let mut copies =
            Node::new(Storage::Stack(depth), origin, Default::default(), size.into(), Fill::LOST);
        for ((_, value), index) in before.iter().zip(0..) {
            let copy = Int::exact(value.clone(), 8 * COPY_BYTES as u32, true);
            copies.contents.set(index * COPY_BYTES, COPY_BYTES, copy.into());
        }
        state.memory = view.memory.clone();
        state.memory.insert(id, copies);

        let mut pending = Pending::default();
        let round = self.repeating(|run| {
            run.run_block(function, cycle.head, vec![state], &mut pending)?;
            run.run_elements(function, &cycle.body, &mut pending)
        });
        round.ok()?;
        let back = pending.take(cycle.head);
        let sample = |view: View| {
            let copies = view.memory.get(id)?;
            let copied = before.iter().zip(0..).filter_map(|((name, _), index)| {
                let copy = copies.contents.cell(index * COPY_BYTES, COPY_BYTES)?;
                Some((name.clone(), number(&view.memory, &copy, true)?))
            });
            let Sample { numbers, values } = view.sample();
            let values =
                copied.chain(values.into_iter().map(|(name, value)| (after(&name), value)));
            Some(Sample { numbers, values: values.collect() })
        };
        back.iter().flat_map(|state| viewer.views(&state.memory, None)).map(sample).collect()
    }
}

/// Whether control enters the loop only at its head.
pub fn has_one_entrance(context: &Context<'_>, function: FunctionId, cycle: &Loop) -> bool {
    let body = context.program.body(function);
    let outside = body.blocks.keys().filter(|block| !cycle.blocks.contains(block));
    let mut targets = outside.flat_map(|block| body.successors(block));
    targets.all(|block| block == cycle.head || !cycle.blocks.contains(&block))
}

/// The rounds of a loop, as changes to its quantities.
struct Rounds<'a> {
    steps: &'a [Sample],
    entering: &'a [Sample],
    /// The quantities before a round, and then the same after it.
    names: Vec<String>,
}

impl Rounds<'_> {
    /// The least that a form rises in a round.
    fn least_rise(&self, form: &Linear) -> Option<Number> {
        let later =
            form.substitute(|dim| Some(quantity(index_of(dim) + self.names.len() / 2).into()));
        maximum(self.steps, &self.names, &(form - &later)).map(|fall| -fall)
    }

    /// What `pick` finds in the facts on a measure, in terms of the `fixed` quantities.
    fn limit(
        &self,
        samples: &[Sample],
        fixed: &[Linear],
        measure: &Linear,
        pick: impl Fn(&Facts) -> Option<Linear>,
    ) -> Option<Linear> {
        let name_of = |dim| &self.names[index_of(dim)];
        let narrowed = |sample: &Sample| {
            measure.dims().try_for_each(|dim| sample.value(name_of(dim)).map(drop))?;
            let names = fixed.iter().flat_map(Linear::dims).map(name_of);
            let values = names.filter_map(|name| Some((name.clone(), sample.value(name)?.clone())));
            let narrow = Sample { numbers: sample.numbers.clone(), values: values.collect() };
            Some(narrow.with(MEASURE, sample.evaluate(&self.names, measure)))
        };
        let facts = Facts::of(&samples.iter().map(narrowed).collect::<Option<Vec<_>>>()?);
        Some(pick(&facts)?.substitute(|dim| {
            let position = self.names.iter().position(|name| *name == facts.names()[index_of(dim)]);
            position.map(|index| quantity(index).into())
        }))
    }

    fn bound_by(&self, measure: &Linear, fixed: &[Linear]) -> Option<Linear> {
        let rise = self.least_rise(measure).filter(Number::is_positive)?;
        let last = self.limit(self.steps, fixed, measure, |facts| facts.upper_bound(MEASURE))?;
        let first = self.limit(self.entering, fixed, measure, |facts| facts.definition(MEASURE));
        Some((last - first.unwrap_or_else(|| measure.clone())).scale(&(&Number::ONE / &rise)) + 1)
    }
}

/// How often a loop that is entered so, and goes round so, can come back to its head.
pub fn bound(entering: &[Sample], steps: &[Sample]) -> Option<String> {
    if steps.is_empty() {
        return Some(0.to_string());
    }
    let shared = shared_names(steps);
    let before: Vec<_> =
        shared.iter().filter(|name| shared.contains(&after(name))).cloned().collect();
    let names = before.iter().cloned().chain(before.iter().map(|name| after(name))).collect();
    let rounds = Rounds { steps, entering, names };
    let never_falls =
        |form: &Linear| rounds.least_rise(form).is_some_and(|rise| !rise.is_negative());
    let quantities = (0..before.len()).map(|index| Linear::from(quantity(index)));
    let (fixed, moving): (Vec<_>, Vec<_>) =
        quantities.partition(|q| never_falls(q) && never_falls(&-q));
    let singles: Vec<Linear> =
        moving.iter().flat_map(|q| [q.clone(), -q]).filter(never_falls).collect();
    let sums =
        singles.iter().enumerate().flat_map(|(at, a)| singles[..at].iter().map(move |b| a + b));
    let bounds = |measures: Vec<Linear>| {
        let bounds = measures.iter().filter_map(|measure| rounds.bound_by(measure, &fixed));
        // A small constant says the most, and a large one the least.
        bounds.min_by_key(|bound| match bound.as_constant() {
            Some(constant) if *constant <= 64.into() => (Number::ZERO, constant.clone()),
            Some(constant) => (constant.clone(), Number::ZERO),
            None => (
                bound.terms().iter().fold(Number::ZERO, |sum, term| sum + term.1.abs()),
                bound.constant().clone(),
            ),
        })
    };
    let best = bounds(singles.iter().cloned().chain(sums).take(24).collect())?;
    Some(spell_count(&best, &rounds.names, entering))
}

/// Whether a loop with a bounded number of rounds ends, if the loops inside it do.
pub fn termination(context: &Context<'_>, function: FunctionId, cycle: &Loop) -> Termination {
    let body = context.program.body(function);
    let mut pending: Vec<Site> = instructions(body, &cycle.blocks)
        .map(|instruction| Site { function, instruction })
        .collect();
    let mut seen = std::collections::BTreeSet::new();
    while let Some(site) = pending.pop() {
        let Operation::Call(call) = &context.program.instruction(site).operation else { continue };
        let (callees, bodies) = (context.facts.callees(site), context.analyzed_callees(site));
        let is_known =
            |&callee: &FunctionId| context.is_analyzed(callee) || context.model(callee).is_some();
        let repeats = |&callee: &FunctionId| {
            context.facts.is_recursive(callee) || !loops(context.order(callee)).is_empty()
        };
        let is_plain = !call.attributes.returns_twice
            && (!callees.external && !callees.functions.is_empty())
            && callees.functions.iter().all(is_known);
        if !is_plain || bodies.iter().any(repeats) {
            return Termination::IfCallsReturn;
        }
        let unseen = bodies.into_iter().filter(|callee| seen.insert(*callee));
        pending.extend(unseen.flat_map(|callee| context.sites(callee)).map(|entry| entry.1));
    }
    Termination::Proved
}
