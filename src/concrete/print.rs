//! The `printf` family in a concrete run.

use super::formulas::float_of;
use super::library::{Library, NULL};
use super::machine::{End, Outcome};
use super::numbers::reading;
use super::strings::TERMINATOR;
use super::texts::LONGEST_TEXT;
use super::values::{Address, Byte, Word};
use crate::checks::Direction;
use crate::ir::{Operand, Type};
use crate::libc::Sink;
use crate::libc::format::{Amount, Directive, Format, Size, parse};

/// Where the next value to print is.
enum Values {
    Argument(usize),
    List(Address),
}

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

/// The same for a float.
fn decimals(value: f64, directive: &Directive, precision: Option<usize>) -> Option<String> {
    let (size, precision) = (value.abs(), precision.unwrap_or(6));
    let scientific = |precision: usize| {
        let text = format!("{size:.precision$e}");
        text.split_once('e')
            .and_then(|(digits, power)| Some((digits.to_owned(), power.parse::<i32>().ok()?)))
    };
    let trimmed = |digits: String| match digits.contains('.') && !directive.flags.contains('#') {
        true => digits.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => digits,
    };
    let text = match directive.conversion.to_ascii_lowercase() {
        _ if value.is_nan() => String::from("nan"),
        _ if value.is_infinite() => String::from("inf"),
        'f' => format!("{size:.precision$}"),
        'e' => scientific(precision).map(|(digits, power)| format!("{digits}e{power:+03}"))?,
        'g' => match scientific(precision.max(1) - 1)? {
            (digits, power) if power < -4 || power >= precision.max(1) as i32 => {
                format!("{}e{power:+03}", trimmed(digits))
            }
            (_, power) => {
                trimmed(format!("{size:.*}", (precision.max(1) as i32 - 1 - power) as usize))
            }
        },
        _ => return None,
    };
    let sign = if value.is_sign_negative() {
        Some('-')
    } else {
        "+ ".chars().find(|&flag| directive.flags.contains(flag))
    };
    let text = if directive.conversion.is_uppercase() { text.to_uppercase() } else { text };
    Some(sign.into_iter().chain(text.chars()).collect())
}

fn known(text: impl IntoIterator<Item = char>) -> impl Iterator<Item = Byte> {
    text.into_iter().map(|character| Byte::Known(character as u8))
}

impl Library<'_, '_> {
    pub fn format(&mut self, index: usize, scanning: bool) -> Outcome<Format> {
        self.check_reads()?;
        let characters: Vec<u32> = self.text(index)?.into_iter().map(u32::from).collect();
        self.machine.steps += 8 + characters.len() as u64;
        parse(&characters, scanning).ok_or(End::Astray)
    }

    /// The next value, which has this size, and the operand that answers for it.
    fn next_value(&mut self, values: &mut Values, size: u64) -> Outcome<(Word, Operand)> {
        match values {
            Values::Argument(index) => {
                *index += 1;
                Ok((self.argument(*index - 1), self.operand(*index - 1)))
            }
            Values::List(next) => {
                let word = self.machine.load(*next, size)?;
                *next = next.shifted(
                    size.next_multiple_of(self.machine.context.program.pointer_bytes) as i64,
                );
                Ok((word, Operand::Unknown(Type::Pointer)))
            }
        }
    }

    fn next_number(&mut self, values: &mut Values, size: u64) -> Outcome<i64> {
        let (word, _) = self.next_value(values, size)?;
        self.machine.pinned(word).ok_or(End::Astray)
    }

    fn amount(&mut self, amount: Option<Amount>, values: &mut Values) -> Outcome<Option<i64>> {
        let amount = match amount {
            Some(Amount::Given(number)) => number.into(),
            Some(Amount::Star) => (self.next_number(values, 4)? as i32).into(),
            None => return Ok(None),
        };
        if i64::abs(amount) > LONGEST_TEXT { Err(End::Astray) } else { Ok(Some(amount)) }
    }

    /// Checks one directive's arguments, and returns what it writes if that is `kept`.
    fn field(
        &mut self,
        directive: &Directive,
        values: &mut Values,
        kept: bool,
    ) -> Outcome<Vec<Byte>> {
        let width = self.amount(directive.width, values)?.unwrap_or(0);
        let precision =
            self.amount(directive.precision, values)?.and_then(|given| usize::try_from(given).ok());
        let (least, pointer_bytes) =
            (width.unsigned_abs() as usize, self.machine.context.program.pointer_bytes);
        let size = match directive.conversion {
            'm' if !kept => return Ok(Vec::new()),
            's' | 'p' => pointer_bytes,
            'd' | 'i' | 'o' | 'u' | 'x' | 'X' | 'c' => directive.size.of_integer(pointer_bytes),
            'n' | 'm' => return Err(End::Astray),
            _ => {
                if directive.size == Size::LongDouble {
                    16
                } else {
                    8
                }
            }
        };
        let (word, operand) = self.next_value(values, size.max(4))?;
        let mut field = match (directive.conversion, directive.size) {
            ('s', Size::Default) if precision != Some(0) => {
                let start = self.machine.enter_word(word, operand, Direction::Read);
                match start.and_then(|start| {
                    self.string_at(start, operand, precision.map(|own| own as u64))
                }) {
                    Err(End::Astray) if !kept => Vec::new(),
                    string => string?,
                }
            }
            _ if !kept => return Ok(Vec::new()),
            ('s', Size::Default) => Vec::new(),
            ('c', Size::Default) => vec![self.machine.byte_of(word)],
            ('d' | 'i' | 'o' | 'u' | 'x' | 'X', _) => {
                let signed = matches!(directive.conversion, 'd' | 'i');
                let value =
                    reading(self.machine.pinned(word).ok_or(End::Astray)?, 8 * size as u32, signed);
                known(digits(value, directive, precision, least).chars()).collect()
            }
            ('s' | 'c' | 'p', _) => return Err(End::Astray),
            _ => {
                let text = self
                    .machine
                    .pinned(word)
                    .and_then(|bits| decimals(float_of(bits, 8), directive, precision));
                known(text.ok_or(End::Astray)?.chars()).collect()
            }
        };
        let at = if width < 0 || directive.flags.contains('-') { field.len() } else { 0 };
        field.splice(at..at, vec![Byte::Known(b' '); least.saturating_sub(field.len())]);
        self.machine.steps += 4 + field.len() as u64 / 4;
        Ok(field)
    }

    /// Whether the next value is a wide string with a character that the C locale has no form for.
    fn is_unencodable(&mut self, directive: &Directive, values: &Values) -> Outcome<bool> {
        let is_plain = directive.width != Some(Amount::Star) && directive.precision.is_none();
        let (&Values::Argument(index), 's', Size::Long, true) =
            (values, directive.conversion, directive.size, is_plain)
        else {
            return Ok(false);
        };
        let characters = self.wide_string(index, None)?;
        Ok(!self.machine.context.sets_locale && characters.iter().any(|&character| character > 127))
    }

    /// Whether the rest of the running block reads the call's result.
    fn is_result_used(&self) -> bool {
        let frame = self.machine.frame();
        let later = frame.body.blocks[frame.block].instructions[frame.index + 1..].iter().take(4);
        let mut operands =
            later.flat_map(|&next| frame.body.instructions[next].operation.operands());
        operands.any(|operand| {
            operand.register().is_some_and(|register| self.call.results.contains(&register))
        })
    }

    /// `index` is that of the format.
    pub fn print(&mut self, index: usize, sink: Sink, list: bool) -> Outcome<Word> {
        if self.argument(index) == NULL {
            return self.check_reads().map(|()| Word::Unknown);
        }
        let text = self.formatted(index, list, sink != Sink::Stream || self.is_result_used());
        let text = match (text, sink) {
            (Ok(None), _) => return Ok(Word::Number(-1)),
            (Ok(Some(text)), _) => text,
            (Err(End::Astray), Sink::Stream) => return Ok(Word::Unknown),
            (Err(end), _) => return Err(end),
        };
        match sink {
            Sink::Stream if !self.is_result_used() => return Ok(Word::Unknown),
            Sink::Stream => {}
            Sink::Buffer => self.put_string(0, 0, &text)?,
            Sink::BoundedBuffer => {
                if let Some(room) = self.size(1)?.checked_sub(1) {
                    self.put_string(0, 0, &text[..text.len().min(room as usize)])?;
                }
            }
            Sink::NewBlock => {
                let Some(block) = self.new_block(text.len() as u64 + 1, TERMINATOR)? else {
                    return Ok(Word::Number(-1));
                };
                self.machine.write(block, &text)?;
                self.machine.put(
                    self.operand(0),
                    self.machine.context.program.pointer_bytes,
                    Word::Address(block),
                )?;
            }
        }
        Ok(Word::Number(text.len() as i64))
    }

    /// `None` if the text has no form in this locale.
    fn formatted(&mut self, index: usize, list: bool, kept: bool) -> Outcome<Option<Vec<Byte>>> {
        let format = self.format(index, false)?;
        let mut values = match list {
            true => Values::List(self.machine.next_argument(self.operand(index + 1))?),
            false => Values::Argument(index + 1),
        };
        let (mut text, mut copied) = (Vec::new(), 0);
        for directive in &format.directives {
            if self.is_unencodable(directive, &values)? {
                return Ok(None);
            }
            text.extend(known(format.literal[copied..directive.position].iter().copied()));
            text.extend(self.field(directive, &mut values, kept)?);
            copied = directive.position;
        }
        text.extend(known(format.literal[copied..].iter().copied()));
        Ok(Some(text))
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

    #[test]
    fn floats_are_written_as_printf_writes_them() {
        for (format, value, precision, expected) in [
            ("%f", 2.5, None, "2.500000"),
            ("%e", -1234.5, Some(2), "-1.23e+03"),
            ("%g", 100.0, None, "100"),
            ("%g", 1e-9, None, "1e-09"),
            ("%+G", 1e300, Some(17), "+1.0000000000000001E+300"),
        ] {
            let parsed = parse(&format.chars().map(u32::from).collect::<Vec<_>>(), false).unwrap();
            assert_eq!(decimals(value, &parsed.directives[0], precision).unwrap(), expected);
        }
    }
}
