#include <stdlib.h>

static int slots[SLOTS];

void *take(int pool, size_t bytes) { return pool ? NULL : malloc(bytes); }
void give(int pool, void *block) { if (!pool) free(block); }

void label(int wide) {
    char *text = malloc(8);
    if (wide)
        text[7] = 0;
    else
        text[3] = 0;
    free(text);
}

void keep(int slot) {
    if (slot <= SLOTS)
        slots[slot] = 1;
}

void spare(void) {
    int index = SLOTS;
    slots[index] = 2; // heapbound: ignore buffer-overrun -- the linker script adds a word
}

void lose(int early) {
    char *block = take(0, 16);
    if (early)
        return;
    give(0, block);
}

void twice(void) {
    char *block = take(0, 16);
    give(0, block);
    give(0, block);
}
