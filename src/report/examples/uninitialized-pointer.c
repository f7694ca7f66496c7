int main(int argc, char **argv) {
    const char *name;
    if (argc > 1)
        name = argv[1];
    return name[0]; /* name was never set if there are no arguments */
}
