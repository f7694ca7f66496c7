//! The `str*` functions and their wide forms.
//!
//! Each finds the offset of its string's terminator as an expression, and then checks the bytes up to
//! there as one access. So a string that may lack a terminator fails the same check as any overrun.

use super::{Library, Text, is_zero, null};
use crate::checks::Direction;
use crate::findings::{Cause, Rule};
use crate::libc::Effect;
use crate::memory::{
    Contents, Fill, Int, NodeId, OPEN, Shape, Source, Target, Value, Written, offset_of,
};
use crate::numeric::{Constraint, Linear};
use crate::semantics::{Access, Attempt};
use crate::state::token_state;

impl Library<'_, '_, '_> {
    /// The characters of a checked string, with its terminator if it has one.
    pub(super) fn characters(&mut self, text: &Text) -> Attempt<Contents> {
        let length = self.bytes(&(&text.length + 1));
        if text.terminated && length.as_constant().is_some() {
            return self.contents(&text.access, &length);
        }
        let source = self.source(&text.access, &self.bytes(&text.length));
        Ok(Contents::filled(Fill::Any(source)))
    }

    pub(super) fn length(&mut self, limit: Option<usize>) -> Attempt<Value> {
        let limit = limit.map(|index| self.size(index)).transpose()?;
        let length = self.string(0, limit.as_ref())?.length;
        Ok(Int { signed: true, unsigned: true, ..Int::modular(length, self.result_bits()) }.into())
    }

    /// Checks and writes a string that starts so many characters into the first argument.
    fn put_string(&mut self, start: &Linear, length: &Linear, contents: Contents) -> Attempt<()> {
        let mut target = self.step.enter(self.operand(0), 0, Direction::Write)?;
        target.pointer = target.pointer.shifted(&self.bytes(start));
        let bytes = self.bytes(&(length + 1));
        self.step.bound(&mut target, &bytes)?;
        self.write_string(&target, length, contents)
    }

    pub(super) fn strcpy(&mut self, returns_end: bool) -> Attempt<Value> {
        let text = self.string(1, None)?;
        let contents = self.characters(&text)?;
        self.put_string(&0.into(), &text.length, contents)?;
        Ok(if returns_end { self.advanced(0, &text.length) } else { self.argument(0) })
    }

    pub(super) fn strcat(&mut self, limit: Option<usize>) -> Attempt<Value> {
        let limit = limit.map(|index| self.size(index)).transpose()?;
        let (old, text) = (self.string(0, None)?, self.string(1, limit.as_ref())?);
        let contents = self.characters(&text)?;
        self.put_string(&old.length, &text.length, contents)?;
        Ok(self.argument(0))
    }

    pub(super) fn strncpy(&mut self) -> Attempt<Value> {
        let count = self.size(2)?;
        let (text, length) = (self.string(1, Some(&count))?, self.bytes(&count));
        if let Some(target) = self.range(0, &length, Direction::Write)? {
            let written = if text.terminated {
                Written::String(self.bytes(&text.length))
            } else {
                Written::Characters
            };
            // The zeros that pad it are no input.
            let source = self.source(&text.access, &length).max(if text.terminated {
                Source::Approximate
            } else {
                Source::Exact
            });
            self.write(&target, &length, Contents::filled(Fill::Any(source)), &written)?;
        }
        Ok(self.argument(0))
    }

    pub(super) fn strlcpy(&mut self, appends: bool) -> Attempt<Value> {
        let (capacity, text) = (self.size(2)?, self.string(1, None)?);
        let start = if appends { self.string(0, Some(&capacity))?.length } else { 0.into() };
        let wanted = &start + &text.length;
        if self.step.settle(Constraint::less(&start, &capacity))? {
            let fits = self.step.settle(Constraint::less(&wanted, &capacity))?;
            let length = if fits { text.length.clone() } else { capacity - &start - 1 };
            self.put_string(&start, &length, Contents::filled(Fill::LOST))?;
        }
        Ok(self.number(wanted))
    }

    /// A distance into a string, from 0 up to `last`, that depends on its characters.
    fn position(&mut self, text: &Text, last: Linear) -> Linear {
        let source = self.source(&text.access, &self.bytes(&text.length));
        self.step.memory().fresh(source, 0, last)
    }

    pub(super) fn strchr(&mut self) -> Attempt<Value> {
        let text = self.string(0, None)?;
        let wanted = self
            .argument(1)
            .as_constant()
            .map(|wanted| Int::wrap(wanted, 8 * self.unit as u32, false));
        if wanted == Some(0) {
            return Ok(self.advanced(0, &text.length));
        }
        let literal = self.literal(&text.access).zip(wanted);
        let places: Option<Vec<usize>> = literal.map(|(string, wanted)| {
            (0..string.len()).filter(|&at| i128::from(string[at]) == wanted).collect()
        });
        match places.as_deref() {
            Some([]) => return Ok(null()),
            Some(&[first, .., last] | &[first @ last]) => {
                let from_end = matches!(self.name(), "strrchr" | "wcsrchr" | "rindex");
                return Ok(self.advanced(0, &(if from_end { last } else { first } as u64).into()));
            }
            None => {}
        }
        let found = self.step.choose(2)? == 0;
        if self.source(&text.access, &self.bytes(&text.length)) != Source::Exact {
            self.step.memory().guess();
        }
        if !found {
            return Ok(null());
        }
        let distance = self.position(&text, &text.length - i128::from(wanted.is_some()));
        Ok(self.advanced(0, &distance))
    }

    pub(super) fn strspn(&mut self) -> Attempt<Value> {
        let text = self.string(0, None)?;
        self.string(1, None)?;
        let span = self.position(&text, text.length.clone());
        Ok(self.number(span))
    }

    pub(super) fn compare(&mut self) -> Attempt<Value> {
        let limit = match self.model.effects.first() {
            Some(Effect::ReadsString(_)) if self.step.is_thorough() => None,
            Some(Effect::ReadsStringUpTo(_, limit)) if self.step.is_thorough() => {
                Some(self.size(*limit)?)
            }
            _ => return self.described(),
        };
        let texts = [self.string(0, limit.as_ref())?, self.string(1, limit.as_ref())?];
        let literals = [0, 1].map(|side| {
            let length = offset_of(&texts[side].length)? as usize;
            self.literal(&texts[side].access)
                .map(|string| string[..length.min(string.len())].to_vec())
        });
        let equal = match &literals {
            [Some(left), Some(right)] => left == right,
            _ => self.step.choose(2)? == 1,
        };
        let sources = [0, 1].map(|side| {
            literals[side]
                .is_none()
                .then(|| self.source(&texts[side].access, &self.bytes(&texts[side].length)))
        });
        let source = sources.into_iter().flatten().max().unwrap_or(Source::Exact);
        if source != Source::Exact {
            self.step.memory().guess();
        }
        if equal {
            self.step.memory().know(Constraint::equal(&texts[0].length, &texts[1].length));
            return Ok(self.number(0));
        }
        let (low, high) = match literals {
            [Some(left), Some(right)] if left < right => (i32::MIN, -1),
            [Some(_), Some(_)] => (1, i32::MAX),
            _ => (i32::MIN, i32::MAX),
        };
        let order = self.step.memory().fresh(source, low, high);
        self.step.memory().know(Constraint::not_equal(&order, 0));
        Ok(self.number(order))
    }

    /// The string that `strtok` works on, with its length when it was passed.
    fn tokens(&mut self) -> Attempt<Option<(Access, Linear)>> {
        let width = self.step.env.setting.pointer_bytes;
        if !self.is_null(0)? {
            let text = self.string(0, None)?;
            return Ok(Some((text.access, text.length)));
        }
        let saved = self
            .step
            .state
            .memory
            .get(token_state())
            .map(|node| [0, width].map(|at| node.contents.cell(at, width)));
        let Some([Some(Value::Pointer(pointer)), Some(Value::Int(length))]) = saved else {
            return Ok(None);
        };
        let is_live = |id: NodeId| {
            self.step
                .state
                .memory
                .get(id)
                .is_some_and(|node| node.shape == Shape::Object && node.freed.is_none())
        };
        let block = pointer
            .target()
            .and_then(Target::node)
            .filter(|id| is_live(*id) && pointer.is_present());
        let access = |block| Access {
            block: Some(block),
            pointer: (*pointer).clone(),
            untracked: None,
            subject: Default::default(),
            operand: (self.operand(0), 0),
        };
        Ok(block.map(|block| (access(block), length.value)))
    }

    pub(super) fn strtok(&mut self) -> Attempt<Value> {
        self.string(1, None)?;
        let found = self.step.choose(2)? == 0;
        self.step.memory().guess();
        let tokens = self.tokens()?;
        let is_summary = |id: NodeId| matches!(id, NodeId::Summary(_));
        let Some((access, length)) = tokens
            .filter(|tokens| tokens.0.block.is_some() && !tokens.0.pointer.nodes().any(is_summary))
        else {
            self.step.alarm(&[Rule::BufferOverrun, Rule::UseAfterFree], Cause::UnknownPointer);
            self.hand_out(&[0]);
            return Ok(Value::Fill(Fill::Any(Source::Approximate)));
        };
        // The program may have overwritten the terminator since the first call.
        if let Some(id) = access.block.filter(|_| self.argument(0).as_constant() == Some(0)) {
            let end = access.pointer.shifted(&length);
            let found = self.step.memory().string_end(id, &end, 1);
            if !self.step.state.memory.at_most(found, &end.offset) {
                self.step.alarm(&[Rule::BufferOverrun], Cause::Library);
            }
        }
        // Delimiters become zeros, and the string's own terminator stays.
        if !is_zero(&length) {
            self.write(&access, &length, Contents::filled(Fill::LOST), &Written::Unknown)?;
        }
        if !self.is_null(0)? {
            let end = Access { pointer: access.pointer.shifted(&length), ..access.clone() };
            self.step.store(&end, 1, Value::constant(0, 8))?;
        }
        let terminator =
            crate::memory::Text { start: OPEN, end: &access.pointer.offset + &length, unit: 1 };
        access.block.into_iter().for_each(|id| self.step.memory().add_text(id, terminator.clone()));
        let (width, bits) = (self.step.env.setting.pointer_bytes, self.step.pointer_bits());
        let mut saved = self.step.provided((2 * width).into(), Source::Approximate);
        saved.contents.set(0, width, access.pointer.clone().into());
        saved.contents.set(width, width, Int::exact(length.clone(), bits, false).into());
        self.step.memory().insert(token_state(), saved);
        if !found {
            return Ok(null());
        }
        let start = self.step.memory().fresh(Source::Approximate, 0, length - 1);
        Ok(access.pointer.shifted(&start).into())
    }
}
