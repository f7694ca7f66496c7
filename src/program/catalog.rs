//! Which checks an instruction has. This is read off the code, so that a check exists whether or
//! not any state reaches it, and so that one cannot be skipped by giving up on a function.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::context::Context;
use crate::findings::Rule;
use crate::ir::{Body, Callee, Extent, FunctionId, Operand, Operation, Register, Site, Step, Type};
use crate::libc::Role;

/// One rule at one instruction. A leak's check is at the allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Check {
    pub site: Site,
    pub rule: Rule,
}

const ACCESS: [Rule; 4] =
    [Rule::BufferOverrun, Rule::NullDereference, Rule::UseAfterFree, Rule::UninitializedPointer];

/// The one definition of each temporary that has just one.
struct Definitions<'a>(cranelift_entity::SecondaryMap<Register, (u32, Option<&'a Operation>)>);

impl<'a> Definitions<'a> {
    fn of(body: &'a Body) -> Self {
        let mut map = cranelift_entity::SecondaryMap::<Register, (u32, Option<&Operation>)>::new();
        for instruction in body.instructions.values() {
            for &result in
                instruction.operation.results().iter().filter(|r| !body.registers[**r].variable)
            {
                map[result] = (map[result].0 + 1, Some(&instruction.operation));
            }
        }
        Self(map)
    }

    /// The named variable that an address is in, and the steps that lead there from it.
    fn variable(&self, address: Operand, depth: u32) -> Option<(Operand, Vec<&'a Step>)> {
        match address {
            Operand::Global(..) | Operand::Slot(_) => Some((address, Vec::new())),
            Operand::Register(register) if depth < 32 => {
                let (1, Some(Operation::Offset { base, steps, .. })) = self.0[register] else {
                    return None;
                };
                let (variable, mut path) = self.variable(*base, depth + 1)?;
                path.extend(steps);
                Some((variable, path))
            }
            _ => None,
        }
    }
}

/// Whether constant steps from `offset` lead to `size` bytes that lie in a variable of `capacity`
/// bytes, and in every array on the way.
fn stays_inside(steps: &[&Step], mut offset: i128, size: u64, capacity: u64) -> bool {
    let (mut start, mut end) = (0, i128::from(capacity));
    for step in steps {
        let Some(distance) = step.distance() else { return false };
        offset += distance;
        match step.extent() {
            Extent::Block => {}
            Extent::Array(bytes) => {
                (start, end) = (start.max(offset), end.min(offset + i128::from(bytes)));
            }
            Extent::Flexible => start = start.max(offset),
        }
    }
    start <= offset && offset + i128::from(size) <= end
}

pub fn checks_of(context: &Context<'_>, function: FunctionId) -> BTreeSet<Check> {
    let (program, body) = (context.program, context.program.body(function));
    let definitions = Definitions::of(body);
    let access = |address: Operand, size: Option<u64>| -> &[Rule] {
        let (offset, capacity, steps) = match definitions.variable(address, 0) {
            Some((Operand::Global(global, offset), steps)) => {
                (offset.into(), program.globals[global].size, steps)
            }
            Some((Operand::Slot(slot), steps)) => (0, Some(body.slots[slot].size), steps),
            _ => return &ACCESS,
        };
        let fits = |(size, capacity)| stays_inside(&steps, offset, size, capacity);
        if size.zip(capacity).is_some_and(fits) { &[] } else { &ACCESS[..1] }
    };
    let mut checks = BTreeSet::new();
    for (_, site) in context.sites(function) {
        let mut add =
            |rules: &[Rule]| checks.extend(rules.iter().map(|&rule| Check { site, rule }));
        let size_of = |operand: Operand| Some(program.size_of(program.type_of(body, operand)));
        match &program.instruction(site).operation {
            Operation::Load { result, address, .. } => {
                add(access(*address, size_of(Operand::Register(*result))))
            }
            Operation::Store { address, value, .. } => add(access(*address, size_of(*value))),
            Operation::Call(call) => {
                if matches!(call.callee, Callee::Indirect(_)) {
                    add(&[Rule::NullDereference, Rule::UninitializedPointer]);
                }
                let callees = &context.facts.callees(site).functions;
                if callees.iter().any(|&callee| context.wrappers.contains(callee)) {
                    add(&[Rule::MemoryLeak]);
                }
                let is_unknown = |&callee: &FunctionId| {
                    context.model(callee).is_none() && !context.is_analyzed(callee)
                };
                let may_dangle = |argument: &Operand| {
                    program.type_of(body, *argument) == Type::Pointer
                        && argument.register().is_some()
                        && access(*argument, None).contains(&Rule::UseAfterFree)
                };
                if callees.iter().any(is_unknown) && call.arguments.iter().any(may_dangle) {
                    add(&[Rule::UseAfterFree, Rule::UninitializedPointer]);
                }
                if !call.attributes.non_null.is_empty()
                    && callees.iter().all(|&f| context.model(f).is_none())
                {
                    add(&[Rule::NullDereference]);
                }
                for model in callees.iter().filter_map(|&callee| context.model(callee)) {
                    add(&model.rules());
                    for (index, &argument) in call.arguments.iter().enumerate() {
                        match model.role(index) {
                            _ if program.type_of(body, argument) != Type::Pointer => {}
                            Role::Value => {}
                            Role::Present => add(&[Rule::NullDereference]),
                            Role::Handle => add(&ACCESS[1..]),
                            Role::Read | Role::Written => add(access(argument, None)),
                        }
                    }
                }
            }
            _ => {}
        }
    }
    checks
}

/// The check that answers for blocks which an allocation makes under some calls, innermost first:
/// that of the outermost call which they are handed on to.
pub fn leak_check(
    context: &Context<'_>,
    allocation: Site,
    calls: impl Iterator<Item = Site>,
) -> Check {
    let mut site = allocation;
    for call in calls {
        let is_callee = context.facts.callees(call).functions.contains(&site.function);
        if !is_callee || !context.wrappers.hands_on(site) {
            break;
        }
        site = call;
    }
    Check { site, rule: Rule::MemoryLeak }
}
