//! Reads a chain of address computations, such as `p->rows[i].name`, as one path from its base.

use cranelift_entity::SecondaryMap;

use super::offsets::{Entering, Offsets, Shift};
use crate::ir::{Body, Extent, Operand, Operation, Program, Register, Step};

/// Longer chains are cut, which only loses the bounds of an array member.
const LONGEST_CHAIN: usize = 8;

/// The operation that assigns each register, where there is only one.
pub(super) struct Addresses<'a> {
    definitions: SecondaryMap<Register, Option<&'a Operation>>,
}

pub(super) struct Path<'a> {
    pub base: Operand,
    pub steps: Vec<&'a Step>,
}

impl<'a> Addresses<'a> {
    pub fn new(body: &'a Body) -> Self {
        let mut assigned = SecondaryMap::<Register, bool>::new();
        let mut definitions = SecondaryMap::new();
        for &parameter in &body.parameters {
            assigned[parameter] = true;
        }
        for instruction in body.instructions.values() {
            for &result in instruction.operation.results() {
                let again = std::mem::replace(&mut assigned[result], true);
                definitions[result] = (!again).then_some(&instruction.operation);
            }
        }
        Self { definitions }
    }

    /// The path of `base` followed by `steps`.
    pub fn path(&self, base: Operand, steps: &'a [Step]) -> Path<'a> {
        let mut path = Path { base, steps: steps.iter().collect() };
        for _ in 0..LONGEST_CHAIN {
            let definition = path.base.register().and_then(|base| self.definitions[base]);
            let Some(Operation::Offset { base, steps, .. }) = definition else { break };
            path.base = *base;
            path.steps.splice(0..0, steps);
        }
        path
    }
}

impl Path<'_> {
    /// A variable index into an array member stays inside it: to leave it is a fault of its own.
    pub fn shift(&self, program: &Program) -> Shift {
        let mut shift = Shift { by: Offsets::START, walks: false, member: Entering::Same };
        // The array member that the path is in, and the offsets from its start.
        let (mut array, mut inside) = (Extent::Block, Offsets::START);
        for step in &self.steps {
            if step.leaves(array, program) {
                (array, shift.walks) = (Extent::Block, shift.walks || !inside.is_single());
            }
            let added = offsets_of(step);
            inside = inside.plus(added);
            match **step {
                Step::Index { .. } => {
                    shift.walks |= array == Extent::Block && added != Offsets::START;
                }
                Step::Row { .. } => {}
                Step::Field { extent: Extent::Block, .. } | Step::Container(_) => {
                    shift.member = Entering::Nothing;
                }
                Step::Field { extent, .. } => {
                    shift.by = shift.by.plus(confined(inside, array));
                    (array, inside) = (extent, Offsets::START);
                    shift.member = match extent {
                        Extent::Array(bytes) => Entering::Array(shift.by, bytes),
                        _ => Entering::Nothing,
                    };
                }
            }
        }
        Shift { by: shift.by.plus(confined(inside, array)), ..shift }
    }
}

pub(super) fn offsets_of(step: &Step) -> Offsets {
    match (step, step.distance()) {
        (&Step::Index { stride, .. }, None) => Offsets::multiples_of(stride),
        (_, distance) => Offsets::exactly(distance.unwrap_or(0)),
    }
}

fn confined(offsets: Offsets, extent: Extent) -> Offsets {
    match extent {
        Extent::Block => offsets,
        Extent::Array(bytes) => offsets.within(Some(bytes)),
        Extent::Flexible => offsets.within(None),
    }
}
