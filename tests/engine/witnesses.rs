//! Which paths count as evidence of a fault, and what they tell.

use heapbound::engine::Options;
use heapbound::findings::{Analysis, Rule};

use crate::support::{analyze, describe};
use crate::{compile, load_text, shown};

fn at_effort(effort: u32) -> Options {
    Options { effort: Some(effort), ..Options::default() }
}

fn steps(analysis: &Analysis) -> Vec<&str> {
    let notes = analysis.findings.iter().flat_map(|finding| &finding.path);
    notes.map(|note| note.message.as_str()).collect()
}

#[test]
fn optimised_code_loses_no_block_on_its_way_to_an_exit() {
    // A tree is not proved free of leaks, so paths are searched for.
    let source = "
        #include <stdlib.h>
        int __VERIFIER_nondet_int(void);
        struct tree { struct tree *left, *right; };
        static void destroy(struct tree *tree) {
            if (!tree) return;
            destroy(tree->left);
            if (!SLIP) destroy(tree->right);
            free(tree);
        }
        int main(void) {
            struct tree *root = NULL;
            for (int way; (way = __VERIFIER_nondet_int());) {
                if (way < 0) exit(1);
                struct tree *top = calloc(1, sizeof *top);
                if (!top) abort();
                *(way == 1 ? &top->left : &top->right) = root;
                root = top;
            }
            destroy(root);
        }
    ";
    for (flags, rules) in [("-g -O2 -DSLIP=0", &[][..]), ("-g -O2 -DSLIP=1", &[Rule::MemoryLeak])] {
        let analysis = analyze(&compile(source, flags), &at_effort(5));
        assert_eq!(shown(&analysis), rules, "{flags}:{}", describe(&analysis));
    }
}

#[test]
fn optimised_code_loses_a_block_to_a_failed_realloc_only_if_it_goes_on() {
    let source = "
        #include <stdio.h>
        #include <stdlib.h>
        int main(void) {
            char *text = calloc(4, 1);
            if (!text) return 1;
            puts(text);
            char *longer = realloc(text, 8);
            if (!longer) GIVE_UP;
            puts(longer);
            free(longer);
        }
    ";
    for (giving_up, rules) in [("exit(1)", &[][..]), ("return(1)", &[Rule::MemoryLeak])] {
        let program = compile(source, &format!("-g -O2 -DGIVE_UP={giving_up}"));
        let analysis = analyze(&program, &Options::default());
        assert_eq!(shown(&analysis), rules, "{giving_up}:{}", describe(&analysis));
    }
}

#[test]
fn a_main_that_runs_out_of_budget_still_shows_what_its_runs_meet() {
    let mixing = "for (int i = 0; i < n; i++) cells[i & 7] += cells[(n * i) & 7] * n;".repeat(60);
    let source = format!(
        "int rand(void);
        int main(void) {{
            int cells[8] = {{0}}, n = rand() % 9;
            cells[7 + rand() % 2] = 0;
            {mixing}
            return cells[0];
        }}"
    );
    let analysis = analyze(&load_text(&source), &at_effort(2));
    assert!(analysis.notices[0].contains("`main` ran out of budget"), "{}", describe(&analysis));
    assert_eq!(shown(&analysis), [Rule::BufferOverrun], "{}", describe(&analysis));
}

/// A program that is analyzed in pieces, and so probed. The block of `copy` has this size.
fn in_pieces(size: &str) -> Analysis {
    let source = format!(
        "#include <stdlib.h>
        #include <string.h>
        int unknown(void);
        static char *copy(const char *text) {{
            char *result = malloc({size});
            if (!result) abort();
            return strcpy(result, text);
        }}
        static int mix(int depth) {{
            return depth && unknown() ? mix(depth - 1) ^ mix(depth / 2) : 1;
        }}
        int main(void) {{
            char text[8] = {{0}};
            while (unknown())
                while (unknown())
                    while (unknown())
                        for (int i = 0; i < 7; i++) text[i] = mix(i);
            free(copy(text));
        }}"
    );
    analyze(&load_text(&source), &at_effort(1))
}

#[test]
fn a_block_that_is_too_small_whatever_came_before_is_shown() {
    let analysis = in_pieces("strlen(text)");
    assert_eq!(shown(&analysis), [Rule::BufferOverrun], "{}", describe(&analysis));
}

#[test]
fn a_block_that_is_too_small_only_for_some_earlier_values_is_not_shown() {
    let analysis = in_pieces("strlen(text) + (text[0] != '-')");
    assert_eq!(shown(&analysis), [], "{}", describe(&analysis));
}

#[test]
fn each_failed_call_has_its_own_step_among_the_inputs() {
    let source = "
        #include <stdlib.h>
        int __VERIFIER_nondet_int(void);
        static int is_short(void) {
            void *block = malloc(1);
            int failed = !block;
            free(block);
            return failed;
        }
        int main(void) {
            volatile int *nothing = NULL;
            return is_short() && __VERIFIER_nondet_int() == 7 && is_short() && *nothing;
        }
    ";
    let analysis = analyze(&load_text(source), &Options::default());
    let mut inputs = steps(&analysis);
    inputs.retain(|step| step.starts_with("`malloc`") || step.contains("returns"));
    assert_eq!(inputs, ["`malloc` fails", "`__VERIFIER_nondet_int` returns 7", "`malloc` fails"]);
}

#[test]
fn the_last_step_names_each_variable_once() {
    let source = "
        int main(void) {
            int cells[4];
            for (int i = 0; i < 2; i++) cells[i] = 0;
            for (int i = 0; i <= 4; i++) cells[i] = 1;
            return cells[0];
        }
    ";
    let analysis = analyze(&load_text(source), &Options::default());
    assert_eq!(steps(&analysis).last(), Some(&"it fails here, with i = 4"));
}
