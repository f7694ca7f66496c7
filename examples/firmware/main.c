/* Echoes each line that a serial port receives. */
#include <string.h>

#include "uart.h"

int main(void) {
    uart_start();
    uart_send("ready\n", strlen("ready\n"));
    for (;;) {
        char line[LINE_BYTES];
        uart_send(line, uart_receive(line));
    }
}
