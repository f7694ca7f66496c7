/* Runs many programs, linked into one executable, on many inputs: a fork for each run.
 *
 * Each line of the plan is `PROGRAM SEED PERSISTENT STEP...`. A step is a value for the next input,
 * or `fN` to let N allocations succeed and the next fail. A first step `sN` puts a line of N
 * characters on standard input. The seed decides every input that no step is next for.
 * A persistent run goes on past the faults that it can survive.
 * On stderr, `@run` opens the output of each line of the plan, and `@fault` each report in it. */
#include <sanitizer/allocator_interface.h>
#include <sanitizer/asan_interface.h>
#include <sanitizer/lsan_interface.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_PROGRAMS = 1024, MOST_TIMEOUTS = 2, MOST_FAULTS = 12, MICROSECONDS = 100000 };
enum { MOST_PERSISTENT_TIMEOUTS = 16, LONGEST_LINE = 4000 };

extern int (*const programs[])(int, char **);

/* The programs are linked between this file and one that defines the last two. */
_Alignas(void *) char first_data = 1, first_zeroed;
extern char last_data, last_zeroed;

static uint64_t state;
static char *steps;
static long successes, failure_odds, live_blocks, usual_span, persistent, faults;
static char **arguments;

static long below(long bound) {
    state += 0x9E3779B97F4A7C15u;
    uint64_t mixed = (state ^ state >> 30) * 0xBF58476D1CE4E5B9u;
    mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EBu;
    return (mixed >> 33) % bound;
}

static int failure_is_next(void) { return steps[0] == ' ' && steps[1] == 'f'; }

int __VERIFIER_nondet_int(int low, int high) {
    if (*steps == ' ' && !failure_is_next()) return strtol(steps, &steps, 10);
    long span = (long)high - low + 1;
    if (span <= 0) return low;
    if (span > 600) return low + below(usual_span);
    if (below(4) == 0) return below(2) ? low : high;
    return low + below(span);
}

static int fails(void) {
    if (!failure_is_next()) return failure_odds && below(failure_odds) == 0;
    char *rest;
    if (successes++ < strtol(steps + 2, &rest, 10)) return 0;
    steps = rest;
    successes = 0;
    return 1;
}

void *__real_malloc(size_t), *__real_calloc(size_t, size_t), *__real_realloc(void *, size_t);
char *__real_strdup(const char *);
void *__wrap_malloc(size_t size) { return fails() ? NULL : __real_malloc(size); }
void *__wrap_calloc(size_t count, size_t size) { return fails() ? NULL : __real_calloc(count, size); }
void *__wrap_realloc(void *old, size_t size) { return fails() ? NULL : __real_realloc(old, size); }
char *__wrap_strdup(const char *text) { return fails() ? NULL : __real_strdup(text); }
void __wrap_abort(void) { _exit(0); }
void __wrap_exit(int status) { _exit(status); }

static void limit_time(long microseconds) {
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){.it_value.tv_usec = microseconds}, NULL);
}

static void leave(int signal_number) { _exit(0); }

static void open_report(void) {
    if (faults++ == (persistent ? MOST_FAULTS : 1)) _exit(0);
    /* To loop after a fault must not count as a timeout, which would cost the program its runs. */
    signal(SIGVTALRM, leave);
    fputs("\n@fault\n", stderr);
}

void __asan_on_error(void) { open_report(); }
void __ubsan_on_report(void) { open_report(); }
static void close_report(const char *report) { if (!persistent) _exit(0); }

void __wrap___assert_fail(const char *text, const char *file, unsigned line, const char *function) {
    open_report();
    fprintf(stderr, "@assertion %s:%u\n", file, line);
    _exit(0);
}

void *check_member(void *to, size_t bytes, size_t room, const char *file, unsigned line) {
    if (bytes > room) {
        open_report();
        fprintf(stderr, "@member %s:%u\n", file, line);
        close_report(NULL);
    }
    return to;
}

void false_fact(int index) {
    if (!faults) fprintf(stderr, "@false %d\n", index);
    _exit(0);
}

/* Functions that the analyzer knows nothing of. */
void scramble(int *value) { *value = below(20) - 5; }
void call_back(void (*function)(void)) { function(); }

static void count_allocation(const volatile void *block, size_t size) { live_blocks++; }
static void count_release(const volatile void *block) { live_blocks--; }

static void fill(char *text, long length) {
    for (long i = 0; i < length; i++) text[i] = "ax1 ,-%/"[below(8)];
}

static void feed_standard_input(void) {
    static char line[LONGEST_LINE + 1], buffer[BUFSIZ];
    int ends[2];
    long length = below(2) ? below(8) : below(100);
    if (steps[0] == ' ' && steps[1] == 's') length = strtol(steps + 2, &steps, 10);
    if (length > LONGEST_LINE) length = LONGEST_LINE;
    fill(line, length);
    line[length] = '\n';
    if (pipe(ends) || write(ends[1], line, length + below(2)) < 0) _exit(1);
    close(ends[1]);
    dup2(ends[0], STDIN_FILENO);
    setvbuf(stdin, buffer, _IOFBF, sizeof buffer);
}

static void run(long program, long seed) {
    state = seed;
    usual_span = seed % 8 == 7 ? 80 : 6;
    failure_odds = !*steps && seed % 4 == 3 ? 2 + below(12) : 0;
    feed_standard_input();
    int count = 1 + below(3);
    arguments = __real_calloc(count + 1, sizeof *arguments);
    for (int i = 0; i < count; i++) {
        long length = below(usual_span);
        fill(arguments[i] = __real_calloc(length + 1, 1), length);
    }
    __sanitizer_install_malloc_and_free_hooks(count_allocation, count_release);
    limit_time(MICROSECONDS);
    programs[program](count, arguments);
    limit_time(0);
    /* The search for leaks costs more than all the rest of a run. A bad free spoils the count. */
    if (live_blocks > 0 || faults > 0) {
        open_report();
        __lsan_do_recoverable_leak_check();
    }
    _exit(0);
}

static void add_roots(char *first, char *last) {
    if (first >= last) _exit(2);
    __lsan_register_root_region(first, last - first);
}

/* Does once what the sanitizers would otherwise do in each run. */
static void prepare(void) {
    for (size_t size = 1; size < 4096; size += 1 + size / 8) free(__real_malloc(size));
    __asan_set_error_report_callback(close_report);
    /* The runtime's own globals are megabytes that hold no block of a program. */
    add_roots((char *)&arguments, (char *)&arguments + sizeof arguments);
    add_roots(&first_data, &last_data);
    add_roots(&first_zeroed, &last_zeroed);
}

int main(int count, char **values) {
    static char output[BUFSIZ];
    static int timeouts[MOST_PROGRAMS];
    static char *line;
    size_t capacity = 0;
    FILE *plan = count == 2 ? fopen(values[1], "r") : NULL;
    if (!plan) return 2;
    setvbuf(stdout, output, _IOFBF, sizeof output);
    prepare();
    while (getline(&line, &capacity, plan) > 0) {
        line[strcspn(line, "\n")] = '\0';
        long program = strtol(line, &steps, 10), seed = strtol(steps, &steps, 10);
        persistent = strtol(steps, &steps, 10);
        fputs("\n@run\n", stderr);
        if (program >= MOST_PROGRAMS) return 2;
        if (timeouts[program] >= (persistent ? MOST_PERSISTENT_TIMEOUTS : MOST_TIMEOUTS)) continue;
        /* With one thread, the sanitizers' costly handlers for `fork` have nothing to protect. */
        pid_t child = syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
        if (child == 0) run(program, seed);
        int status;
        if (child < 0 || waitpid(child, &status, 0) < 0) return 2;
        timeouts[program] += WIFSIGNALED(status) && WTERMSIG(status) == SIGVTALRM;
    }
    _exit(0);
}
