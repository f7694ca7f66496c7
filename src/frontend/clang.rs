//! Finds clang, and compiles C so that every access in the source is still in the bitcode.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use super::error::excerpt;
use super::{Error, LLVM_VERSION, Problem};

const OLDEST_CLANG: u32 = 14;
const MAX_DIAGNOSTIC_LINES: usize = 40;

/// These follow the user's flags, and so override them.
const OWN_FLAGS: &[&str] = &[
    "-c",
    "-emit-llvm",
    "-O0",
    "-g",
    "-gcolumn-info",
    // Each of these could fold, guard or hide a faulty access.
    "-fno-builtin",
    "-U_FORTIFY_SOURCE",
    "-fno-sanitize=all",
    "-ftrivial-auto-var-init=uninitialized",
    // Marks the lifetimes of locals even without optimisation, and adds no instrumentation.
    "-Xclang",
    "-fsanitize-address-use-after-scope",
    // Shows which arguments are declared `nonnull`. The tests that it adds are taken out again.
    "-Xclang",
    "-fsanitize=nonnull-attribute",
    "-Xclang",
    "-fsanitize-minimal-runtime",
    "-w",
    "-Wno-error=incompatible-pointer-types",
    "-Qunused-arguments",
    "-fno-color-diagnostics",
    "-fno-crash-diagnostics",
];

/// Flags that write other files, stop before code generation, instrument it or disguise paths.
const DROPPED: &[&str] = &["-S", "-E", "-M", "-MM", "-MD", "-MMD", "-MP", "-MG", "--coverage"];
const DROPPED_WITH_VALUE: &[&str] = &["-o", "-MF", "-MT", "-MQ", "-MJ"];
const DROPPED_PREFIXES: &[&str] = &[
    "-MF",
    "-MJ",
    "-Wp,-M",
    "-save-temps",
    "-fsyntax-only",
    "-flto",
    "-fprofile-",
    "-fcoverage-",
    "-ftest-coverage",
    "-finstrument-function",
    "-fsanitize-coverage",
    "-fpass-plugin",
    "-ftime-trace",
    "-gsplit-dwarf",
    "-fdebug-prefix-map",
    "-ffile-prefix-map",
    "-fdebug-compilation-dir=",
    "-ffile-compilation-dir=",
];

/// `$HEAPBOUND_CLANG`, or else the newest clang on the path whose bitcode can be read.
pub fn clang() -> Result<PathBuf, Error> {
    static FOUND: OnceLock<Option<PathBuf>> = OnceLock::new();
    match std::env::var_os("HEAPBOUND_CLANG") {
        Some(chosen) if !chosen.is_empty() => Ok(chosen.into()),
        _ => FOUND.get_or_init(search).clone().ok_or(Error::NoClang),
    }
}

fn search() -> Option<PathBuf> {
    let path = std::env::var_os("PATH")?;
    let find = |name: &str| {
        let mut candidates = std::env::split_paths(&path).map(|directory| directory.join(name));
        std::path::absolute(candidates.find(|candidate| candidate.is_file())?).ok()
    };
    let readable = |clang: &PathBuf| major_version(clang).is_some_and(|v| v <= LLVM_VERSION);
    let mut versions = (OLDEST_CLANG..=LLVM_VERSION).rev();
    let versioned = versions.find_map(|version| find(&format!("clang-{version}")));
    versioned.or_else(|| find("clang").filter(readable))
}

fn major_version(clang: &Path) -> Option<u32> {
    let output = Command::new(clang).arg("-dumpversion").output().ok()?;
    String::from_utf8_lossy(&output.stdout).trim().split('.').next()?.parse().ok()
}

/// Compiles C to unoptimised bitcode with debug information, whatever the flags ask for.
///
/// Clang runs in `directory`, so `source` and the paths in `flags` are relative to that.
pub fn compile(
    source: &Path,
    flags: &[OsString],
    directory: Option<&Path>,
    output: &Path,
) -> Result<(), Error> {
    let clang = clang()?;
    let output = std::path::absolute(output).map_err(Error::system("name the bitcode file"))?;
    let mut command = Command::new(&clang);
    command
        .args(optimiser_macros(flags))
        .args(kept_flags(flags))
        .args(OWN_FLAGS)
        .arg("-o")
        .arg(output);
    // Clang would take these for an option and for a file of options.
    match source.as_os_str().as_encoded_bytes().first() {
        Some(b'-' | b'@') => command.arg(Path::new(".").join(source)),
        _ => command.arg(source),
    };
    if let Some(directory) = directory {
        command.current_dir(directory);
    }
    let action = format!("run {}", clang.display());
    let result = command.stdin(Stdio::null()).output().map_err(Error::system(&action))?;
    if result.status.success() {
        return Ok(());
    }
    let mut diagnostics = excerpt(&String::from_utf8_lossy(&result.stderr), MAX_DIAGNOSTIC_LINES);
    if diagnostics.is_empty() {
        diagnostics = format!("clang ended with {}", result.status);
    }
    Err(Problem::DoesNotCompile(diagnostics).in_file(&source.display().to_string()))
}

/// The code is not optimised, but the preprocessor must choose the same lines as if it were.
fn optimiser_macros(flags: &[OsString]) -> Vec<&'static str> {
    let last =
        |prefix: &str| flags.iter().rev().find_map(|flag| flag.to_str()?.strip_prefix(prefix));
    let Some(level) = last("-O").filter(|&level| level != "0") else { return Vec::new() };
    let inlining = flags.iter().rfind(|&flag| flag == "-finline" || flag == "-fno-inline");
    let macros = [
        (true, "-D__OPTIMIZE__"),
        (matches!(level, "s" | "z"), "-D__OPTIMIZE_SIZE__"),
        (inlining.is_none_or(|flag| flag == "-finline"), "-U__NO_INLINE__"),
        (level == "fast", "-ffast-math"),
    ];
    macros.into_iter().filter_map(|(applies, flag)| applies.then_some(flag)).collect()
}

fn kept_flags(flags: &[OsString]) -> Vec<&OsString> {
    let mut kept = Vec::new();
    let mut flags = flags.iter();
    while let Some(flag) = flags.next() {
        let text = flag.to_string_lossy();
        if text == "-Xclang" {
            kept.push(flag);
            kept.extend(flags.next());
        } else if DROPPED_WITH_VALUE.contains(&&*text) {
            flags.next();
        } else if !DROPPED.contains(&&*text)
            && !DROPPED_PREFIXES.iter().any(|prefix| text.starts_with(prefix))
        {
            kept.push(flag);
        }
    }
    kept
}
