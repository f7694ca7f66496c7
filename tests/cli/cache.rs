//! `--cache`: a rerun gives the report of a fresh run, and redoes only what an edit affects.

use crate::sandbox::Sandbox;

const LIBRARY: &str = r#"#include <stdlib.h>
#include <string.h>
struct pair { int first, second; };
char *unknown(void);
static const int sizes[2] = {4, 8};
static int last(void) { return 3; }
static void set(char *bytes) { bytes[last()] = 0; }
void small(void) { char bytes[4]; set(bytes); }
void sized(void) { char bytes[8]; memset(bytes, 0, sizes[1]); }
void leaks(void) { char *lost = malloc(4); if (lost) *lost = 0; }
int vague(struct pair *pair) { return *unknown() + pair->second; }
"#;

const RUN: &str = "heapbound analyze library.c --unproven --format sarif";

/// Checks that the cache has so many results, and that the report is the same without it.
#[track_caller]
fn rerun(sandbox: &Sandbox, reused: &str) -> Vec<String> {
    let cached = sandbox.run(&format!("{RUN} --cache 'my cache'")).exits(1);
    let cached = cached.says(&format!("the cache had {reused} results"));
    assert_eq!(cached.stdout, sandbox.run(RUN).stdout);
    cached.results()
}

fn warm() -> Sandbox {
    let sandbox = Sandbox::new(&[("library.c", LIBRARY)]);
    rerun(&sandbox, "0 of 5");
    sandbox
}

#[test]
fn findings_move_with_their_lines_when_other_code_is_added() {
    let sandbox = warm();
    assert!(rerun(&sandbox, "5 of 5").contains(&"library.c:10 memory-leak".to_owned()));
    let added = "struct other { char c; };\nstatic char text[] = \"text\";\n\n\
                 int added(struct other *other) { char own[2] = {1}; return other->c + *text + *own; }\n";
    sandbox.write("library.c", format!("{added}{LIBRARY}"));
    assert!(rerun(&sandbox, "5 of 6").contains(&"library.c:14 memory-leak".to_owned()));
}

#[test]
fn an_edit_to_a_callee_or_to_a_table_is_seen() {
    let sandbox = warm();
    for (old, new, line) in [("return 3", "return 4", 7), ("{4, 8}", "{4, 9}", 9)] {
        sandbox.write("library.c", LIBRARY);
        sandbox.run(&format!("{RUN} --cache 'my cache'"));
        sandbox.write("library.c", LIBRARY.replace(old, new));
        assert!(rerun(&sandbox, "4 of 5").contains(&format!("library.c:{line} buffer-overrun")));
    }
}

#[test]
fn a_new_local_in_a_callback_changes_nothing_for_others() {
    let library =
        format!("{LIBRARY}static void hook(void) {{ }}\nvoid *hooked(void) {{ return hook; }}\n");
    let sandbox = Sandbox::new(&[("library.c", &library)]);
    rerun(&sandbox, "0 of 7");
    sandbox.write("library.c", library.replace("{ }", "{ volatile int local = 1; }"));
    rerun(&sandbox, "6 of 7");
}

#[test]
fn nor_does_one_in_a_function_among_many_that_a_call_may_lead_to() {
    let handlers: String =
        (0..9).map(|n| format!("static int h{n}(void) {{ return {n}; }}\n")).collect();
    let library = format!(
        "{LIBRARY}{handlers}static int (*const table[])(void) = {{h0, h1, h2, h3, h4, h5, h6, h7, h8}};
        int dispatch(unsigned index) {{ return table[index % 9](); }}\n"
    );
    let sandbox = Sandbox::new(&[("library.c", &library)]);
    rerun(&sandbox, "0 of 15");
    sandbox.write("library.c", library.replace("{ return 7", "{ volatile int local = 1; return 7"));
    rerun(&sandbox, "14 of 15");
}

#[test]
fn other_options_share_nothing() {
    warm().run(&format!("{RUN} --cache 'my cache' --domain intervals")).says("had 0 of 5");
}

#[test]
fn a_damaged_cache_is_ignored_and_mended() {
    let sandbox = warm();
    let damage = r#"cd 'my cache' && set -- *.entry && : >"$1" && cp "$3" "$2" &&
        printf 'damaged!' | dd of="$3" bs=1 seek=40 conv=notrunc && truncate -s -1 "$4""#;
    sandbox.run(damage).exits(0);
    rerun(&sandbox, "1 of 5");
    rerun(&sandbox, "5 of 5");
}

#[test]
fn runs_may_share_a_cache_at_the_same_time() {
    let sandbox = Sandbox::new(&[("library.c", LIBRARY)]);
    let script = format!("for n in 1 2 3; do {RUN} --cache 'my cache' >$n.sarif & done; wait");
    sandbox
        .run(&format!(
            "{script}; {RUN} >0.sarif; cmp [01].sarif && cmp [02].sarif && cmp [03].sarif"
        ))
        .exits(0);
    rerun(&sandbox, "5 of 5");
}

#[test]
fn a_file_in_the_place_of_the_cache_is_refused_and_kept() {
    let sandbox = Sandbox::new(&[("library.c", LIBRARY)]);
    sandbox
        .run(&format!("{RUN} --cache library.c"))
        .exits(2)
        .says("cannot make the cache library.c");
    assert_eq!(sandbox.read("library.c"), LIBRARY);
}
