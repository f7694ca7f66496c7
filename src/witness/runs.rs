//! Concrete runs: the program is simply executed, many times, on inputs from a seeded generator.
//!
//! A step here costs a small part of a symbolic one and never forks, so a run gets through long
//! loops, `longjmp` and byte-wise copies, and its values need no solver. A run ends at its first
//! fault, and as soon as it would need a value that is not known, so whatever it meets is real.

use std::cell::RefCell;
use std::collections::BTreeMap;

use cranelift_entity::EntityRef;

use super::Goal;
use super::finding::Exhibit;
use crate::checks::Subject;
use crate::concrete::{Coverage, End, Inputs, Machine, Tape, Word};
use crate::findings::Rule;
use crate::ir::Operation;
use crate::program::{AllocationSite, Check, Context, Entry, Names, Stack};

/// The scales of the inputs, which take turns. Small ones come first, for their short traces.
const SMALL_SCALES: [i64; 6] = [1, 2, 4, 4, 8, 16];
const LARGE_SCALES: [i64; 4] = [300, 1 << 32, 100, 5000];
/// Runs stop once so many in a row have entered no new code.
const PATIENCE: usize = 400;
/// What it costs to start a run and to look for its leaks, in instructions.
const RUN_COST: u64 = 60;

/// A run that fails.
struct Hit {
    tape: Tape,
    steps: u64,
    /// For a leak, the block.
    lost: Option<usize>,
    /// Whether the run came to a proper end.
    finished: bool,
}

/// What the runs of one entry have found.
pub struct Harvest {
    pub exhibits: Vec<Exhibit>,
    /// Whether most of them ended for want of a value.
    pub blind: bool,
}

struct Trials<'a> {
    context: &'a Context<'a>,
    names: &'a RefCell<Names>,
    entry: Entry,
    inputs: Inputs,
    coverage: Coverage,
    hits: BTreeMap<Goal, Hit>,
    /// How many runs there were, and how many of them went astray.
    runs: usize,
    strays: usize,
}

/// Runs an entry for about so many instructions, and shows the failures that are `wanted`.
pub fn run<'a>(
    context: &'a Context<'a>,
    names: &'a RefCell<Names>,
    entry: Entry,
    steps: u64,
    wanted: &dyn Fn(Goal) -> bool,
) -> Harvest {
    let (inputs, (coverage, hits, runs, strays)) = (Inputs::new(None), Default::default());
    let mut trials = Trials { context, names, entry, inputs, coverage, hits, runs, strays };
    trials.repeat(&SMALL_SCALES, steps / 2, steps, wanted);
    if trials.inputs.held_back && trials.hits.is_empty() {
        trials.repeat(&LARGE_SCALES, steps / 2, steps / 4, wanted);
    }
    let exhibits = trials.hits.values().filter_map(|hit| trials.exhibit(hit)).collect();
    Harvest { exhibits, blind: 2 * trials.strays > trials.runs }
}

impl<'a> Trials<'a> {
    /// Makes runs of at most `longest` steps each, until `steps` are spent or nothing is new.
    fn repeat(&mut self, scales: &[i64], steps: u64, longest: u64, wanted: &dyn Fn(Goal) -> bool) {
        let (mut spent, mut idle) = (0, 0);
        for &scale in scales.iter().cycle() {
            let (covered, mut inputs) =
                (self.coverage.len(), std::mem::replace(&mut self.inputs, Inputs::new(None)));
            inputs.restart(scale);
            let mut machine = Machine::new(self.context, self.names, self.entry, inputs, false);
            // Only the first run may be long, in case every run is.
            let end = machine.run(
                if self.runs == 0 { longest } else { longest.min(steps / 2) },
                &mut self.coverage,
            );
            (self.runs, self.strays) =
                (self.runs + 1, self.strays + usize::from(matches!(end, End::Astray)));
            self.note_failures(&machine, &end, wanted);
            spent += machine.steps + machine.blocks.len() as u64 + RUN_COST;
            idle = if self.coverage.len() > covered { 0 } else { idle + 1 };
            self.inputs = machine.inputs;
            if matches!(end, End::Finished) {
                self.inputs.note_end();
            }
            if spent >= steps || idle >= PATIENCE || self.inputs.is_empty() {
                return;
            }
        }
    }

    /// Keeps the shortest run for each failure.
    fn note_failures(&mut self, machine: &Machine<'_>, end: &End, wanted: &dyn Fn(Goal) -> bool) {
        let leak = |block: usize| {
            let allocation_site @ AllocationSite::Heap(site, _) =
                machine.blocks[block].allocation_site
            else {
                return None;
            };
            let origin = self.names.borrow_mut().origin(allocation_site);
            Some(((Check { site, rule: Rule::MemoryLeak }, Some(origin)), Some(block)))
        };
        let failures: Vec<(Goal, Option<usize>)> = match end {
            // What was lost on the way to another fault is most often a part of that fault.
            End::Fault(fault) => {
                vec![((Check { site: machine.site, rule: fault.rule }, None), None)]
            }
            _ => machine.lost_blocks().into_iter().filter_map(leak).collect(),
        };
        let (steps, finished) = (machine.steps, machine.frames.is_empty());
        for (goal, lost) in failures.into_iter().filter(|failure| wanted(failure.0)) {
            if self
                .hits
                .get(&goal)
                .is_none_or(|hit| (!finished, steps) < (!hit.finished, hit.steps))
            {
                self.hits.insert(goal, Hit { tape: machine.inputs.tape(), steps, lost, finished });
            }
        }
    }

    /// Runs a hit again from its tape, this time for its trace.
    fn exhibit(&self, hit: &Hit) -> Option<Exhibit> {
        let inputs = Inputs::new(Some(hit.tape.clone()));
        let mut machine = Machine::new(self.context, self.names, self.entry, inputs, true);
        // A run from a tape takes other steps where it need not pick.
        let limit = 2 * hit.steps + RUN_COST;
        if let Some(block) = hit.lost {
            return exhibit_leak(machine, block, limit);
        }
        let End::Fault(fault) = machine.run(limit, &mut Coverage::default()) else { return None };
        let (site, stack) = machine.place();
        let (frame, registers) = (machine.frame(), &machine.frame().body.registers);
        let numbers =
            registers.keys().filter_map(|register| match frame.registers[register.index()] {
                Word::Number(number) => Some((register, number.into())),
                _ => None,
            });
        let (check, numbers) = (Check { site, rule: fault.rule }, numbers.collect());
        let (subject, scene) = (fault.subject, machine.scene(None));
        Some(Exhibit { check, stack, site, subject, trace: machine.trace?, numbers, scene })
    }
}

/// Finds the step that loses a block by bisection, since a block that is lost stays lost.
fn exhibit_leak(mut holding: Machine<'_>, block: usize, mut limit: u64) -> Option<Exhibit> {
    let losing = loop {
        let middle = holding.steps.midpoint(limit).max(holding.steps + 1);
        let mut later = holding.clone();
        let end = later.run(middle, &mut Coverage::default());
        match later.lost_blocks().contains(&block) {
            true if middle == holding.steps + 1 => break later,
            true => limit = middle,
            false if matches!(end, End::OutOfSteps) => holding = later,
            false => return None,
        }
    };
    let allocation_site @ AllocationSite::Heap(allocation, _) =
        losing.blocks[block].allocation_site
    else {
        return None;
    };
    let mut returned = Vec::new();
    if let Operation::Return(values) = &holding.context.program.instruction(losing.site).operation {
        for value in values {
            let word = holding.word(*value);
            holding.targets_of(word, &mut returned);
        }
    }
    // A result that nothing takes is lost at the call.
    let caller =
        holding.frames.iter().nth_back(1).filter(|_| holding.reached_from(returned)[block]);
    let origin = losing.names.borrow_mut().origin(allocation_site);
    Some(Exhibit {
        check: Check { site: allocation, rule: Rule::MemoryLeak },
        stack: Stack::default(),
        site: caller.map_or(losing.site, |caller| caller.site()),
        subject: Subject::of_leak(origin, losing.blocks[block].size.into()),
        trace: losing.trace?,
        numbers: Vec::new(),
        scene: holding.scene(Some(block)),
    })
}
