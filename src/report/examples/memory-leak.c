#include <stdlib.h>

int main(int argc, char **argv) {
    char *buffer = malloc(64);
    if (argc < 2)
        return 1; /* buffer is not freed on this path */
    free(buffer);
    return 0;
}
