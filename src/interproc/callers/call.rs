//! A picture of what one state passes to a function that it does not run.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::checks::{Skip, Sum};
use crate::ir::{FunctionId, RecordId, Site};
use crate::memory::{Fill, Int, Item, NodeId, Pointer, Shape, Target, Value, offset_of};
use crate::numeric::{Dim, Linear};
use crate::state::{Aspect, DEEPEST, Env, PathId, State, Term};

/// Its numbers are written in the caller's own [`Term`]s, and in nameless ones.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    pub site: Site,
    pub callees: Vec<FunctionId>,
    pub(super) arguments: Vec<Passed>,
    pub(super) blocks: Vec<Block>,
    /// The least and the greatest value of each dimension, by its index.
    pub(super) ranges: BTreeMap<u32, (i128, i128)>,
    /// Who may have written the cells that the caller has not touched.
    pub(super) writers: Vec<u32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Passed {
    /// Null if it is read as a pointer.
    Zero,
    Number {
        bits: u32,
        signed: Option<Sum>,
        unsigned: Option<Sum>,
    },
    Pointer(Box<Aim>),
    /// Whatever the caller's own caller left there.
    Untouched,
    Lost,
}

/// What is known of a pointer that may be other than null.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Aim {
    pub present: Option<Sum>,
    pub live: Option<Sum>,
    pub size: Option<Sum>,
    pub before: Option<Sum>,
    /// If `size` is that of an array member: by how much the member overruns its block.
    pub excess: Option<Sum>,
    /// Whether the caller knows which block it points to.
    pub tracked: bool,
    /// The block's place in the picture, unless it never changes.
    pub block: Option<usize>,
    pub offset: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Block {
    /// The way to it, if it is one of the caller's inputs.
    pub input: Option<(PathId, u32)>,
    pub record: Option<RecordId>,
    /// Sorted.
    pub cells: Vec<(Range<u64>, Passed)>,
    /// What lies between the cells.
    pub fill: Option<Passed>,
}

impl Call {
    /// A call of whose arguments nothing is known.
    pub fn blank(site: Site, callees: Vec<FunctionId>) -> Self {
        let (arguments, blocks, ranges, writers) = Default::default();
        Self { site, callees, arguments, blocks, ranges, writers }
    }

    pub fn picture(env: &mut Env<'_>, skip: Skip) -> Self {
        let Skip { site, callees, arguments, state } = skip;
        let call = Self { writers: state.writers.to_vec(), ..Self::blank(site, callees) };
        let mut painter =
            Painter { env, state, call, nodes: Vec::new(), nameless: FxHashMap::default() };
        painter.call.arguments = arguments.iter().map(|value| painter.value(value, 0)).collect();
        let mut next = 0;
        while let Some(&(id, depth)) = painter.nodes.get(next) {
            let block = painter.block(id, depth);
            painter.call.blocks.push(block);
            next += 1;
        }
        painter.call
    }
}

impl Block {
    /// What exactly these bytes hold.
    pub fn cell(&self, bytes: Range<u64>) -> Option<&Passed> {
        let index = self.cells.partition_point(|cell| cell.0.end <= bytes.start);
        match self.cells.get(index).filter(|cell| cell.0.start < bytes.end) {
            None => self.fill.as_ref(),
            Some((range, passed @ (Passed::Zero | Passed::Untouched))) => {
                (range.start <= bytes.start && bytes.end <= range.end).then_some(passed)
            }
            Some((range, passed)) => (*range == bytes).then_some(passed),
        }
    }
}

struct Painter<'r, 'a> {
    env: &'r mut Env<'a>,
    state: State,
    call: Call,
    /// The node of each block, and how many pointers lead to it.
    nodes: Vec<(NodeId, u32)>,
    nameless: FxHashMap<Dim, Dim>,
}

impl Painter<'_, '_> {
    fn sum(&mut self, expression: &Linear) -> Option<Sum> {
        Sum::of(expression, |symbol| {
            let count = self.nameless.len();
            let dim = match self.env.inputs.terms.get(&symbol) {
                Some(term) => term.dim(),
                None => *self.nameless.entry(symbol).or_insert(Term::nameless(count)),
            };
            let range = self.call.ranges.entry(dim.index());
            range.or_insert_with(|| self.state.memory.quick_range(&symbol.into()));
            Some(dim)
        })
    }

    fn value(&mut self, value: &Value, depth: u32) -> Passed {
        match value {
            Value::Fill(Fill::Zero) => Passed::Zero,
            Value::Fill(Fill::Initial) => Passed::Untouched,
            Value::Int(int) => self.number(int),
            Value::Pointer(pointer) if self.state.memory.quick_range(&pointer.present).1 <= 0 => {
                Passed::Zero
            }
            Value::Pointer(pointer) => Passed::Pointer(Box::new(self.aim(pointer, depth))),
            _ => Passed::Lost,
        }
    }

    fn number(&mut self, int: &Int) -> Passed {
        let [signed, unsigned] = [true, false].map(|signed| {
            let reading = self.state.memory.reading(int, signed)?;
            self.sum(&reading)
        });
        Passed::Number { bits: int.bits, signed, unsigned }
    }

    fn aim(&mut self, pointer: &Pointer, depth: u32) -> Aim {
        let is_segment =
            |id: NodeId| self.state.memory.get(id).is_some_and(|n| n.links().is_some());
        // A segment may be empty, and a pointer to it then stands for another.
        if pointer.targets.contains(&Target::Null) || pointer.nodes().any(is_segment) {
            return Aim::default();
        }
        let mut aim = Aim { present: self.sum(&pointer.present), ..Aim::default() };
        let ends = match pointer.target() {
            Some(Target::Node(id)) => Some(self.aim_at_node(&mut aim, pointer, id, depth)),
            Some(Target::Unknown(_)) => pointer.ends.clone(),
            _ => {
                let is_function = |target: &Target| matches!(target, Target::Function(_));
                aim.live = pointer.targets.iter().all(is_function).then(|| 1.into());
                None
            }
        };
        let Some([start, end]) = ends else { return aim };
        let member = pointer.window.as_ref().and_then(|w| Some((&w.start, w.end.as_ref()?)));
        let (first, last) = member.unwrap_or((&start, &end));
        aim.excess = self.sum(&(last - &end));
        aim.size = self.sum(&(last - &pointer.offset)).filter(|_| aim.excess.is_some());
        if member.is_none() || self.state.memory.at_most(&start, first) {
            aim.before = self.sum(&(&pointer.offset - first));
        }
        aim
    }

    /// Fills in what the node says, and gives the offsets at which its block starts and ends.
    fn aim_at_node(
        &mut self,
        aim: &mut Aim,
        pointer: &Pointer,
        id: NodeId,
        depth: u32,
    ) -> [Linear; 2] {
        self.env.touch(&mut self.state, id);
        let node = self.state.memory.node(id);
        let input = self.env.inputs.block(id);
        let start = input.map_or_else(Linear::default, |block| -Linear::from(block.before));
        aim.tracked = true;
        aim.offset = offset_of(&pointer.offset);
        aim.live = match input {
            _ if node.freed.is_some() => None,
            Some(block) if !node.vouched => block.path.map(|path| Term(path, Aspect::Live).into()),
            _ => Some(1.into()),
        };
        let end = node.size.clone();
        self.env.inputs.declare(&mut self.state.memory, &start);
        if !matches!(id, NodeId::Global(global) if self.env.context.is_fixed(global)) {
            let known = self.nodes.iter().position(|entry| entry.0 == id);
            aim.block = known.or(Some(self.nodes.len()));
            self.nodes.extend(known.is_none().then_some((id, depth)));
        }
        [start, end]
    }

    fn block(&mut self, id: NodeId, depth: u32) -> Block {
        let node = self.state.memory.node(id);
        if node.shape != Shape::Object || depth >= DEEPEST {
            return Block::default();
        }
        let (record, contents) = (node.record, node.contents.clone());
        let path = self.env.inputs.block(id).and_then(|block| block.path);
        let input = if let NodeId::Input(index) = id { path.zip(Some(index)) } else { None };
        let cells = contents.fields.iter().map(|field| match &field.item {
            Item::Cell(value) => (field.start..field.end, self.value(value, depth + 1)),
            Item::Array(_) => (field.start..field.end, Passed::Lost),
        });
        let cells = cells.collect();
        Block { input, record, cells, fill: Some(self.value(&Value::Fill(contents.fill), depth)) }
    }
}
