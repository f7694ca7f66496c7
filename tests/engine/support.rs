//! Runs the analyzer in this process, on many programs at once.

use std::path::{Path, PathBuf};

use heapbound::engine::{self, Options};
use heapbound::findings::{Analysis, Finding, Rule};
use heapbound::frontend::{self, Input, Request};
use heapbound::ir::Program;
use rayon::prelude::*;

/// As much as the command gives its threads.
const STACK_BYTES: usize = 256 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Twin {
    Correct,
    Faulty,
}

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Solved,
    Unproven,
    /// A warning or an error where there is no fault.
    FalseAlarm,
    /// A faulty check was proved.
    Missed,
    /// Nothing was checked, or the engine panicked.
    Failed,
}

impl Twin {
    pub fn flags(self) -> &'static [&'static str] {
        if self == Self::Faulty { &["-DBUG"] } else { &[] }
    }
}

impl Outcome {
    pub fn unproven_if(unproven: bool) -> Self {
        if unproven { Self::Unproven } else { Self::Solved }
    }
}

pub fn c_tests() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("c-tests")
}

/// Loads one file, which may include the headers in `c-tests`.
pub fn load(path: &Path, flags: &[&str]) -> Program {
    let includes = ["-I".into(), c_tests().into()];
    let request = Request {
        inputs: vec![Input { path: path.into(), label: None }],
        clang_flags: flags.iter().map(Into::into).chain(includes).collect(),
    };
    frontend::load_in_process(&request).unwrap_or_else(|error| panic!("{error}"))
}

pub fn analyze(program: &Program, options: &Options) -> Analysis {
    engine::analyze(program, options, &|_, _| ()).expect("the entries exist")
}

/// A pool of so many threads, or of one for each processor if that is 0.
pub fn pool(threads: usize) -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK_BYTES).build().unwrap()
}

/// Checks every item, and then fails with all the complaints.
pub fn check_all<T: Sync>(items: &[T], complaint: impl Fn(&T) -> Option<String> + Sync + Send) {
    assert!(!items.is_empty(), "there is nothing to check");
    let complaints: Vec<String> =
        pool(0).install(|| items.par_iter().with_max_len(1).filter_map(complaint).collect());
    assert!(complaints.is_empty(), "\n{}\n", complaints.join("\n"));
}

/// Whether a finding is of a rule at a line. A leak's line is on the call stack of its allocation.
pub fn is_at(finding: &Finding, file: &Path, (line, rule): (u32, Rule)) -> bool {
    let notes = finding.related.iter().chain(&finding.path).filter(|_| rule == Rule::MemoryLeak);
    let places = notes.map(|note| &note.place).chain([&finding.place]);
    let mut positions = places.filter_map(|place| place.position.as_ref());
    finding.rule == rule
        && positions.any(|at| at.line == line && at.file.file_name() == file.file_name())
}

/// The findings and notices, one to a line.
pub fn describe(analysis: &Analysis) -> String {
    let findings = analysis.findings.iter().map(|finding| {
        let line = finding.place.position.as_ref().map_or(0, |position| position.line);
        let (verdict, rule) = (finding.verdict, finding.rule.id());
        format!("\n    line {line}: {verdict:?} {rule}: {}", finding.message)
    });
    findings.chain(analysis.notices.iter().map(|notice| format!("\n    {notice}"))).collect()
}
