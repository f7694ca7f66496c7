#include <stdlib.h>

int main(void) {
    int *count = malloc(sizeof *count);
    *count = 0; /* malloc may have returned NULL */
    free(count);
    return 0;
}
