//! Which compiled files form which programs.
//!
//! As in a linker, a library's member joins a program when it defines a name that the program
//! lacks. A `main` that no known step links draws on the other unlinked files in the same way.
//! Files that no program takes are analyzed as libraries, so that none goes unchecked.
//!
//! A file may be compiled twice to the same effect, as libtool does for a static and a shared
//! library. Such twins count as one.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::api::Api;
use super::compiler::{Compilation, Outcome, reason};
use super::files::hashed_name;
use crate::frontend::{self, Input, Request};

/// The compiled files of a project, and what is known of how they are linked.
#[derive(Default)]
pub struct Build {
    pub(super) units: Vec<Unit>,
    pub(super) links: Vec<Link>,
    /// Objects and libraries that are linked in, but were made while nobody watched.
    pub unseen: BTreeSet<PathBuf>,
}

pub(super) struct Unit {
    source: PathBuf,
    /// Its bitcode, or why there is none.
    bitcode: Result<PathBuf, String>,
    /// Under `-fcommon`, several files may define a variable that has no initial value.
    has_commons: bool,
    dropped_flags: Vec<String>,
    symbols: Symbols,
    /// A hash of its program, which its twins share.
    digest: Option<String>,
}

/// An executable or library, by indices of units.
#[derive(Default)]
pub(super) struct Link {
    pub name: PathBuf,
    pub required: Vec<usize>,
    pub optional: Vec<usize>,
    pub api: Option<Api>,
}

/// One program or library to analyze.
pub struct Target {
    pub name: PathBuf,
    /// Each is labelled with its source, if it was compiled from one.
    pub inputs: Vec<Input>,
    /// What its linker was told to export.
    pub api: Option<Api>,
}

#[derive(Default)]
struct Symbols {
    defined: BTreeSet<String>,
    /// Those of the defined names that no other file may define.
    exclusive: BTreeSet<String>,
    wanted: BTreeSet<String>,
    has_constructors: bool,
}

impl Unit {
    pub fn new(compilation: &Compilation, bitcode: PathBuf, outcome: Outcome) -> Self {
        Self {
            source: compilation.source.clone(),
            bitcode: outcome.clone().map(|_| bitcode),
            has_commons: compilation.flags.iter().any(|flag| flag == "-fcommon"),
            dropped_flags: outcome.unwrap_or_default(),
            symbols: Symbols::default(),
            digest: None,
        }
    }

    fn input(&self) -> Option<Input> {
        Some(Input { path: self.bitcode.clone().ok()?, label: Some(self.source.clone()) })
    }

    fn read_symbols(&mut self) {
        let Some(input) = self.input() else { return };
        let program = match frontend::load(&Request { inputs: vec![input], clang_flags: vec![] }) {
            Ok(program) => program,
            Err(error) => return self.bitcode = Err(reason(error)),
        };
        let source = self.source.as_os_str().as_encoded_bytes();
        self.digest =
            postcard::to_stdvec(&program).ok().map(|bytes| hashed_name(&[source, &bytes]));
        let symbols = &mut self.symbols;
        for function in program.functions.values() {
            if function.body.is_none() {
                symbols.wanted.insert(function.name.clone());
            } else if function.exported {
                symbols.defined.insert(function.name.clone());
                symbols.exclusive.insert(function.name.clone());
            }
        }
        for global in program.globals.values() {
            match (&global.name, &global.initializer) {
                (Some(name), None) => _ = symbols.wanted.insert(name.clone()),
                (Some(name), Some(data)) if global.exported => {
                    symbols.defined.insert(name.clone());
                    if !(self.has_commons && data.is_empty()) {
                        symbols.exclusive.insert(name.clone());
                    }
                }
                _ => {}
            }
        }
        symbols.has_constructors = !program.constructors.is_empty();
    }
}

impl Build {
    /// The sources that could not be compiled or read, each with the reason.
    pub fn failures(&self) -> impl Iterator<Item = (&PathBuf, &String)> {
        self.units.iter().filter_map(|unit| Some((&unit.source, unit.bitcode.as_ref().err()?)))
    }

    /// The flags that the analysis lacks, each with the sources that it was given for.
    pub fn dropped_flags(&self) -> BTreeMap<&str, BTreeSet<&Path>> {
        let mut flags = BTreeMap::<_, BTreeSet<_>>::new();
        for unit in &self.units {
            for flag in &unit.dropped_flags {
                flags.entry(flag.as_str()).or_default().insert(unit.source.as_path());
            }
        }
        flags
    }

    /// For each unit, the first of its twins.
    fn originals(&self) -> Vec<usize> {
        let mut firsts = BTreeMap::new();
        let original = |(index, unit): (usize, &Unit)| {
            unit.digest.clone().map_or(index, |digest| *firsts.entry(digest).or_insert(index))
        };
        self.units.iter().enumerate().map(original).collect()
    }

    /// Sorts the units into targets. A file that defines one of `entries` is wanted by all.
    pub fn targets(&mut self, entries: &[String]) -> Vec<Target> {
        self.units.par_iter_mut().for_each(Unit::read_symbols);
        let all = 0..self.units.len();
        let linked: BTreeSet<_> =
            self.links.iter().flat_map(|link| link.required.iter().chain(&link.optional)).collect();
        let (mains, unlinked): (Vec<_>, Vec<_>) = (all.clone())
            .filter(|unit| !linked.contains(unit))
            .partition(|&unit| self.units[unit].symbols.defined.contains("main"));
        let inferred: Vec<_> =
            mains.iter().map(|&unit| self.link_around(unit, &unlinked)).collect();

        let links = self.links.iter().chain(&inferred);
        let originals = self.originals();
        let select = |link: &Link| -> BTreeSet<_> {
            self.select(link, entries).into_iter().map(|unit| originals[unit]).collect()
        };
        let mut groups: Vec<_> =
            links.map(|link| (link.name.clone(), link.api.clone(), select(link))).collect();
        let mut left = BTreeSet::from_iter(originals.iter().copied());
        groups.iter().flat_map(|(.., units)| units).for_each(|unit| _ = left.remove(unit));
        while let Some(first) = left.pop_first() {
            let link = self.link_around(first, &Vec::from_iter(left.iter().copied()));
            let units = select(&link);
            left.retain(|unit| !units.contains(unit));
            groups.push((link.name, None, units));
        }

        // Of a shared library and an archive with the same members, the first knows its interface.
        groups.sort_by_key(|(_, api, _)| api.is_none());
        let mut seen = BTreeSet::new();
        let distinct = groups.into_iter().filter(|(.., units)| seen.insert(units.clone()));
        let targets = distinct.map(|(name, api, units)| Target {
            name,
            api,
            inputs: units.into_iter().filter_map(|unit| self.units[unit].input()).collect(),
        });
        targets.filter(|target| !target.inputs.is_empty()).collect()
    }

    /// Where several files define a name, the nearest in the tree is the likeliest to be meant.
    fn link_around(&self, unit: usize, others: &[usize]) -> Link {
        let name = self.units[unit].source.clone();
        let mut optional = others.to_vec();
        optional.retain(|&other| !self.units[other].symbols.defined.contains("main"));
        optional.sort_by_cached_key(|&other| {
            let pairs = self.units[other].source.iter().zip(&name);
            Reverse(pairs.take_while(|(left, right)| left == right).count())
        });
        Link { name, required: vec![unit], optional, api: None }
    }

    fn select(&self, link: &Link, entries: &[String]) -> BTreeSet<usize> {
        let mut selection = Selection::default();
        selection.wanted.extend(entries.iter().map(String::as_str).chain(["main"]));
        for &unit in &link.required {
            selection.add(unit, &self.units[unit].symbols);
        }
        let optional = || link.optional.iter().map(|&unit| (unit, &self.units[unit].symbols));
        while let Some((unit, symbols)) = optional()
            .find(|&(unit, symbols)| selection.admits(unit, symbols) && selection.needs(symbols))
        {
            selection.add(unit, symbols);
        }
        if !selection.defined.contains("main") {
            for (unit, symbols) in optional() {
                if selection.admits(unit, symbols) {
                    selection.add(unit, symbols);
                }
            }
        }
        selection.units
    }
}

#[derive(Default)]
struct Selection<'a> {
    units: BTreeSet<usize>,
    defined: BTreeSet<&'a str>,
    exclusive: BTreeSet<&'a str>,
    wanted: BTreeSet<&'a str>,
}

impl<'a> Selection<'a> {
    fn add(&mut self, unit: usize, symbols: &'a Symbols) {
        self.units.insert(unit);
        self.defined.extend(symbols.defined.iter().map(String::as_str));
        self.exclusive.extend(symbols.exclusive.iter().map(String::as_str));
        self.wanted.extend(symbols.wanted.iter().map(String::as_str));
    }

    fn admits(&self, unit: usize, symbols: &Symbols) -> bool {
        let clashes = |name: &String| self.exclusive.contains(&**name);
        !self.units.contains(&unit) && !symbols.exclusive.iter().any(clashes)
    }

    /// A constructor runs although nothing names it.
    fn needs(&self, symbols: &Symbols) -> bool {
        let lacks =
            |name: &String| self.wanted.contains(&**name) && !self.defined.contains(&**name);
        symbols.has_constructors || symbols.defined.iter().any(lacks)
    }
}
