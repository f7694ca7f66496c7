/* Every k-th node leaves a ring until one is left. */
#include "case.h"

struct player { int number; struct player *next; };

int main(void) {
    int count = between(1, BIG), step = between(1, BIG);
    struct player *last = ALLOC(sizeof *last);
    last->number = 1;
    last->next = last;
    for (int number = 2; number <= count; number++) {
        struct player *player = ALLOC(sizeof *player);
        player->number = number;
        player->next = last->next;
        last = last->next = player;
    }
    for (int left = count; left > OR_BUG(1, 0); left--) {
        for (int i = 1; i < step; i++) last = last->next;
        struct player *out = last->next;
        last->next = out->next;
        free(out);
    }
    printf("%d\n", last->number); // bug: use-after-free
    free(last);
    return 0;
}
