//! The words that every format shares.

use crate::findings::{Assumption, Cause, Finding};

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

const ASSUME: &str = "state the missing fact with HEAPBOUND_ASSUME from heapbound.h";

/// Why a check is unproven, and what the user can do about it.
pub(super) fn explain(cause: Cause) -> (&'static str, &'static str) {
    match cause {
        Cause::Widening => (
            "the bounds found at loops and joins are too wide",
            "state the missing fact with HEAPBOUND_ASSUME from heapbound.h",
        ),
        Cause::Shape => (
            "the blocks form a shape that is only summarized",
            "review it, then mark the line with `// heapbound: ignore RULE -- reason`",
        ),
        Cause::UnknownPointer => (
            "the pointer's origin is not tracked",
            "state the buffer's size with HEAPBOUND_SIZE from heapbound.h",
        ),
        Cause::Invariant => (
            "it depends on what the library keeps true of its own structs or statics",
            "analyze the library with a program that uses it",
        ),
        Cause::Input => (
            "it depends on what the entry's callers pass",
            "analyze it with its callers, or state a contract with heapbound.h",
        ),
        Cause::UnknownCallee => (
            "it depends on a function with no body or model",
            "add that function's source, or declare it in heapbound.toml if it allocates or frees",
        ),
        Cause::Budget => {
            ("the analysis ran out of budget", "analyze the function by itself with --entry")
        }
        Cause::Arithmetic => ("an operation is only approximated", ASSUME),
        Cause::Contents => ("a value in memory is not tracked exactly", ASSUME),
        Cause::Library => ("too little is known of a library function", ASSUME),
        Cause::Volatile => {
            ("a volatile value may change at any time", "read it once, and test the copy")
        }
        Cause::Internal => (
            "the analysis of its entry failed",
            "this is a bug in heapbound: please report it with the input",
        ),
    }
}

/// The finding's message with its cause, for formats that have one field for both.
pub(super) fn full_message(finding: &Finding) -> String {
    match finding.cause.map(explain) {
        Some((reason, advice)) => format!("{} (unproven: {reason}; {advice})", finding.message),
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
                "a handle comes from the library and is still open, its members are left to the library, \
                 no callback uses it, and a buffer that it keeps is there with the length that was given"
            }
            Assumption::Annotations => "what heapbound.h's macros state is true",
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
