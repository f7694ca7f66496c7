//! `compile_commands.json`. It holds no link steps, so its programs are found from their symbols.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use serde::Deserialize;

use super::command_line::Driver;
use super::compiler::Compilation;
use super::files::{read_text, resolve};
use super::linking::{Build, Unit};

const MOST_MEBIBYTES: u64 = 1024;

#[derive(Deserialize)]
struct Entry {
    directory: PathBuf,
    file: PathBuf,
    arguments: Option<Vec<String>>,
    command: Option<String>,
}

/// Compiles every C file that the databases list into `scratch`. `progress` hears of each.
pub fn compile_database(
    databases: &[PathBuf],
    extra_flags: &[OsString],
    scratch: &Path,
    progress: &(dyn Fn(usize) + Sync),
) -> Result<Build> {
    let mut compilations = BTreeSet::new();
    for database in databases {
        compilations.extend(read(database)?);
    }
    let compilations = Vec::from_iter(compilations);
    let units = compilations.par_iter().enumerate().map(|(index, compilation)| {
        let bitcode = scratch.join(format!("{index}.bc"));
        let outcome = compilation.run(extra_flags, &bitcode);
        progress(compilations.len());
        Unit::new(compilation, bitcode, outcome)
    });
    Ok(Build { units: units.collect(), ..Build::default() })
}

fn read(path: &Path) -> Result<Vec<Compilation>> {
    let name = path.display();
    let entries: Vec<Entry> = serde_json::from_str(&read_text(path, MOST_MEBIBYTES)?)
        .with_context(|| format!("{name} is not a compilation database"))?;
    let base = std::path::absolute(path)?.with_file_name("");
    let mut compilations = Vec::new();
    for entry in entries {
        let file = entry.file.display();
        let command = entry.arguments.or_else(|| shlex::split(&entry.command?));
        let command = command.with_context(|| {
            format!("{name}: the entry for {file} needs `arguments` or a well-quoted `command`")
        })?;
        let directory = base.join(&entry.directory);
        let source = resolve(&directory, &entry.file);
        let driver =
            Driver::parse(&Vec::from_iter(command.into_iter().map(Into::into)), &directory);
        let named = driver.files.iter().find(|(file, _)| file.path == source);
        let is_c = named.map_or(source.extension().is_some_and(|end| end == "c"), |file| file.1);
        if is_c && !driver.makes_nothing {
            ensure!(
                directory.is_dir(),
                "{name}: the directory {} does not exist; generate the database on this machine",
                entry.directory.display()
            );
            compilations.push(driver.compilation(&source, &directory));
        }
    }
    ensure!(!compilations.is_empty(), "{name} lists no C file");
    Ok(compilations)
}
