//! Walks two graphs together and builds one that covers both.
//!
//! A join walks two states from their roots. A fold walks two blocks of one state, and follows
//! only the pointers to what they own. Where the numbers differ, the result holds the index of a
//! [`Slot`], which [`align`](super::align) then names.
//!
//! The result's nodes keep their names from the left side.

mod contents;
mod nodes;
mod pointers;
mod trees;
mod unions;

use std::cell::OnceCell;

use rustc_hash::FxHashMap;

use super::align::{Side, Slot};
use super::{Fill, Int, Memory, Node, NodeId, Pointer, Source, Target, Value};
use crate::memory::charge;
use crate::numeric::Linear;

/// The two sides cannot be described together without losing more than the mode allows.
pub(super) struct Mismatch;

pub(super) type Zipped<T> = Result<T, Mismatch>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// The graphs must have one shape, but for segments and array parts that may be empty.
    /// With `flags`, small constants must agree too.
    Strict {
        flags: bool,
    },
    /// Pointers may gain targets, and nodes may exist on one side only.
    Loose,
    Fold,
}

/// Where in the result the walk is.
#[derive(Clone, Copy, Default)]
pub(super) struct Scope {
    /// The innermost template, or 0.
    group: u32,
    /// Whether each side is a template here.
    template: [bool; 2],
    /// Whether some executions may have no such place.
    optional: bool,
}

#[derive(Default)]
pub(super) struct Output {
    pub slots: Vec<Slot>,
    /// The nodes that differ from the left side's.
    pub nodes: Vec<(NodeId, Node)>,
    /// The result's name for each node of the right side that it covers.
    pub partners: FxHashMap<NodeId, NodeId>,
    /// The right side's nodes that were merged into the left side's.
    pub consumed: Vec<NodeId>,
    /// Nodes whose pointers were dropped.
    pub lost: Vec<NodeId>,
    /// Whether each side was given an empty segment.
    pub padded: [bool; 2],
    /// Sums of slots that are at most 0 on both sides, and that the result is to keep so.
    pub ties: Vec<Linear>,
}

/// What became of a fresh node.
#[derive(Clone)]
enum Fate {
    Paired(NodeId),
    Alone,
    /// A segment that the other side lacks, with what that side has in the place of each end.
    Skipped(Box<[Option<Pointer>; 2]>, Scope),
}

pub(super) struct Zip<'a> {
    sides: [&'a Memory; 2],
    mode: Mode,
    /// Whether templates may come to own nodes.
    owning: bool,
    degrees: [OnceCell<FxHashMap<NodeId, usize>>; 2],
    fates: [FxHashMap<NodeId, Fate>; 2],
    groups: u32,
    /// The slots that say whether a union holds its pointer.
    unions: Vec<usize>,
    output: Output,
}

impl<'a> Zip<'a> {
    pub fn new(sides: [&'a Memory; 2], mode: Mode, owning: bool) -> Self {
        let (degrees, fates, output) = Default::default();
        Self { sides, mode, owning, degrees, fates, groups: 0, unions: Vec::new(), output }
    }

    pub fn finish(mut self) -> Zipped<Output> {
        self.close_skipped();
        self.output.ties = self.ties();
        if self.has_lost_subtree() { Err(Mismatch) } else { Ok(self.output) }
    }

    pub fn template_scope(&mut self, template: [bool; 2]) -> Scope {
        self.groups += 1;
        Scope { group: self.groups, template, optional: true }
    }

    fn inner_scope(&mut self, outer: Scope, template: [bool; 2]) -> Scope {
        self.template_scope([0, 1].map(|side| outer.template[side] || template[side]))
    }

    fn side(&self, side: Side) -> &'a Memory {
        self.sides[side as usize]
    }

    fn is_strict(&self, scope: Scope) -> bool {
        matches!(self.mode, Mode::Strict { .. }) && scope.group == 0
    }

    fn degree(&self, side: Side, id: NodeId) -> usize {
        let degrees = self.degrees[side as usize].get_or_init(|| self.side(side).degrees());
        degrees.get(&id).copied().unwrap_or(0)
    }

    /// The result's name for a node. For one of the right side it is provisional.
    fn name(&self, side: Side, id: NodeId) -> NodeId {
        match (side, id) {
            (Side::Right, NodeId::Fresh(number)) if self.mode != Mode::Fold => {
                NodeId::Other(number)
            }
            _ => id,
        }
    }

    fn lose(&mut self, side: Side, nodes: impl IntoIterator<Item = NodeId>) {
        for id in nodes {
            self.output.lost.push(self.name(side, id));
        }
    }

    fn slot(
        &mut self,
        sides: [Option<&Linear>; 2],
        scope: Scope,
        range: Option<(i128, i128)>,
    ) -> Linear {
        match sides {
            [Some(left), Some(right)] if left == right => left.clone(),
            [Some(only), None] | [None, Some(only)] if only.as_constant().is_some() => only.clone(),
            _ => {
                let sides = sides.map(|side| side.cloned());
                self.output.slots.push(Slot {
                    sides,
                    group: scope.group,
                    optional: scope.optional,
                    range,
                });
                Source::Slot.symbol(self.output.slots.len() as u32 - 1).into()
            }
        }
    }

    fn lonely(&mut self, side: Side, expression: &Linear, scope: Scope) -> Linear {
        self.slot(side.order(Some(expression), None), scope, None)
    }

    pub fn values(&mut self, left: &Value, right: &Value, scope: Scope) -> Zipped<Value> {
        charge(1);
        let is_plain = |id: &NodeId| !matches!(id, NodeId::Fresh(_));
        if left == right
            && (left.nodes().iter().all(is_plain)
                || self.mode != Mode::Fold
                    && scope.group == 0
                    && self.all_line_up(&left.nodes())?)
        {
            return Ok(left.clone());
        }
        if let Some(union) = self.unions([left, right], scope)? {
            return Ok(union);
        }
        let is_pointer = |value: &Value| value.as_pointer().is_some();
        let is_vague = |value: &Value| matches!(value, Value::Fill(Fill::Any(_) | Fill::Initial));
        if (is_pointer(left) || is_pointer(right))
            && !is_vague(left)
            && !is_vague(right)
            && let (Some(left), Some(right)) = (left.to_pointer(), right.to_pointer())
        {
            return Ok(self.pointers(&left, &right, scope)?.into());
        }
        if let Some(int) = self.ints(left, right, scope)? {
            return Ok(int.into());
        }
        let fills = [(Side::Left, left), (Side::Right, right)]
            .map(|(side, value)| self.blur(side, value, scope));
        let [left, right] = fills;
        Ok(Value::Fill(left?.join(right?)))
    }

    fn blur(&mut self, side: Side, value: &Value, scope: Scope) -> Zipped<Fill> {
        match value {
            Value::Fill(fill) => Ok(*fill),
            Value::Pointer(pointer)
                if pointer.target() == Some(Target::Unknown(Source::Parameter)) =>
            {
                Ok(Fill::Any(Source::Parameter))
            }
            _ => self.drop_pointers(side, value.nodes().to_vec(), scope).map(|()| Fill::LOST),
        }
    }

    /// Lets nodes escape, unless that would lose track of a heap block that could be kept apart.
    fn drop_pointers(&mut self, side: Side, nodes: Vec<NodeId>, scope: Scope) -> Zipped<()> {
        let tracked = |id: &NodeId| {
            matches!(id, NodeId::Fresh(_)) && self.side(side).node(*id).escaped.is_none()
        };
        if self.is_strict(scope) && nodes.iter().any(tracked) {
            return Err(Mismatch);
        }
        self.lose(side, nodes);
        Ok(())
    }

    fn as_int(&self, side: Side, value: &Value, bits: u32) -> Option<Int> {
        let memory = self.side(side);
        match value {
            Value::Int(int) if int.bits == bits => Some(int.clone()),
            Value::Fill(Fill::Zero) => Some(Int::constant(0, bits)),
            Value::Test(test, width) if *width == bits => {
                let unknown = || memory.setting.symbol(Source::Approximate).into();
                let value =
                    memory.truth(test).map_or_else(unknown, |truth| i32::from(truth).into());
                Some(Int { value, bits, signed: bits > 1, unsigned: true })
            }
            _ => None,
        }
    }

    fn ints(&mut self, left: &Value, right: &Value, scope: Scope) -> Zipped<Option<Int>> {
        let width = |value: &Value| match value {
            Value::Int(Int { bits, .. }) | Value::Test(_, bits) => Some(*bits),
            _ => None,
        };
        let Some(bits) = width(left).or(width(right)) else { return Ok(None) };
        let (Some(first), Some(second)) =
            (self.as_int(Side::Left, left, bits), self.as_int(Side::Right, right, bits))
        else {
            return Ok(None);
        };
        let flags = [&first, &second].map(|int| int.as_constant().filter(|value| value.abs() <= 1));
        if self.mode == (Mode::Strict { flags: true })
            && scope.group == 0
            && matches!(flags, [Some(a), Some(b)] if a != b)
        {
            return Err(Mismatch);
        }
        let tests = [left, right].map(|value| matches!(value, Value::Test(..)));
        if tests.contains(&true) {
            let small = |int: &Int, test: bool| test || matches!(int.as_constant(), Some(0 | 1));
            let both = small(&first, tests[0]) && small(&second, tests[1]);
            // The symbol for an undecided test has no bounds but those of its slot.
            let value =
                || self.slot([Some(&first.value), Some(&second.value)], scope, Some((0, 1)));
            return Ok(both.then(value).map(|value| Int {
                value,
                bits,
                signed: bits > 1,
                unsigned: true,
            }));
        }
        Ok(Some(self.readings(&first, &second, scope)))
    }

    /// Joins two integers in a reading that both have, and that leaves the left one as it is.
    fn readings(&mut self, left: &Int, right: &Int, scope: Scope) -> Int {
        let bits = left.bits;
        let read = |signed: bool| {
            let fixed = left.as_constant().is_none();
            let first = if fixed && !left.reads_as(signed) {
                None
            } else {
                self.sides[0].reading(left, signed)
            }?;
            Some([first, self.sides[1].reading(right, signed)?])
        };
        let (signed, unsigned) = (read(true), read(false));
        let both = signed.is_some() && signed == unsigned;
        let is_large = |int: &Int| int.as_constant().is_some_and(|value| value < -1 && bits <= 16);
        let prefer_signed =
            !is_large(left) && !is_large(right) && (right.signed || !right.unsigned);
        let (pair, signed, unsigned) = match (signed, unsigned) {
            (Some(pair), _) if both => (pair, true, true),
            (Some(pair), other) if prefer_signed || other.is_none() => (pair, true, false),
            (_, Some(pair)) => (pair, false, true),
            _ => ([left.value.clone(), right.value.clone()], false, false),
        };
        let range = (signed || unsigned)
            .then(|| (Int::range(bits, !unsigned).0, Int::range(bits, signed).1));
        Int {
            value: self.slot([Some(&pair[0]), Some(&pair[1])], scope, range),
            bits,
            signed,
            unsigned,
        }
    }

    /// A value in a place that only one side has.
    fn carry(&mut self, side: Side, value: &Value, scope: Scope) -> Value {
        match value {
            Value::Fill(_) => value.clone(),
            Value::Int(int) => {
                Int { value: self.lonely(side, &int.value, scope), ..int.clone() }.into()
            }
            Value::Pointer(pointer) => self.carry_pointer(side, pointer, scope).into(),
            Value::Test(..) | Value::Bundle(_) => {
                self.lose(side, value.nodes());
                Value::LOST
            }
        }
    }
}
