//! Why the inputs could not be loaded.

use std::io;

use serde::{Deserialize, Serialize};

use super::{LLVM_VERSION, MAX_INPUT_BYTES};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Error {
    #[error("{file}: {problem}")]
    Input { file: String, problem: Problem },
    #[error("no input files")]
    NoInputs,
    #[error(
        "no clang of version {LLVM_VERSION} or older was found; install clang-{LLVM_VERSION}, or \
         set HEAPBOUND_CLANG to its path"
    )]
    NoClang,
    #[error("cannot {action}: {reason}")]
    System { action: String, reason: String },
}

/// What is wrong with one input.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Problem {
    #[error("no such file")]
    Missing,
    #[error("cannot be read: {0}")]
    Unreadable(String),
    #[error("is a directory; name the .c, .bc or .ll files in it")]
    Directory,
    #[error("is not a regular file")]
    NotRegular,
    #[error("is empty")]
    Empty,
    #[error("is larger than the limit of {} MiB", MAX_INPUT_BYTES >> 20)]
    TooLarge,
    #[error("is machine code or an archive, not bitcode; compile with `clang -g -c -emit-llvm`")]
    MachineCode,
    #[error("is UTF-16 text; save it as UTF-8")]
    Utf16,
    #[error("is not a .c file, LLVM bitcode or LLVM text")]
    UnknownFormat,
    #[error("is not a .c file or valid LLVM text: {0}")]
    InvalidText(String),
    #[error("is truncated or damaged: {0}")]
    Damaged(String),
    #[error("was written by LLVM {0}; compile it with clang {LLVM_VERSION} or older")]
    NewerLlvm(u32),
    #[error("does not compile:\n{0}")]
    DoesNotCompile(String),
    #[error("defines `{symbol}`, and so does {other}; analyze separate programs separately")]
    Clash { symbol: String, other: String },
    #[error("is compiled for {target}, but {other} is for {other_target}")]
    MixedTargets { target: String, other: String, other_target: String },
    #[error("has {0}-bit pointers, which are not supported")]
    PointerWidth(u64),
    #[error("cannot be linked with the inputs before it: {0}")]
    DoesNotLink(String),
    #[error("is damaged, too large or nested too deeply: its reader crashed or ran into a limit")]
    ReaderStopped,
    #[error("could not be translated, which is a bug in heapbound: {0}")]
    Internal(String),
}

impl Error {
    /// Wraps the failure of an action that no input is to blame for.
    pub(super) fn system<E: ToString>(action: &str) -> impl Fn(E) -> Self {
        move |error| Self::System { action: action.into(), reason: error.to_string() }
    }

    pub(super) fn renamed(self, file: &str) -> Self {
        match self {
            Self::Input { problem, .. } => problem.in_file(file),
            other => other,
        }
    }
}

impl Problem {
    pub(super) fn in_file(self, file: &str) -> Error {
        Error::Input { file: file.into(), problem: self }
    }
}

impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound => Self::Missing,
            _ => Self::Unreadable(error.to_string()),
        }
    }
}

/// Makes a tool's message, which may quote the input, short and safe for a terminal.
pub(super) fn excerpt(message: &str, max_lines: usize) -> String {
    const MAX_COLUMNS: usize = 300;
    let printable = |c: char| if c.is_control() && c != '\t' { '\u{fffd}' } else { c };
    let clean = |line: &str| line.chars().take(MAX_COLUMNS).map(printable).collect::<String>();
    message.trim().lines().take(max_lines).map(clean).collect::<Vec<_>>().join("\n")
}
