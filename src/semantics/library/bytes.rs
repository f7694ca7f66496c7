//! The `mem*` functions, `qsort` and `bsearch`.

use super::{Library, null};
use crate::checks::Direction;
use crate::findings::{Cause, Rule};
use crate::ir::FunctionId;
use crate::memory::{
    Contents, Fill, Grid, Int, Label, Part, Pointer, Shape, Source, Storage, Target, Value,
    Written, granularity, offset_of,
};
use crate::numeric::{Constraint, Linear};
use crate::semantics::{Access, Attempt, Flow, frames};

impl Library<'_, '_, '_> {
    pub(super) fn copy(&mut self, to: usize, from: usize, returns_end: bool) -> Attempt<Value> {
        let count = self.size(2)?;
        let length = self.bytes(&count);
        let target = self.range(to, &length, Direction::Write)?;
        let source = self.range(from, &length, Direction::Read)?;
        if let Some((target, source)) = target.zip(source) {
            let written = self.copied_text(&source, &length);
            if !self.shifts_owners(&target, &source, &length)? {
                let contents = self.contents(&source, &length)?;
                self.write(&target, &length, contents, &written)?;
            }
            if let Some((to, from)) = target.block.zip(source.block) {
                self.step.memory().inherit_type(to, from, &length);
            }
        }
        Ok(if returns_end { self.advanced(to, &count) } else { self.argument(to) })
    }

    /// Makes a copy that moves the elements of one array with the blocks that they own, if it is one.
    fn shifts_owners(
        &mut self,
        target: &Access,
        source: &Access,
        length: &Linear,
    ) -> Attempt<bool> {
        let Some(id) = target.block.filter(|_| target.block == source.block) else {
            return Ok(false);
        };
        let shifts = self.step.memory().shift(id, [&target.pointer, &source.pointer], length)?;
        if shifts {
            self.step.rely_on_contents(id);
            self.step.memory().note_write(
                id,
                &target.pointer,
                length,
                &Written::Unknown,
                self.unit,
            );
            self.step.after_write(target, None);
        }
        Ok(shifts)
    }

    /// What copying so many bytes carries over of a string.
    fn copied_text(&mut self, source: &Access, length: &Linear) -> Written {
        let (memory, offset) = (&self.step.state.memory, &source.pointer.offset);
        let Some(end) = source.block.and_then(|id| memory.known_end(id, offset, self.unit)) else {
            return Written::Unknown;
        };
        match memory.truth(&Constraint::at_most(offset + length, &end)) {
            Some(true) => Written::Characters,
            Some(false) => Written::String(end - offset),
            None => Written::Unknown,
        }
    }

    pub(super) fn set(&mut self, value: Option<usize>, count: usize) -> Attempt<Value> {
        let length = self.size(count).map(|count| self.bytes(&count))?;
        let value = value.map_or(Some(0), |index| self.argument(index).as_constant());
        if let Some(target) = self.range(0, &length, Direction::Write)? {
            let character = value.map(|value| Int::wrap(value, 8 * self.unit as u32, true));
            let (contents, written) = match character {
                Some(0) if self.step.memory().at_most(1, &length) => {
                    (Contents::filled(Fill::Zero), Written::String(0.into()))
                }
                Some(0) => (Contents::filled(Fill::Zero), Written::Unknown),
                Some(character) => (self.repeated(character, &length), Written::Characters),
                None => (Contents::filled(Fill::LOST), Written::Unknown),
            };
            self.write(&target, &length, contents, &written)?;
        }
        Ok(self.argument(0))
    }

    /// Contents that repeat one character. Bytes of all ones are most often an array of -1.
    fn repeated(&self, character: i128, length: &Linear) -> Contents {
        if let Some(size @ ..=16) = offset_of(length) {
            let cell =
                |at: u64| (at..at + self.unit, Value::constant(character, 8 * self.unit as u32));
            return Contents::of_cells((0..size).step_by(self.unit as usize).map(cell).collect());
        }
        let divides = |stride: u64| {
            granularity(length).is_multiple_of(stride)
                && offset_of(&length.constant().abs().into())
                    .is_some_and(|c| c.is_multiple_of(stride))
        };
        let stride = if character == -1 && divides(4) { 4 } else { self.unit };
        let element =
            Contents::of_cells(vec![(0..stride, Value::constant(character, 8 * stride as u32))]);
        Contents::of_array(stride, vec![Part::many(0.into(), element, Label::Untouched)])
    }

    /// It stops at the first match, so only a search that finds none needs all of its range.
    pub(super) fn memchr(&mut self) -> Attempt<Value> {
        let count = self.size(2)?;
        let length = self.bytes(&count);
        let room = self.room(0)?.filter(|room| !self.step.state.memory.at_most(&length, room));
        if room.is_some() && self.argument(1).as_constant() == Some(0) {
            let text = self.string(0, Some(&count))?;
            return Ok(if text.terminated { self.advanced(0, &text.length) } else { null() });
        }
        let found = self.step.choose(2)? == 0;
        let searched = room.filter(|_| found).map_or(length, |_| self.unit.into());
        let Some(access) = self.range(0, &searched, Direction::Read)? else { return Ok(null()) };
        let source = self.source(&access, &self.bytes(&count));
        if source != Source::Exact {
            self.step.memory().guess();
        }
        if !found {
            return Ok(null());
        }
        let distance = self.step.memory().fresh(source, 0, count - 1);
        if let Some(id) = access.block {
            let end = &access.pointer.offset + self.bytes(&(&distance + 1));
            let fits = Constraint::at_most(end, &self.step.state.memory.node(id).size);
            self.step.memory().know(fits);
        }
        Ok(self.advanced(0, &distance))
    }

    /// The bytes from an argument to the end of its block, if that is one of the program's own.
    fn room(&mut self, index: usize) -> Attempt<Option<Linear>> {
        let pointer = self.step.block_pointer(self.operand(index))?;
        let Some(id) = pointer.target().and_then(Target::node) else { return Ok(None) };
        self.step.env.touch(self.step.state, id);
        let node = self.step.state.memory.node(id);
        let is_own = node.storage != Storage::Caller && node.shape == Shape::Object;
        Ok(is_own.then(|| &node.size - &pointer.offset))
    }

    /// The comparison function in an argument, if it is one that can be run. A fixpoint
    /// repeats the call until nothing is new.
    fn comparator(&mut self, index: usize, arguments: &[usize]) -> Option<FunctionId> {
        let nodes: Vec<_> =
            arguments.iter().flat_map(|&index| self.argument(index).nodes()).collect();
        let (site, context) = (self.step.site, self.step.env.context);
        match self.step.loose_pointer(self.operand(index)).target() {
            Some(Target::Function(function))
                if context.is_analyzed(function) && self.step.follows(function) =>
            {
                Some(function)
            }
            _ => {
                frames::skip(
                    self.step.env,
                    self.step.recorder,
                    self.step.state,
                    &context.analyzed_callees(site),
                    site,
                    &nodes,
                );
                let possible = context.facts.comparators(site);
                if possible.external || possible.functions.iter().any(|&f| !context.is_analyzed(f))
                {
                    self.step.alarm(&[Rule::BufferOverrun], Cause::UnknownCallee);
                    self.hand_out(arguments);
                }
                None
            }
        }
    }

    /// A pointer to any element of an array argument.
    fn any_element(&mut self, base: usize, count: &Linear, size: &Linear) -> Value {
        let index = self.step.memory().fresh(Source::Approximate, 0, count - 1);
        let distance = self.step.product(&index, size);
        let pointer = self.step.loose_pointer(self.operand(base));
        let grid = offset_of(size)
            .filter(|size| *size > 0)
            .zip(offset_of(&pointer.offset))
            .map(|(stride, at)| Grid { stride, phase: at % stride });
        Pointer { grid: pointer.grid.or(grid), ..pointer.shifted(&distance) }.into()
    }

    pub(super) fn sort(&mut self) -> Attempt<Flow> {
        let (count, size) = (self.size(1)?, self.size(2)?);
        let length = self.step.product(&count, &size);
        let access = self.range(0, &length, Direction::Write)?;
        let Some(access) = access.filter(|_| !self.step.state.memory.at_most(&count, 1)) else {
            return Ok(Flow::Next);
        };
        if self.step.settle(Constraint::at_most(&count, 1))? {
            return Ok(Flow::Next);
        }
        if let Some(id) = access.block {
            self.step.memory().shuffle(id, &access.pointer, &length, offset_of(&size))?;
            self.step.memory().note_write(id, &access.pointer, &length, &Written::Unknown, 1);
        }
        self.step.after_write(&access, None);
        let Some(function) = self.comparator(3, &[0]) else { return Ok(Flow::Next) };
        let arguments =
            vec![self.any_element(0, &count, &size), self.any_element(0, &count, &size)];
        Ok(Flow::Call { function, arguments, callback: true })
    }

    pub(super) fn search(&mut self) -> Attempt<Flow> {
        let (count, size) = (self.size(2)?, self.size(3)?);
        let length = self.step.product(&count, &size);
        if self.range(1, &length, Direction::Read)?.is_none()
            || self.step.settle(Constraint::at_most(&count, 0))?
        {
            self.deliver(null());
            return Ok(Flow::Next);
        }
        let found = self.step.choose(2)? == 0;
        self.step.memory().guess();
        let function = self.comparator(4, &[0, 1]);
        let arguments = vec![self.argument(0), self.any_element(1, &count, &size)];
        let result = if found { self.any_element(1, &count, &size) } else { null() };
        self.deliver(result);
        Ok(function.map_or(Flow::Next, |function| Flow::Call {
            function,
            arguments,
            callback: true,
        }))
    }
}
