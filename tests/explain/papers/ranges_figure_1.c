/* Figure 1 of Wu, Chen and Wang. Each `point` is one of the figure's three. */
#include "case.h"

int main(void) {
    int n = between(0, BIG), x = n;
    while (x <= 2 * n) { // point: 1
        if (maybe()) x = x + 2; // point: 2
        else x = 2 * x + 1;
        (void)rand(); // point: 3
    }
    return 0;
}
