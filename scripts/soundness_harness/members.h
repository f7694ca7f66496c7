/* The sanitizers miss a library call that overruns an array member but stays in its struct. These
 * macros make the call, and then compare what it wrote with the size of the member. */
#include <stdio.h>
#include <string.h>

void *check_member(void *to, size_t bytes, size_t room, const char *file, unsigned line);

#define FITS_(to, bytes, room) check_member(to, bytes, room, __FILE__, __LINE__)
#define ROOM_(to) __builtin_object_size(to, 1)
#define COUNTED_(call, to, from, count) ({ \
    size_t bytes_ = (count); \
    FITS_(call(to, from, bytes_), bytes_, ROOM_(to)); })
#define STRING_(call, to, ...) ({ \
    char *text_ = call(to, __VA_ARGS__); \
    (char *)FITS_(text_, strlen(text_) + 1, ROOM_(to)); })

#define memcpy(...) COUNTED_(memcpy, __VA_ARGS__)
#define memmove(...) COUNTED_(memmove, __VA_ARGS__)
#define memset(...) COUNTED_(memset, __VA_ARGS__)
#define strncpy(...) ((char *)COUNTED_(strncpy, __VA_ARGS__))
#define strcpy(...) STRING_(strcpy, __VA_ARGS__)
#define strcat(...) STRING_(strcat, __VA_ARGS__)
#define strncat(...) STRING_(strncat, __VA_ARGS__)
#define fgets(to, ...) ({ \
    char *line_ = fgets(to, __VA_ARGS__); \
    (char *)FITS_(line_, line_ ? strlen(line_) + 1 : 0, ROOM_(to)); })
#define sprintf(to, ...) ({ \
    int length_ = sprintf(to, __VA_ARGS__); \
    FITS_(NULL, length_ + 1, ROOM_(to)); \
    length_; })
#define snprintf(to, count, ...) ({ \
    size_t most_ = (count), length_ = snprintf(to, most_, __VA_ARGS__); \
    FITS_(NULL, length_ < most_ ? length_ + 1 : most_, ROOM_(to)); \
    (int)length_; })
