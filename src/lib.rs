//! A static analyzer for C that proves the absence of buffer overruns and leaks.
//!
//! `docs/architecture.md` maps the layers.

pub mod numeric;

#[doc(hidden)]
pub mod engine;
#[doc(hidden)]
pub mod explanation;
#[doc(hidden)]
pub mod findings;
#[cfg(feature = "llvm")]
#[doc(hidden)]
pub mod frontend;
#[doc(hidden)]
pub mod ir;
#[doc(hidden)]
pub mod libc;
#[doc(hidden)]
pub mod memory;
#[doc(hidden)]
pub mod pointer;
#[doc(hidden)]
pub mod report;

mod checks;
mod concrete;
mod diagnosis;
mod driver;
mod explain;
mod fixpoint;
mod interproc;
mod program;
mod semantics;
mod state;
mod trace;
mod witness;

#[cfg(feature = "llvm")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "llvm")]
#[doc(hidden)]
pub mod project;
