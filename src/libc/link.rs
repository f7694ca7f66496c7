//! Linking a program with the library: what the descriptions take for granted becomes plain IR.
//!
//! The library's storage becomes globals, a pointer that a function loads becomes a further argument,
//! and a new thread becomes a call. Every later layer then handles these as it handles the program's own.
//! A call that installs a signal handler gets a second result, by which the pre-analysis names that.

use super::statics::{OPTARG, OPTIND, STANDARD_STREAMS};
use super::{Builtin, Effect, Family, Model, layouts, model_in};
use crate::ir::{
    Block, BlockId, Body, Call, Callee, Datum, FunctionId, Global, GlobalId, Instruction,
    InstructionId, Library, Location, Operand, Operation, Predicate, Program, Register,
    RegisterInfo, Step, Type,
};

/// Links a program that was compiled for the target with this triple.
pub fn link(program: &mut Program, target: &str) {
    program.library.target = target.to_owned();
    let bodiless = program.functions.iter().filter(|(_, function)| function.body.is_none());
    let models: Vec<(FunctionId, Model)> = bodiless
        .filter_map(|(id, function)| Some((id, model_in(program, &function.name)?)))
        .collect();
    let declares = |names: &[&str]| {
        models.iter().any(|(id, _)| names.contains(&program.functions[*id].name.as_str()))
    };
    program.library = Library {
        lends_buffers: models.iter().any(|(id, model)| lends_buffer(program, *id, model)),
        lends_variables: declares(&["putenv"]) || declared(program, "environ").is_some(),
        has_threads: declares(&["pthread_create", "thrd_create"]),
        cuts_threads_short: declares(&["pthread_exit", "thrd_exit", "pthread_cancel"]),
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

fn operations(program: &Program) -> impl Iterator<Item = &Operation> {
    let bodies = program.functions.values().flat_map(|function| &function.body);
    bodies.flat_map(|body| body.instructions.values()).map(|instruction| &instruction.operation)
}

fn takes_address(program: &Program, function: FunctionId) -> bool {
    let address = Operand::Function(function);
    let mut data = program.globals.values().flat_map(|global| global.initializer.iter().flatten());
    data.any(|(_, datum)| *datum == Datum::Address(address))
        || operations(program).any(|operation| operation.operands().contains(&address))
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

/// Adds instructions to a body, all at one place in the source.
struct Writer<'b> {
    body: &'b mut Body,
    location: Option<Location>,
}

impl Writer<'_> {
    fn temporary(&mut self, ty: Type) -> Register {
        self.body.registers.push(RegisterInfo { ty, variable: false, name: None, unsigned: false })
    }

    fn instruction(&mut self, operation: Operation) -> InstructionId {
        self.body.instructions.push(Instruction { operation, location: self.location })
    }

    fn call(&mut self, id: InstructionId) -> &mut Call {
        match &mut self.body.instructions[id].operation {
            Operation::Call(call) => call,
            _ => unreachable!("only calls are expanded"),
        }
    }

    /// The instructions that load the pointer at an offset, and the register that then holds it.
    fn load(&mut self, base: Operand, offset: u64) -> (Vec<InstructionId>, Register) {
        let (mut instructions, mut address) = (Vec::new(), base);
        if offset > 0 {
            let result = self.temporary(Type::Pointer);
            let steps = vec![Step::Index { index: Operand::integer(64, 1), stride: offset }];
            instructions.push(self.instruction(Operation::Offset { result, base, steps }));
            address = Operand::Register(result);
        }
        let result = self.temporary(Type::Pointer);
        instructions.push(self.instruction(Operation::Load { result, address, volatile: false }));
        (instructions, result)
    }

    /// Two empty blocks, which follow this one in number too.
    fn add_blocks_after(&mut self, block: BlockId) -> [BlockId; 2] {
        let later = |target: BlockId, by: u32| BlockId::from_u32(target.as_u32() + by);
        for instruction in self.body.instructions.values_mut() {
            let targets = match &mut instruction.operation {
                Operation::Jump(target) => vec![target],
                Operation::Branch { then, otherwise, .. } => vec![then, otherwise],
                Operation::Switch { cases, default, .. } => {
                    cases.iter_mut().map(|case| &mut case.1).chain([default]).collect()
                }
                Operation::JumpAny(targets) => targets.iter_mut().collect(),
                _ => Vec::new(),
            };
            targets
                .into_iter()
                .filter(|target| **target > block)
                .for_each(|target| *target = later(*target, 2));
        }
        let mut blocks: Vec<Block> =
            std::mem::take(&mut self.body.blocks).into_iter().map(|entry| entry.1).collect();
        let next = block.as_u32() as usize + 1;
        blocks.splice(next..next, [Block::default(), Block::default()]);
        self.body.blocks = blocks.into_iter().collect();
        [later(block, 1), later(block, 2)]
    }

    /// Splits a block after the call that creates a thread, which gets a second result:
    ///
    /// ```text
    /// status, record = pthread_create(&id, attributes, start, argument)
    /// if (record) *record = start(argument)
    /// ```
    ///
    /// The record is null unless the thread runs before its creator goes on.
    fn run_thread(&mut self, block: BlockId, position: usize, mut start: Call, result: Type) {
        let rest = self.body.blocks[block].instructions.split_off(position + 1);
        let [then, otherwise] = self.add_blocks_after(block);
        self.body.blocks[otherwise].instructions = rest;
        let [record, runs, result] =
            [Type::Pointer, Type::Int(1), result].map(|ty| self.temporary(ty));
        self.call(self.body.blocks[block].instructions[position]).results.push(record);
        start.results.push(result);
        let (address, value) = (Operand::Register(record), Operand::Register(result));
        let run = [
            Operation::Call(start),
            Operation::Store { address, value },
            Operation::Jump(otherwise),
        ];
        let instructions = run.map(|operation| self.instruction(operation)).into();
        self.body.blocks[then].instructions = instructions;
        let (predicate, condition) = (Predicate::NotEqual, Operand::Register(runs));
        let test = [
            Operation::Compare { result: runs, predicate, left: address, right: Operand::Null },
            Operation::Branch { condition, then, otherwise },
        ];
        let test = test.map(|operation| self.instruction(operation));
        self.body.blocks[block].instructions.extend(test);
    }
}

/// Numbers the instructions in the order of the blocks, as the front end leaves them.
fn renumber(body: &mut Body) {
    let old = std::mem::take(&mut body.instructions);
    for id in body.blocks.values_mut().flat_map(|block| &mut block.instructions) {
        *id = body.instructions.push(old[*id].clone());
    }
}

/// The call of a thread's start function, and the type of its result.
fn start_call(program: &Program, spawn: &Call, start: usize) -> (Call, Type) {
    // `thrd_create` has no attributes before its start function, and that returns an `int`.
    let result = if start == 1 { Type::Int(32) } else { Type::Pointer };
    let callee = match spawn.arguments[start] {
        Operand::Function(function)
            if program.functions[function].parameters == [Type::Pointer]
                && program.functions[function].results == [result] =>
        {
            Callee::Direct(function)
        }
        pointer => Callee::Indirect(pointer),
    };
    let arguments = vec![spawn.arguments[start + 1]];
    (Call { results: Vec::new(), callee, arguments, attributes: Default::default() }, result)
}

fn expand_calls(
    program: &Program,
    models: &[(FunctionId, Model)],
    body: &mut Body,
    block: BlockId,
) {
    for position in (0..body.blocks[block].instructions.len()).rev() {
        let id = body.blocks[block].instructions[position];
        let Instruction { operation: Operation::Call(call), location } = &body.instructions[id]
        else {
            continue;
        };
        let Callee::Direct(callee) = call.callee else { continue };
        let Ok(found) = models.binary_search_by_key(&callee, |entry| entry.0) else { continue };
        let (model, location) = (models[found].1, *location);
        let is_pointer = |index: usize| {
            call.arguments.get(index).is_some_and(|&at| program.type_of(body, at) == Type::Pointer)
        };
        if let Some(&Effect::Loads { from, word, into }) = model.effects.first()
            && call.arguments.len() == into
            && is_pointer(from)
        {
            let base = call.arguments[from];
            let mut writer = Writer { body, location };
            let (loading, loaded) = writer.load(base, word * program.pointer_bytes);
            writer.call(id).arguments.push(Operand::Register(loaded));
            body.blocks[block].instructions.splice(position..position, loading);
        } else if let Some(Builtin::Spawn { start }) = model.builtin
            && call.results.len() == 1
            && is_pointer(start)
            && is_pointer(start + 1)
        {
            let (start, result) = start_call(program, call, start);
            Writer { body, location }.run_thread(block, position, start, result);
        } else if model.registers_interrupt() && call.results.len() == 1 {
            let mut writer = Writer { body, location };
            let handlers = writer.temporary(Type::Pointer);
            writer.call(id).results.push(handlers);
        }
    }
}
