//! Solves inclusion constraints over sets of targets, by difference propagation.
//!
//! A node holds the targets of a register or of a cell of memory. Four things keep every set small,
//! and so the work close to linear in the constraints:
//!
//! - a set that holds the external region leaves out the regions that have escaped;
//! - a set with many offsets into one region widens them to a stride;
//! - a set with many regions merges them into one for good, which keeps their fields apart;
//! - a region with many cells takes further accesses to cover all of it.

use std::collections::VecDeque;
use std::mem::take;

use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::offsets::{Footprint, Member, Offsets, Shift};
use super::regions::{Region, Regions};
use crate::ir::FunctionId;

const OFFSETS_PER_REGION: usize = 6;
/// The same for all array members together.
const TARGETS_PER_REGION: usize = 18;
const REGIONS_PER_SET: usize = 48;
const CELLS_PER_REGION: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Node(u32);
entity_impl!(Node, "node");

impl Node {
    /// Holds the external region, and nothing else.
    pub const FROM_OUTSIDE: Self = Self(0);
    /// Whatever flows here escapes.
    pub const TO_OUTSIDE: Self = Self(1);
}

/// A call in one instance of a function.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct CallId(u32);
entity_impl!(CallId, "call");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Target {
    pub region: Region,
    pub offsets: Offsets,
    member: Option<Member>,
}

impl Target {
    pub const EXTERNAL: Self = Self::new(Region::EXTERNAL, Offsets::ANYWHERE);

    pub const fn new(region: Region, offsets: Offsets) -> Self {
        Self { region, offsets, member: None }
    }

    /// The bytes that an access through it covers.
    pub fn covered(self, bytes: Footprint) -> Footprint {
        bytes.after(self.offsets.inside(self.member))
    }

    fn covers(self, other: Self) -> bool {
        self.offsets.covers(other.offsets) && (self.member.is_none() || self.member == other.member)
    }

    fn widen(self, other: Self) -> Self {
        let member = self.member.filter(|_| self.member == other.member);
        Self { offsets: self.offsets.widen(other.offsets), member, ..self }
    }
}

/// What follows from each target of the node that has the constraint.
#[derive(Clone, Copy)]
pub(super) enum Constraint {
    Copy(Node),
    Shift(Node, Shift),
    LoadInto(Node, Footprint),
    StoreFrom(Node, Footprint),
    Call(CallId),
}

/// A finding that calls for more constraints.
pub(super) enum Event {
    Calls(CallId, FunctionId),
    CallsOutside(CallId),
    Escapes(FunctionId),
}

/// Only regions of one kind are merged.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Kind {
    #[default]
    Data,
    Constant,
    Code,
}

#[derive(Default)]
struct NodeState {
    /// Sorted by region. A region that was merged since it was added is still in effect.
    targets: Vec<Target>,
    /// The targets that the constraints have yet to see.
    fresh: Vec<Target>,
    constraints: Vec<Constraint>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Side {
    Written,
    Read,
}

#[derive(Default)]
struct RegionState {
    kind: Kind,
    merged_into: Option<Region>,
    /// How many others were merged into it.
    absorbed: usize,
    escaped: bool,
    /// By [`Side`]. A written cell flows to each read cell that it overlaps, and no further, so an
    /// access that spans two fields does not mix them for others.
    cells: [Vec<(Footprint, Node)>; 2],
    functions: Vec<FunctionId>,
    calls: Vec<CallId>,
}

#[derive(Default)]
pub(super) struct Solver {
    nodes: PrimaryMap<Node, NodeState>,
    regions: PrimaryMap<Region, RegionState>,
    cells: FxHashMap<(Region, Footprint, Side), Node>,
    copies: FxHashSet<(Node, Node)>,
    changed: VecDeque<Node>,
    escaping: Vec<Region>,
    events: VecDeque<Event>,
}

/// Stating constraints.
impl Solver {
    pub fn new() -> Self {
        let mut solver = Self::default();
        solver.new_nodes(2);
        for _ in [Region::EXTERNAL, Region::LIBRARY] {
            solver.regions.push(RegionState { escaped: true, ..RegionState::default() });
        }
        solver.insert(Node::FROM_OUTSIDE, Target::EXTERNAL);
        solver
    }

    pub fn new_node(&mut self) -> Node {
        self.new_nodes(1)
    }

    /// The first of so many consecutive nodes.
    pub fn new_nodes(&mut self, count: usize) -> Node {
        let first = self.nodes.next_key();
        for _ in 0..count {
            self.nodes.push(NodeState::default());
        }
        first
    }

    pub fn new_region(&mut self, kind: Kind) -> Region {
        self.regions.push(RegionState { kind, ..RegionState::default() })
    }

    pub fn new_code(&mut self, function: FunctionId) -> Region {
        let region = self.new_region(Kind::Code);
        self.regions[region].functions.push(function);
        region
    }

    /// Gives a region its first contents, also if it is constant.
    pub fn initialize(&mut self, region: Region, bytes: Footprint, value: Target) {
        let cell = self.cell(region, bytes, Side::Written);
        self.insert(cell, value);
    }

    pub fn escape(&mut self, region: Region) {
        self.escaping.push(region);
    }

    pub fn copy(&mut self, from: Node, to: Node) {
        if from != to && self.copies.insert((from, to)) {
            self.constrain(from, Constraint::Copy(to));
        }
    }

    pub fn constrain(&mut self, node: Node, constraint: Constraint) {
        // That node never changes, so it need not remember what depends on it.
        if node != Node::FROM_OUTSIDE {
            self.nodes[node].constraints.push(constraint);
        }
        for target in self.nodes[node].targets.clone() {
            self.apply(constraint, target);
        }
    }

    pub fn insert(&mut self, node: Node, target: Target) {
        let mut target = self.canonical(target);
        let (region, member) = (target.region, target.member);
        let escaped = self.regions[region].escaped;
        if node == Node::TO_OUTSIDE {
            return self.escaping.extend((!escaped).then_some(region));
        }
        let NodeState { targets, fresh, .. } = &mut self.nodes[node];
        if escaped && targets.first() == Some(&Target::EXTERNAL) {
            return;
        }
        let start = targets.partition_point(|known| known.region < region);
        let count = targets[start..].iter().take_while(|known| known.region == region).count();
        let known = start..start + count;
        if targets[known.clone()].iter().any(|known| known.covers(target)) {
            return;
        }
        let is_alike = |known: &Target| count >= TARGETS_PER_REGION || known.member == member;
        if targets[known.clone()].iter().filter(|known| is_alike(known)).count()
            >= OFFSETS_PER_REGION
        {
            target = targets.extract_if(known, |known| is_alike(known)).fold(target, Target::widen);
        }
        targets.insert(start, target);
        if fresh.is_empty() {
            self.changed.push_back(node);
        }
        fresh.push(target);
    }
}

/// Solving them.
impl Solver {
    /// Propagates until something calls for more constraints; `None` at the fixpoint.
    pub fn next_event(&mut self) -> Option<Event> {
        loop {
            if let Some(event) = self.events.pop_front() {
                return Some(event);
            } else if let Some(region) = self.escaping.pop() {
                self.expose(region);
            } else {
                let node = self.changed.pop_front()?;
                self.propagate(node);
            }
        }
    }

    fn propagate(&mut self, node: Node) {
        if distinct_regions(&self.nodes[node].targets) > REGIONS_PER_SET {
            self.shrink(node);
        }
        let fresh = take(&mut self.nodes[node].fresh);
        for index in 0..self.nodes[node].constraints.len() {
            let constraint = self.nodes[node].constraints[index];
            for &target in &fresh {
                self.apply(constraint, target);
            }
        }
    }

    fn apply(&mut self, constraint: Constraint, target: Target) {
        let target @ Target { region, offsets, member } = self.canonical(target);
        let state = &mut self.regions[region];
        match constraint {
            Constraint::Copy(to) => self.insert(to, target),
            Constraint::Shift(to, shift) => {
                let member = shift.member_after(offsets, member);
                self.insert(to, Target { region, offsets: offsets.shifted(shift), member });
            }
            Constraint::LoadInto(to, bytes) if state.kind != Kind::Code => {
                let cell = self.cell(region, target.covered(bytes), Side::Read);
                self.copy(cell, to);
            }
            Constraint::StoreFrom(from, bytes) if state.kind == Kind::Data => {
                let cell = self.cell(region, target.covered(bytes), Side::Written);
                self.copy(from, cell);
            }
            Constraint::Call(call) if state.kind == Kind::Code => {
                state.calls.push(call);
                self.events.extend(state.functions.iter().map(|&f| Event::Calls(call, f)));
            }
            Constraint::Call(call) if region == Region::EXTERNAL => {
                self.events.push_back(Event::CallsOutside(call));
            }
            Constraint::LoadInto(..) | Constraint::StoreFrom(..) | Constraint::Call(_) => {}
        }
    }

    fn cell(&mut self, region: Region, mut bytes: Footprint, side: Side) -> Node {
        let state = &self.regions[region];
        if state.escaped && state.kind == Kind::Data {
            return if side == Side::Read { Node::FROM_OUTSIDE } else { Node::TO_OUTSIDE };
        }
        let full = state.cells[side as usize].len() >= CELLS_PER_REGION;
        if full && !self.cells.contains_key(&(region, bytes, side)) {
            bytes = Footprint::WHOLE;
        }
        if let Some(&cell) = self.cells.get(&(region, bytes, side)) {
            return cell;
        }
        let cell = self.new_node();
        self.cells.insert((region, bytes, side), cell);
        let cells = &mut self.regions[region].cells;
        cells[side as usize].push((bytes, cell));
        let opposite = cells[1 - side as usize].iter().filter(|other| other.0.overlaps(bytes));
        for other in opposite.map(|other| other.1).collect::<Vec<_>>() {
            match side {
                Side::Written => self.copy(cell, other),
                Side::Read => self.copy(other, cell),
            }
        }
        cell
    }

    /// Lets outside code read, write and call the region.
    fn expose(&mut self, region: Region) {
        let region = self.representative(region);
        let state = &mut self.regions[region];
        if std::mem::replace(&mut state.escaped, true) {
            return;
        }
        self.events.extend(state.functions.iter().copied().map(Event::Escapes));
        let (kind, [written, read]) = (state.kind, state.cells.clone());
        for (_, cell) in written {
            self.copy(cell, Node::TO_OUTSIDE);
        }
        for (_, cell) in read.into_iter().filter(|_| kind == Kind::Data) {
            self.copy(Node::FROM_OUTSIDE, cell);
        }
    }

    /// Brings a set well under the cap, by merging regions if renaming those merged is not enough.
    fn shrink(&mut self, node: Node) {
        let old = take(&mut self.nodes[node].targets);
        let members = self.regions_of(old.iter().map(|target| target.region));
        if members.members().len() > REGIONS_PER_SET * 3 / 4 {
            let mut survivors: [Option<Region>; 3] = [None; 3];
            for &region in members.members() {
                if self.regions[region].escaped {
                    self.insert(node, Target::EXTERNAL);
                } else {
                    let survivor = &mut survivors[self.regions[region].kind as usize];
                    *survivor = Some(survivor.map_or(region, |other| self.merge(other, region)));
                }
            }
        }
        for target in old {
            self.insert(node, target);
        }
        self.nodes[node].fresh = self.nodes[node].targets.clone();
    }

    /// Makes one region of two that have not escaped, and gives it.
    fn merge(&mut self, first: Region, second: Region) -> Region {
        let larger = self.regions[first].absorbed >= self.regions[second].absorbed;
        let (kept, lost) = if larger { (first, second) } else { (second, first) };
        let RegionState { absorbed, cells: [written, read], functions, calls, .. } =
            take(&mut self.regions[lost]);
        self.regions[lost].merged_into = Some(kept);
        let state = &mut self.regions[kept];
        state.absorbed += absorbed + 1;
        for (calls, functions) in [(&calls, &state.functions), (&state.calls, &functions)] {
            for &call in calls {
                self.events.extend(functions.iter().map(|&f| Event::Calls(call, f)));
            }
        }
        state.functions.extend(functions);
        state.calls.extend(calls);
        state.calls.sort_unstable();
        state.calls.dedup();
        for (bytes, old) in written {
            let new = self.cell(kept, bytes, Side::Written);
            self.copy(old, new);
        }
        for (bytes, old) in read {
            let new = self.cell(kept, bytes, Side::Read);
            self.copy(new, old);
        }
        kept
    }

    fn canonical(&self, target: Target) -> Target {
        let region = self.representative(target.region);
        let placeless = region <= Region::LIBRARY || self.regions[region].kind == Kind::Code;
        if placeless { Target::new(region, Offsets::ANYWHERE) } else { Target { region, ..target } }
    }
}

/// Reading the solution.
impl Solver {
    pub fn regions(&self) -> impl Iterator<Item = Region> {
        self.regions.keys()
    }

    fn representative(&self, mut region: Region) -> Region {
        while let Some(next) = self.regions[region].merged_into {
            region = next;
        }
        region
    }

    pub fn targets(&self, node: Node) -> impl Iterator<Item = Target> {
        self.nodes[node].targets.iter().map(|&target| self.canonical(target))
    }

    pub fn regions_of(&self, regions: impl IntoIterator<Item = Region>) -> Regions {
        let members: Vec<_> = regions.into_iter().map(|r| self.representative(r)).collect();
        let escaped = members.iter().any(|&region| self.regions[region].escaped);
        Regions::new(members, escaped)
    }

    pub fn escaped(&self) -> FixedBitSet {
        self.regions.iter().filter(|(_, state)| state.escaped).map(|(r, _)| r.index()).collect()
    }

    pub fn is_writable(&self, region: Region) -> bool {
        self.regions[region].kind == Kind::Data
    }

    /// Whether the region stands for nothing but what it was made for.
    pub fn is_unmerged(&self, region: Region) -> bool {
        self.regions[region].merged_into.is_none() && self.regions[region].absorbed == 0
    }

    /// What was stored in the region before it escaped, if it did.
    pub fn stores(&self, region: Region) -> &[(Footprint, Node)] {
        &self.regions[region].cells[Side::Written as usize]
    }
}

fn distinct_regions(targets: &[Target]) -> usize {
    targets.chunk_by(|a, b| a.region == b.region).count()
}
