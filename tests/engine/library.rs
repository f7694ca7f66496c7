//! Libraries: with no `main`, each exported function is an entry, and has a contract.

use heapbound::engine::Options;
use heapbound::findings::Rule::{
    self, Assertion, BufferOverrun, DoubleFree, MemoryLeak, NullDereference, UseAfterFree,
};
use heapbound::findings::Verdict::{self, Assumed, Error, Proved, Unproven, Warning};

use crate::load_text;
use crate::support::{analyze, check_all, describe};

const PRELUDE: &str = "
    typedef __SIZE_TYPE__ size_t;
    void *malloc(size_t), free(void *);
    size_t strlen(const char *);
    char *strcpy(char *, const char *);
    #include <assert.h>
    struct node { int value; struct node *next; };
";

/// A rule, the worst verdict among its checks, and the library.
#[rustfmt::skip]
const LIBRARIES: &[(Rule, Verdict, &str)] = &[
    // What a function needs of its inputs is its contract.
    (BufferOverrun, Assumed, "void f(int *v, int n) { for (int i = 0; i < n; i++) v[i] = 0; }"),
    (BufferOverrun, Assumed, "void f(int i) { char a[4]; a[i] = 0; }"),
    (BufferOverrun, Assumed, "int at; void f(void) { char a[4]; a[at] = 0; }"),
    (NullDereference, Assumed, "void f(int *p) { *p = 0; }"),
    (MemoryLeak, Assumed, "char *f(void) { return malloc(4); }"),
    (MemoryLeak, Assumed, "void f(char **out) { *out = malloc(4); }"),
    // A fault is not turned into a line of the contract.
    (BufferOverrun, Warning, "void f(const char *s) { char a[8]; strcpy(a, s); }"),
    (BufferOverrun, Warning, "void f(int *v, int count) { for (int i = 0; i <= count; i++) v[i] = 0; }"),
    (BufferOverrun, Warning, "int f(const char *s) { while (*s) s += 2; return 0; }"),
    (BufferOverrun, Warning, "void f(int i) { char a[4]; if (i < 4) a[i] = 0; }"),
    // A hook that starts as an allocator keeps that meaning.
    (MemoryLeak, Warning, "static void *(*get)(size_t) = malloc; void set(void *(*g)(size_t)) { get = g; }
                           void f(void) { char *p = get(4); if (p) *p = 0; }"),
    // What only the library writes is the library's to prove, under any sequence of calls.
    (BufferOverrun, Proved, "static int at; void step(void) { if (at < 3) at++; }
                             void f(void) { char a[4]; a[at] = 0; }"),
    (BufferOverrun, Warning, "static int at; void step(void) { if (at < 4) at++; }
                              void f(void) { char a[4]; a[at] = 0; }"),
    // A default that the library tests is its users' to change.
    (MemoryLeak, Warning, "struct options { int width; }; void reset(struct options *o) { o->width = 80; }
                           void f(struct options *o) { char *p = malloc(1); if (o->width > 0) free(p); }"),
    // No caller can pass a block for every index that another block may hold.
    (BufferOverrun, Unproven, "void f(char *a, char *b) { for (int i = 0; b[i] < 9; i++) a[i] = 0; }"),
    // A fault that needs a particular value in a caller's struct is no warning.
    (BufferOverrun, Unproven, "struct s { char b[32]; unsigned n; }; void *memset(void *, int, size_t);
                               void f(struct s *s) { memset(s->b + s->n, 0, 32 - s->n); }"),
    // What it sees to itself needs none.
    (BufferOverrun, Proved, "void f(int i) { char a[4]; if (i >= 0 && i < 4) a[i] = 0; }"),
    (NullDereference, Proved, "void f(int *p) { if (p) *p = 0; }"),
    // No contract excuses its own faults.
    (BufferOverrun, Warning, "void f(int i) { char a[4]; if (i >= 0 && i <= 4) a[i] = 0; }"),
    (BufferOverrun, Error, "void f(void) { char *p = malloc(4); if (p) p[4] = 0; free(p); }"),
    (MemoryLeak, Warning, "void f(int early) { char *p = malloc(4); if (!early) free(p); }"),
    (NullDereference, Error, "void f(int *p) { if (!p) *p = 0; }"),
    (DoubleFree, Error, "void f(char *p) { free(p); free(p); }"),
    // A fault counts if it follows from a few lines, whatever came before them.
    (BufferOverrun, Warning, "struct s { int n[8], rest; }; int out(void); void f(struct s *s) {
                              while (out()) {} for (int i = 0; i <= 8; i++) if (out()) s->n[i] = 0; }"),
    (BufferOverrun, Unproven, "struct s { int n[8], rest; }; int out(int); void f(struct s *s) {
                               int i = 0; while (i < 8 && out(i)) i++; s->n[i] = 0; }"),
    (NullDereference, Warning, "struct s { void *(*get)(size_t); char *p; };
                                static void *get(size_t n) { return malloc(n); }
                                void set(struct s *s) { s->get = get; }
                                void f(struct s *s) { s->p = s->get(1); *s->p = 0; }"),
    // A test of an unknown function's result can go either way.
    (UseAfterFree, Warning, "int out(void); void f(char *p) { if (out()) free(p); *p = 0; }"),
    (MemoryLeak, Warning, "int out(void); void f(void) { char *p = malloc(1); if (!out()) free(p); }"),
    (MemoryLeak, Warning, "int out(void); void f(void) {
                            char *p = 0; if (out()) p = malloc(1); if (out()) free(p); }"),
    // Memory changes behind its back: through re-entry, a stream's buffer, or a shared result.
    (Assertion, Unproven, "static int g; void out(void); void set(void) { g = 1; }
                           void f(void) { g = 0; out(); assert(g == 0); }"),
    (Assertion, Unproven, "void *fmemopen(void *, size_t, const char *); int fclose(void *);
                           void f(void) { char b[8]; void *s = fmemopen(b, 8, \"w\");
                                          if (s) { b[0] = 1; fclose(s); assert(b[0]); } }"),
    (Assertion, Warning, "char *getenv(const char *); void f(void) {
                           char *a = getenv(\"A\"), *b = getenv(\"A\"); if (a) assert(a != b); }"),
    // A known caller is checked against the contract.
    (BufferOverrun, Error, "void f(char *p) { p[4] = 0; } void g(void) { char a[4]; f(a); }"),
    // Inputs may be one block.
    (Assertion, Unproven, "void f(int *p, int *q) { *p = 0; *q = 9; assert(*p == 0); }"),
    (Assertion, Unproven, "void f(int *p, int *q) { int x = *p; ++*q; assert(*p == x); }"),
    (Assertion, Unproven, "int g; void f(int *p) { g = 0; *p = 9; assert(g == 0); }"),
    (MemoryLeak, Unproven, "void f(char **p, char **q) { *p = malloc(1); *q = 0; }"),
    (UseAfterFree, Assumed, "void f(int *p, int *q) { free(p); *q = 0; }"),
    (BufferOverrun, Error, "void f(int *p, int *q) { char a[1]; int i = 1; if (p == q) a[i] = 0; }"),
    // A list parameter has any length.
    (NullDereference, Proved, "int f(struct node *p) { while (p && p->value) p = p->next; return !p; }"),
    (UseAfterFree, Assumed,
        "void f(struct node *p) { while (p) { struct node *n = p->next; free(p); p = n; } }"),
    (UseAfterFree, Warning, "void f(struct node *p) { for (; p; p = p->next) free(p); }"),
    // Other entries and the caller's own code run too.
    (BufferOverrun, Unproven,
        "static int at; void set(int i) { at = i; } void f(void) { char a[4]; a[at] = 0; }"),
    (BufferOverrun, Unproven, "void f(void (*g)(int *)) { char a[4]; int i = 0; g(&i); a[i] = 0; }"),
];

#[test]
fn each_library_gets_its_verdict() {
    check_all(LIBRARIES, |&(rule, expected, source)| {
        let analysis = analyze(&load_text(&format!("{PRELUDE}{source}")), &Options::default());
        let mut counts = analysis.checks.get(&rule).copied().unwrap_or_default();
        let verdicts = [Error, Warning, Unproven, Assumed, Proved];
        let worst = verdicts.into_iter().find(|&verdict| *counts.of(verdict) > 0);
        let is_shown_wrongly = expected < Warning
            && analysis.findings.iter().any(|finding| finding.verdict >= Warning);
        (worst != Some(expected) || is_shown_wrongly).then(|| {
            format!("{source}\n    {rule:?} is {worst:?}, not {expected:?}{}", describe(&analysis))
        })
    });
}
