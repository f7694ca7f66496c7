//! Strings: where a block's first terminator lies.
//!
//! The position is an expression like any other, so lengths relate to sizes and to each other.
//! A character that is read from a string stays tied to its distance from the terminator, which
//! lets a hand-written loop learn from `*p != 0` what a library call learns from `strlen`.

use serde::{Deserialize, Serialize};

use super::access::divide;
use super::{
    Contents, Derivation, Fill, Item, Memory, NodeId, OPEN, Pointer, Source, Span, Value, offset_of,
};
use crate::numeric::{Constraint, Linear};

/// No character from `start` up to `end` is zero. The one at `end` is, if it lies in the block.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Text {
    /// [`OPEN`] if nothing is known of the characters: `end` is then a terminator that an
    /// earlier one has cut off.
    pub start: u64,
    pub end: Linear,
    /// The size of a character.
    pub unit: u64,
}

/// What a write puts in a range, as far as strings go.
#[derive(Clone, Debug)]
pub enum Written {
    /// So many bytes of characters that are not zero, then a terminator.
    String(Linear),
    /// Characters that are not zero.
    Characters,
    Unknown,
}

/// A block keeps track of this many strings.
const MOST_TEXTS: usize = 4;
/// A string of constants is followed for this many characters.
const LONGEST_SCAN: u64 = 4096;

/// Where the string at a pointer is taken to start, if the pointer itself varies.
fn anchor(pointer: &Pointer) -> Option<u64> {
    pointer.window.as_ref().map_or(Some(0), |window| offset_of(&window.start))
}

/// The value of the character at an offset, if it is a constant.
fn character(contents: &Contents, offset: u64, unit: u64, big_endian: bool) -> Option<i128> {
    if let [field] = contents.within(&(offset..offset + unit))
        && let Some(array) =
            field.array().filter(|array| array.stride == unit && field.start <= offset)
    {
        let index = (offset - field.start) / unit;
        let starts = array.parts.iter().map(|part| offset_of(&part.start));
        let after = starts
            .take_while(|start| start.is_none_or(|start| start <= index))
            .collect::<Option<Vec<_>>>()?
            .len();
        return array.parts[after - 1].element.as_constant(unit, big_endian);
    }
    contents.excerpt(offset..offset + unit, big_endian).as_constant(unit, big_endian)
}

impl Memory {
    /// The characters from `start` up to the terminator or the block's end, if all are constants.
    pub fn constant_string(&self, id: NodeId, start: u64, unit: u64) -> Option<Vec<i128>> {
        let node = self.node(id);
        let size = offset_of(&node.size).unwrap_or(OPEN);
        let mut characters = Vec::new();
        for offset in (0..LONGEST_SCAN).map(|index| start.saturating_add(index * unit)) {
            match offset.saturating_add(unit) > size {
                true => return Some(characters),
                false => match character(&node.contents, offset, unit, self.setting.big_endian)? {
                    0 => return Some(characters),
                    value => characters.push(value),
                },
            }
        }
        None
    }

    fn constant_end(&self, id: NodeId, start: u64, unit: u64) -> Option<u64> {
        self.constant_string(id, start, unit)
            .map(|characters| start + characters.len() as u64 * unit)
    }

    /// Notes a string of constants before an access at a varying offset merges its cells.
    pub(super) fn note_constant_text(&mut self, id: NodeId, pointer: &Pointer) {
        if self.setting.thorough
            && let Some(start) = anchor(pointer)
            && self.node(id).texts.iter().all(|text| text.start != start)
            && let Some(end) = self.constant_end(id, start, 1).filter(|end| *end > start)
        {
            self.add_text(id, Text { start, end: end.into(), unit: 1 });
        }
    }

    pub fn add_text(&mut self, id: NodeId, text: Text) {
        let texts = &mut self.node_mut(id).texts;
        texts.retain(|old| old.start != text.start);
        if texts.len() == MOST_TEXTS {
            texts.pop();
        }
        texts.insert(texts.partition_point(|old| old.start < text.start), text);
    }

    /// The end of a known string that holds the offset.
    pub fn known_end(&self, id: NodeId, offset: &Linear, unit: u64) -> Option<Linear> {
        let holds = |text: &&Text| {
            text.unit == unit
                && text.start != OPEN
                && self.at_most(text.start, offset)
                && self.at_most(offset, &text.end)
        };
        self.node(id).texts.iter().rfind(holds).map(|text| text.end.clone())
    }

    /// Offsets at or after `offset` where a zero is known to be, if they lie in the block.
    fn zeros_after(&self, id: NodeId, offset: &Linear, unit: u64) -> Vec<Linear> {
        let node = self.node(id);
        let mut stretches: Vec<(Linear, Option<Linear>)> = Vec::new();
        let mut position = 0;
        let bounded = |start: u64, end: u64| (start.into(), (end != OPEN).then(|| end.into()));
        for field in &node.contents.fields {
            stretches.extend(
                (node.contents.fill == Fill::Zero && position < field.start)
                    .then(|| bounded(position, field.start)),
            );
            match &field.item {
                Item::Cell(value) => stretches.extend(
                    (value.as_constant() == Some(0)).then(|| bounded(field.start, field.end)),
                ),
                Item::Array(array) => {
                    let offset_of =
                        |index: &Linear| index * i128::from(array.stride) + i128::from(field.start);
                    for (index, part) in
                        array.parts.iter().enumerate().filter(|entry| entry.1.span != Span::Empty)
                    {
                        let end = array
                            .parts
                            .get(index + 1)
                            .map(|next| offset_of(&next.start))
                            .or(bounded(0, field.end).1);
                        let is_zero =
                            part.element.blurred(0..array.stride, &mut Vec::new()) == Fill::Zero;
                        stretches.extend(is_zero.then(|| (offset_of(&part.start), end)));
                    }
                }
            }
            position = field.end;
        }
        stretches.extend(
            (node.contents.fill == Fill::Zero && position != OPEN).then(|| bounded(position, OPEN)),
        );
        let ends = node.texts.iter().filter(|text| text.unit == unit);
        stretches.extend(ends.map(|text| (text.end.clone(), Some(&text.end + i128::from(unit)))));
        let zero_in = |(start, end): (Linear, Option<Linear>)| {
            let fits = |at: &Linear| {
                end.as_ref().is_none_or(|end| self.at_most(at + i128::from(unit), end))
            };
            let aligned = |at: &Linear| offset_of(&divide(&(at - offset), unit).1) == Some(0);
            let last = end.as_ref().unwrap_or(&node.size) - i128::from(unit);
            let mut candidates = [start.clone(), offset.clone(), last].into_iter();
            candidates.find(|at| {
                self.at_most(offset, at) && self.at_most(&start, at) && fits(at) && aligned(at)
            })
        };
        stretches.into_iter().filter_map(zero_in).take(MOST_TEXTS).collect()
    }

    /// The offset of the first terminator at or after a pointer. It may lie past the block's end.
    pub fn string_end(&mut self, id: NodeId, pointer: &Pointer, unit: u64) -> Linear {
        let offset = self.simplified(&pointer.offset);
        let start = offset_of(&offset);
        if let Some(end) = start.and_then(|start| self.constant_end(id, start, unit)) {
            return end.into();
        }
        if unit == 1 && start.is_none() {
            self.note_constant_text(id, pointer);
        }
        let known = self.known_end(id, &offset, unit);
        if let Some(end) = known.as_ref().filter(|end| self.less(*end, &self.node(id).size)) {
            return end.clone();
        }
        let zeros = self.zeros_after(id, &offset, unit);
        let end = known.unwrap_or_else(|| {
            let reach = zeros.first().unwrap_or(&self.node(id).size) - &offset;
            let source = self.source_of(id, pointer, &reach);
            let length = self.fresh(source, 0, self.setting.largest_block() / i128::from(unit));
            let end = &offset + length * i128::from(unit);
            start
                .into_iter()
                .for_each(|start| self.add_text(id, Text { start, end: end.clone(), unit }));
            end
        });
        // A zero outside the block is no zero, but the first real one is then only further out.
        for zero in zeros {
            if self.less(&zero, &self.node(id).size) {
                self.know(Constraint::at_most(&end, zero));
            }
        }
        end
    }

    /// Updates the block's strings for a write of `length` bytes of characters of `unit` bytes.
    pub fn note_write(
        &mut self,
        id: NodeId,
        pointer: &Pointer,
        length: &Linear,
        written: &Written,
        unit: u64,
    ) {
        let offset = self.simplified(&pointer.offset);
        let mut covered = false;
        for text in self.node(id).texts.clone() {
            if text.start == OPEN {
                let is_zero = matches!(written, Written::String(text) if offset_of(text) == Some(0))
                    && offset_of(length) == Some(1);
                if !is_zero
                    && !self.at_most(&offset + length, &text.end)
                    && !self.less(&text.end, &offset)
                {
                    self.node_mut(id).texts.retain(|old| old.start != OPEN);
                }
                continue;
            }
            if self.at_most(&offset + length, text.start) {
                continue;
            }
            let is_cut = unit == 1
                && text.unit == 1
                && self.setting.thorough
                && (offset.as_constant().is_none() || pointer.grid.is_some())
                && self.at_most(&offset + length, &text.end);
            let is_further = |old: &Text| old.start == OPEN && self.at_most(&text.end, &old.end);
            if is_cut
                && !matches!(written, Written::Characters)
                && !self.node(id).texts.iter().any(is_further)
            {
                self.node_mut(id).texts.retain(|old| old.start != OPEN);
                self.add_text(id, Text { start: OPEN, ..text.clone() });
            }
            let beyond = self.at_most(&text.end + i128::from(text.unit), &offset);
            let aligned =
                offset_of(&divide(&(&offset - i128::from(text.start)), text.unit).1) == Some(0);
            let usable = aligned && text.unit == unit && self.at_most(text.start, &offset);
            let end = if beyond {
                Some(text.end.clone())
            } else {
                usable.then(|| self.end_after(&text, &offset, length, written)).flatten()
            };
            covered |= usable && !beyond && end.is_some();
            if end.as_ref() != Some(&text.end) {
                self.node_mut(id).texts.retain(|old| old.start != text.start);
                end.into_iter().for_each(|end| self.add_text(id, Text { end, ..text }));
            }
        }
        let start = offset_of(&offset);
        match (written, start, anchor(pointer)) {
            _ if covered => {}
            (Written::String(characters), Some(start), _)
                if offset_of(characters) != Some(0) || anchor(pointer) == Some(start) =>
            {
                self.add_text(id, Text { start, end: &offset + characters, unit });
            }
            (Written::String(characters), None, Some(start))
                if unit == 1 && self.node(id).texts.is_empty() && self.at_most(start, &offset) =>
            {
                let end = self.fresh(Source::Approximate, start, &offset + characters);
                self.add_text(id, Text { start, end, unit });
            }
            (Written::Characters, Some(start), _)
                if unit == 1
                    && (offset_of(length) != Some(1) || anchor(pointer) == Some(start)) =>
            {
                let end =
                    self.fresh(Source::Approximate, &offset + length, self.setting.largest_block());
                self.add_text(id, Text { start, end, unit });
            }
            _ => {}
        }
    }

    /// Where a string ends after a write that starts in it or after it.
    fn end_after(
        &mut self,
        text: &Text,
        offset: &Linear,
        length: &Linear,
        written: &Written,
    ) -> Option<Linear> {
        let inside = self.at_most(offset, &text.end);
        let spares_end = self.at_most(offset + length, &text.end);
        let far = Linear::from(self.setting.largest_block());
        let (low, high) = match written {
            Written::String(characters) if inside => return Some(offset + characters),
            Written::Characters if spares_end => return Some(text.end.clone()),
            _ if text.unit != 1 => return None,
            Written::String(characters) => (text.start.into(), offset + characters),
            Written::Unknown if spares_end => (offset.clone(), text.end.clone()),
            Written::Characters if inside => (offset + length, far),
            _ => return None,
        };
        Some(self.fresh(Source::Approximate, low, high))
    }

    /// Ties a character that was read to the terminator of its string. Returns it, or zero.
    pub fn note_read(&mut self, id: NodeId, offset: &Linear, unit: u64, value: Value) -> Value {
        let Value::Int(mut int) = value else { return value };
        let first = self.known_end(id, offset, unit).map(|end| Derivation::Character(end - offset));
        let is_ahead =
            |text: &&Text| text.start == OPEN && unit == 1 && self.at_most(offset, &text.end);
        let later = self
            .node(id)
            .texts
            .iter()
            .find(is_ahead)
            .map(|text| Derivation::Before(&text.end - offset));
        for derivation in first.into_iter().chain(later) {
            let (Derivation::Character(distance) | Derivation::Before(distance)) = &derivation
            else {
                continue;
            };
            match self.truth(&Constraint::at_most(distance, 0)) {
                Some(true) => return Value::constant(0, int.bits),
                _ if !int.signed && !int.unsigned => {}
                Some(false) if matches!(derivation, Derivation::Before(_)) => {}
                Some(false) => self.know(Constraint::not_equal(&int.value, 0)),
                None => {
                    let symbol = int
                        .value
                        .as_dim()
                        .unwrap_or_else(|| self.setting.symbol(Source::worst(&int.value)));
                    self.know(Constraint::equal(symbol, &int.value));
                    self.define(derivation, symbol);
                    self.learn_from_characters(&Constraint::Zero(symbol.into()));
                    int.value = if int.as_constant().is_some() { int.value } else { symbol.into() };
                }
            }
        }
        int.into()
    }

    /// Looks for a terminator ahead of a character that is about to be read, since the read may
    /// merge the part that shows where it is.
    pub fn note_terminator(&mut self, id: NodeId, pointer: &Pointer) {
        let is_known = |start: &u64| self.node(id).texts.iter().any(|text| text.start == *start);
        if let Some(start) =
            anchor(pointer).filter(|start| pointer.grid.is_some() && !is_known(start))
            && self.zeros_after(id, &start.into(), 1).iter().any(|zero| !self.at_most(zero, start))
        {
            self.string_end(id, &Pointer { offset: start.into(), ..pointer.clone() }, 1);
        }
    }

    /// Passes on what a decision says of a character to the position of its terminator.
    pub(super) fn learn_from_characters(&mut self, decision: &Constraint) {
        for (derivation, symbol) in self.derived.clone().iter() {
            if let Derivation::Character(distance) | Derivation::Before(distance) = derivation
                && decision.expression().dims().any(|other| other == *symbol)
            {
                match self.truth(&Constraint::NotZero((*symbol).into())) {
                    Some(true) => self.know(Constraint::at_most(1, distance)),
                    Some(false) if matches!(derivation, Derivation::Character(_)) => {
                        self.know(Constraint::at_most(distance, 0))
                    }
                    _ => {}
                }
            }
        }
    }
}
