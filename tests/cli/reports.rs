//! Each format, written from findings that are made up here.

use std::path::Path;
use std::process::Command;

use anstream::adapter::strip_str;
use heapbound::findings::{Assumption, Cause, Finding, Place, Rule, Verdict};
use heapbound::report::Report;
use serde_json::{Value, json};

use crate::sandbox::{Sandbox, analysis, finding, note, overrun, results};

const FILL: &str = "\
void work(int count) {
    int *values = malloc(count * sizeof *values);
    for (int i = 0; i <= count; i++)
\tvalues[i] = 0;
}
";

fn plain(report: &Report) -> String {
    strip_str(&report.text()).to_string()
}

fn run_of(report: &Report) -> Value {
    serde_json::from_str::<Value>(&report.sarif()).unwrap()["runs"][0].take()
}

fn nowhere(function: &str) -> Place {
    Place { position: None, function: function.into() }
}

/// A finding of every form that the engine can give.
fn varied(project: &Sandbox, lists_unproven: bool) -> Report {
    project.write("src/fill #é.c", FILL);
    let at = |line, column| project.place("src/fill #é.c", line, column);
    let allocated = note(at(2, 19), "allocated here");
    let mut analysis = analysis(vec![
        Finding {
            message: "writes `values[i]` with `i` up to `count`".into(),
            related: vec![allocated.clone()],
            path: vec![note(at(1, 0), "with count = 1"), note(at(3, 5), "the loop runs twice")],
            ..overrun(at(4, 12))
        },
        finding(at(4, 12), Rule::NullDereference, Verdict::Unproven),
        Finding {
            related: vec![allocated.clone(), allocated],
            ..finding(at(0, 0), Rule::MemoryLeak, Verdict::Error)
        },
        Finding {
            cause: Some(Cause::Budget),
            ..finding(nowhere("parse"), Rule::DoubleFree, Verdict::Unproven)
        },
        overrun(nowhere("parse")),
    ]);
    analysis.checks.entry(Rule::Assertion).or_default().proved = 7;
    analysis.assumptions =
        [Assumption::OneThread, Assumption::UnknownFunction("log".into())].into();
    analysis.notices = vec!["the analysis of `other` failed".into()];
    project.report_of(analysis, lists_unproven)
}

#[test]
fn text_is_in_a_compilers_style() {
    insta::assert_snapshot!(plain(&varied(&Sandbox::new(&[]), true)));
}

#[test]
fn unproven_checks_are_counted_but_listed_only_on_request() {
    let report = varied(&Sandbox::new(&[]), false);
    let text = plain(&report);
    assert!(!text.contains("unproven:"), "{text}");
    assert!(text.contains("(--unproven lists them):\n    1  the bounds"), "{text}");
    assert_eq!(results(&report.sarif()).len(), 3);
    assert_eq!(run_of(&report)["properties"]["checks"]["unproven"], 2);
}

#[test]
fn a_file_gives_the_same_report_however_it_was_saved() {
    let reports = |bytes: &[u8]| {
        let project = Sandbox::new(&[]);
        project.write("a.c", bytes);
        let mut lines = bytes.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_empty());
        let mut column = || lines.next().unwrap().iter().position(|&byte| byte == b'=').unwrap();
        let findings = [1, 2].map(|line| overrun(project.place("a.c", line, column() as u32 + 1)));
        let report = project.report(findings.into());
        (plain(&report), report.sarif())
    };
    let text = "/* é */ a[9] = 0;\n/* éé */ b[9] = 0;\n";
    let clean = reports(text.as_bytes());
    assert!(clean.0.starts_with("a.c:1:14: "), "{}", clean.0);
    assert!(clean.0.contains("| /* éé */ b[9] = 0;\n      |               ^\n"), "{}", clean.0);
    assert_eq!(reports(format!("\u{FEFF}{text}").as_bytes()), clean);
    assert_eq!(reports(text.replace('\n', "\r\n").as_bytes()), clean);
    assert_eq!(reports(text.replace('\n', "\r").as_bytes()), clean);
    assert_eq!(reports(&Vec::from_iter(text.chars().map(|latin| latin as u8))), clean);
}

#[test]
fn carets_follow_wide_characters_and_sarif_counts_utf16() {
    let project = Sandbox::new(&[("a.c", "\"日🙂\"[9];\n")]);
    let report = project.report(vec![overrun(project.place("a.c", 1, 10))]);
    assert!(plain(&report).contains("|       ^\n"), "{}", plain(&report));
    let location = &run_of(&report)["results"][0]["locations"][0];
    assert_eq!(location["physicalLocation"]["region"]["startColumn"], 6);
}

#[test]
fn a_source_that_is_missing_changed_or_minified_still_gives_a_short_report() {
    let project = Sandbox::new(&[("short.c", "é\n"), ("long.c", &"a[9] = 0; ".repeat(50_000))]);
    let places = [("gone.c", 3, 4), ("short.c", 1, 2), ("short.c", 1, 99), ("short.c", 99, 1)];
    let places = places.into_iter().chain([("long.c", 1, 250_001), (".git", 1, 1)]);
    let findings = places.map(|(file, line, column)| overrun(project.place(file, line, column)));
    let text = plain(&project.report(findings.collect()));
    assert_eq!(text.matches(": warning: ").count(), 6);
    assert!(text.starts_with("gone.c:3:4: warning"), "{text}");
    assert!(text.lines().all(|line| line.len() < 300), "{text}");
}

#[test]
fn users_text_cannot_steer_the_terminal() {
    let project = Sandbox::new(&[("\x1b[2J.c", "a[9]; /* \x1b[2J \u{9b}2J \u{202E} */\n")]);
    let mut analysis = analysis(vec![Finding {
        message: "`\x1b[2J`\nforged".into(),
        path: vec![note(nowhere("\x1b[2J"), "\x1b[2J")],
        ..overrun(project.place("\x1b[2J.c", 1, 1))
    }]);
    analysis.assumptions.insert(Assumption::UnknownFunction("\x1b[2J".into()));
    let text = project.report_of(analysis, true).text();
    assert_eq!(text.matches("<U+001B>[2J").count(), 7, "{text}");
    assert!(!text.contains(['\u{9b}', '\u{202E}']) && !text.contains("\nforged"), "{text}");
}

#[test]
fn sarif_has_what_code_scanning_needs() {
    let report = varied(&Sandbox::new(&[]), true);
    let run = run_of(&report);
    let expected = [
        "src/fill%20%23%C3%A9.c:1 memory-leak",
        "src/fill%20%23%C3%A9.c:4 buffer-overrun",
        "input.bc:1 buffer-overrun",
        "src/fill%20%23%C3%A9.c:4 null-dereference",
        "input.bc:1 double-free",
    ];
    assert_eq!(results(&report.sarif()), expected);
    let levels = run["results"].as_array().unwrap().iter().map(|result| &result["level"]);
    assert!(levels.eq(["error", "warning", "warning", "note", "note"].iter()));
    let steps = &run["results"][1]["codeFlows"][0]["threadFlows"][0]["locations"];
    assert_eq!(steps[1]["location"]["message"]["text"], "the loop runs twice");
    assert_eq!(steps[0]["location"]["physicalLocation"]["region"], json!({"startLine": 1}));
    assert_eq!(
        run["properties"]["checks"],
        json!({"total": 12, "proved": 7, "assumed": 0, "unproven": 2, "warning": 2, "error": 1})
    );
    assert_eq!(run["properties"]["checksByRule"]["assertion"]["total"], 7);
    for rule in run["tool"]["driver"]["rules"].as_array().unwrap() {
        for field in ["shortDescription", "fullDescription", "help"] {
            assert!((1..1024).contains(&rule[field]["text"].as_str().unwrap().len()));
        }
        assert!(rule["properties"]["tags"].to_string().contains("external/cwe/cwe-"));
    }
}

#[test]
fn c_in_a_sarif_message_is_no_link_and_no_placeholder() {
    let message = "calls `table[i](x)` on `{0}`".into();
    let report = Sandbox::new(&[]).report(vec![Finding { message, ..overrun(nowhere("f")) }]);
    let text = &run_of(&report)["results"][0]["message"]["text"];
    assert_eq!(text, r"calls `table\[i\](x)` on `{{0}}`");
}

/// The schema that ships in the serde-sarif package, which is fetched but never compiled.
fn sarif_schema() -> Value {
    let output = Command::new(env!("CARGO")).args(["metadata", "--format-version=1"]).output();
    let metadata: Value =
        serde_json::from_slice(&output.unwrap().stdout).expect("cargo's metadata");
    let mut packages = metadata["packages"].as_array().unwrap().iter();
    let package = packages.find(|package| package["name"] == "serde-sarif").unwrap();
    let manifest = Path::new(package["manifest_path"].as_str().unwrap());
    let schema = std::fs::read(manifest.with_file_name("src/schema.json")).unwrap();
    serde_json::from_slice(&schema).unwrap()
}

#[test]
fn sarif_is_valid_against_the_schema() {
    let (mut schemas, mut compiler) = (boon::Schemas::new(), boon::Compiler::new());
    compiler.enable_format_assertions();
    compiler.add_resource("urn:sarif", sarif_schema()).unwrap();
    let schema = compiler.compile("urn:sarif", &mut schemas).unwrap();

    let project = Sandbox::new(&[]);
    let outside = project.report(vec![overrun(project.place("/usr/include/a b.h", 1, 1))]);
    assert_eq!(results(&outside.sarif()), ["file:///usr/include/a%20b.h:1 buffer-overrun"]);
    for report in [varied(&project, true), project.report(vec![]), outside] {
        let mut log: Value = serde_json::from_str(&report.sarif()).unwrap();
        schemas.validate(&log, schema).unwrap_or_else(|error| panic!("{error:#}"));
        log["runs"][0]["columnKind"] = json!("bytes");
        assert!(schemas.validate(&log, schema).is_err(), "the validator accepts anything");
    }
}

#[test]
fn oversized_sarif_keeps_the_most_severe_results_and_says_so() {
    let mut findings = vec![overrun(nowhere("f")); 25_000];
    findings.push(finding(nowhere("g"), Rule::DoubleFree, Verdict::Error));
    let run = run_of(&Sandbox::new(&[]).report(findings));
    assert_eq!(run["results"].as_array().unwrap().len(), 25_000);
    assert_eq!(run["results"][0]["level"], "error");
    let notice = &run["invocations"][0]["toolExecutionNotifications"][0]["message"]["text"];
    assert!(notice.as_str().unwrap().contains("25000 most severe of 25001"));
}

/// Users keep these values in baselines, so they must never change.
#[test]
fn gitlab_issues_have_lasting_fingerprints() {
    insta::assert_snapshot!(varied(&Sandbox::new(&[]), false).gitlab());
}
