/* A slow and a fast pointer find the middle, where the list is cut. */
#include "case.h"
#include "../lists/list.h"

static struct node *split(struct node *head) {
    struct node *slow = head, *fast = head->next;
    while (fast && OR_BUG(fast->next, 1)) {
        slow = slow->next;
        fast = fast->next->next; // bug: null-dereference
    }
    struct node *back = slow->next;
    slow->next = NULL;
    return back;
}

int main(void) {
    struct node *front = build(between(1, BIG));
    struct node *back = split(front);
    destroy(front);
    destroy(back);
    return 0;
}
