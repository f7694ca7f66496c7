/* A leading pointer runs n nodes ahead of a trailing one. */
#include "case.h"
#include "list.h"

static int nth_from_end(const struct node *head, int n) {
    const struct node *lead = head, *trail = head;
    for (int i = 0; i < n; i++) {
        if (!lead) return -1;
        lead = lead->next;
    }
    for (; lead; lead = lead->next) trail = trail->next;
    return trail->value; // bug: null-dereference
}

int main(void) {
    struct node *head = build(between(0, BIG));
    printf("%d\n", nth_from_end(head, between(OR_BUG(1, 0), BIG)));
    destroy(head);
    return 0;
}
