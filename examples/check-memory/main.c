/* Prints its input backwards. */
#include "stack.h"

#include <stdio.h>

int main(void) {
    struct stack *top = NULL;
    int character;
    while ((character = getchar()) != EOF)
        if (!push(&top, character))
            return 1; /* `make check-memory` finds that the stack leaks here */
    while (top)
        putchar(pop(&top));
    return 0;
}
