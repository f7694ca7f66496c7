//! What a state knows about its symbols.
//!
//! The numeric domain holds what it can. Beside it, a state remembers its latest decisions word for word
//! and the operations that were not linear, so that a repeated test or product gives the same answer.
//! Symbols never change their values, so a remembered fact stays true, and forgetting one is sound.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::node::Digest;
use super::{Int, Memory, Pointer, Source, Target, Value, charge, constant_of};
use crate::ir::Operator;
use crate::numeric::{Constraint, Dim, Domain, Interval, Linear, Number, Numbers};

/// A request to try again where the constraint holds, and where it does not.
#[derive(Debug)]
pub struct Split(pub Constraint);

/// An operation that is not linear, on the signed or unsigned readings of its operands.
#[derive(Clone, Debug, PartialEq)]
pub enum Derivation {
    Wrap {
        value: Linear,
        bits: u32,
        signed: bool,
    },
    Apply(Operator, Linear, Linear),
    /// A character that lies so far before its string's terminator, and so is zero only at 0.
    Character(Linear),
    /// A character that lies so far before some terminator, and so is zero at 0 at least.
    Before(Linear),
    /// The set of classes, such as digits and letters, that this character is in.
    Classes(Linear),
}

/// A step of a traced path.
#[derive(Clone, Debug)]
pub enum Event {
    /// The path went where this holds.
    Decided(Constraint),
    /// This holds on every execution of the path that has not failed.
    Known(Constraint),
    Derived(Derivation, Dim),
}

/// The events of a path, newest first.
pub type Trail = rpds::List<Event>;

/// How many decisions and derivations a state remembers.
const REMEMBERED: usize = 16;

impl Derivation {
    pub fn symbols(&self) -> impl Iterator<Item = Dim> + '_ {
        let operands = match self {
            Self::Wrap { value, .. }
            | Self::Character(value)
            | Self::Before(value)
            | Self::Classes(value) => [Some(value), None],
            Self::Apply(_, left, right) => [Some(left), Some(right)],
        };
        operands.into_iter().flatten().flat_map(Linear::dims)
    }
}

fn remember<T: Clone>(list: &mut Rc<Vec<T>>, item: T) {
    let list = Rc::make_mut(list);
    if list.len() == REMEMBERED {
        list.remove(0);
    }
    list.push(item);
}

/// Whether the constraint holds for every value in the interval of its expression, or for none.
fn settled_by(constraint: &Constraint, range: &Interval) -> Option<bool> {
    let above = range.low.as_ref().is_some_and(Number::is_positive);
    let below = range.high.as_ref().is_some_and(Number::is_negative);
    let zero = range.as_constant().is_some_and(Number::is_zero);
    match constraint {
        Constraint::AtMostZero(_) if above => Some(false),
        Constraint::AtMostZero(_) => range.high.as_ref().filter(|h| !h.is_positive()).map(|_| true),
        Constraint::Zero(_) => (zero || above || below).then_some(zero),
        Constraint::NotZero(_) => (zero || above || below).then_some(!zero),
    }
}

impl Memory {
    pub fn numbers(&self) -> &Numbers {
        &self.numbers
    }

    pub fn is_unreachable(&self) -> bool {
        self.numbers.is_bottom()
    }

    pub fn record(&mut self, event: impl FnOnce() -> Event) {
        if self.setting.tracing {
            self.trail.push_front_mut(event());
        }
    }

    /// Adds a fact that restricts no execution: a fresh symbol's range, or a check that passed.
    pub fn know(&mut self, constraint: Constraint) {
        self.numbers.assume(&constraint);
        if matches!(constraint, Constraint::NotZero(_)) {
            remember(&mut self.decided, constraint.clone());
        }
        self.record(|| Event::Known(constraint));
    }

    /// Keeps the executions on which the constraint holds, and says whether any may be left.
    pub fn decide(&mut self, constraint: Constraint) -> bool {
        self.numbers.assume(&constraint);
        remember(&mut self.decided, constraint.clone());
        self.record(|| Event::Decided(constraint.clone()));
        self.learn_from_characters(&constraint);
        !self.is_unreachable()
    }

    /// Keeps a known fact word for word, in case the domain cannot hold it.
    pub fn remember(&mut self, fact: Constraint) {
        remember(&mut self.decided, fact);
    }

    /// Records that a traced path has taken one of several ways without knowing that it can.
    pub fn guess(&mut self) {
        if self.setting.tracing {
            let symbol = self.setting.symbol(Source::Approximate);
            self.record(|| Event::Decided(Constraint::Zero(symbol.into())));
        }
    }

    fn obvious(&self, constraint: &Constraint) -> Option<bool> {
        let range = self.numbers.quick_bounds(constraint.expression());
        settled_by(constraint, &range).or_else(|| self.decided.contains(constraint).then_some(true))
    }

    pub fn holds(&self, constraint: &Constraint) -> bool {
        self.obvious(constraint).unwrap_or_else(|| self.numbers.entails(constraint))
    }

    pub fn at_most(&self, left: impl Into<Linear>, right: impl Into<Linear>) -> bool {
        self.holds(&Constraint::at_most(left, right))
    }

    pub fn less(&self, left: impl Into<Linear>, right: impl Into<Linear>) -> bool {
        self.holds(&Constraint::less(left, right))
    }

    /// Whether the constraint holds on every execution, or on none.
    pub fn truth(&self, constraint: &Constraint) -> Option<bool> {
        self.obvious(constraint)
            .or_else(|| self.numbers.entails(constraint).then_some(true))
            .or_else(|| self.holds(&constraint.negate()).then_some(false))
    }

    pub fn settle(&self, constraint: Constraint) -> Result<bool, Split> {
        self.truth(&constraint).ok_or(Split(constraint))
    }

    /// Cheap bounds, with `i128::MIN` and `i128::MAX` for none.
    pub fn quick_range(&self, expression: &Linear) -> (i128, i128) {
        whole_numbers(&self.numbers.quick_bounds(expression))
    }

    pub fn range(&self, expression: &Linear) -> (i128, i128) {
        whole_numbers(&self.numbers.bounds(expression))
    }

    /// The expression, or the constant that it plainly equals.
    pub fn simplified(&self, expression: &Linear) -> Linear {
        let range = self.numbers.quick_bounds(expression);
        range.as_constant().map_or_else(|| expression.clone(), |value| value.clone().into())
    }

    /// A new symbol with any value from `low` to `high`.
    pub fn fresh(
        &mut self,
        source: Source,
        low: impl Into<Linear>,
        high: impl Into<Linear>,
    ) -> Linear {
        let symbol = Linear::from(self.setting.symbol(source));
        self.confine(&symbol, low, high);
        symbol
    }

    pub fn confine(&mut self, value: &Linear, low: impl Into<Linear>, high: impl Into<Linear>) {
        self.know(Constraint::at_most(low, value));
        self.know(Constraint::at_most(value, high));
    }

    pub fn fresh_int(&mut self, source: Source, bits: u32, signed: bool) -> Int {
        let (low, high) = Int::range(bits, signed);
        Int::exact(self.fresh(source, low, high), bits, signed)
    }

    /// The value as a pointer whose `present` alone says whether it is null. One that is not tracked
    /// gets symbols for the ends of its block, unless the state follows a path.
    pub fn normal_pointer(&mut self, value: &Value) -> Pointer {
        let mut pointer = value.to_pointer().unwrap_or_else(|| {
            value.nodes().into_iter().for_each(|id| self.escape(id, Source::Approximate));
            let mut unknown = Pointer::to(Target::Unknown(Source::Approximate), 0);
            unknown.targets.extend(value.as_constant().is_none().then_some(Target::Null));
            unknown
        });
        pointer.leave_union();
        if pointer.targets.last() == Some(&Target::Null) {
            pointer.targets.pop();
            // Bytes from a file make no usable pointer, so they count as unknown.
            let source = match value {
                Value::Fill(fill) if fill.source() != Source::Exact => fill.source(),
                _ => Source::Approximate,
            };
            pointer.present =
                if pointer.is_null() { 0.into() } else { self.fresh(source, 0, &pointer.present) };
        }
        if let Some(Target::Unknown(source)) = pointer.target().filter(|_| !self.setting.tracing) {
            let end = |_| self.setting.symbol(source.max(Source::Approximate)).into();
            pointer.ends.get_or_insert_with(|| std::array::from_fn(end));
        }
        pointer
    }

    pub fn derivations(&self) -> &[(Derivation, Dim)] {
        &self.derived
    }

    /// The symbol for a derivation, and whether it is new and so still needs its bounds.
    pub fn derive(&mut self, derivation: Derivation) -> (Linear, bool) {
        if let Some((_, symbol)) = self.derived.iter().find(|entry| entry.0 == derivation) {
            return ((*symbol).into(), false);
        }
        // A traced path records the derivation, so there the result is as exact as its operands.
        let floor = if self.setting.tracing { Source::Exact } else { Source::Approximate };
        let source = derivation.symbols().map(Source::of).fold(floor, Source::max);
        let symbol = self.setting.symbol(source);
        self.define(derivation, symbol);
        (symbol.into(), true)
    }

    pub fn define(&mut self, derivation: Derivation, symbol: Dim) {
        remember(&mut self.derived, (derivation.clone(), symbol));
        self.record(|| Event::Derived(derivation, symbol));
    }

    /// The signed or unsigned reading of an integer, if its expression lies within one period.
    pub fn reading(&self, int: &Int, signed: bool) -> Option<Linear> {
        if int.reads_as(signed) {
            return Some(int.value.clone());
        }
        if let Some(value) = constant_of(&int.value) {
            return Some(Int::wrap(value, int.bits, signed).into());
        }
        let (low, high) = Int::range(int.bits, signed);
        let period = 1_i128 << int.bits;
        if int.reads_as(!signed) {
            let turn = Constraint::at_most(&int.value, if signed { high } else { -1 });
            let shift = match (self.truth(&turn)?, signed) {
                (false, true) => -period,
                (true, false) => period,
                _ => 0,
            };
            return Some(&int.value + shift);
        }
        let fits = |shift: i128| {
            let value = &int.value + shift;
            (self.at_most(low, &value) && self.at_most(&value, high)).then_some(value)
        };
        let (least, greatest) = self.quick_range(&int.value);
        let shift_of = |value: i128| Int::wrap(value, int.bits, signed).checked_sub(value);
        let ends = [least, greatest].into_iter().filter(|end| end.unsigned_abs() < 1 << 100);
        fits(0).or_else(|| ends.filter_map(shift_of).filter(|shift| *shift != 0).find_map(fits))
    }

    /// The symbols that registers and nodes mention, and those that a contract may.
    pub(super) fn mentioned(&self) -> FxHashSet<Dim> {
        let mut roots = Digest::default();
        self.visit_frames(&mut |piece, _| roots.add(piece));
        let nodes = self.nodes.iter().flat_map(|(_, stored)| &stored.digest().symbols);
        roots
            .symbols
            .iter()
            .chain(nodes)
            .chain(self.setting.parameters.borrow().iter())
            .copied()
            .collect()
    }

    /// Forgets all but so many of the intricate relations, which make every join dear.
    pub fn thin_relations(&mut self, most: usize) {
        self.numbers.thin(most);
    }

    /// Projects out the symbols that nothing mentions.
    pub fn forget_dead_symbols(&mut self) {
        let mut live = self.mentioned();
        charge(live.len());
        self.keep_facts_on(&mut live);
        self.numbers.retain(&|symbol| live.contains(&symbol));
    }

    /// Drops the remembered facts that name other symbols, and adds what the rest derive.
    pub(super) fn keep_facts_on(&mut self, live: &mut FxHashSet<Dim>) {
        let mut derived = Vec::new();
        for (derivation, symbol) in self.derived.iter() {
            // A product bounds later products even when nothing holds it.
            let is_useful = matches!(derivation, Derivation::Apply(Operator::Multiply, ..))
                || live.contains(symbol);
            if is_useful && derivation.symbols().all(|operand| live.contains(&operand)) {
                live.insert(*symbol);
                derived.push((derivation.clone(), *symbol));
            }
        }
        let useful = |fact: &&Constraint| {
            matches!(fact, Constraint::NotZero(_))
                && fact.expression().dims().all(|s| live.contains(&s))
        };
        self.decided = Rc::new(self.decided.iter().filter(useful).cloned().collect());
        self.derived = Rc::new(derived);
    }
}

fn whole_numbers(range: &Interval) -> (i128, i128) {
    let low = range.low.as_ref().and_then(|low| low.ceil().to_i128());
    let high = range.high.as_ref().and_then(|high| high.floor().to_i128());
    (low.unwrap_or(i128::MIN), high.unwrap_or(i128::MAX))
}
