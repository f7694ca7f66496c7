//! Which programs heapbound finds in real builds.

use serde_json::json;

use crate::sandbox::{CLEAN, Outcome, Sandbox};

const SOURCES: &[(&str, &str)] = &[
    ("one.c", "int shared(void); int main(void) { return shared(); }\n"),
    ("two.c", "int other(void); int main(void) { return other(); }\n"),
    ("lib/shared.c", "int shared(void) { return VALUE; }\n"),
    ("lib/other.c", "int shared(void); int other(void) { return shared(); }\n"),
];

const MAKEFILE: &str = "\
CC = gcc
CFLAGS = -O2 -Werror -fconserve-stack -fipa-pta -mindirect-branch=keep -MMD -MF $@.d
all: one two
one two: %: %.o lib/libboth.a
\t$(CC) -o $@ $< -Llib -lboth
lib/libboth.a: lib/shared.c lib/other.c
\t$(MAKE) -C lib
";

const LIBRARY_MAKEFILE: &str = "\
CC = /usr/bin/gcc
CFLAGS = @flags
libboth.a: shared.o other.o
\tar cr $@ $?
shared.o other.o: flags
flags:
\techo '#define VALUE 0' >'generated header.h'
\techo '-include \"generated header.h\"' >flags
";

const BOTH: [&str; 2] = ["one (2 files)", "two (3 files)"];

fn project() -> Sandbox {
    let project = Sandbox::new(SOURCES);
    project.write("Makefile", MAKEFILE);
    project.write("lib/Makefile", LIBRARY_MAKEFILE);
    project
}

#[track_caller]
fn programs(outcome: Outcome) -> Vec<String> {
    let stderr = outcome.exits(0).stderr;
    assert!(!stderr.contains("not analyzed"), "{stderr}");
    let lines = stderr.lines().filter_map(|line| line.strip_prefix("heapbound: analyzing "));
    lines.map(String::from).collect()
}

#[test]
fn recursive_make_gives_each_program_its_own_members() {
    let (watched, plain) = (project(), project());
    let outcome = watched.run("heapbound build --format sarif -- make -j2");
    assert_eq!(outcome.results(), [""; 0], "the build's output stays out of the report");
    assert_eq!(programs(outcome), BOTH);
    plain.run("make").exits(0);
    let products = "find . -name .heapbound -prune -o -type f -exec cksum {} + | sort";
    assert_eq!(watched.run(products).stdout, plain.run(products).stdout);
}

#[test]
fn an_incremental_build_covers_the_project_as_it_now_is() {
    let project = project();
    let after = |script| programs(project.run(&format!("{script} && heapbound build -- make")));
    assert_eq!(after("true"), BOTH);
    assert_eq!(after("true"), BOTH);
    assert_eq!(after("rm lib/other.o && touch lib/other.c"), BOTH);
    let unwatched = "echo 'int other(void) { return 0; }' >lib/other.c && make";
    assert_eq!(after(unwatched), ["one (2 files)", "two (2 files)"]);
    let removal = "rm two.c two && sed -i 's/all: one two/all: one/' Makefile";
    assert_eq!(after(removal), ["one (2 files)", "lib/other.c (1 file)"]);
}

#[test]
fn a_build_that_gives_nothing_to_analyze_says_why() {
    let project = project();
    project.run("heapbound build -- no-such-make").exits(2).says("cannot run `no-such-make`");
    project.run("heapbound build -- make absent").exits(2).says("the build failed");
    project.run("make && heapbound build -- make").exits(2).says("`make clean`");
    project.run("rm one.o && heapbound build -- make").exits(0).says("being made: lib/libboth.a");
}

#[test]
fn what_a_failed_build_compiled_is_not_lost() {
    let project = project();
    project.run("heapbound build -- make one absent").exits(2);
    assert_eq!(programs(project.run("heapbound build -- make")), BOTH);
}

#[test]
fn ccache_hits_are_seen() {
    let project = project();
    project.run("make CC='ccache gcc' && rm one two *.o lib/*.[oa]").exits(0);
    assert_eq!(programs(project.run("heapbound build -- make CC='ccache gcc'")), BOTH);
    let statistics = project.run("ccache --print-stats").stdout;
    assert!(!statistics.contains("direct_cache_hit\t0"), "{statistics}");
}

#[test]
fn cmake_and_ninja_are_followed_through_a_shared_library() {
    let project = Sandbox::named("café 1", SOURCES);
    project.write(
        "CMakeLists.txt",
        "cmake_minimum_required(VERSION 3.16)
         project(both C)
         add_library(both SHARED lib/shared.c lib/other.c)
         set_target_properties(both PROPERTIES VERSION 1.2)
         target_compile_definitions(both PRIVATE \"VALUE=(1 - 1)\")
         link_libraries(both)
         add_executable(one one.c)
         add_executable(two two.c)",
    );
    let build = "export CMAKE_NINJA_FORCE_RESPONSE_FILE=1
        heapbound build -- sh -c 'cmake -G Ninja -B out && ninja -C out'";
    assert_eq!(programs(project.run(build)), BOTH.map(|name| format!("out/{name}")));
    let database = "cmake -B other -DCMAKE_EXPORT_COMPILE_COMMANDS=1
        heapbound analyze other/compile_commands.json";
    assert_eq!(programs(project.run(database)), ["one.c (2 files)", "two.c (3 files)"]);
}

#[test]
fn trials_are_forgotten_and_deleted_intermediates_are_kept() {
    let script = "echo 'int main(void) { return 0; }' >trial.c && cc trial.c -o trial 2>noise
        rm trial.c trial && test ! -s noise || exit
        echo 'int shared(void) { return 0; }' >made.c && cc -c made.c && rm made.c
        echo '.section .note.GNU-stack' >empty.s && cc -c empty.s
        cc -E one.c >/dev/null && cc -fsanitize=address one.c made.o empty.o -o one && ./one";
    let project = project();
    project.write("build.sh", script);
    assert_eq!(programs(project.run("heapbound build -- sh build.sh")), ["one (2 files)"]);
    assert_eq!(programs(project.run("heapbound build -- true")), ["one (2 files)"]);
}

#[test]
fn old_c_is_accepted_and_a_file_that_clang_refuses_is_never_passed_over() {
    let project = Sandbox::new(&[
        ("old.c", "main() { char *p = 0; int n = p; return nested(); }\n"),
        ("nested.c", "int nested(void) { int inner(void) { return 0; } return inner(); }\n"),
    ]);
    let build = "heapbound build -- gcc -std=gnu89 old.c nested.c";
    project.run(build).exits(2).says("nested.c was not analyzed").prints("proved");
    project.write("heapbound.toml", "exclude = ['nested.c']");
    assert_eq!(programs(project.run(build)), ["a.out (1 file)"]);
}

#[test]
fn an_entry_picks_the_programs_that_define_it() {
    let project = project();
    project.run("heapbound build --entry other -- make").exits(0);
    project.run("heapbound build --entry absent -- make").exits(2).says("no function `absent`");
}

#[test]
fn a_database_is_read_in_both_its_forms() {
    let project = project();
    let database = json!([
        {"directory": project.root, "file": "one.c", "command": "ccache gcc -c one.c -fipa-pta"},
        {"directory": "..", "file": "two.c", "arguments": ["xcc", "-c", "-o", "x.o", "two.c"]},
        {"directory": "../lib", "file": "shared.c", "command": "cc \"-DVALUE=1 - 1\" -c shared.c"},
        {"directory": "../lib", "file": "other.c", "command": "cc -c other.c"},
        {"directory": "../lib", "file": "other.c", "command": "cc -O2 -c other.c -o again.o"},
        {"directory": "..", "file": "user.cpp", "command": "c++ -c user.cpp"},
    ]);
    project.write("out/compile_commands.json", format!("\u{FEFF}{database}"));
    let found = programs(project.run("heapbound analyze out/compile_commands.json"));
    assert_eq!(found, ["one.c (2 files)", "two.c (3 files)"]);
}

#[test]
fn flags_that_change_the_language_reach_clang() {
    let source = "enum e { A };
        _Static_assert(sizeof(long) == 4 && sizeof(enum e) == 1 && (char)-1 > 0 && TWO == 2, \"\");
        int main(void) { return 0; }\n";
    let command = "/opt/i686-linux-gnu-gcc-12.1 -fshort-enums -funsigned-char -mtune=intel \
        -mno-such-flag -Wp,-MD,a.d,-DTWO=2 -x c -c a.in";
    let database = json!([{"directory": ".", "file": "a.in", "command": command}]).to_string();
    let project = Sandbox::new(&[("a.in", source), ("DB.JSON", &database)]);
    assert_eq!(programs(project.run("heapbound analyze DB.JSON")), ["a.in (1 file)"]);
}

#[test]
fn a_bad_database_is_named() {
    let project = Sandbox::new(&[("a.c", CLEAN)]);
    for (text, message) in [
        ("{}", "db.json is not a compilation database"),
        ("[]", "db.json lists no C file"),
        (r#"[{"directory": ".", "file": "a.c"}]"#, "the entry for a.c needs `arguments`"),
        (r#"[{"directory": "gone", "file": "a.c", "command": "cc a.c"}]"#, "gone does not exist"),
        (r#"[{"directory": ".", "file": "b.c", "command": "cc b.c"}]"#, "b.c was not analyzed"),
    ] {
        project.write("db.json", text);
        project.run("heapbound analyze db.json").exits(2).says(message);
    }
}
