//! Recording what a run sees, and its leaks in particular.
//!
//! A block leaks when garbage collection removes it from a state while it may be live. So every way out of
//! a run must either collect, or hand the blocks over to code that this run does not see.

use std::collections::BTreeSet;

use super::failure::Failure;
use super::results::{Alarm, CheckResults, Precondition};
use crate::findings::{Cause, Rule};
use crate::ir::{Register, Site};
use crate::memory::{Node, NodeId, Origin, Source};
use crate::program::{AllocationSite, Check, Stack, leak_check};
use crate::state::{Env, State, Writer, cause_of};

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
                if !loss.unreachable || loss.escaped.is_some() || loss.may_be_freed {
                    self.results.rescued.insert(origin);
                }
                // A call that the path did not follow may have freed it.
                let is_guess = loss.may_be_freed && Source::worst(&loss.count) > Source::Exact;
                if !env.is_tracing() {
                    self.raise_leak_alarm(check, (origin, site), cause);
                } else if loss.unreachable && loss.escaped.is_none() && !is_guess {
                    let scene = before.as_ref().unwrap_or(state);
                    self.failures.push(Failure::leak(check, scene, origin, site, &loss));
                }
            }
        }
    }

    fn raise_leak_alarm(&mut self, check: Check, loss: (Origin, Site), cause: Cause) {
        self.results
            .alarm(Alarm { loss: Some(loss), ..Alarm::plain(check, Stack::default(), cause) });
    }

    /// Passes the leak check of every live heap block, as the entry's caller takes them over.
    pub fn hand_over_blocks(&mut self, env: &Env<'_>, state: &State) {
        let live = state.memory.nodes().filter(|entry| !entry.1.is_dead());
        for &origin in live.flat_map(|entry| &entry.1.origins) {
            if let AllocationSite::Heap(site, stack) = env.names.allocation_site(origin) {
                let answering = leak_check(env.context, site, env.names.calls(stack));
                for check in [Check { site, rule: Rule::MemoryLeak }, answering] {
                    self.add_precondition(env, check, || Some(Precondition::Tracked));
                    self.results.pass(check, Stack::default(), true);
                }
            }
        }
    }

    /// Leaves open the leak checks of the blocks that an exported function leaves in the library's
    /// own statics and structs. Its users cannot free those, so whether they leak is up to the
    /// library's other functions.
    pub fn keep_blocks(&mut self, env: &mut Env<'_>, state: &State, site: Site) {
        let (context, mut kept) = (env.context, Vec::new());
        for (id, node) in state.memory.nodes() {
            let is_given = matches!(id, NodeId::Input(_) | NodeId::Global(_));
            let path = is_given.then(|| env.path_to(id)).flatten();
            if path.is_some_and(|path| env.inputs.paths.is_private(context, path))
                || node.record.is_some_and(|record| context.boundary.has_private_members(record))
            {
                kept.extend(node.contents.nodes());
            }
        }
        let kept = state.memory.reachable(kept);
        self.lose_blocks(env, kept.iter().map(|id| state.memory.node(*id)), site, Cause::Invariant);
    }

    /// Leaves open the leak checks of blocks that no one will keep track of.
    pub fn lose_blocks<'n>(
        &mut self,
        env: &Env<'_>,
        nodes: impl Iterator<Item = &'n Node>,
        site: Site,
        cause: Cause,
    ) {
        for &origin in nodes.filter(|node| !node.is_dead()).flat_map(|node| &node.origins) {
            if let AllocationSite::Heap(allocation, _) = env.names.allocation_site(origin) {
                let check = Check { site: allocation, rule: Rule::MemoryLeak };
                self.results.rescued.insert(origin);
                self.raise_leak_alarm(check, (origin, site), cause);
            }
        }
    }

    /// Takes note of a state in which the program ends.
    pub fn stop(&mut self, env: &Env<'_>, state: &mut State, site: Site) {
        self.collect(env, state, site, None);
        let may_drop = |writer: &Writer| !matches!(writer, Writer::Store { size: Some(size), .. } if *size < env.setting.pointer_bytes);
        self.results.drops_at_exit |= env.writers.of(state).any(may_drop);
    }
}
