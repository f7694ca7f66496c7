//! What the analysis knows about a program, in the source's names.
//!
//! A contract comes from running the function as an entry of a library, so it speaks of any
//! caller. An invariant comes from the program's own entries, so it speaks of the calls that they
//! make. A function that they never call is its own entry.

mod contract;
mod facts;
mod footprint;
mod invariant;
mod picture;
mod requires;
mod rounds;
mod scope;
mod survey;
mod types;
mod view;
mod watch;
mod writes;

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use self::watch::Callees;
use crate::explanation::{Bound, Explanation, Function, Point, Reach, Repetition, Termination};
use crate::interproc::Summaries;
use crate::ir::{FileId, FunctionId, Location, Program, RecordId, Site};
use crate::program::Inlining;
use crate::program::{Context, Entry, Error, Loop, Options, Role, Weights};
pub use picture::draw_fault;
use scope::{Members, instructions, loops};
use survey::{Points, Seen, Survey};

/// What to explain.
#[derive(Clone, Debug, Default)]
pub struct Query {
    pub functions: Vec<FunctionId>,
    /// The struct types whose invariants are asked for.
    pub types: Vec<RecordId>,
    /// If set, only these lines of the functions. Otherwise their contracts and all their loops.
    pub lines: Option<BTreeSet<(FileId, u32)>>,
    /// Whether to draw the heap, and seek no invariant or bound.
    pub only_heaps: bool,
    /// Whether to seek invariants, and no contract, bound or drawing.
    pub only_invariants: bool,
}

/// One way to start the program: from its own entries, or from functions that they never call.
struct Start<'a> {
    context: Context<'a>,
    weights: Weights,
    entries: BTreeSet<Entry>,
}

impl<'a> Start<'a> {
    fn new(
        program: &'a Program,
        options: &'a Options,
        functions: &[FunctionId],
        library: bool,
    ) -> Self {
        let context = Context::new(program, options, functions, library);
        let entries = crate::program::roots(&context, functions, library).into_iter().collect();
        Self { weights: Weights::new(&context), context, entries }
    }
}

/// Makes the summaries of a program's functions, as they are asked for.
pub type Summarizer = for<'a> fn(&'a Context<'a>, &'a Weights) -> Box<dyn Summaries + 'a>;

pub fn explain(
    program: &Program,
    options: &Options,
    query: &Query,
    summarizer: Summarizer,
) -> Result<Explanation, Error> {
    let (entries, library) = crate::program::entries(program, options)?;
    if query.functions.is_empty() && query.types.is_empty() {
        return Ok(Explanation::default());
    }
    let members = Members::of(program);
    let real = (!entries.is_empty()).then(|| Start::new(program, options, &entries, library));
    let is_called = |f: &FunctionId| {
        real.as_ref().is_some_and(|real| {
            real.context.facts.reachable().contains(f) && real.context.is_analyzed(*f)
        })
    };
    let (called, uncalled): (Vec<_>, Vec<_>) = query.functions.iter().copied().partition(is_called);
    let apart = (!uncalled.is_empty()).then(|| Start::new(program, options, &uncalled, true));

    let is_main = |function: &FunctionId| !library && entries.contains(function);
    let mut contractual = query.functions.clone();
    contractual.retain(|function| !is_main(function) && !query.only_invariants);
    let any_caller =
        (!contractual.is_empty()).then(|| Start::new(program, options, &contractual, true));
    let (mut contracts, lists): (BTreeMap<_, _>, BTreeMap<_, _>) = (any_caller.par_iter())
        .flat_map(|start| contractual.par_iter().map(move |&function| (start, function)))
        .filter(|(_, f)| query.lines.is_none() || entries.contains(f) || uncalled.contains(f))
        .map(|(start, function)| {
            let summaries = &*summarizer(&start.context, &start.weights);
            let callees = Callees { weights: &start.weights, summaries };
            let (contract, lists) = contract::contract(&start.context, callees, &members, function);
            ((function, contract), (function, lists))
        })
        .unzip();

    let mut explained = BTreeMap::new();
    for (start, functions) in [(&real, called), (&apart, uncalled)] {
        let Some(Start { context, weights, entries }) = start else { continue };
        let summaries = &*summarizer(context, weights);
        let callees = Callees { weights, summaries };
        let points = functions.iter().flat_map(|&f| points_of(context, f, query)).collect();
        let survey =
            Survey { context, callees, members: &members, points: &points, query, lists: &lists };
        let seen = survey.from(entries.clone());
        for function in functions {
            let mut own =
                entries.iter().filter(|e| e.function == function && e.role != Role::Internal);
            let entry = own.next().filter(|_| query.lines.is_none() && !query.only_invariants);
            let declared = &program.functions[function];
            explained.insert(
                function,
                Function {
                    name: declared.name.clone(),
                    position: declared.location.map(|at| program.position(at)),
                    contract: contracts.remove(&function).filter(|_| query.lines.is_none()),
                    heap_bytes: entry.map(|&entry| Bound {
                        at_most: footprint::heap_bound(context, callees, entry),
                    }),
                    summary: (query.lines.is_none()
                        && !query.only_invariants
                        && is_summarized(context, weights, entries, function))
                    .then(|| summaries.of(function))
                    .flatten()
                    .map(|summary| summary.clauses(program)),
                    points: conclude(&survey, &seen, function, query),
                },
            );
        }
    }
    let mut functions: Vec<Function> = explained.into_values().collect();
    functions.sort_by(|a, b| (&a.position, &a.name).cmp(&(&b.position, &b.name)));
    let types = real.iter().filter(|_| !query.types.is_empty()).flat_map(|start| {
        let summaries = &*summarizer(&start.context, &start.weights);
        let callees = Callees { weights: &start.weights, summaries };
        types::structs(&start.context, callees, &members, &start.entries, &query.types)
    });
    Ok(Explanation { functions, types: types.collect() })
}

/// Whether calls to a function use its summary: it is large, and the program is not run as a whole.
fn is_summarized(
    context: &Context<'_>,
    weights: &Weights,
    entries: &BTreeSet<Entry>,
    function: FunctionId,
) -> bool {
    let callers = survey::callers(context, BTreeSet::from([function]));
    let is_shallow = |entry: &Entry| {
        entry.function != function
            && callers.contains(&entry.function)
            && !weights.plan(context, *entry).is_whole()
    };
    let stages = callers
        .iter()
        .filter(|own| context.is_stage(**own))
        .map(|own| Entry::of_callee(context, *own));
    !context.is_stage(function)
        && !weights.is_inlined(context, function, Inlining::Small)
        && entries.iter().copied().chain(stages).any(|entry| is_shallow(&entry))
}

/// Where a point is. A loop's head may begin with instructions that have no place of their own.
fn location(context: &Context<'_>, site: Site, cycle: Option<&Loop>) -> Option<Location> {
    let body = context.program.body(site.function);
    let rest = cycle.into_iter().flat_map(|cycle| instructions(body, &cycle.blocks));
    let head =
        cycle.into_iter().flat_map(|cycle| instructions(body, std::slice::from_ref(&cycle.head)));
    [site.instruction]
        .into_iter()
        .chain(head)
        .chain(rest)
        .find_map(|id| body.instructions[id].location)
}

fn is_asked(query: &Query, location: Option<Location>) -> bool {
    query
        .lines
        .as_ref()
        .is_none_or(|lines| location.is_some_and(|at| lines.contains(&(at.file, at.line))))
}

/// The loops that were asked for with those inside them, and the starts of the other lines.
fn points_of<'c>(context: &'c Context<'_>, function: FunctionId, query: &Query) -> Points<'c> {
    let (mut points, mut lines) = (Points::new(), query.lines.clone().unwrap_or_default());
    for cycle in loops(context.order(function)) {
        let at = location(context, context.first_site(function, cycle.head), Some(cycle));
        if is_asked(query, at) {
            lines.retain(|line| Some(*line) != at.map(|at| (at.file, at.line)));
            let nest = loops(&cycle.body).into_iter().chain([cycle]);
            points
                .extend(nest.map(|cycle| (context.first_site(function, cycle.head), Some(cycle))));
        }
    }
    for (_, site) in context.sites(function) {
        if location(context, site, None).is_some_and(|at| lines.remove(&(at.file, at.line))) {
            points.entry(site).or_default();
        }
    }
    points
}

fn conclude(
    survey: &Survey<'_>,
    seen: &BTreeMap<Site, Seen>,
    function: FunctionId,
    query: &Query,
) -> Vec<Point> {
    let context = survey.context;
    let own = || seen.iter().filter(|entry| entry.0.function == function);
    let complete = own().filter(|(_, seen)| !seen.lacks_views && !seen.lacks_steps);
    let bounds: BTreeMap<Site, String> = complete
        .filter_map(|(site, seen)| Some((*site, rounds::bound(&seen.entering, &seen.steps)?)))
        .collect();
    let repetition = |site: &Site, cycle: &Loop| {
        let mut nest = loops(&cycle.body).into_iter().chain([cycle]);
        let termination =
            match nest.all(|each| bounds.contains_key(&context.first_site(function, each.head))) {
                true => rounds::termination(context, function, cycle),
                false => Termination::Unknown,
            };
        Repetition { rounds: Bound { at_most: bounds.get(site).cloned() }, termination }
    };
    let point = |(site, seen): (&Site, &Seen)| {
        let cycle = survey.points[site];
        let at = location(context, *site, cycle);
        let (reach, views, heaps) = match seen.views.is_empty() {
            _ if seen.lacks_views => (Reach::Unknown, &[][..], Vec::new()),
            true => (Reach::Never, &[][..], Vec::new()),
            false => (Reach::Possible, &seen.views[..], seen.heaps.clone()),
        };
        is_asked(query, at).then(|| Point {
            position: at.map(|at| context.program.position(at)),
            reach,
            invariant: invariant::invariant(
                if query.only_heaps { &[] } else { views },
                survey.members,
            ),
            provisional: seen.provisional,
            repetition: cycle.map(|cycle| repetition(site, cycle)),
            heaps,
            more_heaps: seen.more_heaps || seen.lacks_views,
        })
    };
    let mut points: Vec<Point> = own().filter_map(point).collect();
    points.sort_by(|a, b| a.position.cmp(&b.position));
    points
}
