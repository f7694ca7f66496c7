//! The layers of `src/` import only those above them, as `docs/architecture.md` lists them.

use std::fs;
use std::path::{Path, PathBuf};

/// From the top down. The modules in one row are one layer.
const LAYERS: &[&[&str]] = &[
    &["numeric"],
    &["findings", "explanation"],
    &["ir"],
    &["libc"],
    &["frontend"],
    &["pointer"],
    &["memory"],
    &["program"],
    &["trace"],
    &["state"],
    &["checks"],
    &["diagnosis"],
    &["semantics"],
    &["fixpoint"],
    &["interproc"],
    &["concrete"],
    &["witness"],
    &["explain"],
    &["driver"],
    &["engine"],
    &["report"],
    &["project"],
    &["cli"],
    &["lib", "main"],
];

/// What a layer must not know of, though it lies above.
const STRANGERS: &[(&str, &[&str])] = &[
    ("concrete", &["state", "semantics", "fixpoint", "interproc"]),
    ("report", &["ir", "memory", "program", "state", "checks", "driver", "engine"]),
];

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|end| end == "rs") => vec![path.to_owned()],
        Err(_) => Vec::new(),
    }
}

/// The modules that a file names by a path from the crate's root. `depth` is the number of times
/// that `super` must be repeated to get there.
fn imports(text: &str, depth: usize) -> Vec<String> {
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code: String = code.lines().filter(|line| !line.trim().starts_with("//")).collect();
    let code = code.replace(&"super::".repeat(depth), "crate::");
    let name = |rest: &str| rest.chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    let names = |rest: &str| match rest.strip_prefix('{') {
        Some(group) => {
            group.split(';').next().unwrap().split(',').map(|m| name(m.trim())).collect()
        }
        None => vec![name(rest)],
    };
    code.split("crate::").skip(1).flat_map(names).collect()
}

fn rank(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

fn may_import(module: &str, imported: &str) -> bool {
    let is_stranger = STRANGERS.iter().any(|row| row.0 == module && row.1.contains(&imported));
    rank(imported) <= rank(module) && !is_stranger
}

#[test]
fn no_import_points_down() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut wrong = Vec::new();
    for file in sources(&root) {
        let path = file.strip_prefix(&root).unwrap().with_extension("");
        let module = path.iter().next().unwrap().to_str().unwrap();
        assert!(rank(module).is_some(), "`{module}` is in no layer");
        let depth = path.iter().count() - usize::from(path.ends_with("mod"));
        let imported = imports(&fs::read_to_string(&file).unwrap(), depth);
        let forbidden = imported.iter().filter(|imported| !may_import(module, imported));
        wrong.extend(forbidden.map(|imported| format!("{} imports {imported}", path.display())));
    }
    assert_eq!(wrong, [] as [String; 0]);
}

#[test]
fn every_form_of_import_is_seen() {
    let text = "use crate::driver::Store;\nuse crate::{ir, witness::Shown};\n\
                // crate::cli\nfn f() { super::super::explain::explain(); super::own(); }";
    assert_eq!(imports(text, 2), ["driver", "ir", "witness", "explain"]);
    assert!(may_import("semantics", "state") && !may_import("state", "semantics"));
    assert!(!may_import("concrete", "state"));
}
