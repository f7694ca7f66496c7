//! A scratch project, and commands run in it.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use heapbound::findings::{Analysis, Cause, Finding, Note, Place, Position, Rule, Verdict};
use heapbound::report::{Detail, Layout, Report};
use serde_json::Value;
use tempfile::TempDir;

pub const HEAPBOUND: &str = env!("CARGO_BIN_EXE_heapbound");
pub const CLEAN: &str = "int main(void) { return 0; }\n";

pub struct Sandbox {
    pub root: PathBuf,
    _directory: TempDir,
}

#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Sandbox {
    /// Its path has a space, an accent and a `#`, so that every test meets them.
    pub fn new(files: &[(&str, &str)]) -> Self {
        Self::named("café #1", files)
    }

    pub fn named(name: &str, files: &[(&str, &str)]) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let root = directory.path().canonicalize().unwrap().join(name);
        fs::create_dir_all(root.join(".git")).unwrap();
        let sandbox = Self { root, _directory: directory };
        files.iter().for_each(|(name, text)| sandbox.write(name, text));
        sandbox
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.root.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.root.join(name)).unwrap()
    }

    /// Runs a shell script with `heapbound` on the path.
    pub fn run(&self, script: &str) -> Outcome {
        let own = Path::new(HEAPBOUND).parent().unwrap().display();
        let mut command = Command::new("bash");
        command.args(["-o", "pipefail", "-c", script]).current_dir(&self.root);
        for setting in ["NO_COLOR", "CLICOLOR_FORCE", "MAKEFLAGS", "CC", "CFLAGS"] {
            command.env_remove(setting);
        }
        let output = command
            .env("PATH", format!("{own}:{}", env::var("PATH").unwrap()))
            .env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR"))
            .env("CCACHE_DIR", self.root.with_file_name("ccache"))
            .output()
            .unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let (stdout, stderr) = (text(&output.stdout), text(&output.stderr));
        Outcome { status: output.status.code(), stdout, stderr }
    }

    pub fn place(&self, file: &str, line: u32, column: u32) -> Place {
        let position = Position { file: self.root.join(file), line, column };
        Place { position: Some(position), function: "work".into() }
    }

    /// A report of these findings, unproven ones included.
    pub fn report(&self, findings: Vec<Finding>) -> Report {
        self.report_of(analysis(findings), true)
    }

    pub fn report_of(&self, analysis: Analysis, lists_unproven: bool) -> Report {
        let layout = Layout {
            working_directory: self.root.clone(),
            root: self.root.clone(),
            stand_in: self.root.join("input.bc"),
        };
        Report::new(analysis, layout, if lists_unproven { Detail::Gaps } else { Detail::Faults })
    }
}

impl Outcome {
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no {text:?} in:\n{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "no {text:?} in:\n{}", self.stdout);
        self
    }

    #[track_caller]
    pub fn lacks(self, text: &str) -> Self {
        let all = format!("{}{}", self.stdout, self.stderr);
        assert!(!all.contains(text), "{text:?} in:\n{all}");
        self
    }

    /// The results in the SARIF that it printed.
    #[track_caller]
    pub fn results(&self) -> Vec<String> {
        results(&self.stdout)
    }
}

/// Each result as `file:line rule`.
#[track_caller]
pub fn results(sarif: &str) -> Vec<String> {
    let log: Value = serde_json::from_str(sarif).expect("the report is JSON");
    let describe = |result: &Value| {
        let location = &result["locations"][0]["physicalLocation"];
        let file = location["artifactLocation"]["uri"].as_str().unwrap();
        format!("{file}:{} {}", location["region"]["startLine"], result["ruleId"].as_str().unwrap())
    };
    log["runs"][0]["results"].as_array().unwrap().iter().map(describe).collect()
}

pub fn finding(place: Place, rule: Rule, verdict: Verdict) -> Finding {
    let cause = (verdict == Verdict::Unproven).then_some(Cause::Widening);
    let message = "something is wrong".into();
    Finding { cause, ..Finding::new(place, rule, verdict, message) }
}

pub fn overrun(place: Place) -> Finding {
    finding(place, Rule::BufferOverrun, Verdict::Warning)
}

pub fn note(place: Place, message: &str) -> Note {
    Note::new(place, message)
}

pub fn analysis(findings: Vec<Finding>) -> Analysis {
    let mut analysis = Analysis::default();
    for finding in &findings {
        *analysis.checks.entry(finding.rule).or_default().of(finding.verdict) += 1;
    }
    Analysis { findings, ..analysis }
}
