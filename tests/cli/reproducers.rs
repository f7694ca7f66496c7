//! Each reproducer is built with its own command, and must fail as its finding says.

use crate::sandbox::Sandbox;

const HEADERS: &str = "#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n";

#[track_caller]
fn assert_reproduces(source: &str, name: &str, complaint: &str) {
    let project = Sandbox::new(&[("my code.c", &[HEADERS, source].concat())]);
    let analyze = "heapbound analyze 'my code.c' --effort 10 --reproducers found -- -DROOM=4";
    project.run(analyze).exits(1).says("wrote a reproducer for 1 of 1 finding");
    let text = project.read(&format!("found/my code-{name}.c"));
    let command = text.lines().find_map(|line| line.strip_prefix(" *   clang")).unwrap();
    let clang = heapbound::frontend::clang().unwrap();
    project.run(&format!("'{}'{command}", clang.display())).exits(1).says(complaint);
}

#[test]
fn a_sequence_of_calls_is_made_again() {
    let source = "struct stack { int *items, count; };
        struct stack *stack_new(void) {
            struct stack *stack = calloc(1, sizeof *stack);
            if (!stack || !(stack->items = calloc(ROOM, sizeof(int)))) abort();
            return stack;
        }
        void stack_push(struct stack *stack) { if (stack->count <= ROOM) stack->items[stack->count++] = 1; }
        void stack_free(struct stack *stack) { free(stack->items); free(stack); }";
    assert_reproduces(source, "10-buffer-overrun", "heap-buffer-overflow");
}

#[test]
fn the_right_allocation_fails() {
    let source = "int main(void) {
            char *first = malloc(ROOM), *second = malloc(ROOM);
            if (first) *second = 0;
            free(first), free(second);
        }";
    assert_reproduces(source, "6-null-dereference", "SEGV");
}

#[test]
fn the_command_line_and_its_file_are_the_runs() {
    let source = r#"int main(int argc, char **argv) {
            char line[80], name[ROOM];
            FILE *file = argc > 1 && !strcmp(argv[1], "names") ? fopen(argv[1], "r") : NULL;
            if (file && fgets(line, sizeof line, file)) strcpy(name, line);
            return file && fclose(file);
        }"#;
    assert_reproduces(source, "7-buffer-overrun", "stack-buffer-overflow");
}
