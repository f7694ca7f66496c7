//! Tests of the engine: the verdicts that it gives to small programs, and its list domain.
#![cfg(feature = "llvm")]

mod callers;
mod library;
mod lists;
mod scenarios;
mod settings;
mod support;

use heapbound::ir::Program;

fn load_text(source: &str) -> Program {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("input.c");
    std::fs::write(&path, source).unwrap();
    support::load(&path, &[])
}
