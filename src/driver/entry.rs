//! The analysis of one entry: a fixpoint, a search for paths to what it left open, and then stronger
//! domains for what is open still.
//!
//! Each attempt is sound by itself. One of them gives the summary and the preconditions, and the others
//! only add the checks that they prove with no precondition.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::checks::{Alarm, CheckResults, message};
use crate::explain::draw_fault;
use crate::findings::{Assumption, Cause, Finding, Verdict};
use crate::fixpoint::Calls;
use crate::interproc::obligations::{Call, CallObligations};
use crate::interproc::{CallTables, Run, Summaries, Summary};
use crate::ir::FunctionId;
use crate::numeric::Kind;
use crate::program::{
    AllocationSite, Check, Context, DomainChoice, Entry, Module, Names, Policy, Role, Weights,
    checks_of, leak_check,
};
use crate::semantics::frames;
use crate::state::{Env, Exhausted};
use crate::witness::{Searcher, Shown};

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
    /// The checks that are unproven, and for a leak that of the allocation itself too.
    pub open: BTreeSet<Check>,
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
    /// The functions whose summaries it depends on.
    pub summarized: BTreeSet<FunctionId>,
    /// The functions besides its sources that its findings may name.
    pub mentioned: BTreeSet<FunctionId>,
    pub summary: Option<Summary>,
    /// Whether it has callers in the program whose inputs may overlap.
    pub may_be_aliased: bool,
}

/// A run that has finished.
struct Attempt {
    policy: Policy,
    results: CheckResults,
    obligations: CallObligations,
    summary: Option<Summary>,
    spent: u64,
}

impl Run<'_> {
    fn attempt(mut self) -> Result<Attempt, Exhausted> {
        let Entry { function, role } = self.env.entry;
        let start = frames::start(&mut self.env, &mut self.recorder);
        let site =
            self.env.context.first_site(function, self.env.context.program.body(function).entry());
        let mut returned = Vec::new();
        for (mut state, results) in self.run_function(function, vec![start])?.returns {
            frames::finish(&mut self.env, &mut self.recorder, &mut state, site, results);
            if role == Role::Exported {
                self.recorder.keep_blocks(&mut self.env, &state, site);
            }
            match self.env.is_program() {
                true => CallTables::exit(&mut self, site, state)?,
                false => returned.push(state),
            }
        }
        let spent = self.env.spent();
        self.env.policy.steps += self.env.policy.steps / 2;
        let summary =
            (role == Role::Internal).then(|| self.summarize(returned, site)).transpose()?;
        self.recorder.results.records.flatten();
        let obligations = self.record_calls();
        Ok(Attempt {
            policy: self.env.policy,
            results: self.recorder.results,
            obligations,
            summary,
            spent,
        })
    }

    /// Puts the calls that were not run in a form that outlives the run.
    fn record_calls(&mut self) -> CallObligations {
        let mut calls: Vec<Call> = Vec::new();
        let mut skips = std::mem::take(&mut self.recorder.results.records.skips);
        skips.sort_by_key(|skip| skip.site);
        for skip in skips {
            let call = Call::picture(&mut self.env, skip);
            let mut alike = calls.iter().rev().take_while(|other| other.site == call.site);
            if !alike.any(|other| *other == call) {
                calls.push(call);
            }
        }
        let (writers, paths) =
            (self.env.writers.list(), std::mem::take(&mut self.env.inputs.paths));
        CallObligations { calls, writers, paths, ..CallObligations::default() }
    }
}

/// The attempts at one entry.
struct Analysis<'a> {
    context: &'a Context<'a>,
    weights: &'a Weights,
    summaries: &'a dyn Summaries,
    entry: Entry,
    names: Names,
}

impl Analysis<'_> {
    fn attempt(&mut self, policy: Policy) -> Option<Attempt> {
        let env = Env::new(self.context, self.weights, self.entry, policy, &mut self.names, false);
        let attempt = Run::new(env, CallTables::new(self.summaries)).attempt().ok();
        attempt.map(|attempt| Attempt { policy, ..attempt })
    }

    /// Tries octagons and then polyhedra on what the bounds of ranges left open.
    fn strengthen(&mut self, best: &mut Attempt) {
        for domain in [Kind::Octagons, Kind::Polyhedra] {
            let policy = Policy {
                domain,
                steps: (best.policy.steps / 6).min(40 * best.spent),
                ..best.policy.steady()
            };
            let is_numeric =
                best.results.records.alarms.iter().any(|own| own.cause == Cause::Widening);
            if let Some(stronger) =
                (is_numeric && best.spent < policy.steps).then(|| self.attempt(policy)).flatten()
            {
                best.results.improve(stronger.results);
            }
        }
    }

    /// A finding for each check that has alarms, unless a path shows what they are about.
    fn unproven(&self, results: &CheckResults, shown: &[Shown], into: &mut Conclusion) {
        let mut alarms: BTreeMap<Check, Vec<&Alarm>> = BTreeMap::new();
        for alarm in &results.records.alarms {
            let origin = alarm.loss.map(|loss| loss.0);
            let answering = match origin.map(|origin| self.names.allocation_site(origin)) {
                Some(AllocationSite::Heap(site, stack)) => {
                    leak_check(self.context, site, self.names.calls(stack))
                }
                _ => alarm.check,
            };
            let is_shown = shown
                .iter()
                .any(|own| own.check == alarm.check && (origin.is_none() || own.origin == origin));
            if !is_shown {
                into.open.extend([alarm.check, answering]);
                into.suspects.extend(results.is_telling(alarm).then_some(alarm.check));
            }
            if !is_shown || answering != alarm.check {
                alarms.entry(answering).or_default().push(alarm);
            }
        }
        for (check, alarms) in alarms {
            into.findings
                .push((check, message::unproven(self.context, &self.names, check, &alarms)));
        }
    }

    fn conclusion(self, attempt: Attempt, shown: Vec<Shown>) -> Conclusion {
        let Attempt { mut results, obligations, summary, .. } = attempt;
        let tentative = shown.iter().filter(|own| own.tentative).map(|own| own.check).collect();
        let mut conclusion = Conclusion {
            passable: results.passable(),
            tentative,
            summary,
            ..Conclusion::default()
        };
        for (check, assumed) in results.visits() {
            let verdict = conclusion.passed.entry(check).or_insert(Verdict::Proved);
            *verdict = if assumed { Verdict::Assumed } else { *verdict };
        }
        self.unproven(&results, &shown, &mut conclusion);
        conclusion.findings.extend(shown.into_iter().map(|own| (own.check, own.finding)));
        // A check that is open anyway asks nothing of callers.
        let open: BTreeSet<Check> = conclusion.findings.iter().map(|entry| entry.0).collect();
        results.preconditions.retain(|entry| !open.contains(&entry.0));
        let CheckResults {
            preconditions,
            blind,
            havocked,
            supplied,
            entered,
            skipped,
            assumptions,
            assumed_no_aliasing,
            ..
        } = results;
        let obligations =
            CallObligations { preconditions, blind, havocked, supplied, ..obligations };
        Conclusion { obligations, entered, skipped, assumptions, assumed_no_aliasing, ..conclusion }
            .resting_on(self.names)
    }
}

pub fn analyze(
    context: &Context<'_>,
    weights: &Weights,
    summaries: &dyn Summaries,
    entry: Entry,
) -> Conclusion {
    let (plan, searcher) =
        (weights.plan(context, entry), Searcher { context, weights, draw: draw_fault });
    let mut analysis = Analysis { context, weights, summaries, entry, names: Names::default() };
    let Some(mut best) = plan.attempts.iter().find_map(|&policy| analysis.attempt(policy)) else {
        return Conclusion::abandoned(context, entry, Cause::Budget).resting_on(analysis.names);
    };
    let shown = searcher.search(entry, best.policy, &mut analysis.names, &best.results);
    if context.options.domain == DomainChoice::Auto && best.policy.thorough && shown.is_empty() {
        analysis.strengthen(&mut best);
    }
    analysis.conclusion(best, shown)
}

/// What the functions of a module conclude under its invariants, if those can be inferred.
pub fn analyze_module(
    context: &Context<'_>,
    weights: &Weights,
    summaries: &dyn Summaries,
    module: &Module,
) -> Option<Conclusion> {
    let entry = Entry { function: module.operators.first()?.function, role: Role::Exported };
    let mut analysis = Analysis { context, weights, summaries, entry, names: Names::default() };
    let policy = Weights::policy_of_module(context);
    let mut run = Run::new(
        Env::new(context, weights, entry, policy, &mut analysis.names, false),
        CallTables::new(summaries),
    );
    run.run_module(module).ok()?;
    let mut results = run.recorder.results;
    results.records.flatten();
    let attempt = Attempt {
        policy,
        results,
        obligations: CallObligations::default(),
        summary: None,
        spent: 0,
    };
    let mut conclusion = analysis.conclusion(attempt, Vec::new());
    // Whatever holds, or is never reached, does so for the handles that the library makes.
    if conclusion.assumptions.contains(&Assumption::Handles) {
        let checks = conclusion.entered.iter().flat_map(|&function| checks_of(context, function));
        conclusion.passed.extend(checks.map(|check| (check, Verdict::Assumed)));
    }
    Some(conclusion)
}

impl Conclusion {
    pub fn abandoned(context: &Context<'_>, entry: Entry, cause: Cause) -> Self {
        let sites = context.sites(entry.function);
        let skipped: BTreeSet<_> =
            sites.flat_map(|(_, site)| context.analyzed_callees(site)).collect();
        let (blind, havocked) = (skipped.clone(), skipped.clone());
        let obligations = CallObligations { blind, havocked, ..CallObligations::default() };
        Self { skipped, obligations, abandoned: Some(cause), ..Self::default() }
    }

    fn resting_on(self, Names { entered, summarized, mentioned, .. }: Names) -> Self {
        Self { sources: entered, summarized, mentioned, ..self }
    }
}
