/* Comes before each program, in place of the input function of case.h. The analyzer ignores the
 * two arguments, and the driver uses them to pick a value that the program accepts. */
#define CONCRETE
int __VERIFIER_nondet_int(int low, int high);
void abort(void);

static inline int between(int low, int high) {
    int value = __VERIFIER_nondet_int(low, high);
    if (value < low || value > high) abort();
    return value;
}
