/* Figure 2 of Fu, Jensen and Pichardie, in C. Each assertion is one of its three properties. */
#include "case.h"

struct number { int val; };
struct list { struct number *item; struct list *next; };

int main(void) {
    int buf[] = {-9, 7, 3, -5}, idx = 0;
    struct list *hd = NULL;
    while (idx < 4) {
        int n = buf[idx];
        struct number *data;
        if (n > 0) data = ALLOC(sizeof *data), data->val = n;
        else data = ALLOC(sizeof *data), data->val = -n;
        struct list *elem = ALLOC(sizeof *elem);
        elem->item = data;
        elem->next = hd;
        hd = elem;
        idx++;
    }
    int any = buf[between(0, 3)];
    assert(-9 <= any && any <= 7); // point: property 2
    assert(idx >= 4); // point: property 3
    while (hd) {
        struct list *rest = hd->next;
        assert(0 <= hd->item->val && hd->item->val <= 9); // point: property 1
        free(hd->item);
        free(hd);
        hd = rest;
    }
    return 0;
}
