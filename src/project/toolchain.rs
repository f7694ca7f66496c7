//! Asking a project's compiler what it compiles for.
//!
//! A cross compiler has a target, headers and type sizes of its own, none of which show in its
//! arguments. Preprocessing an empty file with `-v -dM` reveals them. They become flags for clang,
//! and `target.h` then refuses a file whose types clang would still lay out differently.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{Command, Stdio};

use super::flags::{self, Meaning};

pub(super) const CHECK_NAME: &str = "heapbound-target.h";
pub(super) const CHECK: &str = include_str!("target.h");

/// The macros that `target.h` compares.
const LAYOUT: &str = "__SIZEOF_SHORT__ __SIZEOF_INT__ __SIZEOF_LONG__ __SIZEOF_LONG_LONG__ \
    __SIZEOF_POINTER__ __SIZEOF_SIZE_T__ __SIZEOF_WCHAR_T__ __SIZEOF_DOUBLE__ \
    __SIZEOF_LONG_DOUBLE__ __BYTE_ORDER__";

/// The kept flags that name the project's own headers and macros, which are not in question.
const OF_THE_PROJECT: &str = "-I -D -U -A -F -include -imacros -isystem -iquote -idirafter -iwith";

/// The flags that make clang see what the compiler sees, or `None` if it gives no answer. There are
/// none for a compiler that is this machine's own. `choices` are its [`Meaning::ForTheCompiler`].
pub(super) fn ask(
    compiler: &OsStr,
    kept: &[OsString],
    choices: &[OsString],
    directory: &Path,
) -> Option<Vec<OsString>> {
    let output = Command::new(compiler)
        .args(machine_flags(kept))
        .args(choices)
        .args(["-E", "-v", "-dM", "-xc", "/dev/null"])
        .current_dir(directory)
        .env("LC_ALL", "C")
        .stdin(Stdio::null())
        .output()
        .ok()
        .filter(|output| output.status.success())?;
    let log: Vec<&[u8]> = output.stderr.split(|&byte| byte == b'\n').collect();
    let target = log.iter().find_map(|line| line.strip_prefix(b"Target: "))?;
    let target = String::from_utf8_lossy(target);
    if is_this_machine(&target) && choices.is_empty() {
        return Some(Vec::new());
    }
    let text = String::from_utf8_lossy(&output.stdout);
    let macros = text.lines().filter_map(|line| line.strip_prefix("#define ")?.split_once(' '));
    let types = type_flags(&macros.collect()).into_iter().map(OsString::from);
    Some(
        [format!("--target={target}").into()]
            .into_iter()
            .chain(header_flags(&log))
            .chain(types)
            .collect(),
    )
}

fn is_this_machine(target: &str) -> bool {
    target.split('-').next() == Some(std::env::consts::ARCH)
        && (target.ends_with("-linux-gnu") || target.ends_with("-linux"))
}

fn machine_flags(kept: &[OsString]) -> Vec<&OsString> {
    let (mut chosen, mut kept) = (Vec::new(), kept.iter());
    while let Some(flag) = kept.next() {
        let text = flag.to_string_lossy();
        let value = (flags::meaning(&text) == (Meaning::Kept, true)).then(|| kept.next()).flatten();
        if !OF_THE_PROJECT.split(' ').any(|start| text.starts_with(start)) {
            chosen.extend([flag].into_iter().chain(value));
        }
    }
    chosen
}

/// The compiler's own headers, such as `stdarg.h`, are written for it alone. So clang's come first,
/// then those of the C library, and the compiler's own last, for what only it has.
fn header_flags(log: &[&[u8]]) -> Vec<OsString> {
    let search = log.iter().skip_while(|line| !line.starts_with(b"#include <...>")).skip(1);
    let lines = search.map_while(|line| line.strip_prefix(b" "));
    let mut directories: Vec<_> = lines.map(|line| Path::new(OsStr::from_bytes(line))).collect();
    let is_compilers = |directory: &Path| {
        directory.ends_with("include-fixed")
            || directory.join("stdarg.h").exists() && !directory.join("stdio.h").exists()
    };
    directories.sort_by_key(|directory| is_compilers(directory));
    let pairs =
        directories.into_iter().flat_map(|directory| ["-idirafter".into(), directory.into()]);
    ["-nostdlibinc".into()].into_iter().chain(pairs).collect()
}

fn type_flags(macros: &BTreeMap<&str, &str>) -> Vec<String> {
    let has = |name: &str, value: &str| macros.get(name) == Some(&value);
    let options = [
        (has("__CHAR_UNSIGNED__", "1"), "-funsigned-char"),
        (!has("__CHAR_UNSIGNED__", "1"), "-fsigned-char"),
        (has("__ARM_SIZEOF_MINIMAL_ENUM", "1"), "-fshort-enums"),
        (has("__SIZEOF_WCHAR_T__", "2") && !has("__SIZEOF_INT__", "2"), "-fshort-wchar"),
    ];
    let options = options.into_iter().filter(|option| option.0).map(|option| option.1.to_owned());
    // `<stdint.h>` is built on these: `int32_t` may be `long` and `int_fast8_t` may be `int`.
    let is_of_stdint = |name: &str| {
        let is_integer = ["__INT", "__UINT", "__WINT"].iter().any(|start| name.starts_with(start));
        is_integer && (name.ends_with("_TYPE__") || name.contains("_FAST"))
    };
    let definitions = macros.iter().filter_map(|(&name, value)| match flags::lists(LAYOUT, name) {
        true => Some(format!("-D__HEAPBOUND{name}={value}")),
        false => is_of_stdint(name).then(|| format!("-D{name}={value}")),
    });
    options.chain(definitions).chain(["-include".into(), CHECK_NAME.into()]).collect()
}
