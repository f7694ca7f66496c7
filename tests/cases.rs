//! Every C file under `c-tests` is a correct program that must be proved and, with `-DBUG`, a
//! faulty twin that must be reported at its labelled line.
//!
//! `CASES=lists/ cargo test --test cases` runs only the cases whose names contain `lists/`.
#![cfg(feature = "llvm")]

#[path = "engine/support.rs"]
mod support;

use std::path::PathBuf;

use heapbound::engine::{DomainChoice, Options};
use heapbound::findings::{Analysis, Cause, Rule, Verdict};
use support::Twin::{self, Correct, Faulty};
use support::{Outcome, analyze, c_tests, check_all, describe, is_at, load};

/// The programs that are left unproven today, where the true verdict is proved or reported.
const UNPROVEN: &[(&str, Twin)] =
    &[("libraries/long_argument_in_local", Faulty), ("lists/scope_chain", Correct)];

/// The percentages of the budgets to try, until a program is solved; a listed one gets only the
/// first. Whatever stays unproven spends all it is given, which takes an unoptimised build minutes.
const EFFORTS: &[u32] = if cfg!(debug_assertions) { &[4, 25, 100] } else { &[100] };

fn path_of(case: &str) -> PathBuf {
    c_tests().join(format!("{case}.c"))
}

fn all_cases() -> Vec<String> {
    let root = c_tests();
    let pattern = format!("{}/**/*.c", glob::Pattern::escape(root.to_str().unwrap()));
    let name = |path: PathBuf| {
        path.strip_prefix(&root).unwrap().with_extension("").to_str().unwrap().to_owned()
    };
    glob::glob(&pattern).unwrap().map(|path| name(path.unwrap())).collect()
}

/// The line and the rule of the comment `// bug: RULE`.
fn label(case: &str) -> (u32, Rule) {
    let source = std::fs::read_to_string(path_of(case)).unwrap();
    let labelled = source.lines().zip(1..).find_map(|(text, line)| {
        let id = text.split_once("// bug: ")?.1;
        Some((line, Rule::ALL.into_iter().find(|rule| id.starts_with(rule.id()))?))
    });
    labelled.unwrap_or_else(|| panic!("{case} has no line marked `// bug: RULE`"))
}

fn judge(analysis: &Analysis, case: &str, twin: Twin) -> Outcome {
    let findings = analysis.findings.iter();
    let panicked = findings.clone().any(|finding| finding.cause == Some(Cause::Internal));
    if panicked || analysis.checks.values().all(|counts| counts.total() == 0) {
        return Outcome::Failed;
    }
    let (file, label) = (path_of(case), label(case));
    let relevant = findings.filter(|finding| twin == Correct || is_at(finding, &file, label));
    match (twin, relevant.map(|finding| finding.verdict).max()) {
        (_, Some(Verdict::Unproven)) => Outcome::Unproven,
        (Correct, None) | (Faulty, Some(_)) => Outcome::Solved,
        (Correct, Some(_)) => Outcome::FalseAlarm,
        (Faulty, None) => Outcome::Missed,
    }
}

fn complaint(case: &str, twin: Twin, domain: DomainChoice, expected: Outcome) -> Option<String> {
    let program = load(&path_of(case), twin.flags());
    let mut complaint = None;
    for &effort in EFFORTS {
        let options = Options { domain, effort: Some(effort), ..Options::default() };
        let analysis = analyze(&program, &options);
        let (outcome, findings) = (judge(&analysis, case, twin), describe(&analysis));
        complaint = (outcome != expected).then(|| {
            let run = format!("({case:?}, {twin:?}) under {domain:?} at effort {effort}");
            format!("{run} is {outcome:?}, not {expected:?}{findings}")
        });
        if complaint.is_none() || outcome != Outcome::Unproven {
            break;
        }
    }
    complaint
}

#[test]
fn correct_programs_are_proved_and_their_twins_reported() {
    let filter = std::env::var("CASES").unwrap_or_default();
    let cases = all_cases();
    let chosen = cases.iter().filter(|case| case.contains(&filter));
    let programs: Vec<_> = chosen.flat_map(|case| [(&**case, Correct), (case, Faulty)]).collect();
    check_all(&programs, |program| {
        let expected = Outcome::unproven_if(UNPROVEN.contains(program));
        complaint(program.0, program.1, DomainChoice::Auto, expected)
    });
}

#[test]
fn the_table_lists_only_cases_that_exist() {
    for (case, _) in UNPROVEN {
        assert!(path_of(case).is_file(), "there is no case {case}");
    }
}

#[test]
fn array_summaries_work_in_every_relational_domain() {
    let domains = [DomainChoice::Ranges, DomainChoice::Octagons, DomainChoice::Polyhedra];
    let programs = [("arrays/sparse_matrix", Correct), ("arrays/two_loads", Faulty)];
    let runs: Vec<_> =
        domains.iter().flat_map(|&domain| programs.map(|program| (domain, program))).collect();
    check_all(&runs, |&(domain, (case, twin))| complaint(case, twin, domain, Outcome::Solved));
}
