//! Code that runs without a call in the program, and accesses that an optimiser has disguised.

use heapbound::engine::Options;
use heapbound::findings::{Analysis, Rule, Verdict};
use heapbound::frontend::{Input, Request, load_in_process};
use heapbound::ir::Program;

use crate::support::{analyze, describe};
use crate::{compile, load_text};

fn quickly(program: &Program) -> Analysis {
    analyze(program, &Options { effort: Some(5), ..Options::default() })
}

/// The functions that have an overrun which is not proved away.
fn faulty(program: &Program) -> Vec<String> {
    let findings = quickly(program).findings.into_iter();
    let overruns = findings.filter(|finding| finding.rule == Rule::BufferOverrun);
    let mut names: Vec<_> = overruns.map(|finding| finding.place.function).collect();
    names.sort();
    names.dedup();
    names
}

/// Links files in which `FAULT` overruns an array.
fn link(files: &[&str]) -> Program {
    let directory = tempfile::tempdir().unwrap();
    let input = |(index, text)| {
        let path = directory.path().join(format!("{index}.c"));
        let prelude = "#define FAULT { volatile char a[2]; int i = 2; a[i] = 0; }\n";
        std::fs::write(&path, [prelude, text].concat()).unwrap();
        Input { path, label: None }
    };
    let inputs = files.iter().copied().enumerate().map(input).collect();
    load_in_process(&Request { inputs, ..Request::default() }).unwrap()
}

const LIBRARY: &str =
    "void list_new(void) {} void list_add(int x) FAULT void list_reset(void) FAULT";

#[test]
fn outside_code_calls_by_name_but_not_into_the_unused_part_of_a_library() {
    let main = "void parse(void), list_new(void);
        void complain(const char *text) FAULT
        static void private(void) FAULT
        int main(void) { list_new(); parse(); }";
    let program = link(&[main, LIBRARY, "int on_token(int kind) { FAULT return 0; }"]);
    assert_eq!(faulty(&program), ["complain", "on_token"]);
}

#[test]
fn nothing_calls_by_name_where_no_outside_code_runs() {
    let main = "int puts(const char *); void dump(void) FAULT int main(void) { puts(\"\"); }";
    assert_eq!(faulty(&link(&[main, LIBRARY])), [""; 0]);
}

#[test]
fn a_parser_calls_yyerror_with_arguments_that_the_program_never_passes() {
    let main = "int yyparse(void);
        void yyerror(const char *text) { volatile char c = text[3]; }
        int main(void) { yyerror(\"long\"); return yyparse(); }";
    assert_eq!(faulty(&link(&[main])), ["yyerror"]);
}

#[test]
fn firmware_has_handlers_though_it_calls_nothing() {
    let main = "void tick(void) FAULT
        static void in_table(void) FAULT
        __attribute__((section(\".vectors\"), used)) static void (*const table[])(void) = {in_table};
        __attribute__((used)) static void from_assembly(int code) FAULT
        __attribute__((interrupt)) void marked(void *frame) FAULT
        int main(void) { for (;;); }";
    let vendor =
        "void TIM1_IRQHandler(void) FAULT void TIM2_IRQHandler(void) {} void TIM_Stop(void) FAULT";
    let expected = ["TIM1_IRQHandler", "from_assembly", "in_table", "marked", "tick"];
    assert_eq!(faulty(&link(&[main, vendor, LIBRARY])), expected);
}

#[test]
fn a_section_holds_the_entries_of_every_file() {
    let entry = "__attribute__((section(\"sizes\"), used)) static const int size = ";
    let main = |room| {
        format!(
            "{entry} 1; extern const int __start_sizes[], __stop_sizes[];
            int main(void) {{
                char a[{room}];
                for (const int *at = __start_sizes; at < __stop_sizes; at++) a[*at] = 0;
            }}"
        )
    };
    let other = format!("{entry} 5; void keep(void) {{}}");
    assert_eq!(faulty(&link(&[&main(6), &other])), [""; 0]);
    assert_eq!(faulty(&link(&[&main(5), &other])), ["main"]);
}

#[test]
fn a_librarys_users_may_add_to_its_sections() {
    let program = load_text(
        "__attribute__((section(\"sizes\"), used)) static const int size = 1;
        extern const int __start_sizes[], __stop_sizes[];
        void mark(void) { char a[2]; a[__stop_sizes[-1]] = 0; }",
    );
    assert_eq!(faulty(&program), ["mark"]);
}

#[test]
fn a_table_of_relative_pointers_is_checked() {
    let source = "
        int rand(void), puts(const char *);
        static const char *const names[] = {\"one\", \"two\", \"three\"};
        int main(void) { puts(names[(unsigned)rand() % COUNT]); }";
    for (count, worst) in [(3, None), (4, Some(Verdict::Warning))] {
        let program = compile(source, &format!("-g -O2 -fPIC -DCOUNT={count}"));
        assert!(program.to_string().contains("names.rel"), "{program}");
        let analysis = quickly(&program);
        let verdicts = analysis.findings.iter().map(|finding| finding.verdict);
        assert_eq!(verdicts.max(), worst, "{}", describe(&analysis));
    }
}

#[test]
fn a_masked_access_that_is_not_modelled_is_not_proved() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("input.ll");
    let text = "define i32 @main() {
          %a = alloca [4 x i32]
          call void @llvm.masked.compressstore.v8i32(<8 x i32> zeroinitializer, ptr %a, <8 x i1> splat (i1 1))
          ret i32 0
        }";
    std::fs::write(&path, text).unwrap();
    assert_eq!(faulty(&crate::support::load(&path, &[])), ["main"]);
}
