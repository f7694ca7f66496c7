/* Rotating left by k nodes, for k below the length, never walks off the end. */
#include "case.h"
#include "../lists/list.h"

static struct node *rotate(struct node *head, int k) {
    if (k == 0) return head;
    struct node *cut = head;
    for (int i = 1; i < k; i++) cut = cut->next;
    struct node *front = cut->next, *last = front;
    while (last->next) last = last->next; // bug: null-dereference
    cut->next = NULL;
    last->next = head;
    return front;
}

int main(void) {
    int length = between(1, BIG), k = between(0, BIG);
    struct node *head = build(length);
    if (OR_BUG(k < length, k <= length)) head = rotate(head, k);
    destroy(head);
    return 0;
}
