//! `stdio.h`, its forms in `wchar.h`, and other functions that take a format.
//!
//! A format says how the arguments after it are used. Each function with one has a second form, whose
//! name starts with `v`, that takes those in a `va_list`.

use super::words::*;
use crate::libc::Block::{Moved, Text};
use crate::libc::Family::{Heap, Stream};
use crate::libc::layouts::{FPOS, STREAM};
use crate::libc::statics::{TEMPORARY_NAME, TERMINAL_PATH};

const fn stream(argument: usize) -> Effect {
    Uses(argument, Stream)
}

const fn print(format: usize, sink: Sink) -> Builtin {
    Builtin::Print { format, sink, list: false }
}

const fn scan(format: usize) -> Builtin {
    Builtin::Scan { format, list: false }
}

const CLOSES: &[Effect] = &[Needs(0), Frees(0, Stream)];
const BUFFER: Effect = WritesString(0, Unknown);
const BOUNDED: Effect = WritesString(0, Argument(1));
const EXITS_ON_STATUS: Effect = If(Flagged(0, -1), &Ends(Ending::Exit));

const OPENS: &[Alternative] = &[gives(New(Stream, &STREAM)), FAILS_WITH_NULL];
/// A byte, or `EOF`.
const BYTE: &[Alternative] = &[gives(Between(-1, 255))];
const CHARACTER: &[Alternative] = &[gives(Between(-1, INT_MAX))];
const LINE: &[Alternative] = &[gives(argument(0)), absent(Null)];
const FORMATTED: &[Alternative] = &[gives(Computed), unlikely(MINUS_ONE)];
const ALLOCATED: &[Alternative] = &[
    gives(Computed).after(&[Stores(0, WORD, New(Heap, &ANY_INPUT))]),
    alternative(Kind::OutOfMemory, MINUS_ONE).after(&[Writes(0, WORD)]),
];
const TEMPORARY: Block = Text(1, 19, "/tmp/fileXXXXXX");

#[rustfmt::skip]
pub(super) const ROWS: &[Row] = &[
    row("fopen fopen64 popen", &[ReadsString(0), ReadsString(1)], OPENS),
    row("fdopen", &[ReadsString(1)], OPENS),
    row("tmpfile tmpfile64", &[], OPENS),
    row("fmemopen", &[Optional(&Reads(0, Argument(1))), Optional(&Lends(0)), ReadsString(2)], OPENS),
    // A flush stores the address of a block that the program must free.
    row("open_memstream open_wmemstream",
        &[Stores(0, WORD, Foreign), Writes(1, WORD), Lends(0), Lends(1), Risks(MemoryLeak)], OPENS),
    row("freopen freopen64", &[Optional(&ReadsString(0)), ReadsString(1), stream(2)],
        &[gives(argument(2)), FAILS_WITH_NULL.after(&[Keeps(2)])]),
    row("fclose", CLOSES, STATUS),
    row("pclose", CLOSES, &[gives(Between(0, 0xffff)), FAILS]),
    row("setvbuf", &[stream(0), Optional(&Writes(1, Argument(3))), Optional(&Lends(1))], SURE_STATUS),
    row("setbuffer", &[stream(0), Optional(&Writes(1, Argument(2))), Optional(&Lends(1))], VOID),
    row("setbuf", &[stream(0), Optional(&Writes(1, Bytes(8192))), Optional(&Lends(1))], VOID),

    row("fflush", &[Optional(&stream(0)), UsesConsole], STATUS),
    row("fseek fseeko fseeko64 fpurge", &[stream(0)], STATUS),
    row("ftell ftello ftello64", &[stream(0)], &[gives(Between(0, i64::MAX)), FAILS]),
    row("fgetpos fgetpos64", &[stream(0), Writes(1, Of(&FPOS))], STATUS),
    row("fsetpos fsetpos64", &[stream(0), Reads(1, Of(&FPOS))], STATUS),
    pure("feof ferror", &[stream(0)], ANY),
    row("ftrylockfile fwide __fpending __freading __fwriting __flbf __fsetlocking", &[stream(0)], ANY),
    row("fileno", &[stream(0)], &[gives(Between(0, INT_MAX)), unlikely(MINUS_ONE)]),
    row("rewind clearerr flockfile funlockfile setlinebuf __fpurge", &[stream(0)], VOID),
    row("perror herror", &[Optional(&ReadsString(0)), UsesConsole], VOID),
    row("tmpnam", &[], &[
        gives(In(&TEMPORARY_NAME, &TEMPORARY)).after(&[Overwrites(&TEMPORARY_NAME)]).when_null(0),
        unlikely(Null).after(&[Overwrites(&TEMPORARY_NAME)]).when_null(0),
        gives(argument(0)).after(&[WritesString(0, Bytes(20))]),
        unlikely(Null).after(&[Writes(0, Bytes(20))]),
    ]),
    row("tempnam", &[Optional(&ReadsString(0)), Optional(&ReadsString(1))],
        &[gives(New(Heap, &PATH)), FAILS_WITH_NULL]),
    row("ctermid", &[], &[
        gives(In(&TERMINAL_PATH, &Text(0, 8, "/dev/tty"))).after(&[Overwrites(&TERMINAL_PATH)]).when_null(0),
        gives(argument(0)).after(&[WritesString(0, Bytes(9))]),
    ]),

    row("getchar putchar", &[UsesConsole], BYTE),
    row("fgetc getc _IO_getc __uflow __overflow", &[stream(0)], BYTE),
    row("fputc putc _IO_putc ungetc", &[stream(1)], BYTE),
    row("getwchar", &[UsesConsole], CHARACTER),
    row("putwchar", &[UsesConsole], ANY),
    row("fgetwc getwc", &[stream(0)], CHARACTER),
    row("getw", &[stream(0)], ANY),
    row("fputwc putwc ungetwc putw", &[stream(1)], ANY),
    row("puts", &[ReadsString(0), UsesConsole], NATURAL),
    row("fputs", &[ReadsString(0), stream(1)], NATURAL).wide("fputws"),
    row("gets", &[UsesConsole], &[
        gives(argument(0)).counting(0, Bound::Constant(INT_MAX)).after(&[WritesString(0, Length::Count(1))]),
        absent(Null),
    ]),
    row("fgets", &[WritesString(0, Argument(1)), stream(2)], LINE).builtin(Builtin::Fgets).wide("fgetws"),
    row("__fgets_chk __fgets_unlocked_chk", &[stream(3)], &[
        gives(argument(0)).counting(0, Bound::Below(2)).after(&[WritesString(0, Argument(2))]),
        absent(Null),
    ]).wide("__fgetws_chk __fgetws_unlocked_chk"),
    row("getline", &[Loads { from: 0, word: 0, into: 3 }, stream(2), Receives(3, Unknown), Frees(3, Heap),
                     Stores(0, WORD, New(Heap, &Moved(3, Unknown))), Writes(1, WORD)],
        &[gives(Between(1, i64::MAX)), absent(MINUS_ONE)]).builtin(Builtin::Getline { line: 3 }),
    row("getdelim __getdelim",
        &[Loads { from: 0, word: 0, into: 4 }, stream(3), Receives(4, Unknown), Frees(4, Heap),
          Stores(0, WORD, New(Heap, &Moved(4, Unknown))), Writes(1, WORD)],
        &[gives(Between(1, i64::MAX)), absent(MINUS_ONE)]).builtin(Builtin::Getline { line: 4 }),
    row("fread", &[Receives(0, Product(&[1, 2])), stream(3)], &[up_to(2)]),
    row("__fread_chk __fread_unlocked_chk", &[Receives(0, Product(&[2, 3])), stream(4)], &[up_to(3)]),
    row("fwrite", &[Reads(0, Product(&[1, 2])), stream(3)], &[up_to(2)]),

    row("printf", &[ReadsString(0), UsesConsole], NATURAL).builtin(print(0, Sink::Stream)).wide("wprintf"),
    row("__printf_chk", &[ReadsString(1), UsesConsole], NATURAL)
        .builtin(print(1, Sink::Stream)).wide("__wprintf_chk"),
    row("fprintf", &[stream(0), ReadsString(1)], NATURAL).builtin(print(1, Sink::Stream)).wide("fwprintf"),
    row("__fprintf_chk", &[stream(0), ReadsString(2)], NATURAL)
        .builtin(print(2, Sink::Stream)).wide("__fwprintf_chk"),
    row("dprintf syslog", &[ReadsString(1)], NATURAL).builtin(print(1, Sink::Stream)),
    row("__dprintf_chk __syslog_chk", &[ReadsString(2)], NATURAL).builtin(print(2, Sink::Stream)),
    row("sprintf", &[BUFFER, ReadsString(1)], FORMATTED).builtin(print(1, Sink::Buffer)),
    row("__sprintf_chk", &[BUFFER, ReadsString(3)], FORMATTED).builtin(print(3, Sink::Buffer)),
    row("snprintf", &[BOUNDED, ReadsString(2)], FORMATTED)
        .builtin(print(2, Sink::BoundedBuffer)).wide("swprintf"),
    row("__snprintf_chk", &[BOUNDED, ReadsString(4)], FORMATTED)
        .builtin(print(4, Sink::BoundedBuffer)).wide("__swprintf_chk"),
    row("asprintf", &[ReadsString(1)], ALLOCATED).builtin(print(1, Sink::NewBlock)),
    row("__asprintf_chk", &[ReadsString(2)], ALLOCATED).builtin(print(2, Sink::NewBlock)),
    row("warn warnx", &[Optional(&ReadsString(0)), UsesConsole], VOID).builtin(print(0, Sink::Stream)),
    row("err errx", &[Optional(&ReadsString(1)), UsesConsole, Ends(Ending::Exit)], NEVER)
        .builtin(print(1, Sink::Stream)),
    row("error", &[ReadsString(2), UsesConsole, EXITS_ON_STATUS], VOID).builtin(print(2, Sink::Stream)),
    row("error_at_line", &[Optional(&ReadsString(2)), ReadsString(4), UsesConsole, EXITS_ON_STATUS], VOID)
        .builtin(print(4, Sink::Stream)),
    row("openlog", &[Optional(&ReadsString(0)), Optional(&Lends(0))], VOID),
    row("closelog", &[], VOID),
    row("setlogmask", &[], COMPUTED),
    row("fmtmsg", &[Optional(&ReadsString(1)), ReadsStrings(3), UsesConsole], COMPUTED),

    row("scanf", &[ReadsString(0), UsesConsole], CHARACTER).builtin(scan(0)).wide("wscanf"),
    row("fscanf", &[stream(0), ReadsString(1)], CHARACTER).builtin(scan(1)).wide("fwscanf"),
    row("sscanf", &[ReadsString(0), ReadsString(1)], COMPUTED).builtin(scan(1)).wide("swscanf"),
];
