/* Figure 4 of Wu, Chen and Wang takes its programs from other papers, and does not print them.
 * These are one of each kind that its discussion tells apart. */
#include "case.h"

/* Figure 1, whose bounds are all in the parameter. */
int foo(void) {
    int n = between(0, BIG), x = n;
    while (x <= 2 * n) // point: foo
        x = maybe() ? x + 2 : 2 * x + 1;
    return x;
}

/* An equality ties two variables to two parameters. */
int equality(void) {
    int n = between(0, BIG), m = between(0, BIG), x = n, y = m;
    while (x > 0) x--, y--; // point: equality
    return y;
}

/* An equality with no parameter. */
int no_parameter(void) {
    int i = 0, j = 0;
    while (i < 100) i++, j += 2; // point: no_parameter
    return j;
}

/* Inequalities between variables that change. */
int inequality(void) {
    int n = between(0, BIG), x = 0, y = 0;
    while (x < n) { // point: inequality
        x++;
        if (maybe()) y += maybe() ? 2 : 1;
        else y += 3;
    }
    return y;
}
