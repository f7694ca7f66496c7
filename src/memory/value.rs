//! What a register or a memory cell holds.

use std::rc::Rc;

use smallvec::{SmallVec, smallvec};

use serde::{Deserialize, Serialize};

use super::{Contents, NodeId, Source};
use crate::ir::FunctionId;
use crate::numeric::{Constraint, Linear};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Value {
    Fill(Fill),
    Int(Int),
    /// 1 where the constraint holds and 0 elsewhere, in so many bits.
    Test(#[serde(with = "super::shared")] Rc<Constraint>, u32),
    Pointer(#[serde(with = "super::shared")] Rc<Pointer>),
    /// Several cells read at once, as when a small struct travels in one register.
    Bundle(#[serde(with = "super::shared")] Rc<Contents>),
}

/// Bytes that are all alike, however many they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fill {
    Uninitialized,
    Zero,
    /// Any bits. If they are a pointer, its block has escaped.
    Any(Source),
    /// What the entry's caller left there, which is given a name when it is first read.
    Initial,
}

/// A machine integer, equal to `value` modulo two to the power of `bits`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Int {
    pub value: Linear,
    pub bits: u32,
    /// Whether `value` is known to be the integer read as signed, with no wrap-around.
    pub signed: bool,
    /// The same for the integer read as unsigned.
    pub unsigned: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pointer {
    /// Where it may point when it is present. Sorted.
    pub targets: SmallVec<[Target; 1]>,
    /// 0 if it is null and 1 otherwise. As a number, it can be related to flags and counters.
    pub present: Linear,
    pub offset: Linear,
    /// Whether arithmetic may have moved it while null, so that it compares unequal to null.
    pub displaced: bool,
    /// Whether arithmetic may have moved it so far that its address wrapped around.
    pub far: bool,
    /// Whether, unless it is null, it stems from an address that the program gives as a number.
    pub fixed: bool,
    /// The array member or the row that it was derived from.
    pub window: Option<Window>,
    /// The array that it was found to index, which guides the layout of a block's contents.
    pub grid: Option<Grid>,
    /// For an unknown target: the offsets at which its block starts and ends.
    pub ends: Option<[Linear; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Target {
    /// The node's block; for a list segment, its first.
    Node(NodeId),
    /// The last block of a doubly linked segment.
    Last(NodeId),
    Function(FunctionId),
    /// An object of the C library's own, such as a `FILE`.
    Handle,
    /// Any escaped block, or none.
    Unknown(Source),
    Uninitialized,
    /// Null after all, in a cell that has no symbol to say when.
    Null,
}

/// Offsets in a block. A flexible array member has no end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Window {
    pub start: Linear,
    pub end: Option<Linear>,
    /// The ends of the arrays that this one was found in, where it may not lie inside them.
    pub outer: Vec<[Linear; 2]>,
}

/// Elements start at the offsets that leave `phase` when divided by `stride`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grid {
    pub stride: u64,
    pub phase: u64,
}

impl Fill {
    pub const LOST: Self = Self::Any(Source::Approximate);

    pub fn join(self, other: Self) -> Self {
        if self == other { self } else { Self::Any(self.source().join(other.source())) }
    }

    pub fn source(self) -> Source {
        match self {
            Self::Any(source) => source,
            Self::Initial => Source::Parameter,
            Self::Uninitialized | Self::Zero => Source::Approximate,
        }
    }

    /// The fill as it reads anywhere but in its own place.
    pub(super) fn moved(self) -> Self {
        if self == Self::Initial { Self::Any(Source::Parameter) } else { self }
    }
}

impl Int {
    /// The least and the greatest value of a type.
    pub fn range(bits: u32, signed: bool) -> (i128, i128) {
        if signed { (-(1 << (bits - 1)), (1 << (bits - 1)) - 1) } else { (0, (1 << bits) - 1) }
    }

    /// The value of a type that equals `value` modulo the type's period.
    pub fn wrap(value: i128, bits: u32, signed: bool) -> i128 {
        let low = Self::range(bits, signed).0;
        (value.wrapping_sub(low) & ((1 << bits) - 1)) + low
    }

    pub fn constant(value: i128, bits: u32) -> Self {
        let signed = bits > 1;
        let value = Self::wrap(value, bits, signed);
        Self { value: value.into(), bits, signed: signed || value == 0, unsigned: value >= 0 }
    }

    /// An integer whose signed or unsigned reading is known to be `value`.
    pub fn exact(value: Linear, bits: u32, signed: bool) -> Self {
        Self { signed, unsigned: !signed, ..Self::modular(value, bits) }.canonicalize()
    }

    pub fn modular(value: Linear, bits: u32) -> Self {
        Self { value, bits, signed: false, unsigned: false }.canonicalize()
    }

    fn canonicalize(self) -> Self {
        self.as_constant().map_or(self.clone(), |value| Self::constant(value, self.bits))
    }

    pub fn as_constant(&self) -> Option<i128> {
        constant_of(&self.value)
    }

    pub fn reads_as(&self, signed: bool) -> bool {
        if signed { self.signed } else { self.unsigned }
    }
}

pub fn constant_of(expression: &Linear) -> Option<i128> {
    expression.as_constant()?.to_i128()
}

/// The expression as an offset in a block, if it is a constant that can be one.
pub fn offset_of(expression: &Linear) -> Option<u64> {
    constant_of(expression)?.try_into().ok()
}

impl Target {
    pub fn node(self) -> Option<NodeId> {
        match self {
            Self::Node(id) | Self::Last(id) => Some(id),
            _ => None,
        }
    }

    pub(super) fn map_node(self, change: impl FnOnce(NodeId) -> NodeId) -> Self {
        match self {
            Self::Node(id) => Self::Node(change(id)),
            Self::Last(id) => Self::Last(change(id)),
            other => other,
        }
    }
}

impl Pointer {
    pub fn null() -> Self {
        Self { targets: SmallVec::new(), present: 0.into(), ..Self::to(Target::Null, 0) }
    }

    pub fn to(target: Target, offset: impl Into<Linear>) -> Self {
        Self {
            targets: smallvec![target],
            present: 1.into(),
            offset: offset.into(),
            displaced: false,
            far: false,
            fixed: false,
            window: None,
            grid: None,
            ends: None,
        }
    }

    /// A pointer that may be any of the values, if they all point to the same offset.
    pub fn any_of(values: &[Value]) -> Option<Self> {
        let pointers: Vec<Self> = values.iter().map(Value::to_pointer).collect::<Option<_>>()?;
        let mut any = pointers.iter().find(|pointer| !pointer.is_null())?.clone();
        for pointer in &pointers {
            any.targets.extend(
                pointer.targets.iter().copied().chain(pointer.is_null().then_some(Target::Null)),
            );
        }
        any.sort_targets();
        pointers
            .iter()
            .all(|pointer| pointer.is_null() || pointer.offset == any.offset)
            .then_some(any)
    }

    pub fn is_null(&self) -> bool {
        self.targets.is_empty()
    }

    pub fn is_present(&self) -> bool {
        constant_of(&self.present) == Some(1)
    }

    pub fn target(&self) -> Option<Target> {
        if let [target] = self.targets[..] { Some(target) } else { None }
    }

    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.targets.iter().filter_map(|target| target.node())
    }

    pub fn shifted(&self, distance: &Linear) -> Self {
        let displaced = self.displaced || !self.is_present() && constant_of(distance) != Some(0);
        Self { offset: &self.offset + distance, displaced, ..self.clone() }
    }

    /// Notes that it is going to walk over elements of this size.
    pub fn walk(&mut self, stride: u64) {
        let phase = offset_of(&self.offset).map(|offset| offset % stride);
        self.grid = self.grid.or(phase.map(|phase| Grid { stride, phase }));
    }

    pub fn sort_targets(&mut self) {
        self.targets.sort_unstable();
        self.targets.dedup();
    }

    fn expressions(&self) -> impl Iterator<Item = &Linear> {
        let window = self.window.iter().flat_map(|Window { start, end, outer }| {
            [start].into_iter().chain(end).chain(outer.iter().flatten())
        });
        [&self.present, &self.offset].into_iter().chain(window).chain(self.ends.iter().flatten())
    }

    fn expressions_mut(&mut self) -> impl Iterator<Item = &mut Linear> {
        let window = self.window.iter_mut().flat_map(|Window { start, end, outer }| {
            [start].into_iter().chain(end).chain(outer.iter_mut().flatten())
        });
        [&mut self.present, &mut self.offset]
            .into_iter()
            .chain(window)
            .chain(self.ends.iter_mut().flatten())
    }
}

impl From<Pointer> for Value {
    fn from(pointer: Pointer) -> Self {
        Self::Pointer(Rc::new(pointer))
    }
}

impl From<Int> for Value {
    fn from(int: Int) -> Self {
        Self::Int(int)
    }
}

/// Something that a traversal meets in a value, a block's contents or a node.
pub(super) enum Piece<'a> {
    Expression(&'a Linear),
    Pointer(&'a Pointer),
}

/// A change to every expression and pointer of a value, a block's contents or a node.
pub trait Rewrite {
    fn expression(&mut self, _expression: &mut Linear) {}
    fn pointer(&mut self, _pointer: &mut Pointer) {}
}

impl Value {
    pub const LOST: Self = Self::Fill(Fill::LOST);

    pub fn constant(value: i128, bits: u32) -> Self {
        Int::constant(value, bits).into()
    }

    pub fn as_pointer(&self) -> Option<&Pointer> {
        if let Self::Pointer(pointer) = self { Some(pointer) } else { None }
    }

    /// Whether it may be or hold a pointer of `width` bytes that is not tracked.
    pub fn is_vague(&self, width: u64) -> bool {
        match self {
            Self::Fill(fill) => matches!(fill, Fill::Any(_)),
            Self::Pointer(pointer) => {
                pointer.targets.iter().any(|t| matches!(t, Target::Unknown(_)))
            }
            Self::Bundle(contents) => contents.is_vague(width),
            Self::Int(_) | Self::Test(..) => false,
        }
    }

    /// The value as a pointer, unless it is a number other than zero.
    pub fn to_pointer(&self) -> Option<Pointer> {
        match self {
            Self::Pointer(pointer) => Some(Pointer::clone(pointer)),
            Self::Fill(Fill::Uninitialized) => Some(Pointer::to(Target::Uninitialized, 0)),
            _ if self.as_constant() == Some(0) => Some(Pointer::null()),
            Self::Fill(fill) => {
                let targets = smallvec![Target::Unknown(fill.source()), Target::Null];
                Some(Pointer { targets, ..Pointer::to(Target::Null, 0) })
            }
            _ => None,
        }
    }

    pub fn as_constant(&self) -> Option<i128> {
        match self {
            Self::Int(int) => int.as_constant(),
            Self::Fill(Fill::Zero) => Some(0),
            Self::Pointer(pointer) if pointer.is_null() => constant_of(&pointer.offset),
            _ => None,
        }
    }

    /// Calls `see` on each piece, and says whether it lies in the template of an array part.
    pub(super) fn visit(&self, see: &mut dyn FnMut(Piece<'_>, bool), in_template: bool) {
        match self {
            Self::Fill(_) => {}
            Self::Int(int) => see(Piece::Expression(&int.value), in_template),
            Self::Test(test, _) => see(Piece::Expression(test.expression()), in_template),
            Self::Pointer(pointer) => {
                see(Piece::Pointer(pointer), in_template);
                pointer.expressions().for_each(|e| see(Piece::Expression(e), in_template));
            }
            Self::Bundle(contents) => contents.visit(see, in_template),
        }
    }

    pub fn rewrite(&mut self, change: &mut dyn Rewrite) {
        match self {
            Self::Fill(_) => {}
            Self::Int(int) => change.expression(&mut int.value),
            Self::Test(test, _) => {
                let mut expression = test.expression().clone();
                change.expression(&mut expression);
                *test = Rc::new(test.map(|_| expression));
            }
            Self::Pointer(pointer) => {
                let pointer = Rc::make_mut(pointer);
                pointer.expressions_mut().for_each(|e| change.expression(e));
                change.pointer(pointer);
            }
            Self::Bundle(contents) => Rc::make_mut(contents).rewrite(change),
        }
    }

    /// The nodes that it may point to.
    pub fn nodes(&self) -> SmallVec<[NodeId; 2]> {
        let mut nodes = SmallVec::new();
        match self {
            Self::Pointer(pointer) => nodes.extend(pointer.nodes()),
            Self::Bundle(contents) => nodes.extend(contents.nodes()),
            _ => {}
        }
        nodes
    }
}
