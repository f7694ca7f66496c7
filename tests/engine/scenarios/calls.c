/* What a summary says of a call. These run with no callee inlined. */
#include "scenario.h"

static int clamp(int value, int most) { return value < 0 ? 0 : value > most ? most : value; }
void result_is_related_to_arguments(void) {
    char a[8];
    a[clamp(any(), 7 + SLIP)] = 0; // bug: buffer-overrun
}

static char *make(int size) { return ALLOC(size); }
void new_block_has_its_size(void) {
    int n = between(1, BIG);
    char *p = make(n);
    p[n - 1 + SLIP] = 0; // bug: buffer-overrun
    free(p);
}

void each_call_of_a_wrapper_has_a_leak_check(void) {
    char *kept = make(1);
    char *lost = make(1); // bug: memory-leak
    free(kept);
    OR_BUG(free(lost), USE(lost));
}

static void drop(char *p) { free(p); }
void argument_is_freed(void) {
    char *p = make(1);
    OR_BUG((void)0, drop(p));
    *p = 0; // bug: use-after-free
    OR_BUG(drop(p), (void)0);
}

static int take(char *p, int wanted) {
    if (!wanted) return -1;
    free(p);
    return 0;
}
void cases_are_told_apart_by_the_result(void) {
    char *p = make(1); // bug: memory-leak
    if (take(p, maybe()) < 0 && !SLIP) free(p);
}

struct buffer { char *bytes; int size; };
static void resize(struct buffer *b, int size) {
    free(b->bytes);
    b->bytes = make(size);
    b->size = size;
}
void members_are_written_back(void) {
    struct buffer b = {NULL, 0};
    resize(&b, between(1, BIG));
    b.bytes[b.size - 1 + SLIP] = 0; // bug: buffer-overrun
    free(b.bytes);
}

struct pair { int first, second; };
static void set_first(struct pair *p) { p->first = 9; }
void other_members_keep_their_values(void) {
    char a[4];
    struct pair p = {1, 2};
    set_first(&p);
    a[OR_BUG(p.second, p.first)] = 0; // bug: buffer-overrun
}

static void set_both(int *one, int *other) { *one = 1; *other = 9; }
void arguments_may_be_one_block(void) {
    char a[4];
    int x, y;
    set_both(&x, OR_BUG(&y, &x));
    a[x] = 0; // bug: buffer-overrun
}

static int level;
static void raise_level(void) { level++; }
void globals_are_written_back(void) {
    char a[3];
    raise_level();
    raise_level();
    OR_BUG((void)0, raise_level());
    a[level] = 0; // bug: buffer-overrun
}

static void require(_Bool condition) { if (!condition) exit(1); }
void a_call_that_returns_has_passed_its_tests(void) {
    char a[4];
    int i = between(0, 9);
    require(i < 4 + SLIP);
    a[i] = 0; // bug: buffer-overrun
}
