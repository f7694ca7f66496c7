/* Values that were clamped when stored are safe as indices later. */
#include "case.h"

int main(void) {
    int count = between(1, BIG), buckets = between(1, BIG);
    int *samples = ALLOC(count * sizeof *samples);
    for (int i = 0; i < count; i++) {
        int sample = between(-3, BIG);
        if (sample < 0) sample = 0;
        if (sample >= buckets) sample = OR_BUG(buckets - 1, buckets);
        samples[i] = sample;
    }
    unsigned *totals = calloc(buckets, sizeof *totals);
    if (totals)
        for (int i = 0; i < count; i++) totals[samples[i]]++; // bug: buffer-overrun
    free(totals);
    free(samples);
    return 0;
}
