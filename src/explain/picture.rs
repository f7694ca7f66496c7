//! A view's heap as shapes and arrows, with each size and length in the source's variables.

use std::collections::BTreeSet;

use super::facts::Facts;
use super::scope::{Members, variables};
use super::view::{View, Viewer};
use crate::explanation::{Arrow, Heap, Shape as Drawn, ShapeKind};
use crate::ir::{FunctionId, Operation};
use crate::memory::{
    Contents, Item, Node, NodeId, Origin, Pointer, Shape, Storage, Target, Value, constant_of,
};
use crate::numeric::Linear;
use crate::program::AllocationSite;
use crate::state::Env;
use crate::witness::Scene;

const MOST_SHAPES: usize = 40;

struct Painter<'p, 'a> {
    env: &'p Env<'a>,
    members: &'p Members,
    view: &'p View,
    heap: Heap,
    drawn: Vec<(NodeId, usize)>,
}

/// The heap at a fault. For a leak, `origin` is that of the blocks which are lost.
pub fn draw_fault(env: &Env<'_>, scene: &Scene, origin: Option<Origin>) -> Heap {
    let (context, Scene { site, memory, doomed }) = (env.context, scene);
    let mut collected = memory.clone();
    collected.collect(&[]);
    let lost = memory.select(|id, node| {
        let is_dropped = !node.is_dead() && collected.get(id).is_none_or(Node::is_dead);
        let is_meant = origin.is_some_and(|origin| node.origins.contains(&origin));
        doomed.map_or(is_dropped && is_meant, |doomed| doomed == id)
    });
    let mut memory = memory.clone();
    // The registers of a function that has returned hold its results, and no variables.
    let operation = &context.program.instruction(*site).operation;
    if doomed.is_none() && matches!(operation, Operation::Return(_)) {
        memory.pop_frame();
        memory.push_frame();
    }
    let allocation_sites =
        memory.nodes().filter_map(|(_, node)| match env.names.allocation_site(node.origins[0]) {
            AllocationSite::Heap(allocation, _) => Some(allocation.function),
            _ => None,
        });
    let functions: BTreeSet<_> = allocation_sites.chain([site.function]).collect();
    let members = Members::used_in(functions.into_iter().map(|id| context.program.body(id)));
    let viewer = Viewer::new(context, &members, site.function, variables(context, *site));
    picture(env, &members, site.function, &viewer.roots(&memory, None), &lost)
}

/// What the variables at a point lead to, and the `lost` blocks.
pub fn picture(
    env: &Env<'_>,
    members: &Members,
    function: FunctionId,
    view: &View,
    lost: &[NodeId],
) -> Heap {
    let mut painter = Painter { env, members, view, heap: Heap::default(), drawn: Vec::new() };
    let is_variable =
        |name: &String| !name.contains(['.', '>']) && view.objects.iter().all(|o| o.0 != *name);
    for (name, pointer) in view.pointers.iter().filter(|entry| is_variable(&entry.0)) {
        let variable = painter.add(ShapeKind::Variable, vec![name.clone()]);
        painter.point(variable, "", pointer);
    }
    // A variable that is not read again is kept only where it holds a block, so its other targets
    // are not known.
    for (register, value) in view.memory.frames().last().into_iter().flat_map(|frame| frame.iter())
    {
        let name = env
            .context
            .program
            .body(function)
            .registers
            .get(register)
            .and_then(|r| r.name.as_ref());
        let held = value
            .nodes()
            .into_iter()
            .filter(|id| view.memory.get(*id).is_some_and(|n| n.storage == Storage::Heap));
        let hidden: Vec<NodeId> =
            held.filter(|id| painter.drawn.iter().all(|entry| entry.0 != *id)).collect();
        if let Some(name) = name.filter(|name| !hidden.is_empty() && view.pointer(name).is_none()) {
            let from = painter.add(ShapeKind::Variable, vec![name.clone()]);
            for id in hidden {
                let to = painter.node(id);
                painter.heap.arrows.push(Arrow { from, to, label: String::new(), certain: false });
            }
        }
    }
    for (_, id) in &view.objects {
        painter.node(*id);
    }
    for &id in lost {
        let shape = painter.node(id);
        let shape = &mut painter.heap.shapes[shape];
        shape.lines.extend((shape.kind != ShapeKind::End).then(|| "lost".to_owned()));
    }
    painter.heap
}

fn pointers_in(contents: &Contents) -> Vec<(Option<u64>, &Pointer)> {
    let mut pointers = Vec::new();
    for field in &contents.fields {
        match &field.item {
            Item::Cell(Value::Pointer(pointer)) => pointers.push((Some(field.start), &**pointer)),
            Item::Cell(_) => {}
            Item::Array(array) => {
                let inner = array.parts.iter().flat_map(|part| pointers_in(&part.element));
                pointers.extend(inner.map(|entry| (None, entry.1)));
            }
        }
    }
    pointers
}

impl Painter<'_, '_> {
    fn add(&mut self, kind: ShapeKind, lines: Vec<String>) -> usize {
        self.heap.shapes.push(Drawn { kind, lines });
        self.heap.shapes.len() - 1
    }

    fn end(&mut self, text: &str) -> usize {
        let is_same = |shape: &Drawn| shape.kind == ShapeKind::End && shape.lines == [text];
        let known = self.heap.shapes.iter().position(is_same);
        known.unwrap_or_else(|| self.add(ShapeKind::End, vec![text.to_owned()]))
    }

    fn amount(&self, name: &str, value: &Linear) -> String {
        if let Some(constant) = constant_of(value) {
            return format!("{name} = {constant}");
        }
        let label = format!("{name} ");
        let facts =
            Facts::of(&[self.view.integer_sample().with(&label, value.clone())]).about(&label);
        facts
            .first()
            .map_or_else(|| format!("{name} unknown"), |fact| fact.text.replacen(&label, name, 1))
    }

    fn point(&mut self, from: usize, label: &str, pointer: &Pointer) {
        let memory = &self.view.memory;
        let absent = pointer.is_null() || memory.at_most(&pointer.present, 0);
        let mut targets = if absent { Vec::new() } else { pointer.targets.to_vec() };
        if !memory.at_most(1, &pointer.present) && !targets.contains(&Target::Null) {
            targets.push(Target::Null);
        }
        for &target in &targets {
            let to = match target {
                Target::Node(id) | Target::Last(id) => self.node(id),
                Target::Null => self.end("NULL"),
                Target::Function(function) => {
                    self.end(&self.env.context.program.functions[function].name)
                }
                Target::Uninitialized => self.end("uninitialized"),
                Target::Handle | Target::Unknown(_) => self.end("not tracked"),
            };
            let is_inside = target.node().is_some() && constant_of(&pointer.offset) != Some(0);
            let notes = [
                Some(label.to_owned()).filter(|label| !label.is_empty()),
                matches!(target, Target::Last(_)).then(|| "last node".to_owned()),
                is_inside.then(|| self.amount("offset", &pointer.offset)),
            ];
            let label = notes.into_iter().flatten().collect::<Vec<_>>().join(", ");
            let arrow = Arrow { from, to, label, certain: targets.len() == 1 };
            if !self.heap.arrows.contains(&arrow) {
                self.heap.arrows.push(arrow);
            }
        }
    }

    fn title(&self, node: &Node) -> String {
        let program = self.env.context.program;
        let name = match self.env.names.allocation_site(node.origins[0]) {
            AllocationSite::Local(function, slot) => {
                program.body(function).slots[slot].name.clone()
            }
            AllocationSite::Global(global) => program.globals[global].name.clone(),
            _ => None,
        };
        let record = node.record.map(|record| program.records[record].name.clone());
        name.or(record).unwrap_or_else(|| "block".to_owned())
    }

    fn node(&mut self, id: NodeId) -> usize {
        if let Some(known) = self.drawn.iter().find(|entry| entry.0 == id) {
            return known.1;
        }
        let view = self.view;
        let node = match view.memory.get(id) {
            Some(node) if self.heap.shapes.len() < MOST_SHAPES => node,
            _ => return self.end("not drawn"),
        };
        let (kind, detail) = match node.shape {
            Shape::Segment(_) => (ShapeKind::Segment, self.amount("length", &node.count)),
            Shape::Tree { .. } => (ShapeKind::Summary, self.amount("tree, blocks", &node.count)),
            Shape::Subtree { .. } if self.view.memory.at_most(1, &node.count) => {
                return self.end("subtree");
            }
            Shape::Subtree { .. } => return self.end("subtree or NULL"),
            Shape::Summary => (ShapeKind::Summary, "any number of blocks".to_owned()),
            Shape::Object if node.is_dead() => (ShapeKind::Freed, "freed".to_owned()),
            Shape::Object => (ShapeKind::Block, self.amount("size", &node.size)),
        };
        let mut lines = vec![self.title(node), detail];
        lines.extend(node.owned.then(|| "one for each owner".to_owned()));
        lines.extend((node.freed.is_some() && !node.is_dead()).then(|| "may be freed".to_owned()));
        let index = self.add(kind, lines);
        self.drawn.push((id, index));
        for (offset, pointer) in pointers_in(&node.contents) {
            let member = offset.map_or(Some("element"), |at| self.members.name(node.record, at));
            match (node.shape, offset) {
                (Shape::Tree { hole: false }, Some(0)) => {}
                (Shape::Tree { .. }, Some(0)) => self.point(index, "one link", pointer),
                (Shape::Tree { .. }, _) => self.point(index, "kind of block", pointer),
                _ => self.point(index, member.unwrap_or_default(), pointer),
            }
        }
        index
    }
}
