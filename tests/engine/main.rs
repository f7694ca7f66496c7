//! Tests of the engine: the verdicts that it gives to small programs, and its list domain.
#![cfg(feature = "llvm")]

mod callers;
mod library;
mod lists;
mod merges;
mod scenarios;
mod search;
mod settings;
mod support;
mod unseen;
mod witnesses;

use std::process::Command;

use heapbound::findings::{Analysis, Rule, Verdict};
use heapbound::frontend;
use heapbound::ir::Program;

fn load_text(source: &str) -> Program {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("input.c");
    std::fs::write(&path, source).unwrap();
    support::load(&path, &[])
}

/// Loads the bitcode that clang makes with just these flags.
fn compile(text: &str, flags: &str) -> Program {
    let directory = tempfile::tempdir().unwrap();
    let [source, bitcode] = ["input.c", "input.bc"].map(|name| directory.path().join(name));
    std::fs::write(&source, text).unwrap();
    let mut clang = Command::new(frontend::clang().unwrap());
    clang.args(flags.split(' ')).args(["-c", "-emit-llvm", "-o"]).args([&bitcode, &source]);
    assert!(clang.status().unwrap().success());
    support::load(&bitcode, &[])
}

fn shown(analysis: &Analysis) -> Vec<Rule> {
    let findings = analysis.findings.iter().filter(|finding| finding.verdict >= Verdict::Warning);
    findings.map(|finding| finding.rule).collect()
}
