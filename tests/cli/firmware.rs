//! Firmware: a cross compiler, devices at fixed addresses, and interrupt handlers.

use crate::sandbox::Sandbox;

const SARIF: &str = "heapbound build --unproven --format sarif -- make";

fn example() -> Sandbox {
    let project = Sandbox::new(&[]);
    project.run(&format!("cp '{}'/examples/firmware/* .", env!("CARGO_MANIFEST_DIR"))).exits(0);
    project
}

#[test]
fn an_off_by_one_in_an_interrupt_handler_is_the_only_finding() {
    for length in ["static volatile size_t length", "static size_t length"] {
        let project = example();
        let source = project.read("uart.c").replace("static volatile size_t length", length);
        let line = source.lines().position(|line| line.contains("line[length] =")).unwrap() + 1;
        project.write("uart.c", &source);
        let outcome = project.run(SARIF).exits(1).lacks("notice").prints("reaches a device");
        assert_eq!(outcome.results(), [format!("uart.c:{line} buffer-overrun")]);
        project.write("uart.c", source.replace("<= LINE_BYTES", "< LINE_BYTES"));
        project.run("heapbound build -- make").exits(0);
    }
}

#[test]
fn only_a_volatile_access_near_a_fixed_address_is_a_device() {
    let prelude = "#include <stdint.h>
        struct port { volatile uint32_t status, slots[4], last; };
        #define A ((struct port *)0x40001000)
        #define B ((struct port *)0xE0002000)
        int rand(void); struct port *find(void); int kept = 1;
        static void put(struct port *port) { port->status = port->last; }";
    for (body, expected) in [
        (
            "put(A); put(rand() ? A : (struct port *)0x40002000); B->slots[rand() % 4] = 1;",
            "proved",
        ),
        ("*(volatile uint8_t *)(uintptr_t)(0x20 + rand() % 8) = 1;", "proved"),
        ("int cells[2]; kept = 1; A->status = 5; cells[kept] = 0;", "proved"),
        ("A->slots[rand() % 5] = 1;", "[buffer-overrun]"),
        ("put(rand() ? A : 0);", "[null-dereference]"),
        ("*(uint32_t *)0x40001000 = 1;", "unproven"),
        ("((volatile uint32_t *)0x40001000)[rand()] = 1;", "unproven"),
        ("*(volatile uint8_t *)(uintptr_t)rand() = 1;", "unproven"),
        ("struct port *port = A; while (rand()) { port->status = 1; port = find(); }", "unproven"),
        ("int cells[2]; A->status = 1; cells[A->status] = 0;", "unproven"),
    ] {
        let project = Sandbox::new(&[("a.c", &format!("{prelude} int main(void) {{ {body} }}"))]);
        let outcome = project.run("heapbound analyze a.c --fail-on unproven");
        match expected {
            "proved" => outcome.exits(0).prints("reaches a device"),
            "unproven" => outcome.exits(1).prints("unproven, by cause"),
            rule => outcome.exits(1).prints(rule),
        };
    }
}
