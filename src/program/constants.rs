//! Reading the initial values of globals.

use std::ops::Range;

use crate::ir::{Datum, GlobalId, Operand, Program};
use crate::memory::{Contents, Fill, Int, NodeId, Pointer, Target, Value};

/// A range with more cells than this is not copied cell by cell.
const MOST_CELLS: usize = 512;

/// The initial value of one global.
#[derive(Clone, Copy)]
pub struct Image<'a> {
    program: &'a Program,
    data: &'a [(u64, Datum)],
    pub size: u64,
}

pub fn address(operand: Operand) -> Option<Pointer> {
    match operand {
        Operand::Global(global, offset) => {
            Some(Pointer::to(Target::Node(NodeId::Global(global)), offset))
        }
        Operand::Function(function) => Some(Pointer::to(Target::Function(function), 0)),
        Operand::Null => Some(Pointer::null()),
        _ => None,
    }
}

impl<'a> Image<'a> {
    pub fn of(program: &'a Program, global: GlobalId) -> Option<Self> {
        let global = &program.globals[global];
        Some(Self { program, data: global.initializer.as_ref()?, size: global.size? })
    }

    fn end_of(&self, (start, datum): &(u64, Datum)) -> u64 {
        start
            + match datum {
                Datum::Integers { bytes, values } => bytes * values.len() as u64,
                Datum::Address(_) => self.program.pointer_bytes,
                Datum::Unknown(bytes) => *bytes,
            }
    }

    /// The cells that overlap a range, whole. The bytes between them are zero.
    fn cells(&self, range: Range<u64>) -> impl Iterator<Item = (Range<u64>, Value)> + '_ {
        let first = self.data.partition_point(|piece| self.end_of(piece) <= range.start);
        let pieces = self.data[first..].iter().take_while(move |piece| piece.0 < range.end);
        pieces.flat_map(move |piece| {
            let (start, end) = (piece.0, self.end_of(piece));
            let width =
                if let Datum::Integers { bytes, .. } = piece.1 { bytes } else { end - start }
                    .max(1);
            let indices = range.start.saturating_sub(start) / width
                ..(range.end.min(end) - start).div_ceil(width);
            indices.map(move |index| {
                let value = match &piece.1 {
                    Datum::Integers { values, .. } => {
                        Value::constant(values[index as usize].into(), 8 * width as u32)
                    }
                    Datum::Address(operand) => address(*operand).map_or(Value::LOST, Value::from),
                    Datum::Unknown(_) => Value::LOST,
                };
                (start + index * width..start + (index + 1) * width, value)
            })
        })
    }

    /// The bytes of a range, moved to offset 0.
    pub fn contents(&self, range: Range<u64>) -> Contents {
        let cells: Vec<_> = self.cells(range.clone()).take(MOST_CELLS + 1).collect();
        if cells.len() > MOST_CELLS {
            return Contents::filled(Fill::LOST);
        }
        Contents::of_cells(cells).excerpt(range, self.program.big_endian)
    }

    pub fn read(&self, offset: u64, size: u64) -> Value {
        let piece = self.contents(offset..offset + size);
        let number = || {
            Some(Value::constant(
                piece.as_constant(size, self.program.big_endian)?,
                8 * size as u32,
            ))
        };
        piece.cell(0, size).or_else(number).unwrap_or(Value::LOST)
    }

    /// The characters from an offset up to a terminator, if there is one.
    pub fn string(&self, offset: u64, unit: u64) -> Option<Vec<u32>> {
        let mut characters = Vec::new();
        for at in (offset..self.size.saturating_sub(unit - 1)).step_by(unit as usize) {
            match self.read(at, unit).as_constant()? {
                0 => return Some(characters),
                character => characters.push(Int::wrap(character, 8 * unit as u32, false) as u32),
            }
        }
        None
    }
}
