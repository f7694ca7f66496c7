//! What a user can ask of the engine.

/// The numeric domain to analyze with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DomainChoice {
    /// Ranges, then stronger domains where checks remain open.
    #[default]
    Auto,
    Intervals,
    Ranges,
    Octagons,
    Polyhedra,
}

/// A part of the analysis that can be left out, to measure what it gains and costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Feature {
    /// What memory holds: without it, a load gives any value
    Contents,
    /// The pre-analysis's copy of an allocation wrapper for each call
    Contexts,
    /// Running a callee in its caller's state: without it, every call uses a summary
    Inlining,
}

/// A function that is to be taken for an allocator, whatever its body does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Allocator {
    pub name: String,
    /// The arguments, counted from 0, whose product is the block's size.
    pub size: Vec<usize>,
    pub zeroed: bool,
    pub may_fail: bool,
}

/// A function that is to be taken for `free`, whatever its body does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Deallocator {
    pub name: String,
    /// The argument, counted from 0, that it frees.
    pub pointer: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// If empty: `main` if there is one, else every exported function.
    pub entries: Vec<String>,
    pub domain: DomainChoice,
    pub allocation_succeeds: bool,
    /// Every budget, as a percentage of its default.
    pub effort: Option<u32>,
    /// Whether to draw the heap at each warning and error.
    pub draws_faults: bool,
    /// Whether to write a program that fails each of them.
    pub writes_reproducers: bool,
    pub without: Option<Feature>,
    pub allocators: Vec<Allocator>,
    pub deallocators: Vec<Deallocator>,
}

impl Options {
    /// A budget at the effort that was asked for.
    pub(crate) fn scaled(&self, steps: u64) -> u64 {
        (steps / 100).saturating_mul(self.effort.unwrap_or(100).into())
    }
}
