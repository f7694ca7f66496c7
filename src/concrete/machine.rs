//! The machine that makes concrete runs: its frames, and the instructions within one function.

use std::cell::RefCell;
use std::rc::Rc;

use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::blocks::Block;
use super::exchanges::Exchange;
use super::files::Files;
use super::inputs::{Input, Inputs};
use super::library::Callback;
use super::meters::Meters;
use super::values::{Address, Byte, Word};
use crate::checks::{Direction, Subject};
use crate::findings::Rule;
use crate::ir::{
    self, BlockId, Body, FunctionId, GlobalId, Operand, Operation, Register, Site, Slot, Type,
};
use crate::numeric::{Constraint, Linear};
use crate::program::{AllocationSite, Context, Names, Stack};
use crate::trace::{Happening, Trace};

/// Why a run does not go on.
pub enum End {
    /// The function that was [started](Machine::start) last has returned.
    Returned,
    /// The program calls `exit`, and its handlers are still to run.
    Exits,
    /// The program has ended.
    Finished,
    Fault(Box<Fault>),
    /// It needs what it does not know, or has broken a standing assumption.
    Astray,
    OutOfSteps,
    /// It is about to call outside code, and was [asked to wait](Machine::waits_for_outside) there.
    CallsOut,
}

/// What a run is made for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Search,
    /// To have a run again, with plain numbers for inputs.
    Replay,
    /// The same, for its trace and its exchanges.
    Tell,
}

pub struct Fault {
    pub rule: Rule,
    pub subject: Subject,
    pub block: Option<usize>,
}

pub type Outcome<T> = Result<T, End>;
pub type Words = SmallVec<[Word; 4]>;

#[derive(Clone)]
pub struct Frame<'a> {
    pub function: FunctionId,
    pub body: &'a Body,
    pub block: BlockId,
    /// The instruction that is running or about to run.
    pub index: usize,
    pub stack: Stack,
    /// Where its registers and its meters start among the machine's.
    pub(super) starts: (usize, usize),
    /// Whether the machine's user has called it, and not the frame below.
    pub(super) is_outermost: bool,
    /// The blocks of its locals. A variable-length array has no slot.
    pub locals: Vec<(Option<Slot>, usize)>,
    /// The block that holds its further arguments.
    pub(super) further: Option<usize>,
    /// Set while the library function that it calls waits for a comparison.
    pub callback: Option<Callback>,
    /// Where each `setjmp` of it was, by the buffer's block and offset.
    pub marks: Vec<((usize, i64), (BlockId, usize))>,
}

#[derive(Clone)]
pub struct Machine<'a> {
    pub context: &'a Context<'a>,
    pub names: &'a RefCell<Names>,
    pub inputs: Inputs,
    pub meters: Meters,
    pub frames: Vec<Frame<'a>>,
    /// The registers of all frames, and the innermost frame's `starts`.
    pub(super) registers: Vec<Word>,
    pub(super) starts: (usize, usize),
    pub blocks: Vec<Block>,
    pub globals: FxHashMap<GlobalId, usize>,
    /// The initial bytes of the globals that hold no address, which all runs share.
    pub(super) images: FxHashMap<GlobalId, Vec<Byte>>,
    /// The same for the library's tables of characters.
    pub(super) tables: FxHashMap<&'a str, Vec<Byte>>,
    pub files: Files,
    pub exit_handlers: Vec<Word>,
    /// The words that lie in memory and are no plain numbers.
    pub stored: Vec<Word>,
    pub bundles: Vec<Rc<[Byte]>>,
    /// What the last function to be started has returned.
    pub results: Words,
    /// What the machine's user holds. No block that it leads to is lost.
    pub held: Vec<Word>,
    /// What the library holds: its tables, and the rest of `strtok`'s string.
    pub statics: FxHashMap<&'a str, Word>,
    /// Whether unknown code has run, and whether an unknown pointer has been written through.
    pub has_called_out: bool,
    pub has_strayed: bool,
    pub waits_for_outside: bool,
    /// The caller's argument that the numbers of the running library call were computed from.
    pub(super) blame: Option<Input>,
    /// The least room after a read that is gauged. A library call reads its source to the very end,
    /// which must not hide how close it comes to the end of its target.
    pub(super) least_read_gap: u64,
    /// The instruction that is running, or that ran last.
    pub site: Site,
    pub steps: u64,
    /// Kept only in a run that is to be shown.
    pub trace: Option<Trace>,
    pub exchanges: Vec<Exchange>,
}

impl Frame<'_> {
    pub fn site(&self) -> Site {
        let instruction = self.body.blocks[self.block].instructions[self.index];
        Site { function: self.function, instruction }
    }
}

impl<'a> Machine<'a> {
    pub fn new(context: &'a Context<'a>, names: &'a RefCell<Names>, seed: u64) -> Self {
        let (meters, frames, registers, blocks, globals, images) = Default::default();
        let (stored, bundles, results, held, statics, exchanges, tables, files) =
            Default::default();
        Self {
            context,
            names,
            inputs: Inputs::new(seed),
            meters,
            frames,
            registers,
            starts: (0, 0),
            blocks,
            globals,
            images,
            tables,
            files,
            exit_handlers: Vec::new(),
            stored,
            bundles,
            results,
            held,
            statics,
            has_called_out: false,
            has_strayed: false,
            waits_for_outside: false,
            blame: None,
            least_read_gap: 0,
            site: Site { function: FunctionId::new(0), instruction: ir::InstructionId::new(0) },
            steps: 0,
            trace: None,
            exchanges,
        }
    }

    /// Goes back to the start of the program.
    pub fn reset(&mut self, scale: i64, mode: Mode) {
        self.inputs.restart(scale, mode != Mode::Search);
        self.files.clear();
        self.exit_handlers.clear();
        self.meters.clear();
        self.frames.clear();
        self.registers.clear();
        self.blocks.clear();
        self.globals.clear();
        self.stored.clear();
        self.bundles.clear();
        self.results.clear();
        self.held.clear();
        self.statics.clear();
        self.exchanges.clear();
        (self.has_called_out, self.has_strayed, self.waits_for_outside) = (false, false, false);
        (self.steps, self.trace) = (0, (mode == Mode::Tell).then(Trace::default));
    }

    #[inline]
    pub fn frame(&self) -> &Frame<'a> {
        self.frames.last().expect("a machine that runs has a frame")
    }

    #[inline]
    pub fn frame_mut(&mut self) -> &mut Frame<'a> {
        self.frames.last_mut().expect("a machine that runs has a frame")
    }

    #[inline]
    pub fn tell(&mut self, happening: impl FnOnce(&Self) -> Happening) {
        let happening = self.trace.is_some().then(|| happening(self));
        if let (Some(happening), Some(trace)) = (happening, &mut self.trace) {
            trace.tell(self.site, happening);
        }
    }

    pub fn remark(&mut self, remarks: impl IntoIterator<Item = String>) {
        remarks.into_iter().for_each(|remark| self.tell(|_| Happening::Remark(remark)));
    }

    /// The meter of the running instruction.
    #[inline]
    pub(super) fn meter(&self) -> usize {
        self.starts.1 + self.site.instruction.index()
    }

    /// Runs until it ends, or has taken so many steps in all.
    pub fn run(&mut self, limit: u64) -> End {
        loop {
            let &Frame { function, body, block, index, .. } = self.frame();
            for &instruction in &body.blocks[block].instructions[index..] {
                if self.steps >= limit {
                    return End::OutOfSteps;
                }
                (self.site, self.steps) = (Site { function, instruction }, self.steps + 1);
                match self.execute(&body.instructions[instruction].operation) {
                    Ok(true) => self.frame_mut().index += 1,
                    Ok(false) => break,
                    Err(end) => return end,
                }
            }
        }
    }

    /// Goes on after a fault as if the instruction had done something unknown.
    pub fn step_over(&mut self) {
        if let Operation::Call(call) = &self.context.program.instruction(self.site).operation {
            call.arguments.iter().for_each(|&argument| self.spoil(argument));
        }
        self.frame_mut().callback = None;
        self.resume(&[]);
    }

    /// The value of an operand, with the input that it was computed from.
    #[inline]
    pub fn traced(&mut self, operand: Operand) -> Word {
        match operand {
            Operand::Register(register) => self.register(register),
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

    pub fn word(&mut self, operand: Operand) -> Word {
        match self.traced(operand) {
            Word::Derived(number, _) => Word::Number(number),
            word => word,
        }
    }

    /// One of the innermost frame's.
    #[inline]
    pub fn register(&self, register: Register) -> Word {
        self.registers[self.starts.0 + register.index()]
    }

    #[inline]
    pub fn assign(&mut self, register: Register, word: Word) {
        self.registers[self.starts.0 + register.index()] = word;
    }

    #[inline]
    pub fn type_of(&self, operand: Operand) -> Type {
        self.context.program.type_of(self.frame().body, operand)
    }

    fn local(&mut self, slot: Slot) -> Address {
        let Frame { function, body, locals, .. } = self.frame();
        if let Some(&(_, block)) = locals.iter().find(|local| local.0 == Some(slot)) {
            return Address::of(block);
        }
        let (allocation_site, size) =
            (AllocationSite::Local(*function, slot), body.slots[slot].size);
        let address = self.new_block(allocation_site, size, Byte::Uninitialized);
        self.frame_mut().locals.push((Some(slot), address.block));
        address
    }

    /// Says whether the next instruction of the block follows.
    #[inline]
    fn execute(&mut self, operation: &Operation) -> Outcome<bool> {
        let (result, word) = match *operation {
            Operation::Copy { result, value } => (result, self.traced(value)),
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
                let chosen = if self.truth(condition)? { then } else { otherwise };
                (result, self.traced(chosen))
            }
            Operation::Offset { result, base, ref steps } => (result, self.offset(base, steps)),
            Operation::Load { result, address, volatile } => {
                (result, self.load_register(result, address, volatile)?)
            }
            Operation::Store { address, value, .. } => {
                let size = self.context.program.size_of(self.type_of(value));
                let word = self.traced(value);
                return self.put(address, size, word).map(|()| true);
            }
            Operation::Jump(block) => return Ok(self.go_to(block)),
            Operation::Branch { condition, then, otherwise } => {
                let taken = self.truth(condition)?;
                self.meters.count(self.meter(), taken);
                self.tell(|_| Happening::Branch(taken, Constraint::Zero(Linear::default())));
                return Ok(self.go_to(if taken { then } else { otherwise }));
            }
            _ => return self.execute_rare(operation),
        };
        self.assign(result, word);
        Ok(true)
    }

    fn execute_rare(&mut self, operation: &Operation) -> Outcome<bool> {
        match *operation {
            Operation::Call(ref call) => return self.call(call).map(|()| false),
            Operation::Return(ref values) => {
                let words = values.iter().map(|value| self.traced(*value)).collect();
                return self.leave(words).map(|()| false);
            }
            Operation::Switch { value, ref cases, default } => {
                let case = self.case(value, cases)?;
                let block = case.map_or(default, |case| case.1);
                let first = self.frame().body.blocks[block].instructions[0];
                self.meters.count(self.starts.1 + first.index(), false);
                self.tell(|_| Happening::Case(case.map(|case| case.0.into())));
                return Ok(self.go_to(block));
            }
            Operation::Allocate { result, count, stride, .. } => {
                let address = self.allocate_on_stack(count, stride)?;
                self.assign(result, Word::Address(address));
            }
            Operation::SaveStack { result } => {
                self.assign(result, Word::Number(self.blocks.len() as i64))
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
            Operation::Unknown { ref results, ref inputs, formula } => {
                let known = formula.and_then(|formula| self.evaluate(formula, inputs, results[0]));
                let word = known.map_or_else(|| self.unknown_from(inputs), Word::Number);
                results.iter().for_each(|result| self.assign(*result, word));
            }
            Operation::StartVarargs { list, bytes } => self.start_varargs(list, bytes)?,
            _ => return Err(End::Astray),
        }
        Ok(true)
    }

    #[inline]
    fn go_to(&mut self, block: BlockId) -> bool {
        let frame = self.frame_mut();
        (frame.block, frame.index) = (block, 0);
        false
    }

    fn allocate_on_stack(&mut self, count: Operand, stride: u64) -> Outcome<Address> {
        // A negative size moves the top of the stack the wrong way, and gives no room.
        let signed = u64::from(self.bits_of(count)) >= 8 * self.context.program.pointer_bytes;
        let size = self.number(count, signed)?.max(0).saturating_mul(stride.into());
        let size = u32::try_from(size).or(Err(End::Astray))?;
        let address =
            self.new_block(AllocationSite::Provided(self.site), size.into(), Byte::Uninitialized);
        self.blocks[address.block].blame = self.blame_for(&[count]);
        self.frame_mut().locals.push((None, address.block));
        Ok(address)
    }

    pub(super) fn end_locals(&mut self, ends: impl Fn(Option<Slot>, usize) -> bool) {
        while let Some(index) = self.frame().locals.iter().rposition(|local| ends(local.0, local.1))
        {
            let (_, block) = self.frame_mut().locals.swap_remove(index);
            self.end_life(block);
        }
    }

    #[inline]
    fn offset(&mut self, base: Operand, steps: &[ir::Step]) -> Word {
        let word = self.traced(base);
        let mut address = match word {
            Word::Address(address) => address,
            Word::Number(offset) | Word::Derived(offset, _) => {
                Address { offset, blame: self.blame_of(word), ..Address::of(0) }
            }
            Word::Uninitialized => return word,
            _ => return self.unknown_from(&[base]),
        };
        for step in steps {
            if address.member.is_some() && step.leaves(address.extent(), self.context.program) {
                address.member = None;
            }
            let distance = match *step {
                ir::Step::Index { index, stride } => {
                    let count = self.traced(index);
                    let Some(number) = self.pinned(count) else {
                        return self.unknown_from(&[base]);
                    };
                    address.blame = self.likelier(address.blame, self.blame_of(count));
                    super::numbers::extended(number, self.bits_of(index), true)
                        .wrapping_mul(stride as i64)
                }
                ir::Step::Field { offset, .. } => offset as i64,
                ir::Step::Row { .. } | ir::Step::Container(_) => 0,
            };
            address.offset = address.offset.wrapping_add(distance);
            address.enter(step.extent());
        }
        match word {
            Word::Address(_) => Word::Address(address),
            Word::Derived(_, input) => Word::Derived(address.offset, input),
            _ => Word::Number(address.offset),
        }
    }

    #[inline]
    fn load_register(
        &mut self,
        result: Register,
        operand: Operand,
        volatile: bool,
    ) -> Outcome<Word> {
        let (program, ty) = (self.context.program, self.frame().body.registers[result].ty);
        let (word, size) = (self.traced(operand), program.size_of(ty));
        if matches!(word, Word::Unknown) {
            if size >= program.pointer_bytes {
                self.expose();
            }
            return Ok(Word::Unknown);
        }
        let address = self.enter_word(word, operand, Direction::Read)?;
        self.bound(address, size, operand, Direction::Read)?;
        let is_global =
            matches!(self.blocks[address.block].allocation_site, AllocationSite::Global(_));
        if volatile && ty != Type::Pointer && is_global {
            return Ok(Word::Unknown);
        }
        self.load(address, size)
    }

    /// Stores a word through an operand.
    #[inline]
    pub fn put(&mut self, operand: Operand, size: u64, word: Word) -> Outcome<()> {
        let target = self.traced(operand);
        if matches!(target, Word::Unknown) {
            self.havoc(true);
            self.escape(word);
            return Ok(());
        }
        let address = self.enter_word(target, operand, Direction::Write)?;
        self.bound(address, size, operand, Direction::Write)?;
        self.store(address, size, word)
    }
}
