//! The values of a concrete run, in which an address keeps its block and an input its name.

use super::inputs::Input;
use crate::ir::{Extent, FunctionId};

/// What a register holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Word {
    /// Only the bits of the register's type count. A null pointer is 0, and a float is its bits.
    Number(i64),
    Input(Input),
    /// A number that was computed from an input.
    Derived(i64, Input),
    Address(Address),
    Function(FunctionId),
    /// A function of the library's caller.
    Stub(Stub),
    /// Bytes that make no one value, by their index in the machine's bundles.
    Bundle(u32),
    Uninitialized,
    /// A value that the run does not know. It ends if it needs one.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Address {
    pub block: usize,
    pub offset: i64,
    /// The offsets of the array member or the row that it was derived from.
    pub member: Option<(u32, u32)>,
    /// The caller's argument that its offset was computed from.
    pub blame: Option<Input>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Byte {
    Known(u8),
    /// One of the `size` bytes of a word, by its index in the machine's stored words.
    Part {
        word: u32,
        index: u8,
        size: u8,
    },
    Uninitialized,
    Unknown,
}

/// How a caller's function answers. The first four agree with each other and with themselves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stub {
    /// Negative, zero or positive, as for `qsort`.
    Order,
    Precedes,
    Equals,
    Hash,
    /// Keeps its arguments, may write through them, and answers no or yes.
    Other {
        writes: bool,
    },
}

/// What an uninitialised byte is taken for when it is used as a number. Any value can occur.
pub const GARBAGE: u8 = 0xaa;
/// The end of a trailing array, which is that of its block.
const OPEN: u32 = u32::MAX;

impl Word {
    pub fn address(self) -> Option<Address> {
        if let Self::Address(address) = self { Some(address) } else { None }
    }
}

impl Address {
    pub fn of(block: usize) -> Self {
        Self { block, offset: 0, member: None, blame: None }
    }

    pub fn shifted(self, distance: i64) -> Self {
        Self { offset: self.offset.wrapping_add(distance), ..self }
    }

    /// The array that bounds it.
    pub fn extent(self) -> Extent {
        match self.member {
            None => Extent::Block,
            Some((_, OPEN)) => Extent::Flexible,
            Some((start, end)) => Extent::Array((end - start).into()),
        }
    }

    /// Enters an array that starts here. If that is part of an element which does not exist, the
    /// old bounds stay, and say so.
    pub fn enter(&mut self, array: Extent) {
        let end = match array {
            Extent::Block => return,
            Extent::Array(size) => self.offset.saturating_add_unsigned(size),
            Extent::Flexible => OPEN.into(),
        };
        let (first, last) = self.member.unwrap_or((0, OPEN));
        let (start, end) = (self.offset.max(first.into()), end.min(last.into()));
        if start < end {
            self.member = Some((start as u32, end as u32));
        }
    }
}
