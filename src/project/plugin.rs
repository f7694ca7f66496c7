//! The LLVM pass plugin, built on demand from `plugin.cpp` and kept in the user's cache.

use std::env;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::files::hashed_name;
use crate::frontend;

/// The first argument with which the plugin runs heapbound.
pub const PASS_ARGUMENT: &str = "--internal-pass";

/// The plugin for the LLVM of `llvm_config`, or else for that of the clang that heapbound uses.
/// `announce` is told if it has to be built first.
pub fn plugin(llvm_config: Option<PathBuf>, announce: impl FnOnce(&str)) -> Result<PathBuf> {
    let llvm_config = llvm_config.map_or_else(default_llvm_config, Ok)?;
    let ask = |question| output_of(Command::new(&llvm_config).arg(question));
    let (version, flags) = (ask("--version")?, ask("--cxxflags")?);
    let source = source()?;
    let key = hashed_name(&[&version, &flags, &source].map(|text| text.as_bytes()));
    let directory = cache_directory()?;
    let plugin = directory.join(format!("plugin-{key}.so"));
    if plugin.exists() {
        return Ok(plugin);
    }
    let major = version.split('.').next().unwrap_or_default();
    ensure!(
        Path::new(&ask("--includedir")?).join("llvm/Passes/PassBuilder.h").exists(),
        "the headers of LLVM {version} are missing; on Debian, install llvm-{major}-dev"
    );
    announce(&format!("building the plugin for LLVM {version}"));
    let scratch = fs::create_dir_all(&directory)
        .and_then(|()| tempfile::tempdir_in(&directory))
        .with_context(|| format!("cannot write in {}", directory.display()))?;
    let (file, built) = (scratch.path().join("plugin.cpp"), scratch.path().join("plugin.so"));
    fs::write(&file, source)?;
    let mut compiler = Command::new(cxx_compiler(Path::new(&ask("--bindir")?)));
    compiler.args(shlex::Shlex::new(&flags)).args(["-shared", "-fPIC", "-o"]).args([&built, &file]);
    output_of(&mut compiler).context("cannot build the plugin")?;
    fs::rename(built, &plugin)?;
    Ok(plugin)
}

fn source() -> Result<String> {
    let heapbound = env::current_exe()?;
    let bytes = heapbound.as_os_str().as_encoded_bytes();
    let escaped: String = bytes.iter().map(|byte| format!("\\{byte:03o}")).collect();
    Ok(format!(
        "static const char Heapbound[] = \"{escaped}\", PassArgument[] = {PASS_ARGUMENT:?};\n{}",
        include_str!("plugin.cpp")
    ))
}

fn default_llvm_config() -> Result<PathBuf> {
    let clang = frontend::clang()?;
    let found = output_of(Command::new(&clang).arg("-print-prog-name=llvm-config"))?;
    ensure!(
        Path::new(&found).is_absolute(),
        "there is no llvm-config beside {}; name one with --llvm-config",
        clang.display()
    );
    Ok(found.into())
}

fn cxx_compiler(llvm_binaries: &Path) -> OsString {
    let own = Some(llvm_binaries.join("clang++")).filter(|clang| clang.exists());
    own.map_or_else(|| "c++".into(), Into::into)
}

fn cache_directory() -> Result<PathBuf> {
    let chosen = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = chosen.or_else(|| Some(env::home_dir()?.join(".cache")));
    Ok(cache
        .context("set HOME or XDG_CACHE_HOME to say where to keep the plugin")?
        .join("heapbound"))
}

fn output_of(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output = command.output().with_context(|| format!("cannot run {program}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{program}: {}\n{complaint}", output.status);
    Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}
