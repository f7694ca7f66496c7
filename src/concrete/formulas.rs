//! Floats and bit counts in a concrete run. The analysis knows nothing of either, but a run must
//! compute them to get past a parser's numbers or a table's load factor.

use std::cmp::Ordering;

use super::machine::Machine;
use super::numbers::reading;
use crate::ir::{Formula, Operand, Register, Type};
use crate::memory::Int;

/// The bits of a number as a `float` or as a `double`.
pub fn float_bits(number: f64, bytes: u64) -> i64 {
    if bytes == 4 { (number as f32).to_bits().into() } else { number.to_bits() as i64 }
}

pub fn float_of(bits: i64, bytes: u64) -> f64 {
    if bytes == 4 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits as u64) }
}

/// The bit of `llvm.is.fpclass` that a number has, with the subnormal ones counted as normal.
fn class_of(number: f64) -> i128 {
    let away = if number.is_infinite() { 3 } else { 2 * i32::from(number != 0.0) };
    match (number.is_nan(), number.is_sign_negative()) {
        (true, _) => 1 << 1,
        (_, true) => 1 << (5 - away),
        (_, false) => 1 << (6 + away),
    }
}

impl Machine<'_> {
    /// The value of an operand that is a `float` or a `double`.
    pub fn float(&mut self, operand: Operand) -> Option<f64> {
        let Type::Opaque(bytes @ (4 | 8)) = self.type_of(operand) else { return None };
        let word = self.word(operand);
        Some(float_of(self.pinned(word)?, bytes))
    }

    pub(super) fn evaluate(
        &mut self,
        formula: Formula,
        inputs: &[Operand],
        result: Register,
    ) -> Option<i64> {
        let bits = self.bits_of(Operand::Register(result));
        let number = match formula {
            Formula::FromInteger { signed } => self.number(*inputs.first()?, signed).ok()? as f64,
            Formula::SwapBytes
            | Formula::CountOnes
            | Formula::LeadingZeros
            | Formula::TrailingZeros => {
                return Some(count(
                    formula,
                    self.number(*inputs.first()?, false).ok()? as u64,
                    bits,
                ));
            }
            Formula::Overflows { operator, signed } => {
                let &[left, right] = inputs else { return None };
                let sides = (self.number(left, signed).ok()?, self.number(right, signed).ok()?);
                let fits = |exact: i128| reading(exact as i64, self.bits_of(left), signed) == exact;
                return Some((!operator.evaluate(sides.0, sides.1).is_some_and(fits)).into());
            }
            Formula::Classify => {
                let classes = self.number(*inputs.get(1)?, false).ok()?;
                return Some((classes & class_of(self.float(inputs[0])?) != 0).into());
            }
            _ => {
                let mut floats = [0.0; 3];
                for (float, &input) in floats.iter_mut().zip(inputs) {
                    *float = self.float(input)?;
                }
                return compute(formula, floats, bits);
            }
        };
        Some(float_bits(number, (bits / 8).into()))
    }
}

fn count(formula: Formula, number: u64, bits: u32) -> i64 {
    match formula {
        Formula::CountOnes => number.count_ones().into(),
        Formula::LeadingZeros => (number.leading_zeros() - (64 - bits)).into(),
        Formula::TrailingZeros => number.trailing_zeros().min(bits).into(),
        _ => (number.swap_bytes() >> (64 - bits)) as i64,
    }
}

/// A formula whose inputs are all floats, with a result of so many bits.
fn compute(formula: Formula, [first, second, third]: [f64; 3], bits: u32) -> Option<i64> {
    let number = match formula {
        Formula::Add => first + second,
        Formula::Subtract => first - second,
        Formula::Multiply => first * second,
        Formula::Divide => first / second,
        Formula::MultiplyAdd => first * second + third,
        Formula::Negate => -first,
        Formula::Magnitude => first.abs(),
        Formula::Floor => first.floor(),
        Formula::Ceiling => first.ceil(),
        Formula::Convert => first,
        Formula::Compare(outcomes) => {
            let outcome = match first.partial_cmp(&second) {
                Some(Ordering::Equal) => 1,
                Some(Ordering::Greater) => 2,
                Some(Ordering::Less) => 4,
                None => 8,
            };
            return Some((outcomes & outcome != 0).into());
        }
        // A float that does not fit gives the least signed integer, as on x86.
        Formula::ToInteger { signed } => {
            let (low, high) = Int::range(bits, signed);
            let fits = !first.is_nan() && (low..=high).contains(&(first as i128));
            return (fits || signed).then_some(if fits { first as i128 } else { low } as i64);
        }
        _ => return None,
    };
    Some(float_bits(number, (bits / 8).into()))
}
