//! Arrays of pointers, whose parts are merged by joins and by accesses at unknown indices. What an
//! instruction has in hand must survive that, and a loop must come to rest.

use heapbound::engine::Options;
use heapbound::findings::{Analysis, Rule};

use crate::support::{analyze, describe};
use crate::{load_text, shown};

fn analyzed(source: &str) -> Analysis {
    let program = load_text(&format!("#include \"case.h\"\n{source}"));
    analyze(&program, &Options { effort: Some(3), ..Options::default() })
}

fn assert_shows(rule: Rule, source: &str) {
    let analysis = analyzed(source);
    let is_right = analysis.notices.is_empty() && shown(&analysis).contains(&rule);
    assert!(is_right, "{}", describe(&analysis));
}

#[test]
fn an_element_that_owns_a_block_is_copied_over_another() {
    let source = "
        struct slot { char *text; long size; };
        int main(void) {
            struct slot slots[20];
            for (int i = 0; i < 20; i++) {
                slots[i].text = ALLOC(4);
                slots[i].size = 4;
            }
            int from = between(0, 19), to = between(0, 19);
            slots[to] = slots[from];
            slots[to].text[3] = 0;
            for (int i = 0; i < 20; i++) free(slots[i].text);
        }
    ";
    assert_shows(Rule::DoubleFree, source);
}

#[test]
fn the_last_node_of_a_chain_in_one_element_is_stored_in_another() {
    let source = "
        struct pair { struct pair *next, *previous; };
        static struct pair *slots[20];
        static struct pair *make(void) {
            struct pair *pair = calloc(1, sizeof *pair);
            if (!pair) abort();
            return pair;
        }
        static struct pair *chain(struct pair *last) {
            struct pair *head = make(), *middle = make();
            head->next = middle;
            middle->next = last;
            last->previous = middle;
            return head;
        }
        int main(void) {
            int from = between(0, 19), to = between(0, 19);
            struct pair *last = make();
            slots[from] = chain(last);
            slots[to] = last;
            free(slots[to]);
            return last->next != NULL;
        }
    ";
    assert_shows(Rule::UseAfterFree, source);
}

#[test]
fn a_quick_analysis_comes_to_rest_in_a_loop_that_fills_an_array_with_blocks() {
    // The nested loops make it too heavy for a thorough analysis.
    let source = "
        struct slot { char *text; long size; };
        int main(void) {
            struct slot slots[6];
            int sum = 0;
            for (int i = 0; i < 6; i++) {
                slots[i].size = 2;
                slots[i].text = ALLOC(2);
            }
            for (int i = 0; i < 6; i++)
                while (maybe())
                    while (maybe())
                        while (maybe()) sum = (sum + between(0, 9) + between(0, 9)) % 7;
            for (int i = 0; i < 6; i++) free(slots[i].text);
        }
    ";
    let mut analysis = analyzed(source);
    assert!(analysis.notices.is_empty(), "{}", describe(&analysis));
    let overruns = analysis.checks.remove(&Rule::BufferOverrun).unwrap();
    assert_eq!((overruns.proved, overruns.total()), (3, 3), "{}", describe(&analysis));
}
