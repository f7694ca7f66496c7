//! Finding values for a path's symbols.
//!
//! The numeric domain proposes values, one symbol at a time, and every event of the path is then
//! evaluated on them. So a model is right whatever the domain has approximated.

use std::collections::{BTreeMap, BTreeSet};

use crate::memory::{Derivation, Event, Int, Trail};
use crate::numeric::{Constraint, Dim, Domain, Kind, Linear, Numbers};

#[derive(Default)]
pub struct Model(BTreeMap<Dim, i128>);

/// How many values may turn out wrong before an order of the symbols is given up.
const MOST_RETRIES: usize = 300;

impl Model {
    fn evaluate(&self, expression: &Linear) -> Option<i128> {
        expression.terms().iter().try_fold(
            expression.constant().to_i128()?,
            |sum, (symbol, factor)| {
                sum.checked_add(factor.to_i128()?.checked_mul(*self.0.get(symbol)?)?)
            },
        )
    }

    /// A symbol that the path says nothing of may as well be zero.
    pub fn value(&self, expression: &Linear) -> i128 {
        let known =
            expression.substitute(|symbol| (!self.0.contains_key(&symbol)).then(Linear::default));
        self.evaluate(&known).unwrap_or(0)
    }

    /// The value that a derivation has, if its operands have theirs.
    fn derive(&self, derivation: &Derivation) -> Option<i128> {
        match derivation {
            Derivation::Wrap { value, bits, signed } => {
                Some(Int::wrap(self.evaluate(value)?, *bits, *signed))
            }
            Derivation::Apply(operator, left, right) => {
                operator.evaluate(self.evaluate(left)?, self.evaluate(right)?)
            }
            Derivation::Character(_) | Derivation::Before(_) | Derivation::Classes(_) => None,
        }
    }

    /// Whether an event holds. Its symbols must all have values.
    fn satisfies(&self, event: &Event) -> bool {
        match event {
            Event::Decided(fact) | Event::Known(fact) => {
                self.evaluate(fact.expression()).is_some_and(|value| match fact {
                    Constraint::AtMostZero(_) => value <= 0,
                    Constraint::Zero(_) => value == 0,
                    Constraint::NotZero(_) => value != 0,
                })
            }
            Event::Derived(Derivation::Character(distance), symbol) => {
                (self.evaluate(distance) == Some(0)) == (self.0.get(symbol) == Some(&0))
            }
            Event::Derived(Derivation::Before(distance), symbol) => {
                self.evaluate(distance) != Some(0) || self.0.get(symbol) == Some(&0)
            }
            Event::Derived(Derivation::Classes(_), _) => true,
            Event::Derived(derivation, symbol) => {
                self.derive(derivation) == self.0.get(symbol).copied()
            }
        }
    }
}

fn symbols_of(event: &Event) -> Vec<Dim> {
    match event {
        Event::Decided(fact) | Event::Known(fact) => fact.expression().dims().collect(),
        Event::Derived(derivation, symbol) => derivation.symbols().chain([*symbol]).collect(),
    }
}

struct Solver<'a> {
    order: Vec<Dim>,
    /// The events that can be evaluated once the symbol at the same position has a value.
    due: Vec<Vec<&'a Event>>,
    model: Model,
    retries: usize,
}

impl Solver<'_> {
    fn candidates(&self, position: usize, numbers: &Numbers) -> Vec<i128> {
        let symbol = self.order[position];
        let derived = self.due[position].iter().find_map(|event| match event {
            Event::Derived(derivation, result) if *result == symbol => {
                self.model.derive(derivation)
            }
            _ => None,
        });
        if let Some(value) = derived {
            return vec![value];
        }
        let range = numbers.bounds(&symbol.into());
        let low = range.low.and_then(|low| low.ceil().to_i128()).unwrap_or(i64::MIN.into());
        let high = range.high.and_then(|high| high.floor().to_i128()).unwrap_or(u64::MAX.into());
        let nearest = 0.max(low).min(high);
        let mut seen = BTreeSet::new();
        let near = (0..4).flat_map(|step| [nearest + step, nearest - step]);
        let all = near
            .chain([high, low, low + (high - low) / 2])
            .chain((4..12).map(|step| nearest + step));
        all.filter(|value| (low..=high).contains(value) && seen.insert(*value)).collect()
    }

    /// A depth-first search, with a stack of its own since a path may have thousands of symbols.
    fn search(&mut self, numbers: Numbers) -> bool {
        let mut levels: Vec<(Numbers, std::vec::IntoIter<i128>)> = Vec::new();
        let mut next = Some(numbers);
        loop {
            if let Some(numbers) = next.take() {
                if levels.len() == self.order.len() {
                    return true;
                }
                let candidates = self.candidates(levels.len(), &numbers);
                levels.push((numbers, candidates.into_iter()));
            }
            let position = levels.len().saturating_sub(1);
            let Some((numbers, candidates)) =
                levels.last_mut().filter(|_| self.retries < MOST_RETRIES)
            else {
                return false;
            };
            let symbol = self.order[position];
            let Some(value) = candidates.next() else {
                self.model.0.remove(&symbol);
                levels.pop();
                continue;
            };
            self.model.0.insert(symbol, value);
            let mut numbers = numbers.clone();
            numbers.assume(&Constraint::equal(symbol, value));
            let fits = !numbers.is_bottom()
                && self.due[position].iter().all(|event| self.model.satisfies(event));
            self.retries += usize::from(!fits);
            next = fits.then_some(numbers);
        }
    }
}

/// Solves events that share symbols: oldest symbol first, and failing that newest first.
fn solve_group(events: &[&Event]) -> Option<Model> {
    let mut numbers = Numbers::top(Kind::Ranges);
    for event in events {
        if let Event::Decided(fact) | Event::Known(fact) = event {
            numbers.assume(fact);
        }
    }
    let symbols: BTreeSet<Dim> = events.iter().flat_map(|event| symbols_of(event)).collect();
    let orders: [Vec<Dim>; 2] =
        [symbols.iter().copied().collect(), symbols.iter().rev().copied().collect()];
    orders.into_iter().filter(|_| !numbers.is_bottom()).find_map(|order| {
        let positions: BTreeMap<Dim, usize> = order.iter().copied().zip(0..).collect();
        let mut due = vec![Vec::new(); order.len()];
        for &event in events {
            due[symbols_of(event).iter().map(|symbol| positions[symbol]).max()?].push(event);
        }
        let mut solver = Solver { order, due, model: Model::default(), retries: 0 };
        solver.search(numbers.clone()).then_some(solver.model)
    })
}

pub fn solve(trail: &Trail) -> Option<Model> {
    let mut events: Vec<(&Event, Vec<Dim>)> =
        trail.iter().map(|event| (event, symbols_of(event))).collect();
    events.reverse();
    let symbols: BTreeSet<Dim> = events.iter().flat_map(|entry| entry.1.clone()).collect();
    let numbers: BTreeMap<Dim, usize> = symbols.into_iter().zip(0..).collect();
    let mut classes = petgraph::unionfind::UnionFind::new(numbers.len());
    for pair in events.iter().flat_map(|entry| entry.1.windows(2)) {
        classes.union(numbers[&pair[0]], numbers[&pair[1]]);
    }
    let (mut groups, mut model) = (BTreeMap::<usize, Vec<&Event>>::new(), Model::default());
    for (event, symbols) in &events {
        match symbols.first() {
            Some(symbol) => groups.entry(classes.find(numbers[symbol])).or_default().push(event),
            None if model.satisfies(event) => {}
            None => return None,
        }
    }
    for group in groups.values() {
        model.0.extend(solve_group(group)?.0);
    }
    Some(model)
}
