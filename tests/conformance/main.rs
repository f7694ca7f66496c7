//! Holds the descriptions of library functions against glibc itself: against its headers, and against
//! what its functions do when they are called.
#![cfg(all(feature = "llvm", target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]

mod declarations;
mod judge;
mod probes;

use std::path::PathBuf;
use std::process::Command;

fn folder() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/conformance")
}

fn clang() -> Command {
    let mut clang = Command::new(heapbound::frontend::clang().unwrap());
    clang.args(["-w", "-fno-builtin", "-I"]).arg(folder());
    clang
}

/// What a command prints, which must succeed.
fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn assert_none(complaints: impl IntoIterator<Item = String>) {
    let complaints = Vec::from_iter(complaints);
    assert!(complaints.is_empty(), "\n{}\n", complaints.join("\n"));
}
