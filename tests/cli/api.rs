//! A library's internal functions are checked against their real callers.

use crate::sandbox::{Outcome, Sandbox};

const FILES: &[(&str, &str)] = &[
    ("include/vec.h", "/* Uses pick(). */ // Not pick.\nint vec_last(void);\n"),
    (
        "vec.c",
        "#ifndef API\n#define API\n#endif\nint pick(int);\nAPI int vec_last(void) { return pick(3); }\n",
    ),
    ("pick.c", "int pick(int index) { int cells[4] = {0}; return cells[index]; }\n"),
    ("spare.c", "int spare(void) { int cells[4] = {0}, index = 4; return cells[index]; }\n"),
    ("vec.map", "# pick\nVEC_1 {\n  global: vec_*; /* pick */\n  local: *;\n};\n"),
    ("vec.list", "_vec_last\n"),
];

/// The check in `pick` is proved, and `spare`, which nothing calls, is analyzed all the same.
#[track_caller]
fn is_internal(outcome: Outcome) {
    outcome
        .exits(1)
        .prints(" 0 assumed, 0 unproven")
        .prints("spare.c:1")
        .prints("public functions");
}

#[track_caller]
fn is_entry(outcome: Outcome) {
    outcome.exits(1).prints(" 1 assumed, 0 unproven").lacks("public functions");
}

#[test]
fn the_configuration_names_headers_functions_or_a_list() {
    let project = Sandbox::new(FILES);
    let with = |key: &str| {
        project.write("heapbound.toml", format!("[api]\n{key}"));
        project.run("heapbound analyze *.c")
    };
    is_entry(project.run("heapbound analyze *.c"));
    is_internal(with("headers = ['include/*.h']"));
    is_internal(with("functions = ['vec_*']"));
    is_internal(with("export-list = 'vec.map'"));
    is_internal(with("export-list = 'vec.list'"));
    is_entry(with("functions = ['vec_*', 'pick']"));
    is_entry(with("functions = ['absent']"));
    project.write(
        "pick.c",
        project.read("pick.c") + "int vec_at(int) __attribute__((alias(\"pick\")));",
    );
    is_entry(with("functions = ['vec_*']"));
    with("headers = ['inc/*.h']").exits(2).says("no header of the API matches `inc/*.h`");
    with("export-list = 'gone.map'").exits(2).says("gone.map");
}

#[test]
fn an_internal_function_that_its_caller_misuses_is_reported() {
    let project = Sandbox::new(FILES);
    project.write("vec.c", project.read("vec.c").replace("pick(3)", "pick(4)"));
    project.write("heapbound.toml", "api.headers = ['include/vec.h']");
    let outcome = project.run("heapbound analyze vec.c pick.c --format sarif").exits(1);
    assert_eq!(outcome.results(), ["pick.c:1 buffer-overrun"]);
}

#[test]
fn a_build_says_the_same_by_visibility_or_a_version_script() {
    let build = |flags: &str| {
        Sandbox::new(FILES)
            .run(&format!("heapbound build -- cc -shared -fPIC *.c -o libvec.so {flags}"))
    };
    is_internal(build("-fvisibility=hidden '-DAPI=__attribute__((visibility(\"default\")))'"));
    is_entry(build("-fvisibility=hidden"));
    is_internal(build("-Wl,--version-script=vec.map"));
    is_internal(build("-Wl,-version-script -Wl,vec.map"));
}

#[test]
fn the_html_report_has_what_a_handle_keeps_true() {
    let source = "#include <stdlib.h>
        struct stack { int used, cells[4]; };
        struct stack *stack_new(void) { return calloc(1, sizeof(struct stack)); }
        void stack_push(struct stack *stack) { if (stack->used != 4) stack->cells[stack->used++] = 1; }
        void stack_free(struct stack *stack) { free(stack); }";
    let project = Sandbox::new(&[("stack.c", source)]);
    let explained =
        project.run("heapbound explain stack.c --type stack").exits(0).prints("used").stdout;
    let lines: Vec<_> = explained.lines().map(str::trim).collect();
    let data = serde_json::to_string(&[lines]).unwrap().replace('<', "\\u003c");
    project.run("heapbound analyze stack.c --format html").prints(&format!("\"structs\":{data}"));
}
