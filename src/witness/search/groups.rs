//! Divides a program into groups of functions that have nothing to do with each other.
//!
//! Each group is searched by itself, from the same seed. So code that shares no call, variable or
//! type of handle with a function changes nothing of what is found in it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use cranelift_entity::{EntityRef, SecondaryMap};
use petgraph::unionfind::UnionFind;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::IsOpen;
use super::interface::{CallId, Interface, type_names};
use crate::concrete::Cell;
use crate::findings::Rule;
use crate::ir::{Datum, FunctionId, GlobalId, Operand, Operation};
use crate::program::{Check, Context};

pub type Callers = SecondaryMap<FunctionId, Vec<FunctionId>>;

pub struct Group<'a> {
    context: &'a Context<'a>,
    callers: &'a Callers,
    pub is_open: IsOpen<'a>,
    functions: Vec<FunctionId>,
    /// Those that a client may call, and those that have an open check.
    pub entries: Vec<FunctionId>,
    pub aims: Vec<FunctionId>,
}

/// So many of a function's callers are looked at for the way to it.
const MOST_CALLERS: usize = 200;
const LONGEST_WORD: usize = 24;

pub fn callers(context: &Context<'_>) -> Callers {
    let mut callers = Callers::new();
    for &function in &context.functions {
        let callees = context.sites(function).flat_map(|(_, site)| context.analyzed_callees(site));
        callees
            .collect::<BTreeSet<_>>()
            .into_iter()
            .for_each(|callee| callers[callee].push(function));
    }
    callers
}

fn globals_of<'a>(
    context: &Context<'a>,
    function: FunctionId,
) -> impl Iterator<Item = GlobalId> + 'a {
    let operands = context
        .program
        .body(function)
        .instructions
        .values()
        .flat_map(|own| own.operation.operands());
    operands.filter_map(
        |operand| if let Operand::Global(global, _) = operand { Some(global) } else { None },
    )
}

fn has_open_check(context: &Context<'_>, function: FunctionId, is_open: IsOpen<'_>) -> bool {
    context.sites(function).any(|(_, site)| {
        let operation = &context.program.instruction(site).operation;
        matches!(operation, Operation::Load { .. } | Operation::Store { .. } | Operation::Call(_))
            && Rule::ALL.into_iter().any(|rule| is_open(Check { site, rule }))
    })
}

/// The groups that have both an entry and an open check.
pub fn groups<'a>(
    context: &'a Context<'a>,
    entries: &[FunctionId],
    callers: &'a Callers,
    is_open: IsOpen<'a>,
) -> Vec<Group<'a>> {
    let program = context.program;
    let mut sets = UnionFind::<usize>::new(program.functions.len());
    let (mut variables, mut types) = (FxHashMap::default(), FxHashMap::default());
    for &function in &context.functions {
        // The library's own storage, such as `errno`, is nothing that two functions share on purpose.
        let is_state = |&global: &GlobalId| {
            !context.is_fixed(global) && program.globals[global].location.is_some()
        };
        let sharers = globals_of(context, function)
            .filter(is_state)
            .map(|global| *variables.entry(global).or_insert(function));
        let names =
            type_names(program, function).filter(|_| entries.binary_search(&function).is_ok());
        let fellows = names.map(|name| *types.entry(name).or_insert(function));
        let whole = entries.first().filter(|_| !context.library);
        for other in sharers.chain(fellows).chain(callers[function].iter().chain(whole).copied()) {
            sets.union(function.index(), other.index());
        }
    }
    let mut members = BTreeMap::<usize, Vec<FunctionId>>::new();
    context.functions.iter().for_each(|&function| {
        members.entry(sets.find(function.index())).or_default().push(function)
    });
    let group = |mut functions: Vec<FunctionId>| {
        // By name, since the order of the files must not matter.
        functions.sort_by_key(|&function| {
            (
                &program.functions[function].name,
                program.functions[function].location.map(|at| at.line),
            )
        });
        let own = functions.iter().copied();
        let entries: Vec<_> =
            own.clone().filter(|function| entries.binary_search(function).is_ok()).collect();
        let aims: Vec<_> =
            own.filter(|&function| has_open_check(context, function, is_open)).collect();
        (!entries.is_empty() && !aims.is_empty()).then_some(Group {
            context,
            callers,
            is_open,
            functions,
            entries,
            aims,
        })
    };
    members.into_par_iter().filter_map(|(_, functions)| group(functions)).collect()
}

impl Group<'_> {
    /// The calls that may lead to a function, and the functions on the way. The nearest come first.
    pub fn routes(
        &self,
        function: FunctionId,
        interface: &Interface<'_>,
    ) -> (Vec<CallId>, Vec<FunctionId>) {
        let (mut way, mut pending) = (Vec::new(), VecDeque::from([function]));
        let mut seen = FxHashSet::from_iter([function]);
        while let Some(next) = pending.pop_front().filter(|_| way.len() < MOST_CALLERS) {
            way.push(next);
            let mut callers = self.callers[next].clone();
            callers.sort_by_key(|&caller| &self.context.program.functions[caller].name);
            pending.extend(callers.into_iter().filter(|&caller| seen.insert(caller)));
        }
        let call_of = |function: &FunctionId| {
            interface.calls.iter().position(|call| call.function == *function)
        };
        (way.iter().filter_map(call_of).collect(), way)
    }

    /// The short string literals of its functions, which may be keywords.
    pub fn words(&self) -> Vec<Vec<Cell>> {
        let globals =
            self.functions.iter().flat_map(|&function| globals_of(self.context, function));
        let word =
            |global: GlobalId| match self.context.program.globals[global].initializer.as_deref()? {
                [(0, Datum::Integers { bytes: 1, values })] if values.len() <= LONGEST_WORD => {
                    let is_message = values.iter().filter(|&&letter| letter == 0x20).count() > 1;
                    (!is_message && !values.contains(&0))
                        .then(|| values.iter().map(|&letter| Some(letter as i64)).collect())
                }
                _ => None,
            };
        globals.filter_map(word).collect::<BTreeSet<Vec<Cell>>>().into_iter().collect()
    }
}
