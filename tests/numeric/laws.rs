//! The laws that every domain keeps, on seeded random programs.
//!
//! `PROPTEST_CASES` sets the number of programs, and `PROPTEST_RNG_SEED` another seed.

use heapbound::numeric::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::programs::*;

macro_rules! laws {
    ($($domain:ident: $top:expr,)*) => {$(
        mod $domain {
            use super::*;
            laws!(@each $top; operations_keep_every_point lattice_laws_hold widening_terminates);
        }
    )*};
    (@each $top:expr; $($law:ident)*) => {$(
        #[test]
        fn $law() {
            super::$law($top);
        }
    )*};
}

laws! {
    intervals: Numbers::top(Kind::Intervals),
    ranges: Numbers::top(Kind::Ranges),
    octagons: Octagons::default(),
    polyhedra: Polyhedra::default(),
    octagons_with_ranges: Numbers::top(Kind::Octagons),
    polyhedra_with_ranges: Numbers::top(Kind::Polyhedra),
}

fn check<S: Strategy>(inputs: S, law: impl Fn(S::Value)) {
    let mut config = Config { failure_persistence: None, ..Config::default() };
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = 48;
    }
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    let outcome = TestRunner::new(config).run(&inputs, |input| {
        law(input);
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}

fn operations_keep_every_point<D: Domain>(top: D) {
    check((start(), program(), vec(constraint(), 6)), |(start, program, questions)| {
        let Run { state, points } = Run::new(top.clone(), &start).after(&program);
        for question in &questions {
            let expression = question.expression();
            let (tight, quick) = (state.bounds(expression), state.quick_bounds(expression));
            assert!(tight.leq(&quick), "{expression} in {state:?}");
            assert!(!state.entails(question) || points.iter().all(|point| holds(question, point)));
            for value in points.iter().map(|point| value(expression, point)) {
                assert!(tight.contains(&value), "{expression} in {state:?}");
                assert!(!state.entails(&Constraint::not_equal(expression, value)));
            }
        }
    });
}

fn lattice_laws_hold<D: Domain>(top: D) {
    let mut bottom = top.clone();
    bottom.assume(&Constraint::less(0, 0));
    assert!(bottom.is_bottom() && !top.is_bottom() && !top.leq(&bottom));
    check((start(), program(), program(), program()), |(start, common, left, right)| {
        let base = Run::new(top.clone(), &start).after(&common);
        let (left, right) = (base.after(&left), base.after(&right));
        let (a, b) = (&left.state, &right.state);
        let same = |x: &D, y: &D| x.leq(y) && y.leq(x);
        assert!(a.leq(a) && a.leq(&top) && bottom.leq(a));
        assert!(same(&a.join(a), a) && same(&a.join(&bottom), a) && same(&bottom.join(a), a));
        assert!(a.is_bottom() || same(&a.join(&top), &top));
        assert!(same(&a.widen(a, &thresholds()), a));
        for upper in [a.join(b), b.join(a), a.widen(b, &thresholds()), a.widen(b, &[])] {
            assert!(a.leq(&upper) && b.leq(&upper), "{a:?} and {b:?} give {upper:?}");
        }
        if a.leq(b) {
            let facts = b.constraints();
            assert!(left.points.iter().all(|point| facts.iter().all(|fact| holds(fact, point))));
        }
        assert!(a.constraints().iter().all(|fact| a.entails(fact)), "{a:?}");
    });
}

/// Iterates a loop that may run any of several bodies.
fn widening_terminates<D: Domain>(top: D) {
    const ROUNDS: usize = 60;
    check((start(), program(), vec(vec(straight_step(), 1..5), 1..3)), |(start, entry, bodies)| {
        let mut head = Run::new(top.clone(), &start).after(&entry);
        let is_stable = (0..ROUNDS).any(|_| {
            let mut is_stable = true;
            for body in &bodies {
                let next = head.after(body);
                if !next.state.leq(&head.state) {
                    head.state = head.state.widen(&next.state, &thresholds());
                    assert!(next.state.leq(&head.state), "{next:?} escapes {head:?}");
                    is_stable = false;
                }
            }
            is_stable
        });
        assert!(is_stable, "{:?} still grows", head.state);
    });
}
