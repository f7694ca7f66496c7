//! The memory of a concrete run: blocks of bytes, in which an address keeps its block.

use std::rc::Rc;

use super::inputs::Input;
use super::machine::{End, Fault, Machine, Outcome};
use crate::checks::{Direction, Span, Subject};
use crate::findings::Rule;
use crate::ir::{Datum, Extent, FunctionId, GlobalId, Operand, Site};
use crate::pointer::Regions;
use crate::program::{AllocationSite, Role};

/// What a register holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Word {
    /// Only the bits of the register's type count. A null pointer is 0.
    Number(i64),
    Input(Input),
    Address(Address),
    Function(FunctionId),
    /// An object of the C library's own.
    Handle,
    /// Bytes that make no one value, by their index in the machine's bundles.
    Bundle(u32),
    Uninitialized,
    /// A value that the run does not know. It ends if it needs one.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Address {
    pub block: usize,
    pub offset: i64,
    /// The offsets of the array member or the row that it was derived from.
    pub member: Option<(u32, u32)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Byte {
    Known(u8),
    /// One of the `size` bytes of a word, by its index in the machine's stored words.
    Part {
        word: u32,
        index: u8,
        size: u8,
    },
    Uninitialized,
    Unknown,
}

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
    /// Whether it is a global that has not been given its initial value yet.
    pending: bool,
}

/// What an uninitialised byte is taken for when it is used as a number. Any value can occur.
pub const GARBAGE: u8 = 0xaa;
/// A run ends if it writes further into a block than this.
const FARTHEST: u64 = 1 << 21;
/// So many bytes are moved for the price of an instruction.
const BYTES_PER_STEP: u64 = 16;

/// The end of a trailing array, which is that of its block.
const OPEN: u32 = u32::MAX;

pub fn extent_of((start, end): (u32, u32)) -> Extent {
    if end == OPEN { Extent::Flexible } else { Extent::Array((end - start).into()) }
}

/// The bounds of an address that enters an array at `offset`. If that array is part of an element
/// which does not exist, the old bounds say so.
pub fn narrowed(old: Option<(u32, u32)>, offset: i64, array: Extent) -> Option<(u32, u32)> {
    let end = match array {
        Extent::Block => return old,
        Extent::Array(size) => offset.saturating_add_unsigned(size),
        Extent::Flexible => OPEN.into(),
    };
    let (first, last) = old.unwrap_or((0, OPEN));
    let (start, end) = (offset.max(first.into()), end.min(last.into()));
    if start < end { Some((start as u32, end as u32)) } else { old }
}

impl Address {
    pub fn shifted(self, distance: i64) -> Self {
        Self { offset: self.offset.wrapping_add(distance), ..self }
    }
}

impl Block {
    pub fn is_live_heap(&self) -> bool {
        self.freed.is_none() && matches!(self.allocation_site, AllocationSite::Heap(..))
    }

    pub fn byte(&self, offset: u64) -> Byte {
        self.bytes.get(offset as usize).copied().unwrap_or(self.fill)
    }

    /// Makes every byte this one.
    pub fn reset(&mut self, fill: Byte) {
        (self.bytes, self.fill, self.pending) = (Vec::new(), fill, false);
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
        let pending = matches!(allocation_site, AllocationSite::Global(_));
        let (bytes, freed, escaped) = Default::default();
        self.blocks.push(Block { allocation_site, size, bytes, fill, freed, escaped, pending });
        Address { block: self.blocks.len() - 1, offset: 0, member: None }
    }

    pub fn end_life(&mut self, block: usize) {
        if self.blocks[block].escaped {
            self.forget(block);
        }
        self.blocks[block].reset(Byte::Unknown);
        self.blocks[block].freed = Some(self.site);
    }

    pub fn global(&mut self, global: GlobalId, offset: i64) -> Word {
        let Some(size) = self.context.program.globals[global].size else { return Word::Unknown };
        let block = self.globals.get(&global).copied().unwrap_or_else(|| {
            let block = self.new_block(AllocationSite::Global(global), size, Byte::Known(0)).block;
            self.globals.insert(global, block);
            block
        });
        Word::Address(Address { block, offset, member: None })
    }

    fn initialize(&mut self, block: usize, global: GlobalId) -> Outcome<()> {
        let (context, program) = (self.context, self.context.program);
        let is_pristine = self.role == Role::Main
            && program.constructors.is_empty()
            && !self.has_strayed
            && !(self.has_called_out && self.outside_may_write(block));
        let is_known = program.globals[global].initializer.is_some()
            && (is_pristine || context.is_fixed(global));
        self.blocks[block].reset(if is_known { Byte::Known(0) } else { Byte::Unknown });
        for (offset, datum) in
            program.globals[global].initializer.iter().flatten().filter(|_| is_known)
        {
            let at = Address { block, offset: *offset as i64, member: None };
            match datum {
                Datum::Integers { bytes, values } => {
                    self.steps += values.len() as u64 / 4;
                    for (&value, index) in values.iter().zip(0..) {
                        self.store(
                            at.shifted(index * *bytes as i64),
                            *bytes,
                            Word::Number(value as i64),
                        )?;
                    }
                }
                Datum::Address(operand) => {
                    let word = self.word(*operand);
                    self.store(at, program.pointer_bytes, word)?;
                }
                Datum::Unknown(bytes) => self.store(at, *bytes, Word::Unknown)?,
            }
        }
        Ok(())
    }

    /// The end of a run that breaks a rule with an operand, which may point into a block.
    pub fn fault(&self, rule: Rule, subject: Subject, block: Option<usize>) -> End {
        let block = block.map(|block| &self.blocks[block]);
        let origin = block.map(|block| self.names.borrow_mut().origin(block.allocation_site));
        let subject = Subject { origin, freed: block.and_then(|block| block.freed), ..subject };
        End::Fault(Box::new(Fault { rule, subject }))
    }

    /// Checks that an operand points into a live block.
    pub fn enter(&mut self, operand: Operand, direction: Direction) -> Outcome<Address> {
        let word = self.word(operand);
        self.enter_word(word, operand, direction)
    }

    pub fn enter_word(
        &mut self,
        word: Word,
        operand: Operand,
        direction: Direction,
    ) -> Outcome<Address> {
        let (rule, block) = match word {
            Word::Address(address) if self.blocks[address.block].freed.is_none() => {
                if let Block {
                    pending: true,
                    allocation_site: AllocationSite::Global(global),
                    ..
                } = self.blocks[address.block]
                {
                    self.initialize(address.block, global)?;
                }
                return Ok(address);
            }
            Word::Address(address) => (Rule::UseAfterFree, Some(address.block)),
            Word::Number(number) if number.unsigned_abs() < FARTHEST => {
                (Rule::NullDereference, None)
            }
            Word::Uninitialized => (Rule::UninitializedPointer, None),
            _ => return Err(End::Astray),
        };
        let subject =
            Subject { pointer: Some(operand), direction: Some(direction), ..Subject::default() };
        Err(self.fault(rule, subject, block))
    }

    /// Checks that so many bytes lie within an address's block, and within its member.
    pub fn bound(
        &self,
        address: Address,
        length: u64,
        operand: Operand,
        direction: Direction,
    ) -> Outcome<()> {
        let offset = i128::from(address.offset);
        let member = address.member.map(|(start, end)| (start.into(), end.into(), true));
        let whole = (0, i128::from(self.blocks[address.block].size), false);
        let is_left = |(start, end, _): &(i128, i128, bool)| {
            offset < *start || offset + i128::from(length) > *end
        };
        let Some((start, end, member)) = member.filter(is_left).or(Some(whole).filter(is_left))
        else {
            return Ok(());
        };
        let span = Span {
            offset: (offset - start).into(),
            length: length.into(),
            capacity: (end.min(whole.1) - start).max(0).into(),
            member,
        };
        let subject = Subject {
            pointer: Some(operand),
            direction: Some(direction),
            span: Some(span),
            ..Subject::default()
        };
        Err(self.fault(Rule::BufferOverrun, subject, Some(address.block)))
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
    fn open(&mut self, address: Address, length: u64) -> Outcome<&mut [Byte]> {
        let (block, start) = (&mut self.blocks[address.block], address.offset as u64);
        let (written, end) = (block.bytes.len() as u64, start.saturating_add(length));
        if end > FARTHEST {
            return Err(End::Astray);
        }
        self.steps += end.saturating_sub(start.min(written)) / BYTES_PER_STEP;
        if end > written {
            block.bytes.resize(end as usize, block.fill);
        }
        Ok(&mut block.bytes[start as usize..end as usize])
    }

    pub fn write(&mut self, address: Address, bytes: &[Byte]) -> Outcome<()> {
        self.open(address, bytes.len() as u64)?.copy_from_slice(bytes);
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
    fn shift_of(&self, index: u64, size: u64) -> u64 {
        8 * if self.context.program.big_endian { size - 1 - index } else { index }
    }

    /// A character as it lies in memory.
    pub fn byte_of(&mut self, word: Word) -> Byte {
        if let Word::Number(number) = word {
            return Byte::Known(number as u8);
        }
        self.stored.push(word);
        Byte::Part { word: self.stored.len() as u32 - 1, index: 0, size: 1 }
    }

    pub fn store(&mut self, address: Address, size: u64, word: Word) -> Outcome<()> {
        let mut bytes = [Byte::Unknown; 8];
        match word {
            Word::Bundle(bundle) => {
                let bundle = Rc::clone(&self.bundles[bundle as usize]);
                return self.write(address, bundle.get(..size as usize).ok_or(End::Astray)?);
            }
            Word::Uninitialized => return self.fill(address, size, Byte::Uninitialized),
            Word::Unknown => return self.fill(address, size, Byte::Unknown),
            _ if size > 8 => return Err(End::Astray),
            Word::Number(number) => {
                for index in 0..size {
                    bytes[index as usize] =
                        Byte::Known((number >> self.shift_of(index, size)) as u8);
                }
            }
            _ => {
                let word = self.stored.len() as u32;
                for index in 0..size as u8 {
                    bytes[usize::from(index)] = Byte::Part { word, index, size: size as u8 };
                }
            }
        }
        if matches!(bytes[0], Byte::Part { .. }) {
            self.stored.push(word);
        }
        self.write(address, &bytes[..size as usize])
    }

    /// The number in a byte, unless it is unknown or part of an address.
    pub fn value_of(&mut self, byte: Byte) -> Option<u8> {
        match byte {
            Byte::Known(value) => Some(value),
            Byte::Uninitialized => Some(GARBAGE),
            Byte::Part { word, index, size } => {
                let Word::Input(input) = self.stored[word as usize] else { return None };
                Some((self.inputs.pin(input) >> self.shift_of(index.into(), size.into())) as u8)
            }
            Byte::Unknown => None,
        }
    }

    pub fn load(&mut self, address: Address, size: u64) -> Outcome<Word> {
        if size > 8 {
            let bytes = self.read(address, size)?;
            return Ok(self.bundle(&bytes));
        }
        let mut buffer = [Byte::Unknown; 8];
        let (bytes, block) = (&mut buffer[..size as usize], &self.blocks[address.block]);
        for (byte, offset) in bytes.iter_mut().zip(address.offset as u64..) {
            *byte = block.byte(offset);
        }
        let is_whole = |word: u32| {
            bytes
                .iter()
                .zip(0..)
                .all(|(byte, index)| *byte == Byte::Part { word, index, size: size as u8 })
        };
        match bytes.first() {
            Some(Byte::Part { word, .. }) if is_whole(*word) => {
                return Ok(self.stored[*word as usize]);
            }
            Some(&first @ (Byte::Uninitialized | Byte::Unknown))
                if bytes.iter().all(|byte| *byte == first) =>
            {
                return Ok(if first == Byte::Unknown {
                    Word::Unknown
                } else {
                    Word::Uninitialized
                });
            }
            _ => {}
        }
        let mut number = 0;
        for (&byte, index) in bytes.iter().zip(0..) {
            let Some(value) = self.value_of(byte) else { return Ok(self.bundle(bytes)) };
            number |= i64::from(value) << self.shift_of(index, size);
        }
        Ok(Word::Number(number))
    }

    fn bundle(&mut self, bytes: &[Byte]) -> Word {
        self.bundles.push(bytes.into());
        Word::Bundle(self.bundles.len() as u32 - 1)
    }

    fn targets_in(&self, bytes: &[Byte], targets: &mut Vec<usize>) {
        for byte in bytes {
            if let Byte::Part { word, .. } = byte
                && let Word::Address(address) = self.stored[*word as usize]
                && targets.last() != Some(&address.block)
            {
                targets.push(address.block);
            }
        }
    }

    /// Adds the blocks that a word points to.
    pub fn targets_of(&self, word: Word, targets: &mut Vec<usize>) {
        match word {
            Word::Address(address) => targets.push(address.block),
            Word::Bundle(bundle) => self.targets_in(&self.bundles[bundle as usize], targets),
            _ => {}
        }
    }

    /// For each block, whether pointers lead to it from these.
    pub fn reached_from(&self, mut pending: Vec<usize>) -> Vec<bool> {
        let mut reached = vec![false; self.blocks.len()];
        while let Some(block) = pending.pop() {
            if !std::mem::replace(&mut reached[block], true) {
                self.targets_in(&self.blocks[block].bytes, &mut pending);
            }
        }
        reached
    }

    /// Takes note that an unknown value is computed from a word.
    pub fn escape(&mut self, word: Word) {
        let mut targets = Vec::new();
        self.targets_of(word, &mut targets);
        targets.into_iter().for_each(|block| self.blocks[block].escaped = true);
    }

    /// Makes a block's bytes unknown.
    fn forget(&mut self, block: usize) {
        let mut targets = Vec::new();
        self.targets_in(&self.blocks[block].bytes, &mut targets);
        targets.into_iter().for_each(|target| self.blocks[target].escaped = true);
        self.blocks[block].reset(Byte::Unknown);
    }

    fn regions(&self, block: usize) -> Regions {
        let facts = &self.context.facts;
        match self.blocks[block].allocation_site {
            AllocationSite::Heap(site, _) | AllocationSite::Provided(site) => {
                facts.allocated_at(site)
            }
            AllocationSite::Local(function, slot) => facts.points_to(function, Operand::Slot(slot)),
            AllocationSite::Global(global) => {
                facts.points_to(self.site.function, Operand::Global(global, 0))
            }
            AllocationSite::Input(_) | AllocationSite::Arguments(_) => facts.external(),
        }
    }

    fn outside_may_write(&self, block: usize) -> bool {
        let (facts, regions) = (&self.context.facts, self.regions(block));
        self.context.library
            || facts.outside_effects().may_write(&regions, None)
            || regions.intersects(&facts.external())
    }

    /// The globals, and the blocks that have escaped.
    pub fn exposed(&self) -> Vec<usize> {
        let is_exposed = |block: &Block| {
            block.escaped || matches!(block.allocation_site, AllocationSite::Global(_))
        };
        (0..self.blocks.len()).filter(|block| is_exposed(&self.blocks[*block])).collect()
    }

    /// Takes note that an unknown value may be any pointer that exposed blocks hold.
    pub fn expose(&mut self) {
        self.steps += self.blocks.len() as u64;
        let exposed = self.reached_from(self.exposed());
        for (block, _) in self.blocks.iter_mut().zip(exposed).filter(|entry| entry.1) {
            block.escaped |= block.is_live_heap();
        }
    }

    /// Forgets what unknown code may write, or else a store through an unknown pointer.
    pub fn havoc(&mut self, is_store: bool) {
        self.has_called_out = true;
        self.has_strayed |= is_store;
        self.steps += self.blocks.len() as u64;
        let escaped = (0..self.blocks.len()).filter(|block| self.blocks[*block].escaped).collect();
        let (handed, exposed) = (self.reached_from(escaped), self.reached_from(self.exposed()));
        let effects = self.context.facts.outside_effects();
        for block in (0..self.blocks.len()).filter(|block| exposed[*block]) {
            if matches!(self.blocks[block].allocation_site, AllocationSite::Global(global) if self.context.is_fixed(global))
            {
                continue;
            }
            let regions = self.regions(block);
            self.blocks[block].escaped |= effects.may_free(&regions) || effects.may_keep(&regions);
            if is_store || handed[block] || self.outside_may_write(block) {
                self.forget(block);
            }
        }
    }
}
