CC = arm-none-eabi-gcc
CFLAGS = -mcpu=cortex-m4 -mthumb -Os -Wall -ffunction-sections

firmware.elf: main.o startup.o uart.o
	$(CC) $(CFLAGS) -nostdlib -T flash.ld -Wl,--gc-sections -o $@ $^

clean:
	$(RM) *.o firmware.elf
