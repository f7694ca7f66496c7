/* A copy of some nodes unwinds when an allocation fails half way. */
#include "case.h"
#include "list.h"

static int copy_even(const struct node *from, struct node **result) {
    struct node *first = NULL, *last = NULL;
    for (; from; from = from->next) {
        if (from->value % 2) continue;
        struct node *copy = malloc(sizeof *copy); // bug: memory-leak
        if (!copy) {
            destroy(OR_BUG(first, last));
            return -1;
        }
        copy->value = from->value;
        copy->next = NULL;
        if (last) last->next = copy;
        else first = copy;
        last = copy;
    }
    *result = first;
    return 0;
}

int main(void) {
    struct node fixed[4] = {{2, &fixed[1]}, {4, &fixed[2]}, {6, &fixed[3]}, {8, NULL}}, *even;
    if (copy_even(fixed, &even) == 0) destroy(even);
    struct node *head = build(between(0, BIG));
    if (copy_even(head, &even) == 0) destroy(even);
    destroy(head);
    return 0;
}
