//! What a check is about.

use crate::findings::Rule;
use crate::ir::{Operand, Site};
use crate::memory::Origin;
use crate::numeric::Linear;
use crate::program::Check;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Read,
    Write,
}

/// What a check is about, for its message.
#[derive(Clone, Debug, Default)]
pub struct Subject {
    pub pointer: Option<Operand>,
    pub direction: Option<Direction>,
    pub origin: Option<Origin>,
    pub freed: Option<Site>,
    /// The offset and the length of an access, and the bytes that it must stay within.
    pub span: Option<Span>,
    /// Whether it concerns a block of the entry's caller, and so rests on the contract.
    pub contractual: bool,
}

#[derive(Clone, Debug)]
pub struct Span {
    pub offset: Linear,
    pub length: Linear,
    pub capacity: Linear,
    /// Whether the bytes are those of a struct's member.
    pub member: bool,
}

impl Subject {
    pub fn of_leak(origin: Origin, size: Linear) -> Self {
        let span = Span { offset: 0.into(), length: 0.into(), capacity: size, member: false };
        Self { origin: Some(origin), span: Some(span), ..Self::default() }
    }

    pub fn goal(&self, check: Check) -> (Check, Option<Origin>) {
        (check, self.origin.filter(|_| check.rule == Rule::MemoryLeak))
    }
}
