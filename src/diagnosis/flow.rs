//! Where values are defined, stored and passed, regardless of the order in which that happens.

use std::sync::OnceLock;

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::ir::{
    Callee, FunctionId, GlobalId, Operand, Operation, RecordId, Register, Site, Slot, Step, Type,
};
use crate::program::Context;

/// Addresses are followed through so many steps.
const MOST_STEPS: usize = 16;

type Definitions = SecondaryMap<Register, SmallVec<[Site; 1]>>;

/// Memory that the source has a name for. A member stands for that of every struct of its type.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Cell {
    Member(RecordId, u64),
    Global(GlobalId),
    Local(FunctionId, Slot),
}

pub struct Flow<'a> {
    pub context: &'a Context<'a>,
    definitions: Vec<OnceLock<Definitions>>,
    whole: OnceLock<Whole>,
}

/// What takes a pass over the whole program to find.
#[derive(Default)]
struct Whole {
    callers: SecondaryMap<FunctionId, Vec<Site>>,
    stores: FxHashMap<Cell, Vec<Site>>,
    unknown_calls: Vec<Site>,
}

impl<'a> Flow<'a> {
    pub fn new(context: &'a Context<'a>) -> Self {
        let definitions = context.program.functions.keys().map(|_| OnceLock::new()).collect();
        Self { context, definitions, whole: OnceLock::new() }
    }

    pub fn operation(&self, site: Site) -> &'a Operation {
        &self.context.program.instruction(site).operation
    }

    pub fn sites(&self, function: FunctionId) -> impl Iterator<Item = Site> + 'a {
        self.context.sites(function).map(|(_, site)| site)
    }

    pub fn definitions(&self, function: FunctionId, register: Register) -> &[Site] {
        let all = self.definitions[function.index()].get_or_init(|| {
            let mut all = Definitions::new();
            for site in self.sites(function) {
                self.operation(site).results().iter().for_each(|&result| all[result].push(site));
            }
            all
        });
        &all[register]
    }

    /// The calls in the program that give a parameter its value, each with that value.
    pub fn arguments(
        &self,
        function: FunctionId,
        register: Register,
    ) -> Option<Vec<(Site, Operand)>> {
        let index = self
            .context
            .program
            .body(function)
            .parameters
            .iter()
            .position(|&own| own == register)?;
        let argument = |&site: &Site| match self.operation(site) {
            Operation::Call(call) => Some((site, *call.arguments.get(index)?)),
            _ => None,
        };
        Some(self.whole().callers[function].iter().filter_map(argument).collect())
    }

    pub fn stores(&self, cell: Cell) -> &[Site] {
        self.whole().stores.get(&cell).map_or(&[], Vec::as_slice)
    }

    /// The calls that may run code which has neither a body nor a model.
    pub fn unknown_calls(&self) -> &[Site] {
        &self.whole().unknown_calls
    }

    pub fn is_unknown_call(&self, site: Site) -> bool {
        let Operation::Call(call) = self.operation(site) else { return false };
        let (context, callees) = (self.context, self.context.facts.callees(site));
        let is_unknown =
            |&callee: &FunctionId| !context.is_analyzed(callee) && context.model(callee).is_none();
        matches!(call.callee, Callee::Assembly)
            || callees.external
            || callees.functions.iter().any(is_unknown)
    }

    fn whole(&self) -> &Whole {
        self.whole.get_or_init(|| {
            let mut whole = Whole::default();
            for site in self.context.functions.iter().flat_map(|&function| self.sites(function)) {
                match *self.operation(site) {
                    Operation::Store { address, .. } => {
                        let Some(cell) = self.cell(site, address) else { continue };
                        whole.stores.entry(cell).or_default().push(site);
                    }
                    Operation::Call(_) => {
                        for &callee in &self.context.facts.callees(site).functions {
                            whole.callers[callee].push(site);
                        }
                        whole.unknown_calls.extend(self.is_unknown_call(site).then_some(site));
                    }
                    _ => {}
                }
            }
            whole
        })
    }

    /// The operands that an instruction accesses memory through, or calls.
    pub fn addresses(&self, site: Site) -> Vec<Operand> {
        let program = self.context.program;
        let is_pointer = |&operand: &Operand| {
            program.type_of(program.body(site.function), operand) == Type::Pointer
        };
        match self.operation(site) {
            &Operation::Load { address, .. } | &Operation::Store { address, .. } => vec![address],
            operation => operation.operands().into_iter().filter(is_pointer).collect(),
        }
    }

    /// The pointer that an address is computed from, and the steps from there.
    pub fn path(&self, site: Site, mut address: Operand) -> (Operand, Vec<&'a Step>) {
        let (body, mut path) = (self.context.program.body(site.function), Vec::new());
        for _ in 0..MOST_STEPS {
            let temporary = address.register().filter(|&id| body.registers[id].name.is_none());
            let Some(&[only]) = temporary.map(|id| self.definitions(site.function, id)) else {
                break;
            };
            address = match self.operation(only) {
                Operation::Offset { base, steps, .. } => {
                    path.splice(..0, steps);
                    *base
                }
                Operation::Copy { value, .. } => *value,
                _ => break,
            };
        }
        (address, path)
    }

    pub fn base(&self, site: Site, address: Operand) -> Operand {
        self.path(site, address).0
    }

    /// The innermost member that an address lies in, or else its variable.
    pub fn cell(&self, site: Site, address: Operand) -> Option<Cell> {
        let (base, steps) = self.path(site, address);
        let member = steps.iter().rev().find_map(|step| match **step {
            Step::Field { record, offset, .. } => Some(Cell::Member(record, offset)),
            _ => None,
        });
        member.or(match base {
            Operand::Global(global, _) => Some(Cell::Global(global)),
            Operand::Slot(slot) => Some(Cell::Local(site.function, slot)),
            _ => None,
        })
    }

    /// The registers that receive the result of a call, and those that it is copied to.
    pub fn copies(&self, call: Site) -> Vec<Register> {
        let mut copies = self.operation(call).results().to_vec();
        for site in self.sites(call.function).filter(|site| site.instruction > call.instruction) {
            if let Operation::Copy { result, value: Operand::Register(value) } =
                *self.operation(site)
            {
                copies.extend(copies.contains(&value).then_some(result));
            }
        }
        copies
    }
}
