//! Turns the symptoms of runs into findings: each is shrunk, and then played again for its trace.

use rustc_hash::{FxHashMap, FxHashSet};

use super::client::{CLOSER, Client, Symptom, Terms};
use super::script::Script;
use super::shrinking::shrink;
use super::{Draw, IsOpen, reproducer};
use crate::checks::Subject;
use crate::concrete::{End, Mode, Stream, Tape, Word};
use crate::findings::{Finding, Note, Reproducer, Rule, Verdict};
use crate::ir::{Operation, Site};
use crate::program::{AllocationSite, Check, Entry, Role, Stack, leak_check};
use crate::witness::finding::Exhibit;

/// Finding where a block is lost takes a dozen runs, so only so many from one allocation are traced.
const MOST_LOSSES_TRACED: u32 = 16;

/// What a campaign has shown.
pub struct Gallery<'a> {
    /// A client of its own, so that the search goes on as if nothing had been looked into.
    client: Client<'a>,
    is_open: IsOpen<'a>,
    draw: Option<Draw<'a>>,
    pub findings: Vec<(Check, Finding)>,
    shown: FxHashSet<Check>,
    /// The leaks that have been traced, by the call that had failed and the last call of the script.
    traced: FxHashSet<(Symptom, Option<Site>, Option<usize>)>,
    traces: FxHashMap<(Site, Option<Site>), u32>,
    /// Each leak's allocation, the call around that, and the place where its block is lost.
    losses: FxHashSet<(Site, Option<Site>, Site)>,
}

/// Where a replay loses a block.
struct Loss {
    block: usize,
    site: Site,
    /// The least limit on its steps at which the block is lost.
    steps: u64,
}

impl<'a> Gallery<'a> {
    pub fn new(client: Client<'a>, is_open: IsOpen<'a>, draw: Option<Draw<'a>>) -> Self {
        let (findings, shown, traced, traces, losses) = Default::default();
        Self { client, is_open, draw, findings, shown, traced, traces, losses }
    }

    pub fn has_shown(&self, site: Site) -> bool {
        self.shown.contains(&Check { site, rule: Rule::BufferOverrun })
    }

    fn is_leak_open(&self, site: Site, stack: Stack) -> bool {
        let machine = &self.client.machine;
        let answering = leak_check(machine.context, site, machine.names.borrow().calls(stack));
        [Check { site, rule: Rule::MemoryLeak }, answering].into_iter().any(self.is_open)
    }

    /// The symptoms of a run that are worth looking into.
    pub fn suspects(&mut self, run: &Client<'_>, took_new_way: bool) -> Vec<Symptom> {
        let failure =
            run.machine.inputs.attempts.iter().find(|own| own.has_failed).map(|own| own.place.0);
        let mut suspects = run.symptoms.clone();
        suspects.retain(|&symptom| match symptom {
            Symptom::Fault(check) => !self.shown.contains(&check) && (self.is_open)(check),
            Symptom::Leak(site, stack) => {
                let is_new = self.traced.insert((symptom, failure, run.last_call));
                let caller = run.machine.names.borrow().calls(stack).next();
                let is_due = (is_new || took_new_way) && self.is_leak_open(site, stack);
                let traces = self.traces.entry((site, caller)).or_default();
                *traces += u32::from(is_due);
                is_due
                    && *traces <= if is_new { 2 * MOST_LOSSES_TRACED } else { MOST_LOSSES_TRACED }
            }
        });
        suspects
    }

    /// Looks into the symptoms of a script that `run` has just played. Says whether any is new.
    pub fn examine(&mut self, run: &Client<'_>, script: &Script, symptoms: &[Symptom]) -> bool {
        let (known, cost) = (self.findings.len(), run.machine.steps);
        for &symptom in symptoms {
            let found = match symptom {
                Symptom::Fault(check) if self.shown.insert(check) => {
                    self.fault(script, check, cost)
                }
                Symptom::Fault(_) => None,
                Symptom::Leak(..) => self.leak(script, symptom, cost),
            };
            self.findings.extend(found);
        }
        self.findings.len() > known
    }

    fn replay(&mut self, script: &Script, mode: Mode, steps: u64, stop: Option<Check>) -> End {
        self.client.play(script, Terms { mode, scale: 1, steps, stop })
    }

    fn fault(&mut self, script: &Script, check: Check, cost: u64) -> Option<(Check, Finding)> {
        let script = shrink(&mut self.client, script, Symptom::Fault(check), cost);
        let End::Fault(fault) = self.replay(&script, Mode::Tell, 4 * cost, Some(check)) else {
            return None;
        };
        let machine = &mut self.client.machine;
        let (site, stack) = machine.place();
        let registers = machine.frame().body.registers.keys();
        let numbers = registers.filter_map(|register| match machine.register(register) {
            Word::Number(number) => Some((register, number.into())),
            _ => None,
        });
        let (numbers, scene, trace) =
            (numbers.collect(), machine.scene(None), machine.trace.take()?);
        let exhibit = Exhibit { check, stack, site, subject: fault.subject, trace, numbers, scene };
        (Check { site, rule: fault.rule } == check)
            .then(|| (check, self.finding(&exhibit, &script)))
    }

    fn leak(&mut self, script: &Script, symptom: Symptom, cost: u64) -> Option<(Check, Finding)> {
        let Symptom::Leak(site, stack) = symptom else { return None };
        let check = Check { site, rule: Rule::MemoryLeak };
        let caller = self.client.machine.names.borrow().calls(stack).next();
        let key = |loss: &Loss| (site, caller, loss.site);
        let first = self
            .locate(script, symptom, 4 * cost)
            .filter(|loss| !self.losses.contains(&key(loss)))?;
        self.leaks_with_every_destructor(script, symptom, cost).then_some(())?;
        let short = shrink(&mut self.client, script, symptom, cost);
        let (script, loss) = match self.locate(&short, symptom, 4 * cost) {
            Some(loss) if loss.site == first.site => (&short, loss),
            _ => (script, first),
        };
        self.losses.insert(key(&loss));
        let scene = self.draw.and_then(|_| {
            self.replay(script, Mode::Replay, loss.steps - 1, None);
            self.client.machine.scene(Some(loss.block))
        });
        self.replay(script, Mode::Tell, loss.steps, None);
        let machine = &mut self.client.machine;
        let origin = machine.names.borrow_mut().origin(AllocationSite::Heap(site, stack));
        let subject = Subject::of_leak(origin, machine.blocks[loss.block].size.into());
        let trace = machine.trace.take()?;
        let exhibit = Exhibit {
            check,
            stack: Stack::default(),
            site: loss.site,
            subject,
            trace,
            numbers: Vec::new(),
            scene,
        };
        Some((check, self.finding(&exhibit, script)))
    }

    /// Where a kind of handle has several destructors, one may be meant to leave its parts alone.
    fn leaks_with_every_destructor(
        &mut self,
        script: &Script,
        symptom: Symptom,
        cost: u64,
    ) -> bool {
        let most = self
            .client
            .interface
            .kinds
            .iter()
            .map(|kind| kind.destructors.len())
            .max()
            .unwrap_or(0);
        (0..most.min(6)).filter(|_| most > 1).all(|closer| {
            let streams = vec![Stream { cells: vec![Some(closer as i64)], ..Stream::new(CLOSER) }];
            let closing = Tape { streams, failures: Vec::new() }.into();
            let end =
                self.replay(&Script { closing, ..script.clone() }, Mode::Search, 4 * cost, None);
            matches!(end, End::Fault(_)) || self.client.symptoms.contains(&symptom)
        })
    }

    /// Finds the step that loses a block by bisection, since a block that is lost stays lost.
    fn locate(&mut self, script: &Script, symptom: Symptom, limit: u64) -> Option<Loss> {
        self.replay(script, Mode::Replay, limit, None);
        let (mut held, mut lost) = (0, self.client.machine.steps);
        let block = self.client.leaks().into_iter().find(|leak| leak.1 == symptom)?.0;
        while lost > held + 1 {
            let middle = held.midpoint(lost);
            self.replay(script, Mode::Replay, middle, None);
            *if self.client.machine.lost_blocks().contains(&block) {
                &mut lost
            } else {
                &mut held
            } = middle;
        }
        self.replay(script, Mode::Replay, lost, None);
        Some(Loss {
            block,
            site: self.dropping_call(block).unwrap_or(self.client.machine.site),
            steps: lost,
        })
    }

    /// The call that has just returned, if a block is lost because nothing takes its result.
    fn dropping_call(&mut self, block: usize) -> Option<Site> {
        let machine = &mut self.client.machine;
        let has_returned = matches!(
            machine.context.program.instruction(machine.site).operation,
            Operation::Return(_)
        );
        let frame = machine.frames.last().filter(|_| has_returned)?;
        let instruction =
            frame.body.blocks[frame.block].instructions[frame.index.checked_sub(1)?];
        let (site, mut returned) = (Site { function: frame.function, instruction }, Vec::new());
        for &result in frame.body.instructions[instruction].operation.results() {
            machine.targets_of(machine.register(result), &mut returned);
        }
        machine.reached_from(returned)[block].then_some(site)
    }

    /// The finding for a failure of the script that was just told.
    fn finding(&mut self, exhibit: &Exhibit, script: &Script) -> Finding {
        let (context, names) = (self.client.machine.context, self.client.machine.names);
        let mut finding =
            exhibit.finding(context, &names.borrow(), Verdict::Warning, &Default::default(), None);
        let first =
            self.client.interface.calls[script.turns.first().map_or(0, |turn| turn.call)].function;
        if let Some(sequence) =
            self.client.transcript.as_ref().and_then(|own| own.sequence(&self.client.machine))
        {
            let entry = context.first_site(first, context.program.body(first).entry());
            finding.path.insert(0, Note::new(context.program.place(entry), sequence));
        }
        if let Some((draw, scene)) = self.draw.zip(exhibit.scene.as_ref()) {
            let entry = Entry {
                function: first,
                role: if context.library { Role::Exported } else { Role::Main },
            };
            finding.heap = Some(draw(
                entry,
                &mut names.borrow_mut(),
                scene,
                exhibit.subject.goal(exhibit.check).1,
            ));
        }
        finding.reproducer = context
            .options
            .writes_reproducers
            .then(|| self.reproducer(exhibit.check.rule, script))
            .flatten();
        finding
    }

    fn reproducer(&mut self, rule: Rule, script: &Script) -> Option<Reproducer> {
        // A leak shows only at the end, which its trace stops short of.
        if rule == Rule::MemoryLeak {
            let end =
                self.replay(script, Mode::Tell, 64 * self.client.machine.steps + 1_000_000, None);
            matches!(end, End::Returned | End::Finished | End::Exits).then_some(())?;
        }
        // A sanitizer stops at the first fault, and outside code may do anything.
        (self.client.passed.is_empty() && !self.client.machine.has_called_out).then_some(())?;
        reproducer::write(&self.client.machine, self.client.transcript.as_ref()?, rule)
    }
}
