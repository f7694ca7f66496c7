/* The sum of two numbers, as lists of digits, is built through a pointer to the last link. */
#include "case.h"
#include "list.h"

static struct node *add(const struct node *a, const struct node *b) {
    struct node *sum = NULL, **end = &sum;
    for (int carry = 0; a || b || carry; carry /= 10) {
        if (a) carry += a->value, a = a->next;
        if (b) carry += b->value, b = b->next;
        *end = push(NULL, OR_BUG(carry % 10, carry));
        end = &(*end)->next;
    }
    return sum;
}

int main(void) {
    static const char digits[10] = {'0', '1', '2', '3', '4', '5', '6', '7', '8', '9'};
    struct node *a = build(between(0, BIG)), *b = build(between(0, BIG));
    struct node *sum = add(a, b);
    for (const struct node *d = sum; d; d = d->next) putchar(digits[d->value]); // bug: buffer-overrun
    destroy(a);
    destroy(b);
    destroy(sum);
    return 0;
}
