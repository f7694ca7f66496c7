//! Combining what the entries conclude into one verdict for each check: the worst.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::callers::{self, CallCheck};
use super::catalog::{Check, checks_of};
use super::entry::Conclusion;
use super::message;
use super::prepare::Context;
use super::state::Entry;
use crate::findings::{Analysis, Assumption, Cause, Finding, Rule, Verdict};
use crate::ir::FunctionId;

#[derive(Default)]
struct Standing {
    verdict: Option<Verdict>,
    /// Why it is unproven where no visit said so.
    cause: Option<Cause>,
    findings: Vec<Finding>,
}

impl Standing {
    fn raise(&mut self, verdict: Verdict) {
        self.verdict = self.verdict.max(Some(verdict));
    }

    fn doubt(&mut self, cause: Cause) {
        self.raise(Verdict::Unproven);
        self.cause.get_or_insert(cause);
    }
}

pub fn combine(context: &Context<'_>, mut conclusions: BTreeMap<Entry, Conclusion>) -> Analysis {
    let functions = &context.functions;
    let catalog: BTreeMap<FunctionId, BTreeSet<Check>> =
        functions.par_iter().map(|&function| (function, checks_of(context, function))).collect();
    let mut standings: BTreeMap<Check, Standing> =
        catalog.values().flatten().map(|&check| (check, Standing::default())).collect();
    for (check, CallCheck { verdict, finding }) in callers::settle(context, &mut conclusions) {
        let standing = standings.entry(check).or_default();
        standing.raise(verdict);
        standing.findings.extend(finding);
    }
    let mut analysis = Analysis::default();
    analysis.assumptions.insert(Assumption::OneThread);
    let leaned = conclusions.values().any(|conclusion| conclusion.leaned);
    let mut disputed: BTreeSet<Check> =
        conclusions.values().flat_map(|conclusion| &conclusion.tentative).copied().collect();
    disputed
        .retain(|check| conclusions.values().any(|conclusion| conclusion.passable.contains(check)));
    for (entry, conclusion) in conclusions {
        let own = |function: &FunctionId| catalog.get(function).into_iter().flatten().copied();
        let unreached = conclusion
            .entered
            .iter()
            .flat_map(own)
            .filter(|check| conclusion.leaned && !conclusion.passed.contains_key(check));
        for (check, verdict) in unreached
            .map(|check| (check, Verdict::Assumed))
            .chain(conclusion.passed.iter().map(|(c, v)| (*c, *v)))
        {
            match standings.get_mut(&check) {
                // Its callers are not shown to keep the contract.
                Some(standing)
                    if verdict == Verdict::Unproven
                        || verdict == Verdict::Assumed && conclusion.is_unchecked =>
                {
                    standing.doubt(entry.why_unknown(context))
                }
                Some(standing) => standing.raise(verdict),
                None => {}
            }
        }
        if let Some(cause) = conclusion.abandoned {
            let reason = if cause == Cause::Budget {
                "ran out of budget"
            } else {
                "failed through a fault in heapbound"
            };
            let name = &context.program.functions[entry.function].name;
            analysis
                .notices
                .push(format!("the analysis of `{name}` {reason}, so its checks are unproven"));
            analysis.notices.dedup();
            own(&entry.function).for_each(|check| standings.entry(check).or_default().doubt(cause));
        }
        for (check, finding) in conclusion.findings {
            let standing = standings.entry(check).or_default();
            if conclusion.tentative.contains(&check) && disputed.contains(&check) {
                standing.doubt(Cause::Widening);
                continue;
            }
            standing.raise(finding.verdict);
            standing.findings.push(finding);
        }
        analysis.assumptions.extend(conclusion.assumptions);
    }
    analysis.checks = Rule::ALL.into_iter().map(|rule| (rule, Default::default())).collect();
    let mut lines = BTreeMap::new();
    for (check, standing) in standings {
        let verdict =
            standing.verdict.unwrap_or(if leaned { Verdict::Assumed } else { Verdict::Proved });
        *analysis.checks.entry(check.rule).or_default().of(verdict) += 1;
        if let Some(at) = context.program.location(check.site) {
            let worst = lines.entry((at.file, at.line)).or_insert(verdict);
            *worst = verdict.max(*worst);
        }
        analysis.findings.extend(findings_of(context, check, standing));
    }
    for ((file, line), verdict) in lines {
        let key = (context.program.files[file].path.clone(), line);
        let worst = analysis.lines.entry(key).or_insert(verdict);
        *worst = verdict.max(*worst);
    }
    analysis.findings.sort_by(|a, b| {
        (&a.place, a.rule, b.verdict).cmp(&(&b.place, b.rule, a.verdict)).then_with(|| a.cmp(b))
    });
    // One fault gives one finding, though a line such as `a[i]++` has two checks for it.
    analysis.findings.dedup_by(|next, last| {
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
    analysis
}

/// A check's findings: the best evidence for each block that leaks, or for any other fault.
fn findings_of(context: &Context<'_>, check: Check, standing: Standing) -> Vec<Finding> {
    let (mut shown, unproven): (Vec<Finding>, Vec<Finding>) =
        standing.findings.into_iter().partition(|f| f.verdict > Verdict::Unproven);
    shown.sort_by_key(|finding| (std::cmp::Reverse(finding.verdict), finding.path.len()));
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
