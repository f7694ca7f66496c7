//! `string.h`, `strings.h`, and their forms in `wchar.h`.

use super::{NOTHING, builtin, plain, wide};
use crate::libc::Length::{Argument, Unknown};
use crate::libc::Use::{Keeps, Optional, Reads, String, StringUpTo, Value, Writes, WritesString};
use crate::libc::{Builtin, Model, Returns, Use};

const FIRST: Returns = Returns::Argument(0);
const INSIDE: Returns = Returns::IntoOrNull(0);
const NUMBER: Returns = Returns::Computed;

pub(super) fn row(name: &str) -> Option<Model> {
    memory(name).or_else(|| strings(name)).or_else(|| wide(narrow_name(name)?))
}

fn memory(name: &str) -> Option<Model> {
    const READS: Use = Reads(Argument(2));
    const WRITES: Use = Writes(Argument(2));
    let copy = |to, from, returns_end| Builtin::Copy { to, from, returns_end };
    Some(match name {
        "memcpy" | "memmove" => builtin(&[WRITES, READS], FIRST, copy(0, 1, false)),
        "mempcpy" | "__mempcpy" => builtin(&[WRITES, READS], INSIDE, copy(0, 1, true)),
        "bcopy" => builtin(&[READS, WRITES], NOTHING, copy(1, 0, false)),
        "memset" | "memset_explicit" => builtin(&[WRITES], FIRST, Builtin::Memset),
        "bzero" | "explicit_bzero" => builtin(&[Writes(Argument(1))], NOTHING, Builtin::Bzero),
        "memchr" => builtin(&[READS], INSIDE, Builtin::Memchr),
        "memrchr" => plain(&[READS], INSIDE),
        "memmem" => plain(&[Reads(Argument(1)), Value, Reads(Argument(3))], INSIDE),
        "memcmp" | "bcmp" => builtin(&[READS, READS], NUMBER, Builtin::Compare),
        _ => return None,
    })
}

fn strings(name: &str) -> Option<Model> {
    const TARGET: Use = WritesString(Unknown);
    const BOUNDED: Use = StringUpTo(2);
    Some(match name {
        "strlen" => builtin(&[String], NUMBER, Builtin::Strlen),
        "strnlen" => builtin(&[StringUpTo(1)], NUMBER, Builtin::Strnlen),
        "strcpy" => builtin(&[TARGET, String], FIRST, Builtin::Strcpy { returns_end: false }),
        "stpcpy" => builtin(&[TARGET, String], INSIDE, Builtin::Strcpy { returns_end: true }),
        "strncpy" => builtin(&[Writes(Argument(2)), BOUNDED], FIRST, Builtin::Strncpy),
        "strcat" => builtin(&[TARGET, String], FIRST, Builtin::Strcat),
        "strncat" => builtin(&[TARGET, BOUNDED], FIRST, Builtin::Strncat),
        "strlcpy" => builtin(&[WritesString(Argument(2)), String], NUMBER, Builtin::Strlcpy),
        "strlcat" => builtin(&[WritesString(Argument(2)), String], NUMBER, Builtin::Strlcat),
        "strdup" | "__strdup" => builtin(&[String], Returns::NewString, Builtin::Strdup),
        "strndup" | "__strndup" => builtin(&[StringUpTo(1)], Returns::NewString, Builtin::Strndup),
        "strchr" | "strrchr" | "index" | "rindex" => builtin(&[String], INSIDE, Builtin::Strchr),
        "strspn" | "strcspn" => builtin(&[String, String], NUMBER, Builtin::Strspn),
        "strstr" | "strcasestr" | "strpbrk" => plain(&[String, String], INSIDE),
        "strcmp" => builtin(&[String, String], NUMBER, Builtin::Compare),
        "strncmp" => builtin(&[BOUNDED, BOUNDED], NUMBER, Builtin::Compare),
        "strcasecmp" | "strcoll" | "strverscmp" => plain(&[String, String], NUMBER),
        "strncasecmp" => plain(&[BOUNDED, BOUNDED], NUMBER),
        "strxfrm" => plain(&[Optional(&Writes(Argument(2))), String], NUMBER),
        "strtok" => builtin(&[Optional(&Keeps), String], INSIDE, Builtin::Strtok),
        "strerror" | "strsignal" => plain(&[], Returns::String { nullable: false }),
        _ => return None,
    })
}

fn narrow_name(name: &str) -> Option<&'static str> {
    Some(match name {
        "wmemcpy" | "wmemmove" => "memcpy",
        "wmempcpy" => "mempcpy",
        "wmemset" => "memset",
        "wmemchr" => "memchr",
        "wmemcmp" => "memcmp",
        "wcslen" => "strlen",
        "wcsnlen" => "strnlen",
        "wcscpy" => "strcpy",
        "wcpcpy" => "stpcpy",
        "wcsncpy" => "strncpy",
        "wcscat" => "strcat",
        "wcsncat" => "strncat",
        "wcslcpy" => "strlcpy",
        "wcslcat" => "strlcat",
        "wcsdup" => "strdup",
        "wcschr" | "wcsrchr" => "strchr",
        "wcsspn" | "wcscspn" => "strspn",
        "wcsstr" | "wcspbrk" => "strstr",
        "wcscmp" => "strcmp",
        "wcsncmp" => "strncmp",
        "wcscasecmp" | "wcscoll" => "strcasecmp",
        "wcsncasecmp" => "strncasecmp",
        "wcsxfrm" => "strxfrm",
        _ => return None,
    })
}
