//! Library calls that their row describes in full.

use super::{Library, null};
use crate::checks::{Direction, Subject};
use crate::findings::{Cause, Rule};
use crate::libc::{Builtin, Length, Returns, Use};
use crate::memory::{Contents, Fill, Pointer, Source, Target, Text, Value, Written};
use crate::numeric::{Constraint, Linear};
use crate::semantics::Attempt;

/// What the checks of a call's arguments found.
#[derive(Default)]
pub(super) struct Checked {
    /// How many characters or bytes lie behind each argument that is read.
    extents: Vec<(usize, Linear)>,
    /// The least exact source of what is read.
    source: Option<Source>,
}

impl Checked {
    fn extent(&self, index: usize) -> Option<&Linear> {
        self.extents.iter().find(|entry| entry.0 == index).map(|entry| &entry.1)
    }
}

impl Library<'_, '_, '_> {
    pub(super) fn row(&mut self) -> Attempt<Value> {
        let checked = self.check_reads(self.model.arguments.len())?;
        let nullable = matches!(
            self.model.result,
            Returns::ArgumentOrNull(_)
                | Returns::IntoOrNull(_)
                | Returns::HandleOrNull
                | Returns::NewString
        ) || matches!(
            self.model.result,
            Returns::String { nullable: true } | Returns::Static { nullable: true, .. }
        );
        let failed = nullable && self.fails()?;
        if matches!(self.model.result, Returns::IntoOrNull(_))
            && checked.source != Some(Source::Exact)
        {
            self.step.memory().guess();
        }
        let limit = if let Returns::CountUpTo(_, index) = self.model.result {
            Some(if self.may_truncate() { i32::MAX.into() } else { self.size(index)? })
        } else {
            None
        };
        for (index, &used) in self.model.arguments.iter().enumerate() {
            self.apply(index, used, &checked, failed)?;
        }
        if failed { Ok(null()) } else { self.result(&checked, limit) }
    }

    /// Whether it is a `recv` that may return the length of a datagram that did not fit.
    fn may_truncate(&mut self) -> bool {
        const MSG_TRUNC: i128 = 0x20;
        self.name().starts_with("recv")
            && self.argument(3).as_constant().is_none_or(|flags| flags & MSG_TRUNC != 0)
    }

    /// Checks the arguments before `end` that are only read.
    pub(super) fn check_reads(&mut self, end: usize) -> Attempt<Checked> {
        let mut checked = Checked::default();
        for (index, &used) in self.model.arguments.iter().enumerate().take(end) {
            let (access, extent) = match self.unwrapped(index, used)? {
                Use::Handle => {
                    let present = Constraint::at_most(
                        1,
                        self.step.loose_pointer(self.operand(index)).present,
                    );
                    let subject =
                        Subject { pointer: Some(self.operand(index)), ..Subject::default() };
                    self.step.require(Rule::NullDereference, present, &subject)?;
                    continue;
                }
                used @ (Use::String | Use::StringUpTo(_)) => {
                    let limit = if let Use::StringUpTo(limit) = used {
                        Some(self.size(limit)?)
                    } else {
                        None
                    };
                    let text = self.string(index, limit.as_ref())?;
                    (Some(text.access), text.length)
                }
                Use::Reads(length) => {
                    let Some(length) = self.measure(index, length, Direction::Read)? else {
                        continue;
                    };
                    (self.range(index, &length, Direction::Read)?, length)
                }
                _ => continue,
            };
            let variable =
                access.filter(|access| access.block.is_none_or(|id| self.step.image(id).is_none()));
            if let Some(access) = variable.filter(|_| self.step.env.is_tracing()) {
                checked.source =
                    checked.source.max(Some(self.source(&access, &self.bytes(&extent))));
            }
            checked.extents.push((index, extent));
        }
        Ok(checked)
    }

    fn unwrapped(&mut self, index: usize, used: Use) -> Attempt<Use> {
        match used {
            Use::Optional(&Use::Handle) => Ok(Use::Value),
            Use::Optional(inner) => Ok(if self.is_null(index)? { Use::Value } else { *inner }),
            _ => Ok(used),
        }
    }

    /// A length in bytes. If the row cannot state it, the access is left unproven here.
    fn measure(
        &mut self,
        index: usize,
        length: Length,
        direction: Direction,
    ) -> Attempt<Option<Linear>> {
        Ok(Some(match length {
            Length::Bytes(bytes) => bytes.into(),
            Length::Words(words) => (words * self.step.env.setting.pointer_bytes).into(),
            Length::Argument(count) => self.size(count).map(|count| self.bytes(&count))?,
            Length::Product(first, second) => {
                self.step.size_from(self.call, [first, second])?.unwrap_or_default()
            }
            Length::Unlimited => {
                self.step.once(100 + index, |step| step.memory().fresh(Source::Exact, 1, i32::MAX))
            }
            Length::Unknown => {
                self.unbounded(index, direction)?;
                return Ok(None);
            }
        }))
    }

    /// An access of unknown length.
    pub(super) fn unbounded(&mut self, index: usize, direction: Direction) -> Attempt<()> {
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

    fn apply(&mut self, index: usize, used: Use, checked: &Checked, failed: bool) -> Attempt<()> {
        let width = self.step.env.setting.pointer_bytes;
        match self.unwrapped(index, used)? {
            used @ (Use::Writes(length) | Use::WritesString(length)) => {
                let Some(bytes) = self.measure(index, length, Direction::Write)? else {
                    return Ok(());
                };
                let Some(access) = self.range(index, &bytes, Direction::Write)? else {
                    return Ok(());
                };
                // A buffer is filled with input. A struct has fields whose ranges the row omits.
                let source = if matches!(length, Length::Bytes(_) | Length::Words(_)) {
                    Source::Outside
                } else {
                    Source::Exact
                };
                let mut written = Written::Unknown;
                if used == Use::WritesString(length)
                    && !failed
                    && self.step.settle(Constraint::at_most(self.unit, &bytes))?
                {
                    let characters = self
                        .step
                        .once(200 + index, |step| step.memory().fresh(Source::Exact, 0, i32::MAX));
                    let end = self.bytes(&(&characters + 1));
                    self.step.memory().know(Constraint::at_most(end, &bytes));
                    written = Written::String(self.bytes(&characters));
                }
                self.write(&access, &bytes, Contents::filled(Fill::Any(source)), &written)
            }
            Use::StoresPointerInto(string) => {
                let length = checked.extent(string).cloned().unwrap_or_default();
                let distance = self.step.memory().fresh(
                    checked.source.unwrap_or(Source::Approximate),
                    0,
                    length,
                );
                let pointer = self.advanced(string, &distance);
                self.put(index, width, pointer)
            }
            Use::StoresForeignPointer => {
                self.put(index, width, Value::Fill(Fill::Any(Source::Outside)))
            }
            Use::Keeps | Use::Calls => {
                self.hand_out(&[index]);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn result(&mut self, checked: &Checked, limit: Option<Linear>) -> Attempt<Value> {
        Ok(match self.model.result {
            Returns::Input(low, high) => self.input(low.into(), high),
            Returns::CountUpTo(low, _) => self.input(low.into(), limit.unwrap_or_default()),
            Returns::Argument(index) | Returns::ArgumentOrNull(index) => self.argument(index),
            Returns::IntoOrNull(index) => {
                let last = checked.extent(index).cloned().unwrap_or_default()
                    - i128::from(matches!(self.model.arguments.get(index), Some(Use::Reads(_))));
                // What is found lies wholly within what is searched: a needle, or one of a set.
                let needle = checked
                    .extents
                    .iter()
                    .find(|entry| entry.0 > index)
                    .map(|entry| entry.1.clone());
                let last = match needle {
                    Some(needle) if self.name().ends_with("str") => last - needle,
                    Some(needle) if self.name() == "memmem" => last + 1 - needle,
                    Some(_) if self.name().ends_with("pbrk") => last - 1,
                    _ => last,
                };
                let distance = self.step.memory().fresh(
                    checked.source.unwrap_or(Source::Approximate),
                    0,
                    last,
                );
                if checked.extent(index).is_some() {
                    self.advanced(index, &distance)
                } else {
                    Value::LOST
                }
            }
            Returns::HandleOrNull => Pointer::to(Target::Handle, 0).into(),
            Returns::String { .. } => {
                // The user chooses only what may be absent, such as an environment variable.
                let source = if self.model.result == (Returns::String { nullable: true }) {
                    Source::Exact
                } else {
                    Source::Outside
                };
                let length = self.step.memory().fresh(source, 0, i32::MAX);
                let mut node = self.step.provided(self.bytes(&(&length + 1)), source);
                node.texts.push(Text { start: 0, end: self.bytes(&length), unit: self.unit });
                Pointer::to(Target::Node(self.step.memory().add(node)), 0).into()
            }
            Returns::Static { length, .. } => {
                let least = self.measure(0, length, Direction::Read)?.unwrap_or_default();
                let largest = self.step.env.setting.largest_block();
                let size = if self.model.builtin == Some(Builtin::Errno) {
                    least
                } else {
                    self.step.memory().fresh(Source::Outside, least, largest)
                };
                // The library may hand out one block again and again.
                for id in self.step.state.memory.select(|_, node| {
                    self.step.is_provided(node)
                        && node.texts.is_empty()
                        && node.contents.nodes().is_empty()
                }) {
                    self.step.memory().clobber(id, Source::Outside, &|_| true);
                }
                let node = self.step.provided(size, Source::Outside);
                Pointer::to(Target::Node(self.step.memory().add(node)), 0).into()
            }
            Returns::NewString => {
                let length = self.step.memory().fresh(Source::Outside, 0, i32::MAX);
                self.new_string(&length, Contents::filled(Fill::Any(Source::Outside)))
            }
            // What is computed from input alone, as by `atoi`, can be anything.
            _ => Value::Fill(Fill::Any(checked.source.unwrap_or(Source::Approximate))),
        })
    }

    /// A pointer to a pointer to the entry for 0 of a table that goes from -128 to 255.
    pub(super) fn character_table(&mut self, bytes: u64) -> Value {
        let width = self.step.env.setting.pointer_bytes;
        let table = self.step.provided((384 * bytes).into(), Source::Approximate);
        let entry = Pointer::to(Target::Node(self.step.memory().add(table)), 128 * bytes);
        let mut holder = self.step.provided(width.into(), Source::Approximate);
        holder.contents.set(0, width, entry.into());
        Pointer::to(Target::Node(self.step.memory().add(holder)), 0).into()
    }
}
