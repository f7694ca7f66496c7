//! The `heapbound` command.

mod arguments;
mod output;

use std::panic;
use std::process::ExitCode;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Parser;

use crate::report::{Layout, Report};
use crate::{engine, frontend};
use arguments::{Arguments, Command, Format};
use output::{Destination, tell};

const FINDINGS: u8 = 1;
const COULD_NOT_ANALYZE: u8 = 2;

/// The engine recurses as deeply as the analyzed program's calls nest.
const STACK_BYTES: usize = 256 << 20;

pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    containing_panics(|| run(arguments.command)).unwrap_or_else(|error| {
        tell(&format!("error: {error:#}"));
        ExitCode::from(COULD_NOT_ANALYZE)
    })
}

/// Turns a panic into an error. The engine catches its own and reports them as notices, so the
/// default message appears only for those who ask for a backtrace.
fn containing_panics(work: impl FnOnce() -> Result<ExitCode>) -> Result<ExitCode> {
    static LATEST: Mutex<String> = Mutex::new(String::new());
    let latest = || LATEST.lock().unwrap_or_else(PoisonError::into_inner);
    let default_hook = panic::take_hook();
    panic::set_hook(Box::new(move |information| {
        *latest() = information.to_string().replace('\n', " ");
        if std::env::var_os("RUST_BACKTRACE").is_some_and(|value| value != "0") {
            default_hook(information);
        }
    }));
    panic::catch_unwind(panic::AssertUnwindSafe(work)).unwrap_or_else(|_| {
        Err(anyhow!("heapbound {}\nThis is a bug: please report it with the input.", latest()))
    })
}

fn run(command: Command) -> Result<ExitCode> {
    let Command::Analyze { inputs, options, clang_flags } = command;
    let destination = Destination::open(options.output.as_deref())?;
    for input in &inputs {
        ensure!(!destination.would_replace(input), "the report would replace {}", input.display());
    }
    let directory = std::env::current_dir()?;
    let stand_in = directory.join(&inputs[0]);
    let inputs = inputs.into_iter().map(|path| frontend::Input { path, label: None }).collect();
    let program = frontend::load(&frontend::Request { inputs, clang_flags })?;
    let engine_options = engine::Options {
        entries: options.entries,
        domain: options.domain.into(),
        ..Default::default()
    };
    let threads = rayon::ThreadPoolBuilder::new()
        .num_threads(options.jobs.map_or(0, usize::from))
        .stack_size(STACK_BYTES)
        .build()
        .context("cannot start the threads; try a smaller --jobs")?;
    let analysis = threads.install(|| engine::analyze(&program, &engine_options, &|_, _| {}))?;
    let layout = Layout { working_directory: directory.clone(), root: directory, stand_in };
    let report = Report::new(analysis, layout, options.unproven);
    for notice in &report.notices {
        tell(&format!("notice: {notice}"));
    }
    destination.write(&match options.format {
        Format::Text => report.text(),
        Format::Sarif => report.sarif(),
        Format::Gitlab => report.gitlab(),
    })?;
    let fails = report.worst().is_some_and(|verdict| options.fail_on.fails(verdict));
    Ok(ExitCode::from(if fails { FINDINGS } else { 0 }))
}
