//! What an analysis concludes, in the source's terms: the engine writes it and reports read it.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::explanation::Heap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Rule {
    BufferOverrun,
    MemoryLeak,
    NullDereference,
    UseAfterFree,
    DoubleFree,
    InvalidFree,
    UninitializedPointer,
    Assertion,
}

/// The outcome of one check, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Verdict {
    Proved,
    Assumed,
    Unproven,
    Warning,
    Error,
}

/// Why a check was left unproven.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    /// The bounds found at joins and loop heads do not decide it.
    Widening,
    /// The blocks form a tree, a graph or another shape that is only summarized.
    Shape,
    /// The pointer comes from memory or from arithmetic that is not tracked.
    UnknownPointer,
    /// It depends on what an entry's callers pass, in a way that no contract states.
    Input,
    /// It depends on a function that has neither a body nor a model.
    UnknownCallee,
    /// The function, or a call to it, was over budget.
    Budget,
    /// The analysis of its entry failed.
    Internal,
}

/// A standing assumption that a run relied on.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Assumption {
    OneThread,
    NoSignedOverflow,
    /// The function without a body or a model only writes through its pointer arguments within
    /// their bounds, keeps them, and returns anything.
    UnknownFunction(String),
    /// Inline assembly does no more than an unknown function.
    InlineAssembly,
    /// The configuration says that allocation never fails.
    AllocationSucceeds,
    /// What the source states through `heapbound.h` holds.
    Annotations,
}

/// A place in the program. Without debug information only its function is known.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Place {
    pub position: Option<Position>,
    pub function: String,
}

/// Lines count from 1. A column counts bytes from 1, and is 0 when unknown.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Position {
    pub file: PathBuf,
    pub line: u32,
    pub column: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Note {
    pub place: Place,
    pub message: String,
}

/// A check that is unproven, or that draws a warning or an error.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Finding {
    pub place: Place,
    pub rule: Rule,
    pub verdict: Verdict,
    pub message: String,
    /// Given exactly when the check is unproven.
    pub cause: Option<Cause>,
    /// Where the block was allocated or freed. A leak has the allocation's whole call stack.
    pub related: Vec<Note>,
    /// The steps of a failing execution, in order.
    pub path: Vec<Note>,
    /// The heap in which that execution fails, if a drawing was asked for.
    pub heap: Option<Heap>,
}

impl Finding {
    /// By place and rule, and the worse verdict first.
    pub fn report_order(&self, other: &Self) -> Ordering {
        (&self.place, self.rule, other.verdict).cmp(&(&other.place, other.rule, self.verdict))
    }
}

/// How many checks have each verdict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub proved: u64,
    pub assumed: u64,
    pub unproven: u64,
    pub warning: u64,
    pub error: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Analysis {
    /// Sorted by place.
    pub findings: Vec<Finding>,
    pub checks: BTreeMap<Rule, Counts>,
    /// The worst verdict on each line that has a check.
    pub lines: BTreeMap<(PathBuf, u32), Verdict>,
    pub assumptions: BTreeSet<Assumption>,
    /// Messages about the run itself, such as an entry whose analysis failed.
    pub notices: Vec<String>,
}

impl Ord for Position {
    fn cmp(&self, other: &Self) -> Ordering {
        // Comparing paths means parsing them, and most that are compared are the same.
        let is_same = self.file.as_os_str() == other.file.as_os_str();
        let by_file = if is_same { Ordering::Equal } else { self.file.cmp(&other.file) };
        by_file.then((self.line, self.column).cmp(&(other.line, other.column)))
    }
}

impl PartialOrd for Position {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Rule {
    pub const ALL: [Self; 8] = [
        Self::BufferOverrun,
        Self::MemoryLeak,
        Self::NullDereference,
        Self::UseAfterFree,
        Self::DoubleFree,
        Self::InvalidFree,
        Self::UninitializedPointer,
        Self::Assertion,
    ];

    pub fn id(self) -> &'static str {
        match self {
            Self::BufferOverrun => "buffer-overrun",
            Self::MemoryLeak => "memory-leak",
            Self::NullDereference => "null-dereference",
            Self::UseAfterFree => "use-after-free",
            Self::DoubleFree => "double-free",
            Self::InvalidFree => "invalid-free",
            Self::UninitializedPointer => "uninitialized-pointer",
            Self::Assertion => "assertion",
        }
    }
}

impl Counts {
    pub fn of(&mut self, verdict: Verdict) -> &mut u64 {
        match verdict {
            Verdict::Proved => &mut self.proved,
            Verdict::Assumed => &mut self.assumed,
            Verdict::Unproven => &mut self.unproven,
            Verdict::Warning => &mut self.warning,
            Verdict::Error => &mut self.error,
        }
    }

    pub fn total(&self) -> u64 {
        self.proved + self.assumed + self.unproven + self.warning + self.error
    }
}
