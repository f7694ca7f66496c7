//! Which checks an instruction has. This is read off the code, so that a check exists whether or
//! not any state reaches it, and so that one cannot be skipped by giving up on a function.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::context::Context;
use crate::findings::Rule;
use crate::ir::{Body, Callee, FunctionId, Operand, Operation, Register, Site, Step, Type};
use crate::libc::{Builtin, Model, Returns, Sink, Use};

/// One rule at one instruction. A leak's check is at the allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Check {
    pub site: Site,
    pub rule: Rule,
}

const ACCESS: [Rule; 4] =
    [Rule::BufferOverrun, Rule::NullDereference, Rule::UseAfterFree, Rule::UninitializedPointer];
const RELEASE: [Rule; 3] = [Rule::DoubleFree, Rule::InvalidFree, Rule::UninitializedPointer];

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

    /// The named variable that an address is in, with the offset if it is constant.
    fn variable(&self, address: Operand, depth: u32) -> Option<(Operand, Option<i128>)> {
        match address {
            Operand::Global(_, offset) => Some((address, Some(offset.into()))),
            Operand::Slot(_) => Some((address, Some(0))),
            Operand::Register(register) if depth < 32 => {
                let (1, Some(Operation::Offset { base, steps, .. })) = self.0[register] else {
                    return None;
                };
                let (variable, offset) = self.variable(*base, depth + 1)?;
                let distances = steps.iter().map(|step| match step {
                    Step::Field { offset, .. } => Some(i128::from(*offset)),
                    Step::Index { index: Operand::Int { value, .. }, stride } => {
                        Some(i128::from(*value) * i128::from(*stride))
                    }
                    Step::Index { .. } => None,
                });
                Some((variable, distances.chain([offset]).sum()))
            }
            _ => None,
        }
    }
}

pub fn checks_of(context: &Context<'_>, function: FunctionId) -> BTreeSet<Check> {
    let (program, body) = (context.program, context.program.body(function));
    let definitions = Definitions::of(body);
    let access = |address: Operand, size: Option<u64>| -> &[Rule] {
        let Some((variable, offset)) = definitions.variable(address, 0) else { return &ACCESS };
        let capacity = match variable {
            Operand::Global(global, _) => program.globals[global].size,
            Operand::Slot(slot) => Some(body.slots[slot].size),
            _ => None,
        };
        let inside = || Some(offset? >= 0 && offset? + i128::from(size?) <= i128::from(capacity?));
        if inside() == Some(true) { &[] } else { &ACCESS[..1] }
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
            Operation::Store { address, value } => add(access(*address, size_of(*value))),
            Operation::Call(call) => {
                if matches!(call.callee, Callee::Indirect(_)) {
                    add(&[Rule::NullDereference, Rule::UninitializedPointer]);
                }
                let callees = &context.facts.callees(site).functions;
                if !call.attributes.non_null.is_empty()
                    && callees.iter().all(|&f| context.model(f).is_none())
                {
                    add(&[Rule::NullDereference]);
                }
                for model in callees.iter().filter_map(|&callee| context.model(callee)) {
                    add(&rules_of(&model));
                    for (index, &argument) in call.arguments.iter().enumerate() {
                        match use_of(&model, index) {
                            Use::Handle => add(&[Rule::NullDereference]),
                            Use::Value | Use::Keeps | Use::Calls => {}
                            _ if program.type_of(body, argument) == Type::Pointer => {
                                add(access(argument, None))
                            }
                            _ => {}
                        }
                    }
                }
            }
            _ => {}
        }
    }
    checks
}

fn use_of(model: &Model, index: usize) -> Use {
    let formatted = matches!(model.builtin, Some(Builtin::Print { .. } | Builtin::Scan { .. }));
    match model.arguments.get(index) {
        Some(Use::Optional(Use::Handle)) => Use::Value,
        Some(Use::Optional(inner)) => **inner,
        Some(used) => *used,
        None if formatted => Use::String,
        None => Use::Value,
    }
}

fn rules_of(model: &Model) -> Vec<Rule> {
    let builtin = model.builtin;
    let mut rules = Vec::new();
    if matches!(model.result, Returns::NewBlock | Returns::NewString)
        || matches!(
            builtin,
            Some(
                Builtin::PosixMemalign
                    | Builtin::Getline
                    | Builtin::Print { sink: Sink::NewBlock, .. }
            )
        )
    {
        rules.push(Rule::MemoryLeak);
    }
    match builtin {
        Some(Builtin::Free | Builtin::Realloc | Builtin::ReallocArray | Builtin::Getline) => {
            rules.extend(RELEASE)
        }
        Some(Builtin::AssertFail) => rules.push(Rule::Assertion),
        _ => {}
    }
    rules
}
