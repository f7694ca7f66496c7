/* The free slots of a pool are chained by indices that are stored in the slots. */
#include "case.h"

struct slot { int next_free; long payload; };
struct pool { struct slot *slots; int first_free; };

static int acquire(struct pool *pool) {
    int index = pool->first_free;
    if (index >= 0) pool->first_free = pool->slots[index].next_free; // bug: buffer-overrun
    return index;
}

static void release(struct pool *pool, int index) {
    pool->slots[index].next_free = pool->first_free;
    pool->first_free = index;
}

int main(void) {
    int size = between(1, BIG);
    struct pool pool = {ALLOC(size * sizeof(struct slot)), 0};
    for (int i = 0; i < size; i++) pool.slots[i].next_free = OR_BUG(i + 1 < size, 1) ? i + 1 : -1;
    for (int n = between(0, BIG); n > 0; n--) {
        int index = acquire(&pool);
        if (index < 0) break;
        pool.slots[index].payload = n;
        if (maybe()) release(&pool, index);
    }
    free(pool.slots);
    return 0;
}
