//! Each cause names what is to blame, and following its advice closes the checks.

use crate::sandbox::Sandbox;

const PRELUDE: &str = "#include <heapbound.h>\n#include <stdint.h>\n#include <stdlib.h>\n";
const ANALYZE: &str = "heapbound analyze *.c --unproven --fail-on unproven";

/// The program has one gap. With `remedy` in the place of `/**/`, it has none.
#[track_caller]
fn follow(source: &str, [cause, help]: [&str; 2], remedy: &str) {
    let project = Sandbox::new(&[("a.c", &format!("{PRELUDE}{source}"))]);
    let report = project.run(ANALYZE).exits(1).prints(&format!("= cause: {cause}")).prints(help);
    assert_eq!(report.stdout.matches(": unproven: ").count(), 1, "{}", report.stdout);
    project.write("a.c", project.read("a.c").replace("/**/", remedy));
    project.run(ANALYZE).exits(0);
}

#[test]
fn a_function_with_no_body_is_named() {
    follow(
        "void greet(void); int pick(void); /**/
        int main(void) { int cells[4] = {0}; greet(); return cells[pick()]; }",
        ["it depends on `pick`, which has no body", "add the source or a stub of `pick`"],
        "int pick(void) { return rand() % 4; }",
    );
}

#[test]
fn all_that_waits_on_one_function_is_one_gap() {
    let source = "int *find(int key);
        int first(void) { return find(1)[0]; }
        int main(void) { return first() + find(2)[1]; }";
    let project = Sandbox::new(&[("a.c", source)]);
    project
        .run(ANALYZE)
        .exits(1)
        .prints("8 checks need to know what `find` does")
        .prints("`first` (4) and `main` (4)");
    let each = project.run("heapbound analyze a.c --unproven=each").exits(0).stdout;
    assert_eq!(each.matches(": unproven: ").count(), 8, "{each}");
    project
        .run("heapbound analyze a.c")
        .prints("how to supply 1 missing fact; the first holds up 8 checks");
}

#[test]
fn a_block_that_an_unknown_function_takes_blames_that_function() {
    let source = "#include <stdlib.h>
        void greet(void), dispose(void *);
        int main(void) { greet(); dispose(malloc(1)); }";
    let project = Sandbox::new(&[("a.c", source)]);
    project.run(ANALYZE).exits(1).prints("it depends on `dispose`").lacks("HEAPBOUND_SIZE");
    project.write("heapbound.toml", "deallocator = [{ name = 'dispose' }]");
    project.run(ANALYZE).exits(0);
}

#[test]
fn straight_code_blames_its_arithmetic_and_no_loop() {
    follow(
        "int main(void) { int cells[4] = {0}, index = rand() / (RAND_MAX + 1.0) * 4; /**/ return cells[index]; }",
        ["an operation is only approximated", "state `HEAPBOUND_ASSUME(0 <= index && index < 4)`"],
        "HEAPBOUND_ASSUME(0 <= index && index < 4);",
    );
    follow(
        "int main(void) {
            int cells[4] = {0}, a = rand() % 100, index = (a | 3) - (a & 124); /**/
            return cells[index];
        }",
        [
            "the value of `a | 3` is only approximated",
            "`HEAPBOUND_ASSUME(0 <= index && index < 4)`",
        ],
        "HEAPBOUND_ASSUME(0 <= index && index < 4);",
    );
}

#[test]
fn a_loop_is_blamed_where_there_is_one() {
    follow(
        "int main(void) {
            int cells[8] = {0}, state = 1;
            for (int n = rand(); n > 0; n--) state = state * 3 % 80 % 26 % 8 + (state == 5) * 90;
            /**/
            return cells[state];
        }",
        ["the bounds found at loops and joins", "`HEAPBOUND_ASSUME(0 <= state && state < 8)`"],
        "HEAPBOUND_ASSUME(0 <= state && state < 8);",
    );
}

#[test]
fn a_pointer_that_is_not_tracked_wants_its_size() {
    follow(
        "static int cells[4];
        int main(void) {
            uintptr_t key = rand();
            int *masked = (int *)((uintptr_t)cells ^ key ^ key); /**/
            return masked[0] + masked[3];
        }",
        ["the pointer's origin is not tracked", "state `HEAPBOUND_SIZE(masked, BYTES)`"],
        "HEAPBOUND_SIZE(masked, sizeof cells);",
    );
}

#[test]
fn a_leak_is_never_told_to_state_a_size() {
    follow(
        "uintptr_t hidden;
        int main(void) {
            hidden = (uintptr_t)malloc(1) ^ 85; /**/
        }",
        [
            "the block may be kept in memory that is not tracked",
            "`// heapbound: ignore memory-leak -- reason`",
        ],
        "// heapbound: ignore memory-leak -- it is kept in disguise",
    );
}

#[test]
fn a_volatile_index_wants_a_copy() {
    follow(
        "volatile unsigned level;
        int main(void) { int cells[4] = {0}; /**/ return level < 4 ? cells[level] : 0; }",
        ["`level` is volatile", "read `level` once into a local variable"],
        "unsigned copy = level, level = copy;",
    );
}

#[test]
fn what_is_over_budget_wants_more_effort() {
    let source = "int rand(void);
        int main(void) { int cells[8]; for (int i = rand() % 8; i < 8; i++) cells[i] = 0; }";
    let project = Sandbox::new(&[("a.c", source)]);
    project
        .run(&format!("{ANALYZE} --effort 0"))
        .exits(1)
        .prints("ran out of budget")
        .prints("raise `--effort`");
    project.run(ANALYZE).exits(0);
}

#[test]
fn a_use_behind_an_untested_allocation_wants_the_test() {
    let source = "#include <stdlib.h>
        int main(void) {
            char *text = malloc(2); /**/
            text[0] = 0;
            text[1] = 0;
            free(text);
        }";
    let project = Sandbox::new(&[("a.c", source)]);
    project
        .run(ANALYZE)
        .exits(1)
        .prints("= cause: the result of `malloc` is not tested")
        .prints("mend a.c:4 first");
    project.write("a.c", source.replace("/**/", "if (!text) return 1;"));
    project.run(ANALYZE).exits(0);
}
