//! What builds have done, kept in `.heapbound/` so that an incremental build covers everything.
//!
//! Each command of a build drops a file into `incoming/`, so parallel jobs need no lock. After the
//! build they are folded into `steps`, and steps that the project no longer uses are forgotten.
//! Files that this build did not compile are compiled again from their recorded commands: they may
//! have changed during a build that heapbound did not watch.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};
use rayon::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::api::Api;
use super::compiler::Compilation;
use super::files::hashed_name;
use super::linking::{Build, Link, Unit};

/// The making of one file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Step {
    #[serde(with = "any_path")]
    pub output: PathBuf,
    pub action: Action,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Action {
    Compile(Compilation),
    Link {
        inputs: Vec<Operand>,
        shared: bool,
    },
    /// With `extends`, the members join those that the archive already had.
    Archive {
        members: Vec<Operand>,
        extends: bool,
    },
    /// A shared library, with the text of the version script or the list that says what it exports.
    Library {
        inputs: Vec<Operand>,
        export_list: String,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Operand {
    #[serde(with = "any_path")]
    pub path: PathBuf,
    /// Whether it follows `--whole-archive`.
    pub whole: bool,
}

/// In the first format, `dropped` is `()`, which takes no bytes.
#[derive(Serialize, Deserialize)]
struct Entry<Flags = Vec<String>> {
    step: Step,
    time: SystemTime,
    /// Why clang could not compile it.
    failure: Option<String>,
    /// The flags of its command that the analysis lacks.
    dropped: Flags,
    /// Whether it was recorded since the last analysis.
    #[serde(skip)]
    fresh: bool,
}

pub(super) struct Journal(PathBuf);

impl Journal {
    pub fn at(directory: PathBuf) -> Self {
        Self(directory)
    }

    pub fn create(project: &Path) -> Result<Self> {
        let journal = Self(project.join(".heapbound"));
        journal.prepare().with_context(|| format!("cannot write in {}", journal.0.display()))?;
        Ok(journal)
    }

    pub fn directory(&self) -> &Path {
        &self.0
    }

    /// Repeated before each use, since a build may begin by removing all that is not checked in.
    fn prepare(&self) -> std::io::Result<()> {
        fs::create_dir_all(self.0.join("incoming"))?;
        fs::create_dir_all(self.0.join("bitcode"))?;
        fs::write(self.0.join(".gitignore"), "*\n")
    }

    pub fn record(&self, steps: Vec<Step>, flags: &[OsString]) -> Result<()> {
        self.prepare()?;
        for step in steps {
            let (time, (failure, dropped)) = (SystemTime::now(), Default::default());
            let mut entry = Entry { step, time, failure, dropped, fresh: true };
            self.compile(&mut entry, flags);
            let name = format!("{}-{}", entry.step.key(), std::process::id());
            self.save(&self.0.join("incoming").join(name), &entry)?;
        }
        Ok(())
    }

    /// Takes in what was recorded, and returns the project as it now stands.
    pub fn settle(&self, flags: &[OsString]) -> Result<Build> {
        let unwritable = || format!("cannot write in {}", self.0.display());
        self.prepare().with_context(unwritable)?;
        let mut entries = self.read()?;
        forget_unused(&mut entries);
        entries.par_iter_mut().filter(|entry| !entry.fresh).for_each(|entry| {
            if entry.step.source().is_some_and(Path::exists) {
                self.compile(entry, flags);
            }
        });
        self.save(&self.0.join("steps"), &entries).with_context(unwritable)?;
        let in_use: BTreeSet<_> = entries.iter().map(|entry| self.bitcode(&entry.step)).collect();
        for file in self.files("incoming")?.into_iter().chain(self.files("bitcode")?) {
            if !in_use.contains(&file) {
                fs::remove_file(file).with_context(unwritable)?;
            }
        }
        Ok(self.build(&entries))
    }

    /// The latest entry for each step, in an order that does not depend on the build's timing.
    fn read(&self) -> Result<Vec<Entry>> {
        let files = self.files("incoming")?;
        let mut incoming: Vec<Entry> = files.iter().filter_map(|file| entry_in(file)).collect();
        incoming.sort_by_key(|entry| entry.time);
        incoming.iter_mut().for_each(|entry| entry.fresh = true);
        let earlier = entries_in(&self.0.join("steps")).unwrap_or_default();

        let mut latest = BTreeMap::<_, Entry>::new();
        for mut entry in earlier.into_iter().chain(incoming) {
            let key = (entry.step.output.clone(), entry.step.source().map(Path::to_owned));
            if let Action::Archive { members, extends: true } = &mut entry.step.action
                && let Some(old) = latest.get(&key)
            {
                members.retain(|member| !old.step.inputs().contains(member));
                members.splice(..0, old.step.inputs().to_vec());
            }
            latest.insert(key, entry);
        }
        Ok(latest.into_values().collect())
    }

    fn build(&self, entries: &[Entry]) -> Build {
        let mut build = Build::default();
        let mut unit_of = BTreeMap::new();
        for (index, entry) in entries.iter().enumerate() {
            if let Action::Compile(compilation) = &entry.step.action {
                unit_of.insert(index, build.units.len());
                let outcome = entry.failure.clone().map_or(Ok(entry.dropped.clone()), Err);
                build.units.push(Unit::new(compilation, self.bitcode(&entry.step), outcome));
            }
        }
        let graph = Graph::new(entries);
        for root in graph.roots().filter(|root| !unit_of.contains_key(root)) {
            let mut link = Link { name: entries[root].step.output.clone(), ..Link::default() };
            if let Action::Library { export_list, .. } = &entries[root].step.action {
                link.api = Some(Api::exported_by(export_list));
            }
            for (index, required) in graph.reached_from(root) {
                let units = if required { &mut link.required } else { &mut link.optional };
                units.extend(unit_of.get(&index));
            }
            build.links.push(link);
        }
        let inputs = entries.iter().flat_map(|entry| entry.step.inputs()).map(|input| &input.path);
        let is_own = |path: &Path| match path.extension().and_then(|end| end.to_str()) {
            Some("o" | "lo" | "obj") => !path.starts_with("/usr"),
            Some("a" | "so") => self.0.parent().is_some_and(|project| path.starts_with(project)),
            _ => false,
        };
        let unseen = inputs.filter(|path| !graph.maker.contains_key(&***path) && is_own(path));
        build.unseen = unseen.cloned().collect();
        build
    }

    fn compile(&self, entry: &mut Entry, flags: &[OsString]) {
        let Action::Compile(compilation) = &entry.step.action else { return };
        let outcome = compilation.run(flags, &self.bitcode(&entry.step));
        entry.dropped.extend(outcome.as_ref().unwrap_or(&compilation.dropped).iter().cloned());
        entry.dropped.sort();
        entry.dropped.dedup();
        entry.failure = outcome.err();
    }

    fn bitcode(&self, step: &Step) -> PathBuf {
        self.0.join("bitcode").join(step.key() + ".bc")
    }

    fn files(&self, folder: &str) -> Result<Vec<PathBuf>> {
        fs::read_dir(self.0.join(folder))?.map(|file| Ok(file?.path())).collect()
    }

    fn save(&self, path: &Path, value: &impl Serialize) -> Result<()> {
        let mut file = tempfile::NamedTempFile::new_in(&self.0)?;
        file.write_all(&postcard::to_stdvec(&(FORMAT, value))?)?;
        file.persist(path)?;
        Ok(())
    }
}

/// Changes with the types above. Files in a format that is not known are passed over.
const FORMAT: u32 = 2;
const FIRST_FORMAT: u32 = 1;

fn load<T: DeserializeOwned>(path: &Path, wanted: u32) -> Option<T> {
    let bytes = fs::read(path).ok()?;
    let (format, rest) = postcard::take_from_bytes::<u32>(&bytes).ok()?;
    (format == wanted).then(|| postcard::from_bytes(rest).ok())?
}

fn entry_in(path: &Path) -> Option<Entry> {
    load(path, FORMAT).or_else(|| load(path, FIRST_FORMAT).map(renewed))
}

fn entries_in(path: &Path) -> Option<Vec<Entry>> {
    let first = || Some(load::<Vec<_>>(path, FIRST_FORMAT)?.into_iter().map(renewed).collect());
    load(path, FORMAT).or_else(first)
}

fn renewed(Entry { step, time, failure, dropped: (), fresh }: Entry<()>) -> Entry {
    Entry { step, time, failure, dropped: Vec::new(), fresh }
}

impl Step {
    fn source(&self) -> Option<&Path> {
        match &self.action {
            Action::Compile(compilation) => Some(&compilation.source),
            _ => None,
        }
    }

    fn inputs(&self) -> &[Operand] {
        match &self.action {
            Action::Compile(_) => &[],
            Action::Link { inputs, .. }
            | Action::Library { inputs, .. }
            | Action::Archive { members: inputs, .. } => inputs,
        }
    }

    fn key(&self) -> String {
        let paths = [&self.output, self.source().unwrap_or(Path::new(""))];
        hashed_name(&paths.map(|path| path.as_os_str().as_encoded_bytes()))
    }
}

/// Which steps feed which.
struct Graph<'a> {
    entries: &'a [Entry],
    /// The last step that wrote each file.
    maker: BTreeMap<&'a Path, usize>,
}

impl<'a> Graph<'a> {
    fn new(entries: &'a [Entry]) -> Self {
        let mut order: Vec<_> = (0..entries.len()).collect();
        order.sort_by_key(|&index| entries[index].time);
        let maker = order.into_iter().map(|index| (&*entries[index].step.output, index));
        Self { entries, maker: maker.collect() }
    }

    /// The steps whose output no other step reads.
    fn roots(&self) -> impl Iterator<Item = usize> {
        let inputs = self.entries.iter().flat_map(|entry| entry.step.inputs());
        let read: BTreeSet<_> = inputs.filter_map(|input| self.maker.get(&*input.path)).collect();
        (0..self.entries.len()).filter(move |index| !read.contains(index))
    }

    /// Every step that feeds the root, and whether a linker takes it even if nothing refers to it.
    fn reached_from(&self, root: usize) -> Vec<(usize, bool)> {
        let (mut reached, mut seen) = (vec![(root, true)], BTreeSet::new());
        let mut next = 0;
        while let Some(&(index, required)) = reached.get(next) {
            next += 1;
            for input in self.entries[index].step.inputs() {
                let Some(&maker) = self.maker.get(&*input.path) else { continue };
                let is_library = match self.entries[maker].step.action {
                    Action::Archive { .. } => !input.whole,
                    Action::Link { shared, .. } => shared,
                    Action::Library { .. } => true,
                    Action::Compile(_) => false,
                };
                // The members of an archive that is a product by itself need not fit together.
                let is_member = index == root
                    && matches!(self.entries[root].step.action, Action::Archive { .. });
                let found = (maker, required && !is_library && !is_member);
                if seen.insert(found) {
                    reached.push(found);
                }
            }
        }
        reached
    }

    /// Whether a step that feeds no other is still part of the project. That rules out what
    /// `make clean` removed, the objects of deleted sources, and a configure script's trials.
    fn is_current(&self, root: usize) -> bool {
        let Entry { step, fresh, failure, .. } = &self.entries[root];
        let output_exists = step.output.exists() && self.maker[&*step.output] == root;
        let reached = self.reached_from(root).into_iter();
        let mut sources = reached.filter_map(|(index, _)| self.entries[index].step.source());
        if *fresh {
            output_exists || failure.is_none() && sources.any(Path::exists)
        } else {
            output_exists && step.source().is_none_or(Path::exists)
        }
    }
}

fn forget_unused(entries: &mut Vec<Entry>) {
    loop {
        let graph = Graph::new(entries);
        let unused: BTreeSet<_> = graph.roots().filter(|&root| !graph.is_current(root)).collect();
        if unused.is_empty() {
            return;
        }
        let mut indices = 0..;
        entries.retain(|_| indices.next().is_some_and(|index| !unused.contains(&index)));
    }
}

/// serde refuses a path that is not UTF-8, but takes any `OsString`.
pub(super) mod any_path {
    use super::{Deserialize, OsString, Path, PathBuf, Serialize};

    pub fn serialize<S: serde::Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
        path.as_os_str().serialize(serializer)
    }

    pub fn deserialize<'de, D: serde::Deserializer<'de>>(from: D) -> Result<PathBuf, D::Error> {
        OsString::deserialize(from).map(PathBuf::from)
    }
}
