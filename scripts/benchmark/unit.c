/* One unit of the generated program. `_N` takes its number, and `SIZE` a constant. */
struct node_N { struct node_N *next; int key; char name[SIZE]; };
struct buffer_N { int *cells; int used, capacity; };

static struct node_N *push_N(struct node_N *head, int key, const char *name) {
    struct node_N *node = malloc(sizeof *node);
    if (!node) return head;
    strncpy(node->name, name, SIZE - 1);
    node->name[SIZE - 1] = 0;
    node->key = key;
    node->next = head;
    return node;
}

static void append_N(struct buffer_N *buffer, int value) {
    if (buffer->used == buffer->capacity) {
        int *grown = realloc(buffer->cells, (buffer->capacity + SIZE) * sizeof(int));
        if (!grown) return;
        buffer->cells = grown;
        buffer->capacity += SIZE;
    }
    buffer->cells[buffer->used++] = value;
}

static int commonest_N(const int *values, int count) {
    int seen[SIZE] = { 0 }, best = 0;
    for (int i = 0; i < count; i++) seen[(unsigned)values[i] % SIZE]++;
    for (int i = 1; i < SIZE; i++) {
        if (seen[i] > seen[best]) best = i;
    }
    return best;
}

static int run_N(const char *name) {
    struct node_N *head = NULL;
    struct buffer_N buffer = { NULL, 0, 0 };
    for (int count = rand() % 100; count > 0; count--) head = push_N(head, rand(), name);
    while (head) {
        struct node_N *next = head->next;
        append_N(&buffer, head->key);
        free(head);
        head = next;
    }
    int result = commonest_N(buffer.cells, buffer.used);
    free(buffer.cells);
    return result;
}
