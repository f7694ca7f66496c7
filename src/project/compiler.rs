//! Compiling a project's C for analysis, with the flags that its own compiler was given.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::journal::any_path;
use super::toolchain;
use crate::frontend;

pub const HEADER: &str = include_str!("../../include/heapbound.h");

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Compilation {
    #[serde(with = "any_path")]
    pub source: PathBuf,
    #[serde(with = "any_path")]
    pub directory: PathBuf,
    pub flags: Vec<OsString>,
    /// The flags that were left out, and are not known to be harmless. The journal keeps them with
    /// the outcome.
    #[serde(skip)]
    pub dropped: Vec<String>,
}

/// What comes of a compilation: the flags that it lacks, or clang's complaint.
pub(super) type Outcome = Result<Vec<String>, String>;

/// Puts heapbound's headers in a scratch directory, and returns the flags that bring them to life.
pub fn header_flags(scratch: &Path) -> Result<Vec<OsString>> {
    for (name, text) in [("heapbound.h", HEADER), (toolchain::CHECK_NAME, toolchain::CHECK)] {
        let path = scratch.join(name);
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(vec!["-D__HEAPBOUND__".into(), "-idirafter".into(), scratch.into()])
}

impl Compilation {
    pub fn new(
        source: &Path,
        directory: &Path,
        mut flags: Vec<OsString>,
        dropped: Vec<String>,
    ) -> Self {
        if source.extension().is_none_or(|extension| extension != "c") {
            flags.push("-xc".into());
        }
        Self { source: source.to_owned(), directory: directory.to_owned(), flags, dropped }
    }

    /// Writes the bitcode. A flag for the machine or the dialect that clang refuses is dropped,
    /// since the project's own compiler may know more of those.
    pub fn run(&self, extra_flags: &[OsString], bitcode: &Path) -> Outcome {
        let (mut flags, mut dropped) = (self.flags.clone(), self.dropped.clone());
        loop {
            // Old C that GCC accepts draws warnings that clang has since made errors.
            let all = [&flags[..], &["-Wno-everything".into()], extra_flags].concat();
            let compiled = frontend::compile(&self.source, &all, Some(&self.directory), bitcode);
            let Err(error) = compiled else { return Ok(dropped) };
            let (complaint, before) = (reason(error), dropped.len());
            let refused =
                flags.extract_if(.., |flag| is_refused(&flag.to_string_lossy(), &complaint));
            dropped.extend(refused.map(|flag| flag.to_string_lossy().into_owned()));
            if dropped.len() == before {
                return Err(complaint);
            }
        }
    }
}

/// The error without the name of its file, which the notice about it begins with.
pub(super) fn reason(error: frontend::Error) -> String {
    match error {
        frontend::Error::Input { problem, .. } => format!("it {problem}"),
        other => other.to_string(),
    }
}

/// clang quotes the flag that it refuses, or its name, or its value.
fn is_refused(flag: &str, complaint: &str) -> bool {
    if !["-m", "-f", "-O", "-std=", "--std="].iter().any(|start| flag.starts_with(start)) {
        return false;
    }
    let (name, value) = flag.split_once('=').unwrap_or((flag, flag));
    let quotes = [format!("'{flag}'"), format!("'{name}='"), format!("'{value}'")];
    // A diagnostic about the source begins with a position and not with these.
    let about_flags = |line: &&str| {
        let before = line.split_once("error: ").map(|(before, _)| before.trim_end_matches(": "));
        before.is_some_and(|before| !before.contains(':') || before.contains("clang"))
    };
    let mut lines = complaint.lines().filter(about_flags);
    lines.any(|line| quotes.iter().any(|quoted| line.contains(quoted)))
}
