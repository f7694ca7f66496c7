//! The `heapbound` command.

mod arguments;
mod explain;
mod manual;
mod output;
mod progress;
mod reproducers;
mod session;

use std::env;
use std::ffi::OsString;
use std::panic;
use std::process::ExitCode;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, anyhow};
use clap::{CommandFactory, Parser};

use crate::{project, report};
use arguments::{Arguments, Command, FailOn, Options, PassArguments};
use output::{Destination, tell};
use session::Session;

const FINDINGS: u8 = 1;
const COULD_NOT_ANALYZE: u8 = 2;

/// The engine recurses as deeply as the analyzed program's calls nest.
const STACK_BYTES: usize = 256 << 20;

pub fn main() -> ExitCode {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    let outcome = containing_panics(|| match arguments.split_first() {
        Some((first, rest)) if first == project::RECORD_ARGUMENT => {
            Ok(if project::record(rest)? { ExitCode::SUCCESS } else { ExitCode::FAILURE })
        }
        Some((first, rest)) if first == project::PASS_ARGUMENT => run_pass(rest),
        _ => run(Arguments::parse().command),
    });
    outcome.unwrap_or_else(|error| {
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
        if env::var_os("RUST_BACKTRACE").is_some_and(|value| value != "0") {
            default_hook(information);
        }
    }));
    panic::catch_unwind(panic::AssertUnwindSafe(work)).unwrap_or_else(|_| {
        Err(anyhow!("heapbound {}\nThis is a bug: please report it with the input.", latest()))
    })
}

fn run(command: Command) -> Result<ExitCode> {
    let text = match command {
        Command::Analyze { inputs, options, clang_flags } => {
            return in_session(options, |session| session.analyze(inputs, clang_flags));
        }
        Command::Build { options, command } => {
            return in_session(options, |session| session.build(&command));
        }
        Command::Explain(explain) => return in_threads(explain.jobs, || explain.run()),
        Command::Plugin { llvm_config } => {
            format!("{}\n", project::plugin(llvm_config, tell)?.display())
        }
        Command::Rules { rule } => rule.map_or_else(report::list_rules, report::describe_rule),
        Command::Header => project::HEADER.to_owned(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "heapbound", &mut script);
            String::from_utf8(script)?
        }
        Command::Man => manual::page()?,
    };
    Destination::Stdout.write(&text)?;
    Ok(ExitCode::SUCCESS)
}

/// Any status but 0 fails the compilation, which only `--fail-on` or a wrong option may do.
fn run_pass(from_plugin: &[OsString]) -> Result<ExitCode> {
    let chosen = env::var("HEAPBOUND_OPTIONS").unwrap_or_default();
    let chosen = shlex::split(&chosen).context("HEAPBOUND_OPTIONS has an unclosed quote")?;
    let words = ["--fail-on=never".to_owned()].into_iter().chain(chosen).chain(["--".to_owned()]);
    let PassArguments { options, bitcode, source } =
        PassArguments::parse_from(words.map(OsString::from).chain(from_plugin.iter().cloned()));
    let may_fail = options.fail_on != FailOn::Never;
    let name = source.display().to_string();
    match containing_panics(|| in_session(options, |session| session.pass(bitcode, source))) {
        Err(error) if !may_fail => {
            tell(&format!("warning: {name} was not analyzed: {error:#}"));
            Ok(ExitCode::SUCCESS)
        }
        outcome => outcome,
    }
}

fn in_session(
    options: Options,
    work: impl FnOnce(Session) -> Result<ExitCode> + Send,
) -> Result<ExitCode> {
    in_threads(options.jobs, || work(Session::open(options)?))
}

fn in_threads(
    jobs: Option<u16>,
    work: impl FnOnce() -> Result<ExitCode> + Send,
) -> Result<ExitCode> {
    let threads = rayon::ThreadPoolBuilder::new()
        .num_threads(jobs.map_or(0, usize::from))
        .stack_size(STACK_BYTES)
        .build()
        .context("cannot start the threads; try a smaller --jobs")?;
    threads.install(work)
}
