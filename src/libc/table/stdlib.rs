//! `stdlib.h`, `inttypes.h`, `assert.h`, `errno.h`, `locale.h`, `setjmp.h` and `signal.h`.

use super::{ANY, INT_MAX, NOTHING, OPTIONAL_STRING, STATUS, WRITES_WORD, builtin, plain, wide};
use crate::libc::Length::{Argument, Bytes, Product, Unknown, Words};
use crate::libc::Returns::{Computed, Input, Never, NewBlock, NewString};
use crate::libc::Use::{
    Calls, Optional, Reads, StoresPointerInto, String, Value, Writes, WritesString,
};
use crate::libc::{Builtin, Model, Returns};

pub(super) fn row(name: &str) -> Option<Model> {
    allocation(name).or_else(|| control(name)).or_else(|| utilities(name))
}

fn allocation(name: &str) -> Option<Model> {
    const PATH_MAX: u64 = 4096;
    Some(match name {
        "malloc" | "valloc" => builtin(&[], NewBlock, Builtin::Malloc { size: 0 }),
        "aligned_alloc" | "memalign" => builtin(&[], NewBlock, Builtin::Malloc { size: 1 }),
        "calloc" => builtin(&[], NewBlock, Builtin::Calloc),
        "realloc" => builtin(&[Value], NewBlock, Builtin::Realloc),
        "reallocarray" => builtin(&[Value], NewBlock, Builtin::ReallocArray),
        "posix_memalign" => builtin(&[WRITES_WORD], Input(0, INT_MAX), Builtin::PosixMemalign),
        "free" | "free_sized" | "free_aligned_sized" => builtin(&[Value], NOTHING, Builtin::Free),
        "realpath" => {
            let arguments = &[String, Optional(&WritesString(Bytes(PATH_MAX)))];
            builtin(arguments, NewString, Builtin::Realpath)
        }
        "canonicalize_file_name" => plain(&[String], NewString),
        "get_current_dir_name" => plain(&[], NewString),
        _ => return None,
    })
}

fn control(name: &str) -> Option<Model> {
    Some(match name {
        "exit" | "quick_exit" => builtin(&[], Never, Builtin::Exit),
        "abort" | "_exit" | "_Exit" | "__stack_chk_fail" | "__chk_fail" => plain(&[], Never),
        "__assert_fail"
        | "__assert_perror_fail"
        | "__assert"
        | "__assert_rtn"
        | "__assert_func"
        | "__assert2" => builtin(&[], Never, Builtin::AssertFail),
        "atexit" | "at_quick_exit" => plain(&[Calls], STATUS),
        // The result is the former handler, or one of the integers that stand for none.
        "signal" | "bsd_signal" | "sysv_signal" | "__sysv_signal" => {
            plain(&[Value, Optional(&Calls)], ANY)
        }
        "setjmp" | "_setjmp" | "sigsetjmp" | "__sigsetjmp" => {
            builtin(&[Writes(Unknown)], ANY, Builtin::Setjmp)
        }
        "longjmp" | "_longjmp" | "siglongjmp" => {
            builtin(&[Reads(Unknown)], Never, Builtin::Longjmp)
        }
        "qsort" => builtin(&[Writes(Product(1, 2)), Value, Value, Calls], NOTHING, Builtin::Qsort),
        "bsearch" => {
            let arguments = &[Value, Reads(Product(2, 3)), Value, Value, Calls];
            builtin(arguments, Returns::IntoOrNull(1), Builtin::Bsearch)
        }
        _ => return None,
    })
}

fn utilities(name: &str) -> Option<Model> {
    let own = |length| Returns::Static { length, nullable: false };
    Some(match name {
        "atoi" | "atol" | "atoll" | "atof" => plain(&[String], Computed),
        "strtol" | "strtoll" | "strtoul" | "strtoull" | "strtoimax" | "strtoumax" | "strtod"
        | "strtof" | "strtold" => plain(&[String, Optional(&StoresPointerInto(0))], Computed),
        "wcstol" | "wcstoll" | "wcstoul" | "wcstoull" | "wcstoimax" | "wcstoumax" | "wcstod"
        | "wcstof" | "wcstold" => wide("strtol")?,
        "abs" | "labs" | "llabs" | "imaxabs" => builtin(&[], Computed, Builtin::Abs),
        "rand" | "random" | "lrand48" => plain(&[], Input(0, INT_MAX)),
        "rand_r" => plain(&[Writes(Bytes(4))], Input(0, INT_MAX)),
        "drand48" | "arc4random" => plain(&[], ANY),
        "mrand48" => plain(&[], Input(-INT_MAX - 1, INT_MAX)),
        "arc4random_buf" => plain(&[Writes(Argument(1))], NOTHING),
        "srand" | "srandom" | "srand48" => plain(&[], NOTHING),
        "getenv" | "secure_getenv" => plain(&[String], Returns::String { nullable: true }),
        "setenv" => plain(&[String, String], STATUS),
        "unsetenv" => plain(&[String], STATUS),
        "system" => plain(&[OPTIONAL_STRING], ANY),
        "setlocale" => plain(&[Value, OPTIONAL_STRING], Returns::String { nullable: true }),
        "localeconv" => plain(&[], own(Words(10))),
        "nl_langinfo" => plain(&[], Returns::String { nullable: false }),
        "__ctype_get_mb_cur_max" => plain(&[], Input(1, 16)),
        "__errno_location" | "__errno" | "__error" => builtin(&[], own(Bytes(4)), Builtin::Errno),
        _ => return None,
    })
}
