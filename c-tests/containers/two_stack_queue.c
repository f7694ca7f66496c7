/* A queue of two stacks, whose one count is the sum of their lengths. */
#include "case.h"
#include "../lists/list.h"

struct queue { struct node *in, *out; int count; };

static int take(struct queue *q) {
    if (!q->out) {
        while (q->in && OR_BUG(1, q->in->next)) {
            struct node *node = q->in;
            q->in = node->next;
            node->next = q->out;
            q->out = node;
        }
    }
    struct node *node = q->out;
    int value = node->value; // bug: null-dereference
    q->out = node->next;
    q->count--;
    free(node);
    return value;
}

int main(void) {
    struct queue q = {NULL, NULL, 0};
    for (int n = between(0, BIG); n > 0; n--) {
        if (maybe()) {
            q.in = push(q.in, n);
            q.count++;
        } else if (q.count > 0) {
            take(&q);
        }
    }
    destroy(q.in);
    destroy(q.out);
    return 0;
}
