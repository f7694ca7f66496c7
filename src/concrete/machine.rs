//! An interpreter for one concrete run: frames, instructions and calls.

use std::cell::RefCell;
use std::rc::Rc;

use cranelift_entity::EntityRef;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::blocks::{Address, Block, Byte, Word, extent_of, narrowed};
use super::inputs::Inputs;
use super::library::Callback;
use crate::checks::{Direction, Subject};
use crate::findings::Rule;
use crate::ir::{
    self, BlockId, Body, Call, Callee, FunctionId, GlobalId, Operand, Operation, Register, Site,
    Slot, Type,
};
use crate::numeric::{Constraint, Linear};
use crate::program::{AllocationSite, Context, Entry, Names, Role, Stack};
use crate::trace::{Happening, Trace};

/// Why a run does not go on.
pub enum End {
    /// The entry has returned, or the program has ended.
    Finished,
    Fault(Box<Fault>),
    /// It needs what it does not know, or has broken a standing assumption.
    Astray,
    OutOfSteps,
}

pub struct Fault {
    pub rule: Rule,
    pub subject: Subject,
}

pub type Outcome<T> = Result<T, End>;
pub type Words = SmallVec<[Word; 4]>;
/// The blocks of code that runs have entered.
pub type Coverage = FxHashSet<(FunctionId, BlockId)>;

#[derive(Clone)]
pub struct Frame<'a> {
    pub function: FunctionId,
    pub body: &'a Body,
    pub block: BlockId,
    /// The instruction that is running or about to run.
    pub index: usize,
    pub stack: Stack,
    pub registers: Vec<Word>,
    /// The blocks of its locals. A variable-length array has no slot.
    pub locals: Vec<(Option<Slot>, usize)>,
    /// Set while the library function that it calls waits for a comparison.
    pub callback: Option<Callback>,
    /// Where each `setjmp` of it was, by the buffer's block and offset.
    pub marks: Vec<((usize, i64), (BlockId, usize))>,
}

#[derive(Clone)]
pub struct Machine<'a> {
    pub context: &'a Context<'a>,
    pub names: &'a RefCell<Names>,
    pub role: Role,
    pub inputs: Inputs,
    pub frames: Vec<Frame<'a>>,
    pub blocks: Vec<Block>,
    pub globals: FxHashMap<GlobalId, usize>,
    /// The words that lie in memory and are no plain numbers.
    pub stored: Vec<Word>,
    pub bundles: Vec<Rc<[Byte]>>,
    /// What the entry has returned.
    pub results: Words,
    /// What the library holds: `errno`, its tables, and the rest of `strtok`'s string.
    pub statics: FxHashMap<&'a str, Word>,
    /// Whether unknown code has run, and whether an unknown pointer has been written through.
    pub has_called_out: bool,
    pub has_strayed: bool,
    /// The instruction that is running, or that ran last.
    pub site: Site,
    pub steps: u64,
    /// Kept only in a run that is to be shown.
    pub trace: Option<Trace>,
}

const DEEPEST_CALLS: usize = 20_000;
/// What a call costs, in instructions.
const CALL_COST: u64 = 4;

impl Frame<'_> {
    pub fn site(&self) -> Site {
        let instruction = self.body.blocks[self.block].instructions[self.index];
        Site { function: self.function, instruction }
    }

    /// The registers that hold a reference: variables, and temporaries that may still be read.
    fn holders(&self, context: &Context<'_>, is_calling: bool) -> Vec<Register> {
        let (body, outline) = (self.body, context.outline(self.function));
        let next = body.successors(self.block).into_iter();
        let mut live: Vec<Register> =
            next.flat_map(|block| outline.liveness.at_start[block].clone()).collect();
        for (index, id) in
            body.blocks[self.block].instructions.iter().enumerate().skip(self.index).rev()
        {
            let operation = &body.instructions[*id].operation;
            live.retain(|register| !operation.results().contains(register));
            if index > self.index || !is_calling || self.callback.is_some() {
                live.extend(operation.operands().into_iter().filter_map(Operand::register));
            }
        }
        let first = body.blocks[self.block].instructions[0];
        live.extend(body.registers.keys().filter(|&own| outline.still_holds(body, own, first)));
        live
    }
}

impl<'a> Machine<'a> {
    /// A machine that is about to run an entry. One that `tells` keeps the trace.
    pub fn new(
        context: &'a Context<'a>,
        names: &'a RefCell<Names>,
        entry: Entry,
        inputs: Inputs,
        tells: bool,
    ) -> Self {
        let body = context.program.body(entry.function);
        let instruction = body.blocks[body.entry()].instructions[0];
        let mut this = Self {
            context,
            names,
            role: entry.role,
            inputs,
            frames: Vec::new(),
            blocks: Vec::new(),
            globals: FxHashMap::default(),
            stored: Vec::new(),
            bundles: Vec::new(),
            results: Words::new(),
            statics: FxHashMap::default(),
            has_called_out: false,
            has_strayed: false,
            site: Site { function: entry.function, instruction },
            steps: 0,
            trace: tells.then(Trace::default),
        };
        this.push_frame(entry.function, Stack::default(), &[]);
        if let (Role::Main, [count, vector, ..]) = (entry.role, &body.parameters[..])
            && let Ok(arguments) = this.command_line()
        {
            this.assign(*count, arguments[0]);
            this.assign(*vector, arguments[1]);
        }
        this
    }

    pub fn frame(&self) -> &Frame<'a> {
        self.frames.last().expect("a machine that runs has a frame")
    }

    pub fn frame_mut(&mut self) -> &mut Frame<'a> {
        self.frames.last_mut().expect("a machine that runs has a frame")
    }

    pub fn tell(&mut self, happening: impl FnOnce(&Self) -> Happening) {
        if let Some(mut trace) = self.trace.take() {
            trace.tell(self.site, happening(self));
            self.trace = Some(trace);
        }
    }

    /// Runs until it ends, or has taken so many steps in all.
    pub fn run(&mut self, limit: u64, coverage: &mut Coverage) -> End {
        while self.steps < limit {
            let Some(frame) = self.frames.last() else { return End::Finished };
            let (body, site, starts_block) = (frame.body, frame.site(), frame.index == 0);
            if starts_block {
                coverage.insert((frame.function, frame.block));
            }
            (self.site, self.steps) = (site, self.steps + 1);
            if let Err(end) = self.execute(&body.instructions[site.instruction].operation) {
                return end;
            }
        }
        End::OutOfSteps
    }

    /// The live heap blocks that nothing points to.
    pub fn lost_blocks(&self) -> Vec<usize> {
        let mut live: Vec<usize> =
            (0..self.blocks.len()).filter(|block| self.blocks[*block].is_live_heap()).collect();
        if live.is_empty() {
            return live;
        }
        let mut roots = self.exposed();
        for word in self.results.iter().chain(self.statics.values()) {
            self.targets_of(*word, &mut roots);
        }
        for (frame, depth) in self.frames.iter().zip(1..) {
            roots.extend(frame.locals.iter().map(|local| local.1));
            for register in frame.holders(self.context, depth < self.frames.len()) {
                self.targets_of(frame.registers[register.index()], &mut roots);
            }
        }
        let reached = self.reached_from(roots);
        live.retain(|block| !reached[*block]);
        live
    }

    pub fn word(&mut self, operand: Operand) -> Word {
        match operand {
            Operand::Register(register) => self.frame().registers[register.index()],
            Operand::Int { value, .. } => Word::Number(value),
            Operand::Null => Word::Number(0),
            Operand::Global(global, offset) => self.global(global, offset),
            Operand::Function(function) => Word::Function(function),
            Operand::Slot(slot) => Word::Address(self.local(slot)),
            Operand::Undefined(_) => Word::Uninitialized,
            Operand::Float { bits, .. } => Word::Number(bits as i64),
            Operand::Unknown(_) => Word::Unknown,
        }
    }

    fn local(&mut self, slot: Slot) -> Address {
        let Frame { function, body, locals, .. } = self.frame();
        if let Some(&(_, block)) = locals.iter().find(|local| local.0 == Some(slot)) {
            return Address { block, offset: 0, member: None };
        }
        let (allocation_site, size) =
            (AllocationSite::Local(*function, slot), body.slots[slot].size);
        let address = self.new_block(allocation_site, size, Byte::Uninitialized);
        self.frame_mut().locals.push((Some(slot), address.block));
        address
    }

    pub fn assign(&mut self, register: Register, word: Word) {
        self.frame_mut().registers[register.index()] = word;
    }

    pub fn type_of(&self, operand: Operand) -> Type {
        self.context.program.type_of(self.frame().body, operand)
    }

    fn execute(&mut self, operation: &Operation) -> Outcome<()> {
        let (result, word) = match *operation {
            Operation::Copy { result, value } => (result, self.word(value)),
            Operation::Binary { result, operator, left, right, wrap } => {
                (result, self.binary(operator, left, right, wrap)?)
            }
            Operation::Compare { result, predicate, left, right } => {
                (result, self.compare(predicate, left, right))
            }
            Operation::Resize { result, value, signed } => {
                (result, self.resize(value, result, signed))
            }
            Operation::Select { result, condition, then, otherwise } => {
                let chosen = if self.number(condition, false)? == 0 { otherwise } else { then };
                (result, self.word(chosen))
            }
            Operation::Offset { result, base, ref steps } => (result, self.offset(base, steps)),
            Operation::Load { result, address, volatile } => {
                (result, self.load_register(result, address, volatile)?)
            }
            Operation::Allocate { result, count, stride, .. } => {
                // A negative size moves the top of the stack the wrong way, and gives no room.
                let signed =
                    u64::from(self.bits_of(count)) >= 8 * self.context.program.pointer_bytes;
                let size = self.number(count, signed)?.max(0).saturating_mul(stride.into());
                let size = u32::try_from(size).or(Err(End::Astray))?;
                let address = self.new_block(
                    AllocationSite::Provided(self.site),
                    size.into(),
                    Byte::Uninitialized,
                );
                self.frame_mut().locals.push((None, address.block));
                (result, Word::Address(address))
            }
            Operation::SaveStack { result } => (result, Word::Number(self.blocks.len() as i64)),
            _ => return self.execute_statement(operation),
        };
        let frame = self.frame_mut();
        frame.registers[result.index()] = word;
        frame.index += 1;
        Ok(())
    }

    fn execute_statement(&mut self, operation: &Operation) -> Outcome<()> {
        match *operation {
            Operation::Store { address, value } => {
                let (size, word) =
                    (self.context.program.size_of(self.type_of(value)), self.word(value));
                self.put(address, size, word)?;
            }
            Operation::RestoreStack { mark } => {
                let mark = self.number(mark, false)? as usize;
                self.end_locals(|slot, block| slot.is_none() && block >= mark);
            }
            Operation::BeginLife(slot) => {
                let block = self.local(slot).block;
                self.blocks[block].reset(Byte::Uninitialized);
            }
            Operation::EndLife(ended) => self.end_locals(|slot, _| slot == Some(ended)),
            Operation::Unknown { ref results, ref inputs, .. } => {
                self.lose(inputs);
                results.iter().for_each(|result| self.assign(*result, Word::Unknown));
            }
            Operation::StartVarargs { list, bytes } => self.put(list, bytes, Word::Unknown)?,
            Operation::Call(ref call) => return self.call(call),
            _ => return self.terminate(operation),
        }
        self.frame_mut().index += 1;
        Ok(())
    }

    fn terminate(&mut self, operation: &Operation) -> Outcome<()> {
        let block = match *operation {
            Operation::Jump(block) => block,
            Operation::Branch { condition, then, otherwise } => {
                let taken = self.number(condition, false)? != 0;
                self.tell(|_| Happening::Branch(taken, Constraint::Zero(Linear::default())));
                if taken { then } else { otherwise }
            }
            Operation::Switch { value, ref cases, default } => {
                let case = self.case(value, cases)?;
                self.tell(|_| Happening::Case(case.map(|case| case.0.into())));
                case.map_or(default, |case| case.1)
            }
            Operation::Return(ref values) => {
                let words = values.iter().map(|value| self.word(*value)).collect();
                return self.leave(words);
            }
            _ => return Err(End::Astray),
        };
        let frame = self.frame_mut();
        (frame.block, frame.index) = (block, 0);
        Ok(())
    }

    /// Lets the blocks that operands point to escape.
    pub fn lose(&mut self, operands: &[Operand]) {
        for operand in operands {
            let word = self.word(*operand);
            self.escape(word);
        }
    }

    fn end_locals(&mut self, ends: impl Fn(Option<Slot>, usize) -> bool) {
        while let Some(index) = self.frame().locals.iter().rposition(|local| ends(local.0, local.1))
        {
            let (_, block) = self.frame_mut().locals.swap_remove(index);
            self.end_life(block);
        }
    }

    fn offset(&mut self, base: Operand, steps: &[ir::Step]) -> Word {
        let word = self.word(base);
        let (mut offset, mut member) = match word {
            Word::Address(address) => (address.offset, address.member),
            Word::Number(number) => (number, None),
            Word::Uninitialized => return word,
            _ => return self.unknown_from(&[base]),
        };
        for step in steps {
            member = member.filter(|&ends| !step.leaves(extent_of(ends), self.context.program));
            let distance = match *step {
                ir::Step::Index { index, stride } => match self.number(index, true) {
                    Ok(index) => (index as i64).wrapping_mul(stride as i64),
                    Err(_) => return self.unknown_from(&[base]),
                },
                ir::Step::Field { offset, .. } => offset as i64,
                ir::Step::Row { .. } | ir::Step::Container(_) => 0,
            };
            offset = offset.wrapping_add(distance);
            member = narrowed(member, offset, step.extent());
        }
        match word {
            Word::Address(address) => Word::Address(Address { offset, member, ..address }),
            _ => Word::Number(offset),
        }
    }

    fn load_register(
        &mut self,
        result: Register,
        operand: Operand,
        volatile: bool,
    ) -> Outcome<Word> {
        let program = self.context.program;
        if let Operand::Global(global, 0) = operand
            && let ir::Global { name: Some(name), initializer: None, .. } = &program.globals[global]
            && matches!(name.as_str(), "stdin" | "stdout" | "stderr")
        {
            return Ok(Word::Handle);
        }
        let ty = self.frame().body.registers[result].ty;
        if self.word(operand) == Word::Unknown {
            if program.size_of(ty) >= program.pointer_bytes {
                self.expose();
            }
            return Ok(Word::Unknown);
        }
        let address = self.access(operand, program.size_of(ty), Direction::Read)?;
        if volatile
            && ty != Type::Pointer
            && matches!(self.blocks[address.block].allocation_site, AllocationSite::Global(_))
        {
            return Ok(Word::Unknown);
        }
        self.load(address, program.size_of(ty))
    }

    /// Stores a word through an operand.
    pub fn put(&mut self, operand: Operand, size: u64, word: Word) -> Outcome<()> {
        if self.word(operand) == Word::Unknown {
            self.havoc(true);
            self.escape(word);
            return Ok(());
        }
        let address = self.access(operand, size, Direction::Write)?;
        self.store(address, size, word)
    }

    fn call(&mut self, call: &Call) -> Outcome<()> {
        self.steps += CALL_COST;
        let function = match call.callee {
            Callee::Direct(function) => function,
            Callee::Indirect(pointer) => match self.word(pointer) {
                Word::Function(function) => function,
                Word::Unknown if self.context.analyzed_callees(self.site).is_empty() => {
                    return self.call_outside(call);
                }
                _ => return Err(self.enter(pointer, Direction::Read).err().unwrap_or(End::Astray)),
            },
            Callee::Assembly => return self.call_outside(call),
        };
        if let Some(model) = self.context.model(function) {
            return self.call_library(function, &model, call);
        }
        if !self.context.is_analyzed(function) {
            return self.call_outside(call);
        }
        let arguments: Words = call.arguments.iter().map(|argument| self.word(*argument)).collect();
        self.call_body(function, &arguments)
    }

    fn call_outside(&mut self, call: &Call) -> Outcome<()> {
        self.lose(&call.arguments);
        if call.attributes.writes_nothing {
            self.expose();
        } else {
            self.havoc(false);
        }
        if call.attributes.no_return {
            return Err(End::Astray);
        }
        self.resume(&[]);
        Ok(())
    }

    pub fn call_body(&mut self, function: FunctionId, arguments: &[Word]) -> Outcome<()> {
        if self.frames.len() >= DEEPEST_CALLS {
            return Err(End::Astray);
        }
        // As in the fixpoint, a whole recursion has the stack of its first call.
        let (context, caller) = (self.context, self.frame());
        let recurs = self.frames.len() > 1
            && context.cycle(caller.function) == context.cycle(function)
            && context.facts.is_recursive(function);
        let stack = if recurs {
            caller.stack
        } else {
            self.names.borrow_mut().push(caller.stack, self.site)
        };
        self.tell(|_| Happening::Call(function));
        self.push_frame(function, stack, arguments);
        Ok(())
    }

    fn push_frame(&mut self, function: FunctionId, stack: Stack, arguments: &[Word]) {
        let body = self.context.program.body(function);
        self.names.borrow_mut().entered.insert(function);
        let mut registers = vec![Word::Uninitialized; body.registers.len()];
        self.steps += registers.len() as u64 / 32;
        for (index, register) in body.parameters.iter().enumerate() {
            registers[register.index()] = arguments.get(index).copied().unwrap_or(Word::Unknown);
        }
        arguments.iter().skip(body.parameters.len()).for_each(|further| self.escape(*further));
        let (locals, callback, marks) = Default::default();
        self.frames.push(Frame {
            function,
            body,
            block: body.entry(),
            index: 0,
            stack,
            registers,
            locals,
            callback,
            marks,
        });
    }

    pub fn pop_frame(&mut self) {
        self.end_locals(|_, _| true);
        self.frames.pop();
    }

    fn leave(&mut self, results: Words) -> Outcome<()> {
        self.tell(|_| Happening::Return);
        self.pop_frame();
        let Some(caller) = self.frames.last_mut() else {
            self.results = results;
            return Err(End::Finished);
        };
        match &mut caller.callback {
            Some(callback) => callback.answer = results.first().copied(),
            None => self.resume(&results),
        }
        Ok(())
    }

    /// Ends the innermost frame's call with these results. Those that are missing are unknown.
    pub fn resume(&mut self, results: &[Word]) {
        let call = self.context.program.instruction(self.frame().site());
        for (index, result) in call.operation.results().iter().enumerate() {
            self.assign(*result, results.get(index).copied().unwrap_or(Word::Unknown));
        }
        self.frame_mut().index += 1;
    }
}
