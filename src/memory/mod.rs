//! The memory graph and its operations.
//!
//! A [`Memory`] is one graph with one numeric state. Its roots are the registers of the live
//! frames. Registers, cells, block sizes, list lengths and array bounds all hold linear
//! expressions over the same [symbols](symbols), which is how shape and numbers inform each other.
//!
//! An operation that needs to know more than the state does returns a [`Split`]. The caller then
//! tries again on each side of it, so an operation only refines the state before it asks.

mod access;
mod align;
mod array;
mod call;
mod canonicalize;
mod chain;
mod contents;
mod effort;
mod facts;
mod join;
mod node;
mod order;
mod owners;
mod part;
mod print;
mod range;
mod reach;
mod segment;
mod shared;
mod summary;
mod symbols;
mod template;
mod text;
mod tree;
mod union;
mod value;
mod zip;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

pub use access::{Spot, granularity};
pub use call::Handover;
pub use canonicalize::Phase;
pub use contents::{Array, Contents, Field, Item, Label, OPEN, Part, Span};
pub use effort::{charge, effort};
pub use facts::{Derivation, Event, Split, Trail};
pub use join::{Aligned, Likeness, Threshold};
pub use node::{Link, Links, Node, NodeId, Origin, Shape, Storage};
pub use order::Runs;
pub use reach::{Loss, Root};
pub use symbols::Source;
pub use text::{Text, Written};
pub use tree::{Forestry, Roots};
pub use value::{Fill, Grid, Int, Pointer, Rewrite, Target, Value, Window, constant_of, offset_of};

use crate::ir::{RecordId, Register};
use crate::numeric::{Constraint, Dim, Kind, Numbers};
use node::Stored;
use value::Piece;

/// What all the states of one run have in common.
#[derive(Debug)]
pub struct Setting {
    pub domain: Kind,
    pub pointer_bytes: u64,
    pub big_endian: bool,
    /// Whether states follow single paths, and so split where they would otherwise merge.
    pub tracing: bool,
    /// Whether to spend time on moving array parts and on strings.
    pub thorough: bool,
    /// For each struct type, the offsets of the fields that may link its blocks.
    pub links: Arc<Vec<Vec<u64>>>,
    /// The label for array parts that are touched now.
    pub label: Cell<Label>,
    /// The symbols that a contract may be written in, which no state forgets.
    pub parameters: RefCell<Vec<Dim>>,
    /// How many symbols and nodes have been named.
    pub names: Cell<u32>,
}

/// The registers of one function that hold a value, sorted.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Frame(Vec<(Register, Value)>);

#[derive(Clone, Debug)]
pub struct Memory {
    pub setting: Rc<Setting>,
    frames: Vec<Rc<Frame>>,
    /// Sorted by name.
    nodes: Rc<Vec<(NodeId, Rc<Stored>)>>,
    numbers: Numbers,
    /// The latest decisions, word for word, since the domain may be unable to hold them.
    decided: Rc<Vec<Constraint>>,
    /// Symbols that stand for the results of operations that are not linear.
    derived: Rc<Vec<(Derivation, Dim)>>,
    /// The blocks of site summaries that the running instruction has in hand.
    opened: Vec<summary::Opened>,
    /// The types that are taken for trees.
    forestry: Rc<Forestry>,
    /// How a traced path got here.
    pub trail: Trail,
}

impl Setting {
    fn name(&self) -> u32 {
        self.names.replace(self.names.get() + 1)
    }

    pub fn symbol(&self, source: Source) -> Dim {
        source.symbol(self.name())
    }

    pub fn node_id(&self) -> NodeId {
        NodeId::Fresh(self.name())
    }

    /// The greatest size of a block: no allocator gives more than `PTRDIFF_MAX` bytes.
    pub fn largest_block(&self) -> i128 {
        Int::range(8 * self.pointer_bytes as u32, true).1
    }

    pub fn links_of(&self, record: Option<RecordId>) -> &[u64] {
        let links = record.and_then(|record| self.links.get(record.as_u32() as usize));
        links.map_or(&[], Vec::as_slice)
    }
}

impl Frame {
    pub fn get(&self, register: Register) -> Option<&Value> {
        let index = self.0.binary_search_by_key(&register, |entry| entry.0).ok()?;
        Some(&self.0[index].1)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Register, &Value)> {
        self.0.iter().map(|(register, value)| (*register, value))
    }
}

impl Memory {
    pub fn new(setting: Rc<Setting>) -> Self {
        Self {
            numbers: Numbers::top(setting.domain),
            setting,
            frames: Vec::new(),
            nodes: Rc::default(),
            decided: Rc::default(),
            derived: Rc::default(),
            opened: Vec::new(),
            forestry: Rc::default(),
            trail: Trail::default(),
        }
    }

    pub fn frames(&self) -> &[Rc<Frame>] {
        &self.frames
    }

    /// The depth of the innermost frame.
    pub fn depth(&self) -> u32 {
        self.frames.len() as u32 - 1
    }

    pub fn push_frame(&mut self) {
        self.frames.push(Rc::default());
    }

    pub fn pop_frame(&mut self) {
        self.frames.pop();
    }

    /// A register of the innermost frame.
    pub fn register(&self, register: Register) -> Option<&Value> {
        self.frames.last()?.get(register)
    }

    /// Sets a register of the innermost frame, and returns what it held.
    pub fn set_register(&mut self, register: Register, value: Value) -> Option<Value> {
        self.set_root((self.depth(), register), Some(value))
    }

    pub fn set_root(&mut self, (depth, register): Root, value: Option<Value>) -> Option<Value> {
        let frame = &mut self.frames[depth as usize];
        match (frame.0.binary_search_by_key(&register, |entry| entry.0), value) {
            (Ok(at), Some(value)) => {
                Some(std::mem::replace(&mut Rc::make_mut(frame).0[at].1, value))
            }
            (Ok(at), None) => Some(Rc::make_mut(frame).0.remove(at).1),
            (Err(at), Some(value)) => {
                Rc::make_mut(frame).0.insert(at, (register, value));
                None
            }
            (Err(_), None) => None,
        }
    }

    fn position(&self, id: NodeId) -> Result<usize, usize> {
        self.nodes.binary_search_by_key(&id, |entry| entry.0)
    }

    fn stored(&self, id: NodeId) -> Option<&Rc<Stored>> {
        self.position(id).ok().map(|index| &self.nodes[index].1)
    }

    pub fn get(&self, id: NodeId) -> Option<&Node> {
        self.stored(id).map(|stored| &stored.node)
    }

    pub fn node(&self, id: NodeId) -> &Node {
        self.get(id).expect("a pointer's target is in the graph")
    }

    pub fn node_mut(&mut self, id: NodeId) -> &mut Node {
        let index = self.position(id).expect("a pointer's target is in the graph");
        if Rc::strong_count(&self.nodes) > 1 {
            charge(self.nodes.len() / 2);
        }
        Stored::edit(&mut Rc::make_mut(&mut self.nodes)[index].1)
    }

    pub fn nodes(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        self.nodes.iter().map(|(id, stored)| (*id, &stored.node))
    }

    /// The names of the nodes that `select` picks.
    pub fn select(&self, select: impl Fn(NodeId, &Node) -> bool) -> Vec<NodeId> {
        charge(self.nodes.len() / 4);
        self.nodes().filter(|(id, node)| select(*id, node)).map(|(id, _)| id).collect()
    }

    /// The nodes that this state has, and `other` lacks or holds in another form.
    pub fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (NodeId, &'a Node)> {
        let same = Rc::ptr_eq(&self.nodes, &other.nodes);
        let nodes = self.nodes.iter().take(if same { 0 } else { usize::MAX });
        nodes
            .filter(|(id, stored)| other.stored(*id).is_none_or(|twin| !Rc::ptr_eq(stored, twin)))
            .map(|(id, stored)| (*id, &stored.node))
    }

    pub fn insert(&mut self, id: NodeId, node: Node) {
        match self.position(id) {
            Ok(index) => Rc::make_mut(&mut self.nodes)[index].1 = Stored::new(node),
            Err(index) => Rc::make_mut(&mut self.nodes).insert(index, (id, Stored::new(node))),
        }
    }

    pub fn add(&mut self, node: Node) -> NodeId {
        let id = self.setting.node_id();
        self.insert(id, node);
        id
    }

    /// Drops named nodes that can be made again, though pointers to them may remain.
    pub fn evict(&mut self, evicted: impl Fn(NodeId) -> bool) {
        if self.nodes.iter().any(|entry| evicted(entry.0)) {
            Rc::make_mut(&mut self.nodes).retain(|entry| !evicted(entry.0));
        }
    }

    fn remove(&mut self, id: NodeId) -> Node {
        let index = self.position(id).expect("a node is removed once");
        Rc::unwrap_or_clone(Rc::make_mut(&mut self.nodes).remove(index).1).node
    }

    fn visit_frames(&self, see: &mut dyn FnMut(Piece<'_>, bool)) {
        let values = self.frames.iter().flat_map(|frame| frame.iter());
        values.for_each(|(_, value)| value.visit(see, false));
    }

    /// Applies `change` to every pointer that may point to the node.
    fn redirect(&mut self, id: NodeId, change: impl FnMut(&mut Pointer)) {
        struct Redirect<F>(NodeId, F);
        impl<F: FnMut(&mut Pointer)> Rewrite for Redirect<F> {
            fn pointer(&mut self, pointer: &mut Pointer) {
                if pointer.nodes().any(|id| id == self.0) {
                    self.1(pointer);
                    pointer.sort_targets();
                }
            }
        }
        let change = &mut Redirect(id, change);
        charge(self.nodes.len());
        for frame in &mut self.frames {
            for index in 0..frame.0.len() {
                if frame.0[index].1.nodes().contains(&id) {
                    Rc::make_mut(frame).0[index].1.rewrite(change);
                }
            }
        }
        for index in 0..self.nodes.len() {
            if self.nodes[index].1.digest().targets.contains(&id) {
                Stored::edit(&mut Rc::make_mut(&mut self.nodes)[index].1).rewrite(change);
            }
        }
    }

    /// Makes the pointers to a node that other nodes hold point to some block of the caller's.
    pub fn unlink(&mut self, id: NodeId) {
        let frames = std::mem::take(&mut self.frames);
        self.retarget(id, |_| Target::Unknown(Source::Parameter));
        self.frames = frames;
    }

    fn retarget(&mut self, id: NodeId, change: impl Fn(Target) -> Target) {
        self.redirect(id, |pointer| {
            let targets = pointer.targets.iter_mut();
            targets.filter(|t| t.node() == Some(id)).for_each(|t| *t = change(*t));
        });
    }
}
