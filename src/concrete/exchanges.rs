//! What the world outside has answered in a run that is to be shown, so that it can be played back.

use super::files::Channel;
use super::machine::{Machine, Outcome};
use super::values::{Byte, Word};
use crate::ir::{Call, FunctionId, Operand};
use crate::libc::statics::ERRNO;
use crate::program::AllocationSite;

/// A call that has left the program and come back.
#[derive(Clone)]
pub struct Exchange {
    /// `None` for a [stub](super::Stub).
    pub function: Option<FunctionId>,
    pub answer: Answer,
    /// Whether it could have given another answer.
    pub has_choice: bool,
    /// Set if it has failed, to what `errno` then holds.
    pub error: Option<i64>,
    /// What it has stored through each argument, from there on.
    pub stores: Vec<(usize, Vec<Byte>)>,
}

#[derive(Clone)]
pub enum Answer {
    /// Zero if the run has not needed it.
    Number(i64),
    Argument(usize),
    /// A block of the library's own, which holds no pointer.
    Bytes(Vec<Byte>),
    Stream(Channel),
    Other,
}

impl<'a> Machine<'a> {
    /// Makes a call, and records it if the run is to be shown.
    #[inline]
    pub(super) fn exchange(
        &mut self,
        function: Option<FunctionId>,
        call: &Call,
        make: impl FnOnce(&mut Self) -> Outcome<()>,
    ) -> Outcome<()> {
        if self.trace.is_none() {
            return make(self);
        }
        let arguments: Vec<Word> =
            call.arguments.iter().map(|&argument| self.word(argument)).collect();
        let before: Vec<_> = arguments.iter().map(|&argument| self.bytes_from(argument)).collect();
        let (depth, draws, attempts) =
            (self.frames.len(), self.inputs.draws, self.inputs.attempts.len());
        make(self)?;
        let result = call
            .results
            .first()
            .filter(|_| self.frames.len() == depth)
            .map(|&own| self.register(own));
        let changed = |(index, old): (usize, Vec<Byte>)| {
            // A constant gets its bytes only when it is first read.
            arguments[index].address().filter(|address| !self.is_fixed(address.block))?;
            let mut new = self.bytes_from(arguments[index]);
            new.truncate((0..new.len()).rfind(|&at| old.get(at) != Some(&new[at]))? + 1);
            Some((index, new))
        };
        let stores = before.into_iter().enumerate().filter_map(changed).collect();
        let has_failed = self.inputs.attempts[attempts..].iter().any(|attempt| attempt.has_failed);
        let exchange = Exchange {
            function,
            answer: self.answer(result.unwrap_or(Word::Unknown), &arguments),
            has_choice: self.inputs.draws > draws || self.inputs.attempts.len() > attempts,
            error: has_failed.then(|| self.errno().unwrap_or(0)),
            stores,
        };
        self.exchanges.push(exchange);
        Ok(())
    }

    fn bytes_from(&self, word: Word) -> Vec<Byte> {
        let bytes =
            word.address().and_then(|at| self.blocks[at.block].written().get(at.offset as usize..));
        bytes.unwrap_or_default().to_vec()
    }

    fn errno(&mut self) -> Option<i64> {
        let address =
            self.word(Operand::Global(ERRNO.global(self.context.program)?, 0)).address()?;
        if let Ok(Word::Number(error)) = self.load(address, 4) { Some(error) } else { None }
    }

    fn answer(&self, result: Word, arguments: &[Word]) -> Answer {
        let Word::Address(address) = result else {
            return Answer::Number(if let Word::Number(number) = result { number } else { 0 });
        };
        let is_plain = self.successors(address.block).is_empty();
        match (
            arguments.iter().position(|&argument| argument == result),
            self.blocks[address.block].allocation_site,
        ) {
            (Some(index), _) => Answer::Argument(index),
            (_, AllocationSite::Provided(_)) if is_plain => Answer::Bytes(self.bytes_from(result)),
            (_, AllocationSite::Heap(..)) if self.files.is_open(address.block) => {
                Answer::Stream(Channel::Stream(address.block))
            }
            _ => Answer::Other,
        }
    }
}
