//! Rewriting the calls of functions whose descriptions need more than the program passes them.

use super::{calls, is_in_data, operations, takes_address};
use crate::ir::{
    Block, BlockId, Body, Call, Callee, FunctionId, Instruction, InstructionId, Location, Operand,
    Operation, Predicate, Program, Register, RegisterInfo, Step, Type,
};
use crate::libc::{Builtin, Effect, Model};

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
            Operation::Store { address, value, volatile: false },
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
pub(super) fn renumber(body: &mut Body) {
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

pub(super) fn expand_calls(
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

/// Whether a function that ends a thread may be called in one that can be joined.
pub(super) fn cuts_short(program: &Program, exit: FunctionId) -> bool {
    let others = program.functions.values().filter(|function| function.name != "main");
    let mut instructions =
        others.flat_map(|function| &function.body).flat_map(|body| body.instructions.values());
    takes_address(program, exit)
        || instructions.any(|instruction| calls(&instruction.operation, exit))
}

/// Makes a return of each call of `exit` in a function that runs only as the start of a thread.
pub(super) fn return_from_threads(
    program: &mut Program,
    models: &[(FunctionId, Model)],
    exit: FunctionId,
) {
    let spawns = |operation: &Operation, function: FunctionId| {
        models.iter().any(|(id, model)| {
            matches!((model.builtin, operation), (Some(Builtin::Spawn { start }), Operation::Call(call))
                if calls(operation, *id) && call.arguments.get(start) == Some(&Operand::Function(function)))
        })
    };
    for function in program.functions.keys() {
        let Some(body) = &program.functions[function].body else { continue };
        let ends = |block: &Block| {
            let &[.., call, last] = &block.instructions[..] else { return None };
            let Operation::Call(Call { arguments, .. }) = &body.instructions[call].operation else {
                return None;
            };
            let types = arguments.iter().map(|&argument| program.type_of(body, argument));
            (calls(&body.instructions[call].operation, exit)
                && matches!(body.instructions[last].operation, Operation::Unreachable)
                && types.eq(program.functions[function].results.iter().copied()))
            .then(|| (call, arguments.clone()))
        };
        let ends: Vec<_> =
            body.blocks.iter().filter_map(|(id, block)| Some((id, ends(block)?))).collect();
        let names = |operation: &&Operation| {
            calls(operation, function)
                || operation.operands().contains(&Operand::Function(function))
        };
        let is_start = || {
            let uses = Vec::from_iter(operations(program).filter(names));
            !uses.is_empty()
                && !is_in_data(program, function)
                && uses.iter().all(|found| spawns(found, function))
        };
        if !ends.is_empty()
            && is_start()
            && let Some(body) = &mut program.functions[function].body
        {
            for (block, (call, results)) in ends {
                body.instructions[call].operation = Operation::Return(results);
                body.blocks[block].instructions.pop();
            }
            renumber(body);
        }
    }
}
