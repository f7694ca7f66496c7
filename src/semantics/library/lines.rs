//! `fgets` and `getline`.

use super::heap::Victim;
use super::{Library, null};
use crate::checks::Direction;
use crate::ir::{FunctionId, Operand, Type};
use crate::libc::{Builtin, Family};
use crate::memory::{
    Contents, Fill, Int, Node, Pointer, Shape, Source, Storage, Target, Text, Value, Written,
};
use crate::numeric::{Constraint, Linear};
use crate::program::AllocationSite;
use crate::semantics::{Attempt, Interrupt, Step};
use crate::trace::Happening;

/// The keys of the numbers that a call keeps from one try to the next.
const LENGTH: usize = 100;
const CAPACITY: usize = 101;

impl Step<'_, '_> {
    /// Whether `getline` has replaced the one block by the other, which then has another address. A
    /// block that grows where it is stays the same node.
    pub fn has_moved_to(&self, old: &Node, new: &Node) -> bool {
        let (context, [origin]) = (self.env.context, &new.origins[..]) else { return false };
        let AllocationSite::Heap(site, _) = self.env.names.allocation_site(*origin) else {
            return false;
        };
        let is_getline = |&function: &FunctionId| {
            context
                .model(function)
                .is_some_and(|model| matches!(model.builtin, Some(Builtin::Getline { .. })))
        };
        old.freed == Some(site)
            && old.escaped.is_none()
            && context.facts.callees(site).functions.iter().all(is_getline)
    }
}

impl Library<'_, '_, '_> {
    pub(super) fn fgets(&mut self) -> Attempt<Value> {
        self.check_reads()?;
        let count = self.size(1)?;
        if self.step.settle(Constraint::at_most(&count, 0))? {
            return Ok(null());
        }
        let capacity = self.bytes(&count);
        let Some(target) = self.range(0, &capacity, Direction::Write)? else { return Ok(null()) };
        // At the end of the file nothing is written. After a read error the bytes are undefined.
        if self.fails()? {
            return Ok(null());
        }
        // A line may start with a zero, but a path that needs one would convince no reader.
        let shortest =
            i32::from(self.step.env.is_tracing() && self.step.memory().at_most(2, &count));
        let length =
            self.step.once(LENGTH, |step| step.memory().fresh(Source::Exact, shortest, &count - 1));
        self.step.tell(|| Happening::Line(length.clone()));
        let written = Written::String(self.bytes(&length));
        self.write(&target, &capacity, Contents::filled(Fill::Any(Source::Exact)), &written)?;
        Ok(self.argument(0))
    }

    /// It trusts the capacity that it is given, and may replace the block whether or not it then finds
    /// a line. `line` is the argument that holds the block.
    pub(super) fn getline(&mut self, line: usize) -> Attempt<Value> {
        let (width, bits) = (self.step.env.setting.pointer_bytes, self.step.pointer_bits());
        self.check_reads()?;
        let holder = self.step.access(self.operand(0), 0, &width.into(), Direction::Write)?;
        let counter = self.step.access(self.operand(1), 1, &width.into(), Direction::Write)?;
        let capacity = match (
            self.is_null(line)?,
            self.step.read(&counter, Type::Int(bits), false, Operand::Null)?,
        ) {
            (true, _) => 0.into(),
            (_, Value::Int(int)) => self.step.view(&int, false, false)?,
            _ => self.step.memory().fresh(Source::Approximate, 0, i64::MAX),
        };
        let capacity = self.step.once(CAPACITY, |_| capacity);
        let buffer = self.range(line, &capacity, Direction::Write)?;
        let victim = self.victim_in(line, Family::Heap)?;
        let (found, moves) = (!self.fails()?, self.step.choose(2)? == 0);
        let read = self.step.once(LENGTH, |step| step.memory().fresh(Source::Exact, 1, i32::MAX));
        if !moves && buffer.is_none() {
            // It has found no memory for a first block.
            self.step.memory().guess();
            return if found || !self.may_run_out() {
                Err(Interrupt::Dead)
            } else {
                Ok(self.number(-1))
            };
        }
        if let Some(buffer) = buffer.as_ref().filter(|_| !moves) {
            self.write(
                buffer,
                &capacity,
                Contents::filled(Fill::Any(Source::Exact)),
                &Written::Unknown,
            )?;
        }
        // Both places get the layout for a word, so that no later store interrupts.
        self.step.store(&counter, width, Value::LOST)?;
        let old = self.argument(line);
        self.step.store(&holder, width, old)?;
        let (block, capacity) = match buffer {
            Some(buffer) if !moves => (buffer.block, self.grow_in_place(victim, &capacity, &read)),
            _ => {
                self.step.memory().know(Constraint::at_most(&capacity, &read));
                // The new block may well have the address of one that was replaced before.
                let site = Some(self.step.site);
                for id in self.step.state.memory.select(|_, node| node.freed == site) {
                    self.step.memory().escape(id, Source::Approximate);
                }
                self.release(&victim, line);
                let size = self.step.memory().fresh(
                    Source::Approximate,
                    &read + 1,
                    i64::from(i32::MAX) + 1,
                );
                let id = self.new_block(size.clone(), Fill::Any(Source::Exact));
                self.step.store(&holder, width, Pointer::to(Target::Node(id), 0).into())?;
                (Some(id), size)
            }
        };
        self.step.store(&counter, width, Int::exact(capacity, bits, false).into())?;
        if let Some(id) = block.filter(|_| found) {
            // The line may hold zeros, so its string may be shorter than what was read.
            let end = self.step.memory().fresh(Source::Exact, 0, &read);
            self.step.memory().add_text(id, Text { start: 0, end, unit: 1 });
        }
        Ok(if found { self.number(read) } else { self.number(-1) })
    }

    /// The capacity of a block that stays where it is, and has room for so many bytes and a terminator.
    /// Where the state cannot say that it has grown, the case in which it moves stands for that.
    fn grow_in_place(&mut self, victim: Victim, capacity: &Linear, read: &Linear) -> Linear {
        let memory = &mut self.step.state.memory;
        let grown = match victim {
            Victim::Block(id) if !memory.setting.tracing => Some(id),
            _ => None,
        };
        let is_own = |id: &_| {
            let node = memory.node(*id);
            node.shape == Shape::Object && node.storage == Storage::Heap
        };
        let capacity = grown.filter(is_own).map_or(capacity.clone(), |id| {
            let growth = memory.fresh(Source::Approximate, 0, i32::MAX);
            let node = memory.node_mut(id);
            node.size = &node.size + &growth;
            (node.contents, node.texts) = (Contents::filled(Fill::Any(Source::Exact)), Vec::new());
            capacity + growth
        });
        memory.know(Constraint::less(read, &capacity));
        capacity
    }
}
