//! The functions that measure, copy and classify text in a concrete run, in the C locale.

use super::library::{Library, NULL};
use super::machine::{End, Outcome};
use super::searches::Span;
use super::values::{Address, Byte, Word};
use crate::checks::Direction;
use crate::ir::Operand;
use crate::libc::classes::{classes_of, is_in_class};
use crate::libc::{Builtin, Effect};
use crate::program::AllocationSite;

pub const TERMINATOR: Byte = Byte::Known(0);

fn other_case(name: &str, character: i64) -> i64 {
    match u8::try_from(character) {
        Ok(letter) if name.contains("lower") => letter.to_ascii_lowercase().into(),
        Ok(letter) => letter.to_ascii_uppercase().into(),
        // glibc maps a negative `char` to its unsigned twin.
        Err(_) if (-128..-1).contains(&character) => character + 256,
        Err(_) => character,
    }
}

impl Library<'_, '_> {
    pub fn string_builtin(&mut self, builtin: Builtin) -> Outcome<Word> {
        match builtin {
            Builtin::Copy { to, from, returns_end } => self.copy(to, from, returns_end),
            Builtin::Memset => self.set(Some(1), 2),
            Builtin::Bzero => self.set(None, 1),
            Builtin::Memchr => self.find_byte(),
            Builtin::Strlen => self.characters(0, None).map(|text| Word::Number(text.len() as i64)),
            Builtin::Strnlen => {
                self.characters(0, Some(1)).map(|text| Word::Number(text.len() as i64))
            }
            Builtin::Strcpy { returns_end } => {
                let text = self.string(1, None)?;
                self.put_string(0, 0, &text)?;
                Ok(self.advanced(0, Some(if returns_end { text.len() } else { 0 })))
            }
            Builtin::Strncpy => self.copy_padded(),
            Builtin::Strcat => self.append(None),
            Builtin::Strncat => self.append(Some(2)),
            Builtin::Strdup => self.duplicate(None),
            Builtin::Strndup => self.duplicate(Some(1)),
            Builtin::Strchr => self.find_character(),
            Builtin::Strlcpy => self.truncate(0),
            Builtin::Strlcat => {
                self.characters(0, Some(2)).and_then(|text| self.truncate(text.len()))
            }
            Builtin::Strspn => {
                self.span(self.name == "strspn").map(|length| Word::Number(length as i64))
            }
            Builtin::Compare => match self.model.effects[0] {
                Effect::ReadsString(_) => self.compare(Span::String, false),
                Effect::ReadsStringUpTo(..) => self.compare(Span::Prefix, false),
                _ => self.compare(Span::Bytes, false),
            },
            Builtin::Strtok => self.next_token(),
            _ => Err(End::Astray),
        }
    }

    /// The result of a function of `ctype.h`, if this is one.
    pub fn character_function(&mut self) -> Outcome<Option<Word>> {
        if !matches!(self.name, "tolower" | "toupper") && is_in_class(self.name, 0).is_none() {
            return Ok(None);
        }
        let character = self.machine.number(self.operand(0), true)?;
        let other = other_case(self.name, character as i64);
        Ok(Some(match (is_in_class(self.name, character), self.machine.traced(self.operand(0))) {
            (Some(is_member), _) => Word::Number(is_member.into()),
            (_, Word::Input(input) | Word::Derived(_, input)) => Word::Derived(other, input),
            _ => Word::Number(other),
        }))
    }

    #[inline]
    pub fn is_terminator(&mut self, byte: Byte) -> Outcome<bool> {
        if let Byte::Part { word, size: 1, .. } = byte
            && let Word::Input(input) = self.machine.stored[word as usize]
            && let (1.., ..=255) = self.machine.inputs.bounds(input)
        {
            return Ok(false);
        }
        Ok(self.machine.value_of(byte).ok_or(End::Astray)? == 0)
    }

    /// At most `limit` characters of the string at an address, which an operand answers for.
    pub fn string_at(
        &mut self,
        address: Address,
        operand: Operand,
        limit: Option<u64>,
    ) -> Outcome<Vec<Byte>> {
        self.machine.bound(address, 1, operand, Direction::Read)?;
        self.machine.blocks[address.block].is_scanned |= limit.is_none();
        let (room, mut characters) = (self.machine.room(address), Vec::new());
        let mut read = 0;
        while read < limit.unwrap_or(u64::MAX) {
            read += 1;
            let byte = self.machine.blocks[address.block].byte(address.offset as u64 + read - 1);
            if read > room || self.is_terminator(byte)? {
                break;
            }
            self.machine.charge_byte(read)?;
            characters.push(byte);
        }
        self.machine.bound(address, read, operand, Direction::Read)?;
        Ok(characters)
    }

    /// Checks a string, and returns at most `limit` of its characters.
    pub fn string(&mut self, index: usize, limit: Option<u64>) -> Outcome<Vec<Byte>> {
        if limit == Some(0) {
            return Ok(Vec::new());
        }
        let address = self.machine.enter(self.operand(index), Direction::Read)?;
        self.string_at(address, self.operand(index), limit)
    }

    /// The same, where an argument gives the limit.
    fn characters(&mut self, index: usize, limit: Option<usize>) -> Outcome<Vec<Byte>> {
        let limit = limit.map(|limit| self.size(limit)).transpose()?;
        self.string(index, limit)
    }

    fn values(&mut self, bytes: Vec<Byte>) -> Outcome<Vec<u8>> {
        bytes.into_iter().map(|byte| self.machine.value_of(byte).ok_or(End::Astray)).collect()
    }

    /// Checks a string, and decides all its characters.
    pub fn text(&mut self, index: usize) -> Outcome<Vec<u8>> {
        self.string(index, None).and_then(|characters| self.values(characters))
    }

    /// Checks and writes a string that starts so many characters into an argument.
    pub fn put_string(&mut self, index: usize, start: usize, characters: &[Byte]) -> Outcome<()> {
        let target =
            self.machine.enter(self.operand(index), Direction::Write)?.shifted(start as i64);
        self.machine.bound(
            target,
            characters.len() as u64 + 1,
            self.operand(index),
            Direction::Write,
        )?;
        self.machine.write(target, &[characters, &[TERMINATOR]].concat())
    }

    /// An argument moved on by a distance, or null if there is none.
    pub fn advanced(&mut self, index: usize, distance: Option<usize>) -> Word {
        match (self.argument(index), distance) {
            (_, None) => NULL,
            (Word::Address(address), Some(distance)) => {
                Word::Address(address.shifted(distance as i64))
            }
            (word, _) => word,
        }
    }

    fn bytes(&mut self, index: usize, length: u64) -> Outcome<Vec<Byte>> {
        let source = self.range(index, length, Direction::Read)?;
        source.map_or(Ok(Vec::new()), |source| self.machine.read(source, length))
    }

    fn copy(&mut self, to: usize, from: usize, returns_end: bool) -> Outcome<Word> {
        let length = self.size(2)?;
        if let Some(target) = self.range(to, length, Direction::Write)? {
            let bytes = self.bytes(from, length)?;
            self.machine.write(target, &bytes)?;
        }
        Ok(self.advanced(to, Some(if returns_end { length as usize } else { 0 })))
    }

    fn set(&mut self, value: Option<usize>, count: usize) -> Outcome<Word> {
        let (length, value) = (self.size(count)?, value.map_or(Ok(0), |index| self.size(index))?);
        if let Some(target) = self.range(0, length, Direction::Write)? {
            self.machine.fill(target, length, Byte::Known(value as u8))?;
        }
        Ok(self.argument(0))
    }

    fn copy_padded(&mut self) -> Outcome<Word> {
        let (length, text) = (self.size(2)?, self.characters(1, Some(2))?);
        if let Some(target) = self.range(0, length, Direction::Write)? {
            self.machine.fill(target, length, TERMINATOR)?;
            self.machine.write(target, &text)?;
        }
        Ok(self.argument(0))
    }

    fn append(&mut self, limit: Option<usize>) -> Outcome<Word> {
        let (start, text) = (self.string(0, None)?.len(), self.characters(1, limit)?);
        self.put_string(0, start, &text)?;
        Ok(self.argument(0))
    }

    fn duplicate(&mut self, limit: Option<usize>) -> Outcome<Word> {
        let text = self.characters(0, limit)?;
        let Some(copy) = self.new_block(text.len() as u64 + 1, TERMINATOR)? else {
            return Ok(NULL);
        };
        self.machine.write(copy, &text)?;
        Ok(Word::Address(copy))
    }

    /// Copies as much of a string as fits, to so many characters into a buffer.
    fn truncate(&mut self, start: usize) -> Outcome<Word> {
        let text = self.string(1, None)?;
        if let Some(room) = (self.size(2)? as usize).checked_sub(start + 1) {
            self.put_string(0, start, &text[..text.len().min(room)])?;
        }
        Ok(Word::Number((start + text.len()) as i64))
    }

    fn next_token(&mut self) -> Outcome<Word> {
        let delimiters = self.string(1, None)?;
        // The string that the library has kept is in no argument.
        let (rest, index) = match self.argument(0) {
            NULL => (*self.machine.statics.get("strtok").ok_or(End::Astray)?, usize::MAX),
            given => (given, 0),
        };
        let start = self.machine.enter_word(rest, self.operand(index), Direction::Write)?;
        let token = start.shifted(self.span_at(start, index, &delimiters, true)? as i64);
        let end = token.shifted(self.span_at(token, index, &delimiters, false)? as i64);
        let is_last = self.is_terminator(self.machine.blocks[end.block].byte(end.offset as u64))?;
        self.machine.write(end, &[TERMINATOR])?;
        self.machine.statics.insert("strtok", Word::Address(end.shifted((!is_last).into())));
        Ok(if token == end { NULL } else { Word::Address(token) })
    }

    /// A pointer to a pointer to the entry for 0 of one of glibc's tables from -128 to 255.
    pub fn character_table(&mut self, bytes: u64) -> Outcome<Word> {
        if let Some(table) = self.machine.statics.get(self.name) {
            return Ok(*table);
        }
        let (allocation_site, program) =
            (AllocationSite::Provided(self.machine.site), self.machine.context.program);
        let name = self.name;
        let entry = |character: i64| match bytes {
            2 => u32::from(classes_of(character.into())).to_le_bytes(),
            _ if program.big_endian => (other_case(name, character) as u32).to_be_bytes(),
            _ => (other_case(name, character) as u32).to_le_bytes(),
        };
        let image = || {
            (-128..256)
                .flat_map(|character| entry(character).into_iter().take(bytes as usize))
                .map(Byte::Known)
                .collect()
        };
        let image = self.machine.tables.entry(name).or_insert_with(image).clone();
        let start = self.machine.new_block(allocation_site, image.len() as u64, Byte::Unknown);
        self.machine.write(start, &image)?;
        let table = start.shifted(128 * bytes as i64);
        let holder = self.machine.new_block(allocation_site, program.pointer_bytes, Byte::Unknown);
        self.machine.store(holder, program.pointer_bytes, Word::Address(table))?;
        self.machine.statics.insert(self.name, Word::Address(holder));
        Ok(Word::Address(holder))
    }
}
