//! Applying a function's description to a state.
//!
//! An instruction may only refine the state until its last chance to interrupt, so a call goes in three
//! phases. It checks what it reads and frees, and picks an alternative. It overwrites the ranges that it
//! writes, which may be done twice. Only then does it allocate, store the real values, and release.

use super::Library;
use super::data::{Keeper, Making};
use super::heap::Victim;
use crate::checks::{Direction, Subject};
use crate::findings::{Cause, Rule};
use crate::ir::{Operand, Type};
use crate::libc::{
    Alternative, Argument, Block, Bound, Condition, Count, Datum, Effect, Kind, Length,
};
use crate::memory::{
    Contents, Fill, NodeId, OPEN, Source, Storage, Target, Text, Value, Written, constant_of,
};
use crate::numeric::{Constraint, Linear};
use crate::semantics::{Access, Attempt};

/// The keys of the numbers that a call keeps from one try to the next.
const COUNT: usize = 100;
const POINTED: usize = 101;
const WRITTEN: usize = 200;

/// An effect that applies to this call, with the size of its characters.
pub(super) type Applied = (Effect, u64);

/// What the checks of a call's arguments found.
#[derive(Default)]
pub(super) struct Checked {
    /// The arguments that are read, each with how many characters or bytes lie behind it.
    reads: Vec<(Argument, Option<Access>, Linear)>,
    /// On a traced path, the least exact source of what is read.
    pub source: Option<Source>,
    pub count: Option<Linear>,
    /// The size of the block that is to be allocated, if the arguments give it.
    pub size: Linear,
    /// The block whose contents move to that one, and how many bytes of them.
    pub moved: Option<(NodeId, Linear)>,
    pub victim: Victim,
}

impl Checked {
    pub fn extent(&self, index: Argument) -> Linear {
        self.reads
            .iter()
            .find(|read| read.0 == index)
            .map(|read| read.2.clone())
            .unwrap_or_default()
    }
}

impl Library<'_, '_, '_> {
    pub(super) fn described(&mut self) -> Attempt<Value> {
        let mut checked = Checked::default();
        let mut effects = self.applicable(self.model.effects)?;
        self.check(&effects, &mut checked)?;
        let parts = self.check_release(&mut checked)?;
        let alternative = self.alternative(&checked)?;
        let own = self.applicable(alternative.effects)?;
        self.check(&own, &mut checked)?;
        effects.extend(own);
        self.measure_alternative(&alternative, &mut checked)?;

        let mut targets = Vec::new();
        for &(effect, unit) in &effects {
            targets.push(self.with_unit(unit, |this| this.overwrite(effect, &checked))?);
        }

        effects.iter().for_each(|&(effect, _)| self.leave_traces(effect));
        let making = Making {
            checked: &checked,
            count: checked.count.clone(),
            keeper: Keeper::Program,
            repeats: false,
        };
        for (&(effect, _), target) in effects.iter().zip(targets) {
            target
                .map_or(Ok(()), |(access, bytes)| self.store(effect, &access, &bytes, &making))?;
        }
        let result = self.result(&alternative, &making);
        if let Some((Effect::Frees(index, family), _)) =
            effects.iter().find(|applied| matches!(applied.0, Effect::Frees(..)))
        {
            self.release_unseen_parts(&checked.victim, *family);
            self.release(&checked.victim, *index);
            self.release_parts(&parts);
        }
        Ok(result)
    }

    /// Checks what every call reads.
    pub(super) fn check_reads(&mut self) -> Attempt<()> {
        let reads = |effect: &&Effect| effect.subject().is_some_and(|subject| subject.1.reads());
        let effects: Vec<Effect> = self.model.effects.iter().filter(reads).copied().collect();
        let effects = self.applicable(&effects)?;
        self.check(&effects, &mut Checked::default())
    }

    fn with_unit<T>(&mut self, unit: u64, work: impl FnOnce(&mut Self) -> T) -> T {
        let own = std::mem::replace(&mut self.unit, unit);
        let result = work(self);
        self.unit = own;
        result
    }

    /// The effects whose conditions hold, without those.
    pub(super) fn applicable(&mut self, effects: &[Effect]) -> Attempt<Vec<Applied>> {
        let mut applied = Vec::new();
        for &effect in effects {
            let (holds, inner) = match effect {
                Effect::Optional(inner) => {
                    (!inner.subject().map_or(Ok(false), |subject| self.is_null(subject.0))?, inner)
                }
                Effect::If(condition, inner) => (self.holds(condition)?, inner),
                Effect::Wide(inner) => (true, inner),
                _ => {
                    applied.push((effect, self.unit));
                    continue;
                }
            };
            let wide = self.step.env.context.program.wide_char_bytes;
            let unit = if matches!(effect, Effect::Wide(_)) { wide } else { self.unit };
            if holds {
                applied.extend(self.with_unit(unit, |this| this.applicable(&[*inner]))?);
            }
        }
        Ok(applied)
    }

    fn holds(&mut self, condition: Condition) -> Attempt<bool> {
        Ok(match condition {
            Condition::Null(index) => self.is_null(index)?,
            Condition::NonNull(index) => !self.is_null(index)?,
            Condition::Flagged(index, bits) => match self.argument(index).as_constant() {
                Some(flags) => flags & i128::from(bits) != 0,
                None => {
                    self.step.memory().guess();
                    self.step.choose(2)? == 1
                }
            },
            Condition::Empty(length) => {
                let bytes = self.measure(length, &Checked::default())?.unwrap_or_default();
                self.step.settle(Constraint::at_most(bytes, 0))?
            }
            Condition::Both(first, second) => self.holds(*first)? && self.holds(*second)?,
        })
    }

    /// A length in bytes, unless the description cannot state it.
    pub(super) fn measure(&mut self, length: Length, checked: &Checked) -> Attempt<Option<Linear>> {
        Ok(match length {
            Length::Argument(count) => Some(self.size(count).map(|count| self.bytes(&count))?),
            Length::Product(factors) => self.step.size_from(self.call, factors.iter().copied())?,
            Length::Times(count, each) => {
                let each = each.fixed(self.step.env.setting.pointer_bytes).map(i128::from);
                Some(self.size(count)?).zip(each).map(|(count, each)| count * each)
            }
            Length::Pointed(index) => {
                let access =
                    self.step.access(self.operand(index), index, &4.into(), Direction::Read)?;
                let value = self.step.read(&access, Type::Int(32), false, Operand::Null)?;
                let Value::Int(int) = value else { return Ok(None) };
                let bytes = self.step.view(&int, false, false)?;
                Some(self.step.once(POINTED, |_| bytes))
            }
            Length::Count(more) => {
                checked.count.as_ref().map(|count| self.bytes(&(count + i128::from(more))))
            }
            _ => length.fixed(self.step.env.setting.pointer_bytes).map(Linear::from),
        })
    }

    fn check(&mut self, effects: &[Applied], checked: &mut Checked) -> Attempt<()> {
        effects.iter().try_for_each(|&(effect, unit)| {
            self.step.alarm(effect.open_rules(), Cause::UnknownCallee);
            self.with_unit(unit, |this| this.check_read(effect, checked))
        })
    }

    fn check_read(&mut self, effect: Effect, checked: &mut Checked) -> Attempt<()> {
        let (index, access, extent) = match effect {
            Effect::Needs(index) => return self.check_presence(index),
            Effect::Uses(index, _) => return self.check_handle(index),
            Effect::ReadsStrings(first) => {
                for index in first..self.call.arguments.len() {
                    if self.step.type_of(self.operand(index)) == Type::Pointer
                        && !self.is_null(index)?
                    {
                        self.string(index, None)?;
                    }
                }
                return Ok(());
            }
            Effect::ReadsString(index) => {
                self.string(index, None).map(|text| (index, Some(text.access), text.length))?
            }
            Effect::ReadsStringUpTo(index, limit) => {
                let limit = self.size(limit)?;
                self.string(index, Some(&limit))
                    .map(|text| (index, Some(text.access), text.length))?
            }
            Effect::Reads(index, length) => match self.measure(length, checked)? {
                Some(bytes) => (index, self.range(index, &bytes, Direction::Read)?, bytes),
                None => {
                    self.unbounded(index, Direction::Read)?;
                    let largest = self.step.env.setting.largest_block();
                    (index, None, self.step.memory().fresh(Source::Approximate, 0, largest))
                }
            },
            _ => return Ok(()),
        };
        let is_variable =
            |access: &&Access| access.block.is_none_or(|id| self.step.image(id).is_none());
        if let Some(access) =
            access.as_ref().filter(is_variable).filter(|_| self.step.env.is_tracing())
        {
            checked.source = checked.source.max(Some(self.source(access, &self.bytes(&extent))));
        }
        checked.reads.push((index, access, extent));
        Ok(())
    }

    fn check_presence(&mut self, index: Argument) -> Attempt<()> {
        let present = Constraint::at_most(1, self.step.pointer(self.operand(index))?.present);
        let subject = Subject { pointer: Some(self.operand(index)), ..Subject::default() };
        self.step.require(Rule::NullDereference, present, &subject).map(drop)
    }

    /// Checks that an argument points to a live object, whose size is the library's own affair.
    fn check_handle(&mut self, index: Argument) -> Attempt<()> {
        if let Some(Target::Unknown(source)) = self.step.pointer(self.operand(index))?.target() {
            let cause = if source > Source::Approximate {
                crate::state::cause_of(source)
            } else {
                Cause::UnknownPointer
            };
            self.step.alarm(&[Rule::UseAfterFree, Rule::UninitializedPointer], cause);
            return self.check_presence(index);
        }
        self.step.enter(self.operand(index), index, Direction::Read).map(drop)
    }

    /// Checks the pointer that any alternative may free, and returns the parts that would go with it.
    fn check_release(&mut self, checked: &mut Checked) -> Attempt<Vec<(NodeId, bool)>> {
        let Some((index, family)) = self.model.frees() else { return Ok(Vec::new()) };
        checked.victim = self.victim_in(index, family)?;
        if family.has_parts() { self.parts(&checked.victim) } else { Ok(Vec::new()) }
    }

    /// An access of unknown length.
    fn unbounded(&mut self, index: Argument, direction: Direction) -> Attempt<()> {
        let access = self.step.enter(self.operand(index), index, direction)?;
        self.step.alarm(&[Rule::BufferOverrun], Cause::UnknownCallee);
        if direction == Direction::Write {
            access
                .block
                .into_iter()
                .for_each(|id| self.step.memory().clobber(id, Source::Outside, &|_| true));
            self.step.after_write(&access, None);
        }
        Ok(())
    }

    /// Picks the way in which the call returns on this try.
    fn alternative(&mut self, checked: &Checked) -> Attempt<Alternative> {
        let mut open = self.model.applicable(|condition| self.holds(condition))?.to_vec();
        open.retain(|alternative| match alternative.kind {
            Kind::OutOfMemory => self.may_run_out(),
            Kind::Unlikely => !self.step.env.is_tracing(),
            _ => true,
        });
        if let [first, second] = &open[..]
            && let Some(both) = first.merged(second)
        {
            return Ok(both);
        }
        let is_open = open.iter().any(|alternative| alternative.kind == Kind::Mismatch);
        if is_open && checked.source != Some(Source::Exact) {
            self.step.memory().guess();
        }
        let chosen = match open.len() {
            0 => return Ok(Alternative::NONE),
            count => open[self.step.choose(count)?],
        };
        match chosen.kind {
            Kind::Success => return Ok(chosen),
            Kind::OutOfMemory if chosen.sets_errno() => self.run_out_of_memory(),
            _ if chosen.sets_errno() => self.fail_with_some_error(),
            _ => {}
        }
        self.tell_failure();
        Ok(chosen)
    }

    /// Works out the numbers that an alternative's effects and data refer to.
    fn measure_alternative(
        &mut self,
        alternative: &Alternative,
        checked: &mut Checked,
    ) -> Attempt<()> {
        if let Some(Count { least, most, is_input }) = alternative.count {
            let most = match most {
                Bound::Constant(most) => most.into(),
                Bound::Argument(index) => self.size(index)?,
                Bound::Below(index) => self.size(index)? - 1,
                Bound::LengthOf(index) => checked.extent(index),
            };
            let source = if is_input { Source::Exact } else { Source::Approximate };
            checked.count = Some(match constant_of(&most) {
                Some(most) if most == least.into() => most.into(),
                _ => self.step.once(COUNT, |step| step.memory().fresh(source, least, most)),
            });
        }
        let Some(&block) = alternative.data().find_map(Datum::block) else { return Ok(()) };
        if let Some(length) = block.length() {
            checked.size = self.measure(length, checked)?.unwrap_or_default();
        }
        if let (Block::Moved(index, _), Victim::Block(id)) = (block, checked.victim) {
            let old = self.step.memory().open(id, index, false);
            let size = self.step.state.memory.node(old).size.clone();
            let grows = self.step.settle(Constraint::at_most(&size, &checked.size))?;
            checked.moved = Some((old, if grows { size } else { checked.size.clone() }));
        }
        Ok(())
    }

    /// Checks and overwrites the range that an effect writes. Returns it, if values are to follow.
    fn overwrite(
        &mut self,
        effect: Effect,
        checked: &Checked,
    ) -> Attempt<Option<(Access, Linear)>> {
        let (index, length, source) = match effect {
            Effect::Receives(index, length) => (index, length, Source::Exact),
            Effect::WritesString(index, length) => {
                (index, length, checked.count.as_ref().map_or(Source::Approximate, Source::worst))
            }
            Effect::Writes(index, length) | Effect::Stores(index, length, _) => {
                (index, length, Source::Outside)
            }
            Effect::Fills(index, record) => (index, Length::Of(record), Source::Outside),
            Effect::EditsString(index) => return self.edit(index, checked).map(|()| None),
            _ => return Ok(None),
        };
        let Some(bytes) = self.measure(length, checked)? else {
            return self.unbounded(index, Direction::Write).map(|()| None);
        };
        let Some(access) = self.range(index, &bytes, Direction::Write)? else { return Ok(None) };
        let mut written = Written::Unknown;
        if matches!(effect, Effect::WritesString(..))
            && self.step.settle(Constraint::at_most(self.unit, &bytes))?
        {
            let characters = checked.count.clone().unwrap_or_else(|| {
                let largest = self.step.env.setting.largest_block();
                self.step.once(WRITTEN + index, |step| step.memory().fresh(source, 0, largest))
            });
            let end = self.bytes(&(&characters + 1));
            self.step.memory().know(Constraint::at_most(end, &bytes));
            written = Written::String(self.bytes(&characters));
        }
        self.write(&access, &bytes, Contents::filled(Fill::Any(source)), &written)?;
        Ok(matches!(effect, Effect::Stores(..) | Effect::Fills(..)).then_some((access, bytes)))
    }

    /// Changes the characters of a string that has been read. Its own terminator stays.
    fn edit(&mut self, index: Argument, checked: &Checked) -> Attempt<()> {
        let Some((_, Some(access), length)) = checked.reads.iter().find(|read| read.0 == index)
        else {
            return Ok(());
        };
        let mut access = access.clone();
        access.block =
            self.step.enter(self.operand(index), index, Direction::Write)?.block.and(access.block);
        self.write(&access, length, Contents::filled(Fill::LOST), &Written::Unknown)?;
        let terminator = Text { start: OPEN, end: &access.pointer.offset + length, unit: 1 };
        access.block.into_iter().for_each(|id| self.step.memory().add_text(id, terminator.clone()));
        Ok(())
    }

    /// Stores values in a range that has been overwritten, and so has the layout for them.
    fn store(
        &mut self,
        effect: Effect,
        access: &Access,
        bytes: &Linear,
        making: &Making,
    ) -> Attempt<()> {
        match (effect, constant_of(bytes)) {
            (Effect::Stores(_, _, Datum::Foreign), _) => Ok(()),
            (Effect::Stores(_, _, datum), Some(size)) => {
                let value = self.datum(datum, 8 * size as u32, making);
                self.step.store(access, size as u64, value)
            }
            (Effect::Fills(_, record), _) => {
                let (contents, texts) = self.members(record, making);
                self.write(access, bytes, contents, &Written::Unknown)?;
                if let Some((id, offset)) =
                    access.block.zip(self.step.constant_offset(&access.pointer))
                {
                    for Text { start, end, unit } in texts {
                        let text =
                            Text { start: start + offset, end: end + i128::from(offset), unit };
                        self.step.memory().add_text(id, text);
                    }
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Applies an effect on what the library keeps, or on who may run.
    fn leave_traces(&mut self, effect: Effect) {
        match effect {
            Effect::Keeps(index) | Effect::Registers(index, _) => self.keep(index),
            Effect::Lends(index) => {
                // Nothing checks that the block is still there when the library comes to use it.
                let targets = self.step.loose_pointer(self.operand(index)).targets;
                let lasts = |target: &Target| match target.node() {
                    Some(NodeId::Global(_)) => true,
                    id => id
                        .and_then(|id| self.step.state.memory.get(id))
                        .is_some_and(|node| node.storage == Storage::Static),
                };
                if !targets.iter().all(lasts) {
                    self.step.alarm(&[Rule::UseAfterFree], Cause::UnknownCallee);
                }
                self.keep(index);
            }
            Effect::Calls(index) if !self.may_run_code(index) => {}
            Effect::Calls(_) => self.hand_out(&[]),
            Effect::Scatters(index) => self.hand_out(&[index]),
            Effect::Overwrites(storage) | Effect::Discards(storage) => {
                self.overwrite_static(storage)
            }
            Effect::Refills(storage, record) => {
                let making = Making {
                    checked: &Checked::default(),
                    count: None,
                    keeper: Keeper::Library(storage),
                    repeats: false,
                };
                let (contents, texts) = self.members(record, &making);
                self.put_static(storage, contents, texts);
            }
            Effect::Waits => self.step.memory().guess(),
            Effect::Locks(_) if self.step.env.context.program.library.has_threads => {
                self.step.memory().guess()
            }
            _ => {}
        }
    }

    fn keep(&mut self, index: Argument) {
        self.step.lose(self.operand(index), Source::Outside);
    }

    /// Whether calling an argument may do more than read.
    fn may_run_code(&mut self, index: Argument) -> bool {
        let context = self.step.env.context;
        let is_harmless = |target: &Target| match *target {
            Target::Function(function) => context.model(function).is_some_and(|model| {
                model.frees().is_none() && model.pointers().all(|at| model.role(at).reads())
            }),
            _ => false,
        };
        !self.step.loose_pointer(self.operand(index)).targets.iter().all(is_harmless)
    }
}
