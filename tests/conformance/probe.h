/* Makes calls to the C library, and prints what each did. `probes.rs` writes the calls.
 *
 * glibc and the kernel are not instrumented, so each buffer ends at a page that cannot be accessed, and
 * one that is only to be read cannot be written. AddressSanitizer tells what is allocated and freed. */
#define _GNU_SOURCE
#include "headers.h"
#include <sanitizer/allocator_interface.h>
#include <sanitizer/asan_interface.h>

enum { PAGE = 4096, ROOM = 4 * PAGE, MOST_ARGUMENTS = 8, FILL = 0x55, UNTOUCHED = 12345 };

static struct { long value; size_t size; unsigned char *room; } arguments[MOST_ARGUMENTS];
static int argument_count;
static long live_blocks, blocks_before;

static void count_allocation(const volatile void *block, size_t size) { live_blocks++; }
static void count_release(const volatile void *block) { live_blocks--; }

static void note(long value) { arguments[argument_count++].value = value; }

/* The next argument, as a buffer that starts with these bytes. */
static void *buffer(size_t size, int is_written, const void *bytes, size_t count) {
    unsigned char *room = mmap(0, ROOM + PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    unsigned char *start = room + ROOM - size;
    memset(room, FILL, ROOM);
    memcpy(start, bytes, count < size ? count : size);
    mprotect(room + ROOM, PAGE, PROT_NONE);
    if (!is_written) mprotect(room, ROOM, PROT_READ);
    arguments[argument_count].size = size;
    arguments[argument_count].room = room;
    return start;
}

static void begin(void) {
    blocks_before = live_blocks;
    errno = UNTOUCHED;
}

static void print_bytes(const unsigned char *bytes, size_t count) {
    printf(" :");
    for (size_t i = 0; i < count; i++) printf("%02x", bytes[i]);
}

/* `shown` is how many bytes to print of what the result points to, or -1 for a string. */
static void end(long result, long shown) {
    int error = errno;
    long growth = live_blocks - blocks_before;
    void *pointer = (void *)result;
    printf("%ld %d %ld", result, error == UNTOUCHED ? 0 : error ? error : -1, growth);
    printf(" %ld", shown && __sanitizer_get_ownership(pointer) ? (long)__sanitizer_get_allocated_size(pointer) : -1);
    print_bytes(pointer, !result || result == -1 ? 0 : shown < 0 ? strlen(pointer) + 1 : shown - 1 > 0 ? shown : 0);
    for (int i = 0; i < argument_count; i++) {
        unsigned char *start = (unsigned char *)arguments[i].value;
        char name[1];
        int is_heap = start > (unsigned char *)(1L << 32) && !arguments[i].room
                      && !strcmp(__asan_locate_address(start, name, 0, 0, 0), "heap");
        if (arguments[i].room && start[-1] != FILL) abort();
        printf(" %ld %d", arguments[i].value, is_heap && __asan_address_is_poisoned(start));
        print_bytes(start, arguments[i].size);
    }
    printf("\n");
}

/* What calls work on. */

static const char TEXT[] = "first line\nsecond line, 42\n";

static int descriptor(void) {
    int file = open("text", O_RDWR | O_CREAT | O_TRUNC, 0600);
    write(file, TEXT, strlen(TEXT));
    lseek(file, 0, SEEK_SET);
    return file;
}

/* With its buffer allocated already. */
static FILE *file(void) {
    FILE *stream = fdopen(descriptor(), "r+");
    fgetc(stream);
    rewind(stream);
    return stream;
}

static FILE *exhausted_file(void) {
    FILE *stream = file();
    fseek(stream, 0, SEEK_END);
    return stream;
}

static DIR *exhausted_directory(void) {
    DIR *directory = opendir(".");
    while (readdir(directory)) {}
    return directory;
}

/* One of a pair of sockets, with a datagram to receive. */
static int endpoint(void) {
    int pair[2];
    socketpair(AF_UNIX, SOCK_DGRAM, 0, pair);
    send(pair[1], TEXT, strlen(TEXT), 0);
    return pair[0];
}

static const struct addrinfo NUMERIC = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};

static struct addrinfo *addresses(void) {
    struct addrinfo *list;
    return getaddrinfo("127.0.0.1", "7", &NUMERIC, &list) ? NULL : list;
}

static glob_t paths(void) {
    glob_t found;
    glob("*", 0, NULL, &found);
    return found;
}

static regex_t pattern(void) {
    regex_t compiled;
    regcomp(&compiled, "(a+)(b*)", REG_EXTENDED);
    regexec(&compiled, "xaab", 3, (regmatch_t[3]){0}, 0);
    return compiled;
}

#define DATE {.tm_mday = 9, .tm_mon = 8, .tm_year = 101}
#define LOOPBACK {.sin_family = AF_INET, .sin_addr = {0x0100007f}}

/* Each probe runs twice in a process of its own, since a first call may set up the library. */
static int run(void (*const *probes)(void), size_t count) {
    __sanitizer_install_malloc_and_free_hooks(count_allocation, count_release);
    close(descriptor());
    symlink("text", "link");
    for (size_t i = 0; i < count; i++) {
        printf("probe\n");
        fflush(stdout);
        if (fork() == 0) {
            alarm(20);
            for (int round = 0; round < 2; round++) {
                memset(arguments, 0, sizeof arguments);
                argument_count = 0;
                probes[i]();
                fflush(stdout);
            }
            _exit(0);
        }
        wait(NULL);
    }
    return 0;
}
