//! An interpreter for the program, with no abstract state.
//!
//! It knows the bounds and the life of every block, and stops at the first fault. It also stops as soon
//! as it would need a value that it does not know, so whatever it meets is real.

mod blocks;
mod callbacks;
mod data;
mod effects;
mod inputs;
mod library;
mod machine;
mod numbers;
mod streams;
mod strings;
mod words;

pub use blocks::{Byte, Word};
pub use inputs::{Inputs, Tape};
pub use machine::{Coverage, End, Machine};
