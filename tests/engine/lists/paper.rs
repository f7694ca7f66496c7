//! The worked examples of Chen et al., *Static analysis of lists by combining shape and numerical
//! abstractions*. A vector's lowest bit stands for the first variable.

use heapbound::memory::{Likeness, Memory};
use heapbound::numeric::{Kind, Linear};

use super::Statement::{self, Allocate, Copy, Follow};
use super::concrete::Heap;
use super::coverage::covers;
use super::machine::{NEXT, register, run, start};
use super::{VARIABLES, Variable};

const P: Variable = 0;
const Q: Variable = 1;
const U: Variable = 2;
const V: Variable = 3;

/// The one state that the statements lead to, folded.
fn after(memory: &Memory, statements: &[Statement]) -> Memory {
    statements.iter().fold(memory.clone(), |memory, &statement| {
        let mut outcomes = run(memory, statement);
        assert!(outcomes.len() == 1 && !outcomes[0].may_leak, "{statement:?} is not certain");
        let mut memory = outcomes.remove(0).memory;
        memory.fold_chains(&[]);
        memory
    })
}

fn counters(memory: &Memory) -> Vec<(u64, Linear)> {
    let roots: Vec<_> = (0..VARIABLES).map(|variable| (0, register(variable))).collect();
    memory.counters(&roots, NEXT.0).into_iter().collect()
}

/// The least and the greatest value of each vector's counter.
fn bounds(memory: &Memory) -> Vec<(u64, (i128, i128))> {
    counters(memory).iter().map(|(vector, counter)| (*vector, memory.range(counter))).collect()
}

fn total(memory: &Memory) -> (i128, i128) {
    memory.range(&counters(memory).iter().fold(Linear::default(), |sum, entry| sum + &entry.1))
}

/// The first two rounds of a traversal of nine nodes.
fn traversal() -> [Memory; 2] {
    let first = after(&after(&start(Kind::Ranges), &[Allocate(Q, 0, Q); 9]), &[Follow(P, Q)]);
    let second = after(&first, &[Follow(P, P)]);
    [first, second]
}

fn join(first: &Memory, second: &Memory) -> Memory {
    first.align(second, Likeness::Shape, None).expect("the vectors are the same").join()
}

#[test]
fn example_3_joins_and_widens_a_traversal() {
    let [first, second] = traversal();
    assert_eq!(bounds(&first), [(0b10, (1, 1)), (0b11, (8, 8))]);
    assert_eq!(bounds(&second), [(0b10, (2, 2)), (0b11, (7, 7))]);

    let joined = join(&first, &second);
    assert_eq!(bounds(&joined), [(0b10, (1, 2)), (0b11, (7, 8))]);
    assert_eq!(total(&joined), (9, 9));

    let widened = first.align(&joined, Likeness::Shape, None).unwrap().widen(Some(&[]));
    assert_eq!(bounds(&widened), [(0b10, (1, 8)), (0b11, (1, 8))]);
    assert_eq!(total(&widened), (9, 9));
}

#[test]
fn example_4_moves_counters_on_an_assignment() {
    let shared = [Allocate(V, 0, V), Allocate(U, 0, V)];
    let branches = [Allocate(P, 0, U), Allocate(P, 0, P), Copy(Q, P), Allocate(U, 0, U)];
    let before = after(&after(&start(Kind::Ranges), &shared), &branches);
    let (one, two) = ((1, 1), (2, 2));
    assert_eq!(bounds(&before), [(0b0011, two), (0b0100, one), (0b0111, one), (0b1111, one)]);
    let assigned = after(&before, &[Copy(P, U)]);
    assert_eq!(bounds(&assigned), [(0b0010, two), (0b0101, one), (0b0111, one), (0b1111, one)]);
}

#[test]
fn a_join_covers_its_two_heaps_and_no_others() {
    let [first, second] = traversal();
    let joined = join(&first, &second);
    let is_covered = |length: usize, value: i32, steps: usize| {
        let statements =
            [vec![Allocate(Q, value, Q); length], vec![Copy(P, Q)], vec![Follow(P, P); steps]];
        let heap = statements.concat().into_iter().try_fold(Heap::default(), |h, s| h.after(s));
        covers(&joined, &heap.unwrap())
    };
    assert!(is_covered(9, 0, 1) && is_covered(9, 0, 2));
    for (length, value, steps) in [(9, 0, 0), (9, 0, 3), (8, 0, 1), (10, 0, 2), (9, 1, 1)] {
        assert!(!is_covered(length, value, steps), "{length} nodes of {value}, {steps} steps");
    }
}
