//! The values that one input may still take, and how one of them is picked.

use fastrand::Rng;
use smallvec::SmallVec;

#[derive(Clone, Copy)]
pub enum Test {
    AtMost(i128),
    Equal(i128),
}

/// How a run treats all the inputs of one source. Loops that end on an input go far only in a run
/// that leans one way throughout.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Leaning {
    Least,
    Greatest,
    Neither,
}

/// Its two ends are among its values.
#[derive(Clone)]
pub struct Range {
    pub low: i64,
    pub high: i64,
    excluded: SmallVec<[i64; 2]>,
}

/// The ends of a range are tried if they lie within so many times the scale.
const REACH: i64 = 40;
const PUNCTUATION: &[u8] = b" \n\t\r!\"#$%&'()*+,-./:;<=>?@[\\]^_`{|}~";

impl Test {
    pub fn holds(self, value: i64) -> bool {
        match self {
            Self::AtMost(bound) => i128::from(value) <= bound,
            Self::Equal(other) => i128::from(value) == other,
        }
    }

    /// The value nearest to its own for which it has this truth.
    pub fn witness(self, truth: bool) -> i128 {
        let (Self::AtMost(value) | Self::Equal(value)) = self;
        value + i128::from(!truth)
    }

    /// The same test on a number that is greater by `distance`.
    pub fn shifted(self, distance: i128) -> Self {
        match self {
            Self::AtMost(bound) => Self::AtMost(bound + distance),
            Self::Equal(value) => Self::Equal(value + distance),
        }
    }
}

impl Range {
    pub fn new(low: i64, high: i64) -> Self {
        Self { low, high, excluded: SmallVec::new() }
    }

    pub fn is_decided(&self) -> bool {
        self.low == self.high
    }

    pub fn admits(&self, value: i128) -> bool {
        (self.low.into()..=self.high.into()).contains(&value)
            && !self.excluded.contains(&(value as i64))
    }

    /// The value that is nearest to `wish`, or the next above it.
    pub fn nearest(&self, wish: i64) -> i64 {
        let nearest = wish.clamp(self.low, self.high);
        (nearest..=self.high).find(|value| self.admits((*value).into())).unwrap_or(self.high)
    }

    /// The truth of a test, if it is the same for all values.
    pub fn truth(&self, test: Test) -> Option<bool> {
        match test {
            Test::AtMost(bound) if bound < self.low.into() => Some(false),
            Test::AtMost(bound) => (bound >= self.high.into()).then_some(true),
            Test::Equal(value) if !self.admits(value) => Some(false),
            Test::Equal(_) => self.is_decided().then_some(true),
        }
    }

    /// Keeps the values for which a test that can go both ways has this truth.
    pub fn narrow(&mut self, test: Test, truth: bool) {
        match (test, truth) {
            (Test::AtMost(bound), true) => self.high = bound as i64,
            (Test::AtMost(bound), false) => self.low = bound as i64 + 1,
            (Test::Equal(value), true) => (self.low, self.high) = (value as i64, value as i64),
            (Test::Equal(value), false) => self.excluded.push(value as i64),
        }
        while self.excluded.contains(&self.low) {
            self.low += 1;
        }
        while self.excluded.contains(&self.high) {
            self.high -= 1;
        }
    }

    /// A value that mostly lies within `scale` of zero, or else at an end.
    pub fn number(&self, leaning: Leaning, scale: i64, random: &mut Rng) -> i64 {
        let nearest = self.nearest(0);
        let within = |distance: i64| {
            let low = nearest.saturating_sub(distance).max(self.low);
            (low, nearest.saturating_add(distance).min(self.high))
        };
        let (near, far) = (within(scale), within(scale.saturating_mul(REACH)));
        let low = if far.0 == self.low { far.0 } else { near.0 };
        let high = if far.1 == self.high { far.1 } else { near.1 };
        let value = match (leaning, random.u32(..16)) {
            (Leaning::Least, _) | (Leaning::Neither, 0) => low,
            (Leaning::Greatest, _) | (Leaning::Neither, 1 | 2) => high,
            (_, 3) => random.i64(low..=high),
            (_, 4..8) => random.i64(near.0..=near.1),
            _ if near.1 > nearest => random.i64(nearest..=near.1),
            _ => random.i64(near.0..=nearest),
        };
        if self.admits(value.into()) { value } else { nearest }
    }

    /// A byte as text or a packet might have it.
    pub fn character(&self, leaning: Leaning, random: &mut Rng) -> i64 {
        let byte = match (leaning, random.u32(..16)) {
            (Leaning::Least, _) | (Leaning::Neither, 0..4) => random.u8(b'0'..=b'9'),
            (Leaning::Greatest, _) | (Leaning::Neither, 4..10) => random.u8(b'a'..=b'f'),
            (_, 10..13) => PUNCTUATION[random.usize(..PUNCTUATION.len())],
            (_, 13) => random.u8(b'A'..=b'z'),
            (_, 14) => random.u8(..16),
            _ => random.u8(..),
        };
        match self.admits(byte.into()) {
            true => byte.into(),
            false => self.nearest(random.i64(self.low..=self.high)),
        }
    }
}
