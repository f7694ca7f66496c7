//! Tests of the front end: what it makes of C, and how it refuses what is not a program.
#![cfg(feature = "llvm")]

mod bad_input;
mod descriptions;
mod interpreter;
mod lowering;
mod matrix;

use std::path::{Path, PathBuf};
use std::process::Command;

use heapbound::frontend::{self, Error, Input, Request};
use heapbound::ir::Program;

struct Sandbox(tempfile::TempDir);

impl Sandbox {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    /// Runs a compiler, whose name and flags are the words of `command`.
    fn compile(&self, command: &str, source: &Path, output: &str) -> PathBuf {
        let (words, output) = (Vec::from_iter(command.split_whitespace()), self.path(output));
        let mut compiler = Command::new(words[0]);
        let status =
            compiler.args(&words[1..]).arg("-w").arg(source).arg("-o").arg(&output).status();
        assert!(status.is_ok_and(|status| status.success()), "`{command}` failed");
        output
    }
}

fn load(paths: &[&Path], flags: &[&str]) -> Result<Program, Error> {
    frontend::load_in_process(&Request {
        inputs: paths.iter().map(|&path| Input { path: path.into(), label: None }).collect(),
        clang_flags: flags.iter().map(Into::into).collect(),
    })
}

/// Lowers C, or LLVM text if it starts with a definition, for a fixed target.
fn lower(source: &str) -> Program {
    let name = if source.trim_start().starts_with("define") { "input.ll" } else { "input.c" };
    let sandbox = Sandbox::new();
    load(&[&sandbox.write(name, source)], &["--target=x86_64-linux-gnu"]).unwrap()
}
