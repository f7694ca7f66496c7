//! The words of a finding, in the source's names.

use super::results::Alarm;
use super::subject::{Direction, Span, Subject};
use crate::findings::{Cause, Finding, Note, Place, Rule, Verdict};
use crate::ir::{self, Callee, Location, Operation, Program, Site};
use crate::memory::{Origin, constant_of};
use crate::numeric::Linear;
use crate::program::{AllocationSite, Check, Context, Names};

/// The name of the function that an instruction calls.
pub fn callee_name(program: &Program, site: Site) -> Option<&str> {
    let Operation::Call(ir::Call { callee: Callee::Direct(callee), .. }) =
        &program.instruction(site).operation
    else {
        return None;
    };
    let name = program.functions[*callee].name.as_str();
    let plain = ["__isoc99_", "__isoc23_", "__sysv_", "__xpg_"]
        .iter()
        .find_map(|prefix| name.strip_prefix(prefix));
    Some(plain.or_else(|| name.strip_prefix("__")?.strip_suffix("_chk")).unwrap_or(name))
}

/// What a call calls, as the source writes it.
pub fn callee_text(program: &Program, site: Site) -> Option<String> {
    match program.instruction(site).operation {
        Operation::Call(ir::Call { callee: Callee::Indirect(pointer), .. }) => {
            ir::describe(program, site, pointer)
        }
        _ => callee_name(program, site).map(String::from),
    }
}

/// The same in quotes, for a sentence.
pub fn callee(program: &Program, site: Site) -> String {
    quoted(callee_text(program, site), "the function")
}

fn quoted(text: Option<String>, otherwise: &str) -> String {
    text.map_or_else(|| otherwise.to_owned(), |text| format!("`{text}`"))
}

pub fn count(number: i128, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// What an instruction does, such as "writes `a[i]`" or "`memcpy` reads from `source`".
pub fn action(program: &Program, site: Site, subject: &Subject) -> String {
    let writes = subject.direction == Some(Direction::Write);
    let value = || {
        quoted(
            subject.pointer.and_then(|pointer| ir::describe(program, site, pointer)),
            "a pointer",
        )
    };
    let place = |address| match ir::describe_place(program, site, address) {
        // The macros of glibc's <ctype.h> index a table that the source never names.
        Some(text) if text.starts_with("(*__ctype_") => {
            let index = ir::describe_index(program, site, address).map(|index| index.0);
            format!("a table of <ctype.h> for {}", quoted(index, "a character"))
        }
        text => quoted(text, "memory"),
    };
    match (&program.instruction(site).operation, callee_name(program, site), subject.direction) {
        (Operation::Load { address, .. }, ..) => format!("reads {}", place(*address)),
        (Operation::Store { address, .. }, ..) => format!("writes {}", place(*address)),
        (_, Some(name), Some(_)) => {
            format!("`{name}` {} {}", if writes { "writes to" } else { "reads from" }, value())
        }
        (_, Some(name), None) if subject.pointer.is_some() => {
            format!("passes {} to `{name}`", value())
        }
        (_, Some(name), None) => format!("calls `{name}`"),
        (_, None, Some(_)) => format!("{} accesses {}", callee(program, site), value()),
        _ => format!("calls through {}", quoted(callee_text(program, site), "a pointer")),
    }
}

/// Where a block comes from, with the whole call stack of an allocation.
pub fn origin_notes(
    context: &Context<'_>,
    names: &Names,
    origin: Origin,
    whole_stack: bool,
) -> Vec<Note> {
    let program = context.program;
    let declared = |name: &Option<String>, location: Option<Location>, function: &str| {
        let place =
            Place { position: Some(program.position(location?)), function: function.to_owned() };
        Some(Note::new(place, format!("{} is declared here", quoted(name.clone(), "the block"))))
    };
    let note = |site: Site, message: &str| Note::new(program.place(site), message);
    match names.allocation_site(origin) {
        AllocationSite::Heap(site, stack) => {
            let calls = names.calls(stack).take(if whole_stack { usize::MAX } else { 1 });
            let call = |call| note(call, &format!("in {} called here", callee(program, call)));
            [note(site, "allocated here")].into_iter().chain(calls.map(call)).collect()
        }
        AllocationSite::Provided(site) => vec![note(site, "the block comes from here")],
        AllocationSite::Local(function, slot) => {
            let info = &program.body(function).slots[slot];
            declared(&info.name, info.location, &program.functions[function].name)
                .into_iter()
                .collect()
        }
        AllocationSite::Global(global) => {
            declared(&program.globals[global].name, program.globals[global].location, "")
                .into_iter()
                .collect()
        }
        AllocationSite::Input(_) | AllocationSite::Arguments(_) => Vec::new(),
    }
}

fn open_question(program: &Program, check: Check) -> String {
    let action = action(program, check.site, &Subject::default());
    match check.rule {
        Rule::BufferOverrun => format!("{action}, which is not proved to stay in bounds"),
        Rule::MemoryLeak => String::from("a block is not proved to be freed or kept"),
        Rule::NullDereference => format!("{action}, and the pointer is not proved to be non-null"),
        Rule::UseAfterFree => format!("{action}, and the block is not proved to be live"),
        Rule::DoubleFree => format!("{action}, and the block is not proved to be freed only once"),
        Rule::InvalidFree => {
            format!("{action}, and the pointer is not proved to be the start of a heap block")
        }
        Rule::UninitializedPointer => {
            format!("{action}, and the pointer is not proved to be initialized")
        }
        Rule::Assertion => String::from("the assertion is not proved"),
    }
}

/// A check that is unproven although no state raised an alarm for it.
pub fn unreached(context: &Context<'_>, check: Check, cause: Cause) -> Finding {
    let (place, message) =
        (context.program.place(check.site), open_question(context.program, check));
    Finding { cause: Some(cause), ..Finding::new(place, check.rule, Verdict::Unproven, message) }
}

pub fn unproven(context: &Context<'_>, names: &Names, check: Check, alarms: &[&Alarm]) -> Finding {
    let cause = alarms.iter().map(|alarm| alarm.cause).max().unwrap_or(Cause::Widening);
    let mut finding = unreached(context, check, cause);
    let mut origins: Vec<Origin> = alarms.iter().filter_map(|alarm| Some(alarm.loss?.0)).collect();
    origins.sort_unstable();
    origins.dedup();
    for note in origins.into_iter().flat_map(|origin| origin_notes(context, names, origin, true)) {
        if !finding.related.contains(&note) {
            finding.related.push(note);
        }
    }
    finding
}

/// The message for a failure that a path leads to. `value` gives the numbers on that path.
pub fn failure(
    context: &Context<'_>,
    names: &Names,
    check: Check,
    subject: &Subject,
    extent: Option<&str>,
    value: &dyn Fn(&Linear) -> i128,
) -> String {
    let (program, site) = (context.program, check.site);
    let action = action(program, site, subject);
    let allocation_site = subject.origin.map(|origin| names.allocation_site(origin));
    let is_lent = matches!(allocation_site, Some(AllocationSite::Provided(call)) if matches!(program.instruction(call).operation, Operation::Call(_)));
    let is_local =
        matches!(allocation_site, Some(AllocationSite::Local(..) | AllocationSite::Provided(_)));
    match (check.rule, &subject.span) {
        (Rule::BufferOverrun, Some(span)) => extent.map_or_else(
            || overrun(program, site, &action, span, value),
            |extent| format!("{action} {extent}"),
        ),
        (Rule::BufferOverrun, None) => format!("{action} out of bounds"),
        (Rule::MemoryLeak, span) => {
            let size = span.as_ref().and_then(|span| constant_of(&span.capacity));
            format!(
                "loses the last pointer to a block{}",
                size.map_or_else(String::new, |size| format!(" of {}", count(size, "byte")))
            )
        }
        (Rule::NullDereference, _) => format!("{action}, but the pointer is null"),
        (Rule::UseAfterFree, _) if is_lent => {
            format!("{action}, but the library has released the block")
        }
        (Rule::UseAfterFree, _) if is_local => {
            format!("{action}, but that variable's life has ended")
        }
        (Rule::UseAfterFree, _) => format!("{action}, but the block has been freed"),
        (Rule::DoubleFree, _) => format!("{action}, but the block has already been freed"),
        (Rule::InvalidFree, Some(span)) => format!(
            "{action}, but it points {} from the start of its block",
            count(value(&span.offset), "byte")
        ),
        (Rule::InvalidFree, None) if matches!(allocation_site, Some(AllocationSite::Heap(..))) => {
            format!("{action}, but the block is not of a kind that this function releases")
        }
        (Rule::InvalidFree, None) => format!("{action}, but it does not point to a heap block"),
        (Rule::UninitializedPointer, _) => format!("{action}, but the pointer is uninitialized"),
        (Rule::Assertion, _) => String::from("the assertion fails"),
    }
}

pub fn holder(span: &Span) -> &'static str {
    if span.member { "member" } else { "block" }
}

fn overrun(
    program: &Program,
    site: Site,
    action: &str,
    span: &Span,
    value: &dyn Fn(&Linear) -> i128,
) -> String {
    let [offset, length, capacity] = [&span.offset, &span.length, &span.capacity].map(value);
    let holder = holder(span);
    let is_element = callee_name(program, site).is_none()
        && length > 0
        && offset % length == 0
        && capacity % length == 0;
    match is_element {
        true if offset < 0 => {
            format!("{action} at index {}, before the start of the {holder}", offset / length)
        }
        true => format!(
            "{action} at index {}, but the {holder} holds {}",
            offset / length,
            count(capacity / length, "element")
        ),
        false if offset < 0 => {
            format!("{action} {} before the start of the {holder}", count(-offset, "byte"))
        }
        false if offset == 0 => format!(
            "{action}: {}, but the {holder} holds {}",
            count(length, "byte"),
            count(capacity, "byte")
        ),
        false => format!(
            "{action}: {} at offset {offset}, but the {holder} holds {}",
            count(length, "byte"),
            count(capacity, "byte")
        ),
    }
}
