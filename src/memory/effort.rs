//! A count of the work done on this thread, which budgets are measured in.

use std::cell::Cell;

use crate::numeric;

/// A step on the graph takes about as long as this many of the numeric domains'.
const STEP: u64 = 3;

thread_local! {
    static STEPS: Cell<u64> = const { Cell::new(0) };
}

pub fn charge(steps: usize) {
    STEPS.set(STEPS.get() + steps as u64);
}

/// The work so far, on the graph and in the numeric domains.
pub fn effort() -> u64 {
    STEP * STEPS.get() + numeric::work()
}
