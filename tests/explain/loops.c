/* Loops to check against concrete runs. Those marked `endless` can go round for ever. */
#include "case.h"

static void steps(int n) {
    int k = 0;
    for (int i = 0; i < n; i += 3) k++;
    for (int down = n; down >= 0; down -= 2) k--;
}

static void meet(int low, int high) {
    while (low < high) {
        if (maybe()) low++;
        else high--;
    }
}

static void triangle(int n) {
    int total = 0;
    for (int i = 0; i < n; i++)
        for (int j = i; j < n; j++) total++;
}

static void search(int n) {
    int low = 0, high = n;
    while (low < high) {
        int middle = low + (high - low) / 2;
        if (maybe()) low = middle + 1;
        else high = middle;
    }
}

static void stall(int n) {
    int i = 0;
    while (i < n) // endless
        if (maybe()) i++;
}

static void restart(int n) {
    for (int i = 0; i < n; i++) // endless
        for (int j = 0; j < 2; j++)
            if (between(0, 9) == 0) i = 0;
}

static void chase(int n) {
    for (int i = 0; i < n; i++) // endless
        if (between(0, 3) == 0) n++;
}

static void wrap(unsigned char last) {
    for (unsigned char i = 250; i != last; i += 2) // endless
        if (between(0, 9) == 0) break;
}

int main(void) {
    steps(between(-3, BIG));
    meet(between(-5, BIG), between(0, BIG));
    triangle(between(0, BIG));
    search(between(0, BIG));
    stall(between(0, BIG));
    restart(between(0, BIG));
    chase(between(0, BIG));
    wrap(between(0, 255));
    return 0;
}
