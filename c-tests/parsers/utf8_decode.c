/* A leading byte says how many more follow, which a truncated text may lack. */
#include "case.h"

static int decode(const unsigned char *text, int size, unsigned *points) {
    int count = 0;
    for (int i = 0; i < size;) {
        unsigned point = text[i++];
        int more = point >= 0xF0 ? 3 : point >= 0xE0 ? 2 : point >= 0xC0 ? 1 : 0;
        if (more > OR_BUG(size - i, size)) return -1;
        if (more) point &= 0x3F >> more;
        while (more--) point = point << 6 | (text[i++] & 0x3F); // bug: buffer-overrun
        points[count++] = point;
    }
    return count;
}

int main(void) {
    int size = between(1, BIG);
    unsigned char *text = ALLOC(size);
    unsigned *points = ALLOC(size * sizeof *points);
    for (int i = 0; i < size; i++) text[i] = between(0, 255);
    printf("%d\n", decode(text, size, points));
    free(points);
    free(text);
    return 0;
}
