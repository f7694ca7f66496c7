//! Comparisons and switches in a concrete run, which decide inputs and learn from them.

use std::cmp::Ordering;

use super::inputs::{Input, Purpose, Question};
use super::machine::{Frame, Machine, Outcome};
use super::numbers::{extended, reading};
use super::ranges::Test;
use super::values::{Address, Byte, Word};
use crate::ir::{BlockId, Operand, Predicate, Site};
use crate::memory::Int;
use crate::trace::Happening;

/// So many cases of a `switch` are passed for the price of an instruction.
const CASES_PER_STEP: usize = 64;
const CALLERS_TOLD_APART: usize = 2;

fn is_signed(predicate: Predicate) -> bool {
    matches!(predicate, Predicate::SignedLess | Predicate::SignedLessOrEqual)
}

fn is_equality(predicate: Predicate) -> bool {
    matches!(predicate, Predicate::Equal | Predicate::NotEqual)
}

#[inline]
fn holds(predicate: Predicate, order: Ordering) -> bool {
    match predicate {
        Predicate::Equal => order.is_eq(),
        Predicate::NotEqual => order.is_ne(),
        Predicate::SignedLess | Predicate::UnsignedLess => order.is_lt(),
        Predicate::SignedLessOrEqual | Predicate::UnsignedLessOrEqual => order.is_le(),
    }
}

/// A comparison with a number, which is on the right unless `swapped`, as a test that may be negated.
fn test_of(predicate: Predicate, other: i128, swapped: bool) -> (Test, bool) {
    if is_equality(predicate) {
        return (Test::Equal(other), predicate == Predicate::NotEqual);
    }
    let is_strict = matches!(predicate, Predicate::SignedLess | Predicate::UnsignedLess);
    (Test::AtMost(other - i128::from(is_strict != swapped)), swapped)
}

impl Machine<'_> {
    #[inline]
    pub(super) fn compare(&mut self, predicate: Predicate, left: Operand, right: Operand) -> Word {
        let bits = self.bits_of(left);
        let truth = match [self.traced(left), self.traced(right)] {
            [Word::Number(first), Word::Number(second)] => {
                Some(self.order(predicate, [first, second], bits))
            }
            [Word::Address(Address { blame: None, .. }), Word::Number(0)] => {
                Some(holds(predicate, Ordering::Greater))
            }
            words => self.compare_words(predicate, words, bits),
        };
        truth.map_or(Word::Unknown, |truth| Word::Number(truth.into()))
    }

    #[inline]
    fn order(&mut self, predicate: Predicate, numbers: [i64; 2], bits: u32) -> bool {
        let [first, second] = numbers.map(|number| reading(number, bits, is_signed(predicate)));
        self.meters.gauge(self.meter(), first.abs_diff(second) as u64);
        self.tell(|_| Happening::Compared([first, second].map(Into::into)));
        holds(predicate, first.cmp(&second))
    }

    fn compare_words(&mut self, predicate: Predicate, words: [Word; 2], bits: u32) -> Option<bool> {
        self.scrutinize(predicate, words);
        let tested = match words {
            // The older of two inputs is the likelier to be a bound for the other.
            [Word::Input(one), Word::Input(other)] if one < other => {
                self.test(predicate, other, words[0], bits, true)
            }
            [Word::Input(input), other] => self.test(predicate, input, other, bits, false),
            [other, Word::Input(input)] => self.test(predicate, input, other, bits, true),
            _ => None,
        };
        if tested.is_some() {
            return tested;
        }
        let order = match (words, words.map(|word| self.pinned(word))) {
            (_, [Some(first), Some(second)]) => {
                let truth = self.order(predicate, [first, second], bits);
                self.learn(
                    predicate,
                    words,
                    [first, second].map(|own| extended(own, bits, true)),
                    truth,
                );
                return Some(truth);
            }
            ([Word::Address(one), Word::Address(other)], _) if one.block == other.block => {
                // A block is taken to lie a quarter of the way up the address space.
                let places = [one, other].map(|at| at.offset.wrapping_add(1 << (bits - 2)));
                let [first, second] = places.map(|place| reading(place, bits, false));
                self.meters.gauge(self.meter(), first.abs_diff(second) as u64);
                first.cmp(&second)
            }
            // Blocks may lie in the order in which they came to be.
            ([Word::Address(one), Word::Address(other)], _) => one.block.cmp(&other.block),
            ([Word::Unknown | Word::Bundle(_), _] | [_, Word::Unknown | Word::Bundle(_)], _) => {
                return None;
            }
            (_, [Some(0), _]) => Ordering::Less,
            (_, [_, Some(0)]) => Ordering::Greater,
            _ if !is_equality(predicate) => return None,
            _ => u8::from(words[0] != words[1]).cmp(&0),
        };
        Some(holds(predicate, order))
    }

    /// Notes that the program has looked at the arguments which these words come from.
    fn scrutinize(&mut self, predicate: Predicate, words: [Word; 2]) {
        for (word, other) in [(words[0], words[1]), (words[1], words[0])] {
            if let Some(input) = self.blame_of(word) {
                // `count > 0` only asks whether there is anything to do.
                let asks_for_any =
                    matches!(other, Word::Number(0 | 1)) && self.inputs.floor(input) >= 0;
                let ends_loop = self.meters.all[self.meter()].ends_loop;
                let is_bound = ends_loop && self.blame_of(other).is_none();
                self.inputs.scrutinize(
                    input,
                    !is_equality(predicate) && !asks_for_any && !ends_loop,
                    is_bound,
                );
            }
        }
    }

    /// What the running instruction asks of an input. Each letter that a character of a text is
    /// compared with is a question of its own, so that a loop over a keyword shows its progress.
    fn question(&self, input: Input, test: Test, is_literal: bool) -> Question {
        match (test, self.inputs.purpose(input)) {
            (Test::Equal(letter @ 0..=255), Purpose::Character) if is_literal => {
                self.question_about(letter as i32)
            }
            _ => (self.site, -1),
        }
    }

    /// A scanner serves many rules of a grammar, so its questions are told apart by its callers.
    fn question_about(&self, value: i32) -> Question {
        let calls = self.frames.iter().rev().skip(1).take(CALLERS_TOLD_APART).map(Frame::site);
        let mix = |sum: u32, call: Site| {
            (sum ^ call.function.as_u32().rotate_left(16) ^ call.instruction.as_u32())
                .wrapping_mul(0x9e37_79b1)
        };
        (self.site, value ^ (calls.fold(0, mix) & !0xff) as i32)
    }

    /// Compares an input with a number, unless it must be decided first.
    fn test(
        &mut self,
        predicate: Predicate,
        input: Input,
        other: Word,
        bits: u32,
        swapped: bool,
    ) -> Option<bool> {
        let is_literal = matches!(other, Word::Number(_));
        let signed = if is_equality(predicate) {
            self.fits(input, bits, true)
        } else {
            is_signed(predicate)
        };
        let other = reading(self.pinned(other)?, bits, signed);
        let (test, negated) = test_of(predicate, other, swapped);
        // Read as unsigned, a negative input lies above every bound that is not negative itself.
        if !signed
            && other <= Int::range(bits, true).1
            && !self.fits(input, bits, false)
            && self.fits(input, bits, true)
            && self.inputs.test(input, Test::AtMost(-1), (self.site, -2))
        {
            return Some(negated);
        }
        let question = self.question(input, test, is_literal);
        self.fits(input, bits, signed).then(|| self.inputs.test(input, test, question) != negated)
    }

    /// Guesses what an input would have to be from the comparison of a number that it has led to.
    fn learn(&mut self, predicate: Predicate, words: [Word; 2], numbers: [i64; 2], truth: bool) {
        let (input, own) = match words {
            [Word::Derived(_, input), _] => (input, 0),
            [_, Word::Derived(_, input)] => (input, 1),
            _ => return,
        };
        let (test, negated) = test_of(predicate, numbers[1 - own].into(), own == 1);
        let question = self.question(input, test, matches!(words[1 - own], Word::Number(_)));
        let distance = i128::from(self.inputs.pin(input)) - i128::from(numbers[own]);
        self.inputs.observe(input, test.shifted(distance), question, truth != negated);
    }

    /// Whether a byte is this character, as a library function asks it.
    pub fn is_character(&mut self, byte: Byte, character: u8) -> Option<bool> {
        if let Byte::Part { word, size: 1, .. } = byte
            && let Word::Input(input) = self.stored[word as usize]
            && self.fits(input, 8, false)
        {
            let question = self.question_about(character.into());
            return Some(self.inputs.test(input, Test::Equal(character.into()), question));
        }
        Some(self.value_of(byte)? == character)
    }

    /// The case that a `switch` goes to.
    pub(super) fn case(
        &mut self,
        value: Operand,
        cases: &[(i64, BlockId)],
    ) -> Outcome<Option<(i64, BlockId)>> {
        let (word, bits) = (self.traced(value), self.bits_of(value));
        self.steps += (cases.len() / CASES_PER_STEP).min(CASES_PER_STEP) as u64;
        let tried = match word {
            Word::Input(input) | Word::Derived(_, input) => {
                self.inputs.next_case(self.site, cases.len()).map(|index| (input, cases[index].0))
            }
            _ => None,
        };
        if let (Word::Input(_), Some((input, case))) = (word, tried) {
            self.inputs.confine(input, case, case);
        }
        let number = self.number(value, bits > 1)? as i64;
        if let Some((input, case)) = tried {
            let distance = i128::from(self.inputs.pin(input)) - i128::from(number);
            let (test, question) =
                (Test::Equal(case.into()).shifted(distance), self.question_about(case as i32));
            self.inputs.observe(input, test, question, case == number);
        }
        Ok(cases.iter().find(|case| case.0 == number).copied())
    }
}
