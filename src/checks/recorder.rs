//! Recording what a run sees, and its leaks in particular.
//!
//! A block leaks when garbage collection removes it from a state while it may be live. So every way out of
//! a run must either collect, or hand the blocks over to code that this run does not see.

use super::failure::Failure;
use super::results::{Alarm, CheckResults};
use crate::findings::{Cause, Rule};
use crate::ir::{Register, Site};
use crate::memory::{Origin, Source};
use crate::program::{AllocationSite, Check, Stack};
use crate::state::{Env, State, cause_of};
use std::collections::BTreeSet;

/// Where a run puts down what it sees of its checks.
#[derive(Default)]
pub struct Recorder {
    pub results: CheckResults,
    /// If set, the run records its sights, among them the states before these instructions.
    pub watch: Option<BTreeSet<Site>>,
    /// On a traced path: the failures that the last instruction met.
    pub failures: Vec<Failure>,
}

impl Recorder {
    /// Removes garbage, and the innermost frame's registers that are not `live`. Blocks that may
    /// be lost are put down to `site`.
    pub fn collect(
        &mut self,
        env: &Env<'_>,
        state: &mut State,
        site: Site,
        live: Option<&[Register]>,
    ) {
        let idle = env.idle_roots(state, site, live);
        let before = env.is_tracing().then(|| state.clone());
        for loss in state.memory.collect(&idle) {
            for &origin in &loss.origins {
                let AllocationSite::Heap(allocation, _) = env.names.allocation_site(origin) else {
                    continue;
                };
                let check = Check { site: allocation, rule: Rule::MemoryLeak };
                let cause = match loss.escaped {
                    Some(Source::Approximate) => Cause::UnknownPointer,
                    Some(source) => cause_of(source),
                    None if loss.summarized || !loss.unreachable => Cause::Shape,
                    None => cause_of(Source::worst(&loss.count)),
                };
                if !loss.unreachable
                    || loss.escaped.is_some()
                    || loss.count.dims().any(|symbol| Source::of(symbol) == Source::Skipped)
                {
                    self.results.rescued.insert(origin);
                }
                if !env.is_tracing() {
                    self.raise_leak_alarm(check, (origin, site), cause);
                } else if loss.unreachable && loss.escaped.is_none() {
                    let scene = before.as_ref().unwrap_or(state);
                    self.failures.push(Failure::leak(check, scene, origin, site, &loss));
                }
            }
        }
    }

    fn raise_leak_alarm(&mut self, check: Check, loss: (Origin, Site), cause: Cause) {
        self.results.alarm(Alarm {
            check,
            stack: Stack::default(),
            cause,
            certain: false,
            bounded: false,
            loss: Some(loss),
            extent: None,
        });
    }

    /// Passes or leaves open the leak check of every live heap block: they outlive what this run sees.
    pub fn hand_over_blocks(
        &mut self,
        env: &Env<'_>,
        state: &State,
        site: Site,
        alarm: Option<Cause>,
    ) {
        let live = state.memory.nodes().filter(|entry| !entry.1.is_dead());
        for origin in live.flat_map(|entry| entry.1.origins.clone()) {
            if let AllocationSite::Heap(allocation, _) = env.names.allocation_site(origin) {
                let check = Check { site: allocation, rule: Rule::MemoryLeak };
                match alarm {
                    Some(cause) => self.raise_leak_alarm(check, (origin, site), cause),
                    None => {
                        self.add_precondition(env, check, || None);
                        self.results.pass(check, Stack::default(), true);
                    }
                }
            }
        }
    }
}
