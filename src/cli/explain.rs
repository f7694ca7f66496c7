//! `heapbound explain`: from a name or a line to what the analysis knows there.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueEnum, value_parser};

use super::arguments::Domain;
use super::output::{Destination, tell};
use super::progress::Progress;
use crate::engine::{self, Feature, Query};
use crate::frontend::{self, Input, Request};
use crate::ir::{FileId, FunctionId, Program, RecordId};
use crate::project::{self, Configuration};

#[derive(Debug, Args)]
pub(super) struct Explain {
    /// A .c, .bc or .ll file, or a compile_commands.json
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// Explain only this function [default: every function]
    #[arg(long, value_name = "NAME")]
    function: Option<String>,
    /// Explain what a library keeps true of this struct, and what the struct owns
    #[arg(long = "type", value_name = "NAME", conflicts_with_all = ["function", "at"])]
    record: Option<String>,
    /// Explain only the loop on this line, or else the start of the line
    #[arg(long, value_name = "FILE:LINE", value_parser = parse_line)]
    at: Option<(PathBuf, u32)>,
    /// The form of the explanation; dot draws the heap for Graphviz
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Write to this file, and not to standard output
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Start from this function; repeatable [default: main, or else every exported function]
    #[arg(long = "entry", value_name = "NAME")]
    entries: Vec<String>,
    /// The numeric domain; auto means ranges here
    #[arg(long, value_enum, default_value_t = Domain::Auto)]
    domain: Domain,
    /// The number of threads [default: one for each processor]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    pub jobs: Option<u16>,
    /// Read the configuration from this file [default: the nearest heapbound.toml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Leave out a part of the analysis, to measure it
    #[arg(long, value_enum, value_name = "FEATURE", hide = true)]
    without: Option<Feature>,
    /// Seek only the invariants of loops
    #[arg(long, hide = true, conflicts_with = "at")]
    only_invariants: bool,
    /// After --, flags for compiling C inputs, such as -I and -D
    #[arg(value_name = "CLANG_FLAG", last = true)]
    clang_flags: Vec<OsString>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Format {
    Text,
    Json,
    Dot,
}

fn parse_line(text: &str) -> Result<(PathBuf, u32), &'static str> {
    let parts = text.rsplit_once(':').filter(|(file, _)| !file.is_empty());
    let parsed = parts.and_then(|(file, line)| Some((file.into(), line.parse().ok()?)));
    parsed.ok_or("expected a file and a line number, such as list.c:12")
}

/// The functions that have code on any of the lines.
fn functions_at(program: &Program, lines: &BTreeSet<(FileId, u32)>) -> Vec<FunctionId> {
    let bodies = program.functions.iter().filter_map(|(id, f)| Some((id, f.body.as_ref()?)));
    let holders = bodies.filter(|(_, body)| {
        let mut locations = body.instructions.values().filter_map(|each| each.location);
        locations.any(|at| lines.contains(&(at.file, at.line)))
    });
    holders.map(|entry| entry.0).collect()
}

/// The end of a message that suggests a name like the one that was not found.
fn hint<'n>(name: &str, names: impl Iterator<Item = &'n str>) -> String {
    let near = names.filter(|other| strsim::damerau_levenshtein(other, name) <= 2).min();
    near.map(|near| format!("; did you mean `{near}`?")).unwrap_or_default()
}

fn records_named(program: &Program, name: &str) -> Result<Vec<RecordId>> {
    let name = name.strip_prefix("struct ").unwrap_or(name);
    let found = program.records.iter().filter(|entry| entry.1.name == name);
    let found: Vec<RecordId> = found.map(|entry| entry.0).collect();
    let names = program.records.values().map(|record| record.name.as_str());
    ensure!(!found.is_empty(), "the program uses no struct `{name}`{}", hint(name, names));
    Ok(found)
}

impl Explain {
    pub fn run(self) -> Result<ExitCode> {
        let directory = std::env::current_dir().context("cannot find the working directory")?;
        let configuration = Configuration::find(self.config.as_deref(), &directory)?;
        let destination = Destination::open(self.output.as_deref())?;
        let progress = Progress::new("explaining");
        let mut options = engine::Options {
            domain: self.domain.into(),
            without: self.without,
            ..configuration.options.clone()
        };
        if !self.entries.is_empty() {
            options.entries.clone_from(&self.entries);
        }
        let mut program = self.load(&options.entries)?;
        configuration.api.clone().unwrap_or_default().internalize(&mut program, &options.entries);
        configuration.check_against(&program).context("the configuration does not fit")?;
        let sources = program.files.values().map(|file| &file.path);
        let mut inputs = self.inputs.iter().chain(&configuration.path).chain(sources);
        if let Some(file) = inputs.find(|file| destination.would_replace(file)) {
            bail!("the explanation would replace {}, which is an input", file.display());
        }
        let mut explanation =
            engine::explain(&program, &options, &self.query(&program, &directory)?)?;
        drop(progress);
        explanation.rename_files(|file| {
            let file = project::resolve(&directory, file);
            file.strip_prefix(&directory).unwrap_or(&file).to_string_lossy().into_owned()
        });
        if program.files.is_empty() {
            tell("hint: compile with -g to see files, lines and names");
        }
        let mut points = explanation.functions.iter().flat_map(|function| &function.points);
        if self.format == Format::Dot && points.next().is_none() {
            tell("notice: there is no loop to draw the heap at; name a line with --at");
        }
        destination.write(&match self.format {
            Format::Text => explanation.text(),
            Format::Json => explanation.json()?,
            Format::Dot => explanation.dot(),
        })?;
        Ok(ExitCode::SUCCESS)
    }

    fn load(&self, entries: &[String]) -> Result<Program> {
        let scratch = tempfile::tempdir().context("cannot make a temporary directory")?;
        let clang_flags =
            [self.clang_flags.clone(), project::header_flags(scratch.path())?].concat();
        let is_database =
            |path: &PathBuf| path.extension().is_some_and(|end| end.eq_ignore_ascii_case("json"));
        let (databases, files): (Vec<_>, Vec<_>) =
            self.inputs.iter().cloned().partition(is_database);
        let mut inputs: Vec<Input> =
            files.into_iter().map(|path| Input { path, label: None }).collect();
        if databases.is_empty() {
            return Ok(frontend::load(&Request { inputs, clang_flags })?);
        }
        let mut build =
            project::compile_database(&databases, &clang_flags, scratch.path(), &|_| {})?;
        let mut targets = build.targets(entries);
        if let Some((source, reason)) = build.failures().next() {
            bail!("{} was not compiled: {reason}", source.display());
        }
        ensure!(
            targets.len() == 1,
            "the database makes {} programs: name the files of one",
            targets.len()
        );
        inputs.append(&mut targets[0].inputs);
        Ok(frontend::load(&Request { inputs, clang_flags })?)
    }

    fn query(&self, program: &Program, directory: &Path) -> Result<Query> {
        if let Some(name) = &self.record {
            return Ok(Query { types: records_named(program, name)?, ..Query::default() });
        }
        let defined = program.functions.iter().filter(|entry| entry.1.body.is_some());
        let names =
            program.functions.values().filter(|f| f.body.is_some()).map(|f| f.name.as_str());
        let is_chosen = |name: &String| self.function.as_ref().is_none_or(|chosen| chosen == name);
        let mut functions: Vec<_> =
            defined.filter(|entry| is_chosen(&entry.1.name)).map(|entry| entry.0).collect();
        if functions.is_empty() {
            let Some(name) = &self.function else { bail!("the program defines no function") };
            bail!("the program defines no function `{name}`{}", hint(name, names));
        }
        let (only_heaps, only_invariants) = (self.format == Format::Dot, self.only_invariants);
        let Some((file, line)) = &self.at else {
            return Ok(Query { functions, only_heaps, only_invariants, ..Query::default() });
        };
        let files =
            || program.files.iter().map(|(id, each)| (id, project::resolve(directory, &each.path)));
        let mut found: Vec<_> =
            files().filter(|each| each.1 == project::resolve(directory, file)).collect();
        if found.is_empty() {
            found = files().filter(|each| each.1.ends_with(file)).collect();
        }
        ensure!(!found.is_empty(), "the program has no debug information for {}", file.display());
        let lines = found.iter().map(|each| (each.0, *line)).collect();
        let holders = functions_at(program, &lines);
        functions.retain(|function| holders.contains(function));
        let within = self.function.as_ref().map(|name| format!(" of `{name}`")).unwrap_or_default();
        ensure!(!functions.is_empty(), "there is no code{within} at {}:{line}", file.display());
        Ok(Query { functions, types: Vec::new(), lines: Some(lines), only_heaps, only_invariants })
    }
}
