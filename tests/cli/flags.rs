//! The analysis sees the program that the project's own compiler sees.

use serde_json::json;

use crate::sandbox::Sandbox;

/// Compiles only if `condition` holds.
fn needing(condition: &str) -> String {
    format!("#if !({condition})\n#error another program\n#endif\nint main(void) {{ return 0; }}\n")
}

fn project() -> Sandbox {
    Sandbox::new(&[
        ("set.h", "#define SET 1\n"),
        ("inner/found.h", ""),
        ("etc/flags.cfg", "# A comment\n-DSET=1 -I <CFGDIR>/../inner\n@more\n"),
        ("etc/more", "-O2"),
    ])
}

#[test]
fn every_spelling_of_a_flag_that_changes_the_c_is_kept() {
    let found = "__has_include(<found.h>)";
    let project = project();
    for (command, condition) in [
        ("gcc --include set.h", "SET"),
        ("gcc --include=set.h", "SET"),
        ("gcc --imacros set.h", "SET"),
        ("gcc --define-macro SET=1 -DGONE --undefine-macro=GONE", "SET && !GONE"),
        ("gcc --include-directory inner", found),
        ("gcc -Wp,-MD,a.d,-include,set.h,-isystem,inner", &format!("SET && {found}")),
        ("gcc -Wp,-D,SET=1 -Xpreprocessor -I -Xpreprocessor inner", &format!("SET && {found}")),
        ("gcc --std c99 --unsigned-char", "__STDC_VERSION__ == 199901 && __CHAR_UNSIGNED__"),
        ("env CPATH=inner gcc", found),
        ("gcc -O2", "__OPTIMIZE__ && !__OPTIMIZE_SIZE__ && !__NO_INLINE__"),
        ("gcc --optimize=s -fno-inline", "__OPTIMIZE__ && __OPTIMIZE_SIZE__ && __NO_INLINE__"),
        ("gcc -O2 -O0", "!__OPTIMIZE__"),
        ("gcc -Ofast -fstack-protector-all", "__FAST_MATH__ && __SSP_ALL__"),
        ("clang-22 --config etc/flags.cfg", &format!("SET && __OPTIMIZE__ && {found}")),
        ("clang-22 -O0 --config=etc/flags.cfg", "SET && !__OPTIMIZE__"),
    ] {
        project.write("a.c", needing(condition));
        project.run(&format!("heapbound build -- {command} -c a.c")).exits(0).lacks("notice");
    }
}

#[test]
fn a_level_of_optimisation_after_the_dashes_chooses_the_same_lines() {
    Sandbox::new(&[("a.c", &needing("__OPTIMIZE__"))]).run("heapbound analyze a.c -- -O2").exits(0);
}

#[test]
fn a_flag_that_is_left_out_gets_a_notice_unless_it_is_harmless() {
    let project = Sandbox::new(&[("a.c", &needing("1"))]);
    let harmless =
        "-Wall -g3 -MMD -fno-strict-aliasing -ffunction-sections -fconserve-stack -Wl,-z,now";
    project.run(&format!("heapbound build -- gcc {harmless} a.c")).exits(0).lacks("notice");
    let command = "gcc -funsigned-bitfields -fexec-charset=latin1 a.c";
    let database = json!([{"directory": ".", "file": "a.c", "command": command}]);
    project.write("db.json", database.to_string());
    for run in [&format!("build -- {command}"), "build -- true", "analyze db.json"] {
        let outcome = project.run(&format!("heapbound {run}")).exits(0);
        outcome.says("`-funsigned-bitfields` was left out for a.c").says("`-fexec-charset=latin1`");
    }
}

#[test]
fn a_cross_compiler_is_asked_for_its_target_headers_and_types() {
    let source = "#include <stdint.h>
        #include <string.h>
        enum small { ONLY };
        unsigned long count(void);
        uint32_t count(void) { return strlen(\"\"); }
        _Static_assert(sizeof(void *) == 4 && sizeof(enum small) == 1 && (char)-1 > 0, \"\");
        _Static_assert(sizeof(int_fast8_t) == 4 && __NEWLIB__ && __ARM_ARCH_7EM__, \"\");";
    let project = Sandbox::new(&[("a.c", source)]);
    // Its name does not give it away.
    let script = "ln -s $(which arm-none-eabi-gcc) cc; heapbound build -- ./cc -mcpu=cortex-m4 -mthumb -c a.c";
    project.run(script).exits(0).says("analyzing a.c").lacks("notice");
    project.run("heapbound build -- true").exits(0).says("analyzing a.c").lacks("notice");
}

#[test]
fn a_file_whose_types_clang_would_lay_out_differently_is_not_analyzed() {
    let files =
        [("a.c", &*needing("1")), ("odd.specs", "*cpp:\n-U__SIZEOF_LONG__ -D__SIZEOF_LONG__=2\n")];
    let outcome = Sandbox::new(&files).run("heapbound build -- gcc -specs=odd.specs -c a.c");
    outcome.exits(2).says("disagree on the size of long");
}
