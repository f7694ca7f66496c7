//! Creating and joining threads, and running beside them or beside signal handlers.
//!
//! [Linking](crate::libc::link) puts a call of the start function after each creation. On one side of a
//! fork the thread runs there and then, with its real argument, and leaves its result in a record that
//! its identity points to. On the other it has yet to end, and its identity says so. That side ends at
//! a join, since the first covers every execution in which the thread has returned. Every other
//! schedule is covered since each access first lets its [rivals](Rival) do all that they can.

use super::{Library, null};
use crate::checks::Direction;
use crate::ir::{Operation, Site, Type};
use crate::memory::{Fill, Node, Pointer, Shape, Source, Storage, Target, Value};
use crate::program::Rival;
use crate::semantics::{Attempt, Flow, Interrupt};
use crate::state::{Env, State, Writer};

const LAST_ERROR: i32 = 133;

/// What becomes of a new thread on one try.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Start {
    AtOnce,
    Later,
    Never,
}

impl Env<'_> {
    /// Lets an instruction's rivals at what it is about to access. A path has no need of this, since it
    /// follows one schedule.
    pub fn admit_rivals_before(&mut self, state: &mut State, site: Site) {
        let (context, memory) = (self.context, &mut state.memory);
        // Another thread may keep a pointer that is about to be taken out of shared memory.
        if context.rivals.at(site).any(|(_, is_thread)| is_thread) && self.may_write(site) {
            for id in memory.reachable(memory.select(|_, node| node.is_exposed())) {
                if memory.node(id).storage != Storage::Caller {
                    memory.escape(id, Source::Approximate);
                }
            }
        }
        self.yield_to_rivals(state, site);
    }

    /// The same for what it has written.
    pub fn admit_rivals_after(&mut self, state: &mut State, site: Site) {
        if !self.context.rivals.is_empty() && self.may_write(site) {
            self.yield_to_rivals(state, site);
        }
    }

    fn may_write(&self, site: Site) -> bool {
        let operation = &self.context.program.instruction(site).operation;
        matches!(operation, Operation::Store { .. } | Operation::Call(_))
    }

    fn yield_to_rivals(&mut self, state: &mut State, site: Site) {
        let context = self.context;
        for rival in context.rivals.contesting(context, site) {
            self.yield_to(state, rival, site);
        }
    }

    /// Applies all that a rival may do to the blocks that are shared.
    fn yield_to(&mut self, state: &mut State, rival: &Rival, here: Site) {
        let (writer, site) = match rival {
            Rival::Function(function) => (Writer::Function(*function), here),
            Rival::Outside => (Writer::Outside, here),
            Rival::Write(site, regions) => (
                Writer::Store { regions: regions.clone(), member: None, size: None, through: None },
                *site,
            ),
            Rival::Release(site, regions) => {
                let memory = &state.memory;
                let mut locals = memory.reachable(memory.select(|_, node| node.is_exposed()));
                locals.retain(|&id| {
                    matches!(memory.node(id).storage, Storage::Stack(_))
                        && memory.node(id).regions.intersects(regions)
                });
                for id in locals {
                    if state.memory.get(id).is_some() {
                        state.memory.may_release(id, *site);
                    }
                }
                (Writer::Release(regions.clone()), *site)
            }
        };
        self.havoc(state, writer, (site, 0), &[], None);
    }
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
        // A path lets a thread wait only if a join is sure to notice that.
        let may_wait = !self.step.env.context.program.library.cuts_threads_short;
        let ways = if self.step.env.is_tracing() { 1 + usize::from(may_wait) } else { 3 };
        let way = [Start::AtOnce, Start::Later, Start::Never][self.step.choose(ways)?];
        self.step.store(&identity, width, Value::LOST)?;
        let (mut status, mut record) = (0.into(), null());
        match way {
            Start::AtOnce => {
                let regions = self.step.env.context.facts.allocated_at(self.step.site);
                let node = Node {
                    storage: Storage::Heap,
                    regions,
                    // A join may not know which record it has been given.
                    escaped: Some(Source::Approximate),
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
            self.share(start + 1, way == Start::Later && !self.step.env.is_tracing());
        }
        let status = self.number(status);
        self.deliver(status);
        self.step.assign(record_register, record);
        self.update_errno();
        Ok(Flow::Next)
    }

    /// Lets a new thread have an argument. One that `runs_later` may have done all that it can.
    fn share(&mut self, argument: usize, runs_later: bool) {
        let (context, site) = (self.step.env.context, self.step.site);
        self.step.lose(self.operand(argument), Source::Approximate);
        for rival in context.rivals.launched_at(site).filter(|_| runs_later) {
            self.step.env.yield_to(self.step.state, rival, site);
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
            _ => {
                self.step.memory().guess();
                return self.described();
            }
        };
        let result = self.step.state.memory.node(record).contents.cell(0, size);
        let is_single = self.step.state.memory.node(record).shape == Shape::Object;
        if !self.is_null(1)? {
            let result = result.filter(|_| is_single).unwrap_or(Value::Fill(Fill::LOST));
            let result = self.step.named(result, ty, true);
            self.put(1, size, result)?;
        }
        if is_single {
            self.step.memory().node_mut(record).escaped = None;
            self.step.state.memory.release(record, self.step.site);
        } else {
            self.step.memory().clobber(record, Source::Approximate, &|_| true);
        }
        Ok(self.number(0))
    }
}
