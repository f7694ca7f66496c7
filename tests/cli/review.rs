//! Baselines, ignore comments and the merging of programs, on findings that are made up here.

use heapbound::findings::{Finding, Rule, Verdict};
use heapbound::project::{Baseline, apply_ignore_comments, merge};
use heapbound::report::Report;

use crate::sandbox::{Sandbox, analysis, finding, note, overrun, results};

/// Reports an overrun on each line with `[9]`, and at the last line a leak for each `malloc`.
fn faults_in(source: &str) -> (Sandbox, Report) {
    let project = Sandbox::new(&[("a.c", source)]);
    let end = project.place("a.c", source.lines().count() as u32, 1);
    let mut findings = Vec::new();
    for (text, line) in source.lines().zip(1..) {
        let place = project.place("a.c", line, 1);
        if text.contains("[9]") {
            findings.push(Finding { message: format!("line {line}"), ..overrun(place) });
        } else if text.contains("malloc") {
            let leak = finding(end.clone(), Rule::MemoryLeak, Verdict::Warning);
            findings.push(Finding { related: vec![note(place, "allocated here")], ..leak });
        }
    }
    let report = project.report(findings);
    (project, report)
}

fn beyond(baseline: &Report, mut report: Report) -> Vec<String> {
    let elsewhere = Sandbox::new(&[("old.sarif", &baseline.sarif())]);
    Baseline::read(&elsewhere.root.join("old.sarif")).unwrap().hide_known(&mut report);
    results(&report.sarif())
}

fn news(before: &str, after: &str) -> Vec<String> {
    let ((_old, baseline), (_new, report)) = (faults_in(before), faults_in(after));
    beyond(&baseline, report)
}

#[test]
fn a_baseline_outlasts_moved_lines_a_moved_checkout_and_new_messages() {
    let before = "a[9] = 0;\np = malloc(1);\n}\n";
    let after = "\n\nf();\n\ta[9]=0; // checked\r\nb[9] = 0;\np = malloc(1);\n}\n";
    assert_eq!(news(before, after), ["a.c:5 buffer-overrun"]);
}

#[test]
fn of_two_equal_lines_the_new_one_is_reported() {
    let known = "first();\na[9] = 0;\nsecond();\n";
    assert_eq!(news(known, &format!("a[9] = 0;\n{known}")), ["a.c:1 buffer-overrun"]);
    assert_eq!(news(known, &format!("{known}a[9] = 0;\n")), ["a.c:4 buffer-overrun"]);
}

#[test]
fn a_known_leak_does_not_hide_another_at_the_same_brace() {
    assert_eq!(news("p = malloc(1);\n}\n", "q = malloc(2);\n}\n"), ["a.c:2 memory-leak"]);
}

#[test]
fn a_check_known_as_unproven_is_news_when_it_draws_a_warning() {
    let project = Sandbox::new(&[("a.c", "a[i] = 0;\n")]);
    let place = project.place("a.c", 1, 1);
    let with = |verdict| project.report(vec![finding(place.clone(), Rule::BufferOverrun, verdict)]);
    assert_eq!(beyond(&with(Verdict::Unproven), with(Verdict::Warning)).len(), 1);
    assert_eq!(beyond(&with(Verdict::Warning), with(Verdict::Error)).len(), 0);
}

fn ignoring(source: &str) -> Report {
    let (project, mut report) = faults_in(source);
    apply_ignore_comments(&mut report, [project.root.join("a.c")].into(), |_, _| true);
    report
}

#[test]
fn comments_ignore_their_line_the_next_line_or_a_whole_macro_use() {
    let report = ignoring(
        "a[9] = '\"'; // heapbound: ignore buffer-overrun -- the guard page is meant
         /* heapbound: ignore buffer-overrun -- for the line below,
            as this goes on to explain */
         b[9] = 0;
         c[9] = 0;
         STORE(d[9],
               0); // heapbound: ignore buffer-overrun -- the macro's use
         p = malloc(1); /* heapbound: ignore memory-leak */
         }",
    );
    assert_eq!(results(&report.sarif()), ["a.c:5 buffer-overrun"]);
    assert_eq!(report.notices, [""; 0]);
    assert!(report.verdict_line().ends_with("(not shown: 4 ignored)"));
}

#[test]
fn comments_that_ignore_nothing_are_listed() {
    let report = ignoring(
        r#"a[9] = "\" // heapbound: ignore buffer-overrun -- only a string";
           b[9] = 0; // heapbound: ignore memory-leak, buffer-overrun -- one of two
           c[9] = 0; // heapbound: ignore buffer-overun -- a slip
           d[9] = 0; // heapbound: ignore -- everything
           // heapbound: a fine tool"#,
    );
    let left = [1, 3, 4].map(|line| format!("a.c:{line} buffer-overrun"));
    assert_eq!(results(&report.sarif()), left);
    let expected = [
        "a.c:2: unused comment: there is no memory-leak to ignore",
        "a.c:3: unknown rule `buffer-overun`; did you mean `buffer-overrun`?",
        "a.c:4: write `heapbound: ignore RULE -- reason`",
    ];
    assert_eq!(report.notices, expected);
}

#[test]
fn a_finding_that_programs_share_appears_once_at_its_worst() {
    let project = Sandbox::new(&[]);
    let at = |line, verdict| finding(project.place("a.c", line, 1), Rule::MemoryLeak, verdict);
    let first = vec![at(1, Verdict::Unproven), at(2, Verdict::Warning), at(2, Verdict::Warning)];
    let second = vec![at(1, Verdict::Error), at(2, Verdict::Warning)];
    let both = vec![at(1, Verdict::Error), at(2, Verdict::Warning), at(2, Verdict::Warning)];
    assert_eq!(merge(vec![analysis(first), analysis(second)]), analysis(both));
}
