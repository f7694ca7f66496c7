/* An interpreter checks the depth of its stack before each instruction. */
#include "case.h"

enum { PUSH, ADD, DUPLICATE, JUMP_IF, DEPTH = 16 };

static unsigned run(const unsigned char *code, int size) {
    unsigned stack[DEPTH];
    int top = 0;
    for (int pc = 0; pc < size;) {
        switch (code[pc++]) {
        case PUSH:
            if (top == DEPTH || pc == size) return 0;
            stack[top++] = code[pc++];
            break;
        case ADD:
            if (top < OR_BUG(2, 1)) return 0;
            top--;
            stack[top - 1] += stack[top]; // bug: buffer-overrun
            break;
        case DUPLICATE:
            if (top == 0 || top == DEPTH) return 0;
            stack[top] = stack[top - 1];
            top++;
            break;
        case JUMP_IF:
            if (top == 0 || pc == size) return 0;
            pc += stack[--top] ? code[pc] + 1 : 1;
            break;
        }
    }
    return top ? stack[top - 1] : 0;
}

int main(void) {
    int size = between(1, BIG);
    unsigned char *code = ALLOC(size);
    for (int i = 0; i < size; i++) code[i] = between(0, 3);
    printf("%u\n", run(code, size));
    free(code);
    return 0;
}
