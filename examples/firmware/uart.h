#include <stddef.h>

#define LINE_BYTES 32

void uart_start(void);
void uart_send(const char *bytes, size_t count);

/* Waits for a line, copies it to a buffer of LINE_BYTES, and returns its length. */
size_t uart_receive(char *buffer);
