//! A picture of what one state passes to a function that it does not run.
//!
//! It holds no symbol or node of the run, so it can be stored and can leave its thread. Its numbers are
//! sums over the caller's own inputs and over nameless dimensions, with their ranges and relations.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::checks::{Skip, Sum};
use crate::findings::Cause;
use crate::ir::{FunctionId, GlobalId, RecordId, Site};
use crate::memory::{
    Fill, Int, Item, Node, NodeId, Pointer, Shape, Source, Storage, Target, Value, offset_of,
};
use crate::numeric::{Constraint, Dim, Domain, Linear, Number};
use crate::state::{Aspect, DEEPEST, Env, PathId, State, Term, cause_of};

/// Its numbers are written in the caller's own [`Term`]s, and in nameless ones.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    pub site: Site,
    pub callees: Vec<FunctionId>,
    pub(super) arguments: Vec<Passed>,
    /// The address of each global that the caller has touched.
    pub(super) globals: Vec<(GlobalId, Passed)>,
    pub(super) blocks: Vec<Block>,
    /// The least and the greatest value of each dimension, by its index.
    pub(super) ranges: BTreeMap<u32, (i128, i128)>,
    /// Sums of several dimensions that are at most zero.
    pub(super) relations: Vec<Sum>,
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
    Lost(Cause),
}

/// What is known of a pointer that may be other than null.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Aim {
    pub present: Option<Sum>,
    pub live: Option<Sum>,
    pub heap: Option<Sum>,
    /// That of its string.
    pub length: Option<Sum>,
    /// Whether that is known to end within its block, though not where.
    pub is_terminated: bool,
    pub size: Option<Sum>,
    pub before: Option<Sum>,
    /// If `size` is that of an array member: by how much the member overruns its block.
    pub excess: Option<Sum>,
    /// By how much the pointer lies ahead of that member, or of its block.
    pub deficit: Option<Sum>,
    /// Why the caller does not know which block it points to, if it does not.
    pub untracked: Option<Cause>,
    /// The block's place in the picture, unless it never changes.
    pub block: Option<usize>,
    pub offset: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Block {
    /// The way to it, if it is a global or one of the caller's inputs.
    pub input: Option<(PathId, NodeId)>,
    pub record: Option<RecordId>,
    /// Sorted.
    pub cells: Vec<(Range<u64>, Passed)>,
    /// What lies between the cells.
    pub fill: Option<Passed>,
}

impl Call {
    pub fn picture(env: &mut Env<'_>, skip: Skip) -> Self {
        let Skip { site, callees, arguments, state } = skip;
        let (passed, globals, blocks, ranges, relations) = Default::default();
        let writers = state.writers.to_vec();
        let call =
            Self { site, callees, arguments: passed, globals, blocks, ranges, relations, writers };
        let mut painter = Painter { env, state, call, nodes: Vec::new(), dims: BTreeMap::new() };
        painter.call.arguments = arguments.iter().map(|value| painter.value(value, 0)).collect();
        painter.add_globals();
        let mut next = 0;
        while let Some(&(id, depth)) = painter.nodes.get(next) {
            let block = painter.block(id, depth);
            painter.call.blocks.push(block);
            next += 1;
        }
        painter.add_relations();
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

/// The cause to name for a value from a source that the caller has lost track of.
pub(super) fn why_lost(source: Source) -> Cause {
    Some(cause_of(source))
        .filter(|cause| *cause != Cause::Widening)
        .unwrap_or(Cause::UnknownPointer)
}

struct Painter<'r, 'a> {
    env: &'r mut Env<'a>,
    state: State,
    call: Call,
    /// The node of each block, and how many pointers lead to it.
    nodes: Vec<(NodeId, u32)>,
    /// The dimension of each symbol so far.
    dims: BTreeMap<Dim, Dim>,
}

impl Painter<'_, '_> {
    fn sum(&mut self, expression: &Linear) -> Option<Sum> {
        Sum::of(expression, |symbol| {
            let nameless = Term::nameless(self.dims.len());
            let term = self.env.inputs.terms.get(&symbol);
            let dim = *self.dims.entry(symbol).or_insert(term.map_or(nameless, |term| term.dim()));
            let range = self.call.ranges.entry(dim.index());
            range.or_insert_with(|| self.state.memory.quick_range(&symbol.into()));
            Some(dim)
        })
    }

    /// Where the program starts, a global that is untouched still has its initial value.
    fn add_globals(&mut self) {
        let context = self.env.context;
        let variables = context.program.globals.keys().filter(|&global| !context.is_fixed(global));
        for global in variables.filter(|_| self.env.is_program()).collect::<Vec<_>>() {
            self.env.touch(&mut self.state, NodeId::Global(global));
        }
        for id in self
            .state
            .memory
            .select(|id, _| matches!(id, NodeId::Global(own) if !context.is_fixed(own)))
        {
            let NodeId::Global(global) = id else { continue };
            let address = self.value(&Pointer::to(Target::Node(id), 0).into(), 0);
            self.call.globals.push((global, address));
        }
    }

    fn add_relations(&mut self) {
        let mut relations = BTreeSet::new();
        for &symbol in self.dims.keys() {
            let facts = self.state.memory.numbers().constraints_on(symbol).into_iter();
            for fact in facts.filter(|fact| fact.expression().terms().len() > 1) {
                let sides = match fact {
                    Constraint::AtMostZero(bound) => vec![bound],
                    Constraint::Zero(bound) => vec![-bound.clone(), bound],
                    Constraint::NotZero(_) => Vec::new(),
                };
                relations.extend(sides);
            }
        }
        let is_shown =
            |own: Dim| self.dims.contains_key(&own) || self.env.inputs.terms.contains_key(&own);
        relations.retain(|bound| bound.dims().all(is_shown));
        self.call.relations =
            relations.iter().filter_map(|bound| self.sum(&whole(bound))).collect();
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
            Value::Fill(Fill::Any(source)) => Passed::Lost(why_lost(*source)),
            Value::Test(test, bits) => {
                let truth = self.state.memory.truth(test).map(|truth| i32::from(truth).into());
                let truth =
                    truth.unwrap_or_else(|| self.state.memory.fresh(Source::Approximate, 0, 1));
                self.number(&Int { signed: *bits > 1, ..Int::exact(truth, *bits, false) })
            }
            _ => Passed::Lost(Cause::UnknownPointer),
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
        let memory = &self.state.memory;
        let lists =
            pointer.nodes().filter_map(|id| memory.get(id)).filter(|node| node.links().is_some());
        // A segment may be empty, and a pointer to it then stands for the one that leaves it.
        let may_be_empty: Vec<&Node> =
            lists.filter(|node| !memory.at_most(1, &node.count)).collect();
        let ends_in_null = |node: &&Node| {
            let links = node.links().into_iter().flat_map(|links| [Some(links.next), links.back]);
            let mut exits = links
                .flatten()
                .map(|link| node.contents.cell(link.cell, self.env.setting.pointer_bytes));
            exits.all(|exit| exit.is_some_and(|exit| exit.as_constant() == Some(0)))
        };
        if !may_be_empty.iter().all(ends_in_null) {
            return Aim { untracked: Some(Cause::Shape), ..Aim::default() };
        }
        let is_sure = may_be_empty.is_empty() && !pointer.targets.contains(&Target::Null);
        let mut aim =
            Aim { present: self.sum(&pointer.present).filter(|_| is_sure), ..Aim::default() };
        let targets: Vec<Target> =
            pointer.targets.iter().copied().filter(|own| *own != Target::Null).collect();
        let ends = match targets[..] {
            [Target::Node(id) | Target::Last(id)] => {
                Some(self.aim_at_node(&mut aim, pointer, id, depth))
            }
            [Target::Unknown(source)] => {
                aim.untracked = Some(why_lost(source));
                pointer.ends.clone()
            }
            _ => self.aim_at_several(&mut aim, pointer, &targets),
        };
        let Some([start, end]) = ends else { return aim };
        // The pointer has the room of its array, if that lies within the others and the block.
        let window = pointer.window.as_ref();
        let outer = || window.into_iter().flat_map(|own| &own.outer);
        let (first, last) = (
            window.map_or(&start, |own| &own.start),
            window.and_then(|own| own.end.as_ref()).unwrap_or(&end),
        );
        let memory = &self.state.memory;
        let starts_inside =
            memory.at_most(&start, first) && outer().all(|own| memory.at_most(&own[0], first));
        if outer().all(|own| memory.at_most(last, &own[1])) {
            aim.excess = self.sum(&(last - &end));
            aim.size = self.sum(&(last - &pointer.offset)).filter(|_| aim.excess.is_some());
        }
        aim.before = self.sum(&(&pointer.offset - first)).filter(|_| starts_inside);
        // The callee takes for granted that the pointer does not lie ahead of its array.
        aim.deficit = self.sum(&(first - &pointer.offset)).filter(|_| starts_inside);
        aim.size = aim.size.take().filter(|_| aim.deficit.is_some());
        aim
    }

    /// The same for functions, or for several blocks of known sizes.
    fn aim_at_several(
        &mut self,
        aim: &mut Aim,
        pointer: &Pointer,
        targets: &[Target],
    ) -> Option<[Linear; 2]> {
        aim.untracked = Some(Cause::UnknownPointer);
        if targets.iter().all(|target| matches!(target, Target::Function(_) | Target::Handle)) {
            aim.live = Some(1.into());
        }
        let ids: Vec<NodeId> = targets.iter().map(|target| target.node()).collect::<Option<_>>()?;
        ids.iter().for_each(|&id| self.env.touch(&mut self.state, id));
        let memory = &self.state.memory;
        let nodes = || ids.iter().map(|&id| memory.node(id));
        nodes().all(|node| node.storage != Storage::Caller).then_some(())?;
        aim.live = nodes().all(|node| node.freed.is_none()).then(|| 1.into());
        aim.heap = nodes().all(|node| node.storage == Storage::Heap).then(|| 1.into());
        // Each string is shorter than its own block, so the shortest block bounds none of the others.
        let ends =
            ids.iter().map(|&id| offset_of(&self.env.string_end(memory, id, &pointer.offset)?));
        let is_terminated = ends
            .zip(nodes())
            .all(|(end, node)| end.is_some_and(|end| memory.less(end, &node.size)));
        aim.is_terminated = is_terminated && pointer.window.is_none();
        Some([0.into(), nodes().map(|node| memory.quick_range(&node.size).0).min()?.max(0).into()])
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
        aim.untracked = (node.shape != Shape::Object).then_some(Cause::Shape);
        aim.heap = match input {
            Some(block) => block.path.map(|path| Term(path, Aspect::Heap).into()),
            None => (node.storage == Storage::Heap).then(|| 1.into()),
        };
        aim.offset = offset_of(&pointer.offset);
        aim.live = match input {
            _ if node.freed.is_some() => None,
            Some(block) if !node.vouched => block.path.map(|path| Term(path, Aspect::Live).into()),
            _ => Some(1.into()),
        };
        let end = node.size.clone();
        let string = self.env.string_end(&self.state.memory, id, &pointer.offset);
        aim.length = string.and_then(|end| self.sum(&(end - &pointer.offset)));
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
        let input = self.env.path_to(id).map(|path| (path, id));
        let cells = contents.fields.iter().map(|field| match &field.item {
            Item::Cell(value) => (field.start..field.end, self.value(value, depth + 1)),
            Item::Array(_) => (field.start..field.end, Passed::Lost(Cause::UnknownPointer)),
        });
        let cells = cells.collect();
        Block { input, record, cells, fill: Some(self.value(&Value::Fill(contents.fill), depth)) }
    }
}

/// The same bound with whole numbers only.
fn whole(bound: &Linear) -> Linear {
    let factors = bound.terms().iter().map(|term| &term.1).chain([bound.constant()]);
    bound
        .scale(&(&Number::ONE / &factors.fold(Number::ZERO, |divisor, factor| divisor.gcd(factor))))
}
