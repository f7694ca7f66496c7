//! The descriptions against the prototypes and the types in glibc's headers.

use std::collections::BTreeSet;

use heapbound::frontend::{self, Input, Request};
use heapbound::ir::{Function, Type};
use heapbound::libc::{self, Builtin, Datum, Effect, Model};

use crate::{assert_none, clang, folder, output_of};

const STANDARD: &str = "-D_XOPEN_SOURCE=700";

/// The pointers that a function does not access, other than the locale of one whose name ends in `_l`.
const NOT_ACCESSED: &str = "__assert __assert_fail __assert_perror_fail bsearch catclose catgets \
    duplocale fesetenv feupdateenv fts64_set fts_set madvise mlock mmap mmap64 mprotect mremap msync \
    munlock munmap posix_madvise regerror sem_close shmat shmdt timer_delete timer_getoverrun \
    timer_gettime timer_settime towctrans";

/// The functions that the headers declare under a flag.
fn declared(flag: &str) -> Vec<Function> {
    let headers = folder().join("headers.h");
    let text = output_of(clang().args(["-std=c17", flag, "-E", "-P"]).arg(&headers));
    let name = |declaration: &str| {
        let head = declaration
            .trim()
            .trim_start_matches("__extension__")
            .trim()
            .strip_prefix("extern ")?;
        let head = head.split_once('(').filter(|(_, rest)| !rest.starts_with('*'))?.0.trim_end();
        let name = head.rsplit([' ', '*', '\n']).next()?;
        (!name.starts_with("__attribute") && name != "alloca").then(|| format!("(void *){name},"))
    };
    let names: BTreeSet<String> = text.split([';', '}']).filter_map(name).collect();
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("all.c");
    let table = String::from_iter(names);
    std::fs::write(
        &path,
        format!("#include \"{}\"\nvoid *all[] = {{{table}}};", headers.display()),
    )
    .unwrap();
    let request = Request {
        inputs: vec![Input { path, label: None }],
        clang_flags: vec!["-std=c17".into(), flag.into()],
    };
    let program = frontend::load_in_process(&request).unwrap_or_else(|error| panic!("{error}"));
    assert!(program.functions.len() > 1000);
    program.functions.values().cloned().collect()
}

#[test]
fn every_standard_function_that_takes_or_returns_a_pointer_is_described() {
    let is_wanted = |function: &&Function| {
        let has_pointer =
            function.parameters.iter().chain(&function.results).any(|ty| *ty == Type::Pointer);
        // A `long double complex` travels in memory.
        let is_complex = function.name.starts_with('c')
            && function.name.ends_with('l')
            && function.parameters.iter().all(|ty| *ty == Type::Pointer);
        let is_internal = function.name.starts_with("__")
            && !function.name.starts_with("__xpg")
            && !function.name.starts_with("__isoc");
        has_pointer && !is_complex && !is_internal
    };
    let functions = declared(STANDARD);
    let missing =
        functions.iter().filter(is_wanted).filter(|function| libc::model(&function.name).is_none());
    assert_none(missing.map(|function| format!("{} has no description", function.name)));
}

fn is_pointer(datum: Datum) -> bool {
    !matches!(
        datum,
        Datum::Nothing | Datum::Computed | Datum::Between(..) | Datum::Like(_) | Datum::Count
    )
}

fn misfit(function: &Function, model: &Model) -> Option<String> {
    let loaded = model.possible_effects().find_map(|effect| match effect {
        Effect::Loads { from, into, .. } => Some((from, into)),
        _ => None,
    });
    if loaded.is_some_and(|(_, into)| into != function.parameters.len()) {
        return Some(String::from("what it loads is not its next argument"));
    }
    let sources = model.possible_effects().filter_map(|effect| match effect {
        Effect::Copies { from, .. } | Effect::Loads { from, .. } => Some(from),
        _ => None,
    });
    let described: BTreeSet<usize> = model
        .pointers()
        .chain(sources)
        .filter(|&at| loaded.is_none_or(|(_, into)| at != into))
        .collect();
    let pointers: BTreeSet<usize> = (0..function.parameters.len())
        .filter(|&at| function.parameters[at] == Type::Pointer)
        .collect();
    if let Some(at) = described.difference(&pointers).next() {
        return Some(format!("argument {at} is no pointer"));
    }
    let is_excused = function.name.ends_with("_l")
        || function.name.starts_with('c')
            && function.name.ends_with('l')
            && model.effects.is_empty()
        || NOT_ACCESSED.split_whitespace().any(|name| name == function.name);
    let is_covered = |at: &&usize| match model.builtin {
        Some(Builtin::Spawn { start }) => **at >= start,
        _ => {
            model.role(**at) > libc::Role::Value
                || model
                    .possible_effects()
                    .any(|effect| matches!(effect, Effect::Follows(_) | Effect::Scatters(_)))
        }
    };
    if let Some(at) = pointers.difference(&described).find(|at| !is_excused && !is_covered(at)) {
        return Some(format!("nothing is said of argument {at}"));
    }
    let gives_pointer = model.alternatives.iter().any(|alternative| is_pointer(alternative.result));
    let returns_pointer = function.results == [Type::Pointer];
    (model.may_return() && gives_pointer != returns_pointer)
        .then(|| String::from("its result is of another type"))
}

#[test]
fn every_description_fits_its_prototype() {
    let complaint = |function: &Function| {
        Some(format!("{}: {}", function.name, misfit(function, &libc::model(&function.name)?)?))
    };
    assert_none(declared("-D_GNU_SOURCE").iter().filter_map(complaint));
}

#[test]
fn every_record_is_laid_out_as_described() {
    let statics = libc::models().flat_map(|(_, model)| model.statics());
    let stored = statics.filter_map(|storage| {
        if let Some(libc::Length::Of(record)) = storage.size { Some(record) } else { None }
    });
    let mut claims = BTreeSet::new();
    for record in libc::models().flat_map(|(_, model)| model.records()).chain(stored) {
        let name = record.name;
        claims.insert(format!("sizeof({name}) == {}", record.size));
        for member in record.members {
            claims.insert(format!(
                "offsetof(__typeof__({name}), {}) == {}",
                member.name, member.offset
            ));
            claims.insert(format!(
                "sizeof(((__typeof__({name}) *)0)->{}) == {}",
                member.name, member.size
            ));
        }
    }
    claims.insert(format!("sizeof(FILE) == {}", libc::layouts::FILE_BYTES));
    assert!(claims.len() > 100);
    let assertions = claims.iter().map(|claim| format!("_Static_assert(({claim}), \"\");\n"));
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("layouts.c");
    std::fs::write(&path, format!("#include \"headers.h\"\n{}", String::from_iter(assertions)))
        .unwrap();
    output_of(clang().args(["-D_GNU_SOURCE", "-fsyntax-only"]).arg(path));
}
