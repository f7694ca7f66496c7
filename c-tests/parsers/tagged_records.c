/* A parser walks records of a tag, a length and a value, and trusts no length. */
#include "case.h"

static unsigned checksum(const unsigned char *p, const unsigned char *end) {
    unsigned sum = 0;
    while (end - p >= 2) {
        int tag = p[0], length = p[1];
        if (length > OR_BUG(end - p - 2, end - p)) break;
        p += 2;
        if (tag != 0)
            for (int i = 0; i < length; i++) sum += p[i]; // bug: buffer-overrun
        p += length;
    }
    return sum;
}

int main(void) {
    int size = between(1, BIG);
    unsigned char *packet = ALLOC(size);
    for (int i = 0; i < size; i++) packet[i] = between(0, 9);
    printf("%u\n", checksum(packet, packet + size));
    free(packet);
    return 0;
}
