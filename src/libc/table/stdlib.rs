//! `stdlib.h`, `inttypes.h`, `search.h`, `regex.h`, `assert.h`, `errno.h` and `setjmp.h`.

use super::words::*;
use crate::libc::Block::{Moved, Text, Uninitialized, Zeroed};
use crate::libc::Family::{Heap, Pattern};
use crate::libc::layouts::{EMPTY_REGEX, REGEX};
use crate::libc::statics::{DIGITS, ENVIRON, ERRNO, HASH, LOOKUPS, OPTARG, OPTIND, OPTOPT};

const FREES: &[Effect] = &[Frees(0, Heap)];
const ELEMENTS: Length = Product(&[1, 2]);
const REG_STARTEND: i64 = 4;

#[rustfmt::skip]
pub(super) const ROWS: &[Row] = &[
    row("malloc valloc", &[], &[gives(New(Heap, &Uninitialized(Argument(0)))), OUT_OF_MEMORY]),
    row("aligned_alloc memalign", &[], &[gives(New(Heap, &Uninitialized(Argument(1)))), OUT_OF_MEMORY]),
    row("calloc", &[], &[gives(New(Heap, &Zeroed(Product(&[0, 1])))), OUT_OF_MEMORY]),
    // With a size of zero, glibc frees the block and returns null.
    row("realloc", &[], &[
        gives(Null).after(FREES).when(Both(&NonNull(0), &Empty(Argument(1)))),
        gives(New(Heap, &Moved(0, Argument(1)))).after(FREES),
        OUT_OF_MEMORY,
    ]),
    row("reallocarray", &[], &[
        gives(Null).after(FREES).when(Both(&NonNull(0), &Empty(ELEMENTS))),
        gives(New(Heap, &Moved(0, ELEMENTS))).after(FREES),
        OUT_OF_MEMORY,
    ]),
    row("reallocf", &[], &[
        gives(New(Heap, &Moved(0, Argument(1)))).after(FREES), OUT_OF_MEMORY.after(FREES),
    ]),
    row("posix_memalign", &[], &[
        gives(ZERO).after(&[Stores(0, WORD, New(Heap, &Uninitialized(Argument(2))))]),
        // From `ENOMEM` to `EINVAL`.
        alternative(Kind::OutOfMemory, Between(12, 22)),
    ]),
    row("free free_sized free_aligned_sized", FREES, VOID),
    row("malloc_usable_size", &[Optional(&Uses(0, Heap))], COMPUTED),
    row("malloc_trim mallopt", &[], COMPUTED),

    row("exit", &[Ends(Ending::Exit)], NEVER),
    row("quick_exit", &[Ends(Ending::QuickExit)], NEVER),
    row("abort _exit _Exit __stack_chk_fail __chk_fail", &[Ends(Ending::Halt)], NEVER),
    row("__assert_fail __assert_perror_fail __assert __assert_rtn __assert_func __assert2",
        &[Ends(Ending::Halt)], NEVER).builtin(Builtin::AssertFail),
    row("atexit", &[Registers(0, Occasion::Exit)], SURE_STATUS),
    row("at_quick_exit", &[Registers(0, Occasion::QuickExit)], SURE_STATUS),
    row("on_exit __cxa_atexit", &[Registers(0, Occasion::Exit), Keeps(1)], SURE_STATUS),
    pure("setjmp _setjmp sigsetjmp __sigsetjmp", &[Writes(0, Unknown)], ANY).builtin(Builtin::Setjmp),
    pure("longjmp _longjmp siglongjmp", &[Reads(0, Unknown), Ends(Ending::Jump)], NEVER)
        .builtin(Builtin::Longjmp),
    pure("__errno_location __errno __error", &[], &[gives(Address(&ERRNO))]),

    row("atoi atol atoll atof a64l rpmatch", &[ReadsString(0)], COMPUTED),
    row("strtol strtoll strtoul strtoull strtoimax strtoumax strtoq strtouq strtod strtof strtold",
        &[ReadsString(0), Optional(&Stores(1, WORD, Inside(0)))], COMPUTED)
        .wide("wcstol wcstoll wcstoul wcstoull wcstoimax wcstoumax wcstod wcstof wcstold"),
    row("strtonum", &[ReadsString(0), Optional(&Stores(3, WORD, Foreign))], COMPUTED),
    pure("l64a", &[Overwrites(&DIGITS)], &[gives(In(&DIGITS, &Text(0, 6, "v/")))]),
    row("crypt", &[ReadsString(0), ReadsString(1), Overwrites(&HASH)],
        &[gives(Lent(&HASH, &Text(1, 384, "abl0JrMf6tlhw"))), unlikely(Null)]),
    row("setkey", &[Reads(0, Bytes(64))], VOID),
    row("encrypt", &[Writes(0, Bytes(64))], VOID),

    pure("getenv secure_getenv", &[ReadsString(0), Overwrites(&LOOKUPS)],
         &[gives(Lasting(&ANY_INPUT)), absent(Null)]).builtin(Builtin::Getenv),
    row("setenv", &[ReadsString(0), ReadsString(1), Overwrites(&LOOKUPS), Overwrites(&ENVIRON)], STATUS),
    row("unsetenv", &[ReadsString(0), Overwrites(&LOOKUPS), Overwrites(&ENVIRON)], STATUS),
    row("putenv", &[ReadsString(0), Lends(0), Overwrites(&LOOKUPS), Overwrites(&ENVIRON)], STATUS),
    row("clearenv", &[Overwrites(&LOOKUPS), Overwrites(&ENVIRON)], SURE_STATUS),
    row("getprogname", &[], &[gives(Lasting(&ANY_INPUT))]),
    row("getopt __posix_getopt",
        &[Writes(1, Times(0, &WORD)), ReadsString(2), UsesConsole,
          Overwrites(&OPTARG), Overwrites(&OPTIND), Overwrites(&OPTOPT)], COMPUTED)
        .builtin(Builtin::Getopt { long: false }),
    row("getopt_long getopt_long_only",
        &[Writes(1, Times(0, &WORD)), ReadsString(2), Optional(&Reads(3, Unknown)),
          Optional(&Writes(4, INT)), UsesConsole,
          Overwrites(&OPTARG), Overwrites(&OPTIND), Overwrites(&OPTOPT)], COMPUTED)
        .builtin(Builtin::Getopt { long: true }),
    pure("getsubopt", &[Loads { from: 0, word: 0, into: 3 }, ReadsString(3), Follows(1), Keeps(3),
                        EditsString(3), Stores(0, WORD, Inside(3)), Stores(2, WORD, Foreign)], COMPUTED),

    row("qsort", &[Writes(0, ELEMENTS), Calls(3)], VOID).builtin(Builtin::Qsort),
    pure("bsearch", &[Reads(1, Product(&[2, 3])), Calls(4)], &[gives(Found(1)), mismatch(Null)])
        .builtin(Builtin::Bsearch),
    // The BSDs have the last two arguments the other way round.
    row("qsort_r", &[Reads(0, ELEMENTS), Keeps(0), Keeps(3), Keeps(4), Calls(3)], VOID),
    row("lfind lsearch", &[Keeps(0), Keeps(1), Writes(2, WORD), Scatters(1), Calls(4)], FOREIGN),
    row("tsearch tdelete", &[Keeps(0), Stores(1, WORD, Foreign), Risks(MemoryLeak), Calls(2)], FOREIGN),
    row("tfind", &[Keeps(0), Reads(1, WORD), Calls(2)], FOREIGN),
    row("twalk tdestroy", &[Follows(0), Calls(1)], VOID),
    row("hcreate", &[], COMPUTED),
    row("hdestroy", &[], VOID),
    row("hsearch", &[Keeps(0), Keeps(1), Follows(0)], FOREIGN),
    pure("insque", &[Keeps(1), Scatters(0)], VOID),
    pure("remque", &[Scatters(0)], VOID),

    row("regcomp", &[ReadsString(1)], &[
        gives(ZERO).after(&[Fills(0, &REGEX)]),
        fails(Between(2, 16)).after(&[Fills(0, &EMPTY_REGEX)]),
    ]),
    row("regexec", &[Loads { from: 0, word: 0, into: 5 }, Uses(5, Pattern),
                     Optional(&Writes(3, Times(2, &Bytes(8))))], &[
        gives(Computed).after(&[Reads(1, Unknown)]).when(Flagged(4, REG_STARTEND)),
        gives(Computed).after(&[ReadsString(1)]),
    ]),
    row("regerror", &[WritesString(2, Argument(3))], COMPUTED),
    row("regfree", &[Loads { from: 0, word: 0, into: 1 }, Frees(1, Pattern), Fills(0, &EMPTY_REGEX)], VOID),
];
