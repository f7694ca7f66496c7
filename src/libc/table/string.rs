//! `string.h`, `strings.h`, `libgen.h`, and their forms in `wchar.h`.

use super::words::*;

const TWO_STRINGS: &[Effect] = &[ReadsString(0), ReadsString(1)];
const TWO_PREFIXES: &[Effect] = &[ReadsStringUpTo(0, 2), ReadsStringUpTo(1, 2)];
const COPIES: &[Effect] = &[Copies { to: 0, from: 1, length: Argument(2) }];
const COPIES_STRING: &[Effect] = &[WritesString(0, Unknown), ReadsString(1)];
const PADS: &[Effect] = &[Writes(0, Argument(2)), ReadsStringUpTo(1, 2)];
const TRUNCATES: &[Effect] = &[WritesString(0, Argument(2)), ReadsString(1)];

const INSIDE: &[Alternative] = &[gives(Inside(0))];
const FINDS: &[Alternative] = &[gives(Found(0)), mismatch(Null)];
const DUPLICATE: &[Alternative] = &[gives(New(Family::Heap, &ANY_INPUT)), OUT_OF_MEMORY];
const MESSAGE: Block = Block::Text(1, INT_MAX, "No such file or directory");
const DOT: Alternative = mismatch(Lasting(&Block::Text(1, 1, ".")));

const fn copy(to: usize, from: usize, returns_end: bool) -> Builtin {
    Builtin::Copy { to, from, returns_end }
}

#[rustfmt::skip]
pub(super) const ROWS: &[Row] = &[
    pure("memcpy memmove", COPIES, FIRST).builtin(copy(0, 1, false)).wide("wmemcpy wmemmove"),
    pure("mempcpy __mempcpy", COPIES, INSIDE).builtin(copy(0, 1, true)).wide("wmempcpy"),
    pure("bcopy", &[Copies { to: 1, from: 0, length: Argument(2) }], VOID).builtin(copy(1, 0, false)),
    pure("memset memset_explicit", &[Writes(0, Argument(2))], FIRST)
        .builtin(Builtin::Memset).wide("wmemset"),
    pure("bzero explicit_bzero", &[Writes(0, Argument(1))], VOID).builtin(Builtin::Bzero),
    pure("swab", &[Reads(0, Argument(2)), Writes(1, Argument(2))], VOID),
    // It stops at a byte that is not followed. That is most often the terminator of a string.
    pure("memccpy", &[Writes(0, Argument(3)), If(Flagged(2, 0xff), &Reads(1, Unknown)),
                      ReadsStringUpTo(1, 3)], &[
        gives(Inside(0)).computing(1, Bound::Argument(3)), mismatch(Null),
    ]),
    pure("memchr", &[Reads(0, Argument(2))], FINDS).builtin(Builtin::Memchr).wide("wmemchr"),
    pure("memrchr", &[Reads(0, Argument(2))], FINDS),
    pure("rawmemchr", &[], &[
        gives(Inside(0)).after(&[Reads(0, Unknown)]).when(Flagged(1, 0xff)),
        gives(Inside(0)).after(&[ReadsString(0)]),
    ]),
    pure("memmem", &[Reads(0, Argument(1)), Reads(2, Argument(3))],
         &[gives(Occurrence(0, 2)), mismatch(Null)]),
    pure("memcmp bcmp __memcmpeq timingsafe_bcmp", &[Reads(0, Argument(2)), Reads(1, Argument(2))],
         COMPUTED).builtin(Builtin::Compare).wide("wmemcmp"),

    pure("strlen", &[ReadsString(0)], COMPUTED).builtin(Builtin::Strlen).wide("wcslen"),
    pure("strnlen", &[ReadsStringUpTo(0, 1)], COMPUTED).builtin(Builtin::Strnlen).wide("wcsnlen"),
    pure("", &[ReadsStringUpTo(0, 1)], COMPUTED).wide("wcswidth"),
    pure("strcpy", COPIES_STRING, FIRST).builtin(Builtin::Strcpy { returns_end: false }).wide("wcscpy"),
    pure("stpcpy", COPIES_STRING, INSIDE).builtin(Builtin::Strcpy { returns_end: true }).wide("wcpcpy"),
    pure("strncpy", PADS, FIRST).builtin(Builtin::Strncpy).wide("wcsncpy"),
    pure("stpncpy", PADS, &[gives(Inside(0)).computing(0, Bound::LengthOf(1))]).wide("wcpncpy"),
    pure("strcat", &[ReadsString(0), WritesString(0, Unknown), ReadsString(1)], FIRST)
        .builtin(Builtin::Strcat).wide("wcscat"),
    pure("strncat", &[ReadsString(0), WritesString(0, Unknown), ReadsStringUpTo(1, 2)], FIRST)
        .builtin(Builtin::Strncat).wide("wcsncat"),
    pure("strlcpy", TRUNCATES, COMPUTED).builtin(Builtin::Strlcpy).wide("wcslcpy"),
    pure("strlcat", TRUNCATES, COMPUTED).builtin(Builtin::Strlcat).wide("wcslcat"),
    row("strdup __strdup", &[ReadsString(0)], DUPLICATE).builtin(Builtin::Strdup).wide("wcsdup"),
    row("strndup __strndup", &[ReadsStringUpTo(0, 1)], DUPLICATE).builtin(Builtin::Strndup),

    pure("strchr strrchr index rindex", &[ReadsString(0)], &[gives(Inside(0)), mismatch(Null)])
        .builtin(Builtin::Strchr).wide("wcschr wcsrchr"),
    pure("strchrnul basename", &[ReadsString(0)], INSIDE).wide("wcschrnul"),
    pure("strspn strcspn", TWO_STRINGS, COMPUTED).builtin(Builtin::Strspn).wide("wcsspn wcscspn"),
    pure("strpbrk", TWO_STRINGS, FINDS).wide("wcspbrk"),
    pure("strstr strcasestr", TWO_STRINGS, &[gives(Occurrence(0, 1)), mismatch(Null)]).wide("wcsstr wcswcs"),
    pure("strnstr", &[ReadsStringUpTo(0, 2), ReadsString(1)], &[gives(Occurrence(0, 1)), mismatch(Null)]),
    pure("strcmp", TWO_STRINGS, COMPUTED).builtin(Builtin::Compare).wide("wcscmp"),
    pure("strncmp", TWO_PREFIXES, COMPUTED).builtin(Builtin::Compare).wide("wcsncmp"),
    pure("strcasecmp strverscmp", TWO_STRINGS, COMPUTED).wide("wcscasecmp"),
    pure("strncasecmp", TWO_PREFIXES, COMPUTED).wide("wcsncasecmp"),
    row("strcoll fnmatch", TWO_STRINGS, COMPUTED).wide("wcscoll"),
    row("strxfrm", &[Writes(0, Argument(2)), ReadsString(1)], COMPUTED).wide("wcsxfrm"),

    pure("strtok", &[Optional(&ReadsString(0)), Optional(&EditsString(0)), Keeps(0), ReadsString(1)],
         FOREIGN).builtin(Builtin::Strtok),
    pure("strtok_r __strtok_r", &[Loads { from: 2, word: 0, into: 3 }, ReadsString(1)], &[
        gives(Found(3)).after(&[ReadsString(3), EditsString(3), Stores(2, WORD, Inside(3))]).when_null(0),
        mismatch(Null).after(&[ReadsString(3), Stores(2, WORD, Inside(3))]).when_null(0),
        gives(Found(0)).after(&[ReadsString(0), EditsString(0), Stores(2, WORD, Inside(0))]),
        mismatch(Null).after(&[ReadsString(0), Stores(2, WORD, Inside(0))]),
    ]),
    pure("strsep", &[Loads { from: 0, word: 0, into: 2 }], &[
        gives(Null).when_null(2),
        gives(argument(2))
            .after(&[ReadsString(2), ReadsString(1), EditsString(2), Stores(0, WORD, Inside(2))]),
        mismatch(argument(2)).after(&[ReadsString(2), ReadsString(1), Stores(0, WORD, Null)]),
    ]),
    row("", &[Keeps(0), ReadsString(1), Stores(2, WORD, Foreign), Scatters(2)], FOREIGN).wide("wcstok"),
    pure("dirname", &[Optional(&ReadsString(0))], &[
        DOT.when_null(0), gives(argument(0)).after(&[EditsString(0)]), DOT,
    ]),
    pure("__xpg_basename", &[Optional(&ReadsString(0))], &[
        DOT.when_null(0), gives(Found(0)).after(&[EditsString(0)]), DOT,
    ]),

    row("strerror", &[Overwrites(&statics::ERROR_TEXT)], &[gives(Lent(&statics::ERROR_TEXT, &MESSAGE))]),
    row("strsignal", &[Overwrites(&statics::SIGNAL_TEXT)],
        &[gives(Lent(&statics::SIGNAL_TEXT, &Block::Text(1, INT_MAX, "Interrupt")))]),
    row("strerror_r", &[Writes(1, Argument(2))], &[
        gives(Lasting(&MESSAGE)), unlikely(argument(1)).after(&[WritesString(1, Argument(2))]),
    ]),
    row("__xpg_strerror_r", &[WritesString(1, Argument(2))], SURE_CODE),
];
