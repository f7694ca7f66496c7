//! Verdicts for calls, and for the checks that rest on what calls pass.
//!
//! Where a call is not shown to meet a demand, something must be unproven. Either the demand is
//! withdrawn, and with it go the checks that rest on it. Or it is kept, those checks are assumed,
//! and the call is unproven. Whichever leaves fewer is chosen. A whole program has that choice only
//! for the demand that an untracked pointer has room for its struct.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::CallObligations;
use super::demands::{DemandId, Demands, Fate};
use crate::findings::{Cause, Finding, Rule, Verdict};
use crate::ir::{FunctionId, Program};
use crate::program::{Check, Context, Entry, Role};

/// The check that a call meets its callee's contract.
pub struct CallCheck {
    pub verdict: Verdict,
    pub finding: Option<Box<Finding>>,
}

struct Settlement<'d, 'c> {
    demands: &'d Demands<'c>,
    withdrawn: FxHashSet<DemandId>,
    /// The demands of a whole program that are kept, though not every call is shown to meet them.
    trusted: FxHashSet<DemandId>,
}

/// The checks at the calls to one entry.
struct CallChecks<'c> {
    program: &'c Program,
    callee: FunctionId,
    checks: FxHashMap<Check, CallCheck>,
}

/// What becomes of one entry's contract.
pub struct Settled {
    pub entry: Entry,
    /// Whether it has callers in the program that could not be checked against its contract.
    pub is_unchecked: bool,
    /// The final verdicts of the checks that rest on it.
    pub verdicts: BTreeMap<Check, Verdict>,
}

/// Settles each entry's contract, and returns the checks at calls too, once for each callee.
pub fn settle(
    context: &Context<'_>,
    mut entries: Vec<(Entry, CallObligations)>,
) -> (Vec<Settled>, Vec<(Check, CallCheck)>) {
    let ranks: FxHashMap<FunctionId, usize> = context.functions.iter().copied().zip(0..).collect();
    entries.sort_by_key(|(entry, _)| (ranks.get(&entry.function), entry.role));
    let demands = Demands::of(context, &entries);
    let settlement = Settlement::of(&demands);
    let settled = demands.contracts.iter().enumerate().map(|(number, contract)| Settled {
        entry: contract.entry,
        is_unchecked: contract.entry.role == Role::Internal && !contract.is_checked,
        verdicts: settlement.own_verdicts(number),
    });
    let settled = settled.collect();
    let contracts = (0..entries.len()).into_par_iter();
    let checks = contracts.flat_map_iter(|number| settlement.judge_calls(number)).collect();
    demands.contracts.into_par_iter().for_each(drop);
    (settled, checks)
}

impl<'d, 'c> Settlement<'d, 'c> {
    fn of(demands: &'d Demands<'c>) -> Self {
        let (withdrawn, trusted) = Default::default();
        let mut this = Self { demands, withdrawn, trusted };
        let is_program = !demands.context.library;
        if is_program {
            this.withdrawn = this.spread(|id, fate| {
                matches!(fate, Fate::Open { lost } if !(*lost && demands.get(id).form.is_room))
            });
        }
        for contract in (0..demands.contracts.len()).rev() {
            Rule::ALL.into_iter().for_each(|rule| this.choose(contract, rule));
        }
        if is_program {
            this.trusted = this.spread(|_, fate| this.fails(fate));
        }
        this
    }

    fn ids(&self, contract: usize) -> impl Iterator<Item = DemandId> + use<> {
        (0..self.demands.contracts[contract].demands.len())
            .map(move |index| DemandId::new(contract, index))
    }

    /// The demands that have such a fate at some call, and all that were passed on as them.
    fn spread(&self, is_source: impl Fn(DemandId, &Fate) -> bool) -> FxHashSet<DemandId> {
        let mut heirs: FxHashMap<DemandId, Vec<DemandId>> = FxHashMap::default();
        let mut pending = Vec::new();
        for id in (0..self.demands.contracts.len()).flat_map(|contract| self.ids(contract)) {
            for (_, fate) in &self.demands.get(id).fates {
                pending.extend(is_source(id, fate).then_some(id));
                if let Fate::PassedOn(onward) = fate {
                    heirs.entry(*onward).or_default().push(id);
                }
            }
        }
        let mut reached = FxHashSet::default();
        while let Some(id) = pending.pop() {
            reached.insert(id);
            pending.extend(heirs.remove(&id).unwrap_or_default());
        }
        reached
    }

    fn fails(&self, fate: &Fate) -> bool {
        match fate {
            Fate::Open { .. } => true,
            Fate::PassedOn(onward) => self.withdrawn.contains(onward),
        }
    }

    /// Withdraws those of a contract's demands for one rule that fail at the most calls, as far as
    /// that leaves fewer checks unproven.
    fn choose(&mut self, contract: usize, rule: Rule) {
        let demands = self.demands;
        let failing_calls = |id: DemandId| {
            let failing = demands.get(id).fates.iter().filter(|fate| self.fails(&fate.1));
            let mut calls: Vec<Check> = failing.map(|&(site, _)| Check { site, rule }).collect();
            calls.sort_unstable();
            calls.dedup();
            calls
        };
        let open = self
            .ids(contract)
            .filter(|id| demands.get(*id).form.rule == rule && !self.withdrawn.contains(id));
        let mut failing: Vec<_> =
            open.map(|id| (id, failing_calls(id))).filter(|entry| !entry.1.is_empty()).collect();
        failing.sort_by_key(|entry| std::cmp::Reverse(entry.1.len()));
        let inside = sizes_of_unions(failing.iter().map(|entry| &demands.get(entry.0).dependents));
        let at_calls = sizes_of_unions(failing.iter().rev().map(|entry| &entry.1));
        let count = (0..=failing.len())
            .rev()
            .min_by_key(|&count| inside[count] + at_calls[failing.len() - count]);
        self.withdrawn.extend(failing.iter().take(count.unwrap_or(0)).map(|entry| entry.0));
    }

    /// The verdict of a check that rests on a demand. A library's all end in the word of its users.
    fn verdict(&self, id: DemandId) -> Verdict {
        if self.withdrawn.contains(&id) {
            Verdict::Unproven
        } else if self.demands.context.library || self.trusted.contains(&id) {
            Verdict::Assumed
        } else {
            Verdict::Proved
        }
    }

    fn own_verdicts(&self, contract: usize) -> BTreeMap<Check, Verdict> {
        let mut verdicts = BTreeMap::new();
        for &(check, demand) in &self.demands.contracts[contract].preconditions {
            let verdict = demand
                .map_or(Verdict::Unproven, |index| self.verdict(DemandId::new(contract, index)));
            let worst = verdicts.entry(check).or_insert(verdict);
            *worst = verdict.max(*worst);
        }
        verdicts
    }

    /// Gives each call to a contract's function a check for each rule that is kept in it.
    fn judge_calls(&self, number: usize) -> FxHashMap<Check, CallCheck> {
        let demands = self.demands;
        let (contract, is_library) = (&demands.contracts[number], demands.context.library);
        let (program, callee) = (demands.context.program, contract.entry.function);
        let mut calls = CallChecks { program, callee, checks: FxHashMap::default() };
        let kept = self.ids(number).filter(|id| !self.withdrawn.contains(id));
        let kept: Vec<_> = kept.map(|id| demands.get(id)).collect();
        let rules: BTreeSet<Rule> = kept.iter().map(|demand| demand.form.rule).collect();
        for meeting in demands.calls_to(number) {
            let site = meeting.call.site;
            let verdict = if is_library { Verdict::Assumed } else { Verdict::Proved };
            rules.iter().for_each(|&rule| _ = calls.raise(Check { site, rule }, verdict));
            if is_library && meeting.overlaps {
                let check = Check { site, rule: Rule::BufferOverrun };
                calls.blame(check, Cause::Budget, || String::from("its inputs do not overlap"));
            }
        }
        for demand in kept {
            for &(site, ref fate) in &demand.fates {
                let check = Check { site, rule: demand.form.rule };
                match fate {
                    Fate::PassedOn(onward) if !self.fails(fate) => {
                        calls.raise(check, self.verdict(*onward));
                    }
                    _ => {
                        let is_lost = matches!(fate, Fate::Open { lost: true });
                        let cause = if is_lost { Cause::UnknownPointer } else { Cause::Budget };
                        let condition = || contract.paths.describe(&demand.bound().linear());
                        calls.blame(check, cause, condition);
                    }
                }
            }
        }
        calls.checks
    }
}

impl CallChecks<'_> {
    fn raise(&mut self, check: Check, verdict: Verdict) -> &mut CallCheck {
        let check = self.checks.entry(check).or_insert(CallCheck { verdict, finding: None });
        check.verdict = verdict.max(check.verdict);
        check
    }

    /// Leaves a call unproven.
    fn blame(&mut self, check: Check, cause: Cause, condition: impl FnOnce() -> String) {
        let (program, callee, verdict) = (self.program, self.callee, Verdict::Unproven);
        self.raise(check, verdict).finding.get_or_insert_with(|| {
            let message = format!(
                "calls `{}`, and it is not proved that {}, as its contract demands",
                program.functions[callee].name,
                condition()
            );
            let finding = Finding::new(program.place(check.site), check.rule, verdict, message);
            Box::new(Finding { cause: Some(cause), ..finding })
        });
    }
}

/// The size of the union of the first so many sets, from none of them to all.
fn sizes_of_unions<'s>(sets: impl Iterator<Item = &'s Vec<Check>>) -> Vec<usize> {
    let mut union: FxHashSet<Check> = FxHashSet::default();
    let sizes = sets.map(|set| {
        union.extend(set);
        union.len()
    });
    [0].into_iter().chain(sizes).collect()
}
