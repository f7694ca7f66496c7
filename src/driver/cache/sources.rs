//! Digests of all that the analysis can learn by running a function.

use std::collections::BTreeSet;

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::ir::{
    Datum, Digest, Digester, FunctionId, GlobalId, Identities, Library, Operand, Operation, Site,
    Step, digest, digest_of_set,
};
use crate::pointer::Digests;
use crate::program::Member;
use crate::program::{Context, Inlining, Weights};

pub struct Sources<'a> {
    pub context: &'a Context<'a>,
    pub weights: &'a Weights,
    pub identities: Identities,
    pub facts: Digests,
    /// What every entry may depend on.
    pub program: Digest,
    /// A function's body, the facts about it, and what it sees of the globals and callees it names.
    pub functions: SecondaryMap<FunctionId, Digest>,
    pub neighbours: Neighbours,
    /// The index of the function, global or record with each identity.
    indices: FxHashMap<Digest, usize>,
}

/// What the digest of a body takes from outside it.
#[derive(Default)]
pub struct Neighbours {
    /// Each with all that its initial value points to.
    pub globals: PrimaryMap<GlobalId, Digest>,
    pub callees: PrimaryMap<FunctionId, Digest>,
}

impl<'a> Sources<'a> {
    pub fn new(context: &'a Context<'a>, weights: &'a Weights) -> Self {
        let identities = Identities::of(context.program);
        let Identities { functions, globals, records } = &identities;
        let lists = [functions.values(), globals.values(), records.values()];
        let indices = lists.into_iter().flat_map(|list| list.copied().zip(0..)).collect();
        let (facts, functions) = (context.facts.digests(&identities), SecondaryMap::new());
        let mut this = Self {
            context,
            weights,
            identities,
            facts,
            program: 0,
            functions,
            neighbours: Neighbours::default(),
            indices,
        };
        let neighbours = Neighbours { globals: this.globals(), callees: this.callees() };
        this.program = this.program(&neighbours);
        let digests: Vec<Digest> =
            context.functions.par_iter().map(|&id| this.function(id, &neighbours)).collect();
        context.functions.iter().zip(digests).for_each(|(&id, digest)| this.functions[id] = digest);
        Self { neighbours, ..this }
    }

    /// The function, global or record with this identity.
    pub fn find<Id: EntityRef>(&self, identity: Digest) -> Option<Id> {
        self.indices.get(&identity).map(|&index| Id::new(index))
    }

    fn program(&self, neighbours: &Neighbours) -> Digest {
        let Context { program, options, facts, library, .. } = self.context;
        let Library {
            target,
            lends_buffers,
            lends_variables,
            has_threads,
            cuts_threads_short,
            globals: _,
        } = &program.library;
        let linked = (target, lends_buffers, lends_variables, has_threads, cuts_threads_short);
        let constructors: Vec<Digest> = program
            .constructors
            .iter()
            .chain(&program.destructors)
            .map(|&id| neighbours.callees[id])
            .collect();
        let machine = (program.pointer_bytes, program.wide_char_bytes, program.big_endian);
        let outside =
            (self.facts.outside_effects, self.facts.of(&facts.external()), library, linked);
        let member = |(record, offset): &Member| digest((self.identities.records[*record], offset));
        let boundary =
            self.context.boundary.members().map(|own| digest_of_set(own.iter().map(member)));
        let library = (self.context.sets_locale, self.context.has_exit_handlers, boundary);
        let rivals = self.context.rivals.digest(|function| self.facts.effects[function]);
        digest((format!("{options:?}"), machine, outside, constructors, library, rivals))
    }

    fn globals(&self) -> PrimaryMap<GlobalId, Digest> {
        let Context { program, facts, functions, .. } = self.context;
        let own = |id: GlobalId| {
            let regions = functions
                .first()
                .map(|&any| self.facts.of(&facts.points_to(any, Operand::Global(id, 0))));
            digest((self.identities.global(program, id), self.context.is_fixed(id), regions))
        };
        let own: PrimaryMap<GlobalId, Digest> = program.globals.keys().map(own).collect();
        let with_targets = |id: GlobalId| {
            let (mut reached, mut pending) = (BTreeSet::from([id]), vec![id]);
            while let Some(id) = pending.pop() {
                for (_, datum) in program.globals[id].initializer.iter().flatten() {
                    if let Datum::Address(Operand::Global(target, _)) = *datum {
                        pending.extend(reached.insert(target).then_some(target));
                    }
                }
            }
            digest_of_set(reached.into_iter().map(|id| own[id]))
        };
        program.globals.keys().map(with_targets).collect()
    }

    fn callees(&self) -> PrimaryMap<FunctionId, Digest> {
        let context = self.context;
        // A cycle of the call graph is named after one of its functions.
        let mut cycles: FxHashMap<usize, Digest> = FxHashMap::default();
        for &id in context.functions.iter().filter(|&&id| context.cycle(id) != 0) {
            let name = cycles.entry(context.cycle(id)).or_default();
            *name = self.identities.functions[id].max(*name);
        }
        let callee = |id: FunctionId| {
            let recursion =
                (context.facts.is_recursive(id), cycles.get(&context.cycle(id)), context.rank(id));
            let is_small = self.weights.is_inlined(context, id, Inlining::Small);
            let is_callback = context.facts.callbacks().contains(&id);
            let signature = self.identities.signature(context.program, id);
            digest((
                signature,
                self.facts.effects[id],
                recursion,
                is_small,
                is_callback,
                context.is_stage(id),
                context.wrappers.contains(id),
                self.identities.functions[id],
            ))
        };
        context.program.functions.keys().map(callee).collect()
    }

    fn function(&self, function: FunctionId, neighbours: &Neighbours) -> Digest {
        let (facts, body) = (&self.context.facts, self.context.program.body(function));
        let mut digester = Digester::default();
        digester.add((neighbours.callees[function], self.identities.body(body)));
        let registers = body.registers.keys().map(Operand::Register);
        for operand in registers.chain(body.slots.keys().map(Operand::Slot)) {
            digester.add(self.facts.of(&facts.points_to(function, operand)));
            digester.add(facts.guarantee(function, operand));
        }
        for (instruction, content) in &body.instructions {
            for operand in content.operation.operands() {
                if let Operand::Global(global, _) = operand {
                    digester.add(neighbours.globals[global]);
                }
            }
            let site = Site { function, instruction };
            match &content.operation {
                Operation::Call(_) | Operation::Allocate { .. } => {
                    digester.add(self.facts.of(&facts.allocated_at(site)));
                    digester.add((
                        facts.hook(site).map(|hook| hook.nullable),
                        self.context.wrappers.hands_on(site),
                    ));
                    for callees in [facts.callees(site), facts.comparators(site)] {
                        let functions = callees.functions.iter().map(|&id| neighbours.callees[id]);
                        digester.add((digest_of_set(functions), callees.external));
                    }
                }
                Operation::Offset { steps, .. } => {
                    for step in steps {
                        if let Step::Field { record, .. } = step {
                            digester.add(facts.links(*record));
                        }
                    }
                }
                _ => {}
            }
        }
        digester.digest()
    }
}
