//! The analysis of one entry: a fixpoint, a search for paths to what it left open, and then
//! stronger domains for what is open still.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::checks::{CheckResults, message};
use crate::explain::draw_fault;
use crate::findings::{Assumption, Cause, Finding, Verdict};
use crate::interproc::callers::{Call, CallObligations};
use crate::interproc::{CallTables, Run};
use crate::ir::FunctionId;
use crate::numeric::Kind;
use crate::program::{Check, Context, DomainChoice, Entry, Names, Policy, Weights};
use crate::semantics::frames;
use crate::state::{Env, Exhausted};
use crate::witness::Searcher;

/// What the analysis of one entry concludes.
#[derive(Default, Serialize, Deserialize)]
pub struct Conclusion {
    /// The checks that it reached, and proved or assumed.
    pub passed: BTreeMap<Check, Verdict>,
    pub findings: Vec<(Check, Finding)>,
    /// The checks that some execution may pass.
    pub passable: BTreeSet<Check>,
    /// The checks whose errors stand only if no entry finds them passable.
    pub tentative: BTreeSet<Check>,
    /// The functions whose bodies it ran.
    pub entered: BTreeSet<FunctionId>,
    /// The functions that it called without running them.
    pub skipped: BTreeSet<FunctionId>,
    /// The open checks that a short path from just ahead of them may show to fail.
    pub suspects: BTreeSet<Check>,
    /// Whether the code that it did not reach is only dead under the contract.
    pub assumed_no_aliasing: bool,
    /// Why it says nothing of the entry's own checks, if it gave up.
    pub abandoned: Option<Cause>,
    pub assumptions: BTreeSet<Assumption>,
    pub obligations: CallObligations,
    /// The functions that any of its runs entered, and that it therefore depends on.
    pub sources: BTreeSet<FunctionId>,
    /// Whether it has callers in the program that could not be checked against its contract.
    pub is_unchecked: bool,
}

impl Run<'_> {
    fn fixpoint(mut self) -> Result<(CheckResults, CallObligations, u64), Exhausted> {
        let (function, start) =
            (self.env.entry.function, frames::start(&mut self.env, &mut self.recorder));
        let site =
            self.env.context.first_site(function, self.env.context.program.body(function).entry());
        for (mut state, results) in self.run_function(function, vec![start])? {
            frames::finish(&mut self.env, &mut self.recorder, &mut state, site, results);
        }
        let spent = self.env.spent();
        let obligations = self.record_calls();
        Ok((self.recorder.results, obligations, spent))
    }

    /// Puts the calls that were skipped in a form that outlives the run.
    fn record_calls(&mut self) -> CallObligations {
        let mut calls: Vec<Call> = Vec::new();
        let mut skips = std::mem::take(&mut self.recorder.results.records.skips);
        skips.sort_by_key(|skip| skip.site);
        for skip in skips {
            let call = Call::picture(&mut self.env, skip);
            if !calls
                .iter()
                .rev()
                .take_while(|other| other.site == call.site)
                .any(|other| *other == call)
            {
                calls.push(call);
            }
        }
        let (writers, paths) =
            (self.env.writers.list(), std::mem::take(&mut self.env.inputs.paths));
        CallObligations { calls, writers, paths, ..CallObligations::default() }
    }
}

pub fn analyze(context: &Context<'_>, weights: &Weights, entry: Entry) -> Conclusion {
    let (mut names, searcher) = (Names::default(), Searcher { context, weights, draw: draw_fault });
    let mut attempt = |policy: Policy| {
        Run::new(
            Env::new(context, weights, entry, policy, &mut names, false),
            CallTables::default(),
        )
        .fixpoint()
        .ok()
    };
    let finished = weights
        .ladder(context, entry.function)
        .into_iter()
        .find_map(|policy| Some((policy, attempt(policy)?)));
    let Some((policy, (mut results, obligations, spent))) = finished else {
        let shown = searcher.search_blindly(entry, &mut names);
        return Conclusion {
            findings: shown.into_iter().map(|shown| (shown.check, shown.finding)).collect(),
            sources: names.entered,
            ..Conclusion::abandoned(context, entry, Cause::Budget)
        };
    };

    let shown = searcher.search(entry, policy, &mut names, &results);
    let is_open = |check: Check| shown.iter().all(|entry| entry.check != check);
    if context.options.domain == DomainChoice::Auto && policy.thorough && shown.is_empty() {
        for domain in [Kind::Octagons, Kind::Polyhedra] {
            let policy = Policy { domain, steps: (policy.steps / 8).min(40 * spent), ..policy };
            let is_numeric =
                results.records.alarms.iter().any(|alarm| alarm.cause == Cause::Widening);
            let stronger = (is_numeric && spent < policy.steps).then(|| {
                Run::new(
                    Env::new(context, weights, entry, policy, &mut names, false),
                    CallTables::default(),
                )
                .fixpoint()
                .ok()
            });
            if let Some((stronger, ..)) = stronger.flatten() {
                results.improve(stronger);
            }
        }
    }

    let tentative = shown.iter().filter(|entry| entry.tentative).map(|entry| entry.check).collect();
    let mut conclusion = Conclusion {
        assumed_no_aliasing: results.assumed_no_aliasing,
        passable: results.passable(),
        tentative,
        ..Conclusion::default()
    };
    for (check, assumed) in results.visits() {
        let verdict = conclusion.passed.entry(check).or_insert(Verdict::Proved);
        *verdict = if assumed { Verdict::Assumed } else { *verdict };
    }
    let mut alarms: BTreeMap<Check, Vec<_>> = BTreeMap::new();
    for alarm in &results.records.alarms {
        let is_shown = |origin| {
            shown.iter().any(|entry| entry.check == alarm.check && entry.origin == Some(origin))
        };
        if alarm.loss.map_or_else(|| is_open(alarm.check), |loss| !is_shown(loss.0)) {
            alarms.entry(alarm.check).or_default().push(alarm);
            conclusion.suspects.extend(results.is_telling(alarm).then_some(alarm.check));
        }
    }
    let unproven = alarms
        .into_iter()
        .map(|(check, alarms)| (check, message::unproven(context, &names, entry, &alarms)));
    conclusion.findings =
        unproven.chain(shown.iter().map(|entry| (entry.check, entry.finding.clone()))).collect();
    // A check that is open anyway asks nothing of callers.
    let open: BTreeSet<Check> = conclusion.findings.iter().map(|entry| entry.0).collect();
    results.preconditions.retain(|entry| !open.contains(&entry.0));
    Conclusion {
        obligations: CallObligations {
            preconditions: results.preconditions,
            blind: results.blind,
            ..obligations
        },
        sources: names.entered,
        entered: results.entered,
        skipped: results.skipped,
        assumptions: results.assumptions,
        ..conclusion
    }
}

impl Conclusion {
    pub fn abandoned(context: &Context<'_>, entry: Entry, cause: Cause) -> Self {
        let calls = context
            .sites(entry.function)
            .map(|(_, site)| Call::blank(site, context.analyzed_callees(site)));
        let calls: Vec<Call> = calls.filter(|call| !call.callees.is_empty()).collect();
        let skipped = calls.iter().flat_map(|call| &call.callees).copied().collect();
        let obligations = CallObligations { calls, ..CallObligations::default() };
        Self { skipped, obligations, abandoned: Some(cause), ..Self::default() }
    }
}
