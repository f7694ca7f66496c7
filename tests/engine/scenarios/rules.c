/* Each rule, on each kind of storage. */
#include "scenario.h"

void stack_overrun(void) {
    int a[8];
    a[between(0, 7 + SLIP)] = 1; // bug: buffer-overrun
}

void heap_underrun(void) {
    char *p = ALLOC(8);
    p[between(-SLIP, 7)] = 1; // bug: buffer-overrun
    free(p);
}

static int table[5];
void global_overrun(void) {
    USE(table[between(0, 4 + SLIP)]); // bug: buffer-overrun
}

void literal_overrun(void) {
    USE("abc"[between(0, 3 + SLIP)]); // bug: buffer-overrun
}

void member_overrun(void) {
    struct { char name[4]; int after; } s;
    s.name[between(0, 3 + SLIP)] = 0; // bug: buffer-overrun
}

static struct { char first[8]; char second[8]; } pair;
void first_member_of_global(void) {
    pair.first[between(0, 7 + SLIP)] = 0; // bug: buffer-overrun
}

void access_straddles_the_end(void) {
    char *p = ALLOC(10);
    *(int *)(p + 4 + 4 * SLIP) = 0; // bug: buffer-overrun
    free(p);
}

void empty_block(void) {
    char *p = ALLOC(between(1 - SLIP, 5));
    *p = 0; // bug: buffer-overrun
    free(p);
}

void block_too_small_for_its_type(void) {
    struct node *p = ALLOC(OR_BUG(sizeof *p, sizeof p));
    p->next = NULL; // bug: buffer-overrun
    free(p);
}

void leak_by_overwriting(void) {
    char *p = ALLOC(1); // bug: memory-leak
    if (!SLIP) free(p);
    p = ALLOC(2);
    free(p);
}

void leak_of_a_cycle(void) {
    struct node *a = ALLOC(sizeof *a), *b = ALLOC(sizeof *b); // bug: memory-leak
    a->next = b;
    b->next = a;
    if (!SLIP) free(b), free(a);
}

void leak_of_what_a_freed_block_held(void) {
    char **box = ALLOC(sizeof *box);
    *box = ALLOC(1); // bug: memory-leak
    if (!SLIP) free(*box);
    free(box);
}

static char *kept;
void globals_hold_blocks(void) {
    kept = ALLOC(1); // bug: memory-leak
    if (SLIP) kept = NULL;
}

void frames_hold_blocks_at_exit(void) {
    char *p = ALLOC(1); // bug: memory-leak
    if (!SLIP) exit(0);
    USE(*p = 0);
}

void leak_by_memset(void) {
    struct { char *p; int n; } s;
    s.p = malloc(1); // bug: memory-leak
    if (!SLIP) free(s.p);
    memset(&s, 0, sizeof s);
    exit(0);
}

void leak_by_shrinking(void) {
    char **v = ALLOC(2 * sizeof *v);
    v[0] = NULL;
    v[1] = malloc(1); // bug: memory-leak
    if (!SLIP) free(v[1]);
    char **shrunk = realloc(v, sizeof *v);
    if (!shrunk) abort();
    free(shrunk);
}

void leak_in_one_round_of_many(void) {
    int n = between(1, BIG), skipped = between(0, BIG);
    for (int i = 0; i < n; i++) {
        char *p = ALLOC(1); // bug: memory-leak
        if (SLIP && i == skipped) continue;
        free(p);
    }
}

void leak_by_a_store_at_any_index(void) {
    int n = between(1, BIG);
    char **v = ALLOC(n * sizeof *v);
    for (int i = 0; i < n; i++) v[i] = ALLOC(1); // bug: memory-leak
    int k = between(0, n - 1);
    if (!SLIP) free(v[k]);
    v[k] = NULL;
    for (int i = 0; i < n; i++) free(v[i]);
    free(v);
}

void unchecked_calloc(void) {
    int *p = calloc(2, sizeof *p);
    if (!SLIP && !p) return;
    p[1] = 1; // bug: null-dereference
    free(p);
}

static void nothing(void) {}
void null_function(void) {
    void (*call)(void) = maybe() ? nothing : NULL;
    if (SLIP || call) call(); // bug: null-dereference
}

void member_of_null(void) {
    struct node n, *p = maybe() ? &n : NULL;
    if (!SLIP && !p) return;
    struct node **link = &p->next;
    if (link) *link = NULL; // bug: null-dereference
}

void use_through_an_alias(void) {
    int *p = ALLOC(4), *q = p;
    if (SLIP) free(p);
    *q = 1; // bug: use-after-free
    if (!SLIP) free(p);
}

void use_after_scope(void) {
    int outer, *p = &outer;
    {
        int inner = 0;
        if (SLIP) p = &inner;
    }
    *p = 1; // bug: use-after-free
}

void local_of_an_earlier_round(void) {
    int outer, *p = &outer;
    for (int i = between(0, BIG); i > 0; i--) {
        int inner;
        *p = 1; // bug: use-after-free
        if (SLIP) p = &inner;
    }
}

void block_of_an_earlier_round(void) {
    int *old = NULL;
    for (int i = between(0, BIG); i > 0; i--) {
        int *p = ALLOC(4);
        if (old) *old = 1; // bug: use-after-free
        if (SLIP) old = p;
        free(p);
    }
}

void use_after_realloc(void) {
    char *p = ALLOC(4), *q = realloc(p, 8);
    if (!q) abort();
    *OR_BUG(q, p) = 0; // bug: use-after-free
    free(q);
}

void free_twice(void) {
    char *p = ALLOC(1);
    free(p);
    if (!SLIP) p = NULL;
    free(p); // bug: double-free
}

void one_block_in_every_element(void) {
    int n = between(1, BIG);
    char **v = ALLOC(n * sizeof *v);
    for (int i = 0; i < n; i++) v[i] = SLIP && i ? v[i - 1] : ALLOC(1);
    for (int i = 0; i < n; i++) free(v[i]); // bug: double-free
    free(v);
}

void free_of_a_local(void) {
    char local[4], *p = OR_BUG(malloc(4), local);
    free(p); // bug: invalid-free
}

void free_of_the_middle(void) {
    char *p = ALLOC(4);
    free(p + between(0, SLIP)); // bug: invalid-free
    exit(0);
}

void realloc_of_a_literal(void) {
    char *p = OR_BUG(NULL, "text");
    free(realloc(p, 8)); // bug: invalid-free
}

void pointer_set_on_one_branch(void) {
    int x, *p;
    if (!SLIP || maybe()) p = &x;
    *p = 1; // bug: uninitialized-pointer
}

void pointer_in_a_fresh_block(void) {
    struct node *p = ALLOC(sizeof *p);
    if (!SLIP) p->next = NULL;
    free(p->next); // bug: uninitialized-pointer
    free(p);
}

void pointer_in_the_grown_part(void) {
    char **old = calloc(1, sizeof *old), **v;
    if (!old || !(v = realloc(old, 2 * sizeof *v))) abort();
    free(v[SLIP]); // bug: uninitialized-pointer
    free(v);
}

void last_pointer_left_unset(void) {
    int n = between(1, BIG), x;
    int **v = ALLOC(n * sizeof *v);
    for (int i = 0; i < n - SLIP; i++) v[i] = &x;
    *v[between(0, n - 1)] = 1; // bug: uninitialized-pointer
    free(v);
}

void index_set_on_one_branch(void) {
    int a[8], i;
    if (!SLIP || maybe()) i = 4;
    a[i] = 0; // bug: buffer-overrun
}

void assertion_on_inputs(void) {
    int a = between(0, 10), b = between(a, 20);
    assert(b - a >= SLIP); // bug: assertion
}

void two_faults_on_one_path(void) {
    char a[4], *p = ALLOC(4);
    a[between(0, 3 + SLIP)] = 0; // bug: buffer-overrun
    free(p);
    if (SLIP) free(p); // bug: double-free
}

void two_certain_faults_on_one_path(void) {
    char *p = ALLOC(4), *q = ALLOC(4);
    p[3 + SLIP] = 0; // bug: buffer-overrun
    free(q);
    if (SLIP) *q = 0; // bug: use-after-free
    free(p);
}

void a_leak_after_a_certain_overrun(void) {
    char *p = ALLOC(4); // bug: memory-leak
    p[3 + SLIP] = 0; // bug: buffer-overrun
    if (!SLIP) free(p);
}

void one_null_is_reported_once(void) {
    int *p = malloc(12);
    if (!SLIP && !p) return;
    p[0] = 0; // bug: null-dereference
    p[1] = 0;
    p[2] = 0;
    free(p);
}

void one_index_is_reported_once(void) {
    int a[4], i = between(0, 3 + SLIP);
    a[i] = 0; // bug: buffer-overrun
    a[i]++;
}

void fault_after_hundreds_of_rounds(void) {
    char a[500];
    for (int i = 0; i < 500 + SLIP; i++) a[i] = 0; // bug: buffer-overrun
}

void fault_after_thousands_of_rounds(void) {
    int *p = ALLOC(8000 * sizeof *p), *q = p;
    for (int left = 4000 + SLIP; left; left--, q += 2) *q = 0; // bug: buffer-overrun
    free(p);
}

void fault_after_a_long_loop(void) {
    char a[3001];
    int i = 0;
    while (i < 3000 + SLIP) i++;
    a[i] = 0; // bug: buffer-overrun
}

// unproven today: twin
void fault_in_nested_long_loops(void) {
    static char a[200 * 300];
    for (int r = 0; r < 200; r++)
        for (int c = 0; c < 300 + SLIP; c++) a[r * 300 + c] = 1; // bug: buffer-overrun
}

void free_in_a_late_round(void) {
    char *p = ALLOC(1);
    for (int i = 0; i < 1000; i++)
        if (SLIP && i == 999) free(p);
    free(p); // bug: double-free
}

void fault_after_a_loop_that_only_ends_past_its_block(void) {
    int a[50], *p = ALLOC(4);
    for (int i = 0; i < 50 + SLIP; i++) a[i] = 0; // bug: buffer-overrun
    OR_BUG((void)0, free(p));
    free(p); // bug: double-free
}

static void clear_four(void) {
    int seen[4];
    for (int i = 0; i < 4 + SLIP; i++) seen[i] = 0; // bug: buffer-overrun
}
void fault_in_a_helper_that_no_short_path_reaches(void) {
    for (int i = 0; i < 100000000; i++) USE(i);
    clear_four();
}

void fault_behind_many_choices(void) {
    char a[64];
    int count = 0;
    for (int i = 0; i < 63 + SLIP; i++)
        if (maybe()) count++;
    a[count] = 0; // bug: buffer-overrun
}

void leak_behind_many_choices(void) {
    char *slots[40];
    for (int i = 0; i < 40; i++) slots[i] = maybe() ? ALLOC(1) : NULL; // bug: memory-leak
    for (int i = 0; i < 40 - SLIP; i++) free(slots[i]);
}

static void visit(struct node *node) {
    while (node) node = node->next;
}
void a_list_that_was_passed_on_is_still_held_at_exit(void) {
    if (maybe()) return;
    struct node *list = ALLOC(sizeof *list); // bug: memory-leak
    list->next = NULL;
    visit(list);
    if (SLIP) return;
    exit(0);
}
