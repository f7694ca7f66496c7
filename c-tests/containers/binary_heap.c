/* A priority queue sifts up by halving an index, and down by doubling it. */
#include "case.h"

struct heap { int *keys, count, capacity; };

static void insert(struct heap *h, int key) {
    int i = h->count++;
    for (; i > 0 && h->keys[(i - 1) / 2] > key; i = (i - 1) / 2) h->keys[i] = h->keys[(i - 1) / 2];
    h->keys[i] = key;
}

static void remove_least(struct heap *h) {
    int key = h->keys[--h->count], i = 0;
    for (int child = 1; OR_BUG(child < h->count, i < h->count); child = 2 * i + 1) {
        if (child + 1 < h->count && h->keys[child + 1] < h->keys[child]) child++;
        if (key < h->keys[child]) break; // bug: buffer-overrun
        h->keys[i] = h->keys[child];
        i = child;
    }
    h->keys[i] = key;
}

int main(void) {
    struct heap h = {NULL, 0, between(1, BIG)};
    h.keys = ALLOC(h.capacity * sizeof *h.keys);
    while (h.count < h.capacity) insert(&h, between(0, 99));
    while (h.count > 0) remove_least(&h);
    free(h.keys);
    return 0;
}
