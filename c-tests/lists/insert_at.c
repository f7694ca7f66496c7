/* A position up to the length is valid for insertion. */
#include "case.h"
#include "list.h"

static struct node *insert_at(struct node *head, int position, int value) {
    if (position == 0) return push(head, value);
    struct node *before = head;
    while (--position > 0) before = before->next;
    before->next = push(before->next, value); // bug: null-dereference
    return head;
}

int main(void) {
    struct node *head = NULL;
    int length = 0;
    for (int n = between(0, BIG); n > 0; n--) {
        int position = between(0, BIG);
        if (position > OR_BUG(length, length + 1)) continue;
        head = insert_at(head, position, n);
        length++;
    }
    destroy(head);
    return 0;
}
