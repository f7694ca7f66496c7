//! Passing demands up the call graph.
//!
//! Each demand of an internal entry is judged at every call to it. A call that meets it only if the
//! caller's own callers do their part passes it on, as a demand of the caller. The new demands of
//! one function are judged together, and by all its callers in parallel.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::CallObligations;
use super::meet::{Meeting, Outcome};
use crate::checks::Precondition;
use crate::checks::Sum;
use crate::findings::Rule;
use crate::ir::{FunctionId, Site};
use crate::program::{Check, Context, Entry, Role};
use crate::state::{Aspect, Paths};

/// An entry takes on no further demands of its callees once it has so many.
const MOST_DEMANDS: usize = 100;
/// A demand that has grown so often since it was first judged may grow for ever, by a recursion.
const MOST_RISES: u32 = 6;

/// A bound without its constant. Of the bounds with one form, only the strongest is kept.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Form {
    pub rule: Rule,
    terms: Sum,
    /// Whether it is a [`Precondition::Room`].
    pub is_room: bool,
}

/// The number of a contract, and that of a demand in it. A large program has millions.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct DemandId(u32, u32);

/// What became of a demand at a call that does not simply meet it.
#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    /// It needs this demand of the caller's, and perhaps others.
    PassedOn(DemandId),
    /// It is not shown, and `lost` says whether the caller had lost track of a value in it.
    Open { lost: bool },
}

pub struct Demand {
    pub form: Form,
    constant: i128,
    judged: u32,
    /// The entry's checks that rest on it, among them those at calls that pass it on.
    pub dependents: Vec<Check>,
    /// Each with its call.
    pub fates: Vec<(Site, Fate)>,
}

pub struct Contract<'c> {
    pub entry: Entry,
    pub paths: Arc<Paths>,
    pub demands: Vec<Demand>,
    /// The demand that each need of the entry's own checks has become, if any.
    pub preconditions: Vec<(Check, Option<usize>)>,
    /// Whether it is internal, and all its callers are checked.
    pub is_checked: bool,
    in_library: bool,
    /// The numbers of the contracts whose entries call it, in order.
    callers: Vec<usize>,
    /// The entry's own calls, by the number of the callee's contract.
    meetings: FxHashMap<usize, Vec<Meeting<'c>>>,
    numbers: FxHashMap<Form, usize>,
    /// The demands that are new or have grown.
    pending: BTreeSet<usize>,
}

/// The contracts of all entries, and how each call meets them.
pub struct Demands<'c> {
    pub context: &'c Context<'c>,
    /// Callees before callers.
    pub contracts: Vec<Contract<'c>>,
}

/// The demands of one contract that its callers are to judge.
struct Batch {
    callee: usize,
    paths: Arc<Paths>,
    /// The number, the form and the bound of each.
    demands: Vec<(usize, Form, Sum)>,
}

impl DemandId {
    pub fn new(contract: usize, index: usize) -> Self {
        Self(contract as u32, index as u32)
    }
}

impl Demand {
    /// What must be at most zero.
    pub fn bound(&self) -> Sum {
        let mut bound = self.form.terms.clone();
        bound.constant = self.constant;
        bound
    }
}

/// The functions that have callers which cannot be checked.
fn unchecked(context: &Context<'_>, entries: &[(Entry, CallObligations)]) -> BTreeSet<FunctionId> {
    let program = context.program;
    let unasked = [context.facts.callbacks(), &program.constructors, &program.destructors].concat();
    let blind = entries.iter().flat_map(|entry| &entry.1.blind).copied();
    blind.chain(unasked.into_iter().filter(|_| !context.library)).collect()
}

impl<'c> Demands<'c> {
    pub fn of(context: &'c Context<'c>, entries: &'c [(Entry, CallObligations)]) -> Self {
        let unchecked = unchecked(context, entries);
        let numbers: BTreeMap<Entry, usize> =
            entries.iter().map(|entry| entry.0).zip(0..).collect();
        let contract = |(entry, obligations): &'c (Entry, CallObligations)| {
            let is_checked = entry.role == Role::Internal && !unchecked.contains(&entry.function);
            Contract::new(context, *entry, obligations, is_checked, &numbers)
        };
        let mut this = Self { context, contracts: entries.par_iter().map(contract).collect() };
        for caller in 0..entries.len() {
            for callee in Vec::from_iter(this.contracts[caller].meetings.keys().copied()) {
                this.contracts[callee].callers.push(caller);
            }
        }
        while this.contracts.iter().any(|contract| !contract.pending.is_empty()) {
            (0..entries.len()).for_each(|callee| this.judge_pending(callee));
        }
        this
    }

    pub fn get(&self, id: DemandId) -> &Demand {
        &self.contracts[id.0 as usize].demands[id.1 as usize]
    }

    /// The meetings in which a contract's entry is the callee.
    pub fn calls_to(&self, callee: usize) -> impl Iterator<Item = &Meeting<'c>> {
        let callers = self.contracts[callee].callers.iter();
        callers.flat_map(move |&caller| &self.contracts[caller].meetings[&callee])
    }

    fn judge_pending(&mut self, callee: usize) {
        let Some(batch) = self.contracts[callee].take_pending(callee) else { return };
        let numbers = self.contracts[callee].callers.clone();
        let mut rest = self.contracts.iter_mut().enumerate();
        let callers: Vec<_> =
            numbers.iter().filter_map(|&number| rest.find(|other| other.0 == number)).collect();
        let fates: Vec<_> =
            callers.into_par_iter().map(|(number, caller)| caller.meet(number, &batch)).collect();
        for (index, site, fate) in fates.into_iter().flatten() {
            let fates = &mut self.contracts[callee].demands[index].fates;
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
        let mut meetings = FxHashMap::<usize, Vec<Meeting<'c>>>::default();
        for call in &obligations.calls {
            for &function in &call.callees {
                let callee = numbers[&Entry { function, role: Role::Internal }];
                let meeting = Meeting::new(context, entry, &obligations.writers, call);
                meetings.entry(callee).or_default().push(meeting);
            }
        }
        let mut this = Self {
            entry,
            paths: Arc::new(obligations.paths.clone()),
            demands: Vec::new(),
            preconditions: Vec::new(),
            is_checked,
            in_library: context.library,
            callers: Vec::new(),
            meetings,
            numbers: FxHashMap::default(),
            pending: BTreeSet::new(),
        };
        for (check, need) in &obligations.preconditions {
            let index = match need {
                Precondition::Bound(sum) | Precondition::Room(sum) if is_checked => {
                    this.add(*check, sum.clone(), matches!(need, Precondition::Room(_)), usize::MAX)
                }
                _ => None,
            };
            this.preconditions.push((*check, index));
        }
        this
    }

    /// Adds a demand if there are fewer than `most`, or strengthens one.
    fn add(&mut self, check: Check, mut terms: Sum, is_room: bool, most: usize) -> Option<usize> {
        let constant = std::mem::take(&mut terms.constant);
        let aspect = terms.only_term().map(|term| term.1);
        let form = Form {
            // One check at a call stands for all the rules that need a live block.
            rule: if aspect == Some(Aspect::Live) { Rule::UseAfterFree } else { check.rule },
            terms,
            is_room: is_room && aspect == Some(Aspect::Size) && !self.in_library,
        };
        let index = self.numbers.get(&form).copied().or_else(|| {
            let index = Some(self.demands.len()).filter(|&index| index < most)?;
            self.numbers.insert(form.clone(), index);
            self.pending.insert(index);
            let (dependents, fates) = Default::default();
            self.demands.push(Demand { form, constant, judged: 0, dependents, fates });
            Some(index)
        })?;
        let demand = &mut self.demands[index];
        if demand.constant < constant {
            if demand.judged > MOST_RISES {
                return None;
            }
            demand.constant = constant;
            self.pending.insert(index);
        }
        if demand.dependents.last() != Some(&check) {
            demand.dependents.push(check);
        }
        Some(index)
    }

    fn take_pending(&mut self, callee: usize) -> Option<Batch> {
        let take = |index: usize| {
            let demand = &mut self.demands[index];
            demand.judged += 1;
            demand.fates.clear();
            (index, demand.form.clone(), demand.bound())
        };
        let demands: Vec<_> = std::mem::take(&mut self.pending).into_iter().map(take).collect();
        (!demands.is_empty()).then(|| Batch { callee, paths: self.paths.clone(), demands })
    }

    /// The fates of a callee's demands at the calls of this contract, which has that `number`.
    fn meet(&mut self, number: usize, batch: &Batch) -> Vec<(usize, Site, Fate)> {
        let mut meetings = self.meetings.remove(&batch.callee).unwrap_or_default();
        let mut fates = Vec::new();
        for meeting in &mut meetings {
            let site = meeting.call.site;
            for (index, form, bound) in &batch.demands {
                match meeting.judge(bound, &batch.paths, Arc::make_mut(&mut self.paths)) {
                    Outcome::Met(bounds) => {
                        let take_on =
                            |bound| (*index, site, self.take_on(number, site, form, bound));
                        fates.extend(bounds.into_iter().map(take_on));
                    }
                    Outcome::Open { lost } => fates.push((*index, site, Fate::Open { lost })),
                }
            }
        }
        self.meetings.insert(batch.callee, meetings);
        fates
    }

    /// Demands of the entry's own callers a bound that a call needs to meet a callee's demand.
    fn take_on(&mut self, number: usize, site: Site, form: &Form, bound: Sum) -> Fate {
        if self.entry.role != Role::Exported && !self.is_checked {
            return Fate::Open { lost: true };
        }
        match self.add(Check { site, rule: form.rule }, bound, form.is_room, MOST_DEMANDS) {
            Some(index) => Fate::PassedOn(DemandId::new(number, index)),
            None => Fate::Open { lost: false },
        }
    }
}
