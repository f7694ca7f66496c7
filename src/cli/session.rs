//! One run from inputs to exit status: load, analyze, filter, write.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{ExitCode, Stdio};

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;

use super::FINDINGS;
use super::arguments::{Format, Options};
use super::output::{Destination, tell};
use super::progress::Progress;
use super::reproducers::{self, Reproducers};
use crate::engine;
use crate::explanation::Struct;
use crate::findings::{Analysis, Assumption, Place};
use crate::frontend::{self, Input, Request};
use crate::ir::Program;
use crate::project::{self, Api, Baseline, Build, CacheDirectory, Configuration, Target};
use crate::report::{Layout, Omission, Report, counted, listed};

/// How many files a notice names before it counts the rest.
const NAMED_FILES: usize = 5;

pub(super) struct Session {
    options: Options,
    directory: PathBuf,
    configuration: Configuration,
    baseline: Baseline,
    cache: Option<CacheDirectory>,
    reproducers: Option<Reproducers>,
    destination: Destination,
    scratch: TempDir,
    /// Whether this is the plugin's view of one file, and not of a whole project.
    is_pass: bool,
    seen: Seen,
}

/// What the programs analyzed so far have given.
#[derive(Default)]
struct Seen {
    analyses: Vec<Analysis>,
    structs: Vec<Struct>,
    files: BTreeSet<PathBuf>,
    functions: BTreeSet<String>,
    entries: BTreeSet<String>,
    notices: Vec<String>,
    /// How many files and programs could not be analyzed.
    failures: usize,
}

impl Session {
    /// Reads all that can be wrong before any long work begins.
    pub fn open(mut options: Options) -> Result<Self> {
        let directory = std::env::current_dir().context("cannot find the working directory")?;
        let configuration = Configuration::find(options.config.as_deref(), &directory)?;
        if options.entries.is_empty() {
            options.entries.clone_from(&configuration.options.entries);
        }
        let session = Self {
            baseline: options
                .baseline
                .as_deref()
                .map(Baseline::read)
                .transpose()?
                .unwrap_or_default(),
            cache: options.cache.as_deref().map(CacheDirectory::open).transpose()?,
            reproducers: options.reproducers.as_deref().map(Reproducers::open).transpose()?,
            destination: Destination::open(options.output.as_deref())?,
            scratch: tempfile::tempdir().context("cannot make a temporary directory")?,
            options,
            directory,
            configuration,
            is_pass: false,
            seen: Seen::default(),
        };
        session.protect(session.options.baseline.iter().chain(&session.configuration.path))?;
        Ok(session)
    }

    pub fn analyze(mut self, inputs: Vec<PathBuf>, user_flags: Vec<OsString>) -> Result<ExitCode> {
        self.protect(&inputs)?;
        let stand_in = inputs[0].clone();
        let flags = [user_flags, project::header_flags(self.scratch.path())?].concat();
        let (databases, files): (Vec<_>, Vec<_>) = inputs
            .into_iter()
            .partition(|path| path.extension().is_some_and(|end| end.eq_ignore_ascii_case("json")));
        if databases.is_empty() {
            let inputs = files.into_iter().map(|path| Input { path, label: None }).collect();
            self.analyze_program(&Request { inputs, clang_flags: flags }, None)?;
        } else {
            let build = {
                let progress = Progress::new("compiling");
                let advance = |total| progress.advance(total);
                project::compile_database(&databases, &flags, self.scratch.path(), &advance)?
            };
            self.analyze_build(build, &files, &flags)?;
        }
        self.finish(&stand_in)
    }

    pub fn build(mut self, command: &[OsString]) -> Result<ExitCode> {
        // What the build prints must not get into a report that a program will read.
        let collides =
            self.destination == Destination::Stdout && self.options.format != Format::Text;
        let output = if collides { std::io::stderr().into() } else { Stdio::inherit() };
        let build = project::capture(command, &self.directory, output)?;
        self.analyze_build(build, &[], &[])?;
        self.finish(Path::new(&command[0]))
    }

    /// The compiler may be writing to standard output, and a clean file should print nothing.
    pub fn pass(mut self, bitcode: PathBuf, source: PathBuf) -> Result<ExitCode> {
        self.is_pass = true;
        if self.destination == Destination::Stdout {
            self.destination = Destination::Stderr;
        }
        let inputs = vec![Input { path: bitcode, label: Some(source.clone()) }];
        self.analyze_program(&Request { inputs, clang_flags: Vec::new() }, None)?;
        self.finish(&source)
    }

    fn protect<'a>(&self, files: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
        match files.into_iter().find(|file| self.destination.would_replace(file)) {
            Some(file) => bail!("the report would replace {}, which is an input", self.name(file)),
            None => Ok(()),
        }
    }

    fn name(&self, path: &Path) -> String {
        path.strip_prefix(&self.directory).unwrap_or(path).display().to_string()
    }

    /// Analyzes each program of the build together with `shared`. One failure spares the others.
    fn analyze_build(
        &mut self,
        mut build: Build,
        shared: &[PathBuf],
        flags: &[OsString],
    ) -> Result<()> {
        let targets = build.targets(&self.options.entries);
        for (source, reason) in build.failures() {
            if !self.configuration.excludes(source) {
                self.fail(source, reason);
            }
        }
        self.note_blind_spots(&build);
        for Target { name, mut inputs, api } in targets {
            let mut sources = inputs.iter().filter_map(|input| input.label.as_ref());
            self.protect(sources.clone())?;
            if sources.all(|source| self.configuration.excludes(source)) {
                continue;
            }
            tell(&format!("analyzing {} ({})", self.name(&name), counted(inputs.len(), "file")));
            inputs.extend(shared.iter().map(|path| Input { path: path.clone(), label: None }));
            if let Err(error) =
                self.analyze_program(&Request { inputs, clang_flags: flags.to_vec() }, api)
            {
                self.fail(&name, &format!("{error:#}"));
            }
        }
        Ok(())
    }

    fn note_blind_spots(&mut self, build: &Build) {
        if !build.unseen.is_empty() {
            self.seen.notices.push(format!(
                "not analyzed, since heapbound did not see them being made: {}; clean the build \
                 and run again to cover them",
                listed(build.unseen.iter().map(|path| self.name(path)), NAMED_FILES, "other")
            ));
        }
        for (flag, mut sources) in build.dropped_flags() {
            sources.retain(|source| !self.configuration.excludes(source));
            let names = listed(sources.iter().map(|path| self.name(path)), 1, "other file");
            if !sources.is_empty() {
                let notice =
                    format!("`{flag}` was left out for {names}, and may change what the C means");
                self.seen.notices.push(notice);
            }
        }
    }

    fn fail(&mut self, path: &Path, reason: &str) {
        let notice = format!("{} was not analyzed: {reason}", self.name(path));
        self.seen.notices.push(notice);
        self.seen.failures += 1;
    }

    fn analyze_program(&mut self, request: &Request, exported: Option<Api>) -> Result<()> {
        let progress = Progress::new("analyzing");
        let mut program = frontend::load(request)?;
        self.configuration.check_against(&program).context("the configuration does not fit")?;
        self.seen.functions.extend(program.functions.values().map(|each| each.name.clone()));
        let Some(entries) = self.entries_in(&program) else { return Ok(()) };
        self.seen.entries.extend(entries.iter().cloned());
        let files =
            program.files.values().map(|file| project::resolve(&self.directory, &file.path));
        self.seen.files.extend(files);
        self.protect(&self.seen.files)?;

        // The plugin sees one file, whose internal functions the library's other files may call.
        let api = self.configuration.api.clone().or(exported).unwrap_or_default();
        let has_api = !self.is_pass && api.internalize(&mut program, &entries);
        let options = engine::Options {
            entries,
            domain: self.options.domain.into(),
            effort: Some(self.options.effort),
            draws_faults: self.options.format == Format::Html,
            writes_reproducers: self.reproducers.is_some(),
            without: self.options.without,
            ..self.configuration.options.clone()
        };
        let show = |done, total| progress.show(done, total);
        let store = self.cache.as_ref().map(|cache| cache as &dyn engine::Store);
        let mut analysis = engine::analyze_with(&program, &options, store, &show)?;
        reproducers::complete(&mut analysis, request);
        analysis.assumptions.extend(has_api.then_some(Assumption::Api));
        if self.options.format == Format::Html
            && analysis.assumptions.contains(&Assumption::Handles)
        {
            self.note_handles(&program, &options)?;
        }
        project::resolve_paths(&mut analysis, &self.directory);
        self.configuration.apply_rules(&mut analysis);
        self.seen.analyses.push(analysis);
        Ok(())
    }

    /// Keeps what a library's structs hold true, which the HTML report shows.
    fn note_handles(&mut self, program: &Program, options: &engine::Options) -> Result<()> {
        let query = engine::Query { types: program.records.keys().collect(), ..Default::default() };
        for described in engine::explain(program, options, &query)?.types {
            if described.unknown.is_none() && !self.seen.structs.contains(&described) {
                self.seen.structs.push(described);
            }
        }
        Ok(())
    }

    /// The chosen entries that this program defines, or `None` if they all lie in others.
    fn entries_in(&self, program: &Program) -> Option<Vec<String>> {
        let defined = || program.functions.values().filter(|function| function.body.is_some());
        let mut entries = self.options.entries.clone();
        entries.retain(|entry| defined().any(|function| function.name == *entry));
        (!entries.is_empty() || self.options.entries.is_empty()).then_some(entries)
    }

    fn finish(mut self, stand_in: &Path) -> Result<ExitCode> {
        let missing = self.options.entries.iter().find(|&name| !self.seen.entries.contains(name));
        if let Some(name) = missing.filter(|_| !self.is_pass && self.seen.failures == 0) {
            bail!(engine::Error::NoSuchEntry(name.clone()));
        }
        self.cache.iter().for_each(|cache| tell(&cache.summary()));
        let analyzed = !self.seen.analyses.is_empty();
        let report = self.report(stand_in);
        for notice in &report.notices {
            tell(&format!("notice: {notice}"));
        }
        let failures = self.seen.failures;
        // An empty report would tell a review tool that every finding has been fixed.
        ensure!(report.complete || analyzed, "nothing could be analyzed");
        self.write(&report)?;
        if let Some(reproducers) = &self.reproducers {
            reproducers.write(report.findings.iter().map(|reported| &reported.finding))?;
        }
        ensure!(
            report.complete,
            "the report lacks {}: correct what the notices say, or exclude it in heapbound.toml",
            counted(failures, "part")
        );
        let fails = report.worst().is_some_and(|verdict| self.options.fail_on.fails(verdict));
        Ok(if fails { ExitCode::from(FINDINGS) } else { ExitCode::SUCCESS })
    }

    fn report(&mut self, stand_in: &Path) -> Report {
        let (configuration, seen) = (&self.configuration, &mut self.seen);
        let mut analysis = project::merge(std::mem::take(&mut seen.analyses));
        let is_excluded =
            |place: &Place| place.file().is_some_and(|file| configuration.excludes(file));
        analysis.functions.retain(|function| !is_excluded(&function.place));
        analysis.notices.append(&mut seen.notices);
        let absent =
            configuration.declared_functions().filter(|&name| !seen.functions.contains(name));
        for name in absent.filter(|_| !self.is_pass) {
            analysis
                .notices
                .push(format!("the configuration declares `{name}`, which is not used"));
        }

        let configured = configuration.path.as_deref().and_then(Path::parent);
        let configured = configured.filter(|top| self.directory.starts_with(top));
        let root =
            project::checkout_root(&self.directory).or(configured).unwrap_or(&self.directory);
        let layout = Layout {
            working_directory: self.directory.clone(),
            root: root.to_owned(),
            stand_in: project::resolve(&self.directory, stand_in),
        };
        let mut report = Report::new(analysis, layout, self.options.detail());
        report.complete = seen.failures == 0;
        report.structs = std::mem::take(&mut seen.structs);
        report.omit(Omission::Excluded, |reported| is_excluded(&reported.finding.place));
        let mut files = std::mem::take(&mut seen.files);
        files.retain(|file| !configuration.excludes(file));
        let checked = |rule, file: &Path| !self.is_pass && configuration.enables(rule, Some(file));
        project::apply_ignore_comments(&mut report, files, checked);
        std::mem::take(&mut self.baseline).hide_known(&mut report);
        report
    }

    fn write(&self, report: &Report) -> Result<()> {
        let format = self.options.format;
        self.destination.write(&match format {
            Format::Text if self.is_pass => report.text_findings(),
            Format::Text => report.text(),
            Format::Sarif => report.sarif(),
            Format::Gitlab => report.gitlab(),
            Format::Html => report.html(),
        })?;
        if let Some(overflow) = report.sarif_overflow().filter(|_| format == Format::Sarif) {
            tell(&format!("notice: {overflow}"));
        }
        if matches!(self.destination, Destination::File(_)) && !self.is_pass {
            tell(&report.verdict_line());
        }
        Ok(())
    }
}
