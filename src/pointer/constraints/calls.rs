//! Links each call to its callees as they are found, and outside code to the callbacks.

use std::rc::Rc;

use cranelift_entity::{PrimaryMap, SecondaryMap};
use rustc_hash::FxHashSet;

use super::{Action, Builder, Instance, Solution};
use crate::ir::{self, Callee, Function, FunctionId, Operand, Site, Type};
use crate::pointer::offsets::Footprint;
use crate::pointer::regions::Region;
use crate::pointer::solver::{CallId, Constraint, Event, Node};
use crate::pointer::{Callees, wrappers};

/// Once so many instructions were cloned, further calls to wrappers share an instance.
const CLONE_BUDGET: usize = 100_000;

/// A call in one instance, or one that outside code or `qsort` makes.
#[derive(Default)]
pub(super) struct Call<'a> {
    /// `None` in outside code.
    pub site: Option<Site>,
    /// The arguments as the source has them; none if it does not make the call itself.
    pub operands: &'a [Operand],
    pub arguments: Vec<Option<Node>>,
    pub results: Vec<(Node, Type)>,
    pub writes_nothing: bool,
    /// Whether `qsort` or `bsearch` makes it.
    pub compares: bool,
    /// That of the calling instance.
    pub depth: usize,
}

#[derive(Default)]
pub(super) struct Linker<'a> {
    calls: PrimaryMap<CallId, Rc<Call<'a>>>,
    /// The calls with each callee that they are linked to; `None` is outside code.
    linked: FxHashSet<(CallId, Option<FunctionId>)>,
    wrappers: SecondaryMap<FunctionId, bool>,
    cloned_instructions: usize,
    shared: SecondaryMap<FunctionId, Option<Instance>>,
    /// The calls through a pointer from outside, which may lead to any escaped function.
    blind_calls: Vec<CallId>,
    escaped: Vec<FunctionId>,
    outside_code_runs: bool,
}

impl Call<'_> {
    pub fn caller(&self) -> Option<FunctionId> {
        self.site.map(|site| site.function)
    }

    pub fn argument(&self, position: usize) -> Option<Node> {
        self.arguments.get(position).copied().flatten()
    }

    /// Further arguments do no harm under the usual conventions, and real code relies on that.
    fn supplies(&self, callee: &Function) -> bool {
        self.arguments.len() >= callee.parameters.len()
    }

    fn matches(&self, callee: &Function) -> bool {
        self.supplies(callee)
            && (callee.variadic || self.arguments.len() == callee.parameters.len())
    }
}

impl Linker<'_> {
    pub fn new(wrappers: SecondaryMap<FunctionId, bool>) -> Self {
        Self { wrappers, ..Self::default() }
    }
}

impl<'a> Builder<'a> {
    pub(super) fn call(&mut self, instance: Instance, site: Site, call: &'a ir::Call) {
        let result = |&register| {
            (instance.register(register), self.type_of(instance, Operand::Register(register)))
        };
        let results = call.results.iter().map(result).collect();
        let nodes = Call {
            site: Some(site),
            operands: &call.arguments,
            arguments: call.arguments.iter().map(|&value| self.value(instance, value)).collect(),
            results,
            writes_nothing: call.attributes.writes_nothing,
            compares: false,
            depth: instance.depth,
        };
        let hook = self.out.hooks.get(&site).map(|hook| Callee::Direct(hook.function));
        match *hook.as_ref().unwrap_or(&call.callee) {
            Callee::Direct(callee) => {
                let id = self.linker.calls.push(Rc::new(nodes));
                self.link(id, callee);
            }
            Callee::Indirect(pointer) => {
                if let Some(pointer) = self.place(instance, pointer) {
                    self.call_through(pointer, nodes);
                }
            }
            Callee::Assembly => {
                self.note_callees(&nodes, |callees| callees.external = true);
                self.call_unknown(&nodes);
            }
        }
    }

    pub(super) fn call_through(&mut self, pointer: Node, call: Call<'a>) {
        let id = self.linker.calls.push(Rc::new(call));
        self.out.solver.constrain(pointer, Constraint::Call(id));
    }

    pub(super) fn handle(&mut self, event: Event) {
        match event {
            Event::Calls(id, callee) => {
                if self.linker.calls[id].supplies(&self.program.functions[callee]) {
                    self.link(id, callee);
                }
            }
            Event::CallsOutside(id) => {
                if self.linker.linked.insert((id, None)) {
                    let call = Rc::clone(&self.linker.calls[id]);
                    self.note_callees(&call, |callees| callees.external = true);
                    self.call_unknown(&call);
                    self.linker.blind_calls.push(id);
                    for callee in self.linker.escaped.clone() {
                        self.link_blindly(id, callee);
                    }
                }
            }
            Event::Escapes(function) => {
                self.linker.escaped.push(function);
                self.call_back(function);
                for id in self.linker.blind_calls.clone() {
                    self.link_blindly(id, function);
                }
            }
        }
    }

    /// Lets outside code call the function with any arguments, and have its results.
    pub(super) fn enter_from_outside(&mut self, function: FunctionId) {
        if self.program.functions[function].body.is_some() {
            let instance = self.shared_instance(function);
            self.pass(&self.call_from_outside(function), instance);
        }
    }

    fn call_back(&mut self, function: FunctionId) {
        let call = self.call_from_outside(function);
        if let Some(model) = self.models[function] {
            self.call_library(&call, model);
        } else if self.program.functions[function].body.is_some() {
            self.enter_from_outside(function);
            self.out.callbacks.push(function);
            self.out.outside.calls.push(function);
            let value = Node::FROM_OUTSIDE;
            self.act(None, Action::Keep { value, place: Node::FROM_OUTSIDE });
        }
    }

    fn call_from_outside(&self, function: FunctionId) -> Call<'a> {
        let function = &self.program.functions[function];
        let count = function.parameters.len() + usize::from(function.variadic);
        Call {
            arguments: vec![Some(Node::FROM_OUTSIDE); count],
            results: function.results.iter().map(|&ty| (Node::TO_OUTSIDE, ty)).collect(),
            ..Call::default()
        }
    }

    /// The values of such a call already flow through outside code, so only a model adds any.
    fn link_blindly(&mut self, id: CallId, callee: FunctionId) {
        let call = Rc::clone(&self.linker.calls[id]);
        if !call.matches(&self.program.functions[callee]) {
            return;
        }
        if self.models[callee].is_some() {
            self.link(id, callee);
        } else {
            self.note_callees(&call, |callees| callees.functions.push(callee));
        }
    }

    fn link(&mut self, id: CallId, callee: FunctionId) {
        if !self.linker.linked.insert((id, Some(callee))) {
            return;
        }
        let call = Rc::clone(&self.linker.calls[id]);
        self.note_callees(&call, |callees| callees.functions.push(callee));
        if let Some(model) = self.models[callee] {
            self.call_library(&call, model);
        } else if self.program.functions[callee].body.is_some() {
            self.behavior(call.caller()).calls.push(callee);
            let instance = self.instance_for(&call, callee);
            self.pass(&call, instance);
        } else {
            self.call_unknown(&call);
        }
    }

    fn note_callees(&mut self, call: &Call, note: impl FnOnce(&mut Callees)) {
        let table = if call.compares { &mut self.out.comparators } else { &mut self.out.callees };
        if let Some(site) = call.site {
            note(table.entry(site).or_default());
        }
    }

    fn instance_for(&mut self, call: &Call, callee: FunctionId) -> Instance {
        let linker = &mut self.linker;
        let affordable = call.depth < wrappers::DEPTH && linker.cloned_instructions < CLONE_BUDGET;
        if linker.wrappers[callee] && affordable && call.caller() != Some(callee) {
            linker.cloned_instructions += self.program.body(callee).instructions.len();
            let instance = self.instantiate(callee, call.depth + 1);
            self.pass_constants(call, instance);
            return instance;
        }
        self.shared_instance(callee)
    }

    fn shared_instance(&mut self, function: FunctionId) -> Instance {
        let instance = self.linker.shared[function];
        let instance = instance.unwrap_or_else(|| self.instantiate(function, 0));
        *self.linker.shared[function].insert(instance)
    }

    /// Notes the constants that a wrapper's one call gives to parameters which it never assigns.
    fn pass_constants(&mut self, call: &Call, instance: Instance) {
        let body = self.program.body(instance.function);
        for (position, parameter) in body.parameters.iter().enumerate() {
            let mut operations = body.instructions.values().map(|each| &each.operation);
            let is_fixed = !operations.any(|own| own.results().contains(parameter));
            let value = self.known_argument(call, position).filter(|_| is_fixed);
            self.constants.extend(value.map(|value| (instance.register(*parameter), value)));
        }
    }

    /// The value of an argument that is a constant, or a parameter that holds one.
    pub(super) fn known_argument(&self, call: &Call, position: usize) -> Option<u64> {
        match call.operands.get(position)? {
            Operand::Int { value, .. } => u64::try_from(*value).ok(),
            _ => self.constants.get(&call.argument(position)?).copied(),
        }
    }

    /// Passes the arguments and the results.
    fn pass(&mut self, call: &Call, instance: Instance) {
        let callee = &self.program.functions[instance.function];
        let parameters = &self.program.body(instance.function).parameters;
        for (position, argument) in call.arguments.iter().enumerate() {
            let Some(argument) = *argument else { continue };
            if let Some(&parameter) = parameters.get(position) {
                self.out.solver.copy(argument, instance.register(parameter));
            } else if callee.variadic {
                let area = self.varargs(instance.function);
                self.out.solver.constrain(area, Constraint::StoreFrom(argument, Footprint::WHOLE));
            }
        }
        for (position, &(result, _)) in call.results.iter().enumerate() {
            let returned = position < callee.results.len();
            let value = if returned { instance.result(position) } else { Node::FROM_OUTSIDE };
            self.out.solver.copy(value, result);
        }
    }

    /// An unknown function may use all that has escaped, and run any callback.
    fn call_unknown(&mut self, call: &Call) {
        if !std::mem::replace(&mut self.linker.outside_code_runs, true) {
            self.export_globals();
            self.expose(&self.unseen.by_outside_code.clone());
        }
        for &argument in call.arguments.iter().flatten() {
            self.out.solver.copy(argument, Node::TO_OUTSIDE);
        }
        for &(result, _) in &call.results {
            self.out.solver.copy(Node::FROM_OUTSIDE, result);
        }
        if let Some(site) = call.site {
            self.out.allocations.entry(site).or_default().push(Region::EXTERNAL);
        }
        let outside = Node::FROM_OUTSIDE;
        let behavior = self.behavior(call.caller());
        behavior.runs_callbacks = true;
        if !call.writes_nothing {
            behavior.actions.push(Action::Write(outside, Footprint::WHOLE));
            behavior.actions.push(Action::Keep { value: outside, place: outside });
            behavior.overwritten.extend(call.operands.iter().map(|&operand| (operand, None)));
        }
    }

    pub(super) fn finish(mut self) -> Solution {
        for callees in self.out.callees.values_mut().chain(self.out.comparators.values_mut()) {
            callees.functions.sort_unstable();
            callees.functions.dedup();
        }
        self.out.callbacks.sort_unstable();
        self.out
    }
}
