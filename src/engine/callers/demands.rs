//! Passing demands up the call graph.
//!
//! Each demand of an internal entry is judged at every call to it. A call that meets it only if the
//! caller's own callers do their part passes it on, as a demand of the caller.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::meet::{Meeting, Outcome};
use super::paths::{Aspect, Paths, Term};
use super::{Dealings, Need};
use crate::engine::catalog::Check;
use crate::engine::prepare::Context;
use crate::engine::state::{Entry, Role};
use crate::findings::Rule;
use crate::ir::FunctionId;
use crate::numeric::{Linear, Number};

/// An entry takes on no further demands of its callees once it has so many.
const MOST_DEMANDS: usize = 300;
/// A demand that has grown so often since it was first judged may grow for ever, by a recursion.
const MOST_RISES: u32 = 6;

/// A bound without its constant. Of the bounds with one form, only the strongest is kept.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Form {
    pub rule: Rule,
    terms: Linear,
    /// Whether it is a [`Need::Room`].
    pub is_room: bool,
}

/// The number of a contract, and that of a demand in it.
pub type DemandId = (usize, usize);

/// What became of a demand at a call that does not simply meet it.
pub enum Fate {
    PassedOn(Vec<DemandId>),
    /// It is not shown, and `lost` says whether the caller had lost track of a value in it.
    Open {
        lost: bool,
    },
}

pub struct Demand {
    pub form: Form,
    constant: Number,
    judged: u32,
    /// The entry's checks that rest on it, among them those at calls that pass it on.
    pub dependents: BTreeSet<Check>,
    /// By the number of the meeting.
    pub fates: BTreeMap<usize, Fate>,
}

pub struct Contract {
    pub entry: Entry,
    pub paths: Paths,
    pub demands: Vec<Demand>,
    /// The demand that each need of the entry's own checks has become, if any.
    pub needs: Vec<(Check, Option<usize>)>,
    /// The meetings in which it is the callee.
    pub calls: Vec<usize>,
    /// Whether it is internal, and all its callers are checked.
    pub is_checked: bool,
    numbers: FxHashMap<Form, usize>,
}

/// The contracts of all entries, and how each call meets them.
pub struct Demands<'c> {
    pub context: &'c Context<'c>,
    /// Callees before callers.
    pub contracts: Vec<Contract>,
    /// Each with the number of the caller's contract.
    pub meetings: Vec<(usize, Meeting<'c>)>,
    pending: BTreeSet<DemandId>,
}

impl Demand {
    /// What must be at most zero.
    pub fn bound(&self) -> Linear {
        &self.form.terms + Linear::from(self.constant.clone())
    }
}

/// The functions that have callers which cannot be checked.
fn unchecked(context: &Context<'_>, entries: &[(Entry, Dealings)]) -> BTreeSet<FunctionId> {
    let program = context.program;
    let unasked = [context.facts.callbacks(), &program.constructors, &program.destructors].concat();
    let blind = entries.iter().flat_map(|entry| &entry.1.blind).copied();
    blind.chain(unasked.into_iter().filter(|_| !context.library)).collect()
}

impl<'c> Demands<'c> {
    pub fn of(context: &'c Context<'c>, entries: &'c [(Entry, Dealings)]) -> Self {
        let unchecked = unchecked(context, entries);
        let contract = |(entry, dealings): &(Entry, Dealings)| Contract {
            entry: *entry,
            paths: dealings.paths.clone(),
            demands: Vec::new(),
            needs: Vec::new(),
            calls: Vec::new(),
            is_checked: entry.role == Role::Internal && !unchecked.contains(&entry.function),
            numbers: FxHashMap::default(),
        };
        let contracts = entries.iter().map(contract).collect();
        let mut this = Self { context, contracts, meetings: Vec::new(), pending: BTreeSet::new() };
        let numbers: BTreeMap<Entry, usize> =
            entries.iter().map(|entry| entry.0).zip(0..).collect();
        for (caller, (entry, dealings)) in entries.iter().enumerate() {
            for call in &dealings.calls {
                for &function in &call.callees {
                    let callee = numbers[&Entry { function, role: Role::Internal }];
                    this.contracts[callee].calls.push(this.meetings.len());
                    this.meetings
                        .push((caller, Meeting::new(context, *entry, &dealings.writers, call)));
                }
            }
            for (check, need) in &dealings.needs {
                this.adopt(caller, *check, need);
            }
        }
        while let Some(demand) = this.pending.pop_first() {
            this.judge(demand);
        }
        this
    }

    pub fn get(&self, id: DemandId) -> &Demand {
        &self.contracts[id.0].demands[id.1]
    }

    /// The check that a meeting is for one rule.
    pub fn check_at(&self, meeting: usize, rule: Rule) -> Check {
        Check { site: self.meetings[meeting].1.call.site, rule }
    }

    fn adopt(&mut self, contract: usize, check: Check, need: &Need) {
        let index = match need {
            Need::Bound(sum) | Need::Room(sum) if self.contracts[contract].is_checked => {
                self.add(contract, check, &sum.linear(), matches!(need, Need::Room(_)), usize::MAX)
            }
            _ => None,
        };
        self.contracts[contract].needs.push((check, index));
    }

    /// Adds a demand to a contract that has fewer than `most`, or strengthens one.
    fn add(
        &mut self,
        number: usize,
        check: Check,
        bound: &Linear,
        is_room: bool,
        most: usize,
    ) -> Option<usize> {
        let constant = bound.constant().clone();
        let only = if let [(dim, _)] = bound.terms() { Term::of(*dim) } else { None };
        let aspect = only.map(|term| term.1);
        let form = Form {
            // One check at a call stands for all the rules that need a live block.
            rule: if aspect == Some(Aspect::Live) { Rule::UseAfterFree } else { check.rule },
            terms: bound - Linear::from(constant.clone()),
            is_room: is_room && aspect == Some(Aspect::Size) && !self.context.library,
        };
        let Contract { demands, numbers, .. } = &mut self.contracts[number];
        if !numbers.contains_key(&form) && demands.len() < most {
            numbers.insert(form.clone(), demands.len());
            self.pending.insert((number, demands.len()));
            let (dependents, fates) = Default::default();
            demands.push(Demand {
                form: form.clone(),
                constant: constant.clone(),
                judged: 0,
                dependents,
                fates,
            });
        }
        let index = *numbers.get(&form)?;
        let demand = &mut demands[index];
        if demand.constant < constant {
            if demand.judged > MOST_RISES {
                return None;
            }
            demand.constant = constant;
            self.pending.insert((number, index));
        }
        demand.dependents.insert(check);
        Some(index)
    }

    /// Judges a demand at every call to its function.
    fn judge(&mut self, id: DemandId) {
        self.contracts[id.0].demands[id.1].judged += 1;
        let (form, bound) = (self.get(id).form.clone(), self.get(id).bound());
        let calls = self.contracts[id.0].calls.clone();
        let fates = calls
            .into_iter()
            .filter_map(|meeting| Some((meeting, self.meet(meeting, id.0, &form, &bound)?)));
        self.contracts[id.0].demands[id.1].fates = fates.collect();
    }

    fn meet(&mut self, meeting: usize, callee: usize, form: &Form, bound: &Linear) -> Option<Fate> {
        let check = self.check_at(meeting, form.rule);
        let (caller, meeting) = &mut self.meetings[meeting];
        let caller = *caller;
        let outcome = match self.contracts.get_disjoint_mut([callee, caller]) {
            Ok([theirs, own]) => meeting.judge(bound, &theirs.paths, &mut own.paths),
            Err(_) => {
                let own = &mut self.contracts[caller].paths;
                meeting.judge(bound, &own.clone(), own)
            }
        };
        let bounds = match outcome {
            Outcome::Met(bounds) if bounds.is_empty() => return None,
            Outcome::Met(bounds) => bounds,
            Outcome::Open { lost } => return Some(Fate::Open { lost }),
        };
        let Contract { entry, is_checked, .. } = self.contracts[caller];
        if entry.role != Role::Exported && !is_checked {
            return Some(Fate::Open { lost: true });
        }
        let pass_on =
            |bound| Some((caller, self.add(caller, check, bound, form.is_room, MOST_DEMANDS)?));
        let heirs: Option<Vec<DemandId>> = bounds.iter().map(pass_on).collect();
        Some(heirs.map_or(Fate::Open { lost: false }, Fate::PassedOn))
    }
}
