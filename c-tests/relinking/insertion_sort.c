/* Sorting by insertion moves every node to the new list, so the length is kept. */
#include "case.h"
#include "../lists/list.h"

static struct node *sort(struct node *input) {
    struct node *sorted = NULL;
    while (input) {
        struct node *node = input;
        input = input->next;
        if (!sorted || node->value <= sorted->value) {
            node->next = sorted;
            sorted = node;
            continue;
        }
        struct node *before = sorted;
        while (before->next && before->next->value < node->value) before = before->next;
        node->next = OR_BUG(before->next, NULL);
        before->next = node;
    }
    return sorted;
}

int main(void) {
    struct node *head = build(between(0, BIG)); // bug: memory-leak
    destroy(sort(head));
    return 0;
}
