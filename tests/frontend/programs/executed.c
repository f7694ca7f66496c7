/* Prints numbers that depend on what the lowering rearranges: variables, phis, conditions,
 * cleanups, returns, aggregates and addresses. */
int printf(const char *, ...);
#define NOINLINE __attribute__((noinline))

static NOINLINE void show(long long value) { printf("%lld\n", value); }
volatile int zero;

static NOINLINE void rotate(int a, int b, int c, int rounds) {
    while (rounds-- > 0) {
        int first = a;
        a = b, b = c, c = first;
        show(a);
    }
    show(a * 100 + b * 10 + c);
}

static NOINLINE void conditions(int a, int b, int c) {
    int rounds = 0;
    while (rounds < 3 && (a || (b && !c))) rounds++;
    do rounds += 10; while (!(rounds > 30 || (a && b)));
    if (__builtin_expect(!!(a && (b || c)), 0)) rounds += 100;
    show(rounds + (a ? b && c : b || c));
}

static void leave(int *value) { show(*value); }

static NOINLINE int scopes(int limit) {
    __attribute__((cleanup(leave))) int outer = 1;
    for (int i = 0;; i++) {
        __attribute__((cleanup(leave))) int middle = 10 + i;
        {
            int inner[2] = {i, limit};
            if (inner[0] == 1) continue;
            if (inner[0] == inner[1]) break;
            if (i == 3 && limit == 5) goto out;
            if (i == 4) return outer++;
        }
        outer += 2;
    }
    outer = -outer;
out:
    return outer * 2;
}

static NOINLINE void side_effects(int i) {
    int values[8] = {0}, *cursor = values, j = i;
    values[i++] = 5;
    *cursor++ = i--;
    j = (i += 2) + j;
    cursor[j & 3] += j ? i : -i;
    for (i = 0; i < 8; i++) show(values[i]);
}

struct pair { int *at; long count; };
struct large { long words[5]; };
struct record { char name[4]; short grid[2][3]; struct { int x, y; } point; union { int i; unsigned char b[4]; } u; };
struct bits { unsigned a : 3; int b : 9; };

static struct record records[3] = {{"ab", {{1, 2}, {3}}, {4, 5}, {.b = {1, 2}}}, [2] = {"z"}};
static int sparse[40] = {7, [5] = -8};
static int *inside = &sparse[4];

NOINLINE struct pair advance(struct pair pair) { return (struct pair){pair.at + 1, pair.count - 1}; }
NOINLINE struct large bump(struct large large) { large.words[3]++; return large; }

static NOINLINE void aggregates(int i) {
    struct pair pair = advance((struct pair){inside, 9});
    struct large before = {{1, 2, 3, i}}, after = bump(before);
    struct bits bits = {i + 6, -i};
    records[i].grid[i][2] = 9;
    records[0].name[i] += 1;
    show(*pair.at + pair.count);
    show(before.words[3] * 10 + after.words[3]);
    show(bits.a * 1000 + bits.b);
    show(records[0].name[1] + records[1].grid[1][2] + records[i - 1].point.y + records[0].u.b[i]);
    show((char *)&records[2].point.y - (char *)records);
}

typedef int four __attribute__((vector_size(16)));

static NOINLINE void arithmetic(int a, unsigned b) {
    int sum;
    unsigned product;
    four lanes = (four){a, 2, 3, b} * a;
    lanes = __builtin_shufflevector(lanes, (four)(lanes > 0), 3, 4, 1, 7);
    show(lanes[0] + lanes[1] * 3LL + lanes[2] * 5LL + lanes[3] * 7LL);
    show(__builtin_add_overflow(a, 0x7ffffffe, &sum) * 2 + __builtin_mul_overflow(b, b, &product));
    show(sum + (long long)product);
    show((signed char)b + (unsigned short)a + (a >> 1) + (b >> 1) + a / 3 + b % 7);
    show((a < 2 ? a : 2) + __builtin_abs(a) + (b > 9 ? b - 9 : 0) - (a >= 0));
}

static NOINLINE void atomics(int step) {
    int cell = 5, expected = 5 + step;
    show(__atomic_fetch_add(&cell, 1, 5));
    show(__atomic_compare_exchange_n(&cell, &expected, 20, 0, 5, 5));
    show(__atomic_exchange_n(&cell, 1, 5) + expected);
}

static NOINLINE void cases(int count) {
    int lengths[count + 1], total = 0;
    for (int i = 0; i <= count; i++) {
        switch ((signed char)(i - 2)) {
        case -2: total += 3; /* falls through */
        case 0: case 1: total *= 2; break;
        case 3: continue;
        default: show(total--);
        }
        lengths[i] = total;
    }
    show(lengths[count]);
}

int main(void) {
    for (int i = zero; i < 8; i++) {
        rotate(1 + zero, 2 + zero, 3 + zero, i);
        conditions(i & 1, i & 2, i & 4);
        show(scopes(i));
        side_effects(i);
        arithmetic(i - 4, 30000u * i);
    }
    aggregates(zero + 1);
    atomics(zero);
    atomics(zero + 1);
    cases(zero + 6);
    return 0;
}
