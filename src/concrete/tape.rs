//! The inputs of one call, in a form that can be edited and run again.
//!
//! Each source of input has a stream of its own. So a text can grow, or a loop read one more number,
//! without shifting what any other source reads.

use crate::ir::Site;
use crate::program::Stack;

/// A source of input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    /// The numbers that a library call gives in one calling context.
    Call(Site, Stack),
    /// The first, second or a later string that a library call gives.
    Text(Site, u32),
    /// The contents of the first, second or a later file that is read.
    File(u32),
    /// An argument, or a part of one.
    Argument(u32),
}

/// A value, or `None` for one that the run is to decide.
pub type Cell = Option<i64>;

#[derive(Clone, Debug)]
pub struct Stream {
    pub key: Key,
    /// Whether its length is an input too. Any other stream goes on with open cells.
    pub is_text: bool,
    /// Whether its cells pick among alternatives, and whether they can have only one value.
    pub is_choice: bool,
    pub is_fixed: bool,
    pub cells: Vec<Cell>,
}

#[derive(Clone, Debug, Default)]
pub struct Tape {
    pub streams: Vec<Stream>,
    /// Which of the calls that can fail do so, counted from 0.
    pub failures: Vec<u32>,
}

/// One cell of one of a run's tapes.
#[derive(Clone, Copy, Debug)]
pub struct Spot {
    pub turn: usize,
    pub key: Key,
    pub position: usize,
}

/// An edit that would turn a comparison a way that it has never gone.
#[derive(Clone, Debug)]
pub struct Hint {
    pub spot: Spot,
    /// How many cells give way to `values`.
    pub replaced: usize,
    pub values: Vec<Cell>,
}

/// A call that could have failed.
#[derive(Clone, Copy, Debug)]
pub struct Attempt {
    pub turn: usize,
    /// Its number in [`Tape::failures`].
    pub ordinal: u32,
    pub place: (Site, Stack),
    pub has_failed: bool,
}

impl Stream {
    pub fn new(key: Key) -> Self {
        Self { key, is_text: false, is_choice: false, is_fixed: false, cells: Vec::new() }
    }
}

impl Tape {
    pub fn stream(&self, key: Key) -> Option<&Stream> {
        self.streams.iter().find(|stream| stream.key == key)
    }

    pub fn stream_mut(&mut self, key: Key) -> Option<&mut Stream> {
        self.streams.iter_mut().find(|stream| stream.key == key)
    }
}
