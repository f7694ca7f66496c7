#include <assert.h>

int main(void) {
    int rounds = 0;
    for (int i = 0; i <= 10; i++)
        rounds++;
    assert(rounds == 10); /* the loop runs 11 times */
    return 0;
}
