//! Linking a program with the library: what the descriptions take for granted becomes plain IR.
//!
//! The library's storage becomes globals, a pointer that a function loads becomes a further argument,
//! and a new thread becomes a call. Every later layer then handles these as it handles the program's own.
//! A call that installs a signal handler gets a second result, by which the pre-analysis names that.

mod rewrite;

use self::rewrite::{cuts_short, expand_calls, renumber, return_from_threads};
use super::statics::{OPTARG, OPTIND, STANDARD_STREAMS};
use super::{Effect, Ending, Family, Model, layouts, model_in};
use crate::ir::{
    BlockId, Call, Callee, Datum, FunctionId, Global, GlobalId, Library, Operand, Operation,
    Program,
};

/// Links a program that was compiled for the target with this triple.
pub fn link(program: &mut Program, target: &str) {
    program.library.target = target.to_owned();
    let bodiless = program.functions.iter().filter(|(_, function)| function.body.is_none());
    let models: Vec<(FunctionId, Model)> = bodiless
        .filter_map(|(id, function)| Some((id, model_in(program, &function.name)?)))
        .collect();
    let exits: Vec<FunctionId> = models
        .iter()
        .filter(|(_, model)| model.ending() == Some(Ending::Thread))
        .map(|entry| entry.0)
        .collect();
    exits.iter().for_each(|&exit| return_from_threads(program, &models, exit));
    let declares = |names: &[&str]| {
        models.iter().any(|(id, _)| names.contains(&program.functions[*id].name.as_str()))
    };
    program.library = Library {
        lends_buffers: models.iter().any(|(id, model)| lends_buffer(program, *id, model)),
        lends_variables: declares(&["putenv"]) || declared(program, "environ").is_some(),
        has_threads: declares(&["pthread_create", "thrd_create"]),
        cuts_threads_short: declares(&["pthread_cancel"])
            || exits.iter().any(|&exit| cuts_short(program, exit)),
        ..program.library.clone()
    };
    define_standard_streams(program);
    define_statics(program, &models);
    for function in program.functions.keys() {
        let Some(mut body) = program.functions[function].body.take() else { continue };
        let (size, mut block) = (body.instructions.len(), 0);
        while block < body.blocks.len() {
            expand_calls(program, &models, &mut body, BlockId::from_u32(block as u32));
            block += 1;
        }
        if body.instructions.len() > size {
            renumber(&mut body);
        }
        program.functions[function].body = Some(body);
    }
}

/// Whether the program may give a stream a buffer through this function.
fn lends_buffer(program: &Program, function: FunctionId, model: &Model) -> bool {
    let is_passed = |argument: usize| {
        let passes = |operation: &Operation| {
            matches!(operation, Operation::Call(Call { callee: Callee::Direct(callee), arguments, .. })
                if *callee == function && arguments.get(argument) != Some(&Operand::Null))
        };
        takes_address(program, function) || operations(program).any(passes)
    };
    (model.uses_stream() || model.allocates() == Some(Family::Stream))
        && model
            .possible_effects()
            .any(|effect| matches!(effect, Effect::Lends(at) if is_passed(at)))
}

fn calls(operation: &Operation, function: FunctionId) -> bool {
    matches!(operation, Operation::Call(Call { callee: Callee::Direct(callee), .. }) if *callee == function)
}

fn operations(program: &Program) -> impl Iterator<Item = &Operation> {
    let bodies = program.functions.values().flat_map(|function| &function.body);
    bodies.flat_map(|body| body.instructions.values()).map(|instruction| &instruction.operation)
}

fn is_in_data(program: &Program, function: FunctionId) -> bool {
    let mut data = program.globals.values().flat_map(|global| global.initializer.iter().flatten());
    data.any(|(_, datum)| *datum == Datum::Address(Operand::Function(function)))
}

fn takes_address(program: &Program, function: FunctionId) -> bool {
    let names = |operation: &Operation| operation.operands().contains(&Operand::Function(function));
    is_in_data(program, function) || operations(program).any(names)
}

fn define(program: &mut Program, name: &str, size: u64, initial: Vec<(u64, Datum)>) -> GlobalId {
    let global = program.globals.push(Global {
        name: Some(name.to_owned()),
        size: Some(size),
        constant: false,
        unsigned: false,
        exported: false,
        initializer: Some(initial),
        location: None,
    });
    program.library.globals.insert(name.to_owned(), global);
    global
}

/// The variable of the library's with this name, if the program declares it.
fn declared(program: &Program, name: &str) -> Option<GlobalId> {
    let is_wanted =
        |global: &Global| global.name.as_deref() == Some(name) && global.initializer.is_none();
    program.globals.keys().find(|&id| is_wanted(&program.globals[id]))
}

/// Gives such a variable the value that it has at start-up, if its declaration fits that.
fn initialize(program: &mut Program, global: GlobalId, size: u64, value: Datum) {
    let global = &mut program.globals[global];
    if global.size == Some(size) {
        (global.initializer, global.exported) = (Some(vec![(0, value)]), false);
    }
}

fn define_standard_streams(program: &mut Program) {
    for (variable, stream) in STANDARD_STREAMS {
        if let Some(variable) = declared(program, variable) {
            let size = layouts::FILE_BYTES;
            let stream = define(program, stream, size, vec![(0, Datum::Unknown(size))]);
            let address = Datum::Address(Operand::Global(stream, 0));
            initialize(program, variable, program.pointer_bytes, address);
        }
    }
}

fn define_statics(program: &mut Program, models: &[(FunctionId, Model)]) {
    for storage in models.iter().flat_map(|(_, model)| model.statics()) {
        if storage.global(program).is_some() {
            continue;
        }
        if let Some(size) = storage.size.and_then(|size| size.fixed(program.pointer_bytes)) {
            define(program, storage.name, size, Vec::new());
        } else if let Some(global) = declared(program, storage.name) {
            program.library.globals.insert(storage.name.to_owned(), global);
        }
    }
    for (storage, bytes, value) in [(OPTIND, 4, 1), (OPTARG, program.pointer_bytes, 0)] {
        if let Some(global) = storage.global(program) {
            initialize(program, global, bytes, Datum::Integers { bytes, values: vec![value] });
        }
    }
}
