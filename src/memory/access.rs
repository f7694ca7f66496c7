//! Finding the cell that a pointer points to.
//!
//! An access at a constant offset finds its cell directly. Any other goes through an array, whose
//! element it first makes a part of its own, so that every read is remembered and every write is
//! strong.

use std::ops::Range;
use std::rc::Rc;

use smallvec::SmallVec;

use super::contents::Cutter;
use super::{
    Array, Contents, Field, Fill, Item, Label, Memory, NodeId, OPEN, Pointer, Source, Split, Value,
    offset_of,
};
use crate::numeric::{Constraint, Linear, Number};

/// So many children in an array member are each a cell of their own.
const FEW_CHILDREN: u64 = 4;

/// The contents of an object, or of an element that is a part of its own.
#[derive(Clone, Debug)]
pub(super) struct Place {
    pub node: NodeId,
    /// The index of a field and of a part in it, for each array on the way.
    pub path: SmallVec<[(usize, usize); 2]>,
}

/// An array in a place.
#[derive(Clone, Debug)]
pub(super) struct ArrayAt {
    pub place: Place,
    pub field: usize,
}

/// A constant offset in a place. It is good until the node next changes.
#[derive(Clone, Debug)]
pub struct Spot {
    pub(super) place: Place,
    pub offset: u64,
}

/// A range of bytes in a place, with what is known of the array around it.
pub(super) struct Reach {
    pub offset: Linear,
    pub length: Linear,
    /// The stride and phase to give an array that must be made.
    pub grid: Option<(u64, u64)>,
    /// The struct member that it lies in.
    pub member: Option<(Linear, Option<Linear>)>,
    /// The size of the place, if it is an element.
    pub limit: u64,
}

impl Spot {
    /// Whether the offset counts from the start of the block.
    pub fn is_direct(&self) -> bool {
        self.place.path.is_empty()
    }
}

impl Place {
    pub fn of(node: NodeId) -> Self {
        Self { node, path: SmallVec::new() }
    }
}

impl ArrayAt {
    pub fn part(&self, part: usize) -> Place {
        let mut place = self.place.clone();
        place.path.push((self.field, part));
        place
    }
}

/// The greatest number that divides every coefficient, or 0 if there are none.
pub fn granularity(expression: &Linear) -> u64 {
    let divisor =
        expression.terms().iter().fold(Number::ZERO, |divisor, term| divisor.gcd(&term.1));
    divisor.to_i128().and_then(|divisor| divisor.try_into().ok()).unwrap_or(1)
}

/// Writes an offset as `stride * index + rest`, leaving in `rest` what does not divide.
pub(super) fn divide(offset: &Linear, stride: u64) -> (Linear, Linear) {
    let stride = Number::from(stride);
    let mut index = Linear::from((offset.constant() / &stride).floor());
    for (symbol, factor) in offset.terms() {
        let quotient = factor / &stride;
        if quotient.is_integer() {
            index = index + Linear::from(*symbol).scale(&quotient);
        }
    }
    let rest = offset - index.scale(&stride);
    (index, rest)
}

impl Reach {
    pub fn new(pointer: &Pointer, offset: Linear, length: Linear) -> Self {
        let member =
            pointer.window.as_ref().map(|window| (window.start.clone(), window.end.clone()));
        Self {
            offset,
            length,
            grid: pointer.grid.map(|grid| (grid.stride, grid.phase)),
            member,
            limit: OPEN,
        }
    }
}

impl Memory {
    pub(super) fn contents(&self, place: &Place) -> &Contents {
        place.path.iter().fold(&self.node(place.node).contents, |contents, &(field, part)| {
            &contents.fields[field].array().expect("a path leads through arrays").parts[part]
                .element
        })
    }

    pub(super) fn contents_mut(&mut self, place: &Place) -> &mut Contents {
        let contents = &mut self.node_mut(place.node).contents;
        place.path.iter().fold(contents, |contents, &(field, part)| {
            &mut array_in(contents, field).parts[part].element
        })
    }

    pub(super) fn array(&self, at: &ArrayAt) -> &Array {
        self.contents(&at.place).fields[at.field].array().expect("a path leads through arrays")
    }

    pub(super) fn array_mut(&mut self, at: &ArrayAt) -> &mut Array {
        array_in(self.contents_mut(&at.place), at.field)
    }

    /// Runs an operation on contents, and lets the pointers that it drops escape.
    pub(super) fn cutting<T>(&mut self, operation: impl FnOnce(&mut Self, &mut Cutter) -> T) -> T {
        let mut cutter = Cutter { big_endian: self.setting.big_endian, lost: Vec::new() };
        let result = operation(self, &mut cutter);
        cutter.lost.into_iter().for_each(|id| self.escape(id, Source::Approximate));
        result
    }

    /// The spot of `size` bytes that lie within an object, unless they fit no layout that it has
    /// or can be given. A write may replace the layout.
    pub fn focus(
        &mut self,
        id: NodeId,
        pointer: &Pointer,
        size: u64,
        writes: bool,
    ) -> Result<Option<Spot>, Split> {
        if let Some(spot) = self.focus_on_child(id, pointer, size)? {
            return Ok(Some(spot));
        }
        let offset = if pointer.grid.is_some() && !self.setting.tracing {
            pointer.offset.clone()
        } else {
            self.simplified(&pointer.offset)
        };
        if size == 1 && (pointer.grid.is_some() || offset.as_constant().is_none()) {
            self.note_constant_text(id, pointer);
        }
        self.descend(Place::of(id), Reach::new(pointer, offset, size.into()), size, writes)
    }

    /// The spot of one of the few children that a block of a tree has in an array. They are kept
    /// apart as if they were members.
    fn focus_on_child(
        &self,
        id: NodeId,
        pointer: &Pointer,
        size: u64,
    ) -> Result<Option<Spot>, Split> {
        let node = self.node(id);
        let Some(window) = pointer.window.as_ref().filter(|_| self.is_tree_material(node)) else {
            return Ok(None);
        };
        let bytes = offset_of(&(window.end.as_ref().unwrap_or(&node.size) - &window.start));
        if size != self.setting.pointer_bytes
            || bytes.is_none_or(|bytes| bytes > FEW_CHILDREN * size)
            || pointer.offset.terms().len() > 1
            || self
                .enclosing_array(
                    &Place::of(id),
                    &Reach::new(pointer, pointer.offset.clone(), size.into()),
                )
                .is_some()
        {
            return Ok(None);
        }
        match self.quick_range(&pointer.offset) {
            (low, high) if low < 0 || high - low > i128::from(FEW_CHILDREN * size) => Ok(None),
            (low, high) if low < high => Err(Split(Constraint::at_most(&pointer.offset, low))),
            (low, _) => Ok(Some(Spot { place: Place::of(id), offset: low as u64 })),
        }
    }

    fn descend(
        &mut self,
        place: Place,
        reach: Reach,
        size: u64,
        writes: bool,
    ) -> Result<Option<Spot>, Split> {
        self.settle_unions(&place)?;
        let constant = offset_of(&reach.offset).map(|offset| Spot { place: place.clone(), offset });
        let grid = reach.grid.filter(|grid| {
            grid.0 >= size
                && self.setting.thorough
                && matches!(self.setting.label.get(), Label::Loop(_))
        });
        let at = match self.enclosing_array(&place, &reach) {
            Some(at) => at,
            None if constant.is_some() && grid.is_none() => return Ok(constant),
            // A pointer to one of a few members is no reason to take them for an array.
            None if reach.grid.is_none()
                && self.setting.thorough
                && self.has_few_values(&reach.offset) =>
            {
                return Err(Split(Constraint::at_most(
                    &reach.offset,
                    self.quick_range(&reach.offset).0,
                )));
            }
            None => {
                let natural = granularity(&reach.offset);
                let fitting =
                    reach.grid.filter(|grid| grid.0 >= size && divides(grid.0, natural, &reach));
                let phase = offset_of(&divide(&reach.offset, natural.max(1)).1).unwrap_or(0);
                let (stride, phase) =
                    fitting.unwrap_or((natural, if phase + size <= natural { 0 } else { phase }));
                match (stride >= size)
                    .then(|| self.make_array(&place, &reach, stride, phase))
                    .flatten()
                {
                    Some(at) => at,
                    None => return Ok(constant),
                }
            }
        };
        let (base, stride) = (self.contents(&place).fields[at.field].start, self.array(&at).stride);
        let (index, rest) = divide(&(&reach.offset - i128::from(base)), stride);
        if !self.at_most(0, &rest) || !self.at_most(&rest + i128::from(size), stride) {
            let wanted = reach.grid.map_or(granularity(&reach.offset), |grid| grid.0).max(size);
            let relaid = wanted != stride && self.restride(&at, wanted);
            if !relaid && (!writes || size > 16 || self.setting.tracing) {
                return Ok(None);
            }
            if !relaid {
                self.blur_array(&at, None);
            }
            let reach = Reach { grid: None, ..reach };
            return if relaid && !wanted.is_multiple_of(size) {
                Ok(None)
            } else {
                self.descend(place, reach, size, false)
            };
        }
        let part = self.isolate(&at, &index)?;
        let start = &reach.offset - &rest;
        let member = reach.member.map(|(from, to)| (from - &start, to.map(|to| to - &start)));
        let inner = Reach { offset: rest, length: reach.length, grid: None, member, limit: stride };
        self.descend(at.part(part), inner, size, writes)
    }

    fn has_few_values(&self, offset: &Linear) -> bool {
        let (low, high) = self.quick_range(offset);
        offset.terms().len() == 1
            && high
                .checked_sub(low)
                .is_some_and(|span| span > 0 && span <= 2 * i128::from(granularity(offset)))
    }

    /// The bytes that a reach may touch.
    pub(super) fn extent(&self, reach: &Reach) -> Range<u64> {
        let clamp = |bound: i128| bound.clamp(0, i128::from(reach.limit)) as u64;
        let mut extent = clamp(self.range(&reach.offset).0)
            ..clamp(self.range(&(&reach.offset + &reach.length)).1);
        if let Some((start, end)) = &reach.member {
            extent.start = extent.start.max(clamp(self.quick_range(start).0));
            extent.end =
                end.iter().fold(extent.end, |far, end| far.min(clamp(self.quick_range(end).1)));
        }
        extent.start..extent.end.max(extent.start)
    }

    pub(super) fn enclosing_array(&self, place: &Place, reach: &Reach) -> Option<ArrayAt> {
        let fields = &self.contents(place).fields;
        fields.iter().find(|field| field.array().is_some())?;
        let extent = self.extent(reach);
        let encloses = |field: &Field| {
            field.array().is_some() && field.start <= extent.start && extent.end <= field.end
        };
        fields.iter().position(encloses).map(|field| ArrayAt { place: place.clone(), field })
    }

    /// Turns the bytes around a reach into an array, as far as they look like one.
    pub(super) fn make_array(
        &mut self,
        place: &Place,
        reach: &Reach,
        stride: u64,
        phase: u64,
    ) -> Option<ArrayAt> {
        let extent = self.extent(reach);
        let member = reach.member.as_ref().and_then(|(start, end)| {
            let end = end.as_ref().map_or(Some(reach.limit), offset_of)?;
            Some(offset_of(start)?..end)
                .filter(|member| member.end.saturating_sub(member.start) >= stride)
        });
        let phase = member.as_ref().map_or(phase, |member| member.start) % stride;
        let access = offset_of(&reach.length);
        let is_misfit = |field: &&Field| match &field.item {
            Item::Cell(Value::Fill(_)) => false,
            Item::Cell(_) if access == Some(stride) && stride <= 8 => {
                field.end - field.start != stride
            }
            _ => {
                field.start < phase
                    || (field.start - phase) / stride != (field.end - 1 - phase) / stride
            }
        };
        let contents = self.contents(place);
        let Range { start, end } = member.unwrap_or_else(|| {
            let misfits = || contents.fields.iter().filter(is_misfit);
            let start = misfits().map(|field| field.end).rfind(|end| *end <= extent.start);
            start.unwrap_or(0)
                ..misfits()
                    .map(|field| field.start)
                    .find(|start| *start >= extent.end)
                    .unwrap_or(reach.limit)
        });
        let start = phase + start.saturating_sub(phase).div_ceil(stride) * stride;
        let end =
            if end == OPEN { OPEN } else { start + end.saturating_sub(start) / stride * stride };
        let most_parts = if self.setting.thorough { 300 } else { 8 };
        if extent.start < start || end < extent.end || start == end {
            return None;
        }
        self.cutting(|memory, cutter| {
            let contents = memory.contents_mut(place);
            let array = if contents.within(&(start..end)).len() > most_parts {
                let fill = contents.blurred(start..end, &mut cutter.lost);
                Contents::filled(fill).to_array(&(start..end), stride, cutter)
            } else {
                contents.to_array(&(start..end), stride, cutter)
            };
            contents.replace(
                &(start..end),
                vec![Field { start, end, item: Item::Array(Rc::new(array)) }],
                cutter,
            );
            Some(ArrayAt { place: place.clone(), field: contents.overlap(&(start..end)).start })
        })
    }

    /// Replaces an array by the one fill that describes it, and `also`.
    pub(super) fn blur_array(&mut self, at: &ArrayAt, also: Option<Fill>) {
        self.cutting(|memory, cutter| {
            let field = &mut memory.contents_mut(&at.place).fields[at.field];
            let fill = field.blurred(&mut cutter.lost);
            field.item = Item::Cell(Value::Fill(also.map_or(fill, |also| fill.join(also))));
        });
    }

    pub fn read(&mut self, spot: &Spot, size: u64) -> Value {
        self.contents(&spot.place).cell(spot.offset, size).unwrap_or_else(|| {
            let piece = self.slice(spot, size);
            match piece.as_constant(size, self.setting.big_endian) {
                Some(value) => Value::constant(value, 8 * size as u32),
                None => piece.cell(0, size).unwrap_or_else(|| Value::Bundle(Rc::new(piece))),
            }
        })
    }

    pub fn write(&mut self, spot: &Spot, size: u64, value: Value) {
        let is_absent = |field: &&Field| match &field.item {
            Item::Cell(Value::Pointer(old)) => self.quick_range(&old.present).1 <= 0,
            _ => false,
        };
        let old = self.contents(&spot.place).within(&(spot.offset..spot.offset + size)).iter();
        let dropped: Vec<NodeId> =
            old.filter(|field| !is_absent(field)).flat_map(Field::nodes).collect();
        if !dropped.is_empty() {
            self.sever(dropped);
        }
        self.note_push(spot, &value);
        self.refine(spot, size, value);
        self.reorder(&spot.place);
    }

    /// Puts a better description of the same bytes in a spot.
    pub fn refine(&mut self, spot: &Spot, size: u64, value: Value) {
        let range = spot.offset..spot.offset + size;
        self.cutting(|memory, cutter| memory.contents_mut(&spot.place).write(range, value, cutter));
    }
}

/// Whether elements of `stride` bytes can hold every value of the offset's variable part.
fn divides(stride: u64, natural: u64, reach: &Reach) -> bool {
    natural.is_multiple_of(stride) || divide(&reach.offset, stride).0.as_constant().is_none()
}

fn array_in(contents: &mut Contents, field: usize) -> &mut Array {
    match &mut contents.fields[field].item {
        Item::Array(array) => Rc::make_mut(array),
        Item::Cell(_) => unreachable!("a path leads through arrays"),
    }
}
