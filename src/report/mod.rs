//! Findings as people and review tools read them.
//!
//! A [`Report`] is an analysis with the source text at hand and fingerprints on its findings.
//! What a project chooses not to hear about is taken out of it before it is written. The rest is
//! listed by root cause: the warnings as [`faults`], and the unproven checks as [`gaps`].

mod advice;
mod explanation;
mod faults;
mod fingerprint;
mod gaps;
mod gitlab;
mod html;
mod rules;
mod sarif;
mod source;
mod spelling;
mod summary;
mod text;
mod wording;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

pub use fingerprint::Fingerprint;
pub use rules::{describe_rule, list_rules};
pub use source::{Sources, decode};
pub use wording::{counted, listed, printable, printable_lines};

use self::faults::Fault;
use crate::explanation::Struct;
use crate::findings::{Analysis, Assumption, Counts, Finding, Function, Place, Rule, Verdict};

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

/// How much a report lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    /// One warning or error for each root cause.
    Faults,
    /// The unproven checks too, which text and HTML group by the fact that they lack.
    Gaps,
    /// Every check that did not pass, each by itself.
    Checks,
}

#[derive(Debug)]
pub struct Reported {
    pub finding: Finding,
    /// Every finding that is listed has one. The others are many, and get one only on request.
    pub fingerprint: Option<Fingerprint>,
}

/// Why a finding is counted but not listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Omission {
    /// It has the root cause of one that is listed.
    Repeat,
    Excluded,
    Ignored,
    Baseline,
    /// Unproven checks were not asked for.
    Unproven,
}

#[derive(Debug)]
pub struct Report {
    /// By place.
    pub findings: Vec<Reported>,
    pub checks: BTreeMap<Rule, Counts>,
    pub functions: Vec<Function>,
    /// What a library's structs hold true, for the HTML report.
    pub structs: Vec<Struct>,
    pub assumptions: BTreeSet<Assumption>,
    pub notices: Vec<String>,
    pub sources: Sources,
    /// Whether every input was analyzed.
    pub complete: bool,
    omitted: Vec<(Omission, Finding)>,
    layout: Layout,
    detail: Detail,
}

impl Report {
    pub fn new(mut analysis: Analysis, layout: Layout, detail: Detail) -> Self {
        let sources = Sources::default();
        let steps = analysis.findings.iter_mut().flat_map(|finding| &mut finding.path);
        steps.for_each(|step| spelling::quote_source(step, &sources));
        let findings = analysis.findings.into_iter();
        let mut this = Self {
            findings: findings.map(|finding| Reported { finding, fingerprint: None }).collect(),
            checks: analysis.checks,
            functions: analysis.functions,
            structs: Vec::new(),
            assumptions: analysis.assumptions,
            notices: analysis.notices,
            sources,
            complete: true,
            omitted: Vec::new(),
            layout,
            detail,
        };
        this.fingerprint_from(if this.lists_unproven() {
            Verdict::Unproven
        } else {
            Verdict::Warning
        });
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
        let taken = self.findings.extract_if(.., |reported| applies(reported));
        self.omitted.extend(taken.map(|reported| (omission, reported.finding)));
    }

    /// Takes out those too that share a root cause with one that was taken out for this reason.
    pub fn omit_repeats(&mut self, omission: Omission) {
        let taken = self.omitted.iter().filter(|entry| entry.0 == omission);
        let roots: BTreeSet<_> = taken.filter_map(|entry| entry.1.diagnosis.root.clone()).collect();
        self.omit(omission, |reported| {
            reported.finding.diagnosis.root.as_ref().is_some_and(|root| roots.contains(root))
        });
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
        summary::verdict_line(self)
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

    /// A place as a sentence names it.
    fn line_of(&self, place: &Place) -> String {
        match &place.position {
            Some(at) if at.line > 0 => format!("{}:{}", self.name_of(&at.file), at.line),
            _ => format!("`{}`", place.function),
        }
    }

    fn lists_unproven(&self) -> bool {
        self.detail > Detail::Faults
    }

    fn unproven(&self) -> impl Iterator<Item = &Reported> {
        self.findings.iter().filter(|reported| reported.finding.verdict == Verdict::Unproven)
    }

    /// The warnings and errors as they are listed.
    fn faults(&self) -> Vec<Fault<'_>> {
        let faults = faults::group(&self.findings);
        match self.detail {
            Detail::Checks => faults.into_iter().flat_map(Fault::apart).collect(),
            _ => faults,
        }
    }

    /// The list of a format that has an entry for each unproven check.
    fn entries(&self) -> Vec<Fault<'_>> {
        let unproven = self.unproven().filter(|_| self.lists_unproven()).map(Fault::alone);
        self.faults().into_iter().chain(unproven).collect()
    }

    /// Together with those that are listed, these are all the findings that the counts include.
    fn not_shown(&self) -> BTreeMap<Omission, usize> {
        let repeats = self.faults().iter().map(|fault| fault.repeats.len()).sum();
        let unproven = if self.lists_unproven() { 0 } else { self.unproven().count() };
        let mut counts =
            BTreeMap::from([(Omission::Repeat, repeats), (Omission::Unproven, unproven)]);
        self.omitted.iter().for_each(|entry| *counts.entry(entry.0).or_default() += 1);
        counts.retain(|_, count| *count > 0);
        counts
    }

    fn totals(&self) -> Counts {
        self.checks.values().copied().fold(Counts::default(), sum)
    }
}

fn sum(left: Counts, right: Counts) -> Counts {
    Counts {
        proved: left.proved + right.proved,
        assumed: left.assumed + right.assumed,
        unproven: left.unproven + right.unproven,
        warning: left.warning + right.warning,
        error: left.error + right.error,
    }
}
