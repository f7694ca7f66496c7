//! The papers' invariants, as the analysis derives them. `docs/papers.md` discusses each.

use serde_json::Value;

use crate::{heapbound, items, points, source};

/// The point that a comment marks.
#[track_caller]
fn point(program: &str, label: &str, definitions: &[&str], domain: &str) -> Value {
    let file = format!("tests/explain/papers/{program}.c");
    let mark = format!("// point: {label}");
    let line = source(&file).lines().position(|line| line.ends_with(&mark)).unwrap() + 1;
    let place = format!("{file}:{line}");
    points(&[&[&file, "--at", &place, "--domain", domain, "--"], definitions].concat()).remove(0)
}

fn texts(point: &Value) -> Vec<&str> {
    items(&point["invariant"]).iter().filter_map(|fact| fact["text"].as_str()).collect()
}

#[track_caller]
fn finds(program: &str, label: &str, expected: &[&str]) {
    let point = point(program, label, &[], "auto");
    let facts = texts(&point);
    for fact in expected {
        assert!(facts.contains(fact), "{label}: no `{fact}` in {facts:?}");
    }
    assert_eq!(point["provisional"], false, "{label}");
}

fn is_proved(program: &str) -> bool {
    holds(program, "auto", &[])
}

#[test]
fn parametric_ranges_figure_1() {
    finds("ranges_figure_1", "1", &["x in [n, 4*n + 2]"]);
    finds("ranges_figure_1", "2", &["x in [n, 2*n]"]);
    finds("ranges_figure_1", "3", &["x in [n + 1, 4*n + 2]"]);
}

/// The paper's counter for the nodes that only `x` reaches is `length(x) - length(y)`, that for
/// `x` and `y` is `length(y)`, and that for `p` and `q` is `length(p)`. The facts on tails and on
/// sharing say that every other counter is 0.
#[test]
fn list_bit_vectors_figure_6() {
    let figure = |label, expected: &[&str]| finds("lists_figure_6", label, expected);
    let copying =
        ["length(x) = 9", "length(p) = 9 - length(y)", "y is a tail of x", "x and p share no node"];
    figure("copying head", &[&copying[..], &["length(y) in [0, 9]", "q = p"]].concat());
    figure("copying body", &[&copying[..], &["length(y) in [1, 9]"]].concat());
    figure("copied", &["length(x) = 9", "length(p) = 9", "q = p", "x and p share no node"]);
    let deleting = ["length(p) = length(x)", "y = x", "q = p", "x and p share no node"];
    figure("deleting head", &[&deleting[..], &["length(x) in [0, 9]"]].concat());
    figure("deleting body", &[&deleting[..], &["length(x) in [1, 9]"]].concat());
    figure("deleted", &["x = NULL", "length(p) = 0"]);
    assert!(is_proved("lists_figure_6"));
}

#[test]
fn list_bit_vectors_figure_5() {
    let figure = |label, expected: &[&str]| finds("lists_figure_5", label, expected);
    figure("create", &["length(x) = i", "i in [0, n]"]);
    figure("traverse", &["length(x) = n", "y is a tail of x"]);
    figure("reverse", &["length(y) = n - length(x)"]);
    figure("length_equal", &["length(x) = n", "length(y) = n", "length(q) = length(p)"]);
    figure("merge", &["length(z) = n + m - length(x) - length(y)"]);
    figure("copy_and_delete", &["length(x) = n", "length(y) = n - length(p)"]);
    figure("dispatch", &["length(high) = n - length(x) - length(low)"]);
}

#[test]
fn summarized_dimensions_figure_1_and_example_1() {
    assert!(is_proved("summaries_figure_1"));
    finds("summaries_example_1", "after the loads", &["x in [2, 4]", "other in [2, 4]"]);
}

/// Whether the assertions of a program are proved with these flags.
fn holds(program: &str, domain: &str, definitions: &[&str]) -> bool {
    let file = format!("tests/explain/papers/{program}.c");
    let command = ["analyze", &file, "--fail-on=unproven", "--domain", domain, "--"];
    let output = heapbound(&[&command, definitions].concat());
    assert_ne!(output.status.code(), Some(2), "{}", String::from_utf8_lossy(&output.stderr));
    output.status.success()
}

/// The relations between the array's parts at line 4, and that the result is sorted.
#[test]
fn summarized_dimensions_figure_3() {
    for claim in ["-DCLAIM=1", "-DCLAIM=2", "-DCLAIM=3", "-DCLAIM=4", "-DCLAIM=5"] {
        assert!(holds("summaries_figure_3", "octagons", &[claim]), "{claim}");
    }
}

#[test]
fn arrays_are_found_sorted_however_they_became_so() {
    for way in ["-DWAY=1", "-DWAY=2", "-DWAY=3", "-DWAY=4"] {
        assert!(holds("sorted", "auto", &[way]), "{way}");
        assert!(!holds("sorted", "octagons", &[way, "-DBUG"]), "{way}");
    }
    let head = point("sorted", "inserting", &["-DWAY=1"], "octagons");
    assert!(texts(&head).contains(&"a[0..i) ascends"), "{head}");
}

#[test]
fn no_kind_of_write_leaves_an_array_sorted() {
    for way in ["-DWAY=5", "-DWAY=6", "-DWAY=7", "-DWAY=8", "-DWAY=9"] {
        assert!(!holds("sorted", "octagons", &[way]), "{way}");
    }
}

#[test]
fn points_to_with_numbers_figure_2() {
    assert!(is_proved("points_to_figure_2"));
    let file = "tests/explain/papers/points_to_figure_2.c";
    let without =
        |feature| heapbound(&["analyze", file, "--fail-on=unproven", "--without", feature]);
    assert_eq!(["contents", "contexts"].map(|f| without(f).status.code()), [Some(1), Some(0)]);
}
