/* What the checks that invariants.py writes are made of. */
void false_fact(int index);

#define FACT_(index, test) ((test) ? (void)0 : false_fact(index))
#define MAX_(a, b) ((a) > (b) ? (a) : (b))
#define MIN_(a, b) ((a) < (b) ? (a) : (b))

#define LENGTH_(list, link) ({ \
    __int128 count_ = 0; \
    for (__auto_type node_ = (list); node_; node_ = (void *)node_->link) count_++; \
    count_; })
