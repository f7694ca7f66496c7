//! Compiles, reads, links and lowers the inputs to one [`Program`].
//!
//! LLVM's reader can crash on a damaged file, so [`load`] runs it in a child process that hands
//! back only the IR. All `unsafe` code is in `llvm` and in the child's resource limits.

mod child;
mod clang;
mod error;
mod link;
mod llvm;
mod lower;
mod simplify;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use child::serve_if_child;
pub use clang::{clang, compile};
pub use error::{Error, Problem};

use crate::ir::Program;

/// The major version of LLVM that reads the inputs.
const LLVM_VERSION: u32 = 22;
const MAX_INPUT_BYTES: u64 = 1 << 30;

/// A C source, or LLVM IR as bitcode or text.
#[derive(Clone, Debug)]
pub struct Input {
    pub path: PathBuf,
    /// What messages call it, if not its path.
    pub label: Option<PathBuf>,
}

/// The files of one program.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub inputs: Vec<Input>,
    /// Given to clang for each C source.
    pub clang_flags: Vec<OsString>,
}

/// An input that is ready for LLVM's reader.
#[derive(Serialize, Deserialize)]
struct Unit {
    /// Unlike a `PathBuf`, it can be serialized when it is not UTF-8.
    path: OsString,
    name: String,
    bytes: u64,
}

/// Loads the program in a child process. The executable must call [`serve_if_child`] first.
pub fn load(request: &Request) -> Result<Program, Error> {
    with_units(request, child::run)
}

/// Like [`load`], but a damaged file can crash the calling process.
pub fn load_in_process(request: &Request) -> Result<Program, Error> {
    with_units(request, |units| link::load(&llvm::Session::new(), units, |_| ()))
}

fn with_units(
    request: &Request,
    read: impl FnOnce(&[Unit]) -> Result<Program, Error>,
) -> Result<Program, Error> {
    let scratch = tempfile::tempdir().map_err(Error::system("create a temporary directory"))?;
    let prepare = |(index, input): (usize, &Input)| {
        prepare(input, &request.clang_flags, &scratch.path().join(format!("{index}.bc")))
    };
    // Every result is gathered first, so that the error shown does not depend on timing.
    let units: Vec<_> = request.inputs.par_iter().enumerate().map(prepare).collect();
    read(&units.into_iter().collect::<Result<Vec<_>, _>>()?)
}

/// Checks an input, and compiles it to `bitcode` if it is C.
fn prepare(input: &Input, flags: &[OsString], bitcode: &Path) -> Result<Unit, Error> {
    let name = input.label.as_ref().unwrap_or(&input.path).display().to_string();
    let size = |path| checked_size(path).map_err(|problem| problem.in_file(&name));
    let mut path = input.path.as_path();
    if path.extension().is_some_and(|extension| extension == "c" || extension == "i") {
        size(path)?;
        compile(path, flags, None, bitcode).map_err(|error| error.renamed(&name))?;
        path = bitcode;
    }
    Ok(Unit { path: path.into(), bytes: size(path)?, name })
}

fn checked_size(path: &Path) -> Result<u64, Problem> {
    let metadata = path.metadata()?;
    match metadata.len() {
        _ if metadata.is_dir() => Err(Problem::Directory),
        _ if !metadata.is_file() => Err(Problem::NotRegular),
        0 => Err(Problem::Empty),
        bytes if bytes > MAX_INPUT_BYTES => Err(Problem::TooLarge),
        bytes => Ok(bytes),
    }
}
