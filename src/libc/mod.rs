//! What the C library's functions do to memory.
//!
//! Each function has one [`Model`]: a short list of [effects](Effect), and the
//! [alternatives](Alternative) in which it can return. The pre-analysis, the list of checks, the
//! abstract step and the interpreter all read that description, and `tests/conformance` holds it
//! against the real glibc. A proof rests on a model covering all that its function may do. A warning
//! rests on each alternative being one that can happen.

pub(crate) mod classes;
mod description;
pub(crate) mod format;
pub mod layouts;
mod link;
pub(crate) mod options;
mod queries;
pub mod statics;
mod table;

pub use description::*;
pub use link::link;
pub use queries::Role;
pub use table::{allocator, deallocator, model, model_in, models};
