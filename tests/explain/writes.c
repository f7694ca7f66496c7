/* Each function is preceded by what its contract says that it writes. */
#include <stdlib.h>
#include <string.h>

struct stack { int count, capacity, *items; };
struct node { int value; struct node *next; };
int total;
void outside(int *);

// writes only stack->count, *stack->items
void push(struct stack *stack, int item) { stack->items[stack->count++] = item; }

// writes only *stacks
void reset(struct stack *stacks, int count) {
    for (int i = 0; i < count; i++) stacks[i].count = 0;
}

// writes only *text, total
void blank(char *text, size_t length) {
    memset(text, ' ', length);
    total++;
}

// writes only each(list)->value, list->value
void zero(struct node *list) {
    for (; list; list = list->next) list->value = 0;
}

// writes nothing
int *boxed(int value) {
    int local[1] = {value}, *box = malloc(sizeof *box);
    if (box) *box = local[0];
    return box;
}

// may write memory that is not tracked
void delegate(int *place) { outside(place); }
