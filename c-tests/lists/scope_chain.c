/* Each level of a recursion links a node on its own stack frame to those above. */
#include "case.h"

struct scope { const struct scope *outer; int variable; };

static int look_up(const struct scope *scope, int levels) {
    while (levels-- > 0) scope = scope->outer;
    return scope->variable; // bug: null-dereference
}

static int enter(const struct scope *outer, int depth, int remaining) {
    struct scope scope = {outer, remaining};
    if (remaining > 0) return enter(&scope, depth + 1, remaining - 1);
    int levels = between(0, BIG);
    return OR_BUG(levels < depth, levels <= depth) ? look_up(&scope, levels) : 0;
}

int main(void) {
    printf("%d\n", enter(NULL, 1, between(0, 1000)));
    return 0;
}
