/* After a list is cut to a limit, its values fit a buffer of that size. */
#include "case.h"
#include "../lists/list.h"

static void keep_first(struct node **link, int limit) {
    for (; *link && OR_BUG(limit > 0, limit >= 0); limit--) link = &(*link)->next;
    destroy(*link);
    *link = NULL;
}

int main(void) {
    struct node *head = build(between(0, BIG));
    int limit = between(1, BIG);
    keep_first(&head, limit);
    int *values = ALLOC(limit * sizeof *values), *out = values;
    for (struct node *node = head; node; node = node->next) *out++ = node->value; // bug: buffer-overrun
    free(values);
    destroy(head);
    return 0;
}
