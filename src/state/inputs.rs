//! Globals and the entry's inputs, which a state gains when it first touches them.
//!
//! An input has the same node and symbols in every state of a run, named by the path that leads to
//! it. So a state that has not touched one can catch up with one that has, before they are joined.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::State;
use super::access_paths::{Aspect, Path, PathId, Paths, Route, Term};
use super::env::Env;
use crate::ir::{GlobalId, Operand, RecordId, Type};
use crate::memory::offset_of;
use crate::memory::{
    Contents, Fill, Int, Item, Link, Links, Memory, Node, NodeId, Pointer, Shape, Source, Storage,
    Target, Text, Value, charge,
};
use crate::memory::{Label, Part};
use crate::numeric::{Dim, Linear};
use crate::pointer::Regions;
use crate::program::Member;
use crate::program::{AllocationSite, Image, Role};

/// How many pointers may lead from a parameter to an input, and how many inputs a run may have.
pub const DEEPEST: u32 = 4;
const MOST_BLOCKS: usize = 64;

/// A number that the entry's caller decides, and that a contract can therefore speak of.
#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: String,
    pub range: (i128, i128),
}

#[derive(Clone, Debug)]
pub struct Block {
    pub name: String,
    /// The way to it, unless a path starts where that is not known.
    pub path: Option<PathId>,
    depth: u32,
    regions: Regions,
    /// 0 if the pointer to it is null, and 1 otherwise.
    pub present: Dim,
    /// The bytes from the pointer on, and those before it.
    pub size: Dim,
    pub before: Dim,
    pub string_length: Dim,
}

/// How a cell is first read.
pub struct Reading {
    pub ty: Type,
    pub signed: bool,
    pub name: Option<String>,
    pub member: Option<Member>,
    /// What the pre-analysis says a pointer there may point to.
    pub regions: Regions,
}

#[derive(Default)]
pub struct Inputs {
    pub parameters: BTreeMap<Dim, Parameter>,
    /// The newest symbol of the entry's own arguments.
    pub arguments: Option<Dim>,
    pub blocks: Vec<Block>,
    pub paths: Paths,
    /// What the parameters that known callers can be checked for are to them.
    pub terms: FxHashMap<Dim, Term>,
    /// The bytes of each input and global that some state has written through it.
    pub written: BTreeMap<NodeId, Vec<Range<u64>>>,
    /// The parameters that the entry has compared with each other or with constants.
    pub tested: FxHashSet<Dim>,
    /// The pointers that it has asked to be strings.
    pub strings: FxHashSet<PathId>,
    cells: FxHashMap<(NodeId, u64, Type), Value>,
    lists: FxHashMap<NodeId, Node>,
    globals: FxHashMap<GlobalId, Node>,
}

impl Reading {
    /// That of a cell which nothing more is known of.
    pub fn plain(ty: Type, signed: bool) -> Self {
        Self { ty, signed, name: None, member: None, regions: Regions::default() }
    }
}

impl Inputs {
    pub fn block(&self, id: NodeId) -> Option<&Block> {
        if let NodeId::Input(index) = id { self.blocks.get(index as usize) } else { None }
    }

    /// The input whose size a symbol is.
    pub fn sized_by(&self, symbol: Dim) -> Option<NodeId> {
        let index = self.blocks.iter().position(|block| block.size == symbol)?;
        Some(NodeId::Input(index as u32))
    }

    /// Names the value that is read at the end of a route.
    pub fn path(&mut self, route: Route, record: Option<RecordId>, reading: &Reading) -> PathId {
        let (regions, name) = (reading.regions.clone(), reading.name.clone());
        self.paths.add(Path {
            route,
            ty: reading.ty,
            record,
            member: reading.member,
            regions,
            name,
        })
    }

    /// Whether a symbol is the number of bytes after or before one of the caller's pointers.
    pub fn is_extent(&self, symbol: Dim) -> bool {
        self.blocks.iter().any(|block| [block.size, block.before].contains(&symbol))
    }

    /// Takes note of a write to a block, if it is one that the entry's caller can see.
    pub fn note_write(&mut self, id: NodeId, bytes: Range<u64>) {
        if matches!(id, NodeId::Input(_) | NodeId::Global(_)) {
            let ranges = self.written.entry(id).or_default();
            if !ranges.iter().any(|old| old.start <= bytes.start && bytes.end <= old.end) {
                ranges.push(bytes);
            }
        }
    }

    /// Tells a state the ranges of the parameters in an expression.
    pub fn declare(&self, memory: &mut Memory, expression: &Linear) {
        for symbol in expression.dims() {
            if let Some(Parameter { range, .. }) = self.parameters.get(&symbol) {
                memory.confine(&symbol.into(), range.0, range.1);
            }
        }
    }
}

impl Env<'_> {
    fn parameter(&mut self, name: String, range: (i128, i128), term: Option<Term>) -> Dim {
        let symbol = self.setting.symbol(Source::Parameter);
        self.inputs.parameters.insert(symbol, Parameter { name, range });
        self.inputs.terms.extend(term.map(|term| (symbol, term)));
        self.setting
            .parameters
            .borrow_mut()
            .extend(self.is_callers_choice(symbol).then_some(symbol));
        symbol
    }

    /// Whether the entry's contract can speak of a symbol.
    pub fn is_callers_choice(&self, symbol: Dim) -> bool {
        match self.entry.role {
            Role::Main => false,
            Role::Exported => self.inputs.parameters.contains_key(&symbol),
            Role::Internal => self.inputs.terms.contains_key(&symbol),
        }
    }

    /// A new input, which is `depth` pointers away from the entry's parameters or from a global.
    pub fn input(
        &mut self,
        name: String,
        reading: &Reading,
        depth: u32,
        path: Option<PathId>,
    ) -> Value {
        let term = |aspect: Aspect| path.map(|path| Term(path, aspect));
        match reading.ty {
            Type::Int(bits) => {
                let aspect = if reading.signed { Aspect::Signed } else { Aspect::Unsigned };
                let symbol = self.parameter(name, Int::range(bits, reading.signed), term(aspect));
                Int::exact(symbol.into(), bits, reading.signed).into()
            }
            Type::Pointer if depth < DEEPEST && self.inputs.blocks.len() < MOST_BLOCKS => {
                let id = NodeId::Input(self.inputs.blocks.len() as u32);
                let sizes = (0, self.setting.largest_block());
                let [size, before, string_length] = [
                    ("size", term(Aspect::Size)),
                    ("before", term(Aspect::Before)),
                    ("strlen", term(Aspect::Length)),
                ]
                .map(|(of, term)| self.parameter(format!("{of}({name})"), sizes, term));
                let present =
                    self.parameter(format!("({name} != NULL)"), (0, 1), term(Aspect::Present));
                let regions = reading.regions.clone();
                self.inputs.blocks.push(Block {
                    name,
                    path,
                    depth,
                    regions,
                    present,
                    size,
                    before,
                    string_length,
                });
                Pointer { present: present.into(), ..Pointer::to(Target::Node(id), 0) }.into()
            }
            _ => Value::Fill(Fill::Any(Source::Parameter)),
        }
    }

    /// Tells a state what is known of an input that it has just met.
    pub fn introduce(&mut self, memory: &mut Memory, value: &Value) {
        match value {
            Value::Int(int) => self.inputs.declare(memory, &int.value),
            Value::Pointer(pointer) => {
                self.inputs.declare(memory, &pointer.present);
                for (id, list) in
                    pointer.nodes().filter_map(|id| Some((id, self.inputs.lists.get(&id)?)))
                {
                    self.inputs.declare(memory, &list.count);
                    memory.insert(id, list.clone());
                }
            }
            _ => {}
        }
    }

    /// The rest of a caller's list, if the cell is the one link of its block's type.
    fn input_list(
        &mut self,
        holder: &Node,
        (cell, depth): (u64, u32),
        name: &str,
        regions: &Regions,
    ) -> Option<Value> {
        let record = holder.record.filter(|_| {
            self.policy.thorough && self.is_exported() && holder.storage == Storage::Caller
        })?;
        // That a list ends can be asked of one that the caller holds, whoever has linked it.
        let is_inside = depth > 1 && self.context.boundary.is_private((record, cell));
        if self.context.facts.links(record) != [cell] || is_inside {
            return None;
        }
        let (id, width) = (self.setting.node_id(), self.setting.pointer_bytes);
        let size = self.context.program.records[record].size.into();
        let mut list = Node::new(
            Storage::Caller,
            holder.origins[0],
            regions.clone(),
            size,
            Fill::Any(Source::Parameter),
        );
        list.contents.set(cell, width, Pointer::null().into());
        list.shape = Shape::Segment(Links { next: Link { cell, landing: 0 }, back: None });
        list.record = Some(record);
        list.count = self
            .parameter(
                format!("length({name})"),
                (0, self.setting.largest_block() / i128::from(width)),
                None,
            )
            .into();
        self.inputs.lists.insert(id, list);
        Some(Pointer::to(Target::Node(id), 0).into())
    }

    /// The value of a cell that the state has neither read nor written.
    pub fn initial(
        &mut self,
        state: &mut State,
        id: NodeId,
        offset: u64,
        reading: &Reading,
    ) -> Value {
        let bytes = offset..offset + self.context.program.size_of(reading.ty);
        if let Some(source) = self.overwriter(state, id, bytes) {
            return Value::Fill(Fill::Any(source));
        }
        if self.is_beyond_users(id, reading) {
            return Value::LOST;
        }
        let key = (id, offset, reading.ty);
        let value = self.inputs.cells.get(&key).cloned().unwrap_or_else(|| {
            let (holder, depth) = match id {
                NodeId::Input(index) => (
                    self.inputs.blocks[index as usize].name.clone(),
                    self.inputs.blocks[index as usize].depth + 1,
                ),
                NodeId::Global(global) => {
                    (self.context.program.globals[global].name.clone().unwrap_or_default(), 0)
                }
                _ => (String::new(), DEEPEST),
            };
            let name = match (&reading.name, id) {
                (Some(member), NodeId::Input(_)) => format!("{holder}->{member}"),
                (Some(member), _) => format!("{holder}.{member}"),
                (None, NodeId::Global(_)) if offset == 0 => holder,
                (None, _) => format!(
                    "{holder}[{}]",
                    offset / self.context.program.size_of(reading.ty).max(1)
                ),
            };
            let list = (reading.ty == Type::Pointer).then(|| {
                self.input_list(state.memory.node(id), (offset, depth), &name, &reading.regions)
            });
            let value = list.flatten().unwrap_or_else(|| {
                let (holder, record) = (self.path_to(id), state.memory.node(id).record);
                let path = holder.map(|holder| {
                    self.inputs.path(Route::Cell { holder, offset }, record, reading)
                });
                self.input(name, reading, depth, path)
            });
            self.inputs.cells.insert(key, value.clone());
            value
        });
        self.introduce(&mut state.memory, &value);
        value
    }

    /// Whether a path would make up a pointer that only the library writes, in a block that its users
    /// do not hold. No path knows what the library keeps true of those.
    fn is_beyond_users(&self, holder: NodeId, reading: &Reading) -> bool {
        self.is_tracing()
            && self.context.library
            && reading.ty == Type::Pointer
            && reading.member.is_some_and(|member| self.context.boundary.is_private(member))
            && self.inputs.block(holder).is_some_and(|block| block.depth > 0)
    }

    /// Where the string of bytes at an offset in an object ends, if that is known.
    pub fn string_end(&self, memory: &Memory, id: NodeId, offset: &Linear) -> Option<Linear> {
        let constant = offset_of(offset).and_then(|start| {
            let length = match id {
                NodeId::Global(global) if self.context.is_fixed(global) => {
                    Image::of(self.context.program, global)?.string(start, 1)?.len()
                }
                _ if memory.node(id).record.is_some() => return None,
                _ => memory.constant_string(id, start, 1)?.len(),
            };
            Some(Linear::from(start + length as u64))
        });
        constant.or_else(|| memory.known_end(id, offset, 1))
    }

    /// Whether a library's users cannot be asked anything of a block, as only the library knows it.
    pub fn is_private_input(&self, node: &Node) -> bool {
        let AllocationSite::Input(index) = self.names.allocation_site(node.origins[0]) else {
            return false;
        };
        let path = self.inputs.blocks.get(index as usize).and_then(|block| block.path);
        self.is_exported()
            && (path.is_some_and(|path| self.inputs.paths.is_private(self.context, path)))
    }

    /// The way to an input or a global.
    pub fn path_to(&mut self, id: NodeId) -> Option<PathId> {
        let NodeId::Global(global) = id else { return self.inputs.block(id)?.path };
        let reading = Reading {
            name: self.context.program.globals[global].name.clone(),
            regions: self.context.facts.points_to(self.entry.function, Operand::Global(global, 0)),
            ..Reading::plain(Type::Pointer, false)
        };
        Some(self.inputs.path(Route::Global(global), None, &reading))
    }

    fn pristine_global(&mut self, global: GlobalId) -> Node {
        let (context, declared) = (self.context, &self.context.program.globals[global]);
        let regions = context.facts.points_to(self.entry.function, Operand::Global(global, 0));
        let size =
            declared.size.map_or_else(|| self.setting.symbol(Source::Outside).into(), Linear::from);
        let mut node = Node::new(
            Storage::Static,
            self.names.origin(AllocationSite::Global(global)),
            regions,
            size,
            Fill::Initial,
        );
        match Image::of(context.program, global) {
            // Reads of what never changes go to the image itself.
            Some(image) if context.is_fixed(global) => {
                node.contents = Contents::filled(Fill::LOST);
                node.texts.extend(image.string(0, 1).map(|string| Text {
                    start: 0,
                    end: (string.len() as u64).into(),
                    unit: 1,
                }));
            }
            Some(image) if self.entry.role == Role::Main => {
                node.contents = image.contents(0..image.size)
            }
            None if self.entry.role == Role::Main => {
                node.contents = Contents::filled(Fill::Any(Source::Outside))
            }
            _ => {}
        }
        node
    }

    /// Makes sure that the state has the node of a global or an input.
    pub fn touch(&mut self, state: &mut State, id: NodeId) {
        if state.memory.get(id).is_some() {
            return;
        }
        let node = match id {
            NodeId::Global(global) => {
                self.inputs.globals.get(&global).cloned().unwrap_or_else(|| {
                    let node = self.pristine_global(global);
                    self.inputs.globals.insert(global, node.clone());
                    node
                })
            }
            NodeId::Input(index) => {
                let Block { regions, size, string_length, .. } =
                    self.inputs.blocks[index as usize].clone();
                let mut node = Node::new(
                    Storage::Caller,
                    self.names.origin(AllocationSite::Input(index)),
                    regions,
                    size.into(),
                    Fill::Initial,
                );
                node.texts.push(Text { start: 0, end: string_length.into(), unit: 1 });
                self.inputs.declare(
                    &mut state.memory,
                    &(Linear::from(size) + Linear::from(string_length)),
                );
                node
            }
            _ => unreachable!("every other node is in the graph while a pointer to it is"),
        };
        charge(node.contents.fields.len());
        state.memory.insert(id, node);
        self.catch_up(state, id);
    }

    /// Lets `state` touch what `other` has touched.
    pub fn follow(&mut self, state: &mut State, other: &State) {
        let differences: Vec<NodeId> =
            other.memory.differences(&state.memory).map(|entry| entry.0).collect();
        for id in differences
            .into_iter()
            .filter(|id| matches!(id, NodeId::Global(_) | NodeId::Input(_) | NodeId::Local(..)))
        {
            let theirs = other.memory.node(id);
            if matches!(id, NodeId::Local(..)) && state.memory.get(id).is_none() {
                let blank = Node::new(
                    theirs.storage,
                    theirs.origins[0],
                    theirs.regions.clone(),
                    theirs.size.clone(),
                    Fill::Uninitialized,
                );
                state.memory.insert(id, blank);
            }
            self.touch(state, id);
            if state.memory.node(id).contents.fill != Fill::Initial {
                continue;
            }
            if state.memory.node(id).record.is_none() && theirs.record.is_some() {
                state.memory.node_mut(id).record = theirs.record;
            }
            for field in &theirs.contents.fields {
                let (ty, signed) = match &field.item {
                    Item::Cell(Value::Int(int)) => {
                        (Type::Int(int.bits), int.signed && (int.bits == 32 || !int.unsigned))
                    }
                    // A pointer that no state has read has no regions to go by.
                    Item::Cell(Value::Pointer(_))
                        if self.inputs.cells.contains_key(&(id, field.start, Type::Pointer)) =>
                    {
                        (Type::Pointer, false)
                    }
                    _ => continue,
                };
                let size = field.end - field.start;
                if size == self.context.program.size_of(ty)
                    && state.memory.node(id).contents.cell(field.start, size)
                        == Some(Value::Fill(Fill::Initial))
                {
                    let reading = Reading::plain(ty, signed);
                    let value = self.initial(state, id, field.start, &reading);
                    state.memory.node_mut(id).contents.set(field.start, size, value);
                }
            }
        }
    }

    /// `main`'s `argv` or `envp`: so many strings, then a null pointer.
    pub fn strings(&mut self, memory: &mut Memory, count: &Linear, which: u32) -> Value {
        let (width, regions) = (self.setting.pointer_bytes, self.context.facts.external());
        let mut node = |index: u32, size: Linear| {
            let origin = self.names.origin(AllocationSite::Arguments(2 * which + index));
            Node::new(Storage::Static, origin, regions.clone(), size, Fill::Any(Source::Exact))
        };
        let length = memory.fresh(Source::Summary, 0, i32::MAX - 1);
        let texts = vec![Text { start: 0, end: length.clone(), unit: 1 }];
        let string = memory.add(Node { owned: true, texts, ..node(0, length + 1) });
        let part = |start: Linear, pointer: Pointer| {
            let element = Contents::of_cells(vec![(0..width, pointer.into())]);
            Part::many(start, element, Label::Untouched)
        };
        let parts = vec![
            part(0.into(), Pointer::to(Target::Node(string), 0)),
            part(count.clone(), Pointer::null()),
        ];
        let vector = Node {
            contents: Contents::of_array(width, parts),
            ..node(1, (count + 1) * i128::from(width))
        };
        Pointer::to(Target::Node(memory.add(vector)), 0).into()
    }
}
