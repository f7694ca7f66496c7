//! Allocating and freeing.
//!
//! An allocation forks into failure and success. `free` is checked like an access, and ends the life of an
//! object. Of a summary or a pointer that is not tracked, it may end that of any block which could be meant.

use super::{Library, null};
use crate::checks::{Direction, Span, Subject};
use crate::findings::{Assumption, Cause, Rule};
use crate::ir::Type;
use crate::memory::{
    Contents, Fill, Int, Node, NodeId, Pointer, Shape, Source, Storage, Target, Text, Value,
    Written,
};
use crate::numeric::{Constraint, Linear};
use crate::program::{AllocationSite, Check, Stack};
use crate::semantics::Attempt;
use crate::state::{Writer, cause_of};
use crate::trace::Happening;

/// The longest path that `realpath` writes, with its terminator.
const PATH_MAX: i32 = 4096;
const ENOMEM: i32 = 12;

/// What a checked pointer gives `free` to do.
enum Victim {
    None,
    Block(NodeId),
    Untracked(Source),
}

impl Library<'_, '_, '_> {
    /// Whether an allocation of this size fails on this try.
    pub(super) fn allocation_fails(&mut self, size: &Linear) -> Attempt<bool> {
        let custom = self
            .step
            .env
            .context
            .allocator(self.function)
            .is_some_and(|allocator| !allocator.may_fail);
        let succeeds = custom || self.step.env.context.options.allocation_succeeds;
        if succeeds {
            self.step.recorder.results.assumptions.insert(Assumption::AllocationSucceeds);
        }
        let fails = !succeeds && self.fails()?;
        if !fails {
            let largest = self.step.env.setting.largest_block();
            self.step.memory().know(Constraint::at_most(size, largest));
        }
        Ok(fails)
    }

    fn new_block(&mut self, size: Linear, fill: Fill) -> NodeId {
        let (env, site) = (&mut *self.step.env, self.step.site);
        let origin = env.names.origin(AllocationSite::Heap(site, env.stack));
        self.step.recorder.results.pass(
            Check { site, rule: Rule::MemoryLeak },
            Stack::default(),
            self.step.state.assumes_no_aliasing,
        );
        let node = Node::new(
            Storage::Heap,
            origin,
            env.context.facts.allocated_at(site),
            size.clone(),
            fill,
        );
        let trail = self.step.state.memory.trail.len();
        self.step.tell(|| Happening::Born { origin, size: Some(size), trail });
        self.step.memory().add(node)
    }

    fn allocate(&mut self, factors: &[usize], fill: Fill) -> Attempt<Value> {
        let Some(size) = self.step.size_from(self.call, factors.iter().copied())? else {
            return Ok(Value::LOST);
        };
        Ok(if self.allocation_fails(&size)? {
            null()
        } else {
            Pointer::to(Target::Node(self.new_block(size, fill)), 0).into()
        })
    }

    pub(super) fn new_string(&mut self, length: &Linear, contents: Contents) -> Value {
        let id = self.new_block(self.bytes(&(length + 1)), Fill::LOST);
        let text = Text { start: 0, end: self.bytes(length), unit: self.unit };
        let node = self.step.memory().node_mut(id);
        (node.contents, node.texts) = (contents, vec![text]);
        Pointer::to(Target::Node(id), 0).into()
    }

    pub(super) fn malloc(&mut self, size: usize) -> Attempt<Value> {
        match self.step.env.context.allocator(self.function) {
            Some(custom) => self.allocate(
                &custom.size,
                if custom.zeroed { Fill::Zero } else { Fill::Uninitialized },
            ),
            None => self.allocate(&[size], Fill::Uninitialized),
        }
    }

    pub(super) fn calloc(&mut self) -> Attempt<Value> {
        self.allocate(&[0, 1], Fill::Zero)
    }

    pub(super) fn posix_memalign(&mut self) -> Attempt<Value> {
        let width = self.step.env.setting.pointer_bytes;
        let access = self.step.access(self.operand(0), 0, &width.into(), Direction::Write)?;
        let block = self.allocate(&[2], Fill::Uninitialized)?;
        if block == null() {
            return Ok(self.number(ENOMEM));
        }
        self.step.store(&access, width, block)?;
        Ok(self.number(0))
    }

    pub(super) fn duplicate(&mut self, limit: Option<usize>) -> Attempt<Value> {
        let limit = limit.map(|index| self.size(index)).transpose()?;
        let text = self.string(0, limit.as_ref())?;
        let contents = self.characters(&text)?;
        Ok(if self.allocation_fails(&(&text.length + 1))? {
            null()
        } else {
            self.new_string(&text.length, contents)
        })
    }

    /// Checks that a pointer can be freed.
    fn victim(&mut self, pointer: &Pointer, subject: Subject) -> Attempt<Victim> {
        const RULES: [Rule; 3] = [Rule::DoubleFree, Rule::InvalidFree, Rule::UninitializedPointer];
        if !self.step.settle(Constraint::at_most(1, &pointer.present))? {
            if pointer.displaced {
                self.step.alarm(&[Rule::InvalidFree], Cause::Widening);
            }
            return Ok(Victim::None);
        }
        let id = match pointer.target() {
            Some(Target::Node(id)) => id,
            Some(Target::Uninitialized) => {
                self.step.fail(Rule::UninitializedPointer, &subject);
                return Ok(Victim::None);
            }
            target => {
                let source = if let Some(Target::Unknown(source)) = target {
                    source.max(Source::Approximate)
                } else {
                    Source::Approximate
                };
                self.step.alarm(
                    &RULES,
                    if source == Source::Approximate {
                        Cause::UnknownPointer
                    } else {
                        cause_of(source)
                    },
                );
                return Ok(Victim::Untracked(source));
            }
        };
        self.step.env.touch(self.step.state, id);
        let node = self.step.state.memory.node(id);
        let subject = Subject {
            origin: Some(node.origins[0]),
            freed: node.freed,
            contractual: node.storage == Storage::Caller,
            ..subject
        };
        let on_heap = matches!(node.storage, Storage::Heap | Storage::Caller);
        self.step.pass_if_live(Rule::UninitializedPointer, id, subject.contractual);
        if !on_heap {
            self.step.fail(Rule::InvalidFree, &subject);
            return Ok(Victim::None);
        }
        let span = Span {
            offset: pointer.offset.clone(),
            length: 0.into(),
            capacity: 0.into(),
            member: false,
        };
        // A caller may pass a pointer that lies past the start of its block, as after a header.
        let at_start = if subject.contractual {
            Constraint::at_most(&pointer.offset, 0)
        } else {
            Constraint::equal(&pointer.offset, 0)
        };
        if !self.step.require(
            Rule::InvalidFree,
            at_start,
            &Subject { span: Some(span), ..subject.clone() },
        )? {
            // The fault has been reported, and the leak that follows from it need not be.
            self.step.memory().escape(id, Source::Approximate);
            return Ok(Victim::None);
        }
        Ok(if self.step.require_live(id, Rule::DoubleFree, &subject)? {
            Victim::Block(id)
        } else {
            Victim::None
        })
    }

    fn victim_in(&mut self, index: usize) -> Attempt<Victim> {
        let pointer = self.step.block_pointer(self.operand(index))?;
        self.victim(&pointer, Subject { pointer: Some(self.operand(index)), ..Subject::default() })
    }

    fn release(&mut self, victim: &Victim, index: usize) {
        let site = self.step.site;
        let regions = self.step.env.context.facts.points_to(site.function, self.operand(index));
        let mut aliased = None;
        match *victim {
            Victim::None => return,
            Victim::Block(id) => {
                let node = self.step.state.memory.node(id);
                let (origin, storage, shape) = (node.origins[0], node.storage, node.shape);
                self.step.recorder.results.rescued.extend(node.origins.iter().copied());
                self.step.tell(|| Happening::Freed(origin));
                if shape == Shape::Summary {
                    self.step.memory().may_release(id, site)
                } else {
                    self.step.memory().release(id, site)
                }
                if storage == Storage::Caller {
                    self.step.memory().unvouch();
                }
                if storage != Storage::Caller || self.step.env.is_exported() {
                    return;
                }
                aliased = Some(id);
            }
            Victim::Untracked(_) => {}
        }
        self.step.env.havoc(self.step.state, Writer::Release(regions), (site, index), &[], aliased);
    }

    pub(super) fn free(&mut self) -> Attempt<Value> {
        let name = &self.step.env.context.program.functions[self.function].name;
        let custom = self
            .step
            .env
            .context
            .options
            .deallocators
            .iter()
            .find(|deallocator| deallocator.name == *name);
        let index = custom.map_or(0, |deallocator| deallocator.pointer);
        let victim = self.victim_in(index)?;
        self.release(&victim, index);
        Ok(Value::LOST)
    }

    pub(super) fn realloc(&mut self, factors: &[usize]) -> Attempt<Value> {
        let victim = self.victim_in(0)?;
        let Some(size) = self.step.size_from(self.call, factors.iter().copied())? else {
            return Ok(Value::LOST);
        };
        let old = if let Victim::Block(id) = victim {
            Some(self.step.memory().open(id, 0, false))
        } else {
            None
        };
        // With a size of zero, glibc frees the block and returns null.
        if !matches!(victim, Victim::None) && self.step.settle(Constraint::at_most(&size, 0))? {
            self.release(&victim, 0);
            return Ok(null());
        }
        let old_size = old.map(|id| self.step.state.memory.node(id).size.clone());
        let kept = old_size
            .map(|old| {
                self.step
                    .settle(Constraint::at_most(&old, &size))
                    .map(|grows| if grows { old } else { size.clone() })
            })
            .transpose()?;
        if self.allocation_fails(&size)? {
            return Ok(null());
        }
        let fill = if let Victim::Untracked(source) = victim {
            Fill::Any(source)
        } else {
            Fill::Uninitialized
        };
        let id = self.new_block(size, fill);
        match old.zip(kept) {
            Some((old, kept)) => self.step.memory().transfer(old, id, &kept),
            None if fill != Fill::Uninitialized => self.step.expose(),
            None => {}
        }
        self.release(&victim, 0);
        Ok(Pointer::to(Target::Node(id), 0).into())
    }

    /// `getline` may replace the caller's block whether or not it then finds a line.
    pub(super) fn getline(&mut self) -> Attempt<Value> {
        let (width, bits) = (self.step.env.setting.pointer_bytes, self.step.pointer_bits());
        self.check_reads(self.model.arguments.len())?;
        let line = self.step.access(self.operand(0), 0, &width.into(), Direction::Write)?;
        let capacity = self.step.access(self.operand(1), 1, &width.into(), Direction::Write)?;
        let old = self
            .step
            .read(&line, Type::Pointer, false, self.operand(0))?
            .to_pointer()
            .unwrap_or_else(Pointer::null);
        let victim =
            match old.target().and_then(Target::node).and_then(|id| self.step.state.memory.get(id))
            {
                Some(node) if node.links().is_some() => self.victim(
                    &Pointer::to(Target::Unknown(Source::Approximate), 0),
                    Subject::default(),
                )?,
                _ => self.victim(&old, Subject::default())?,
            };
        let found = !self.fails()?;
        self.release(&victim, 0);
        let read = self.step.memory().fresh(Source::Exact, 1, i32::MAX);
        let size = self.step.memory().fresh(Source::Approximate, &read + 1, i32::MAX as i64 + 1);
        let id = self.new_block(size.clone(), Fill::Any(Source::Exact));
        if found {
            // The line may hold zeros, so its string may be shorter than what was read.
            let end = self.step.memory().fresh(Source::Exact, 0, &read);
            self.step.memory().add_text(id, Text { start: 0, end, unit: 1 });
        }
        self.step.store(&line, width, Pointer::to(Target::Node(id), 0).into())?;
        self.step.store(&capacity, width, Int::exact(size, bits, false).into())?;
        Ok(if found { self.number(read) } else { self.number(-1) })
    }

    pub(super) fn realpath(&mut self) -> Attempt<Value> {
        self.string(0, None)?;
        let allocates = self.call.arguments.len() < 2 || self.is_null(1)?;
        let target =
            if allocates { None } else { self.range(1, &PATH_MAX.into(), Direction::Write)? };
        let failed = self.fails()?;
        let length =
            self.step.once(100, |step| step.memory().fresh(Source::Exact, 1, PATH_MAX - 1));
        let contents = Contents::filled(Fill::Any(Source::Exact));
        match &target {
            Some(access) if failed => {
                self.write(access, &PATH_MAX.into(), contents, &Written::Unknown)?
            }
            Some(access) => self.write_string(access, &length, contents)?,
            None if !failed => return Ok(self.new_string(&length, contents)),
            None => {}
        }
        Ok(if failed { null() } else { self.argument(1) })
    }
}
