#include "uart.h"

#include <stdint.h>

struct usart {
    volatile uint32_t status, data, baud_rate, control;
};

#define USART1 ((struct usart *)0x40011000)
#define ENABLE_INTERRUPTS ((volatile uint32_t *)0xE000E100)
enum { USART1_INTERRUPT = 37, RECEIVED = 1 << 5, EMPTY = 1 << 7, ON = 0x202C };

static volatile char line[LINE_BYTES];
static volatile size_t length;
static volatile int is_complete;

void USART1_IRQHandler(void) {
    if (!(USART1->status & RECEIVED))
        return;
    char byte = USART1->data;
    if (byte == '\n') {
        is_complete = 1;
    } else if (length <= LINE_BYTES) {
        line[length] = byte;
        length++;
    }
}

void uart_start(void) {
    USART1->control = ON;
    ENABLE_INTERRUPTS[USART1_INTERRUPT / 32] = 1u << USART1_INTERRUPT % 32;
}

void uart_send(const char *bytes, size_t count) {
    for (size_t i = 0; i < count; i++) {
        while (!(USART1->status & EMPTY))
            continue;
        USART1->data = bytes[i];
    }
}

size_t uart_receive(char *buffer) {
    while (!is_complete)
        __asm__ volatile("wfi");
    size_t count = 0;
    for (; count < length && count < LINE_BYTES; count++)
        buffer[count] = line[count];
    length = is_complete = 0;
    return count;
}
