/* Figure 6 of Chen, Li, Wu and Wang: a list of 9 nodes is copied, and both are freed in step. */
#include "case.h"

#include "lists/list.h"

int main(void) {
    struct node *x = build(9);
    struct node *y = x, *p = NULL, *q = NULL;
    while (y != NULL) { // point: copying head
        y = y->next; // point: copying body
        q = ALLOC(sizeof *q);
        q->next = p;
        p = q;
    }
    y = x; // point: copied
    while (y != NULL) { // point: deleting head
        y = y->next; // point: deleting body
        q = q->next;
        free(x);
        free(p);
        x = y;
        p = q;
    }
    return x != p; // point: deleted
}
