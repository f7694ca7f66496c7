//! What the concrete search shows, and what it leaves to a library's contract.

use heapbound::engine::Options;
use heapbound::findings::{Analysis, Finding, Rule, Verdict};

use crate::support::{analyze, describe};
use crate::{compile, shown};

const HEADERS: &str = "#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n";

fn search(source: &str, slip: bool) -> Analysis {
    let program = compile(&[HEADERS, source].concat(), &format!("-g -w -DSLIP={}", u8::from(slip)));
    analyze(&program, &Options { effort: Some(10), ..Options::default() })
}

/// The one warning of a program with its `SLIP`, which has none without.
#[track_caller]
fn fault_of(source: &str, rule: Rule) -> Finding {
    let [correct, faulty] = [false, true].map(|slip| search(source, slip));
    assert_eq!(shown(&correct), [], "{}", describe(&correct));
    assert_eq!(shown(&faulty), [rule], "{}", describe(&faulty));
    faulty.findings.into_iter().find(|finding| finding.verdict > Verdict::Unproven).unwrap()
}

#[track_caller]
fn assert_tells(finding: &Finding, words: &str) {
    assert!(finding.path.iter().any(|note| note.message.contains(words)), "{:#?}", finding.path);
}

#[test]
fn a_sequence_of_calls_fills_a_handle() {
    let source = "
        struct vector { int *items; size_t count, room; };
        struct vector *vector_new(void) {
            struct vector *v = calloc(1, sizeof *v);
            if (v && !(v->items = calloc(v->room = 4, sizeof(int)))) { free(v); return NULL; }
            return v;
        }
        void vector_push(struct vector *v, int item) {
            if (v->count < v->room + SLIP) v->items[v->count++] = item;
        }
        void vector_free(struct vector *v) { free(v->items); free(v); }
    ";
    let finding = fault_of(source, Rule::BufferOverrun);
    assert_tells(&finding, "`vector_new`, then `vector_push` five times");
}

#[test]
fn a_leak_is_judged_after_the_destructor() {
    let source = "
        struct user { char *name; };
        struct user *user_new(void) { return calloc(1, sizeof(struct user)); }
        void user_rename(struct user *user, const char *name) {
            if (!SLIP) free(user->name);
            user->name = strdup(name);
        }
        void user_free(struct user *user) { free(user->name); free(user); }
    ";
    assert_tells(&fault_of(source, Rule::MemoryLeak), "`user_rename` twice");
}

#[test]
fn a_keyword_is_learned_and_a_text_has_no_slack() {
    let source = r#"
        int count_quoted(const char *text) {
            int count = 0;
            if (strncmp(text, "string:", 7) != 0) return -1;
            for (text += 7; *text; text++, count++)
                if (*text == '\\' && (SLIP || text[1])) text++;
            return count;
        }
    "#;
    assert_tells(&fault_of(source, Rule::BufferOverrun), r#"count_quoted("string:\\")"#);
}

#[test]
fn a_long_line_is_grown_from_a_short_one() {
    let source = r##"
        int main(void) {
            char line[2000], title[SLIP ? 1500 : 2000] = "";
            size_t length = 0;
            if (!fgets(line, sizeof line, stdin) || line[0] != '#') return 1;
            for (const char *next = line; *next; next++)
                if (*next != ' ') title[length++] = *next;
            return title[0];
        }
    "##;
    fault_of(source, Rule::BufferOverrun);
}

#[test]
fn a_block_that_an_exit_handler_drops_is_lost() {
    let source = "
        static char *names[2];
        static void forget(void) { for (int i = 0; i < 2; i++) { if (!SLIP) free(names[i]); names[i] = NULL; } }
        int main(void) { atexit(forget); names[getchar() & 1] = malloc(4); exit(0); }
    ";
    fault_of(source, Rule::MemoryLeak);
}

#[test]
fn what_a_contract_may_forbid_draws_no_warning() {
    let source = "
        struct row { int *cells; size_t width; };
        struct row *row_new(size_t width) {
            struct row *row = malloc(sizeof *row);
            if (row && !(row->cells = calloc(row->width = width, sizeof(int)))) { free(row); return NULL; }
            return row;
        }
        int row_get(struct row *row, size_t index) { return row->cells[index]; }
        void row_free(struct row *row) { free(row->cells); free(row); }
        int checksum(const char *digest) { int sum = 0; for (int i = 0; i < 16; i++) sum += digest[i]; return sum; }
    ";
    let analysis = search(source, false);
    assert_eq!(shown(&analysis), [], "{}", describe(&analysis));
}
