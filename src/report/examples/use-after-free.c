#include <stdlib.h>

int main(void) {
    int *count = calloc(1, sizeof *count);
    if (!count)
        return 1;
    free(count);
    return *count; /* the block is gone */
}
