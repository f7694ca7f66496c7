/* Every parent is an index of the same array, through unions and path halving. */
#include "case.h"

static int find(int *parent, int x) {
    while (parent[x] != x) { // bug: buffer-overrun
        parent[x] = parent[parent[x]];
        x = parent[x];
    }
    return x;
}

int main(void) {
    int size = between(1, BIG), *parent = ALLOC(size * sizeof *parent);
    for (int i = 0; i < size; i++) parent[i] = i;
    for (int n = between(0, BIG); n > 0; n--) {
        int a = between(0, BIG), b = between(0, BIG);
        if (a >= size || OR_BUG(b >= size, b > size)) continue;
        int root = find(parent, a);
        parent[root] = find(parent, b);
    }
    free(parent);
    return 0;
}
