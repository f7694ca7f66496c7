#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

const char *__asan_default_options(void)
{
    return "detect_stack_use_after_return=1:allocator_may_return_null=1:handle_abort=1:"
           "malloc_fill_byte=170:max_malloc_fill_size=1000000:detect_leaks=" SEEKS_LEAKS;
}

const char *__lsan_default_options(void)
{
    return "use_stacks=0:use_registers=0";
}

/* What the caller still holds is not lost. */
static inline void *keep(void *pointer)
{
    static void *volatile kept[1 << 16];
    static unsigned count;
    return kept[count++ % (1 << 16)] = pointer;
}

/* A block with no room to spare, which starts with these bytes and is zero after them. */
static inline void *block(size_t size, const void *bytes, size_t length)
{
    void *start = NULL;
    if (posix_memalign(&start, 16, size) != 0)
        exit(0);
    return keep(memcpy(memset(start, 0, size), bytes, length));
}

static inline char *string(const char *text)
{
    return block(strlen(text) + 1, text, strlen(text));
}

static inline FILE *file(const char *bytes, size_t length)
{
    FILE *stream = tmpfile();
    fwrite(bytes, 1, length, stream);
    rewind(stream);
    return stream;
}
