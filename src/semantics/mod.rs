//! Transfer functions: what one instruction does to one state.
//!
//! The fixpoint and the search for failing paths both run these. An instruction that needs a case
//! split interrupts itself and is tried again on each side, so until its last chance to interrupt
//! it may only refine the state.

mod access;
mod addresses;
mod arithmetic;
mod calls;
mod checks;
mod comparisons;
mod control;
mod extent;
pub mod frames;
mod integers;
mod library;
mod products;
mod values;
mod volatile;

pub use access::Access;
pub use arithmetic::exact_quotient;

use crate::checks::Direction;
use crate::checks::Recorder;
use crate::ir::{BlockId, Body, FunctionId, Operand, Operation, Register, Site, Slot, Type};
use crate::memory::Threshold;
use crate::memory::{
    Contents, Fill, Memory, Node, NodeId, Pointer, Source, Split, Storage, Target, Value, charge,
};
use crate::numeric::{Constraint, Linear};
use crate::program::{AllocationSite, Outline};
use crate::state::{Env, Exhausted, State};
use crate::trace::Happening;

/// Where control goes after an instruction.
#[derive(Clone, Debug)]
pub enum Flow {
    Next,
    Goto(BlockId),
    /// Runs a function's body. Unless it is a `callback`, its results are the instruction's.
    Call {
        function: FunctionId,
        arguments: Vec<Value>,
        callback: bool,
    },
    Return(Vec<Value>),
    /// Leaves by `longjmp`, for a `setjmp` of one of the running functions.
    Jump,
    /// The program ends, or the path leaves the entry by `longjmp`.
    Stop,
}

pub enum Interrupt {
    Split(Constraint),
    /// Try again with each target of the pointer in this register.
    Targets(Register),
    /// Try again with each of so many answers to [`Step::choose`].
    Choose(usize),
    /// No execution goes on.
    Dead,
}

pub type Attempt<T> = Result<T, Interrupt>;

impl From<Split> for Interrupt {
    fn from(split: Split) -> Self {
        Self::Split(split.0)
    }
}

/// What an instruction keeps from one try to the next.
#[derive(Clone, Default)]
struct Progress {
    tries: u32,
    choices: Vec<usize>,
    numbers: Vec<(usize, Linear)>,
}

/// One try of one instruction.
pub struct Step<'r, 'a> {
    pub env: &'r mut Env<'a>,
    pub recorder: &'r mut Recorder,
    pub state: &'r mut State,
    pub site: Site,
    pub body: &'a Body,
    pub outline: &'a Outline,
    progress: &'r mut Progress,
    choices_made: usize,
    /// Outcomes besides the one that the try returns.
    outcomes: &'r mut Outcomes,
}

/// An instruction that still interrupts itself after so many tries will not finish.
const MOST_TRIES: u32 = 600;
/// What an instruction costs, in the numeric domains' steps.
const COST: usize = 10;

/// What comes of running an instruction.
#[derive(Default)]
pub struct Outcomes {
    pub states: Vec<(State, Flow)>,
    /// Inside a loop: the guards and checks that it met, which a widening should stop at.
    pub thresholds: Vec<Threshold>,
    /// Inside a loop: how far apart the two constants were that it compared.
    pub gap: Option<i128>,
}

/// Runs one instruction, and adds its outcomes to `outcomes`.
pub fn step(
    env: &mut Env<'_>,
    recorder: &mut Recorder,
    site: Site,
    state: State,
    outcomes: &mut Outcomes,
) -> Result<(), Exhausted> {
    let (body, outline) =
        (env.context.program.body(site.function), env.context.outline(site.function));
    let first = outcomes.states.len();
    let mut pending = Vec::new();
    let mut next = Some((state, Progress::default()));
    while let Some((mut state, mut progress)) = next.take().or_else(|| pending.pop()) {
        charge(COST);
        progress.tries += 1;
        if progress.tries > MOST_TRIES {
            return Err(Exhausted);
        }
        let mut step = Step {
            env,
            recorder,
            state: &mut state,
            site,
            body,
            outline,
            progress: &mut progress,
            choices_made: 0,
            outcomes,
        };
        match step.execute(&body.instructions[site.instruction].operation) {
            Ok(_) if state.memory.is_unreachable() => {}
            Ok(flow) => outcomes.states.push((state, flow)),
            Err(interrupt) => {
                env.within_budget()?;
                cases(interrupt, state, progress, &mut pending);
            }
        }
    }
    for (state, flow) in &mut outcomes.states[first..] {
        state.memory.close();
        if !matches!(flow, Flow::Call { .. }) {
            env.kill_dead_variables(state, site);
        }
    }
    Ok(())
}

/// The states to try again on, in the reverse of the order to try them in.
fn cases(
    interrupt: Interrupt,
    state: State,
    progress: Progress,
    pending: &mut Vec<(State, Progress)>,
) {
    match interrupt {
        Interrupt::Split(constraint) => {
            for (constraint, mut state) in
                [(constraint.negate(), state.clone()), (constraint, state)]
            {
                if state.memory.decide(constraint) {
                    pending.push((state, progress.clone()));
                }
            }
        }
        Interrupt::Targets(register) => {
            let pointer = state.memory.register(register).and_then(Value::as_pointer);
            for (pointer, &target) in
                pointer.iter().flat_map(|p| p.targets.iter().rev().map(move |target| (*p, target)))
            {
                let mut state = state.clone();
                state.memory.guess();
                state.memory.set_register(
                    register,
                    Pointer { targets: [target].into(), ..pointer.clone() }.into(),
                );
                pending.push((state, progress.clone()));
            }
        }
        Interrupt::Choose(count) => {
            for choice in (0..count).rev() {
                let mut progress = progress.clone();
                progress.choices.push(choice);
                pending.push((state.clone(), progress));
            }
        }
        Interrupt::Dead => {}
    }
}

impl Step<'_, '_> {
    pub fn memory(&mut self) -> &mut Memory {
        &mut self.state.memory
    }

    /// One of `count` alternatives, each of which can happen.
    pub fn choose(&mut self, count: usize) -> Attempt<usize> {
        if count == 1 {
            return Ok(0);
        }
        self.choices_made += 1;
        self.progress.choices.get(self.choices_made - 1).copied().ok_or(Interrupt::Choose(count))
    }

    /// A number that must be the same on every try, since a split may speak of it.
    pub fn once(&mut self, key: usize, make: impl FnOnce(&mut Self) -> Linear) -> Linear {
        if let Some(entry) = self.progress.numbers.iter().find(|entry| entry.0 == key) {
            return entry.1.clone();
        }
        let number = make(self);
        self.progress.numbers.push((key, number.clone()));
        number
    }

    pub fn settle(&self, constraint: Constraint) -> Attempt<bool> {
        Ok(self.state.memory.settle(constraint)?)
    }

    /// Whether it is worth two states to keep a value exact.
    pub fn is_thorough(&self) -> bool {
        self.env.policy.thorough
    }

    pub fn type_of(&self, operand: Operand) -> Type {
        self.env.context.program.type_of(self.body, operand)
    }

    pub fn pointer_bits(&self) -> u32 {
        8 * self.env.setting.pointer_bytes as u32
    }

    /// The number of bits in an operand, taken as an integer.
    pub fn bits_of(&self, operand: Operand) -> u32 {
        match self.type_of(operand) {
            Type::Int(bits) => bits,
            Type::Pointer => self.pointer_bits(),
            Type::Opaque(bytes) => 8 * bytes.clamp(1, 8) as u32,
        }
    }

    fn local(&mut self, slot: Slot) -> NodeId {
        let depth = self.state.memory.depth();
        let id = NodeId::Local(depth, slot);
        if self.state.memory.get(id).is_none() {
            let origin = self.env.names.origin(AllocationSite::Local(self.site.function, slot));
            let regions = self.env.context.facts.points_to(self.site.function, Operand::Slot(slot));
            let size = self.body.slots[slot].size.into();
            self.state.memory.insert(
                id,
                Node::new(Storage::Stack(depth), origin, regions, size, Fill::Uninitialized),
            );
            let trail = self.state.memory.trail.len();
            self.tell(|| Happening::Born { origin, size: None, trail });
        }
        id
    }

    pub fn value(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Register(register) => self
                .state
                .memory
                .register(register)
                .cloned()
                .unwrap_or(Value::Fill(Fill::Uninitialized)),
            Operand::Int { bits, value } => Value::constant(value.into(), bits),
            Operand::Slot(slot) => Pointer::to(Target::Node(self.local(slot)), 0).into(),
            Operand::Undefined(_) => Value::Fill(Fill::Uninitialized),
            _ => crate::program::address(operand).map_or(Value::LOST, Value::from),
        }
    }

    pub fn assign(&mut self, register: Register, mut value: Value) {
        self.outline.mark_walker(register, &mut value);
        self.state.memory.set_register(register, value);
    }

    /// Lets the blocks that an operand points to escape.
    pub fn lose(&mut self, operand: Operand, source: Source) {
        for id in self.value(operand).nodes() {
            self.state.memory.escape(id, source);
        }
    }

    fn execute(&mut self, operation: &Operation) -> Attempt<Flow> {
        let (result, value) = match operation {
            Operation::Copy { result, value } => (*result, self.copied(*value)),
            Operation::Binary { result, operator, left, right, wrap } => {
                (*result, self.binary(*operator, *left, *right, *wrap)?)
            }
            Operation::Compare { result, predicate, left, right } => {
                (*result, self.compare(*predicate, *left, *right)?)
            }
            Operation::Resize { result, value, signed } => {
                (*result, self.resize(*value, self.bits_of(Operand::Register(*result)), *signed)?)
            }
            Operation::Select { result, condition, then, otherwise } => {
                let test = self.test(*condition)?;
                let chosen = if self.settle(test)? { then } else { otherwise };
                (*result, self.value(*chosen))
            }
            Operation::Offset { result, base, steps } => (*result, self.offset(*base, steps)?),
            Operation::Load { result, address, volatile } => {
                (*result, self.load(*result, *address, *volatile)?)
            }
            Operation::Allocate { result, count, stride, .. } => {
                (*result, self.allocate_on_stack(*count, *stride)?)
            }
            Operation::SaveStack { result } => {
                (*result, Pointer::to(Target::Handle, self.site.instruction.as_u32() as u64).into())
            }
            _ => return self.execute_statement(operation),
        };
        self.assign(result, value);
        Ok(Flow::Next)
    }

    fn execute_statement(&mut self, operation: &Operation) -> Attempt<Flow> {
        match operation {
            Operation::Store { address, value, .. } => {
                let size = self.env.context.program.size_of(self.type_of(*value));
                let access = self.access(*address, 0, &size.into(), Direction::Write)?;
                let value = self.copied(*value);
                self.store(&access, size, value)?;
            }
            Operation::RestoreStack { mark } => self.restore_stack(*mark),
            // A variable may still be in scope, if a jump has skipped its end.
            Operation::BeginLife(slot) => {
                let id = NodeId::Local(self.state.memory.depth(), *slot);
                if self.env.is_tracing() {
                    self.local(*slot);
                }
                if self.state.memory.get(id).is_some() {
                    let node = self.state.memory.node_mut(id);
                    (node.contents, node.texts) =
                        (Contents::filled(Fill::Uninitialized), Vec::new());
                }
            }
            Operation::EndLife(slot) => {
                self.state.memory.retire(NodeId::Local(self.state.memory.depth(), *slot), self.site)
            }
            Operation::Unknown { results, inputs, .. } => {
                inputs.iter().for_each(|input| self.lose(*input, Source::Approximate));
                results.iter().for_each(|result| self.assign(*result, Value::LOST));
            }
            Operation::StartVarargs { list, bytes } => self.start_varargs(*list, *bytes)?,
            Operation::Call(call) => return self.call(call),
            _ => return self.terminate(operation),
        }
        Ok(Flow::Next)
    }

    /// An operand's value for a second holder. Unknown bits get a name first, so that what is
    /// learned through one copy holds for the other.
    pub fn copied(&mut self, operand: Operand) -> Value {
        let value = self.value(operand);
        match (operand, &value) {
            (Operand::Register(register), Value::Fill(Fill::Any(_))) => {
                let value = self.named(
                    value,
                    self.body.registers[register].ty,
                    self.outline.signed[register],
                );
                self.state.memory.set_register(register, value.clone());
                value
            }
            _ => value,
        }
    }

    /// The value in the form that a register of this type holds.
    pub fn named(&mut self, value: Value, ty: Type, signed: bool) -> Value {
        match (&value, ty) {
            (Value::Fill(Fill::Zero), Type::Int(bits)) => Value::constant(0, bits),
            (Value::Fill(Fill::Any(source)), Type::Int(bits)) => {
                self.state.memory.fresh_int(*source, bits, signed && bits > 1).into()
            }
            (Value::Int(int), Type::Int(bits)) if int.bits > bits => {
                self.narrowed(int.value.clone(), bits).into()
            }
            (Value::Int(int), Type::Int(bits)) if int.bits < bits => {
                match self.state.memory.reading(int, false) {
                    Some(value) => self.narrowed(value, bits).into(),
                    None => self.named(Value::LOST, ty, signed),
                }
            }
            (Value::Test(test, _), Type::Int(bits)) => Value::Test(test.clone(), bits),
            (Value::Fill(Fill::Zero | Fill::Any(_)) | Value::Pointer(_), Type::Pointer) => {
                self.normal_pointer(value)
            }
            _ => value,
        }
    }
}
