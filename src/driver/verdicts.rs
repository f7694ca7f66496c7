//! Combining what the entries conclude into one verdict for each check: the worst.
//!
//! A check that no entry visits is proved, as no execution reaches it. That rests on every function being
//! run by some entry, or else being an entry itself, and on an entry that gives up leaving its checks open.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::entry::Conclusion;
use crate::checks::message;
use crate::diagnosis::Diagnoser;
use crate::findings::{Analysis, Assumption, Cause, Finding, Rule, Verdict};
use crate::interproc::obligations::{self, Settled};
use crate::ir::FunctionId;
use crate::program::{Check, Context, Entry, checks_of};

#[derive(Default)]
struct Standing {
    verdict: Option<Verdict>,
    /// Why it is unproven where no visit said so.
    cause: Option<Cause>,
    findings: Vec<Finding>,
}

impl Standing {
    fn add(&mut self, finding: Finding) {
        self.raise(finding.verdict);
        self.findings.push(finding);
    }

    fn raise(&mut self, verdict: Verdict) {
        self.verdict = self.verdict.max(Some(verdict));
    }

    fn alarm(&mut self, cause: Cause) {
        self.raise(Verdict::Unproven);
        self.cause.get_or_insert(cause);
    }
}

/// The standing of every check.
struct Standings {
    catalog: FxHashMap<FunctionId, BTreeSet<Check>>,
    all: FxHashMap<Check, Standing>,
    /// The checks with a tentative error that some entry finds passable.
    disputed: BTreeSet<Check>,
}

/// Gives the checks that rest on preconditions their final verdicts.
pub fn settle(context: &Context<'_>, conclusions: &mut BTreeMap<Entry, Conclusion>) {
    spread_losses(context, conclusions);
    let all =
        conclusions.iter_mut().map(|(&entry, own)| (entry, std::mem::take(&mut own.obligations)));
    for Settled { entry, may_be_aliased, checks } in obligations::settle(context, all.collect()) {
        let Some(conclusion) = conclusions.get_mut(&entry) else { continue };
        conclusion.may_be_aliased = may_be_aliased;
        for (check, outcome) in checks {
            conclusion.passed.insert(check, *outcome.as_ref().unwrap_or(&Verdict::Proved));
            conclusion.open.extend(outcome.is_err().then_some(check));
            conclusion.findings.extend(outcome.err().map(|finding| (check, finding)));
        }
    }
}

/// A wrapper that loses track of its new blocks returns some that its summary does not speak of. So
/// the leak checks of the calls that apply it are open too, and so on if those are handed on.
fn spread_losses(context: &Context<'_>, conclusions: &mut BTreeMap<Entry, Conclusion>) {
    let (mut users, mut pending) = (FxHashMap::<_, Vec<_>>::default(), BTreeSet::new());
    for (&entry, own) in conclusions.iter() {
        for &(wrapper, check) in &own.obligations.supplied {
            users.entry(wrapper).or_default().push((entry, check));
        }
        let leaks = own.findings.iter().filter(|found| entry.hands_on(context, found.0));
        let causes = leaks.filter_map(|found| found.1.cause);
        let lost = causes.filter(|own| !matches!(own, Cause::Widening | Cause::Input));
        pending.extend(lost.max().map(|cause| (entry.function, cause)));
    }
    while let Some((wrapper, cause)) = pending.pop_first() {
        for (entry, check) in users.remove(&wrapper).unwrap_or_default() {
            let Some(user) = conclusions.get_mut(&entry) else { continue };
            user.open.insert(check);
            user.findings.push((check, message::unreached(context, check, cause)));
            pending.extend(entry.hands_on(context, check).then_some((entry.function, cause)));
        }
    }
}

/// `found` holds the findings that belong to no entry.
pub fn combine(
    context: &Context<'_>,
    conclusions: BTreeMap<Entry, Conclusion>,
    found: Vec<(Check, Finding)>,
) -> Analysis {
    let mut standings = Standings::new(context, &conclusions);
    let mut analysis = Analysis::default();
    if !context.program.library.has_threads {
        analysis.assumptions.insert(Assumption::OneThread);
    }
    let assumed_no_aliasing = conclusions.values().any(|conclusion| conclusion.assumed_no_aliasing);
    for (entry, mut conclusion) in conclusions {
        analysis.notices.extend(conclusion.abandoned.map(|cause| notice(context, entry, cause)));
        analysis.assumptions.append(&mut conclusion.assumptions);
        standings.add(entry, conclusion);
    }
    found
        .into_iter()
        .for_each(|(check, finding)| standings.all.entry(check).or_default().add(finding));
    analysis.notices.dedup();
    let mut standings = Vec::from_iter(standings.all);
    standings.par_sort_unstable_by_key(|standing| standing.0);
    let unreached = if assumed_no_aliasing { Verdict::Assumed } else { Verdict::Proved };
    let verdicts = standings.iter().map(|(check, own)| (*check, own.verdict.unwrap_or(unreached)));
    let diagnoser = Diagnoser::new(context);
    diagnoser.tally(verdicts, &mut analysis);
    let findings = |(check, standing)| {
        findings_of(context, check, standing).into_iter().map(move |finding| (check, finding))
    };
    let findings = standings.into_par_iter().flat_map_iter(findings).collect();
    analysis.findings = in_order(diagnoser.diagnose(findings));
    analysis
}

fn notice(context: &Context<'_>, entry: Entry, cause: Cause) -> String {
    let reason = match cause {
        Cause::Budget => "ran out of budget",
        _ => "failed through a fault in heapbound",
    };
    let name = &context.program.functions[entry.function].name;
    format!("the analysis of `{name}` {reason}, so its checks are unproven")
}

impl Standings {
    fn new(context: &Context<'_>, conclusions: &BTreeMap<Entry, Conclusion>) -> Self {
        let functions = context.functions.par_iter();
        let catalog: FxHashMap<_, _> = functions.map(|&id| (id, checks_of(context, id))).collect();
        let all = catalog.values().flatten().map(|&check| (check, Standing::default())).collect();
        let is_passable =
            |check: &Check| conclusions.values().any(|other| other.passable.contains(check));
        let tentative = conclusions.values().flat_map(|conclusion| &conclusion.tentative);
        Self { catalog, all, disputed: tentative.copied().filter(is_passable).collect() }
    }

    fn add(&mut self, entry: Entry, conclusion: Conclusion) {
        let Self { catalog, all, disputed } = self;
        let own = |function: &FunctionId| catalog.get(function).into_iter().flatten().copied();
        // What it does not reach may be dead only because its inputs were taken to be separate.
        let unreached = (conclusion.entered.iter().flat_map(own)).filter(|check| {
            conclusion.assumed_no_aliasing && !conclusion.passed.contains_key(check)
        });
        for check in unreached {
            match conclusion.may_be_aliased {
                true => all.entry(check).or_default().alarm(Cause::Input),
                false => all.entry(check).or_default().raise(Verdict::Assumed),
            }
        }
        for (check, verdict) in &conclusion.passed {
            all.get_mut(check).into_iter().for_each(|standing| standing.raise(*verdict));
        }
        if let Some(cause) = conclusion.abandoned {
            own(&entry.function).for_each(|check| all.entry(check).or_default().alarm(cause));
        }
        for (check, finding) in conclusion.findings {
            let standing = all.entry(check).or_default();
            if conclusion.tentative.contains(&check) && disputed.contains(&check) {
                standing.alarm(Cause::Widening);
                continue;
            }
            standing.add(finding);
        }
    }
}

/// One fault gives one finding, though a line such as `a[i]++` has two checks for it.
fn in_order(mut findings: Vec<Finding>) -> Vec<Finding> {
    findings.par_sort_by(|a, b| a.report_order(b).then_with(|| a.cmp(b)));
    findings.dedup_by(|next, last| {
        let line = |finding: &Finding| {
            finding.place.position.clone().map(|position| (position.file, position.line))
        };
        let both_shown = next.verdict > Verdict::Unproven && last.verdict > Verdict::Unproven;
        both_shown
            && next.rule == last.rule
            && line(next).is_some()
            && line(next) == line(last)
            && next.related == last.related
    });
    findings
}

/// A check's findings: the best evidence for each block that leaks, or for any other fault.
fn findings_of(context: &Context<'_>, check: Check, standing: Standing) -> Vec<Finding> {
    let (mut shown, unproven): (Vec<Finding>, Vec<Finding>) =
        standing.findings.into_iter().partition(|f| f.verdict > Verdict::Unproven);
    shown.sort_by_key(|finding| (Reverse(finding.verdict), finding.path.len()));
    let mut places = BTreeSet::new();
    shown.retain(|finding| {
        // The caller tells blocks apart only if the function that allocates them hands them on.
        let is_handed_on = finding
            .related
            .first()
            .is_some_and(|note| note.place.function != finding.place.function);
        let caller = finding.related.get(1).filter(|_| is_handed_on).cloned();
        places.insert((check.rule == Rule::MemoryLeak).then(|| (finding.place.clone(), caller)))
    });
    let merged = unproven.into_iter().reduce(|mut first, next| {
        let new: Vec<_> =
            next.related.into_iter().filter(|note| !first.related.contains(note)).collect();
        first.related.extend(new);
        first
    });
    let fallback = || standing.cause.map(|cause| message::unreached(context, check, cause));
    let open = if shown.is_empty() {
        merged.or_else(fallback)
    } else {
        merged.filter(|_| check.rule == Rule::MemoryLeak)
    };
    shown.into_iter().chain(open).collect()
}
