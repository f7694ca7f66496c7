//! What is not a program is refused with one message, and odd but valid files are not.

use std::path::Path;
use std::process::Command;

use heapbound::frontend::{Error, Problem};

use crate::{Sandbox, load};

const SOURCE: &str = "int table[4];\nint get(int i) {\n    return table[i];\n}\n";

/// The problem that the last of these files is blamed for.
fn problem(paths: &[&Path]) -> Problem {
    match load(paths, &[]) {
        Err(Error::Input { file, problem }) => {
            assert_eq!(file, paths[paths.len() - 1].display().to_string());
            problem
        }
        other => panic!("{other:?}"),
    }
}

#[test]
fn files_that_hold_no_program() {
    let sandbox = Sandbox::new();
    let object = sandbox.compile("clang-22 -c", &sandbox.write("a.c", SOURCE), "a.o");
    let huge = sandbox.path("huge.bc");
    std::fs::File::create(&huge).unwrap().set_len(2 << 30).unwrap();
    let cases = [
        (sandbox.path("absent.c"), Problem::Missing),
        (sandbox.path(""), Problem::Directory),
        ("/dev/null".into(), Problem::NotRegular),
        (sandbox.write("empty.bc", ""), Problem::Empty),
        (sandbox.write("blank.ll", "\r\n"), Problem::Empty),
        (sandbox.write("wide.ll", b"\xff\xfe;\0"), Problem::Utf16),
        (sandbox.write("noise.bc", b"\x01\0\x02"), Problem::UnknownFormat),
        (object, Problem::MachineCode),
        (huge, Problem::TooLarge),
    ];
    for (path, expected) in cases {
        assert_eq!(problem(&[&path]), expected);
    }
    assert_eq!(load(&[], &[]).unwrap_err(), Error::NoInputs);
}

const DEBUG_FLAG: &str =
    "!llvm.module.flags = !{!0}\n!0 = !{i32 2, !\"Debug Info Version\", i32 3}";

#[test]
fn broken_debug_information_is_dropped() {
    let unit = "!llvm.dbg.cu = !{!1}\n!1 = !DIFile(filename: \"a.c\", directory: \"\")";
    let sandbox = Sandbox::new();
    let text = format!("define void @f() {{\nret void\n}}\n{DEBUG_FLAG}\n{unit}");
    let program = load(&[&sandbox.write("a.ll", text)], &[]).unwrap();
    assert_eq!((program.functions.len(), program.files.len()), (1, 0));
}

#[test]
fn files_that_do_not_parse() {
    let sandbox = Sandbox::new();
    let bitcode = sandbox.compile("clang-22 -c -emit-llvm", &sandbox.write("a.c", SOURCE), "a.bc");
    let truncated = sandbox.write("cut.bc", &std::fs::read(bitcode).unwrap()[..400]);
    assert!(matches!(problem(&[&truncated]), Problem::Damaged(_)));

    let message = |name, text| problem(&[&sandbox.write(name, text)]).to_string();
    assert!(message("bad.c", "int f( {").contains("bad.c:1:8: error:"));
    assert!(message("bad.ll", "\nhello").contains("line 2:1: expected top-level entity"));
    assert!(message("later.ll", "novel !{!\"clang version 31.0.0\"}").contains("LLVM 31"));
    let unverifiable = "define i32 @f() {\n%a = add i32 %a, 1\nret i32 %a\n}";
    assert!(message("cyclic.ll", unverifiable).contains("damaged"));
    let flagged = format!("{unverifiable}\n{DEBUG_FLAG}");
    assert!(problem(&[&sandbox.write("flagged.ll", flagged)]).to_string().contains("damaged"));
    assert!(!message("escape.c", "#error \x1b[2J").contains('\x1b'));
}

#[test]
fn files_that_are_not_one_program() {
    let sandbox = Sandbox::new();
    let (first, second) = (sandbox.write("a.c", SOURCE), sandbox.write("b.c", SOURCE));
    let other = first.display().to_string();
    assert_eq!(problem(&[&first, &second]), Problem::Clash { symbol: "get".into(), other });

    let narrow = sandbox.write("c.c", "int other;");
    let narrow = sandbox.compile("clang-22 --target=i686-linux-gnu -c -emit-llvm", &narrow, "c.bc");
    assert!(matches!(problem(&[&first, &narrow]), Problem::MixedTargets { .. }));
}

#[test]
fn clangs_of_different_versions_link() {
    let sandbox = Sandbox::new();
    let old = sandbox.compile("clang-14 -g -c -emit-llvm", &sandbox.write("a.c", SOURCE), "a.bc");
    let new = sandbox.write("b.c", "int get(int); int main(void) { return get(1); }");
    let program = load(&[&old, &new], &[]).unwrap();
    assert_eq!(program.functions.values().filter(|function| function.body.is_some()).count(), 2);
}

#[test]
fn files_as_people_save_them() {
    let sandbox = Sandbox::new();
    let lowered = |path: &Path| load(&[path], &[]).unwrap().to_string();
    let clean = sandbox.write("a.c", SOURCE);
    let windows = |text: &str| format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let latin1 = [SOURCE.as_bytes(), b"/* caf\xe9 */"].concat();
    for variant in [sandbox.write("my caf\u{e9}.c", windows(SOURCE)), sandbox.write("b.c", latin1)]
    {
        assert_eq!(lowered(&variant), lowered(&clean));
    }
    let text = sandbox.compile("clang-22 -g -S -emit-llvm", &clean, "a.ll");
    let resaved = sandbox.write("b.ll", windows(&std::fs::read_to_string(&text).unwrap()));
    assert_eq!(lowered(&resaved), lowered(&text));
}

#[test]
fn a_crash_of_the_reader_is_an_error_that_names_the_file() {
    let sandbox = Sandbox::new();
    let nested =
        sandbox.write("nested.ll", format!("@g = external global {}", "{".repeat(4_000_000)));
    let mut command = Command::new(env!("CARGO_BIN_EXE_heapbound"));
    let output =
        command.arg("analyze").arg(sandbox.write("a.c", SOURCE)).arg(nested).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    let expected = format!("nested.ll: {}", Problem::ReaderStopped);
    assert!(String::from_utf8_lossy(&output.stderr).contains(&expected), "{output:?}");
}
