//! List statements on a [`Memory`], by the operations that the engine uses for them.

use std::cell::Cell;
use std::rc::Rc;

use heapbound::ir::{FunctionId, InstructionId, RecordId, Register, Site};
use heapbound::memory::{
    Fill, Forestry, Label, Memory, Node, NodeId, Origin, Pointer, Setting, Split, Storage, Target,
    Value,
};
use heapbound::numeric::{Constraint, Kind};

use super::{Statement, VARIABLES, Variable};

/// The offset and the size of a node's cells.
pub const VALUE: (u64, u64) = (0, 4);
pub const NEXT: (u64, u64) = (8, 8);
pub const BACK: (u64, u64) = (16, 8);

pub fn register(variable: Variable) -> Register {
    Register::from_u32(variable as u32)
}

pub fn pointer(memory: &Memory, variable: Variable) -> Pointer {
    memory.register(register(variable)).and_then(Value::to_pointer).unwrap()
}

fn assign(memory: &mut Memory, variable: Variable, value: impl Into<Value>) {
    memory.set_register(register(variable), value.into());
}

/// The state in which every variable is null.
pub fn start(domain: Kind) -> Memory {
    let mut memory = Memory::new(Rc::new(Setting {
        domain,
        pointer_bytes: NEXT.1,
        big_endian: false,
        tracing: false,
        thorough: true,
        links: Default::default(),
        label: Cell::new(Label::Straight),
        names: Cell::new(0),
        parameters: Default::default(),
    }));
    memory.push_frame();
    (0..VARIABLES).for_each(|variable| assign(&mut memory, variable, Pointer::null()));
    memory
}

/// The same, where the nodes are taken to form trees. Their number may be a tag.
pub fn start_with_trees(domain: Kind, is_tagged: bool) -> Memory {
    let (mut memory, forestry) = (start(domain), Rc::new(Forestry::default()));
    forestry.admit(RecordId::from_u32(0), is_tagged.then_some(VALUE.0..VALUE.0 + VALUE.1));
    memory.set_forestry(&forestry);
    memory
}

fn unfolded(mut memory: Memory, tree: NodeId) -> Vec<Memory> {
    let cases = (0..memory.count_root_cases(tree)).map(|case| {
        let mut memory = memory.clone();
        memory.unfold(tree, case);
        memory
    });
    cases.filter(|memory| !memory.is_unreachable()).collect()
}

fn decided(memory: &Memory, constraint: Constraint) -> Option<Memory> {
    let mut memory = memory.clone();
    memory.decide(constraint).then_some(memory)
}

/// The states in which a variable points to one live object, each with that object.
fn focus(mut memory: Memory, variable: Variable) -> Vec<(Memory, NodeId)> {
    let held = pointer(&memory, variable);
    let cases: Vec<Memory> = match held.targets[..] {
        [] | [Target::Null] => Vec::new(),
        [target] if held.is_present() => {
            let id = target.node().unwrap_or_else(|| panic!("a pointer is lost in\n{memory}"));
            match memory.settle_segment(id) {
                Err(Split(test)) => {
                    [test.negate(), test].into_iter().flat_map(|t| decided(&memory, t)).collect()
                }
                Ok(true) => vec![memory],
                Ok(false) if memory.node(id).is_tree() => unfolded(memory, id),
                Ok(false) => {
                    memory.materialize(target);
                    let live = decided(&memory, Constraint::equal(&memory.node(id).count, 1));
                    return live.map(|memory| (memory, id)).into_iter().collect();
                }
            }
        }
        _ => {
            let only = |&target| {
                let mut memory = decided(&memory, Constraint::equal(&held.present, 1))?;
                assign(&mut memory, variable, Pointer::to(target, held.offset.clone()));
                Some(memory)
            };
            held.targets.iter().filter_map(only).collect()
        }
    };
    cases.into_iter().flat_map(|memory| focus(memory, variable)).collect()
}

fn write(node: &mut Node, (offset, size): (u64, u64), value: impl Into<Value>) {
    node.contents.set(offset, size, value.into());
}

fn apply(memory: &mut Memory, statement: Statement, object: Option<NodeId>) {
    let object = || object.expect("the statement has a node in focus");
    let number = |value: i32| Value::constant(value.into(), 32);
    let is_back = matches!(statement, Statement::FollowBack(..) | Statement::LinkBack(..));
    let link = if is_back { BACK } else { NEXT };
    match statement {
        Statement::Clear(p) => assign(memory, p, Pointer::null()),
        Statement::Copy(p, q) => assign(memory, p, pointer(memory, q)),
        Statement::Allocate(p, value, q) => {
            let (regions, fill) = (Default::default(), Fill::Uninitialized);
            let mut node = Node::new(Storage::Heap, Origin(0), regions, 24.into(), fill);
            node.record = Some(RecordId::from_u32(0));
            write(&mut node, VALUE, number(value));
            write(&mut node, NEXT, pointer(memory, q));
            write(&mut node, BACK, Pointer::null());
            let id = memory.add(node);
            assign(memory, p, Pointer::to(Target::Node(id), 0));
        }
        Statement::Follow(p, _) | Statement::FollowBack(p, _) => {
            assign(memory, p, memory.node(object()).contents.cell(link.0, link.1).unwrap());
        }
        Statement::Link(_, q) | Statement::LinkBack(_, q) => {
            let target = pointer(memory, q);
            write(memory.node_mut(object()), link, target);
        }
        Statement::Store(_, value) => write(memory.node_mut(object()), VALUE, number(value)),
        Statement::Free(_) => {
            let (function, instruction) = (FunctionId::from_u32(0), InstructionId::from_u32(0));
            memory.release(object(), Site { function, instruction });
        }
    }
}

/// A state after a statement that did not fail.
pub struct Outcome {
    pub memory: Memory,
    pub may_leak: bool,
}

pub fn run(memory: Memory, statement: Statement) -> Vec<Outcome> {
    let cases = match statement.dereferenced() {
        Some(p) => focus(memory, p).into_iter().map(|(memory, id)| (memory, Some(id))).collect(),
        None => vec![(memory, None)],
    };
    let finish = |(mut memory, object): (Memory, _)| {
        apply(&mut memory, statement, object);
        Outcome { may_leak: !memory.collect(&[]).is_empty(), memory }
    };
    cases.into_iter().map(finish).collect()
}
