//! Entering and leaving functions, and standing in for those that are not run.

use crate::checks::{Alarm, Recorder};
use crate::findings::Cause;
use crate::ir::{FunctionId, Operand, Register, Site, Slot, Type};
use crate::memory::{Contents, Fill, Int, Node, NodeId, Source, Storage, Value};
use crate::program::{AllocationSite, Role, leak_check};
use crate::state::{Env, Reading, Route, State, Writer};

/// The block that holds the further arguments of the variadic function at this depth.
pub(super) fn further_arguments(depth: u32) -> NodeId {
    NodeId::Local(depth, Slot::from_u32(u32::MAX - 1))
}

/// The state in which the entry has been entered.
pub fn start(env: &mut Env<'_>, recorder: &mut Recorder) -> State {
    env.inputs = Default::default();
    env.setting.parameters.take();
    let (function, program) = (env.entry.function, env.context.program);
    let body = program.body(function);
    let mut state = State::new(env.setting.clone());
    let mut count = None;
    let mut arguments = Vec::new();
    for (&register, position) in body.parameters.iter().zip(0..) {
        let (info, memory) = (&body.registers[register], &mut state.memory);
        let value = match (env.entry.role, position, info.ty) {
            (Role::Main, 0, Type::Int(bits @ 16..)) => {
                let argument_count =
                    memory.fresh(Source::Exact, 1, Int::range(bits.min(32), true).1 - 1);
                count = Some(argument_count.clone());
                Int { unsigned: true, ..Int::exact(argument_count, bits, true) }.into()
            }
            (Role::Main, 1 | 2, Type::Pointer) => {
                let count =
                    count.take().unwrap_or_else(|| memory.fresh(Source::Exact, 0, i32::MAX));
                env.strings(memory, &count, position)
            }
            (Role::Main, ..) => Value::LOST,
            _ => {
                let regions = env.context.facts.points_to(function, Operand::Register(register));
                let reading = Reading {
                    ty: info.ty,
                    signed: env.context.outline(function).signed[register],
                    name: info.name.clone(),
                    member: None,
                    regions,
                };
                let name =
                    info.name.clone().unwrap_or_else(|| format!("argument {}", position + 1));
                let path = env.inputs.path(Route::Argument(position as usize), None, &reading);
                let value = env.input(name, &reading, 0, Some(path));
                env.introduce(memory, &value);
                // A summary must know whether a pointer argument escapes.
                if env.entry.role == Role::Internal {
                    value.nodes().into_iter().for_each(|id| env.touch(&mut state, id));
                }
                value
            }
        };
        arguments.push((value, info.ty));
    }
    env.inputs.arguments = env.inputs.parameters.keys().next_back().copied();
    enter(env, recorder, &mut state, function, arguments);
    if env.is_program() && !program.constructors.is_empty() {
        skip(
            env,
            recorder,
            &mut state,
            &program.constructors,
            env.context.first_site(function, body.entry()),
            &[],
        );
    }
    state
}

/// Deals with a state in which the entry has returned.
pub fn finish(
    env: &mut Env<'_>,
    recorder: &mut Recorder,
    state: &mut State,
    site: Site,
    results: Vec<Value>,
) {
    state.memory.push_frame();
    state.memory.hold_results(results);
    recorder.collect(env, state, site, None);
    recorder.results.rescued.extend(state.memory.nodes().flat_map(|entry| entry.1.origins.clone()));
    if env.entry.role != Role::Main && !env.is_tracing() {
        recorder.hand_over_blocks(env, state);
    }
}

/// Stands in for a call whose arguments cannot be checked, and says whether it may return.
pub fn skip(
    env: &mut Env<'_>,
    recorder: &mut Recorder,
    state: &mut State,
    functions: &[FunctionId],
    site: Site,
    arguments: &[NodeId],
) -> bool {
    recorder.results.blind.extend(functions);
    let returns = apply_effects(env, recorder, state, functions, site, arguments);
    if functions.iter().any(|&function| env.context.facts.effects(function).may_longjmp()) {
        recorder.lose_blocks(env, state.memory.nodes().map(|entry| entry.1), site, Cause::Budget);
    }
    returns
}

/// Applies all that some functions may do in place of a call, and says whether it may return.
pub fn apply_effects(
    env: &mut Env<'_>,
    recorder: &mut Recorder,
    state: &mut State,
    functions: &[FunctionId],
    site: Site,
    arguments: &[NodeId],
) -> bool {
    for &function in functions {
        recorder.results.skipped.insert(function);
        recorder.results.havocked.insert(function);
        env.havoc(state, Writer::Function(function), (site, 0), arguments, None);
    }
    may_exit(env, recorder, state, site);
    if !env.is_tracing() && functions.iter().any(|&callee| env.context.wrappers.contains(callee)) {
        let check = leak_check(env.context, site, env.names.calls(env.stack));
        recorder.results.alarm(Alarm::plain(check, env.stack, Cause::Budget));
    }
    functions.iter().any(|&function| env.context.facts.effects(function).may_return())
}

/// Deals with a state that leaves by `longjmp`, and says whether a running function may catch it.
/// Where the jump may leave the entry instead, no one keeps track of the blocks that are live.
pub fn jump(
    env: &Env<'_>,
    recorder: &mut Recorder,
    state: &State,
    site: Site,
    cause: Cause,
) -> bool {
    if env.catchers == 0 && !env.is_tracing() {
        recorder.lose_blocks(env, state.memory.nodes().map(|entry| entry.1), site, cause);
    }
    env.catchers > 0
}

/// Allows for code that is not run to end the program, so that destructors and exit handlers run.
pub fn may_exit(env: &mut Env<'_>, recorder: &mut Recorder, state: &State, site: Site) {
    let destructors = &env.context.program.destructors;
    if env.is_tracing()
        || env.context.library
        || destructors.is_empty() && !env.context.has_exit_handlers
    {
        return;
    }
    let mut state = state.clone();
    run_exit_handlers(env, &mut state, site);
    recorder.results.blind.extend(destructors);
    recorder.results.skipped.extend(destructors);
    recorder.results.havocked.extend(destructors);
    for &destructor in destructors {
        env.havoc(&mut state, Writer::Function(destructor), (site, 0), &[], None);
    }
    recorder.stop(env, &mut state, site);
}

/// Applies all that the functions which were given to `atexit` may do.
pub fn run_exit_handlers(env: &mut Env<'_>, state: &mut State, site: Site) {
    if env.context.has_exit_handlers {
        env.havoc(state, Writer::Outside, (site, 0), &[], None);
    }
}

/// Pushes the callee's frame.
pub fn enter(
    env: &mut Env<'_>,
    recorder: &mut Recorder,
    state: &mut State,
    function: FunctionId,
    mut arguments: Vec<(Value, Type)>,
) {
    let (body, outline) = (env.context.program.body(function), env.context.outline(function));
    recorder.results.entered.insert(function);
    env.names.entered.insert(function);
    state.memory.push_frame();
    for &register in &outline.liveness.at_start[body.entry()] {
        state.memory.set_register(register, Value::Fill(Fill::Uninitialized));
    }
    let further = arguments.split_off(body.parameters.len().min(arguments.len()));
    for (&register, (mut value, ty)) in body.parameters.iter().zip(arguments) {
        if env.context.program.size_of(ty)
            != env.context.program.size_of(body.registers[register].ty)
        {
            value.nodes().into_iter().for_each(|id| state.memory.escape(id, Source::Approximate));
            value = Value::LOST;
        }
        outline.mark_walker(register, &mut value);
        state.memory.set_register(register, value);
    }
    if env.context.program.functions[function].variadic && state.memory.depth() > 0 {
        let (depth, width) = (state.memory.depth(), env.setting.pointer_bytes);
        let (mut contents, mut size) = (Contents::filled(Fill::LOST), 0);
        for (value, ty) in further {
            let bytes = env.context.program.size_of(ty);
            contents.set(size, bytes, value);
            size += bytes.next_multiple_of(width);
        }
        let (origin, regions) =
            (env.names.origin(AllocationSite::Arguments(u32::MAX)), Default::default());
        let node = Node {
            contents,
            ..Node::new(Storage::Stack(depth), origin, regions, size.into(), Fill::LOST)
        };
        state.memory.insert(further_arguments(depth), node);
    }
}

/// Pops a frame at its return instruction, and returns the values as they then are: a pointer
/// to one of its locals is dangling.
pub fn leave(
    env: &mut Env<'_>,
    recorder: &mut Recorder,
    state: &mut State,
    site: Site,
    values: Vec<Value>,
) -> Vec<Value> {
    state.memory.pop_frame();
    state.memory.push_frame();
    let count = values.len() as u32;
    for (index, value) in (0..).zip(values) {
        state.memory.set_register(Register::from_u32(index), value);
    }
    for id in state.locals() {
        match id {
            NodeId::Local(..) => state.memory.retire(id, site),
            NodeId::Summary(_) => state.memory.may_release(id, site),
            _ => state.memory.release(id, site),
        }
    }
    recorder.collect(env, state, site, None);
    let values = (0..count)
        .filter_map(|index| state.memory.register(Register::from_u32(index)).cloned())
        .collect();
    state.memory.pop_frame();
    values
}

/// Gives a call's results to the caller's registers.
pub fn deliver(env: &Env<'_>, state: &mut State, site: Site, values: Vec<Value>) {
    let (body, outline) =
        (env.context.program.body(site.function), env.context.outline(site.function));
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
pub fn typed(
    env: &Env<'_>,
    site: Site,
    arguments: Vec<Value>,
    callback: bool,
) -> Vec<(Value, Type)> {
    let body = env.context.program.body(site.function);
    let operands = body.instructions[site.instruction].operation.operands();
    let type_of = |operand: Operand| {
        if callback { Type::Pointer } else { env.context.program.type_of(body, operand) }
    };
    arguments.into_iter().zip(operands.into_iter().map(type_of)).collect()
}
