//! Making the values and the blocks that a description names, in a concrete run.

use super::library::{Library, NULL};
use super::machine::{End, Outcome};
use super::strings::TERMINATOR;
use super::texts::LONGEST_TEXT;
use super::values::{Address, Byte, Word};
use crate::libc::{Block, Datum, Record};
use crate::program::AllocationSite;

/// The most elements in a list or a vector that the library makes up.
const MOST_ELEMENTS: i64 = 3;
/// The same where an input says how many there are.
const LONGEST_VECTOR: i64 = 64;

/// Who decides how long a block lives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keeper {
    Program,
    /// The program, which has been told of the block that this one is a part of.
    Whole,
    Library,
}

/// The place that a value is made for.
#[derive(Clone, Copy)]
pub struct Making {
    pub count: Word,
    pub keeper: Keeper,
    /// The block that the call may free.
    pub victim: Option<usize>,
}

impl Making {
    fn for_parts(&self) -> Self {
        let keeper = if self.keeper == Keeper::Library { Keeper::Library } else { Keeper::Whole };
        Self { keeper, ..*self }
    }
}

impl Library<'_, '_> {
    pub fn datum(&mut self, datum: Datum, making: &Making) -> Outcome<Word> {
        let own = &Making { keeper: Keeper::Library, ..*making };
        Ok(match datum {
            Datum::Nothing | Datum::Computed | Datum::Handler | Datum::Name(_) => Word::Unknown,
            Datum::Between(low, high) if low == high => Word::Number(low),
            Datum::Between(low, high) => self.machine.inputs.fresh(low, high, self.machine.place()),
            Datum::Like(values) => {
                Word::Number(values[self.machine.pick(0, values.len() as i64 - 1) as usize])
            }
            Datum::Count => making.count,
            Datum::Null | Datum::PartOrNull(_) => NULL,
            Datum::Argument(index) => self.argument(index),
            Datum::Inside(_) | Datum::Found(_) | Datum::Occurrence(..) => self.unknown_result(),
            Datum::Foreign => {
                self.machine.expose();
                Word::Unknown
            }
            Datum::New(_, block) | Datum::Part(block) => self.block(*block, None, making)?,
            Datum::Lent(_, block) | Datum::Lasting(block) => self.block(*block, None, own)?,
            Datum::Address(storage) => {
                self.open_static(storage)?.map_or(Word::Unknown, Word::Address)
            }
            Datum::In(storage, block) => {
                let place = self.open_static(storage)?.ok_or(End::Astray)?;
                self.block(*block, Some(place), own)?
            }
        })
    }

    fn provide(&mut self, size: u64, fill: Byte, making: &Making) -> Outcome<Address> {
        let (site, stack) = self.machine.place();
        match making.keeper {
            Keeper::Program => self.allocate(size, fill),
            Keeper::Whole => {
                Ok(self.machine.new_block(AllocationSite::Heap(site, stack), size, fill))
            }
            Keeper::Library => {
                Ok(self.machine.new_block(AllocationSite::Provided(site), size, fill))
            }
        }
    }

    /// Makes a block, or puts what it would hold in a `place`.
    fn block(&mut self, block: Block, place: Option<Address>, making: &Making) -> Outcome<Word> {
        let size =
            block.length().map(|length| self.measure(length, 1, making.count)).transpose()?;
        let (bytes, fill) = match block {
            Block::Uninitialized(_) => (Vec::new(), Byte::Uninitialized),
            Block::Zeroed(_) => (Vec::new(), Byte::Known(0)),
            Block::Opaque(_) => (Vec::new(), Byte::Unknown),
            Block::Moved(..) => {
                let kept = making
                    .victim
                    .zip(size)
                    .map(|(old, size)| self.machine.blocks[old].prefix(size));
                (kept.map_or(Ok(Vec::new()), |kept| kept.ok_or(End::Astray))?, Byte::Uninitialized)
            }
            Block::Input(..) | Block::Text(..) if self.model.wide => return Err(End::Astray),
            Block::Input(least, most) => (self.received_text(least, most)?, TERMINATOR),
            Block::Holding(_) if size < Some(2) => return Err(End::Astray),
            Block::Holding(_) => {
                (self.received_text(1, size.map_or(1, |size| size as i64 - 1))?, TERMINATOR)
            }
            Block::Text(_, _, text) => {
                (text.bytes().chain([0]).map(Byte::Known).collect(), TERMINATOR)
            }
            Block::Record(record) | Block::Trimmed(record) => {
                let address =
                    place.map_or_else(|| self.provide(record.size, Byte::Unknown, making), Ok)?;
                return self
                    .fill_record(address, record, &making.for_parts())
                    .map(|()| Word::Address(address));
            }
            Block::List(record, link) => return self.list(record, link, making),
            Block::Array(element) => return self.vector(0, *element, false, making),
            Block::Vector(least, element) => return self.vector(least, *element, true, making),
        };
        let size = size.unwrap_or(bytes.len() as u64);
        let address = place.map_or_else(|| self.provide(size, fill, making), Ok)?;
        self.machine.write(address, &bytes)?;
        Ok(Word::Address(address))
    }

    /// A string from outside the program, with its terminator.
    fn received_text(&mut self, least: i64, most: i64) -> Outcome<Vec<Byte>> {
        let mut text = self.machine.input_text(least, most.min(LONGEST_TEXT), b' ')?;
        self.machine.tell_read(&text);
        text.push(TERMINATOR);
        Ok(text)
    }

    pub fn fill_record(
        &mut self,
        address: Address,
        record: &Record,
        making: &Making,
    ) -> Outcome<()> {
        let count = record.count.map_or(making.count, |(_, most)| Word::Number(most));
        self.machine.fill(address, record.size, Byte::Unknown)?;
        for member in record.members {
            let place = address.shifted(member.offset as i64);
            if let Datum::Name(least) = member.datum {
                let text = self.received_text(least, member.size as i64 - 1)?;
                self.machine.write(place, &text)?;
            } else {
                let word = self.datum(member.datum, &Making { count, ..*making })?;
                self.machine.store(place, member.size, word)?;
            }
        }
        Ok(())
    }

    fn list(&mut self, record: &'static Record, link: u64, making: &Making) -> Outcome<Word> {
        let (width, mut next) = (self.machine.context.program.pointer_bytes, NULL);
        for left in (0..self.machine.pick(1, MOST_ELEMENTS)).rev() {
            let address = self.provide(
                record.size,
                Byte::Unknown,
                &if left == 0 { *making } else { making.for_parts() },
            )?;
            self.fill_record(address, record, &making.for_parts())?;
            self.machine.store(address.shifted(link as i64), width, next)?;
            next = Word::Address(address);
        }
        Ok(next)
    }

    fn vector(
        &mut self,
        least: i64,
        element: Block,
        is_terminated: bool,
        making: &Making,
    ) -> Outcome<Word> {
        let width = self.machine.context.program.pointer_bytes;
        let count = self
            .machine
            .pinned(making.count)
            .unwrap_or_else(|| self.machine.pick(least, MOST_ELEMENTS));
        if count > LONGEST_VECTOR {
            return Err(End::Astray);
        }
        let size = (count as u64 + u64::from(is_terminated)) * width;
        let vector = self.provide(size, Byte::Known(0), making)?;
        for index in 0..count {
            let word =
                self.block(element, None, &Making { count: Word::Unknown, ..making.for_parts() })?;
            self.machine.store(vector.shifted(index * width as i64), width, word)?;
        }
        Ok(Word::Address(vector))
    }

    /// The words that the library has put by under a name.
    pub fn recall(&mut self, name: &'static str) -> Outcome<Vec<Word>> {
        let Some(&Word::Address(list)) = self.machine.statics.get(name) else {
            return Ok(Vec::new());
        };
        let places = (0..self.machine.blocks[list.block].size as i64).step_by(8);
        places.map(|at| self.machine.load(list.shifted(at), 8)).collect()
    }

    pub fn remember(&mut self, name: &'static str, words: &[Word]) -> Outcome<()> {
        let origin = AllocationSite::Arguments(u32::MAX - 1);
        let list = self.machine.new_block(origin, 8 * words.len() as u64, Byte::Unknown);
        self.machine.statics.insert(name, Word::Address(list));
        words
            .iter()
            .zip(0..)
            .try_for_each(|(word, index)| self.machine.store(list.shifted(8 * index), 8, *word))
    }
}
