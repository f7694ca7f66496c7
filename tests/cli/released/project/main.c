#include <stdlib.h>

void label(int wide);
void keep(int slot);
void spare(void);
void lose(int early);
void twice(void);
int look_up(int index);

int main(void) {
    switch (rand()) {
    case 0: label(rand()); break;
    case 1: keep(rand()); break;
    case 2: spare(); break;
    case 3: lose(rand()); break;
    case 4: twice(); break;
    default: return look_up(4);
    }
}
