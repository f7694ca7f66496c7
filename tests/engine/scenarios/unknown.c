/* What depends on a function without a body is unproven: neither proved nor shown. */
#include "scenario.h"

int unknown_number(void);
char *unknown_text(void);
void unknown_use(void *pointer);
void unknown_call(void (*callback)(void));
void unknown_step(void);
extern int unknown_global;
extern char unknown_table[];

void result_as_an_index(void) {
    char a[4];
    a[unknown_number()] = 0; // open: buffer-overrun
}

void result_under_a_guard(void) {
    char a[4];
    int i = unknown_number();
    if (i >= 0 && i < 4) a[i] = 0;
}

void result_as_a_pointer(void) {
    *unknown_text() = 0; // open: null-dereference, buffer-overrun, use-after-free, uninitialized-pointer
}

void result_decides_a_free(void) {
    char *p = ALLOC(1);
    if (unknown_number()) free(p);
    else *p = 0;
    OR_BUG((void)0, *p = 0); // bug: use-after-free
    exit(0);
}

void writes_through_its_argument(void) {
    char a[4];
    int i = 0;
    unknown_use(&i);
    a[i] = 0; // open: buffer-overrun
}

void writes_two_pointers_deep(void) {
    char a[4];
    int i = 0, *p = &i;
    unknown_use(&p);
    a[i] = 0; // open: buffer-overrun
}

void keeps_its_argument(void) {
    char a[4];
    int i;
    unknown_use(&i);
    i = 0;
    unknown_step();
    a[i] = 0; // open: buffer-overrun
}

void sees_what_is_stored_later(void) {
    char a[4];
    int i = 0, *p = NULL;
    unknown_use(&p);
    p = &i;
    unknown_step();
    a[i] = 0; // open: buffer-overrun
}

void returns_what_it_kept(void) {
    char a[4], i;
    unknown_use(&i);
    char *p = unknown_text();
    i = 0;
    *p = 9; // open: null-dereference, buffer-overrun, use-after-free, uninitialized-pointer
    a[i] = 0; // open: buffer-overrun
}

void leaves_the_rest_alone(void) {
    char a[4];
    int i = 3 + SLIP, other, *p = &i;
    unknown_use(&other);
    a[*p] = 0; // bug: buffer-overrun
}

void may_keep_a_block(void) {
    unknown_use(ALLOC(1)); // open: memory-leak
}

static int counter;
static void count(void) { counter++; }
void calls_back(void) {
    char a[4];
    unknown_call(count);
    a[counter] = 0; // open: buffer-overrun
}

void calls_back_later(void) {
    char a[4];
    unknown_call(count);
    counter = 0;
    unknown_step();
    a[counter] = 0; // open: buffer-overrun
}

static char *doomed;
static void release(void) {
    free(doomed); // open: double-free, invalid-free, uninitialized-pointer
    doomed = NULL;
}
void calls_back_to_free(void) {
    char *p = doomed = ALLOC(1);
    unknown_call(release);
    *p = 0; // open: use-after-free
    exit(0);
}

void changes_an_external_global(void) {
    char a[4];
    unknown_global = 0;
    unknown_step();
    a[unknown_global] = 0; // open: buffer-overrun
}

void table_of_unknown_size(void) {
    unknown_table[100] = 0; // open: buffer-overrun
}

void rewrites_a_string(void) {
    char text[8] = "a", copy[2];
    unknown_use(text);
    strcpy(copy, text); // open: buffer-overrun
}

void *sized(size_t count, size_t size) __attribute__((alloc_size(1, 2), returns_nonnull));
void alloc_size_is_honoured(void) {
    char *p = sized(3, 4);
    p[11 + SLIP] = 0; // bug: buffer-overrun
    exit(0);
}

void needs_a_pointer(void *pointer) __attribute__((nonnull));
void nonnull_is_honoured(void) {
    int x, *p = OR_BUG(&x, NULL);
    needs_a_pointer(p); // bug: null-dereference
}

void die(void) __attribute__((noreturn));
void noreturn_is_honoured(void) {
    char a[4];
    int i = between(0, 9);
    if (i > 3 + SLIP) die();
    a[i] = 0; // bug: buffer-overrun
}
