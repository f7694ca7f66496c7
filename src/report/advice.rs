//! What would supply the fact that an unproven check lacks.
//!
//! `tests/cli/advice.rs` follows each piece of advice, and sees the check pass.

use super::wording::culprits;
use crate::findings::{Cause, Finding, Pointer, Rule};

pub(super) fn of(Finding { cause, rule, diagnosis, place, .. }: &Finding) -> String {
    let (named, function) = (culprits(&diagnosis.culprits), &place.function);
    match (*cause, *rule, diagnosis.pointer.as_ref()) {
        (Some(Cause::Internal), ..) => {
            String::from("this is a bug in heapbound: please report it with the input")
        }
        (Some(Cause::UnknownCallee), ..) => format!(
            "add the source or a stub of {named} to the inputs, or declare it in heapbound.toml if \
             it allocates or frees"
        ),
        (Some(Cause::Volatile), ..) => {
            format!("read {named} once into a local variable, and test that before it is used")
        }
        (Some(Cause::Concurrency), ..) => String::from(
            "read what is shared once into a local variable, and test that before it is used",
        ),
        (Some(Cause::Allocation), ..) => format!(
            "test the result of {named}, or set `allocation-may-fail = false` in heapbound.toml"
        ),
        (Some(Cause::Budget), ..) => {
            format!("raise `--effort`, or analyze `{function}` by itself with `--entry {function}`")
        }
        (Some(Cause::Invariant), ..) => {
            String::from("analyze the library with a program that uses it")
        }
        (_, Rule::MemoryLeak | Rule::DoubleFree | Rule::InvalidFree, _) => review(*rule),
        (_, Rule::Assertion, _) => {
            String::from("state the fact that it follows from with HEAPBOUND_ASSUME")
        }
        (Some(Cause::UnknownPointer), _, Some(pointer)) => size(pointer),
        (_, Rule::NullDereference, Some(Pointer { text, .. })) => {
            format!("test `{text}`, or state `HEAPBOUND_ASSUME({text} != NULL)`")
        }
        (_, Rule::BufferOverrun, Some(Pointer { index: Some((index, length)), .. })) => {
            let length = length.map_or_else(|| String::from("LENGTH"), |known| known.to_string());
            let index = if is_simple(index) { index.clone() } else { format!("({index})") };
            format!(
                "test the index, or state `HEAPBOUND_ASSUME(0 <= {index} && {index} < {length})`"
            )
        }
        (_, Rule::BufferOverrun, Some(Pointer { text, .. })) => {
            format!("test the room that is left at `{text}`, or state it with HEAPBOUND_ASSUME")
        }
        (Some(Cause::Input), ..) => format!("analyze `{function}` with the code that calls it"),
        _ => review(*rule),
    }
}

/// No annotation can say who owns a block.
fn review(rule: Rule) -> String {
    format!("review it, then mark the line with `// heapbound: ignore {} -- reason`", rule.id())
}

/// The macro gives a block to a local variable, and not to a member.
fn size(Pointer { text, .. }: &Pointer) -> String {
    if text.chars().all(is_in_name) {
        format!("state `HEAPBOUND_SIZE({text}, BYTES)` before its first use")
    } else {
        format!("keep `{text}` in a local variable, and state its size with HEAPBOUND_SIZE")
    }
}

fn is_in_name(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// Whether an expression binds more tightly than a comparison.
fn is_simple(expression: &str) -> bool {
    let rest = expression.replace("->", ".");
    !rest.contains(['&', '|', '^', '?', '<', '>', '='])
}
