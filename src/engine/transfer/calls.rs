//! Calls: choosing the callee, and standing in for one that is not run.

use super::{Attempt, Direction, Flow, Step, Subject};
use crate::engine::callers::Skip;
use crate::engine::havoc::Writer;
use crate::engine::names::Maker;
use crate::engine::policy::MOST_CALLEES;
use crate::engine::state::{Run, State};
use crate::findings::{Assumption, Cause, Rule};
use crate::ir::{Call, Callee, FunctionId, Operand, Register, Site, Slot, Type};
use crate::memory::{Contents, Fill, Node, NodeId, Pointer, Source, Storage, Target, Value};
use crate::numeric::{Constraint, Linear};

/// Takes the place of [`MOST_CALLEES`] on a traced path that does not know the pointer, such as an allocator's hook.
const MOST_GUESSES: usize = 2;

/// The block that holds the further arguments of the variadic function at this depth.
fn further_arguments(depth: u32) -> NodeId {
    NodeId::Local(depth, Slot::from_u32(u32::MAX - 1))
}

impl Step<'_, '_> {
    pub(super) fn call(&mut self, call: &Call) -> Attempt<Flow> {
        match call.callee {
            Callee::Direct(function) => self.call_function(function, call),
            Callee::Indirect(pointer) => self.call_through(pointer, call),
            Callee::Assembly => {
                self.run.ledger.assumptions.insert(Assumption::InlineAssembly);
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
        match pointer.target() {
            Some(Target::Node(id @ NodeId::Input(_))) => {
                self.pass_if_live(Rule::UninitializedPointer, id, true)
            }
            _ if known.is_some() => self.pass(Rule::UninitializedPointer, false),
            _ => self.doubt(&[Rule::UninitializedPointer], Cause::UnknownPointer),
        }
        let possible = self.run.context.facts.callees(self.site);
        let outside = known.is_none() && (possible.external || possible.functions.is_empty());
        // A function that the caller provides is outside code. If it is one of the program's own,
        // that is an entry already, and its effects are among those of outside code.
        let is_provided = outside
            && self.run.is_exported()
            && matches!(pointer.target(), Some(Target::Node(NodeId::Input(_))));
        let is_guess = known.is_none() && self.run.is_tracing();
        let mut functions = known
            .unwrap_or_else(|| if is_provided { Vec::new() } else { possible.functions.clone() });
        if is_guess {
            functions.retain(|&function| self.run.context.is_analyzed(function));
        }
        let is_crowd = functions.len() > if is_guess { MOST_GUESSES } else { MOST_CALLEES };
        let skipped: Vec<FunctionId> = functions
            .extract_if(.., |f| {
                self.run.context.is_analyzed(*f) && (is_crowd || !self.run.runs_body(*f))
            })
            .collect();
        let count = functions.len() + usize::from(outside) + usize::from(!skipped.is_empty());
        let choice = self.choose(count)?;
        if count > 1 || is_guess {
            self.state.memory.guess();
        }
        match functions.get(choice) {
            Some(&function) => self.call_function(function, call),
            None if outside && choice == functions.len() => {
                self.run.ledger.assumptions.insert(Assumption::UnknownFunction(String::from(
                    "those called through pointers",
                )));
                self.call_outside(call)
            }
            None => Ok(self.skip(&skipped, call)),
        }
    }

    fn call_function(&mut self, function: FunctionId, call: &Call) -> Attempt<Flow> {
        if let Some(model) = self.run.context.model(function).filter(|model| self.fits(model, call))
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
        if !self.run.context.is_analyzed(function) {
            let name = self.run.context.program.functions[function].name.clone();
            self.run.ledger.assumptions.insert(Assumption::UnknownFunction(name));
            return self.call_outside(call);
        }
        if !self.run.runs_body(function) {
            return Ok(self.skip(&[function], call));
        }
        let arguments = call.arguments.iter().map(|argument| self.copied(*argument)).collect();
        Ok(Flow::Call { function, arguments, callback: false })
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

    /// Applies the pre-analysis's summaries of functions that are over budget.
    fn skip(&mut self, functions: &[FunctionId], call: &Call) -> Flow {
        let arguments: Vec<Value> =
            call.arguments.iter().map(|argument| self.value(*argument)).collect();
        let nodes: Vec<NodeId> = arguments.iter().flat_map(Value::nodes).collect();
        if !self.run.is_tracing() {
            let (callees, state) = (functions.to_vec(), self.state.clone());
            self.run.ledger.records.skips.push(Skip { site: self.site, callees, arguments, state });
        }
        if !self.run.apply_effects(self.state, functions, self.site, &nodes) {
            return Flow::Stop;
        }
        self.return_any(call, Source::Skipped);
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
            self.run.havoc(self.state, Writer::Outside, (self.site, 0), &arguments, None);
            if self.run.context.facts.outside_effects().may_longjmp() {
                self.run.hand_over_blocks(self.state, self.site, Some(Cause::UnknownCallee));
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
        let origin = self.run.names.origin(Maker::Provider(self.site));
        Node::new(
            Storage::Static,
            origin,
            self.run.context.facts.external(),
            size,
            Fill::Any(source),
        )
    }

    /// Whether a node is memory of the library's own, which other such nodes may stand for too.
    pub fn is_provided(&self, node: &Node) -> bool {
        node.storage == Storage::Static
            && matches!(self.run.names.maker(node.origins[0]), Maker::Provider(_))
    }

    /// Points a `va_list` to the further arguments, as if the registers for them were used up.
    pub(super) fn start_varargs(&mut self, list: Operand, bytes: u64) -> Attempt<()> {
        let access = self.access(list, 0, &bytes.into(), Direction::Write)?;
        let (area, width) =
            (further_arguments(self.state.memory.depth()), self.run.setting.pointer_bytes);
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

impl Run<'_> {
    pub fn runs_body(&self, function: FunctionId) -> bool {
        self.weights.is_inlined(self.context, function, self.policy.inlining)
    }

    /// Stands in for a call whose arguments cannot be checked, and says whether it may return.
    pub fn skip(
        &mut self,
        state: &mut State,
        functions: &[FunctionId],
        site: Site,
        arguments: &[NodeId],
    ) -> bool {
        self.ledger.dealings.blind.extend(functions);
        self.apply_effects(state, functions, site, arguments)
    }

    /// Applies the summaries of functions in place of a call, and says whether it may return.
    fn apply_effects(
        &mut self,
        state: &mut State,
        functions: &[FunctionId],
        site: Site,
        arguments: &[NodeId],
    ) -> bool {
        let effects = || functions.iter().map(|&function| self.context.facts.effects(function));
        let (returns, jumps) =
            (effects().any(|e| e.may_return()), effects().any(|e| e.may_longjmp()));
        for &function in functions {
            self.ledger.skipped.insert(function);
            self.havoc(state, Writer::Function(function), (site, 0), arguments, None);
        }
        if jumps {
            self.hand_over_blocks(state, site, Some(Cause::Budget));
        }
        returns
    }

    /// Pushes the callee's frame.
    pub fn enter(
        &mut self,
        state: &mut State,
        function: FunctionId,
        mut arguments: Vec<(Value, Type)>,
    ) {
        let (body, outline) = (self.context.program.body(function), self.context.outline(function));
        self.ledger.entered.insert(function);
        self.names.entered.insert(function);
        state.memory.push_frame();
        for &register in &outline.liveness.at_start[body.entry()] {
            state.memory.set_register(register, Value::Fill(Fill::Uninitialized));
        }
        let further = arguments.split_off(body.parameters.len().min(arguments.len()));
        for (&register, (mut value, ty)) in body.parameters.iter().zip(arguments) {
            if self.context.program.size_of(ty)
                != self.context.program.size_of(body.registers[register].ty)
            {
                value
                    .nodes()
                    .into_iter()
                    .for_each(|id| state.memory.escape(id, Source::Approximate));
                value = Value::LOST;
            }
            outline.mark_walker(register, &mut value);
            state.memory.set_register(register, value);
        }
        if self.context.program.functions[function].variadic && state.memory.depth() > 0 {
            let (depth, width) = (state.memory.depth(), self.setting.pointer_bytes);
            let (mut contents, mut size) = (Contents::filled(Fill::LOST), 0);
            for (value, ty) in further {
                let bytes = self.context.program.size_of(ty);
                contents.set(size, bytes, value);
                size += bytes.next_multiple_of(width);
            }
            let (origin, regions) =
                (self.names.origin(Maker::Arguments(u32::MAX)), Default::default());
            let node = Node {
                contents,
                ..Node::new(Storage::Stack(depth), origin, regions, size.into(), Fill::LOST)
            };
            state.memory.insert(further_arguments(depth), node);
        }
    }

    /// Pops a frame at its return instruction, and returns the values as they then are: a pointer
    /// to one of its locals is dangling.
    pub fn leave(&mut self, state: &mut State, site: Site, values: Vec<Value>) -> Vec<Value> {
        state.memory.pop_frame();
        state.memory.push_frame();
        let count = values.len() as u32;
        for (index, value) in (0..).zip(values) {
            state.memory.set_register(Register::from_u32(index), value);
        }
        for id in Self::locals(state) {
            match id {
                NodeId::Local(..) => state.memory.retire(id, site),
                NodeId::Summary(_) => state.memory.may_release(id, site),
                _ => state.memory.release(id, site),
            }
        }
        self.collect(state, site, None);
        let values = (0..count)
            .filter_map(|index| state.memory.register(Register::from_u32(index)).cloned())
            .collect();
        state.memory.pop_frame();
        values
    }

    /// Gives a call's results to the caller's registers.
    pub fn deliver(&mut self, state: &mut State, site: Site, values: Vec<Value>) {
        let (body, outline) =
            (self.context.program.body(site.function), self.context.outline(site.function));
        let mut values = values.into_iter();
        for &result in body.instructions[site.instruction].operation.results() {
            let mut value = match (values.next(), body.registers[result].ty) {
                (Some(Value::Int(int)), Type::Int(bits)) if int.bits != bits => Value::LOST,
                (value, _) => value.unwrap_or(Value::LOST),
            };
            outline.mark_walker(result, &mut value);
            state.memory.set_register(result, value);
        }
    }

    /// Pairs a call's arguments with their types.
    pub fn typed(&self, site: Site, arguments: Vec<Value>, callback: bool) -> Vec<(Value, Type)> {
        let body = self.context.program.body(site.function);
        let operands = body.instructions[site.instruction].operation.operands();
        let type_of = |operand: Operand| {
            if callback { Type::Pointer } else { self.context.program.type_of(body, operand) }
        };
        arguments.into_iter().zip(operands.into_iter().map(type_of)).collect()
    }
}
