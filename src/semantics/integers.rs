//! Reading, converting and comparing machine integers.
//!
//! Sums and products are exact modulo the type's period, so they need no care. An integer is read
//! as signed or unsigned only where that matters. If it lies within one period it is shifted and
//! keeps its relations; if within two, the state is split; beyond that it gets a new symbol.

use std::rc::Rc;

use super::{Attempt, Interrupt, Step};
use crate::ir::{Operand, Predicate, Type};
use crate::memory::{Derivation, Fill, Int, Source, Value, constant_of};
use crate::numeric::{Constraint, Linear};
use crate::trace::Happening;

/// An expression with more terms than this is replaced by a symbol.
const MOST_TERMS: usize = 6;

impl Step<'_, '_> {
    /// An operand as an integer. If it has no name yet it gets one, with this reading.
    pub fn int(&mut self, operand: Operand, signed: Option<bool>) -> Attempt<Int> {
        let bits = self.bits_of(operand);
        let signed = bits > 1
            && signed.unwrap_or_else(|| operand.register().is_some_and(|r| self.outline.signed[r]));
        let value = self.value(operand);
        let int = match &value {
            Value::Int(int) if int.bits == bits => return Ok(int.clone()),
            _ if value.as_constant().is_some() => {
                return Ok(Int::constant(value.as_constant().unwrap_or(0), bits));
            }
            Value::Test(test, _) => {
                let truth = if self.is_thorough() {
                    Some(self.settle(Constraint::clone(test))?)
                } else {
                    self.state.memory.truth(test)
                };
                let value = truth.map_or_else(
                    || self.state.memory.fresh(Source::Approximate, 0, 1),
                    |truth| i32::from(truth).into(),
                );
                Int { signed: bits > 1, ..Int::exact(value, bits, false) }
            }
            Value::Fill(fill) => self.state.memory.fresh_int(fill.source(), bits, signed),
            _ => {
                self.lose(operand, Source::Approximate);
                self.state.memory.fresh_int(Source::Approximate, bits, signed)
            }
        };
        // An uninitialised value stays so, in case it is later used as a pointer.
        let keeps = matches!(value, Value::Pointer(_) | Value::Test(..))
            || value == Value::Fill(Fill::Uninitialized)
                && bits == self.pointer_bits()
                && self.type_of(operand) == Type::Pointer;
        match operand.register() {
            Some(register) if !keeps => {
                drop(self.state.memory.set_register(register, int.clone().into()))
            }
            _ if int.as_constant().is_none() => {
                let key = usize::MAX
                    - self
                        .env
                        .context
                        .program
                        .instruction(self.site)
                        .operation
                        .operands()
                        .iter()
                        .position(|o| *o == operand)
                        .unwrap_or(0);
                return Ok(Int { value: self.once(key, |_| int.value.clone()), ..int });
            }
            _ => {}
        }
        Ok(int)
    }

    /// The signed or unsigned value of an integer.
    pub fn view(&mut self, int: &Int, signed: bool, split: bool) -> Attempt<Linear> {
        if let Some(value) = self.state.memory.reading(int, signed) {
            return Ok(value);
        }
        let (low, high) = Int::range(int.bits, signed);
        if split && int.reads_as(!signed) {
            return Err(Interrupt::Split(Constraint::at_most(
                &int.value,
                if signed { high } else { -1 },
            )));
        }
        let (least, greatest) = self.state.memory.quick_range(&int.value);
        if split && greatest.checked_sub(least).is_some_and(|span| span <= high - low) {
            let edge = least + (high - Int::wrap(least, int.bits, signed));
            self.settle(Constraint::at_most(&int.value, edge))?;
        }
        let (symbol, is_new) = self.state.memory.derive(Derivation::Wrap {
            value: int.value.clone(),
            bits: int.bits,
            signed,
        });
        if is_new {
            self.state.memory.confine(&symbol, low, high);
            // The solver finds a path's values by its linear facts.
            if self.env.is_tracing()
                && greatest.checked_sub(least).is_some_and(|span| span < 1 << 40)
            {
                let turns = Linear::from(self.env.setting.symbol(Source::worst(&symbol)));
                self.state
                    .memory
                    .know(Constraint::equal(&symbol + turns * (high - low + 1), &int.value));
            }
            if int.reads_as(!signed)
                && self.state.memory.holds(&Constraint::not_equal(&int.value, 0))
            {
                self.state.memory.know(Constraint::not_equal(&symbol, 0));
            }
        }
        Ok(symbol)
    }

    pub fn number(&mut self, operand: Operand, signed: bool) -> Attempt<Linear> {
        let int = self.int(operand, Some(signed))?;
        self.view(&int, signed, self.is_thorough())
    }

    /// The integer that equals `value` modulo the period of so many bits.
    pub fn narrowed(&mut self, value: Linear, bits: u32) -> Int {
        let (least, greatest) = self.state.memory.quick_range(&value);
        let fits = |signed: bool| {
            Int::range(bits, signed).0 <= least && greatest <= Int::range(bits, signed).1
        };
        let huge = value
            .terms()
            .iter()
            .any(|term| term.1.to_i128().is_none_or(|factor| factor.unsigned_abs() >> 64 != 0));
        if value.terms().len() > MOST_TERMS
            || huge
            || value.constant().to_i128().is_none_or(|c| c.unsigned_abs() >> 100 != 0)
        {
            let signed = fits(true);
            let (symbol, _) = self.state.memory.derive(Derivation::Wrap { value, bits, signed });
            let (low, high) =
                if signed || fits(false) { (least, greatest) } else { Int::range(bits, false) };
            self.state.memory.confine(&symbol, low, high);
            return Int::exact(symbol, bits, signed);
        }
        let int = Int::modular(value, bits);
        if int.as_constant().is_some() {
            int
        } else {
            Int { signed: fits(true), unsigned: fits(false), ..int }
        }
    }

    pub(super) fn resize(&mut self, operand: Operand, bits: u32, signed: bool) -> Attempt<Value> {
        let from = self.bits_of(operand);
        if let Value::Test(test, _) = self.value(operand)
            && (!signed || from > 1 || bits < from)
            && (bits < from || !self.is_thorough())
        {
            return Ok(Value::Test(test, bits));
        }
        if let Value::Pointer(_) = self.value(operand)
            && bits.min(from) >= self.pointer_bits()
        {
            return Ok(self.value(operand));
        }
        if let Value::Bundle(bundle) = self.value(operand)
            && bits < from
            && !self.env.setting.big_endian
            && let Some(value @ Value::Int(_)) = bundle.cell(0, u64::from(bits / 8))
        {
            return Ok(value);
        }
        if bits <= from {
            let int = self.int(operand, None)?;
            return Ok(self.narrowed(int.value, bits).into());
        }
        let int = self.int(operand, Some(signed))?;
        let value = self.view(&int, signed, self.is_thorough())?;
        let unsigned = !signed || self.state.memory.quick_range(&value).0 >= 0;
        let int = Int::exact(value, bits, true);
        Ok(Int { unsigned: int.unsigned || unsigned && int.as_constant().is_none(), ..int }.into())
    }

    /// The constraint under which an operand is not zero.
    pub fn test(&mut self, operand: Operand) -> Attempt<Constraint> {
        if let Value::Test(test, _) = self.value(operand) {
            return Ok(Constraint::clone(&test));
        }
        let int = self.int(operand, None)?;
        Ok(Constraint::not_equal(self.view(&int, int.signed, false)?, 0))
    }

    pub(super) fn truth_value(test: Constraint) -> Value {
        let truth = match (&test, constant_of(test.expression())) {
            (_, None) => return Value::Test(Rc::new(test), 1),
            (Constraint::AtMostZero(_), Some(value)) => value <= 0,
            (Constraint::Zero(_), Some(value)) => value == 0,
            (Constraint::NotZero(_), Some(value)) => value != 0,
        };
        Value::constant(truth.into(), 1)
    }

    pub(super) fn compare(
        &mut self,
        predicate: Predicate,
        left: Operand,
        right: Operand,
    ) -> Attempt<Value> {
        let values = [self.value(left), self.value(right)];
        if self.type_of(left) == Type::Pointer
            || values.iter().any(|value| value.as_pointer().is_some())
        {
            return self.compare_pointers(predicate, left, right).map(Self::truth_value);
        }
        if let (
            [Value::Test(test, _), other] | [other, Value::Test(test, _)],
            Predicate::Equal | Predicate::NotEqual,
        ) = (&values, predicate)
            && let Some(constant @ (0 | 1)) = other.as_constant()
        {
            let same = (constant == 1) == (predicate == Predicate::Equal);
            return Ok(Self::truth_value(if same {
                Constraint::clone(test)
            } else {
                test.negate()
            }));
        }
        let signed = match predicate {
            Predicate::SignedLess | Predicate::SignedLessOrEqual => Some(true),
            Predicate::UnsignedLess | Predicate::UnsignedLessOrEqual => Some(false),
            Predicate::Equal | Predicate::NotEqual => None,
        };
        let ints = [self.int(left, signed)?, self.int(right, signed)?];
        let reads =
            |signed: bool| ints.iter().all(|int| self.state.memory.reading(int, signed).is_some());
        let variable = ints.iter().find(|int| int.as_constant().is_none());
        let signed = signed.unwrap_or_else(|| {
            let natural = variable.is_some_and(|int| int.signed);
            if reads(natural) || !reads(!natural) { natural } else { !natural }
        });
        let split = self.is_thorough() || ints.iter().all(|int| int.signed || int.unsigned);
        let (left, right) =
            (self.view(&ints[0], signed, split)?, self.view(&ints[1], signed, split)?);
        if let Some(gap) = constant_of(&(&right - &left)).filter(|_| self.env.loop_depth > 0) {
            self.outcomes.gap = Some(gap.abs());
        }
        self.tell(|| Happening::Compared([left.clone(), right.clone()]));
        Ok(Self::truth_value(relation(predicate, left, right)))
    }
}

pub(super) fn relation(predicate: Predicate, left: Linear, right: Linear) -> Constraint {
    match predicate {
        Predicate::Equal => Constraint::equal(left, right),
        Predicate::NotEqual => Constraint::not_equal(left, right),
        Predicate::SignedLess | Predicate::UnsignedLess => Constraint::less(left, right),
        Predicate::SignedLessOrEqual | Predicate::UnsignedLessOrEqual => {
            Constraint::at_most(left, right)
        }
    }
}
