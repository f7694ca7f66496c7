//! The facts of small C programs.

use super::*;
use crate::frontend::{Input, Request, load_in_process};
use crate::ir::Operation;

const PRELUDE: &str = "#include <setjmp.h>\n#include <stdarg.h>\n#include <stddef.h>\n\
    #include <stdint.h>\n#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n\
    #include <sys/queue.h>\nstatic int a, b, c;\n";

struct Analyzed {
    program: Program,
    facts: Facts,
}

/// Analyzes from `main` if there is one, else as a library.
fn analyzed(source: &str) -> Analyzed {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("snippet.c");
    std::fs::write(&path, [PRELUDE, source].concat()).unwrap();
    let request = Request { inputs: vec![Input { path, label: None }], ..Request::default() };
    let program = load_in_process(&request).unwrap();
    let main = program.functions.keys().find(|&id| program.functions[id].name == "main");
    let model = |id: FunctionId| {
        let function = &program.functions[id];
        libc::model(&function.name).filter(|_| function.body.is_none())
    };
    let config =
        Config { entries: main.as_slice(), library: main.is_none(), contexts: true, model: &model };
    let facts = analyze(&program, &config);
    Analyzed { program, facts }
}

impl Analyzed {
    fn function(&self, name: &str) -> FunctionId {
        self.program.functions.iter().find(|function| function.1.name == name).expect(name).0
    }

    /// The targets of a variable of `main`, or the block of one that lives in memory.
    fn local(&self, name: &str) -> Regions {
        let main = self.function("main");
        let body = self.program.body(main);
        let named = |known: &Option<String>| known.as_deref() == Some(name);
        let register = body.registers.iter().find(|r| named(&r.1.name)).map(|r| r.0);
        let slot = body.slots.iter().find(|slot| named(&slot.1.name)).map(|slot| slot.0);
        let operand = slot.map(Operand::Slot).or(register.map(Operand::Register));
        self.facts.points_to(main, operand.expect(name))
    }

    fn global(&self, name: &str) -> Regions {
        let global = self.program.globals.iter().find(|g| g.1.name.as_deref() == Some(name));
        let operand =
            |(id, _)| self.facts.points_to(FunctionId::from_u32(0), Operand::Global(id, 0));
        global.map(operand).unwrap_or_default()
    }

    /// Those of the globals `a`, `b` and `c` that a variable of `main` may point to.
    fn targets(&self, name: &str) -> String {
        let targets = self.local(name);
        ["a", "b", "c"].into_iter().filter(|g| targets.intersects(&self.global(g))).collect()
    }

    fn effects(&self, name: &str) -> &Effects {
        self.facts.effects(self.function(name))
    }

    fn record(&self, name: &str) -> RecordId {
        self.program.records.iter().find(|record| record.1.name.ends_with(name)).expect(name).0
    }

    fn names(&self, functions: &[FunctionId]) -> Vec<&str> {
        functions.iter().map(|&id| self.program.functions[id].name.as_str()).collect()
    }

    fn last_call(&self, name: &str) -> Site {
        let function = self.function(name);
        let mut instructions = self.program.body(function).instructions.iter();
        let call = instructions.rfind(|each| matches!(each.1.operation, Operation::Call(_)));
        Site { function, instruction: call.unwrap().0 }
    }
}

#[test]
fn fields_stay_apart_in_structs_arrays_and_copies() {
    let it = analyzed(
        "struct pair { int *first, *second; };
         struct table { int *before, *cells[4], *after; };
         int main(int n, char **v) {
             struct pair pairs[9], copy;
             pairs[n].first = &a; pairs[n].second = &b;
             copy = pairs[3];
             int *first = copy.first, *second = copy.second;
             struct table t;
             t.before = &a; t.cells[n] = &b; t.after = &c;
             int *before = t.before, *cell = t.cells[2], *after = t.after;
         }",
    );
    let found = ["first", "second", "before", "cell", "after"].map(|name| it.targets(name));
    assert_eq!(found, ["a", "b", "a", "b", "c"]);
}

#[test]
fn a_pointer_that_walks_an_array_member_stays_in_it_until_it_selects_another() {
    let it = analyzed(
        "struct table { int *before, *cells[9], *after; };
         static void fill(int **cell, int n) { while (n--) *cell++ = &b; }
         static int *last(int **cell, int n) { return ((struct table *)(cell - n))->after; }
         int main(int n, char **v) {
             struct table t = {&a, {0}, &c};
             fill(t.cells, n);
             int *before = t.before, *cell = t.cells[3], *after = t.after, *back = last(t.cells, n);
         }",
    );
    let found = ["before", "cell", "after", "back"].map(|name| it.targets(name));
    assert_eq!(found, ["a", "b", "c", "abc"]);
}

#[test]
fn a_pointer_one_past_an_array_member_leads_back_into_it() {
    let it = analyzed(
        "struct stack { int *cells[2]; };
         int main(int n, char **v) {
             struct stack s = {{0, &a}};
             int **top = &s.cells[n];
             top--;
             int *last = *top;
         }",
    );
    assert_eq!(it.targets("last"), "a");
}

#[test]
fn pointers_are_followed_through_integers_bytes_and_the_library() {
    let it = analyzed(
        "static int *pick(int n, ...) {
             va_list list; va_start(list, n); int *p = va_arg(list, int *); va_end(list); return p;
         }
         int main(void) {
             int *tagged = (int *)(((uintptr_t)&a | 1) & ~(uintptr_t)1);
             int *from = &b, *to;
             for (size_t i = 0; i < sizeof to; i++) ((char *)&to)[i] = ((char *)&from)[i];
             int *bytewise = to;
             int **old = malloc(8); *old = &c;
             int **new = realloc(old, 16);
             int *moved = *new, *passed = pick(1, &a);
             union { int *p; double d; } in = {&b}, out; out.d = in.d;
             int *punned = out.p;
         }",
    );
    let found = ["tagged", "bytewise", "moved", "passed", "punned"].map(|name| it.targets(name));
    assert_eq!(found, ["a", "b", "c", "a", "b"]);
}

#[test]
fn pointers_are_followed_in_a_struct_among_further_arguments() {
    let it = analyzed(
        "struct large { long before[3]; int *inside; };
         static int *open(int n, ...) {
             va_list list; va_start(list, n); return va_arg(list, struct large).inside;
         }
         int main(void) { struct large large; large.inside = &a; int *found = open(1, large); }",
    );
    assert_eq!(it.targets("found"), "a");
}

#[test]
fn each_call_to_a_wrapper_has_its_own_region() {
    let it = analyzed(
        "static void *checked(size_t n) { return malloc(n); }
         static int **box(int *p) { int **cell = checked(8); *cell = p; return cell; }
         int main(void) { int **x = box(&a), **y = box(&b), *inside = *x; }",
    );
    assert!(!it.local("x").intersects(&it.local("y")));
    assert_eq!(it.targets("inside"), "a");
    assert_eq!(it.facts.allocated_at(it.last_call("checked")), it.local("x").union(&it.local("y")));
}

#[test]
fn indirect_calls_reach_the_functions_that_fit() {
    let it = analyzed(
        "static void one(int x) {} static void two(int x, int y) {} static void never(int x) {}
         static void (*table[])() = {one, two}, (*other)(int) = never;
         static void run(int n) { ((void (*)(int))table[n])(other != 0); }
         int main(int n, char **v) { run(n); }",
    );
    let callees = it.facts.callees(it.last_call("run"));
    assert_eq!((it.names(&callees.functions), callees.external), (vec!["one"], false));
    assert_eq!(it.names(it.facts.reachable()), ["one", "run", "main"]);
}

#[test]
fn what_an_unknown_function_is_given_escapes() {
    let it = analyzed(
        "struct job { void (*run)(void); int *data; };
         int *submit(struct job *);
         static void work(void) { c = 1; submit(0); }
         static int order(const void *x, const void *y) { return b++; }
         static void sort(void) { int v[2]; qsort(v, 2, sizeof *v, order); }
         int main(void) { struct job job = {work, &a}; int *back = submit(&job); sort(); }",
    );
    assert_eq!(it.targets("back"), "a");
    assert_eq!(it.names(it.facts.callbacks()), ["work"]);
    assert!(it.facts.is_recursive(it.function("work")));
    assert!(it.facts.outside_effects().may_write(&it.global("c"), None));
    assert!(!it.facts.outside_effects().may_write(&it.global("b"), None));
    assert!(it.effects("sort").may_write(&it.global("b"), None));
    assert_eq!(it.names(&it.facts.comparators(it.last_call("sort")).functions), ["order"]);
}

#[test]
fn exported_globals_escape_only_once_outside_code_runs() {
    let main = "int *shared; void other(void); int main(void) { shared = &a; ";
    assert!(!analyzed(&format!("{main} }}")).global("a").has_escaped());
    assert!(analyzed(&format!("{main} other(); }}")).global("a").has_escaped());
}

#[test]
fn a_library_may_call_the_free_that_it_stored_in_its_input() {
    let it = analyzed(
        "struct hooks { void (*release)(void *); };
         void set(struct hooks *h) { h->release = free; }
         void drop(struct hooks *h, void *p) { h->release(p); }",
    );
    let callees = it.facts.callees(it.last_call("drop"));
    assert_eq!((it.names(&callees.functions), callees.external), (vec!["free"], true));
    assert!(it.effects("drop").may_free(&it.facts.external()));
    assert!(!it.effects("set").may_free(&it.facts.external()));
    assert!(it.facts.callbacks().is_empty());
}

#[test]
fn effects_are_transitive_and_tell_bytes_apart() {
    let it = analyzed(
        r#"struct point { int x, y; };
         static void *saved;
         static void set(struct point *p) { p->y = 1; }
         static void outer(struct point *p) { struct point own; set(&own); set(p); }
         static void look(struct point *p) { struct point *held[1] = {p}; printf("in %s", (char *)p); }
         static void count(struct point *p) { printf("%5n", &p->x); }
         static void save(void *p) { saved = p; }
         static void *same(void *p) { return p; }
         static void drop(void *p) { free(same(p)); }
         int main(void) {
             struct point *p = malloc(8);
             outer(p); look(p); count(p); save(p); drop(p);
         }"#,
    );
    let p = &it.local("p");
    assert!(it.effects("outer").may_write(p, Some(4..8)));
    assert!(!it.effects("outer").may_write(p, Some(0..4)));
    let having = |effect: &dyn Fn(&Effects) -> bool| {
        let names = ["outer", "look", "count", "save", "same", "drop"].into_iter();
        names.filter(|name| effect(it.effects(name))).collect::<Vec<_>>()
    };
    assert_eq!(having(&|effects| effects.may_write(p, None)), ["outer", "count"]);
    assert_eq!(having(&|effects| effects.may_keep(p)), ["save", "same"]);
    assert_eq!(having(&|effects| effects.may_free(p)), ["drop"]);
}

#[test]
fn only_a_recursive_function_writes_its_own_locals() {
    for (again, recursive) in [("", false), ("if (!up) main(1, (char **)own);", true)] {
        let it =
            analyzed(&format!("int main(int n, char **up) {{ char *own[1] = {{0}}; {again} }}"));
        assert_eq!(it.effects("main").may_write(&it.local("own"), None), recursive);
    }
}

#[test]
fn jumps_and_exits_are_found_through_calls() {
    let it = analyzed(
        "static jmp_buf top;
         static void throw(void) { longjmp(top, 1); }
         static void fail(void) { throw(); }
         static void check(int n) { if (n) exit(1); }
         int main(int n, char **v) { check(n); if (!setjmp(top)) fail(); }",
    );
    let found = |name| (it.effects(name).may_longjmp(), it.effects(name).may_return());
    assert_eq!(["fail", "check", "main"].map(found), [(true, false), (false, true), (true, true)]);
}

#[test]
fn writes_to_a_library_s_inputs_are_told_apart_by_member() {
    let it = analyzed(
        "struct buffer { char *bytes; long size, used; };
         static void bump(long *n) { ++*n; }
         static void zero(void *p, size_t n) { memset(p, 0, n); }
         void put(struct buffer *b) { b->bytes[b->used] = b->size; bump(&b->used); }
         void wipe(struct buffer *b) { zero(b, b->size); }
         void assign(struct buffer *to, struct buffer *from) { *to = *from; }",
    );
    let written = |name| {
        [0, 8, 16].map(|at| it.effects(name).may_write_field(it.record("buffer"), at..at + 8))
    };
    assert_eq!(["put", "bump"].map(written), [[false, false, true]; 2]);
    assert_eq!(["wipe", "zero", "assign"].map(written), [[true; 3]; 3]);
}

#[test]
fn links_are_found_whatever_their_type_and_place() {
    let it = analyzed(
        "struct untyped { char *text; void *other; };
         struct hook { struct hook *forward; };
         struct job { long priority; struct hook hook; };
         struct entry { long key; LIST_ENTRY(entry) peers; };
         int main(void) {
             struct untyped *u = 0; struct hook *h = 0; LIST_HEAD(, entry) all = {0};
             for (;;) {
                 struct untyped *n = malloc(sizeof *n); n->text = malloc(1); n->other = u; u = n;
                 struct job *j = malloc(sizeof *j); j->hook.forward = h; h = &j->hook;
                 struct entry *e = malloc(sizeof *e); LIST_INSERT_HEAD(&all, e, peers);
             }
         }",
    );
    let links = ["untyped", "hook", "job", "entry"].map(|name| it.facts.links(it.record(name)));
    assert_eq!(links, [&[8][..], &[0], &[8], &[8, 16]]);
}

#[test]
fn a_library_s_links_are_found_by_their_use() {
    let it = analyzed(
        "struct node { char *text; void *rest; };
         int count(struct node *n) { return n ? *n->text + count(n->rest) : 0; }",
    );
    assert_eq!(it.facts.links(it.record("node")), [8]);
}

#[test]
fn merging_past_the_caps_loses_no_target_or_callee() {
    let each = |line: &dyn Fn(usize) -> String| (0..300).map(line).collect::<String>();
    let it = analyzed(&format!(
        "struct pair {{ int *first, *second; }}; {}
         static struct pair *pairs[] = {{ {} }};
         static void (*functions[])(void) = {{ {} }};
         int main(int n, char **v) {{
             p7.first = &a; pairs[n]->second = &b;
             int *first = pairs[n]->first, *second = p299.second;
             functions[n]();
         }}",
        each(&|i| format!("static struct pair p{i}; static void f{i}(void) {{}}")),
        each(&|i| format!("&p{i},")),
        each(&|i| format!("f{i},")),
    ));
    assert_eq!([it.targets("first"), it.targets("second")], ["a", "b"]);
    assert_eq!(it.facts.callees(it.last_call("main")).functions.len(), 300);
}
