//! The variable or member that a pointer comes from.
//!
//! `row = &rows[at]; update(row);` makes every access in `update` one about `rows`. So a pointer is
//! followed back through copies, offsets and arguments for as long as all ways lead to one holder.
//! Where they part, the nearest variable is the holder.

use rustc_hash::FxHashSet;

use super::flow::{Cell, Flow};
use crate::findings::{Holder, Pointer};
use crate::ir::{self, Extent, FunctionId, Operand, Operation, Register, Site, Step};

/// A search gives up after so many registers.
const MOST_REGISTERS: usize = 64;

/// What the ways back from a pointer lead to.
enum Found {
    /// Only null, or a register that the search has already met.
    Nothing,
    One(Holder),
    Several,
}

type Seen = FxHashSet<(FunctionId, Register)>;

impl Found {
    fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Nothing, found) | (found, Self::Nothing) => found,
            (Self::One(first), Self::One(second)) if first.key == second.key => Self::One(first),
            _ => Self::Several,
        }
    }
}

impl Flow<'_> {
    /// The pointer or the array that an address is derived from.
    pub fn pointer(&self, site: Site, address: Operand) -> Option<Pointer> {
        let (program, (base, steps)) = (self.context.program, self.path(site, address));
        let Found::One(holder) = self.holder(site, base, &mut Seen::default()) else { return None };
        let is_variable =
            |step: &&Step| matches!(step, Step::Index { index: Operand::Register(_), .. });
        let index =
            ir::describe_index(program, site, address).zip(steps.iter().rposition(is_variable));
        let index = index.map(|((text, _, stride), at)| {
            let bytes = match (at.checked_sub(1).map(|outer| steps[outer]), base) {
                (Some(Step::Field { extent: Extent::Array(bytes), .. }), _) => Some(*bytes),
                (None, Operand::Global(global, 0)) => program.globals[global].size,
                (None, Operand::Slot(slot)) => Some(program.body(site.function).slots[slot].size),
                _ => None,
            };
            (text, bytes.and_then(|bytes| bytes.checked_div(stride)))
        });
        let text = ir::describe(program, site, base).unwrap_or_else(|| holder.name.clone());
        Some(Pointer { text, holder, index })
    }

    /// Where a function puts the block that a call allocates.
    pub fn keeper(&self, allocation: Site) -> Option<Pointer> {
        let holder = self.result_holder(allocation, &mut Seen::default())?;
        Some(Pointer { text: holder.name.clone(), holder, index: None })
    }

    fn result_holder(&self, call: Site, seen: &mut Seen) -> Option<Holder> {
        let copies = self.copies(call);
        let mut later =
            self.sites(call.function).filter(|site| site.instruction > call.instruction);
        let stored = later.find_map(|site| match *self.operation(site) {
            Operation::Store { address, value: Operand::Register(value), .. }
                if copies.contains(&value) =>
            {
                self.cell_holder(site, address, seen)
            }
            _ => None,
        });
        stored.or_else(|| copies.iter().find_map(|&id| self.variable(call.function, id)))
    }

    /// Whether a function compares the result of an allocation with null. Nothing can be said of
    /// one that it only returns.
    pub fn is_tested(&self, allocation: Site) -> Option<bool> {
        let (keeper, copies) = (self.keeper(allocation)?.holder, self.copies(allocation));
        let is_result = |site: Site, pointer: Operand| {
            pointer.register().is_some_and(|register| copies.contains(&register))
                || self.pointer(site, pointer).is_some_and(|own| own.holder.key == keeper.key)
        };
        let mut later = self
            .sites(allocation.function)
            .filter(|site| site.instruction > allocation.instruction);
        Some(later.any(|site| match *self.operation(site) {
            Operation::Compare { left: pointer, right: Operand::Null, .. }
            | Operation::Compare { left: Operand::Null, right: pointer, .. } => {
                is_result(site, pointer)
            }
            _ => false,
        }))
    }

    fn holder(&self, site: Site, pointer: Operand, seen: &mut Seen) -> Found {
        let found = match pointer {
            Operand::Null | Operand::Undefined(_) => return Found::Nothing,
            Operand::Register(register) => return self.register_holder(site, register, seen),
            Operand::Global(..) | Operand::Slot(_) => self.cell_holder(site, pointer, seen),
            _ => None,
        };
        found.map_or(Found::Several, Found::One)
    }

    fn register_holder(
        &self,
        Site { function, .. }: Site,
        register: Register,
        seen: &mut Seen,
    ) -> Found {
        if !seen.insert((function, register)) {
            return Found::Nothing;
        }
        let is_first = seen.len() == 1;
        let mut found = match self.arguments(function, register) {
            _ if seen.len() > MOST_REGISTERS => return Found::Several,
            None => Found::Nothing,
            Some(arguments) if arguments.is_empty() || self.is_exported(function) => Found::Several,
            Some(arguments) => {
                arguments.into_iter().fold(Found::Nothing, |found, (call, argument)| match found {
                    Found::Several => found,
                    _ => found.or(self.holder(call, argument, seen)),
                })
            }
        };
        for &site in self.definitions(function, register) {
            found = found.or(self.defined(site, seen));
        }
        match found {
            Found::Nothing if !is_first => found,
            Found::One(_) => found,
            _ => self.variable(function, register).map_or(Found::Several, Found::One),
        }
    }

    fn is_exported(&self, function: FunctionId) -> bool {
        self.context.library && self.context.program.functions[function].exported
    }

    fn defined(&self, site: Site, seen: &mut Seen) -> Found {
        match *self.operation(site) {
            Operation::Copy { value, .. } | Operation::Offset { base: value, .. } => {
                self.holder(site, value, seen)
            }
            Operation::Select { then, otherwise, .. } => {
                self.holder(site, then, seen).or(self.holder(site, otherwise, seen))
            }
            Operation::Load { address, .. } => {
                self.cell_holder(site, address, seen).map_or(Found::Several, Found::One)
            }
            Operation::Call(_) => {
                let unnamed = || {
                    let name = ir::describe_result(self.context.program, site)?;
                    Some(self.local(site.function, name))
                };
                self.result_holder(site, seen).or_else(unnamed).map_or(Found::Several, Found::One)
            }
            _ => Found::Several,
        }
    }

    fn variable(&self, function: FunctionId, register: Register) -> Option<Holder> {
        let name = self.context.program.body(function).registers[register].name.clone()?;
        Some(self.local(function, name))
    }

    fn local(&self, function: FunctionId, name: String) -> Holder {
        Holder { key: format!("{name} in {}", self.context.program.functions[function].name), name }
    }

    /// The memory at an address, as a holder.
    fn cell_holder(&self, site: Site, address: Operand, seen: &mut Seen) -> Option<Holder> {
        let program = self.context.program;
        let name = ir::describe_place(program, site, address)?;
        let key = match self.cell(site, address) {
            Some(Cell::Member(record, offset)) => {
                let record = &program.records[record];
                format!("{}/{}+{offset}", record.name, record.size)
            }
            Some(Cell::Global(global)) => program.globals[global].name.clone()?,
            Some(Cell::Local(function, slot)) => {
                self.local(function, program.body(function).slots[slot].name.clone()?).key
            }
            None => {
                let Found::One(array) = self.holder(site, self.base(site, address), seen) else {
                    return None;
                };
                format!("*{}", array.key)
            }
        };
        Some(Holder { key, name })
    }
}
