//! Which steps of a path have a bearing on its fault, and where that fault begins.
//!
//! This is path slicing (Jhala and Majumdar, "Path Slicing"), cut down to what a reviewer would
//! mention. The slice holds the instructions whose values reach the fault. A branch matters if it
//! tests such a value, if only the way that it took leads to the next step that matters, or if
//! another way would have changed a variable of the slice. A guard that merely gives up over
//! something else is left out, and so is the end of an unrelated loop.

use rustc_hash::{FxHashMap, FxHashSet};

use super::long_loops::innermost;
use super::replay::{MomentId, Replay, Variable, block_of};
use crate::checks::Subject;
use crate::checks::message::callee_name;
use crate::diagnosis::is_allocation;
use crate::findings::{Diagnosis, Root, RootKind, Rule};
use crate::ir::{BlockId, Body, FunctionId, Operand, Operation, Register, Site};
use crate::trace::Happening;

pub struct Bearing {
    rule: Rule,
    /// The value of the pointer that the fault is about.
    pointer: Option<MomentId>,
    /// Where blocks of the fault's origin are allocated, and where one is last freed.
    births: Vec<MomentId>,
    release: Option<MomentId>,
    slice: FxHashSet<MomentId>,
    /// The variables that the slice reads or assigns.
    variables: FxHashSet<(FunctionId, Register)>,
    /// For a leak, the variable of the last frame that leads to the block.
    pub holder: Option<String>,
    /// Where the null that is dereferenced comes to be.
    pub null: Option<MomentId>,
    /// The indices of the happenings to tell, in order.
    pub told: Vec<usize>,
}

/// A branch, the block that it goes to, and the block of the next step that matters.
type Turn = (Site, BlockId, Option<BlockId>);

/// What the ways that a branch does not take would have done.
#[derive(Clone, Copy)]
enum Alternative {
    /// They end the program, or return at once.
    GivesUp {
        aborts: bool,
    },
    /// They pass the next step by, or change a variable of the slice.
    Differs,
    Rejoins,
}

impl Bearing {
    pub fn of(replay: &Replay<'_>, rule: Rule, subject: &Subject) -> Self {
        let moments = |wanted: &dyn Fn(&Happening) -> bool| {
            let own = replay.happenings.iter().filter(|entry| wanted(entry.1));
            own.map(|entry| entry.0).collect::<Vec<_>>()
        };
        let is_own = |origin| Some(origin) == subject.origin;
        let births = moments(
            &|told| matches!(*told, Happening::Born { origin, size: Some(_), .. } if is_own(origin)),
        );
        let releases = moments(&|told| matches!(*told, Happening::Freed(origin) if is_own(origin)));
        let pointer = subject.pointer.and_then(|pointer| replay.input(replay.end, pointer));
        let null = pointer.filter(|_| rule == Rule::NullDereference);
        let (slice, variables, holder, told) = Default::default();
        let mut bearing = Self {
            rule,
            pointer,
            births,
            release: releases.last().copied(),
            null: null.map(|pointer| replay.moments[pointer].object),
            slice,
            variables,
            holder,
            told,
        };
        bearing.take_slice(replay);
        bearing.choose_steps(replay, subject);
        bearing
    }

    pub fn concerns(&self, function: FunctionId, variable: Register) -> bool {
        self.variables.contains(&(function, variable))
    }

    /// Whether a moment's value is a block of the fault's origin.
    pub fn is_block(&self, replay: &Replay<'_>, moment: MomentId) -> bool {
        self.births.contains(&replay.moments[moment].object)
    }

    pub fn diagnosis(&self, replay: &Replay<'_>) -> Diagnosis {
        let mut failures = failures(replay).map(|moment| replay.moments[moment].site);
        let root = self.root(replay).map(|(moment, kind)| Root {
            call: replay.context.program.place(replay.moments[moment].site),
            kind,
        });
        let out_of_memory = failures.any(|site| is_allocation(replay.context, site));
        Diagnosis { root, out_of_memory, ..Diagnosis::default() }
    }

    /// The call that fails or frees, or else the outermost that has since returned from doing so.
    /// It is there that a test is missing, and not in a wrapper that hands its failure on.
    fn root(&self, replay: &Replay<'_>) -> Option<(MomentId, RootKind)> {
        let value = match self.rule {
            Rule::NullDereference => self.pointer?,
            // As in `text = realloc(text, size)`.
            Rule::MemoryLeak if !matches!(replay.operation(replay.end), Operation::Return(_)) => {
                replay.end
            }
            Rule::UseAfterFree | Rule::DoubleFree => {
                let is_running = |&moment: &MomentId| {
                    replay.moments[moment].frame.is_some_and(|id| !replay.frames[id].has_returned)
                };
                let call = replay.calls_around(self.release?).find(is_running)?;
                return Some((call, RootKind::Release));
            }
            _ => return None,
        };
        replay.sources(value).find_map(|source| {
            let own = &replay.moments[source];
            let is_same_call = |call: MomentId| {
                (replay.moments[call].site, replay.moments[call].frame) == (own.site, own.frame)
            };
            let mut earlier = failures(replay).filter(|&failure| failure <= source);
            let failure =
                earlier.rfind(|&failure| replay.calls_around(failure).any(is_same_call))?;
            Some(match is_allocation(replay.context, replay.moments[failure].site) {
                true => (source, RootKind::Allocation),
                false => (source, RootKind::Failure),
            })
        })
    }

    fn take_slice(&mut self, replay: &Replay<'_>) {
        let mut pending = match (self.rule, replay.operation(replay.end)) {
            (Rule::MemoryLeak, _) => {
                self.find_holder(replay).into_iter().chain(replay.replaced).collect()
            }
            (Rule::Assertion, _) => {
                let is_branch =
                    |&id: &MomentId| matches!(replay.operation(id), Operation::Branch { .. });
                Vec::from_iter((0..replay.end).rfind(is_branch))
            }
            (Rule::BufferOverrun, Operation::Call(_)) => vec![replay.end],
            (_, &Operation::Load { address, .. } | &Operation::Store { address, .. }) => {
                Vec::from_iter(replay.input(replay.end, address))
            }
            _ => Vec::from_iter(self.pointer),
        };
        // Only bounds and assertions depend on numbers.
        let is_numeric = matches!(self.rule, Rule::BufferOverrun | Rule::Assertion);
        while let Some(moment) = pending.pop() {
            if self.slice.insert(moment) {
                let own = &replay.moments[moment];
                pending.extend(own.source.iter().chain(own.inputs.iter().filter(|_| is_numeric)));
            }
        }
        for moment in self.slice.iter().copied().chain([replay.end]) {
            let (operation, function) =
                (replay.operation(moment), replay.moments[moment].site.function);
            let is_sliced = |&operand: &Operand| {
                replay.input(moment, operand).is_some_and(|input| self.slice.contains(&input))
            };
            let read = operation.operands().into_iter().filter(is_sliced);
            let assigned = operation.results().iter().copied().filter(|_| moment != replay.end);
            let registers = read.filter_map(Operand::register).chain(assigned);
            if replay.moments[moment].frame.is_some() {
                self.variables.extend(registers.map(|register| (function, register)));
            }
        }
    }

    /// Finds the variable that points to the lost block, or else to the nearest block that leads
    /// there. Gives the moment of its value.
    fn find_holder(&mut self, replay: &Replay<'_>) -> Option<MomentId> {
        let (frame, body) = (replay.moments[replay.end].frame?, replay.body(replay.end));
        let registers = (replay.frames[frame].registers.iter())
            .map(|(&register, &value)| (&body.registers[register].name, value));
        let slots = replay.variables.iter().filter_map(|(variable, &value)| match *variable {
            Variable::Local(own, slot) if own == frame => Some((&body.slots[slot].name, value)),
            _ => None,
        });
        let named =
            registers.chain(slots).filter_map(|(name, value)| Some((value, name.as_ref()?)));
        let named: Vec<_> = named.collect();
        let object = |value: MomentId| replay.moments[value].object;
        let mut objects = FxHashSet::from_iter(self.births.iter().copied());
        for _ in 0..=MOST_LINKS {
            let holders = named.iter().filter(|holder| objects.contains(&object(holder.0)));
            if let Some(&(value, name)) = holders.min_by_key(|&&(at, name)| (!object(at), at, name))
            {
                self.holder = Some(name.clone());
                return Some(value);
            }
            let cells = replay.cells.iter().filter(|cell| objects.contains(&object(*cell.1)));
            objects = cells.map(|(&(container, _), _)| container).collect();
        }
        None
    }

    /// Goes back along the path, knowing for each frame the next of its instructions that matters.
    fn choose_steps(&mut self, replay: &Replay<'_>, subject: &Subject) {
        let mut anchors = vec![None; replay.frames.len()];
        let mut alternatives = FxHashMap::<Turn, Alternative>::default();
        let used = used_inputs(replay);
        // Whether a step inside the latest call that was passed is told, and whether one matters.
        let mut inside = vec![(false, false); replay.frames.len()];
        let mut callees =
            (0..replay.frames.len()).rev().filter(|&id| replay.frames[id].call.is_some());
        let mut happenings = replay.happenings.iter().enumerate().rev().peekable();
        for (id, moment) in replay.moments.iter().enumerate().rev() {
            let Some(frame) = moment.frame else { continue };
            let mut matters = id == replay.end || self.slice.contains(&id);
            inside[frame].0 |= id == replay.end || self.null == Some(id);
            while let Some((index, &(_, happening))) = happenings.next_if(|entry| entry.1.0 == id) {
                let is_told = match *happening {
                    Happening::Branch(..) | Happening::Case(_) => {
                        let Some(way) = replay.way(id, happening) else { continue };
                        let turn = (moment.site, way, anchors[frame]);
                        let other = alternatives
                            .entry(turn)
                            .or_insert_with(|| self.alternative(replay, turn));
                        self.is_decisive(replay, id, *other)
                    }
                    Happening::Call(_) => {
                        let (is_told, is_sliced) =
                            callees.next().map_or((false, false), |id| inside[id]);
                        matters |= is_sliced;
                        is_told
                    }
                    Happening::Input(_) | Happening::Line(_) | Happening::Read(_) => {
                        let is_used = !matches!(happening, Happening::Input(_))
                            || used.contains(&callee_name(replay.context.program, moment.site));
                        // An input is told wherever it is, but the calls around it are not.
                        self.told.extend(is_used.then_some(index));
                        continue;
                    }
                    Happening::Born { origin, ref size, .. } => {
                        size.is_some() && Some(origin) == subject.origin
                    }
                    Happening::Freed(origin) => Some(origin) == subject.origin,
                    Happening::Compared(_) | Happening::Return => false,
                    _ => true,
                };
                self.told.extend(is_told.then_some(index));
                (matters, inside[frame].0) = (matters || is_told, inside[frame].0 || is_told);
            }
            if matters {
                anchors[frame] = Some(block_of(replay.body(id), moment.site.instruction));
                inside[frame].1 = true;
            }
        }
        self.told.reverse();
    }

    fn is_decisive(&self, replay: &Replay<'_>, branch: MomentId, other: Alternative) -> bool {
        let has_returned =
            replay.moments[branch].frame.is_some_and(|id| replay.frames[id].has_returned);
        match other {
            Alternative::Differs => true,
            Alternative::GivesUp { aborts: true } if has_returned => false,
            _ => self.tests_slice(replay, branch),
        }
    }

    /// Whether a moment reads a value of the slice, itself or through temporaries.
    fn tests_slice(&self, replay: &Replay<'_>, moment: MomentId) -> bool {
        let (operation, body) = (replay.operation(moment), replay.body(moment));
        match operation {
            Operation::Compare { right: Operand::Null, .. }
                if self.rule != Rule::NullDereference =>
            {
                false
            }
            Operation::Load { .. } => {
                replay.moments[moment].source.is_some_and(|stored| self.slice.contains(&stored))
            }
            _ => operation.operands().into_iter().filter_map(Operand::register).any(|register| {
                let Some(input) = replay.input(moment, Operand::Register(register)) else {
                    return false;
                };
                let is_temporary = !body.registers[register].variable
                    && body.registers[register].name.is_none()
                    && replay.moments[input].frame == replay.moments[moment].frame;
                self.slice.contains(&input) || is_temporary && self.tests_slice(replay, input)
            }),
        }
    }

    fn alternative(&self, replay: &Replay<'_>, (site, way, anchor): Turn) -> Alternative {
        let body = replay.context.program.body(site.function);
        let block = block_of(body, site.instruction);
        let mut others = body.successors(block);
        others.retain(|&other| other != way);
        if let [other] = others[..] {
            let mut operations =
                body.blocks[other].instructions.iter().map(|&id| &body.instructions[id].operation);
            if operations.clone().any(|operation| matches!(operation, Operation::Unreachable)) {
                return Alternative::GivesUp { aborts: true };
            }
            // Blocks keep the order of the source, in which a guard's way out comes first.
            if other < way && operations.any(|operation| is_of_return(body, operation)) {
                return Alternative::GivesUp { aborts: false };
            }
        }
        let cycle = innermost(replay.context.order(site.function), block);
        let (Some(anchor), true) = (anchor, cycle.is_none_or(|cycle| cycle.blocks.contains(&way)))
        else {
            return Alternative::Rejoins;
        };
        let [untaken, taken] = [others, vec![way]].map(|ways| reach(body, ways, [block, anchor]));
        // Whatever is done with a variable that leads to a lost block may have kept that block.
        let changes = |operation: &Operation| {
            let read = operation.operands().into_iter().filter_map(Operand::register);
            let read = read.filter(|_| self.rule == Rule::MemoryLeak);
            let mut touched = read.chain(operation.results().iter().copied());
            touched.any(|register| self.concerns(site.function, register))
        };
        let skipped = untaken.difference(&taken).filter(|&&block| block != anchor);
        let mut skipped = skipped.flat_map(|&block| &body.blocks[block].instructions);
        if !untaken.contains(&anchor)
            || skipped.any(|&id| changes(&body.instructions[id].operation))
        {
            Alternative::Differs
        } else {
            Alternative::Rejoins
        }
    }
}

/// A variable is named as a lost block's holder through at most so many other blocks.
const MOST_LINKS: usize = 8;

/// Whether an operation returns, or sets the nameless variable that holds what will be returned.
fn is_of_return(body: &Body, operation: &Operation) -> bool {
    let is_hidden = |&result: &Register| {
        body.registers[result].variable && body.registers[result].name.is_none()
    };
    matches!(operation, Operation::Return(_)) || operation.results().iter().any(is_hidden)
}

/// The blocks that some lead to, without going on from the `stops`.
fn reach(body: &Body, mut pending: Vec<BlockId>, stops: [BlockId; 2]) -> FxHashSet<BlockId> {
    let mut reached = FxHashSet::default();
    while let Some(block) = pending.pop() {
        if reached.insert(block) && !stops.contains(&block) {
            pending.extend(body.successors(block));
        }
    }
    reached
}

fn failures<'r>(replay: &'r Replay<'_>) -> impl DoubleEndedIterator<Item = MomentId> + 'r {
    let failures = replay.happenings.iter().filter(|entry| matches!(entry.1, Happening::Fails(_)));
    failures.map(|entry| entry.0)
}

/// The functions whose results the program reads somewhere on the path. Every result of such a
/// function is told, so that a reader can feed them to the program in order.
fn used_inputs<'t>(replay: &Replay<'t>) -> FxHashSet<Option<&'t str>> {
    let inputs = replay.happenings.iter().filter(|entry| matches!(entry.1, Happening::Input(_)));
    let sites: FxHashSet<Site> = inputs.map(|entry| replay.moments[entry.0].site).collect();
    let program = replay.context.program;
    let is_read = |site: &Site| {
        let mut instructions = program.body(site.function).instructions.values();
        let results = program.instruction(*site).operation.results();
        instructions.any(|other| results.iter().any(|&result| other.operation.reads(result)))
    };
    sites.into_iter().filter(is_read).map(|site| callee_name(program, site)).collect()
}
