/* Machine integers: wrap-around, conversions, division and bits. */
#include "scenario.h"

void byte_wraps(void) {
    unsigned char c = between(1, 254 + SLIP);
    c++;
    assert(c != 0); // bug: assertion
}

void size_wraps_below_zero(void) {
    char a[8];
    size_t n = between(1 - SLIP, 8);
    a[n - 1] = 0; // bug: buffer-overrun
}

void char_is_signed(void) {
    char counts[256];
    signed char c = any();
    counts[OR_BUG((unsigned char)c, c)] = 0; // bug: buffer-overrun
}

void only_the_upper_bound_is_checked(void) {
    char a[8];
    int i = any();
    if (OR_BUG((unsigned)i < 8, i < 8)) a[i] = 0; // bug: buffer-overrun
}

void guard_on_the_truncated_value(void) {
    char a[8];
    int i = between(0, 1000);
    if ((unsigned char)i < 8) a[OR_BUG((unsigned char)i, i)] = 0; // bug: buffer-overrun
}

void sum_wraps_in_a_guard(void) {
    char a[64];
    unsigned at = any(), n = any();
    if (OR_BUG(at <= 64 && n <= 64 - at, at + n <= 64)) memset(a + at, 0, n); // bug: buffer-overrun
}

void product_wraps_in_a_size(void) {
    unsigned n = between(1, OR_BUG(BIG, INT_MAX));
    int *p = ALLOC(n * 4u);
    p[n - 1] = 0; // bug: buffer-overrun
    free(p);
}

void remainder_keeps_the_sign(void) {
    char a[8];
    a[between(-SLIP, BIG) % 8] = 0; // bug: buffer-overrun
}

void remainder_by_a_variable(void) {
    unsigned n = between(1, BIG);
    char *p = ALLOC(n);
    p[(unsigned)any() % (n + SLIP)] = 0; // bug: buffer-overrun
    free(p);
}

void division_rounds_towards_zero(void) {
    int x = between(-1 - SLIP, 1);
    assert(x / 2 == 0); // bug: assertion
}

void shift_rounds_down(void) {
    int x = between(-SLIP, 1);
    assert(x >> 1 == 0); // bug: assertion
}

// unproven today: correct
void negative_divisor(void) {
    int x = between(0, 8 + SLIP);
    assert(x / -3 >= -2); // bug: assertion
}

void negative_product(void) {
    int x = between(-3, 2), y = between(-3 - SLIP, 2);
    assert(x * y <= 9); // bug: assertion
}

void square_of_a_negative(void) {
    int x = between(-3 - SLIP, 1);
    assert(x * x <= 9); // bug: assertion
}

void mask_bounds_an_index(void) {
    char a[16];
    a[any() & (15 + SLIP)] = 0; // bug: buffer-overrun
}

void mask_of_a_negative(void) {
    int x = between(-SLIP, 100);
    assert((x & ~7) >= 0); // bug: assertion
}

void or_exceeds_both(void) {
    char a[8 - SLIP];
    a[between(0, 4) | between(0, 3)] = 0; // bug: buffer-overrun
}

void xor_exceeds_both(void) {
    char a[8 - SLIP];
    a[between(0, 4) ^ between(0, 3)] = 0; // bug: buffer-overrun
}

void shift_drops_high_bits(void) {
    unsigned x = between(1, 15 + SLIP);
    assert(x << 28 != 0); // bug: assertion
}

void shift_by_a_variable(void) {
    char a[17];
    a[1 << between(0, 4 + SLIP)] = 0; // bug: buffer-overrun
}

// unproven today: twin
void short_counter_wraps_in_a_loop(void) {
    int n = between(0, 65535 + SLIP);
    unsigned short count = 0;
    for (int i = 0; i < n; i++) count++;
    assert(count == n); // bug: assertion
}

void parity_of_a_stride(void) {
    char a[100];
    for (int i = SLIP; i != 100; i += 2) a[i] = 0; // bug: buffer-overrun
}

void wrap_breaks_a_congruence(void) {
    unsigned char x = 3 * between(0, 85 + SLIP);
    assert(x % 3 == 0); // bug: assertion
}

void unsigned_countdown(void) {
    char a[20];
    for (unsigned i = 19; OR_BUG(i < 20, i >= 0); i--) a[i] = 0; // bug: buffer-overrun
}

void index_from_a_float(void) {
    char a[8];
    int i = between(0, 100) * 0.5;
    if (SLIP || (i >= 0 && i < 8)) a[i] = 0; // bug: buffer-overrun
}

void overflow_builtin(void) {
    unsigned sum, x = any();
    if (__builtin_add_overflow(x, 10u, &sum) && !SLIP) return;
    assert(sum >= 10); // bug: assertion
}

// unproven today: correct
void leading_zeros(void) {
    char a[32 - SLIP];
    a[__builtin_clz(between(1, BIG))] = 0; // bug: buffer-overrun
}

void stale_comparison(void) {
    char a[8];
    int i = between(0, 20), small = i < 8;
    i += SLIP;
    if (small) a[i] = 0; // bug: buffer-overrun
}

void comparison_from_an_earlier_round(void) {
    char a[8];
    int fits = 0;
    while (maybe()) {
        int i = between(0, 20);
        if (!SLIP) fits = i < 8;
        if (fits) a[i] = 0; // bug: buffer-overrun
        fits = i < 8;
    }
}

void switch_default(void) {
    char a[3];
    int i = between(0, 4 + SLIP);
    switch (i) {
    case 3: case 4: break;
    default: a[i] = 0; // bug: buffer-overrun
    }
}

void sixty_four_bits_wrap(void) {
    uint64_t x = UINT64_MAX - between(1 - SLIP, 5);
    assert(x + 1 > x); // bug: assertion
}

void index_wraps_the_address(void) {
    int a[4];
    a[(long)between(0, SLIP) << 40] = 0; // bug: buffer-overrun
}

void signed_product_wraps_in_a_size(void) {
    int count = between(1, 2) * OR_BUG(4, 1 << 29);
    int *p = ALLOC(count * 4);
    p[count - 1] = 0; // bug: buffer-overrun
    free(p);
}

void signed_shift_reaches_the_sign(void) {
    int x = between(0, 127 + SLIP);
    assert(x << 24 >= 0); // bug: assertion
}

void constant_shift_beyond_the_width(void) {
    char a[1];
    unsigned count = 33;
    a[1u << count] = 0; // open: buffer-overrun
}
