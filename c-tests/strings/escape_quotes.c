/* Escaping at most doubles a string, and the quotes add two. */
#include "case.h"

static char *quote(const char *text) {
    char *quoted = ALLOC(2 * strlen(text) + OR_BUG(3, 2)), *out = quoted;
    *out++ = '"';
    for (; *text; text++) {
        if (*text == '"' || *text == '\\') *out++ = '\\';
        *out++ = *text;
    }
    *out++ = '"';
    *out = '\0'; // bug: buffer-overrun
    return quoted;
}

int main(void) {
    int length = between(0, BIG);
    char *text = ALLOC(length + 1);
    for (int i = 0; i < length; i++) text[i] = maybe() ? '"' : 'a';
    text[length] = '\0';
    char *quoted = quote(text);
    puts(quoted);
    free(quoted);
    free(text);
    return 0;
}
