//! Binary operators. Division, remainders, shifts and masks by constants give linear facts.
//!
//! A result is exact modulo its type's period. One that is not linear gets a symbol of its own, with
//! bounds that hold for all values of the operands.

use super::{Attempt, Step};
use crate::findings::Assumption;
use crate::ir::{Operand, Operator, Wrap};
use crate::memory::{Derivation, Int, Source, Value, constant_of};
use crate::numeric::{Constraint, Linear, Number};

/// The quotient, if every coefficient and the constant divide.
pub fn exact_quotient(value: &Linear, divisor: i128) -> Option<Linear> {
    let quotient = value.scale(&Number::ratio(1, divisor));
    (quotient.constant().is_integer() && quotient.terms().iter().all(|term| term.1.is_integer()))
        .then_some(quotient)
}

impl Step<'_, '_> {
    pub(super) fn binary(
        &mut self,
        operator: Operator,
        left: Operand,
        right: Operand,
        wrap: Wrap,
    ) -> Attempt<Value> {
        use Operator::*;
        if let Some(value) = self.address_arithmetic(operator, left, right)? {
            return Ok(value);
        }
        let bits = self.bits_of(left);
        match (operator, self.value(left), self.value(right).as_constant()) {
            (Xor, Value::Test(test, _), Some(1)) => {
                return Ok(Value::Test(test.negate().into(), bits));
            }
            (And, value @ Value::Test(..), Some(1)) => return Ok(value),
            (UnsignedShiftRight, Value::Bundle(bundle), Some(shift))
                if shift % 8 == 0 && !self.env.setting.big_endian =>
            {
                if let Some(Value::Int(int)) = bundle
                    .cell(shift as u64 / 8, (u64::from(bits).saturating_sub(shift as u64)) / 8)
                {
                    let value = self.view(&int, false, self.is_thorough())?;
                    return Ok(self.narrowed(value, bits).into());
                }
            }
            _ => {}
        }
        let signed = match operator {
            _ if wrap != Wrap::Around => Some(true),
            SignedDivide | SignedRemainder | SignedShiftRight => Some(true),
            UnsignedDivide | UnsignedRemainder | UnsignedShiftRight => Some(false),
            _ => None,
        };
        let [first, second] = [self.int(left, signed)?, self.int(right, signed)?].map(|int| {
            if self.env.is_tracing() {
                Int { value: self.state.memory.simplified(&int.value), ..int }
            } else {
                int
            }
        });
        let (first, second) = match signed {
            Some(signed) => (
                self.view(&first, signed, self.is_thorough())?,
                self.view(&second, signed, self.is_thorough())?,
            ),
            None => (self.representative(&first), self.representative(&second)),
        };
        if let Some(mask) = constant_of(&second).filter(|_| operator == And)
            && let Some(bit) = self.class_bit(&first, mask)?
        {
            return Ok(self.narrowed(bit, bits).into());
        }
        let constants = constant_of(&first).zip(constant_of(&second));
        let value = match (constants, operator) {
            (Some((first, second)), Multiply) => {
                Int::wrap(first.wrapping_mul(second), bits, true).into()
            }
            (_, ShiftLeft | SignedShiftRight | UnsignedShiftRight)
                if constants.is_none_or(|(_, count)| !(0..bits.into()).contains(&count)) =>
            {
                self.shift(operator, first, second, bits)
            }
            (Some((first, second)), _) => match operator.evaluate(first, second) {
                Some(value) => value.into(),
                None => return Ok(Value::LOST),
            },
            (_, Add) => first + second,
            (_, Subtract) => first - second,
            (_, Multiply) => self.product(&first, &second),
            (_, And | Or | Xor) => self.bitwise(operator, first, second, bits),
            _ => self.divide(operator, first, second, bits)?,
        };
        Ok(if wrap == Wrap::Never {
            self.without_overflow(value, bits)
        } else {
            self.narrowed(value, bits)
        }
        .into())
    }

    /// A number that equals the integer modulo its period, and is not negative if that is plain.
    fn representative(&self, int: &Int) -> Linear {
        match int.as_constant() {
            Some(value) if int.bits < 32 && value < -1 => Int::wrap(value, int.bits, false).into(),
            _ => int.value.clone(),
        }
    }

    fn without_overflow(&mut self, value: Linear, bits: u32) -> Int {
        let int = self.narrowed(value.clone(), bits);
        if int.signed || int.value != value {
            return int;
        }
        self.recorder.results.assumptions.insert(Assumption::NoSignedOverflow);
        if value.terms().len() == 1 || self.env.is_tracing() {
            let (low, high) = Int::range(bits, true);
            self.state.memory.confine(&value, low, high);
        }
        Int { signed: true, unsigned: self.state.memory.quick_range(&value).0 >= 0, ..int }
    }

    /// The symbol for an operation, with its bounds.
    pub(super) fn derived(
        &mut self,
        operator: Operator,
        left: &Linear,
        right: &Linear,
        (low, high): (i128, i128),
    ) -> Linear {
        let (symbol, _) =
            self.state.memory.derive(Derivation::Apply(operator, left.clone(), right.clone()));
        if low != i128::MIN {
            self.state.memory.know(Constraint::at_most(low, &symbol));
        }
        if high != i128::MAX {
            self.state.memory.know(Constraint::at_most(&symbol, high));
        }
        symbol
    }

    /// The quotient, rounded down, and the remainder of a division by a positive constant.
    /// `operators` name them in the record of a traced path, with `operands` on their right.
    fn floor_divide(
        &mut self,
        value: &Linear,
        divisor: i128,
        operator: (Operator, i128),
    ) -> (Linear, Linear) {
        let (low, high) = self.state.memory.quick_range(value);
        let floor = |bound: i128| {
            if bound == i128::MIN || bound == i128::MAX { bound } else { bound.div_euclid(divisor) }
        };
        let constant = value.constant().to_i128().unwrap_or(0).rem_euclid(divisor);
        let quotient = exact_quotient(&(value - constant), divisor)
            .or_else(|| (floor(low) == floor(high)).then(|| floor(low).into()));
        let quotient = quotient.unwrap_or_else(|| {
            let quotient =
                self.derived(operator.0, value, &operator.1.into(), (floor(low), floor(high)));
            if self.is_thorough() || divisor <= 8 {
                self.state.memory.confine(&(value - &quotient * divisor), 0, divisor - 1);
            }
            quotient
        });
        let remainder = value - &quotient * divisor;
        (quotient, remainder)
    }

    /// The remainder as a symbol of its own, whose interval then needs no reasoning.
    fn modulo(
        &mut self,
        value: &Linear,
        divisor: i128,
        quotient: (Operator, i128),
        remainder: (Operator, i128),
    ) -> Linear {
        let (low, high) = self.state.memory.quick_range(value);
        if 0 <= low && high < divisor {
            return value.clone();
        }
        // Relations pay for indices and sizes, and not for hashes.
        let is_small = high.checked_sub(low).is_some_and(|span| span < 1 << 40) || divisor <= 16;
        let exact = (self.is_thorough() && (is_small || self.env.is_tracing()))
            .then(|| self.floor_divide(value, divisor, quotient).1);
        if let Some(constant) = exact.clone().filter(|exact| exact.as_constant().is_some()) {
            return constant;
        }
        let symbol = self.derived(remainder.0, value, &remainder.1.into(), (0, divisor - 1));
        exact
            .into_iter()
            .for_each(|exact| self.state.memory.know(Constraint::equal(&symbol, exact)));
        symbol
    }

    fn divide(
        &mut self,
        operator: Operator,
        left: Linear,
        right: Linear,
        bits: u32,
    ) -> Attempt<Linear> {
        let is_quotient = matches!(operator, Operator::SignedDivide | Operator::UnsignedDivide);
        let unsigned = matches!(operator, Operator::UnsignedDivide | Operator::UnsignedRemainder);
        let divisor =
            constant_of(&self.state.memory.simplified(&right)).filter(|divisor| *divisor > 0);
        if let Some(quotient) = divisor.and_then(|divisor| exact_quotient(&left, divisor)) {
            return Ok(if is_quotient { quotient } else { 0.into() });
        }
        // A division by zero does not return.
        self.state.memory.know(if unsigned {
            Constraint::at_most(1, &right)
        } else {
            Constraint::not_equal(&right, 0)
        });
        let natural = Constraint::at_most(0, &left);
        let natural = if unsigned {
            Some(true)
        } else if self.is_thorough() {
            Some(self.settle(natural)?)
        } else {
            self.state.memory.truth(&natural)
        };
        let (Some(natural), true) = (natural, self.state.memory.at_most(1, &right)) else {
            let (low, high) = Int::range(bits, true);
            let bound = divisor
                .map_or(-low, |divisor| if is_quotient { -low / divisor } else { divisor - 1 });
            return Ok(self.derived(operator, &left, &right, (-bound, bound.min(high))));
        };
        let size = if natural { left } else { -left };
        let result = match divisor {
            Some(divisor) if is_quotient => {
                self.floor_divide(&size, divisor, (Operator::UnsignedDivide, divisor)).0
            }
            Some(divisor) => self.modulo(
                &size,
                divisor,
                (Operator::UnsignedDivide, divisor),
                (Operator::UnsignedRemainder, divisor),
            ),
            None if self.state.memory.less(&size, &right) => {
                if is_quotient {
                    0.into()
                } else {
                    size
                }
            }
            None => self.divide_by_variable(is_quotient, &size, &right),
        };
        Ok(if natural { result } else { -result })
    }

    fn divide_by_variable(&mut self, is_quotient: bool, left: &Linear, right: &Linear) -> Linear {
        let (most, least_divisor) =
            (self.state.memory.quick_range(left).1, self.state.memory.quick_range(right).0.max(1));
        let operator =
            if is_quotient { Operator::UnsignedDivide } else { Operator::UnsignedRemainder };
        let result = self.derived(operator, left, right, (0, most));
        self.state
            .memory
            .know(Constraint::at_most(&result * if is_quotient { least_divisor } else { 1 }, left));
        if !is_quotient {
            self.state.memory.know(Constraint::less(&result, right));
        } else if self.is_thorough() {
            let whole = self.product(&result, right);
            self.state.memory.confine(&(left - whole), 0, right - 1);
        }
        result
    }

    fn shift(&mut self, operator: Operator, value: Linear, count: Linear, bits: u32) -> Linear {
        let (least, most) = self.state.memory.quick_range(&count);
        if least < 0 || most >= i128::from(bits) {
            // A count out of range gives some value of the type.
            if operator != Operator::UnsignedShiftRight {
                return self
                    .state
                    .memory
                    .fresh_int(
                        Source::worst(&count).max(Source::Approximate),
                        bits,
                        operator != Operator::ShiftLeft,
                    )
                    .value;
            }
            let most = self.state.memory.quick_range(&value).1;
            return self.derived(operator, &value, &count, (0, most));
        }
        let (low, high) = self.state.memory.quick_range(&value);
        match operator {
            Operator::ShiftLeft if least == most => value * (1 << least),
            Operator::ShiftLeft => {
                let bound =
                    |end: i128, far: bool| end.saturating_mul(1 << if far { most } else { least });
                self.derived(operator, &value, &count, (bound(low, low < 0), bound(high, high > 0)))
            }
            _ if least == most => self.floor_divide(&value, 1 << least, (operator, least)).0,
            _ => {
                let bound = |end: i128, near: bool| end >> if near { least } else { most };
                self.derived(operator, &value, &count, (bound(low, low < 0), bound(high, high > 0)))
            }
        }
    }

    fn bitwise(&mut self, operator: Operator, left: Linear, right: Linear, bits: u32) -> Linear {
        let (value, other) =
            if left.as_constant().is_some() { (right, left) } else { (left, right) };
        let mask = constant_of(&other).map(|mask| Int::wrap(mask, bits, true));
        let low_bits = |mask: i128| {
            (mask > 0 && (mask + 1) & mask == 0)
                .then(|| (Operator::SignedShiftRight, i128::from(mask.count_ones())))
        };
        match (operator, mask) {
            (Operator::And, Some(0)) | (Operator::Or, Some(-1)) => return other,
            (Operator::And, Some(-1)) | (Operator::Or | Operator::Xor, Some(0)) => return value,
            (Operator::Xor, Some(-1)) => return -value - 1,
            (Operator::And, Some(mask)) => {
                if let Some(shift) = low_bits(mask) {
                    return self.modulo(&value, mask + 1, shift, (Operator::And, mask));
                }
                if let Some(shift) = low_bits(!mask) {
                    return self.floor_divide(&value, -mask, shift).0 * -mask;
                }
            }
            _ => {}
        }
        let sides = [value, other];
        let ranges = sides.each_ref().map(|side| self.state.memory.quick_range(side));
        let natural = [0, 1].map(|side| {
            ranges[side].0 >= 0 || self.is_thorough() && self.state.memory.at_most(0, &sides[side])
        });
        let ones =
            |high: i128| (high.clamp(0, 1 << 100) as u128 + 1).next_power_of_two() as i128 - 1;
        let widest = ranges
            .iter()
            .map(|range| range.1.max(range.0.saturating_add(1).saturating_neg()))
            .max()
            .unwrap_or(0);
        let range = match operator {
            _ if widest >= 1 << 100 && (operator != Operator::And || natural == [false; 2]) => {
                (i128::MIN, i128::MAX)
            }
            Operator::And if natural.contains(&true) => (
                0,
                (0..2).filter(|&side| natural[side]).map(|side| ranges[side].1).min().unwrap_or(0),
            ),
            Operator::Or if natural == [true; 2] => {
                (ranges[0].0.max(ranges[1].0).max(0), ones(widest).min(ranges[0].1 + ranges[1].1))
            }
            _ if natural == [true; 2] => (0, ones(widest)),
            _ => (-ones(widest) - 1, ones(widest)),
        };
        let result = self.derived(operator, &sides[0], &sides[1], range);
        for side in
            (0..2).filter(|&side| operator == Operator::And && natural[side] && mask.is_none())
        {
            self.state.memory.know(Constraint::at_most(&result, &sides[side]));
        }
        result
    }
}
