/* Decoding in place looks ahead only as far as it has seen no terminator. */
#include "case.h"

static void decode(char *text) {
    char *out = text;
    for (const char *in = text; *in; out++) {
        if (in[0] == '%' && OR_BUG(in[1], 1) && in[2]) { // bug: buffer-overrun
            *out = (in[1] & 15) << 4 | (in[2] & 15);
            in += 3;
        } else {
            *out = *in++;
        }
    }
    *out = '\0';
}

int main(void) {
    int length = between(0, BIG);
    char *text = ALLOC(length + 1);
    for (int i = 0; i < length; i++) text[i] = maybe() ? '%' : '4';
    text[length] = '\0';
    decode(text);
    free(text);
    return 0;
}
