/* Linear probing wraps at the end of a table of any size. */
#include "case.h"

static int insert(unsigned *table, unsigned size, unsigned key) {
    unsigned index = key * 2654435761u % size;
    for (unsigned probes = 0; probes < size; probes++) {
        if (table[index] == 0 || table[index] == key) { // bug: buffer-overrun
            table[index] = key;
            return 1;
        }
        if (OR_BUG(++index, index++) == size) index = 0;
    }
    return 0;
}

int main(void) {
    unsigned size = between(1, BIG), *table = calloc(size, sizeof *table);
    if (!table) return 1;
    for (int n = between(0, BIG); n > 0 && insert(table, size, between(1, BIG)); n--) continue;
    free(table);
    return 0;
}
