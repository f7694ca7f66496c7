//! What the code says about a check that is open: which pointer it is about, and what holds it up.
//!
//! A run knows why it could not decide only in its own terms, such as "a value from a join". This
//! pass follows definitions and uses to put names to that, and to tell apart the causes that a run
//! lumps together. It comes after the verdicts and changes none of them, so it may guess.

mod causes;
mod flow;
mod holders;

use std::collections::BTreeMap;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use self::flow::Flow;
use crate::findings::{Analysis, Cause, Finding, Function, Outcome, Place, Pointer, Rule, Verdict};
use crate::ir::{FunctionId, Operand, Site};
use crate::libc::Kind;
use crate::program::{Check, Context};

pub struct Diagnoser<'a> {
    context: &'a Context<'a>,
    flow: Flow<'a>,
}

/// Whether a call may be one of an allocator, which `allocation-may-fail` is about.
pub fn is_allocation(context: &Context<'_>, site: Site) -> bool {
    let callees = context.facts.callees(site).functions.iter();
    let mut models = callees.filter_map(|&callee| context.model(callee));
    models.any(|model| model.alternatives.iter().any(|one| one.kind == Kind::OutOfMemory))
}

impl<'a> Diagnoser<'a> {
    pub fn new(context: &'a Context<'a>) -> Self {
        Self { context, flow: Flow::new(context) }
    }

    /// Counts the verdicts for each rule, and lists them for each function.
    pub fn tally(&self, verdicts: impl Iterator<Item = (Check, Verdict)>, into: &mut Analysis) {
        let program = self.context.program;
        into.checks = Rule::ALL.into_iter().map(|rule| (rule, Default::default())).collect();
        let functions = self.context.functions.par_iter().map(|&id| (id, self.function(id)));
        let mut functions: BTreeMap<_, _> = functions.collect();
        for (Check { site, rule }, verdict) in verdicts {
            *into.checks.entry(rule).or_default().of(verdict) += 1;
            let position = program.location(site).map(|at| program.position(at));
            let function =
                functions.entry(site.function).or_insert_with(|| self.function(site.function));
            function.checks.push(Outcome { position, rule, verdict });
        }
        into.functions = functions.into_values().collect();
    }

    fn function(&self, id: FunctionId) -> Function {
        let (program, function) = (self.context.program, &self.context.program.functions[id]);
        let position = function.location.map(|at| program.position(at));
        let allocations = self.flow.sites(id).filter(|&site| is_allocation(self.context, site));
        let tests = allocations.filter_map(|site| self.flow.is_tested(site));
        let (tested, untested): (Vec<bool>, Vec<bool>) = tests.partition(|&is_tested| is_tested);
        Function {
            place: Place { position, function: function.name.clone() },
            checks: Vec::new(),
            tested_allocations: tested.len() as u32,
            untested_allocations: untested.len() as u32,
        }
    }

    /// Completes the findings, of which those of one instruction must be together.
    pub fn diagnose(&self, mut findings: Vec<(Check, Finding)>) -> Vec<Finding> {
        let candidates: Vec<_> =
            findings.par_iter().map(|&(check, _)| self.pointers(check)).collect();
        // A call is given several pointers. The likeliest at fault is the one with most trouble elsewhere.
        let mut troubles = FxHashMap::<String, usize>::default();
        for only in candidates.iter().filter(|pointers| pointers.len() == 1) {
            *troubles.entry(only[0].holder.key.clone()).or_default() += 1;
        }
        for ((_, finding), pointers) in findings.iter_mut().zip(candidates) {
            let is_named =
                |pointer: &Pointer| finding.message.contains(&format!("`{}`", pointer.text));
            let weight = |pointer: &Pointer| (is_named(pointer), troubles.get(&pointer.holder.key));
            finding.diagnosis.pointer = pointers.into_iter().rev().max_by_key(weight);
        }
        findings
            .par_chunk_by_mut(|a, b| a.0.site == b.0.site)
            .for_each(|own| self.name_causes(own));
        findings.into_iter().map(|(_, finding)| finding).collect()
    }

    /// The pointers that a check may be about.
    fn pointers(&self, Check { site, rule }: Check) -> Vec<Pointer> {
        match rule {
            Rule::Assertion => Vec::new(),
            Rule::MemoryLeak => Vec::from_iter(self.flow.keeper(site)),
            _ => {
                let addresses = self.flow.addresses(site).into_iter();
                // Only the bounds of a named variable can be in doubt, and never those of a literal.
                let addresses = addresses.filter(|&address| match self.flow.base(site, address) {
                    Operand::Global(global, _)
                        if self.context.program.globals[global].name.is_none() =>
                    {
                        false
                    }
                    Operand::Global(..) | Operand::Slot(_) => rule == Rule::BufferOverrun,
                    _ => true,
                });
                addresses.filter_map(|address| self.flow.pointer(site, address)).collect()
            }
        }
    }

    fn name_causes(&self, findings: &mut [(Check, Finding)]) {
        // Whether a pointer is null is open for the same reason as all else about it.
        let causes = findings.iter().filter(|entry| entry.0.rule == Rule::UseAfterFree);
        let of_pointer = causes.filter_map(|entry| entry.1.cause).max();
        for (check, finding) in findings {
            let cause = match finding.cause {
                Some(Cause::Widening) if check.rule == Rule::NullDereference => {
                    of_pointer.or(finding.cause)
                }
                cause => cause,
            };
            let Some(cause) = cause else { continue };
            let (cause, culprits) = self.flow.refine(*check, cause);
            (finding.cause, finding.diagnosis.culprits) = (Some(cause), culprits);
        }
    }
}
