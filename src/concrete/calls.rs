//! Calls in a concrete run: of the program's own functions, of outside code, and of the functions
//! that a library's caller provides.

use std::cmp::Ordering;

use cranelift_entity::EntityRef;

use super::inputs::Purpose;
use super::machine::{End, Frame, Machine, Outcome, Words};
use super::tape::Key;
use super::values::{Address, Byte, Stub, Word};
use crate::checks::Direction;
use crate::ir::{Call, Callee, FunctionId, Operand, Type};
use crate::libc::Builtin;
use crate::memory::Int;
use crate::program::{AllocationSite, Stack};
use crate::trace::Happening;

/// The block that holds the further arguments of a variadic function.
pub const FURTHER_ARGUMENTS: AllocationSite = AllocationSite::Arguments(u32::MAX);
/// An outermost call is taken to pass so many bytes of them, with unknown values.
const UNKNOWN_ARGUMENT_BYTES: u64 = 256;
const DEEPEST_CALLS: usize = 20_000;
/// What a call costs, in instructions.
const CALL_COST: u64 = 4;

impl Machine<'_> {
    /// Calls a function from outside. The run then goes on until that [returns](End::Returned).
    pub fn start(&mut self, function: FunctionId, arguments: &[Word]) {
        self.push_frame(function, Stack::default(), arguments);
        (self.frame_mut().is_outermost, self.site) = (true, self.frame().site());
        if self.context.program.functions[function].variadic {
            self.further_arguments(UNKNOWN_ARGUMENT_BYTES);
        }
    }

    pub(super) fn call(&mut self, call: &Call) -> Outcome<()> {
        self.steps += CALL_COST;
        let function = match call.callee {
            Callee::Direct(function) => function,
            Callee::Indirect(pointer) => match self.word(pointer) {
                Word::Function(function) => function,
                Word::Stub(stub) => {
                    return self.exchange(None, call, |this| this.call_stub(stub, call));
                }
                Word::Unknown if self.context.analyzed_callees(self.site).is_empty() => {
                    return self.call_outside(call);
                }
                _ => return Err(self.enter(pointer, Direction::Read).err().unwrap_or(End::Astray)),
            },
            Callee::Assembly => return self.call_outside(call),
        };
        if self.context.is_analyzed(function) {
            return self.call_own(function, call);
        }
        let Some(model) = self.context.model(function) else { return self.call_outside(call) };
        let is_number = |operand: &Operand| self.type_of(*operand) != Type::Pointer;
        let numbers: smallvec::SmallVec<[Operand; 4]> =
            call.arguments.iter().copied().filter(is_number).collect();
        self.blame = self.blame_for(&numbers);
        self.least_read_gap =
            if matches!(model.builtin, Some(Builtin::Copy { .. })) { 1 } else { u64::MAX };
        let outcome =
            self.exchange(Some(function), call, |this| this.call_library(function, &model, call));
        (self.blame, self.least_read_gap) = (None, 0);
        outcome
    }

    fn call_own(&mut self, function: FunctionId, call: &Call) -> Outcome<()> {
        let arguments: Words =
            call.arguments.iter().map(|argument| self.traced(*argument)).collect();
        let (program, caller) = (self.context.program, self.frame().body);
        self.call_body(function, &arguments)?;
        if !program.functions[function].variadic {
            return Ok(());
        }
        let further =
            call.arguments.iter().zip(arguments).skip(program.functions[function].parameters.len());
        let further: Vec<_> = further
            .map(|(&at, word)| (program.size_of(program.type_of(caller, at)), word))
            .collect();
        let room = |size: u64| size.next_multiple_of(program.pointer_bytes);
        let mut next = self.further_arguments(further.iter().map(|own| room(own.0)).sum());
        for (size, word) in further {
            self.store(next, size, word)?;
            next = next.shifted(room(size) as i64);
        }
        Ok(())
    }

    fn further_arguments(&mut self, size: u64) -> Address {
        let area = self.new_block(FURTHER_ARGUMENTS, size, Byte::Unknown);
        let frame = self.frame_mut();
        frame.further = Some(area.block);
        frame.locals.push((None, area.block));
        area
    }

    /// The offset of the pointer to the next argument in a `va_list` of this size.
    fn cursor_offset(&self, bytes: u64) -> Option<i64> {
        match (bytes, self.context.program.pointer_bytes) {
            (24, 8) => Some(8),
            (32, 8) => Some(0),
            (_, width) => (bytes == width).then_some(0),
        }
    }

    /// Points a `va_list` to the further arguments, as if the registers for them were used up.
    pub(super) fn start_varargs(&mut self, list: Operand, bytes: u64) -> Outcome<()> {
        let list = self.access(list, bytes, Direction::Write)?;
        let (area, cursor) =
            self.frame().further.zip(self.cursor_offset(bytes)).ok_or(End::Astray)?;
        self.fill(list, bytes, Byte::Known(0))?;
        if cursor > 0 {
            self.store(list, 4, Word::Number(48))?;
            self.store(list.shifted(4), 4, Word::Number(304))?;
        }
        self.store(
            list.shifted(cursor),
            self.context.program.pointer_bytes,
            Word::Address(Address::of(area)),
        )
    }

    /// The next argument of a `va_list` that a library function is given.
    pub fn next_argument(&mut self, list: Operand) -> Outcome<Address> {
        let (list, width) =
            (self.enter(list, Direction::Read)?, self.context.program.pointer_bytes);
        if self.blocks[list.block].allocation_site == FURTHER_ARGUMENTS {
            return Ok(list);
        }
        let room = self.blocks[list.block].size.saturating_sub(list.offset as u64);
        let offsets = [0, 8].into_iter().filter(|offset| offset + width <= room);
        for offset in offsets {
            if let Word::Address(next) = self.load(list.shifted(offset as i64), width)? {
                return Ok(next);
            }
        }
        Err(End::Astray)
    }

    fn call_outside(&mut self, call: &Call) -> Outcome<()> {
        if std::mem::take(&mut self.waits_for_outside) {
            return Err(End::CallsOut);
        }
        self.lose(&call.arguments);
        if call.attributes.writes_nothing {
            self.expose();
        } else {
            self.havoc(false);
        }
        if call.attributes.no_return {
            return Err(End::Astray);
        }
        let (site, stack) = self.place();
        let guess = match call
            .results
            .first()
            .map(|&result| self.type_of(Operand::Register(result)))
        {
            Some(Type::Int(bits @ ..=64)) if !matches!(call.callee, Callee::Assembly) => {
                let (low, high) = Int::range(bits.min(32), bits > 1);
                self.inputs.draw(Key::Call(site, stack), (low as i64, high as i64), Purpose::Guess)
            }
            _ => Word::Unknown,
        };
        self.resume(&[guess]);
        Ok(())
    }

    /// Where a value stands among those that a caller's comparison may be given. What only the
    /// library's own memory could tell is not known.
    fn rank(&mut self, operand: Option<&Operand>) -> Outcome<i64> {
        match operand.map(|&operand| (self.word(operand), operand)).ok_or(End::Astray)? {
            (Word::Address(Address { block, offset: 0, .. }), _) => {
                match self.blocks[block].allocation_site {
                    AllocationSite::Input(number) => Ok(number.into()),
                    _ => Err(End::Astray),
                }
            }
            (_, operand) => Ok(self.number(operand, true)? as i64),
        }
    }

    fn call_stub(&mut self, stub: Stub, call: &Call) -> Outcome<()> {
        let result = match stub {
            Stub::Hash => Word::Number(self.rank(call.arguments.first())?.wrapping_mul(7) & 0xffff),
            Stub::Order | Stub::Precedes | Stub::Equals => {
                let order =
                    self.rank(call.arguments.first())?.cmp(&self.rank(call.arguments.get(1))?);
                Word::Number(match stub {
                    Stub::Order => order as i64,
                    Stub::Precedes => (order == Ordering::Less).into(),
                    _ => (order == Ordering::Equal).into(),
                })
            }
            Stub::Other { writes } => {
                self.lose(&call.arguments);
                call.arguments.iter().filter(|_| writes).for_each(|&argument| self.spoil(argument));
                match call.results.first().map(|&result| self.type_of(Operand::Register(result))) {
                    Some(Type::Int(_)) => self.inputs.fresh(0, 1, self.place()),
                    _ => Word::Unknown,
                }
            }
        };
        self.resume(&[result]);
        Ok(())
    }

    pub fn call_body(&mut self, function: FunctionId, arguments: &[Word]) -> Outcome<()> {
        if self.frames.len() >= DEEPEST_CALLS {
            return Err(End::Astray);
        }
        // As in the fixpoint, a whole recursion has the stack of its first call.
        let (context, caller) = (self.context, self.frame());
        let recurs = !caller.is_outermost
            && context.facts.is_recursive(function)
            && context.cycle(caller.function) == context.cycle(function);
        let stack = match recurs {
            true => caller.stack,
            false => self.names.borrow_mut().push(caller.stack, self.site),
        };
        self.tell(|_| Happening::Call(function));
        self.push_frame(function, stack, arguments);
        Ok(())
    }

    fn push_frame(&mut self, function: FunctionId, stack: Stack, arguments: &[Word]) {
        let body = self.context.program.body(function);
        self.starts = (self.registers.len(), self.meters.start(self.context, function));
        self.registers.resize(self.starts.0 + body.registers.len(), Word::Uninitialized);
        self.steps += body.registers.len() as u64 / 16;
        for (index, &register) in body.parameters.iter().enumerate() {
            self.assign(register, arguments.get(index).copied().unwrap_or(Word::Unknown));
        }
        self.meters.count(self.starts.1 + body.blocks[body.entry()].instructions[0].index(), false);
        let (locals, further, callback, marks) = Default::default();
        self.frames.push(Frame {
            function,
            body,
            block: body.entry(),
            index: 0,
            stack,
            starts: self.starts,
            is_outermost: false,
            locals,
            further,
            callback,
            marks,
        });
    }

    pub fn pop_frame(&mut self) {
        self.end_locals(|_, _| true);
        self.registers.truncate(self.starts.0);
        self.frames.pop();
        self.starts = self.frames.last().map_or((0, 0), |frame| frame.starts);
    }

    pub(super) fn leave(&mut self, results: Words) -> Outcome<()> {
        self.tell(|_| Happening::Return);
        let is_outermost = self.frame().is_outermost;
        self.pop_frame();
        if is_outermost {
            self.held.extend(results.iter().copied());
            self.results = results;
            return Err(End::Returned);
        }
        match &mut self.frame_mut().callback {
            Some(callback) => callback.answer = results.first().copied(),
            None => self.resume(&results),
        }
        Ok(())
    }

    /// Ends the innermost frame's call with these results. Those that are missing are unknown.
    pub fn resume(&mut self, results: &[Word]) {
        let frame = self.frame();
        let call = &frame.body.instructions[frame.site().instruction];
        for (index, result) in call.operation.results().iter().enumerate() {
            self.assign(*result, results.get(index).copied().unwrap_or(Word::Unknown));
        }
        self.frame_mut().index += 1;
    }
}
