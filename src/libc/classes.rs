//! The character classes of `ctype.h`, in the C locale.

/// A class's function, its bit in glibc's table on a little-endian target, and its ASCII members.
pub type Class = (&'static str, i128, &'static [(u8, u8)]);

pub const CLASSES: [Class; 12] = [
    ("isupper", 0x100, &[(b'A', b'Z')]),
    ("islower", 0x200, &[(b'a', b'z')]),
    ("isalpha", 0x400, &[(b'A', b'Z'), (b'a', b'z')]),
    ("isdigit", 0x800, &[(b'0', b'9')]),
    ("isxdigit", 0x1000, &[(b'0', b'9'), (b'A', b'F'), (b'a', b'f')]),
    ("isspace", 0x2000, &[(b'\t', b'\r'), (b' ', b' ')]),
    ("isprint", 0x4000, &[(b' ', b'~')]),
    ("isgraph", 0x8000, &[(b'!', b'~')]),
    ("isblank", 0x1, &[(b'\t', b'\t'), (b' ', b' ')]),
    ("iscntrl", 0x2, &[(0, 0x1f), (0x7f, 0x7f)]),
    ("ispunct", 0x4, &[(b'!', b'/'), (b':', b'@'), (b'[', b'`'), (b'{', b'~')]),
    ("isalnum", 0x8, &[(b'0', b'9'), (b'A', b'Z'), (b'a', b'z')]),
];

fn has_member((_, _, members): &Class, character: i128) -> bool {
    members.iter().any(|&(first, last)| (first.into()..=last.into()).contains(&character))
}

/// What the function with this name says of a character in the C locale, if it tests a class.
pub fn is_in_class(name: &str, character: i128) -> Option<bool> {
    CLASSES.iter().find(|class| class.0 == name).map(|class| has_member(class, character))
}

/// A character's entry in glibc's table for the C locale.
pub fn classes_of(character: i128) -> u16 {
    CLASSES.iter().filter(|class| has_member(class, character)).map(|class| class.1 as u16).sum()
}
