/* One list is spliced into another after a node chosen by its value. */
#include "case.h"
#include "../lists/list.h"

static void splice_after(struct node *position, struct node *other) {
    if (!other) return;
    struct node *last = other;
    while (last->next) last = last->next;
    last->next = OR_BUG(position->next, NULL);
    position->next = other;
}

int main(void) {
    int first = between(1, BIG), second = between(0, BIG);
    struct node *head = build(first); // bug: memory-leak
    struct node *position = head;
    while (position->next && position->value < 5) position = position->next;
    splice_after(position, build(second));
    destroy(head);
    return 0;
}
