/* Three bytes become four letters, with the size rounded up. */
#include "case.h"

static const char letters[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

static char *encode(const unsigned char *data, size_t size) {
    char *text = ALLOC(OR_BUG((size + 2) / 3, size / 3) * 4 + 1);
    size_t used = 0;
    for (size_t i = 0; i < size; i += 3) {
        unsigned group = data[i] << 16;
        if (i + 1 < size) group |= data[i + 1] << 8;
        if (i + 2 < size) group |= data[i + 2];
        text[used++] = letters[group >> 18 & 63];
        text[used++] = letters[group >> 12 & 63]; // bug: buffer-overrun
        text[used++] = i + 1 < size ? letters[group >> 6 & 63] : '=';
        text[used++] = i + 2 < size ? letters[group & 63] : '=';
    }
    text[used] = '\0';
    return text;
}

int main(void) {
    size_t size = between(1, BIG);
    unsigned char *data = ALLOC(size);
    for (size_t i = 0; i < size; i++) data[i] = between(0, 255);
    free(encode(data, size));
    free(data);
    return 0;
}
