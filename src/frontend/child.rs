//! Runs LLVM in a child process, so that a crash or a runaway there is only an error here.
//!
//! The child reads its units from stdin. On stdout it announces each file before it touches it, so
//! the parent can name the culprit if no result follows.

use std::ffi::c_int;
use std::io::{self, Read, Write};
use std::mem::ManuallyDrop;
use std::process::{Command, ExitCode, Stdio};

use serde::{Deserialize, Serialize};

use super::llvm::Session;
use super::{Error, Problem, Unit, link};
use crate::ir::Program;

const CHILD_ARGUMENT: &str = "--internal-load";
const STACK_BYTES: usize = 64 << 20;

#[derive(Serialize, Deserialize)]
enum Message {
    Working(String),
    Done(Box<Result<Program, Error>>),
}

pub(super) fn run(units: &[Unit]) -> Result<Program, Error> {
    let mut culprit = units.first().ok_or(Error::NoInputs)?.name.clone();
    let replies = exchange(units).map_err(Error::system("start the bitcode reader"))?;
    let mut rest = replies.as_slice();
    while let Ok((message, tail)) = postcard::take_from_bytes(rest) {
        match message {
            Message::Working(file) => culprit = file,
            Message::Done(result) => return *result,
        }
        rest = tail;
    }
    Err(Problem::ReaderStopped.in_file(&culprit))
}

fn exchange(units: &[Unit]) -> io::Result<Vec<u8>> {
    let request = postcard::to_stdvec(units).map_err(io::Error::other)?;
    let mut child = Command::new(std::env::current_exe()?)
        .arg(CHILD_ARGUMENT)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()?;
    let sent = child.stdin.take().expect("stdin is piped").write_all(&request);
    let output = child.wait_with_output()?;
    sent.map(|()| output.stdout)
}

/// Does the child's work if this process is one, and gives its exit code. Call it first in `main`.
pub fn serve_if_child() -> Option<ExitCode> {
    if std::env::args_os().nth(1)? != CHILD_ARGUMENT {
        return None;
    }
    let worker = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(serve);
    let served = worker.is_ok_and(|worker| matches!(worker.join(), Ok(Ok(()))));
    Some(if served { ExitCode::SUCCESS } else { ExitCode::from(2) })
}

fn serve() -> io::Result<()> {
    let mut request = Vec::new();
    io::stdin().read_to_end(&mut request)?;
    let units: Vec<Unit> = postcard::from_bytes(&request).map_err(io::Error::other)?;
    limit_resources(units.iter().map(|unit| unit.bytes).sum());
    // The process is about to end, and taking a module apart costs a quarter of reading it.
    let session = ManuallyDrop::new(Session::new());
    // If the parent is gone, sending the result fails too.
    let result = link::load(&session, &units, |file| drop(send(&Message::Working(file.into()))));
    send(&ManuallyDrop::new(Message::Done(Box::new(result))))
}

fn send(message: &Message) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    stdout.write_all(&postcard::to_stdvec(message).map_err(io::Error::other)?)?;
    stdout.flush()
}

/// Bounds this process far above what sound inputs of this total size need.
fn limit_resources(input_bytes: u64) {
    // Linux, macOS and the BSDs agree on these numbers.
    const CPU_SECONDS: c_int = 0;
    const DATA_BYTES: c_int = 2;
    const CORE_BYTES: c_int = 4;
    limit(CPU_SECONDS, 30 + 20 * (input_bytes >> 20));
    limit(DATA_BYTES, (2 << 30) + 200 * input_bytes);
    limit(CORE_BYTES, 0);
}

#[cfg(all(unix, target_pointer_width = "64"))]
fn limit(resource: c_int, value: u64) {
    unsafe extern "C" {
        fn setrlimit(resource: c_int, soft_and_hard: *const [u64; 2]) -> c_int;
    }
    // SAFETY: `struct rlimit` is two 64-bit numbers here. The call fails only if a stricter limit
    // is in force already.
    unsafe { setrlimit(resource, &[value, value]) };
}

#[cfg(not(all(unix, target_pointer_width = "64")))]
fn limit(_resource: c_int, _value: u64) {}
