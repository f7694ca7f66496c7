//! Says plainly when LLVM 22 is missing, lets the binary find it wherever it is installed, and
//! names the build for the cache.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::process::{Command, exit};
use std::{env, fs};

const HELP: &str = "\
heapbound needs LLVM 22 and its development files.

  Debian, Ubuntu:  apt-get install llvm-22-dev clang-22    (scripts/run does this)
  macOS:           brew install llvm@22

If it is installed and `llvm-config-22` is not on the PATH, set LLVM_SYS_221_PREFIX to the directory
that holds its bin/llvm-config. `--no-default-features` builds the library without LLVM.";

/// Hashes a file, or all the files below a directory.
fn hash_files(path: &Path, hasher: &mut DefaultHasher) {
    let entries = fs::read_dir(path).into_iter().flatten().flatten();
    let mut below: Vec<_> = entries.map(|entry| entry.path()).collect();
    below.sort();
    below.iter().for_each(|path| hash_files(path, hasher));
    fs::read(path).ok().hash(hasher);
}

fn main() {
    let mut hasher = DefaultHasher::new();
    for source in ["build.rs", "Cargo.toml", "src"] {
        println!("cargo::rerun-if-changed={source}");
        hash_files(Path::new(source), &mut hasher);
    }
    println!("cargo::rustc-env=HEAPBOUND_BUILD={:x}", hasher.finish());
    if env::var_os("CARGO_FEATURE_LLVM").is_none() || env::var_os("DOCS_RS").is_some() {
        return;
    }
    // llvm-sys passes on what it found. It accepts later versions too, whose debug information is
    // laid out differently.
    let version = env::var_os("DEP_LLVM_22_CONFIG_PATH")
        .and_then(|config| Command::new(config).arg("--version").output().ok());
    if !version.is_some_and(|version| version.stdout.starts_with(b"22.")) {
        eprintln!("{HELP}");
        exit(1);
    }
    if let (Ok(directory), Ok(_)) = (env::var("DEP_LLVM_22_LIBDIR"), env::var("CARGO_CFG_UNIX")) {
        println!("cargo::rustc-link-arg=-Wl,-rpath,{}", directory.trim());
    }
}
