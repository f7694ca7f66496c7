//! `heapbound.toml`.

use heapbound::engine::{Allocator, Deallocator};
use heapbound::findings::Rule;
use heapbound::project::Configuration;

use crate::sandbox::{CLEAN, Sandbox};

const EVERY_KEY: &str = r#"
entries = ["parse"]
exclude = ["./générés/", "**/*.pb.c", "test_*.c"]
allocation-may-fail = false

[rules]
assertion = false

[[override]]
paths = ["tools", "**/*_test.c"]
rules = { memory-leak = false, assertion = true }

[[override]]
paths = ["tools/daemon.c"]
rules.memory-leak = true

[[allocator]]
name = "take"
size = [2, 3]
zeroed = true

[[deallocator]]
name = "give"
pointer = 2
"#;

#[test]
fn every_key_is_read_however_the_file_was_saved() {
    let windows = format!("\u{FEFF}{}", EVERY_KEY.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1 = EVERY_KEY.chars().map(|character| character as u8).collect();
    let mixed = [b"# caf\xE9", EVERY_KEY.as_bytes()].concat();
    for bytes in [EVERY_KEY.into(), mixed, windows.into_bytes(), utf16, latin1] {
        let project = Sandbox::named("a [b]", &[]);
        project.write("heapbound.toml", bytes);
        let configuration = Configuration::find(None, &project.root.join("below")).unwrap();
        let options = &configuration.options;
        assert_eq!(options.entries, ["parse"]);
        assert!(options.allocation_succeeds);
        let take =
            Allocator { name: "take".into(), size: vec![1, 2], zeroed: true, may_fail: false };
        assert_eq!(options.allocators, [take]);
        assert_eq!(options.deallocators, [Deallocator { name: "give".into(), pointer: 1 }]);
        let enabled = |file| {
            let file = project.root.join(file);
            [Rule::Assertion, Rule::MemoryLeak].map(|rule| configuration.enables(rule, Some(&file)))
        };
        let expected = [[false, true], [true, false], [true, false], [true, true]];
        assert_eq!(["a.c", "tools/a.c", "x/a_test.c", "tools/daemon.c"].map(enabled), expected);
        let excludes = |file| configuration.excludes(&project.root.join(file));
        assert!(["générés/x/a.c", "a.pb.c", "x/a.pb.c", "test_a.c"].into_iter().all(excludes));
        assert!(!["générés.c", "x/test_a.c", "test_x/a.c"].into_iter().any(excludes));
    }
}

#[test]
fn a_mistake_is_an_error_that_says_what_to_do() {
    let project = Sandbox::new(&[("a.c", "void *take(int bytes) { return 0; }\n")]);
    for (text, message) in [
        ("\nexclud = []", "heapbound.toml:2: unknown key `exclud`; did you mean `exclude`?"),
        ("allocation_may_fail = true", "did you mean `allocation-may-fail`?"),
        ("[rules]\nmemory-leaks = false", "did you mean `memory-leak`?"),
        ("[[allocator]]\nnmae = 'take'", "did you mean `name`?"),
        ("zzz = 1", "unknown key `zzz`; expected one of `entries`"),
        ("entries = 'main'", "heapbound.toml:1: invalid type"),
        ("exclude = ['a**']", "cannot exclude `a**`"),
        ("override = [{ path = ['a'], rules = {} }]", "did you mean `paths`?"),
        ("override = [{ paths = ['a**'], rules = {} }]", "cannot match `a**`"),
        ("allocator = [{ name = 'take', size = [] }]", "names no argument"),
        ("allocator = [{ name = 'take', size = [0] }]", "nonzero"),
        ("allocator = [{ name = 'take', size = [2] }]", "`take` has no integer as argument 2"),
        ("deallocator = [{ name = 'take' }]", "`take` has no pointer as argument 1"),
    ] {
        project.write("heapbound.toml", text);
        project.run("heapbound analyze a.c").exits(2).says(message);
    }
}

#[test]
fn a_declared_function_that_is_absent_gets_a_notice() {
    let files = [("a.c", CLEAN), ("heapbound.toml", "deallocator = [{ name = 'give' }]")];
    Sandbox::new(&files).run("heapbound analyze a.c").exits(0).says("declares `give`");
}

#[test]
fn the_search_stops_at_the_top_of_the_checkout() {
    let project = Sandbox::new(&[("a.c", CLEAN), ("../heapbound.toml", "not ours")]);
    project.run("heapbound analyze a.c").exits(0);
}
