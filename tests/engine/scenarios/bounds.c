/* What bounds a pointer besides its block: array members, rows, and the address space. */
#include "scenario.h"

#define container_of(pointer, type, member) ((type *)((char *)(pointer) - offsetof(type, member)))

struct item { int key, value; char name[4]; };
struct table { long before; struct item items[4]; long after[4]; };

void member_of_an_element(void) {
    struct table t;
    t.items[between(0, 3 + SLIP)].key = 7; // bug: buffer-overrun
}

void member_of_a_constant_element(void) {
    struct table t;
    t.items[3 + SLIP].value = 7; // bug: buffer-overrun
}

void element_before_the_array(void) {
    struct table t;
    t.items[between(-SLIP, 3)].value = 7; // bug: buffer-overrun
}

void element_through_a_variable(void) {
    struct table t;
    struct item *item = &t.items[between(0, 3 + SLIP)];
    item->key = 7; // bug: buffer-overrun
}

void walk_over_elements(void) {
    struct table t;
    for (struct item *item = t.items; item < t.items + 4 + SLIP; item++)
        item->value = 0; // bug: buffer-overrun
}

void array_in_an_element(void) {
    struct table t;
    t.items[between(0, 3 + SLIP)].name[between(0, 3)] = 0; // bug: buffer-overrun
}

void text_in_an_element(void) {
    struct table t;
    char *name = t.items[between(0, 3 + SLIP)].name;
    strcpy(name, "abc"); // bug: buffer-overrun
}

void array_in_one_of_two_elements(void) {
    struct table t;
    char *name = t.items[0].name;
    for (int rounds = between(0, BIG); rounds > 0; rounds--) name = t.items[between(0, 3 + SLIP)].name;
    name[3] = 0; // bug: buffer-overrun
}

static struct table shared_table;
void element_of_a_global(void) {
    shared_table.items[between(0, 3 + SLIP)].key = 7; // bug: buffer-overrun
}

void container_of_an_element(void) {
    struct table t = {0};
    struct item *first = t.items;
    container_of(first, struct table, items)->after[3 + SLIP] = 1; // bug: buffer-overrun
}

void container_of_a_member_of_an_element(void) {
    struct table t;
    int *value = &t.items[3].value;
    container_of(value, struct item, value)[SLIP].key = 1; // bug: buffer-overrun
}

static struct item *owner_of(char *name) {
    return ({ void *at = name; (struct item *)(at - offsetof(struct item, name)); });
}
void container_as_a_result(void) {
    struct item item;
    memset(owner_of(item.name), 0, sizeof item + SLIP); // bug: buffer-overrun
}

void step_back_within_text(void) {
    struct item item = {0};
    char *last = item.name + between(1 - SLIP, 4) - 1;
    *last = 0; // bug: buffer-overrun
}

struct packet { int length, kind; int words[]; };
void before_a_trailing_array(void) {
    struct packet *packet = ALLOC(sizeof *packet + 16);
    packet->words[between(-SLIP, 3)] = 9; // bug: buffer-overrun
    free(packet);
}

void header_before_a_trailing_array(void) {
    struct packet *packet = ALLOC(sizeof *packet + 16);
    int *words = packet->words;
    words[-2 - SLIP] = 4; // bug: buffer-overrun
    free(packet);
}

void row_of_a_local(void) {
    int grid[3][4];
    grid[between(0, 1)][between(0, 3 + SLIP)] = 1; // bug: buffer-overrun
}

static int shared_grid[3][4];
void first_row_of_a_global(void) {
    shared_grid[0][between(0, 3 + SLIP)] = 1; // bug: buffer-overrun
}

void later_row_of_a_global(void) {
    shared_grid[1][between(-SLIP, 3)] = 1; // bug: buffer-overrun
}

static void clear_row(int (*rows)[4], int row) {
    for (int column = 0; column < 4 + SLIP; column++) rows[row][column] = 0; // bug: buffer-overrun
}
void row_of_a_parameter(void) {
    int grid[3][4];
    clear_row(grid, between(0, 1));
}

void row_through_a_variable(void) {
    int grid[3][4], *row = grid[1];
    row[between(0, 3 + SLIP)] = 1; // bug: buffer-overrun
}

void row_of_a_member(void) {
    struct { int cells[2][3], after[6]; } board;
    board.cells[between(0, 1 + SLIP)][between(0, 2)] = 1; // bug: buffer-overrun
}

void plane_of_a_cube(void) {
    char cube[3][2][4];
    cube[between(0, 1)][between(0, 1 + SLIP)][between(0, 3)] = 1; // bug: buffer-overrun
}

void text_in_a_row(void) {
    char names[3][4];
    strcpy(names[0], OR_BUG("abc", "abcd")); // bug: buffer-overrun
}

static char shared_names[3][4];
void text_in_a_row_of_a_global(void) {
    strcpy(shared_names[1], OR_BUG("abc", "abcd")); // bug: buffer-overrun
}

void flat_view_of_all_rows(void) {
    int grid[3][4], *cells = &grid[0][0];
    for (int i = 0; i < 12 + SLIP; i++) cells[i] = 0; // bug: buffer-overrun
}

void rows_moved_as_bytes(void) {
    char screen[3][4] = {0};
    memmove(screen[0], screen[1], 2 * sizeof screen[0] + SLIP); // bug: buffer-overrun
}

void sum_wraps_past_a_guard(void) {
    long cells[4], *end = cells + 4;
    size_t count = (size_t)maybe() << 61 | 4;
    if (OR_BUG(count <= 4, cells + count <= end))
        for (size_t i = 0; i < count; i++) cells[i] = 0; // bug: buffer-overrun
}

void wrapped_sum_equals_the_end(void) {
    int cells[4], *sum = cells + ((size_t)between(0, SLIP) << 62 | 4);
    assert(sum != cells + 4 || sum - cells == 4 && !SLIP); // bug: assertion
}

void distance_back_may_wrap(void) {
    static char window[64];
    char *from = window + 32 - (unsigned)any();
    if (from >= window) USE(*from); // open: buffer-overrun
}

void short_distance_back_does_not_wrap(void) {
    static char window[64];
    char *from = window + 32 - (unsigned short)any();
    if (from >= window - SLIP) USE(*from); // bug: buffer-overrun
}

void negative_stack_size(void) {
    long size = between(1 - 2 * SLIP, 1);
    if (size == 0) return;
    char *bytes = alloca(size);
    bytes[0] = 0; // bug: buffer-overrun
}
