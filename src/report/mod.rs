//! Findings as people and review tools read them.
//!
//! A [`Report`] is an analysis with the source text at hand and fingerprints on its findings.
//! What a project chooses not to hear about is taken out of it before it is written.

mod explanation;
mod fingerprint;
mod gitlab;
mod html;
mod rules;
mod sarif;
mod source;
mod text;
mod wording;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

pub use fingerprint::Fingerprint;
pub use rules::{describe_rule, list_rules};
pub use source::{Sources, decode};
pub use wording::{counted, printable, printable_lines};

use crate::explanation::Heap;
use crate::findings::{Analysis, Assumption, Counts, Finding, Rule, Verdict};

/// The directories that a report names files from. All paths are absolute.
#[derive(Clone, Debug)]
pub struct Layout {
    /// Text names files from here, so that an editor can open them.
    pub working_directory: PathBuf,
    /// SARIF and GitLab's JSON name files from here: the top of the checkout.
    pub root: PathBuf,
    /// Review tools need a file for every finding. This one stands in where there is no position.
    pub stand_in: PathBuf,
}

#[derive(Debug)]
pub struct Reported {
    pub finding: Finding,
    /// Every finding that is listed has one. The others are many, and get one only on request.
    pub fingerprint: Option<Fingerprint>,
}

#[derive(Clone, Copy)]
struct Listed<'r> {
    finding: &'r Finding,
    fingerprint: &'r Fingerprint,
}

/// Why a finding is counted but not shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Omission {
    Excluded,
    Ignored,
    Baseline,
}

#[derive(Debug)]
pub struct Report {
    pub findings: Vec<Reported>,
    pub checks: BTreeMap<Rule, Counts>,
    pub assumptions: BTreeSet<Assumption>,
    pub notices: Vec<String>,
    pub sources: Sources,
    /// The worst verdict on each line that has checks.
    pub lines: BTreeMap<(PathBuf, u32), Verdict>,
    /// The shapes that the heap may have before some lines.
    pub heaps: BTreeMap<(PathBuf, u32), Vec<Heap>>,
    /// Whether every input was analyzed.
    pub complete: bool,
    omitted: BTreeMap<Omission, usize>,
    layout: Layout,
    least_listed: Verdict,
}

impl Report {
    pub fn new(analysis: Analysis, layout: Layout, lists_unproven: bool) -> Self {
        let findings = analysis.findings.into_iter();
        let mut this = Self {
            findings: findings.map(|finding| Reported { finding, fingerprint: None }).collect(),
            checks: analysis.checks,
            assumptions: analysis.assumptions,
            notices: analysis.notices,
            sources: Sources::default(),
            lines: BTreeMap::new(),
            heaps: BTreeMap::new(),
            complete: true,
            omitted: BTreeMap::new(),
            layout,
            least_listed: if lists_unproven { Verdict::Unproven } else { Verdict::Warning },
        };
        this.fingerprint_from(this.least_listed);
        this
    }

    /// Sees to it that every finding with this verdict or a worse one has a fingerprint.
    pub fn fingerprint_from(&mut self, least: Verdict) {
        let lacking = self.findings.iter_mut().filter(|reported| reported.fingerprint.is_none());
        let (findings, places): (Vec<_>, Vec<_>) = lacking
            .filter(|reported| reported.finding.verdict >= least)
            .map(|reported| (&reported.finding, &mut reported.fingerprint))
            .unzip();
        for (place, new) in places.into_iter().zip(fingerprint::of_all(&findings, &self.sources)) {
            *place = Some(new);
        }
    }

    /// Takes out the findings that `applies` picks. It sees each once, in order.
    pub fn omit(&mut self, omission: Omission, mut applies: impl FnMut(&Reported) -> bool) {
        let before = self.listed().count();
        self.findings.retain(|reported| !applies(reported));
        let taken = before - self.listed().count();
        if taken > 0 {
            *self.omitted.entry(omission).or_default() += taken;
        }
    }

    /// The worst verdict among the findings that remain, listed or not.
    pub fn worst(&self) -> Option<Verdict> {
        self.findings.iter().map(|reported| reported.finding.verdict).max()
    }

    /// The findings and the summary in a compiler's style, with ANSI colours.
    pub fn text(&self) -> String {
        text::findings(self) + &text::summary(self)
    }

    /// The findings of [`Self::text`] alone.
    pub fn text_findings(&self) -> String {
        text::findings(self)
    }

    /// The count of each verdict, in one line.
    pub fn verdict_line(&self) -> String {
        text::verdict_line(self)
    }

    pub fn sarif(&self) -> String {
        format!("{:#}\n", sarif::log(self))
    }

    /// What to tell a user whose SARIF cannot hold every finding.
    pub fn sarif_overflow(&self) -> Option<String> {
        sarif::overflow(self)
    }

    pub fn gitlab(&self) -> String {
        format!("{:#}\n", gitlab::issues(self))
    }

    pub fn html(&self) -> String {
        html::page(self)
    }

    /// A file as text reports name it.
    pub fn name_of(&self, file: &Path) -> String {
        let name = file.strip_prefix(&self.layout.working_directory).unwrap_or(file);
        printable(&name.to_string_lossy())
    }

    fn listed(&self) -> impl Iterator<Item = Listed<'_>> {
        let listed = self.findings.iter().filter(|each| each.finding.verdict >= self.least_listed);
        listed.filter_map(|Reported { finding, fingerprint }| {
            Some(Listed { finding, fingerprint: fingerprint.as_ref()? })
        })
    }

    fn totals(&self) -> Counts {
        self.checks.values().copied().fold(Counts::default(), sum)
    }
}

pub fn sum(left: Counts, right: Counts) -> Counts {
    Counts {
        proved: left.proved + right.proved,
        assumed: left.assumed + right.assumed,
        unproven: left.unproven + right.unproven,
        warning: left.warning + right.warning,
        error: left.error + right.error,
    }
}
