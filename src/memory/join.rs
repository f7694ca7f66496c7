//! Join, widening and order of states.
//!
//! All three start by lining the two graphs up, which leaves one graph and two numeric states over
//! the same symbols.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::align::{Factoring, Resolution, Side, adopt};
use super::zip::{Mismatch, Mode, Output, Scope, Zip, Zipped};
use super::{Frame, Memory, NodeId, Pointer, Source, Value, charge};
use crate::numeric::{Constraint, Dim, Domain, Kind, Linear, Number, Numbers};

/// So many numbers are compared with each other, where no guard says which belong together.
const MOST_ORDERED: usize = 12;

/// How alike two states must be to be merged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Likeness {
    /// One shape, and the same flags and return codes.
    Flags,
    /// One shape, but for segments and array parts that may be empty.
    Shape,
    /// No likeness is needed, and the merge always succeeds.
    Any,
}

/// A bound that is worth keeping through a widening: `expression` is at most 0 at a check, or
/// at most one step above 0 at the head of the loop that it guards.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Threshold {
    pub expression: Linear,
    pub guard: bool,
}

/// Two states with one graph.
pub struct Aligned {
    /// The graph, with the first state's numbers.
    result: Memory,
    second: Numbers,
    /// Whether the result is the first state as it was.
    unchanged: bool,
    live: FxHashSet<Dim>,
    /// The symbols that differ, each with its value on the two sides.
    symbols: Vec<(Dim, [Linear; 2])>,
    /// The symbols that have a value on the first side only.
    lonely: Vec<Dim>,
    /// The values that differ in places with a range, and what those ranges say of both states.
    ranged: Vec<Linear>,
    limits: Vec<Constraint>,
    /// What both states say of the tags of unions.
    ties: Vec<Constraint>,
}

impl Memory {
    /// Lines up two collected states. At a loop head, `since` is the first name given in the loop.
    pub fn align(&self, other: &Self, likeness: Likeness, since: Option<u32>) -> Option<Aligned> {
        let mode = match likeness {
            Likeness::Any => Mode::Loose,
            _ => Mode::Strict { flags: likeness == Likeness::Flags },
        };
        let attempt = |left: &Self, right: &Self, owning: bool| {
            let mut zip = Zip::new([left, right], mode, owning);
            let frames = left.zip_roots(right, &mut zip, mode).ok()?;
            let output = zip.finish().ok()?;
            let crossed = output.padded == [true, true] && likeness == Likeness::Flags;
            (!crossed).then(|| left.assemble(right, frames, output, since))
        };
        attempt(self, other, true).or_else(|| {
            let [left, right] = [self, other]
                .map(|side| (likeness == Likeness::Any).then(|| side.clone().without_templates()));
            let (left, right) = (left?, right?);
            let aligned =
                attempt(&left, &right, false).expect("graphs without templates always join");
            let unchanged = aligned.unchanged
                && left.nodes.len() == self.nodes.len()
                && left.differences(self).next().is_none();
            Some(Aligned { unchanged, ..aligned })
        })
    }

    fn zip_roots(&self, other: &Self, zip: &mut Zip<'_>, mode: Mode) -> Zipped<Vec<Rc<Frame>>> {
        charge(self.nodes.len());
        let frames =
            self.frames.iter().zip(&other.frames).map(|(left, right)| zip_frames(left, right, zip));
        let frames = frames.collect::<Zipped<_>>()?;
        for side in Side::BOTH {
            let [mine, theirs] = side.order(self, other);
            for (id, node) in mine.nodes().filter(|entry| !matches!(entry.0, NodeId::Fresh(_))) {
                match theirs.get(id) {
                    None => zip.carry_node(side, id, false, Scope::default()),
                    Some(twin) if mode != Mode::Loose && twin.is_dead() != node.is_dead() => {
                        return Err(Mismatch);
                    }
                    Some(_) if side == Side::Left => {
                        zip.nodes([id, id], false, Scope::default())?
                    }
                    Some(_) => {}
                }
            }
        }
        zip.leftovers()?;
        Ok(frames)
    }

    fn assemble(
        &self,
        other: &Self,
        frames: Vec<Rc<Frame>>,
        output: Output,
        since: Option<u32>,
    ) -> Aligned {
        let mut result = Self { frames, ..self.clone() };
        let mut names = output.partners;
        let mut changed = Vec::new();
        for (id, node) in output.nodes {
            let name = if matches!(id, NodeId::Other(_)) {
                *names.entry(id).or_insert(self.setting.node_id())
            } else {
                id
            };
            result.insert(name, node);
            changed.push(name);
        }
        let mut live = result.mentioned();
        charge(live.len());
        Rc::make_mut(&mut result.decided).retain(|fact| other.decided.contains(fact));
        Rc::make_mut(&mut result.derived).retain(|fact| other.derived.contains(fact));
        result.keep_facts_on(&mut live);
        let relational = self.setting.thorough && self.setting.domain != Kind::Intervals;
        let factoring =
            if relational { Factoring::Before(since.unwrap_or(0)) } else { Factoring::None };
        let mut resolution =
            Resolution::of_join(&self.setting, &output.slots, &mut live, factoring);
        resolution.nodes = names;
        for (frame, old) in result.frames.iter_mut().zip(&self.frames) {
            if !Rc::ptr_eq(frame, old) {
                Rc::make_mut(frame).0.iter_mut().for_each(|entry| entry.1.rewrite(&mut resolution));
            }
        }
        changed.iter().for_each(|id| result.node_mut(*id).rewrite(&mut resolution));
        for id in output.lost {
            result.escape(resolution.nodes.get(&id).copied().unwrap_or(id), Source::Approximate);
        }

        let mut sides =
            Side::BOTH.map(|side| renamed(side.order(self, other)[0], side, &resolution, &live));
        for side in Side::BOTH {
            let symbols: Vec<Dim> =
                resolution.lonely[side as usize].iter().map(|entry| entry.0).collect();
            let from = sides[side as usize].clone();
            adopt(&mut sides[side.other() as usize], &from, &symbols);
        }
        let untouched =
            resolution.assignments(Side::Left).is_empty() && resolution.lonely[1].is_empty();
        let unchanged = untouched && result.has_graph_of(self);
        let (mut ranged, mut limits) = (Vec::new(), Vec::new());
        for (slot, value) in output.slots.iter().zip(&resolution.results) {
            if let ([Some(_), Some(_)], Some(range)) = (&slot.sides, slot.range) {
                let holds = |limit: &Constraint| sides.iter().all(|side| side.entails(limit));
                limits
                    .extend(limits_of(value, range).filter(|limit| !slot.optional || holds(limit)));
                ranged.push(value.clone());
            }
        }
        sides.iter_mut().for_each(|side| limits.iter().for_each(|limit| side.assume(limit)));
        let [first, second] = sides;
        result.numbers = first;
        let lonely = resolution.lonely[0].iter().map(|entry| entry.0).collect();
        let ties = output.ties.iter().map(|sum| resolution.tie(sum)).collect();
        Aligned {
            ties,
            result,
            second,
            unchanged,
            live,
            symbols: resolution.symbols,
            lonely,
            ranged,
            limits,
        }
    }

    /// Meets the numbers with others that are known to cover the state's executions. Says whether
    /// that gained anything.
    pub fn narrow(&mut self, numbers: &Numbers) -> bool {
        let gains: Vec<Constraint> =
            numbers.constraints().into_iter().filter(|fact| !self.numbers.entails(fact)).collect();
        gains.iter().for_each(|fact| self.numbers.assume(fact));
        !gains.is_empty()
    }

    fn has_graph_of(&self, other: &Self) -> bool {
        self.frames == other.frames
            && (self.decided == other.decided && self.derived == other.derived)
            && self.nodes.len() == other.nodes.len()
            && self.differences(other).all(|(id, node)| other.get(id) == Some(node))
    }
}

fn zip_frames(left: &Rc<Frame>, right: &Rc<Frame>, zip: &mut Zip<'_>) -> Zipped<Rc<Frame>> {
    let targets = || left.iter().flat_map(|entry| entry.1.nodes()).collect::<Vec<_>>();
    if Rc::ptr_eq(left, right) && zip.all_line_up(&targets())? {
        return Ok(left.clone());
    }
    // A register that one side lacks is dead, and is only kept to hold a block.
    let null = Value::from(Pointer::null());
    let mut values = Vec::with_capacity(left.0.len().max(right.0.len()));
    let mut rest = [&left.0[..], &right.0[..]];
    while let Some(register) = rest.iter().filter_map(|side| Some(side.first()?.0)).min() {
        let [first, second] = rest.each_mut().map(|side| match side {
            [(own, value), others @ ..] if *own == register => {
                *side = others;
                value
            }
            _ => &null,
        });
        values.push((register, zip.values(first, second, Scope::default())?));
    }
    Ok(Rc::new(Frame(values)))
}

/// One side's numbers, over the result's symbols.
fn renamed(memory: &Memory, side: Side, resolution: &Resolution, live: &FxHashSet<Dim>) -> Numbers {
    let mut numbers = memory.numbers.clone();
    numbers.assign(&resolution.assignments(side));
    let foreign = &resolution.lonely[side.other() as usize];
    numbers
        .retain(&|symbol| live.contains(&symbol) && foreign.iter().all(|entry| entry.0 != symbol));
    numbers
}

/// Only a range on one symbol is an interval; others would breed relations that nothing needs.
fn limits_of(value: &Linear, (low, high): (i128, i128)) -> impl Iterator<Item = Constraint> {
    let is_single = value.terms().len() == 1;
    let low = (is_single || low == 0).then(|| Constraint::at_most(low, value));
    low.into_iter().chain(is_single.then(|| Constraint::at_most(value, high)))
}

impl Aligned {
    /// Whether the first state covers the second.
    pub fn is_covered(&self) -> bool {
        self.unchanged && self.second.leq(&self.result.numbers)
    }

    /// Whether the first state's graph needed no change.
    pub fn keeps_graph(&self) -> bool {
        self.unchanged
    }

    /// A threshold for each order that two of the differing numbers may be in, if they are few.
    pub fn orderings(&self) -> Vec<Threshold> {
        let is_large = |value: &&Linear| !self.both_entail(&Constraint::at_most(*value, 1));
        let values = || self.ranged.iter().filter(is_large).take(MOST_ORDERED);
        let gaps = values().flat_map(|low| values().map(move |high| low - high));
        let gaps = gaps.filter(|gap| gap.as_constant().is_none());
        gaps.map(|expression| Threshold { expression, guard: false }).collect()
    }

    /// What one of the first state's symbols is in the second, if it has a value there.
    pub fn binding(&self, symbol: Dim) -> Option<Linear> {
        let paired =
            self.symbols.iter().find(|entry| entry.0 == symbol).map(|entry| entry.1[1].clone());
        paired.or_else(|| (!self.lonely.contains(&symbol)).then(|| symbol.into()))
    }

    /// The second state, with the graph and the symbols of the first.
    pub fn into_second(self) -> Numbers {
        self.second
    }

    pub fn join(self) -> Memory {
        let numbers = self.result.numbers.join(&self.second);
        self.into_memory(numbers)
    }

    /// A join that also keeps the thresholds.
    pub fn join_round(self, thresholds: &[Threshold]) -> Memory {
        let mut numbers = self.result.numbers.join(&self.second);
        self.keep(&mut numbers, thresholds);
        self.into_memory(numbers)
    }

    /// Without thresholds, a sequence of widenings ends.
    pub fn widen(self, thresholds: Option<&[Threshold]>) -> Memory {
        let first = &self.result.numbers;
        let mut numbers = match thresholds {
            Some(thresholds) => {
                let mut numbers = first.widen(&self.second, &[Number::ZERO]);
                self.keep(&mut numbers, thresholds);
                numbers
            }
            // The domain's widening adopts new relations, which the ranges below would then turn
            // into bounds that creep. Keeping only the stable facts leaves nothing to creep.
            None => {
                let halves = first.constraints().into_iter().flat_map(|fact| match fact {
                    Constraint::Zero(row) => {
                        vec![Constraint::AtMostZero(-row.clone()), Constraint::AtMostZero(row)]
                    }
                    fact => vec![fact],
                });
                let mut numbers = Numbers::top(self.result.setting.domain);
                halves
                    .filter(|fact| self.second.entails(fact))
                    .for_each(|fact| numbers.assume(&fact));
                numbers
            }
        };
        self.limits.iter().for_each(|limit| numbers.assume(limit));
        self.into_memory(numbers)
    }

    fn into_memory(self, mut numbers: Numbers) -> Memory {
        self.ties.iter().for_each(|tie| numbers.assume(tie));
        Memory { numbers, ..self.result }
    }

    fn both_entail(&self, constraint: &Constraint) -> bool {
        self.second.entails(constraint) && self.result.numbers.entails(constraint)
    }

    fn keep(&self, numbers: &mut Numbers, thresholds: &[Threshold]) {
        let mut keep_first = |expression: &Linear, limits: &[Number]| {
            let bounds = limits.iter().map(|limit| Constraint::at_most(expression, limit.clone()));
            for bound in bounds {
                if numbers.entails(&bound) {
                    return;
                }
                if self.both_entail(&bound) {
                    return numbers.assume(&bound);
                }
            }
        };
        let moves = |symbol: Dim| self.symbols.iter().any(|entry| entry.0 == symbol);
        for Threshold { expression, guard } in thresholds {
            if expression.dims().all(|symbol| self.live.contains(&symbol))
                && expression.dims().any(moves)
            {
                let steps =
                    expression.terms().iter().filter(|term| moves(term.0)).map(|term| term.1.abs());
                let step = steps.max().unwrap_or(Number::ONE);
                let limits = if *guard {
                    vec![Number::ONE, step.clone(), &step + &step]
                } else {
                    vec![Number::ZERO]
                };
                keep_first(expression, &limits);
            }
        }
        // A variable that moves one way stays on one side of a value that it has had.
        for (symbol, pair) in &self.symbols {
            let is_fixed = |value: &&Linear| {
                value.as_constant().is_none()
                    && value.dims().all(|s| self.live.contains(&s) && !moves(s))
            };
            for gap in pair.iter().filter(is_fixed).map(|value| Linear::from(*symbol) - value) {
                keep_first(&-gap.clone(), &[Number::ZERO]);
                keep_first(&gap, &[Number::ZERO]);
            }
        }
        // A list keeps a length of at least 1, and a number its sign.
        for value in &self.ranged {
            keep_first(&-value.clone(), &[-1, 0, 1].map(Number::from));
        }
    }
}
