/* Threads and signal handlers. */
#include "scenario.h"

#include <pthread.h>
#include <signal.h>

#define START(thread, start, argument) if (pthread_create(&thread, NULL, start, argument)) abort()

static int cursor;
static char table[4];

static void *make_block(void *size) { return ALLOC((size_t)size); } // bug: memory-leak
void join_hands_back_a_block(void) {
    pthread_t thread;
    void *block;
    START(thread, make_block, (void *)4);
    pthread_join(thread, &block);
    if (!SLIP) free(block);
}

static void *leave_with_block(void *unused) { pthread_exit(ALLOC(4)); }
void pthread_exit_hands_back_a_block(void) {
    pthread_t thread;
    void *block;
    START(thread, leave_with_block, NULL);
    pthread_join(thread, &block);
    ((char *)block)[3 + SLIP] = 0; // bug: buffer-overrun
    free(block);
}

static void *release(void *block) { return free(block), NULL; }
void thread_frees_its_argument(void) {
    pthread_t thread;
    char *block = ALLOC(4);
    START(thread, release, block);
    pthread_join(thread, NULL);
    if (SLIP) free(block); // bug: double-free
}

static void *advance(void *unused) { return cursor = 9, NULL; }
void thread_changes_an_index_after_its_test(void) {
    pthread_t thread;
    START(thread, advance, NULL);
    if (cursor >= 0 && cursor < 4) table[cursor] = 0; // open: buffer-overrun
    pthread_join(thread, NULL);
}

void local_copy_of_a_shared_index_is_safe(void) {
    pthread_t thread;
    START(thread, advance, NULL);
    int copy = cursor;
    if (copy >= 0 && copy < 4) table[copy] = 0;
    pthread_join(thread, NULL);
}

void nothing_interferes_after_the_join(void) {
    pthread_t thread;
    START(thread, advance, NULL);
    pthread_join(thread, NULL);
    if (!SLIP) cursor = 3;
    table[cursor] = 0; // bug: buffer-overrun
}

void store_before_the_join_may_be_overwritten(void) {
    pthread_t thread;
    START(thread, advance, NULL);
    cursor = 0;
    pthread_join(thread, NULL);
    table[cursor] = 0; // open: buffer-overrun
}

static void *mark(void *unused) { return table[cursor] = 1, NULL; } // open: buffer-overrun
void creator_changes_an_index(void) {
    pthread_t thread;
    START(thread, mark, NULL);
    cursor = 9;
    pthread_join(thread, NULL);
}

static void *mark_too(void *unused) { return table[cursor] = 1, NULL; } // open: buffer-overrun
void later_thread_changes_an_index(void) {
    pthread_t threads[2];
    START(threads[0], mark_too, NULL);
    START(threads[1], advance, NULL);
    pthread_join(threads[0], NULL);
    pthread_join(threads[1], NULL);
}

static void *fill(void *block) { return *(char *)block = 1, NULL; } // open: use-after-free
// unproven today: correct
void creator_frees_before_the_join(void) {
    pthread_t thread;
    char *block = ALLOC(1);
    START(thread, fill, block);
    free(block);
    pthread_join(thread, NULL);
}

static void *fill_local(void *local) { return *(char *)local = 1, NULL; } // open: use-after-free
static void start_and_leave(pthread_t *thread) {
    char local;
    START(*thread, fill_local, &local);
}
void thread_outlives_a_local(void) {
    pthread_t thread;
    start_and_leave(&thread);
    pthread_join(thread, NULL);
}

static void *fill_again(void *block) { return *(char *)block = 1, NULL; } // open: use-after-free
static void *idle(void *unused) { return NULL; }
// unproven today: correct
void join_of_another_thread_ends_nothing(void) {
    pthread_t thread;
    char *block = ALLOC(1);
    START(thread, fill_again, block);
    START(thread, idle, NULL);
    pthread_join(thread, NULL);
    free(block);
}

static void *spin(void *unused) {
    for (;;) {}
}
// unproven today: twin
void creator_goes_on_beside_a_thread_that_never_ends(void) {
    pthread_t thread;
    START(thread, spin, NULL);
    table[between(0, 3 + SLIP)] = 0; // bug: buffer-overrun
}

static void *use_own_block(void *unused) {
    char *block = ALLOC(4);
    block[3 + SLIP] = 0; // bug: buffer-overrun
    return free(block), NULL;
}
void threads_have_blocks_of_their_own(void) {
    pthread_t threads[2];
    START(threads[0], use_own_block, NULL);
    START(threads[1], use_own_block, NULL);
    pthread_join(threads[0], NULL);
    pthread_join(threads[1], NULL);
}

static void move_cursor(int signal) { cursor = 9; }
void handler_changes_an_index(void) {
    table[cursor] = 0;
    signal(SIGINT, move_cursor);
    cursor = 0;
    table[cursor] = 0; // open: buffer-overrun
}

void handler_is_installed_by_sigaction(void) {
    struct sigaction action = {.sa_handler = move_cursor};
    sigaction(SIGINT, &action, NULL);
    if (cursor == 0) table[cursor] = 0; // open: buffer-overrun
}

static void give_up(int signal) { cursor = 9, _exit(1); }
void handler_that_ends_the_program_changes_nothing(void) {
    signal(SIGINT, give_up);
    cursor = 3 + SLIP;
    table[cursor] = 0; // bug: buffer-overrun
}
