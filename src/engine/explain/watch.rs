//! Running an entry under watch.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::facts::Sample;
use crate::engine::fixpoint::Returned;
use crate::engine::inputs::{Inputs, Parameter};
use crate::engine::names::{Maker, Names, Stack};
use crate::engine::policy::Weights;
use crate::engine::prepare::Context;
use crate::engine::state::{Entry, Run, State};
use crate::ir::{Operand, RecordId, Register, Site};
use crate::memory::{
    Fill, Link, Links, Node, NodeId, Origin, Pointer, Shape, Source, Storage, Target,
};
use crate::numeric::{Dim, Linear};

/// A parameter that a function follows as a singly linked list.
#[derive(Clone)]
pub struct ListInput {
    pub name: String,
    register: Register,
    pub record: RecordId,
    /// The least length that the contract allows.
    pub least: i128,
}

/// A run that has finished.
pub struct Watched<'r, 'a> {
    pub run: &'r mut Run<'a>,
    pub start: State,
    pub returned: Vec<Returned>,
    /// The origin of each list that it was given.
    pub lists: Vec<Origin>,
}

/// Runs the entry with the first policy that finishes, and reads the result. A run that fails
/// gives `None`.
pub fn watch<T>(
    context: &Context<'_>,
    weights: &Weights,
    entry: Entry,
    (sites, lists): (&BTreeSet<Site>, &[ListInput]),
    mut read: impl FnMut(Watched<'_, '_>) -> T,
) -> Option<T> {
    let attempt = |policy| {
        let mut names = Names::default();
        let mut run = Run::new(context, weights, entry, policy, &mut names, false);
        run.watch = Some(sites.clone());
        let mut start = run.start();
        run.name_readings();
        let site = run.first_site(entry.function, context.program.body(entry.function).entry());
        let mut stack = Stack::default();
        let mut give = |list: &ListInput| {
            stack = run.names.push(stack, site);
            let origin = run.names.origin(Maker::Allocation(site, stack));
            run.give_list(&mut start, list, origin);
            origin
        };
        let lists = lists.iter().map(&mut give).collect();
        let mut returned = run.run_function(entry.function, vec![start.clone()]).ok()?;
        for (state, results) in &mut returned {
            run.finish(state, site, results.clone());
        }
        Some(read(Watched { run: &mut run, start, returned, lists }))
    };
    let mut ladder = weights.ladder(context, entry.function).into_iter();
    catch_unwind(AssertUnwindSafe(|| ladder.find_map(attempt))).ok().flatten()
}

impl Run<'_> {
    /// Adds a cast to the name of each argument that the run reads against its declared sign.
    fn name_readings(&mut self) {
        let (body, outline) = (
            self.context.program.body(self.entry.function),
            self.context.outline(self.entry.function),
        );
        for &register in &body.parameters {
            let (info, signed) = (&body.registers[register], outline.signed[register]);
            let mut parameters = self.inputs.parameters.values_mut();
            let parameter = parameters.find(|each| Some(&each.name) == info.name.as_ref());
            if let Some(parameter) =
                parameter.filter(|each| signed == info.unsigned && each.range.1 > 1)
            {
                parameter.name.insert_str(0, if signed { "(signed)" } else { "(unsigned)" });
            }
        }
    }

    /// Points a parameter to a whole list on the heap, so that the counters follow every node of
    /// it, and one that is dropped without being freed shows as a loss.
    fn give_list(&mut self, state: &mut State, list: &ListInput, origin: Origin) {
        let (width, facts) = (self.setting.pointer_bytes, &self.context.facts);
        let cell = facts.links(list.record)[0];
        let regions = facts.points_to(self.entry.function, Operand::Register(list.register));
        let size = self.context.program.records[list.record].size.into();
        let length = self.setting.symbol(Source::Parameter);
        let range = (list.least, self.setting.largest_block() / i128::from(width));
        self.inputs
            .parameters
            .insert(length, Parameter { name: format!("length({})", list.name), range });
        self.inputs.declare(&mut state.memory, &length.into());
        let mut node = Node {
            shape: Shape::Segment(Links { next: Link { cell, landing: 0 }, back: None }),
            record: Some(list.record),
            count: length.into(),
            ..Node::new(Storage::Heap, origin, regions, size, Fill::Any(Source::Parameter))
        };
        node.contents.set(cell, width, Pointer::null().into());
        let id = state.memory.add(node);
        state.memory.set_register(list.register, Pointer::to(Target::Node(id), 0).into());
    }
}

impl Watched<'_, '_> {
    /// The parameters whose link the run has followed.
    pub fn list_inputs(&self) -> Vec<ListInput> {
        let (context, inputs) = (self.run.context, &self.run.inputs);
        let list = |&register: &Register| {
            let id @ NodeId::Input(index) = self.start.memory.register(register)?.nodes().pop()?
            else {
                return None;
            };
            let name = inputs.blocks[index as usize].name.clone();
            let record = self.returned.iter().find_map(|entry| entry.0.memory.get(id)?.record)?;
            let rest = format!("length({name}->");
            let is_followed = inputs.parameters.values().any(|each| each.name.starts_with(&rest));
            let is_list = is_followed && context.facts.links(record).len() == 1;
            is_list.then_some(ListInput { name, register, record, least: 0 })
        };
        context.program.body(self.run.entry.function).parameters.iter().filter_map(list).collect()
    }

    /// The entry's parameters that `select` picks, in a state that knows their ranges.
    pub fn parameters(&self, state: &State, select: impl Fn(&Inputs, Dim) -> bool) -> Sample {
        let mut memory = state.memory.clone();
        let chosen =
            self.run.inputs.parameters.iter().filter(|entry| select(&self.run.inputs, *entry.0));
        let mut values: Vec<(String, Linear)> = Vec::new();
        for (symbol, parameter) in chosen {
            // One place that is read at two types is two parameters.
            if self.run.inputs.parameters.values().filter(|p| p.name == parameter.name).count() == 1
            {
                self.run.inputs.declare(&mut memory, &(*symbol).into());
                values.push((parameter.name.clone(), (*symbol).into()));
            }
        }
        Sample { numbers: memory.numbers().clone(), values }
    }
}
