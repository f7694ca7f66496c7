//! Names for the numbers that differ between two lined-up graphs.
//!
//! Each pair of differing expressions is written as `base + step * z`, where the new symbol `z`
//! has one value on each side. Pairs that differ in the same way share their `z`. So counters that
//! move together stay affine in one symbol, and a pointer that moves by whole elements keeps its
//! alignment, in every numeric domain.

use rustc_hash::{FxHashMap, FxHashSet};

use super::symbols::{is_summary, number_of};
use super::value::Rewrite;
use super::{NodeId, Pointer, Setting, Source};
use crate::numeric::{Constraint, Dim, Domain, Linear, Number, Numbers};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Side {
    Left,
    Right,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Left, Self::Right];

    pub fn other(self) -> Self {
        if self == Self::Left { Self::Right } else { Self::Left }
    }

    /// The pair that has `mine` on this side.
    pub fn order<T>(self, mine: T, other: T) -> [T; 2] {
        if self == Self::Left { [mine, other] } else { [other, mine] }
    }
}

/// A place whose expression differs. A side has none if the place does not exist there.
#[derive(Debug)]
pub(super) struct Slot {
    pub sides: [Option<Linear>; 2],
    /// The template that it lies in, or 0.
    pub group: u32,
    /// Bounds that hold by the nature of the place, such as the range of its type.
    pub range: Option<(i128, i128)>,
    /// Whether some executions may lack the place: it is in a part that may be empty, or in a block
    /// that may not exist. Its range says nothing of those, though they share its symbols.
    pub optional: bool,
}

/// Which of the symbols that both sides have in common stay in the `base`.
#[derive(Clone, Copy)]
pub(super) enum Factoring {
    None,
    /// Those that are kept anyway, and those named before this point, which a loop cannot change.
    Before(u32),
}

/// The expression for each slot, and the value of each new symbol on each side.
#[derive(Default)]
pub(super) struct Resolution {
    pub results: Vec<Linear>,
    pub symbols: Vec<(Dim, [Linear; 2])>,
    /// For each side, the symbols that only it gives a value, with their old names there.
    pub lonely: [Vec<(Dim, Dim)>; 2],
    pub nodes: FxHashMap<NodeId, NodeId>,
    known: FxHashMap<(u32, [Linear; 2]), Dim>,
}

/// Splits a pair into a base, a step, and the pair that is left.
fn factor(
    left: &Linear,
    right: &Linear,
    stays: &dyn Fn(Dim) -> bool,
) -> (Linear, Number, [Linear; 2]) {
    let mut base = Linear::from(left.constant().clone());
    for (symbol, factor) in left.terms() {
        if right.coefficient(*symbol) == *factor && stays(*symbol) {
            base = base + Linear::from(*symbol).scale(factor);
        }
    }
    let rest = [left - &base, right - &base];
    let factors =
        || rest.iter().flat_map(Linear::terms).map(|term| &term.1).chain([rest[1].constant()]);
    let size = factors().fold(Number::ZERO, |size, factor| size.gcd(factor));
    let step = if factors().next().is_some_and(Number::is_negative) { -size } else { size };
    let inverse = &Number::ONE / &step;
    (base, step, rest.map(|side| side.scale(&inverse)))
}

impl Resolution {
    pub fn of_fold(setting: &Setting, slots: &[Slot]) -> Self {
        let mut this = Self { results: vec![Linear::default(); slots.len()], ..Self::default() };
        for (index, slot) in slots.iter().enumerate() {
            if let [Some(left), Some(right)] = &slot.sides {
                let (base, step, pair) = factor(left, right, &|_| false);
                let symbol = this.name(slot.group, pair, || setting.symbol(Source::Summary));
                this.results[index] = base + Linear::from(symbol).scale(&step);
            }
        }
        this.resolve_lonely(slots, |_, _, _| None, &|_| false);
        this
    }

    /// `kept` holds the symbols that both sides use alike, and gains all that the result uses.
    pub fn of_join(
        setting: &Setting,
        slots: &[Slot],
        kept: &mut FxHashSet<Dim>,
        factoring: Factoring,
    ) -> Self {
        let mut this = Self { results: vec![Linear::default(); slots.len()], ..Self::default() };
        let stays = |symbol: Dim| match factoring {
            Factoring::None => false,
            Factoring::Before(name) => {
                !is_summary(symbol) && (kept.contains(&symbol) || number_of(symbol) < name as usize)
            }
        };
        let split =
            |slot: &Slot| Some(factor(slot.sides[0].as_ref()?, slot.sides[1].as_ref()?, &stays));
        let factored: Vec<_> = slots.iter().map(split).collect();
        kept.extend(factored.iter().flatten().flat_map(|(base, ..)| base.dims()));
        let shared = kept.clone();
        for (index, (base, step, pair)) in
            factored.into_iter().enumerate().filter_map(|(i, f)| Some((i, f?)))
        {
            let summary = pair.iter().flat_map(Linear::dims).any(is_summary);
            // A loop head keeps the names of its symbols, so that a stable one compares equal.
            let reused = pair[0].as_dim().filter(|&symbol| {
                !kept.contains(&symbol)
                    && is_summary(symbol) == summary
                    && Source::of(symbol) != Source::Parameter
            });
            let source = pair.iter().map(Source::worst).fold(Source::Approximate, Source::max);
            let group = if summary { slots[index].group } else { 0 };
            let symbol =
                this.name(group, pair, || reused.unwrap_or_else(|| setting.symbol(source)));
            kept.insert(symbol);
            this.results[index] = base + Linear::from(symbol).scale(&step);
        }
        let rename = |lonely: &mut Vec<(Dim, Dim)>, side: Side, symbol: Dim| {
            let known = lonely.iter().find(|entry| entry.1 == symbol).map(|entry| entry.0);
            Some(known.unwrap_or_else(|| {
                let free = side == Side::Left && !kept.contains(&symbol);
                let name = if free { symbol } else { setting.symbol(Source::of(symbol)) };
                lonely.push((name, symbol));
                name
            }))
        };
        this.resolve_lonely(slots, rename, &|symbol| shared.contains(&symbol));
        kept.extend(this.lonely.iter().flatten().map(|entry| entry.0));
        this
    }

    fn name(&mut self, group: u32, pair: [Linear; 2], new: impl FnOnce() -> Dim) -> Dim {
        *self.known.entry((group, pair)).or_insert_with_key(|(_, pair)| {
            let symbol = new();
            self.symbols.push((symbol, pair.clone()));
            symbol
        })
    }

    /// Rewrites what only one side has in the new symbols where it can, so that a block's size
    /// stays tied to the variable that holds it even where the block does not exist.
    fn resolve_lonely(
        &mut self,
        slots: &[Slot],
        mut rename: impl FnMut(&mut Vec<(Dim, Dim)>, Side, Dim) -> Option<Dim>,
        shared: &dyn Fn(Dim) -> bool,
    ) {
        for (index, slot) in slots.iter().enumerate() {
            let (side, expression) = match &slot.sides {
                [Some(left), None] => (Side::Left, left),
                [None, Some(right)] => (Side::Right, right),
                _ => continue,
            };
            let usable = |key: &(u32, [Linear; 2])| key.0 == 0 || key.0 == slot.group;
            self.results[index] = expression.substitute(|symbol| {
                if shared(symbol) {
                    return None;
                }
                let inverse =
                    self.known.iter().filter(|(key, _)| usable(key)).filter_map(|(key, &new)| {
                        let old = &key.1[side as usize];
                        let plain = (old - Linear::from(symbol)).as_constant().cloned()?;
                        Some((new != symbol, Linear::from(new) - Linear::from(plain)))
                    });
                let inverse = inverse.min().map(|entry| entry.1);
                inverse.or_else(|| {
                    rename(&mut self.lonely[side as usize], side, symbol).map(Linear::from)
                })
            });
        }
    }

    /// The constraint that a sum of slots is at most 0.
    pub fn tie(&self, sum: &Linear) -> Constraint {
        Constraint::at_most(sum.substitute(|slot| Some(self.results[number_of(slot)].clone())), 0)
    }

    pub fn assignments(&self, side: Side) -> Vec<(Dim, Linear)> {
        let paired =
            self.symbols.iter().map(|(symbol, pair)| (*symbol, pair[side as usize].clone()));
        let lonely = self.lonely[side as usize].iter().map(|&(name, old)| (name, old.into()));
        paired.chain(lonely).filter(|(symbol, value)| value.as_dim() != Some(*symbol)).collect()
    }
}

impl Rewrite for Resolution {
    fn expression(&mut self, expression: &mut Linear) {
        if let Some(slot) = expression.as_dim().filter(|&symbol| Source::of(symbol) == Source::Slot)
        {
            *expression = self.results[number_of(slot)].clone();
        }
    }

    fn pointer(&mut self, pointer: &mut Pointer) {
        for target in &mut pointer.targets {
            *target = target.map_node(|id| self.nodes.get(&id).copied().unwrap_or(id));
        }
        pointer.sort_targets();
    }
}

/// Gives `into` what `from` knows of symbols that mean nothing in `into`, so that a join keeps it.
/// A bound is taken only if it leaves the symbol a value in every state of `into`.
pub(super) fn adopt(into: &mut Numbers, from: &Numbers, symbols: &[Dim]) {
    for (index, &symbol) in symbols.iter().enumerate() {
        let mut bounds: Vec<Linear> = Vec::new();
        for fact in from.constraints_on(symbol) {
            match fact {
                Constraint::AtMostZero(expression) => bounds.push(expression),
                Constraint::Zero(expression) => bounds.extend([-expression.clone(), expression]),
                Constraint::NotZero(_) => {}
            }
        }
        let later = &symbols[index + 1..];
        bounds.retain(|bound| {
            bound.coefficient(symbol).abs() == Number::ONE
                && !bound.dims().any(|s| later.contains(&s))
        });
        bounds.sort_by_key(|bound| bound.terms().len());
        let mut taken: Vec<Linear> = Vec::new();
        for bound in bounds {
            let mut opposite =
                taken.iter().filter(|other| other.coefficient(symbol) != bound.coefficient(symbol));
            if opposite.all(|other| into.entails(&Constraint::AtMostZero(other + &bound))) {
                taken.push(bound);
            }
        }
        taken.into_iter().for_each(|bound| into.assume(&Constraint::AtMostZero(bound)));
    }
}
