//! Which member of a struct says what kind of thing it is.
//!
//! A tag is tested against constants, and is never counted with or used as a bound. The answer only
//! guides precision.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::ir::{Body, Operand, Operation, Operator, Predicate, RecordId, Register, Step, Type};
use crate::program::Context;

/// The offset and the size of a member.
type Member = (u64, u64);

/// How the program uses the integer members of one struct.
#[derive(Default)]
struct Uses {
    constants: BTreeMap<Member, BTreeSet<i64>>,
    quantities: BTreeSet<Member>,
}

/// The bytes of the member that is tested against the most constants.
pub fn tag_of(context: &Context<'_>, record: RecordId) -> Option<Range<u64>> {
    let mut uses = Uses::default();
    for &function in &context.functions {
        let body = context.program.body(function);
        uses.add(body, &loaded_members(body, record));
    }
    let tags = uses.constants.iter().filter(|entry| !uses.quantities.contains(entry.0));
    let (&(offset, size), _) = tags.rev().max_by_key(|entry| entry.1.len())?;
    Some(offset..offset + size)
}

/// The registers that hold the value of an integer member.
fn loaded_members(body: &Body, wanted: RecordId) -> FxHashMap<Register, Member> {
    let (mut addresses, mut values) = (FxHashMap::default(), FxHashMap::default());
    for instruction in body.instructions.values() {
        match instruction.operation {
            Operation::Offset { result, base, ref steps } => {
                let start = base.register().and_then(|base| addresses.get(&base).copied());
                let end = steps.iter().fold(start, |inside: Option<u64>, step| match *step {
                    Step::Field { record, offset, .. } if record == wanted => Some(offset),
                    Step::Field { offset, .. } => Some(inside? + offset),
                    _ => None,
                });
                addresses.extend(end.map(|offset| (result, offset)));
            }
            Operation::Load { result, address: Operand::Register(address), .. } => {
                if let (Some(&offset), Type::Int(bits @ 8..)) =
                    (addresses.get(&address), body.registers[result].ty)
                {
                    values.insert(result, (offset, u64::from(bits / 8)));
                }
            }
            Operation::Copy { result, value: Operand::Register(value) }
            | Operation::Resize { result, value: Operand::Register(value), .. } => {
                values.extend(values.get(&value).map(|member| (result, *member)));
            }
            _ => {}
        }
    }
    values
}

impl Uses {
    fn add(&mut self, body: &Body, members: &FxHashMap<Register, Member>) {
        let member = |operand: Operand| members.get(&operand.register()?).copied();
        for instruction in body.instructions.values().filter(|_| !members.is_empty()) {
            match instruction.operation {
                Operation::Compare { predicate, left, right, .. } => {
                    let is_equality = matches!(predicate, Predicate::Equal | Predicate::NotEqual);
                    for (own, other) in [(left, right), (right, left)] {
                        match other {
                            Operand::Int { value, .. } if is_equality => {
                                self.test(member(own), value)
                            }
                            Operand::Register(_) if !is_equality => {
                                self.quantities.extend(member(own))
                            }
                            _ => {}
                        }
                    }
                }
                Operation::Binary {
                    operator: Operator::Add | Operator::Subtract,
                    left,
                    right,
                    ..
                } => self.quantities.extend([left, right].into_iter().filter_map(member)),
                Operation::Switch { value, ref cases, .. } => {
                    cases.iter().for_each(|case| self.test(member(value), case.0))
                }
                Operation::Branch { condition, .. } => self.test(member(condition), 0),
                _ => {}
            }
        }
    }

    fn test(&mut self, member: Option<Member>, constant: i64) {
        if let Some(member) = member {
            self.constants.entry(member).or_default().insert(constant);
        }
    }
}
