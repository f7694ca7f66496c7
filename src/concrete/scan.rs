//! The `scanf` family in a concrete run.
//!
//! A string, or a file whose text has been drawn, is scanned as the library would. Past the end of any
//! other file each field is made up, and is then added to the file.

use super::files::END_OF_FILE;
use super::formulas::float_bits;
use super::library::Library;
use super::machine::{End, Outcome};
use super::numerals::{LONGEST_NUMERAL, is_space, leading_float, leading_integer};
use super::texts::LONGEST_TEXT;
use super::values::{Byte, Word};
use crate::checks::Direction;
use crate::libc::Effect;
use crate::libc::format::{Amount, Directive, Size};
use crate::memory::Int;
use crate::trace::Happening;

const FLOATS: [f64; 6] = [0.0, 1.0, 2.5, -1.0, 100.0, 1e10];

/// What is being scanned.
struct Source {
    bytes: Vec<Byte>,
    position: usize,
    /// How many more fields may be made up at its end.
    improvised: Option<i64>,
    has_met_end: bool,
}

/// What a conversion has read.
enum Field {
    Number(Word, u64),
    Text { bytes: Vec<Byte>, is_terminated: bool },
}

impl Source {
    fn next(&mut self) -> Option<Byte> {
        let byte = self.bytes.get(self.position).copied();
        self.has_met_end |= byte.is_none();
        byte
    }

    fn can_improvise(&self) -> bool {
        self.position == self.bytes.len() && self.improvised.is_some_and(|left| left > 0)
    }

    /// Adds characters, and reads them.
    fn append(&mut self, bytes: impl IntoIterator<Item = Byte>) {
        self.bytes.extend(bytes);
        self.position = self.bytes.len();
    }
}

/// Whether a character belongs to a field of text.
fn belongs(directive: &Directive, character: u8) -> bool {
    let set = directive.set.as_bytes();
    let (members, is_negated) = set.strip_prefix(b"^").map_or((set, false), |rest| (rest, true));
    let is_spanned = |three: &[u8]| three[1] == b'-' && (three[0]..=three[2]).contains(&character);
    let is_listed = |(at, &member): (usize, &u8)| {
        member == character && (member != b'-' || at == 0 || at + 1 == members.len())
    };
    match directive.conversion {
        's' => !is_space(character),
        '[' => {
            (members.windows(3).any(is_spanned) || members.iter().enumerate().any(is_listed))
                != is_negated
        }
        _ => true,
    }
}

fn width(directive: &Directive) -> usize {
    match (directive.width, directive.conversion) {
        (Some(Amount::Given(width)), _) => width as usize,
        (_, 'c') => 1,
        _ => LONGEST_TEXT as usize,
    }
}

impl Library<'_, '_> {
    /// `index` is that of the format.
    pub fn scan(&mut self, index: usize) -> Outcome<Word> {
        if index == 1 && self.model.effects[0] == Effect::ReadsString(0) {
            let bytes = self.string(0, None)?;
            return self.scan_from(
                &mut Source { bytes, position: 0, improvised: None, has_met_end: false },
                index,
            );
        }
        let cursor = self.cursor(index.checked_sub(1))?;
        let files = &mut self.machine.files;
        let (own, file) = (files.cursors[cursor], files.file(cursor));
        let (bytes, improvised) = (std::mem::take(&mut file.bytes), (!file.is_whole).then_some(0));
        // A character that was pushed back is most often the last to have been read.
        let position =
            own.position.checked_sub(own.pushed_back.is_some().into()).ok_or(End::Astray)?;
        let mut source = Source { bytes, position, improvised, has_met_end: false };
        let is_faithful = own.pushed_back.is_none_or(|byte| {
            source.next().map(|next| self.machine.word_of(next)) == Some(self.machine.word_of(byte))
        });
        let result =
            if is_faithful { self.scan_from(&mut source, index) } else { Err(End::Astray) };
        let files = &mut self.machine.files;
        let own = &mut files.cursors[cursor];
        (own.position, own.pushed_back, own.is_at_end) =
            (source.position, None, source.has_met_end);
        let file = files.file(cursor);
        (file.bytes, file.is_whole) = (source.bytes, file.is_whole || source.has_met_end);
        result
    }

    fn scan_from(&mut self, source: &mut Source, index: usize) -> Outcome<Word> {
        let format = self.format(index, true)?;
        if source.improvised.is_some() {
            let fields =
                format.directives.iter().filter(|own| own.conversion != 'n').count() as i64;
            let is_short = self.machine.pick(0, 3) == 0;
            source.improvised =
                Some(if is_short { self.machine.pick(0, (fields - 1).max(0)) } else { fields });
        }
        let (start, mut matched, mut stored, mut target) = (source.position, 0, 0, index + 1);
        for directive in format.directives.iter().map(Some).chain([None]) {
            let end = directive.map_or(format.literal.len(), |own| own.position);
            let is_matched = self.match_literal(source, &format.literal[matched..end])?;
            let Some(directive) = directive.filter(|_| is_matched) else { break };
            let Some(field) = self.scan_field(source, directive, start)? else { break };
            if !directive.suppressed {
                self.store_field(target, field)?;
                (target, stored) = (target + 1, stored + i64::from(directive.conversion != 'n'));
            }
            matched = end;
        }
        let result =
            if stored == 0 && source.has_met_end { END_OF_FILE } else { Word::Number(stored) };
        if let (Word::Number(count), Some(_)) = (result, source.improvised) {
            self.machine.tell(|_| Happening::Input(count.into()));
        }
        Ok(result)
    }

    fn skip_spaces(&mut self, source: &mut Source) -> Outcome<()> {
        while let Some(&byte) = source.bytes.get(source.position) {
            if !is_space(self.machine.value_of(byte).ok_or(End::Astray)?) {
                break;
            }
            source.position += 1;
        }
        Ok(())
    }

    fn match_literal(&mut self, source: &mut Source, literal: &[char]) -> Outcome<bool> {
        for character in literal.iter().map(|&character| character as u8) {
            if is_space(character) {
                self.skip_spaces(source)?;
                continue;
            }
            // The line's end that was put after a field gives way to the format's own separator.
            if source.improvised.is_some()
                && source.bytes[source.position.min(source.bytes.len())..] == [Byte::Known(b'\n')]
            {
                source.bytes.pop();
            }
            match source.position == source.bytes.len() && source.improvised.is_some() {
                true => source.append([Byte::Known(character)]),
                false
                    if source
                        .next()
                        .and_then(|byte| self.machine.is_character(byte, character))
                        == Some(true) =>
                {
                    source.position += 1
                }
                false => return Ok(false),
            }
        }
        Ok(true)
    }

    fn scan_field(
        &mut self,
        source: &mut Source,
        directive: &Directive,
        start: usize,
    ) -> Outcome<Option<Field>> {
        let pointer_bytes = self.machine.context.program.pointer_bytes;
        let size = match (directive.conversion, directive.size) {
            ('d' | 'i' | 'o' | 'u' | 'x' | 'X' | 'n', size) => size.of_integer(pointer_bytes),
            ('f' | 'e' | 'g', Size::Long) => 8,
            ('f' | 'e' | 'g', Size::Default) => 4,
            ('s' | 'c' | '[', Size::Default) => 1,
            _ => return Err(End::Astray),
        };
        match directive.conversion {
            'n' => {
                return Ok(Some(Field::Number(
                    Word::Number((source.position - start) as i64),
                    size,
                )));
            }
            'c' | '[' => {}
            _ => self.skip_spaces(source)?,
        }
        if source.can_improvise() {
            source.improvised = source.improvised.map(|left| left - 1);
            return self.improvise(source, directive, size).map(Some);
        }
        match directive.conversion {
            _ if source.next().is_none() => Ok(None),
            's' | 'c' | '[' => self.scan_text(source, directive),
            _ => self.scan_number(source, directive, size),
        }
    }

    fn scan_text(&mut self, source: &mut Source, directive: &Directive) -> Outcome<Option<Field>> {
        let mut bytes = Vec::new();
        while let Some(byte) = (bytes.len() < width(directive)).then(|| source.next()).flatten() {
            if !belongs(directive, self.machine.value_of(byte).ok_or(End::Astray)?) {
                break;
            }
            bytes.push(byte);
            source.position += 1;
        }
        self.machine.steps += bytes.len() as u64;
        Ok((!bytes.is_empty())
            .then_some(Field::Text { bytes, is_terminated: directive.conversion != 'c' }))
    }

    fn scan_number(
        &mut self,
        source: &mut Source,
        directive: &Directive,
        size: u64,
    ) -> Outcome<Option<Field>> {
        let rest = &source.bytes[source.position..];
        let text = self
            .machine
            .numeral_text(&rest[..rest.len().min(width(directive)).min(LONGEST_NUMERAL)])?;
        let (word, length) = match directive.conversion {
            'f' | 'e' | 'g' => leading_float(&text)
                .map(|(number, length)| (Word::Number(float_bits(number, size)), length))
                .ok_or(End::Astray)?,
            conversion => {
                let base = match conversion {
                    'i' => 0,
                    'o' => 8,
                    'x' | 'X' => 16,
                    _ => 10,
                };
                let (value, length) = leading_integer(&text, base);
                let value = Int::wrap(
                    i64::try_from(value).or(Err(End::Astray))?.into(),
                    8 * size as u32,
                    true,
                );
                (
                    self.machine.numeral(
                        value as i64,
                        rest.first().filter(|_| matches!(base, 0 | 10)),
                        length,
                    ),
                    length,
                )
            }
        };
        source.position += length;
        Ok((length > 0).then_some(Field::Number(word, size)))
    }

    /// Makes up a field, and ends the line after it.
    fn improvise(
        &mut self,
        source: &mut Source,
        directive: &Directive,
        size: u64,
    ) -> Outcome<Field> {
        let (machine, width) = (&mut *self.machine, width(directive) as i64);
        let (word, numeral) = match directive.conversion {
            's' | 'c' | '[' => {
                let first = (b'!'..=b'~')
                    .find(|&letter| letter.is_ascii_alphanumeric() && belongs(directive, letter))
                    .ok_or(End::Astray)?;
                let run = |letters: &mut dyn Iterator<Item = u8>| {
                    letters
                        .take_while(|&letter| belongs(directive, letter))
                        .last()
                        .unwrap_or(first)
                        .into()
                };
                let limits = (run(&mut (b'!'..=first).rev()), run(&mut (first..=b'~')));
                let is_terminated = directive.conversion != 'c';
                let bytes =
                    machine.next_text((if is_terminated { 1 } else { width }, width), limits);
                machine.tell_read(&bytes);
                source.append(bytes.iter().copied());
                source.bytes.extend(is_terminated.then_some(Byte::Known(b'\n')));
                return Ok(Field::Text { bytes, is_terminated });
            }
            'f' | 'e' | 'g' if directive.width.is_none() => {
                let number = FLOATS[machine.pick(0, FLOATS.len() as i64 - 1) as usize];
                (Word::Number(float_bits(number, size)), number.to_string())
            }
            'f' | 'e' | 'g' => return Err(End::Astray),
            conversion => {
                let (low, high) = Int::range(8 * size as u32, true);
                let (low, high) = if width < 19 {
                    (0, high.min(8_i128.pow(width as u32) - 1))
                } else {
                    (low, high)
                };
                let word = machine.inputs.fresh(low as i64, high as i64, machine.place());
                let value = if let Word::Number(value) = word { value } else { 0 };
                let (sign, size) = (if value < 0 { "-" } else { "" }, value.unsigned_abs());
                (
                    word,
                    match conversion {
                        'o' => format!("{sign}{size:o}"),
                        'x' | 'X' => format!("{sign}{size:x}"),
                        _ => value.to_string(),
                    },
                )
            }
        };
        source.append(numeral.bytes().map(Byte::Known));
        source.bytes.push(Byte::Known(b'\n'));
        machine.tell(|_| Happening::Read(numeral));
        Ok(Field::Number(word, size))
    }

    fn store_field(&mut self, index: usize, field: Field) -> Outcome<()> {
        match field {
            Field::Number(word, size) => self.machine.put(self.operand(index), size, word),
            Field::Text { bytes, is_terminated: true } => self.put_string(index, 0, &bytes),
            Field::Text { bytes, .. } => {
                let target = self.machine.access(
                    self.operand(index),
                    bytes.len() as u64,
                    Direction::Write,
                )?;
                self.machine.write(target, &bytes)
            }
        }
    }
}
