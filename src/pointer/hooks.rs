//! Allocator hooks: function pointers that a library fills with an allocator, and that its users
//! may replace.
//!
//! Points-to sets cannot find them, as all that users can write is one region. So this follows
//! function addresses by syntax, through variables, arguments, globals and the members of struct
//! types. A global or a member that only one allocator flows to is a hook, and a call through it is
//! taken for a call to that allocator. That a replacement behaves alike is a stated assumption.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use crate::ir::{
    Body, Call, Callee, Datum, FunctionId, GlobalId, Operand, Operation, Program, RecordId,
    Register, Site, Step, Type,
};

/// What a call through a hook leads to.
#[derive(Clone, Copy, Debug, Hash)]
pub struct Hook {
    pub function: FunctionId,
    /// Whether the library itself may store null there.
    pub nullable: bool,
}

/// Something that holds a function's address.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Holder {
    Register(FunctionId, Register),
    Global(GlobalId, i64),
    Member(RecordId, u64),
}

/// A wrapper around an allocator has at most so many instructions.
const THIN: usize = 24;

#[derive(Default)]
struct Flows {
    /// The functions that each holder may have. `None` is null.
    held: FxHashMap<Holder, BTreeSet<Option<FunctionId>>>,
    copies: FxHashMap<Holder, Vec<Holder>>,
    /// Each call through a pointer, with the global or the member that it was loaded from.
    calls: Vec<(Site, Holder)>,
}

/// The calls that go through hooks. `manages_memory` says which library functions allocate or free.
pub(super) fn find(
    program: &Program,
    manages_memory: &dyn Fn(FunctionId) -> bool,
) -> FxHashMap<Site, Hook> {
    let is_allocator = |id: FunctionId| {
        let calls_one = |operation: &Operation| matches!(operation, Operation::Call(Call { callee: Callee::Direct(f), .. }) if manages_memory(*f));
        let is_thin = |body: &Body| {
            let operations = || body.instructions.values().map(|each| &each.operation);
            let acts = |operation: &Operation| {
                matches!(operation, Operation::Load { .. } | Operation::Store { .. })
            };
            body.instructions.len() <= THIN
                && operations().any(calls_one)
                && !operations().any(acts)
        };
        manages_memory(id) || program.functions[id].body.as_ref().is_some_and(is_thin)
    };
    let mut flows = Flows::default();
    for (id, function) in &program.functions {
        function.body.iter().for_each(|body| flows.read_body(program, id, body));
    }
    flows.read_initializers(program, &is_allocator);
    flows.propagate();
    let hook_of = |site: Site, holder: Holder| {
        let held = flows.held.get(&holder)?;
        let [&function] = held.iter().flatten().collect::<Vec<_>>()[..] else { return None };
        (is_allocator(function) && fits(program, site, function)).then_some((
            site,
            holder,
            Hook { function, nullable: held.contains(&None) },
        ))
    };
    let hooks: Vec<_> = flows.calls.iter().filter_map(|call| hook_of(call.0, call.1)).collect();
    // A member that only frees, with no allocator beside it, is a destructor for the users' items.
    let allocates_in = |record: RecordId| {
        hooks.iter().any(|(_, holder, hook)| {
            matches!(holder, Holder::Member(own, _) if *own == record)
                && !program.functions[hook.function].results.is_empty()
        })
    };
    let is_hook = |holder: &Holder| !matches!(holder, Holder::Member(of, _) if !allocates_in(*of));
    hooks.iter().filter(|hook| is_hook(&hook.1)).map(|hook| (hook.0, hook.2)).collect()
}

fn fits(program: &Program, site: Site, function: FunctionId) -> bool {
    let (body, function) = (program.body(site.function), &program.functions[function]);
    let Operation::Call(call) = &program.instruction(site).operation else { return false };
    let types = call.arguments.iter().map(|argument| program.type_of(body, *argument));
    types.eq(function.parameters.iter().copied()) && call.results.len() == function.results.len()
}

impl Flows {
    fn assign(&mut self, function: FunctionId, value: Operand, to: Holder) {
        match value {
            Operand::Function(held) => _ = self.held.entry(to).or_default().insert(Some(held)),
            Operand::Null => _ = self.held.entry(to).or_default().insert(None),
            Operand::Register(from) => {
                self.copies.entry(Holder::Register(function, from)).or_default().push(to)
            }
            _ => {}
        }
    }

    fn read_body(&mut self, program: &Program, function: FunctionId, body: &Body) {
        let (mut members, mut loaded) = (FxHashMap::default(), FxHashMap::default());
        let is_pointer = |operand: &Operand| program.type_of(body, *operand) == Type::Pointer;
        let own = |register: &Register| Holder::Register(function, *register);
        for (instruction, content) in &body.instructions {
            let place = |address: &Operand| match *address {
                Operand::Global(global, offset) => Some(Holder::Global(global, offset)),
                _ => members.get(&address.register()?).copied(),
            };
            match &content.operation {
                Operation::Offset { result, steps, .. } => {
                    if let Some(&Step::Field { record, offset, .. }) = steps.last() {
                        members.insert(*result, Holder::Member(record, offset));
                    }
                }
                Operation::Load { result, address, .. } => {
                    if let Some(place) =
                        place(address).filter(|_| is_pointer(&Operand::Register(*result)))
                    {
                        self.copies.entry(place).or_default().push(own(result));
                        loaded.insert(*result, place);
                    }
                }
                Operation::Store { address, value, .. } if is_pointer(value) => {
                    place(address).into_iter().for_each(|to| self.assign(function, *value, to))
                }
                Operation::Copy { result, value } if is_pointer(value) => {
                    let source = value.register().and_then(|from| loaded.get(&from).copied());
                    loaded.extend(source.map(|place| (*result, place)));
                    self.assign(function, *value, own(result));
                }
                Operation::Select { result, then, otherwise, .. } if is_pointer(then) => {
                    [then, otherwise]
                        .into_iter()
                        .for_each(|v| self.assign(function, *v, own(result)))
                }
                Operation::Call(Call { callee: Callee::Direct(callee), arguments, .. }) => {
                    let parameters =
                        program.functions[*callee].body.iter().flat_map(|b| &b.parameters);
                    for (&argument, &parameter) in arguments.iter().zip(parameters) {
                        if is_pointer(&argument) && argument != Operand::Null {
                            self.assign(function, argument, Holder::Register(*callee, parameter));
                        }
                    }
                }
                Operation::Call(Call {
                    callee: Callee::Indirect(Operand::Register(from)), ..
                }) => {
                    let site = Site { function, instruction };
                    self.calls.extend(loaded.get(from).map(|place| (site, *place)));
                }
                _ => {}
            }
        }
    }

    /// A global has no type here. One that holds several allocators is taken for a struct of hooks,
    /// of any type that has its size and is called through.
    fn read_initializers(&mut self, program: &Program, is_allocator: &dyn Fn(FunctionId) -> bool) {
        let record = |call: &(Site, Holder)| match call.1 {
            Holder::Member(record, _) => Some(record),
            _ => None,
        };
        let called: BTreeSet<RecordId> = self.calls.iter().filter_map(record).collect();
        for (id, global) in &program.globals {
            let functions = global.initializer.iter().flatten().filter_map(|piece| match piece.1 {
                Datum::Address(Operand::Function(function)) => Some((piece.0, function)),
                _ => None,
            });
            let is_table = functions.clone().filter(|entry| is_allocator(entry.1)).count() > 1;
            let fits = |record: &&RecordId| {
                is_table && global.size == Some(program.records[**record].size)
            };
            for (offset, function) in functions {
                let cell = Holder::Global(id, offset as i64);
                self.held.entry(cell).or_default().insert(Some(function));
                let members = called.iter().filter(fits).map(|of| Holder::Member(*of, offset));
                self.copies.entry(cell).or_default().extend(members);
            }
        }
    }

    fn propagate(&mut self) {
        let mut pending: Vec<Holder> = self.held.keys().copied().collect();
        while let Some(from) = pending.pop() {
            // Two functions are enough to show that a holder is no hook.
            let held: Vec<_> = self.held[&from].iter().copied().take(3).collect();
            for &to in self.copies.get(&from).into_iter().flatten() {
                let own = self.held.entry(to).or_default();
                let before = own.len();
                own.extend(&held);
                pending.extend((before < own.len().min(3)).then_some(to));
            }
        }
    }
}
