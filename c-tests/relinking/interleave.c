/* Weaves two lists of one length into a list of twice that length. */
#include "case.h"
#include "../lists/list.h"

static void interleave(struct node *left, struct node *right) {
    while (left) {
        struct node *left_rest = left->next;
        struct node *right_rest = right->next; // bug: null-dereference
        left->next = right;
        right->next = left_rest;
        left = left_rest;
        right = right_rest;
    }
}

int main(void) {
    int length = between(1, BIG);
    struct node *left = build(length), *right = build(OR_BUG(length, length - 1));
    interleave(left, right);
    assert(length_of(left) == 2 * length);
    destroy(left);
    return 0;
}
