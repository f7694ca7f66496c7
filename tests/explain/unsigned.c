// Numbers in memory, which read differently as signed and as unsigned.
struct pair {
    unsigned char high;
    signed char low;
};

static unsigned char level;

int main(void) {
    struct pair pair;
    pair.high = 200;
    pair.low = -56;
    unsigned char bytes[100];
    level = 255;
    for (int i = 0; i < 100; i++)
        bytes[i] = 250;
    return bytes[0] + pair.high + pair.low + level;
}
