//! Naming what a check's cause is about.
//!
//! A run blames joins for every value that it only approximates, and outside code for every value
//! that comes from outside. A backward slice from the check, nearest definitions first, shows which
//! operation or function it really is.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::flow::Flow;
use super::is_allocation;
use crate::checks::message::callee_text;
use crate::findings::{Cause, Rule};
use crate::ir::{self, Callee, FunctionId, Operand, Operation, Operator, Site, Type};
use crate::pointer::Regions;
use crate::program::{Check, Element};

/// A slice stops at so many instructions.
const MOST_INSTRUCTIONS: usize = 96;

/// The instructions that a check's values may come from, nearest first.
#[derive(Default)]
struct Slice {
    sites: Vec<Site>,
    /// Whether a value in it is one of several that meet at a join or a loop head.
    has_merge: bool,
}

impl Flow<'_> {
    /// A check's cause in the user's terms, and what it is about.
    pub fn refine(&self, check: Check, cause: Cause) -> (Cause, Vec<String>) {
        match (cause, check.rule) {
            _ if cause != Cause::Internal && self.is_contested(check, cause) => {
                (Cause::Concurrency, Vec::new())
            }
            (Cause::UnknownCallee, Rule::MemoryLeak) => {
                let block = self.context.facts.allocated_at(check.site);
                let takers = self.unknown_calls_given(&[block]);
                (cause, self.names(if takers.is_empty() { self.unknown_calls() } else { &takers }))
            }
            (_, Rule::MemoryLeak) => (cause, Vec::new()),
            (Cause::UnknownCallee, _) => self.outsider(check, &self.slice(check)),
            (Cause::Widening, _) => self.approximation(check, &self.slice(check)),
            _ => (cause, Vec::new()),
        }
    }

    /// Whether another thread or a signal handler may change what a check rests on.
    fn is_contested(&self, check: Check, cause: Cause) -> bool {
        let rivals = &self.context.rivals;
        let is_contested = |site: Site| !rivals.contesting(self.context, site).is_empty();
        match check.rule {
            _ if rivals.is_empty() => false,
            // A thread that has yet to end stands in the state like a call that is not run.
            Rule::MemoryLeak => cause == Cause::Budget && self.context.program.library.has_threads,
            _ => is_contested(check.site) || self.slice(check).sites.into_iter().any(is_contested),
        }
    }

    fn outsider(&self, check: Check, Slice { sites, .. }: &Slice) -> (Cause, Vec<String>) {
        let such = |wanted: &dyn Fn(Site) -> bool| sites.iter().copied().find(|&site| wanted(site));
        if let Some(call) = such(&|site| self.is_unknown_call(site)) {
            return (Cause::UnknownCallee, self.names(&[call]));
        }
        if let Some(load) =
            such(&|site| matches!(self.operation(site), Operation::Load { volatile: true, .. }))
        {
            return (Cause::Volatile, Vec::from_iter(self.result_text(load)));
        }
        let read = sites.iter().filter_map(|&site| match *self.operation(site) {
            Operation::Load { address, .. } => {
                Some(self.context.facts.points_to(site.function, address))
            }
            _ => None,
        });
        let writers = self.unknown_calls_given(&read.collect::<Vec<_>>());
        if !writers.is_empty() {
            return (Cause::UnknownCallee, self.names(&writers));
        }
        // A library function that is given no pointer into the program's data returns one into its own.
        let is_provider = |site| {
            self.is_library_call(site)
                && self.gives_pointer(site)
                && !is_allocation(self.context, site)
                && self.addresses(site).iter().all(|argument| argument.register().is_none())
        };
        match (such(&is_provider), self.unknown_calls()) {
            (Some(call), _) => (Cause::Library, self.names(&[call])),
            (None, []) if self.is_library_call(check.site) => {
                (Cause::Library, self.names(&[check.site]))
            }
            (None, []) => (Cause::Contents, Vec::new()),
            (None, calls) => (Cause::UnknownCallee, self.names(calls)),
        }
    }

    fn approximation(
        &self,
        check: Check,
        Slice { sites, has_merge }: &Slice,
    ) -> (Cause, Vec<String>) {
        let such = |wanted: &dyn Fn(Site) -> bool| sites.iter().copied().find(|&site| wanted(site));
        let blame = |cause, site: Site| (cause, Vec::from_iter(self.result_text(site)));
        let is_untested =
            |site| is_allocation(self.context, site) && self.is_tested(site) == Some(false);
        if check.rule == Rule::NullDereference
            && !self.context.options.allocation_succeeds
            && let Some(call) = such(&is_untested)
        {
            return (Cause::Allocation, self.names(&[call]));
        }
        // Floating-point numbers are never tracked, so no join can be to blame for what they lose.
        if let Some(site) = such(&|site| matches!(self.operation(site), Operation::Unknown { .. }))
        {
            blame(Cause::Arithmetic, site)
        } else if *has_merge {
            (Cause::Widening, Vec::new())
        } else if let Some(site) = such(&|site| self.is_nonlinear(site)) {
            blame(Cause::Arithmetic, site)
        } else if let Some(site) =
            such(&|site| matches!(self.operation(site), Operation::Load { .. }))
        {
            blame(Cause::Contents, site)
        } else if let Some(call) =
            such(&|site| self.is_library_call(site) && !is_allocation(self.context, site))
        {
            (Cause::Library, self.names(&[call]))
        } else {
            (Cause::Arithmetic, Vec::new())
        }
    }

    fn slice(&self, Check { site, rule }: Check) -> Slice {
        let seeds = match (rule, self.operation(site)) {
            (Rule::Assertion, _) => self.asserted(site),
            (Rule::BufferOverrun, call @ Operation::Call(_)) => {
                call.operands().iter().map(|&each| (site, each)).collect()
            }
            _ => self.addresses(site).into_iter().map(|address| (site, address)).collect(),
        };
        let (mut pending, mut slice) = (VecDeque::from(seeds), Slice::default());
        let (mut registers, mut sites) = (FxHashSet::default(), FxHashSet::default());
        while let Some((user, operand)) =
            pending.pop_front().filter(|_| sites.len() < MOST_INSTRUCTIONS)
        {
            let Some(register) =
                operand.register().filter(|&id| registers.insert((user.function, id)))
            else {
                continue;
            };
            let (definitions, arguments) = (
                self.definitions(user.function, register),
                self.arguments(user.function, register),
            );
            let is_reassigned = definitions.len() + usize::from(arguments.is_some()) > 1;
            slice.has_merge |= is_reassigned && self.has_join(user.function)
                || arguments.is_some() && self.context.facts.is_recursive(user.function);
            pending.extend(arguments.into_iter().flatten().take(MOST_INSTRUCTIONS));
            for &definition in definitions.iter().filter(|&&definition| sites.insert(definition)) {
                slice.sites.push(definition);
                pending.extend(self.inputs(definition, &mut slice.has_merge));
            }
        }
        // What a slice leaves out may hold a join.
        slice.has_merge |= sites.len() >= MOST_INSTRUCTIONS;
        slice
    }

    /// The values that an instruction's result depends on, through memory and calls too.
    fn inputs(&self, site: Site, has_merge: &mut bool) -> Vec<(Site, Operand)> {
        let operation = self.operation(site);
        let suppliers: Vec<Site> = match *operation {
            Operation::Load { address, .. } => match self.cell(site, address) {
                Some(cell) => self.stores(cell).iter().copied().take(MOST_INSTRUCTIONS).collect(),
                None => {
                    *has_merge |= self.has_loop(site.function);
                    Vec::new()
                }
            },
            Operation::Call(_) => {
                let sites = self
                    .context
                    .analyzed_callees(site)
                    .into_iter()
                    .flat_map(|callee| self.sites(callee));
                sites.filter(|&site| matches!(self.operation(site), Operation::Return(_))).collect()
            }
            _ => Vec::new(),
        };
        *has_merge |= suppliers.iter().any(|supplier| {
            self.has_loop(supplier.function)
                || suppliers.len() > 1 && self.has_join(supplier.function)
        });
        let supplied = suppliers
            .into_iter()
            .filter_map(|site| Some((site, *self.operation(site).operands().last()?)));
        operation.operands().into_iter().map(|operand| (site, operand)).chain(supplied).collect()
    }

    /// The conditions of the branches that lead to a failed assertion.
    fn asserted(&self, failure: Site) -> Vec<(Site, Operand)> {
        let assertions = &self.context.outline(failure.function).assertions;
        let tests = self.sites(failure.function).filter_map(|site| match *self.operation(site) {
            Operation::Branch { condition, then, otherwise } => [then, otherwise]
                .iter()
                .any(|&block| assertions[block] == Some(failure.instruction))
                .then_some((site, condition)),
            _ => None,
        });
        tests.collect()
    }

    fn has_join(&self, function: FunctionId) -> bool {
        self.context.outline(function).predecessors.values().any(|&count| count > 1)
    }

    fn has_loop(&self, function: FunctionId) -> bool {
        self.context.order(function).iter().any(|element| matches!(element, Element::Loop(_)))
    }

    fn is_nonlinear(&self, site: Site) -> bool {
        let Operation::Binary { operator, left, right, .. } = *self.operation(site) else {
            return false;
        };
        match operator {
            Operator::Add | Operator::Subtract => false,
            Operator::Multiply => left.register().and(right.register()).is_some(),
            Operator::And | Operator::Or | Operator::Xor => true,
            _ => right.register().is_some(),
        }
    }

    fn is_library_call(&self, site: Site) -> bool {
        matches!(self.operation(site), Operation::Call(_))
            && self
                .context
                .facts
                .callees(site)
                .functions
                .iter()
                .any(|&callee| self.context.model(callee).is_some())
    }

    fn gives_pointer(&self, site: Site) -> bool {
        let registers = &self.context.program.body(site.function).registers;
        self.operation(site).results().iter().any(|&result| registers[result].ty == Type::Pointer)
    }

    /// The unknown calls that are given a pointer to one of these sets of blocks.
    fn unknown_calls_given(&self, blocks: &[Regions]) -> Vec<Site> {
        let is_given = |&site: &Site| {
            self.addresses(site).into_iter().any(|argument| {
                let targets = self.context.facts.points_to(site.function, argument);
                blocks.iter().any(|regions| regions.intersects(&targets))
            })
        };
        self.unknown_calls().iter().copied().filter(is_given).collect()
    }

    fn result_text(&self, site: Site) -> Option<String> {
        ir::describe_result(self.context.program, site)
    }

    /// What some calls call, in order and each once.
    fn names(&self, calls: &[Site]) -> Vec<String> {
        let name = |&site: &Site| match self.operation(site) {
            Operation::Call(ir::Call { callee: Callee::Assembly, .. }) => Some(String::from("asm")),
            _ => callee_text(self.context.program, site),
        };
        let mut names: Vec<_> = calls.iter().take(MOST_INSTRUCTIONS).filter_map(name).collect();
        names.sort();
        names.dedup();
        names
    }
}
