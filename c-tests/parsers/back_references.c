/* A decompressor copies from what it has already written, and no further back. */
#include "case.h"

int main(void) {
    int room = between(1, BIG);
    unsigned char *start = ALLOC(room), *out = start, *end = start + room;
    while (out < end) {
        if (maybe()) {
            *out++ = between(0, 255);
            continue;
        }
        int distance = between(1, BIG), length = between(1, BIG);
        if (distance > OR_BUG(out - start, room) || length > end - out) break;
        for (const unsigned char *from = out - distance; length > 0; length--)
            *out++ = *from++; // bug: buffer-overrun
    }
    fwrite(start, 1, out - start, stdout);
    free(start);
    return 0;
}
