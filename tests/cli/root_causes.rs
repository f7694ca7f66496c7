//! One finding for each root cause, and counts that agree with the list in every format.

use serde_json::Value;

use crate::sandbox::Sandbox;

const SARIF: &str = "heapbound analyze a.c --format sarif";

/// An untested allocation with three uses, one that leaks in three, an overrun, and an open check.
const MIXED: &str = "#include <stdlib.h>
int pick(void);
static void label(int kind) {
    char *text = malloc(8);
    if (kind == 1) text[1] = 0;
    else if (kind == 2) text[2] = 0;
    else text[3] = 0;
    free(text);
}
static char *make(void) { return malloc(1); }
static int lose(int kind) {
    if (kind == 1) { make(); return 1; }
    if (kind == 2) { make(); return 2; }
    if (kind == 3) make();
    return 0;
}
int main(void) {
    int cells[4] = {0}, kind = rand() % 5;
    if (rand()) label(kind);
    else if (rand()) lose(kind);
    else if (rand()) cells[kind]++;
    else return cells[pick()];
}
";

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

/// The findings that a verdict line counts, less those that it names as not shown.
fn promised(text: &str) -> usize {
    let line = text.lines().find(|line| line.contains(" checks: ")).unwrap();
    let words = line.split_once(" checks: ").unwrap().1.split(' ');
    let numbers: Vec<usize> = words.filter_map(|word| word.parse().ok()).collect();
    numbers[2..5].iter().sum::<usize>() - numbers[5..].iter().sum::<usize>()
}

#[test]
fn an_untested_allocation_is_one_finding_and_comes_last() {
    let project = Sandbox::new(&[("a.c", MIXED)]);
    let outcome = project.run(SARIF).exits(1);
    let results = outcome.results();
    assert_eq!(results[0], "a.c:21 buffer-overrun");
    assert_eq!(results.last().unwrap(), "a.c:5 null-dereference");
    assert_eq!(results.iter().filter(|result| result.ends_with("null-dereference")).count(), 1);
    let text = project
        .run("heapbound analyze a.c")
        .prints("a.c:6:33: note: for the same reason: writes `text[2]`");
    text.prints("2 with the cause of another")
        .prints("wholly safe: 0 of 4 functions")
        .prints("next: start at a.c:21");
}

#[test]
fn sarif_with_unproven_has_a_result_at_every_check_that_did_not_pass() {
    let outcome = Sandbox::new(&[("a.c", MIXED)]).run(&format!("{SARIF} --unproven"));
    let log = json(&outcome.stdout);
    let all = log["runs"][0]["results"].as_array().unwrap().iter();
    let nulls: Vec<_> = all.filter(|result| result["ruleId"] == "null-dereference").collect();
    assert_eq!(nulls.iter().filter(|result| result["level"] == "warning").count(), 3);
    assert_eq!(
        nulls[2]["properties"]["sameCauseAs"],
        nulls[0]["partialFingerprints"]["heapbound/v1"]
    );
}

#[test]
fn the_counts_are_the_listed_findings_and_those_named_as_not_shown() {
    let project = Sandbox::new(&[(
        "a.c",
        &MIXED.replace("return 2; }", "return 2; } // heapbound: ignore memory-leak"),
    )]);
    for option in ["", "--unproven", "--unproven=each"] {
        let report = |format| {
            let command = format!(
                "heapbound analyze a.c {option} --cache cache --format {format} --output report"
            );
            (promised(&project.run(&command).exits(1).stderr), project.read("report"))
        };
        let (count, text) = report("text");
        let headings =
            [": warning: ", ": error: ", ": unproven: "].map(|label| text.matches(label).count());
        // A heading that stands for several checks starts with their number.
        let further = text.split(": unproven: ").skip(1).filter_map(|heading| {
            Some(heading.split_once(" checks ")?.0.parse::<usize>().ok()? - 1)
        });
        let listed: usize = headings.into_iter().chain(further).sum();
        assert_eq!((listed, promised(&text)), (count, count), "{text}");

        let (count, sarif) = report("sarif");
        let run = &json(&sarif)["runs"][0];
        let [checks, hidden] =
            ["checks", "notShown"].map(|key| run["properties"][key].as_object().unwrap());
        let open: u64 =
            ["unproven", "warning", "error"].iter().filter_map(|key| checks[*key].as_u64()).sum();
        let hidden: u64 = hidden.values().filter_map(Value::as_u64).sum();
        assert_eq!(
            [run["results"].as_array().unwrap().len(), (open - hidden) as usize],
            [count; 2]
        );

        let (count, gitlab) = report("gitlab");
        assert_eq!(json(&gitlab).as_array().unwrap().len(), count);

        let (count, page) = report("html");
        let data = json(
            page.split_once("application/json\">").unwrap().1.split_once("</script>").unwrap().0,
        );
        let length = |list: &Value| list.as_array().unwrap().len();
        let in_gaps: usize =
            data["gaps"].as_array().unwrap().iter().map(|gap| length(&gap["checks"])).sum();
        assert_eq!(length(&data["findings"]) + in_gaps, count);
    }
}

#[test]
fn a_comment_or_a_baseline_at_any_place_of_a_fault_hides_it_all() {
    for line in ["malloc(8);", "text[1] = 0;", "text[3] = 0;"] {
        let source = MIXED.replace(line, &format!("{line} // heapbound: ignore null-dereference"));
        let outcome = Sandbox::new(&[("a.c", &source)]).run("heapbound analyze a.c");
        outcome.prints("3 ignored").lacks("[null-dereference]").lacks("unused comment");
    }
    let project = Sandbox::new(&[("a.c", MIXED)]);
    project.run(&format!("{SARIF} --output old.sarif")).exits(1);
    project.write("a.c", MIXED.replace("text[1] = 0", "text[4] = 0"));
    project.run("heapbound analyze a.c --baseline old.sarif").exits(0);
}

#[test]
fn each_caller_of_a_wrapper_must_test_for_itself() {
    let source = "#include <stdlib.h>
        static char *make(void) { char *text = malloc(2); if (text) *text = 0; return text; }
        static void one(void) { char *text = make(); text[1] = 0; free(text); }
        static void two(void) { char *text = make(); text[1] = 0; free(text); }
        int main(void) { if (rand()) one(); else two(); }";
    let results = Sandbox::new(&[("a.c", source)]).run(SARIF).results();
    assert_eq!(results, ["a.c:3 null-dereference", "a.c:4 null-dereference"]);
}

#[test]
fn the_uses_after_one_release_are_one_finding() {
    let source = "#include <stdlib.h>
        int main(void) {
            char *text = calloc(2, 1);
            if (!text) return 1;
            free(text);
            if (rand()) return text[0];
            return text[1];
        }";
    let outcome = Sandbox::new(&[("a.c", source)]).run("heapbound analyze a.c").exits(1);
    outcome.prints("(not shown: 1 with the cause of another)");
}

#[test]
fn a_program_that_tests_no_allocation_is_told_of_the_setting_once() {
    let uses = "if (rand()) { char *text = malloc(1); *text = 0; free(text); }\n".repeat(4);
    let project =
        Sandbox::new(&[("a.c", &format!("#include <stdlib.h>\nint main(void) {{ {uses} }}"))]);
    let report = project.run("heapbound analyze a.c").prints("tests 0 of its 4 allocations").stdout;
    assert_eq!(report.matches("`allocation-may-fail = false`").count(), 1);
    project.write("heapbound.toml", "allocation-may-fail = false");
    project
        .run("heapbound analyze a.c")
        .exits(0)
        .prints("wholly safe: 1 of 1 function\n")
        .lacks("next:");
    Sandbox::new(&[("a.c", MIXED)]).run("heapbound analyze a.c").lacks("allocation-may-fail");
}

/// As libtool does, the build compiles the library twice, and links one copy into two programs.
#[test]
fn a_library_is_counted_once_however_often_it_is_compiled_and_linked() {
    let library = "#include <stdlib.h>
        static char *make(void) { char *block = malloc(2); if (block) block[1] = 0; return block; }
        int lose(int kind) {
            if (kind == 1) make();
            if (kind == 2) make();
            return 0;
        }";
    let main = "int rand(void), lose(int); int main(void) { return lose(rand()); }";
    let twice = "cc -c lose.c -fPIC -DPIC -o shared.o && cc -c lose.c -o static.o
        cc -shared shared.o -o liblose.so && ar cr liblose.a static.o";
    let project =
        Sandbox::new(&[("lose.c", library), ("one.c", main), ("two.c", main), ("twice.sh", twice)]);
    let verdicts =
        |report: &str| report.lines().find(|line| line.contains(" checks: ")).unwrap().to_owned();
    let alone = verdicts(&project.run("heapbound analyze lose.c").prints("2 warnings").stdout);
    let built = project.run("heapbound build -- sh twice.sh").exits(1);
    assert_eq!(
        (built.stderr.matches("analyzing").count(), verdicts(&built.stdout)),
        (1, alone.clone())
    );
    let linked = project
        .run("heapbound build -- sh -c 'cc one.c liblose.a -o one && cc two.c liblose.a -o two'");
    assert_eq!(
        (linked.stdout.matches(": warning: ").count(), verdicts(&linked.stdout)),
        (2, alone)
    );
}
