#include <stdlib.h>

struct stack { int *items; int used, room; };

struct stack *stack_new(void) {
    struct stack *s = malloc(sizeof *s);
    int *items = malloc(4 * sizeof *items);
    if (!s || !items) abort();
    *s = (struct stack){items, 0, 4};
    return s;
}

void stack_push(struct stack *s, int item) {
    if (s->used == s->room) {
        int *items = s->room < 1000 ? realloc(s->items, 2 * s->room * sizeof *items) : NULL;
        if (!items) return;
        s->items = items;
        s->room *= 2;
    }
    s->items[s->used++] = item;
}

void stack_free(struct stack *s) {
    free(s->items);
    free(s);
}

struct tag { int value; };

int difference(struct tag *a, struct tag *b) {
    int value = a->value;
    free(a);
    return b->value - value;
}
