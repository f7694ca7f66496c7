//! The preconditions of a function that is replaced by its summary, and the calls that must meet them.

use heapbound::engine::{Feature, Options};
use heapbound::findings::{Analysis, Rule, Verdict};

use crate::load_text;
use crate::support::{analyze, check_all, describe};

const PRELUDE: &str = "
    void *malloc(__SIZE_TYPE__), *unknown(void);
    struct trio { long x, y, z; };
    struct box { struct trio *trio; char *bytes; };
    static void clear(struct trio *t) { t->x = 0; t->y = 0; t->z = 0; } // clear
    static void put(char *bytes, int i) { bytes[i] = 0; } // put
    static void open(struct box *box) { box->trio->z = 0; } // open
    static void relay(struct box *box) { open(box); } // relay
    static void spoil(struct box *box) { box->trio = unknown(); }
    static void both(struct box *box, long *n) { *n = 1; box->trio->z = 0; } // both
";

use Verdict::{Assumed, Proved, Unproven};

/// A program, and the verdict on the overruns of the lines that end in each comment.
const CASES: &[(&str, &[(&str, Verdict)])] = &[
    ("int main(void) { struct trio t; clear(&t); }", &[("clear", Proved)]),
    ("int main(void) { long two[2]; clear((void *)two); }", &[("clear", Unproven)]),
    ("int main(void) { char a[4]; put(a, 3); put(a + 2, 1); }", &[("put", Proved)]),
    ("int main(void) { char a[4]; put(a, 3); put(a + 2, 2); }", &[("put", Unproven)]),
    ("int main(void) { char a[4]; put(a + 1, -2); }", &[("put", Unproven)]),
    // A member is a bound for the callee too.
    ("int main(void) { struct { char a[4], b[4]; } s; put(s.a, 4); }", &[("put", Unproven)]),
    // An index that is known to stay in a member asks only for the struct.
    (
        "struct row { char cells[4]; };
         static void set(struct row *r, int i) { if (i >= 0 && i < 4) r->cells[i] = 0; } // set
         int main(int n, char **v) { struct row r; set(&r, *(int *)unknown()); }",
        &[("set", Proved)],
    ),
    // A precondition passes through a caller that does not look at the pointer.
    ("int main(void) { struct trio t; struct box b = {&t}; relay(&b); }", &[("open", Proved)]),
    ("int main(void) { long x; struct box b = {(void *)&x}; relay(&b); }", &[("open", Unproven)]),
    (
        "static void first(struct box *b) { spoil(b); open(b); }
         int main(void) { struct trio t; struct box b = {&t}; first(&b); }",
        &[("open", Unproven)],
    ),
    // A recursion that moves the pointer makes a precondition grow without end.
    (
        "static void walk(char *p) { if (*p) walk(p + 1); } // walk
         int main(void) { char a[99]; unknown(); walk(a); }",
        &[("walk", Unproven)],
    ),
    // Nothing rests on a call that is unproven.
    ("int main(void) { clear(unknown()); }", &[("clear", Unproven)]),
    // A library passes preconditions on to its users.
    ("void f(struct box *b) { relay(b); }", &[("open", Assumed)]),
    ("void f(void) { long two[2]; clear((void *)two); }", &[("clear", Unproven)]),
    ("void f(int i) { char a[4]; if (i >= 0 && i <= 4) put(a, i); }", &[("put", Unproven)]),
    ("void f(struct box *b, long *n) { both(b, n); }", &[("both", Assumed)]),
    ("void f(struct box *b) { both(b, (long *)b); }", &[("both", Unproven)]),
    // A pointer that is not tracked still has what all the blocks of its regions have.
    (
        "static struct trio one, two, *slots[2] = {&one, &two};
         static struct trio *pick(int n) { return n > 0 ? pick(n - 1) : slots[n & 1]; }
         int main(int n, char **v) { pick(n)->z = 0; } // picked",
        &[("picked", Proved)],
    ),
    (
        "static struct trio one; static long two[2]; static void *slots[2] = {&one, two};
         static struct trio *pick(int n) { return n > 0 ? pick(n - 1) : slots[n & 1]; }
         int main(int n, char **v) { pick(n)->z = 0; } // picked",
        &[("picked", Unproven)],
    ),
    // An access between earlier ones needs no knowledge of the block.
    (
        "int main(void) { struct trio *t = unknown();
             t->y = 0; // middle
             t->x = 0; // below
             t->z = 0; // above
             t->y = 1; } // between",
        &[("middle", Unproven), ("below", Unproven), ("above", Unproven), ("between", Proved)],
    ),
    (
        "int main(int n, char **v) { struct trio *t = unknown(), *u = unknown();
             t->x = 0;
             if (n > 1) t = u;
             t->x = 1; } // either",
        &[("either", Unproven)],
    ),
];

/// An overrun that is not proved counts as unproven, whether or not a path to it is shown.
fn has_verdict(analysis: &Analysis, line: u32, verdict: Verdict) -> bool {
    let overruns = analysis.findings.iter().filter(|finding| finding.rule == Rule::BufferOverrun);
    let mut positions = overruns.filter_map(|finding| finding.place.position.as_ref());
    let worst = analysis.lines().into_iter().find(|entry| entry.0.1 == line).unwrap().1;
    match positions.any(|at| at.line == line) {
        true => verdict == Unproven,
        // A line on which another rule is open does not tell proved from assumed.
        false => verdict != Unproven && (verdict == worst || worst > Assumed),
    }
}

#[test]
fn what_a_call_passes_decides_the_checks_that_rest_on_it() {
    check_all(CASES, |&(code, expected)| {
        let source = format!("{PRELUDE}{code}\n");
        let analysis = analyze(
            &load_text(&source),
            &Options { without: Some(Feature::Inlining), ..Options::default() },
        );
        let is_wrong = |&&(label, verdict): &&(&str, Verdict)| {
            let index = source.lines().position(|line| line.ends_with(&format!("// {label}")));
            !has_verdict(&analysis, index.unwrap() as u32 + 1, verdict)
        };
        let wrong = expected.iter().find(is_wrong)?;
        Some(format!("{code}\n  is not {wrong:?}{}", describe(&analysis)))
    });
}
