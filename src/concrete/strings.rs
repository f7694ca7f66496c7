//! The `mem*`, `str*` and `ctype.h` functions in a concrete run, in the C locale.

use super::blocks::{Address, Byte, Word};
use super::library::{Library, NULL};
use super::machine::{End, Outcome};
use crate::checks::Direction;
use crate::libc::classes::{classes_of, is_in_class};
use crate::libc::{Builtin, Effect};
use crate::memory::Int;
use crate::program::AllocationSite;

pub const TERMINATOR: Byte = Byte::Known(0);
const ERANGE: i64 = 34;

fn other_case(name: &str, character: i64) -> i64 {
    match u8::try_from(character) {
        Ok(letter) if name.contains("lower") => letter.to_ascii_lowercase().into(),
        Ok(letter) => letter.to_ascii_uppercase().into(),
        // glibc maps a negative `char` to its unsigned twin.
        Err(_) if (-128..-1).contains(&character) => character + 256,
        Err(_) => character,
    }
}

/// The integer that a text starts with, and how many characters it takes.
fn leading_integer(text: &[u8], base: u32) -> (i128, usize) {
    let spaces =
        text.iter().take_while(|c| is_in_class("isspace", (**c).into()) == Some(true)).count();
    let start = spaces + usize::from(matches!(text.get(spaces), Some(b'+' | b'-')));
    let (base, start) = match (base, &text[start..]) {
        (0 | 16, [b'0', b'x' | b'X', digit, ..]) if digit.is_ascii_hexdigit() => (16, start + 2),
        (0, [b'0', ..]) => (8, start),
        (0, _) => (10, start),
        _ => (base, start),
    };
    let digits: Vec<u32> =
        text[start..].iter().map_while(|c| char::from(*c).to_digit(base)).collect();
    let size = digits
        .iter()
        .fold(0_i128, |sum, digit| sum.saturating_mul(base.into()).saturating_add((*digit).into()));
    let value = if text.get(spaces) == Some(&b'-') { -size } else { size };
    (value, if digits.is_empty() { 0 } else { start + digits.len() })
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
            Builtin::Strspn => {
                let (text, set, inside) = (self.text(0)?, self.text(1)?, self.name == "strspn");
                Ok(Word::Number(
                    text.iter().take_while(|c| set.contains(c) == inside).count() as i64
                ))
            }
            Builtin::Compare => self.compare(),
            Builtin::Strtok => self.next_token(),
            _ => Err(End::Astray),
        }
    }

    /// The result of a function on text that its row leaves open, if this is one.
    pub fn text_function(&mut self) -> Outcome<Option<Word>> {
        let name = self.name.strip_prefix("__isoc23_").unwrap_or(self.name);
        Ok(Some(match name {
            "atoi" | "atol" | "atoll" => self.integer(10)?.0,
            "strtol" | "strtoll" | "strtoul" | "strtoull" => {
                let base = self.size(2)?;
                let (value, length) = self.integer(base)?;
                if self.argument(1) != NULL {
                    let (end, width) = (
                        self.advanced(0, Some(length)),
                        self.machine.context.program.pointer_bytes,
                    );
                    self.machine.put(self.operand(1), width, end)?;
                }
                value
            }
            "strstr" | "strpbrk" => {
                let (text, wanted) = (self.text(0)?, self.text(1)?);
                let found = match name {
                    "strstr" => (0..=text.len()).find(|at| text[*at..].starts_with(&wanted)),
                    _ => text.iter().position(|c| wanted.contains(c)),
                };
                self.advanced(0, found)
            }
            "tolower" | "toupper" => {
                Word::Number(other_case(name, self.machine.number(self.operand(0), true)? as i64))
            }
            _ if is_in_class(name, 0).is_some() => {
                let character = self.machine.number(self.operand(0), true)?;
                Word::Number((is_in_class(name, character) == Some(true)).into())
            }
            _ => return Ok(None),
        }))
    }

    fn is_terminator(&mut self, byte: Byte) -> Outcome<bool> {
        if let Byte::Part { word, size: 1, .. } = byte
            && let Word::Input(input) = self.machine.stored[word as usize]
            && let (1.., ..=255) = self.machine.inputs.bounds(input)
        {
            return Ok(false);
        }
        Ok(self.machine.value_of(byte).ok_or(End::Astray)? == 0)
    }

    fn string_at(
        &mut self,
        address: Address,
        index: usize,
        limit: Option<u64>,
    ) -> Outcome<Vec<Byte>> {
        let mut characters = Vec::new();
        for length in 1..=limit.unwrap_or(u64::MAX) {
            self.machine.bound(address, length, self.operand(index), Direction::Read)?;
            let byte = self.machine.blocks[address.block].byte(address.offset as u64 + length - 1);
            if self.is_terminator(byte)? {
                break;
            }
            self.machine.charge_byte(length)?;
            characters.push(byte);
        }
        Ok(characters)
    }

    /// Checks a string, and returns at most `limit` of its characters.
    pub fn string(&mut self, index: usize, limit: Option<u64>) -> Outcome<Vec<Byte>> {
        if limit == Some(0) {
            return Ok(Vec::new());
        }
        let address = self.machine.enter(self.operand(index), Direction::Read)?;
        self.string_at(address, index, limit)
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

    fn find_byte(&mut self) -> Outcome<Word> {
        let (wanted, length) = (self.size(1)? as u8, self.size(2)?);
        // It stops at the first match.
        for read in 1..=length {
            let start = self.machine.access(self.operand(0), read, Direction::Read)?;
            let byte = self.machine.blocks[start.block].byte(start.offset as u64 + read - 1);
            self.machine.charge_byte(read)?;
            if self.machine.value_of(byte).ok_or(End::Astray)? == wanted {
                return Ok(self.advanced(0, Some(read as usize - 1)));
            }
        }
        Ok(NULL)
    }

    fn find_character(&mut self) -> Outcome<Word> {
        let (mut text, wanted) = (self.text(0)?, self.size(1)? as u8);
        text.push(0);
        let mut places = (0..text.len()).filter(|at| text[*at] == wanted);
        let found = if matches!(self.name, "strrchr" | "rindex") {
            places.next_back()
        } else {
            places.next()
        };
        Ok(self.advanced(0, found))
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

    fn compare(&mut self) -> Outcome<Word> {
        let mut side = |index: usize| {
            let bytes = match self.model.effects[index] {
                Effect::ReadsString(_) => self.string(index, None),
                Effect::ReadsStringUpTo(_, limit) => self.characters(index, Some(limit)),
                _ => self.size(2).and_then(|length| self.bytes(index, length)),
            }?;
            self.values(bytes)
        };
        Ok(Word::Number(side(0)?.cmp(&side(1)?) as i64))
    }

    fn next_token(&mut self) -> Outcome<Word> {
        let delimiters = self.text(1)?;
        // The string that the library has kept is in no argument.
        let (rest, index) = match self.argument(0) {
            NULL => (*self.machine.statics.get("strtok").ok_or(End::Astray)?, usize::MAX),
            given => (given, 0),
        };
        let start = self.machine.enter_word(rest, self.operand(index), Direction::Write)?;
        let text =
            self.string_at(start, index, None).and_then(|characters| self.values(characters))?;
        let first = text.iter().take_while(|c| delimiters.contains(c)).count();
        let end = first + text[first..].iter().take_while(|c| !delimiters.contains(c)).count();
        self.machine.write(start.shifted(end as i64), &[TERMINATOR])?;
        let next = start.shifted(text.len().min(end + 1) as i64);
        self.machine.statics.insert("strtok", Word::Address(next));
        Ok(if first == end { NULL } else { Word::Address(start.shifted(first as i64)) })
    }

    /// The number in the first argument, and its length. Input that is still open becomes digits.
    fn integer(&mut self, base: u64) -> Outcome<(Word, usize)> {
        let characters = self.string(0, None)?;
        for byte in &characters {
            if let Byte::Part { word, size: 1, .. } = byte
                && let Word::Input(input) = self.machine.stored[*word as usize]
            {
                self.machine.inputs.confine(input, b'0'.into(), b'9'.into());
            }
        }
        let base = Some(base as u32).filter(|base| *base != 1 && *base <= 36).ok_or(End::Astray)?;
        let (value, length) = leading_integer(&self.values(characters)?, base);
        let bits = if self.name.ends_with("ll") {
            64
        } else {
            8 * self.machine.context.program.pointer_bytes as u32
        };
        let (least, greatest) = Int::range(bits, !self.name.contains("strtou"));
        // An unsigned result is negated after its range has been checked.
        let fitting = if least == 0 && value.abs() > greatest {
            greatest
        } else if least == 0 {
            value
        } else {
            value.clamp(least, greatest)
        };
        if fitting != value {
            self.set_errno(|_| Word::Number(ERANGE))?;
        }
        Ok((Word::Number(fitting as i64), length))
    }

    /// A pointer to a pointer to the entry for 0 of one of glibc's tables from -128 to 255.
    pub fn character_table(&mut self, bytes: u64) -> Outcome<Word> {
        if let Some(table) = self.machine.statics.get(self.name) {
            return Ok(*table);
        }
        let (allocation_site, program) =
            (AllocationSite::Provided(self.machine.site), self.machine.context.program);
        let table = self
            .machine
            .new_block(allocation_site, 384 * bytes, Byte::Unknown)
            .shifted(128 * bytes as i64);
        for character in -128..256 {
            let entry = match bytes {
                2 if program.big_endian => classes_of(character.into()).swap_bytes().into(),
                2 => classes_of(character.into()).into(),
                _ => other_case(self.name, character),
            };
            self.machine.store(
                table.shifted(character * bytes as i64),
                bytes,
                Word::Number(entry),
            )?;
        }
        self.machine.steps += 384;
        let holder = self.machine.new_block(allocation_site, program.pointer_bytes, Byte::Unknown);
        self.machine.store(holder, program.pointer_bytes, Word::Address(table))?;
        self.machine.statics.insert(self.name, Word::Address(holder));
        Ok(Word::Address(holder))
    }
}

#[cfg(test)]
mod tests {
    use super::leading_integer;

    #[test]
    fn an_integer_ends_where_strtol_ends_it() {
        assert_eq!(leading_integer(b" -12,5", 10), (-12, 4));
        assert_eq!(leading_integer(b"0x1fz", 0), (31, 4));
        assert_eq!(leading_integer(b"0xz", 16), (0, 1));
        assert_eq!(leading_integer(b"019", 0), (1, 2));
        assert_eq!(leading_integer(b"  +a", 10), (0, 0));
    }
}
