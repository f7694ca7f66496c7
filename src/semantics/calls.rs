//! Calls: choosing the callee, and standing in for one that is not run.
//!
//! A pointer that the state does not track may lead to any function that the pre-analysis allows, and
//! each is tried. A callee that is not run is replaced by all that it may do.

use super::{Attempt, Flow, Step, frames};
use crate::checks::{Direction, Skip, Subject};
use crate::findings::{Assumption, Cause, Rule};
use crate::ir::{Call, Callee, FunctionId, Operand, Operation, Site, Type, describe};
use crate::memory::{Contents, Fill, Node, NodeId, Pointer, Source, Storage, Target, Value};
use crate::numeric::{Constraint, Linear};
use crate::pointer::Hook;
use crate::program::{AllocationSite, MOST_CALLEES};
use crate::state::Writer;

/// Takes the place of [`MOST_CALLEES`] on a traced path that does not know the pointer, such as an allocator's hook.
const MOST_GUESSES: usize = 2;

impl Step<'_, '_> {
    pub(super) fn call(&mut self, call: &Call) -> Attempt<Flow> {
        match call.callee {
            Callee::Direct(function) => self.call_function(function, call),
            Callee::Indirect(pointer) => self.call_through(pointer, call),
            Callee::Assembly => {
                self.recorder.results.assumptions.insert(Assumption::InlineAssembly);
                self.call_outside(call)
            }
        }
    }

    fn call_through(&mut self, operand: Operand, call: &Call) -> Attempt<Flow> {
        let pointer = self.loose_pointer(operand);
        let subject = Subject { pointer: Some(operand), ..Subject::default() };
        let function_of = |target: &Target| {
            if let Target::Function(function) = target { Some(*function) } else { None }
        };
        let known: Option<Vec<FunctionId>> = pointer.targets.iter().map(function_of).collect();
        let is_unknown =
            pointer.targets.iter().any(|t| matches!(t, Target::Unknown(_) | Target::Node(_)));
        if let Some(hook) = self.env.context.facts.hook(self.site).filter(|_| is_unknown) {
            return self.call_hook(hook, &pointer, &subject, call);
        }
        if pointer.target() == Some(Target::Uninitialized) {
            self.fail(Rule::UninitializedPointer, &subject);
            return Ok(Flow::Stop);
        }
        if !self.require(
            Rule::NullDereference,
            Constraint::at_most(1, &pointer.present),
            &subject,
        )? {
            return Ok(Flow::Stop);
        }
        let is_given = pointer.target().and_then(Target::node).is_some_and(|id| {
            self.state.memory.get(id).is_none_or(|node| node.storage == Storage::Caller)
                && !matches!(id, NodeId::Global(_))
        });
        match pointer.target() {
            Some(Target::Node(id @ NodeId::Input(_))) => {
                self.pass_if_live(Rule::UninitializedPointer, id, true)
            }
            _ if is_given => self.pass(Rule::UninitializedPointer, true),
            _ if known.is_some() => self.pass(Rule::UninitializedPointer, false),
            _ => self.alarm(&[Rule::UninitializedPointer], Cause::UnknownPointer),
        }
        let possible = self.env.context.facts.callees(self.site);
        let outside = known.is_none() && (possible.external || possible.functions.is_empty());
        // A function that the caller provides is outside code. If it is one of the program's own,
        // that is an entry already, and its effects are among those of outside code.
        let is_provided = outside && self.env.is_exported() && is_given;
        let is_guess = known.is_none() && self.env.is_tracing();
        let mut functions = known
            .unwrap_or_else(|| if is_provided { Vec::new() } else { possible.functions.clone() });
        if is_guess {
            functions.retain(|&function| self.env.context.is_analyzed(function));
        }
        let is_crowd = functions.len() > if is_guess { MOST_GUESSES } else { MOST_CALLEES };
        let skipped: Vec<FunctionId> = functions
            .extract_if(.., |f| self.env.context.is_analyzed(*f) && (is_crowd || !self.follows(*f)))
            .collect();
        let count = functions.len() + usize::from(outside) + usize::from(!skipped.is_empty());
        let choice = self.choose(count)?;
        if count > 1 || is_guess {
            self.state.memory.guess();
        }
        match functions.get(choice) {
            Some(&function) => self.call_function(function, call),
            None if outside && choice == functions.len() => {
                self.recorder.results.assumptions.insert(Assumption::UnknownFunction(
                    String::from("those called through pointers"),
                ));
                self.call_outside(call)
            }
            None => Ok(self.skip(&skipped, call)),
        }
    }

    /// Calls a library's allocator, or what its users have put in the place of that.
    fn call_hook(
        &mut self,
        hook: Hook,
        pointer: &Pointer,
        subject: &Subject,
        call: &Call,
    ) -> Attempt<Flow> {
        self.recorder.results.assumptions.insert(Assumption::AllocatorHooks);
        let present = Constraint::at_most(1, &pointer.present);
        if hook.nullable && !self.require(Rule::NullDereference, present, subject)? {
            return Ok(Flow::Stop);
        }
        self.call_function(hook.function, call)
    }

    /// Checks that the pointers which a function with no body gets are initialized and live.
    fn check_arguments(&mut self, call: &Call) -> Attempt<()> {
        const RULES: [Rule; 2] = [Rule::UseAfterFree, Rule::UninitializedPointer];
        for &argument in call.arguments.iter().filter(|argument| argument.register().is_some()) {
            if self.type_of(argument) != Type::Pointer {
                continue;
            }
            let pointer = self.pointer(argument)?;
            let subject = Subject { pointer: Some(argument), ..Subject::default() };
            match pointer.target() {
                _ if self.state.memory.at_most(&pointer.present, 0) => {}
                Some(Target::Uninitialized) => self.fail(Rule::UninitializedPointer, &subject),
                Some(Target::Unknown(_)) => self.alarm(&RULES, Cause::UnknownPointer),
                Some(Target::Node(id) | Target::Last(id)) => {
                    self.check_argument(id, &pointer, subject)?
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn check_argument(&mut self, id: NodeId, pointer: &Pointer, subject: Subject) -> Attempt<()> {
        self.env.touch(self.state, id);
        let node = self.state.memory.node(id);
        let (contractual, freed) = (node.storage == Storage::Caller && !node.vouched, node.freed);
        let subject = Subject { origin: Some(node.origins[0]), freed, contractual, ..subject };
        if freed.is_none() {
            self.pass_if_live(Rule::UseAfterFree, id, contractual);
        } else if self.settle(Constraint::at_most(1, &pointer.present))? {
            self.require_live(id, Rule::UseAfterFree, &subject)?;
        }
        self.pass_if_live(Rule::UninitializedPointer, id, contractual);
        Ok(())
    }

    fn call_function(&mut self, function: FunctionId, call: &Call) -> Attempt<Flow> {
        if let Some(model) = self.env.context.model(function).filter(|model| self.fits(model, call))
        {
            return self.call_library(function, &model, call);
        }
        for &argument in
            call.attributes.non_null.iter().filter_map(|&index| call.arguments.get(index))
        {
            if self.type_of(argument) == Type::Pointer {
                let present = Constraint::at_most(1, self.pointer(argument)?.present);
                self.require(
                    Rule::NullDereference,
                    present,
                    &Subject { pointer: Some(argument), ..Subject::default() },
                )?;
            }
        }
        if !self.env.context.is_analyzed(function) {
            self.check_arguments(call)?;
            let name = self.env.context.program.functions[function].name.clone();
            self.recorder.results.assumptions.insert(Assumption::UnknownFunction(name));
            return self.call_outside(call);
        }
        if !self.follows(function) {
            return Ok(self.skip(&[function], call));
        }
        let arguments = call.arguments.iter().map(|argument| self.copied(*argument)).collect();
        Ok(Flow::Call { function, arguments, callback: false })
    }

    /// Whether a call is left to whoever runs this step. A fixpoint has summaries for the callees
    /// that it does not run, and a path has none.
    pub fn follows(&self, function: FunctionId) -> bool {
        !self.env.is_tracing()
            || self.env.runs_body(function)
            || self.env.follows_blocks && self.concerns_new_block(function)
    }

    /// Whether the running call may make the path's first block, or is given one or its failure.
    fn concerns_new_block(&self, callee: FunctionId) -> bool {
        let (memory, program) = (&self.state.memory, self.env.context.program);
        let is_new = |node: &Node| node.storage == Storage::Heap && !node.is_dead();
        let operands = program.instruction(self.site).operation.operands();
        let values = || operands.iter().filter_map(|own| memory.register(own.register()?));
        let locals = operands.iter().filter_map(|own| match own {
            Operand::Slot(slot) => Some(NodeId::Local(memory.depth(), *slot)),
            _ => None,
        });
        match self.state.trace.latest_failed_allocation() {
            Some(_) if values().any(|own| own.as_pointer().is_some_and(Pointer::is_null)) => true,
            None if !memory.nodes().any(|entry| is_new(entry.1)) => {
                self.env.context.wrappers.contains(callee)
            }
            _ => {
                let given = memory.reachable(values().flat_map(Value::nodes).chain(locals));
                given.iter().any(|id| is_new(memory.node(*id)))
            }
        }
    }

    /// Takes the results of a call that a path has not followed for answers, unless the function makes
    /// the same call elsewhere, and so may expect the same answer.
    fn note_answers(&mut self, call: &Call) {
        if !self.env.is_tracing() || call.results.is_empty() || self.is_asked_twice(call) {
            return;
        }
        for &result in &call.results {
            let number = match self.state.memory.register(result) {
                Some(Value::Int(int)) => int.value.as_dim(),
                Some(Value::Pointer(pointer)) => pointer.present.as_dim(),
                _ => None,
            };
            number.into_iter().for_each(|symbol| self.state.trace.note_answer(symbol));
        }
    }

    /// Whether the function has another call to the same callees, with arguments that read the same.
    fn is_asked_twice(&self, call: &Call) -> bool {
        let (program, facts) = (self.env.context.program, &self.env.context.facts);
        let spelled = |site: Site, call: &Call| {
            Vec::from_iter(call.arguments.iter().map(|own| {
                (own.register().is_none().then_some(*own), describe(program, site, *own))
            }))
        };
        self.body.instructions.iter().any(|(instruction, other)| {
            let site = Site { instruction, ..self.site };
            matches!(&other.operation, Operation::Call(other) if site != self.site
                && facts.callees(site) == facts.callees(self.site)
                && spelled(site, other) == spelled(self.site, call))
        })
    }

    /// Adds the outcome that code which is not run leaves by `longjmp`.
    fn may_jump(&mut self, cause: Cause) {
        if frames::jump(self.env, self.recorder, self.state, self.site, cause) {
            self.outcomes.states.push((self.state.clone(), Flow::Jump));
        }
    }

    pub fn argument_nodes(&mut self, call: &Call) -> Vec<NodeId> {
        call.arguments.iter().flat_map(|argument| self.value(*argument).nodes()).collect()
    }

    pub fn return_any(&mut self, call: &Call, source: Source) {
        for &result in &call.results {
            let value = self.named(
                Value::Fill(Fill::Any(source)),
                self.body.registers[result].ty,
                self.outline.signed[result],
            );
            if let Some(pointer) = value.as_pointer().filter(|_| call.attributes.returns_non_null) {
                self.state.memory.know(Constraint::at_most(1, &pointer.present));
            }
            self.assign(result, value);
        }
    }

    /// Applies all that the pre-analysis allows some functions to do.
    fn skip(&mut self, functions: &[FunctionId], call: &Call) -> Flow {
        let arguments: Vec<Value> =
            call.arguments.iter().map(|argument| self.value(*argument)).collect();
        let nodes: Vec<NodeId> = arguments.iter().flat_map(Value::nodes).collect();
        if !self.env.is_tracing() {
            let (callees, state) = (functions.to_vec(), self.state.clone());
            self.recorder.results.records.skips.push(Skip {
                site: self.site,
                callees,
                arguments,
                state,
            });
        }
        let returns = frames::apply_effects(
            self.env,
            self.recorder,
            self.state,
            functions,
            self.site,
            &nodes,
        );
        if functions.iter().any(|&function| self.env.context.facts.effects(function).may_longjmp())
        {
            self.may_jump(Cause::Budget);
        }
        if !returns {
            return Flow::Stop;
        }
        self.return_any(call, Source::Skipped);
        self.note_answers(call);
        Flow::Next
    }

    fn call_outside(&mut self, call: &Call) -> Attempt<Flow> {
        let size = match call.attributes.alloc_size.filter(|_| call.results.len() == 1) {
            Some((first, second)) => {
                self.size_from(call, [Some(first), second].into_iter().flatten())?
            }
            None => None,
        };
        let arguments = self.argument_nodes(call);
        if !call.attributes.writes_nothing {
            self.env.havoc(self.state, Writer::Outside, (self.site, 0), &arguments, None);
            frames::may_exit(self.env, self.recorder, self.state, self.site);
            if self.env.context.facts.outside_effects().may_longjmp() {
                self.may_jump(Cause::UnknownCallee);
            }
        } else if call
            .results
            .iter()
            .any(|&result| self.bits_of(Operand::Register(result)) >= self.pointer_bits())
        {
            self.state
                .memory
                .reachable(arguments)
                .into_iter()
                .for_each(|id| self.state.memory.escape(id, Source::Outside));
        }
        if call.attributes.no_return {
            return Ok(Flow::Stop);
        }
        self.return_any(call, Source::Outside);
        self.note_answers(call);
        if let Some(size) = size {
            self.state.memory.know(Constraint::at_most(0, &size));
            let present = self.loose_pointer(Operand::Register(call.results[0])).present;
            let node = Node {
                storage: Storage::Heap,
                escaped: Some(Source::Outside),
                ..self.provided(size, Source::Outside)
            };
            let id = self.state.memory.add(node);
            self.assign(
                call.results[0],
                Pointer { present, ..Pointer::to(Target::Node(id), 0) }.into(),
            );
        }
        Ok(Flow::Next)
    }

    /// The product of some arguments, read as sizes.
    pub fn size_from(
        &mut self,
        call: &Call,
        factors: impl IntoIterator<Item = usize>,
    ) -> Attempt<Option<Linear>> {
        let mut size = Linear::from(1);
        for index in factors {
            let Some(&argument) = call.arguments.get(index) else { return Ok(None) };
            let factor = self.number(argument, false)?;
            size = self.product(&size, &factor);
        }
        Ok(Some(size))
    }

    /// A block that the running call hands out, and that the program need not free.
    pub fn provided(&mut self, size: Linear, source: Source) -> Node {
        let origin = self.env.names.origin(AllocationSite::Provided(self.site));
        Node::new(
            Storage::Static,
            origin,
            self.env.context.facts.external(),
            size,
            Fill::Any(source),
        )
    }

    /// Whether a node is memory of the library's own, which other such nodes may stand for too.
    pub fn is_provided(&self, node: &Node) -> bool {
        node.storage == Storage::Static
            && matches!(
                self.env.names.allocation_site(node.origins[0]),
                AllocationSite::Provided(_)
            )
    }

    /// Points a `va_list` to the further arguments, as if the registers for them were used up.
    pub(super) fn start_varargs(&mut self, list: Operand, bytes: u64) -> Attempt<()> {
        let access = self.access(list, 0, &bytes.into(), Direction::Write)?;
        let (area, width) =
            (frames::further_arguments(self.state.memory.depth()), self.env.setting.pointer_bytes);
        let pointer = Value::from(Pointer::to(Target::Node(area), 0));
        let cells = match (bytes, width) {
            _ if self.state.memory.get(area).is_none() => None,
            (24, 8) => Some(vec![
                (0..4, Value::constant(48, 32)),
                (4..8, Value::constant(304, 32)),
                (8..16, pointer),
            ]),
            (32, 8) => Some(vec![(0..8, pointer)]),
            _ if bytes == width => Some(vec![(0..width, pointer)]),
            _ => None,
        };
        if cells.is_none() {
            self.state.memory.escape(area, Source::Approximate);
        }
        let contents = cells.map_or(Contents::filled(Fill::LOST), Contents::of_cells);
        self.store(&access, bytes, Value::Bundle(contents.into()))
    }
}
