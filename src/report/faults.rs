//! Warnings and errors by root cause, in the order in which they matter.
//!
//! One allocation that is not tested fails a check at every use of its result. That is one fault:
//! it is shown at the use with the shortest path, and the others become its notes.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::{Fingerprint, Reported, rules};
use crate::findings::{Finding, Note, RootKind, Verdict};

pub(super) struct Fault<'r> {
    pub first: &'r Reported,
    /// The other findings with its root cause, by place.
    pub repeats: Vec<&'r Reported>,
    /// Where repeats are listed by themselves: the finding that this one repeats.
    pub repeated: Option<&'r Reported>,
}

impl<'r> Fault<'r> {
    pub fn alone(first: &'r Reported) -> Self {
        Self { first, repeats: Vec::new(), repeated: None }
    }

    pub fn apart(self) -> impl Iterator<Item = Self> {
        let repeat = move |repeat| Self { repeated: Some(self.first), ..Self::alone(repeat) };
        [Self::alone(self.first)].into_iter().chain(self.repeats.into_iter().map(repeat))
    }

    pub fn finding(&self) -> &'r Finding {
        &self.first.finding
    }

    pub fn is_untested_allocation(&self) -> bool {
        self.finding().diagnosis.root.as_ref().is_some_and(|root| root.kind == RootKind::Allocation)
    }

    pub fn notes_of_repeats(&self) -> impl Iterator<Item = Note> {
        self.repeats.iter().map(|Reported { finding, .. }| {
            Note::new(finding.place.clone(), format!("for the same reason: {}", finding.message))
        })
    }
}

impl Reported {
    pub(super) fn listed_fingerprint(&self) -> &Fingerprint {
        self.fingerprint.as_ref().expect("a finding that is listed has a fingerprint")
    }
}

/// The faults among findings that are sorted by place.
pub(super) fn group(findings: &[Reported]) -> Vec<Fault<'_>> {
    let (mut groups, mut by_root) = (Vec::<Vec<&Reported>>::new(), BTreeMap::new());
    for reported in findings.iter().filter(|each| each.finding.verdict > Verdict::Unproven) {
        let root = reported.finding.diagnosis.root.as_ref();
        let index = root.map_or(groups.len(), |root| *by_root.entry(root).or_insert(groups.len()));
        groups.resize_with(groups.len().max(index + 1), Vec::new);
        groups[index].push(reported);
    }
    let fault = |mut members: Vec<_>| {
        let key = |each: &Reported| (insignificance(&each.finding), each.finding.path.len());
        let first = (0..members.len()).min_by_key(|&index| key(members[index]))?;
        Some(Fault { first: members.remove(first), repeats: members, repeated: None })
    };
    let mut faults: Vec<_> = groups.into_iter().filter_map(fault).collect();
    faults.sort_by_key(|fault| insignificance(fault.finding()));
    faults
}

/// What is certain comes first, then what can happen with memory to spare, then what does most harm.
fn insignificance(finding: &Finding) -> impl Ord + use<> {
    let harm = rules::about(finding.rule).severity;
    (Reverse(finding.verdict), finding.diagnosis.out_of_memory, Reverse(harm))
}
