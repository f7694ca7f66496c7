/* A bump allocator rounds each start up to a multiple of eight. */
#include "case.h"

struct arena { char *memory; size_t used, size; };

static void *take(struct arena *arena, size_t bytes) {
    size_t start = (arena->used + 7) & ~(size_t)7;
    if (OR_BUG(start, arena->used) + bytes > arena->size) return NULL;
    arena->used = start + bytes;
    return arena->memory + start;
}

int main(void) {
    struct arena arena = {NULL, 0, between(1, BIG)};
    arena.memory = ALLOC(arena.size);
    for (int n = between(0, BIG); n > 0; n--) {
        size_t bytes = between(1, BIG);
        char *block = take(&arena, bytes);
        if (block) memset(block, 0, bytes); // bug: buffer-overrun
    }
    free(arena.memory);
    return 0;
}
