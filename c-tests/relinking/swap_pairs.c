/* Neighbours trade places, two nodes at a time. */
#include "case.h"
#include "../lists/list.h"

static void swap_pairs(struct node **link) {
    while (*link && OR_BUG((*link)->next, 1)) {
        struct node *first = *link, *second = first->next;
        first->next = second->next; // bug: null-dereference
        second->next = first;
        *link = second;
        link = &first->next;
    }
}

int main(void) {
    int length = between(0, BIG);
    struct node *head = build(length);
    swap_pairs(&head);
    assert(length_of(head) == length);
    destroy(head);
    return 0;
}
