//! What `explain` concludes, in the source's terms: the engine writes it and reports read it.
//!
//! A fact holds on every execution up to its first failed check.

use serde::{Deserialize, Serialize};

use crate::findings::Position;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Explanation {
    pub functions: Vec<Function>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub types: Vec<Struct>,
}

/// What a library keeps true of one type of handle, between any two calls.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Struct {
    pub name: String,
    pub invariant: Vec<Fact>,
    /// The members that lead to blocks of its own.
    pub owns: Vec<String>,
    pub weakened: Vec<Weakening>,
    /// Why no invariant is inferred, if none is.
    pub unknown: Option<String>,
}

/// A fact that holds of a new handle, and the function after which it may not.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Weakening {
    pub fact: String,
    pub by: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Function {
    pub name: String,
    pub position: Option<Position>,
    /// Absent for the start of a program, and where only a line was asked for.
    pub contract: Option<Contract>,
    /// For an entry: the most bytes of heap that it holds at once.
    pub heap_bytes: Option<Bound>,
    /// If calls to it use a summary: the clauses of each of its cases.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub summary: Option<Vec<Vec<String>>>,
    pub points: Vec<Point>,
}

/// What a function needs of any caller, and what it then does. Names mean values at the call.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Contract {
    pub requires: Vec<String>,
    pub ensures: Vec<Fact>,
    pub effects: Vec<String>,
    /// How many checks may fail though a caller keeps the contract. `None` if nothing is known.
    pub open_checks: Option<usize>,
}

/// A loop head or the start of a line.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Point {
    pub position: Option<Position>,
    pub reach: Reach,
    pub invariant: Vec<Fact>,
    /// Whether an entry that gets here has checks that it does not prove, and so takes to pass.
    pub provisional: bool,
    #[serde(rename = "loop")]
    pub repetition: Option<Repetition>,
    /// The shapes that the heap may have here.
    pub heaps: Vec<Heap>,
    /// Whether it may also have shapes that are not drawn.
    pub more_heaps: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reach {
    Possible,
    Never,
    /// The analysis gave up on some way to the point, so nothing is said of it.
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Fact {
    pub text: String,
    /// The same as comparisons in C's notation, over unbounded integers.
    pub relations: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Repetition {
    /// How often control returns to the head, in the values with which the loop was entered.
    pub rounds: Bound,
    pub termination: Termination,
}

/// An upper bound, or `None` if it is unknown.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Bound {
    pub at_most: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Termination {
    Proved,
    IfCallsReturn,
    Unknown,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Heap {
    pub shapes: Vec<Shape>,
    pub arrows: Vec<Arrow>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Shape {
    pub kind: ShapeKind,
    pub lines: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ShapeKind {
    Variable,
    Block,
    Freed,
    /// A list segment. If it is empty, an arrow to it stands for the arrow that leaves it.
    Segment,
    /// Any number of blocks, in any shape.
    Summary,
    /// Null, or something else that is no block.
    End,
}

/// A pointer, between indices of shapes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Arrow {
    pub from: usize,
    pub to: usize,
    pub label: String,
    /// Whether the pointer is known to have no other target.
    pub certain: bool,
}

impl From<String> for Fact {
    /// A fact that is no comparison of numbers.
    fn from(text: String) -> Self {
        Self { text, relations: Vec::new() }
    }
}
