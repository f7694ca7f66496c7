int main(void) {
    int squares[10];
    for (int i = 0; i <= 10; i++)
        squares[i] = i * i; /* the last round writes squares[10] */
    return squares[3];
}
