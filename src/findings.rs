//! What an analysis concludes, in the source's terms: the engine writes it and reports read it.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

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
    /// It depends on what a library's own struct or static holds, and no invariant was inferred.
    Invariant,
    /// It depends on a function that has neither a body nor a model.
    UnknownCallee,
    /// The function, or a call to it, was over budget.
    Budget,
    /// The analysis of its entry failed.
    Internal,
    /// It depends on an operation that is only approximated, such as a product of two variables.
    Arithmetic,
    /// It depends on a value in memory that is not tracked exactly.
    Contents,
    /// It depends on volatile memory, which may change between any two reads.
    Volatile,
    /// It depends on more than is known of a function of the C library.
    Library,
    /// The pointer may be the null of an allocation that is not tested, but no path shows it.
    Allocation,
    /// It depends on memory that another thread or a signal handler may change.
    Concurrency,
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
    /// A volatile access at an address that the program gives as a number reaches a device, and no
    /// object of the program.
    Devices,
    /// Outside code calls only the functions that the configuration or the build makes public.
    Api,
    /// The configuration says that allocation never fails.
    AllocationSucceeds,
    /// What the source states through `heapbound.h` holds.
    Annotations,
    /// A function that a library's users put in the place of its allocator behaves like that.
    AllocatorHooks,
    /// A library's users leave its own structs to it, and pass it only handles that it has set up.
    Handles,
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
    /// What the message says, if it is about a comparison whose operator stands at the place.
    pub comparison: Option<Box<Comparison>>,
}

/// How a comparison of two numbers came out on a path.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Comparison {
    pub relation: Relation,
    pub holds: bool,
    /// Those of its operands the last time, unless they are constants or not known.
    pub values: [Option<i128>; 2],
    pub times: usize,
}

/// The source's `a > b` is `b < a` here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Relation {
    Equal,
    NotEqual,
    Less,
    AtMost,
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
    pub diagnosis: Diagnosis,
    /// A program that fails the check, if one was asked for and could be written.
    pub reproducer: Option<Reproducer>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Reproducer {
    /// C that is to be linked with the analyzed files.
    pub source: String,
    /// What the linker must be told.
    pub flags: Vec<String>,
}

/// What ties a finding to others, and tells the user what to do about it.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Diagnosis {
    /// Where the fault begins. Findings with one root are mended by one edit.
    pub root: Option<Root>,
    /// Whether its path needs an allocation to fail.
    pub out_of_memory: bool,
    pub pointer: Option<Pointer>,
    /// The functions or expressions that its cause is about, as the source writes them.
    pub culprits: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Root {
    pub call: Place,
    pub kind: RootKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum RootKind {
    /// The call runs out of memory, and nothing tests its result.
    Allocation,
    /// The same for a call that fails in another way.
    Failure,
    /// The call frees a block that is still in use.
    Release,
}

/// The pointer or the array that a check is about.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Pointer {
    /// As the source writes it at the check.
    pub text: String,
    pub holder: Holder,
    /// The variable index of the access, and the length of the array if its type has one.
    pub index: Option<(String, Option<u64>)>,
}

/// The variable or the struct member that a pointer comes from, through copies and arguments.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Holder {
    /// The same wherever the program uses it, and under whatever name.
    pub key: String,
    /// One of its names in the source.
    pub name: String,
}

impl Place {
    pub fn file(&self) -> Option<&Path> {
        Some(&self.position.as_ref()?.file)
    }
}

impl Note {
    pub fn new(place: Place, message: impl Into<String>) -> Self {
        Self { place, message: message.into(), comparison: None }
    }
}

impl Comparison {
    /// Such as "`i <= n` is true, with i = 4, n = 4", given its text and that of its operands.
    pub fn sentence(&self, text: &str, operands: [&str; 2]) -> String {
        let mut known: Vec<_> = (operands.into_iter().zip(self.values))
            .filter_map(|(operand, value)| Some((text.find(operand), operand, value?)))
            .collect();
        known.sort();
        // That a number equals a constant already says what it is.
        let is_equal =
            self.relation == if self.holds { Relation::Equal } else { Relation::NotEqual };
        if is_equal && known.len() == 1 {
            known.clear();
        }
        let known = known.iter().map(|(_, operand, value)| format!("{operand} = {value}"));
        let known = known.collect::<Vec<_>>().join(", ");
        let rest = match (self.times, known.is_empty()) {
            (1, true) => String::new(),
            (1, false) => format!(", with {known}"),
            (times, true) => format!(" ({times} times)"),
            (times, false) => format!(" ({times} times), the last with {known}"),
        };
        format!("`{text}` is {}{rest}", self.holds)
    }
}

impl Finding {
    pub fn new(place: Place, rule: Rule, verdict: Verdict, message: String) -> Self {
        let (cause, related, path, heap, diagnosis, reproducer) = Default::default();
        Self { place, rule, verdict, message, cause, related, path, heap, diagnosis, reproducer }
    }

    pub fn places_mut(&mut self) -> impl Iterator<Item = &mut Place> {
        let notes = self.related.iter_mut().chain(&mut self.path).map(|note| &mut note.place);
        let root = self.diagnosis.root.as_mut().map(|root| &mut root.call);
        notes.chain(root).chain([&mut self.place])
    }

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

/// A function that was analyzed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Function {
    pub place: Place,
    pub checks: Vec<Outcome>,
    /// How many calls of an allocator it makes and tests for failure, and how many it does not test.
    pub tested_allocations: u32,
    pub untested_allocations: u32,
}

/// The verdict on one check.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outcome {
    pub position: Option<Position>,
    pub rule: Rule,
    pub verdict: Verdict,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Analysis {
    /// Sorted by place.
    pub findings: Vec<Finding>,
    pub checks: BTreeMap<Rule, Counts>,
    pub functions: Vec<Function>,
    pub assumptions: BTreeSet<Assumption>,
    /// Messages about the run itself, such as an entry whose analysis failed.
    pub notices: Vec<String>,
}

/// The worst verdict on each line that has a check.
pub fn lines(functions: &[Function]) -> BTreeMap<(&Path, u32), Verdict> {
    let mut lines = BTreeMap::new();
    for check in functions.iter().flat_map(|function| &function.checks) {
        if let Some(at) = &check.position {
            let worst = lines.entry((at.file.as_path(), at.line)).or_insert(check.verdict);
            *worst = check.verdict.max(*worst);
        }
    }
    lines
}

impl Analysis {
    pub fn lines(&self) -> BTreeMap<(&Path, u32), Verdict> {
        lines(&self.functions)
    }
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

impl FromIterator<Verdict> for Counts {
    fn from_iter<I: IntoIterator<Item = Verdict>>(verdicts: I) -> Self {
        let mut counts = Self::default();
        verdicts.into_iter().for_each(|verdict| *counts.of(verdict) += 1);
        counts
    }
}
