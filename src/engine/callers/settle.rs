//! Passing demands up the call graph, and giving verdicts to the checks that rest on them.
//!
//! A call that meets a demand only if its own caller does passes the demand on. One that is not
//! shown to meet it leaves something unproven. In a library that is the call, and the checks inside
//! stay assumed. In a whole program it is the checks inside, unless the demand is only that an
//! untracked pointer has room for its struct.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::meet::{Meeting, Outcome};
use super::paths::{Aspect, Paths, Term};
use super::{Dealings, Need};
use crate::engine::catalog::Check;
use crate::engine::entry::Conclusion;
use crate::engine::prepare::Context;
use crate::engine::state::{Entry, Role};
use crate::findings::{Cause, Finding, Rule, Verdict};
use crate::ir::FunctionId;
use crate::numeric::{Linear, Number};

/// An entry takes on no further demands of its callees once it has so many.
const MOST_DEMANDS: usize = 400;
/// A demand that has grown so often since it was first judged may grow for ever, by a recursion.
const MOST_RISES: u32 = 6;

/// The check that a call meets its callee's contract.
pub struct CallCheck {
    pub verdict: Verdict,
    pub finding: Option<Finding>,
}

/// A bound without its constant. Of the bounds with one form, only the strongest is kept.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Form {
    rule: Rule,
    terms: Linear,
    is_room: bool,
}

/// The number of a contract, and that of a demand in it.
type DemandId = (usize, usize);

struct Demand {
    form: Form,
    constant: Number,
    verdict: Verdict,
    judged: u32,
    /// The callees' demands that were passed on as this one, with the checks at their calls.
    heirs: Vec<(DemandId, Check)>,
}

#[derive(Default)]
struct Contract {
    paths: Paths,
    demands: Vec<Demand>,
    numbers: FxHashMap<Form, usize>,
    /// The meetings in which it is the callee.
    calls: Vec<usize>,
    /// Whether it is internal, and all its callers are checked.
    is_checked: bool,
}

struct Settlement<'c> {
    context: &'c Context<'c>,
    /// One for each entry, callees before callers.
    contracts: Vec<Contract>,
    /// Each with the number of the caller's contract.
    meetings: Vec<(usize, Meeting<'c>)>,
    pending: BTreeSet<DemandId>,
    checks: BTreeMap<Check, CallCheck>,
}

/// Gives the checks of internal entries their final verdicts, and returns the checks at calls.
pub fn settle(
    context: &Context<'_>,
    conclusions: &mut BTreeMap<Entry, Conclusion>,
) -> BTreeMap<Check, CallCheck> {
    let ranks: FxHashMap<FunctionId, usize> = context.functions.iter().copied().zip(0..).collect();
    let mut entries: Vec<(Entry, Dealings)> = conclusions
        .iter_mut()
        .map(|(&entry, conclusion)| (entry, std::mem::take(&mut conclusion.dealings)))
        .collect();
    entries.sort_by_key(|(entry, _)| (ranks.get(&entry.function), entry.role));
    let mut settlement = Settlement::new(context, &entries);
    let needs: Vec<Vec<_>> = entries
        .iter()
        .enumerate()
        .map(|(number, entry)| settlement.adopt(number, &entry.1))
        .collect();
    while let Some(demand) = settlement.pending.pop_first() {
        settlement.judge(demand);
    }
    settlement.hand_down_verdicts();
    for (((entry, _), contract), needs) in entries.iter().zip(&settlement.contracts).zip(needs) {
        if let Some(conclusion) =
            conclusions.get_mut(entry).filter(|_| entry.role == Role::Internal)
        {
            conclusion.is_unchecked = !contract.is_checked;
            let mut verdicts: BTreeMap<Check, Verdict> = BTreeMap::new();
            for (check, demand) in needs.into_iter().filter(|_| contract.is_checked) {
                let verdict =
                    demand.map_or(Verdict::Unproven, |index| contract.demands[index].verdict);
                verdicts
                    .entry(check)
                    .and_modify(|worst| *worst = verdict.max(*worst))
                    .or_insert(verdict);
            }
            conclusion.passed.extend(verdicts);
        }
    }
    settlement.checks
}

impl<'c> Settlement<'c> {
    fn new(context: &'c Context<'c>, entries: &'c [(Entry, Dealings)]) -> Self {
        let program = context.program;
        let mut blind: BTreeSet<FunctionId> =
            entries.iter().flat_map(|entry| &entry.1.blind).copied().collect();
        if !context.library {
            let unasked = [context.facts.callbacks(), &program.constructors, &program.destructors];
            blind.extend(unasked.concat());
        }
        let contract = |(entry, dealings): &(Entry, Dealings)| Contract {
            paths: dealings.paths.clone(),
            is_checked: entry.role == Role::Internal && !blind.contains(&entry.function),
            ..Contract::default()
        };
        let mut contracts: Vec<Contract> = entries.iter().map(contract).collect();
        let numbers: BTreeMap<Entry, usize> =
            entries.iter().map(|entry| entry.0).zip(0..).collect();
        let mut meetings = Vec::new();
        for (caller, (entry, dealings)) in entries.iter().enumerate() {
            let calls = dealings.calls.iter();
            for (call, &function) in
                calls.flat_map(|call| call.callees.iter().map(move |f| (call, f)))
            {
                let contract = &mut contracts[numbers[&Entry { function, role: Role::Internal }]];
                if contract.is_checked || context.library {
                    contract.calls.push(meetings.len());
                    meetings.push((
                        caller,
                        Meeting::new(context, (*entry, &dealings.writers), call, function),
                    ));
                }
            }
        }
        Self { context, contracts, meetings, pending: BTreeSet::new(), checks: BTreeMap::new() }
    }

    /// The best verdict of a check that rests on a contract. A library's contracts all end in the
    /// word of its users.
    fn best(&self) -> Verdict {
        if self.context.library { Verdict::Assumed } else { Verdict::Proved }
    }

    /// Enters an entry's own needs, and gives the demand that each check rests on.
    fn adopt(&mut self, contract: usize, dealings: &Dealings) -> Vec<(Check, Option<usize>)> {
        let demand = |(check, need): &(Check, Need)| {
            let (Need::Bound(sum) | Need::Room(sum)) = need else { return (*check, None) };
            let is_room = matches!(need, Need::Room(_));
            (*check, self.demand(contract, check.rule, &sum.linear(), is_room, usize::MAX))
        };
        dealings.needs.iter().map(demand).collect()
    }

    /// Adds a demand to a contract that has fewer than `most`, or strengthens one.
    fn demand(
        &mut self,
        number: usize,
        rule: Rule,
        bound: &Linear,
        is_room: bool,
        most: usize,
    ) -> Option<usize> {
        let (verdict, constant) = (self.best(), bound.constant().clone());
        let aspect =
            if let [(dim, _)] = bound.terms() { Term::of(*dim).map(|term| term.1) } else { None };
        let form = Form {
            // One check at the call stands for all the rules that need a live block.
            rule: if aspect == Some(Aspect::Live) { Rule::UseAfterFree } else { rule },
            terms: bound - Linear::from(constant.clone()),
            is_room: is_room && aspect == Some(Aspect::Size) && !self.context.library,
        };
        let contract = &mut self.contracts[number];
        let index = match contract.numbers.get(&form) {
            Some(&index) if contract.demands[index].constant >= constant => return Some(index),
            Some(&index) if contract.demands[index].judged <= MOST_RISES => index,
            None if contract.demands.len() < most => {
                contract.numbers.insert(form.clone(), contract.demands.len());
                let demand =
                    Demand { form, constant: Number::ZERO, verdict, judged: 0, heirs: Vec::new() };
                contract.demands.push(demand);
                contract.demands.len() - 1
            }
            _ => return None,
        };
        contract.demands[index].constant = constant;
        self.pending.insert((number, index));
        Some(index)
    }

    /// Judges a demand at every call to its function.
    fn judge(&mut self, id: DemandId) {
        let contract = &mut self.contracts[id.0];
        if contract.calls.is_empty() {
            return;
        }
        let demand = &mut contract.demands[id.1];
        demand.judged += 1;
        let (form, bound) =
            (demand.form.clone(), &demand.form.terms + Linear::from(demand.constant.clone()));
        for meeting in contract.calls.clone() {
            let check = Check { site: self.meetings[meeting].1.call.site, rule: form.rule };
            // A library's call that is unproven has nothing more to lose.
            let is_open = self.checks.get(&check).is_some_and(|check| check.finding.is_some());
            if is_open && self.context.library {
                continue;
            }
            match self.meet(meeting, id, check, (&form, &bound)) {
                Outcome::Met(_) => self.raise(check, self.best()),
                Outcome::Open { lost } if self.context.library || lost && form.is_room => {
                    let condition = self.contracts[id.0].paths.describe(&bound);
                    let cause = if lost { Cause::UnknownPointer } else { Cause::Budget };
                    self.blame(meeting, form.rule, &condition, cause);
                    self.worsen(id, Verdict::Assumed);
                }
                Outcome::Open { .. } => drop(self.worsen(id, Verdict::Unproven)),
            }
            if self.meetings[meeting].1.overlaps && self.context.library {
                self.blame(
                    meeting,
                    Rule::BufferOverrun,
                    "its inputs do not overlap",
                    Cause::Budget,
                );
            }
        }
    }

    /// Judges a demand at one call, and passes on what is left of it.
    fn meet(
        &mut self,
        meeting: usize,
        id: DemandId,
        check: Check,
        (form, bound): (&Form, &Linear),
    ) -> Outcome {
        let (caller, meeting) = &mut self.meetings[meeting];
        let (caller, role) = (*caller, meeting.caller.role);
        let outcome = match self.contracts.get_disjoint_mut([id.0, caller]) {
            Ok([theirs, own]) => meeting.judge(bound, &theirs.paths, &mut own.paths),
            Err(_) => {
                let own = &mut self.contracts[caller].paths;
                meeting.judge(bound, &own.clone(), own)
            }
        };
        let Outcome::Met(bounds) = &outcome else { return outcome };
        let has_contract = role == Role::Exported || self.contracts[caller].is_checked;
        for bound in bounds {
            let heir = has_contract
                .then(|| self.demand(caller, form.rule, bound, form.is_room, MOST_DEMANDS));
            let Some(index) = heir.flatten() else { return Outcome::Open { lost: !has_contract } };
            if !self.context.library {
                self.contracts[caller].demands[index].heirs.push((id, check));
            }
        }
        outcome
    }

    fn raise(&mut self, check: Check, verdict: Verdict) {
        let check = self.checks.entry(check).or_insert(CallCheck { verdict, finding: None });
        check.verdict = verdict.max(check.verdict);
    }

    /// Leaves a call unproven.
    fn blame(&mut self, meeting: usize, rule: Rule, condition: &str, cause: Cause) {
        let (program, Meeting { call, callee, .. }) =
            (self.context.program, &self.meetings[meeting].1);
        let check = Check { site: call.site, rule };
        if self.checks.get(&check).is_none_or(|check| check.finding.is_none()) {
            let name = &program.functions[*callee].name;
            let finding = Finding {
                place: program.place(call.site),
                rule,
                verdict: Verdict::Unproven,
                message: format!(
                    "calls `{name}`, which needs that {condition}, and that is not proved"
                ),
                cause: Some(cause),
                related: Vec::new(),
                path: Vec::new(),
            };
            self.checks
                .insert(check, CallCheck { verdict: Verdict::Unproven, finding: Some(finding) });
        }
    }

    /// Says whether the verdict is news.
    fn worsen(&mut self, id: DemandId, verdict: Verdict) -> bool {
        let known = &mut self.contracts[id.0].demands[id.1].verdict;
        std::mem::replace(known, verdict.max(*known)) < verdict
    }

    /// A demand is met no better than those that it was passed on as.
    fn hand_down_verdicts(&mut self) {
        let contracts = self.contracts.iter().enumerate();
        let mut pending: Vec<DemandId> = contracts
            .flat_map(|(number, contract)| {
                (0..contract.demands.len()).map(move |index| (number, index))
            })
            .collect();
        while let Some(id) = pending.pop() {
            let Demand { verdict, ref heirs, .. } = self.contracts[id.0].demands[id.1];
            for (heir, check) in heirs.clone() {
                self.raise(check, verdict.min(Verdict::Assumed));
                pending.extend(self.worsen(heir, verdict).then_some(heir));
            }
        }
    }
}
