/* Functions whose callers are not known. */
#include <stdlib.h>
#include <string.h>

struct node { int value; struct node *next; };

char *duplicate(const char *text) {
    size_t length = strlen(text);
    char *copy = malloc(length + 1);
    if (copy) memcpy(copy, text, length + 1);
    return copy;
}

void copy(int *dst, const int *src, int count) {
    for (int i = 0; i < count; i++) dst[i] = src[i];
}

size_t span(const char *text) {
    const char *end = text;
    while (*end) end++;
    return end - text;
}

int pick(int index) {
    static const int table[] = {1, 2, 3, 4};
    return table[index];
}

unsigned large(void) { return 4000000000u; }

void release(char *block) { free(block); }

void release_if(char *block, int done) {
    if (done) free(block);
}

struct node *make(int n) {
    struct node *list = NULL;
    for (int i = 0; i < n; i++) {
        struct node *node = malloc(sizeof *node);
        if (!node) abort();
        node->next = list;
        list = node;
    }
    return list;
}

void destroy(struct node *list) {
    while (list) {
        struct node *rest = list->next;
        free(list);
        list = rest;
    }
}

/* It spares the first node, so it must not be said to free every one. */
void destroy_rest(struct node *list) {
    if (list) destroy(list->next);
}

/* It holds every block, though no state does, so its heap has no bound. */
void leak(int n) {
    for (int i = 0; i < n; i++) (void)malloc(8);
}

int sum(int n) {
    int total = 0;
    for (int i = 0; i < n; i++) total += sum(i);
    return total;
}
