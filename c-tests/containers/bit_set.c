/* A sieve keeps one bit for each number, in bytes that are rounded up. */
#include "case.h"

int main(void) {
    unsigned limit = between(2, BIG);
    unsigned char *crossed = calloc(OR_BUG(limit + 8, limit + 7) / 8, 1);
    if (!crossed) return 1;
    for (unsigned n = 2; n <= limit; n++) {
        if (crossed[n >> 3] & 1 << (n & 7)) continue;
        printf("%u\n", n);
        for (unsigned m = 2 * n; m <= limit; m += n) crossed[m >> 3] |= 1 << (m & 7); // bug: buffer-overrun
    }
    free(crossed);
    return 0;
}
