//! `heapbound.toml`.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use glob::{MatchOptions, Pattern};
use serde::Deserialize;

use super::api::{Api, Declared};
use super::files::{checkout_root, read_text, resolve, without_dots};
use crate::engine;
use crate::findings::{Analysis, Rule};
use crate::ir::{Program, Type};

const FILE_NAME: &str = "heapbound.toml";
const MOST_MEBIBYTES: u64 = 16;

#[derive(Debug, Default)]
pub struct Configuration {
    /// The file that it was read from.
    pub path: Option<PathBuf>,
    /// What it asks of the engine.
    pub options: engine::Options,
    pub api: Option<Api>,
    excluded: Paths,
    rules: Rules,
    overrides: Vec<(Paths, Rules)>,
}

type Rules = BTreeMap<Rule, bool>;

/// The files that some patterns match, themselves or by a directory above them.
#[derive(Debug, Default)]
struct Paths(Vec<Pattern>);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct Document {
    entries: Vec<String>,
    exclude: Vec<String>,
    allocation_may_fail: Option<bool>,
    rules: Rules,
    r#override: Vec<Override>,
    api: Option<Declared>,
    allocator: Vec<Allocator>,
    deallocator: Vec<Deallocator>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Override {
    paths: Vec<String>,
    rules: Rules,
}

/// Arguments count from 1, as they do in the `alloc_size` attribute.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Allocator {
    name: String,
    size: Vec<NonZeroUsize>,
    #[serde(default)]
    zeroed: bool,
    may_fail: Option<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Deallocator {
    name: String,
    pointer: Option<NonZeroUsize>,
}

impl Configuration {
    /// Reads the named file, or else the nearest one from `directory` up to the checkout's top.
    pub fn find(named: Option<&Path>, directory: &Path) -> Result<Self> {
        let top = checkout_root(directory).unwrap_or(Path::new("/"));
        let within = directory.ancestors().take_while(|ancestor| ancestor.starts_with(top));
        let nearest = || within.map(|each| each.join(FILE_NAME)).find(|file| file.exists());
        let Some(path) = named.map(|named| resolve(directory, named)).or_else(nearest) else {
            return Ok(Self::default());
        };
        let text = read_text(&path, MOST_MEBIBYTES)?;
        let name = path.strip_prefix(directory).unwrap_or(&path).display().to_string();
        let document = toml::from_str(&text).map_err(|error| {
            let before = error.span().map_or(0, |span| span.start);
            let line = text.bytes().take(before).filter(|&byte| byte == b'\n').count() + 1;
            anyhow!("{name}:{line}: {}", with_suggestion(error.message()))
        })?;
        Self::from_document(document, path).context(name)
    }

    fn from_document(document: Document, path: PathBuf) -> Result<Self> {
        if let Some(allocator) = document.allocator.iter().find(|each| each.size.is_empty()) {
            bail!("the `size` of allocator `{}` names no argument", allocator.name);
        }
        let may_fail = document.allocation_may_fail.unwrap_or(true);
        let allocators = document.allocator.into_iter().map(|each| engine::Allocator {
            name: each.name,
            size: each.size.iter().map(|argument| argument.get() - 1).collect(),
            zeroed: each.zeroed,
            may_fail: each.may_fail.unwrap_or(may_fail),
        });
        let deallocators = document.deallocator.into_iter().map(|each| engine::Deallocator {
            name: each.name,
            pointer: each.pointer.map_or(0, |argument| argument.get() - 1),
        });
        let options = engine::Options {
            entries: document.entries,
            allocation_succeeds: !may_fail,
            allocators: allocators.collect(),
            deallocators: deallocators.collect(),
            ..Default::default()
        };
        let base = path.parent().unwrap_or(&path);
        let excluded = Paths::new(base, &document.exclude, "exclude")?;
        let overrides = (document.r#override.into_iter())
            .map(|each| Ok((Paths::new(base, &each.paths, "match")?, each.rules)))
            .collect::<Result<_>>()?;
        let api = document.api.map(|declared| Api::declared(&declared, base)).transpose()?;
        Ok(Self { path: Some(path), options, api, excluded, rules: document.rules, overrides })
    }

    /// Whether a rule is on in a file. The last override that speaks of both decides.
    pub fn enables(&self, rule: Rule, file: Option<&Path>) -> bool {
        let overridden = self.overrides.iter().rev().find_map(|(paths, rules)| {
            rules.get(&rule).filter(|_| file.is_some_and(|file| paths.contain(file)))
        });
        overridden.or(self.rules.get(&rule)).copied().unwrap_or(true)
    }

    /// Takes out the checks and the findings of rules that are off.
    pub fn apply_rules(&self, analysis: &mut Analysis) {
        analysis.findings.retain(|finding| self.enables(finding.rule, finding.place.file()));
        for function in &mut analysis.functions {
            function.checks.retain(|check| {
                self.enables(check.rule, check.position.as_ref().map(|at| &*at.file))
            });
        }
    }

    pub fn excludes(&self, file: &Path) -> bool {
        self.excluded.contain(file)
    }

    /// The functions that are declared to allocate or to free.
    pub fn declared_functions(&self) -> impl Iterator<Item = &String> {
        let allocators = self.options.allocators.iter().map(|each| &each.name);
        allocators.chain(self.options.deallocators.iter().map(|each| &each.name))
    }

    /// Refuses a declaration that does not fit the function's type, which would mislead the engine.
    pub fn check_against(&self, program: &Program) -> Result<()> {
        for function in program.functions.values() {
            let name = &function.name;
            let may_be = |argument: usize, fits: fn(&Type) -> bool| {
                function.parameters.get(argument).map_or(function.variadic, fits)
            };
            for allocator in self.options.allocators.iter().filter(|each| each.name == *name) {
                ensure!(
                    function.results == [Type::Pointer],
                    "allocator `{name}` returns no pointer"
                );
                for &index in &allocator.size {
                    let fits = may_be(index, |ty| matches!(ty, Type::Int(_)));
                    ensure!(fits, "allocator `{name}` has no integer as argument {}", index + 1);
                }
            }
            for deallocator in self.options.deallocators.iter().filter(|each| each.name == *name) {
                let index = deallocator.pointer;
                let fits = may_be(index, |ty| *ty == Type::Pointer);
                ensure!(fits, "deallocator `{name}` has no pointer as argument {}", index + 1);
            }
        }
        Ok(())
    }
}

impl Paths {
    fn new(base: &Path, patterns: &[String], purpose: &str) -> Result<Self> {
        let base = Pattern::escape(&base.to_string_lossy());
        let patterns = patterns.iter().map(|pattern| {
            Pattern::new(&without_dots(&Path::new(&base).join(pattern)).to_string_lossy())
                .map_err(|error| anyhow!("cannot {purpose} `{pattern}`: {}", error.msg))
        });
        Ok(Self(patterns.collect::<Result<_>>()?))
    }

    fn contain(&self, file: &Path) -> bool {
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        self.0.iter().any(|pattern| {
            file.ancestors().any(|path| pattern.matches_with(&path.to_string_lossy(), options))
        })
    }
}

/// serde quotes the unknown key first and then every known one.
fn with_suggestion(message: &str) -> String {
    let (true, Some((found, expected))) =
        (message.starts_with("unknown "), message.split_once("`, expected"))
    else {
        return message.to_owned();
    };
    let key = found.split_once('`').map_or(found, |(_, key)| key);
    let known = expected.split('`').skip(1).step_by(2);
    match nearest(key, known) {
        Some(known) => format!("unknown key `{key}`; did you mean `{known}`?"),
        None => format!("unknown key `{key}`; expected{expected}"),
    }
}

/// The known word that `word` is most likely a slip for.
pub(super) fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let scored = known.into_iter().map(|known| (strsim::jaro_winkler(&word, known), known));
    let (score, best) = scored.max_by(|left, right| left.0.total_cmp(&right.0))?;
    (score > 0.8).then_some(best)
}
