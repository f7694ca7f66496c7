//! A program's user or a library's client, which plays one script after another.

use std::rc::Rc;

use super::arguments::{Dealings, Form, Gift, Place};
use super::holdings::{Handle, Holdings};
use super::interface::{Call, CallId, Interface, Kind, Part};
use super::script::{Script, Turn};
use super::transcript::Transcript;
use crate::concrete::{Address, Byte, End, Fault, Input, Key, Machine, Mode, Tape, Word};
use crate::findings::Rule;
use crate::ir::{FunctionId, Operand, Operation, Site};
use crate::program::{AllocationSite, Check, Stack};

/// What a run has shown to be wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Symptom {
    Fault(Check),
    /// A block from this allocation is lost, which no other lost block leads to.
    Leak(Site, Stack),
}

/// How a script is to be played.
#[derive(Clone, Copy)]
pub struct Terms {
    pub mode: Mode,
    /// How far from zero open inputs are picked.
    pub scale: i64,
    pub steps: u64,
    /// The fault to stop at. A program with `main` goes on past any other.
    pub stop: Option<Check>,
}

pub struct Client<'a> {
    pub machine: Machine<'a>,
    pub interface: &'a Interface<'a>,
    terms: Terms,
    /// The turn that is being played, and how many have come back.
    pub turn: usize,
    pub completed: usize,
    pub holdings: Holdings,
    /// The kinds of handle that it had after the last turn, and the call of that turn.
    pub last_holdings: Vec<Kind>,
    pub last_call: Option<CallId>,
    pub gifts: Vec<Gift>,
    /// The strings that were passed, with their bytes at the time.
    pub texts: Vec<(usize, Vec<Byte>)>,
    /// The arguments that were null, with their turns.
    pub nulls: Vec<(Input, usize)>,
    pub dealings: Dealings,
    /// How many pointers deep the value is that is being made.
    pub depth: u32,
    /// The client's structs that were freed before the turn began.
    pub freed_before: Vec<usize>,
    pub symptoms: Vec<Symptom>,
    /// The faults that the run has gone past, with their blocks.
    pub passed: Vec<(Site, Option<usize>)>,
    pub transcript: Option<Transcript>,
}

/// A run goes on past so many faults.
const MOST_PASSED: usize = 400;
/// What it costs to start a run or a turn, in instructions.
const TURN_COST: u64 = 40;
/// The source of the choice among the destructors of one kind.
pub const CLOSER: Key = Key::Argument(u32::MAX);

impl<'a> Client<'a> {
    pub fn new(machine: Machine<'a>, interface: &'a Interface<'a>) -> Self {
        let (holdings, gifts, texts, nulls, dealings, freed_before, symptoms, passed) =
            Default::default();
        Self {
            machine,
            interface,
            terms: Terms { mode: Mode::Search, scale: 1, steps: 0, stop: None },
            turn: 0,
            completed: 0,
            holdings,
            last_holdings: Vec::new(),
            last_call: None,
            gifts,
            texts,
            nulls,
            dealings,
            depth: 0,
            freed_before,
            symptoms,
            passed,
            transcript: None,
        }
    }

    /// Plays a script from the start of the program, and leaves what it finds in `symptoms`.
    pub fn play(&mut self, script: &Script, terms: Terms) -> End {
        self.machine.reset(terms.scale, terms.mode);
        self.machine.steps += TURN_COST;
        (self.terms, self.turn, self.completed, self.depth) = (terms, 0, 0, 0);
        self.transcript = (terms.mode == Mode::Tell).then(Transcript::default);
        self.holdings.0.clear();
        self.last_holdings.clear();
        self.gifts.clear();
        self.texts.clear();
        self.nulls.clear();
        self.symptoms.clear();
        self.passed.clear();
        let end = self.perform(script).err().unwrap_or(End::Returned);
        if matches!(end, End::Returned | End::Finished | End::Exits) {
            self.machine.inputs.note_end();
        }
        // What is lost on the way to another fault is most often a part of that fault.
        if !matches!(end, End::Fault(_)) && terms.mode == Mode::Search {
            let leaks: Vec<_> = self.leaks().into_iter().map(|leak| leak.1).collect();
            self.symptoms.extend(leaks);
            self.symptoms.dedup();
        }
        end
    }

    /// The script as it was just played, with all its inputs decided.
    pub fn recording(&self, script: &Script) -> Script {
        let mut tapes = self.machine.inputs.tapes(script.turns.len() + 1);
        let closing = Rc::new(tapes.pop().unwrap_or_default());
        let turn = |(turn, tape): (&Turn, Tape)| Turn { call: turn.call, tape: Rc::new(tape) };
        Script {
            turns: script.turns.iter().zip(tapes).take(self.turn + 1).map(turn).collect(),
            closing,
        }
    }

    /// The blocks that are lost, but for those that only hang from other such.
    pub fn leaks(&mut self) -> Vec<(usize, Symptom)> {
        let mut lost = self.machine.lost_blocks();
        lost.retain(|&block| self.passed.iter().all(|fault| fault.1 != Some(block)));
        let mut roots: Vec<usize> = Vec::new();
        let mut reached = fixedbitset::FixedBitSet::with_capacity(self.machine.blocks.len());
        for block in lost {
            if !reached[block] && roots.len() < 16 {
                let own = self.machine.reached_from(vec![block]);
                roots.retain(|&root| !own[root]);
                roots.push(block);
                reached.union_with(&own);
            }
        }
        let leak = |block: usize| match self.machine.blocks[block].allocation_site {
            AllocationSite::Heap(site, stack) => Some((block, Symptom::Leak(site, stack))),
            _ => None,
        };
        roots.into_iter().filter_map(leak).collect()
    }

    fn perform(&mut self, script: &Script) -> Result<(), End> {
        let (program, interface) = (self.machine.context.program, self.interface);
        self.machine
            .inputs
            .begin_turn(0, script.turns.first().map(|turn| turn.tape.clone()).unwrap_or_default());
        for &constructor in &program.constructors {
            self.run_hook(constructor)?;
        }
        for (id, _) in interface.calls.iter().enumerate().filter(|call| call.1.part == Part::Setup)
        {
            self.take_turn(id)?;
        }
        let mut is_in_main = false;
        for (index, Turn { call, tape }) in script.turns.iter().enumerate() {
            if index > 0 {
                self.machine.inputs.begin_turn(index, tape.clone());
            }
            let part = interface.calls[*call].part;
            (self.turn, self.last_call) = (index, Some(*call));
            // The turns after that of `main` are those of outside code, once `main` calls that.
            self.machine.waits_for_outside = part == Part::Main && script.turns.len() > 1;
            match self.take_turn(*call) {
                Err(End::CallsOut) => is_in_main = true,
                Ok(()) if part == Part::Main => return self.exit(),
                Err(End::Exits) if part == Part::Main => {
                    return self.exit().and(Err(End::Finished));
                }
                outcome => outcome?,
            }
            self.completed = index + usize::from(part != Part::Teardown);
            if part == Part::Teardown {
                return Ok(());
            }
        }
        if is_in_main {
            return Err(End::Astray);
        }
        self.turn = script.turns.len();
        self.last_holdings.extend(self.holdings.0.iter().map(|handle| handle.kind));
        self.machine.inputs.begin_turn(self.turn, script.closing.clone());
        self.close()
    }

    /// Runs the exit handlers, the newest first, and then the destructors.
    fn exit(&mut self) -> Result<(), End> {
        while let Some(handler) = self.machine.exit_handlers.pop() {
            let Word::Function(function) = handler else { return Err(End::Astray) };
            self.run_hook(function)?;
        }
        self.machine.context.program.destructors.iter().try_for_each(|&own| self.run_hook(own))
    }

    /// Runs a constructor, a destructor or an exit handler of the program.
    fn run_hook(&mut self, function: FunctionId) -> Result<(), End> {
        if !self.machine.context.is_analyzed(function) {
            return Err(End::Astray);
        }
        self.machine.start(function, &[]);
        self.run(Part::Main)
    }

    /// Makes a call, unless a handle for it is missing.
    fn take_turn(&mut self, id: CallId) -> Result<(), End> {
        let call = &self.interface.calls[id];
        self.begin_call()?;
        let takes_arguments =
            self.machine.context.program.functions[call.function].parameters.len() > 1;
        let arguments = match call.part {
            Part::Main if takes_arguments => self.command_line(),
            _ => self.make_all(&call.recipes, Place(0)),
        };
        arguments.map_or(Ok(()), |arguments| self.call(call, arguments))
    }

    fn begin_call(&mut self) -> Result<(), End> {
        if self.machine.steps >= self.terms.steps {
            return Err(End::OutOfSteps);
        }
        self.machine.steps += TURN_COST;
        self.dealings = Dealings::default();
        let structs =
            self.gifts.iter().filter(|gift| gift.form == Form::Struct).map(|gift| gift.block);
        self.freed_before =
            structs.filter(|&block| self.machine.blocks[block].freed.is_some()).collect();
        Ok(())
    }

    fn call(&mut self, call: &Call, mut arguments: Vec<Word>) -> Result<(), End> {
        let hidden = call
            .hidden_result
            .map(|size| Word::Address(self.give(Form::Loose, size, Byte::Unknown)));
        self.keep_members(call);
        arguments.splice(..0, hidden);
        let told = self
            .transcript
            .as_mut()
            .map(|own| own.call(&self.machine, &self.gifts, call, &arguments));
        self.machine.start(call.function, &arguments);
        self.machine.remark(told.into_iter().flatten());
        let failures = self.machine.inputs.attempts.len();
        self.run(call.part)?;
        if call.part == Part::Main {
            self.machine.held.clear();
        }
        let has_failed =
            self.machine.inputs.attempts[failures..].iter().any(|attempt| attempt.has_failed);
        self.take_stock(call, has_failed);
        if let (Some(&Word::Address(options)), false) =
            (arguments.first(), call.settings.is_empty())
        {
            self.change_setting(options, &call.settings);
        }
        Ok(())
    }

    /// Holds what a caller could have copied out of a struct, where it may be the caller's to free.
    fn keep_members(&mut self, call: &Call) {
        for Handle { kind, address, .. } in self.dealings.handles.clone() {
            let is_open = matches!(
                self.machine.blocks[address.block].allocation_site,
                AllocationSite::Input(_)
            ) && self.interface.kinds[kind].destructors.is_empty();
            if is_open
                || call.part == Part::PartialDestructor
                    && self.machine.context.program.functions[call.function].parameters.len() == 2
            {
                let members = self.machine.successors(address.block).into_iter();
                self.machine.held.extend(members.map(|block| Word::Address(Address::of(block))));
            }
        }
    }

    fn run(&mut self, part: Part) -> Result<(), End> {
        loop {
            let fault = match self.machine.run(self.terms.steps) {
                End::Returned => return Ok(()),
                End::Fault(fault) => fault,
                end => return Err(end),
            };
            let check = Check { site: self.machine.site, rule: fault.rule };
            // Either outcome of a test of outside code is possible, but not every number.
            let is_about_life = matches!(fault.rule, Rule::UseAfterFree | Rule::DoubleFree);
            if self.machine.inputs.has_guessed && !is_about_life {
                return Err(End::Astray);
            }
            let counts = match part {
                _ if self.terms.mode != Mode::Search => false,
                Part::Main => self.is_independent(&fault),
                _ => self.keeps_contract(&fault),
            };
            self.symptoms.extend(counts.then_some(Symptom::Fault(check)));
            if part != Part::Main || self.terms.stop == Some(check) || !self.can_pass(&fault) {
                return Err(End::Fault(fault));
            }
            self.passed.push((check.site, fault.block));
            self.machine.step_over();
        }
    }

    /// Whether what comes after a fault may hold other faults, which have nothing to do with it.
    fn can_pass(&self, fault: &Fault) -> bool {
        let has_failed = self.machine.inputs.attempts.iter().any(|attempt| attempt.has_failed);
        fault.rule != Rule::Assertion && self.passed.len() < MOST_PASSED && !has_failed
    }

    /// Whether a fault would be one if those before it were mended: it is about another block, or
    /// else about a constant index into a variable.
    fn is_independent(&self, fault: &Fault) -> bool {
        let (site, machine) = (self.machine.site, &self.machine);
        let is_variable = |block: usize| {
            matches!(
                machine.blocks[block].allocation_site,
                AllocationSite::Local(..) | AllocationSite::Global(_)
            )
        };
        let is_plain = fault.rule == Rule::BufferOverrun
            && fault.block.is_some_and(is_variable)
            && self.is_constant_access(site);
        self.passed.iter().all(|&(earlier, block)| match fault.block {
            Some(_) => block != fault.block || is_plain && earlier != site,
            None => earlier.function != site.function && block.is_none() || block.is_some(),
        })
    }

    fn is_constant_access(&self, site: Site) -> bool {
        let body = self.machine.context.program.body(site.function);
        let (Operation::Load { address, .. } | Operation::Store { address, .. }) =
            body.instructions[site.instruction].operation
        else {
            return false;
        };
        let defines = |operation: &Operation| match operation {
            Operation::Offset { result, base: Operand::Slot(_) | Operand::Global(..), steps } => {
                Operand::Register(*result) == address
                    && steps.iter().all(|step| step.distance().is_some())
            }
            _ => false,
        };
        matches!(address, Operand::Global(..))
            || body.instructions.values().any(|own| defines(&own.operation))
    }

    /// Sees which handles the client has after a call.
    fn take_stock(&mut self, call: &Call, has_failed: bool) {
        let Dealings { handles, variables, structs, surrendered } =
            std::mem::take(&mut self.dealings);
        let (width, result) =
            (self.machine.context.program.pointer_bytes, self.machine.results.first().copied());
        let is_refusal = matches!(result, Some(Word::Number(number)) if number as i32 <= -1);
        let structs = structs.into_iter().filter(|_| !has_failed && !is_refusal);
        let mut new: Vec<_> =
            structs.map(|(kind, address)| (kind, Word::Address(address), false)).collect();
        for &(kind, address) in &variables {
            new.extend(self.machine.load(address, width).ok().map(|word| (kind, word, false)));
        }
        new.extend(
            call.result.zip(result).map(|((kind, is_constant), word)| (kind, word, is_constant)),
        );
        let mut used = handles.clone();
        for handle in surrendered {
            // A variable that holds something else now was the only way to its handle.
            if new.iter().all(|own| own.1 != Word::Address(handle.address)) {
                self.holdings.let_go(handle.owner);
                used.retain(|other| *other != handle);
            }
        }
        // What a variable has just been given owns what the result points into.
        let owners = new.iter().take(new.len().saturating_sub(1)).filter_map(|&(kind, word, _)| {
            word.address().map(|address| Handle {
                kind,
                address,
                owner: address.block,
                is_borrowed: false,
            })
        });
        let fresh: Vec<_> =
            owners.filter(|owner| used.iter().all(|other| other.owner != owner.owner)).collect();
        if let Some(own) = &mut self.transcript {
            own.results(&mut self.machine, self.interface, call, &variables);
        }
        if !fresh.is_empty() {
            let last = new.pop();
            self.holdings.update(&mut self.machine, &used, &new);
            (new, used) = (Vec::from_iter(last), [used, fresh].concat());
        }
        self.holdings.update(&mut self.machine, &used, &new);
        self.drop_if_emptied(call, &handles);
    }

    /// A function that takes just a struct, returns nothing and leaves a member dangling is that
    /// struct's destructor, if no other has the name of one.
    fn drop_if_emptied(&mut self, call: &Call, used: &[Handle]) {
        if let ([handle], [_], true) = (used, &call.recipes[..], self.machine.results.is_empty())
            && self.interface.kinds[handle.kind].destructors.is_empty()
            && self
                .machine
                .successors(handle.address.block)
                .into_iter()
                .any(|block| self.machine.blocks[block].freed.is_some())
        {
            self.holdings.let_go(handle.owner);
        }
    }

    /// Gives each handle that the client owns to its destructor, the newest first.
    fn close(&mut self) -> Result<(), End> {
        let (interface, closer) = (self.interface, self.machine.inputs.choose(CLOSER, 12));
        while let Some(handle) = self.holdings.0.pop() {
            let destructors = &interface.kinds[handle.kind].destructors;
            if handle.is_borrowed
                || destructors.is_empty()
                || self.machine.blocks[handle.address.block].freed.is_some()
            {
                continue;
            }
            let call = &interface.calls[destructors[closer % destructors.len()]];
            self.begin_call()?;
            let Some(rest) = self.make_all(&call.recipes[1..], Place(0)) else { continue };
            self.call(call, [vec![Word::Address(handle.address)], rest].concat())?;
            let block = &mut self.machine.blocks[handle.address.block];
            // The client's own struct goes out of scope, unless it may take several calls to empty.
            if matches!(block.allocation_site, AllocationSite::Input(_))
                && destructors.len() == 1
                && block.freed.is_none()
            {
                block.reset(Byte::Unknown);
                self.transcript
                    .iter_mut()
                    .for_each(|own| own.discard(&self.machine, handle.address));
            }
        }
        Ok(())
    }
}
