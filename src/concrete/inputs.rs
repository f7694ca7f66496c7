//! The inputs of a concrete run, which are decided as late as they can be.
//!
//! An input starts as a range. A comparison with a number narrows the range to one side, and any
//! other use picks a value in it. So a run gets through the program's own validation, and meets
//! `x == 12345` as often as `x == 0`, with no solver. The values then make a tape, from which the
//! same run can be had again.

use std::hash::BuildHasher;
use std::rc::Rc;

use fastrand::Rng;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::blocks::Word;
use crate::ir::Site;
use crate::program::Stack;

/// The value of each input of a run, in order.
pub type Tape = Rc<[i64]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Input(u32);

#[derive(Clone, Copy)]
pub enum Test {
    AtMost(i128),
    Equal(i128),
}

/// How a run treats all the inputs that one call reads. Loops that end on an input go far only in
/// a run that leans one way throughout.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Leaning {
    Least,
    Greatest,
    Neither,
}

/// The values that an input may still take. Its two ends are among them.
#[derive(Clone)]
struct Range {
    low: i64,
    high: i64,
    excluded: SmallVec<[i64; 2]>,
    tested_at: SmallVec<[Site; 2]>,
    leaning: Leaning,
}

/// One way of one decision.
type Way = (Site, Stack, bool);

/// How often a way was taken, and how often the program then ended with no further decision.
#[derive(Clone, Copy, Default)]
struct Record {
    taken: u32,
    ended: u32,
}

#[derive(Clone)]
pub struct Inputs {
    ranges: Vec<Range>,
    tape: Option<Tape>,
    random: Rng,
    run: u64,
    /// How far from zero a value is picked.
    scale: i64,
    /// One call in so many fails, or none if 0.
    failure_odds: u32,
    /// Whether the scale has kept a value from the far end of its range, in any run.
    pub held_back: bool,
    records: FxHashMap<Way, Record>,
    latest: Option<Way>,
    /// How many times each `switch` has been steered, in all runs.
    turns: FxHashMap<Site, usize>,
}

/// The ends of a range are tried if they lie within so many times the scale.
const REACH: i64 = 40;

impl Range {
    fn tighten(&mut self) {
        while self.excluded.contains(&self.low) {
            self.low += 1;
        }
        while self.excluded.contains(&self.high) {
            self.high -= 1;
        }
    }

    fn admits(&self, value: i128) -> bool {
        (self.low.into()..=self.high.into()).contains(&value)
            && !self.excluded.contains(&(value as i64))
    }

    fn simplest(&self) -> i64 {
        let nearest = 0.clamp(self.low, self.high);
        (nearest..=self.high).find(|value| self.admits((*value).into())).unwrap_or(self.high)
    }

    fn truth(&self, test: Test) -> Option<bool> {
        match test {
            Test::AtMost(bound) if bound < self.low.into() => Some(false),
            Test::AtMost(bound) => (bound >= self.high.into()).then_some(true),
            Test::Equal(value) if !self.admits(value) => Some(false),
            Test::Equal(_) => (self.low == self.high).then_some(true),
        }
    }
}

impl Test {
    fn holds(self, value: i64) -> bool {
        match self {
            Self::AtMost(bound) => i128::from(value) <= bound,
            Self::Equal(other) => i128::from(value) == other,
        }
    }
}

impl Inputs {
    /// Inputs that come from a tape, or else are picked.
    pub fn new(tape: Option<Tape>) -> Self {
        Self {
            ranges: Vec::new(),
            tape,
            random: Rng::with_seed(0),
            run: 0,
            scale: 0,
            failure_odds: 0,
            held_back: false,
            records: FxHashMap::default(),
            latest: None,
            turns: FxHashMap::default(),
        }
    }

    /// Starts another run, which profits from what the earlier ones met.
    pub fn restart(&mut self, scale: i64) {
        self.ranges.clear();
        (self.run, self.scale, self.latest) = (self.run + 1, scale, None);
        self.failure_odds = if self.run.is_multiple_of(4) { self.random.u32(2..16) } else { 0 };
    }

    /// Takes note that the program has ended with no fault.
    pub fn note_end(&mut self) {
        if let Some(way) = self.latest {
            self.records.entry(way).or_default().ended += 1;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.ranges.is_empty()
    }

    pub fn tape(&self) -> Tape {
        self.ranges.iter().map(Range::simplest).collect()
    }

    /// A new input that the call at `place` reads.
    pub fn fresh(&mut self, low: i64, high: i64, place: (Site, Stack)) -> Word {
        let input = Input(self.ranges.len() as u32);
        let taped = self.tape.as_ref().map(|tape| tape.get(self.ranges.len()).unwrap_or(&low));
        let (low, high) = taped.map_or((low, high), |value| (*value, *value));
        let leaning = match Rng::with_seed(FxBuildHasher.hash_one((self.run, place))).u32(..10) {
            0 => Leaning::Least,
            1 | 2 => Leaning::Greatest,
            _ => Leaning::Neither,
        };
        let (excluded, tested_at) = Default::default();
        self.ranges.push(Range { low, high, excluded, tested_at, leaning });
        if low == high { Word::Number(low) } else { Word::Input(input) }
    }

    /// Whether the call at `place` fails.
    pub fn fails(&mut self, place: (Site, Stack)) -> bool {
        match self.fresh(0, 1, place) {
            Word::Input(input) => {
                let way = (place.0, place.1, true);
                let fails = self.failure_odds > 0
                    && (!self.records.contains_key(&way)
                        || self.random.u32(..self.failure_odds) == 0 && self.dares(way));
                if fails {
                    self.take(way);
                }
                self.confine(input, fails.into(), fails.into());
                fails
            }
            word => word == Word::Number(1),
        }
    }

    pub fn bounds(&self, input: Input) -> (i64, i64) {
        let range = &self.ranges[input.0 as usize];
        (range.low, range.high)
    }

    /// Keeps an input within bounds, if it can lie there.
    pub fn confine(&mut self, input: Input, low: i64, high: i64) {
        let range = &mut self.ranges[input.0 as usize];
        if range.admits(low.into()) && range.admits(high.into()) {
            (range.low, range.high) = (low, high);
        }
    }

    fn sample(&mut self, input: Input) -> i64 {
        let range = &self.ranges[input.0 as usize];
        let nearest = range.simplest();
        let within = |distance: i64| {
            let low = nearest.saturating_sub(distance).max(range.low);
            (low, nearest.saturating_add(distance).min(range.high))
        };
        let (near, far) = (within(self.scale), within(self.scale.saturating_mul(REACH)));
        let low = if far.0 == range.low { far.0 } else { near.0 };
        let high = if far.1 == range.high { far.1 } else { near.1 };
        let value = match (range.leaning, self.random.u32(..16)) {
            (Leaning::Least, _) | (Leaning::Neither, 0) => low,
            (Leaning::Greatest, _) | (Leaning::Neither, 1 | 2) => high,
            (_, 3) => self.random.i64(low..=high),
            (_, 4..8) => self.random.i64(near.0..=near.1),
            _ if near.1 > nearest => self.random.i64(nearest..=near.1),
            _ => self.random.i64(near.0..=nearest),
        };
        if range.admits(value.into()) { value } else { nearest }
    }

    /// The value of an input, which is picked now if it has none.
    pub fn pin(&mut self, input: Input) -> i64 {
        let (low, high) = self.bounds(input);
        if low == high {
            return low;
        }
        self.held_back |= high.abs_diff(low) > self.scale.unsigned_abs();
        let value = self.sample(input);
        self.confine(input, value, value);
        value
    }

    /// Whether to go a way. One that mostly ends the program becomes ever less likely.
    fn dares(&mut self, way: Way) -> bool {
        let Record { taken, ended } = self.records.get(&way).copied().unwrap_or_default();
        2 * ended <= taken || (0..3).all(|_| self.random.u32(..=taken) >= ended)
    }

    fn take(&mut self, way: Way) {
        self.records.entry(way).or_default().taken += 1;
        self.latest = Some(way);
    }

    /// Whether an input passes the test at `site`.
    pub fn test(&mut self, input: Input, test: Test, site: Site) -> bool {
        let range = &mut self.ranges[input.0 as usize];
        if let Some(truth) = range.truth(test) {
            return truth;
        }
        // A loop would move a bound by one in each round, and soon end.
        if range.tested_at.contains(&site) {
            return test.holds(self.pin(input));
        }
        range.tested_at.push(site);
        let wish = if range.leaning == Leaning::Neither && self.random.u32(..4) == 0 {
            self.random.bool()
        } else {
            test.holds(self.sample(input))
        };
        let truth = wish == self.dares((site, Stack::default(), wish));
        self.take((site, Stack::default(), truth));
        let range = &mut self.ranges[input.0 as usize];
        match (test, truth) {
            (Test::AtMost(bound), true) => range.high = bound as i64,
            (Test::AtMost(bound), false) => range.low = bound as i64 + 1,
            (Test::Equal(value), true) => (range.low, range.high) = (value as i64, value as i64),
            (Test::Equal(value), false) => range.excluded.push(value as i64),
        }
        range.tighten();
        truth
    }

    /// Which of a `switch`'s cases to try. They take turns, so that even thousands are all met.
    pub fn next_case(&mut self, site: Site, count: usize) -> Option<usize> {
        (count > 0 && self.random.u32(..4) > 0).then(|| {
            let turn = self.turns.entry(site).or_default();
            *turn += 1;
            if *turn <= count { *turn - 1 } else { self.random.usize(..count) }
        })
    }
}
