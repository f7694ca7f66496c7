/* A builder doubles its capacity until the new text and a terminator fit. */
#include "case.h"

struct builder { char *text; size_t length, capacity; };

static int append(struct builder *b, const char *piece) {
    size_t size = strlen(piece), capacity = b->capacity;
    while (capacity < b->length + size + OR_BUG(1, 0)) capacity *= 2;
    if (capacity != b->capacity) {
        char *text = realloc(b->text, capacity);
        if (!text) return -1;
        b->text = text;
        b->capacity = capacity;
    }
    memcpy(b->text + b->length, piece, size);
    b->length += size;
    b->text[b->length] = '\0'; // bug: buffer-overrun
    return 0;
}

int main(void) {
    struct builder b = {ALLOC(4), 0, 4};
    b.text[0] = '\0';
    for (int n = between(0, BIG); n > 0 && b.length < BIG; n--)
        if (append(&b, maybe() ? "word" : ", ") != 0) break;
    puts(b.text);
    free(b.text);
    return 0;
}
