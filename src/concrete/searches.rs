//! The functions that compare and search texts in a concrete run.
//!
//! Each reads no further than it must, and teaches the run's inputs what the program looks for.

use super::library::{Library, NULL};
use super::machine::{End, Machine, Outcome};
use super::strings::TERMINATOR;
use super::values::{Address, Byte, Word};
use crate::checks::Direction;

/// A text is taught no longer word.
const LONGEST_WORD: usize = 64;

/// How far a comparison goes.
#[derive(Clone, Copy, PartialEq)]
pub enum Span {
    String,
    /// The same, with a limit in the third argument.
    Prefix,
    Bytes,
}

impl Machine<'_> {
    /// At most so many bytes, as far as the block goes. Nothing is checked.
    pub fn peek(&self, address: Address, most: usize) -> Vec<Byte> {
        let block = &self.blocks[address.block];
        let bytes = (address.offset as u64..block.size).map(|offset| block.byte(offset));
        bytes.take(most).take_while(|byte| *byte != Byte::Unknown).collect()
    }

    fn is_same(&mut self, one: Byte, other: Byte) -> Outcome<bool> {
        let (open, fixed) = if matches!(one, Byte::Known(_)) { (other, one) } else { (one, other) };
        self.steps += u64::from(!matches!(open, Byte::Known(_)));
        self.value_of(fixed).and_then(|fixed| self.is_character(open, fixed)).ok_or(End::Astray)
    }

    /// The place of the first of some bytes that is this one.
    fn position(&mut self, bytes: &[Byte], wanted: Byte) -> Outcome<Option<usize>> {
        self.steps += bytes.len() as u64 / 8;
        for (index, &byte) in bytes.iter().enumerate() {
            if self.is_same(byte, wanted)? {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    /// The values of the characters at an address, up to a terminator if that `ends` them.
    fn word_at(&mut self, address: Address, most: usize, ends: bool) -> Vec<u8> {
        let bytes = self.peek(address, most.min(LONGEST_WORD)).into_iter();
        bytes.map_while(|byte| self.value_of(byte).filter(|&value| value != 0 || !ends)).collect()
    }

    /// Lets the text at `own` learn the word at `other`, which it has been compared with.
    fn teach(&mut self, [own, other]: [Address; 2], span: Span, limit: usize, is_equal: bool) {
        let Some(first) = self.source_of(self.blocks[own.block].byte(own.offset as u64)) else {
            return;
        };
        let word = self.word_at(other, limit, span != Span::Bytes);
        let replaced = self.word_at(own, limit, span != Span::Bytes).len();
        self.steps += (word.len() + replaced) as u64 / 4;
        self.inputs.observe_word(first, replaced, &word, self.site, is_equal);
    }
}

impl Library<'_, '_> {
    /// The result of a search or a comparison, if this is one.
    pub fn search_function(&mut self) -> Outcome<Option<Word>> {
        let found = match self.name {
            "strcasecmp" => return self.compare(Span::String, true).map(Some),
            "strncasecmp" => return self.compare(Span::Prefix, true).map(Some),
            "strcoll" => return self.compare(Span::String, false).map(Some),
            "strpbrk" => {
                let length = self.span(false)?;
                (!self.is_terminator_at(0, length)?).then_some(length)
            }
            "strstr" | "strcasestr" => self.find_word(self.name == "strcasestr")?,
            "basename" | "__xpg_basename" => {
                if self.argument(0) == NULL {
                    return Ok(None);
                }
                let path = self.text(0)?;
                let start =
                    path.iter().rposition(|&letter| letter == b'/').map_or(0, |slash| slash + 1);
                Some(Some(start).filter(|&start| start < path.len()).ok_or(End::Astray)?)
            }
            "strchrnul" => return self.find_character().map(Some),
            _ => return Ok(None),
        };
        Ok(Some(self.advanced(0, found)))
    }

    /// Checks and reads the byte that lies so far into an argument.
    fn byte_at(&mut self, index: usize, distance: usize) -> Outcome<Byte> {
        let start =
            self.machine.access(self.operand(index), distance as u64 + 1, Direction::Read)?;
        self.machine.charge_byte(distance as u64)?;
        Ok(self.machine.blocks[start.block].byte(start.offset as u64 + distance as u64))
    }

    fn is_terminator_at(&mut self, index: usize, distance: usize) -> Outcome<bool> {
        self.byte_at(index, distance).and_then(|byte| self.is_terminator(byte))
    }

    fn wanted(&mut self) -> Byte {
        let word = self.machine.traced(self.operand(1));
        self.machine.byte_of(word)
    }

    pub fn compare(&mut self, span: Span, folds: bool) -> Outcome<Word> {
        let limit = if span == Span::String { usize::MAX } else { self.size(2)? as usize };
        if limit == 0 {
            return Ok(Word::Number(0));
        }
        let checked = if span == Span::Bytes { limit as u64 } else { 1 };
        let sides =
            [0, 1].map(|index| self.machine.access(self.operand(index), checked, Direction::Read));
        let (sides, mut order) = (
            match sides {
                [one, other] => [one?, other?],
            },
            0,
        );
        sides
            .iter()
            .for_each(|side| self.machine.blocks[side.block].is_scanned |= span == Span::String);
        for distance in 0..limit {
            let bytes = [self.byte_at(0, distance)?, self.byte_at(1, distance)?];
            let [Some(one), Some(other)] = bytes.map(|byte| self.machine.value_of(byte)) else {
                return Err(End::Astray);
            };
            let fold =
                |letter: u8| i64::from(if folds { letter.to_ascii_lowercase() } else { letter });
            order = (fold(one) - fold(other)).signum();
            if order != 0 || one == 0 && span != Span::Bytes {
                break;
            }
        }
        // Two inputs are compared in a table, where each key would be a word of its own.
        for pair in [sides, [sides[1], sides[0]]] {
            if matches!(
                self.machine.blocks[pair[1].block].byte(pair[1].offset as u64),
                Byte::Known(_)
            ) {
                self.machine.teach(pair, span, limit, order == 0);
            }
        }
        Ok(Word::Number(order))
    }

    /// `memchr`.
    pub fn find_byte(&mut self) -> Outcome<Word> {
        let wanted = self.wanted();
        for distance in 0..self.size(2)? as usize {
            let byte = self.byte_at(0, distance)?;
            if self.machine.is_same(byte, wanted)? {
                return Ok(self.advanced(0, Some(distance)));
            }
        }
        Ok(NULL)
    }

    /// `strchr` and its kin.
    pub fn find_character(&mut self) -> Outcome<Word> {
        let (wanted, mut found) = (self.wanted(), None);
        for distance in 0.. {
            let byte = self.byte_at(0, distance)?;
            let is_end = self.is_terminator(byte)?;
            if self.machine.is_same(if is_end { TERMINATOR } else { byte }, wanted)?
                || is_end && self.name == "strchrnul"
            {
                found = Some(distance);
            }
            if is_end || found.is_some() && !matches!(self.name, "strrchr" | "rindex") {
                break;
            }
        }
        Ok(self.advanced(0, found))
    }

    /// How many characters at the start of the first argument are `inside` the second, or outside it.
    pub fn span(&mut self, inside: bool) -> Outcome<usize> {
        let start = self.machine.enter(self.operand(0), Direction::Read)?;
        let set = self.string(1, None)?;
        self.span_at(start, 0, &set, inside)
    }

    /// The same from an address, which an argument answers for.
    pub fn span_at(
        &mut self,
        start: Address,
        index: usize,
        set: &[Byte],
        inside: bool,
    ) -> Outcome<usize> {
        self.machine.blocks[start.block].is_scanned = true;
        for length in 0.. {
            self.machine.bound(start, length + 1, self.operand(index), Direction::Read)?;
            self.machine.charge_byte(length)?;
            let byte = self.machine.blocks[start.block].byte(start.offset as u64 + length);
            if self.is_terminator(byte)? || self.machine.position(set, byte)?.is_some() != inside {
                return Ok(length as usize);
            }
        }
        Err(End::Astray)
    }

    fn find_word(&mut self, folds: bool) -> Outcome<Option<usize>> {
        let (characters, mut text, mut word) =
            (self.string(0, None)?, self.text(0)?, self.text(1)?);
        if folds {
            text.make_ascii_lowercase();
            word.make_ascii_lowercase();
        }
        let found = (0..=text.len()).find(|&at| text[at..].starts_with(&word));
        if let Some(middle) =
            characters.get(characters.len() / 2).and_then(|&byte| self.machine.source_of(byte))
        {
            self.machine.inputs.observe_word(middle, 0, &word, self.machine.site, found.is_some());
        }
        Ok(found)
    }
}
