//! `heapbound explain` and the HTML report, tried as users would.
#![cfg(feature = "llvm")]

mod command;
mod concrete;
mod html;
mod papers;

use std::process::{Command, Output};

use serde_json::Value;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Runs the command at the top of the repository, with the test cases' headers on the path.
fn heapbound(arguments: &[&str]) -> Output {
    let separator = (!arguments.contains(&"--")).then_some("--");
    let mut command = Command::new(env!("CARGO_BIN_EXE_heapbound"));
    command.args(arguments).args(separator).arg("-Ic-tests").current_dir(ROOT).output().unwrap()
}

#[track_caller]
fn explain(arguments: &[&str]) -> String {
    let output = heapbound(&[&["explain"], arguments].concat());
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Every point of the JSON explanation.
#[track_caller]
fn points(arguments: &[&str]) -> Vec<Value> {
    let json = explain(&[&["--format", "json"], arguments].concat());
    let explanation: Value = serde_json::from_str(&json).unwrap();
    items(&explanation["functions"])
        .iter()
        .flat_map(|each| items(&each["points"]).to_vec())
        .collect()
}

#[track_caller]
fn items(array: &Value) -> &[Value] {
    array.as_array().unwrap()
}

fn source(file: &str) -> String {
    std::fs::read_to_string(format!("{ROOT}/{file}")).unwrap()
}
