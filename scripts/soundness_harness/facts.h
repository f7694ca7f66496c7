/* What the checks that invariants.py writes are made of. */
void false_fact(int index);

#define FACT_(index, test) ((test) ? (void)0 : false_fact(index))
#define MAX_(a, b) ((a) > (b) ? (a) : (b))
#define MIN_(a, b) ((a) < (b) ? (a) : (b))

#define LENGTH_(list, link) ({ \
    __int128 count_ = 0; \
    for (__auto_type node_ = (list); node_; node_ = (void *)node_->link) count_++; \
    count_; })

/* The sanitizers miss a call that overruns a member but stays in its struct. Facts hold only up to
   such a fault, so these end the run there. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static inline void *fits_(void *to, size_t bytes, size_t room) {
    if (bytes > room) abort();
    return to;
}

#define ROOM_(to) __builtin_object_size(to, 1)
#define COUNTED_(call, to, from, count) ({ \
    size_t bytes_ = (count); \
    fits_(call(to, from, bytes_), bytes_, ROOM_(to)); })
#define STRING_(call, to, ...) ({ \
    char *text_ = call(to, __VA_ARGS__); \
    (char *)fits_(text_, strlen(text_) + 1, ROOM_(to)); })

#define memcpy(...) COUNTED_(memcpy, __VA_ARGS__)
#define memmove(...) COUNTED_(memmove, __VA_ARGS__)
#define memset(...) COUNTED_(memset, __VA_ARGS__)
#define strncpy(...) ((char *)COUNTED_(strncpy, __VA_ARGS__))
#define strcpy(...) STRING_(strcpy, __VA_ARGS__)
#define strcat(...) STRING_(strcat, __VA_ARGS__)
#define strncat(...) STRING_(strncat, __VA_ARGS__)
#define sprintf(to, ...) ({ \
    int length_ = sprintf(to, __VA_ARGS__); \
    fits_(NULL, length_ + 1, ROOM_(to)); \
    length_; })
#define snprintf(to, count, ...) ({ \
    size_t most_ = (count), length_ = snprintf(to, most_, __VA_ARGS__); \
    fits_(NULL, MIN_(most_, length_ + 1), ROOM_(to)); \
    (int)length_; })
