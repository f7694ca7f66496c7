//! Passing preconditions up the call graph.
//!
//! Each precondition of an internal entry is judged at every call to it. A call that meets it only if
//! the caller's own callers do their part passes it on, as a precondition of the caller. The new ones
//! of a function are judged together, and by all its callers in parallel. This ends, since a contract
//! has a bounded number of forms and each is strengthened a bounded number of times.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::CallObligations;
use super::meet::{Outcome, PreconditionCheck};
use crate::checks::{Limits, Precondition, Sum, Usage};
use crate::findings::Cause;
use crate::ir::Site;
use crate::program::{Context, Entry, Role};
use crate::state::{Aspect, Paths, Term};

/// An entry takes on no further conditions of its callees once it has so many.
const MOST_CONDITIONS: usize = 200;
/// A condition that has grown so often since it was first judged may grow for ever, by a recursion.
const MOST_RISES: u32 = 6;

/// A bound without its constant. Of the bounds with one form, only the strongest is kept.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Form(Sum, Usage);

/// The number of a contract, and that of a condition in it. A large program has millions.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ConditionId(pub u32, pub u32);

/// What became of a condition at a call that does not simply meet it.
#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    /// It needs this condition of the caller's, and perhaps others.
    PassedOn(ConditionId),
    Open(Cause),
}

pub struct Condition {
    form: Form,
    constant: i128,
    judged: u32,
    /// Each with its call.
    pub fates: Vec<(Site, Fate)>,
}

pub struct Contract<'c> {
    pub entry: Entry,
    pub paths: Arc<Paths>,
    pub conditions: Vec<Condition>,
    /// Whether it is internal, and all its callers are checked.
    pub is_checked: bool,
    /// The numbers of the contracts whose entries call it, in order.
    callers: Vec<usize>,
    /// The entry's own calls, by the number of the callee's contract.
    calls: FxHashMap<usize, Vec<PreconditionCheck<'c>>>,
    numbers: FxHashMap<Form, usize>,
    /// The conditions that are new or have grown.
    pending: BTreeSet<usize>,
}

/// The contracts of all entries, callees before callers, and how each call meets them.
pub struct Contracts<'c> {
    context: &'c Context<'c>,
    pub all: Vec<Contract<'c>>,
}

/// The conditions of one contract that its callers are to judge.
struct Batch {
    callee: usize,
    paths: Arc<Paths>,
    /// The number, the bound and the usage of each.
    conditions: Vec<(usize, Sum, Usage)>,
}

impl Condition {
    /// What must be at most zero.
    pub fn bound(&self) -> Sum {
        let mut bound = self.form.0.clone();
        bound.constant = self.constant;
        bound
    }
}

impl<'c> Contracts<'c> {
    /// `is_checked` says whether all the callers of an entry leave pictures.
    pub fn of(
        context: &'c Context<'c>,
        entries: &'c [(Entry, CallObligations)],
        is_checked: &(dyn Fn(Entry) -> bool + Sync),
    ) -> Self {
        let numbers: BTreeMap<Entry, usize> =
            entries.iter().map(|entry| entry.0).zip(0..).collect();
        let contract = |(entry, obligations): &'c (Entry, CallObligations)| {
            Contract::new(context, *entry, obligations, is_checked(*entry), &numbers)
        };
        let mut this = Self { context, all: entries.par_iter().map(contract).collect() };
        for caller in 0..entries.len() {
            for callee in Vec::from_iter(this.all[caller].calls.keys().copied()) {
                this.all[callee].callers.push(caller);
            }
        }
        while this.all.iter().any(|contract| !contract.pending.is_empty()) {
            (0..entries.len()).for_each(|callee| this.judge_pending(callee));
        }
        this
    }

    pub fn get(&self, ConditionId(contract, index): ConditionId) -> &Condition {
        &self.all[contract as usize].conditions[index as usize]
    }

    /// The calls to a contract's entry.
    pub fn calls_to(&self, callee: usize) -> impl Iterator<Item = &PreconditionCheck<'c>> {
        self.all[callee].callers.iter().flat_map(move |&caller| &self.all[caller].calls[&callee])
    }

    fn judge_pending(&mut self, callee: usize) {
        let Some(batch) = self.all[callee].take_pending(callee) else { return };
        let (context, numbers) = (self.context, self.all[callee].callers.clone());
        let mut rest = self.all.iter_mut().enumerate();
        let callers: Vec<_> =
            numbers.iter().filter_map(|&number| rest.find(|other| other.0 == number)).collect();
        let meet =
            |(number, caller): (usize, &mut Contract<'c>)| caller.meet(context, number, &batch);
        let fates: Vec<_> = callers.into_par_iter().map(meet).collect();
        for (index, site, fate) in fates.into_iter().flatten() {
            let fates = &mut self.all[callee].conditions[index].fates;
            fates.extend(Some((site, fate)).filter(|new| fates.last() != Some(new)));
        }
    }
}

impl<'c> Contract<'c> {
    fn new(
        context: &'c Context<'c>,
        entry: Entry,
        obligations: &'c CallObligations,
        is_checked: bool,
        numbers: &BTreeMap<Entry, usize>,
    ) -> Self {
        let mut calls = FxHashMap::<usize, Vec<PreconditionCheck<'c>>>::default();
        for call in &obligations.calls {
            for &function in &call.callees {
                let check = PreconditionCheck::new(context, entry, &obligations.writers, call);
                calls.entry(numbers[&Entry::of_callee(context, function)]).or_default().push(check);
            }
        }
        let (conditions, callers, numbers, pending) = Default::default();
        let paths = Arc::new(obligations.paths.clone());
        let mut this =
            Self { entry, paths, conditions, is_checked, callers, calls, numbers, pending };
        for (_, precondition) in obligations.preconditions.iter().filter(|_| is_checked) {
            if let Precondition::Bound(bound, usage) = precondition {
                this.add(bound.clone(), *usage, usize::MAX)
                    .expect("a first condition is always taken");
            }
        }
        this
    }

    /// The condition that stands for one of the entry's own preconditions.
    pub fn condition_for(&self, bound: &Sum, usage: Usage) -> Option<usize> {
        let mut terms = bound.clone();
        terms.constant = 0;
        self.numbers.get(&Form(terms, usage)).copied()
    }

    /// Adds a condition if there are fewer than `most`, or strengthens one.
    fn add(&mut self, mut terms: Sum, usage: Usage, most: usize) -> Result<usize, Cause> {
        let constant = std::mem::take(&mut terms.constant);
        let form = Form(terms, usage);
        let index = match self.numbers.get(&form) {
            Some(&index) => index,
            None if self.conditions.len() >= most => return Err(Cause::Budget),
            None => {
                self.numbers.insert(form.clone(), self.conditions.len());
                self.pending.insert(self.conditions.len());
                self.conditions.push(Condition { form, constant, judged: 0, fates: Vec::new() });
                self.conditions.len() - 1
            }
        };
        let condition = &mut self.conditions[index];
        if condition.constant < constant {
            if condition.judged > MOST_RISES {
                return Err(Cause::Widening);
            }
            condition.constant = constant;
            self.pending.insert(index);
        }
        Ok(index)
    }

    fn take_pending(&mut self, callee: usize) -> Option<Batch> {
        let take = |index: usize| {
            let condition = &mut self.conditions[index];
            condition.judged += 1;
            condition.fates.clear();
            (index, condition.bound(), condition.form.1)
        };
        let pending = std::mem::take(&mut self.pending).into_iter().filter(|_| self.is_checked);
        let conditions: Vec<_> = pending.map(take).collect();
        (!conditions.is_empty()).then(|| Batch { callee, paths: self.paths.clone(), conditions })
    }

    /// The fates of a callee's conditions at the calls of this contract, which has that `number`.
    fn meet(
        &mut self,
        context: &Context<'_>,
        number: usize,
        batch: &Batch,
    ) -> Vec<(usize, Site, Fate)> {
        let mut calls = self.calls.remove(&batch.callee).unwrap_or_default();
        let mut fates = Vec::new();
        for call in &mut calls {
            let site = call.call.site;
            for (index, bound, usage) in &batch.conditions {
                match call.judge(bound, &batch.paths, Arc::make_mut(&mut self.paths)) {
                    Outcome::Open(cause) => fates.push((*index, site, Fate::Open(cause))),
                    Outcome::Met(bounds) => fates.extend(bounds.into_iter().map(|bound| {
                        let taken = self.take_on(context, call, bound, *usage);
                        let onward =
                            |own: usize| Fate::PassedOn(ConditionId(number as u32, own as u32));
                        (*index, site, taken.map_or_else(Fate::Open, onward))
                    })),
                }
            }
        }
        self.calls.insert(batch.callee, calls);
        fates
    }

    /// Asks of the entry's own callers a bound that one of its calls needs.
    fn take_on(
        &mut self,
        context: &Context<'_>,
        call: &PreconditionCheck<'_>,
        bound: Sum,
        mut usage: Usage,
    ) -> Result<usize, Cause> {
        let paths = &*self.paths;
        let is_narrowed = |(dim, _)| {
            Term::of(dim).is_some_and(|term| matches!(term.1, Aspect::Signed | Aspect::Unsigned))
                && call.range(dim, paths) != call.declared_range(dim, paths)
        };
        usage.is_member &= bound.terms().count() == 1;
        usage.is_tested = context.library && (usage.is_tested || bound.terms().any(is_narrowed));
        if self.entry.role == Role::Exported {
            let range = |dim| call.range(dim, paths);
            let is_text =
                |path| range(Term(path, Aspect::Length).dim()).0 > 0 || call.is_known_string(path);
            Limits { context, paths, is_text: &is_text, range: &range }
                .objection(&bound, usage)
                .map_or(Ok(()), Err)?;
            return self.add(bound, usage, usize::MAX);
        }
        if self.is_checked { self.add(bound, usage, MOST_CONDITIONS) } else { Err(Cause::Input) }
    }
}
