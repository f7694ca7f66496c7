//! Calls to the C library.
//!
//! Most functions need only their description in [`crate::libc`], which [`effects`] applies. The rest
//! are short functions here, made of the same few moves: check a string, check a range, write a
//! range, return a value.

mod annotations;
mod bytes;
mod characters;
mod data;
mod effects;
mod heap;
mod jumps;
mod lines;
mod options;
mod print;
mod scan;
mod statics;
mod strings;
mod threads;

use super::{Attempt, Flow, Step};
use crate::checks::{Direction, Subject, message};
use crate::findings::Rule;
use crate::ir::{Call, FunctionId, Operand, Type};
use crate::libc::{Builtin, Effect, Model};
use crate::memory::{Contents, Fill, Int, Pointer, Source, Value, Written, constant_of, offset_of};
use crate::numeric::{Constraint, Linear};
use crate::semantics::{Access, exact_quotient};
use crate::state::Writer;
use crate::trace::Happening;

/// A call to a library function, on one try.
pub struct Library<'s, 'r, 'a> {
    step: &'s mut Step<'r, 'a>,
    function: FunctionId,
    model: &'s Model,
    call: &'s Call,
    /// The size of a character.
    unit: u64,
    /// What the call leaves in `errno`, if more is known than that it may change.
    errno: Option<Value>,
}

/// A string argument that has been checked.
struct Text {
    access: Access,
    /// The characters before its terminator, or the limit if that comes first.
    length: Linear,
    /// Whether the terminator comes before the limit.
    terminated: bool,
}

impl Step<'_, '_> {
    /// Whether a call passes what the model expects. A program may declare a name of the library
    /// in a way of its own.
    pub fn fits(&self, model: &Model, call: &Call) -> bool {
        model.pointers().all(|index| {
            let argument = call.arguments.get(index);
            argument.is_some_and(|argument| self.bits_of(*argument) == self.pointer_bits())
        })
    }

    pub fn call_library(
        &mut self,
        function: FunctionId,
        model: &Model,
        call: &Call,
    ) -> Attempt<Flow> {
        let unit = if model.wide { self.env.context.program.wide_char_bytes } else { 1 };
        let mut library = Library { step: self, function, model, call, unit, errno: None };
        let ends = library.ends()?;
        let result = match model.builtin {
            Some(Builtin::AssertFail) => {
                library.step.fail(Rule::Assertion, &Subject::default());
                return Ok(Flow::Stop);
            }
            Some(Builtin::Longjmp) => return Ok(library.long_jump()),
            Some(Builtin::Qsort) => return library.sort(),
            Some(Builtin::Bsearch) => return library.search(),
            Some(Builtin::Spawn { start }) => return library.spawn(start),
            Some(builtin) => library.builtin(builtin)?,
            None => library.character_function()?.map_or_else(|| library.described(), Ok)?,
        };
        if ends {
            return Ok(Flow::Stop);
        }
        library.deliver(result);
        library.update_errno();
        if library.step.env.context.program.library.lends_buffers && model.uses_stream() {
            library.hand_out(&[]);
        }
        Ok(Flow::Next)
    }
}

impl Library<'_, '_, '_> {
    /// Whether this call does not return.
    fn ends(&mut self) -> Attempt<bool> {
        let mut effects = self.model.effects.iter();
        let ending = effects.find(|effect| matches!(effect.core(), Effect::Ends(_)));
        Ok(!self.applicable(ending.map_or(&[], std::slice::from_ref))?.is_empty())
    }

    fn builtin(&mut self, builtin: Builtin) -> Attempt<Value> {
        match builtin {
            Builtin::Strdup => self.duplicate(None),
            Builtin::Strndup => self.duplicate(Some(1)),
            Builtin::Getline { line } => self.getline(line),
            Builtin::Getenv => self.getenv(),
            Builtin::Getopt { long } => self.getopt(long),
            Builtin::Join { returns_int } => self.join(returns_int),
            Builtin::Copy { to, from, returns_end } => self.copy(to, from, returns_end),
            Builtin::Memset => self.set(Some(1), 2),
            Builtin::Bzero => self.set(None, 1),
            Builtin::Memchr => self.memchr(),
            Builtin::Strlen => self.length(None),
            Builtin::Strnlen => self.length(Some(1)),
            Builtin::Strcpy { returns_end } => self.strcpy(returns_end),
            Builtin::Strncpy => self.strncpy(),
            Builtin::Strcat => self.strcat(None),
            Builtin::Strncat => self.strcat(Some(2)),
            Builtin::Strlcpy => self.strlcpy(false),
            Builtin::Strlcat => self.strlcpy(true),
            Builtin::Strchr => self.strchr(),
            Builtin::Strspn => self.strspn(),
            Builtin::Compare => self.compare(),
            Builtin::Strtok => self.strtok(),
            Builtin::Fgets => self.fgets(),
            Builtin::Print { format, sink, list } => self.print(format, sink, list),
            Builtin::Scan { format, list } => self.scan(format, list),
            Builtin::Abs => self.absolute(),
            Builtin::CharacterTable { bytes } => Ok(self.character_table(bytes)),
            Builtin::Setjmp => self.set_jump(),
            Builtin::Assume
            | Builtin::AssumeSize
            | Builtin::AssumeLength
            | Builtin::AssumeElements => self.annotation(builtin),
            _ => self.described(),
        }
    }

    fn deliver(&mut self, mut value: Value) {
        // The program has declared the function with a result of its own.
        if self.result_bits() < self.step.pointer_bits() && value.as_pointer().is_some() {
            let nodes = std::mem::replace(&mut value, Value::LOST).nodes();
            nodes.into_iter().for_each(|id| self.step.memory().escape(id, Source::Approximate));
        }
        for (index, &result) in self.call.results.iter().enumerate() {
            let value = if index == 0 { value.clone() } else { Value::LOST };
            let value = self.step.named(
                value,
                self.step.body.registers[result].ty,
                self.step.outline.signed[result],
            );
            self.step.assign(result, value);
        }
    }

    /// Treats these arguments as if an unknown function had been given them.
    fn hand_out(&mut self, arguments: &[usize]) {
        let nodes: Vec<_> =
            arguments.iter().flat_map(|&index| self.argument(index).nodes()).collect();
        self.step.env.havoc(self.step.state, Writer::Outside, (self.step.site, 0), &nodes, None);
    }

    fn name(&self) -> &str {
        let program = self.step.env.context.program;
        message::callee_name(program, self.step.site)
            .unwrap_or(&program.functions[self.function].name)
    }

    fn operand(&self, index: usize) -> Operand {
        self.call.arguments.get(index).copied().unwrap_or(Operand::Undefined(Type::Pointer))
    }

    fn argument(&mut self, index: usize) -> Value {
        self.step.value(self.operand(index))
    }

    fn size(&mut self, index: usize) -> Attempt<Linear> {
        // A count that is declared as an `int`, as that of `fgets` is, may be negative.
        let signed = self.step.bits_of(self.operand(index)) < self.step.pointer_bits();
        self.step.number(self.operand(index), signed)
    }

    fn bytes(&self, characters: &Linear) -> Linear {
        characters * i128::from(self.unit)
    }

    fn result_bits(&self) -> u32 {
        self.call.results.first().map_or(64, |&result| self.step.bits_of(Operand::Register(result)))
    }

    fn number(&mut self, value: impl Into<Linear>) -> Value {
        self.step.narrowed(value.into(), self.result_bits()).into()
    }

    /// A number from outside the program, as far as it fits the result's type.
    fn input(&mut self, low: i128, high: impl Into<Linear>) -> Value {
        let bits = self.result_bits();
        let value =
            self.step.memory().fresh(Source::Exact, low.max(Int::range(bits, true).0), high);
        self.step.memory().know(Constraint::at_most(&value, Int::range(bits, low < 0).1));
        self.step.tell(|| Happening::Input(value.clone()));
        self.number(value)
    }

    /// Whether the call fails on this try. Both can happen.
    fn fails(&mut self) -> Attempt<bool> {
        let fails = self.step.choose(2)? == 1;
        if fails {
            self.tell_failure();
        }
        Ok(fails)
    }

    fn tell_failure(&mut self) {
        let trail = self.step.state.memory.trail.len();
        self.step.tell(|| Happening::Fails(trail));
    }

    fn is_null(&mut self, index: usize) -> Attempt<bool> {
        let present = self.step.pointer(self.operand(index))?.present;
        self.step.settle(Constraint::at_most(present, 0))
    }

    /// Checks a range of bytes. An empty one needs no block.
    fn range(
        &mut self,
        index: usize,
        length: &Linear,
        direction: Direction,
    ) -> Attempt<Option<Access>> {
        let pointer = self.step.loose_pointer(self.operand(index));
        let is_doubtful = !self.step.memory().at_most(1, &pointer.present)
            && (self.step.is_thorough() || pointer.is_null());
        let empty = Constraint::at_most(length, 0);
        if self.step.memory().holds(&empty) || is_doubtful && self.step.settle(empty)? {
            return Ok(None);
        }
        self.step.access(self.operand(index), index, length, direction).map(Some)
    }

    /// Checks a string, of which at most `limit` characters are read.
    fn string(&mut self, index: usize, limit: Option<&Linear>) -> Attempt<Text> {
        let mut access = self.step.enter(self.operand(index), index, Direction::Read)?;
        access.block.into_iter().for_each(|id| self.step.rely_on_contents(id));
        let (unit, pointer) = (self.unit, access.pointer.clone());
        let length = self.step.once(index + 1, |step| {
            let constant = access
                .block
                .zip(step.constant_offset(&pointer))
                .and_then(|(id, offset)| step.image(id)?.string(offset, unit));
            let end = access
                .block
                .filter(|_| constant.is_none())
                .map(|id| step.memory().string_end(id, &pointer, unit));
            let whole = end.and_then(|end| exact_quotient(&(end - &pointer.offset), unit.into()));
            let longest = (step.env.setting.largest_block() - 1) / i128::from(unit);
            let source = access.untracked.unwrap_or(Source::Approximate);
            constant
                .map(|string| Linear::from(string.len() as u64))
                .or(whole)
                .unwrap_or_else(|| step.memory().fresh(source, 0, longest))
        });
        let terminated =
            limit.map_or(Ok(true), |limit| self.step.settle(Constraint::less(&length, limit)))?;
        let length = limit.filter(|_| !terminated).cloned().unwrap_or(length);
        let read = self.bytes(&(&length + i128::from(terminated)));
        self.step.bound(&mut access, &read)?;
        Ok(Text { access, length, terminated })
    }

    /// The characters of a string argument, if they are all known.
    fn literal(&mut self, access: &Access) -> Option<Vec<u32>> {
        let (id, offset) = (access.block?, self.step.constant_offset(&access.pointer)?);
        if let Some(image) = self.step.image(id) {
            return image.string(offset, self.unit);
        }
        let characters = self.step.state.memory.constant_string(id, offset, self.unit)?;
        Some(
            characters
                .into_iter()
                .map(|character| Int::wrap(character, 8 * self.unit as u32, false) as u32)
                .collect(),
        )
    }

    /// Where the bytes that a checked pointer leads to come from.
    fn source(&mut self, access: &Access, length: &Linear) -> Source {
        let source =
            access.block.map(|id| self.step.state.memory.source_of(id, &access.pointer, length));
        source.or(access.untracked).unwrap_or(Source::Approximate)
    }

    /// A copy of the bytes that a checked pointer leads to.
    fn contents(&mut self, access: &Access, length: &Linear) -> Attempt<Contents> {
        let Some(id) = access.block else {
            self.step.expose();
            return Ok(Contents::filled(Fill::Any(
                access.untracked.unwrap_or(Source::Approximate),
            )));
        };
        self.step.rely_on_contents(id);
        let range = self
            .step
            .constant_offset(&access.pointer)
            .zip(offset_of(&self.step.memory().simplified(length)));
        match (self.step.image(id), range) {
            (Some(image), Some((start, size))) => Ok(image.contents(start..start + size)),
            _ => Ok(self.step.memory().extract(id, &access.pointer, length)?),
        }
    }

    fn write(
        &mut self,
        access: &Access,
        length: &Linear,
        contents: Contents,
        written: &Written,
    ) -> Attempt<()> {
        match access.block {
            Some(id) => {
                self.step.state.memory.install(id, &access.pointer, length, contents)?;
                self.step.state.memory.note_write(id, &access.pointer, length, written, self.unit);
            }
            None => contents
                .nodes()
                .into_iter()
                .for_each(|id| self.step.memory().escape(id, Source::Approximate)),
        }
        self.step.after_write(access, None);
        Ok(())
    }

    /// Writes so many characters that are not zero, and a terminator.
    fn write_string(
        &mut self,
        access: &Access,
        length: &Linear,
        contents: Contents,
    ) -> Attempt<()> {
        self.write(
            access,
            &self.bytes(&(length + 1)),
            contents,
            &Written::String(self.bytes(length)),
        )
    }

    /// Stores one value through an argument.
    fn put(&mut self, index: usize, size: u64, value: Value) -> Attempt<()> {
        let access =
            self.step.access(self.operand(index), index, &size.into(), Direction::Write)?;
        self.step.store(&access, size, value)
    }

    /// An argument moved on by so many characters.
    fn advanced(&mut self, index: usize, characters: &Linear) -> Value {
        let pointer = self.step.loose_pointer(self.operand(index));
        if pointer.nodes().next().is_none() {
            pointer
        } else {
            pointer.shifted(&self.bytes(characters))
        }
        .into()
    }

    fn absolute(&mut self) -> Attempt<Value> {
        let value = self.step.number(self.operand(0), true)?;
        let value = if self.step.settle(Constraint::at_most(0, &value))? { value } else { -value };
        Ok(self.number(value))
    }
}

fn null() -> Value {
    Pointer::null().into()
}

fn is_zero(value: &Linear) -> bool {
    constant_of(value) == Some(0)
}
