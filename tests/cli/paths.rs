//! What a path tells of a fault, and what it leaves out.

use crate::sandbox::Sandbox;

const PRELUDE: &str = "#include <signal.h>\n#include <stdio.h>\n#include <stdlib.h>\n\
    #include <string.h>\nint __VERIFIER_nondet_int(void);\n#define input __VERIFIER_nondet_int\n";

/// The message of the only finding, and its steps without the inputs.
fn told(source: &str) -> (String, Vec<String>) {
    let project = Sandbox::new(&[("a.c", &format!("{PRELUDE}{source}"))]);
    let report = project.run("heapbound analyze a.c").exits(1).stdout;
    let after = |marker: &'static str| {
        report.lines().filter_map(move |line| Some(line.split_once(marker)?.1))
    };
    let messages: Vec<_> = after(": warning: ").chain(after(": error: ")).collect();
    assert_eq!(messages.len(), 1, "{report}");
    let steps = after(": note: (").map(|step| step.split_once(") ").unwrap().1.to_owned());
    (messages[0].to_owned(), steps.filter(|step| !step.starts_with("`__VERIFIER")).collect())
}

#[test]
fn a_negated_condition_is_not_told_backwards() {
    let (_, steps) = told(
        "int main(void) {
            char *a = malloc(4), *none = NULL;
            int n = input();
            if (!a) puts(\"no memory\");
            else if (!(n < 7) && !(n - 7)) *none = 0;
            free(a);
        }",
    );
    let expected = [
        "sets `none` to null",
        "`a` is not null",
        "`n < 7` is false, with n = 7",
        "`n - 7` is 0",
        "it fails here",
    ];
    assert_eq!(steps, expected);
}

#[test]
fn a_condition_has_the_sources_own_text_and_the_values_that_decide_it() {
    let (_, steps) = told(
        "enum { LIMIT = 10 };
        struct table { int used, cells[LIMIT], after; };
        int main(void) {
            struct table table = {.used = input()};
            if (0 > table.used || /* too many? */ table.used
                    > sizeof table.cells / sizeof(int))
                return 1;
            table.cells[table.used] = 1;
        }",
    );
    let expected = [
        "`0 > table.used` is false, with table.used = 10",
        "`table.used > sizeof table.cells / sizeof(int)` is false, with table.used = 10",
        "it fails here",
    ];
    assert_eq!(steps, expected);
}

#[test]
fn a_loop_is_told_once_with_its_last_values() {
    let (_, steps) =
        told("int main(void) { int a[4], n = 4; for (int i = 0; i <= n; i++) a[i] = 0; }");
    assert_eq!(
        steps,
        ["`i <= n` is true (5 times), the last with i = 4, n = 4", "it fails here, with i = 4"]
    );
}

#[test]
fn steps_with_no_bearing_are_left_out() {
    let (_, steps) = told(
        "static int chatter(int verbose) { if (verbose) puts(\"hello\"); return 0; }
        int main(void) {
            int cells[4], verbose = input(), index = input();
            signal(SIGINT, SIG_IGN);
            char *other = malloc(1);
            if (!other) abort();
            free(other);
            for (int round = 0; round < 3; round++) chatter(verbose);
            if (verbose > 100) return 1;
            if (verbose) puts(\"again\");
            if (index == 4) cells[index] = 0;
        }",
    );
    assert_eq!(steps, ["`index == 4` is true", "it fails here, with index = 4"]);
}

#[test]
fn the_branch_that_skips_a_release_is_told() {
    let (_, steps) = told(
        "int main(void) { int mode = input(); char *text = strdup(\"a\"); if (mode != 3) free(text); }",
    );
    assert_eq!(steps[1], "`mode != 3` is false");
}

#[test]
fn a_null_is_traced_to_where_it_comes_from() {
    let (_, steps) = told(
        "static int *find(int key) { static int one; if (key == 1) return &one; return NULL; }
        int main(void) { return *find(input()); }",
    );
    assert!(
        steps.contains(&"calls `find`".to_owned()) && steps.contains(&"returns null".to_owned()),
        "{steps:?}"
    );
}

#[test]
fn a_call_through_a_pointer_has_a_name() {
    let (_, steps) = told(
        "struct { void *(*allocate)(size_t); } hooks = {malloc};
        int main(void) { char *text = hooks.allocate(1); *text = 0; free(text); }",
    );
    assert_eq!(steps[0], "`hooks.allocate` fails");
}

#[test]
fn a_leak_names_the_variable_that_loses_the_block() {
    for (body, manner) in [
        (
            "char *first = malloc(1), *second = first; first = NULL;",
            "as `second` goes out of scope",
        ),
        ("struct box box = {malloc(1)}; puts(\"\"); box.item += 0;", "as `box` goes out of scope"),
        ("char *text = malloc(1); text = NULL;", "by overwriting `text`"),
        ("kept.item = malloc(1); kept.item = NULL;", "by overwriting `kept.item`"),
        ("make();", "by dropping the result of `make`"),
        (
            "struct box *box = malloc(sizeof *box); if (!box) abort(); box->item = make(); free(box);",
            "by freeing `box`",
        ),
    ] {
        let (message, _) = told(&format!(
            "struct box {{ char *item; }} kept;
            char *make(void) {{ return malloc(1); }}
            int main(void) {{ {body} }}"
        ));
        assert_eq!(
            message,
            format!("loses the last pointer to a block of 1 byte, {manner} [memory-leak]")
        );
    }
}
