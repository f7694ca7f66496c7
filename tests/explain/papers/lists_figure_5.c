/* The seven programs that Chen, Li, Wu and Wang name in figure 5. The paper does not print them. */
#include "case.h"

#include "lists/list.h"

void create(void) {
    int n = between(0, BIG);
    struct node *x = NULL;
    for (int i = 0; i < n; i++) x = push(x, 0); // point: create
    destroy(x);
}

void traverse(void) {
    int n = between(0, BIG), seen = 0;
    struct node *x = build(n);
    for (struct node *y = x; y; y = y->next) seen++; // point: traverse
    destroy(x);
}

void reverse(void) {
    int n = between(0, BIG);
    struct node *x = build(n), *y = NULL;
    while (x) { // point: reverse
        struct node *rest = x->next;
        x->next = y;
        y = x;
        x = rest;
    }
    destroy(y);
}

void length_equal(void) {
    int n = between(0, BIG);
    struct node *x = build(n), *y = build(n), *p = x, *q = y;
    while (p) p = p->next, q = q->next; // point: length_equal
    destroy(x);
    destroy(y);
}

void merge(void) {
    int n = between(0, BIG), m = between(0, BIG);
    struct node *x = build(n), *y = build(m), *z = NULL;
    while (x || y) { // point: merge
        struct node *taken;
        if (!y || (x && x->value < y->value)) taken = x, x = x->next;
        else taken = y, y = y->next;
        taken->next = z;
        z = taken;
    }
    destroy(z);
}

void copy_and_delete(void) {
    int n = between(0, BIG);
    struct node *x = build(n), *p = NULL;
    for (struct node *y = x; y; y = y->next) p = push(p, y->value); // point: copy_and_delete
    destroy(x);
    destroy(p);
}

void dispatch(void) {
    int n = between(0, BIG);
    struct node *x = build(n), *low = NULL, *high = NULL;
    while (x) { // point: dispatch
        struct node *taken = x;
        x = x->next;
        if (taken->value < 5) taken->next = low, low = taken;
        else taken->next = high, high = taken;
    }
    destroy(low);
    destroy(high);
}
