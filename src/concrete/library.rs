//! Library calls in a concrete run: the heap, jumps, callbacks, and what a row describes.
//!
//! A function with no model here ends the run, which then shows nothing.

use super::blocks::{Address, Byte, Word};
use super::machine::{End, Machine, Outcome};
use super::numbers::reading;
use crate::checks::{Direction, Span, Subject};
use crate::findings::Rule;
use crate::ir::{Call, FunctionId, Operand, Site, Type};
use crate::libc::{Builtin, Length, Model, Returns, Use};
use crate::memory::Int;
use crate::program::{AllocationSite, Stack};
use crate::trace::Happening;

pub const NULL: Word = Word::Number(0);

/// How far `qsort` or `bsearch` has got.
#[derive(Clone, Copy)]
pub struct Callback {
    indices: (u64, u64),
    /// What the comparison has returned.
    pub answer: Option<Word>,
}

pub struct Library<'m, 'a> {
    pub machine: &'m mut Machine<'a>,
    pub name: &'a str,
    function: FunctionId,
    pub model: &'m Model,
    pub call: &'m Call,
}

impl Machine<'_> {
    pub fn call_library(
        &mut self,
        function: FunctionId,
        model: &Model,
        call: &Call,
    ) -> Outcome<()> {
        if model.wide || call.arguments.len() < model.arguments.len() {
            return Err(End::Astray);
        }
        let name = self.context.program.functions[function].name.as_str();
        let mut library = Library { machine: self, name, function, model, call };
        let result = match model.builtin {
            Some(Builtin::Longjmp) => return library.long_jump(),
            Some(Builtin::Qsort) => return library.sort(),
            Some(Builtin::Bsearch) => return library.search(),
            Some(builtin) => library.builtin(builtin)?,
            None => library.text_function()?.map_or_else(|| library.row(), Ok)?,
        };
        self.resume(&[result]);
        Ok(())
    }

    /// The running call, as the maker of an input.
    pub fn place(&self) -> (Site, Stack) {
        (self.site, self.frame().stack)
    }

    /// A new input whose value is needed at once.
    pub fn pick(&mut self, low: i64, high: i64) -> i64 {
        let word = self.inputs.fresh(low, high, self.place());
        self.pinned(word).unwrap_or(low)
    }
}

impl Library<'_, '_> {
    fn builtin(&mut self, builtin: Builtin) -> Outcome<Word> {
        match builtin {
            Builtin::Exit => Err(End::Finished),
            Builtin::AssertFail => {
                Err(self.machine.fault(Rule::Assertion, Subject::default(), None))
            }
            Builtin::Assume if self.size(0)? == 0 => Err(End::Finished),
            Builtin::Assume => Ok(Word::Unknown),
            Builtin::Malloc { size } => match self.machine.context.allocator(self.function) {
                Some(custom) => self.allocate(&custom.size, custom.zeroed),
                None => self.allocate(&[size], false),
            },
            Builtin::Calloc => self.allocate(&[0, 1], true),
            Builtin::Realloc => self.reallocate(&[1]),
            Builtin::ReallocArray => self.reallocate(&[1, 2]),
            Builtin::Free => self.free(),
            Builtin::Abs => {
                Ok(Word::Number(self.machine.number(self.operand(0), true)?.abs() as i64))
            }
            Builtin::Setjmp => self.set_jump(),
            Builtin::Errno => Ok(Word::Address(self.errno())),
            Builtin::CharacterTable { bytes } => self.character_table(bytes),
            Builtin::Fgets => self.read_line(),
            Builtin::Print { format, sink, list } => self.print(format, sink, list),
            Builtin::Scan { format, list: false } => self.scan(format),
            _ => self.string_builtin(builtin),
        }
    }

    pub fn operand(&self, index: usize) -> Operand {
        self.call.arguments.get(index).copied().unwrap_or(Operand::Unknown(Type::Pointer))
    }

    pub fn argument(&mut self, index: usize) -> Word {
        self.machine.word(self.operand(index))
    }

    pub fn size(&mut self, index: usize) -> Outcome<u64> {
        Ok(self.machine.number(self.operand(index), false)? as u64)
    }

    fn product(&mut self, factors: &[usize]) -> Outcome<u64> {
        factors
            .iter()
            .try_fold(1_u64, |product, index| Ok(product.saturating_mul(self.size(*index)?)))
    }

    /// Checks a range of bytes. An empty one needs no block.
    pub fn range(
        &mut self,
        index: usize,
        length: u64,
        direction: Direction,
    ) -> Outcome<Option<Address>> {
        (length > 0)
            .then(|| self.machine.access(self.operand(index), length, direction))
            .transpose()
    }

    fn errno(&mut self) -> Address {
        if let Some(Word::Address(address)) = self.machine.statics.get("errno") {
            return *address;
        }
        let address =
            self.machine.new_block(AllocationSite::Provided(self.machine.site), 4, Byte::Unknown);
        self.machine.statics.insert("errno", Word::Address(address));
        address
    }

    pub fn forget_errno(&mut self) {
        let block = self.errno().block;
        self.machine.blocks[block].reset(Byte::Unknown);
    }

    pub fn fails(&mut self) -> bool {
        let fails = self.machine.inputs.fails(self.machine.place());
        if fails {
            self.machine.tell(|_| Happening::Fails(0));
            self.forget_errno();
        }
        fails
    }

    /// A new heap block, unless the allocation fails.
    pub fn new_block(&mut self, size: u64, fill: Byte) -> Outcome<Option<Address>> {
        let context = self.machine.context;
        let succeeds = context.options.allocation_succeeds
            || context.allocator(self.function).is_some_and(|allocator| !allocator.may_fail);
        if i128::from(size) > Int::range(8 * context.program.pointer_bytes as u32, true).1 {
            return Err(End::Astray);
        }
        if !succeeds && self.fails() {
            return Ok(None);
        }
        let (site, stack) = self.machine.place();
        let allocation_site = AllocationSite::Heap(site, stack);
        self.machine.tell(|machine| {
            let origin = machine.names.borrow_mut().origin(allocation_site);
            Happening::Born { origin, size: Some(size.into()), trail: 0 }
        });
        Ok(Some(self.machine.new_block(allocation_site, size, fill)))
    }

    fn allocate(&mut self, factors: &[usize], zeroed: bool) -> Outcome<Word> {
        let (size, fill) =
            (self.product(factors)?, if zeroed { Byte::Known(0) } else { Byte::Uninitialized });
        Ok(self.new_block(size, fill)?.map_or(NULL, Word::Address))
    }

    /// Checks that an argument can be freed, and returns its block unless it is null.
    fn victim(&mut self, index: usize) -> Outcome<Option<usize>> {
        let subject = Subject { pointer: Some(self.operand(index)), ..Subject::default() };
        let Address { block, offset, .. } = match self.argument(index) {
            NULL => return Ok(None),
            Word::Address(address) => address,
            Word::Uninitialized => {
                return Err(self.machine.fault(Rule::UninitializedPointer, subject, None));
            }
            _ => return Err(End::Astray),
        };
        let span =
            Span { offset: offset.into(), length: 0.into(), capacity: 0.into(), member: false };
        let (rule, span) = match &self.machine.blocks[block] {
            found if !matches!(found.allocation_site, AllocationSite::Heap(..)) => {
                (Rule::InvalidFree, None)
            }
            _ if offset != 0 => (Rule::InvalidFree, Some(span)),
            found if found.freed.is_some() => (Rule::DoubleFree, None),
            _ => return Ok(Some(block)),
        };
        Err(self.machine.fault(rule, Subject { span, ..subject }, Some(block)))
    }

    fn release(&mut self, block: usize) {
        self.machine.tell(|machine| {
            Happening::Freed(
                machine.names.borrow_mut().origin(machine.blocks[block].allocation_site),
            )
        });
        self.machine.end_life(block);
    }

    fn free(&mut self) -> Outcome<Word> {
        let mut custom = self.machine.context.options.deallocators.iter();
        let index =
            custom.find(|custom| custom.name == self.name).map_or(0, |custom| custom.pointer);
        if let Some(block) = self.victim(index)? {
            self.release(block);
        }
        Ok(Word::Unknown)
    }

    fn reallocate(&mut self, factors: &[usize]) -> Outcome<Word> {
        let (victim, size) = (self.victim(0)?, self.product(factors)?);
        if let Some(old) = victim.filter(|_| size == 0) {
            self.release(old);
            return Ok(NULL);
        }
        let kept = victim
            .map(|old| self.machine.blocks[old].prefix(size).ok_or(End::Astray))
            .transpose()?;
        let Some(address) = self.new_block(size, Byte::Uninitialized)? else { return Ok(NULL) };
        if let Some((old, kept)) = victim.zip(kept) {
            self.machine.write(address, &kept)?;
            self.release(old);
        }
        Ok(Word::Address(address))
    }

    fn set_jump(&mut self) -> Outcome<Word> {
        let buffer = self.machine.access(self.operand(0), 1, Direction::Write)?;
        let key = (buffer.block, buffer.offset);
        self.machine.frames.iter_mut().for_each(|frame| frame.marks.retain(|mark| mark.0 != key));
        self.machine.steps += self.machine.frames.len() as u64;
        let frame = self.machine.frame_mut();
        frame.marks.push((key, (frame.block, frame.index)));
        Ok(Word::Number(0))
    }

    fn long_jump(&mut self) -> Outcome<()> {
        let buffer = self.machine.access(self.operand(0), 1, Direction::Read)?;
        let value = Some(self.size(1)? as i64).filter(|value| *value != 0).unwrap_or(1);
        let marks = self
            .machine
            .frames
            .iter()
            .zip(1..)
            .flat_map(|(frame, depth)| frame.marks.iter().map(move |mark| (mark, depth)));
        let found = marks
            .filter(|(mark, _)| mark.0 == (buffer.block, buffer.offset))
            .map(|(mark, depth)| (mark.1, depth))
            .next();
        let (position, depth) = found.ok_or(End::Astray)?;
        self.machine
            .tell(|_| Happening::Remark(String::from("`longjmp` goes back to its `setjmp`")));
        while self.machine.frames.len() > depth {
            self.machine.tell(|_| Happening::Return);
            self.machine.pop_frame();
        }
        let frame = self.machine.frame_mut();
        ((frame.block, frame.index), frame.callback) = (position, None);
        self.machine.resume(&[Word::Number(value)]);
        Ok(())
    }

    /// Where the sort or search stood, with the sign of the comparison that it waited for.
    fn answered(&mut self) -> Outcome<Option<((u64, u64), i128)>> {
        let Some(Callback { indices, answer }) = self.machine.frame_mut().callback.take() else {
            return Ok(None);
        };
        let answer = answer.and_then(|word| self.machine.pinned(word)).ok_or(End::Astray)?;
        Ok(Some((indices, reading(answer, 32, true).signum())))
    }

    /// Calls the comparison in an argument. This call runs again once that has returned.
    fn ask(&mut self, index: usize, indices: (u64, u64), arguments: [Word; 2]) -> Outcome<()> {
        match self.argument(index) {
            Word::Function(function) if self.machine.context.is_analyzed(function) => {
                self.machine.frame_mut().callback = Some(Callback { indices, answer: None });
                self.machine.call_body(function, &arguments)
            }
            _ => Err(End::Astray),
        }
    }

    /// An insertion sort: the element at `next` sinks, and is now at `at`.
    fn sort(&mut self) -> Outcome<()> {
        let (count, size) = (self.size(1)?, self.size(2)?);
        if let Some(base) = self.range(0, count.saturating_mul(size), Direction::Write)? {
            let element = |index: u64| base.shifted((index * size) as i64);
            let (next, at) = match self.answered()? {
                Some(((next, at), 1)) => {
                    let mut pair = self.machine.read(element(at - 1), 2 * size)?;
                    pair.rotate_left(size as usize);
                    self.machine.write(element(at - 1), &pair)?;
                    if at > 1 { (next, at - 1) } else { (next + 1, next + 1) }
                }
                Some(((next, _), _)) => (next + 1, next + 1),
                None => (1, 1),
            };
            if next < count {
                return self.ask(3, (next, at), [element(at - 1), element(at)].map(Word::Address));
            }
        }
        self.machine.resume(&[]);
        Ok(())
    }

    fn search(&mut self) -> Outcome<()> {
        let (count, size, mut found) = (self.size(2)?, self.size(3)?, NULL);
        if let Some(base) = self.range(1, count.saturating_mul(size), Direction::Read)? {
            let middle = |(low, high): (u64, u64)| low.midpoint(high);
            let element = |indices| Word::Address(base.shifted((middle(indices) * size) as i64));
            let (low, high) = match self.answered()? {
                None => (0, count),
                Some((indices, -1)) => (indices.0, middle(indices)),
                Some((indices, 1)) => (middle(indices) + 1, indices.1),
                Some((indices, _)) => {
                    found = element(indices);
                    (0, 0)
                }
            };
            if low < high {
                let key = self.argument(0);
                return self.ask(4, (low, high), [key, element((low, high))]);
            }
        }
        self.machine.resume(&[found]);
        Ok(())
    }

    fn measure(&mut self, length: Length) -> Outcome<u64> {
        match length {
            Length::Bytes(bytes) => Ok(bytes),
            Length::Words(words) => Ok(words * self.machine.context.program.pointer_bytes),
            Length::Argument(count) => self.size(count),
            Length::Product(first, second) => self.product(&[first, second]),
            Length::Unlimited | Length::Unknown => Err(End::Astray),
        }
    }

    /// How an argument is used on this call.
    fn use_of(&mut self, index: usize) -> Use {
        let is_null = self.argument(index) == NULL;
        match self.model.arguments[index] {
            Use::Optional(_) if is_null => Use::Value,
            Use::Optional(inner) => *inner,
            used => used,
        }
    }

    /// Checks an argument that is only read. What is unknown may well be right.
    pub fn check_read(&mut self, index: usize, used: Use) -> Outcome<()> {
        let checked = match used {
            Use::Handle if self.argument(index) == NULL => {
                let subject = Subject { pointer: Some(self.operand(index)), ..Subject::default() };
                Err(self.machine.fault(Rule::NullDereference, subject, None))
            }
            Use::String => self.string(index, None).map(drop),
            Use::StringUpTo(limit) => {
                self.size(limit).and_then(|limit| self.string(index, Some(limit))).map(drop)
            }
            Use::Reads(length) => self
                .measure(length)
                .and_then(|length| self.range(index, length, Direction::Read))
                .map(drop),
            _ => Ok(()),
        };
        if matches!(checked, Err(End::Astray)) { Ok(()) } else { checked }
    }

    /// Checks the arguments before `end` that are only read.
    pub fn check_reads(&mut self, end: usize) -> Outcome<()> {
        (0..end).try_for_each(|index| {
            let used = self.use_of(index);
            self.check_read(index, used)
        })
    }

    fn input(&mut self, low: i64, high: i64) -> Word {
        let bits = self
            .call
            .results
            .first()
            .map_or(64, |result| self.machine.bits_of(Operand::Register(*result)));
        let (least, greatest) = Int::range(bits, low < 0 && bits > 1);
        let (low, high) = (least.max(low.into()) as i64, greatest.min(high.into()) as i64);
        let word = self.machine.inputs.fresh(low, high, self.machine.place());
        if let Word::Number(number) = word {
            self.machine.tell(|_| Happening::Input(number.into()));
        }
        word
    }

    fn row(&mut self) -> Outcome<Word> {
        self.check_reads(self.model.arguments.len())?;
        let may_fail =
            matches!(self.model.result, Returns::HandleOrNull | Returns::String { nullable: true });
        if may_fail && self.fails() {
            return Ok(NULL);
        }
        let mut result = match self.model.result {
            Returns::Never => return Err(End::Finished),
            Returns::Input(low, high) => self.input(low, high),
            Returns::CountUpTo(low, limit) => {
                let limit = self.size(limit)?.min(i32::MAX as u64);
                self.input(low, limit as i64)
            }

            Returns::HandleOrNull => Word::Handle,
            Returns::String { nullable: true } => self
                .machine
                .input_string(AllocationSite::Provided(self.machine.site), Happening::Read)?,
            Returns::Computed | Returns::String { .. } | Returns::Static { .. } => Word::Unknown,
            _ => return Err(End::Astray),
        };
        for index in 0..self.model.arguments.len() {
            match self.use_of(index) {
                Use::Writes(length) => result = self.receive(index, length, result)?,
                Use::StoresPointerInto(_)
                | Use::StoresForeignPointer
                | Use::Keeps
                | Use::WritesString(_) => return Err(End::Astray),
                _ => {}
            }
        }
        if self.model.result != Returns::Computed && self.machine.statics.contains_key("errno") {
            self.forget_errno();
        }
        Ok(result)
    }

    /// Fills a buffer with as much input as the call's result says.
    fn receive(&mut self, index: usize, length: Length, result: Word) -> Outcome<Word> {
        let bytes = self.measure(length)?;
        let Some(target) = self.range(index, bytes, Direction::Write)? else { return Ok(result) };
        let Returns::CountUpTo(_, limit) = self.model.result else {
            return self.machine.fill(target, bytes, Byte::Unknown).map(|()| result);
        };
        // What `strftime` writes is no input.
        if self.model.arguments.iter().any(|used| matches!(used, Use::Reads(_))) {
            return Err(End::Astray);
        }
        let count = self.machine.pinned(result).ok_or(End::Astray)?;
        let filled = bytes / self.size(limit)?.max(1) * count.max(0) as u64;
        let received = self.machine.input_bytes(filled, 0, 255)?;
        self.machine.tell_read(&received);
        self.machine.write(target, &received)?;
        Ok(Word::Number(count))
    }
}
