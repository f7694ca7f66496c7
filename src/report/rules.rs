//! What each rule means, for `heapbound rules` and for SARIF's rule descriptors.

use crate::findings::Rule;

pub(super) struct About {
    pub name: &'static str,
    pub summary: &'static str,
    pub description: &'static str,
    pub advice: &'static str,
    /// A whole program that breaks the rule on the line with a comment.
    pub example: &'static str,
    /// Numbers in the Common Weakness Enumeration.
    pub weaknesses: &'static [u32],
    /// In tenths, on the scale from 0 to 10 by which GitHub ranks security alerts.
    pub severity: u8,
}

/// One line for each rule.
pub fn list_rules() -> String {
    Rule::ALL.map(|rule| format!("{:23}{}\n", rule.id(), about(rule).summary)).concat()
}

pub fn describe_rule(rule: Rule) -> String {
    let About { summary, description, advice, example, weaknesses, .. } = about(rule);
    let weaknesses: Vec<_> = weaknesses.iter().map(|number| format!("CWE-{number}")).collect();
    let example: String =
        example.lines().map(|line| format!("    {line}").trim_end().to_owned() + "\n").collect();
    let (id, weaknesses) = (rule.id(), weaknesses.join(", "));
    format!("{id}: {summary} ({weaknesses})\n\n{description}\n{advice}\n\nExample:\n\n{example}")
}

pub(super) fn about(rule: Rule) -> About {
    match rule {
        Rule::BufferOverrun => BUFFER_OVERRUN,
        Rule::MemoryLeak => MEMORY_LEAK,
        Rule::NullDereference => NULL_DEREFERENCE,
        Rule::UseAfterFree => USE_AFTER_FREE,
        Rule::DoubleFree => DOUBLE_FREE,
        Rule::InvalidFree => INVALID_FREE,
        Rule::UninitializedPointer => UNINITIALIZED_POINTER,
        Rule::Assertion => ASSERTION,
    }
}

const BUFFER_OVERRUN: About = About {
    name: "BufferOverrun",
    summary: "An access lies outside its buffer",
    description: "A read or write passes either end of a block, or of an array inside a struct.",
    advice: "Compare the index or length with the buffer's size, and leave room for a terminator.",
    example: include_str!("examples/buffer-overrun.c"),
    weaknesses: &[119, 125, 787],
    severity: 88,
};

const MEMORY_LEAK: About = About {
    name: "MemoryLeak",
    summary: "A heap block is lost before it is freed",
    description: "The last pointer into a heap block is overwritten, freed or goes out of scope.",
    advice: "Free the block on every path, error paths included, or hand it to an owner.",
    example: include_str!("examples/memory-leak.c"),
    weaknesses: &[401],
    severity: 53,
};

const NULL_DEREFERENCE: About = About {
    name: "NullDereference",
    summary: "A null pointer is dereferenced",
    description: "A null pointer is read or written through, or passed where null is not allowed.",
    advice: "Test the pointer before its first use. Any allocation can fail.",
    example: include_str!("examples/null-dereference.c"),
    weaknesses: &[476, 690],
    severity: 65,
};

const USE_AFTER_FREE: About = About {
    name: "UseAfterFree",
    summary: "Memory is used after its lifetime",
    description: "An access reaches a block that was freed, or a local variable that has died.",
    advice: "Free the block after its last use, and let no pointer to a local outlive it.",
    example: include_str!("examples/use-after-free.c"),
    weaknesses: &[416, 562],
    severity: 88,
};

const DOUBLE_FREE: About = About {
    name: "DoubleFree",
    summary: "A heap block is freed twice",
    description: "A block that was already freed is freed or reallocated again.",
    advice: "Give the block one owner, or set the pointer to NULL once it is freed.",
    example: include_str!("examples/double-free.c"),
    weaknesses: &[415],
    severity: 88,
};

const INVALID_FREE: About = About {
    name: "InvalidFree",
    summary: "What is freed is not the start of a heap block",
    description: "A pointer to a variable, a literal or the middle of a block is freed.",
    advice: "Keep the pointer that the allocator returned, and free only that.",
    example: include_str!("examples/invalid-free.c"),
    weaknesses: &[590, 761],
    severity: 75,
};

const UNINITIALIZED_POINTER: About = About {
    name: "UninitializedPointer",
    summary: "A pointer is used before it is set",
    description: "A pointer that was never given a value is dereferenced or freed.",
    advice: "Set the pointer on every path that leads to its use.",
    example: include_str!("examples/uninitialized-pointer.c"),
    weaknesses: &[824],
    severity: 75,
};

const ASSERTION: About = About {
    name: "FailingAssertion",
    summary: "An assertion can fail",
    description: "An execution reaches an `assert` whose condition is false.",
    advice: "Correct the code or the assertion. Reject bad input with a test that stays in.",
    example: include_str!("examples/assertion.c"),
    weaknesses: &[617],
    severity: 53,
};
