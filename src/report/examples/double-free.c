#include <stdlib.h>

int main(int argc, char **argv) {
    char *buffer = malloc(64);
    if (argc < 2)
        free(buffer);
    free(buffer); /* already freed if there are no arguments */
    return 0;
}
