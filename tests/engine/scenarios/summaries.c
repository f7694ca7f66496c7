/* Facts about one element, node or round must not be taken for facts about all. */
#include "scenario.h"

static int *digits(int n) {
    int *v = ALLOC(n * sizeof *v);
    for (int i = 0; i < n; i++) v[i] = between(0, 9);
    return v;
}

void one_element_is_tested(void) {
    int n = between(2, BIG), *v = digits(n), i = between(0, n - 1), j = between(0, n - 1), a[5];
    if (v[i] < 5) a[v[OR_BUG(i, j)]] = 0; // bug: buffer-overrun
    free(v);
}

void store_at_an_index_that_may_be_the_same(void) {
    int n = between(2, BIG), *v = digits(n), i = between(1, n - 1), a[1];
    v[i] = 0;
    v[between(0, i - 1 + SLIP)] = 7;
    a[v[i]] = 0; // bug: buffer-overrun
    free(v);
}

void fill_skips_every_other_element(void) {
    int n = between(2, BIG), *v = digits(n);
    for (int i = 0; i < n; i += 1 + SLIP) v[i] = 0;
    assert(v[between(0, n - 1)] == 0); // bug: assertion
    free(v);
}

void fill_skips_on_a_condition(void) {
    int n = between(2, BIG), *v = digits(n);
    for (int i = 0; i < n; i++)
        if (!SLIP || maybe()) v[i] = 0;
    assert(v[between(0, n - 1)] == 0); // bug: assertion
    free(v);
}

void fill_downwards_misses_the_first(void) {
    int n = between(2, BIG), *v = digits(n);
    for (int i = n - 1; i >= SLIP; i--) v[i] = 0;
    assert(v[between(0, n - 1)] == 0); // bug: assertion
    free(v);
}

// unproven today: correct
void fill_from_both_ends_misses_the_middle(void) {
    int n = between(2, BIG), *v = digits(n);
    for (int i = 0, j = n - 1; i + SLIP <= j; i++, j--) v[i] = v[j] = 0;
    assert(v[between(0, n - 1)] == 0); // bug: assertion
    free(v);
}

void elements_equal_an_old_value(void) {
    int n = between(2, BIG), *v = digits(n), x = 0;
    for (int i = 0; i < n; i++) {
        x += SLIP;
        v[i] = x;
    }
    assert(v[between(0, n - 1)] == x); // bug: assertion
    free(v);
}

void copies_are_not_equal_across_indices(void) {
    int n = between(2, BIG), *v = digits(n), *w = digits(n);
    for (int i = 0; i < n; i++) w[i] = v[i];
    assert(w[0] - v[n - 1] <= OR_BUG(9, 0)); // bug: assertion
    free(v), free(w);
}

void memcpy_does_not_equate_elements(void) {
    int n = between(2, BIG), *v = digits(n), *w = digits(n);
    memcpy(w, v, n * sizeof *v);
    assert(w[between(0, n - 1)] - v[between(0, n - 1)] <= OR_BUG(9, 0)); // bug: assertion
    free(v), free(w);
}

void both_halves_of_a_split_part_differ(void) {
    int n = between(5, BIG), *v = digits(n), k = between(2, n - 3);
    v[k] = 0;
    assert(v[k - 1] - v[k + 1] <= OR_BUG(9, 0)); // bug: assertion
    free(v);
}

void bound_from_a_loop_that_may_not_run(void) {
    int n = between(0, 50), x = between(0, 20), v[50], a[10];
    for (int i = 0; i < n; i++) {
        if (x > 9) return;
        v[i] = x;
    }
    if (SLIP || n > 0) a[x] = 0; // bug: buffer-overrun
}

void empty_part_says_nothing(void) {
    int n = between(0, 50), limit = between(0, 20), v[50];
    for (int i = 0; i < n; i++) v[i] = between(5, limit);
    if (SLIP || n > 0) assert(limit >= 5); // bug: assertion
}

// unproven today: correct
void byte_store_into_integers(void) {
    int n = between(2, BIG), *v = digits(n), a[10];
    ((char *)v)[4 * between(0, n - 1) + SLIP] = 1;
    a[v[between(0, n - 1)]] = 0; // bug: buffer-overrun
    free(v);
}

void wide_load_from_bytes(void) {
    int n = between(2, BIG), a[10];
    unsigned char *v = ALLOC(n);
    for (int i = 0; i < n; i++) v[i] = between(0, 9);
    a[OR_BUG(*v, *(unsigned short *)v)] = 0; // bug: buffer-overrun
    free(v);
}

void memmove_by_half_an_element(void) {
    int n = between(3, BIG), *v = digits(n), a[10];
    memmove(v, (char *)v + 4 - 2 * SLIP, (n - 1) * sizeof *v);
    a[v[between(0, n - 1)]] = 0; // bug: buffer-overrun
    free(v);
}

void fields_of_different_elements(void) {
    int n = between(2, BIG);
    struct { int size; char *bytes; } *v = ALLOC(n * sizeof *v);
    for (int i = 0; i < n; i++) v[i].bytes = ALLOC(v[i].size = between(1, 99));
    int i = between(0, n - 1), j = between(0, n - 1);
    v[i].bytes[v[OR_BUG(i, j)].size - 1] = 0; // bug: buffer-overrun
    for (i = 0; i < n; i++) free(v[i].bytes);
    free(v);
}

// unproven today: correct
void owned_block_is_freed_and_left(void) {
    int n = between(2, BIG);
    char **v = ALLOC(n * sizeof *v);
    for (int i = 0; i < n; i++) v[i] = ALLOC(1);
    int k = between(0, n - 1);
    free(v[k]);
    if (!SLIP) v[k] = ALLOC(1);
    *v[between(0, n - 1)] = 0; // bug: use-after-free
    exit(0);
}

// unproven today: correct
void copied_table_shares_its_blocks(void) {
    int n = between(2, BIG);
    char **v = ALLOC(n * sizeof *v), **w = ALLOC(n * sizeof *w);
    for (int i = 0; i < n; i++) v[i] = ALLOC(1);
    memcpy(w, v, n * sizeof *v);
    if (SLIP) free(w[0]);
    *v[0] = 0; // bug: use-after-free
    exit(0);
}

void memmove_duplicates_an_owner(void) {
    int n = between(2, BIG);
    char **v = ALLOC(n * sizeof *v);
    for (int i = 0; i < n; i++) v[i] = ALLOC(1);
    free(v[0]);
    memmove(v, v + 1, (n - 1) * sizeof *v);
    for (int i = 0; i < n - 1 + SLIP; i++) free(v[i]); // bug: double-free
    free(v);
}

void every_element_points_to_one_block(void) {
    int n = between(2, BIG), a[1], *shared = calloc(1, 4);
    int **v = ALLOC(n * sizeof *v);
    if (!shared) abort();
    for (int i = 0; i < n; i++) v[i] = shared;
    *v[0] = SLIP;
    a[*v[n - 1]] = 0; // bug: buffer-overrun
    free(shared), free(v);
}

// unproven today: correct
void rows_of_a_matrix_differ(void) {
    int m[30][30];
    for (int r = 0; r < 30; r++) {
        int x = between(0, SLIP);
        for (int c = 0; c < 30; c++) m[r][c] = x;
    }
    assert(m[3][4] == m[20][4]); // bug: assertion
}

void strings_in_a_table_differ(void) {
    static const char *const names[] = {"a", "bb", OR_BUG("ccc", "cccc")};
    char a[4];
    strcpy(a, names[between(0, 2)]); // bug: buffer-overrun
}

void terminator_is_overwritten_in_a_loop(void) {
    char a[32];
    if (!fgets(a, sizeof a, stdin)) return;
    for (size_t i = 0, n = strlen(a); i < n + SLIP; i++) a[i] = 'x';
    USE(strlen(a)); // bug: buffer-overrun
}

void scan_steps_over_the_terminator(void) {
    char a[32];
    if (!fgets(a, sizeof a, stdin)) return;
    for (char *p = a; *p; p++) // bug: buffer-overrun
        if (*p == '\\' && (SLIP || p[1])) p++;
}

void character_read_before_a_change(void) {
    char a[32];
    if (!fgets(a, sizeof a, stdin)) return;
    char first = a[0];
    if (SLIP) a[0] = 0;
    if (first) a[strlen(a) - 1] = 0; // bug: buffer-overrun
}

void nodes_hold_different_values(void) {
    struct node *head = build(between(3, BIG));
    assert(head->next->value - head->next->next->value <= OR_BUG(9, 0)); // bug: assertion
    destroy(head);
}

void one_node_is_changed(void) {
    struct node *head = build(between(1, BIG)), *p = head;
    char a[10];
    while (p->next && maybe()) p = p->next;
    p->value = 9 + SLIP;
    for (p = head; p; p = p->next) a[p->value] = 0; // bug: buffer-overrun
    destroy(head);
}

void middle_node_is_freed_in_place(void) {
    struct node *head = build(between(3, BIG)), *p = head;
    while (p->next->next && maybe()) p = p->next;
    struct node *gone = p->next, *rest = gone->next;
    if (!SLIP) p->next = NULL;
    free(gone);
    destroy(rest);
    for (p = head; p; p = p->next) {} // bug: use-after-free
    destroy(head);
}

void shared_tail(void) {
    struct node *tail = build(between(1, BIG)), *a = push(tail, 0), *b = push(tail, 0);
    destroy(a);
    if (SLIP) USE(b->next->value); // bug: use-after-free
    free(b);
}

void cursors_may_meet(void) {
    struct node *head = build(between(2, BIG)), *p = head, *q = OR_BUG(head->next, head);
    while (q->next && maybe()) q = q->next;
    assert(p != q); // bug: assertion
    destroy(head);
}

void lasso(void) {
    struct node *head = build(between(2, BIG)), *last = head, *entry = head;
    while (last->next) last = last->next;
    while (entry->next && maybe()) entry = entry->next;
    if (SLIP) last->next = entry;
    while (head) {
        struct node *next = head->next; // bug: use-after-free
        free(head);
        head = next;
    }
}

void pointer_to_a_member_keeps_its_node_apart(void) {
    struct node *head = NULL;
    int spare, *held = &spare;
    for (int i = between(0, BIG); i > 0; i--) {
        head = push(head, 0);
        if (SLIP && maybe()) held = &head->value;
    }
    destroy(head);
    *held = 0; // bug: use-after-free
}

struct sized { struct sized *next; int size; char bytes[]; };
void nodes_of_different_sizes(void) {
    struct sized *head = NULL;
    for (int i = between(2, BIG); i > 0; i--) {
        int size = between(1, 50);
        struct sized *node = ALLOC(sizeof *node + size);
        node->next = head, node->size = size, head = node;
    }
    for (struct sized *p = head; p->next; p = p->next)
        p->bytes[OR_BUG(p, p->next)->size - 1] = 0; // bug: buffer-overrun
    exit(0);
}

struct owner { struct owner *next; char *block; };
void two_nodes_own_one_block(void) {
    struct owner *head = NULL;
    for (int i = between(0, BIG); i > 0; i--) {
        struct owner *node = ALLOC(sizeof *node);
        node->block = SLIP && head && maybe() ? head->block : ALLOC(1);
        node->next = head, head = node;
    }
    for (struct owner *next; head; head = next) {
        next = head->next;
        free(head->block); // bug: double-free
        free(head);
    }
}

struct twice { struct twice *next, *back; };
void stale_back_link(void) {
    struct twice *head = NULL, *tail = NULL;
    for (int i = between(3, BIG); i > 0; i--) {
        struct twice *node = ALLOC(sizeof *node);
        node->next = NULL, node->back = tail;
        if (tail) tail->next = node;
        else head = node;
        tail = node;
    }
    struct twice *p = head->next;
    while (p->next != tail && maybe()) p = p->next;
    p->back->next = p->next;
    if (!SLIP) p->next->back = p->back;
    free(p);
    for (p = tail; p; p = p->back) {} // bug: use-after-free
    exit(0);
}

void node_on_the_stack_is_freed(void) {
    struct node local = {0, build(between(0, BIG))}, *head = OR_BUG(local.next, &local);
    for (int i = between(0, BIG); i > 0; i--) head = push(head, 0);
    for (struct node *next; head; head = next) {
        next = head->next;
        free(head); // bug: invalid-free
    }
}

void last_link_is_unset(void) {
    struct node *head = ALLOC(sizeof *head);
    if (!SLIP) head->next = NULL;
    for (int i = between(0, BIG); i > 0; i--) head = push(head, 0);
    for (struct node *p = head; p; p = p->next) {} // bug: uninitialized-pointer
    exit(0);
}

static int global_index;
static int read_global_index(void) { return global_index; }
void call_is_not_cached_across_a_change(void) {
    char a[4];
    a[read_global_index()] = 0;
    global_index = 3 + SLIP;
    a[read_global_index()] = 0; // bug: buffer-overrun
}

static void cut_after(struct node *p, int n) {
    if (!p->next) return;
    if (n) return cut_after(p->next, n - 1);
    destroy(p->next);
    p->next = NULL;
}
void recursion_frees_what_the_caller_holds(void) {
    struct node *head = build(between(3, BIG)), *third = head->next->next;
    cut_after(head, between(2 - SLIP, BIG));
    USE(third->value); // bug: use-after-free
    destroy(head);
}

static int two_draws(int n) {
    if (n == 0) return between(0, SLIP);
    return two_draws(n - 1);
}
void recursive_results_differ(void) {
    int n = between(0, BIG);
    assert(two_draws(n) == two_draws(n)); // bug: assertion
}

void product_of_an_earlier_round(void) {
    int x = between(1, 9), y = between(1, 9), first = x * y;
    while (maybe() && x < 50) {
        assert(x * y == first); // bug: assertion
        x += SLIP;
    }
}

void disequality_of_an_earlier_round(void) {
    int x = between(0, 99), y = between(0, 99);
    if (x == y) return;
    while (maybe() && x < 200) {
        assert(x != y); // bug: assertion
        x += SLIP;
    }
}

void variables_swap_in_a_loop(void) {
    int x = 0, y = SLIP;
    for (int i = between(0, BIG); i > 0; i--) {
        int t = x;
        x = y, y = t;
    }
    assert(x <= y); // bug: assertion
}

// unproven today: twin
void freed_address_may_come_back(void) {
    char *p = ALLOC(4), *q = ALLOC(4);
    free(p);
    char *r = ALLOC(4);
    assert(r != OR_BUG(q, p)); // bug: assertion
    free(q), free(r);
}

static char *at_exit_block;
static void use_block(void) {
    *at_exit_block = 0; // bug: use-after-free
}
// unproven today: correct
void handler_runs_at_exit(void) {
    at_exit_block = ALLOC(1);
    atexit(use_block);
    if (SLIP) free(at_exit_block);
}

struct chain {
    struct chain *next;
};
static int picked, table[4];
static struct chain *chain;
/* A join gives the table a part with the value of `picked`, which is empty where that is negative. */
void range_of_a_part_that_may_be_empty(void) {
    picked = between(-3 * SLIP, 9);
    int index = between(-3, 9);
    for (int i = 0; i < 4; i++) table[i] = i;
    for (int n = between(0, 6); n > 0; n--) {
        struct chain *link = ALLOC(sizeof *link);
        link->next = chain;
        chain = link;
    }
    for (int round = between(0, 99); round > 0; round--) {
        if (index >= 0 && index < 4) picked = table[index];
        if (chain) assert(picked >= 0); // bug: assertion
    }
}
