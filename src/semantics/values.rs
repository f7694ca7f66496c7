//! Loads and stores through a pointer that has been checked.
//!
//! A store to one object is strong. A global, an input or a block that is not tracked may be another one
//! too, so a store there is also a havoc of every block that the pre-analysis cannot tell apart from it.

use std::ops::Range;

use super::access::Access;
use super::{Attempt, Step};
use crate::checks::{Direction, Sight};
use crate::ir::{self, Operand, Operation, RecordId, Register, Type};
use crate::memory::{
    Fill, Int, Node, NodeId, OPEN, Pointer, Source, Storage, Target, Value, Written, charge,
    granularity, offset_of,
};
use crate::numeric::{Constraint, Linear};
use crate::program::{Feature, Image, Role};
use crate::state::{Reading, Writer};

/// A table with more entries than this is not searched for its range of values.
const LARGEST_TABLE: u64 = 1 << 16;

impl Step<'_, '_> {
    /// The image of a global that never changes.
    pub fn image(&self, id: NodeId) -> Option<Image<'_>> {
        let NodeId::Global(global) = id else { return None };
        self.env
            .context
            .is_fixed(global)
            .then(|| Image::of(self.env.context.program, global))
            .flatten()
    }

    /// The struct member that the address of this load or store was just computed for.
    fn member(&self, address: Operand) -> Option<(RecordId, u64, Option<&String>)> {
        let mut earlier =
            (0..self.site.instruction.as_u32()).rev().take(16).map(ir::InstructionId::from_u32);
        let definition = earlier.find(|&id| {
            self.body.instructions[id].operation.results().first() == address.register().as_ref()
        })?;
        let Operation::Offset { steps, .. } = &self.body.instructions[definition].operation else {
            return None;
        };
        match steps.last()? {
            ir::Step::Field { record, offset, name, .. } => Some((*record, *offset, name.as_ref())),
            _ => None,
        }
    }

    fn forgets_contents(&self) -> bool {
        self.env.context.options.without == Some(Feature::Contents)
    }

    pub(super) fn load(
        &mut self,
        result: Register,
        address: Operand,
        volatile: bool,
    ) -> Attempt<Value> {
        let (ty, signed) = (self.body.registers[result].ty, self.outline.signed[result]);
        if let Operand::Global(global, 0) = address
            && let ir::Global { name: Some(name), initializer: None, .. } =
                &self.env.context.program.globals[global]
            && matches!(name.as_str(), "stdin" | "stdout" | "stderr")
        {
            return Ok(Pointer::to(Target::Handle, 0).into());
        }
        let size = self.env.context.program.size_of(ty);
        let mut access = self.access(address, 0, &size.into(), Direction::Read)?;
        if self.forgets_contents() && access.block.take().is_some() {
            access.untracked = Some(Source::Approximate);
        }
        if let Some(entry) = self.class_entry(&access, size) {
            return Ok(entry);
        }
        let is_local = |id: NodeId| {
            matches!(self.state.memory.node(id).storage, Storage::Stack(_) | Storage::Heap)
        };
        if volatile && access.block.is_some_and(|id| !is_local(id)) && ty != Type::Pointer {
            return self.read_volatile(&access, result);
        }
        self.read(&access, ty, signed, Operand::Register(result))
    }

    /// Reads a value through a checked pointer. `holder` is the operand that will hold it.
    pub fn read(
        &mut self,
        access: &Access,
        ty: Type,
        signed: bool,
        holder: Operand,
    ) -> Attempt<Value> {
        let size = self.env.context.program.size_of(ty);
        let Some(id) = access.block else {
            if access.untracked.is_some() && size >= self.env.setting.pointer_bytes {
                self.expose();
            }
            return Ok(self.named(
                Value::Fill(Fill::Any(access.untracked.unwrap_or(Source::Approximate))),
                ty,
                signed,
            ));
        };
        let value = match self.image(id) {
            Some(_) => self.look_up(id, &access.pointer.offset, ty, signed)?,
            None => {
                if size == 1 && self.is_thorough() {
                    self.rely_on_contents(id);
                    self.state.memory.note_terminator(id, &access.pointer);
                }
                self.read_cell(id, access, &Reading::plain(ty, signed), holder)?
            }
        };
        Ok(if self.is_thorough() && size <= 4 {
            self.state.memory.note_read(id, &access.pointer.offset, size, value)
        } else {
            value
        })
    }

    fn read_cell(
        &mut self,
        id: NodeId,
        access: &Access,
        reading: &Reading,
        holder: Operand,
    ) -> Attempt<Value> {
        let size = self.env.context.program.size_of(reading.ty);
        let Some(spot) = self.state.memory.focus(id, &access.pointer, size, false)? else {
            let fill = self.state.memory.blurred(id, &access.pointer, &size.into());
            let fill = if fill == Fill::Initial { Fill::LOST } else { fill };
            return Ok(self.named(Value::Fill(fill), reading.ty, reading.signed));
        };
        let stored = self.state.memory.read(&spot, size);
        let value = match stored {
            Value::Fill(Fill::Initial) if spot.is_direct() => {
                let found = self.member(access.operand.0);
                let (name, member) = (found.and_then(|m| m.2.cloned()), found.map(|m| (m.0, m.1)));
                let regions = self.env.context.facts.points_to(self.site.function, holder);
                self.rely_on_contents(id);
                self.env.initial(
                    self.state,
                    id,
                    spot.offset,
                    &Reading { name, member, regions, ..*reading },
                )
            }
            Value::Fill(Fill::Initial) => Value::Fill(Fill::Any(
                self.env.overwriter(self.state, id, 0..OPEN).unwrap_or(Source::Parameter),
            )),
            _ => {
                self.rely_on_contents(id);
                stored.clone()
            }
        };
        let mut value = self.named(value, reading.ty, reading.signed);
        if reading.ty == Type::Pointer && self.env.is_exported() {
            let regions = self.env.context.facts.points_to(self.site.function, holder);
            value = self.env.name_given(self.state, id, value, (self.site, regions));
        }
        let is_new =
            matches!(stored, Value::Fill(Fill::Any(_) | Fill::Initial) | Value::Pointer(_))
                && value != stored;
        if is_new && !matches!(reading.ty, Type::Int(bits) if bits % 8 != 0) {
            self.state.memory.refine(&spot, size, value.clone());
        }
        Ok(value)
    }

    /// Takes note that what is remembered of a block is about to be used.
    pub fn rely_on_contents(&mut self, id: NodeId) {
        if self.state.memory.node(id).assumes_no_aliasing {
            (self.state.assumes_no_aliasing, self.recorder.results.assumed_no_aliasing) =
                (true, true);
        }
    }

    /// A pointer that is not tracked may have read any pointer that exposed blocks hold.
    pub fn expose(&mut self) {
        let memory = &mut self.state.memory;
        let exposed = memory.select(|_, node| node.is_exposed());
        for id in memory.reachable(exposed) {
            if memory.node(id).storage != Storage::Caller {
                memory.escape(id, Source::Approximate);
            }
        }
    }

    /// Reads from a global that never changes.
    fn look_up(&mut self, id: NodeId, offset: &Linear, ty: Type, signed: bool) -> Attempt<Value> {
        let size = self.env.context.program.size_of(ty);
        let stride = granularity(offset).max(1);
        let (low, high) = self.state.memory.range(offset);
        let phase = offset.constant().to_i128().unwrap_or(0).rem_euclid(stride.into());
        let last = i128::from(self.image(id).map_or(0, |image| image.size)) - i128::from(size);
        let first = low.max(0) + (phase - low.max(0)).rem_euclid(stride.into());
        let offsets: Range<u64> = first as u64..(high.min(last) + 1).max(0) as u64;
        let count = offsets.end.saturating_sub(offsets.start).div_ceil(stride);
        if self.env.is_tracing() && (2..=32).contains(&count) {
            self.settle(Constraint::at_most(offset, first + i128::from((count - 1) / 2 * stride)))?;
        }
        let Some(image) = self.image(id).filter(|_| count <= LARGEST_TABLE) else {
            return Ok(self.named(Value::LOST, ty, signed));
        };
        let values: Vec<Value> =
            offsets.step_by(stride as usize).map(|at| image.read(at, size)).collect();
        charge(2 * values.len());
        let value = match (&values[..], ty) {
            ([first, rest @ ..], _) if rest.iter().all(|value| value == first) => first.clone(),
            (_, Type::Int(bits)) => {
                let numbers: Option<Vec<i128>> = values
                    .iter()
                    .map(|value| Some(Int::wrap(value.as_constant()?, bits, signed)))
                    .collect();
                let range = numbers.and_then(|numbers| {
                    numbers.iter().min().copied().zip(numbers.iter().max().copied())
                });
                let number = range
                    .map(|(low, high)| self.state.memory.fresh(Source::Approximate, low, high));
                number.map_or(Value::LOST, |number| self.narrowed(number, bits).into())
            }
            (_, Type::Pointer) => Pointer::any_of(&values).map_or(Value::LOST, Value::from),
            _ => Value::LOST,
        };
        Ok(self.named(value, ty, signed))
    }

    pub fn store(&mut self, access: &Access, size: u64, mut value: Value) -> Attempt<()> {
        if self.forgets_contents() {
            let held = std::mem::replace(&mut value, Value::LOST).nodes();
            held.into_iter().for_each(|id| self.state.memory.escape(id, Source::Approximate));
        }
        let Some(id) = access.block else {
            value.nodes().into_iter().for_each(|id| {
                self.state.memory.escape(id, access.untracked.unwrap_or(Source::Approximate))
            });
            self.after_write(access, Some(size));
            return Ok(());
        };
        let spot = self.state.memory.focus(id, &access.pointer, size, true)?;
        let is_character = matches!(&value, Value::Int(int) if u64::from(int.bits) == 8 * size);
        let unit = self.state.memory.node(id).texts.first().map_or(1, |text| text.unit);
        let written = match &value {
            _ if !self.is_thorough() || size != unit => Written::Unknown,
            _ if value.as_constant() == Some(0) => Written::String(0.into()),
            Value::Int(int) if is_character && self.is_nonzero(int) => Written::Characters,
            _ => Written::Unknown,
        };
        match spot {
            Some(spot) => self.state.memory.write(&spot, size, value),
            None => self.state.memory.write_blurred(id, &access.pointer, size, &value),
        }
        self.state.memory.note_write(id, &access.pointer, &size.into(), &written, size);
        self.after_write(access, Some(size));
        Ok(())
    }

    fn is_nonzero(&self, int: &Int) -> bool {
        let value =
            self.state.memory.reading(int, true).or_else(|| self.state.memory.reading(int, false));
        value.is_some_and(|value| self.state.memory.holds(&Constraint::not_equal(value, 0)))
    }

    fn watch_write(&mut self, access: &Access, size: Option<u64>) {
        if self.recorder.watch.is_none() || access.block.is_none() && access.untracked.is_none() {
            return;
        }
        // An access that may lie before an input is not tracked, but stays in its block.
        let input = access.pointer.target().and_then(Target::node);
        let block = access.block.or(input.filter(|id| matches!(id, NodeId::Input(_))));
        let origins = block.iter().flat_map(|id| &self.state.memory.node(*id).origins);
        let member = size.and(self.member(access.operand.0));
        let member = member.filter(|m| self.constant_offset(&access.pointer) == Some(m.1));
        let member = member.and_then(|member| member.2.cloned());
        let named = matches!(block, Some(NodeId::Input(_) | NodeId::Global(_)));
        let sight = Sight::Write { origins: origins.copied().collect(), member, named };
        self.recorder.results.records.sights.push(sight);
    }

    /// Applies a write to the other blocks that its pointer may be in.
    pub fn after_write(&mut self, access: &Access, size: Option<u64>) {
        self.watch_write(access, size);
        if let Some(id) = access.block {
            self.env.note_write(self.state, id, &access.pointer, size);
        }
        let aliases = |id: NodeId| {
            let node = self.state.memory.node(id);
            node.storage == Storage::Caller
                || matches!(id, NodeId::Global(_)) && self.env.entry.role != Role::Main
        };
        let (memory, written) = (&self.state.memory, access.block);
        // `errno` has a known size, and is no other object.
        let is_provided = written
            .map(|id| memory.node(id))
            .is_some_and(|node| self.is_provided(node) && node.size.as_constant().is_none());
        let is_alias = access.block.map_or(access.untracked.is_some(), aliases);
        if is_provided {
            let is_twin = |id: NodeId, node: &Node| {
                Some(id) != written
                    && matches!(id, NodeId::Fresh(_) | NodeId::Summary(_))
                    && self.is_provided(node)
                    && node.contents.nodes().is_empty()
            };
            for id in memory.select(is_twin) {
                self.state.memory.clobber(id, Source::Outside, &|_| true);
            }
        }
        if is_alias {
            let regions = self.env.context.facts.points_to(self.site.function, access.operand.0);
            let member = self
                .member(access.operand.0)
                .zip(size)
                .map(|((record, offset, _), size)| (record, offset..offset + size));
            let writer = Writer::Store {
                regions,
                member,
                size,
                through: access
                    .block
                    .filter(|id| matches!(id, NodeId::Global(_) | NodeId::Input(_))),
            };
            self.env.havoc(self.state, writer, (self.site, access.operand.1), &[], access.block);
        }
    }

    /// The offset of a pointer, if it is a constant.
    pub fn constant_offset(&self, pointer: &Pointer) -> Option<u64> {
        offset_of(&self.state.memory.simplified(&pointer.offset))
    }
}
