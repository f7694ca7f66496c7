//! Watching a build without changing it.
//!
//! A small library, `intercept.c`, is preloaded into the build's processes. That sees a compiler
//! however it is named or reached, and leaves no wrapper's path behind in a CMake cache.

use std::env;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};

use super::command_line::{self, TOOLS};
use super::compiler::header_flags;
use super::journal::{Action, Journal, Step};
use super::linking::Build;
use crate::frontend;

/// The first argument with which the preloaded library runs heapbound.
pub const RECORD_ARGUMENT: &str = "--internal-record";

const RECORDER: &str = "HEAPBOUND_RECORDER";
const JOURNAL: &str = "HEAPBOUND_JOURNAL";

/// Names in the paths of the trial programs that build systems compile while they configure.
const PROBES: &[&str] =
    &["CMakeScratch", "CMakeTmp", "CompilerIdC", "meson-private", "conftest.c", "conftest"];

const NOTHING_CAPTURED: &str = "the build compiled no C file that heapbound could see
  - If it was already up to date, clean it first, as with `make clean`.
  - The compiler must have a name like cc, gcc or clang, and be linked dynamically.
  - It must inherit the environment: one in a container, a daemon or `env -i` is out of sight.
  Otherwise, run `heapbound analyze compile_commands.json`.";

/// Runs the build, and returns what it and earlier builds in `directory` have made.
pub fn capture(command: &[OsString], directory: &Path, output: Stdio) -> Result<Build> {
    let (program, arguments) = command.split_first().context("there is no build command")?;
    let scratch = preloadable_directory().context("cannot make a temporary directory")?;
    let library = build_library(scratch.path())?;
    let journal = Journal::create(directory)?;
    let status = Command::new(program)
        .args(arguments)
        .env("LD_PRELOAD", appended("LD_PRELOAD", library.as_os_str()))
        // A sanitized program that the build runs would refuse to start after a preloaded library.
        .env("ASAN_OPTIONS", appended("ASAN_OPTIONS", "verify_asan_link_order=0".as_ref()))
        .env(RECORDER, env::current_exe()?)
        .env(JOURNAL, journal.directory())
        .stdout(output)
        .status()
        .with_context(|| format!("cannot run `{}`", program.display()))?;
    if !status.success() {
        bail!("the build failed, so nothing was analyzed: `{}`: {status}", program.display());
    }
    let build = journal.settle(&header_flags(scratch.path())?)?;
    ensure!(!build.units.is_empty(), NOTHING_CAPTURED);
    Ok(build)
}

/// Records one command of the build, and says whether it was a known tool's.
pub fn record(command: &[OsString]) -> Result<bool> {
    let journal = Journal::at(env::var_os(JOURNAL).context("no build is being watched")?.into());
    let Some(steps) = command_line::steps(command, &env::current_dir()?) else { return Ok(false) };
    if !steps.iter().any(is_probe) {
        let scratch = tempfile::tempdir()?;
        journal.record(steps, &header_flags(scratch.path())?)?;
    }
    Ok(true)
}

fn is_probe(step: &Step) -> bool {
    let source = match &step.action {
        Action::Compile(compilation) => compilation.source.file_name(),
        _ => None,
    };
    step.output.iter().chain(source).any(|name| PROBES.iter().any(|&probe| name == probe))
}

/// `LD_PRELOAD` has no way to quote a space or a colon.
fn preloadable_directory() -> std::io::Result<tempfile::TempDir> {
    let usual = std::path::absolute(env::temp_dir())?;
    let fits = !usual.to_string_lossy().contains([' ', ':']);
    tempfile::tempdir_in(if fits { &usual } else { Path::new("/tmp") })
}

fn appended(variable: &str, item: &OsStr) -> OsString {
    let earlier = env::var_os(variable).filter(|value| !value.is_empty());
    Vec::from_iter(earlier.into_iter().chain([item.to_owned()])).join(OsStr::new(":"))
}

fn build_library(scratch: &Path) -> Result<PathBuf> {
    let (source, library) = (scratch.join("intercept.c"), scratch.join("intercept.so"));
    fs::write(&source, include_str!("intercept.c"))
        .with_context(|| format!("cannot write {}", source.display()))?;
    let tools: String = TOOLS.iter().map(|(name, _)| format!("{name:?},")).collect();
    let clang = frontend::clang()?;
    let compiled = Command::new(&clang)
        .args(["-shared", "-fPIC", "-o"])
        .args([&library, &source])
        .arg(format!("-DTOOLS={tools}"))
        .arg(format!("-DRECORD_ARGUMENT={RECORD_ARGUMENT:?}"))
        .arg(format!("-DRECORDER={RECORDER:?}"))
        .output()
        .with_context(|| format!("cannot run {}", clang.display()))?;
    let complaint = String::from_utf8_lossy(&compiled.stderr);
    ensure!(
        compiled.status.success(),
        "cannot build the library that watches builds:\n{complaint}"
    );
    Ok(library)
}
