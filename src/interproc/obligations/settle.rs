//! Verdicts for the checks that rest on preconditions.
//!
//! A condition fails if some call does not meet it, or passes it on as one that fails. A check is
//! unproven if any of its conditions fails, and its finding names the call. Otherwise it is proved,
//! or in a library assumed, since there every chain of calls starts with its users.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::CallObligations;
use super::contracts::{ConditionId, Contracts, Fate};
use crate::checks::{Precondition, message};
use crate::findings::{Cause, Finding, Note, Verdict};
use crate::ir::{FunctionId, Site};
use crate::program::{Check, Context, Entry, Role};

/// What becomes of the checks that rest on one entry's preconditions.
pub struct Settled {
    pub entry: Entry,
    /// Whether it may be called with inputs that overlap.
    pub may_be_aliased: bool,
    /// The verdict of each that holds, or else its finding.
    pub checks: BTreeMap<Check, Result<Verdict, Finding>>,
}

/// The call at which a condition fails, with what it was asked there.
#[derive(Clone, Copy)]
struct Breach {
    call: Site,
    condition: ConditionId,
    cause: Cause,
}

struct Settlement<'s, 'c> {
    context: &'s Context<'c>,
    contracts: &'s Contracts<'c>,
    breaches: FxHashMap<ConditionId, Breach>,
    /// The functions whose new blocks some caller does not keep track of.
    havocked: BTreeSet<FunctionId>,
    /// The functions that a program's own calls do not account for.
    unasked: BTreeSet<FunctionId>,
}

pub fn settle(context: &Context<'_>, mut entries: Vec<(Entry, CallObligations)>) -> Vec<Settled> {
    let ranks: FxHashMap<FunctionId, usize> = context.bottom_up().into_iter().zip(0..).collect();
    entries.sort_by_key(|(entry, _)| (ranks.get(&entry.function), entry.role));
    let unasked = context.facts.callbacks().iter().chain(&context.program.constructors);
    let unasked: BTreeSet<FunctionId> = unasked.copied().filter(|_| !context.library).collect();
    let blind: BTreeSet<FunctionId> =
        entries.iter().flat_map(|own| &own.1.blind).copied().collect();
    let is_checked = |Entry { function, role }| {
        role == Role::Internal && !blind.contains(&function) && !unasked.contains(&function)
    };
    let contracts = Contracts::of(context, &entries, &is_checked);
    let havocked = entries.iter().flat_map(|own| &own.1.havocked).copied().collect();
    let settlement = Settlement {
        context,
        contracts: &contracts,
        breaches: breaches(&contracts),
        havocked,
        unasked,
    };
    let own = entries.par_iter().enumerate();
    let settled =
        own.map(|(number, (_, obligations))| settlement.settle(number, obligations)).collect();
    contracts.all.into_par_iter().for_each(drop);
    settled
}

/// The conditions that fail, each with the nearest call that breaks it.
fn breaches(contracts: &Contracts<'_>) -> FxHashMap<ConditionId, Breach> {
    let mut heirs: FxHashMap<ConditionId, Vec<ConditionId>> = FxHashMap::default();
    let mut pending = VecDeque::new();
    for (contract, number) in contracts.all.iter().zip(0..) {
        for (own, index) in contract.conditions.iter().zip(0..) {
            let condition = ConditionId(number, index);
            for &(call, fate) in &own.fates {
                match fate {
                    Fate::Open(cause) => {
                        pending.push_back((condition, Breach { call, condition, cause }))
                    }
                    Fate::PassedOn(onward) => heirs.entry(onward).or_default().push(condition),
                }
            }
        }
    }
    let mut breaches = FxHashMap::default();
    while let Some((id, breach)) = pending.pop_front() {
        breaches.entry(id).or_insert(breach);
        pending.extend(heirs.remove(&id).into_iter().flatten().map(|heir| (heir, breach)));
    }
    breaches
}

impl Settlement<'_, '_> {
    fn settle(&self, number: usize, obligations: &CallObligations) -> Settled {
        let contract = &self.contracts.all[number];
        let overlapping = self.contracts.calls_to(number).find(|call| call.overlaps);
        let holds = if self.context.library { Verdict::Assumed } else { Verdict::Proved };
        let mut checks = BTreeMap::new();
        for (check, precondition) in &obligations.preconditions {
            let verdict = checks.entry(*check).or_insert(Ok(holds));
            if verdict.is_ok()
                && let Some((cause, note)) =
                    self.objection(number, precondition, overlapping.map(|own| own.call.site))
            {
                let mut finding = message::unreached(self.context, *check, cause);
                finding.related.extend(note);
                *verdict = Err(finding);
            }
        }
        let is_unchecked = contract.entry.role == Role::Internal && !contract.is_checked;
        Settled {
            entry: contract.entry,
            may_be_aliased: overlapping.is_some() || is_unchecked,
            checks,
        }
    }

    /// Why a precondition is not shown to hold, if it is not, and at which call.
    fn objection(
        &self,
        number: usize,
        precondition: &Precondition,
        overlapping: Option<Site>,
    ) -> Option<(Cause, Option<Note>)> {
        let contract = &self.contracts.all[number];
        let (function, program) = (contract.entry.function, self.context.program);
        let note = |call: Site, condition: String| {
            Some(Note::new(
                program.place(call),
                format!("this call is not proved to keep {condition}"),
            ))
        };
        match precondition {
            _ if self.unasked.contains(&function) => Some((Cause::Input, None)),
            Precondition::Tracked => {
                self.havocked.contains(&function).then_some((Cause::Budget, None))
            }
            _ if !contract.is_checked => Some((Cause::Budget, None)),
            Precondition::Unchecked => Some((Cause::Input, None)),
            Precondition::Separate => {
                overlapping.map(|call| (Cause::Input, note(call, "its inputs apart".into())))
            }
            Precondition::Bound(bound, usage) => {
                let index = contract.condition_for(bound, *usage)?;
                let Breach { call, condition, cause } =
                    *self.breaches.get(&ConditionId(number as u32, index as u32))?;
                let paths = &self.contracts.all[condition.0 as usize].paths;
                let condition = paths.describe(&self.contracts.get(condition).bound().linear());
                Some((cause, note(call, format!("`{condition}`"))))
            }
        }
    }
}
