//! What a summary's access paths lead to in a caller's state.
//!
//! The paths are read as the callee would read them, but with no check and no case split. One that
//! cannot be read that way is *unbound*: its numbers are any that its type allows. A number is only
//! bound where it surely lies within that range, since the callee's facts take that for granted.
//!
//! The pointers are held in a frame of their own, so that whatever reshapes the graph keeps them true.

use rustc_hash::FxHashMap;

use super::Postcondition;
use crate::interproc::Arguments;
use crate::ir::{Register, Type};
use crate::memory::{Fill, Int, NodeId, Pointer, Shape, Source, Spot, Target, Value, offset_of};
use crate::numeric::{Constraint, Dim, Linear};
use crate::program::Image;
use crate::state::{Aspect, Env, Path, PathId, Reading, Route, State, Term};

/// The registers of that frame: one for each path, then the arguments, then the values in hand.
pub(super) const FIRST_ARGUMENT: u32 = 1 << 16;
pub(super) const FIRST_VALUE: u32 = 1 << 17;

#[derive(Clone)]
pub(super) struct Binding {
    pub state: State,
    /// The caller's expression for each parameter.
    pub symbols: FxHashMap<Dim, Linear>,
    /// Sizes that are not known to be natural, each with the symbol that took its place. The two
    /// are equal if the symbol turns out to be positive.
    pub doubtful_sizes: Vec<(Linear, Linear)>,
    /// The arguments that are undecided tests, each with the symbol for its truth.
    pub tests: Vec<(Linear, Constraint)>,
    /// The pointer paths that could not be read.
    pub unbound: Vec<PathId>,
}

fn register(path: PathId) -> Register {
    Register::from_u32(path.as_u32())
}

impl Binding {
    pub fn new(
        env: &mut Env<'_>,
        summary: &Postcondition,
        mut state: State,
        arguments: &Arguments,
    ) -> Self {
        state.memory.push_frame();
        for ((value, _), index) in arguments.iter().zip(FIRST_ARGUMENT..) {
            state.memory.set_register(Register::from_u32(index), value.clone());
        }
        let (symbols, doubtful_sizes, tests, unbound) = Default::default();
        let mut this = Self { state, symbols, doubtful_sizes, tests, unbound };
        for (id, path) in summary.paths.iter() {
            let terms = || summary.parameters.iter().filter(|entry| entry.1.0 == id);
            let signed = terms().any(|entry| entry.1.1 == Aspect::Signed);
            let found = this.find(env, path, signed, arguments);
            this.unbound.extend((found.is_none() && path.ty == Type::Pointer).then_some(id));
            let value = this.named(found.unwrap_or(Value::LOST), path.ty, signed);
            this.state.memory.set_register(register(id), value);
            this.take_off_list(id);
            for &(symbol, term) in terms() {
                let range = summary.paths.range(term, env.setting.largest_block());
                let number = this.number(env, term, path, range);
                this.symbols.insert(symbol, number);
            }
        }
        this.state.memory.close();
        this
    }

    /// The pointer that a path leads to.
    pub fn pointer(&self, path: PathId) -> Pointer {
        let value = self.state.memory.register(register(path)).and_then(Value::to_pointer);
        value.unwrap_or_else(|| Pointer::to(Target::Unknown(Source::Approximate), 0))
    }

    /// The nodes that the arguments point to.
    pub fn arguments(&self) -> Vec<NodeId> {
        let frame = self.state.memory.frames().last().into_iter().flat_map(|frame| frame.iter());
        let arguments =
            frame.filter(|entry| (FIRST_ARGUMENT..FIRST_VALUE).contains(&entry.0.as_u32()));
        arguments.flat_map(|entry| entry.1.nodes()).collect()
    }

    /// Whether two of the paths may lead to one block that can be written.
    pub fn overlaps(&self, env: &Env<'_>, summary: &Postcondition) -> bool {
        let pointers = summary.paths.iter().filter(|entry| entry.1.ty == Type::Pointer);
        let mut nodes: Vec<NodeId> =
            pointers.flat_map(|entry| Vec::from_iter(self.pointer(entry.0).nodes())).collect();
        nodes.retain(|id| !matches!(id, NodeId::Global(global) if env.context.is_fixed(*global)));
        nodes.sort_unstable();
        nodes.windows(2).any(|pair| pair[0] == pair[1])
    }

    /// The one block or site summary that a path points into, if its bytes are tracked.
    pub fn block(&mut self, env: &mut Env<'_>, path: PathId) -> Option<(NodeId, Pointer)> {
        let pointer = self.pointer(path);
        let Target::Node(id) = pointer.target()? else { return None };
        env.touch(&mut self.state, id);
        let (memory, node) = (&self.state.memory, self.state.memory.node(id));
        let is_tracked = node.links().is_none() && !node.owned && !node.is_dead();
        (is_tracked && memory.at_most(0, &pointer.offset)).then_some((id, pointer))
    }

    /// The spot of some bytes of an object, unless it takes a case split, or they may lie outside.
    pub fn spot(&mut self, id: NodeId, pointer: &Pointer, size: u64, writes: bool) -> Option<Spot> {
        let (memory, node) = (&self.state.memory, self.state.memory.node(id));
        let is_plain = offset_of(&pointer.offset).is_some() && !node.contents.has_arrays();
        let is_inside = || {
            memory.at_most(1, &pointer.present)
                && memory.at_most(&pointer.offset + i128::from(size), &node.size)
        };
        let pointer = Pointer { grid: pointer.grid.filter(|_| !is_plain), ..pointer.clone() };
        (is_plain || is_inside())
            .then(|| self.state.memory.focus(id, &pointer, size, writes).ok()?)?
    }

    fn find(
        &mut self,
        env: &mut Env<'_>,
        path: &Path,
        signed: bool,
        arguments: &Arguments,
    ) -> Option<Value> {
        let size = env.context.program.size_of(path.ty);
        match path.route {
            Route::Argument(position) => {
                arguments.get(position).filter(|own| env.context.program.size_of(own.1) == size)?;
                self.state
                    .memory
                    .register(Register::from_u32(FIRST_ARGUMENT + position as u32))
                    .cloned()
            }
            Route::Global(global) => {
                Some(Pointer::to(Target::Node(NodeId::Global(global)), 0).into())
            }
            Route::Cell { holder, offset } => {
                let (id, pointer) = self.block(env, holder)?;
                if let NodeId::Global(global) = id
                    && env.context.is_fixed(global)
                {
                    let (image, start) =
                        (Image::of(env.context.program, global)?, offset_of(&pointer.offset)?);
                    return (start + offset + size <= image.size)
                        .then(|| image.read(start + offset, size));
                }
                if offset_of(&pointer.offset) == Some(0)
                    && self.state.memory.node(id).record.is_none()
                {
                    self.state.memory.node_mut(id).record = path.record;
                }
                let id = self.state.memory.open(id, holder.as_u32() as usize, false);
                self.read(env, id, &pointer.shifted(&offset.into()), path, signed)
            }
        }
    }

    /// Reads a cell, and gives its value a name if it has none yet.
    fn read(
        &mut self,
        env: &mut Env<'_>,
        id: NodeId,
        pointer: &Pointer,
        path: &Path,
        signed: bool,
    ) -> Option<Value> {
        let size = env.context.program.size_of(path.ty);
        let spot = self.spot(id, pointer, size, false)?;
        let stored = self.state.memory.read(&spot, size);
        let value = match stored {
            Value::Fill(Fill::Initial) if spot.is_direct() => {
                let Path { ty, member, regions, name, .. } = path.clone();
                env.initial(
                    &mut self.state,
                    id,
                    spot.offset,
                    &Reading { ty, signed, name, member, regions },
                )
            }
            Value::Fill(Fill::Initial) => Value::LOST,
            _ => stored.clone(),
        };
        self.state.assumes_no_aliasing |= self.state.memory.node(id).assumes_no_aliasing;
        let value = self.named(value, path.ty, signed);
        let is_whole = !matches!(path.ty, Type::Int(bits) if bits % 8 != 0);
        if matches!(stored, Value::Fill(Fill::Any(_) | Fill::Initial)) && is_whole {
            self.state.memory.refine(&spot, size, value.clone());
        }
        Some(value)
    }

    /// The value as an integer of the type, or as a normal pointer.
    fn named(&mut self, value: Value, ty: Type, signed: bool) -> Value {
        let memory = &mut self.state.memory;
        match (&value, ty) {
            (_, Type::Pointer) => memory.normal_pointer(&value).into(),
            (Value::Int(int), Type::Int(bits)) if int.bits == bits => value,
            (Value::Fill(Fill::Zero), Type::Int(bits)) => Value::constant(0, bits),
            (Value::Test(test, _), Type::Int(bits)) => {
                let truth = memory.truth(test).map(|truth| Linear::from(i32::from(truth)));
                let truth = truth.unwrap_or_else(|| memory.fresh(Source::Approximate, 0, 1));
                self.tests.push((truth.clone(), Constraint::clone(test)));
                Int { signed: bits > 1, ..Int::exact(truth, bits, false) }.into()
            }
            (_, Type::Int(bits)) => {
                value.nodes().into_iter().for_each(|id| memory.escape(id, Source::Approximate));
                let source =
                    if let Value::Fill(fill) = value { fill.source() } else { Source::Approximate };
                memory.fresh_int(source, bits, signed && bits > 1).into()
            }
            (_, Type::Opaque(_)) => value,
        }
    }

    /// Makes a pointer to a list that surely has a block point to an object.
    fn take_off_list(&mut self, path: PathId) {
        let Some(end) = self.pointer(path).target() else { return };
        let memory = &mut self.state.memory;
        let node = end.node().and_then(|id| memory.get(id));
        if node.is_some_and(|node| {
            node.links().is_some() && !node.owned && memory.at_most(1, &node.count)
        }) {
            memory.materialize(end);
        }
    }

    /// What a term is to the caller.
    fn number(
        &mut self,
        env: &mut Env<'_>,
        Term(id, aspect): Term,
        path: &Path,
        (low, high): (i128, i128),
    ) -> Linear {
        let known = match (self.state.memory.register(register(id)).cloned(), aspect) {
            (Some(Value::Int(int)), _) => self.state.memory.reading(&int, aspect == Aspect::Signed),
            (_, Aspect::Present) => self.presence(id),
            (_, Aspect::Size | Aspect::Before | Aspect::Length) => self.extent(env, id, aspect),
            _ => None,
        };
        // What a block holds may mean nothing where the block does not exist.
        let exists = match path.route {
            Route::Cell { holder, .. } => {
                self.state.memory.at_most(1, self.pointer(holder).present)
            }
            _ => true,
        };
        let memory = &mut self.state.memory;
        let is_scalar = matches!(aspect, Aspect::Signed | Aspect::Unsigned | Aspect::Present);
        let fits = |number: &Linear| {
            is_scalar && exists
                || memory.at_most(low, number) && (exists || memory.at_most(number, high))
        };
        if let Some(number) = known.clone().filter(fits) {
            return number;
        }
        let source =
            known.as_ref().map_or(Source::Approximate, Source::worst).max(Source::Approximate);
        let symbol = memory.fresh(source, low, high);
        self.doubtful_sizes.extend(
            known.filter(|_| aspect == Aspect::Size && exists).map(|size| (symbol.clone(), size)),
        );
        symbol
    }

    /// 0 if a path's pointer compares equal to null, and 1 if not.
    fn presence(&self, path: PathId) -> Option<Linear> {
        let pointer = self.pointer(path);
        let may_be_empty =
            |id: NodeId| self.state.memory.get(id).is_some_and(|node| node.links().is_some());
        let is_moved_null =
            pointer.displaced || pointer.is_null() && offset_of(&pointer.offset) != Some(0);
        let is_plain = !is_moved_null
            && !pointer.targets.contains(&Target::Uninitialized)
            && !pointer.nodes().any(may_be_empty);
        is_plain.then_some(pointer.present)
    }

    /// The bytes after a path's pointer, those before it, or those of its string.
    fn extent(&mut self, env: &mut Env<'_>, path: PathId, aspect: Aspect) -> Option<Linear> {
        let Some((id, pointer)) = self.block(env, path) else {
            let Pointer { ends, offset, .. } = self.pointer(path);
            return ends.filter(|_| aspect == Aspect::Size).map(|[_, end]| end - offset);
        };
        let (memory, node) = (&self.state.memory, self.state.memory.node(id));
        let end = match aspect {
            Aspect::Size if node.shape == Shape::Object || node.size.as_constant().is_some() => {
                node.size.clone()
            }
            Aspect::Length if node.shape == Shape::Object => {
                env.string_end(memory, id, &pointer.offset)?
            }
            _ => return None,
        };
        Some(end - pointer.offset)
    }
}
