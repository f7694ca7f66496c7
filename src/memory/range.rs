//! Reading and writing ranges of bytes, as `memcpy`, `memset` and `realloc` do.
//!
//! A range of constant size is copied cell by cell. Any other is cut out of an array at its two ends,
//! and travels as one template. Where neither fits, every byte that the range may touch gets a weak
//! update, and the pointers there escape, so that no block is forgotten.

use std::rc::Rc;

use num_integer::Integer;

use super::access::{ArrayAt, Place, Reach, divide, granularity};
use super::{
    Contents, Field, Fill, Item, Label, Memory, Node, NodeId, OPEN, Part, Pointer, Runs, Source,
    Span, Split, Spot, Value, constant_of, offset_of,
};
use crate::ir::Register;
use crate::numeric::Linear;

impl Memory {
    /// A copy of the bytes at a spot.
    pub(super) fn slice(&mut self, spot: &Spot, size: u64) -> Contents {
        let range = spot.offset..spot.offset.saturating_add(size);
        self.disown(
            self.contents(&spot.place).within(&range).iter().flat_map(Field::nodes).collect(),
        );
        let mut piece =
            self.cutting(|memory, cutter| memory.contents(&spot.place).slice(range, cutter));
        piece.relocate();
        self.duplicate(&Node::around(piece)).contents
    }

    /// The one fill that describes what a pointer may reach. The pointers there escape.
    pub fn blurred(&mut self, id: NodeId, pointer: &Pointer, length: &Linear) -> Fill {
        self.cutting(|memory, cutter| memory.fill_of(id, pointer, length, &mut cutter.lost))
    }

    /// Where the bytes that a pointer may reach come from.
    pub fn source_of(&self, id: NodeId, pointer: &Pointer, length: &Linear) -> Source {
        self.fill_of(id, pointer, length, &mut Vec::new()).source()
    }

    fn fill_of(
        &self,
        id: NodeId,
        pointer: &Pointer,
        length: &Linear,
        lost: &mut Vec<NodeId>,
    ) -> Fill {
        let reach = Reach::new(pointer, pointer.offset.clone(), length.clone());
        match self.enclosing_array(&Place::of(id), &reach).map(|at| self.parts_in(&at, &reach)) {
            Some((stride, parts)) => {
                let fills = parts.iter().map(|part| part.element.blurred(0..stride, lost));
                fills.reduce(Fill::join).unwrap_or(Fill::LOST)
            }
            None => self.node(id).contents.blurred(self.extent(&reach), lost),
        }
    }

    /// The array's stride, and the parts that the reach may overlap.
    fn parts_in(&self, at: &ArrayAt, reach: &Reach) -> (u64, Vec<Part>) {
        let (array, base) = (self.array(at), self.contents(&at.place).fields[at.field].start);
        let offset = |part: &Part| &part.start * i128::from(array.stride) + i128::from(base);
        let overlaps = |(index, part): &(usize, &Part)| {
            part.span != Span::Empty
                && !self.at_most(&reach.offset + &reach.length, offset(part))
                && array
                    .parts
                    .get(index + 1)
                    .is_none_or(|next| !self.at_most(offset(next), &reach.offset))
        };
        (
            array.stride,
            array.parts.iter().enumerate().filter(overlaps).map(|entry| entry.1.clone()).collect(),
        )
    }

    /// The array that holds a reach, made if need be, with the indices at which the reach starts
    /// and ends. There are none if it cuts an element.
    pub(super) fn indices(
        &mut self,
        id: NodeId,
        reach: &Reach,
        stride: Option<u64>,
    ) -> Option<(ArrayAt, Option<[Linear; 2]>)> {
        let place = Place::of(id);
        let at = self.enclosing_array(&place, reach).or_else(|| {
            let length = offset_of(&reach.length.constant().abs().into()).unwrap_or(1);
            let natural =
                granularity(&reach.offset).gcd(&granularity(&reach.length)).gcd(&length).max(1);
            let stride = stride
                .or(reach.grid.map(|grid| grid.0))
                .filter(|stride| natural.is_multiple_of(*stride))
                .unwrap_or(natural);
            self.make_array(&place, reach, stride, offset_of(&divide(&reach.offset, stride).1)?)
        })?;
        let start = &reach.offset - i128::from(self.contents(&place).fields[at.field].start);
        let ends = [start.clone(), start + &reach.length];
        let whole = |memory: &Self| {
            let [first, last] = ends.each_ref().map(|end| divide(end, memory.array(&at).stride));
            [&first, &last]
                .iter()
                .all(|end| constant_of(&end.1) == Some(0))
                .then_some([first.0, last.0])
        };
        let indices = whole(self).or_else(|| self.restride(&at, 1).then(|| whole(self)).flatten());
        Some((at, indices))
    }

    /// A copy of `length` bytes of an object.
    pub fn extract(
        &mut self,
        id: NodeId,
        pointer: &Pointer,
        length: &Linear,
    ) -> Result<Contents, Split> {
        let length = self.simplified(length);
        if let Some(size) = offset_of(&length)
            && let Some(spot) = self.focus(id, pointer, size, false)?
        {
            return Ok(self.slice(&spot, size));
        }
        let reach = Reach::new(pointer, pointer.offset.clone(), length.clone());
        let is_typed = |memory: &Self, at: &ArrayAt| memory.array(at).stride > 1;
        let typed = self
            .enclosing_array(&Place::of(id), &reach)
            .map_or(granularity(&length) > 1, |at| is_typed(self, &at));
        if typed
            && self.setting.thorough
            && !self.setting.tracing
            && let Some((at, Some([first, last]))) = self.indices(id, &reach, None)
        {
            self.cut(&at, &last)?;
            let (first, last) = (self.cut(&at, &first)?, self.cut(&at, &last)?);
            if first < last {
                self.merge(&at, first..=last - 1);
                self.disown(self.array(&at).parts[first].element.nodes());
                let mut element = self
                    .duplicate(&Node::around(self.array(&at).parts[first].element.clone()))
                    .contents;
                element.relocate();
                let part = Part::many(0.into(), element, Label::Straight);
                return Ok(Contents::of_array(self.array(&at).stride, vec![part]));
            }
        }
        Ok(Contents::filled(self.blurred(id, pointer, &length).moved()))
    }

    /// Writes the first `length` bytes of `piece` into an object.
    pub fn install(
        &mut self,
        id: NodeId,
        pointer: &Pointer,
        length: &Linear,
        mut piece: Contents,
    ) -> Result<(), Split> {
        let length = self.simplified(length);
        if constant_of(&length) == Some(0) {
            return Ok(());
        }
        let whole = self.at_most(&pointer.offset, 0) && self.at_most(&self.node(id).size, &length);
        if whole && pointer.grid.is_none() {
            self.sever(self.node(id).contents.nodes());
            self.holding(&mut piece, |memory| memory.canonicalize_arrays(id));
            self.node_mut(id).contents = piece;
            return Ok(());
        }
        let is_template = piece.fields.first().is_some_and(|field| field.end == OPEN);
        if let Some(size) = offset_of(&length).filter(|_| !is_template)
            && let Some(spot) =
                self.holding(&mut piece, |memory| memory.focus(id, pointer, size, false))?
        {
            self.write(&spot, size, Value::Bundle(piece.into()));
            return Ok(());
        }
        self.install_range(id, &Reach::new(pointer, pointer.offset.clone(), length), piece)
    }

    /// Runs an operation that may merge the parts of arrays, with a register for contents that are
    /// in hand. A block that they point to must not pass for one that only an element owns.
    fn holding<T>(&mut self, piece: &mut Contents, operation: impl FnOnce(&mut Self) -> T) -> T {
        if piece.nodes().is_empty() {
            return operation(self);
        }
        let hand = (self.depth(), Register::from_u32(u32::MAX - 1));
        self.set_root(hand, Some(Value::Bundle(piece.clone().into())));
        let result = operation(self);
        if let Some(Value::Bundle(held)) = self.set_root(hand, None) {
            *piece = Rc::unwrap_or_clone(held);
        }
        result
    }

    fn install_range(&mut self, id: NodeId, reach: &Reach, piece: Contents) -> Result<(), Split> {
        self.sever(self.node(id).contents.nodes());
        let template =
            piece.fields.first().filter(|field| field.end == OPEN).and_then(Field::array);
        let blur = |memory: &mut Self| {
            let end = offset_of(&reach.length).unwrap_or(OPEN);
            memory.cutting(|_, cutter| piece.blurred(0..end, &mut cutter.lost))
        };
        match self.indices(id, reach, template.map(|array| array.stride)) {
            Some((at, Some([start, end]))) => {
                let fitting = template.filter(|array| {
                    array.stride == self.array(&at).stride && array.parts.len() == 1
                });
                let element = fitting.map_or_else(
                    || Contents::filled(blur(self)),
                    |array| array.parts[0].element.clone(),
                );
                self.cut(&at, &end)?;
                self.cut(&at, &start)?;
                let (last, label) = (self.cut(&at, &end)?, self.setting.label.get());
                let parts = &self.array(&at).parts;
                match (0..=last).rfind(|&k| {
                    self.at_most(&parts[k].start, &start) && self.at_most(&start, &parts[k].start)
                }) {
                    Some(first) => drop(
                        self.array_mut(&at)
                            .parts
                            .splice(first..last, [Part::many(start, element, label)]),
                    ),
                    None => {
                        let fill = blur(self);
                        self.blur_array(&at, Some(fill));
                    }
                }
            }
            _ => {
                let fill = blur(self);
                self.smear(id, reach, fill);
            }
        }
        Ok(())
    }

    /// Lets the elements in a range change places.
    pub fn shuffle(
        &mut self,
        id: NodeId,
        pointer: &Pointer,
        length: &Linear,
        stride: Option<u64>,
    ) -> Result<(), Split> {
        let reach = Reach::new(pointer, pointer.offset.clone(), length.clone());
        match self.indices(id, &reach, stride) {
            Some((at, Some([first, last]))) if Some(self.array(&at).stride) == stride => {
                self.cut(&at, &last)?;
                let (first, last) = (self.cut(&at, &first)?, self.cut(&at, &last)?);
                self.merge(&at, first..=last.saturating_sub(1).max(first));
                self.array_mut(&at).parts[first].runs = Runs::NONE;
            }
            _ => self.smear(id, &reach, Fill::Zero),
        }
        Ok(())
    }

    /// A weak update with `fill` of every byte that a reach may touch.
    fn smear(&mut self, id: NodeId, reach: &Reach, fill: Fill) {
        let extent = self.extent(reach);
        self.cutting(|memory, cutter| {
            let contents = &mut memory.node_mut(id).contents;
            let fill = contents.blurred(extent.clone(), &mut cutter.lost).join(fill);
            // Real input that is only perhaps there is no longer sure to take any value.
            let fill = if fill == Fill::Zero {
                fill
            } else {
                Fill::Any(fill.source().max(Source::Approximate))
            };
            if !extent.is_empty() {
                contents.write(extent, Value::Fill(fill), cutter);
            }
        });
    }

    /// Stores a value whose place fits no layout.
    pub fn write_blurred(&mut self, id: NodeId, pointer: &Pointer, size: u64, value: &Value) {
        let fill =
            self.cutting(|_, cutter| Field::cell(0..size, value.clone()).blurred(&mut cutter.lost));
        self.smear(id, &Reach::new(pointer, pointer.offset.clone(), size.into()), fill);
    }

    /// Lets any value be written to `length` bytes of an object, or with [`OPEN`] to all from a pointer on.
    pub fn scramble(&mut self, id: NodeId, pointer: &Pointer, length: u64, source: Source) {
        let length = Linear::from(length);
        self.disown(self.node(id).contents.nodes());
        self.sever(self.node(id).contents.nodes());
        self.smear(
            id,
            &Reach::new(pointer, pointer.offset.clone(), length.clone()),
            Fill::Any(source),
        );
        self.note_write(id, pointer, &length, &super::Written::Unknown, 1);
    }

    /// Moves an object's contents to a new one. Only the first `kept` bytes carry over.
    pub fn transfer(&mut self, from: NodeId, to: NodeId, kept: &Linear) {
        self.canonicalize_arrays(from);
        self.sever(self.node(from).contents.nodes());
        let old = self.node_mut(from);
        let mut contents = std::mem::replace(&mut old.contents, Contents::filled(Fill::LOST));
        let (mut texts, record) = (std::mem::take(&mut old.texts), old.record);
        contents.relocate();
        texts.retain(|text| self.less(&text.end, kept));
        let node = self.node_mut(to);
        (node.contents, node.texts, node.record) = (contents, texts, record);
        self.truncate(to, kept);
    }

    /// Makes the bytes from `offset` on uninitialised.
    fn truncate(&mut self, id: NodeId, offset: &Linear) {
        let blank = Part::uniform(0.into(), Fill::Uninitialized, Label::Untouched);
        let rest = &self.node(id).size - offset;
        let reach = Reach {
            offset: self.simplified(offset),
            length: rest,
            grid: None,
            member: None,
            limit: OPEN,
        };
        let last = self
            .node(id)
            .contents
            .fields
            .len()
            .checked_sub(1)
            .map(|field| ArrayAt { place: Place::of(id), field });
        if let Some(at) = last
            && let Field { start, end: OPEN, item: Item::Array(array) } =
                self.node(id).contents.fields[at.field].clone()
            && let (index, rest) = divide(&(offset - i128::from(start)), array.stride)
            && constant_of(&rest) == Some(0)
            && self.at_most(0, &index)
            && let Ok(first) = self.cut(&at, &index)
        {
            let parts = &mut self.array_mut(&at).parts;
            let start = parts[first].start.clone();
            parts.splice(first.., [Part { start, ..blank }]);
            return self.canonicalize_arrays(id);
        }
        let start = self.extent(&reach).start;
        let exact = offset_of(&reach.offset).is_some();
        self.cutting(|memory, cutter| {
            let contents = &mut memory.node_mut(id).contents;
            let fill = if exact {
                Fill::Uninitialized
            } else {
                contents.blurred(start..OPEN, &mut cutter.lost).join(Fill::Uninitialized)
            };
            contents.write(start..OPEN, Value::Fill(fill), cutter);
        });
    }
}
