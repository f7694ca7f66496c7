//! Text that enters or leaves a concrete run: the command line, lines, `scanf` and `printf`.

use super::blocks::{Byte, Word};
use super::library::{Library, NULL};
use super::machine::{End, Machine, Outcome};
use super::numbers::reading;
use super::strings::TERMINATOR;
use crate::checks::Direction;
use crate::libc::format::{Amount, Directive, Format, Size, parse};
use crate::libc::{Effect, Sink};
use crate::memory::Int;
use crate::program::AllocationSite;
use crate::trace::Happening;

/// No text that a run reads is longer, nor any field that it prints wider.
pub const LONGEST_TEXT: i64 = 10_000;
const MOST_ARGUMENTS: i64 = 6;
/// A trace shows so many characters of a text.
const SHOWN: usize = 40;

/// An integer as `printf` writes it, but for the padding with spaces.
fn digits(value: i128, directive: &Directive, precision: Option<usize>, width: usize) -> String {
    let (has, size) = (|flag| directive.flags.contains(flag), value.unsigned_abs());
    let (prefix, digits) = match directive.conversion {
        'o' => ("0", format!("{size:o}")),
        'x' => ("0x", format!("{size:x}")),
        'X' => ("0X", format!("{size:X}")),
        _ => ("", size.to_string()),
    };
    let prefix = match directive.conversion {
        _ if value < 0 => "-",
        'd' | 'i' if has('+') => "+",
        'd' | 'i' if has(' ') => " ",
        _ if has('#') && size > 0 => prefix,
        _ => "",
    };
    let zeros = if has('0') && !has('-') { width.saturating_sub(prefix.len()) } else { 0 };
    let digits = if size == 0 && precision == Some(0) { "" } else { &digits };
    format!("{prefix}{digits:0>least$}", least = precision.unwrap_or(zeros))
}

/// The text of a run whose inputs are all decided, for its trace.
fn quoted(text: &[Byte]) -> String {
    let value = |byte: &Byte| if let Byte::Known(value) = byte { *value } else { b'?' };
    let shown: Vec<u8> = text.iter().take(SHOWN).map(value).collect();
    let rest = Some(text.len() - shown.len()).filter(|rest| *rest > 0);
    let rest = rest.map_or_else(String::new, |rest| format!(" and {rest} more"));
    format!("\"{}\"{rest}", shown.escape_ascii())
}

fn known(text: impl IntoIterator<Item = char>) -> impl Iterator<Item = Byte> {
    text.into_iter().map(|character| Byte::Known(character as u8))
}

impl Machine<'_> {
    pub fn input_bytes(&mut self, count: u64, low: i64, high: i64) -> Outcome<Vec<Byte>> {
        if count > LONGEST_TEXT as u64 {
            return Err(End::Astray);
        }
        self.steps += 2 * count;
        let byte = |_| {
            let word = self.inputs.fresh(low, high, self.place());
            self.byte_of(word)
        };
        Ok((0..count).map(byte).collect())
    }

    /// Printable characters, from `shortest` to `longest` of them.
    pub fn input_text(&mut self, shortest: i64, longest: i64, first: u8) -> Outcome<Vec<Byte>> {
        let length = self.pick(shortest, longest.clamp(shortest, LONGEST_TEXT));
        self.input_bytes(length as u64, first.into(), b'~'.into())
    }

    /// Tells of text that the running call has read.
    pub fn tell_read(&mut self, text: &[Byte]) {
        self.tell(|_| Happening::Read(quoted(text)));
    }

    /// A block that holds a string from outside the program.
    pub fn input_string(
        &mut self,
        allocation_site: AllocationSite,
        happening: impl Fn(String) -> Happening,
    ) -> Outcome<Word> {
        let text = self.input_text(0, LONGEST_TEXT, b' ')?;
        self.tell(|_| happening(quoted(&text)));
        let address = self.new_block(allocation_site, text.len() as u64 + 1, TERMINATOR);
        self.write(address, &text)?;
        Ok(Word::Address(address))
    }

    /// `argc` and `argv`.
    pub fn command_line(&mut self) -> Outcome<[Word; 2]> {
        let (count, width) = (self.pick(1, MOST_ARGUMENTS), self.context.program.pointer_bytes);
        let vector =
            self.new_block(AllocationSite::Arguments(3), (count as u64 + 1) * width, TERMINATOR);
        for index in 0..count {
            let argument = self.input_string(AllocationSite::Arguments(2), |text| {
                Happening::Remark(format!("`argv[{index}]` is {text}"))
            })?;
            self.store(vector.shifted(index * width as i64), width, argument)?;
        }
        self.statics.insert("argv", Word::Address(vector));
        Ok([Word::Number(count), Word::Address(vector)])
    }
}

impl Library<'_, '_> {
    pub fn read_line(&mut self) -> Outcome<Word> {
        self.check_reads()?;
        let room = self.machine.number(self.operand(1), true)? as i64 - 1;
        if room < 1 {
            return Err(End::Astray);
        }
        self.range(0, room as u64 + 1, Direction::Write)?;
        if self.machine.pick(0, 1) == 0 {
            self.machine.tell(|_| Happening::Fails(0));
            return Ok(NULL);
        }
        let mut line = self.machine.input_text(0, room, b' ')?;
        if (line.len() as i64) < room {
            line.push(Byte::Known(b'\n'));
        }
        self.machine.tell_read(&line);
        self.put_string(0, 0, &line)?;
        Ok(self.argument(0))
    }

    fn format(&mut self, index: usize, scanning: bool) -> Outcome<Format> {
        self.check_reads()?;
        let characters: Vec<u32> = self.text(index)?.into_iter().map(u32::from).collect();
        self.machine.steps += characters.len() as u64;
        parse(&characters, scanning).ok_or(End::Astray)
    }

    fn integer_bytes(&self, directive: &Directive) -> u64 {
        directive.size.of_integer(self.machine.context.program.pointer_bytes)
    }

    pub fn scan(&mut self, index: usize) -> Outcome<Word> {
        if index == 1 && self.model.effects[0] == Effect::ReadsString(0) {
            return Err(End::Astray);
        }
        let format = self.format(index, true)?;
        let fields: Vec<&Directive> =
            format.directives.iter().filter(|field| !field.suppressed).collect();
        let count = self.machine.pick(-1, fields.len() as i64);
        for (field, at) in fields.into_iter().take(count.max(0) as usize).zip(index + 1..) {
            match (field.conversion, field.width, field.size) {
                ('s', width, Size::Default) => {
                    let longest = if let Some(Amount::Given(width)) = width {
                        width.into()
                    } else {
                        LONGEST_TEXT
                    };
                    let word = self.machine.input_text(1, longest, b'!')?;
                    self.machine.tell_read(&word);
                    self.put_string(at, 0, &word)?;
                }
                ('c', None, Size::Default) => {
                    self.scan_number(at, 1, (b'!'.into(), b'~'.into()))?
                }
                ('d' | 'i' | 'o' | 'u' | 'x' | 'X', None, _) => {
                    let bytes = self.integer_bytes(field);
                    self.scan_number(at, bytes, Int::range(8 * bytes as u32, true))?;
                }
                _ => return Err(End::Astray),
            }
        }
        self.machine.tell(|_| Happening::Input(count.into()));
        Ok(Word::Number(count))
    }

    fn scan_number(&mut self, index: usize, bytes: u64, (low, high): (i128, i128)) -> Outcome<()> {
        let word = self.machine.inputs.fresh(low as i64, high as i64, self.machine.place());
        if let Word::Number(number) = word {
            self.machine.tell(|_| Happening::Read(number.to_string()));
        }
        self.machine.put(self.operand(index), bytes, word)
    }

    fn amount(&mut self, amount: Option<Amount>, next: &mut usize) -> Outcome<Option<i64>> {
        let amount = match amount {
            Some(Amount::Given(number)) => number.into(),
            Some(Amount::Star) => {
                *next += 1;
                self.machine.number(self.operand(*next - 1), true)? as i64
            }
            None => return Ok(None),
        };
        if amount.abs() > LONGEST_TEXT { Err(End::Astray) } else { Ok(Some(amount)) }
    }

    /// Checks one directive's arguments, and returns what it writes if that is `kept`.
    fn field(&mut self, directive: &Directive, next: &mut usize, kept: bool) -> Outcome<Vec<Byte>> {
        let width = self.amount(directive.width, next)?.unwrap_or(0);
        let precision =
            self.amount(directive.precision, next)?.and_then(|given| u64::try_from(given).ok());
        let (index, least) = (*next, width.unsigned_abs() as usize);
        *next += usize::from(directive.conversion != 'm');
        let mut field = match (directive.conversion, directive.size) {
            ('s', Size::Default) => match self.string(index, precision) {
                Err(End::Astray) if !kept => Vec::new(),
                string => string?,
            },
            ('n', _) => return Err(End::Astray),
            _ if !kept => Vec::new(),
            ('c', Size::Default) => vec![Byte::Known(self.size(index)? as u8)],
            ('d' | 'i' | 'o' | 'u' | 'x' | 'X', _) => {
                let (bits, signed) = (
                    8 * self.integer_bytes(directive) as u32,
                    matches!(directive.conversion, 'd' | 'i'),
                );
                let value =
                    reading(self.machine.number(self.operand(index), signed)? as i64, bits, signed);
                known(
                    digits(value, directive, precision.map(|given| given as usize), least).chars(),
                )
                .collect()
            }
            _ => return Err(End::Astray),
        };
        let at = if width < 0 || directive.flags.contains('-') { field.len() } else { 0 };
        field.splice(at..at, vec![Byte::Known(b' '); least.saturating_sub(field.len())]);
        Ok(field)
    }

    /// Whether a wide string has a character that the C locale has no form for.
    fn is_unencodable(&mut self, index: usize) -> Outcome<bool> {
        let characters = self.wide_string(index, None)?;
        Ok(!self.machine.context.sets_locale && characters.iter().any(|&character| character > 127))
    }

    pub fn print(&mut self, index: usize, sink: Sink, list: bool) -> Outcome<Word> {
        match (sink, list) {
            (Sink::Stream, true) => return Ok(Word::Unknown),
            (Sink::NewBlock, _) | (_, true) => return Err(End::Astray),
            _ => {}
        }
        if self.argument(index) == NULL {
            return self.check_reads().map(|()| Word::Unknown);
        }
        let format = self.format(index, false)?;
        let (mut text, mut next, mut copied) = (Vec::new(), index + 1, 0);
        for directive in &format.directives {
            if directive.conversion == 's'
                && directive.size == Size::Long
                && directive.width != Some(Amount::Star)
                && directive.precision.is_none()
                && self.is_unencodable(next)?
            {
                return Ok(Word::Number(-1));
            }
            text.extend(known(format.literal[copied..directive.position].iter().copied()));
            text.extend(self.field(directive, &mut next, sink != Sink::Stream)?);
            copied = directive.position;
        }
        text.extend(known(format.literal[copied..].iter().copied()));
        match sink {
            Sink::Stream => return Ok(Word::Unknown),
            Sink::BoundedBuffer => {
                if let Some(room) = self.size(1)?.checked_sub(1) {
                    self.put_string(0, 0, &text[..text.len().min(room as usize)])?;
                }
            }
            _ => self.put_string(0, 0, &text)?,
        }
        Ok(Word::Number(text.len() as i64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_are_written_as_printf_writes_them() {
        for (format, value, precision, width, expected) in [
            ("%+d", 1, None, 0, "+1"),
            ("%#x", 255, None, 0, "0xff"),
            ("%05d", -42, None, 5, "-0042"),
            ("%05.3d", 7, Some(3), 5, "007"),
            ("%.0d", 0, Some(0), 0, ""),
        ] {
            let parsed = parse(&format.chars().map(u32::from).collect::<Vec<_>>(), false).unwrap();
            assert_eq!(digits(value, &parsed.directives[0], precision, width), expected);
        }
    }
}
