//! Locales, messages, and conversions between encodings.

use super::words::*;
use crate::libc::Block::{Opaque, Record, Text};
use crate::libc::Family::{Converter, Locale};
use crate::libc::layouts::{LCONV, MBSTATE};
use crate::libc::statics::{CONVENTIONS, LOCALE_NAME, LOCALE_TEXT};

const NAME: Datum = Lent(&LOCALE_NAME, &Text(1, INT_MAX, "C.UTF-8"));
const LOCALE: Datum = New(Locale, &Opaque(Bytes(232)));
const STATE: Length = Of(&MBSTATE);
/// The most bytes that a character takes in any encoding of glibc.
const LONGEST_CHARACTER: i64 = 6;
const WIDE_CHARACTER: Length = INT;

/// The results -1, -2 and -3 say that the character is invalid, incomplete or continued.
const DECODED: &[Alternative] = &[gives(Datum::Count).computing(-3, Bound::Argument(2))];
const ENCODED: &[Alternative] = &[
    gives(Computed).when_null(0),
    gives(Datum::Count)
        .computing(0, Bound::Constant(LONGEST_CHARACTER))
        .after(&[Writes(0, Length::Count(0))]),
    unlikely(MINUS_ONE),
];
const TRANSLATION: Alternative = unlikely(Lasting(&Text(0, INT_MAX, "")));

#[rustfmt::skip]
pub(super) const ROWS: &[Row] = &[
    row("setlocale", &[Optional(&ReadsString(1))], &[
        gives(NAME).when_null(1),
        unlikely(Null).when_null(1),
        gives(NAME).after(&[Discards(&LOCALE_NAME), Overwrites(&LOCALE_TEXT), Overwrites(&CONVENTIONS)]),
        absent(Null),
    ]),
    pure("localeconv", &[Overwrites(&CONVENTIONS)], &[gives(In(&CONVENTIONS, &Record(&LCONV)))]),
    pure("nl_langinfo", &[], &[gives(Lent(&LOCALE_TEXT, &Text(0, INT_MAX, "UTF-8")))]),
    row("newlocale", &[ReadsString(1)], &[gives(LOCALE).after(&[Frees(2, Locale)]), absent(Null)]),
    // The global locale is a pointer to nothing.
    row("duplocale", &[Risks(UseAfterFree)], &[gives(LOCALE), FAILS_WITH_NULL]),
    row("uselocale", &[Keeps(0), Overwrites(&LOCALE_TEXT), Overwrites(&CONVENTIONS)], FOREIGN),
    row("freelocale", &[Needs(0), Frees(0, Locale)], VOID),
    row("strfmon", &[Writes(0, Argument(1)), ReadsString(2)], &[
        gives(Datum::Count).computing(0, Bound::Below(1)).after(&[WritesString(0, Argument(1))]),
        unlikely(MINUS_ONE),
    ]),
    row("strfmon_l", &[Writes(0, Argument(1)), Uses(2, Locale), ReadsString(3)], COMPUTED),
    row("wctype", &[ReadsString(0)], COMPUTED),
    row("wctrans", &[ReadsString(0)], FOREIGN),
    pure("__ctype_get_mb_cur_max", &[], &[gives(Between(1, LONGEST_CHARACTER))]),

    row("mblen", &[Optional(&ReadsStringUpTo(0, 1))], &[gives(Datum::Count).computing(-1, Bound::Argument(1))]),
    row("mbrlen __mbrlen", &[Optional(&ReadsStringUpTo(0, 1)), Optional(&Writes(2, STATE))],
        &[gives(Datum::Count).computing(-2, Bound::Argument(1))]),
    row("mbtowc", &[Optional(&Writes(0, WIDE_CHARACTER)), Optional(&ReadsStringUpTo(1, 2))],
        &[gives(Datum::Count).computing(-1, Bound::Argument(2))]),
    row("mbrtowc mbrtoc32", &[Optional(&Writes(0, WIDE_CHARACTER)), Optional(&ReadsStringUpTo(1, 2)),
                              Optional(&Writes(3, STATE))], DECODED),
    row("mbrtoc16", &[Optional(&Writes(0, Bytes(2))), Optional(&ReadsStringUpTo(1, 2)),
                      Optional(&Writes(3, STATE))], DECODED),
    row("wctomb", &[], ENCODED),
    row("wcrtomb c16rtomb c32rtomb", &[Optional(&Writes(2, STATE))], ENCODED),
    pure("mbsinit", &[Optional(&Reads(0, STATE))], COMPUTED),
    row("mbstowcs", &[ReadsString(1), Optional(&Wide(&Writes(0, Argument(2))))], &[
        gives(Datum::Count).computing(-1, Bound::LengthOf(1)).when_null(0),
        gives(Datum::Count).computing(-1, Bound::Argument(2)),
    ]),
    row("wcstombs", &[Wide(&ReadsString(1)), Optional(&Writes(0, Argument(2)))], &[
        gives(Computed).when_null(0), gives(Datum::Count).computing(-1, Bound::Argument(2)),
    ]),
    row("mbsrtowcs", &[Loads { from: 1, word: 0, into: 4 }, ReadsString(4), Keeps(4), Stores(1, WORD, Foreign),
                       Optional(&Wide(&Writes(0, Argument(2)))), Optional(&Writes(3, STATE))], COMPUTED),
    row("mbsnrtowcs", &[Loads { from: 1, word: 0, into: 5 }, ReadsStringUpTo(5, 2), Keeps(5),
                        Stores(1, WORD, Foreign), Optional(&Wide(&Writes(0, Argument(3)))),
                        Optional(&Writes(4, STATE))], COMPUTED),
    row("wcsrtombs", &[Loads { from: 1, word: 0, into: 4 }, Wide(&ReadsString(4)), Keeps(4),
                       Stores(1, WORD, Foreign), Optional(&Writes(0, Argument(2))),
                       Optional(&Writes(3, STATE))], COMPUTED),
    row("wcsnrtombs", &[Loads { from: 1, word: 0, into: 5 }, Wide(&ReadsStringUpTo(5, 2)), Keeps(5),
                        Stores(1, WORD, Foreign), Optional(&Writes(0, Argument(3))),
                        Optional(&Writes(4, STATE))], COMPUTED),
    row("iconv_open", &[ReadsString(0), ReadsString(1)], &[gives(New(Converter, &Opaque(Bytes(112)))), FAILS]),
    row("iconv", &[Uses(0, Converter), Keeps(1), Keeps(2), Keeps(4), Scatters(3)], COMPUTED),
    row("iconv_close", &[Needs(0), Frees(0, Converter)], SURE_STATUS),

    pure("gettext", &[ReadsString(0)], &[gives(argument(0)), TRANSLATION]),
    pure("dgettext dcgettext", &[Optional(&ReadsString(0)), ReadsString(1)], &[gives(argument(1)), TRANSLATION]),
    pure("ngettext", &[ReadsString(0), ReadsString(1)], &[gives(argument(0)), mismatch(argument(1)), TRANSLATION]),
    row("textdomain bindtextdomain bind_textdomain_codeset", &[ReadsStrings(0)], FOREIGN),
    row("catopen", &[ReadsString(0), Risks(MemoryLeak)], FOREIGN),
    row("catgets", &[Keeps(3), Risks(UseAfterFree)], FOREIGN),
    row("catclose", &[Risks(UseAfterFree)], STATUS),
];
