//! The analysis of one entry: a fixpoint, a search for paths to what it left open, and then
//! stronger domains for what is open still.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::callers::{Call, Dealings, Route};
use super::catalog::Check;
use super::inputs::Reading;
use super::ledger::Ledger;
use super::message;
use super::names::Names;
use super::options::DomainChoice;
use super::policy::{Policy, Weights};
use super::prepare::Context;
use super::state::{Entry, Exhausted, Role, Run, State};
use super::witness::{self, Story};
use crate::findings::{Assumption, Cause, Finding, Verdict};
use crate::ir::{FunctionId, Operand, Site, Type};
use crate::memory::{Int, Memory, Source, Value};
use crate::numeric::Kind;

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
    pub leaned: bool,
    /// Why it says nothing of the entry's own checks, if it gave up.
    pub abandoned: Option<Cause>,
    pub assumptions: BTreeSet<Assumption>,
    pub dealings: Dealings,
    /// The functions that any of its runs entered, and that it therefore depends on.
    pub sources: BTreeSet<FunctionId>,
    /// Whether it has callers in the program that could not be checked against its contract.
    pub is_unchecked: bool,
}

impl Run<'_> {
    /// The state in which the entry has been entered.
    pub fn start(&mut self) -> State {
        self.inputs = Default::default();
        self.setting.parameters.take();
        let (function, program) = (self.entry.function, self.context.program);
        let body = program.body(function);
        let mut state = State {
            memory: Memory::new(self.setting.clone()),
            writers: Rc::default(),
            leans: false,
            story: Story::default(),
        };
        let mut count = None;
        let mut arguments = Vec::new();
        for (&register, position) in body.parameters.iter().zip(0..) {
            let (info, memory) = (&body.registers[register], &mut state.memory);
            let value = match (self.entry.role, position, info.ty) {
                (Role::Main, 0, Type::Int(bits @ 16..)) => {
                    let argument_count =
                        memory.fresh(Source::Exact, 1, Int::range(bits.min(32), true).1 - 1);
                    count = Some(argument_count.clone());
                    Int { unsigned: true, ..Int::exact(argument_count, bits, true) }.into()
                }
                (Role::Main, 1 | 2, Type::Pointer) => {
                    let count =
                        count.take().unwrap_or_else(|| memory.fresh(Source::Exact, 0, i32::MAX));
                    self.strings(memory, &count, position)
                }
                (Role::Main, ..) => Value::LOST,
                _ => {
                    let regions =
                        self.context.facts.points_to(function, Operand::Register(register));
                    let reading = Reading {
                        ty: info.ty,
                        signed: self.context.outline(function).signed[register],
                        name: info.name.clone(),
                        regions,
                    };
                    let name =
                        info.name.clone().unwrap_or_else(|| format!("argument {}", position + 1));
                    let path = self.inputs.path(Route::Argument(position as usize), None, &reading);
                    let value = self.input(name, &reading, 0, Some(path));
                    self.introduce(memory, &value);
                    value
                }
            };
            arguments.push((value, info.ty));
        }
        self.inputs.arguments = self.inputs.parameters.keys().next_back().copied();
        self.enter(&mut state, function, arguments);
        if self.entry.role == Role::Main && !program.constructors.is_empty() {
            self.skip(
                &mut state,
                &program.constructors,
                self.first_site(function, body.entry()),
                &[],
            );
        }
        state
    }

    fn fixpoint(mut self) -> Result<(Ledger, u64), Exhausted> {
        let (function, start) = (self.entry.function, self.start());
        let site = self.first_site(function, self.context.program.body(function).entry());
        for (mut state, results) in self.run_function(function, vec![start])? {
            self.finish(&mut state, site, results);
        }
        let spent = self.spent();
        self.record_calls();
        Ok((self.ledger, spent))
    }

    /// Puts the calls that were skipped in a form that outlives the run.
    fn record_calls(&mut self) {
        let mut calls: Vec<Call> = Vec::new();
        let mut skips = std::mem::take(&mut self.ledger.records.skips);
        skips.sort_by_key(|skip| skip.site);
        for skip in skips {
            let call = Call::picture(self, skip);
            if !calls
                .iter()
                .rev()
                .take_while(|other| other.site == call.site)
                .any(|other| *other == call)
            {
                calls.push(call);
            }
        }
        let dealings = &mut self.ledger.dealings;
        (dealings.calls, dealings.writers) = (calls, self.writers.list());
        dealings.paths = std::mem::take(&mut self.inputs.paths);
    }

    /// Deals with a state in which the entry has returned.
    pub fn finish(&mut self, state: &mut State, site: Site, results: Vec<Value>) {
        state.memory.push_frame();
        state.memory.hold_results(results);
        self.collect(state, site, None);
        self.ledger.rescued.extend(state.memory.nodes().flat_map(|entry| entry.1.origins.clone()));
        if self.entry.role != Role::Main && !self.is_tracing() {
            self.hand_over_blocks(state, site, None);
        }
    }
}

pub fn analyze(context: &Context<'_>, weights: &Weights, entry: Entry) -> Conclusion {
    let mut names = Names::default();
    let mut attempt = |policy: Policy| {
        Run::new(context, weights, entry, policy, &mut names, false).fixpoint().ok()
    };
    let finished = weights
        .ladder(context, entry.function)
        .into_iter()
        .find_map(|policy| Some((policy, attempt(policy)?)));
    let Some((policy, (mut ledger, spent))) = finished else {
        let shown = witness::search_blindly(context, weights, entry, &mut names);
        return Conclusion {
            findings: shown.into_iter().map(|shown| (shown.check, shown.finding)).collect(),
            sources: names.entered,
            ..Conclusion::abandoned(context, entry, Cause::Budget)
        };
    };

    let shown = witness::search(context, weights, entry, policy, &mut names, &ledger);
    let is_open = |check: Check| shown.iter().all(|entry| entry.check != check);
    if context.options.domain == DomainChoice::Auto && policy.thorough && shown.is_empty() {
        for domain in [Kind::Octagons, Kind::Polyhedra] {
            let policy = Policy { domain, steps: (policy.steps / 8).min(40 * spent), ..policy };
            let is_numeric =
                ledger.records.doubts.iter().any(|doubt| doubt.cause == Cause::Widening);
            let stronger = (is_numeric && spent < policy.steps).then(|| {
                Run::new(context, weights, entry, policy, &mut names, false).fixpoint().ok()
            });
            if let Some((stronger, _)) = stronger.flatten() {
                ledger.improve(stronger);
            }
        }
    }

    let tentative = shown.iter().filter(|entry| entry.tentative).map(|entry| entry.check).collect();
    let mut conclusion = Conclusion {
        leaned: ledger.leaned,
        passable: ledger.passable(),
        tentative,
        ..Conclusion::default()
    };
    for (check, assumed) in ledger.visits() {
        let verdict = conclusion.passed.entry(check).or_insert(Verdict::Proved);
        *verdict = if assumed { Verdict::Assumed } else { *verdict };
    }
    let mut doubts: BTreeMap<Check, Vec<_>> = BTreeMap::new();
    for doubt in &ledger.records.doubts {
        let is_shown = |origin| {
            shown.iter().any(|entry| entry.check == doubt.check && entry.origin == Some(origin))
        };
        if doubt.loss.map_or_else(|| is_open(doubt.check), |loss| !is_shown(loss.0)) {
            doubts.entry(doubt.check).or_default().push(doubt);
            conclusion.suspects.extend(ledger.is_telling(doubt).then_some(doubt.check));
        }
    }
    let unproven = doubts
        .into_iter()
        .map(|(check, doubts)| (check, message::unproven(context, &names, entry, &doubts)));
    conclusion.findings =
        unproven.chain(shown.iter().map(|entry| (entry.check, entry.finding.clone()))).collect();
    // A check that is open anyway asks nothing of callers.
    let open: BTreeSet<Check> = conclusion.findings.iter().map(|entry| entry.0).collect();
    ledger.dealings.needs.retain(|need| !open.contains(&need.0));
    Conclusion {
        dealings: ledger.dealings,
        sources: names.entered,
        entered: ledger.entered,
        skipped: ledger.skipped,
        assumptions: ledger.assumptions,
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
        let dealings = Dealings { calls, ..Dealings::default() };
        Self { skipped, dealings, abandoned: Some(cause), ..Self::default() }
    }
}
