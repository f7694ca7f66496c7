//! Printed invariants and loop bounds against concrete runs.
//!
//! Each fact on variables and list lengths becomes a check at the start of its loop's condition,
//! and the program is run on small random inputs.

use std::process::Command;

use serde_json::Value;

use crate::{ROOT, items, points, source};

const RUNS: u32 = 60;
const PRELUDE: &str = r#"
#define CONCRETE
#include <stdio.h>
#include <stdlib.h>
#define max(a, b) ((a) > (b) ? (a) : (b))
#define length(list) ({ long n_ = 0; for (__auto_type p_ = list; p_; p_ = p_->next) n_++; n_; })
#define CHECK(fact) ((fact) ? 0 : (printf("line %d: not %s\n", __LINE__, #fact), exit(1), 0))
__attribute__((constructor)) static void seed(void) { srand(atoi(getenv("SEED"))); }
int between(int low, int high) { return low + rand() % (high - low < 12 ? high - low + 1 : 13); }
#line 1
"#;

/// The expression over integers that do not wrap, if a running program can evaluate it.
fn widened(expression: &str) -> Option<String> {
    let widen = |word: &str| match word.rfind([' ', '*', '(', '-']).map_or(0, |at| at + 1) {
        _ if word.contains("length(") || word == "max(0," => word.to_owned(),
        at if word[at..].starts_with(char::is_alphabetic) => {
            format!("{}(__int128){}", &word[..at], &word[at..])
        }
        _ => word.to_owned(),
    };
    let is_plain = !["size(", "strlen(", "[", "->"].iter().any(|part| expression.contains(part));
    is_plain.then(|| expression.split(' ').map(widen).collect::<Vec<_>>().join(" "))
}

/// Adds the checks for a loop that starts its line, and says how many there are.
fn instrument(line: &mut String, point: &Value) -> usize {
    let relations = items(&point["invariant"]).iter().flat_map(|fact| items(&fact["relations"]));
    let mut checks: Vec<_> = relations.filter_map(|relation| widened(relation.as_str()?)).collect();
    let bound = point["loop"]["rounds"]["at_most"].as_str().and_then(widened);
    checks
        .extend(bound.map(|bound| format!("(rounds_ || (bound_ = {bound}), rounds_++ <= bound_)")));
    let condition = match line.trim_start() {
        text if text.starts_with("for (") => line.find(';'),
        text if text.starts_with("while (") => line.find('('),
        _ => None,
    };
    let Some(condition) = condition else { return 0 };
    line.insert_str(
        condition + 1,
        &checks.iter().map(|check| format!("CHECK({check}), ")).collect::<String>(),
    );
    line.insert_str(0, "for (long rounds_ = 0, bound_ = 0, once_ = 1; once_; once_ = 0)");
    checks.len()
}

/// What the first run that contradicts the points printed.
fn contradiction(file: &str, points: &[Value]) -> Option<String> {
    let mut lines: Vec<String> = source(file).lines().map(String::from).collect();
    let own = points.iter().filter(|point| point["position"]["file"] == file);
    let index = |point: &Value| point["position"]["line"].as_u64().unwrap() as usize - 1;
    let checks: usize = own.map(|point| instrument(&mut lines[index(point)], point)).sum();
    assert!(checks >= 3, "{file} has only {checks} facts to check");

    let directory = tempfile::tempdir().unwrap();
    let [checked, program] = ["checked.c", "checked"].map(|name| directory.path().join(name));
    std::fs::write(&checked, PRELUDE.to_owned() + &lines.join("\n")).unwrap();
    let mut clang = Command::new("clang-22");
    clang
        .args(["-w", "-Ic-tests", "-Ic-tests/lists", "-o"])
        .args([&program, &checked])
        .current_dir(ROOT);
    assert!(clang.status().unwrap().success());
    let run = |seed: u32| Command::new(&program).env("SEED", seed.to_string()).output().unwrap();
    let failure = (1..=RUNS).map(run).find(|output| !output.status.success())?;
    Some(String::from_utf8_lossy(&failure.stdout).into_owned())
}

#[test]
fn no_run_contradicts_what_is_printed() {
    for file in [
        "tests/explain/loops.c",
        "tests/explain/papers/lists_figure_6.c",
        "c-tests/arrays/insertion_sort.c",
        "c-tests/lists/merge.c",
        "c-tests/ranges/symbolic_range.c",
    ] {
        assert_eq!(contradiction(file, &points(&[file])), None, "{file}");
    }
}

#[test]
fn a_false_invariant_or_bound_is_caught() {
    let file = "tests/explain/papers/ranges_figure_1.c";
    let points = points(&[file]);
    for (place, lie) in [("/invariant/0/relations/0", "x <= 4*n"), ("/loop/rounds/at_most", "n/4")]
    {
        let mut points = points.clone();
        *points[0].pointer_mut(place).unwrap() = lie.into();
        assert!(contradiction(file, &points).is_some_and(|said| said.contains(": not ")), "{lie}");
    }
}
