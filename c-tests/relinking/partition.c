/* Two dummy heads on the stack collect the small and the large nodes. */
#include "case.h"
#include "../lists/list.h"

static struct node *partition(struct node *node, int pivot) {
    struct node small = {0, NULL}, large = {0, NULL};
    struct node *small_tail = &small, *large_tail = &large;
    for (; node; node = node->next) {
        if (node->value < pivot) small_tail = small_tail->next = node;
        else large_tail = large_tail->next = node;
    }
    large_tail->next = NULL;
    small_tail->next = large.next;
    return OR_BUG(small.next, small_tail->next);
}

int main(void) {
    struct node *head = build(between(0, BIG)); // bug: memory-leak
    destroy(partition(head, between(0, 9)));
    return 0;
}
