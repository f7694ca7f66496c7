//! Random statements, folds and joins: after each, the state must cover the real heap.

use heapbound::memory::{Likeness, Memory, Roots};
use heapbound::numeric::Kind;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestCaseResult};

use super::concrete::Heap;
use super::coverage::covers;
use super::machine::{run, start, start_with_trees};
use super::{Statement, VARIABLES, Variable};

/// The variable that the steps on doubly linked lists keep for themselves.
const SPARE: Variable = VARIABLES - 1;

#[derive(Clone, Copy, Debug)]
enum Step {
    Run(Statement),
    /// Puts a new node after `p` in a doubly linked list, and moves `p` to it.
    Insert(Variable, i32),
    /// Takes `p` out of a doubly linked list and frees it, with the help of the next variable.
    Remove(Variable),
    /// Makes `p` and `q` the children of a new node, which only `p` then points to.
    Graft(Variable, i32, Variable),
    Fold,
    /// Folds the nodes that variables point to into trees too.
    FoldRoots,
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

fn single_step() -> impl Strategy<Value = Step> {
    use Statement::{Allocate, Clear, Copy, Follow, Free, Link, Store};
    let statement = (0..VARIABLES, 0..VARIABLES, -2..6).prop_flat_map(|(p, q, value)| {
        let growing = [Allocate(p, value, p); 4];
        let walking = [Follow(p, p); 4];
        let others = [Copy(p, q), Copy(p, q), Follow(p, q), Follow(p, q), Link(p, q)];
        let rare = [Allocate(p, value, q), Store(p, value), Clear(p), Free(p)];
        prop::sample::select([&growing[..], &walking, &others, &rare].concat())
    });
    statement.prop_map(Step::Run)
}

fn double_step() -> impl Strategy<Value = Step> {
    use Statement::{Copy, Follow, FollowBack, Store};
    (0..SPARE, 0..SPARE, -2..6).prop_flat_map(|(p, q, value)| {
        let walking = [Follow(p, p), FollowBack(p, p), FollowBack(p, p), FollowBack(p, q)];
        let others = [Follow(p, q), Copy(p, q), Store(p, value)];
        let statements = walking.into_iter().chain(others).map(Step::Run);
        let edits = [Step::Insert(p, value); 6].into_iter().chain([Step::Remove(p)]);
        prop::sample::select(statements.chain(edits).collect::<Vec<_>>())
    })
}

fn tree_step() -> impl Strategy<Value = Step> {
    use Statement::{Allocate, Clear, Copy, Follow, FollowBack, Free, Link, LinkBack, Store};
    (0..VARIABLES, 1..VARIABLES, 0..3).prop_flat_map(|(p, distance, value)| {
        let q = (p + distance) % VARIABLES;
        let walking = [Copy(p, q), Follow(p, p), FollowBack(p, p), Follow(p, q), FollowBack(p, q)];
        let others = [Allocate(p, value, p), Clear(p), Link(p, q), LinkBack(p, q), Store(p, value)];
        let statements = [&walking[..], &walking, &others, &[Free(p)]].concat();
        let growing = [Step::Graft(p, value, q); 7].into_iter().chain([Step::FoldRoots; 2]);
        prop::sample::select(
            statements.into_iter().map(Step::Run).chain(growing).collect::<Vec<_>>(),
        )
    })
}

fn domain() -> impl Strategy<Value = Kind> {
    use Kind::{Intervals, Octagons, Polyhedra, Ranges};
    prop::sample::select(vec![Intervals, Ranges, Ranges, Octagons, Polyhedra])
}

/// Steps of the program, among those of the analysis.
fn step(of_program: impl Strategy<Value = Step> + 'static) -> impl Strategy<Value = Step> {
    let merges = [Merge::Join, Merge::Round, Merge::Widen, Merge::WidenWithoutHints];
    let likenesses = [Likeness::Flags, Likeness::Shape, Likeness::Shape, Likeness::Any];
    let merge = (prop::sample::select(merges.to_vec()), prop::sample::select(likenesses.to_vec()));
    prop_oneof![
        12 => of_program,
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

    fn insert(&mut self, p: Variable, value: i32) -> TestCaseResult {
        use Statement::{Allocate, Clear, Copy, Follow, Link, LinkBack};
        let before = [Follow(SPARE, p), Allocate(SPARE, value, SPARE), Link(p, SPARE)];
        let after = [Follow(SPARE, p), LinkBack(SPARE, p), Clear(SPARE)];
        let all = before.into_iter().chain([LinkBack(SPARE, p), Copy(p, SPARE)]);
        all.chain(after).try_for_each(|statement| self.run(statement))
    }

    fn remove(&mut self, p: Variable) -> TestCaseResult {
        use Statement::{Clear, Follow, FollowBack, Free, Link, LinkBack};
        let q = (p + 1) % SPARE;
        let all = [FollowBack(q, p), Follow(SPARE, p), Link(q, SPARE), LinkBack(SPARE, q)];
        let mut all = all.into_iter().chain([Free(p), Clear(p), Clear(SPARE)]);
        match self.heap.after(Free(p)) {
            Some(_) => all.try_for_each(|statement| self.run(statement)),
            None => Ok(()),
        }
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

fn follow(memory: Memory, steps: &[Step]) -> TestCaseResult {
    let mut now = Pair { memory, heap: Heap::default() };
    let mut history: Vec<Pair> = Vec::new();
    for &step in steps {
        let mut changed = now.memory.clone();
        if matches!(step, Step::Run(_) | Step::Insert(..) | Step::Remove(_) | Step::Graft(..)) {
            history.push(now.clone());
        }
        match step {
            Step::Run(statement) => now.run(statement)?,
            Step::Insert(p, value) => now.insert(p, value)?,
            Step::Remove(p) => now.remove(p)?,
            Step::Graft(p, value, q) => {
                use Statement::{Allocate, Clear, LinkBack};
                let all = [Allocate(p, value, p), LinkBack(p, q), Clear(q)];
                all.into_iter().try_for_each(|statement| now.run(statement))?;
            }
            Step::Fold | Step::FoldRoots => {
                let keeps_roots = matches!(step, Step::Fold);
                changed.fold_trees(if keeps_roots { Roots::Kept } else { Roots::Folded(&[]) });
                changed.fold_chains(&[]);
                changed.forget_dead_symbols();
                now.check(&changed)?;
                now.memory = changed;
            }
            Step::Summarize => {
                changed.summarize_crowds(1);
                now.check(&changed)?;
                changed.summarize_templates();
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
        domain in domain(),
        steps in prop::collection::vec(step(single_step()), 0..80),
    ) {
        follow(start(domain), &steps)?;
    }

    #[test]
    fn the_same_holds_for_trees(
        domain in domain(),
        is_tagged: bool,
        steps in prop::collection::vec(step(tree_step()), 0..40),
    ) {
        follow(start_with_trees(domain, is_tagged), &steps)?;
    }

    #[test]
    fn the_same_holds_for_doubly_linked_lists(
        domain in domain(),
        steps in prop::collection::vec(step(double_step()), 0..40),
    ) {
        follow(start(domain), &steps)?;
    }
}
