//! Library calls in a concrete run: which code runs for a function, and the heap.

use super::blocks::Block;
use super::machine::{End, Machine, Outcome};
use super::values::{Address, Byte, Word};
use crate::checks::{Direction, Span, Subject};
use crate::findings::Rule;
use crate::ir::{Call, FunctionId, Operand, Site, Type};
use crate::libc::statics::{ERRNO, is_standard_stream};
use crate::libc::{Builtin, Effect, Ending, Family, Model};
use crate::memory::Int;
use crate::program::{AllocationSite, Stack};
use crate::trace::Happening;

pub const NULL: Word = Word::Number(0);
pub const ENOMEM: i64 = 12;
/// A run ends if it asks for more, since a real one might well be refused.
const LARGEST_BLOCK: u64 = i32::MAX as u64;

/// How far `qsort` or `bsearch` has got.
#[derive(Clone, Copy)]
pub struct Callback {
    pub indices: (u64, u64),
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
        if model.pointers().any(|index| index >= call.arguments.len()) {
            return Err(End::Astray);
        }
        let name = self.context.program.functions[function].name.as_str();
        let mut library = Library { machine: self, name, function, model, call };
        let result = match model.builtin {
            Some(Builtin::Longjmp) => return library.long_jump(),
            Some(Builtin::Qsort) => return library.sort(),
            Some(Builtin::Bsearch) => return library.search(),
            Some(Builtin::Spawn { .. }) => return library.spawn(),
            Some(Builtin::Print { .. } | Builtin::Scan { .. }) if model.wide => {
                return Err(End::Astray);
            }
            _ if model.wide => library.described()?,
            Some(builtin) => library.builtin(builtin)?,
            None => library.by_name()?,
        };
        let ending = model.effects.iter().filter(|effect| matches!(effect.core(), Effect::Ends(_)));
        match library.applicable(&Vec::from_iter(ending.copied()))?.first() {
            Some((Effect::Ends(Ending::Exit), _)) => return Err(End::Exits),
            Some(_) => return Err(End::Finished),
            None => {}
        }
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
    /// Runs a function that has no builtin, with code of its own if there is any.
    fn by_name(&mut self) -> Outcome<Word> {
        let is_heap = matches!(self.name, "malloc" | "calloc" | "realloc" | "free");
        let families = [
            Self::character_function,
            Self::search_function,
            Self::number_function,
            Self::stream_function,
            Self::token_function,
        ];
        for family in families.into_iter().filter(|_| !is_heap) {
            if let Some(result) = family(self)? {
                return Ok(result);
            }
        }
        self.described()
    }

    fn builtin(&mut self, builtin: Builtin) -> Outcome<Word> {
        match builtin {
            Builtin::AssertFail => {
                Err(self.machine.fault(Rule::Assertion, Subject::default(), None))
            }
            Builtin::Assume if self.size(0)? == 0 => Err(End::Finished),
            Builtin::Assume => Ok(Word::Unknown),
            Builtin::Abs => {
                Ok(Word::Number(self.machine.number(self.operand(0), true)?.abs() as i64))
            }
            Builtin::Setjmp => self.set_jump(),
            Builtin::Join { returns_int } => self.join(returns_int),
            Builtin::Getenv => self.look_up_variable(),
            Builtin::Getopt { .. } => self.next_option(),
            Builtin::CharacterTable { bytes } => self.character_table(bytes),
            Builtin::Fgets => self.read_line(),
            Builtin::Getline { line } => self.read_whole_line(line),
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

    pub fn product(&mut self, factors: &[usize]) -> Outcome<u64> {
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

    /// Stores a number in `errno`, if the program ever looks there.
    pub fn set_errno(&mut self, error: impl FnOnce(&mut Self) -> Word) -> Outcome<()> {
        let Some(global) = ERRNO.global(self.machine.context.program) else { return Ok(()) };
        let error = error(self);
        self.machine.put(Operand::Global(global, 0), 4, error)
    }

    /// Whether the call fails, where it may.
    pub fn fails(&mut self) -> bool {
        let fails = self.machine.inputs.fails(self.machine.place());
        if fails {
            self.machine.tell(|_| Happening::Fails(0));
        }
        fails
    }

    /// Whether the configuration lets an allocation fail.
    pub fn may_run_out(&self) -> bool {
        let context = self.machine.context;
        !context.options.allocation_succeeds
            && context.allocator(self.function).is_none_or(|allocator| allocator.may_fail)
    }

    /// A new heap block, unless the allocation fails.
    pub fn new_block(&mut self, size: u64, fill: Byte) -> Outcome<Option<Address>> {
        if self.may_run_out() && self.fails() {
            return self.set_errno(|_| Word::Number(ENOMEM)).map(|()| None);
        }
        self.allocate(size, fill).map(Some)
    }

    pub fn allocate(&mut self, size: u64, fill: Byte) -> Outcome<Address> {
        if size > LARGEST_BLOCK {
            return Err(End::Astray);
        }
        let (site, stack) = self.machine.place();
        let allocation_site = AllocationSite::Heap(site, stack);
        self.machine.tell(|machine| {
            let origin = machine.names.borrow_mut().origin(allocation_site);
            Happening::Born { origin, size: Some(size.into()), trail: 0 }
        });
        Ok(self.machine.new_block(allocation_site, size, fill))
    }

    /// Whether a function of this family may release a block.
    fn is_of_family(&self, block: usize, family: Family) -> bool {
        let context = self.machine.context;
        let site = match self.machine.blocks[block].allocation_site {
            AllocationSite::Heap(site, _) => site,
            // A library's caller may have made it in any way.
            other => return matches!(other, AllocationSite::Input(_)),
        };
        let models = context.facts.callees(site).functions.iter().filter_map(|&f| context.model(f));
        let families: Vec<Family> = models.filter_map(|model| model.allocates()).collect();
        families.is_empty() || families.contains(&family)
    }

    /// Checks that an argument can be freed, and returns its block unless it is null.
    pub fn victim(&mut self, index: usize, family: Family) -> Outcome<Option<usize>> {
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
            Block { allocation_site: AllocationSite::Global(global), .. }
                if family == Family::Stream
                    && is_standard_stream(self.machine.context.program, *global) =>
            {
                return Ok(None);
            }
            _ if !self.is_of_family(block, family) => (Rule::InvalidFree, None),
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

    /// Frees a block. Unless it is of the heap's own family, those that came with it go too.
    pub fn release_whole(&mut self, block: usize, family: Family) {
        let site = self.machine.blocks[block].allocation_site;
        let reached = (family != Family::Heap).then(|| self.machine.reached_from(vec![block]));
        self.release(block);
        for part in reached.unwrap_or_default().ones() {
            if self.machine.blocks[part].allocation_site == site
                && self.machine.blocks[part].is_live_heap()
            {
                self.machine.end_life(part);
            }
        }
    }

    pub fn input(&mut self, low: i64, high: i64) -> Word {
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
}
