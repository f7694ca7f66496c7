/* Figure 3 of Gopan et al.: insertion sort. At its line 4 the array falls into a[0..j), a[j],
 * a[j+1..i), a[i] and the rest. Each assertion there relates two of those parts. */
#include "case.h"

int main(void) {
    int n = between(1, BIG), *a = ALLOC(n * sizeof *a);
    for (int e = 0; e < n; e++) a[e] = between(-100, 100);
    for (int i = 0; i < n; i++) { // point: outer head
        int j;
        for (j = 0; j < i; j++)
            if (a[j] > a[i]) break;
        int t = a[i]; // point: line 4
        if (CLAIM == 1 && j > 0) assert(a[between(0, j - 1)] <= a[i]);
        if (CLAIM == 2 && j < i) assert(a[i] < a[j]);
        if (CLAIM == 3 && j > 0 && j < i) assert(a[between(0, j - 1)] <= a[j]);
        if (CLAIM == 4 && j + 1 < i) assert(a[j] <= a[between(j + 1, i - 1)]);
        for (int k = i; k > j; k--) a[k] = a[k - 1];
        a[j] = t;
    }
    int first = between(0, n - 1), second = between(first, n - 1);
    if (CLAIM == 5) assert(a[first] <= a[second]);
    free(a);
    return 0;
}
