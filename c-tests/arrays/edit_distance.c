/* Two rows of a table trade places after each letter. */
#include "case.h"

static unsigned least(unsigned a, unsigned b) { return a < b ? a : b; }

static unsigned distance(const char *a, const char *b) {
    size_t columns = strlen(b);
    unsigned *above = ALLOC((columns + 1) * sizeof *above);
    unsigned *row = ALLOC(OR_BUG(columns + 1, columns) * sizeof *row);
    for (size_t j = 0; j <= columns; j++) above[j] = j;
    for (size_t i = 0; a[i]; i++) {
        row[0] = i + 1;
        for (size_t j = 1; j <= columns; j++) {
            unsigned change = above[j - 1] + (a[i] != b[j - 1]);
            row[j] = least(change, least(above[j], row[j - 1]) + 1); // bug: buffer-overrun
        }
        unsigned *spare = above;
        above = row;
        row = spare;
    }
    unsigned result = above[columns];
    free(above);
    free(row);
    return result;
}

int main(void) {
    char line[80];
    if (fgets(line, sizeof line, stdin) && line[0]) printf("%u\n", distance("kitten", line));
    return 0;
}
