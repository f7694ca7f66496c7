//! What one run has seen of each check.

use std::collections::BTreeSet;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::limits::Usage;
use super::sum::Sum;
use crate::findings::{Assumption, Cause, Rule};
use crate::ir::{FunctionId, Site};
use crate::memory::Origin;
use crate::memory::Value;
use crate::numeric::{Constraint, Linear};
use crate::program::{Check, Stack};
use crate::state::State;
use serde::{Deserialize, Serialize};

/// A visit that did not prove its check.
#[derive(Clone, Debug, PartialEq)]
pub struct Alarm {
    pub check: Check,
    pub stack: Stack,
    pub cause: Cause,
    /// Whether every execution of the visit fails.
    pub certain: bool,
    /// Whether it can fail by only a few bytes, as when a guard is off by one.
    pub bounded: bool,
    /// For a leak: the blocks, and where they may be lost.
    pub loss: Option<(Origin, Site)>,
    /// For an overrun: how far it may go, in the source's names.
    pub extent: Option<String>,
}

impl Alarm {
    /// One that says nothing of how the check may fail.
    pub fn plain(check: Check, stack: Stack, cause: Cause) -> Self {
        Self { check, stack, cause, certain: false, bounded: false, loss: None, extent: None }
    }
}

/// Something that a run that is being watched has seen.
#[derive(Clone, Debug)]
pub enum Sight {
    /// A state before a watched instruction.
    Before { site: Site, stack: Stack, state: State },
    /// One execution of a loop: the states that enter it, and those that cover its head after that.
    Loop { head: Site, stack: Stack, entering: Vec<State>, rounds: Vec<State> },
    /// A write to blocks of these origins, or to memory that is not tracked if there are none.
    /// `member` is the struct member, if it lies in the first struct of the block. A `named`
    /// block is an input or a global itself, and not a node of a list that hangs on one.
    Write { origins: Vec<Origin>, member: Option<String>, named: bool },
    /// The contract must make `bound` at most zero, or `condition` hold where there is no bound.
    Precondition { check: Check, condition: Constraint, bound: Option<Linear>, state: State },
}

/// What visits have left to be judged. A loop withdraws those of a round that it redoes.
#[derive(Default)]
pub struct Records {
    pub alarms: Vec<Alarm>,
    pub sights: Vec<Sight>,
    pub skips: Vec<Skip>,
    /// Those of the tabulated calls, each once however often it was looked up.
    tabulated: Vec<Rc<Records>>,
}

impl Records {
    pub fn add(&mut self, other: Self) {
        self.alarms.extend(other.alarms);
        self.sights.extend(other.sights);
        self.skips.extend(other.skips);
        other.tabulated.iter().for_each(|records| self.include(records));
    }

    /// Adds the records of a tabulated call.
    pub fn include(&mut self, records: &Rc<Self>) {
        if !self.tabulated.iter().any(|known| Rc::ptr_eq(known, records)) {
            self.tabulated.push(records.clone());
            records.tabulated.iter().for_each(|inner| self.include(inner));
        }
    }

    /// Makes the records of tabulated calls its own.
    pub fn flatten(&mut self) {
        for records in std::mem::take(&mut self.tabulated) {
            self.alarms.extend(records.alarms.iter().cloned());
            self.sights.extend(records.sights.iter().cloned());
            self.skips.extend(records.skips.iter().cloned());
        }
    }
}

/// A call that is not run, with the state before it.
#[derive(Clone)]
pub struct Skip {
    pub site: Site,
    pub callees: Vec<FunctionId>,
    pub arguments: Vec<Value>,
    pub state: State,
}

/// What a check asks of the entry's callers.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Precondition {
    /// That a sum of terms is at most zero.
    Bound(Sum, Usage),
    /// That no two of its inputs are one block.
    Separate,
    /// That they keep track of the blocks which it hands them, by applying its summary.
    Tracked,
    /// Something that no call is checked for.
    Unchecked,
}

/// Sets of rules, for one instruction under one call stack.
#[derive(Clone, Copy, Default)]
struct Marks {
    visited: u8,
    passed: u8,
    assumed: u8,
}

#[derive(Default)]
pub struct CheckResults {
    marks: FxHashMap<(Site, Stack), Marks>,
    pub records: Records,
    /// The functions whose bodies were run.
    pub entered: BTreeSet<FunctionId>,
    /// The functions that were called without being run, and so must be entries of their own.
    pub skipped: BTreeSet<FunctionId>,
    /// The origins of blocks that some execution may free, or keep to the end.
    pub rescued: BTreeSet<Origin>,
    /// Whether a value was kept only because the contract separates the entry's inputs.
    pub assumed_no_aliasing: bool,
    pub assumptions: BTreeSet<Assumption>,
    /// What the checks of an internal entry ask of its callers.
    pub preconditions: BTreeSet<(Check, Precondition)>,
    /// The functions that were called with arguments that cannot be checked at all.
    pub blind: BTreeSet<FunctionId>,
    /// The functions that were replaced by all that they may do, and not by their summaries.
    pub havocked: BTreeSet<FunctionId>,
    /// The wrappers whose summaries were applied, each with the check that answers for the new blocks.
    pub supplied: BTreeSet<(FunctionId, Check)>,
    /// Whether the program may end when a pointer of the caller's has been overwritten or freed.
    pub drops_at_exit: bool,
}

fn bit(rule: Rule) -> u8 {
    1 << rule as u8
}

impl CheckResults {
    /// Records a visit on which some execution may pass the check.
    pub fn pass(&mut self, check: Check, stack: Stack, assumed: bool) {
        let marks = self.marks.entry((check.site, stack)).or_default();
        marks.visited |= bit(check.rule);
        marks.passed |= bit(check.rule);
        marks.assumed |= if assumed { bit(check.rule) } else { 0 };
    }

    pub fn alarm(&mut self, alarm: Alarm) {
        let marks = self.marks.entry((alarm.check.site, alarm.stack)).or_default();
        marks.visited |= bit(alarm.check.rule);
        marks.passed |= if alarm.certain { 0 } else { bit(alarm.check.rule) };
        self.records.alarms.push(alarm);
    }

    /// Withdraws the alarms on checks that another run of the same code has none on.
    pub fn improve(&mut self, other: Self) {
        // A function that only the other run skipped has checks on which that run says nothing.
        if other.skipped.is_subset(&self.skipped)
            && other.havocked.is_subset(&self.havocked)
            && other.assumed_no_aliasing <= self.assumed_no_aliasing
        {
            // The other run's preconditions are written in paths of its own.
            let conditional: BTreeSet<Check> =
                other.preconditions.iter().map(|entry| entry.0).collect();
            let open: BTreeSet<Check> =
                other.records.alarms.iter().map(|alarm| alarm.check).collect();
            self.records
                .alarms
                .retain(|alarm| open.contains(&alarm.check) || conditional.contains(&alarm.check));
            for (key, mut marks) in other.marks {
                let rules = Rule::ALL
                    .into_iter()
                    .filter(|&rule| conditional.contains(&Check { site: key.0, rule }));
                marks.assumed &= !rules.map(bit).sum::<u8>();
                let own = self.marks.entry(key).or_insert(marks);
                (own.visited, own.assumed) =
                    (own.visited | marks.visited, own.assumed | marks.assumed);
            }
            self.assumptions.extend(other.assumptions);
        }
    }

    /// Whether every execution that reaches the check under this stack fails it.
    pub fn always_fails(&self, check: Check, stack: Stack) -> bool {
        self.marks
            .get(&(check.site, stack))
            .is_some_and(|marks| marks.visited & !marks.passed & bit(check.rule) != 0)
    }

    /// Whether an alarm points to a fault whatever led to it: the check cannot pass, it misses by a
    /// few bytes, or no execution frees the block.
    pub fn is_telling(&self, alarm: &Alarm) -> bool {
        alarm.certain
            || alarm.check.rule == Rule::BufferOverrun && alarm.bounded
            || alarm.loss.is_some_and(|loss| !self.rescued.contains(&loss.0))
    }

    /// The checks that some visit may pass.
    pub fn passable(&self) -> BTreeSet<Check> {
        let passed = |site: Site, marks: Marks| {
            Rule::ALL
                .into_iter()
                .filter(move |&rule| marks.passed & bit(rule) != 0)
                .map(move |rule| Check { site, rule })
        };
        self.marks.iter().flat_map(|(&(site, _), &marks)| passed(site, marks)).collect()
    }

    /// Each check that was visited, and whether a visit relied on the contract.
    pub fn visits(&self) -> impl Iterator<Item = (Check, bool)> + '_ {
        self.marks.iter().flat_map(|(&(site, _), marks)| {
            let rules = Rule::ALL.into_iter().filter(|&rule| marks.visited & bit(rule) != 0);
            rules.map(move |rule| (Check { site, rule }, marks.assumed & bit(rule) != 0))
        })
    }
}
