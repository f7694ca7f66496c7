//! Faults in programs with trees, none of which may be proved absent.

use heapbound::engine::{DomainChoice, Options};
use heapbound::findings::Rule;

use crate::load_text;
use crate::support::{analyze, describe};

const PRELUDE: &str = "
    #include \"case.h\"
    struct node { struct node *left, *right; };
    static struct node *grow(int depth) {
        if (depth == 0 || maybe()) return NULL;
        struct node *n = ALLOC(sizeof *n);
        n->left = grow(depth - 1);
        n->right = grow(depth - 1);
        return n;
    }
    static void destroy(struct node *n) {
        if (!n) return;
        destroy(n->left);
        destroy(n->right);
        free(n);
    }
";

/// The rules that are not proved, where a cursor has walked down a tree and done something `at` its end.
fn open_rules(edit: &str) -> (Vec<Rule>, String) {
    let source = format!(
        "{PRELUDE} int main(void) {{
            struct node *root = grow(between(0, 20)), *at = root;
            while (at && maybe()) at = maybe() ? at->left : at->right;
            if (at && at != root) {{ {edit} }}
            destroy(root);
        }}"
    );
    let options = Options { domain: DomainChoice::Ranges, effort: Some(25), ..Options::default() };
    let analysis = analyze(&load_text(&source), &options);
    (analysis.findings.iter().map(|finding| finding.rule).collect(), describe(&analysis))
}

fn assert_open(rule: Rule, edit: &str) {
    let (rules, description) = open_rules(edit);
    assert!(rules.contains(&rule), "{description}");
}

#[test]
fn a_subtree_that_is_freed_and_cut_off_is_proved() {
    let (rules, description) = open_rules("destroy(at->left); at->left = NULL;");
    assert!(rules.is_empty(), "{description}");
}

#[test]
fn a_subtree_that_is_only_cut_off_leaks() {
    assert_open(Rule::MemoryLeak, "at->left = NULL;");
}

#[test]
fn a_subtree_that_is_only_freed_is_used_again() {
    assert_open(Rule::UseAfterFree, "destroy(at->left);");
}

#[test]
fn a_shared_child_is_used_after_it_is_freed() {
    assert_open(Rule::UseAfterFree, "if (!at->right) at->right = at->left;");
}

#[test]
fn a_link_back_to_the_root_leads_to_freed_blocks() {
    assert_open(Rule::UseAfterFree, "if (!at->right) at->right = root;");
}

#[test]
fn a_child_may_be_null() {
    assert_open(Rule::NullDereference, "destroy(at->left->right); at->left->right = NULL;");
}
