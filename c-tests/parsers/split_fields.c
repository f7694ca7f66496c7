/* A line is cut at its commas into a bounded number of fields. */
#include "case.h"

enum { FIELDS = 4 };

static int split(char *line, char **fields) {
    int count = 0;
    fields[count++] = line;
    for (char *comma; (comma = strchr(line, ',')); line = comma + 1) {
        if (OR_BUG(count == FIELDS, count > FIELDS)) break;
        *comma = '\0';
        fields[count++] = comma + 1; // bug: buffer-overrun
    }
    return count;
}

int main(void) {
    int length = between(0, BIG);
    char *line = ALLOC(length + 1), *fields[FIELDS];
    for (int i = 0; i < length; i++) line[i] = maybe() ? ',' : 'a';
    line[length] = '\0';
    printf("%d\n", split(line, fields));
    free(line);
    return 0;
}
