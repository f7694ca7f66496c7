/* An editor's text lies on both sides of a gap that moves with the cursor. */
#include "case.h"

struct text { char *bytes; int gap_start, gap_end, size; };

static void type(struct text *t, char letter) {
    if (t->gap_start < t->gap_end) t->bytes[t->gap_start++] = letter;
}

static void left(struct text *t) {
    if (t->gap_start > 0) t->bytes[--t->gap_end] = t->bytes[--t->gap_start];
}

static void right(struct text *t) {
    if (OR_BUG(t->gap_end, t->gap_start) < t->size)
        t->bytes[t->gap_start++] = t->bytes[t->gap_end++]; // bug: buffer-overrun
}

int main(void) {
    int size = between(1, BIG);
    struct text t = {ALLOC(size), 0, size, size};
    for (int n = between(0, BIG); n > 0; n--) {
        switch (between(0, 2)) {
        case 0: type(&t, 'a'); break;
        case 1: left(&t); break;
        default: right(&t); break;
        }
    }
    fwrite(t.bytes, 1, t.gap_start, stdout);
    fwrite(t.bytes + t.gap_end, 1, t.size - t.gap_end, stdout);
    free(t.bytes);
    return 0;
}
