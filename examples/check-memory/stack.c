#include "stack.h"

#include <stdlib.h>

int push(struct stack **top, int value) {
    struct stack *node = malloc(sizeof *node);
    if (!node)
        return 0;
    node->below = *top;
    node->value = value;
    *top = node;
    return 1;
}

int pop(struct stack **top) {
    struct stack *node = *top;
    int value = node->value;
    *top = node->below;
    free(node);
    return value;
}
