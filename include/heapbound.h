/* heapbound.h: tell heapbound what it cannot see for itself. MIT licence.
 *
 * Each macro is a statement that heapbound believes without proof from that point on. Any other
 * compiler sees nothing: the arguments are not evaluated, so give them no side effects.
 *
 *   HEAPBOUND_ASSUME(condition)                    the condition holds
 *   HEAPBOUND_SIZE(pointer, bytes)                 so many bytes are valid from pointer on
 *   HEAPBOUND_LENGTH(head, link, length)           the list through member link has so many nodes
 *   HEAPBOUND_ELEMENTS(pointer, count, low, high)  count integers each lie from low to high
 */
#ifndef HEAPBOUND_H
#define HEAPBOUND_H

#ifdef __HEAPBOUND__

void __heapbound_assume(int condition);
void __heapbound_size(const void *pointer, __SIZE_TYPE__ bytes);
void __heapbound_length(const void *head, __SIZE_TYPE__ link_offset, __SIZE_TYPE__ node_size,
                        __SIZE_TYPE__ length);
__extension__ /* C89 has no long long. */
void __heapbound_elements(const void *pointer, __SIZE_TYPE__ count, __SIZE_TYPE__ element_size,
                          long long low, long long high);

#define HEAPBOUND_ASSUME(condition) __heapbound_assume((condition) != 0)
#define HEAPBOUND_SIZE(pointer, bytes) __heapbound_size((pointer), (bytes))
#define HEAPBOUND_LENGTH(head, link, length) \
    __heapbound_length((head), __builtin_offsetof(__typeof__(*(head)), link), sizeof *(head), \
                       (length))
#define HEAPBOUND_ELEMENTS(pointer, count, low, high) \
    __heapbound_elements((pointer), (count), sizeof *(pointer), (low), (high))

#else

#define HEAPBOUND_ASSUME(condition) ((void)0)
#define HEAPBOUND_SIZE(pointer, bytes) ((void)0)
#define HEAPBOUND_LENGTH(head, link, length) ((void)0)
#define HEAPBOUND_ELEMENTS(pointer, count, low, high) ((void)0)

#endif
#endif
