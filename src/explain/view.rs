//! A state as the source sees it: named numbers, pointers, lists and arrays.

use std::collections::{BTreeMap, BTreeSet};

use super::facts::Sample;
use super::scope::Members;
use crate::ir::{FunctionId, Register, Type};
use crate::memory::{
    Array, Fill, Item, Memory, Node, NodeId, Pointer, Shape, Span, Storage, Target, Value,
    constant_of,
};
use crate::numeric::{Constraint, Linear};
use crate::program::Context;

/// A state is split on whether so many of its pointers are null.
const MOST_SPLITS: usize = 3;

pub struct View {
    pub memory: Memory,
    /// The integer variables.
    pub integers: Vec<(String, Linear)>,
    /// Members, array elements, sizes and lengths.
    pub measures: Vec<(String, Linear)>,
    pub pointers: Vec<(String, Pointer)>,
    /// The variables that live in memory.
    pub objects: Vec<(String, NodeId)>,
    /// The nodes from each list pointer to null.
    pub lists: Vec<(String, Vec<NodeId>)>,
    /// The pointers and objects whose integers are unsigned.
    pub unsigned: BTreeSet<String>,
}

/// How to read the states at one point.
pub struct Viewer<'a> {
    context: &'a Context<'a>,
    members: &'a Members,
    function: FunctionId,
    variables: Vec<Register>,
    /// For each pointer that is a list in some state: its link, and the name of its length.
    links: BTreeMap<String, (u64, String)>,
}

/// The value of a register or a cell as a number.
pub fn number(memory: &Memory, value: &Value, signed: bool) -> Option<Linear> {
    match value {
        Value::Int(int) => memory.reading(int, signed && int.bits > 1),
        Value::Fill(Fill::Zero) => Some(0.into()),
        Value::Test(test, _) => memory.truth(test).map(|holds| i32::from(holds).into()),
        _ => None,
    }
}

/// The node, if it is one live block whose cells rest on no assumption about aliases.
fn solid(memory: &Memory, id: NodeId) -> Option<&Node> {
    memory.get(id).filter(|node| is_one_block(memory, node) && !node.assumes_no_aliasing)
}

fn is_one_block(memory: &Memory, node: &Node) -> bool {
    node.shape == Shape::Object && !node.owned && memory.at_most(1, &node.count)
}

/// Whether a pointer is null on every execution or on none, whatever segments are empty.
pub fn is_null(memory: &Memory, pointer: &Pointer) -> Option<bool> {
    if pointer.is_null() || memory.at_most(&pointer.present, 0) {
        return (!pointer.displaced).then_some(true);
    }
    let is_there = |target: &Target| match target.node() {
        Some(id) => {
            memory.get(id).is_none_or(|n| n.links().is_none() || memory.at_most(1, &n.count))
        }
        None => matches!(target, Target::Function(_) | Target::Handle),
    };
    (memory.at_most(1, &pointer.present) && pointer.targets.iter().all(is_there)).then_some(false)
}

/// The one node that a pointer certainly leads to.
pub fn pointee(memory: &Memory, pointer: &Pointer) -> Option<NodeId> {
    match pointer.target()? {
        Target::Node(id) if memory.at_most(1, &pointer.present) => Some(id),
        _ => None,
    }
}

/// The caller's block that a pointer is into, unless it is null. Its size and its string's length
/// are parameters either way.
fn input_of(pointer: &Pointer) -> Option<NodeId> {
    pointer.target()?.node().filter(|id| matches!(id, NodeId::Input(_)))
}

/// The nodes from a pointer to null through the link in `cell`.
fn chain(memory: &Memory, head: &Pointer, cell: u64) -> Option<Vec<NodeId>> {
    let (mut nodes, mut next) = (Vec::new(), head.clone());
    while is_null(memory, &next) != Some(true) {
        let id = pointee(memory, &next).filter(|id| !nodes.contains(id))?;
        let is_segment = |node: &&Node| {
            !node.assumes_no_aliasing
                && node.list_links().is_some_and(|links| links.next.cell == cell)
        };
        let node = solid(memory, id).or(memory.get(id).filter(is_segment))?;
        next = node.contents.cell(cell, memory.setting.pointer_bytes)?.to_pointer()?;
        nodes.push(id);
    }
    Some(nodes)
}

/// The state's cases, in each of which the first few of its own pointers are null or are not.
fn cases(memory: &Memory, pointers: &[(String, Pointer)]) -> Vec<Memory> {
    let own = pointers.iter().filter(|entry| input_of(&entry.1).is_none());
    let open = own.map(|entry| Constraint::at_most(1, &entry.1.present));
    let open = open.filter(|present| memory.truth(present).is_none()).take(MOST_SPLITS);
    open.fold(vec![memory.clone()], |cases, present| {
        let sides =
            cases.into_iter().flat_map(|c| [(c.clone(), present.negate()), (c, present.clone())]);
        sides.filter_map(|(mut case, side)| case.decide(side).then_some(case)).collect()
    })
}

impl View {
    pub fn sample(&self) -> Sample {
        let values = self.integers.iter().chain(&self.measures).cloned().collect();
        Sample { numbers: self.memory.numbers().clone(), values }
    }

    pub fn integer_sample(&self) -> Sample {
        Sample { numbers: self.memory.numbers().clone(), values: self.integers.clone() }
    }

    pub fn pointer(&self, name: &str) -> Option<&Pointer> {
        self.pointers.iter().find(|entry| entry.0 == name).map(|entry| &entry.1)
    }

    pub fn list(&self, name: &str) -> Option<&[NodeId]> {
        self.lists.iter().find(|entry| entry.0 == name).map(|entry| &entry.1[..])
    }

    /// The blocks that can be indexed by name, with the arrays that they start with.
    pub fn arrays(&self) -> impl Iterator<Item = (&String, &Node, Option<&Array>)> {
        let at_start = self.pointers.iter().filter(|entry| constant_of(&entry.1.offset) == Some(0));
        let pointed = at_start.filter_map(|(name, p)| Some((name, pointee(&self.memory, p)?)));
        pointed.chain(self.objects.iter().map(|(name, id)| (name, *id))).filter_map(|(name, id)| {
            let node = solid(&self.memory, id).filter(|node| node.record.is_none())?;
            let first = node.contents.fields.first().filter(|field| field.start == 0);
            Some((name, node, first.and_then(|field| field.array())))
        })
    }

    /// The elements that are held apart at the index which a variable gives.
    fn elements(&self) -> Vec<(String, Linear)> {
        let mut elements = Vec::new();
        for (name, array) in self.arrays().filter_map(|entry| Some((entry.0, entry.2?))) {
            for (index, position) in &self.integers {
                let mut single = array.parts.iter().filter(|part| part.span == Span::One);
                let part =
                    single.find(|p| self.memory.holds(&Constraint::equal(&p.start, position)));
                let value = part.and_then(|part| part.element.cell(0, array.stride));
                let signed = !self.unsigned.contains(name);
                let value = value.and_then(|value| number(&self.memory, &value, signed));
                elements.extend(value.map(|value| (format!("{name}[{index}]"), value)));
            }
        }
        elements
    }

    /// The bytes from a pointer to the end of its block, and to the end of its string.
    pub fn extents(&self, name: &str, pointer: &Pointer) -> Vec<(String, Linear)> {
        let memory = &self.memory;
        let node =
            input_of(pointer).or_else(|| pointee(memory, pointer)).and_then(|id| memory.get(id));
        let Some(node) = node.filter(|node| is_one_block(memory, node)) else { return Vec::new() };
        let text = node.texts.iter().find(|text| {
            (text.unit == 1 && !node.assumes_no_aliasing)
                && memory.at_most(text.start, &pointer.offset)
                && memory.at_most(&pointer.offset, &text.end)
                && (node.storage == Storage::Caller || memory.less(&text.end, &node.size))
        });
        let length = text.map(|text| (format!("strlen({name})"), &text.end - &pointer.offset));
        length
            .into_iter()
            .chain([(format!("size({name})"), &node.size - &pointer.offset)])
            .collect()
    }
}

impl<'a> Viewer<'a> {
    pub fn new(
        context: &'a Context<'a>,
        members: &'a Members,
        function: FunctionId,
        variables: Vec<Register>,
    ) -> Self {
        Self { context, members, function, variables, links: BTreeMap::new() }
    }

    /// Notes which pointers are lists in a state, so that they have a length where they are null.
    pub fn learn(&mut self, memory: &Memory, result: Option<&Value>) {
        for (name, pointer) in self.roots(memory, result).pointers {
            let Some(node) = pointer.nodes().find_map(|id| memory.get(id)) else { continue };
            let typed = memory.setting.links_of(node.record);
            let link = node.list_links().map(|links| links.next.cell).or(typed.first().copied());
            let length = link.and_then(|cell| match typed {
                [_, _, ..] => {
                    Some(format!("length({name}, {})", self.members.name(node.record, cell)?))
                }
                _ => Some(format!("length({name})")),
            });
            if let Some(link) = link.zip(length) {
                self.links.entry(name).or_insert(link);
            }
        }
    }

    /// The views that together cover a state. `result` is what its function has returned.
    pub fn views(&self, memory: &Memory, result: Option<&Value>) -> Vec<View> {
        let cases = cases(memory, &self.roots(memory, result).pointers);
        cases.iter().map(|case| self.measured(self.roots(case, result))).collect()
    }

    fn measured(&self, mut view: View) -> View {
        let mut measures = view.elements();
        for (name, pointer) in &view.pointers {
            let Some((cell, length)) = self.links.get(name) else {
                measures.extend(view.extents(name, pointer));
                continue;
            };
            if let Some(nodes) = chain(&view.memory, pointer, *cell) {
                let counts = nodes.iter().map(|id| &view.memory.node(*id).count);
                measures.push((length.clone(), counts.fold(Linear::default(), |sum, n| sum + n)));
                view.lists.push((name.clone(), nodes));
            }
        }
        view.measures.extend(measures);
        view
    }

    /// The variables and their members, with no case split and no lengths.
    pub fn roots(&self, memory: &Memory, result: Option<&Value>) -> View {
        let (program, body) = (self.context.program, self.context.program.body(self.function));
        let (integers, measures, pointers, objects, lists, unsigned) = Default::default();
        let mut view =
            View { memory: memory.clone(), integers, measures, pointers, objects, lists, unsigned };
        for &register in &self.variables {
            let info = &body.registers[register];
            let (Some(name), Some(value)) = (info.name.clone(), memory.register(register)) else {
                continue;
            };
            view.unsigned.extend(info.unsigned.then(|| name.clone()));
            match info.ty {
                Type::Pointer => view.pointers.extend(value.to_pointer().map(|p| (name, p))),
                Type::Int(_) => {
                    view.integers.extend(number(memory, value, !info.unsigned).map(|n| (name, n)))
                }
                Type::Opaque(_) => {}
            }
        }
        view.pointers.extend(result.and_then(Value::to_pointer).map(|p| ("result".to_owned(), p)));
        for (id, _) in memory.nodes().filter(|_| result.is_none()) {
            let variable = match id {
                NodeId::Local(depth, slot) if depth == memory.depth() => {
                    body.slots.get(slot).map(|slot| (&slot.name, slot.unsigned))
                }
                NodeId::Global(id) => {
                    Some((&program.globals[id].name, program.globals[id].unsigned))
                }
                _ => None,
            };
            if let Some((Some(name), unsigned)) = variable
                && self.is_unique(name)
            {
                view.objects.push((name.clone(), id));
                view.unsigned.extend(unsigned.then(|| name.clone()));
            }
        }
        let whole = view.pointers.iter().filter(|entry| constant_of(&entry.1.offset) == Some(0));
        let pointed = whole.filter_map(|(name, p)| Some((name.clone(), pointee(memory, p)?, "->")));
        let named = view.objects.iter().map(|(name, id)| (name.clone(), *id, "."));
        for (name, id, step) in pointed.chain(named).collect::<Vec<_>>() {
            self.add_cells(&mut view, &name, id, step);
        }
        view
    }

    fn is_unique(&self, name: &String) -> bool {
        let (program, body) = (self.context.program, self.context.program.body(self.function));
        let names = (body.registers.values().map(|each| &each.name))
            .chain(body.slots.values().map(|each| &each.name))
            .chain(program.globals.values().map(|each| &each.name));
        names.filter(|other| other.as_ref() == Some(name)).count() == 1
    }

    /// Adds the members of a struct that is no list node, or the one value of a variable.
    fn add_cells(&self, view: &mut View, holder: &str, id: NodeId, step: &str) {
        let Some(node) = solid(&view.memory, id) else { return };
        let is_listed = step == "->" && !view.memory.setting.links_of(node.record).is_empty();
        for field in node.contents.fields.iter().filter(|_| !is_listed) {
            let is_whole = field.start == 0 && constant_of(&node.size) == Some(field.end.into());
            let name = match self.members.name(node.record, field.start) {
                Some(member) => format!("{holder}{step}{member}"),
                None if is_whole && step == "." && node.record.is_none() => holder.to_owned(),
                None => continue,
            };
            view.unsigned
                .extend(self.members.is_unsigned(node.record, field.start).then(|| name.clone()));
            match &field.item {
                Item::Cell(Value::Pointer(pointer)) => {
                    view.pointers.push((name, Pointer::clone(pointer)))
                }
                Item::Cell(value @ Value::Int(_)) => {
                    let signed = !view.unsigned.contains(&name);
                    view.measures.extend(number(&view.memory, value, signed).map(|n| (name, n)));
                }
                _ => {}
            }
        }
    }
}
