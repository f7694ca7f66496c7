//! The IR that particular constructs become.

use heapbound::ir::{Extent, Operation, Program, Step};

use crate::{Sandbox, load, lower};

/// Defines a test that compares the lowered source with the snapshot of the same name.
macro_rules! snapshots {
    ($($name:ident: $source:literal,)*) => {$(
        #[test]
        fn $name() {
            insta::with_settings!({ description => $source, omit_expression => true }, {
                insta::assert_snapshot!(lower($source));
            });
        }
    )*};
}

snapshots! {
    uninitialised_values_and_lost_pointers_stay: "void *malloc(unsigned long);
        int f(int *a, int c) {
            while (c--) { int u; if (c) u = 4; a[u] = 0; }
            char *p = malloc(1);
            p = 0;
            return 0;
        }",
    a_variable_is_saved_before_it_changes: "void f(int *a, int i) { a[i++] = 1; }",
    short_circuits_branch_directly: "void f(int a, int b, int c) { while (a && !(b || c)) a--; }",
    each_return_keeps_its_line: "void use(int *);
        void f(int n) {
            for (int i = 0; i < n; i++) {
                int local;
                use(&local);
                if (local == 1) continue;
                if (local == 2)
                    return;
            }
        }",
    nothing_is_promoted_around_setjmp: "int _setjmp(void *);
        int f(void *buffer) { int stage = 1; _setjmp(buffer); return stage; }",
    structs_by_value: "struct pair { char *p; long n; }; struct big { long w[4]; };
        void unknown(struct big);
        struct pair f(struct big big, struct big *other) {
            unknown(*other);
            return (struct pair){0, big.w[1]};
        }",
    initial_values: "struct { char name[4]; int *at; double d; int (*f)(void); } s;
        int sparse[100] = {1, 2, [50] = -1};
        int *inside = &sparse[3];
        extern int unsized[];
        static int second(void) __attribute__((constructor(200)));
        static int first(void) __attribute__((constructor(101)));
        static int second(void) { return unsized[s.name[0]]; }
        static int first(void) { static const double half = 0.5; return *&half > s.d; }",
    attributes: "void *get(int, int) __attribute__((alloc_size(1, 2), returns_nonnull));
        int peek(void *) __attribute__((pure));
        _Noreturn void stop(void);
        __attribute__((nonnull)) void f(int *p) { if (peek(get(2, 3))) stop(); }",
    an_absent_weak_function_may_be_null: "void hook(void) __attribute__((weak));
        void f(void) { if (hook) hook(); }",
    phis_are_copied_at_once: "define i32 @f(i32 %n) {
        entry:
          br label %loop
        loop:
          %a = phi i32 [ 1, %entry ], [ %b, %loop ]
          %b = phi i32 [ 2, %entry ], [ %a, %loop ]
          %sum = add nsw i32 %a, %n
          %again = icmp sgt i32 %sum, 0
          br i1 %again, label %loop, label %done
        done:
          ret i32 %b
        }",
    masked_lanes_are_accessed_only_if_enabled: "define void @f(ptr %p, <2 x ptr> %q, <2 x i1> %m) {
          %v = call <2 x i32> @llvm.masked.load.v2i32.p0(ptr %p, <2 x i1> %m, <2 x i32> zeroinitializer)
          call void @llvm.masked.scatter.v2i32.v2p0(<2 x i32> %v, <2 x ptr> %q, <2 x i1> <i1 0, i1 1>)
          ret void
        }",
    a_call_is_fitted_to_its_definition: "define i32 @callee(i32 %a, ptr %b) { ret i32 %a }
        define i64 @caller() {
          %r = call i64 @callee(i64 7)
          ret i64 %r
        }",
}

/// The extents of the array members that the program steps to, in order.
fn extents(program: &Program) -> Vec<Extent> {
    let bodies = program.functions.values().filter_map(|function| function.body.as_ref());
    let steps =
        bodies.flat_map(|body| body.instructions.values()).flat_map(|at| match &at.operation {
            Operation::Offset { steps, .. } => &steps[..],
            _ => &[],
        });
    let extent = |step: &Step| match *step {
        Step::Field { extent, .. } if extent != Extent::Block => Some(extent),
        _ => None,
    };
    steps.filter_map(extent).collect()
}

/// Checks a function body with every clang, with and without debug information.
fn check_extents(statements: &str, expected: &[Extent]) {
    let sandbox = Sandbox::new();
    let declarations = "char *strcpy(char *, const char *); void use(void *);
        struct s { char first[8]; int n; char middle[4]; int last[3]; } g, many[3];
        struct one { int n; short tail[1]; }; struct open { int n; char tail[]; };
        struct mixed { char a[4]; int b; long c; } make(void);
        union u { char small[2]; long large[4]; } either;";
    let source =
        sandbox.write("a.c", format!("{declarations} void f(int i, void *p) {{ {statements} }}"));
    for command in ["clang-14 -g", "clang-14", "clang-19 -g", "clang-22 -g", "clang-22"] {
        let bitcode = sandbox.compile(&format!("{command} -c -emit-llvm"), &source, "a.bc");
        assert_eq!(extents(&load(&[&bitcode], &[]).unwrap()), expected, "{command}");
    }
}

#[test]
fn array_members_bound_their_pointers() {
    check_extents(
        "g.first[i] = 0; g.first[9] = 0; g.middle[i] = 0; many[1].first[i] = 0;
         strcpy(g.first, p); ((struct s *)p)->last[i] = 0;",
        &[8, 8, 4, 8, 8, 12].map(Extent::Array),
    );
}

#[test]
fn short_trailing_arrays_are_flexible() {
    check_extents(
        "((struct one *)p)->tail[i] = 0; ((struct open *)p)->tail[i] = 0;",
        &[Extent::Flexible; 2],
    );
}

#[test]
fn whole_objects_unions_and_invented_types_are_not_narrowed() {
    check_extents(
        "use(&g); use(&many[1]); __builtin_memset(&many[2], 0, sizeof g); ((char *)&g)[i] = 0;
         either.small[i] = 0; ((union u *)p)->small[i] = 0;
         int partial[100] = {1, 2}; use(partial); struct mixed m = make(); use(&m);",
        &[],
    );
}

#[test]
fn flags_cannot_optimise_a_fault_away() {
    let sandbox = Sandbox::new();
    let source = sandbox.write(
        "a.c",
        "#include <stdlib.h>\n#include <string.h>\nvoid f(void) { char b[2]; strcpy(b, \"long\"); malloc(1); }",
    );
    let dependencies = sandbox.path("a.d");
    let flags =
        ["-O3", "-g0", "-D_FORTIFY_SOURCE=2", "-fsanitize=address", "-flto", "-Werror", "-Wall"];
    let flags = [&flags[..], &["-MD", "-MF", dependencies.to_str().unwrap()]].concat();
    let text = |flags| load(&[&source], flags).unwrap().to_string();
    assert_eq!(text(&flags), text(&[]));
    assert!(text(&[]).contains("call @strcpy") && text(&[]).contains("call @malloc"));
    assert!(!dependencies.exists());
}

#[test]
fn library_code_is_located_at_its_use() {
    let sandbox = Sandbox::new();
    let source = sandbox.write(
        "a.c",
        "#include <stdlib.h>\n#include <string.h>\nint f(char *a, char *b) {\nstrcpy(a, b);\nreturn atoi(a); }",
    );
    for flags in ["-O2", "-O2 -Xclang -disable-llvm-passes"] {
        let command = format!("clang-22 {flags} -D_FORTIFY_SOURCE=2 -g -c -emit-llvm");
        let program = load(&[&sandbox.compile(&command, &source, "a.bc")], &[]).unwrap();
        let bodies = Vec::from_iter(program.functions.values().filter_map(|f| f.body.as_ref()));
        assert_eq!(bodies.len(), 1, "{program}");
        let calls =
            bodies[0].instructions.values().filter(|at| matches!(at.operation, Operation::Call(_)));
        assert_eq!(Vec::from_iter(calls.map(|call| call.location.unwrap().line)), [4, 5]);
    }
}
