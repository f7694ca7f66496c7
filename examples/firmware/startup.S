    .syntax unified
    .cpu cortex-m4
    .thumb

    .section .vectors, "a"
    .word stack_top
    .word Reset_Handler
    .fill 51, 4, 0
    .word USART1_IRQHandler

    .text
    .global Reset_Handler
    .thumb_func
Reset_Handler:
    ldr r0, =bss_start
    ldr r1, =bss_end
    movs r2, #0
1:  cmp r0, r1
    bhs 2f
    strb r2, [r0], #1
    b 1b
2:  b main
