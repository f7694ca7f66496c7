//! The memory of a concrete run: blocks of bytes, and the checks on every access to them.

use std::rc::Rc;

use super::inputs::Input;
use super::machine::{End, Fault, Machine, Outcome};
use super::values::{Address, Byte, GARBAGE, Word};
use crate::checks::{Direction, Span, Subject};
use crate::findings::Rule;
use crate::ir::{Datum, GlobalId, Operand, Site};
use crate::program::AllocationSite;

#[derive(Clone)]
pub struct Block {
    pub allocation_site: AllocationSite,
    pub size: u64,
    /// The bytes up to the last that was written. The rest are `fill`.
    bytes: Vec<Byte>,
    fill: Byte,
    pub freed: Option<Site>,
    /// Whether an unknown value may point to it.
    pub escaped: bool,
    /// Whether a library function has read it as a string.
    pub is_scanned: bool,
    /// The caller's argument that its size was computed from.
    pub blame: Option<Input>,
    may_hold_pointers: bool,
    /// Whether it is a global that has not been given its initial value yet.
    pending: bool,
}

/// A run ends if it writes further into a block than this.
const FARTHEST: u64 = 1 << 21;
/// So many bytes are moved for the price of an instruction.
const BYTES_PER_STEP: u64 = 16;

impl Block {
    pub fn is_live_heap(&self) -> bool {
        self.freed.is_none() && matches!(self.allocation_site, AllocationSite::Heap(..))
    }

    pub(super) fn is_exposed(&self) -> bool {
        self.escaped || matches!(self.allocation_site, AllocationSite::Global(_))
    }

    #[inline]
    pub fn byte(&self, offset: u64) -> Byte {
        self.bytes.get(offset as usize).copied().unwrap_or(self.fill)
    }

    /// The bytes up to the last that was written.
    pub fn written(&self) -> &[Byte] {
        &self.bytes
    }

    /// The bytes that may be parts of pointers.
    pub(super) fn pointers(&self) -> &[Byte] {
        if self.may_hold_pointers { &self.bytes } else { &[] }
    }

    /// Makes every byte this one.
    pub fn reset(&mut self, fill: Byte) {
        self.bytes.clear();
        (self.fill, self.pending, self.may_hold_pointers) = (fill, false, false);
    }

    /// A copy of the first `size` bytes, followed by uninitialised ones.
    pub fn prefix(&self, size: u64) -> Option<Vec<Byte>> {
        let kept =
            if self.fill == Byte::Uninitialized { self.bytes.len() as u64 } else { self.size };
        (kept <= FARTHEST).then(|| (0..kept.min(size)).map(|offset| self.byte(offset)).collect())
    }
}

impl Machine<'_> {
    pub fn new_block(&mut self, allocation_site: AllocationSite, size: u64, fill: Byte) -> Address {
        self.steps += 2;
        self.blocks.push(Block {
            allocation_site,
            size,
            bytes: Vec::new(),
            fill,
            freed: None,
            escaped: false,
            is_scanned: false,
            blame: self.blame,
            may_hold_pointers: false,
            pending: matches!(allocation_site, AllocationSite::Global(_)),
        });
        Address::of(self.blocks.len() - 1)
    }

    pub fn end_life(&mut self, block: usize) {
        if self.blocks[block].escaped {
            self.forget(block);
        }
        let block = &mut self.blocks[block];
        block.reset(Byte::Unknown);
        (block.bytes, block.freed) = (Vec::new(), Some(self.site));
    }

    pub fn global(&mut self, global: GlobalId, offset: i64) -> Word {
        let Some(size) = self.context.program.globals[global].size else { return Word::Unknown };
        let block = self.globals.get(&global).copied().unwrap_or_else(|| {
            let block = self.new_block(AllocationSite::Global(global), size, Byte::Known(0)).block;
            self.blocks[block].blame = None;
            self.globals.insert(global, block);
            block
        });
        Word::Address(Address::of(block).shifted(offset))
    }

    fn initialize(&mut self, block: usize, global: GlobalId) -> Outcome<()> {
        let is_pristine =
            !(self.has_strayed || self.has_called_out && self.outside_may_write(block));
        let data = self.context.program.globals[global].initializer.as_ref();
        let Some(data) = data.filter(|_| is_pristine || self.context.is_fixed(global)) else {
            self.blocks[block].reset(Byte::Unknown);
            return Ok(());
        };
        self.blocks[block].reset(Byte::Known(0));
        if !self.images.contains_key(&global) {
            // Only the first run makes the image, and no run may depend on which that is.
            let steps = self.steps;
            data.iter().try_for_each(|piece| self.store_datum(block, piece))?;
            self.steps = steps;
            if !self.blocks[block].may_hold_pointers {
                self.images.insert(global, self.blocks[block].bytes.clone());
            }
        } else {
            self.blocks[block].bytes.clone_from(&self.images[&global]);
        }
        let Block { bytes, may_hold_pointers, .. } = &self.blocks[block];
        self.steps += bytes.len() as u64 / if *may_hold_pointers { 4 } else { 4 * BYTES_PER_STEP };
        Ok(())
    }

    fn store_datum(&mut self, block: usize, (offset, datum): &(u64, Datum)) -> Outcome<()> {
        let at = Address::of(block).shifted(*offset as i64);
        match *datum {
            Datum::Integers { bytes, ref values } => {
                values.iter().zip(0..).try_for_each(|(&value, index)| {
                    self.store(at.shifted(index * bytes as i64), bytes, Word::Number(value as i64))
                })
            }
            Datum::Address(operand) => {
                let word = self.word(operand);
                self.store(at, self.context.program.pointer_bytes, word)
            }
            Datum::Unknown(bytes) => self.open(at, bytes).map(|range| range.fill(Byte::Unknown)),
        }
    }

    /// The end of a run that breaks a rule with an operand, which may point into a block.
    pub fn fault(&self, rule: Rule, subject: Subject, block: Option<usize>) -> End {
        let found = block.map(|block| &self.blocks[block]);
        let origin = found.map(|found| self.names.borrow_mut().origin(found.allocation_site));
        let subject = Subject { origin, freed: found.and_then(|found| found.freed), ..subject };
        End::Fault(Box::new(Fault { rule, subject, block }))
    }

    /// Checks that an operand points into a live block.
    pub fn enter(&mut self, operand: Operand, direction: Direction) -> Outcome<Address> {
        let word = self.word(operand);
        self.enter_word(word, operand, direction)
    }

    #[inline]
    pub fn enter_word(
        &mut self,
        word: Word,
        operand: Operand,
        direction: Direction,
    ) -> Outcome<Address> {
        match word {
            Word::Address(address) if self.blocks[address.block].freed.is_none() => {
                if let Block {
                    pending: true,
                    allocation_site: AllocationSite::Global(global),
                    ..
                } = self.blocks[address.block]
                {
                    self.initialize(address.block, global)?;
                }
                Ok(address)
            }
            _ => Err(self.refuse(word, operand, direction)),
        }
    }

    #[cold]
    fn refuse(&self, word: Word, operand: Operand, direction: Direction) -> End {
        let (rule, block) = match word {
            Word::Address(address) => (Rule::UseAfterFree, Some(address.block)),
            Word::Number(number) | Word::Derived(number, _) if number.unsigned_abs() < FARTHEST => {
                (Rule::NullDereference, None)
            }
            Word::Uninitialized => (Rule::UninitializedPointer, None),
            _ => return End::Astray,
        };
        let subject =
            Subject { pointer: Some(operand), direction: Some(direction), ..Subject::default() };
        self.fault(rule, subject, block)
    }

    /// Checks that so many bytes lie within an address's block, and within its member.
    #[inline]
    pub fn bound(
        &mut self,
        address: Address,
        length: u64,
        operand: Operand,
        direction: Direction,
    ) -> Outcome<()> {
        let size = self.blocks[address.block].size;
        let (start, end) =
            address.member.map_or((0, size), |(start, end)| (start.into(), size.min(end.into())));
        let room = end.checked_sub(address.offset as u64).and_then(|room| room.checked_sub(length));
        match room.filter(|_| address.offset >= start) {
            Some(room) => {
                if direction == Direction::Write || room >= self.least_read_gap {
                    self.meters.gauge(self.meter(), room);
                }
                Ok(())
            }
            None => Err(self.overrun(address, length, operand, direction)),
        }
    }

    /// How many bytes lie from a checked address to its bound.
    pub fn room(&self, address: Address) -> u64 {
        let size = self.blocks[address.block].size;
        address.member.map_or(size, |(_, end)| size.min(end.into())) - address.offset as u64
    }

    #[cold]
    fn overrun(
        &self,
        address: Address,
        length: u64,
        operand: Operand,
        direction: Direction,
    ) -> End {
        let (offset, size) =
            (i128::from(address.offset), i128::from(self.blocks[address.block].size));
        let member = address.member.map(|(start, end)| (i128::from(start), i128::from(end)));
        let member =
            member.filter(|&(start, end)| offset < start || offset + i128::from(length) > end);
        let (start, end) = member.unwrap_or((0, size));
        let span = Span {
            offset: (offset - start).into(),
            length: length.into(),
            capacity: (end.min(size) - start).max(0).into(),
            member: member.is_some(),
        };
        let subject = Subject {
            pointer: Some(operand),
            direction: Some(direction),
            span: Some(span),
            ..Subject::default()
        };
        self.fault(Rule::BufferOverrun, subject, Some(address.block))
    }

    pub fn access(
        &mut self,
        operand: Operand,
        length: u64,
        direction: Direction,
    ) -> Outcome<Address> {
        let address = self.enter(operand, direction)?;
        self.bound(address, length, operand, direction)?;
        Ok(address)
    }

    /// Pays for the last of so many bytes that are read one by one.
    pub fn charge_byte(&mut self, count: u64) -> Outcome<()> {
        self.steps += count % 2;
        if count > FARTHEST { Err(End::Astray) } else { Ok(()) }
    }

    /// A copy of checked bytes.
    pub fn read(&mut self, address: Address, length: u64) -> Outcome<Vec<Byte>> {
        if length > FARTHEST {
            return Err(End::Astray);
        }
        self.steps += length / BYTES_PER_STEP;
        let (block, start) = (&self.blocks[address.block], address.offset as u64);
        Ok((start..start + length).map(|offset| block.byte(offset)).collect())
    }

    /// Checked bytes that are about to be written.
    #[inline]
    fn open(&mut self, address: Address, length: u64) -> Outcome<&mut [Byte]> {
        let (block, start) = (&mut self.blocks[address.block], address.offset as u64);
        let (written, end) = (block.bytes.len() as u64, start.saturating_add(length));
        if end > FARTHEST {
            return Err(End::Astray);
        }
        self.steps += end.saturating_sub(start.min(written)) / BYTES_PER_STEP;
        if end > written {
            block.bytes.reserve(block.size.min(128).saturating_sub(written) as usize);
            block.bytes.resize(end as usize, block.fill);
        }
        Ok(&mut block.bytes[start as usize..end as usize])
    }

    pub fn write(&mut self, address: Address, bytes: &[Byte]) -> Outcome<()> {
        self.open(address, bytes.len() as u64)?.copy_from_slice(bytes);
        let is_wide = |byte: &Byte| matches!(byte, Byte::Part { size: 2.., .. });
        let block = &mut self.blocks[address.block];
        block.may_hold_pointers = block.may_hold_pointers || bytes.iter().any(is_wide);
        Ok(())
    }

    pub fn fill(&mut self, address: Address, length: u64, byte: Byte) -> Outcome<()> {
        match &mut self.blocks[address.block] {
            block if length == block.size && !matches!(byte, Byte::Part { .. }) => {
                block.reset(byte)
            }
            _ => self.open(address, length)?.fill(byte),
        }
        Ok(())
    }

    /// The place, in bits, of the byte at an index of a number of `size` bytes.
    #[inline]
    fn shift_of(&self, index: u64, size: u64) -> u64 {
        shift_of(self.context.program.big_endian, index, size)
    }

    /// A character as it lies in memory.
    pub fn byte_of(&mut self, word: Word) -> Byte {
        if let Word::Number(number) = word {
            return Byte::Known(number as u8);
        }
        self.stored.push(word);
        Byte::Part { word: self.stored.len() as u32 - 1, index: 0, size: 1 }
    }

    /// The reverse, as an `unsigned char`.
    pub fn word_of(&self, byte: Byte) -> Word {
        match byte {
            Byte::Known(value) => Word::Number(value.into()),
            Byte::Part { word, size: 1, .. } => self.stored[word as usize],
            _ => Word::Unknown,
        }
    }

    #[inline]
    pub fn store(&mut self, address: Address, size: u64, word: Word) -> Outcome<()> {
        match word {
            Word::Bundle(bundle) => {
                let bundle = Rc::clone(&self.bundles[bundle as usize]);
                return self.write(address, bundle.get(..size as usize).ok_or(End::Astray)?);
            }
            Word::Uninitialized => return self.fill(address, size, Byte::Uninitialized),
            Word::Unknown => return self.fill(address, size, Byte::Unknown),
            _ if size > 8 => return Err(End::Astray),
            Word::Number(number) => {
                let big_endian = self.context.program.big_endian;
                for (byte, index) in self.open(address, size)?.iter_mut().zip(0..) {
                    *byte = Byte::Known((number >> shift_of(big_endian, index, size)) as u8);
                }
            }
            _ => {
                let number = self.stored.len() as u32;
                for (byte, index) in self.open(address, size)?.iter_mut().zip(0..) {
                    *byte = Byte::Part { word: number, index, size: size as u8 };
                }
                self.stored.push(word);
                self.blocks[address.block].may_hold_pointers = true;
            }
        }
        Ok(())
    }

    /// The input that a byte is, or is part of, or was computed from.
    pub fn source_of(&self, byte: Byte) -> Option<Input> {
        let Byte::Part { word, .. } = byte else { return None };
        match self.stored[word as usize] {
            Word::Input(input) | Word::Derived(_, input) => Some(input),
            _ => None,
        }
    }

    /// The number in a byte, unless it is unknown or part of an address.
    #[inline]
    pub fn value_of(&mut self, byte: Byte) -> Option<u8> {
        match byte {
            Byte::Known(value) => Some(value),
            Byte::Uninitialized => Some(GARBAGE),
            Byte::Part { word, index, size } => {
                let number = match self.stored[word as usize] {
                    Word::Input(input) => self.inputs.pin(input),
                    Word::Derived(number, _) => number,
                    _ => return None,
                };
                Some((number >> self.shift_of(index.into(), size.into())) as u8)
            }
            Byte::Unknown => None,
        }
    }

    #[inline]
    pub fn load(&mut self, address: Address, size: u64) -> Outcome<Word> {
        let (start, program) = (address.offset as usize, self.context.program);
        let written = self.blocks[address.block].bytes.get(start..start + size as usize);
        match written.filter(|_| size <= 8) {
            Some(bytes @ &[Byte::Part { word, .. }, ..]) => {
                let part = |index| Byte::Part { word, index, size: size as u8 };
                if bytes.iter().zip(0..).all(|(byte, index)| *byte == part(index)) {
                    return Ok(self.stored[word as usize]);
                }
            }
            Some(bytes) => {
                let add = |number: i64, (byte, index): (&Byte, u64)| match *byte {
                    Byte::Known(value) => {
                        Some(number | i64::from(value) << shift_of(program.big_endian, index, size))
                    }
                    _ => None,
                };
                if let Some(number) = bytes.iter().zip(0..).try_fold(0, add) {
                    return Ok(Word::Number(number));
                }
            }
            None => {}
        }
        self.assemble(address, size)
    }

    /// The word in bytes that were not stored as one.
    fn assemble(&mut self, address: Address, size: u64) -> Outcome<Word> {
        if size > 8 {
            let bytes = self.read(address, size)?;
            return Ok(self.bundle(&bytes));
        }
        let block = &self.blocks[address.block];
        let buffer: [Byte; 8] =
            std::array::from_fn(|index| block.byte(address.offset as u64 + index as u64));
        let bytes = &buffer[..size as usize];
        for (fill, word) in
            [(Byte::Uninitialized, Word::Uninitialized), (Byte::Unknown, Word::Unknown)]
        {
            if bytes.iter().all(|byte| *byte == fill) {
                return Ok(word);
            }
        }
        let (mut number, mut source) = (0, None);
        for (&byte, index) in bytes.iter().zip(0..) {
            let Some(value) = self.value_of(byte) else { return Ok(self.bundle(bytes)) };
            number |= i64::from(value) << self.shift_of(index, size);
            source = source.or(self.source_of(byte));
        }
        Ok(source.map_or(Word::Number(number), |input| Word::Derived(number, input)))
    }

    fn bundle(&mut self, bytes: &[Byte]) -> Word {
        self.bundles.push(bytes.into());
        Word::Bundle(self.bundles.len() as u32 - 1)
    }
}

#[inline]
fn shift_of(big_endian: bool, index: u64, size: u64) -> u64 {
    8 * if big_endian { size - 1 - index } else { index }
}
