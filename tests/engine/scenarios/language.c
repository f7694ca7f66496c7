/* The corners of C. */
#include "scenario.h"

static void store_each(int count, ...) {
    va_list list;
    va_start(list, count);
    while (count--) *va_arg(list, int *) = 9;
    va_end(list);
}
void variadic_callee_writes(void) {
    int a[4], i = 0, other;
    store_each(1, OR_BUG(&other, &i));
    a[i] = 0; // bug: buffer-overrun
}

static int first_of(int count, ...) {
    va_list list;
    va_start(list, count);
    int value = va_arg(list, int);
    va_end(list);
    return value;
}
void variadic_integer(void) {
    char a[4];
    a[first_of(1, 3 + SLIP)] = 0; // bug: buffer-overrun
}

void variable_length_array(void) {
    int n = between(1, 1000), a[n];
    for (int i = 0; i < n + SLIP; i++) a[i] = i; // bug: buffer-overrun
}

void variable_length_array_ends_with_its_scope(void) {
    char outer[1], *p = outer;
    {
        char inner[between(1, 9)];
        if (SLIP) p = inner;
    }
    *p = 0; // bug: use-after-free
}

void variable_length_matrix(void) {
    int rows = between(1, 50), columns = between(1, 50), m[rows][columns];
    m[rows - 1 + SLIP][columns - 1] = 0; // bug: buffer-overrun
}

void union_members_overlap(void) {
    union { int whole; unsigned char bytes[4]; } u = {.whole = 1};
    char a[4];
    u.bytes[1] = SLIP;
    a[u.whole] = 0; // bug: buffer-overrun
}

void union_byte_at_any_index(void) {
    union { int whole; unsigned char bytes[8]; } u;
    u.whole = 1;
    u.bytes[between(4 - SLIP, 7)] = 1;
    assert(u.whole == 1); // bug: assertion
}

void union_overwrites_a_pointer(void) {
    int x;
    union { int *pointer; long number; } u = {&x};
    if (SLIP) u.number = 0;
    *u.pointer = 1; // bug: null-dereference
}

void bit_field_bounds_an_index(void) {
    struct { unsigned low : 3, high : 4; } s = {any(), any()};
    char a[8];
    a[OR_BUG(s.low, s.high)] = 0; // bug: buffer-overrun
}

void signed_bit_field(void) {
    struct { int field : 3; } s = {0};
    char a[8];
    s.field = 3 + SLIP;
    a[s.field] = 0; // bug: buffer-overrun
}

struct slice { char *data; int length; };
static void clear_last(struct slice s) {
    s.data[s.length - 1] = 0; // bug: buffer-overrun
}
void small_struct_by_value(void) {
    char a[8];
    clear_last((struct slice){a, 8 + SLIP});
}

struct large { long index, padding[7]; };
static struct large bumped(struct large copy) {
    copy.index++;
    return copy;
}
void large_struct_is_copied(void) {
    char a[4];
    struct large original = {3}, result = bumped(original);
    a[OR_BUG(original.index, result.index)] = 0; // bug: buffer-overrun
}

struct point { int x, y; };
static struct point point_at(int x, int y) { return (struct point){x, y}; }
void two_integers_in_one_register(void) {
    char a[4];
    a[point_at(between(0, 9), between(0, 3 + SLIP)).y] = 0; // bug: buffer-overrun
}

static jmp_buf recovery;
static void give_up(void) { longjmp(recovery, 1); }
void longjmp_keeps_later_writes(void) {
    char a[4];
    volatile int i = 0;
    if (setjmp(recovery)) {
        a[i] = 0; // bug: buffer-overrun
        return;
    }
    i = 3 + SLIP;
    give_up();
}

void longjmp_after_a_free(void) {
    char *volatile p = ALLOC(1);
    if (setjmp(recovery)) {
        free(p); // bug: double-free
        return;
    }
    if (SLIP) free(p);
    give_up();
}

static void allocate_and_give_up(void) {
    char *p = ALLOC(1); // bug: memory-leak
    if (!SLIP) free(p);
    give_up();
}
void longjmp_drops_a_frame(void) {
    if (!setjmp(recovery)) allocate_and_give_up();
}

// unproven today: correct
void longjmp_makes_a_loop(void) {
    char a[40];
    volatile int i = 0;
    setjmp(recovery);
    a[i] = 0; // bug: buffer-overrun
    if (++i < 40 + SLIP) give_up();
}

void computed_goto(void) {
    static void *const labels[] = {&&low, &&high};
    char a[4];
    int i = 0;
    goto *labels[maybe()];
high:
    i = 3 + SLIP;
low:
    a[i] = 0; // bug: buffer-overrun
}

void assembly_output(void) {
    char a[4];
    int i = 0;
    __asm__("" : "+r"(i));
    a[i] = 0; // open: buffer-overrun
}

void assembly_writes_memory(void) {
    char a[4];
    int i = 0;
    __asm__ volatile("" : : "r"(&i) : "memory");
    a[i] = 0; // open: buffer-overrun
}

static int three(void) { return 3; }
static int last(void) { return 3 + SLIP; }
void table_of_functions(void) {
    static int (*const functions[])(void) = {three, three, last};
    char a[4];
    a[functions[between(0, 2)]()] = 0; // bug: buffer-overrun
}

void free_through_a_pointer(void) {
    void (*release)(void *) = free;
    char *p = ALLOC(1);
    release(p);
    if (SLIP) *p = 0; // bug: use-after-free
}

static void fill_down(char *p, int n) {
    if (n == 0) return;
    p[n - 1] = 0; // bug: buffer-overrun
    fill_down(p, n - 1);
}
void recursion_down(void) {
    int n = between(1, BIG);
    char *p = ALLOC(n);
    fill_down(p, n + SLIP);
    free(p);
}

static void fill_up(char *p, int i) {
    if (i == 50 + SLIP) return;
    p[i] = 0; // bug: buffer-overrun
    fill_up(p, i + 1);
}
void recursion_up(void) {
    char a[50];
    fill_up(a, 0);
}

static int depth_of(int n) { return n ? 1 + depth_of(n - 1) : 0; }
// unproven today: twin
void recursion_returns_a_count(void) {
    int n = between(0, BIG);
    assert(depth_of(n) < BIG + 1 - SLIP); // bug: assertion
}

static void write_to_caller(int *outer, int depth) {
    char a[4];
    int mine = 0;
    *outer = 3 + SLIP;
    if (depth) write_to_caller(&mine, depth - 1);
    a[mine] = 0; // bug: buffer-overrun
}
// unproven today: correct
void recursion_has_many_frames(void) {
    int top;
    write_to_caller(&top, between(0, BIG));
}

static int calls;
static void pong(int n);
static void ping(int n) { if (n) pong(n - 1); }
static void pong(int n) { calls += SLIP; ping(n); }
void mutual_recursion_writes_a_global(void) {
    ping(between(0, BIG));
    assert(calls < 2); // bug: assertion
}

static int next_ticket(void) {
    static int ticket;
    return ticket++;
}
void static_local(void) {
    char a[2];
    next_ticket();
    if (SLIP) next_ticket();
    a[next_ticket()] = 0; // bug: buffer-overrun
}

void pointer_through_an_integer(void) {
    int i = 0;
    char a[4];
    *(int *)(uintptr_t)&i = 3 + SLIP;
    a[i] = 0; // bug: buffer-overrun
}

// unproven today: correct
void tagged_pointer(void) {
    int *p = ALLOC(4);
    char a[4];
    *p = 0;
    uintptr_t tagged = (uintptr_t)p | 1;
    *(int *)(tagged & ~(uintptr_t)1) = 3 + SLIP;
    a[*p] = 0; // bug: buffer-overrun
    free(p);
}

// unproven today: correct
void pointer_copied_byte_by_byte(void) {
    int i = 0, *p = &i, *q;
    char a[4];
    for (size_t k = 0; k < sizeof p; k++) ((char *)&q)[k] = ((char *)&p)[k];
    *q = 3 + SLIP;
    a[i] = 0; // bug: buffer-overrun
}

void pointer_with_two_targets(void) {
    int x = 0, y = 0, *p = maybe() ? &x : &y;
    *p = 1;
    assert(x + SLIP * y <= 1 && (x || !SLIP)); // bug: assertion
}

void vector_lanes(void) {
    typedef int four __attribute__((vector_size(16)));
    int a[7];
    *(four *)(a + 4 * SLIP) = (four){0}; // bug: buffer-overrun
}

void atomic_update(void) {
    char a[4];
    int i = 2;
    __atomic_fetch_add(&i, 1 + SLIP, __ATOMIC_SEQ_CST);
    a[i] = 0; // bug: buffer-overrun
}

void jump_into_a_loop(void) {
    char a[100];
    int i = 0;
    if (maybe()) goto middle;
    while (i < 99 + SLIP) {
        i++;
middle:
        a[i] = 0; // bug: buffer-overrun
    }
}

// unproven today: correct, twin
void duffs_device(void) {
    char a[64], *p = a;
    int n = between(1, 64 + SLIP);
    switch (n % 2) {
        do {
    case 0: *p++ = 0; n--; // bug: buffer-overrun
    case 1: *p++ = 0; n--; // bug: buffer-overrun
        } while (n > 0);
    }
}

static char huge[100 << 20];
void hundred_megabytes(void) {
    for (size_t i = 0; i < sizeof huge + SLIP; i++) huge[i] = 1; // bug: buffer-overrun
}

// unproven today: twin
void hash_mixing(void) {
    char buckets[64];
    uint64_t h = 14695981039346656037u;
    for (int i = between(0, BIG); i > 0; i--) {
        h = (h ^ (unsigned char)any()) * 1099511628211u;
        h ^= h >> 33;
        h = h << 13 | h >> 51;
    }
    buckets[h % (64 + SLIP)] = 0; // bug: buffer-overrun
}

static void descend(char *p, int depth) {
    if (depth < 1000000) descend(p, depth + 1);
    else p[3 + SLIP] = 0; // bug: buffer-overrun
}
// unproven today: twin
void deep_recursion(void) {
    char a[4];
    descend(a, 0);
}

static long second_word(int count, ...) {
    va_list list;
    va_start(list, count);
    long word = va_arg(list, struct large).padding[0];
    va_end(list);
    return word;
}
void large_struct_among_further_arguments(void) {
    char a[4];
    a[second_word(1, (struct large){0, {3 + SLIP}}, 0L, 0L, 0L, 0L, 0L, 0L, 0L)] = 0; // bug: buffer-overrun
}

static void *landing[5];
static void leap(void) { __builtin_longjmp(landing, 1); }
void builtin_longjmp_comes_back(void) {
    char a[4];
    volatile int i = 0;
    if (__builtin_setjmp(landing)) {
        a[i] = 0; // bug: buffer-overrun
        return;
    }
    i = 3 + SLIP;
    leap();
}

static int survives_a_reset __attribute__((section(".noinit")));
void variable_that_start_up_code_leaves_alone(void) {
    char a[4];
    a[survives_a_reset] = 0; // open: buffer-overrun
}

extern void optional_hook(int *) __attribute__((weak));
static void (*const optional_hooks[])(int *) = {optional_hook};
static void run_optional_hook(int *value) {
    if (optional_hooks[0]) optional_hooks[0](value); // open: uninitialized-pointer, null-dereference
}
void weak_function_in_a_table(void) {
    char a[4];
    int i = 0;
    run_optional_hook(&i);
    a[i] = 0; // open: buffer-overrun
}
