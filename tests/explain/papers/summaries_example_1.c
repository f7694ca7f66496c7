/* Example 1 of Gopan et al.: a value that is read from a summary is one of its values, not all. */
#include "case.h"

int main(void) {
    int n = between(3, BIG), *y = ALLOC(n * sizeof *y);
    for (int i = 0; i < n; i++) y[i] = between(2, 4);
    int x = y[between(0, n - 1)];
    int other = y[between(0, n - 1)];
    free(y); // point: after the loads
    return x == other;
}
