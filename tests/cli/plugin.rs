//! The pass plugin, in clang and in opt.

use crate::sandbox::Sandbox;

const FAULTY: &str = "int main(void) {\n    int a[4], i = 4;\n    a[i] = 1;\n    return 0;\n}\n";

fn works_with_llvm(version: u32, option: &str) {
    let project = Sandbox::new(&[("a.c", FAULTY)]);
    let plugin = project.run(&format!("heapbound plugin {option}")).exits(0).stdout;
    let again = project.run(&format!("heapbound plugin {option}")).exits(0);
    assert_eq!((&again.stdout, &*again.stderr), (&plugin, ""), "it comes from the cache");
    let plugin = plugin.trim_end();

    for level in ["-O0", "-O2"] {
        let clang = format!("clang-{version} -w -g {level} -c a.c");
        let script = format!(
            "{clang} -o plain.o && {clang} -fpass-plugin='{plugin}' -o - >a.o && cmp a.o plain.o"
        );
        project.run(&script).exits(0).says("a.c:3:10: error: ").says("[buffer-overrun]");
    }
    let opt =
        format!("opt-{version} -load-pass-plugin='{plugin}' -passes=heapbound -disable-output");
    let emit = format!("clang-{version} -w -g -c -emit-llvm a.c -o -");
    project.run(&format!("{emit} | {opt}")).exits(0).says("[buffer-overrun]");

    let clang = format!("clang-{version} -w -fpass-plugin='{plugin}' -c a.c");
    project.run(&format!("HEAPBOUND_OPTIONS='--fail-on error' {clang}")).exits(1).says("with -g");
    project.write("heapbound.toml", "[rules]\nbuffer-overrun = false");
    assert_eq!(project.run(&clang).exits(0).stderr, "");
    project.write("heapbound.toml", "?");
    project.run(&clang).exits(0).says("a.c was not analyzed");
}

#[test]
fn llvm_19() {
    works_with_llvm(19, "--llvm-config llvm-config-19");
}

#[test]
fn llvm_22() {
    works_with_llvm(22, "");
}

#[test]
fn a_missing_llvm_is_named() {
    Sandbox::new(&[]).run("heapbound plugin --llvm-config gone").exits(2).says("cannot run gone");
}
