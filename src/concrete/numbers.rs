//! Arithmetic and comparisons in a concrete run.

use std::cmp::Ordering;

use super::blocks::{Address, GARBAGE, Word};
use super::inputs::{Input, Test};
use super::machine::{End, Machine, Outcome};
use crate::ir::{BlockId, Operand, Operator, Predicate, Register, Type, Wrap};
use crate::memory::Int;
use crate::trace::Happening;

/// Every block is taken to start at a multiple of this, as it may.
const ALIGNMENT: i64 = 16;
/// So many cases of a `switch` are passed for the price of an instruction.
const CASES_PER_STEP: usize = 64;

/// The low bits of a number, read as signed or unsigned.
pub fn reading(number: i64, bits: u32, signed: bool) -> i128 {
    let (top, unused) = (number << (64 - bits), 64 - bits);
    if signed { (top >> unused).into() } else { (top as u64 >> unused).into() }
}

fn holds(predicate: Predicate, order: Ordering) -> Word {
    let truth = match predicate {
        Predicate::Equal => order.is_eq(),
        Predicate::NotEqual => order.is_ne(),
        Predicate::SignedLess | Predicate::UnsignedLess => order.is_lt(),
        Predicate::SignedLessOrEqual | Predicate::UnsignedLessOrEqual => order.is_le(),
    };
    Word::Number(truth.into())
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
    pub fn bits_of(&self, operand: Operand) -> u32 {
        match self.type_of(operand) {
            Type::Int(bits) => bits,
            ty => 8 * self.context.program.size_of(ty).clamp(1, 8) as u32,
        }
    }

    /// A word's bits, if it is a number.
    pub fn pinned(&mut self, word: Word) -> Option<i64> {
        match word {
            Word::Number(number) => Some(number),
            Word::Input(input) => Some(self.inputs.pin(input)),
            Word::Uninitialized => {
                self.tell(|_| {
                    Happening::Remark(String::from("uses a value that was never initialized"))
                });
                Some(i64::from_ne_bytes([GARBAGE; 8]))
            }
            _ => None,
        }
    }

    pub fn number(&mut self, operand: Operand, signed: bool) -> Outcome<i128> {
        let word = self.word(operand);
        let Some(number) = self.pinned(word) else { return Err(End::Astray) };
        Ok(reading(number, self.bits_of(operand), signed))
    }

    pub fn unknown_from(&mut self, operands: &[Operand]) -> Word {
        self.lose(operands);
        Word::Unknown
    }

    pub fn binary(
        &mut self,
        operator: Operator,
        left: Operand,
        right: Operand,
        wrap: Wrap,
    ) -> Outcome<Word> {
        use Operator::*;
        let (bits, words) = (self.bits_of(left), [self.word(left), self.word(right)]);
        let numbers = [self.pinned(words[0]), self.pinned(words[1])];
        let [Some(first), Some(second)] = numbers else {
            let signed = |number: i64| reading(number, bits, true) as i64;
            let moved = match (words, numbers, operator) {
                ([Word::Address(one), Word::Address(other)], _, Subtract) => (one.block
                    == other.block)
                    .then_some(Word::Number(one.offset.wrapping_sub(other.offset))),
                ([Word::Address(address), _], [_, Some(number)], _)
                | ([_, Word::Address(address)], [Some(number), _], Add | And | Or | Xor) => {
                    move_address(operator, address, signed(number))
                }
                _ => None,
            };
            return Ok(moved.unwrap_or_else(|| self.unknown_from(&[left, right])));
        };
        let signed = !matches!(operator, UnsignedDivide | UnsignedRemainder | UnsignedShiftRight);
        let (first, second) = (reading(first, bits, signed), reading(second, bits, signed));
        if matches!(operator, ShiftLeft | SignedShiftRight | UnsignedShiftRight)
            && !(0..bits.into()).contains(&second)
        {
            return Ok(Word::Unknown);
        }
        match operator.evaluate(first, second) {
            Some(value) if wrap != Wrap::Never || reading(value as i64, bits, true) == value => {
                Ok(Word::Number(value as i64))
            }
            _ => Err(End::Astray),
        }
    }

    /// Whether an input's range lies within that of a type, so that it is its own reading.
    fn fits(&self, input: Input, bits: u32, signed: bool) -> bool {
        let ((low, high), (least, greatest)) =
            (self.inputs.bounds(input), Int::range(bits, signed));
        least <= low.into() && i128::from(high) <= greatest
    }

    /// Compares an undecided input with a number, on its right unless `swapped`.
    fn test(
        &mut self,
        predicate: Predicate,
        input: Input,
        other: Word,
        bits: u32,
        swapped: bool,
    ) -> Option<Word> {
        use Predicate::*;
        let other = self.pinned(other)?;
        let signed = match predicate {
            Equal | NotEqual => self.fits(input, bits, true),
            _ => matches!(predicate, SignedLess | SignedLessOrEqual),
        };
        let other = reading(other, bits, signed);
        let (test, negated) = match predicate {
            Equal | NotEqual => (Test::Equal(other), predicate == NotEqual),
            _ => {
                let is_strict = matches!(predicate, SignedLess | UnsignedLess);
                (Test::AtMost(other - i128::from(is_strict != swapped)), swapped)
            }
        };
        // Read as unsigned, a negative input lies above every bound that is not negative itself.
        if !signed && other <= Int::range(bits, true).1 && self.fits(input, bits, true) {
            let is_negative = self.inputs.test(input, Test::AtMost(-1), self.site);
            if is_negative {
                return Some(Word::Number(negated.into()));
            }
        }
        self.fits(input, bits, signed)
            .then(|| Word::Number((self.inputs.test(input, test, self.site) != negated).into()))
    }

    pub fn compare(&mut self, predicate: Predicate, left: Operand, right: Operand) -> Word {
        let (bits, words) = (self.bits_of(left), (self.word(left), self.word(right)));
        let is_equality = matches!(predicate, Predicate::Equal | Predicate::NotEqual);
        let tested = match words {
            // The older of two inputs is the likelier to be a bound for the other.
            (Word::Input(one), Word::Input(other)) if one < other => {
                self.test(predicate, other, words.0, bits, true)
            }
            (Word::Input(input), other) => self.test(predicate, input, other, bits, false),
            (other, Word::Input(input)) => self.test(predicate, input, other, bits, true),
            _ => None,
        };
        if let Some(truth) = tested {
            return truth;
        }
        let order = match (words, self.pinned(words.0), self.pinned(words.1)) {
            (_, Some(first), Some(second)) => {
                let signed =
                    matches!(predicate, Predicate::SignedLess | Predicate::SignedLessOrEqual);
                reading(first, bits, signed).cmp(&reading(second, bits, signed))
            }
            // Blocks may lie in the order in which they came to be, a quarter of the way up.
            ((Word::Address(one), Word::Address(other)), ..) => {
                let place = |at: Address| {
                    (at.block, reading(at.offset.wrapping_add(1 << (bits - 2)), bits, false))
                };
                place(one).cmp(&place(other))
            }
            (
                (Word::Unknown | Word::Bundle(_), _)
                | (_, Word::Unknown | Word::Bundle(_))
                | (Word::Handle, Word::Handle),
                ..,
            ) => return Word::Unknown,
            (_, Some(0), _) => Ordering::Less,
            (_, _, Some(0)) => Ordering::Greater,
            _ if !is_equality => return Word::Unknown,
            _ => u8::from(words.0 != words.1).cmp(&0),
        };
        holds(predicate, order)
    }

    pub fn resize(&mut self, operand: Operand, result: Register, signed: bool) -> Word {
        let (from, to) = (self.bits_of(operand), self.bits_of(Operand::Register(result)));
        match self.word(operand) {
            word @ Word::Input(input) if to <= from || self.fits(input, from, signed) => word,
            word @ Word::Address(_)
                if u64::from(from.min(to)) >= 8 * self.context.program.pointer_bytes =>
            {
                word
            }
            word => match self.pinned(word) {
                Some(number) => Word::Number(reading(number, from, signed) as i64),
                None => self.unknown_from(&[operand]),
            },
        }
    }

    /// The case that a `switch` goes to.
    pub fn case(
        &mut self,
        value: Operand,
        cases: &[(i64, BlockId)],
    ) -> Outcome<Option<(i64, BlockId)>> {
        if let Word::Input(input) = self.word(value)
            && let Some(index) = self.inputs.next_case(self.site, cases.len())
        {
            self.inputs.confine(input, cases[index].0, cases[index].0);
            if self.inputs.bounds(input) == (cases[index].0, cases[index].0) {
                return Ok(Some(cases[index]));
            }
        }
        let number = self.number(value, self.bits_of(value) > 1)? as i64;
        // A run that is had again for its trace must not cost more than the one that was steered.
        if self.trace.is_none() {
            self.steps += (cases.len() / CASES_PER_STEP) as u64;
        }
        Ok(cases.iter().find(|case| case.0 == number).copied())
    }
}
