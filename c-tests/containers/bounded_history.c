/* A doubly linked history drops its oldest entry when full, and so fits an array. */
#include "case.h"

struct entry { struct entry *newer, *older; int command; };
struct history { struct entry *newest, *oldest; int count, limit; };

static void record(struct history *h, int command) {
    struct entry *entry = ALLOC(sizeof *entry);
    entry->command = command;
    entry->newer = NULL;
    entry->older = h->newest;
    if (h->newest) h->newest->newer = entry;
    else h->oldest = entry;
    h->newest = entry;
    if (OR_BUG(h->count < h->limit, h->count <= h->limit)) {
        h->count++;
        return;
    }
    entry = h->oldest;
    h->oldest = entry->newer;
    h->oldest->older = NULL;
    free(entry);
}

int main(void) {
    struct history h = {NULL, NULL, 0, between(1, BIG)};
    for (int n = between(0, BIG); n > 0; n--) record(&h, n);
    int *commands = ALLOC(h.limit * sizeof *commands), used = 0;
    while (h.newest) {
        struct entry *entry = h.newest;
        commands[used++] = entry->command; // bug: buffer-overrun
        h.newest = entry->older;
        free(entry);
    }
    free(commands);
    return 0;
}
