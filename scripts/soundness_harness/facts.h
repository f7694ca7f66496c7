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
#include <string.h>
#define ROOM_(to) __builtin_object_size(to, 1)
#define strcpy(to, from) __builtin___strcpy_chk(to, from, ROOM_(to))
#define strcat(to, from) __builtin___strcat_chk(to, from, ROOM_(to))
#define strncpy(to, from, count) __builtin___strncpy_chk(to, from, count, ROOM_(to))
#define strncat(to, from, count) __builtin___strncat_chk(to, from, count, ROOM_(to))
#define memcpy(to, from, count) __builtin___memcpy_chk(to, from, count, ROOM_(to))
#define memmove(to, from, count) __builtin___memmove_chk(to, from, count, ROOM_(to))
#define memset(to, byte, count) __builtin___memset_chk(to, byte, count, ROOM_(to))
#define sprintf(to, ...) __builtin___sprintf_chk(to, 0, ROOM_(to), __VA_ARGS__)
#define snprintf(to, count, ...) __builtin___snprintf_chk(to, count, 0, ROOM_(to), __VA_ARGS__)
