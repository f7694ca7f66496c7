//! Integer arithmetic in a concrete run, and which input a result is owed to.

use super::inputs::{Input, Purpose};
use super::machine::{End, Machine, Outcome};
use super::ranges::Test;
use super::values::{Address, GARBAGE, Word};
use crate::ir::{Operand, Operator, Register, Type, Wrap};
use crate::memory::Int;
use crate::trace::Happening;

/// Every block is taken to start at a multiple of this, as it may.
const ALIGNMENT: i64 = 16;

/// The low bits of a number, extended with their sign or with zeros.
#[inline]
pub fn extended(number: i64, bits: u32, signed: bool) -> i64 {
    let (top, unused) = (number << (64 - bits), 64 - bits);
    if signed { top >> unused } else { (top as u64 >> unused) as i64 }
}

/// The low bits of a number, read as signed or unsigned.
#[inline]
pub fn reading(number: i64, bits: u32, signed: bool) -> i128 {
    let number = extended(number, bits, signed);
    if signed { number.into() } else { (number as u64).into() }
}

/// The result of an operator. A run that divides by zero or overflows a signed sum goes astray.
#[inline]
fn apply(operator: Operator, [left, right]: [i64; 2], bits: u32, wrap: Wrap) -> Outcome<Word> {
    use Operator::*;
    let signed = |number| extended(number, bits, true);
    let unsigned = |number| extended(number, bits, false) as u64;
    let fitting = |exact: Option<i64>| exact.filter(|&exact| signed(exact) == exact);
    let result = match operator {
        Add if wrap == Wrap::Never => fitting(signed(left).checked_add(signed(right))),
        Subtract if wrap == Wrap::Never => fitting(signed(left).checked_sub(signed(right))),
        Add => Some(left.wrapping_add(right)),
        Subtract => Some(left.wrapping_sub(right)),
        Multiply => Some(left.wrapping_mul(right)),
        And => Some(left & right),
        Or => Some(left | right),
        Xor => Some(left ^ right),
        SignedDivide => fitting(signed(left).checked_div(signed(right))),
        SignedRemainder => signed(left).checked_rem(signed(right)),
        UnsignedDivide => unsigned(left).checked_div(unsigned(right)).map(|own| own as i64),
        UnsignedRemainder => unsigned(left).checked_rem(unsigned(right)).map(|own| own as i64),
        _ if unsigned(right) >= bits.into() => return Ok(Word::Unknown),
        ShiftLeft => Some(left << unsigned(right)),
        SignedShiftRight => Some(signed(left) >> unsigned(right)),
        UnsignedShiftRight => Some((unsigned(left) >> unsigned(right)) as i64),
    };
    result.map(Word::Number).ok_or(End::Astray)
}

/// Integer arithmetic on an address, where it does not depend on where the block lies.
fn move_address(operator: Operator, address: Address, number: i64) -> Option<Word> {
    let low_bits = (0..ALIGNMENT).contains(&number);
    let offset = match operator {
        Operator::Add => address.offset.wrapping_add(number),
        Operator::Subtract => address.offset.wrapping_sub(number),
        Operator::And if low_bits => return Some(Word::Number(address.offset & number)),
        Operator::And if (-ALIGNMENT..0).contains(&number) => address.offset & number,
        Operator::Or if low_bits => address.offset | number,
        Operator::Xor if low_bits => address.offset ^ number,
        Operator::UnsignedRemainder if number > 0 && ALIGNMENT % number == 0 => {
            return Some(Word::Number(address.offset.rem_euclid(number)));
        }
        _ => return None,
    };
    let member = address.member.filter(|_| operator == Operator::Add);
    Some(Word::Address(Address { offset, member, ..address }))
}

impl Machine<'_> {
    #[inline]
    pub fn bits_of(&self, operand: Operand) -> u32 {
        match self.type_of(operand) {
            Type::Int(bits) => bits,
            ty => 8 * self.context.program.size_of(ty).clamp(1, 8) as u32,
        }
    }

    /// A word's bits, if it is a number.
    #[inline]
    pub fn pinned(&mut self, word: Word) -> Option<i64> {
        match word {
            Word::Number(number) | Word::Derived(number, _) => Some(number),
            Word::Input(input) => Some(self.inputs.pin(input)),
            Word::Uninitialized => {
                self.tell(|_| Happening::Remark("uses a value that was never initialized".into()));
                Some(i64::from_ne_bytes([GARBAGE; 8]))
            }
            _ => None,
        }
    }

    pub fn number(&mut self, operand: Operand, signed: bool) -> Outcome<i128> {
        let word = self.traced(operand);
        let number = self.pinned(word).ok_or(End::Astray)?;
        Ok(reading(number, self.bits_of(operand), signed))
    }

    #[inline]
    pub(super) fn truth(&mut self, condition: Operand) -> Outcome<bool> {
        let word = self.traced(condition);
        Ok(self.pinned(word).ok_or(End::Astray)? & 1 != 0)
    }

    /// The argument of a library's caller that a word was computed from.
    #[inline]
    pub fn blame_of(&self, word: Word) -> Option<Input> {
        match word {
            Word::Input(input) | Word::Derived(_, input) => {
                (self.inputs.purpose(input) == Purpose::Argument).then_some(input)
            }
            Word::Address(address) => address.blame,
            _ => None,
        }
    }

    /// The same for any of some operands.
    pub fn blame_for(&mut self, operands: &[Operand]) -> Option<Input> {
        operands.iter().fold(None, |blame, &operand| {
            let word = self.traced(operand);
            self.likelier(blame, self.blame_of(word))
        })
    }

    /// Of two arguments, the one that a contract is more likely to restrict.
    #[inline]
    pub(super) fn likelier(&self, one: Option<Input>, other: Option<Input>) -> Option<Input> {
        match (one, other) {
            (Some(first), Some(_)) if self.inputs.scrutiny(first).is_guarded => other,
            _ => one.or(other),
        }
    }

    #[inline]
    pub(super) fn binary(
        &mut self,
        operator: Operator,
        left: Operand,
        right: Operand,
        wrap: Wrap,
    ) -> Outcome<Word> {
        let bits = self.bits_of(left);
        match [self.traced(left), self.traced(right)] {
            [Word::Number(first), Word::Number(second)] => {
                apply(operator, [first, second], bits, wrap)
            }
            words => Ok(match self.combine(operator, words, bits, wrap)? {
                Some(word) => word,
                None => self.unknown_from(&[left, right]),
            }),
        }
    }

    /// The same where an operand is an input or an address.
    fn combine(
        &mut self,
        operator: Operator,
        words: [Word; 2],
        bits: u32,
        wrap: Wrap,
    ) -> Outcome<Option<Word>> {
        use Operator::*;
        let blame = self.likelier(self.blame_of(words[0]), self.blame_of(words[1]));
        let result = match (words, words.map(|word| self.pinned(word)), operator) {
            (_, [Some(first), Some(second)], _) => {
                Some(apply(operator, [first, second], bits, wrap)?)
            }
            ([Word::Address(one), Word::Address(other)], _, Subtract) => (one.block == other.block)
                .then_some(Word::Number(one.offset.wrapping_sub(other.offset))),
            ([Word::Address(address), _], [_, Some(number)], _)
            | ([_, Word::Address(address)], [Some(number), _], Add | And | Or | Xor) => {
                move_address(operator, Address { blame, ..address }, extended(number, bits, true))
            }
            _ => None,
        };
        // A remainder or a mask bounds an argument as well as a test does.
        if let (Some(input), UnsignedRemainder | SignedRemainder | And) =
            (self.blame_of(words[0]), operator)
        {
            self.inputs.scrutinize(input, true, false);
        }
        // A comparison of `c - '0'` or of `c & 0xc0` still says what `c` would have to be.
        let source = match (words, operator) {
            ([Word::Input(input), Word::Number(_)], Add | Subtract | And | Or | Xor) => Some(input),
            _ => None,
        };
        Ok(match (result, blame.or(source)) {
            (Some(Word::Number(number)), Some(input)) => Some(Word::Derived(number, input)),
            _ => result,
        })
    }

    /// Whether an input's range lies within that of a type, so that it is its own reading.
    pub(super) fn fits(&self, input: Input, bits: u32, signed: bool) -> bool {
        let ((low, high), (least, greatest)) =
            (self.inputs.bounds(input), Int::range(bits, signed));
        least <= low.into() && i128::from(high) <= greatest
    }

    #[inline]
    pub(super) fn resize(&mut self, operand: Operand, result: Register, signed: bool) -> Word {
        let (from, word) = (self.bits_of(operand), self.traced(operand));
        if let Word::Number(number) = word {
            return Word::Number(extended(number, from, signed));
        }
        let to = self.bits_of(Operand::Register(result));
        match word {
            Word::Input(input) if to <= from || self.keeps_value(input, from, signed) => word,
            Word::Input(input) => {
                Word::Derived(extended(self.inputs.pin(input), from, signed), input)
            }
            Word::Derived(number, input) => Word::Derived(extended(number, from, signed), input),
            Word::Address(_)
                if u64::from(from.min(to)) >= 8 * self.context.program.pointer_bytes =>
            {
                word
            }
            _ => match self.pinned(word) {
                Some(number) => Word::Number(extended(number, from, signed)),
                None => self.unknown_from(&[operand]),
            },
        }
    }

    /// Whether an extension leaves an input as it is. For a `char`, that is a question of its own.
    fn keeps_value(&mut self, input: Input, bits: u32, signed: bool) -> bool {
        if signed && bits == 8 && self.inputs.purpose(input) == Purpose::Character {
            self.inputs.test(input, Test::AtMost(i8::MAX.into()), (self.site, 0));
        }
        self.fits(input, bits, signed)
    }
}
