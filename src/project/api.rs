//! A library's public interface, where that is less than all of its functions that are not static.
//!
//! An entry is checked against a contract that asks whatever it needs of its callers. A function
//! that only the library calls should be checked against those calls. So, as in LLVM's `internalize`
//! pass, such a function is made static before the analysis. One that the public functions do not
//! lead to stays an entry, or it would go unchecked.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use glob::Pattern;
use serde::Deserialize;

use super::files::read_text;
use crate::ir::{Callee, Datum, Function, FunctionId, Operand, Operation, Program};

const MOST_MEBIBYTES: u64 = 256;

/// `[api]` in `heapbound.toml`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Declared {
    #[serde(default)]
    headers: Vec<String>,
    #[serde(default)]
    functions: Vec<String>,
    export_list: Option<String>,
}

/// Which functions are public. The default is those that are not hidden.
#[derive(Clone, Debug, Default)]
pub struct Api {
    /// The words in its headers.
    words: BTreeSet<String>,
    public: Vec<Pattern>,
    /// These yield to the words and to the public patterns.
    private: Vec<Pattern>,
    /// Whether it is the user's own statement, which overrides visibility.
    is_declared: bool,
}

impl Api {
    pub(super) fn declared(declared: &Declared, base: &Path) -> Result<Self> {
        let list =
            declared.export_list.as_ref().map(|file| read_text(&base.join(file), MOST_MEBIBYTES));
        let mut api = Self::exported_by(&list.transpose()?.unwrap_or_default());
        for name in &declared.functions {
            api.public.push(Pattern::new(name).with_context(|| format!("cannot match `{name}`"))?);
        }
        for pattern in &declared.headers {
            let whole = Path::new(&Pattern::escape(&base.to_string_lossy())).join(pattern);
            let files = glob::glob(&whole.to_string_lossy())
                .with_context(|| format!("cannot match `{pattern}`"))?;
            let files = files.collect::<Result<Vec<_>, _>>()?;
            ensure!(!files.is_empty(), "no header of the API matches `{pattern}`");
            for file in files {
                let code = without_comments(&read_text(&file, MOST_MEBIBYTES)?, "//");
                let words =
                    code.split(|next: char| !next.is_alphanumeric() && !"_$".contains(next));
                api.words.extend(words.map(String::from));
            }
        }
        Ok(Self { is_declared: true, ..api })
    }

    /// Reads a linker's version script, or a plain list of names.
    pub(super) fn exported_by(list: &str) -> Self {
        let (mut api, mut is_local) = (Self::default(), false);
        let list = without_comments(list, "#").replace(['{', '}'], " global ");
        for word in list.split(|next: char| next.is_whitespace() || ";:\"".contains(next)) {
            match word {
                "" => {}
                "global" | "local" => is_local = word == "local",
                _ if is_local => api.private.extend(Pattern::new(word)),
                _ => api.public.extend(Pattern::new(word)),
            }
        }
        // A version script exports what it does not speak of, and a plain list does not.
        if !list.contains(';') {
            api.private.extend(Pattern::new("*"));
        }
        api
    }

    fn includes(&self, Function { name, attributes, .. }: &Function) -> bool {
        // The names in a list for Mach-O begin with an underscore.
        let matches = |pattern: &Pattern| {
            pattern.matches(name) || pattern.as_str().strip_prefix('_') == Some(name)
        };
        let is_listed = self.words.contains(name) || self.public.iter().any(matches);
        // An alias may be public under a name that is not known here.
        attributes.aliased
            || (is_listed || !self.private.iter().any(matches))
                && (self.is_declared || !attributes.hidden)
    }

    /// Makes static the internal functions of a library that its public ones or the chosen `entries`
    /// lead to. Says whether there were any.
    pub fn internalize(&self, program: &mut Program, entries: &[String]) -> bool {
        let defined =
            || program.functions.iter().filter(|(_, own)| own.exported && own.body.is_some());
        if defined().any(|(_, function)| function.name == "main") {
            return false;
        }
        let (public, internal): (Vec<_>, Vec<_>) = defined()
            .partition(|(_, function)| self.includes(function) || entries.contains(&function.name));
        let reached = reached_from(program, public.iter().map(|entry| entry.0));
        let internal: Vec<_> =
            internal.iter().map(|entry| entry.0).filter(|id| reached.contains(id)).collect();
        internal.iter().for_each(|&id| program.functions[id].exported = false);
        !internal.is_empty()
    }
}

/// The functions that these name, directly or through other functions and the values of globals.
fn reached_from(
    program: &Program,
    roots: impl Iterator<Item = FunctionId>,
) -> BTreeSet<FunctionId> {
    let (mut functions, mut globals) = (BTreeSet::new(), BTreeSet::new());
    let mut pending: Vec<_> = roots.map(Operand::Function).collect();
    while let Some(operand) = pending.pop() {
        match operand {
            Operand::Function(id) if functions.insert(id) => {
                let body = program.functions[id].body.iter();
                for instruction in body.flat_map(|body| body.instructions.values()) {
                    pending.extend(instruction.operation.operands());
                    if let Operation::Call(call) = &instruction.operation
                        && let Callee::Direct(callee) = call.callee
                    {
                        pending.push(Operand::Function(callee));
                    }
                }
            }
            Operand::Global(id, _) if globals.insert(id) => {
                for (_, datum) in program.globals[id].initializer.iter().flatten() {
                    if let Datum::Address(address) = datum {
                        pending.push(*address);
                    }
                }
            }
            _ => {}
        }
    }
    functions
}

/// The text without `/* */` comments and those that `marker` begins. A string begins neither.
fn without_comments(mut text: &str, marker: &str) -> String {
    let mut code = String::new();
    while let Some(next) = text.chars().next() {
        let through = |end: &str| text[1..].find(end).map_or(text.len(), |at| 1 + at + end.len());
        let (length, is_code) = match next {
            '/' if text.starts_with("/*") => (through("*/"), false),
            '"' => (through("\"").min(through("\n")), true),
            _ if text.starts_with(marker) => (through("\n"), false),
            _ => (next.len_utf8(), true),
        };
        code += if is_code { &text[..length] } else { " " };
        text = &text[length..];
    }
    code
}
