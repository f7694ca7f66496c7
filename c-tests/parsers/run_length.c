/* A decoder checks each run against the room that is left. */
#include "case.h"

static long decode(const unsigned char *in, size_t size, unsigned char *out, size_t room) {
    size_t used = 0;
    for (size_t i = 0; i + 1 < size; i += 2) {
        size_t run = in[i];
        if (run > OR_BUG(room - used, room)) return -1;
        memset(out + used, in[i + 1], run); // bug: buffer-overrun
        used += run;
    }
    return used;
}

int main(void) {
    size_t size = between(1, BIG), room = between(1, BIG);
    unsigned char *in = ALLOC(size), *out = ALLOC(room);
    for (size_t i = 0; i < size; i++) in[i] = between(0, 9);
    printf("%ld\n", decode(in, size, out, room));
    free(in);
    free(out);
    return 0;
}
