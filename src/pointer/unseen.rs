//! The functions that code outside the program calls without being handed their address.
//!
//! A parser calls `yyerror` by name, and a vector table in assembly names each interrupt handler.
//! But the linker would let outside code call any exported function, and to allow for that would
//! turn the unused half of every linked library into entries with unknown arguments. So this is a
//! judgement, by marks, by names and by company. `docs/verdicts.md` lists it as an assumption.

use cranelift_entity::EntitySet;
use rustc_hash::FxHashMap;

use super::{Config, Models};
use crate::ir::{Call, Callee, Datum, FileId, Function, FunctionId, Operand, Operation, Program};

/// Names that other code is known to call, even if the program does so too.
const HOOKS: [&str; 4] = ["yyerror", "yylex", "yywrap", "matherr"];
const HOOK_PREFIXES: [&str; 2] = ["__wrap_", "__vector_"];
/// The ends of the names that start-up code gives to interrupt handlers, in lower case.
const HANDLER_SUFFIXES: [&str; 5] = ["_handler", "irqhandler", "isr", "_irq", "_interrupt"];
/// A file is a library's if so many of its exported functions start with the same few letters.
const FAMILY: usize = 3;
const FAMILY_LETTERS: usize = 3;

#[derive(Default)]
pub(super) struct Unseen {
    /// Those that hardware or the run-time system may call.
    pub always: Vec<FunctionId>,
    /// Those that a function with no body or model may call.
    pub by_outside_code: Vec<FunctionId>,
}

impl Unseen {
    pub fn find(program: &Program, config: &Config, models: &Models) -> Self {
        let (mentioned, families) = (mentioned(program), families(program));
        let home = config.entries.first().and_then(|&main| file(&program.functions[main]));
        let is_hosted = models.iter().any(|(id, model)| {
            model.is_some() && !is_built_in(&program.functions[id].name) && mentioned.contains(id)
        });
        let mut unseen = Self::default();
        for (id, function) in program.functions.iter().filter(|entry| entry.1.body.is_some()) {
            let is_named = function.exported && !config.library && !config.entries.contains(&id);
            let is_idle = is_named && !mentioned.contains(id);
            let is_stranger = file(function) == home || families[&family(function)] < FAMILY;
            let may_be_handler = function.parameters.is_empty()
                && function.results.is_empty()
                && (has_name_of_handler(&function.name) || is_stranger && !is_hosted);
            if function.attributes.runs_unseen
                || is_named && is_hook(&function.name)
                || is_idle && may_be_handler
            {
                unseen.always.push(id);
            } else if is_idle && is_stranger {
                unseen.by_outside_code.push(id);
            }
        }
        unseen
    }
}

/// Those of the callbacks that outside code finds by their names.
pub fn called_by_name(program: &Program, callbacks: &[FunctionId]) -> Vec<FunctionId> {
    let mentioned = mentioned(program);
    let is_named = |&id: &FunctionId| {
        let function = &program.functions[id];
        function.exported && (is_hook(&function.name) || !mentioned.contains(id))
    };
    callbacks.iter().copied().filter(is_named).collect()
}

/// Whether a compiler calls it even where there is no C library.
fn is_built_in(name: &str) -> bool {
    matches!(name, "memcpy" | "memmove" | "memset" | "memcmp")
}

fn is_hook(name: &str) -> bool {
    HOOKS.contains(&name) || HOOK_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}

fn has_name_of_handler(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    name.starts_with("isr") || HANDLER_SUFFIXES.iter().any(|suffix| name.ends_with(suffix))
}

fn file(function: &Function) -> Option<FileId> {
    function.location.map(|location| location.file)
}

type Family<'a> = (Option<FileId>, &'a [u8]);

fn family(function: &Function) -> Family<'_> {
    let name = function.name.as_bytes();
    (file(function), &name[..name.len().min(FAMILY_LETTERS)])
}

/// How many exported definitions each family has.
fn families(program: &Program) -> FxHashMap<Family<'_>, usize> {
    let mut sizes = FxHashMap::default();
    for function in program.functions.values().filter(|function| function.body.is_some()) {
        *sizes.entry(family(function)).or_default() += usize::from(function.exported);
    }
    sizes
}

/// The functions that the program calls or takes the address of, anywhere but in themselves.
fn mentioned(program: &Program) -> EntitySet<FunctionId> {
    let mut mentioned = EntitySet::new();
    mentioned.extend(program.constructors.iter().chain(&program.destructors).copied());
    for (id, function) in &program.functions {
        for instruction in function.body.iter().flat_map(|body| body.instructions.values()) {
            let mut operands = instruction.operation.operands();
            if let Operation::Call(Call { callee: Callee::Direct(callee), .. }) =
                instruction.operation
            {
                operands.push(Operand::Function(callee));
            }
            mentioned
                .extend(operands.into_iter().filter_map(Operand::function).filter(|&f| f != id));
        }
    }
    for (_, datum) in program.globals.values().flat_map(|g| g.initializer.iter().flatten()) {
        if let Datum::Address(address) = datum {
            mentioned.extend(address.function());
        }
    }
    mentioned
}
