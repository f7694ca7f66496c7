//! A trace with the instructions between its happenings filled in, and the flow of values through
//! them: its dynamic dependence graph.
//!
//! A trace has every branch, call and return, so the rest of the path follows from the program.
//! Memory is modelled roughly, with one cell for each member of each object, and a trace that
//! cannot be followed (through `longjmp`, say) leaves a gap. That is good enough, because a replay
//! only chooses a finding's words and steps. No verdict rests on it.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::solve::Model;
use crate::ir::{
    BlockId, Body, Callee, FunctionId, GlobalId, InstructionId, Operand, Operation, RecordId,
    Register, Site, Slot, Step, Type,
};
use crate::program::Context;
use crate::trace::{Happening, Trace};

/// Instructions are filled in only between so many happenings at the end.
const MOST_FOLLOWED: usize = 20_000;

/// An index among the moments, which are in the order of the path.
pub type MomentId = usize;
pub type FrameId = usize;
type Member = Option<(RecordId, u64)>;

/// One execution of an instruction, which also stands for the value that it gives. A value that no
/// instruction gave, such as an entry's argument, gets a moment where it is first read.
pub struct Moment {
    pub site: Site,
    /// `None` for such a given value.
    pub frame: Option<FrameId>,
    pub inputs: SmallVec<[MomentId; 3]>,
    /// The input that it hands on, perhaps at another offset.
    pub source: Option<MomentId>,
    /// The first of its sources. If it is a pointer, that stands for its block.
    pub object: MomentId,
    member: Member,
}

/// One activation of a function.
pub struct Frame {
    pub function: FunctionId,
    pub call: Option<MomentId>,
    pub has_returned: bool,
    pub registers: FxHashMap<Register, MomentId>,
    next: Option<InstructionId>,
    /// The instruction that is running, which may have more to tell.
    current: Option<MomentId>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Variable {
    Local(FrameId, Slot),
    Global(GlobalId),
}

pub struct Replay<'t> {
    pub context: &'t Context<'t>,
    pub model: &'t Model,
    pub moments: Vec<Moment>,
    pub frames: Vec<Frame>,
    pub happenings: Vec<(MomentId, &'t Happening)>,
    /// The moment of the fault.
    pub end: MomentId,
    /// The value that the fault's instruction overwrites.
    pub replaced: Option<MomentId>,
    /// The object that each variable in memory is.
    pub variables: FxHashMap<Variable, MomentId>,
    /// The last value in each member of each object.
    pub cells: FxHashMap<(MomentId, Member), MomentId>,
    stack: Vec<FrameId>,
}

/// The instructions of a block have consecutive numbers.
pub fn block_of(body: &Body, instruction: InstructionId) -> BlockId {
    let blocks = body.blocks.values().as_slice();
    BlockId::from_u32(
        blocks.partition_point(|block| block.instructions[0] <= instruction) as u32 - 1,
    )
}

impl<'t> Replay<'t> {
    /// Follows a trace up to the fault at `end`.
    pub fn new(context: &'t Context<'t>, trace: &'t Trace, model: &'t Model, end: Site) -> Self {
        let (moments, frames, happenings, end_moment, replaced, variables, cells, stack) =
            Default::default();
        let mut replay = Self {
            context,
            model,
            moments,
            frames,
            happenings,
            end: end_moment,
            replaced,
            variables,
            cells,
            stack,
        };
        // A block that a `return` loses is lost by the frame that returns.
        let is_past_end =
            |(site, told): &&(Site, Happening)| *site == end && matches!(told, Happening::Return);
        let mut newest_first = trace.happenings().peekable();
        newest_first.next_if(is_past_end);
        let newest_first: Vec<_> = newest_first.collect();
        for (age, (site, happening)) in newest_first.into_iter().enumerate().rev() {
            let is_recent = age < MOST_FOLLOWED;
            if is_recent || !is_decision(happening) {
                let moment = replay.reach(*site, is_recent);
                replay.happenings.push((moment, happening));
                replay.follow(moment, happening);
            }
        }
        replay.end = replay.reach(end, true);
        replay
    }

    pub fn operation(&self, moment: MomentId) -> &'t Operation {
        &self.context.program.instruction(self.moments[moment].site).operation
    }

    pub fn body(&self, moment: MomentId) -> &'t Body {
        self.context.program.body(self.moments[moment].site.function)
    }

    pub fn happenings_at(&self, moment: MomentId) -> impl Iterator<Item = &'t Happening> {
        let first = self.happenings.partition_point(|entry| entry.0 < moment);
        let own = self.happenings[first..].iter().take_while(move |entry| entry.0 == moment);
        own.map(|entry| entry.1)
    }

    /// The moment, and those that have handed its value on to it, newest first.
    pub fn sources(&self, moment: MomentId) -> impl Iterator<Item = MomentId> {
        std::iter::successors(Some(moment), |&moment| self.moments[moment].source)
    }

    /// The moment, and the calls that it lies in, innermost first.
    pub fn calls_around(&self, moment: MomentId) -> impl Iterator<Item = MomentId> {
        std::iter::successors(Some(moment), |&moment| self.frames[self.moments[moment].frame?].call)
    }

    /// The moment that gave one of a moment's operands its value.
    pub fn input(&self, moment: MomentId, operand: Operand) -> Option<MomentId> {
        let mut operands = self.operation(moment).operands().into_iter().filter(has_moment);
        self.moments[moment].inputs.get(operands.position(|own| own == operand)?).copied()
    }

    /// The block that a branch or a switch goes to.
    pub fn way(&self, moment: MomentId, happening: &Happening) -> Option<BlockId> {
        match (self.operation(moment), happening) {
            (Operation::Branch { then, otherwise, .. }, Happening::Branch(taken, _)) => {
                Some(if *taken { *then } else { *otherwise })
            }
            (Operation::Switch { default, .. }, Happening::Case(None)) => Some(*default),
            (Operation::Switch { value, cases, .. }, Happening::Case(Some(number))) => {
                let Type::Int(bits) = self.context.program.type_of(self.body(moment), *value)
                else {
                    return None;
                };
                let number = Operand::integer(bits, self.model.value(number) as i64);
                let case = cases.iter().find(|case| Operand::integer(bits, case.0) == number)?;
                Some(case.1)
            }
            _ => None,
        }
    }

    fn top(&self) -> FrameId {
        self.stack[self.stack.len() - 1]
    }

    fn enter(&mut self, function: FunctionId, call: Option<MomentId>) {
        let next = Some(
            self.context
                .first_site(function, self.context.program.body(function).entry())
                .instruction,
        );
        let (has_returned, registers, current) = Default::default();
        self.stack.push(self.frames.len());
        self.frames.push(Frame { function, call, has_returned, registers, next, current });
    }

    /// Goes on to an instruction, and executes those on the way if `fills_in`.
    fn reach(&mut self, site: Site, fills_in: bool) -> MomentId {
        match self.stack.iter().rposition(|&frame| self.frames[frame].function == site.function) {
            Some(depth) => self.stack.truncate(depth + 1),
            None => self.enter(site.function, None),
        }
        let Frame { next, current, .. } = self.frames[self.top()];
        if let Some(current) = current.filter(|&current| self.moments[current].site == site) {
            return current;
        }
        let between = next.filter(|_| fills_in).and_then(|next| self.straight_run(next, site));
        for instruction in between.unwrap_or_default() {
            self.execute(Site { instruction, ..site });
        }
        self.execute(site)
    }

    /// The instructions from `next` up to the goal, if no branch that a trace tells of lies between.
    fn straight_run(&self, mut next: InstructionId, goal: Site) -> Option<Vec<InstructionId>> {
        let body = self.context.program.body(goal.function);
        let assertions = &self.context.outline(goal.function).assertions;
        let mut run = Vec::new();
        while next != goal.instruction && run.len() < body.instructions.len() {
            run.push(next);
            let operation = &body.instructions[next].operation;
            let block = match operation.successors()[..] {
                [] if matches!(operation, Operation::Return(_) | Operation::Unreachable) => {
                    return None;
                }
                [] => {
                    next = InstructionId::from_u32(next.as_u32() + 1);
                    continue;
                }
                [only] => only,
                [failing, passing] | [passing, failing] if assertions[failing].is_some() => {
                    if assertions[failing] == Some(goal.instruction) {
                        failing
                    } else {
                        passing
                    }
                }
                _ => return None,
            };
            next = body.blocks[block].instructions[0];
        }
        (next == goal.instruction).then_some(run)
    }

    fn execute(&mut self, site: Site) -> MomentId {
        let (frame, operation) = (self.top(), &self.context.program.instruction(site).operation);
        let operands = operation.operands().into_iter();
        let mut inputs: SmallVec<_> = operands.filter_map(|each| self.value(site, each)).collect();
        let (source, member) = self.handed_on(site, operation);
        if matches!(operation, Operation::Load { .. }) {
            inputs.extend(source);
        }
        let moment = self.add(site, Some(frame), inputs, source);
        self.moments[moment].member = member;
        self.replaced = match *operation {
            Operation::Store { address, .. } => {
                self.cell(site, address).and_then(|cell| self.cells.insert(cell, moment))
            }
            _ => None,
        };
        let frame = &mut self.frames[frame];
        for &result in operation.results() {
            self.replaced = frame.registers.insert(result, moment);
        }
        let instructions = &self.context.program.body(site.function).instructions;
        frame.next = Some(InstructionId::from_u32(site.instruction.as_u32() + 1))
            .filter(|&next| instructions.is_valid(next));
        frame.current = Some(moment);
        moment
    }

    /// The value that an instruction hands on, and the member that it then points to.
    fn handed_on(&mut self, site: Site, operation: &Operation) -> (Option<MomentId>, Member) {
        let source = match *operation {
            Operation::Copy { value, .. }
            | Operation::Store { value, .. }
            | Operation::Offset { base: value, .. } => self.value(site, value),
            Operation::Return(ref values) => values.first().and_then(|&one| self.value(site, one)),
            Operation::Load { address, .. } => self.cell(site, address).map(|cell| {
                let stored = self.cells.get(&cell).copied().unwrap_or_else(|| self.given(site));
                *self.cells.entry(cell).or_insert(stored)
            }),
            _ => None,
        };
        let steps = if let Operation::Offset { steps, .. } = operation { &steps[..] } else { &[] };
        let selected = steps.iter().rev().find_map(|step| match *step {
            Step::Field { record, offset, .. } => Some((record, offset)),
            _ => None,
        });
        (source, selected.or_else(|| self.moments[source?].member))
    }

    fn cell(&mut self, site: Site, address: Operand) -> Option<(MomentId, Member)> {
        let address = self.value(site, address)?;
        Some((self.moments[address].object, self.moments[address].member))
    }

    fn value(&mut self, site: Site, operand: Operand) -> Option<MomentId> {
        let frame = self.top();
        let variable = match operand {
            Operand::Register(register) => {
                let known = self.frames[frame].registers.get(&register).copied();
                let moment = known.unwrap_or_else(|| self.given(site));
                return Some(*self.frames[frame].registers.entry(register).or_insert(moment));
            }
            Operand::Slot(slot) => Variable::Local(frame, slot),
            Operand::Global(global, _) => Variable::Global(global),
            _ => return None,
        };
        let moment = self.variables.get(&variable).copied().unwrap_or_else(|| self.given(site));
        Some(*self.variables.entry(variable).or_insert(moment))
    }

    fn given(&mut self, site: Site) -> MomentId {
        self.add(site, None, SmallVec::new(), None)
    }

    fn add(
        &mut self,
        site: Site,
        frame: Option<FrameId>,
        inputs: SmallVec<[MomentId; 3]>,
        source: Option<MomentId>,
    ) -> MomentId {
        let object = source.map_or(self.moments.len(), |source| self.moments[source].object);
        let member = source.and_then(|source| self.moments[source].member);
        self.moments.push(Moment { site, frame, inputs, source, object, member });
        self.moments.len() - 1
    }

    /// Passes control on as a happening says.
    fn follow(&mut self, moment: MomentId, happening: &Happening) {
        match *happening {
            Happening::Call(function) => self.call(moment, function),
            Happening::Return => self.leave(moment),
            Happening::Branch(..) | Happening::Case(_) => {
                let block = self.way(moment, happening).map(|way| &self.body(moment).blocks[way]);
                let (top, next) = (self.top(), block.map(|block| block.instructions[0]));
                (self.frames[top].next, self.frames[top].current) = (next, None);
            }
            _ => {}
        }
    }

    /// The call that a moment makes to this function, and not to a library that calls it back.
    fn own_call(&self, moment: MomentId, function: FunctionId) -> Option<&'t crate::ir::Call> {
        let Operation::Call(call) = self.operation(moment) else { return None };
        (!matches!(call.callee, Callee::Direct(other) if other != function)).then_some(call)
    }

    fn call(&mut self, moment: MomentId, function: FunctionId) {
        let arguments = self.own_call(moment, function).map_or(&[][..], |call| &call.arguments);
        let pairs = self.context.program.body(function).parameters.iter().zip(arguments);
        let received: Vec<_> = pairs
            .filter_map(|(&parameter, &argument)| Some((parameter, self.input(moment, argument)?)))
            .collect();
        self.enter(function, Some(moment));
        let top = self.top();
        self.frames[top].registers.extend(received);
    }

    /// A call that returns has a second moment, for its result.
    fn leave(&mut self, moment: MomentId) {
        let Some(frame) = self.stack.pop().map(|frame| &mut self.frames[frame]) else { return };
        (frame.has_returned, frame.registers) = (true, FxHashMap::default());
        let (Some(entered), function) = (frame.call, frame.function) else { return };
        let Moment { site, frame: Some(caller), .. } = self.moments[entered] else { return };
        if let Some(call) = self.own_call(entered, function) {
            let result = self.add(site, Some(caller), [moment][..].into(), Some(moment));
            self.frames[caller].registers.extend(call.results.iter().map(|&each| (each, result)));
            self.frames[caller].current = Some(result);
        }
    }
}

fn has_moment(operand: &Operand) -> bool {
    matches!(operand, Operand::Register(_) | Operand::Slot(_) | Operand::Global(..))
}

fn is_decision(happening: &Happening) -> bool {
    matches!(happening, Happening::Compared(_) | Happening::Branch(..) | Happening::Case(_))
}
