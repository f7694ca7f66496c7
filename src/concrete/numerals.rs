//! Functions of numbers in a concrete run: those that read one from a text, and those of `math.h`.

use super::formulas::float_bits;
use super::library::{Library, NULL};
use super::machine::{End, Machine, Outcome};
use super::values::{Byte, Word};
use crate::checks::Direction;
use crate::ir::{Operand, Type};
use crate::memory::Int;

const ERANGE: i64 = 34;
/// No numeral is longer, with the spaces before it.
pub const LONGEST_NUMERAL: usize = 400;

pub fn is_space(character: u8) -> bool {
    character.is_ascii_whitespace() || character == 0x0b
}

/// Where the digits start in a text, after spaces and a sign, and whether that is a minus.
fn after_sign(text: &[u8]) -> (usize, bool) {
    let spaces = text.iter().take_while(|&&character| is_space(character)).count();
    let sign = text.get(spaces).filter(|sign| matches!(sign, b'+' | b'-'));
    (spaces + usize::from(sign.is_some()), sign == Some(&b'-'))
}

/// The integer that a text starts with, and how many characters it takes.
pub fn leading_integer(text: &[u8], base: u32) -> (i128, usize) {
    let (start, is_negative) = after_sign(text);
    let (base, start) = match (base, &text[start..]) {
        (0 | 16, [b'0', b'x' | b'X', digit, ..]) if digit.is_ascii_hexdigit() => (16, start + 2),
        (0, [b'0', ..]) => (8, start),
        (0, _) => (10, start),
        _ => (base, start),
    };
    let digits = || text[start..].iter().map_while(|&digit| char::from(digit).to_digit(base));
    let size = digits()
        .fold(0_i128, |sum, digit| sum.saturating_mul(base.into()).saturating_add(digit.into()));
    let count = digits().count();
    (if is_negative { -size } else { size }, if count == 0 { 0 } else { start + count })
}

/// The same for a float. `None` for one in hexadecimal.
pub fn leading_float(text: &[u8]) -> Option<(f64, usize)> {
    let (start, is_negative) = after_sign(text);
    let rest = &text[start..];
    let is_part = |character: &&u8| b"0123456789.+-eEinfatyINFATY".contains(character);
    let parse =
        |length: usize| Some((str::from_utf8(&rest[..length]).ok()?.parse::<f64>().ok()?, length));
    let longest = (1..=rest.iter().take_while(is_part).count()).rev().find_map(parse);
    let found = longest.filter(|_| !matches!(rest[0], b'+' | b'-'));
    let signed =
        |(size, length): (f64, usize)| (if is_negative { -size } else { size }, start + length);
    (!matches!(rest, [b'0', b'x' | b'X', ..])).then(|| found.map_or((0.0, 0), signed))
}

fn mathematics(name: &str, first: f64, second: f64) -> Option<f64> {
    Some(match name {
        "fabs" => first.abs(),
        "floor" => first.floor(),
        "ceil" => first.ceil(),
        "trunc" => first.trunc(),
        "round" => first.round(),
        "rint" | "nearbyint" => first.round_ties_even(),
        "sqrt" => first.sqrt(),
        "exp" => first.exp(),
        "log" => first.ln(),
        "log2" => first.log2(),
        "log10" => first.log10(),
        "sin" => first.sin(),
        "cos" => first.cos(),
        "pow" => first.powf(second),
        "fmod" => first % second,
        "fmin" => first.min(second),
        "fmax" => first.max(second),
        _ => return None,
    })
}

impl Machine<'_> {
    /// The characters that a numeral could take at the start of a text. Open inputs lean to digits.
    pub fn numeral_text(&mut self, characters: &[Byte]) -> Outcome<Vec<u8>> {
        let (mut text, mut has_begun) = (Vec::new(), false);
        for &byte in characters.iter().take(LONGEST_NUMERAL) {
            if let Some(input) = self.source_of(byte).filter(|_| self.inputs.random.u32(..8) > 0) {
                self.inputs.confine(input, b'0'.into(), b'9'.into());
            }
            let character = self.value_of(byte).ok_or(End::Astray)?;
            if !(character.is_ascii_alphanumeric()
                || b"+-.".contains(&character)
                || !has_begun && is_space(character))
            {
                break;
            }
            has_begun |= !is_space(character);
            text.push(character);
        }
        self.steps += text.len() as u64;
        Ok(text)
    }

    /// The number that so many characters from `first` on spell in decimal, as an input of its own.
    pub fn numeral(&mut self, value: i64, first: Option<&Byte>, length: usize) -> Word {
        let first = first.and_then(|&byte| self.source_of(byte));
        first.map_or(Word::Number(value), |first| self.inputs.numeral(value, first, length))
    }
}

impl Library<'_, '_> {
    /// The result of a function of numbers, if this is one.
    pub fn number_function(&mut self) -> Outcome<Option<Word>> {
        let name = self.name.strip_prefix("__isoc23_").unwrap_or(self.name);
        let swapped = |this: &mut Self, bytes: u32| {
            let number = this.size(0)?;
            let is_big = this.machine.context.program.big_endian;
            Ok(Word::Number(
                if is_big { number } else { number.swap_bytes() >> (64 - 8 * bytes) } as i64
            ))
        };
        Ok(Some(match name {
            "atoi" | "atol" | "atoll" => self.integer(10)?.0,
            "atof" => self.float()?.0,
            "strtol" | "strtoll" | "strtoul" | "strtoull" | "strtoimax" | "strtoumax"
            | "strtod" | "strtof" => {
                let (value, length) = match name {
                    "strtod" | "strtof" => self.float()?,
                    _ => self.size(2).and_then(|base| self.integer(base))?,
                };
                if self.argument(1) != NULL {
                    let end = self.advanced(0, Some(length));
                    self.machine.put(
                        self.operand(1),
                        self.machine.context.program.pointer_bytes,
                        end,
                    )?;
                }
                value
            }
            "htons" | "ntohs" => swapped(self, 2)?,
            "htonl" | "ntohl" => swapped(self, 4)?,
            _ => return Ok(self.mathematics()),
        }))
    }

    fn float_result(&self, number: f64) -> Option<Word> {
        let Type::Opaque(bytes @ (4 | 8)) =
            self.machine.type_of(Operand::Register(*self.call.results.first()?))
        else {
            return None;
        };
        Some(Word::Number(float_bits(number, bytes)))
    }

    fn mathematics(&mut self) -> Option<Word> {
        let first = self.machine.float(self.operand(0))?;
        let second = self
            .machine
            .float(self.operand(1))
            .or((self.call.arguments.len() == 1).then_some(0.0))?;
        let number = mathematics(self.name, first, second)
            .or_else(|| mathematics(self.name.strip_suffix('f')?, first, second))?;
        // An error would show in `errno`.
        self.float_result(number)
            .filter(|_| number.is_finite() || self.set_errno(|_| Word::Unknown).is_ok())
    }

    /// The characters of the first argument as far as a numeral may go, and then one more.
    fn numeral_argument(&mut self) -> Outcome<(Vec<Byte>, Vec<u8>)> {
        let start = self.machine.enter(self.operand(0), Direction::Read)?;
        let characters = self.machine.peek(start, LONGEST_NUMERAL);
        let text = self.machine.numeral_text(&characters)?;
        Ok((characters, text))
    }

    /// Checks that the character after a numeral can be read.
    fn check_end(&mut self, length: usize) -> Outcome<()> {
        self.range(0, length as u64 + 1, Direction::Read).map(drop)
    }

    fn float(&mut self) -> Outcome<(Word, usize)> {
        let (number, length) = leading_float(&self.numeral_argument()?.1).ok_or(End::Astray)?;
        self.check_end(length)?;
        if number.is_infinite() {
            self.set_errno(|_| Word::Unknown)?;
        }
        Ok((self.float_result(number).ok_or(End::Astray)?, length))
    }

    /// The integer in the first argument, and its length.
    fn integer(&mut self, base: u64) -> Outcome<(Word, usize)> {
        let base = Some(base as u32).filter(|base| *base != 1 && *base <= 36).ok_or(End::Astray)?;
        let (characters, text) = self.numeral_argument()?;
        let (value, length) = leading_integer(&text, base);
        self.check_end(length)?;
        let is_long_long = self.name.ends_with("ll") || self.name.ends_with("max");
        let bits =
            if is_long_long { 64 } else { 8 * self.machine.context.program.pointer_bytes as u32 };
        let fitting = match Int::range(bits, !self.name.contains("strtou")) {
            // An unsigned result is negated after its range has been checked.
            (0, greatest) if value.abs() > greatest => greatest,
            (0, _) => value,
            (least, greatest) => value.clamp(least, greatest),
        };
        if fitting != value {
            self.set_errno(|_| Word::Number(ERANGE))?;
        }
        let fitting = if self.name == "atoi" { (fitting as i32).into() } else { fitting as i64 };
        let first = characters.first().filter(|_| matches!(base, 0 | 10));
        Ok((self.machine.numeral(fitting, first, length), length))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_integer_ends_where_strtol_ends_it() {
        assert_eq!(leading_integer(b" -12,5", 10), (-12, 4));
        assert_eq!(leading_integer(b"0x1fz", 0), (31, 4));
        assert_eq!(leading_integer(b"0xz", 16), (0, 1));
        assert_eq!(leading_integer(b"019", 0), (1, 2));
        assert_eq!(leading_integer(b"  +a", 10), (0, 0));
    }

    #[test]
    fn a_float_ends_where_strtod_ends_it() {
        assert_eq!(leading_float(b" -1.5e2e"), Some((-150.0, 7)));
        assert_eq!(leading_float(b"2.e+"), Some((2.0, 2)));
        assert_eq!(leading_float(b"infinite"), Some((f64::INFINITY, 3)));
        assert_eq!(leading_float(b"--1"), Some((0.0, 0)));
    }
}
