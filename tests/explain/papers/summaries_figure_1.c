/* Figure 1 of Gopan et al.: a sparse matrix, in compressed rows, times a vector. */
#include "case.h"

int main(void) {
    int n = between(1, BIG), nnz = between(1, BIG);
    int *a = ALLOC(nnz * sizeof *a), *ja = ALLOC(nnz * sizeof *ja);
    int *ia = ALLOC((n + 1) * sizeof *ia), *x = ALLOC(n * sizeof *x), *y = ALLOC(n * sizeof *y);
    for (int e = 0; e < nnz; e++) a[e] = 1, ja[e] = between(0, n - 1);
    for (int r = 0; r <= n; r++) ia[r] = between(0, nnz);
    for (int c = 0; c < n; c++) x[c] = 1;
    for (int i = 0; i < n; i++) {
        int t = 0;
        for (int k = ia[i]; k < ia[i + 1]; k++) {
            int j = ja[k];
            t += a[k] * x[j]; // point: line 5
        }
        y[i] = t;
    }
    free(a), free(ja), free(ia), free(x), free(y);
    return 0;
}
