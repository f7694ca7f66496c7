/* Repeatedly unlinks the largest node and pushes it on the result. */
#include "case.h"
#include "../lists/list.h"

static struct node *take_largest(struct node **head) {
    struct node **best = head;
    for (struct node **link = &(*head)->next; *link; link = &(*link)->next) // bug: null-dereference
        if ((*link)->value > (*best)->value) best = link;
    struct node *node = *best;
    *best = node->next;
    return node;
}

int main(void) {
    int length = between(0, BIG);
    struct node *input = build(length), *sorted = NULL;
    for (int i = 0; OR_BUG(i < length, i <= length); i++) {
        struct node *node = take_largest(&input);
        node->next = sorted;
        sorted = node;
    }
    destroy(sorted);
    return 0;
}
