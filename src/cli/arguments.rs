//! The command line. The comments on its items are the text of `--help` and the manual page.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::builder::PossibleValue;
use clap::{Args, Parser, Subcommand, ValueEnum, value_parser};
use clap_complete::Shell;

use super::explain::Explain;
use crate::engine::{DomainChoice, Feature};
use crate::findings::{Rule, Verdict};
use crate::report::Detail;

const EXIT_STATUS: &str =
    "Exit status: 0 nothing at the failing level, 1 findings, 2 could not analyze.";

#[derive(Debug, Parser)]
#[command(name = "heapbound", version, about, after_help = EXIT_STATUS, args_override_self = true)]
pub(super) struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// Analyze C files or LLVM bitcode as one program
    #[command(after_help = EXIT_STATUS)]
    Analyze {
        /// A .c, .bc or .ll file, or a compile_commands.json
        #[arg(value_name = "INPUT", required = true)]
        inputs: Vec<PathBuf>,
        #[command(flatten)]
        options: Options,
        /// After --, flags for compiling C inputs, such as -I and -D
        #[arg(value_name = "CLANG_FLAG", last = true)]
        clang_flags: Vec<OsString>,
    },
    /// Run a build unchanged, and analyze each program that it makes
    #[command(after_help = EXIT_STATUS)]
    Build {
        #[command(flatten)]
        options: Options,
        /// After --, the build command, such as make -j2
        #[arg(value_name = "COMMAND", required = true, trailing_var_arg = true)]
        command: Vec<OsString>,
    },
    /// Print contracts, invariants and loop bounds, or draw the heap
    Explain(Explain),
    /// Print the path of the plugin for clang -fpass-plugin=, building it on first use
    Plugin {
        /// Build it for this LLVM [default: that of the clang which heapbound uses]
        #[arg(long, value_name = "PATH")]
        llvm_config: Option<PathBuf>,
    },
    /// List the rules, or explain one with an example
    Rules {
        /// The rule to explain
        rule: Option<Rule>,
    },
    /// Print heapbound.h, whose macros state assumptions and contracts
    Header,
    /// Print a script that completes heapbound's arguments in a shell
    Completions {
        /// The shell that will read the script
        shell: Shell,
    },
    /// Print the manual page, in roff
    Man,
}

/// Options for the pass plugin
#[derive(Debug, Parser)]
#[command(
    name = "heapbound",
    no_binary_name = true,
    args_override_self = true,
    disable_help_flag = true,
    override_usage = "HEAPBOUND_OPTIONS='[OPTION...]' clang -fpass-plugin=PLUGIN ..."
)]
pub(super) struct PassArguments {
    #[command(flatten)]
    pub options: Options,
    pub bitcode: PathBuf,
    pub source: PathBuf,
}

#[derive(Debug, Args)]
pub(super) struct Options {
    /// The form of the report
    #[arg(long, value_enum, default_value_t = Format::Text)]
    pub format: Format,
    /// Write the report to this file, and not to standard output
    #[arg(long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// List unproven checks too
    #[arg(long, value_enum, value_name = "HOW", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "grouped")]
    pub unproven: Option<Unproven>,
    /// Start from this function; repeatable [default: main, or else every exported function]
    #[arg(long = "entry", value_name = "NAME")]
    pub entries: Vec<String>,
    /// The numeric domain
    #[arg(long, value_enum, default_value_t = Domain::Auto)]
    pub domain: Domain,
    /// The least verdict that gives exit status 1
    #[arg(long, value_enum, value_name = "LEVEL", default_value_t = FailOn::Warning)]
    pub fail_on: FailOn,
    /// The number of threads [default: one for each processor]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    pub jobs: Option<u16>,
    /// Leave out the findings of this earlier SARIF report
    #[arg(long, value_name = "FILE")]
    pub baseline: Option<PathBuf>,
    /// Write C programs that reproduce the findings under AddressSanitizer to this directory
    #[arg(long, value_name = "DIR")]
    pub reproducers: Option<PathBuf>,
    /// Keep results in this directory, and redo only what has changed since an earlier run
    #[arg(long, value_name = "DIR")]
    pub cache: Option<PathBuf>,
    /// Read the configuration from this file [default: the nearest heapbound.toml]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Scale every budget: less for a quick check, more for a nightly run
    #[arg(long, value_name = "PERCENT", default_value_t = 100)]
    pub effort: u32,
    /// Leave out a part of the analysis, to measure it
    #[arg(long, value_enum, value_name = "FEATURE", hide = true)]
    pub without: Option<Feature>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum Format {
    Text,
    Sarif,
    Gitlab,
    Html,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum Unproven {
    /// By the fact that they lack; the default
    Grouped,
    /// Every check that did not pass, by itself
    Each,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum Domain {
    Auto,
    Intervals,
    Ranges,
    Octagons,
    Polyhedra,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum FailOn {
    Error,
    Warning,
    Unproven,
    Never,
}

impl ValueEnum for Rule {
    fn value_variants<'a>() -> &'a [Self] {
        &Self::ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(self.id().into())
    }
}

impl From<Domain> for DomainChoice {
    fn from(domain: Domain) -> Self {
        match domain {
            Domain::Auto => Self::Auto,
            Domain::Intervals => Self::Intervals,
            Domain::Ranges => Self::Ranges,
            Domain::Octagons => Self::Octagons,
            Domain::Polyhedra => Self::Polyhedra,
        }
    }
}

impl Options {
    pub fn detail(&self) -> Detail {
        match (self.unproven, self.format) {
            (None, _) => Detail::Faults,
            // A program that reads it must be able to tell that a line with no result has passed.
            (Some(Unproven::Each), _) | (_, Format::Sarif) => Detail::Checks,
            (Some(Unproven::Grouped), _) => Detail::Gaps,
        }
    }
}

impl FailOn {
    pub fn fails(self, verdict: Verdict) -> bool {
        match self {
            Self::Error => verdict >= Verdict::Error,
            Self::Warning => verdict >= Verdict::Warning,
            Self::Unproven => verdict >= Verdict::Unproven,
            Self::Never => false,
        }
    }
}
