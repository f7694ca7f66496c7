//! The source-like text that messages use for values and places.

use heapbound::ir::{self, Operation, Program, Site};

use crate::{Sandbox, load, lower};

/// Each store as `place = value`, with its variable index if it has one.
fn stores(program: &Program) -> String {
    let mut lines = Vec::new();
    for (function, body) in
        program.functions.iter().filter_map(|(id, f)| Some((id, f.body.as_ref()?)))
    {
        for (instruction, at) in &body.instructions {
            let Operation::Store { address, value, .. } = at.operation else { continue };
            let site = Site { function, instruction };
            let texts =
                [ir::describe_place(program, site, address), ir::describe(program, site, value)];
            let index = ir::describe_index(program, site, address);
            let index = index.map(|(text, _, stride)| format!("  ({text} by {stride})"));
            lines.push(
                texts.map(|text| text.unwrap_or("?".into())).join(" = ")
                    + &index.unwrap_or_default(),
            );
        }
    }
    lines.join("\n")
}

#[test]
fn expressions_read_like_the_source() {
    let program = lower(
        "struct node { int value; struct node *next; union { long tag; char raw[8]; }; };
         struct { int head; int slots[4]; } ring;
         unsigned long strlen(const char *);
         void f(int *values, int i, int n, struct node *p, char **out, int (*grid)[3]) {
             char buffer[8];
             values[i] = n + 1;
             *out = buffer;
             *out = \"text\";
             ring.slots[ring.head] = (i + n) * 2;
             p->next->value = -n;
             p->next = 0;
             p->raw[n - 1] = i & 3;
             buffer[strlen(*out)] = i < n;
             grid[i][n] = i - (n - 2);
             *out = (char *)&p->value;
             values[i++] = i ? n : *values;
         }",
    );
    insta::assert_snapshot!(stores(&program));
}

#[test]
fn members_keep_their_names_when_linked_structs_share_a_layout() {
    let sandbox = Sandbox::new();
    let first = sandbox.write("a.c", "struct a { int x, y; }; void f(struct a *p) { p->y = 1; }");
    let second = sandbox.write("b.c", "struct b { int u, v; }; void g(struct b *q) { q->v = 2; }");
    assert_eq!(stores(&load(&[&first, &second], &[]).unwrap()), "p->y = 1\nq->v = 2");
}

#[test]
fn sums_of_pointers_fixed_addresses_and_errno_are_not_garbled() {
    let program = lower(
        "#include <errno.h>
         struct port { int status, data; };
         void f(long *rows, char *text, int at) {
             *(rows + at + 1) = 1;
             *(text + at - 1) = 2;
             *(int *)64 = 3;
             ((struct port *)0x4000 + at)->data = 4;
             errno = 5;
             *(int *)(text + 408) = 6;
         }",
    );
    let stores = stores(&program);
    let places: Vec<_> = stores.lines().map(|line| line.split_once(" = ").unwrap().0).collect();
    let port = "((void *)0x4000)[at].data";
    assert_eq!(places, ["rows[at + 1]", "text[at - 1]", "*(void *)0x40", port, "errno", "?"]);
}
