/* Trimming walks in from both ends, and a blank string makes them meet. */
#include "case.h"

static char *trimmed(const char *text) {
    size_t start = 0, end = strlen(text);
    while (text[start] == ' ') start++;
    while (OR_BUG(end > start, 1) && text[end - 1] == ' ') end--; // bug: buffer-overrun
    char *copy = ALLOC(end - start + 1);
    memcpy(copy, text + start, end - start);
    copy[end - start] = '\0';
    return copy;
}

int main(void) {
    int length = between(0, BIG);
    char *text = ALLOC(length + 1);
    for (int i = 0; i < length; i++) text[i] = maybe() ? ' ' : 'a';
    text[length] = '\0';
    char *copy = trimmed(text);
    puts(copy);
    free(copy);
    free(text);
    return 0;
}
