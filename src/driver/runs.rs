//! Aims the concrete search at what the entries have left open, and adds what it shows.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::entry::Conclusion;
use crate::explain::draw_fault;
use crate::findings::{Finding, Rule, Verdict};
use crate::program::{Check, Context, Entry, Inlining, Names, Policy, Weights, checks_of};
use crate::state::Env;
use crate::witness::{self, Scene};

type Conclusions = BTreeMap<Entry, Conclusion>;
type Findings = Vec<(Check, Finding)>;

/// `found` holds the findings that belong to no entry.
pub fn add_findings(
    context: &Context<'_>,
    weights: &Weights,
    conclusions: &mut Conclusions,
    found: &mut Findings,
) {
    let draw = |entry: Entry, names: &mut Names, scene: &Scene, lost| {
        let policy = Policy::thorough(Inlining::All, u64::MAX / 2);
        draw_fault(&Env::new(context, weights, entry, policy, names, true), scene, lost)
    };
    let search =
        |open: FxHashSet<Check>| witness::search(context, &|check| open.contains(&check), &draw);
    let mut runs = search(open_checks(context, conclusions, found));
    for (_, finding) in runs.iter_mut().filter(|run| always_fails(run.0, conclusions)) {
        finding.verdict = Verdict::Error;
    }
    // A warning from a symbolic path has no run, so a second search looks for one.
    if context.options.writes_reproducers {
        let all = conclusions.values_mut().flat_map(|own| &mut own.findings).chain(&mut *found);
        let shown: Vec<_> = all.filter(|own| is_shown(&own.1)).collect();
        let others = search(shown.iter().map(|own| own.0).collect());
        for (check, finding) in shown {
            let mut same = runs
                .iter()
                .chain(&others)
                .filter(|run| run.0 == *check && run.1.place == finding.place);
            finding.reproducer = same.find_map(|run| run.1.reproducer.clone());
        }
    }
    found.extend(runs);
}

fn is_shown(finding: &Finding) -> bool {
    finding.verdict > Verdict::Unproven
}

/// The checks that are unproven and not shown to fail. One allocation may leak in several places.
fn open_checks(
    context: &Context<'_>,
    conclusions: &Conclusions,
    found: &Findings,
) -> FxHashSet<Check> {
    let findings = || conclusions.values().flat_map(|own| &own.findings).chain(found);
    let mut open: FxHashSet<Check> = findings().map(|own| own.0).collect();
    for (entry, conclusion) in conclusions {
        open.extend(&conclusion.open);
        open.extend(
            conclusion.abandoned.into_iter().flat_map(|_| checks_of(context, entry.function)),
        );
    }
    // A tentative error may yet be withdrawn.
    let is_final = |check: Check| {
        check.rule != Rule::MemoryLeak
            && conclusions.values().all(|own| !own.tentative.contains(&check))
    };
    for (check, _) in findings().filter(|own| is_shown(&own.1) && is_final(own.0)) {
        open.remove(check);
    }
    open
}

/// Whether the entries agree that no execution passes a check.
fn always_fails(check: Check, conclusions: &Conclusions) -> bool {
    let may_pass = |own: &Conclusion| own.abandoned.is_some() || own.passable.contains(&check);
    check.rule != Rule::MemoryLeak && !conclusions.values().any(may_pass)
}
