//! An access at an unknown index merges the parts of an array, and folds what they point to. The
//! value that the instruction has in hand must survive that.

use heapbound::engine::Options;
use heapbound::findings::Rule;

use crate::support::{analyze, describe};
use crate::{load_text, shown};

fn assert_shows(rule: Rule, source: &str) {
    let program = load_text(&format!("#include \"case.h\"\n{source}"));
    let analysis = analyze(&program, &Options { effort: Some(5), ..Options::default() });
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
