//! What a report comes to, and what to do next.

use std::collections::BTreeMap;

use super::faults::Fault;
use super::wording::counted;
use super::{Omission, Report, gaps};
use crate::findings::{Counts, Function, Verdict};

/// A program tests almost no allocation if it leaves at least so many untested,
const FEWEST_UNTESTED: u32 = 4;
/// and so many for each that it tests.
const UNTESTED_FOR_EACH_TESTED: u32 = 3;

pub(super) fn verdict_line(report: &Report) -> String {
    let totals = report.totals();
    let mut line = format!(
        "{}: {} proved, {} assumed, {} unproven, {}, {}",
        counted(totals.total(), "check"),
        totals.proved,
        totals.assumed,
        totals.unproven,
        counted(totals.warning, "warning"),
        counted(totals.error, "error"),
    );
    let omitted = report.not_shown().into_iter().map(|(omission, count)| match omission {
        Omission::Repeat => format!("{count} with the cause of another"),
        Omission::Excluded => format!("{count} in excluded paths"),
        Omission::Ignored => format!("{count} ignored"),
        Omission::Baseline => format!("{count} in the baseline"),
        Omission::Unproven => format!("{count} unproven"),
    });
    let omitted = omitted.collect::<Vec<_>>().join(", ");
    if !omitted.is_empty() {
        line += &format!(" (not shown: {omitted})");
    }
    line
}

/// A function, and the verdicts that concern it.
pub(super) struct Standing<'r> {
    pub function: &'r Function,
    /// Its checks that pass, and the findings that lie in it, shown or not.
    pub counts: Counts,
    /// A leak counts against the function that allocates, too.
    pub worst: Verdict,
}

pub(super) fn standings(report: &Report) -> Vec<Standing<'_>> {
    let omitted = report.omitted.iter().map(|entry| &entry.1);
    let mut open = BTreeMap::<_, Vec<Verdict>>::new();
    for finding in report.findings.iter().map(|reported| &reported.finding).chain(omitted) {
        let place = &finding.place;
        open.entry((&place.function, place.file())).or_default().push(finding.verdict);
    }
    let standings = report.functions.iter().map(|function| {
        let place = &function.place;
        let open = open.get(&(&place.function, place.file())).into_iter().flatten().copied();
        let own = function.checks.iter().map(|check| check.verdict);
        let passed = own.clone().filter(|&verdict| verdict < Verdict::Unproven);
        let worst = own.chain(open.clone()).max().unwrap_or(Verdict::Proved);
        Standing { function, counts: passed.chain(open).collect(), worst }
    });
    standings.collect()
}

/// How many functions have each verdict as their worst.
pub(super) fn functions(report: &Report) -> Counts {
    standings(report).iter().map(|standing| standing.worst).collect()
}

pub(super) fn safety_line(report: &Report) -> Option<String> {
    let counts = functions(report);
    let (safe, all) = (counts.proved + counts.assumed, counted(counts.total(), "function"));
    let line = format!("wholly safe: {safe} of {all}");
    match counts.assumed {
        _ if counts.total() == 0 => None,
        0 => Some(line),
        assumed => Some(format!("{line}, {assumed} of them if callers keep their contracts")),
    }
}

pub(super) fn next_steps(report: &Report) -> Vec<String> {
    let faults = super::faults::group(&report.findings);
    let first = match faults.first() {
        Some(fault) => Some(format!(
            "start at {}; an ignore comment or --baseline hides a finding that you accept",
            report.line_of(&fault.finding().place)
        )),
        None => largest_gap(report).or_else(|| {
            let advice = "`heapbound explain` prints the contracts that callers must keep";
            (report.totals().assumed > 0).then(|| advice.to_owned())
        }),
    };
    first.into_iter().chain(untested_allocations(report, &faults)).collect()
}

fn largest_gap(report: &Report) -> Option<String> {
    let gaps = gaps::group(report);
    let (largest, facts) = (gaps.first()?, counted(gaps.len(), "missing fact"));
    let (held_up, place) =
        (counted(largest.checks.len(), "check"), report.line_of(&largest.typical.place));
    Some(match report.lists_unproven() {
        true => format!("start at {place}: of {facts}, that one holds up {held_up}"),
        false => format!("--unproven tells how to supply {facts}; the first holds up {held_up}"),
    })
}

fn untested_allocations(report: &Report, faults: &[Fault<'_>]) -> Option<String> {
    let count = |of: fn(&Function) -> u32| report.functions.iter().map(of).sum::<u32>();
    let (tested, untested) =
        (count(|own| own.tested_allocations), count(|own| own.untested_allocations));
    let findings = faults.iter().filter(|fault| fault.is_untested_allocation()).count();
    let is_habit = untested >= FEWEST_UNTESTED.max(UNTESTED_FOR_EACH_TESTED * tested);
    (is_habit && findings > 0).then(|| {
        format!(
            "the program tests {tested} of its {} allocations, which draws {}; if that is meant, \
             set `allocation-may-fail = false` in heapbound.toml",
            tested + untested,
            counted(findings, "finding")
        )
    })
}
