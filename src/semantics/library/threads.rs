//! Creating and joining threads.
//!
//! [Linking](crate::libc::link) puts a call of the start function after each creation. On one side of a
//! fork the thread runs there and then, with its real argument, and leaves its result in a record that
//! its identity points to. On the other it has yet to end, and its identity says so. That side ends at
//! a join, since the first covers every execution in which the thread has returned.

use super::{Library, null};
use crate::checks::Direction;
use crate::ir::Type;
use crate::memory::{Fill, Node, Pointer, Shape, Source, Storage, Target, Value};
use crate::semantics::{Attempt, Flow, Interrupt};

const LAST_ERROR: i32 = 133;

/// What becomes of a new thread on one try.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Start {
    AtOnce,
    Later,
    Never,
}

impl Library<'_, '_, '_> {
    pub(super) fn spawn(&mut self, start: usize) -> Attempt<Flow> {
        let width = self.step.env.setting.pointer_bytes;
        let &[_, record_register] = &self.call.results[..] else {
            // A call through a pointer has not been linked, and its thread is outside code.
            let status = self.described()?;
            self.hand_out(&[start, start + 1]);
            self.deliver(status);
            return Ok(Flow::Next);
        };
        self.check_reads()?;
        let identity = self.step.access(self.operand(0), 0, &width.into(), Direction::Write)?;
        let ways = if self.step.env.is_tracing() { 1 } else { 3 };
        let way = [Start::AtOnce, Start::Later, Start::Never][self.step.choose(ways)?];
        self.step.store(&identity, width, Value::LOST)?;
        let (mut status, mut record) = (0.into(), null());
        match way {
            Start::AtOnce => {
                let regions = self.step.env.context.facts.allocated_at(self.step.site);
                let node = Node {
                    storage: Storage::Heap,
                    regions,
                    ..self.step.provided(width.into(), Source::Outside)
                };
                record = Pointer::to(Target::Node(self.step.memory().add(node)), 0).into();
                self.step.store(&identity, width, record.clone())?;
            }
            Start::Later if self.step.env.context.program.library.cuts_threads_short => {}
            Start::Later => {
                self.step.store(&identity, width, Pointer::to(Target::Handle, 0).into())?
            }
            Start::Never => status = self.step.memory().fresh(Source::Outside, 1, LAST_ERROR),
        }
        if way != Start::Never {
            self.share(start + 1, way == Start::Later);
        }
        let status = self.number(status);
        self.deliver(status);
        self.step.assign(record_register, record);
        self.update_errno();
        Ok(Flow::Next)
    }

    /// Lets a new thread have an argument. One that `runs_unseen` may do all that it can at any time.
    fn share(&mut self, argument: usize, runs_unseen: bool) {
        if runs_unseen {
            self.hand_out(&[argument]);
        }
    }

    pub(super) fn join(&mut self, returns_int: bool) -> Attempt<Value> {
        let width = self.step.env.setting.pointer_bytes;
        let (ty, size) = if returns_int { (Type::Int(32), 4) } else { (Type::Pointer, width) };
        let is_tracked = self.argument(0).as_pointer().is_some();
        let thread = is_tracked.then(|| self.step.pointer(self.operand(0))).transpose()?;
        let record = match thread.and_then(|thread| thread.target()) {
            Some(Target::Handle) => return Err(Interrupt::Dead),
            Some(Target::Node(id)) if self.step.state.memory.get(id).is_some() => id,
            _ => return self.described(),
        };
        let result = self.step.state.memory.node(record).contents.cell(0, size);
        let is_single = self.step.state.memory.node(record).shape == Shape::Object;
        if !self.is_null(1)? {
            let result = result.filter(|_| is_single).unwrap_or(Value::Fill(Fill::LOST));
            let result = self.step.named(result, ty, true);
            self.put(1, size, result)?;
        }
        if is_single {
            self.step.state.memory.release(record, self.step.site);
        } else {
            self.step.memory().clobber(record, Source::Approximate, &|_| true);
        }
        Ok(self.number(0))
    }
}
