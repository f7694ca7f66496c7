//! From real faults to reports and exit statuses, with the engine in between.

use heapbound::findings::Rule;

use crate::sandbox::Sandbox;

const SARIF: &str = "heapbound analyze --format sarif";
const OVERRUN: &str = "int main(void) { int a[4], i = 4; /* é */ a[i] = 1; return 0; }\n";

#[test]
fn each_rules_example_breaks_that_rule_on_the_marked_line() {
    for id in Rule::ALL.map(Rule::id) {
        let project = Sandbox::new(&[]);
        project.run(&format!("heapbound rules {id} | sed '1,/^Example:/d' >a.c")).exits(0);
        let line = project.read("a.c").lines().position(|line| line.contains("/*")).unwrap() + 1;
        let results = project.run(&format!("{SARIF} a.c")).exits(1).results();
        assert_eq!(results, [format!("a.c:{line} {id}")]);
    }
}

#[test]
fn fail_on_sets_the_status_and_jobs_change_nothing() {
    let unproven = "int *find(void); int main(void) { return find()[5]; }\n";
    let project = Sandbox::new(&[("error.c", OVERRUN), ("unproven.c", unproven)]);
    project.run("heapbound analyze error.c --fail-on error").exits(1);
    project.run("heapbound analyze error.c --fail-on never").exits(0).prints("[buffer-overrun]");
    project.run("heapbound analyze unproven.c").exits(0).prints("unproven, by cause");
    project.run("heapbound analyze unproven.c --fail-on unproven").exits(1);
    let with = |jobs| project.run(&format!("{SARIF} error.c --unproven --jobs {jobs}")).stdout;
    assert_eq!(with(1), with(4));
}

#[test]
fn clangs_columns_are_read_rightly_however_the_file_was_saved() {
    let project = Sandbox::new(&[("é #.c", OVERRUN)]);
    let report = || project.run("heapbound analyze 'é #.c'").exits(1).stdout;
    let clean = report();
    assert!(clean.starts_with("é #.c:1:48: "), "{clean}");
    project.write("é #.c", format!("\u{FEFF}{}", OVERRUN.replace('\n', "\r\n")));
    assert_eq!(report(), clean);
    project.write("é #.c", Vec::from_iter(OVERRUN.chars().map(|latin| latin as u8)));
    assert_eq!(report(), clean);
    let latin1 = "mkdir $'\\xe9' && mv *.c $'\\xe9' && cd $'\\xe9' && heapbound analyze *.c";
    assert_eq!(project.run(latin1).stdout, clean);
}

#[test]
fn a_shared_finding_appears_once_and_a_baseline_hides_it_elsewhere() {
    let main = "void fill(int); int main(void) { fill(4); return 0; }\n";
    let fill = "int table[4];\nvoid fill(int i) { table[i] = 1; }\n";
    let makefile = "all:\n\tcc -c fill.c\n\tcd x && cc one.c ../fill.c\n\tcc two.c fill.o\n";
    let files = [("x/one.c", main), ("two.c", main), ("fill.c", fill), ("Makefile", makefile)];
    let first = Sandbox::new(&files).run("heapbound build --format sarif -- make").exits(1);
    assert_eq!(first.results(), ["fill.c:2 buffer-overrun"]);

    let moved = Sandbox::named("moved", &files);
    moved.write("old.sarif", first.stdout);
    moved.write("fill.c", format!("\n\n\n{fill}"));
    let build = "heapbound build --baseline old.sarif";
    moved.run(&format!("{build} -- make")).exits(0).prints("1 in the baseline");
    moved.write("two.c", OVERRUN);
    let second = moved.run(&format!("{build} --format sarif -- make")).exits(1);
    assert_eq!(second.results(), ["two.c:1 buffer-overrun"]);
}

#[test]
fn a_fault_in_a_macro_is_ignored_where_the_macro_is_used() {
    let source = "#define SET(array, index) array[index] = 1
        int main(void) {
            int a[4], i = 4; // heapbound: ignore double-free -- stale
            SET(a,
                i); // heapbound: ignore buffer-overrun -- on purpose
            return 0;
        }\n";
    let outcome = Sandbox::new(&[("a.c", source)]).run("heapbound analyze a.c");
    outcome.exits(0).prints("1 ignored").says("a.c:3: unused comment");
}

#[test]
fn the_configuration_reaches_the_engine_and_the_report() {
    let source = "void *take(int pool, unsigned long bytes); void give(int pool, void *block);
        void twice(void) { void *block = take(0, 8); give(0, block); give(0, block); }
        void unchecked(void) { char *block = take(0, 8); *block = 0; give(0, block); }\n";
    let declared = "allocator = [{ name = 'take', size = [2] }]
        deallocator = [{ name = 'give', pointer = 2 }]";
    let project = Sandbox::new(&[("src/a.c", source)]);
    let with = |setting: &str| {
        project.write("heapbound.toml", format!("{declared}\n{setting}"));
        project.run(&format!("cd src && {SARIF} a.c")).results()
    };
    let (twice, unchecked) = ("src/a.c:2 double-free", "src/a.c:3 null-dereference");
    assert_eq!(with(""), [twice, unchecked]);
    assert_eq!(with("allocation-may-fail = false"), [twice]);
    assert_eq!(with("entries = ['unchecked']"), [unchecked]);
    assert_eq!(with("rules.double-free = false"), [unchecked]);
    let off_in =
        |path| with(&format!("override = [{{ paths = ['{path}'], rules.double-free = false }}]"));
    assert_eq!(off_in("src"), [unchecked]);
    assert_eq!(off_in("tests"), [twice, unchecked]);
    assert_eq!(with("exclude = ['src']"), [""; 0]);
}

#[test]
fn an_assumption_from_the_header_gives_a_proof() {
    let source = "#include <heapbound.h>
        int pick(void);
        int main(void) { int a[4], i = pick(); HEAPBOUND_ASSUME(i >= 0 && i < 4); a[i] = 1; }\n";
    let project = Sandbox::new(&[("a.c", source)]);
    project.run("heapbound analyze a.c --fail-on unproven").exits(0).prints("heapbound.h");
}

#[test]
fn make_check_memory_finds_the_examples_leak() {
    let project = Sandbox::new(&[]);
    let copy = format!("cp '{}'/examples/check-memory/* .", env!("CARGO_MANIFEST_DIR"));
    let check = project.run(&format!("{copy} && make && make check-memory")).exits(2);
    check.prints("main.c:").prints("[memory-leak]");
    project.write("main.c", project.read("main.c").replace("return 1;", "break;"));
    project.run("make check-memory").exits(0).prints("0 warnings, 0 errors");
}
