notes: main.o store.o vendor/table.o
	$(CC) -o $@ $^

store.o: CPPFLAGS = -DSLOTS=4
