//! Symbolic paths: the fixpoint's transfer functions, with no join and no widening.
//!
//! Paths wait in a queue by cost. One that reaches a failure is evidence only once values are found
//! that satisfy every one of its decisions, and those decisions were real choices.

use std::collections::{BTreeMap, BTreeSet};

use super::Search;
use crate::findings::Rule;
use crate::ir::{BlockId, FunctionId, Operation, Register, Site, Type};
use crate::memory::{Storage, Value};
use crate::program::{Check, Stack};
use crate::semantics::step;
use crate::semantics::{Flow, Outcomes, frames};
use crate::state::{Exhausted, State};
use crate::trace::Happening;

/// The next instruction of one frame.
#[derive(Clone, Copy)]
struct Position {
    function: FunctionId,
    block: BlockId,
    index: usize,
    stack: Stack,
    /// Whether the call that is running here is a callback, whose results are dropped.
    callback: bool,
}

pub struct Path {
    pub state: State,
    pub course: Course,
}

/// Where a path is, and how it got there.
#[derive(Clone, Default)]
pub struct Course {
    positions: Vec<Position>,
    /// For each fork taken: the way it last went, and how many times in a row.
    forks: rpds::HashTrieMap<Site, (usize, u32)>,
    cost: u64,
    steps: u64,
    /// How many open bounds checks it has passed since it last forked.
    pub laps: u32,
}

/// The paths that wait for a turn.
#[derive(Default)]
pub struct Frontier {
    queue: BTreeMap<(u64, u64), Path>,
    serial: u64,
    strategy: Strategy,
    /// How often each way of each fork has been taken, on all paths.
    taken: BTreeMap<(Site, usize), u32>,
}

/// Which paths go first.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Strategy {
    /// Those with the fewest forks, which make the shortest traces.
    #[default]
    Wide,
    /// Those that keep going the same way, and so run a loop to its bound.
    Deep,
    /// The latest, with one failed call if there is such. It looks at what becomes of a new block.
    Onward,
}

/// What it costs to take a fork another way than last time.
const TURN: u64 = 1000;
/// A path runs so many instructions before others get a turn.
const SLICE: u64 = 8000;
const DEEPEST_CALLS: usize = 2000;
const MOST_PATHS: usize = 4000;

impl Search<'_, '_> {
    /// Drops the paths that wait, for one at the start of the entry.
    pub(super) fn start_over(&mut self, strategy: Strategy) {
        self.frontier.strategy = strategy;
        self.frontier.queue.clear();
        let function = self.env.entry.function;
        let mut block = self.env.context.program.body(function).entry();
        let mut state = frames::start(&mut self.env, &mut self.recorder);
        if let Some(probe) = &self.probe {
            block = probe.start;
            self.env.skip_to(&mut state, block);
            let remark = Happening::Remark(String::from("starts here, with any values"));
            state.trace.tell(self.env.context.first_site(function, block), remark);
        }
        let start =
            Position { function, block, index: 0, stack: Stack::default(), callback: false };
        self.enqueue(Path {
            state,
            course: Course { positions: vec![start], ..Course::default() },
        });
    }

    /// Follows paths for so many steps. Says whether there were no more to follow.
    pub(super) fn explore(&mut self, steps: u64) -> bool {
        self.deadline = self.env.spent() + steps;
        // One instruction may go over, so that its path is not lost.
        self.env.policy.steps = self.deadline + steps;
        while self.env.spent() < self.deadline && self.env.within_budget().is_ok() {
            let roams = self.frontier.strategy == Strategy::Onward || self.awaits_objections();
            match self.frontier.queue.pop_first().filter(|_| roams || !self.wanted.is_empty()) {
                Some((_, path)) => drop(self.follow(path)),
                None => return true,
            }
        }
        false
    }

    pub(super) fn awaits_objections(&self) -> bool {
        self.probe.as_ref().is_some_and(|probe| probe.objections.are_awaited())
    }

    fn corridor(&self) -> Option<&BTreeSet<BlockId>> {
        self.probe.as_ref()?.corridor.as_ref()
    }

    /// Whether a probe has nothing to gain from a fork. One towards a check does not go round a
    /// loop on a guess, and one from an allocation needs a block or a failure to look after.
    fn is_off_course(&self, course: &Course, site: Site, outcomes: &[(State, Flow)]) -> bool {
        let has_stake = |(state, _): &(State, Flow)| {
            let mut nodes = state.memory.nodes().map(|entry| entry.1);
            nodes.any(|node| {
                node.storage == Storage::Heap && !node.is_dead() && node.escaped.is_none()
            }) || state.trace.latest_failed_allocation().is_some()
        };
        let is_faulty = |(state, _): &(State, Flow)| state.trace.broken_rules().next().is_some();
        self.probe.as_ref().is_some_and(|probe| match probe.corridor {
            _ if outcomes.iter().all(is_faulty) => true,
            Some(_) => course.forks.contains_key(&site),
            None => course.positions[0].block != probe.start && !outcomes.iter().any(has_stake),
        })
    }

    fn enqueue(&mut self, path: Path) {
        let Frontier { queue, serial, strategy, .. } = &mut self.frontier;
        *serial += 1;
        let key = if *strategy == Strategy::Onward {
            let handicap = match path.state.trace.failed_calls() {
                0 => TURN / 4,
                failures => (failures as u64 - 1) * 4 * TURN,
            };
            (path.course.cost + handicap, u64::MAX - *serial)
        } else {
            (path.course.cost, *serial)
        };
        queue.insert(key, path);
        if queue.len() > MOST_PATHS {
            queue.pop_last();
        }
    }

    fn site(&self, position: Position) -> Site {
        let instruction = self.env.context.program.body(position.function).blocks[position.block]
            .instructions[position.index];
        Site { function: position.function, instruction }
    }

    /// Runs a path until it forks, ends, or has had its turn.
    fn follow(&mut self, mut path: Path) -> Result<(), Exhausted> {
        let mut outcomes = Outcomes::default();
        while self.env.spent() < self.deadline {
            let position = path.course.positions[path.course.positions.len() - 1];
            let site = self.site(position);
            self.env.stack = position.stack;
            self.count_lap(&mut path, site, position.block);
            let Path { state, mut course } = path;
            let stepped = step(&mut self.env, &mut self.recorder, site, state, &mut outcomes);
            if let (Some(probe), [(state, _), ..]) = (&mut self.probe, &outcomes.states[..])
                && self.recorder.failures.iter().all(|failure| !failure.certain)
                && probe.leads.open.contains(&Check { site, rule: Rule::BufferOverrun })
                && state.trace.failed_calls() == 0
            {
                probe.objections.note_pass(site, position.stack);
            }
            self.examine_failures(outcomes.states.iter_mut().map(|outcome| &mut outcome.0));
            stepped?;
            if outcomes.states.len() != 1 {
                self.fork(&course, site, outcomes.states);
                return Ok(());
            }
            let (state, flow) = outcomes.states.remove(0);
            course.steps += 1;
            let Some(next) = self.advance(Path { state, course }, site, flow) else {
                return Ok(());
            };
            path = next;
            if path.course.steps.is_multiple_of(64) {
                path.state.memory.forget_dead_symbols();
            }
            if path.course.steps.is_multiple_of(SLICE) {
                path.course.cost += TURN * SLICE / path.course.steps;
                break;
            }
        }
        self.enqueue(path);
        Ok(())
    }

    fn fork(&mut self, course: &Course, site: Site, mut outcomes: Vec<(State, Flow)>) {
        if self.is_off_course(course, site, &outcomes) {
            return;
        }
        // The program's own allocator shows more than one that is not known.
        let is_call =
            |outcome: &(State, Flow)| matches!(outcome.1, Flow::Call { callback: false, .. });
        if self.frontier.strategy == Strategy::Onward && outcomes.iter().any(is_call) {
            outcomes.retain(is_call);
        }
        for (way, (state, flow)) in outcomes.into_iter().enumerate() {
            let mut path = Path { state, course: Course { laps: 0, ..course.clone() } };
            self.charge_fork(&mut path, site, way);
            self.advance(path, site, flow).into_iter().for_each(|path| self.enqueue(path));
        }
    }

    /// A way that no path has taken yet is free, so that the search spreads through the code.
    fn charge_fork(&mut self, path: &mut Path, site: Site, way: usize) {
        let last = path.course.forks.get(&site).copied();
        let repeats = last.filter(|last| last.0 == way).map_or(0, |last| last.1);
        path.course.forks.insert_mut(site, (way, repeats + 1));
        let taken = self.frontier.taken.entry((site, way)).or_default();
        *taken += 1;
        let blocks = || {
            path.state.memory.nodes().filter(|entry| entry.1.storage == Storage::Heap).count()
                as u64
        };
        path.course.cost += match (self.frontier.strategy, last) {
            _ if *taken == 1 => 0,
            (_, None) => TURN / 16 * u64::from(taken.ilog2().min(8)),
            (Strategy::Wide | Strategy::Onward, _) if repeats == 0 => TURN / 2,
            (Strategy::Wide | Strategy::Onward, _) => TURN / 4 / u64::from(repeats.isqrt()),
            (Strategy::Deep, Some((_, run))) if repeats == 0 => {
                TURN + TURN / 3 * u64::from(run.min(20))
            }
            (Strategy::Deep, _) => 1 + blocks() * blocks() / 8,
        };
    }

    /// Moves a path past an instruction, unless it ends there.
    fn advance(&mut self, mut path: Path, site: Site, flow: Flow) -> Option<Path> {
        let position = path.course.positions.pop()?;
        let goes_on = match flow {
            Flow::Next => {
                self.look_for_leaks(&mut path.state, site);
                path.course.positions.push(Position { index: position.index + 1, ..position });
                true
            }
            Flow::Goto(block) => {
                let corridor = self.corridor().filter(|_| path.course.positions.is_empty());
                path.course.positions.push(Position { block, index: 0, ..position });
                corridor.is_none_or(|corridor| corridor.contains(&block))
            }
            Flow::Call { function, arguments, callback } => {
                self.call(&mut path, Position { callback, ..position }, function, arguments);
                path.course.positions.len() <= DEEPEST_CALLS
            }
            Flow::Return(values) => {
                self.leave(&mut path, site, values);
                !path.course.positions.is_empty()
            }
            Flow::Jump | Flow::Stop => false,
        };
        self.examine_failures(std::iter::empty());
        goes_on.then_some(path)
    }

    fn call(
        &mut self,
        path: &mut Path,
        caller: Position,
        function: FunctionId,
        arguments: Vec<Value>,
    ) {
        let (context, site) = (self.env.context, self.site(caller));
        let arguments = frames::typed(&self.env, site, arguments, caller.callback);
        path.course.positions.push(caller);
        let is_running = |position: &Position| {
            context.cycle(position.function) == context.cycle(function)
                && position.stack != Stack::default()
        };
        let recurs =
            context.facts.is_recursive(function) && path.course.positions.iter().any(is_running);
        let stack = if recurs { caller.stack } else { self.env.names.push(caller.stack, site) };
        if !caller.callback {
            self.env.kill_dead_variables(&mut path.state, site);
        }
        frames::enter(&mut self.env, &mut self.recorder, &mut path.state, function, arguments);
        path.state.trace.tell(site, Happening::Call(function));
        let block = context.program.body(function).entry();
        path.course.positions.push(Position { function, block, index: 0, stack, callback: false });
    }

    fn leave(&mut self, path: &mut Path, site: Site, values: Vec<Value>) {
        let values =
            frames::leave(&mut self.env, &mut self.recorder, &mut path.state, site, values);
        path.state.trace.tell(site, Happening::Return);
        let Some(caller) = path.course.positions.pop() else {
            return frames::finish(
                &mut self.env,
                &mut self.recorder,
                &mut path.state,
                site,
                values,
            );
        };
        let call = self.site(caller);
        if !caller.callback {
            frames::deliver(&self.env, &mut path.state, call, values);
        }
        self.env.kill_dead_variables(&mut path.state, call);
        self.look_for_leaks(&mut path.state, call);
        path.course.positions.push(Position { index: caller.index + 1, ..caller });
    }

    /// Collects after each instruction that can drop a pointer, so that a leak has its exact place.
    fn look_for_leaks(&mut self, state: &mut State, site: Site) {
        let body = self.env.context.program.body(site.function);
        let operation = &body.instructions[site.instruction].operation;
        let is_holder = |register: &Register| {
            body.registers[*register].variable && body.registers[*register].ty == Type::Pointer
        };
        let drops = match operation {
            Operation::Store { value, .. } => {
                self.env.context.program.size_of(self.env.context.program.type_of(body, *value))
                    >= self.env.setting.pointer_bytes
            }
            Operation::Call(_) | Operation::EndLife(_) => true,
            _ => operation.results().iter().any(is_holder),
        };
        if drops && state.memory.nodes().any(|entry| entry.1.storage == Storage::Heap) {
            // A temporary that a branch was the last to use is no longer a reference.
            let outline = self.env.context.outline(site.function);
            let live = outline.liveness.across.get(&site.instruction);
            let frame = state
                .memory
                .frames()
                .last()
                .into_iter()
                .flat_map(|frame| frame.iter().map(|entry| entry.0));
            let is_stale = |register: &Register| {
                live.is_some_and(|live| {
                    !outline.still_holds(body, *register, site.instruction)
                        && !live.contains(register)
                        && !operation.results().contains(register)
                })
            };
            for register in frame.filter(is_stale).collect::<Vec<_>>() {
                state.memory.set_root((state.memory.depth(), register), None);
            }
            self.recorder.collect(&self.env, state, site, None);
        }
    }
}
