/* A search moves the node that it finds to the front of a global list. */
#include "case.h"

struct symbol { struct symbol *next; int key; };

static struct symbol *symbols;

static struct symbol *intern(int key) {
    struct symbol *previous = NULL, *symbol = symbols;
    while (symbol && symbol->key != key) {
        previous = symbol;
        symbol = symbol->next;
    }
    if (!symbol) {
        symbol = ALLOC(sizeof *symbol);
        symbol->key = key;
    } else if (OR_BUG(!previous, 0)) {
        return symbol;
    } else {
        previous->next = symbol->next; // bug: null-dereference
    }
    symbol->next = symbols;
    return symbols = symbol;
}

int main(void) {
    for (int n = between(0, BIG); n > 0; n--) printf("%d\n", intern(between(0, 20))->key);
    while (symbols) {
        struct symbol *dead = symbols;
        symbols = dead->next;
        free(dead);
    }
    return 0;
}
