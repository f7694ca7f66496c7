//! What all the views at a point agree on.
//!
//! Each view is sampled over the same names, and a fact is printed only if every sample entails it.

use std::collections::BTreeSet;

use super::facts::{Facts, Sample, spell};
use super::scope::Members;
use super::view::{View, is_null, number, pointee};
use crate::explanation::Fact;
use crate::memory::{Item, OPEN, Part, Shape, Source, Span, Storage, Value, constant_of};
use crate::numeric::{Constraint, Domain, Linear};

/// Stands for an element of an array part or a list, while its facts are found.
const ELEMENT: &str = "element";
/// So many variables are tried as the bounds of an array's parts.
const MOST_EDGES: usize = 4;

pub fn invariant(views: &[View], members: &Members) -> Vec<Fact> {
    let samples: Vec<Sample> = views.iter().map(View::sample).collect();
    let pointers = pointer_facts(views).into_iter().map(Fact::from).collect();
    [Facts::of(&samples).all(), pointers, array_facts(views), list_facts(views, members)].concat()
}

fn pointer_facts(views: &[View]) -> Vec<String> {
    let always =
        |holds: &dyn Fn(&View) -> Option<bool>| views.iter().all(|v| holds(v) == Some(true));
    let names = views.first().into_iter().flat_map(|first| &first.pointers).map(|entry| &entry.0);
    let (mut facts, mut earlier) = (Vec::new(), Vec::<&String>::new());
    for name in names {
        if always(&|view| is_null(&view.memory, view.pointer(name)?)) {
            facts.push(format!("{name} = NULL"));
            continue;
        }
        if let Some(twin) =
            earlier.iter().find(|other| always(&|view| are_equal(view, name, other)))
        {
            facts.push(format!("{name} = {twin}"));
            continue;
        }
        if always(&|view| Some(!is_null(&view.memory, view.pointer(name)?)?)) {
            facts.push(format!("{name} != NULL"));
        }
        for other in &earlier {
            let ends =
                |list: &str, tail: &str| always(&|v| Some(v.list(list)?.ends_with(v.list(tail)?)));
            if ends(other, name) {
                facts.push(format!("{name} is a tail of {other}"));
            } else if ends(name, other) {
                facts.push(format!("{other} is a tail of {name}"));
            } else if always(&|view| are_disjoint(view, name, other)) {
                facts.push(format!("{other} and {name} share no node"));
            }
        }
        earlier.push(name);
    }
    facts
}

fn are_equal(view: &View, first: &str, second: &str) -> Option<bool> {
    let (memory, first, second) = (&view.memory, view.pointer(first)?, view.pointer(second)?);
    if [first, second].iter().all(|pointer| is_null(memory, pointer) == Some(true)) {
        return Some(true);
    }
    let id = pointee(memory, first).filter(|id| Some(*id) == pointee(memory, second))?;
    let is_one = memory.get(id).is_none_or(|node| node.shape != Shape::Summary);
    Some(is_one && memory.holds(&Constraint::equal(&first.offset, &second.offset)))
}

fn are_disjoint(view: &View, first: &str, second: &str) -> Option<bool> {
    let (first, second) = (view.list(first)?, view.list(second)?);
    // Two blocks of the entry's caller may be one.
    let is_own = |id| view.memory.node(id).storage != Storage::Caller;
    Some(
        first.iter().all(|id| !second.contains(id))
            && first.iter().chain(second).all(|id| is_own(*id)),
    )
}

/// The facts about `ELEMENT`, under the name of what it stands for.
fn element_facts(samples: Option<Vec<Sample>>, name: &str) -> Vec<Fact> {
    let mut samples = samples.unwrap_or_default();
    for entry in samples.iter_mut().flat_map(|sample| sample.values.last_mut()) {
        entry.0 = name.to_owned();
    }
    Facts::of(&samples).about(name)
}

/// The sample for one element, on the executions where `exists` holds. The outer `None` means
/// that the element is no known number.
fn element(
    view: &View,
    exists: &[Constraint],
    value: Option<Value>,
    unsigned: bool,
) -> Option<Option<Sample>> {
    let mut memory = view.memory.clone();
    if !exists.iter().all(|fact| memory.decide(fact.clone())) {
        return Some(None);
    }
    let value = number(&memory, &value?, !unsigned)?;
    let values = view.sample().values.into_iter().filter(|entry| !entry.0.ends_with(')'));
    let sample = Sample { numbers: memory.numbers().clone(), values: values.collect() };
    Some(Some(sample.with(ELEMENT, value)))
}

/// A bound of an array part: a constant, or a variable.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Edge {
    Constant(i128),
    Variable(String),
}

impl Edge {
    fn value(&self, view: &View) -> Option<Linear> {
        match self {
            Self::Constant(value) => Some((*value).into()),
            Self::Variable(name) => view.integer_sample().value(name).cloned(),
        }
    }

    fn text(&self) -> String {
        match self {
            Self::Constant(value) => spell(&(*value).into(), &[]),
            Self::Variable(name) => name.clone(),
        }
    }
}

fn array_facts(views: &[View]) -> Vec<Fact> {
    let arrays = views.iter().flat_map(View::arrays);
    let arrays: BTreeSet<_> = arrays.filter_map(|entry| Some((entry.0, entry.2?.stride))).collect();
    let mut facts = Vec::new();
    for (name, stride) in arrays {
        let edges = edges(views, name, stride);
        facts.extend(sorted_stretches(views, name, stride, &edges));
        let starts = [Edge::Constant(0)].into_iter().chain(edges.iter().cloned());
        let mut said: Vec<(&Edge, Vec<Fact>)> = Vec::new();
        for low in starts {
            for high in edges.iter().filter(|high| **high != low) {
                let samples = || {
                    let each =
                        views.iter().map(|view| part_samples(view, name, stride, [&low, high]));
                    each.collect::<Option<Vec<_>>>().map(|all| all.concat())
                };
                let plain = element_facts(samples(), ELEMENT);
                // A range that starts later adds nothing if it has the same facts.
                let new =
                    plain.iter().filter(|f| !said.iter().any(|s| s.0 == high && s.1.contains(f)));
                if new.count() > 0 {
                    let part = format!("{name}[{}..{})", low.text(), high.text());
                    facts.extend(element_facts(samples(), &part));
                }
                said.extend((low == Edge::Constant(0)).then_some((high, plain)));
            }
        }
    }
    facts
}

/// The variables that mark a part or the end of an array in some view, or its constant length.
fn edges(views: &[View], name: &str, stride: u64) -> Vec<Edge> {
    let mut edges = BTreeSet::new();
    for view in views {
        let Some((_, node, Some(array))) = view.arrays().find(|entry| entry.0 == name) else {
            continue;
        };
        let length = constant_of(&node.size).map(|size| size / i128::from(stride));
        edges.extend(length.map(Edge::Constant));
        for (variable, value) in
            view.integers.iter().filter(|entry| entry.1.as_constant().is_none())
        {
            let equals = |other: &Linear| view.memory.holds(&Constraint::equal(value, other));
            let is_end =
                view.memory.holds(&Constraint::equal(value * i128::from(stride), &node.size));
            if is_end || array.parts.iter().any(|part| equals(&part.start)) {
                edges.insert(Edge::Variable(variable.clone()));
            }
        }
    }
    edges.into_iter().take(MOST_EDGES).collect()
}

/// The longest stretches between edges that are sorted in every view.
fn sorted_stretches(views: &[View], name: &str, stride: u64, edges: &[Edge]) -> Vec<Fact> {
    let mut facts = Vec::new();
    let arrays = || views.iter().flat_map(View::arrays).filter(|entry| entry.0 == name);
    let signed = views.iter().all(|view| !view.unsigned.contains(name));
    for (direction, word) in ["ascends", "descends"].into_iter().enumerate() {
        let is_sorted = |part: &Part| part.runs.directions(signed)[direction];
        let mut parts = arrays().filter_map(|entry| entry.2).flat_map(|array| &array.parts);
        if !parts.any(|part| part.span == Span::Many && is_sorted(part)) {
            continue;
        }
        let holds = |stretch: &[&Edge; 2]| {
            let is_short = |view: &&View| {
                let ends = stretch[0].value(view).zip(stretch[1].value(view));
                ends.is_some_and(|(low, high)| view.memory.at_most(high, low + 1))
            };
            let long = views.iter().filter(|view| !is_short(view));
            let each = long.map(|view| parts_between(view, name, stride, *stretch));
            each.collect::<Option<Vec<_>>>().is_some_and(|all| {
                all.iter().flatten().all(|entry| is_sorted(entry.0))
                    && all.iter().any(|parts| !parts.is_empty())
            })
        };
        let ends = || edges.iter().chain([&Edge::Constant(0)]);
        let stretches = ends().flat_map(|low| edges.iter().map(move |high| [low, high]));
        let mut found: Vec<_> = stretches.filter(holds).collect();
        let is_at_most = |first: &Edge, second: &Edge| {
            let pair = |view| first.value(view).zip(second.value(view));
            views.iter().all(|view| pair(view).is_some_and(|(a, b)| view.memory.at_most(a, b)))
        };
        while let Some([low, high]) = found.pop() {
            let covers = |[from, to]: [&Edge; 2], [low, high]: [&Edge; 2]| {
                is_at_most(from, low) && is_at_most(high, to)
            };
            if !found.iter().any(|other| covers(*other, [low, high])) {
                found.retain(|other| !covers([low, high], *other));
                facts.push(format!("{name}[{}..{}) {word}", low.text(), high.text()).into());
            }
        }
    }
    facts
}

/// One sample for each part that may hold an element between the edges, if they lie in the array.
fn part_samples(view: &View, name: &str, stride: u64, edges: [&Edge; 2]) -> Option<Vec<Sample>> {
    let mut samples = Vec::new();
    for (part, exists) in parts_between(view, name, stride, edges)? {
        let unsigned = view.unsigned.contains(name);
        samples.extend(element(view, &exists, part.element.cell(0, stride), unsigned)?);
    }
    samples.retain(|sample| !sample.numbers.is_bottom());
    Some(samples)
}

/// The parts that may hold an element between the edges, if those lie in the array. Each comes
/// with what holds when it does.
fn parts_between<'v>(
    view: &'v View,
    name: &str,
    stride: u64,
    edges: [&Edge; 2],
) -> Option<Vec<(&'v Part, Vec<Constraint>)>> {
    let (low, high) = (edges[0].value(view)?, edges[1].value(view)?);
    let mut memory = view.memory.clone();
    if !memory.decide(Constraint::less(&low, &high)) {
        return Some(Vec::new());
    }
    let (_, node, array) = view.arrays().find(|entry| entry.0 == name)?;
    let array = array.filter(|array| array.stride == stride)?;
    let (end, bytes) = (node.contents.fields[0].end, &high * i128::from(stride));
    let is_inside = memory.at_most(0, &low)
        && memory.at_most(&bytes, &node.size)
        && (end == OPEN || memory.at_most(&bytes, end));
    is_inside.then_some(())?;
    let index = Linear::from(memory.setting.symbol(Source::Approximate));
    let parts = array.parts.iter().enumerate().filter(|entry| entry.1.span != Span::Empty);
    let overlapping = parts.filter_map(|(position, part)| {
        let starts = [&low, &part.start].map(|start| Constraint::at_most(start, &index));
        let ends = array.parts.get(position + 1).map(|next| &next.start).into_iter().chain([&high]);
        let exists: Vec<_> =
            starts.into_iter().chain(ends.map(|end| Constraint::less(&index, end))).collect();
        let mut memory = view.memory.clone();
        exists.iter().all(|fact| memory.decide(fact.clone())).then_some((part, exists))
    });
    Some(overlapping.collect())
}

fn list_facts(views: &[View], members: &Members) -> Vec<Fact> {
    let mut cells = BTreeSet::new();
    for view in views {
        for (name, nodes) in &view.lists {
            for node in nodes.iter().map(|id| view.memory.node(*id)) {
                let fields = node.contents.fields.iter();
                for field in fields.filter(|field| matches!(field.item, Item::Cell(Value::Int(_))))
                {
                    let member = members.name(node.record, field.start);
                    cells.extend(member.map(|member| (name, member, field.start, field.end)));
                }
            }
        }
    }
    let facts = cells.into_iter().flat_map(|(name, member, start, end)| {
        let of_view = |view: &View| {
            let nodes = view.list(name)?.iter().map(|id| view.memory.node(*id));
            let each = nodes.map(|node| {
                let exists = [Constraint::at_most(1, &node.count)];
                let unsigned = members.is_unsigned(node.record, start);
                element(view, &exists, node.contents.cell(start, end - start), unsigned)
            });
            each.collect::<Option<Vec<_>>>()
        };
        let samples = views.iter().map(of_view).collect::<Option<Vec<_>>>();
        let samples = samples.map(|all| all.into_iter().flatten().flatten().collect());
        element_facts(samples, &format!("each({name})->{member}"))
    });
    facts.collect()
}
