//! Options, variables and tokens in a concrete run: functions that keep their place between calls.

use super::data::{Keeper, Making};
use super::library::{Library, NULL};
use super::machine::{End, Outcome};
use super::strings::TERMINATOR;
use super::values::{Address, Byte, Word};
use crate::checks::Direction;
use crate::libc::layouts::ANY_INPUT;
use crate::libc::options::{Takes, parse};
use crate::libc::statics::{LOOKUPS, OPTARG, OPTIND, OPTOPT};
use crate::libc::{Datum, Static};
use crate::trace::Happening;

/// How many characters `strftime` writes for each of these directives, in some year of this century.
const DIRECTIVES: [(&str, usize); 8] = [
    ("%nuwt", 1),
    ("CHIMSUVWdegmpy", 2),
    ("Zabhj", 3),
    ("GY", 4),
    ("Rz", 5),
    ("AB", 6),
    ("DTXx", 8),
    ("Fs", 10),
];

impl Library<'_, '_> {
    /// The result of `strsep` or `strtok_r`, if this is one.
    pub fn token_function(&mut self) -> Outcome<Option<Word>> {
        let name = self.name;
        let (holder, start, skips) = match name {
            "strsep" if self.argument(2) == NULL => return Ok(Some(NULL)),
            "strsep" => (0, 2, false),
            "strtok_r" | "__strtok_r" => (2, if self.argument(0) == NULL { 3 } else { 0 }, true),
            _ => return Ok(None),
        };
        let (text, delimiters) = (self.text(start)?, self.text(1)?);
        let first = text.iter().take_while(|c| skips && delimiters.contains(c)).count();
        let end = first + text[first..].iter().take_while(|c| !delimiters.contains(c)).count();
        if end < text.len() {
            self.put_string(start, end, &[])?;
        }
        let rest =
            self.advanced(start, (skips || end < text.len()).then_some(text.len().min(end + 1)));
        self.machine.put(self.operand(holder), self.machine.context.program.pointer_bytes, rest)?;
        Ok(Some(self.advanced(start, (!skips || first < end).then_some(first))))
    }

    /// The count of a function that works it out, where that is known: the length of a date.
    pub fn computed_count(&mut self) -> Word {
        let Some(format) = (self.name == "strftime").then(|| self.text(2).ok()).flatten() else {
            return Word::Unknown;
        };
        let (mut rest, mut length) = (format.into_iter().map(char::from), 0);
        while let Some(character) = rest.next() {
            let directive = (character == '%').then(|| rest.next().unwrap_or('%'));
            let found =
                directive.map(|letter| DIRECTIVES.iter().find(|entry| entry.0.contains(letter)));
            let Some(characters) = found.map_or(Some(1), |entry| entry.map(|entry| entry.1)) else {
                return Word::Unknown;
            };
            length += characters;
        }
        Word::Number(length as i64)
    }

    /// A name gives the same answer again, until the environment is changed.
    pub fn look_up_variable(&mut self) -> Outcome<Word> {
        let (name, mark) = (self.text(0)?, self.open_static(&LOOKUPS)?.ok_or(End::Astray)?);
        let mut known = self.recall("getenv")?;
        let has_changed = self.machine.blocks[mark.block].byte(0) == Byte::Unknown;
        if has_changed && !known.is_empty() {
            return Ok(Word::Unknown);
        }
        let key = Word::Number(crate::ir::digest(&name) as i64);
        if let Some(pair) = known.chunks(2).find(|pair| pair[0] == key) {
            return Ok(pair[1]);
        }
        let making = Making { count: Word::Unknown, keeper: Keeper::Library, victim: None };
        let value =
            if self.is_absent() { NULL } else { self.datum(Datum::Lasting(&ANY_INPUT), &making)? };
        known.extend([key, value]);
        self.machine.fill(mark, 1, Byte::Known(0))?;
        self.remember("getenv", &known).map(|()| value)
    }

    fn set_variable(&mut self, storage: &Static, size: u64, word: Word) -> Outcome<()> {
        self.open_static(storage)?.map_or(Ok(()), |address| self.machine.store(address, size, word))
    }

    /// The word at an index of the command line, with its characters.
    fn word_at(&mut self, index: i64) -> Outcome<(Address, Vec<Byte>)> {
        let width = self.machine.context.program.pointer_bytes;
        let words =
            self.machine.access(self.operand(1), (index as u64 + 1) * width, Direction::Read)?;
        let Word::Address(word) = self.machine.load(words.shifted(index * width as i64), width)?
        else {
            return Err(End::Astray);
        };
        Ok((word, self.string_at(word, self.operand(usize::MAX), None)?))
    }

    /// The value of a character. Input that is still open becomes the `wish`.
    fn steered(&mut self, byte: Byte, wish: i128) -> Outcome<u8> {
        if let Byte::Part { word, size: 1, .. } = byte
            && let Word::Input(input) = self.machine.stored[word as usize]
        {
            self.machine.inputs.confine(input, wish as i64, wish as i64);
        }
        self.machine.value_of(byte).ok_or(End::Astray)
    }

    /// Parses short options. A run ends at a long one, and at one that would move the words.
    pub fn next_option(&mut self) -> Outcome<Word> {
        let letters: Vec<u32> = self.text(2)?.into_iter().map(u32::from).collect();
        let (options, count) = (parse(&letters), self.size(0)? as i64);
        let (mut index, at) = self.option_place()?;
        let (word, text) = if index < count {
            self.word_at(index)?
        } else {
            return self.end_options(index, count);
        };
        let is_wanted = self.machine.pick(0, 3) > 0 && text.len() > 1 && !options.is_empty();
        if at == 1
            && (text.len() < 2
                || self.steered(text[0], if is_wanted { b'-' } else { b'a' }.into())? != b'-')
        {
            return self.end_options(index, count);
        }
        let wish = self.machine.pick(0, options.len().max(1) as i64 - 1) as usize;
        let letter = self.steered(
            *text.get(at).ok_or(End::Astray)?,
            options.get(wish).map_or(0, |option| option.0),
        )?;
        let takes = options.iter().find(|option| option.0 == letter.into()).ok_or(End::Astray)?.1;
        let (mut argument, mut next) = (NULL, 1);
        match takes {
            Takes::Nothing if at + 1 < text.len() => next = at + 1,
            Takes::Argument | Takes::Optional if at + 1 < text.len() => {
                argument = Word::Address(word.shifted(at as i64 + 1))
            }
            Takes::Argument if index + 1 == count => return Err(End::Astray),
            Takes::Argument => {
                index += 1;
                argument = Word::Address(self.word_at(index)?.0);
            }
            _ => {}
        }
        self.set_variable(&OPTARG, self.machine.context.program.pointer_bytes, argument)?;
        self.set_variable(&OPTOPT, 4, Word::Unknown)?;
        self.leave_options_at(index + i64::from(next == 1), next, letter.into())
    }

    /// The word that the next option is in, and its place there.
    fn option_place(&mut self) -> Outcome<(i64, usize)> {
        let (index, at) = match self.recall("getopt")?[..] {
            [Word::Number(index), Word::Number(at)] => (index, at as usize),
            _ => (1, 1),
        };
        let Some(optind) = self.open_static(&OPTIND)? else { return Ok((index, at)) };
        let set = self.machine.load(optind, 4)?;
        let set = i64::from(self.machine.pinned(set).ok_or(End::Astray)? as i32).max(1);
        Ok((set, if set == index { at } else { 1 }))
    }

    fn end_options(&mut self, index: i64, count: i64) -> Outcome<Word> {
        let is_in_order = self.text(2)?.first() == Some(&b'-');
        for later in index..count {
            let first = self.word_at(later)?.1.first().copied().unwrap_or(TERMINATOR);
            if is_in_order || self.steered(first, b'a'.into())? == b'-' {
                return Err(End::Astray);
            }
        }
        self.leave_options_at(index, 1, -1)
    }

    fn leave_options_at(&mut self, index: i64, at: usize, result: i64) -> Outcome<Word> {
        self.set_variable(&OPTIND, 4, Word::Number(index))?;
        self.remember("getopt", &[Word::Number(index), Word::Number(at as i64)])?;
        self.machine.tell(|_| Happening::Input(result.into()));
        Ok(Word::Number(result))
    }
}
