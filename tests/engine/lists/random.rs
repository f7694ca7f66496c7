//! Random statements, folds and joins: after each, the state must cover the real heap.

use heapbound::memory::{Likeness, Memory};
use heapbound::numeric::Kind;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestCaseResult};

use super::concrete::Heap;
use super::coverage::covers;
use super::machine::{run, start};
use super::{Statement, VARIABLES};

#[derive(Clone, Copy, Debug)]
enum Step {
    Run(Statement),
    Fold,
    /// Merges with the latest earlier state that is alike, passing over so many.
    Merge(Merge, Likeness, usize),
    /// Falls back to site summaries, on the side.
    Summarize,
}

#[derive(Clone, Copy, Debug)]
enum Merge {
    Join,
    Round,
    Widen,
    WidenWithoutHints,
}

fn step() -> impl Strategy<Value = Step> {
    use Statement::{Allocate, Clear, Copy, Follow, Free, Link, Store};
    let statement = (0..VARIABLES, 0..VARIABLES, -2..6).prop_flat_map(|(p, q, value)| {
        let growing = [Allocate(p, value, p); 4];
        let walking = [Follow(p, p); 4];
        let others = [Copy(p, q), Copy(p, q), Follow(p, q), Follow(p, q), Link(p, q)];
        let rare = [Allocate(p, value, q), Store(p, value), Clear(p), Free(p)];
        prop::sample::select([&growing[..], &walking, &others, &rare].concat())
    });
    let merges = [Merge::Join, Merge::Round, Merge::Widen, Merge::WidenWithoutHints];
    let likenesses = [Likeness::Flags, Likeness::Shape, Likeness::Shape, Likeness::Any];
    let merge = (prop::sample::select(merges.to_vec()), prop::sample::select(likenesses.to_vec()));
    prop_oneof![
        12 => statement.prop_map(Step::Run),
        4 => Just(Step::Fold),
        4 => (merge, 0..4_usize).prop_map(|((how, like), age)| Step::Merge(how, like, age)),
        1 => Just(Step::Summarize),
    ]
}

/// A heap, with a state that covers it.
#[derive(Clone)]
struct Pair {
    memory: Memory,
    heap: Heap,
}

impl Pair {
    fn check(&self, memory: &Memory) -> TestCaseResult {
        let Self { memory: before, heap } = self;
        prop_assert!(covers(memory, heap), "\n{memory}misses {heap:?}, unlike\n{before}");
        Ok(())
    }

    /// Goes on with an outcome that covers the new heap. A statement that fails is left out.
    fn run(&mut self, statement: Statement) -> TestCaseResult {
        let Some(heap) = self.heap.after(statement) else { return Ok(()) };
        let leaks = heap.leaked() > self.heap.leaked();
        let outcome = run(self.memory.clone(), statement)
            .into_iter()
            .find(|outcome| covers(&outcome.memory, &heap) && (outcome.may_leak || !leaks));
        prop_assert!(outcome.is_some(), "{statement:?} on\n{}misses {heap:?}", self.memory);
        *self = Self { memory: outcome.unwrap().memory, heap };
        Ok(())
    }

    fn merge(&mut self, earlier: &Self, how: Merge, likeness: Likeness) -> TestCaseResult {
        let Some(aligned) = earlier.memory.align(&self.memory, likeness, None) else {
            return Ok(());
        };
        if aligned.is_covered() {
            self.check(&earlier.memory)?;
        }
        let merged = match how {
            Merge::Join => aligned.join(),
            Merge::Round => aligned.join_round(&[]),
            Merge::Widen => aligned.widen(Some(&[])),
            Merge::WidenWithoutHints => aligned.widen(None),
        };
        earlier.check(&merged)?;
        self.check(&merged)?;
        // The machine has no statements for site summaries, which a loose merge may make.
        if likeness != Likeness::Any {
            self.memory = merged;
        }
        Ok(())
    }
}

fn follow(domain: Kind, steps: &[Step]) -> TestCaseResult {
    let mut now = Pair { memory: start(domain), heap: Heap::default() };
    let mut history: Vec<Pair> = Vec::new();
    for &step in steps {
        let mut changed = now.memory.clone();
        match step {
            Step::Run(statement) => {
                history.push(now.clone());
                now.run(statement)?;
            }
            Step::Fold => {
                changed.fold_chains(&[]);
                changed.forget_dead_symbols();
                now.check(&changed)?;
                now.memory = changed;
            }
            Step::Summarize => {
                changed.summarize_crowds(1);
                now.check(&changed)?;
            }
            Step::Merge(how, likeness, age) => {
                let is_alike = |pair: &&Pair| pair.memory.align(&changed, likeness, None).is_some();
                let alike = history.iter().rev().take(12).filter(is_alike).take(age + 1).last();
                alike.map_or(Ok(()), |earlier| now.merge(earlier, how, likeness))?;
            }
        }
    }
    Ok(())
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn the_state_covers_the_heap_after_every_step(
        domain in prop::sample::select(
            vec![Kind::Intervals, Kind::Ranges, Kind::Ranges, Kind::Octagons, Kind::Polyhedra],
        ),
        steps in prop::collection::vec(step(), 0..80),
    ) {
        follow(domain, &steps)?;
    }
}
