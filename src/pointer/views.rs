//! Which members of which struct types a pointer may give access to, judged by syntax.
//!
//! All that a library's callers pass is one region, so points-to sets cannot tell its parts apart.
//! Types can. A pointer that is the base of a member access views the whole struct, and the
//! member's address views that member. Views follow values through copies, calls and memory, and a
//! write through a pointer counts against all its views.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use cranelift_entity::{EntityRef, SecondaryMap};
use fixedbitset::FixedBitSet;
use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

use super::addresses::Addresses;
use super::constraints::Solution;
use crate::ir::{
    Body, Call, Digest, FunctionId, Identities, Operand, Operation, Program, RecordId, Site, Step,
    Type, digest,
};

/// Numbers the views. That of a whole struct has the index of its record.
#[derive(Clone, Debug, Default)]
pub(super) struct ViewTable {
    /// The offsets of the members that the program names, in order, with their views.
    members: SecondaryMap<RecordId, Vec<(u64, usize)>>,
}

impl ViewTable {
    fn new(program: &Program) -> Self {
        let bodies = program.functions.values().filter_map(|function| function.body.as_ref());
        let mut named = BTreeSet::new();
        for instruction in bodies.flat_map(|body| body.instructions.values()) {
            if let Operation::Offset { steps, .. } = &instruction.operation {
                named.extend(steps.iter().filter_map(member));
            }
        }
        let mut table = Self::default();
        for (position, (record, offset)) in named.into_iter().enumerate() {
            table.members[record].push((offset, program.records.len() + position));
        }
        table
    }

    fn of(&self, (record, offset): (RecordId, u64)) -> usize {
        let members = &self.members[record];
        members[members.partition_point(|member| member.0 < offset)].1
    }

    /// For each view, a digest of the bytes that it covers.
    pub fn digests(&self, identities: &Identities) -> Vec<Digest> {
        let mut digests: Vec<Digest> = identities.records.values().copied().collect();
        for (record, members) in self.members.iter() {
            let offset = |position: usize| {
                members.get(position).filter(|_| position > 0).map(|member| member.0)
            };
            let extents =
                (0..members.len()).map(|position| (offset(position), offset(position + 1)));
            digests.extend(extents.map(|extent| digest((identities.records[record], extent))));
        }
        digests
    }

    /// A member is taken to run up to the next that the program names.
    pub fn overlapping(&self, record: RecordId, bytes: Range<u64>) -> impl Iterator<Item = usize> {
        let members = &self.members[record];
        let first = members.partition_point(|member| member.0 <= bytes.start).saturating_sub(1);
        let inside = members[first..].iter().take_while(move |member| member.0 < bytes.end);
        inside.map(|member| member.1).chain([record.index()])
    }
}

fn member(step: &Step) -> Option<(RecordId, u64)> {
    match *step {
        Step::Field { record, offset, .. } => Some((record, offset)),
        _ => None,
    }
}

pub(super) struct Views {
    pub table: ViewTable,
    written: SecondaryMap<FunctionId, FixedBitSet>,
    flow: Flow,
    /// For each class, the structs that it is used as itself or by a callee that it is passed to.
    used_as: FxHashMap<usize, FixedBitSet>,
}

/// Where values flow between registers, members, and the rest of memory.
struct Flow {
    /// Values that are copies of each other, or are loaded from one member, form a class.
    classes: UnionFind<usize>,
    /// The node before a function's registers is that of its results.
    first_register: SecondaryMap<FunctionId, usize>,
    seeds: Vec<(usize, usize)>,
    edges: Vec<(usize, usize, Passage)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Passage {
    Argument,
    /// To the address of a member, which does not view the struct as a whole.
    Member,
    Other,
}

/// The node for the contents of a member has the index of the member's view, which is never 0.
/// This one is for all other memory.
const OTHER_MEMORY: usize = 0;

impl Views {
    pub fn new(program: &Program, solution: &Solution) -> Self {
        let table = ViewTable::new(program);
        let reached: Vec<_> =
            program.functions.keys().filter(|&id| !solution.instances[id].is_empty()).collect();
        let mut flow = Flow::new(program, &table);
        for &function in &reached {
            flow.visit(program, solution, &table, function);
        }
        let seeds = flow.seeded();
        let mut used_as = seeds.clone();
        for &(from, to, _) in flow.edges.iter().filter(|edge| edge.2 == Passage::Argument) {
            if let Some(views) = seeds.get(&flow.classes.find(to)) {
                used_as.entry(flow.classes.find(from)).or_default().union_with(views);
            }
        }
        let views = flow.propagate(seeds, program.records.len());
        let mut written = SecondaryMap::new();
        for function in reached {
            written[function] = flow.written(program, solution, &views, function);
        }
        Self { table, written, flow, used_as }
    }

    /// The views that the function itself may write.
    pub fn written_by(&self, function: FunctionId) -> &FixedBitSet {
        &self.written[function]
    }

    /// Whether the value is used as a pointer to such a struct.
    pub fn is_used_as(&self, function: FunctionId, value: Operand, record: RecordId) -> bool {
        let views = self.flow.class(function, value).and_then(|class| self.used_as.get(&class));
        views.is_some_and(|views| views.contains(record.index()))
    }
}

impl Flow {
    fn new(program: &Program, table: &ViewTable) -> Self {
        let mut count = 1 + program.records.len() + table.members.values().flatten().count();
        let mut first_register = SecondaryMap::new();
        for (id, function) in &program.functions {
            first_register[id] = count + 1;
            count += 1 + function.body.as_ref().map_or(0, |body| body.registers.len());
        }
        let classes = UnionFind::new(count);
        Self { classes, first_register, seeds: Vec::new(), edges: Vec::new() }
    }

    fn node(&self, function: FunctionId, value: Operand) -> Option<usize> {
        Some(self.first_register[function] + value.register()?.index())
    }

    fn class(&self, function: FunctionId, value: Operand) -> Option<usize> {
        self.node(function, value).map(|node| self.classes.find(node))
    }

    fn connect(&mut self, from: Option<usize>, to: Option<usize>, passage: Passage) {
        self.edges.extend(from.zip(to).map(|(from, to)| (from, to, passage)));
    }

    fn unite(&mut self, first: Option<usize>, second: Option<usize>) {
        if let Some((first, second)) = first.zip(second) {
            self.classes.union(first, second);
        }
    }

    fn visit(&mut self, program: &Program, solution: &Solution, table: &ViewTable, id: FunctionId) {
        let body = program.body(id);
        let addresses = Addresses::new(body);
        let first = self.first_register[id];
        let node = |value: Operand| value.register().map(|register| first + register.index());
        let pointer = |value| node(value).filter(|_| is_pointer(body, value));
        let cell = |address| {
            let last = addresses.path(address, &[]).steps.into_iter().rev().find_map(member);
            last.map(|member| table.of(member))
        };
        for (instruction, content) in &body.instructions {
            let operation = &content.operation;
            let result = operation.results().first().map(|&result| Operand::Register(result));
            let target = result.and_then(node);
            match *operation {
                Operation::Copy { value, .. } => self.unite(target, node(value)),
                Operation::Select { then, otherwise, .. } => {
                    self.unite(target, node(then));
                    self.unite(target, node(otherwise));
                }
                Operation::Binary { left, .. } => self.connect(node(left), target, Passage::Other),
                Operation::Offset { base, ref steps, .. } => {
                    self.select(table, node(base), steps, target);
                }
                Operation::Load { address, .. } => {
                    match (cell(address), result.and_then(pointer)) {
                        (None, to) => self.connect(Some(OTHER_MEMORY), to, Passage::Other),
                        (member, to) => self.unite(member, to),
                    }
                }
                Operation::Store { address, value, .. } => {
                    let cell = cell(address).or(Some(OTHER_MEMORY));
                    self.connect(pointer(value), cell, Passage::Other);
                }
                Operation::Call(ref call) => {
                    let callees = solution.callees.get(&Site { function: id, instruction });
                    for &callee in callees.iter().flat_map(|callees| &callees.functions) {
                        self.call(program, id, call, callee);
                    }
                }
                Operation::Return(ref values) => {
                    for &value in values {
                        self.connect(pointer(value), Some(first - 1), Passage::Other);
                    }
                }
                _ => {}
            }
        }
    }

    fn select(
        &mut self,
        table: &ViewTable,
        base: Option<usize>,
        steps: &[Step],
        to: Option<usize>,
    ) {
        let mut members = steps.iter().filter_map(member).peekable();
        let Some(&(outermost, _)) = members.peek() else { return self.unite(base, to) };
        self.seeds.extend(base.map(|base| (base, outermost.index())));
        self.seeds.extend(members.filter_map(|member| Some((to?, table.of(member)))));
        self.connect(base, to, Passage::Member);
    }

    fn call(&mut self, program: &Program, caller: FunctionId, call: &Call, callee: FunctionId) {
        let result = call.results.first().map(|&result| Operand::Register(result));
        let result = result.filter(|&result| is_pointer(program.body(caller), result));
        let result = result.and_then(|result| self.node(caller, result));
        let body = program.functions[callee].body.as_ref();
        for (position, &argument) in call.arguments.iter().enumerate() {
            if !is_pointer(program.body(caller), argument) {
                continue;
            }
            let (to, passage) = match body.map(|body| body.parameters.get(position)) {
                Some(Some(&to)) => (self.node(callee, Operand::Register(to)), Passage::Argument),
                Some(None) => (Some(OTHER_MEMORY), Passage::Other),
                None => (result, Passage::Other),
            };
            self.connect(self.node(caller, argument), to, passage);
        }
        self.connect(Some(self.first_register[callee] - 1), result, Passage::Other);
    }

    fn seeded(&self) -> FxHashMap<usize, FixedBitSet> {
        let mut views = FxHashMap::<_, FixedBitSet>::default();
        for &(node, view) in &self.seeds {
            views.entry(self.classes.find(node)).or_default().grow_and_insert(view);
        }
        views
    }

    fn propagate(
        &self,
        mut views: FxHashMap<usize, FixedBitSet>,
        records: usize,
    ) -> FxHashMap<usize, FixedBitSet> {
        let mut successors = FxHashMap::<_, Vec<_>>::default();
        for &(from, to, passage) in &self.edges {
            let to = (self.classes.find(to), passage);
            successors.entry(self.classes.find(from)).or_default().push(to);
        }
        let mut queued: FixedBitSet = views.keys().copied().collect();
        let mut pending: VecDeque<_> = queued.ones().collect();
        queued.grow(self.classes.len());
        while let Some(class) = pending.pop_front() {
            queued.remove(class);
            let Some(successors) = successors.get(&class) else { continue };
            let all = views[&class].clone();
            let mut members = all.clone();
            members.remove_range(..records.min(all.len()));
            for &(to, passage) in successors {
                let passed = if passage == Passage::Member { &members } else { &all };
                let known = views.entry(to).or_default();
                if !passed.is_subset(known) {
                    known.union_with(passed);
                    pending.extend((!queued.put(to)).then_some(to));
                }
            }
        }
        views
    }

    fn written(
        &self,
        program: &Program,
        solution: &Solution,
        views: &FxHashMap<usize, FixedBitSet>,
        function: FunctionId,
    ) -> FixedBitSet {
        let mut written = FixedBitSet::new();
        let mut places = Vec::new();
        for instruction in program.body(function).instructions.values() {
            if let Operation::Store { address, .. } = instruction.operation {
                places.push(address);
            }
        }
        for &(place, bytes) in &solution.behaviors[function].overwritten {
            places.push(place);
            // A write as long as a struct may be of one, whatever else the pointer is used for.
            if place.register().is_some() && bytes.is_some() {
                let sized = program.records.iter().filter(|record| Some(record.1.size) == bytes);
                written.extend(sized.map(|record| record.0.index()));
            }
        }
        for class in places.into_iter().filter_map(|place| self.class(function, place)) {
            views.get(&class).into_iter().for_each(|views| written.union_with(views));
        }
        written
    }
}

fn is_pointer(body: &Body, value: Operand) -> bool {
    value.register().is_some_and(|register| body.registers[register].ty == Type::Pointer)
}
