//! The same programs through every supported clang, optimisation level and pointer width.

use std::path::{Path, PathBuf};
use std::process::Command;

use heapbound::ir::{Operation, Program};

use crate::{Sandbox, interpreter, load};

const CLANGS: [&str; 3] = ["clang-14", "clang-19", "clang-22"];

fn program(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/frontend/programs").join(name)
}

fn lower_with(command: &str, source: &Path) -> Program {
    let sandbox = Sandbox::new();
    let output = if command.contains(" -S") { "out.ll" } else { "out.bc" };
    let module = sandbox.compile(&format!("{command} -c -emit-llvm"), source, output);
    load(&[&module], &[]).unwrap_or_else(|error| panic!("{command}: {error}"))
}

/// Loading includes the verifier.
fn check_constructs(command: &str, pointer_bytes: u64) {
    let lowered = lower_with(command, &program("constructs.c"));
    assert_eq!(lowered.pointer_bytes, pointer_bytes, "{command}");
    let operations = |name: &str| {
        let function = lowered.functions.values().find(|function| function.name == name).unwrap();
        function.body.as_ref().unwrap().instructions.values().map(|at| &at.operation)
    };
    assert!(operations("variadic").any(|op| matches!(op, Operation::StartVarargs { .. })));
    assert!(operations("variable_length").any(|op| matches!(op, Operation::Allocate { .. })));
    assert!(operations("assembly").any(|op| matches!(op, Operation::JumpAny(_))), "{command}");
    assert!(operations("vectorised").any(|op| op.operands().len() > 1));
    assert_eq!((lowered.constructors.len(), lowered.destructors.len()), (1, 1), "{command}");
    assert_eq!(lowered.files.is_empty(), !command.contains(" -g"), "{command}");
}

#[test]
fn every_construct_lowers_on_x86() {
    for clang in CLANGS {
        for flags in ["-O0 -g", "-O2 -g", "-O0 -fexceptions", "-O2 -march=skylake-avx512"] {
            check_constructs(&format!("{clang} --target=x86_64-linux-gnu {flags}"), 8);
            check_constructs(&format!("{clang} --target=i686-linux-gnu {flags}"), 4);
        }
    }
}

#[test]
fn every_construct_lowers_on_other_targets() {
    let targets = [
        ("aarch64-linux-gnu -march=armv8-a+sve", 8),
        ("armv7-linux-gnueabihf", 4),
        ("riscv64-linux-gnu", 8),
        ("powerpc-linux-gnu", 4),
        ("s390x-linux-gnu", 8),
        ("x86_64-windows-gnu", 8),
    ];
    for (target, pointer_bytes) in targets {
        for level in ["-O0", "-O2"] {
            check_constructs(&format!("clang-22 --target={target} {level} -g"), pointer_bytes);
        }
    }
}

#[test]
fn lowered_code_computes_what_native_code_does() {
    let (sandbox, source) = (Sandbox::new(), program("executed.c"));
    let native = Command::new(sandbox.compile("clang-22", &source, "native")).output().unwrap();
    let number = |line: &str| Some(line.parse::<i64>().unwrap() as u64);
    let expected: Vec<_> = str::from_utf8(&native.stdout).unwrap().lines().map(number).collect();
    assert!(expected.len() > 100);

    assert_eq!(interpreter::printed(&load(&[&source], &[]).unwrap()), expected);
    for clang in CLANGS {
        for flags in ["-O0 -g", "-O1 -g -S", "-O2 -g", "-O2 -Xclang -disable-llvm-passes"] {
            for target in ["x86_64-linux-gnu", "i686-linux-gnu"] {
                let command = format!("{clang} --target={target} {flags}");
                assert_eq!(
                    interpreter::printed(&lower_with(&command, &source)),
                    expected,
                    "{command}"
                );
            }
        }
    }
}

#[test]
fn csmith_programs_compute_their_native_checksums() {
    let count = std::env::var("CSMITH_PROGRAMS").map_or(3, |count| count.parse().unwrap());
    let mut compared = 0;
    for seed in 1..=count {
        let sandbox = Sandbox::new();
        let mut csmith = Command::new("csmith");
        // Packed bit fields can share a unit of over 64 bits, whose value the IR leaves open.
        csmith.args([
            "--no-argc",
            "--no-packed-struct",
            "--max-funcs",
            "4",
            "--seed",
            &seed.to_string(),
        ]);
        let source = sandbox
            .write("random.c", csmith.current_dir(sandbox.path("")).output().unwrap().stdout);
        let native = sandbox.compile("clang-22 -I/usr/include/csmith", &source, "native");
        // Some of Csmith's programs do not end.
        let output = Command::new("timeout").arg("2").arg(native).output().unwrap().stdout;
        let Some(checksum) = str::from_utf8(&output).unwrap().strip_prefix("checksum = ") else {
            continue;
        };
        let lowered = load(&[&source], &["-I/usr/include/csmith"]).unwrap();
        let expected = u64::from_str_radix(checksum.trim(), 16).ok();
        assert_eq!(interpreter::printed(&lowered), [expected], "seed {seed}");
        compared += 1;
    }
    assert!(compared > 0);
}
