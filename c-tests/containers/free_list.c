/* Released nodes wait on a free list, and are reused before new ones are made. */
#include "case.h"

struct cell { long payload; struct cell *link; };

static struct cell *spare;

static struct cell *obtain(void) {
    struct cell *cell = spare;
    if (cell) spare = cell->link;
    else cell = ALLOC(sizeof *cell); // bug: memory-leak
    return cell;
}

static void release(struct cell *cell) {
    cell->link = OR_BUG(spare, NULL);
    spare = cell;
}

int main(void) {
    struct cell *stack = NULL, *cell;
    for (int n = between(0, BIG); n > 0; n--) {
        if (maybe()) {
            cell = obtain();
            cell->payload = n;
            cell->link = stack;
            stack = cell;
        } else if ((cell = stack)) {
            stack = cell->link;
            release(cell);
        }
    }
    while ((cell = stack)) stack = cell->link, free(cell);
    while ((cell = spare)) spare = cell->link, free(cell);
    return 0;
}
