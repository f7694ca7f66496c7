//! The bytes of one block, or of one array element: cells and arrays at constant offsets.
//!
//! Nothing here consults the numeric state. An operation that drops a pointer without overwriting
//! it adds the pointer's nodes to `lost`, and the caller lets them escape.

use std::ops::Range;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::value::{Piece, Rewrite};
use super::{Fill, Int, NodeId, Runs, Source, Value, charge};
use crate::numeric::Linear;

/// The end of what runs to the end of its block.
pub const OPEN: u64 = u64::MAX;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Contents {
    /// What lies between the fields.
    pub fill: Fill,
    /// Sorted and disjoint.
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Field {
    pub start: u64,
    pub end: u64,
    pub item: Item,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Item {
    Cell(Value),
    Array(#[serde(with = "super::shared")] Rc<Array>),
}

/// Elements of `stride` bytes, split into parts at symbolic indices.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Array {
    pub stride: u64,
    /// Never empty. The first starts at 0, and each runs up to the start of the next.
    pub parts: Vec<Part>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Part {
    pub start: Linear,
    pub span: Span,
    pub element: Contents,
    pub label: Label,
    pub runs: Runs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Span {
    /// Exactly one element.
    One,
    /// Any number, for which `element` is a template.
    Many,
    /// None within the block. Only the last part is kept in this state.
    Empty,
}

/// Who last touched a part. Neighbours that one loop touched are merged, and the parts of two
/// states are lined up by it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Label {
    #[default]
    Untouched,
    /// Code outside every loop.
    Straight,
    /// The running loop at this depth of nesting.
    Loop(u32),
    /// A loop that has ended.
    Ended(u32),
}

/// The order of bytes in an integer, and where the nodes of dropped pointers are collected.
pub(super) struct Cutter {
    pub big_endian: bool,
    pub lost: Vec<NodeId>,
}

impl Clone for Contents {
    fn clone(&self) -> Self {
        charge(1 + self.fields.len() / 2);
        Self { fill: self.fill, fields: self.fields.clone() }
    }
}

impl Field {
    pub fn cell(range: Range<u64>, value: Value) -> Self {
        Self { start: range.start, end: range.end, item: Item::Cell(value) }
    }

    pub fn array(&self) -> Option<&Array> {
        if let Item::Array(array) = &self.item { Some(array) } else { None }
    }

    pub(super) fn lies_in(&self, range: &Range<u64>) -> bool {
        range.start <= self.start && self.end <= range.end
    }

    /// The one fill that describes it, at the price of the pointers in it.
    pub(super) fn blurred(&self, lost: &mut Vec<NodeId>) -> Fill {
        match &self.item {
            Item::Cell(Value::Fill(fill)) => *fill,
            Item::Cell(value) if value.as_constant() == Some(0) => Fill::Zero,
            Item::Cell(value) => {
                lost.extend(value.nodes());
                Fill::LOST
            }
            Item::Array(array) => {
                let parts = array.parts.iter().filter(|part| part.span != Span::Empty);
                let fills = parts.map(|part| part.element.blurred(0..array.stride, lost));
                fills.reduce(Fill::join).unwrap_or(Fill::Uninitialized)
            }
        }
    }

    /// What is left of it within `range`, which overlaps it.
    fn clipped(&self, range: &Range<u64>, cutter: &mut Cutter) -> Self {
        if self.lies_in(range) {
            return self.clone();
        }
        let kept = self.start.max(range.start)..self.end.min(range.end);
        let value = match &self.item {
            Item::Cell(Value::Int(int)) if int.as_constant().is_some() => {
                let skipped =
                    if cutter.big_endian { self.end - kept.end } else { kept.start - self.start };
                let whole = Int::wrap(int.as_constant().unwrap_or(0), int.bits, false);
                Value::constant(whole >> (8 * skipped), 8 * (kept.end - kept.start) as u32)
            }
            _ => Value::Fill(self.blurred(&mut cutter.lost)),
        };
        Self::cell(kept, value)
    }

    pub(super) fn visit(&self, see: &mut dyn FnMut(Piece<'_>, bool), in_template: bool) {
        match &self.item {
            Item::Cell(value) => value.visit(see, in_template),
            Item::Array(array) => {
                for part in &array.parts {
                    see(Piece::Expression(&part.start), in_template);
                    part.element.visit(see, in_template || part.span != Span::One);
                }
            }
        }
    }

    pub fn nodes(&self) -> Vec<NodeId> {
        let mut nodes = Vec::new();
        let see = &mut |piece: Piece<'_>, _| {
            if let Piece::Pointer(pointer) = piece {
                nodes.extend(pointer.nodes());
            }
        };
        self.visit(see, false);
        nodes
    }

    fn moved(mut self, from: u64, to: u64) -> Self {
        self.start = self.start - from + to;
        if self.end != OPEN {
            self.end = self.end - from + to;
        }
        self
    }
}

impl Part {
    /// Any number of elements, in no known order.
    pub fn many(start: Linear, element: Contents, label: Label) -> Self {
        Self { start, span: Span::Many, element, label, runs: Runs::NONE }
    }

    pub(super) fn uniform(start: Linear, fill: Fill, label: Label) -> Self {
        Self::many(start, Contents::filled(fill), label)
    }
}

impl Contents {
    pub fn filled(fill: Fill) -> Self {
        Self { fill, fields: Vec::new() }
    }

    pub fn of_array(stride: u64, parts: Vec<Part>) -> Self {
        let item = Item::Array(Rc::new(Array { stride, parts }));
        Self { fill: Fill::Uninitialized, fields: vec![Field { start: 0, end: OPEN, item }] }
    }

    /// Zeros, but for these sorted cells.
    pub fn of_cells(cells: Vec<(Range<u64>, Value)>) -> Self {
        let fields = cells.into_iter().map(|(range, value)| Field::cell(range, value));
        Self { fill: Fill::Zero, fields: fields.collect() }
    }

    /// The bytes of `range`, moved to offset 0, where a pointer that is cut need not be tracked.
    pub fn excerpt(&self, range: Range<u64>, big_endian: bool) -> Self {
        self.slice(range, &mut Cutter { big_endian, lost: Vec::new() })
    }

    pub fn has_arrays(&self) -> bool {
        self.fields.iter().any(|field| field.array().is_some())
    }

    /// Whether some of its bytes may hold a pointer of `width` bytes that is not tracked.
    pub fn is_vague(&self, width: u64) -> bool {
        let is_vague = |field: &Field| match &field.item {
            Item::Cell(value) => field.end - field.start >= width && value.is_vague(width),
            Item::Array(array) => array.parts.iter().any(|part| part.element.is_vague(width)),
        };
        matches!(self.fill, Fill::Any(_)) || self.fields.iter().any(is_vague)
    }

    /// The indices of the fields that overlap `range`.
    pub(super) fn overlap(&self, range: &Range<u64>) -> Range<usize> {
        let first = self.fields.partition_point(|field| field.end <= range.start);
        first..self.fields.partition_point(|field| field.start < range.end).max(first)
    }

    pub fn within(&self, range: &Range<u64>) -> &[Field] {
        &self.fields[self.overlap(range)]
    }

    /// The value of exactly these bytes, if they are one cell or lie in one fill.
    pub fn cell(&self, start: u64, size: u64) -> Option<Value> {
        let end = start.saturating_add(size);
        match self.within(&(start..end)) {
            [] => Some(Value::Fill(self.fill)),
            [Field { start: from, end: to, item: Item::Cell(value) }] => {
                let covers = *from <= start && end <= *to;
                let fits =
                    (*from, *to) == (start, end) || covers && matches!(value, Value::Fill(_));
                fits.then(|| value.clone())
            }
            _ => None,
        }
    }

    /// Sets bytes that hold one cell or lie in one fill.
    pub fn set(&mut self, start: u64, size: u64, value: Value) {
        let cutter = &mut Cutter { big_endian: false, lost: Vec::new() };
        self.write(start..start.saturating_add(size), value, cutter);
    }

    pub(super) fn write(&mut self, range: Range<u64>, value: Value, cutter: &mut Cutter) {
        match value {
            Value::Bundle(piece) => self.splice(range, &piece, cutter),
            Value::Fill(fill) if fill == self.fill => self.replace(&range, Vec::new(), cutter),
            value => self.replace(&range.clone(), vec![Field::cell(range, value)], cutter),
        }
    }

    /// Puts `fields`, which lie in `range`, in the place of all that is there.
    pub(super) fn replace(&mut self, range: &Range<u64>, fields: Vec<Field>, cutter: &mut Cutter) {
        let overlap = self.overlap(range);
        let old = &self.fields[overlap.clone()];
        let before = old.first().filter(|field| field.start < range.start);
        let before = before.map(|field| field.clipped(&(0..range.start), cutter));
        let after = old.last().filter(|field| field.end > range.end);
        let after = after.map(|field| field.clipped(&(range.end..OPEN), cutter));
        self.fields.splice(overlap, before.into_iter().chain(fields).chain(after));
    }

    /// The bytes of `range`, moved to offset 0.
    pub(super) fn slice(&self, range: Range<u64>, cutter: &mut Cutter) -> Self {
        let fields = self.within(&range).iter();
        let fields = fields.map(|field| field.clipped(&range, cutter).moved(range.start, 0));
        Self { fill: self.fill, fields: fields.collect() }
    }

    /// Writes the first bytes of `piece` over `range`.
    pub(super) fn splice(&mut self, range: Range<u64>, piece: &Self, cutter: &mut Cutter) {
        let length = if range.end == OPEN { OPEN } else { range.end - range.start };
        let gap = |from: u64, to: u64| {
            let needed = from < to && piece.fill.moved() != self.fill;
            needed.then(|| Field::cell(from..to, Value::Fill(piece.fill.moved())))
        };
        let mut fields = Vec::new();
        let mut position = range.start;
        for field in piece.within(&(0..length)) {
            let field = field.clipped(&(0..length), cutter).moved(0, range.start);
            fields.extend(gap(position, field.start));
            position = field.end;
            fields.push(field);
        }
        fields.extend(gap(position, range.end));
        self.replace(&range, fields, cutter);
    }

    /// The one fill that describes `range`, at the price of the pointers in it.
    pub(super) fn blurred(&self, range: Range<u64>, lost: &mut Vec<NodeId>) -> Fill {
        let mut fill = None;
        let mut add = |next: Fill| fill = Some(fill.map_or(next, |fill: Fill| fill.join(next)));
        let mut position = range.start;
        for field in self.within(&range) {
            if position < field.start {
                add(self.fill);
            }
            add(field.blurred(lost));
            position = field.end;
        }
        if position < range.end {
            add(self.fill);
        }
        fill.unwrap_or(self.fill)
    }

    /// The integer that the first `size` bytes spell, if they are all constants.
    pub fn as_constant(&self, size: u64, big_endian: bool) -> Option<i128> {
        (0..size.min(8)).try_fold(0, |sum, index| {
            let byte = self.excerpt(index..index + 1, big_endian).cell(0, 1)?.as_constant()? & 0xff;
            let place = if big_endian { size - 1 - index } else { index };
            (size <= 8).then(|| sum | byte << (8 * place))
        })
    }

    /// The same bytes as an array. Each element that is not uniform becomes a part of its own.
    pub(super) fn to_array(&self, range: &Range<u64>, stride: u64, cutter: &mut Cutter) -> Array {
        let mut parts: Vec<Part> = Vec::new();
        let mut position = range.start;
        while position < range.end {
            let start = Linear::from((position - range.start) / stride);
            let (fill, until) = match self.within(&(position..range.end)).first() {
                None => (Some(self.fill), range.end),
                Some(field) if field.start > position => (Some(self.fill), field.start),
                Some(field) if field.end - position > stride => {
                    let uniform = !matches!(field.item, Item::Cell(Value::Int(_)));
                    (uniform.then(|| field.blurred(&mut cutter.lost)), field.end)
                }
                Some(_) => (None, position),
            };
            let whole = (until.min(range.end) - position) / stride;
            if let Some(fill) = fill.filter(|_| whole > 0) {
                parts.push(Part::uniform(start, fill, Label::Untouched));
                position = if until == OPEN { OPEN } else { position + whole * stride };
            } else {
                let element = self.slice(position..position + stride, cutter);
                parts.push(Part { span: Span::One, ..Part::many(start, element, Label::Straight) });
                position += stride;
            }
        }
        if parts.last().is_none_or(|part| part.span == Span::One) {
            let start = ((range.end - range.start) / stride).into();
            let last = Part::uniform(start, Fill::Uninitialized, Label::Untouched);
            parts.push(Part { span: Span::Empty, ..last });
        }
        Array { stride, parts }
    }

    /// Forgets what the entry's caller left, for bytes that are copied elsewhere.
    pub fn relocate(&mut self) {
        self.fill = self.fill.moved();
        for field in &mut self.fields {
            match &mut field.item {
                Item::Cell(Value::Fill(fill)) => *fill = fill.moved(),
                Item::Cell(_) => {}
                Item::Array(array) => {
                    Rc::make_mut(array).parts.iter_mut().for_each(|part| part.element.relocate());
                }
            }
        }
    }

    /// Forgets the fields that `written` selects, and returns the nodes that they pointed to.
    pub(super) fn clobber(
        &mut self,
        source: Source,
        written: &dyn Fn(Range<u64>) -> bool,
    ) -> Vec<NodeId> {
        let mut lost = Vec::new();
        for field in self.fields.iter_mut().filter(|field| written(field.start..field.end)) {
            field.blurred(&mut lost);
            field.item = Item::Cell(Value::Fill(Fill::Any(source)));
        }
        // Initial bytes are judged when they are first read.
        if self.fill != Fill::Initial && written(0..OPEN) {
            self.fill = Fill::Any(source);
            self.fields.retain(|field| field.item != Item::Cell(Value::Fill(Fill::Any(source))));
        }
        lost
    }

    pub fn nodes(&self) -> Vec<NodeId> {
        self.fields.iter().flat_map(Field::nodes).collect()
    }

    pub(super) fn visit(&self, see: &mut dyn FnMut(Piece<'_>, bool), in_template: bool) {
        charge(1 + self.fields.len() / 4);
        self.fields.iter().for_each(|field| field.visit(see, in_template));
    }

    pub(super) fn rewrite(&mut self, change: &mut dyn Rewrite) {
        for field in &mut self.fields {
            match &mut field.item {
                Item::Cell(value) => value.rewrite(change),
                Item::Array(array) => {
                    for part in &mut Rc::make_mut(array).parts {
                        change.expression(&mut part.start);
                        part.element.rewrite(change);
                    }
                }
            }
        }
    }
}
