CFLAGS = -O2 -Wall
SOURCES = main.c stack.c

reverse: $(SOURCES:.c=.o)
	$(CC) $(LDFLAGS) -o $@ $^

$(SOURCES:.c=.o): stack.h

.PHONY: check-memory clean

check-memory:
	heapbound analyze $(SOURCES) -- $(CPPFLAGS) $(CFLAGS)

clean:
	rm -f reverse *.o
