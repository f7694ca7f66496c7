struct stack {
    struct stack *below;
    int value;
};

/* Returns 0 if there is no memory left. */
int push(struct stack **top, int value);

/* The stack must not be empty. */
int pop(struct stack **top);
