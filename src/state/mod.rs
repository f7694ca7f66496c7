//! An abstract state, the lazy inputs of an entry, and the effects of code that is not run.

use std::rc::Rc;

use crate::ir::Slot;
use crate::memory::{Memory, NodeId, Setting, Storage};
use crate::trace::Trace;

mod access_paths;
mod env;
mod given;
mod havoc;
mod inputs;

pub use access_paths::{Aspect, Path, PathId, Paths, Route, Term};
pub use env::{Env, Exhausted, cause_of};
pub use havoc::Writer;
pub use inputs::{Block as InputBlock, DEEPEST, Inputs, Parameter, Reading};

#[derive(Clone, Debug)]
pub struct State {
    pub memory: Memory,
    /// Who may have written memory that this state has not looked at yet. Sorted.
    pub writers: Rc<Vec<u32>>,
    /// Whether it has read a value that only the contract's separation of inputs preserved.
    pub assumes_no_aliasing: bool,
    pub trace: Trace,
}

/// The node in which `strtok` keeps its string and that string's length.
pub fn token_state() -> NodeId {
    NodeId::Local(0, Slot::from_u32(u32::MAX - 2))
}

impl State {
    /// A state with no frame and no node.
    pub fn new(setting: Rc<Setting>) -> Self {
        let (writers, trace) = Default::default();
        Self { memory: Memory::new(setting), writers, assumes_no_aliasing: false, trace }
    }

    /// The innermost frame's locals and variable-length arrays.
    pub fn locals(&self) -> Vec<NodeId> {
        let storage = Storage::Stack(self.memory.depth());
        self.memory.select(|_, node| node.storage == storage && !node.is_dead())
    }
}
