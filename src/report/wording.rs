//! The words that every format shares.

use super::advice;
use crate::findings::{Assumption, Cause, Finding, Rule};

const NAMED_CULPRITS: usize = 4;

/// The text with its control characters spelled out, so that it cannot steer a terminal.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders {
            safe += &format!("<U+{:04X}>", u32::from(character));
        } else {
            safe.push(character);
        }
    }
    safe
}

/// As [`printable`], for a message of several lines.
pub fn printable_lines(text: &str) -> String {
    let lines = text.lines().map(|line| printable(&line.replace('\t', "    ")));
    lines.collect::<Vec<_>>().join("\n")
}

/// "1 check", "2 checks".
pub fn counted(count: impl ToString, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

/// "a, b and c", or "a, b and 3 others" if there are more than `most`.
pub fn listed(
    items: impl IntoIterator<Item = impl Into<String>>,
    most: usize,
    other: &str,
) -> String {
    let mut items: Vec<String> = items.into_iter().map(Into::into).collect();
    if items.len() > most {
        let others = counted(items.len() - most, other);
        items.splice(most.., [others]);
    }
    match items.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

/// What a cause is about. Where there are several, the analysis cannot tell which it is.
pub(super) fn culprits(names: &[String]) -> String {
    let mut items: Vec<_> =
        names.iter().take(NAMED_CULPRITS).map(|name| format!("`{name}`")).collect();
    items.extend((names.len() > NAMED_CULPRITS).then(|| String::from("another")));
    match items.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} or {last}", rest.join(", ")),
        Some((only, _)) => only.clone(),
        None => String::from("it"),
    }
}

/// Why checks are unproven, in general.
pub(super) fn kind_of_cause(cause: Cause) -> &'static str {
    match cause {
        Cause::Widening => "the bounds found at loops and joins are too wide",
        Cause::Shape => "the blocks form a shape that is only summarized",
        Cause::UnknownPointer => "the pointer's origin is not tracked",
        Cause::Input => "it depends on what the entry's callers pass",
        Cause::Invariant => {
            "it depends on what the library keeps true of its own structs or statics"
        }
        Cause::UnknownCallee => "it depends on a function with no body or model",
        Cause::Budget => "the analysis ran out of budget",
        Cause::Internal => "the analysis of its entry failed",
        Cause::Arithmetic => "an operation is only approximated",
        Cause::Contents => "a value in memory is not tracked exactly",
        Cause::Volatile => "a volatile value may change at any time",
        Cause::Library => "too little is known of a library function",
        Cause::Allocation => "the result of an allocation is not tested",
        Cause::Concurrency => "another thread or a signal handler may change what it depends on",
    }
}

/// Why one check is unproven, with the names of what is to blame.
pub(super) fn cause(finding: &Finding) -> String {
    let Some(cause) = finding.cause else { return String::new() };
    let named = culprits(&finding.diagnosis.culprits);
    match cause {
        Cause::UnknownPointer if finding.rule == Rule::MemoryLeak => {
            String::from("the block may be kept in memory that is not tracked")
        }
        _ if finding.diagnosis.culprits.is_empty() => kind_of_cause(cause).to_owned(),
        Cause::UnknownCallee => format!("it depends on {named}, which has no body or model"),
        Cause::Arithmetic => format!("the value of {named} is only approximated"),
        Cause::Contents => format!("the value in {named} is not tracked exactly"),
        Cause::Volatile => format!("{named} is volatile, and may change at any time"),
        Cause::Library => format!("too little is known of what {named} does"),
        Cause::Allocation => format!("the result of {named} is not tested"),
        _ => kind_of_cause(cause).to_owned(),
    }
}

/// The finding's message with its cause, for formats that have one field for both.
pub(super) fn full_message(finding: &Finding) -> String {
    match finding.cause {
        Some(_) => {
            format!("{} (unproven: {}; {})", finding.message, cause(finding), advice::of(finding))
        }
        None => finding.message.clone(),
    }
}

/// One sentence for each kind of assumption, naming at most `most_names` functions.
pub(super) fn assumptions<'a>(
    assumptions: impl IntoIterator<Item = &'a Assumption>,
    most_names: usize,
) -> Vec<String> {
    let (mut sentences, mut unknown) = (Vec::new(), Vec::new());
    for assumption in assumptions {
        sentences.push(String::from(match assumption {
            Assumption::OneThread => "one thread",
            Assumption::NoSignedOverflow => "no signed overflow",
            Assumption::InlineAssembly => "inline assembly stays within its operands' bounds",
            Assumption::AllocationSucceeds => "allocation never fails",
            Assumption::AllocatorHooks => {
                "a replacement for the library's allocator behaves like it"
            }
            Assumption::Handles => {
                "a handle comes from the library, or starts as zeros if nothing makes one, and is still open, \
                 its members are left to the library, \
                 its callbacks are not null and do not use it, and a buffer that it keeps is there with the length that was given"
            }
            Assumption::Annotations => "what heapbound.h's macros state is true",
            Assumption::Api => "only the library's public functions are called from outside",
            Assumption::Devices => "a volatile access at a fixed address reaches a device",
            Assumption::UnknownFunction(name) => {
                unknown.push(name.as_str());
                continue;
            }
        }));
    }
    if !unknown.is_empty() {
        let mut names = unknown[..unknown.len().min(most_names)].join(", ");
        if unknown.len() > most_names {
            names += &format!(" and {} more", unknown.len() - most_names);
        }
        let promise = "functions with no body free nothing and stay within their arguments' bounds";
        sentences.push(format!("{promise} ({names})"));
    }
    sentences
}
