//! Where the report goes, and the commands that only print.

use crate::sandbox::{CLEAN, Sandbox};

fn project() -> Sandbox {
    Sandbox::new(&[("a.c", CLEAN), ("report", "old")])
}

#[test]
fn bad_arguments_give_a_message_and_status_2() {
    let project = project();
    project.write("other.sarif", r#"{"runs": [{"results": [{"ruleId": "x"}]}]}"#);
    for (arguments, message) in [
        ("gone.c", "gone.c: no such file"),
        ("a.c --entry absent", "defines no function `absent`"),
        ("a.c --jobs 0", "--jobs"),
        ("a.c --baseline report", "report is not a report of heapbound --format sarif"),
        ("a.c --baseline other.sarif", "no `heapbound/v1` fingerprint"),
        ("a.c --config gone.toml", "gone.toml"),
        ("a.c --output gone/report", "cannot write gone/report"),
        ("a.c --output .", "it is a directory"),
        ("a.c --output ./a.c", "would replace a.c"),
        ("a.c --output /dev/full", "No space left"),
        ("$'\\e[2J.c'", "<U+001B>[2J.c"),
    ] {
        let outcome = project.run(&format!("heapbound analyze {arguments}")).exits(2).says(message);
        assert_eq!(outcome.stdout, "");
    }
    assert_eq!(project.read("a.c"), CLEAN);
}

#[test]
fn a_report_does_not_replace_its_baseline() {
    let project = project();
    let analyze = "heapbound analyze a.c --format sarif --output report";
    project.run(analyze).exits(0).says("0 warnings");
    project.run(&format!("{analyze} --baseline report")).exits(2).says("would replace report");
}

#[test]
fn a_failed_run_or_a_failed_write_leaves_the_old_report() {
    let project = project();
    project.run("heapbound analyze gone.c --output report").exits(2);
    project.write("a.ll", "define i32 @main() {\n  ret i32 0\n}\n");
    let limited =
        "trap '' XFSZ; ulimit -f 4; heapbound analyze a.ll --format sarif --output report";
    project.run(limited).exits(2).says("File too large");
    assert_eq!(project.read("report"), "old");
    assert_eq!(project.run("ls -A").stdout, ".git\na.c\na.ll\nreport\n");
}

#[test]
fn links_and_permissions_outlast_a_new_report() {
    let project = project();
    let script = "chmod 640 report && ln -s report link && ln -s new dangling
        heapbound analyze a.c --output link && heapbound analyze a.c --output dangling
        test -L link -a -L dangling && cmp report new && stat -c %a report";
    project.run(script).exits(0).prints("640");
    assert!(project.read("report").contains("0 warnings"));
}

#[test]
fn streams_are_written_in_place() {
    let project = project();
    let analyze = "heapbound analyze a.c --output";
    project.run(&format!("{{ echo first; {analyze} /dev/stdout; echo last; }} >log")).exits(0);
    let log = project.read("log");
    assert!(log.starts_with("first\n") && log.contains("proved") && log.ends_with("\nlast\n"));
    project.run(&format!("{analyze} >(cat)")).exits(0).prints("proved");
    let fifo = format!("mkfifo fifo; cat fifo & {analyze} fifo; wait; test -p fifo");
    project.run(&fifo).exits(0).prints("proved");
}

#[test]
fn a_closed_pipe_is_no_crash() {
    let project = project();
    for command in ["analyze a.c", "completions bash", "man", "rules"] {
        let script = format!("exec 3> >(true); wait $!; heapbound {command} >&3 2>&3");
        project.run(&script).exits(0);
    }
}

#[test]
fn colour_needs_a_terminal_and_yields_to_no_color() {
    let project = project();
    let coloured = |script| project.run(script).exits(0).stdout.contains('\x1b');
    assert!(!coloured("heapbound analyze a.c"));
    assert!(coloured("CLICOLOR_FORCE=1 heapbound analyze a.c"));
    assert!(!coloured("CLICOLOR_FORCE=1 NO_COLOR=1 heapbound analyze a.c"));
    assert!(!coloured("CLICOLOR_FORCE=1 heapbound analyze a.c --output report; cat report"));
}

#[test]
fn help_comes_as_rules_completions_and_a_manual_page() {
    let project = project();
    assert_eq!(project.run("heapbound rules").exits(0).stdout.lines().count(), 8);
    project.run("heapbound rules memory-leak").exits(0).prints("CWE-401").prints("malloc(64)");
    project.run("heapbound rules memory-lek").exits(2).says("memory-leak");
    let complete = "source <(heapbound completions bash); COMP_WORDS=(heapbound build --bas)
        COMP_CWORD=2; _heapbound heapbound --bas build; echo ${COMPREPLY[*]}";
    project.run(complete).prints("--baseline");
    project.run("heapbound man").exits(0).prints(".TH heapbound 1").prints(r"\-\-llvm\-config");
}

#[test]
fn the_header_compiles_to_nothing_elsewhere() {
    let source = "#include <heapbound.h>
        struct node { int value; struct node *next; };
        int f(struct node *list, int *values, int count) {
            HEAPBOUND_ASSUME(list);
            HEAPBOUND_SIZE(values, count * sizeof *values);
            HEAPBOUND_LENGTH(list, next, count);
            HEAPBOUND_ELEMENTS(values, count, 0, 9);
            return list->value + *values + count;
        }\n";
    let project = Sandbox::new(&[("a.c", source)]);
    project.run("heapbound analyze a.c --fail-on never").exits(0);
    let compile = "heapbound header >heapbound.h && cc -ansi -pedantic -Wall -Werror -I. -c a.c";
    assert_eq!(project.run(&format!("{compile} && nm -u a.o")).exits(0).stdout, "");
    let calls = project.run(&format!("{compile} -D__HEAPBOUND__ && nm -u a.o")).exits(0).stdout;
    assert_eq!(calls.matches("__heapbound_").count(), 4);
}
