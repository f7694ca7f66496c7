//! Making the values and the blocks that a description names.

use super::effects::Checked;
use super::heap::Victim;
use super::{Library, null};
use crate::ir::Operand;
use crate::libc::layouts::ANY_INPUT;
use crate::libc::{Alternative, Block, Datum, Length, Record, Static};
use crate::memory::{
    Contents, Fill, Int, Label, Link, Links, Node, NodeId, Part, Pointer, Shape, Source, Storage,
    Target, Text, Value,
};
use crate::numeric::{Constraint, Linear};
use crate::trace::Happening;

/// Who decides how long a block lives.
#[derive(Clone, Copy)]
pub(super) enum Keeper {
    Program,
    /// The program, which releases it with the block that it is a part of.
    Whole,
    Library(&'static Static),
    Nobody,
}

/// The place that a value is made for.
#[derive(Clone)]
pub(super) struct Making<'c> {
    pub checked: &'c Checked,
    pub count: Option<Linear>,
    pub keeper: Keeper,
    /// Whether it lies in a template, so that each element has a value of its own.
    pub repeats: bool,
}

/// What a block holds.
struct Layout {
    size: Linear,
    contents: Contents,
    texts: Vec<Text>,
}

impl Making<'_> {
    fn kept_by(&self, keeper: Keeper) -> Self {
        Self { keeper, ..self.clone() }
    }

    fn repeated(&self) -> Self {
        Self { repeats: true, count: None, ..self.clone() }
    }
}

impl Library<'_, '_, '_> {
    pub(super) fn result(&mut self, alternative: &Alternative, making: &Making) -> Value {
        match (alternative.result, &making.count) {
            (Datum::Between(low, high), _) if low < high => self.input(low.into(), high),
            (Datum::Count, Some(count))
                if alternative.count.is_some_and(|count| count.is_input) =>
            {
                let most = Int::range(
                    self.result_bits(),
                    alternative.count.is_some_and(|count| count.least < 0),
                )
                .1;
                self.step.memory().know(Constraint::at_most(count, most));
                self.step.tell(|| Happening::Input(count.clone()));
                self.number(count.clone())
            }
            (datum, _) => self.datum(datum, self.result_bits(), making),
        }
    }

    fn unknown(&mut self, source: Source, low: i64, high: i64, making: &Making) -> Linear {
        match (low == high, making.repeats) {
            (true, _) => low.into(),
            (_, true) => self.step.memory().fresh(Source::Summary, low, high),
            _ => self.step.memory().fresh(source, low, high),
        }
    }

    pub(super) fn datum(&mut self, datum: Datum, bits: u32, making: &Making) -> Value {
        let checked = making.checked;
        let place = |id: NodeId| Value::from(Pointer::to(Target::Node(id), 0));
        match datum {
            // What is computed from input alone, as by `atoi`, can be anything.
            Datum::Nothing | Datum::Computed => {
                Value::Fill(Fill::Any(checked.source.unwrap_or(Source::Approximate)))
            }
            Datum::Like(_) | Datum::Foreign | Datum::Handler | Datum::Name(_) => {
                Value::Fill(Fill::Any(Source::Outside))
            }
            // The members of a record are tied together in ways that their ranges omit.
            Datum::Between(low, high) => {
                let number = self.unknown(Source::Outside, low, high, making);
                self.step.narrowed(number, bits).into()
            }
            Datum::Count => {
                self.step.narrowed(making.count.clone().unwrap_or_default(), bits).into()
            }
            Datum::Null => null(),
            Datum::Argument(index) => self.argument(index),
            Datum::Inside(index) => match &making.count {
                Some(count) => self.advanced(index, count),
                None => self.somewhere(index, checked.extent(index), checked),
            },
            Datum::Found(index) => self.somewhere(index, checked.extent(index) - 1, checked),
            Datum::Occurrence(index, wanted) => {
                self.somewhere(index, checked.extent(index) - checked.extent(wanted), checked)
            }
            Datum::New(family, block) if family.has_parts() => {
                place(self.allocate(*block, &making.kept_by(Keeper::Whole)))
            }
            Datum::New(_, block) => place(self.allocate(*block, making)),
            Datum::Address(storage) => self.address(storage),
            Datum::In(storage, block) => {
                let Layout { contents, texts, .. } =
                    self.layout(*block, &making.kept_by(Keeper::Library(storage)));
                self.put_static(storage, contents, texts);
                self.address(storage)
            }
            Datum::Lent(storage, block) => {
                place(self.part(*block, &making.kept_by(Keeper::Library(storage))))
            }
            Datum::Lasting(block) => place(self.part(*block, &making.kept_by(Keeper::Nobody))),
            Datum::Part(block) => place(self.part(*block, making)),
            Datum::PartOrNull(block) => {
                let (id, present) =
                    (self.part(*block, making), self.unknown(Source::Outside, 0, 1, making));
                self.step.memory().node_mut(id).count = present.clone();
                Pointer { present, ..Pointer::to(Target::Node(id), 0) }.into()
            }
        }
    }

    /// An argument moved on by up to `last` characters, as what it points to decides.
    fn somewhere(&mut self, index: usize, last: Linear, checked: &Checked) -> Value {
        let distance =
            self.step.memory().fresh(checked.source.unwrap_or(Source::Approximate), 0, last);
        self.advanced(index, &distance)
    }

    /// A string from outside the program, which lives for ever.
    pub(super) fn lasting_input(&mut self) -> Value {
        let making = Making {
            checked: &Checked::default(),
            count: None,
            keeper: Keeper::Nobody,
            repeats: false,
        };
        self.datum(Datum::Lasting(&ANY_INPUT), 0, &making)
    }

    fn address(&mut self, storage: &Static) -> Value {
        let global = storage.global(self.step.env.context.program);
        global.map_or(Value::LOST, |global| self.step.value(Operand::Global(global, 0)))
    }

    /// A new block that the program must release.
    fn allocate(&mut self, block: Block, making: &Making) -> NodeId {
        let Layout { size, contents, texts } = self.layout(block, making);
        let id = self.new_block(size, contents.fill);
        let node = self.step.memory().node_mut(id);
        (node.contents, node.texts) = (contents, texts);
        match (block, &making.checked.moved, making.checked.victim) {
            (Block::Moved(..), Some((old, kept)), _) => self.step.memory().transfer(*old, id, kept),
            (Block::Moved(..), None, Victim::Untracked(source)) => {
                self.step.memory().node_mut(id).contents = Contents::filled(Fill::Any(source));
                self.step.expose();
            }
            (Block::List(_, cell), ..) => {
                let width = self.step.env.setting.pointer_bytes;
                let length = self.step.memory().fresh(Source::Outside, 1, i32::MAX);
                let node = self.step.memory().node_mut(id);
                node.contents.set(cell, width, null());
                node.shape = Shape::Segment(Links { next: Link { cell, landing: 0 }, back: None });
                node.count = length;
            }
            _ => {}
        }
        id
    }

    /// A block that is no allocation of its own: a part of one, or memory of the library's.
    fn part(&mut self, block: Block, making: &Making) -> NodeId {
        let Layout { size, contents, texts } = self.layout(block, making);
        let provided = self.step.provided(size, Source::Outside);
        let node = match making.keeper {
            Keeper::Nobody => provided,
            Keeper::Library(storage) => {
                let (regions, escaped) = (self.regions_of(storage), Some(Source::Outside));
                Node { storage: Storage::Heap, regions, escaped, ..provided }
            }
            Keeper::Whole => {
                let regions = self.step.env.context.facts.allocated_at(self.step.site);
                Node { storage: Storage::Heap, regions, ..provided }
            }
            Keeper::Program => self.heap_node(provided.size, Fill::LOST),
        };
        self.step.memory().add(Node { contents, texts, owned: making.repeats, ..node })
    }

    fn layout(&mut self, block: Block, making: &Making) -> Layout {
        let width = self.step.env.setting.pointer_bytes;
        let size = match block.length() {
            Some(Length::Count(_)) => making.count.clone().unwrap_or_default(),
            length => length
                .and_then(|length| length.fixed(width))
                .map_or_else(|| making.checked.size.clone(), Linear::from),
        };
        let filled =
            |size, fill| Layout { size, contents: Contents::filled(fill), texts: Vec::new() };
        match block {
            Block::Uninitialized(_) | Block::Moved(..) => filled(size, Fill::Uninitialized),
            Block::Zeroed(_) => filled(size, Fill::Zero),
            Block::Opaque(_) => filled(size, Fill::Any(Source::Outside)),
            Block::Input(least, most) => self.text(Source::Exact, least, most, making),
            Block::Text(least, most, _) => self.text(Source::Outside, least, most, making),
            Block::Holding(_) => {
                let text = self.text(Source::Exact, 1, i32::MAX.into(), making);
                self.step.memory().know(Constraint::at_most(&text.size, &size));
                Layout { size, ..text }
            }
            Block::Record(record) | Block::Trimmed(record) | Block::List(record, _) => {
                let is_list = matches!(block, Block::List(..));
                let (contents, texts) =
                    self.members(record, &if is_list { making.repeated() } else { making.clone() });
                let last = texts.last().filter(|_| matches!(block, Block::Trimmed(_)));
                Layout {
                    size: last.map_or(record.size.into(), |text| &text.end + 1),
                    contents,
                    texts,
                }
            }
            Block::Array(element) => self.vector(0, *element, false, making),
            Block::Vector(least, element) => self.vector(least, *element, true, making),
        }
    }

    fn text(&mut self, source: Source, least: i64, most: i64, making: &Making) -> Layout {
        let length = self.unknown(source, least, most, making);
        let texts = vec![Text { start: 0, end: self.bytes(&length), unit: self.unit }];
        Layout {
            size: self.bytes(&(length + 1)),
            contents: Contents::filled(Fill::Any(source)),
            texts,
        }
    }

    fn vector(
        &mut self,
        least: i64,
        element: Block,
        is_terminated: bool,
        making: &Making,
    ) -> Layout {
        let width = self.step.env.setting.pointer_bytes;
        let count = making
            .count
            .clone()
            .unwrap_or_else(|| self.unknown(Source::Outside, least, i32::MAX.into(), making));
        let each = |start: Linear, pointer: Value| {
            Part::many(start, Contents::of_cells(vec![(0..width, pointer)]), Label::Untouched)
        };
        let element = Pointer::to(Target::Node(self.part(element, &making.repeated())), 0);
        let mut parts = vec![each(0.into(), element.into())];
        parts.extend(is_terminated.then(|| each(count.clone(), null())));
        let size = (count + i128::from(is_terminated)) * i128::from(width);
        Layout { size, contents: Contents::of_array(width, parts), texts: Vec::new() }
    }

    /// A record's contents, and the strings in them.
    pub(super) fn members(&mut self, record: &Record, making: &Making) -> (Contents, Vec<Text>) {
        let own =
            record.count.map(|(least, most)| self.unknown(Source::Outside, least, most, making));
        let making = &Making { count: own.or_else(|| making.count.clone()), ..making.clone() };
        let (mut contents, mut texts) = (Contents::filled(Fill::Any(Source::Outside)), Vec::new());
        for member in record.members {
            match member.datum {
                Datum::Like(_) | Datum::Foreign | Datum::Handler => {}
                Datum::Name(least) => {
                    let length = self.unknown(Source::Exact, least, member.size as i64 - 1, making);
                    texts.push(Text {
                        start: member.offset,
                        end: length + i128::from(member.offset),
                        unit: 1,
                    });
                    contents.set(member.offset, member.size, Value::Fill(Fill::Any(Source::Exact)));
                }
                datum => contents.set(
                    member.offset,
                    member.size,
                    self.datum(datum, 8 * member.size as u32, making),
                ),
            }
        }
        (contents, texts)
    }
}
