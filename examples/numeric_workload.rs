//! Times the operations of each numeric domain on states like the analyzer's: 200 dimensions with
//! the range of an `int`, 20 relations, and branches that differ in a few of them.
//!
//!     cargo run --release --no-default-features --example numeric_workload [KIND]

use std::collections::BTreeMap;
use std::hint::black_box;
use std::time::{Duration, Instant};

use heapbound::numeric::{Constraint, Dim, Domain, Kind, Linear, Number, Numbers, work};

const DIMS: u32 = 200;
const ROUNDS: u32 = 200;

/// For each operation, the time and the steps of work of each call.
#[derive(Default)]
struct Meter(BTreeMap<&'static str, Vec<(Duration, u64)>>);

impl Meter {
    fn time<T>(&mut self, name: &'static str, operation: impl FnOnce() -> T) -> T {
        let (start, steps) = (Instant::now(), work());
        let result = black_box(operation());
        let call = (start.elapsed(), work() - steps);
        self.0.entry(name).or_default().push(call);
        result
    }
}

fn variable(index: u32) -> Linear {
    Dim::new(index).into()
}

/// Four groups of six dimensions, with five relations in each.
fn initial_state(kind: Kind) -> Numbers {
    let mut state = Numbers::top(kind);
    for index in 0..DIMS {
        state.assume(&Constraint::at_most(0, variable(index)));
        state.assume(&Constraint::at_most(variable(index), i32::MAX));
    }
    for group in 0..4 {
        let [n, m, i, j, k, p] = [0, 1, 2, 3, 4, 5].map(|member| variable(50 * group + member));
        state.assume(&Constraint::less(&i, &n));
        state.assume(&Constraint::at_most(&j, &m));
        state.assume(&Constraint::at_most(&m, &n));
        state.assume(&Constraint::equal(&k, &i + &j));
        state.assume(&Constraint::less(&p, &k));
    }
    state
}

/// A branch with its checks and its join, and then a loop that counts up to a limit.
fn round(meter: &mut Meter, state: &Numbers, seed: u32) {
    let [n, m, i, j, k, p] = [0, 1, 2, 3, 4, 5].map(|member| variable(50 * (seed % 4) + member));
    let (lone, merged, counter) = (10 + seed % 40, Dim::new(DIMS), Dim::new(DIMS + 1));
    let guard = Constraint::less(&j, &m);
    let sides = [(guard.clone(), &j + 1), (guard.negate(), i.clone())].map(|(guard, value)| {
        let mut side = meter.time("clone", || state.clone());
        let small = Constraint::at_most(variable(lone), 100);
        meter.time("assume, interval", || side.assume(&small));
        meter.time("assume, relation", || side.assume(&guard));
        meter.time("quick_bounds", || side.quick_bounds(&(&k * 4 - &n)));
        for question in [Constraint::less(&k, &n + &m), Constraint::less(&p, &j)] {
            meter.time("entails, relation", || side.entails(&question));
        }
        meter.time("bounds", || side.bounds(&(&p - &n)));
        meter.time("assign", || side.assign(&[(merged, value)]));
        meter.time("retain", || side.retain(&|dim| dim.index() != lone && Some(dim) != p.as_dim()));
        side
    });
    let mut head = meter.time("join", || sides[0].join(&sides[1]));
    head.assign(&[(counter, 0.into())]);
    loop {
        let mut next = head.clone();
        let guard = Constraint::less(counter, merged);
        meter.time("assume, relation", || next.assume(&guard));
        meter.time("assign", || next.assign(&[(counter, Linear::from(counter) + 1)]));
        if meter.time("leq", || next.leq(&head)) {
            break;
        }
        head = meter.time("widen", || head.widen(&next, &[-1, 0, 1].map(Number::from)));
    }
}

fn main() {
    let chosen = std::env::args().nth(1);
    for kind in [Kind::Intervals, Kind::Ranges, Kind::Octagons, Kind::Polyhedra] {
        let name = format!("{kind:?}");
        if chosen.as_ref().is_some_and(|chosen| !chosen.eq_ignore_ascii_case(&name)) {
            continue;
        }
        let (mut meter, state) = (Meter::default(), initial_state(kind));
        (0..ROUNDS).for_each(|seed| round(&mut meter, &state, seed));
        println!("{name:<20} {:>10} {:>10}", "median µs", "its steps");
        for (operation, mut calls) in meter.0 {
            calls.sort();
            let (time, steps) = calls[calls.len() / 2];
            println!("  {operation:<18} {:>10.2} {steps:>10}", time.as_secs_f64() * 1e6);
        }
    }
}
