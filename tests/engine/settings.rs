//! What must not change a verdict: the compiler's flags, the number of threads, and sheer size.

use heapbound::engine::Options;
use heapbound::findings::{Analysis, Rule};

use crate::support::{analyze, check_all, describe, pool};
use crate::{compile, load_text, shown};

/// It needs no headers, so it compiles for any target. Its accesses survive optimisation.
const PORTABLE: &str = "
    void *malloc(__SIZE_TYPE__), free(void *);
    unsigned __VERIFIER_nondet_uint(void);
    struct node { long value; struct node *next; };
    int main(void) {
        unsigned n = __VERIFIER_nondet_uint();
        if (n < 1 || n > 1000) return 0;
        volatile long *values = malloc(n * sizeof *values);
        if (!values) return 1;
        volatile struct node *head = 0;
        for (unsigned i = 0; i < n + SLIP; i++) {
            volatile struct node *node = malloc(sizeof *node);
            if (!node) break;
            node->next = (struct node *)head;
            head = node;
            values[i] = i;
        }
        for (struct node *next; head; head = next) {
            next = head->next;
            free((void *)head);
        }
        free((void *)values);
    }
";

/// Complains unless everything is proved or, with a slip, one overrun is shown.
fn complaint(name: &str, analysis: &Analysis, slips: bool) -> Option<String> {
    let is_checked = analysis.checks.get(&Rule::BufferOverrun).is_some_and(|c| c.total() > 0);
    let is_right =
        if slips { shown(analysis) == [Rule::BufferOverrun] } else { analysis.findings.is_empty() };
    (!is_checked || !is_right).then(|| format!("{name}, slip {slips}:{}", describe(analysis)))
}

#[test]
fn optimised_32_bit_and_big_endian_bitcode_gets_the_same_verdicts() {
    let builds = [
        "-g -O1 --target=x86_64-linux-gnu",
        "-g -O2 --target=x86_64-linux-gnu",
        "-O2 --target=aarch64-linux-gnu",
        "-g -O0 --target=x86_64-linux-gnu -m32",
        "-g -O2 --target=x86_64-linux-gnu -m32",
        "-g -O0 --target=powerpc-linux-gnu",
    ];
    let runs: Vec<_> = builds.iter().flat_map(|&flags| [(flags, false), (flags, true)]).collect();
    check_all(&runs, |&(flags, slips)| {
        let program = compile(&format!("#define SLIP {}{PORTABLE}", u8::from(slips)), flags);
        complaint(flags, &analyze(&program, &Options::default()), slips)
    });
}

#[test]
fn a_switch_of_ten_thousand_cases_is_proved_or_its_one_misfit_shown() {
    check_all(&[false, true], |&slips| {
        let index = |case: u32| if slips && case == 777 { 8 } else { case % 8 };
        let cases: String =
            (0..10_000).map(|case| format!("case {case}: i = {}; break;\n", index(case))).collect();
        let source = format!(
            "int __VERIFIER_nondet_int(void);
             int main(void) {{
                 char a[8];
                 int i = 0;
                 switch (__VERIFIER_nondet_int()) {{ {cases} }}
                 a[i] = 0;
             }}"
        );
        complaint("the switch", &analyze(&load_text(&source), &Options::default()), slips)
    });
}

#[test]
fn the_number_of_threads_changes_nothing() {
    let function = |size: usize| {
        let loop_bound = size + size % 2;
        format!(
            "void f{size}(void) {{ char *p = malloc({size}); if (p) fill(p, {loop_bound}); }}\n"
        )
    };
    let prelude = "
        void *malloc(__SIZE_TYPE__);
        static void fill(char *p, int n) { for (int i = 0; i < n; i++) p[i] = 0; }
    ";
    let program = load_text(&(1..=16).map(function).fold(prelude.to_owned(), |all, f| all + &f));
    let [one, two, eight] =
        [1, 2, 8].map(|threads| pool(threads).install(|| analyze(&program, &Options::default())));
    assert!(shown(&one).contains(&Rule::BufferOverrun) && shown(&one).contains(&Rule::MemoryLeak));
    assert_eq!(one, two);
    assert_eq!(one, eight);
}
