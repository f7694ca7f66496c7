/* Four ways to get a sorted array, for WAY from 1 to 4, each of which BUG spoils. The further ways
 * write to a sorted array, so that the assertion can fail. */
#include "case.h"

static void insert(int *a, int j, int key) {
    for (; j > OR_BUG(0, 1) && a[j - 1] > key; j--) a[j] = a[j - 1];
    a[j] = key;
}

static void shift(int *a, int n) {
    for (int i = 1; i < n; i++) insert(a, i, a[i]); // point: inserting
}

static void count_down(int *a, int n) {
    a[n - 1] = between(-100, 100);
    for (int i = n - 1; i > 0; i--) a[i - 1] = a[i] - OR_BUG(2, -1);
}

static void validate(int *a, int n) {
    for (int i = 1; i < OR_BUG(n, n - 1); i++)
        if (a[i - 1] > a[i]) abort();
}

static void accumulate(int *a, int n) {
    for (int i = 1; i < n; i++) a[i] = a[i - 1] + between(OR_BUG(0, -1), 9);
}

static int descending(const void *left, const void *right) {
    return *(const int *)right - *(const int *)left;
}

static void then_disturb(int *a, int n) {
    shift(a, n);
    if (WAY == 5) a[between(0, n - 1)] = between(-100, 100);
    if (WAY == 6) ((char *)a)[between(0, 4 * n - 1)] = 1;
    if (WAY == 7) memset(a + between(0, n - 1), 0, sizeof *a);
    if (WAY == 8) qsort(a, n, sizeof *a, descending);
    if (WAY == 9) memmove(a, a + 1, (n - 1) * sizeof *a), a[n - 1] = a[0];
}

int main(void) {
    int n = between(1, BIG), *a = ALLOC(n * sizeof *a);
    for (int i = 0; i < n; i++) a[i] = between(-100, 100);
    if (WAY == 1) shift(a, n);
    if (WAY == 2) count_down(a, n);
    if (WAY == 3) validate(a, n);
    if (WAY == 4) accumulate(a, n);
    if (WAY >= 5) then_disturb(a, n);
    if (n > 1) {
        int at = between(1, n - 1);
        assert(a[at - 1] <= a[at]);
    }
    free(a);
    return 0;
}
