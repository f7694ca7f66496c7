//! An interpreter for the program, with no abstract state.
//!
//! It knows the bounds and the life of every block, and stops at the first fault. It also stops as
//! soon as it would need a value that it does not know, so whatever it meets is real. It touches
//! nothing outside itself: files, the environment and failures are all [`inputs`].

mod blocks;
mod callbacks;
mod calls;
mod comparisons;
mod data;
mod effects;
mod exchanges;
mod files;
mod formulas;
mod inputs;
mod library;
mod machine;
mod meters;
mod numbers;
mod numerals;
mod print;
mod ranges;
mod reach;
mod scan;
mod searches;
mod strings;
mod tape;
mod texts;
mod values;
mod words;

pub use calls::FURTHER_ARGUMENTS;
pub use exchanges::{Answer, Exchange};
pub use files::Channel;
pub use formulas::{float_bits, float_of};
pub use inputs::{Input, Purpose};
pub use machine::{End, Fault, Machine, Mode};
pub use meters::{Meter, Meters};
pub use tape::{Attempt, Cell, Hint, Key, Spot, Stream, Tape};
pub use texts::quoted;
pub use values::{Address, Byte, Stub, Word};
