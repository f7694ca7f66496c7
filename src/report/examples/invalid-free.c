#include <stdlib.h>

int main(void) {
    char *cursor = malloc(64);
    if (!cursor)
        return 1;
    *cursor++ = '#';
    free(cursor); /* one byte past the start of the block */
    return 0;
}
