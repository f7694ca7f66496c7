//! `unistd.h`, `fcntl.h`, `dirent.h`, `time.h`, and the common parts of `sys/`.

use super::{
    ANY, INT_MAX, NATURAL_OR_FAILURE, NOTHING, STATUS, WRITES_INT, WRITES_WORD, plain, wide,
};
use crate::libc::Length::{Argument, Bytes, Unknown, Words};
use crate::libc::Returns::{Computed, CountUpTo, HandleOrNull, Input, Static};
use crate::libc::Use::{Handle, Optional, Reads, String, Value, Writes};
use crate::libc::{Length, Model, Returns};

pub(super) fn row(name: &str) -> Option<Model> {
    descriptors(name).or_else(|| paths(name)).or_else(|| processes(name)).or_else(|| time(name))
}

fn descriptors(name: &str) -> Option<Model> {
    Some(match name {
        // The engine lifts the bound on what `recv` returns where its flags may hold MSG_TRUNC.
        "read" | "pread" | "pread64" | "recv" => {
            plain(&[Value, Writes(Argument(2))], CountUpTo(-1, 2))
        }
        "write" | "pwrite" | "pwrite64" | "send" => {
            plain(&[Value, Reads(Argument(2))], CountUpTo(-1, 2))
        }
        "getrandom" => plain(&[Writes(Argument(1))], CountUpTo(-1, 1)),
        "getentropy" | "gethostname" => plain(&[Writes(Argument(1))], STATUS),
        "close" | "fsync" | "fdatasync" | "ftruncate" | "ftruncate64" | "fchmod" | "fchown"
        | "fchdir" | "flock" | "listen" | "shutdown" => plain(&[], STATUS),
        "dup" | "dup2" | "dup3" | "socket" => plain(&[], NATURAL_OR_FAILURE),
        "lseek" | "lseek64" => plain(&[], Input(-1, i64::MAX)),
        "isatty" => plain(&[], Input(0, 1)),
        "pipe" | "pipe2" => plain(&[Writes(Bytes(8))], STATUS),
        "fstat" | "fstat64" => plain(&[Value, Writes(Unknown)], STATUS),
        "bind" | "connect" => plain(&[Value, Reads(Argument(2))], STATUS),
        "setsockopt" => plain(&[Value, Value, Value, Optional(&Reads(Argument(4)))], STATUS),
        "inet_addr" => plain(&[String], Computed),
        _ => return None,
    })
}

fn paths(name: &str) -> Option<Model> {
    Some(match name {
        "open" | "open64" | "__open_2" | "__open64_2" | "creat" | "creat64" => {
            plain(&[String], NATURAL_OR_FAILURE)
        }
        "openat" | "openat64" | "__openat_2" | "__openat64_2" => {
            plain(&[Value, String], NATURAL_OR_FAILURE)
        }
        "access" | "unlink" | "rmdir" | "mkdir" | "mkfifo" | "chdir" | "chmod" | "chown"
        | "lchown" | "truncate" | "truncate64" => plain(&[String], STATUS),
        "faccessat" | "unlinkat" | "mkdirat" => plain(&[Value, String], STATUS),
        "link" | "symlink" => plain(&[String, String], STATUS),
        "readlink" => plain(&[String, Writes(Argument(2))], CountUpTo(-1, 2)),
        "readlinkat" => plain(&[Value, String, Writes(Argument(3))], CountUpTo(-1, 3)),
        "stat" | "stat64" | "lstat" | "lstat64" => plain(&[String, Writes(Unknown)], STATUS),
        "utime" => plain(&[String, Optional(&Reads(Words(2)))], STATUS),
        "utimes" => plain(&[String, Optional(&Reads(Words(4)))], STATUS),
        "opendir" => plain(&[String], HandleOrNull),
        "fdopendir" => plain(&[], HandleOrNull),
        "readdir" | "readdir64" => plain(&[Handle], Static { length: Unknown, nullable: true }),
        "closedir" => plain(&[Handle], STATUS),
        "rewinddir" => plain(&[Handle], NOTHING),
        _ => return None,
    })
}

fn processes(name: &str) -> Option<Model> {
    Some(match name {
        "fork" => plain(&[], NATURAL_OR_FAILURE),
        "getpid" | "getppid" => plain(&[], Input(0, INT_MAX)),
        "getuid" | "geteuid" | "getgid" | "getegid" | "umask" | "sysconf" => plain(&[], ANY),
        "getpagesize" => plain(&[], Input(1, INT_MAX)),
        "wait" => plain(&[Optional(&WRITES_INT)], NATURAL_OR_FAILURE),
        "waitpid" => plain(&[Value, Optional(&WRITES_INT)], NATURAL_OR_FAILURE),
        "sleep" | "alarm" => plain(&[], ANY),
        "usleep" | "sched_yield" => plain(&[], STATUS),
        _ => return None,
    })
}

fn time(name: &str) -> Option<Model> {
    /// The nine members that the standard gives `struct tm`.
    const CALENDAR: Length = Bytes(36);
    const TEXT: Returns = Returns::String { nullable: true };
    Some(match name {
        "time" => plain(&[Optional(&WRITES_WORD)], ANY),
        "__time64" => plain(&[Optional(&Writes(Bytes(8)))], ANY),
        "clock" => plain(&[], ANY),
        "difftime" => plain(&[], Computed),
        "tzset" => plain(&[], NOTHING),
        "gettimeofday" => plain(&[Writes(Words(2)), Optional(&Writes(Bytes(8)))], STATUS),
        "clock_gettime" => plain(&[Value, Writes(Words(2))], STATUS),
        "clock_getres" => plain(&[Value, Optional(&Writes(Words(2)))], STATUS),
        "timespec_get" => plain(&[Writes(Words(2))], Input(0, INT_MAX)),
        "nanosleep" => plain(&[Reads(Words(2)), Optional(&Writes(Words(2)))], STATUS),
        "localtime" | "gmtime" => {
            plain(&[Reads(Words(1))], Static { length: CALENDAR, nullable: true })
        }
        "ctime" => plain(&[Reads(Words(1))], TEXT),
        "asctime" => plain(&[Reads(CALENDAR)], TEXT),
        // It leaves no terminator when the text does not fit.
        "strftime" => {
            plain(&[Writes(Argument(1)), Value, String, Reads(CALENDAR)], CountUpTo(0, 1))
        }
        "wcsftime" => wide("strftime")?,
        _ => return None,
    })
}
