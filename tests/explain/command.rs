//! What the command prints, and what it refuses.

use insta::assert_snapshot;

use crate::{explain, heapbound, points, source};

#[test]
fn a_loop_has_a_symbolic_range() {
    let text = explain(&["c-tests/ranges/symbolic_range.c", "--function", "main"]);
    assert!(text.contains("x in [n, 4*n + 2]"), "{text}");
    assert_snapshot!(text);
}

#[test]
fn merge_has_a_length_equation() {
    let text = explain(&["c-tests/lists/merge.c", "--function", "merge"]);
    assert!(text.contains("ensures length(result) = length(a) + length(b)"), "{text}");
    assert_snapshot!(text);
}

#[test]
fn fill_needs_a_size() {
    let text = explain(&["c-tests/ranges/fill.c", "--function", "fill"]);
    assert!(text.contains("requires size(values) >= 4*count\n"), "{text}");
    assert_snapshot!(text);
}

#[test]
fn a_library_has_contracts_effects_and_heap_bounds() {
    let text = explain(&["tests/explain/library.c", "--jobs", "1"]);
    assert_eq!(text, explain(&["tests/explain/library.c", "--jobs", "3"]));
    assert_snapshot!(text);
}

#[test]
fn a_struct_has_an_invariant_and_owns_blocks() {
    let text = explain(&["tests/explain/handles.c", "--type", "stack"]);
    for line in ["size(items) = 4*room", "owns items", "used = 0 holds until `stack_push`"] {
        assert!(text.contains(line), "{text}");
    }
    let text = explain(&["tests/explain/handles.c", "--type", "struct tag"]);
    assert!(text.contains("invariant: unknown, as it is no handle"), "{text}");
    let refusal = heapbound(&["explain", "tests/explain/handles.c", "--type", "stak"]);
    assert!(String::from_utf8_lossy(&refusal.stderr).contains("did you mean `stack`?"));
}

#[test]
fn a_contract_says_that_a_freed_input_is_no_other() {
    let text = explain(&["tests/explain/handles.c", "--function", "difference"]);
    assert!(text.contains("requires inputs that do not overlap"), "{text}");
}

#[test]
fn json_has_the_facts_as_comparisons() {
    assert_snapshot!(explain(&["c-tests/ranges/fill.c", "--function=fill", "--format=json"]));
}

#[test]
fn dot_puts_a_length_on_each_segment() {
    let text = explain(&["tests/explain/library.c", "--function=make", "--format=dot"]);
    assert!(text.contains("length = i"), "{text}");
    assert_snapshot!(text);
}

#[test]
fn a_loop_that_may_not_end_has_no_bound() {
    let file = "tests/explain/loops.c";
    let (text, points) = (source(file), points(&[file]));
    assert_eq!(points.len(), text.matches("for (").count() + text.matches("while (").count());
    for point in points {
        let line =
            text.lines().nth(point["position"]["line"].as_u64().unwrap() as usize - 1).unwrap();
        let is_endless = line.ends_with("// endless");
        assert_eq!(point["loop"]["rounds"]["at_most"].is_null(), is_endless, "{line}");
        assert_eq!(point["loop"]["termination"] == "unknown", is_endless, "{line}");
    }
}

#[test]
fn facts_after_a_fault_are_marked() {
    let text = explain(&["c-tests/ranges/fill.c", "--at=fill.c:5", "--", "-DBUG"]);
    assert!(text.contains("provided that the unproven checks pass"), "{text}");
}

#[test]
fn a_wrong_question_is_an_error() {
    for (option, message) in [
        ("--function=fil", "no function `fil`; did you mean `fill`?"),
        ("--at=fill.c", "expected a file and a line number"),
        ("--at=other.c:5", "no debug information for other.c"),
        ("--at=fill.c:1", "there is no code at fill.c:1"),
        ("--entry=absent", "no function `absent` to use as an entry"),
    ] {
        let output = heapbound(&["explain", "c-tests/ranges/fill.c", option]);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && said.contains(message), "{option}: {said}");
    }
}

#[test]
fn file_names_stay_text_and_inputs_are_not_replaced() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("café \"&lt;\\N.c");
    let text = "\u{feff}void clear(char *p, int n) {\r\n while (n-- > 0) p[n] = 0;\r\n}\r\n";
    std::fs::write(&file, text).unwrap();
    let name = file.to_str().unwrap();
    assert!(explain(&[name, "--format=dot"]).contains(r#"café \"&amp;lt;\\N.c:2: clear"#));
    assert_eq!(heapbound(&["explain", name, "--output", name]).status.code(), Some(2));
    assert_eq!(std::fs::read_to_string(&file).unwrap(), text);
}

#[test]
fn a_contract_says_what_is_written() {
    let (file, is_effect) = ("tests/explain/writes.c", |line: &&str| line.contains("write"));
    let (source, text) = (crate::source(file), explain(&[file]));
    let expected: Vec<_> = source.lines().filter_map(|line| line.strip_prefix("// ")).collect();
    let lines = text.lines().filter(|line| !line.contains(file));
    assert_eq!(lines.filter(is_effect).map(str::trim).collect::<Vec<_>>(), expected);
}

#[test]
fn a_number_in_memory_is_read_with_the_sign_of_its_type() {
    let text = explain(&["tests/explain/unsigned.c"]);
    for fact in ["level = 255", "pair.high = 200", "pair.low = -56", "bytes[0..i) = 250"] {
        assert!(text.contains(fact), "{fact}: {text}");
    }
}
