//! Zipping the contents of blocks, and the parts of their arrays.
//!
//! Contents are cut into stretches that split no field of either side. The parts of two arrays are lined
//! up by their labels, and one that a side lacks is empty there. A stretch that fits no common layout
//! becomes a plain fill, and the pointers in it escape.

use std::collections::BTreeMap;
use std::ops::{BitAnd, Range};
use std::rc::Rc;

use super::{Mismatch, Mode, Scope, Zip, Zipped};
use crate::memory::align::Side;
use crate::memory::contents::Cutter;
use crate::memory::{Array, Contents, Field, Fill, Item, Memory, NodeId, Part, Span, Value};
use crate::numeric::Linear;

/// Cells are not made into an array of more parts than this to meet the other side's array.
const MOST_PARTS: usize = 24;

/// The smallest ranges of bytes that cut no field of either side but its fills.
fn stretches(sides: [&Contents; 2]) -> Vec<Range<u64>> {
    let (fills, solids): (Vec<&Field>, Vec<&Field>) = sides
        .iter()
        .flat_map(|side| &side.fields)
        .partition(|field| matches!(field.item, Item::Cell(Value::Fill(_))));
    let mut solids: Vec<Range<u64>> = solids.iter().map(|field| field.start..field.end).collect();
    solids.sort_by_key(|range| range.start);
    solids.dedup_by(|next, last| {
        let overlaps = next.start < last.end;
        if overlaps {
            last.end = last.end.max(next.end);
        }
        overlaps
    });
    let is_free = |edge: &u64| {
        let after = solids.partition_point(|solid| solid.end <= *edge);
        solids.get(after).is_none_or(|solid| *edge <= solid.start)
    };
    let mut edges: Vec<u64> =
        fills.iter().flat_map(|field| [field.start, field.end]).filter(is_free).collect();
    edges.extend(solids.iter().flat_map(|solid| [solid.start, solid.end]));
    edges.sort_unstable();
    edges.dedup();
    edges.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

/// A variable that holds the start of a part in both of two arrays: the part and its value in each.
type Cursor<'m> = [(usize, &'m Linear); 2];

/// The cursors of two arrays, if both are partly sorted.
fn cursors<'m>(memories: [&'m Memory; 2], sides: [&'m [Part]; 2]) -> Vec<Cursor<'m>> {
    if !sides.iter().all(|parts| parts.iter().any(Part::is_in_run)) {
        return Vec::new();
    }
    let [left, right] = [0, 1].map(|side| {
        let at = |(k, part)| memories[side].cursors_at(part).map(move |(c, value)| (c, (k, value)));
        sides[side].iter().enumerate().flat_map(at).collect::<BTreeMap<_, _>>()
    });
    left.into_iter().filter_map(|(register, first)| Some([first, *right.get(&register)?])).collect()
}

/// Lines up two sequences of parts by a longest common run of labels, among those that lie beyond
/// equally many cursors. Elements that own blocks meet none that have given theirs up. The last parts always meet.
fn line_up(
    memories: [&Memory; 2],
    [left, right]: [&[Part]; 2],
    cursors: &[Cursor<'_>],
) -> Vec<[Option<usize>; 2]> {
    let rank = |side: usize, part: usize| cursors.iter().filter(|at| at[side].0 <= part).count();
    let (rows, columns) = (left.len() - 1, right.len() - 1);
    let [spent, owning] = [Memory::is_spent, Memory::has_owners].map(|test| {
        let all = |side: usize, parts: &[Part]| {
            parts.iter().map(|part| test(memories[side], part)).collect()
        };
        [all(0, left), all(1, right)] as [Vec<bool>; 2]
    });
    let gain = |i: usize, j: usize| {
        if spent[0][i] && owning[1][j] || owning[0][i] && spent[1][j] {
            return 0;
        }
        let likenesses = [left[i].span == right[j].span, left[i].start == right[j].start];
        match left[i].label == right[j].label && rank(0, i) == rank(1, j) {
            true if left[i].is_in_run() != right[j].is_in_run() => 2,
            true => 4 + likenesses.into_iter().filter(|alike| *alike).count(),
            false => 0,
        }
    };
    let mut best = vec![vec![0; columns + 1]; rows + 1];
    for (i, j) in (0..rows).rev().flat_map(|i| (0..columns).rev().map(move |j| (i, j))) {
        best[i][j] = (best[i + 1][j + 1] + gain(i, j)).max(best[i + 1][j]).max(best[i][j + 1]);
    }
    let (mut i, mut j, mut pairs) = (0, 0, Vec::new());
    while i < rows || j < columns {
        let both = i < rows
            && j < columns
            && gain(i, j) > 0
            && best[i][j] == best[i + 1][j + 1] + gain(i, j);
        let take_left = both
            || j == columns
            || i < rows && rank(0, i) <= rank(1, j) && best[i][j] == best[i + 1][j];
        let take_right = both || !take_left;
        pairs.push([take_left.then_some(i), take_right.then_some(j)]);
        i += usize::from(take_left);
        j += usize::from(take_right);
    }
    pairs.push([Some(rows), Some(columns)]);
    pairs
}

impl Zip<'_> {
    pub(super) fn contents(&mut self, sides: [&Contents; 2], scope: Scope) -> Zipped<Contents> {
        let fill = sides[0].fill.join(sides[1].fill);
        let mut fields: Vec<Field> = Vec::new();
        for range in stretches(sides) {
            let item = self.stretch(sides, &range, scope)?;
            match (fields.last_mut(), &item) {
                (_, Item::Cell(Value::Fill(plain))) if *plain == fill => {}
                (Some(last), Item::Cell(Value::Fill(_)))
                    if last.end == range.start && last.item == item =>
                {
                    last.end = range.end
                }
                _ => fields.push(Field { start: range.start, end: range.end, item }),
            }
        }
        Ok(Contents { fill, fields })
    }

    fn stretch(&mut self, sides: [&Contents; 2], range: &Range<u64>, scope: Scope) -> Zipped<Item> {
        let cells = sides.map(|side| side.cell(range.start, range.end - range.start));
        if let [Some(left), Some(right)] = &cells {
            return Ok(Item::Cell(self.values(left, right, scope)?));
        }
        let arrays = sides.map(|side| match side.within(range) {
            [Field { start, end, item: Item::Array(array) }] if (*start..*end) == *range => {
                Some(array)
            }
            _ => None,
        });
        if let [Some(left), Some(right)] = arrays
            && left == right
            && !sides[0].within(range)[0].nodes().iter().any(|id| matches!(id, NodeId::Fresh(_)))
        {
            return Ok(Item::Array(left.clone()));
        }
        let is_vague = cells.iter().any(|cell| matches!(cell, Some(Value::Fill(Fill::Any(_)))));
        if let Some(stride) = arrays.iter().flatten().next().map(|array| array.stride)
            && self.sides[0].setting.thorough
            && (!is_vague || scope.group == 0)
            && arrays.iter().flatten().all(|array| array.stride == stride)
            && sides.iter().all(|side| side.within(range).len() <= MOST_PARTS)
        {
            let [left, right] = Side::BOTH.map(|side| {
                self.as_array(side, sides[side as usize], range, stride, arrays[side as usize])
            });
            return Ok(Item::Array(Rc::new(self.arrays([&left, &right], scope)?)));
        }
        let mut fills = [Fill::Zero; 2];
        for side in Side::BOTH {
            let mut lost = Vec::new();
            fills[side as usize] = sides[side as usize].blurred(range.clone(), &mut lost);
            self.drop_pointers(side, lost, scope)?;
        }
        Ok(Item::Cell(Value::Fill(fills[0].join(fills[1]))))
    }

    fn as_array(
        &mut self,
        side: Side,
        contents: &Contents,
        range: &Range<u64>,
        stride: u64,
        array: Option<&Rc<Array>>,
    ) -> Rc<Array> {
        array.cloned().unwrap_or_else(|| {
            let mut cutter =
                Cutter { big_endian: self.sides[0].setting.big_endian, lost: Vec::new() };
            let array = contents.to_array(range, stride, &mut cutter);
            self.lose(side, cutter.lost);
            Rc::new(array)
        })
    }

    fn arrays(&mut self, sides: [&Array; 2], scope: Scope) -> Zipped<Array> {
        let mut parts = Vec::new();
        let mut next = [0, 0];
        let sequences = sides.map(|side| &side.parts[..]);
        let cursors = cursors(self.sides, sequences);
        for pair in line_up(self.sides, sequences, &cursors) {
            // A part that one side lacks is empty there, and starts where that side's next does.
            // Written as a cursor, a start stays equal to it in every domain.
            let cursor = cursors.iter().find(|at| next != [0, 0] && at.map(|side| side.0) == next);
            let start = self.slot(
                [0, 1].map(|side| {
                    Some(cursor.map_or(&sides[side].parts[next[side]].start, |at| at[side].1))
                }),
                scope,
                Some((0, self.sides[0].setting.largest_block())),
            );
            let both = [0, 1].map(|side| pair[side].map(|index| &sides[side].parts[index]));
            let label = both.iter().flatten().next().map(|part| part.label).unwrap_or_default();
            let both = both.map(|part| part.filter(|part| part.span != Span::Empty));
            // A sorted element that may not exist would no longer bound its neighbours.
            if let [Some(part), None] | [None, Some(part)] = both
                && (part.span == Span::One && part.is_in_run())
                && (self.mode == Mode::Strict { flags: true } && scope.group == 0)
            {
                return Err(Mismatch);
            }
            let runs = both.iter().flatten().map(|part| part.runs).reduce(BitAnd::bitand);
            let (span, element) = self.elements(both, scope)?;
            parts.push(Part { start, span, element, label, runs: runs.unwrap_or_default() });
            next = [0, 1].map(|side| next[side] + usize::from(pair[side].is_some()));
        }
        Ok(Array { stride: sides[0].stride, parts })
    }

    fn elements(&mut self, parts: [Option<&Part>; 2], scope: Scope) -> Zipped<(Span, Contents)> {
        let many = parts.map(|part| part.is_none_or(|part| part.span == Span::Many));
        let span = if many == [false, false] { Span::One } else { Span::Many };
        let scope = if span == Span::One { scope } else { self.inner_scope(scope, many) };
        Ok(match parts {
            [Some(left), Some(right)] => {
                (span, self.contents([&left.element, &right.element], scope)?)
            }
            [Some(left), None] => (span, self.carry_contents(Side::Left, &left.element, scope)),
            [None, Some(right)] => (span, self.carry_contents(Side::Right, &right.element, scope)),
            [None, None] => (Span::Empty, Contents::filled(Fill::Uninitialized)),
        })
    }

    pub(super) fn carry_contents(
        &mut self,
        side: Side,
        contents: &Contents,
        scope: Scope,
    ) -> Contents {
        let mut copy = contents.clone();
        for field in &mut copy.fields {
            match &mut field.item {
                Item::Cell(value) => *value = self.carry(side, value, scope),
                Item::Array(array) => {
                    for part in &mut Rc::make_mut(array).parts {
                        let inner = if part.span == Span::One {
                            scope
                        } else {
                            self.inner_scope(scope, [true; 2])
                        };
                        part.start = self.lonely(side, &part.start, scope);
                        part.element = self.carry_contents(side, &part.element, inner);
                    }
                }
            }
        }
        copy
    }
}
