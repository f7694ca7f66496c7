//! Unproven checks by the fact that they lack.
//!
//! A pointer that the analysis has lost track of leaves four checks open at each of its uses, and a
//! function with no body leaves open all that depends on it. Either is one gap, for one remedy.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::wording::{self, counted, listed};
use super::{Report, advice};
use crate::findings::{Cause, Finding, Rule};

/// A sentence names so many of a gap's functions.
const NAMED_FUNCTIONS: usize = 4;

pub(super) struct Gap<'r> {
    subject: Subject<'r>,
    /// By place.
    pub checks: Vec<&'r Finding>,
    /// The first of them that has the commonest cause, function and rule.
    pub typical: &'r Finding,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Subject<'r> {
    /// The functions or the expression that a cause is about.
    Culprits(Cause, &'r [String]),
    /// The key of the variable or member that the pointer comes from.
    Pointer(&'r str),
    Function(&'r str),
}

impl<'r> Subject<'r> {
    fn of(Finding { cause, diagnosis, place, .. }: &'r Finding) -> Self {
        match (*cause, &diagnosis.culprits[..], &diagnosis.pointer) {
            (Some(Cause::Allocation), _, Some(pointer)) => Self::Pointer(&pointer.holder.key),
            (Some(cause @ Cause::Internal), culprits, _) | (Some(cause), culprits @ [_, ..], _) => {
                Self::Culprits(cause, culprits)
            }
            (_, _, Some(pointer)) => Self::Pointer(&pointer.holder.key),
            _ => Self::Function(&place.function),
        }
    }
}

/// The gaps of a report, the largest first.
pub(super) fn group(report: &Report) -> Vec<Gap<'_>> {
    let mut by_subject = BTreeMap::<_, Vec<_>>::new();
    for finding in report.unproven().map(|reported| &reported.finding) {
        by_subject.entry(Subject::of(finding)).or_default().push(finding);
    }
    let mut gaps: Vec<_> =
        by_subject.into_iter().map(|(subject, checks)| Gap::new(subject, checks)).collect();
    gaps.sort_by_key(|gap| (Reverse(gap.checks.len()), &gap.typical.place));
    gaps
}

/// The distinct items with their counts, the commonest first.
pub(super) fn ranked<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<(T, usize)> {
    let mut counts = BTreeMap::new();
    items.into_iter().for_each(|item| *counts.entry(item).or_default() += 1);
    let mut counts = Vec::from_iter(counts);
    counts.sort_by_key(|entry| Reverse(entry.1));
    counts
}

fn keep_commonest<'r, T: Ord>(checks: &mut Vec<&'r Finding>, aspect: impl Fn(&'r Finding) -> T) {
    let commonest = ranked(checks.iter().map(|check| aspect(check))).swap_remove(0).0;
    checks.retain(|check| aspect(check) == commonest);
}

impl<'r> Gap<'r> {
    fn new(subject: Subject<'r>, checks: Vec<&'r Finding>) -> Self {
        let mut alike = checks.clone();
        keep_commonest(&mut alike, |check| check.cause);
        keep_commonest(&mut alike, |check| &check.place.function);
        keep_commonest(&mut alike, |check| check.rule);
        let typical = alike[0];
        Self { subject, typical, checks }
    }

    pub fn alone(check: &'r Finding) -> Self {
        Self::new(Subject::of(check), vec![check])
    }

    pub fn rules(&self) -> BTreeSet<Rule> {
        self.checks.iter().map(|check| check.rule).collect()
    }

    /// The missing fact, and how many checks it holds up.
    pub fn title(&self) -> String {
        let checks = counted(self.checks.len(), "check");
        match self.subject {
            _ if self.checks.len() == 1 => self.typical.message.clone(),
            Subject::Pointer(_) => {
                let pointers =
                    self.checks.iter().filter_map(|check| check.diagnosis.pointer.as_ref());
                let name = ranked(pointers.map(|pointer| &pointer.holder.name))[0].0;
                let wants = wants(&self.rules());
                format!("{checks} need `{name}` to be {wants}")
            }
            Subject::Culprits(_, []) => format!("{checks} were not judged"),
            Subject::Culprits(cause, culprits) => {
                let verb = if matches!(cause, Cause::UnknownCallee | Cause::Library) {
                    "does"
                } else {
                    "can be"
                };
                format!("{checks} need to know what {} {verb}", wording::culprits(culprits))
            }
            Subject::Function(name) => format!("{checks} in `{name}` are open"),
        }
    }

    /// The functions that its checks lie in.
    pub fn extent(&self) -> String {
        let functions = ranked(self.checks.iter().map(|check| &check.place.function));
        let functions = functions.iter().map(|(name, count)| format!("`{name}` ({count})"));
        listed(functions, NAMED_FUNCTIONS, "other function")
    }

    pub fn cause(&self) -> String {
        let others = self.checks.iter().filter(|check| check.cause != self.typical.cause).count();
        let cause = wording::cause(self.typical);
        if others == 0 {
            cause
        } else {
            format!("{cause}, for {} of them", self.checks.len() - others)
        }
    }

    pub fn advice(&self) -> String {
        advice::of(self.typical)
    }

    /// The key of the pointer that it is about.
    pub fn pointer(&self) -> Option<&'r str> {
        if let Subject::Pointer(key) = self.subject { Some(key) } else { None }
    }
}

/// What some rules want of a pointer. Those of an access, or of a release, are summed up if many.
fn wants(rules: &BTreeSet<Rule>) -> String {
    let of_access = [
        (Rule::NullDereference, "non-null"),
        (Rule::UninitializedPointer, "initialized"),
        (Rule::UseAfterFree, "live"),
        (Rule::BufferOverrun, "large enough"),
    ];
    let of_release = [
        (Rule::InvalidFree, "from the heap"),
        (Rule::DoubleFree, "freed only once"),
        (Rule::MemoryLeak, "freed in the end"),
    ];
    let words = |all: &[(Rule, &'static str)], most: usize, summed_up| {
        let wanted: Vec<_> =
            all.iter().filter(|row| rules.contains(&row.0)).map(|row| row.1).collect();
        if wanted.len() > most { vec![summed_up] } else { wanted }
    };
    let words =
        [words(&of_access, 2, "valid at each use"), words(&of_release, 1, "freed exactly once")];
    listed(words.concat(), usize::MAX, "")
}
