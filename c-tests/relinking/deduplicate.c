/* Drops each node that repeats the value before it. */
#include "case.h"
#include "../lists/list.h"

static void deduplicate(struct node *node) {
    while (node && node->next) { // bug: use-after-free
        struct node *next = node->next;
        if (next->value == node->value) {
            node->next = next->next;
            free(next);
            node = OR_BUG(node, next);
        } else {
            node = next;
        }
    }
}

int main(void) {
    struct node *head = build(between(0, BIG));
    deduplicate(head);
    destroy(head);
    return 0;
}
