//! Running a function from its description.
//!
//! The seeded generator picks the alternative, and the inputs that it brings. Where the data decide in a
//! way that the description does not say, the result is unknown, so whatever a run meets stays real.

use super::data::{Keeper, Making};
use super::library::{ENOMEM, Library, NULL};
use super::machine::{End, Outcome};
use super::texts::LONGEST_TEXT;
use super::values::{Address, Byte, Word};
use crate::checks::{Direction, Subject};
use crate::findings::Rule;
use crate::ir::{Operand, Type};
use crate::libc::{Alternative, Bound, Condition, Datum, Effect, Kind, Length, Occasion, Static};
use crate::program::AllocationSite;
use crate::trace::Happening;

const LAST_ERROR: i64 = 133;

/// An effect that applies to this call, with the size of its characters.
type Applied = (Effect, u64);

/// What is unknown may well be right.
fn unless_unknown<T>(checked: Outcome<T>) -> Outcome<()> {
    match checked {
        Ok(_) | Err(End::Astray) => Ok(()),
        Err(end) => Err(end),
    }
}

impl Library<'_, '_> {
    pub fn described(&mut self) -> Outcome<Word> {
        let mut effects = self.applicable(self.model.effects)?;
        effects.iter().try_for_each(|&applied| self.check_read(applied))?;
        let victim =
            self.model.frees().map(|(index, family)| self.victim(index, family)).transpose()?;
        let open = self.model.applicable(|condition| self.holds(condition))?;
        let is_decided = open.iter().all(|alternative| alternative.kind != Kind::Mismatch);
        let alternative = self.alternative(open)?;
        let own = self.applicable(alternative.effects)?;
        own.iter().try_for_each(|&applied| self.check_read(applied))?;
        effects.extend(own);

        let count = self.count(&alternative, &effects)?;
        let making = Making { count, keeper: Keeper::Program, victim: victim.flatten() };
        for &(effect, unit) in &effects {
            self.write(effect, unit, alternative.kind, &making)?;
            self.leave_traces(effect)?;
        }
        let result = match alternative.result {
            _ if !is_decided => self.unknown_result(),
            Datum::Between(low, high) if low < high => self.input(low, high),
            datum => self.datum(datum, &making)?,
        };
        let frees = effects.iter().any(|applied| matches!(applied.0, Effect::Frees(..)));
        if let (true, Some(block), Some((_, family))) = (frees, making.victim, self.model.frees()) {
            self.release_whole(block, family);
        }
        if alternative.result == Datum::Computed && !self.model.keeps_errno {
            self.set_errno(|_| Word::Unknown)?;
        }
        Ok(result)
    }

    /// A result that may point into any argument.
    pub fn unknown_result(&mut self) -> Word {
        self.machine.lose(&self.call.arguments);
        Word::Unknown
    }

    /// Checks what every call reads.
    pub fn check_reads(&mut self) -> Outcome<()> {
        self.applicable(self.model.effects)?
            .into_iter()
            .try_for_each(|applied| self.check_read(applied))
    }

    /// The effects whose conditions hold, without those.
    pub fn applicable(&mut self, effects: &[Effect]) -> Outcome<Vec<Applied>> {
        let wide = self.machine.context.program.wide_char_bytes;
        let mut applied = Vec::new();
        for &(mut effect) in effects {
            let (mut unit, mut holds) = (if self.model.wide { wide } else { 1 }, true);
            while let (true, Effect::Optional(inner) | Effect::If(_, inner) | Effect::Wide(inner)) =
                (holds, effect)
            {
                match (effect, inner.subject()) {
                    (Effect::If(condition, _), _) => holds = self.holds(condition)?,
                    (Effect::Optional(_), Some((index, _))) => holds = self.argument(index) != NULL,
                    _ => unit = wide,
                }
                effect = *inner;
            }
            applied.extend(holds.then_some((effect, unit)));
        }
        Ok(applied)
    }

    fn holds(&mut self, condition: Condition) -> Outcome<bool> {
        Ok(match condition {
            Condition::Null(index) | Condition::NonNull(index)
                if self.argument(index) == Word::Unknown =>
            {
                return Err(End::Astray);
            }
            Condition::Null(index) => self.argument(index) == NULL,
            Condition::NonNull(index) => self.argument(index) != NULL,
            Condition::Flagged(index, bits) => self.size(index)? as i64 & bits != 0,
            Condition::Empty(length) => self.measure(length, 1, Word::Unknown)? == 0,
            Condition::Both(first, second) => self.holds(*first)? && self.holds(*second)?,
        })
    }

    /// A count that is declared as an `int` may be negative, and is then none.
    fn items(&mut self, index: usize) -> Outcome<u64> {
        let is_int = self.machine.type_of(self.operand(index)) == Type::Int(32);
        let signed = is_int && self.machine.context.program.pointer_bytes > 4;
        Ok(self.machine.number(self.operand(index), signed)?.max(0) as u64)
    }

    pub fn measure(&mut self, length: Length, unit: u64, count: Word) -> Outcome<u64> {
        Ok(match length {
            Length::Argument(index) => self.items(index)?.saturating_mul(unit),
            Length::Product(factors) => self.product(factors)?,
            Length::Times(index, each) => {
                self.items(index)?.saturating_mul(self.measure(*each, unit, count)?)
            }
            Length::Pointed(index) => {
                let address = self.machine.access(self.operand(index), 4, Direction::Read)?;
                let word = self.machine.load(address, 4)?;
                u64::from(self.machine.pinned(word).ok_or(End::Astray)? as u32)
            }
            Length::Count(more) => {
                (self.machine.pinned(count).ok_or(End::Astray)? as u64 + more) * unit
            }
            _ => length.fixed(self.machine.context.program.pointer_bytes).ok_or(End::Astray)?,
        })
    }

    fn check_read(&mut self, (effect, unit): Applied) -> Outcome<()> {
        match effect {
            Effect::Needs(index) | Effect::Uses(index, _) if self.argument(index) == NULL => {
                let subject = Subject { pointer: Some(self.operand(index)), ..Subject::default() };
                Err(self.machine.fault(Rule::NullDereference, subject, None))
            }
            Effect::Uses(index, _) => {
                unless_unknown(self.machine.enter(self.operand(index), Direction::Read))
            }
            Effect::ReadsString(index) => unless_unknown(self.check_string(index, unit, None)),
            Effect::ReadsStringUpTo(index, limit) => unless_unknown(
                self.size(limit).and_then(|limit| self.check_string(index, unit, Some(limit))),
            ),
            Effect::ReadsStrings(first) => {
                (first..self.call.arguments.len()).try_for_each(|index| {
                    let is_string = matches!(self.argument(index), Word::Address(_));
                    if is_string { unless_unknown(self.string(index, None)) } else { Ok(()) }
                })
            }
            Effect::Reads(index, length) => {
                let length = self.measure(length, unit, Word::Unknown);
                unless_unknown(length.and_then(|length| self.range(index, length, Direction::Read)))
            }
            _ => Ok(()),
        }
    }

    fn check_string(&mut self, index: usize, unit: u64, limit: Option<u64>) -> Outcome<()> {
        if unit == 1 {
            return self.string(index, limit).map(drop);
        }
        self.wide_string(index, limit).map(drop)
    }

    /// Checks a wide string, and returns at most `limit` of its characters.
    pub fn wide_string(&mut self, index: usize, limit: Option<u64>) -> Outcome<Vec<i64>> {
        let (unit, mut characters) = (self.machine.context.program.wide_char_bytes, Vec::new());
        for read in 1..=limit.unwrap_or(u64::MAX) {
            let start = self.machine.access(self.operand(index), read * unit, Direction::Read)?;
            let character = self.machine.load(start.shifted(((read - 1) * unit) as i64), unit)?;
            self.machine.charge_byte(read)?;
            match self.machine.pinned(character).ok_or(End::Astray)? {
                0 => break,
                character => characters.push(character),
            }
        }
        Ok(characters)
    }

    /// Picks the way in which the call returns. The first is the usual one.
    fn alternative(&mut self, open: &[Alternative]) -> Outcome<Alternative> {
        let mut chosen = open.first().copied().unwrap_or(Alternative::NONE);
        for other in open.iter().skip(1) {
            let happens = match other.kind {
                Kind::Failure => self.fails(),
                Kind::OutOfMemory => self.may_run_out() && self.fails(),
                Kind::Absence => self.is_absent(),
                Kind::Success | Kind::Mismatch | Kind::Unlikely => false,
            };
            if happens {
                chosen = *other;
                break;
            }
        }
        if chosen.sets_errno() {
            self.set_errno(|this| match chosen.kind {
                Kind::OutOfMemory => Word::Number(ENOMEM),
                _ => this.error_number(),
            })?;
        }
        Ok(chosen)
    }

    pub fn error_number(&mut self) -> Word {
        self.machine.inputs.fresh(1, LAST_ERROR, self.machine.place())
    }

    /// Whether the world outside has nothing to give.
    pub fn is_absent(&mut self) -> bool {
        let is_absent = self.machine.pick(0, 1) == 0;
        if is_absent {
            self.machine.tell(|_| Happening::Fails(0));
        }
        is_absent
    }

    fn count(&mut self, alternative: &Alternative, effects: &[Applied]) -> Outcome<Word> {
        let Some(count) = alternative.count else { return Ok(Word::Unknown) };
        let most = match count.most {
            Bound::Constant(most) if most == count.least => return Ok(Word::Number(most)),
            _ if !count.is_input => return Ok(self.computed_count()),
            Bound::Constant(most) => most,
            Bound::Argument(index) => self.items(index)?.min(i32::MAX as u64) as i64,
            Bound::Below(index) => self.items(index)?.min(i32::MAX as u64) as i64 - 1,
            Bound::LengthOf(_) => return Ok(Word::Unknown),
        };
        let brings_data =
            |applied: &Applied| !matches!(applied.0.subject(), Some((_, role)) if role.reads());
        let most = if effects.iter().any(brings_data) { most.min(LONGEST_TEXT) } else { most };
        match alternative.result {
            _ if most < count.least => Err(End::Astray),
            Datum::Count => Ok(self.input(count.least, most)),
            _ => Ok(self.machine.inputs.fresh(count.least, most, self.machine.place())),
        }
    }

    /// Checks the range that an effect writes, and writes it unless the call has failed.
    fn write(&mut self, effect: Effect, unit: u64, kind: Kind, making: &Making) -> Outcome<()> {
        let (index, length) = match effect {
            Effect::Writes(index, length) | Effect::Receives(index, length) => (index, length),
            Effect::WritesString(index, length) | Effect::Stores(index, length, _) => {
                (index, length)
            }
            Effect::Copies { to, length, .. } => (to, length),
            Effect::Fills(index, record) => (index, Length::Of(record)),
            // A name may well get the letters of its template.
            Effect::EditsString(_) if !self.model.keeps_errno => return Ok(()),
            Effect::EditsString(index) => {
                let (length, start) = (
                    self.string(index, None)?.len() as u64,
                    self.range(index, 1, Direction::Write)?,
                );
                return start
                    .map_or(Ok(()), |start| self.machine.fill(start, length, Byte::Unknown));
            }
            _ => return Ok(()),
        };
        let bytes = self.measure(length, unit, making.count)?;
        let Some(target) = self.range(index, bytes, Direction::Write)? else { return Ok(()) };
        match effect {
            Effect::Stores(_, _, datum) => {
                let word = self.datum(datum, making)?;
                self.machine.store(target, bytes, word)
            }
            Effect::Fills(_, record) => self.fill_record(target, record, making),
            _ if kind != Kind::Success => Ok(()),
            Effect::Receives(..) => self.receive(target, length, bytes, making.count),
            Effect::WritesString(..) if unit == 1 => self.write_text(target, bytes, making.count),
            Effect::Copies { from, .. } => {
                let source = self.machine.access(self.operand(from), bytes, Direction::Read)?;
                let copy = self.machine.read(source, bytes)?;
                self.machine.write(target, &copy)
            }
            _ => self.machine.fill(target, bytes, Byte::Unknown),
        }
    }

    /// Fills a buffer with input: with as many items as the count says, if there is one.
    fn receive(&mut self, target: Address, length: Length, bytes: u64, count: Word) -> Outcome<()> {
        let item = if let Length::Product(&[size, _]) = length { self.size(size)? } else { 1 };
        let filled = self.machine.pinned(count).map_or(bytes, |count| item * count.max(0) as u64);
        let received = self.machine.input_bytes(filled, 0, 255)?;
        self.machine.tell_read(&received);
        self.machine.write(target, &received)
    }

    fn write_text(&mut self, target: Address, bytes: u64, count: Word) -> Outcome<()> {
        let is_input =
            self.model.alternatives.iter().any(|one| one.count.is_some_and(|count| count.is_input));
        let text = match self.machine.pinned(count) {
            Some(length) if length as u64 >= bytes => return Err(End::Astray),
            Some(length) if is_input => self.machine.input_text(length, length, b' ')?,
            Some(length) => vec![Byte::Known(b'0'); length as usize],
            None => return self.machine.fill(target, bytes, Byte::Unknown),
        };
        if is_input {
            self.machine.tell_read(&text);
        }
        self.machine.write(target, &[&text[..], &[Byte::Known(0)]].concat())
    }

    /// Applies an effect on what the library keeps, or on who may run.
    fn leave_traces(&mut self, effect: Effect) -> Outcome<()> {
        match effect {
            Effect::Calls(index) if self.argument(index) == NULL => {}
            Effect::Registers(index, Occasion::Exit) => {
                let handler = self.argument(index);
                self.machine.exit_handlers.push(handler)
            }
            Effect::Keeps(index) | Effect::Lends(index) | Effect::Registers(index, _) => {
                self.machine.lose(&[self.operand(index)])
            }
            Effect::Calls(index) | Effect::Scatters(index) => {
                self.machine.lose(&[self.operand(index)]);
                self.machine.havoc(false);
            }
            Effect::Overwrites(storage) => self.forget_static(storage)?,
            Effect::Discards(storage) => self.discard(storage),
            Effect::Refills(storage, record) => {
                let making = Making { count: Word::Unknown, keeper: Keeper::Library, victim: None };
                self.open_static(storage)?
                    .map_or(Ok(()), |at| self.fill_record(at, record, &making))?
            }
            Effect::Locks(index) | Effect::Unlocks(index) => {
                self.lock(index, effect == Effect::Locks(index))?
            }
            Effect::Waits => return Err(End::Astray),
            _ => {}
        }
        if self.machine.context.program.library.lends_buffers && self.model.uses_stream() {
            self.machine.havoc(false);
        }
        Ok(())
    }

    /// The storage, if the program has it, ready to be written.
    pub fn open_static(&mut self, storage: &Static) -> Outcome<Option<Address>> {
        let global = storage.global(self.machine.context.program);
        global
            .map(|global| self.machine.enter(Operand::Global(global, 0), Direction::Write))
            .transpose()
    }

    fn forget_static(&mut self, storage: &Static) -> Outcome<()> {
        if let Some(address) = self.open_static(storage)? {
            self.machine.blocks[address.block].reset(Byte::Unknown);
        }
        Ok(())
    }

    /// Frees the blocks that have been lent from some storage.
    fn discard(&mut self, storage: &'static Static) {
        let context = self.machine.context;
        let lends = |site| {
            let mut models =
                context.facts.callees(site).functions.iter().filter_map(|&f| context.model(f));
            models.any(|model| {
                model.data().any(|datum| matches!(datum, Datum::Lent(from, _) if from == storage))
            })
        };
        self.machine.steps += self.machine.blocks.len() as u64 / 4;
        for block in 0..self.machine.blocks.len() {
            let found = &self.machine.blocks[block];
            if found.freed.is_none()
                && matches!(found.allocation_site, AllocationSite::Provided(site) if lends(site))
            {
                self.machine.end_life(block);
            }
        }
    }

    /// A run cannot wait for a lock, since it lets each thread run to its end at once.
    fn lock(&mut self, index: usize, takes: bool) -> Outcome<()> {
        let lock = self.argument(index);
        let mut held = self.recall("locks")?;
        let is_held = held.contains(&lock);
        if takes && is_held {
            return Err(End::Astray);
        }
        held.retain(|other| *other != lock);
        held.extend(takes.then_some(lock));
        self.remember("locks", &held)
    }
}
