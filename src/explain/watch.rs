//! Running an entry under watch.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::facts::Sample;
use crate::fixpoint::Returned;
use crate::interproc::Summaries;
use crate::interproc::{CallTables, Run};
use crate::ir::{Operand, RecordId, Register, Site};
use crate::memory::{
    Fill, Link, Links, Node, NodeId, Origin, Pointer, Shape, Source, Storage, Target,
};
use crate::numeric::{Dim, Linear};
use crate::program::{AllocationSite, Context, Entry, Names, Stack, Weights};
use crate::semantics::frames;
use crate::state::{Env, Inputs, Parameter, State};

/// A parameter that a function follows as a singly linked list.
#[derive(Clone)]
pub struct ListInput {
    pub name: String,
    register: Register,
    pub record: RecordId,
    /// The least length that the contract allows.
    pub least: i128,
}

/// How a run deals with the functions that it calls.
#[derive(Clone, Copy)]
pub struct Callees<'a> {
    pub weights: &'a Weights,
    pub summaries: &'a dyn Summaries,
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
    callees: Callees<'_>,
    entry: Entry,
    (sites, lists): (&BTreeSet<Site>, &[ListInput]),
    mut read: impl FnMut(Watched<'_, '_>) -> T,
) -> Option<T> {
    let attempt = |policy| {
        let mut names = Names::default();
        let mut run = Run::new(
            Env::new(context, callees.weights, entry, policy, &mut names, false),
            CallTables::new(callees.summaries),
        );
        (run.recorder.watch, run.env.keeps_names) = (Some(sites.clone()), true);
        let mut start = frames::start(&mut run.env, &mut run.recorder);
        run.name_readings();
        let site = run
            .env
            .context
            .first_site(entry.function, context.program.body(entry.function).entry());
        let mut stack = Stack::default();
        let mut give = |list: &ListInput| {
            stack = run.env.names.push(stack, site);
            let origin = run.env.names.origin(AllocationSite::Heap(site, stack));
            run.give_list(&mut start, list, origin);
            origin
        };
        let lists = lists.iter().map(&mut give).collect();
        let mut returned = run.run_function(entry.function, vec![start.clone()]).ok()?.returns;
        for (state, results) in &mut returned {
            frames::finish(&mut run.env, &mut run.recorder, state, site, results.clone());
        }
        Some(read(Watched { run: &mut run, start, returned, lists }))
    };
    let mut ladder = callees.weights.plan(context, entry).attempts.into_iter();
    catch_unwind(AssertUnwindSafe(|| ladder.find_map(attempt))).ok().flatten()
}

impl Run<'_> {
    /// Adds a cast to the name of each argument that the run reads against its declared sign.
    fn name_readings(&mut self) {
        let (body, outline) = (
            self.env.context.program.body(self.env.entry.function),
            self.env.context.outline(self.env.entry.function),
        );
        for &register in &body.parameters {
            let (info, signed) = (&body.registers[register], outline.signed[register]);
            let mut parameters = self.env.inputs.parameters.values_mut();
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
        let (width, facts) = (self.env.setting.pointer_bytes, &self.env.context.facts);
        let cell = facts.links(list.record)[0];
        let regions = facts.points_to(self.env.entry.function, Operand::Register(list.register));
        let size = self.env.context.program.records[list.record].size.into();
        let length = self.env.setting.symbol(Source::Parameter);
        let range = (list.least, self.env.setting.largest_block() / i128::from(width));
        self.env
            .inputs
            .parameters
            .insert(length, Parameter { name: format!("length({})", list.name), range });
        self.env.inputs.declare(&mut state.memory, &length.into());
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
        let (context, inputs) = (self.run.env.context, &self.run.env.inputs);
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
        context
            .program
            .body(self.run.env.entry.function)
            .parameters
            .iter()
            .filter_map(list)
            .collect()
    }

    /// The entry's parameters that `select` picks, in a state that knows their ranges.
    pub fn parameters(&self, state: &State, select: impl Fn(&Inputs, Dim) -> bool) -> Sample {
        let mut memory = state.memory.clone();
        let chosen = self
            .run
            .env
            .inputs
            .parameters
            .iter()
            .filter(|entry| select(&self.run.env.inputs, *entry.0));
        let mut values: Vec<(String, Linear)> = Vec::new();
        for (symbol, parameter) in chosen {
            // One place that is read at two types is two parameters.
            if self.run.env.inputs.parameters.values().filter(|p| p.name == parameter.name).count()
                == 1
            {
                self.run.env.inputs.declare(&mut memory, &(*symbol).into());
                values.push((parameter.name.clone(), (*symbol).into()));
            }
        }
        Sample { numbers: memory.numbers().clone(), values }
    }
}
