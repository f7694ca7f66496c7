//! Library calls in a concrete run that take control elsewhere: jumps, comparisons and threads.

use super::library::{Callback, Library, NULL};
use super::machine::{End, Outcome};
use super::numbers::reading;
use super::values::{Byte, Word};
use crate::checks::Direction;
use crate::program::AllocationSite;
use crate::trace::Happening;

impl Library<'_, '_> {
    pub fn set_jump(&mut self) -> Outcome<Word> {
        let buffer = self.machine.access(self.operand(0), 1, Direction::Write)?;
        let key = (buffer.block, buffer.offset);
        self.machine.frames.iter_mut().for_each(|frame| frame.marks.retain(|mark| mark.0 != key));
        self.machine.steps += self.machine.frames.len() as u64;
        let frame = self.machine.frame_mut();
        frame.marks.push((key, (frame.block, frame.index)));
        Ok(Word::Number(0))
    }

    pub fn long_jump(&mut self) -> Outcome<()> {
        let buffer = self.machine.access(self.operand(0), 1, Direction::Read)?;
        let value = Some(self.size(1)? as i64).filter(|value| *value != 0).unwrap_or(1);
        let marks = self
            .machine
            .frames
            .iter()
            .zip(1..)
            .flat_map(|(frame, depth)| frame.marks.iter().map(move |mark| (mark, depth)));
        let found = marks
            .filter(|(mark, _)| mark.0 == (buffer.block, buffer.offset))
            .map(|(mark, depth)| (mark.1, depth))
            .next();
        let (position, depth) = found.ok_or(End::Astray)?;
        self.machine
            .tell(|_| Happening::Remark(String::from("`longjmp` goes back to its `setjmp`")));
        while self.machine.frames.len() > depth {
            self.machine.tell(|_| Happening::Return);
            self.machine.pop_frame();
        }
        let frame = self.machine.frame_mut();
        ((frame.block, frame.index), frame.callback) = (position, None);
        self.machine.resume(&[Word::Number(value)]);
        Ok(())
    }

    /// Where the sort or search stood, with the sign of the comparison that it waited for.
    fn answered(&mut self) -> Outcome<Option<((u64, u64), i128)>> {
        let Some(Callback { indices, answer }) = self.machine.frame_mut().callback.take() else {
            return Ok(None);
        };
        let answer = answer.and_then(|word| self.machine.pinned(word)).ok_or(End::Astray)?;
        Ok(Some((indices, reading(answer, 32, true).signum())))
    }

    /// Calls the comparison in an argument. This call runs again once that has returned.
    fn ask(&mut self, index: usize, indices: (u64, u64), arguments: [Word; 2]) -> Outcome<()> {
        match self.argument(index) {
            Word::Function(function) if self.machine.context.is_analyzed(function) => {
                self.machine.frame_mut().callback = Some(Callback { indices, answer: None });
                self.machine.call_body(function, &arguments)
            }
            _ => Err(End::Astray),
        }
    }

    /// An insertion sort: the element at `next` sinks, and is now at `at`.
    pub fn sort(&mut self) -> Outcome<()> {
        let (count, size) = (self.size(1)?, self.size(2)?);
        if let Some(base) = self.range(0, count.saturating_mul(size), Direction::Write)? {
            let element = |index: u64| base.shifted((index * size) as i64);
            let (next, at) = match self.answered()? {
                Some(((next, at), 1)) => {
                    let mut pair = self.machine.read(element(at - 1), 2 * size)?;
                    pair.rotate_left(size as usize);
                    self.machine.write(element(at - 1), &pair)?;
                    if at > 1 { (next, at - 1) } else { (next + 1, next + 1) }
                }
                Some(((next, _), _)) => (next + 1, next + 1),
                None => (1, 1),
            };
            if next < count {
                return self.ask(3, (next, at), [element(at - 1), element(at)].map(Word::Address));
            }
        }
        self.machine.resume(&[]);
        Ok(())
    }

    pub fn search(&mut self) -> Outcome<()> {
        let (count, size, mut found) = (self.size(2)?, self.size(3)?, NULL);
        if let Some(base) = self.range(1, count.saturating_mul(size), Direction::Read)? {
            let middle = |(low, high): (u64, u64)| low.midpoint(high);
            let element = |indices| Word::Address(base.shifted((middle(indices) * size) as i64));
            let (low, high) = match self.answered()? {
                None => (0, count),
                Some((indices, -1)) => (indices.0, middle(indices)),
                Some((indices, 1)) => (middle(indices) + 1, indices.1),
                Some((indices, _)) => {
                    found = element(indices);
                    (0, 0)
                }
            };
            if low < high {
                let key = self.argument(0);
                return self.ask(4, (low, high), [key, element((low, high))]);
            }
        }
        self.machine.resume(&[found]);
        Ok(())
    }

    /// A new thread runs to its end at once, in the call that linking has put after this one.
    pub fn spawn(&mut self) -> Outcome<()> {
        if self.call.results.len() < 2 {
            return Err(End::Astray);
        }
        let width = self.machine.context.program.pointer_bytes;
        let origin = AllocationSite::Provided(self.machine.site);
        let record = Word::Address(self.machine.new_block(origin, width, Byte::Unknown));
        self.machine.put(self.operand(0), width, record)?;
        self.machine.resume(&[Word::Number(0), record]);
        Ok(())
    }

    pub fn join(&mut self, returns_int: bool) -> Outcome<Word> {
        let Word::Address(record) = self.argument(0) else { return Err(End::Astray) };
        let size = if returns_int { 4 } else { self.machine.context.program.pointer_bytes };
        let result = self.machine.load(record, size)?;
        if self.argument(1) != NULL {
            self.machine.put(self.operand(1), size, result)?;
        }
        self.machine.end_life(record.block);
        Ok(Word::Number(0))
    }
}
