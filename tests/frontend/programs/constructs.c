/* Constructs that must lower for every clang, optimisation level and target. It has no includes,
 * so that it compiles for targets whose headers are not installed. */
typedef __SIZE_TYPE__ size_t;
typedef __UINTPTR_TYPE__ uintptr_t;
typedef __builtin_va_list va_list;

void use(void *);
int next(void);
int _setjmp(void *) __attribute__((returns_twice));
void longjmp(void *, int) __attribute__((noreturn));

struct pair { char *text; long length; };
struct large { long words[12]; char *text; };
struct floats { float x, y, z; };
struct empty {};
struct bits { unsigned a : 3; int b : 17; long long c : 40; _Bool d : 1; };
struct __attribute__((packed)) packed { char tag; void *pointer; unsigned wide : 24; };
union any { long number; void *pointer; double real; char bytes[8]; struct bits bits; };

long variadic(int count, ...) {
    va_list list, again;
    __builtin_va_start(list, count);
    __builtin_va_copy(again, list);
    long sum = __builtin_va_arg(list, int) + (long)__builtin_va_arg(list, double);
    sum += __builtin_va_arg(again, struct large).words[count];
    sum += __builtin_va_arg(again, struct pair).length;
    __builtin_va_end(again);
    __builtin_va_end(list);
    return sum;
}

struct pair small_by_value(struct pair pair, struct empty empty) { pair.length++; return pair; }
struct large large_by_value(struct large large) { large.words[next()] = 1; return large; }
struct floats floats_by_value(struct floats f) { f.x += f.z; return f; }
long passes_structs(struct large *large, struct pair *pair) {
    return variadic(2, 1, 2.0, large_by_value(*large), *pair);
}

int variable_length(int rows, int columns) {
    for (int i = 0; i < rows; i++) {
        int matrix[rows][columns];
        use(matrix);
        if (matrix[i][1]) return matrix[1][i];
    }
    use(__builtin_alloca(rows));
    return 0;
}

long unions_and_bits(union any *any, struct packed *packed) {
    any->bits.c += any->bits.b;
    packed->wide = any->bytes[next()];
    packed->pointer = any->pointer;
    return any->number + (long)any->real + any->bits.d;
}

typedef int four __attribute__((vector_size(16)));
typedef char many __attribute__((vector_size(64)));
typedef float reals __attribute__((vector_size(16)));
four vectors(four a, four b, many *m, reals *r, int lane) {
    four c = __builtin_shufflevector(a, b, 0, 5, -1, 7) + (a < b);
    c[lane] = c[1] + (*m)[lane];
    *m = *m * *m >> 1;
    *r = __builtin_convertvector(c, reals) + (reals)a;
    return c / b;
}

void vectorised(int *restrict to, const int *restrict from, const int *restrict at, long **list) {
    for (int i = 0; i < 1024; i++)
        if (at[i] > 0) to[i] = from[at[i]];
    for (int i = 0; i < 64; i++) list[i] = (long *)to + i;
}

int computed_goto(const unsigned char *code) {
    static void *const labels[] = {&&add, &&stop};
    static const int distances[] = {&&add - &&add, &&stop - &&add};
    int sum = 0;
    goto *labels[*code++];
add:
    sum++;
    goto *(&&add + distances[*code++]);
stop:
    return sum;
}

int assembly(int *memory) {
    int a, b;
    __asm__ volatile("" : "=r"(a), "=r"(b), "+m"(*memory) : "r"(memory) : "memory");
    __asm__ goto("" : : "r"(a) : : out);
    return a + b;
out:
    return 0;
}

static void release(void **pointer) { use(*pointer); }
int cleanups(void) {
    __attribute__((cleanup(release))) void *held = 0;
    while (next()) {
        __attribute__((cleanup(release))) void *inner = &held;
        if (next()) continue;
        if (next()) return 1;
    }
    return 0;
}

_Atomic long counter;
void *_Atomic head;
_Atomic float total;
long atomics(int *plain, void *node) {
    void *expected = head;
    while (!__c11_atomic_compare_exchange_weak(&head, &expected, node, 5, 5)) total += 1;
    __atomic_thread_fence(5);
    __atomic_fetch_nand(plain, 3, 5);
    __atomic_fetch_max(plain, 3, 5);
    return counter++ + __sync_lock_test_and_set(plain, 1);
}

int jumps(void) {
    void *buffer[64];
    int stage = 0;
    if (_setjmp(buffer)) return stage;
    stage = 1;
    longjmp(buffer, 1);
}

#if defined __x86_64__ || defined __i386__
int builtin_jumps(void **buffer) {
    if (__builtin_setjmp(buffer)) return 1;
    __builtin_longjmp(buffer, 1);
}
#endif

#ifdef __SIZEOF_INT128__
__int128 wide_table[] = {1, -1};
long wide(unsigned __int128 a, long b) {
    switch (a) {
    case 1: return 4;
    case (unsigned __int128)1 << 100: return next();
    }
    return (a * b >> 64) + wide_table[a];
}
#endif

int odd_widths(_BitInt(7) small, unsigned _BitInt(100) *large, int *table) {
    *large += small;
    return table[small] + (*large > 5);
}

_Complex double complex_numbers(_Complex double z, long double x) { return z * z + x; }

static int implementation(int x) { return x + 1; }
int alias(int) __attribute__((alias("implementation")));
#ifdef __linux__
static void *resolver(void) { return implementation; }
int chosen(int) __attribute__((ifunc("resolver")));
int calls_chosen(void) { return chosen(alias(1)); }
#endif
int optional(void) __attribute__((weak));
int calls_optional(void) { return optional ? optional() : 0; }
int no_prototype();
int calls_without_prototype(void) { return no_prototype(1, 2.0, "three"); }

_Thread_local struct pair per_thread[2];
extern int unsized[];
struct large partial = {{1}, "text"};
int sparse[1000] = {[3] = 1};
union any initial = {.bytes = "a"};
struct bits flags = {1, -2, 3, 1};
uintptr_t address = (uintptr_t)&sparse[7] + 1;
void *fixed = (void *)0x1000;
double ratios[] = {0.0, -0.0, 1.5};
int *literal = (int[]){1, 2};
long constants(int i) {
    return per_thread[i].length + unsized[i] + ((uintptr_t)sparse & 15) + (&sparse[5] - unsized);
}

__attribute__((constructor)) static void before(void) { use(0); }
__attribute__((destructor)) static void after(void) { use(0); }

long builtins(long a, long b, unsigned u, char *p) {
    long sum;
    unsigned product;
    if (__builtin_add_overflow(a, b, &sum) || __builtin_mul_overflow(u, u, &product)) __builtin_trap();
    if (__builtin_expect(a == 7, 0)) __builtin_unreachable();
    __builtin_assume(a > 0);
    __builtin_prefetch(p);
    use(__builtin_assume_aligned(p, 16));
    use(__builtin_align_up(p, 8));
    use(__builtin_frame_address(0));
    use(__builtin_return_address(0));
    __builtin_memmove(p, p + 1, u);
    __builtin_memset(p, a, u);
    sum += __builtin_object_size(p, 0) + __builtin_constant_p(a) + __builtin_labs(a);
    sum += __builtin_clz(u) + __builtin_popcount(u) + __builtin_bswap32(u);
    sum += __builtin_rotateleft32(u, a) + (u > product ? u - product : 0);
    return sum + (a < b ? a : b) + (long)__builtin_fabs(a) + __builtin_isnan((double)b);
}
