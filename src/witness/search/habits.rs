//! What a library's own code says about how it is meant to be called.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{Body, Call, Callee, FunctionId, Operand, Operation, Program, Register, Step};
use crate::program::Context;

/// A parameter is followed through so many calls that pass it on.
const DEEPEST: u32 = 3;

/// A struct's name, and the offset of one of its members.
type Member<'a> = (&'a str, u64);

pub struct Habits<'a> {
    program: &'a Program,
    written: FxHashSet<Member<'a>>,
    /// The structs that the library makes for itself.
    own: FxHashSet<&'a str>,
}

/// An access to a member, through the pointer in `base`.
struct Access<'a> {
    base: Operand,
    member: Member<'a>,
    writes: bool,
}

/// In the order of the source.
fn accesses<'a>(program: &'a Program, body: &'a Body) -> Vec<Access<'a>> {
    let (mut members, mut accesses) =
        (FxHashMap::<Register, (Operand, Member)>::default(), Vec::new());
    for instruction in body.instructions.values() {
        let (address, writes) = match instruction.operation {
            Operation::Offset { result, base, ref steps } => {
                let selected = steps.iter().find_map(|step| match *step {
                    Step::Field { record, offset, .. } => {
                        Some((base, (program.records[record].name.as_str(), offset)))
                    }
                    _ => None,
                });
                let outer = base.register().and_then(|base| members.get(&base).copied());
                members.extend(outer.or(selected).map(|member| (result, member)));
                continue;
            }
            Operation::Load { address, .. } => (address, false),
            Operation::Store { address, .. } => (address, true),
            _ => continue,
        };
        let found = address.register().and_then(|address| members.get(&address));
        accesses.extend(found.map(|&(base, member)| Access { base, member, writes }));
    }
    accesses
}

impl<'a> Habits<'a> {
    pub fn of(context: &Context<'a>) -> Self {
        let (program, (mut written, mut own)) =
            (context.program, <(FxHashSet<_>, FxHashSet<_>)>::default());
        for &function in context.functions.iter().filter(|_| context.library) {
            for Access { base, member, writes } in accesses(program, program.body(function)) {
                let blocks = context.facts.points_to(function, base);
                written.extend(writes.then_some(member));
                own.extend((!blocks.is_empty() && !blocks.is_external()).then_some(member.0));
            }
        }
        Self { program, written, own }
    }

    pub fn writes(&self, record: &str, offset: u64) -> bool {
        self.written.contains(&(record, offset))
    }

    pub fn makes_its_own(&self, record: &str) -> bool {
        self.own.contains(record)
    }

    /// Whether a function stores to most of a struct's members, and loads none before it does.
    pub fn fills(&self, function: FunctionId, parameter: usize, members: usize) -> bool {
        let body = self.program.body(function);
        let pointer = Operand::Register(body.parameters[parameter]);
        let mut stored = FxHashSet::default();
        let mut own =
            accesses(self.program, body).into_iter().filter(|access| access.base == pointer);
        let reads_none = own.all(|access| {
            stored.extend(access.writes.then_some(access.member));
            stored.contains(&access.member)
        });
        reads_none && stored.len() > members / 2
    }

    pub fn tests_for_null(&self, function: FunctionId, parameter: usize) -> bool {
        self.uses(function, parameter, DEEPEST, &|operation, pointer| {
            matches!(*operation, Operation::Compare { left, right, .. }
                if [left, right] == [pointer, Operand::Null] || [right, left] == [pointer, Operand::Null])
        })
    }

    pub fn stores_through(&self, function: FunctionId, parameter: usize) -> bool {
        self.uses(function, parameter, DEEPEST, &|operation, pointer| {
            matches!(*operation, Operation::Store { address, .. } if address == pointer)
        })
    }

    pub fn loads_through(&self, function: FunctionId, parameter: usize) -> bool {
        self.uses(function, parameter, DEEPEST, &|operation, pointer| match *operation {
            Operation::Load { address, .. } => address == pointer,
            // It walks on from there, as in `link = list`.
            Operation::Copy { value, .. } => value == pointer,
            _ => false,
        })
    }

    /// Whether a function, or one that it passes a parameter to, uses that in a certain way.
    fn uses(
        &self,
        function: FunctionId,
        parameter: usize,
        depth: u32,
        is_use: &dyn Fn(&Operation, Operand) -> bool,
    ) -> bool {
        let Some(body) = &self.program.functions[function].body else { return false };
        let Some(pointer) = body.parameters.get(parameter).map(|&own| Operand::Register(own))
        else {
            return false;
        };
        body.instructions.values().any(|instruction| match &instruction.operation {
            Operation::Call(Call { callee: Callee::Direct(callee), arguments, .. })
                if depth > 0 =>
            {
                let position = arguments.iter().position(|argument| *argument == pointer);
                position.is_some_and(|position| self.uses(*callee, position, depth - 1, is_use))
            }
            operation => is_use(operation, pointer),
        })
    }
}
