//! Descriptors, paths, directories, terminals and mappings.

use super::words::*;
use crate::libc::Block::{Array, Holding, Opaque, Text, Trimmed};
use crate::libc::Family::{Directory, Heap, Paths, Traversal};
use crate::libc::layouts::{
    AIOCB, DESCRIPTORS, DIRECTORY, DIRENT, EMPTY_GLOB, EMPTY_WORDEXP, EPOLL_EVENT, FD_SET, GLOB,
    SIGSET, STAT, STATFS, STATVFS, TERMIOS, UNMATCHED_GLOB, WORDEXP,
};
use crate::libc::statics::{PASSWORD, TERMINAL_NAME};

const TIMESPEC: Length = Words(2);
const VECTORS: Effect = Reads(1, Times(2, &Words(2)));
const SET: Length = Of(&FD_SET);
/// `GLOB_DOOFFS`, `GLOB_APPEND` and `GLOB_ALTDIRFUNC`, with which `glob` builds on what it is given.
const GLOB_BUILDS_ON: i64 = 0x228;
/// `WRDE_DOOFFS`, `WRDE_APPEND` and `WRDE_REUSE`.
const WRDE_BUILDS_ON: i64 = 0xb;
const NO_BUFFER: Condition = Both(&Condition::Null(0), &Empty(Argument(1)));
const TERMINAL: Block = Text(1, 4095, "/dev/pts/0");

const OPENS: &[Alternative] = &[gives(New(Directory, &DIRECTORY)), FAILS_WITH_NULL];
const NEW_PATH: Alternative = gives(New(Heap, &PATH));
const SIZE: &[Alternative] = &[gives(Between(0, i64::MAX)), FAILS];
const LIMIT: &[Alternative] = &[gives(Like(&[4096]))];

#[rustfmt::skip]
pub(super) const ROWS: &[Row] = &[
    row("read pread pread64", &[Receives(1, Argument(2))], &[up_to(2), FAILS]),
    row("write pwrite pwrite64", &[Reads(1, Argument(2))], &[up_to(2), FAILS]),
    row("readv preadv preadv64", &[VECTORS, Scatters(1)], SIZE),
    row("writev pwritev pwritev64", &[VECTORS, Follows(1)], SIZE),
    row("sendfile sendfile64", &[Optional(&Writes(2, WORD))], &[up_to(3), FAILS]),
    row("copy_file_range splice", &[Optional(&Writes(1, Bytes(8))), Optional(&Writes(3, Bytes(8)))],
        &[up_to(4), FAILS]),
    row("getrandom", &[Receives(0, Argument(1))], &[up_to(1), FAILS]),
    row("getentropy", &[Receives(0, Argument(1))], STATUS),
    row("close fsync fdatasync syncfs ftruncate ftruncate64 fallocate fallocate64 fchmod fchown fchdir \
         flock lockf lockf64 inotify_rm_watch grantpt unlockpt tcdrain tcflow tcflush tcsendbreak \
         tcsetpgrp close_range", &[], STATUS),
    row("posix_fadvise posix_fadvise64 posix_fallocate posix_fallocate64", &[], CODE),
    row("dup dup2 dup3 inotify_init inotify_init1 epoll_create epoll_create1 eventfd timerfd_create \
         posix_openpt tcgetpgrp tcgetsid", &[], NATURAL),
    row("sync closefrom", &[], VOID),
    row("lseek lseek64", &[], SIZE),
    row("isatty", &[], &[gives(Between(0, 1))]),
    row("fpathconf", &[], LIMIT),
    row("pipe pipe2", &[], &[gives(ZERO).after(&[Fills(0, &DESCRIPTORS)]), FAILS]),
    row("poll", &[Writes(0, Times(1, &Bytes(8)))], &[up_to(1), FAILS]),
    row("ppoll", &[Writes(0, Times(1, &Bytes(8))), Optional(&Reads(2, TIMESPEC)),
                   Optional(&Reads(3, Of(&SIGSET)))], &[up_to(1), FAILS]),
    row("select", &[Optional(&Writes(1, SET)), Optional(&Writes(2, SET)),
                    Optional(&Writes(3, SET)), Optional(&Writes(4, TIMESPEC))], NATURAL),
    row("pselect", &[Optional(&Writes(1, SET)), Optional(&Writes(2, SET)),
                     Optional(&Writes(3, SET)), Optional(&Reads(4, TIMESPEC)),
                     Optional(&Reads(5, Of(&SIGSET)))], NATURAL),
    row("epoll_ctl", &[Optional(&Reads(3, Of(&EPOLL_EVENT))), Keeps(3)], STATUS),
    row("epoll_wait", &[Stores(1, Times(2, &Of(&EPOLL_EVENT)), Foreign)], &[up_to(2), FAILS]),
    // The transfer goes on after the call.
    row("aio_read aio_write", &[Reads(0, Of(&AIOCB)), Lends(0), Scatters(0)], STATUS),
    row("aio_fsync aio_cancel", &[Optional(&Reads(1, Of(&AIOCB))), Lends(1), Scatters(1)], COMPUTED),
    row("aio_error aio_return", &[Reads(0, Of(&AIOCB)), Scatters(0)], COMPUTED),
    row("aio_suspend", &[Reads(0, Times(1, &WORD)), Scatters(0), Optional(&Reads(2, TIMESPEC))], STATUS),
    row("lio_listio", &[Reads(1, Times(2, &WORD)), Lends(1), Scatters(1), Keeps(3)], STATUS),

    row("open open64 __open_2 __open64_2 creat creat64 shm_open memfd_create", &[ReadsString(0)], NATURAL),
    row("openat openat64 __openat_2 __openat64_2 inotify_add_watch", &[ReadsString(1)], NATURAL),
    row("access euidaccess eaccess unlink remove rmdir mkdir mkfifo mknod chdir chroot chmod lchmod chown \
         lchown truncate truncate64 shm_unlink", &[ReadsString(0)], STATUS),
    row("faccessat unlinkat mkdirat mkfifoat mknodat fchmodat fchownat", &[ReadsString(1)], STATUS),
    row("link symlink rename", &[ReadsString(0), ReadsString(1)], STATUS),
    row("linkat renameat renameat2", &[ReadsString(1), ReadsString(3)], STATUS),
    row("symlinkat", &[ReadsString(0), ReadsString(2)], STATUS),
    row("readlink", &[ReadsString(0), Receives(1, Argument(2))], &[up_to(2), FAILS]),
    row("readlinkat", &[ReadsString(1), Receives(2, Argument(3))], &[up_to(3), FAILS]),
    row("pathconf", &[ReadsString(0)], LIMIT),
    row("ftok", &[ReadsString(0)], ANY),
    row("stat stat64 lstat lstat64", &[ReadsString(0)], &[gives(ZERO).after(&[Fills(1, &STAT)]), FAILS]),
    row("fstat fstat64", &[], &[gives(ZERO).after(&[Fills(1, &STAT)]), FAILS]),
    row("fstatat fstatat64 __xstat __xstat64 __lxstat __lxstat64", &[ReadsString(1)],
        &[gives(ZERO).after(&[Fills(2, &STAT)]), FAILS]),
    row("__fxstat __fxstat64", &[], &[gives(ZERO).after(&[Fills(2, &STAT)]), FAILS]),
    row("statvfs statvfs64", &[ReadsString(0), Writes(1, Of(&STATVFS))], STATUS),
    row("fstatvfs fstatvfs64", &[Writes(1, Of(&STATVFS))], STATUS),
    row("statfs statfs64", &[ReadsString(0), Writes(1, Of(&STATFS))], STATUS),
    row("fstatfs fstatfs64", &[Writes(1, Of(&STATFS))], STATUS),
    row("utime", &[ReadsString(0), Optional(&Reads(1, Words(2)))], STATUS),
    row("utimes lutimes", &[ReadsString(0), Optional(&Reads(1, Words(4)))], STATUS),
    row("futimens futimes", &[Optional(&Reads(1, Words(4)))], STATUS),
    row("utimensat", &[ReadsString(1), Optional(&Reads(2, Words(4)))], STATUS),
    row("mkstemp mkstemp64 mkstemps mkstemps64 mkostemp mkostemp64", &[ReadsString(0), EditsString(0)], NATURAL),
    row("mkdtemp", &[ReadsString(0), EditsString(0)], &[gives(argument(0)), FAILS_WITH_NULL]),
    row("mktemp", &[ReadsString(0), EditsString(0)], FIRST),
    row("realpath", &[ReadsString(0), Optional(&Writes(1, Bytes(PATH_MAX)))], &[
        NEW_PATH.when_null(1),
        FAILS_WITH_NULL.when_null(1),
        gives(argument(1)).counting(1, Bound::Constant(4095)).after(&[WritesString(1, Bytes(PATH_MAX))]),
        FAILS_WITH_NULL,
    ]),
    row("canonicalize_file_name", &[ReadsString(0)], &[NEW_PATH, FAILS_WITH_NULL]),
    row("get_current_dir_name", &[], &[gives(New(Heap, &Block::Input(1, INT_MAX))), FAILS_WITH_NULL]),
    row("getcwd", &[Optional(&Writes(0, Argument(1)))], &[
        gives(New(Heap, &Block::Input(1, INT_MAX))).when(NO_BUFFER),
        FAILS_WITH_NULL.when(NO_BUFFER),
        gives(New(Heap, &Holding(Argument(1)))).when_null(0),
        FAILS_WITH_NULL.when_null(0),
        gives(argument(0)).counting(1, Bound::Below(1)).after(&[WritesString(0, Argument(1))]),
        FAILS_WITH_NULL,
    ]),

    row("opendir", &[ReadsString(0)], OPENS),
    row("fdopendir", &[], OPENS),
    row("closedir", &[Needs(0), Frees(0, Directory)], SURE_STATUS),
    row("readdir readdir64", &[Uses(0, Directory)],
        &[gives(argument(0)).after(&[Fills(0, &DIRENT)]), absent(Null)]),
    row("readdir_r readdir64_r", &[Uses(0, Directory)], &[
        gives(ZERO).after(&[Fills(1, &DIRENT), Stores(2, WORD, argument(1))]),
        absent(Between(0, 133)).after(&[Stores(2, WORD, Null)]),
    ]),
    row("rewinddir seekdir", &[Uses(0, Directory)], VOID),
    row("telldir", &[Uses(0, Directory)], ANY),
    pure("dirfd", &[Uses(0, Directory)], &[gives(Between(0, INT_MAX))]),
    row("scandir scandir64", &[ReadsString(0), Calls(2), Calls(3)], &[
        gives(Datum::Count).counting(1, Bound::Constant(INT_MAX))
            .after(&[Stores(1, WORD, New(Heap, &Array(&Trimmed(&DIRENT))))]),
        unlikely(ZERO).after(&[Stores(1, WORD, Null)]),
        FAILS,
    ]),
    row("alphasort alphasort64 versionsort versionsort64",
        &[Reads(0, WORD), Reads(1, WORD), Follows(0)], COMPUTED),
    row("ftw ftw64 nftw nftw64", &[ReadsString(0), Calls(1)], COMPUTED),
    row("fts_open fts64_open", &[Follows(0), Registers(2, Occasion::Other)],
        &[gives(New(Traversal, &Opaque(Bytes(72)))), FAILS_WITH_NULL]),
    row("fts_read fts64_read fts_children fts64_children", &[Uses(0, Traversal), Calls(0)], FOREIGN),
    row("fts_set fts64_set", &[Uses(0, Traversal), Follows(1)], COMPUTED),
    row("fts_close fts64_close", &[Needs(0), Frees(0, Traversal)], STATUS),
    row("glob glob64", &[ReadsString(0), Calls(2)], &[
        gives(Computed).after(&[Scatters(3), Risks(MemoryLeak)]).when(Flagged(1, GLOB_BUILDS_ON)),
        gives(ZERO).counting(1, Bound::Constant(INT_MAX)).after(&[Fills(3, &GLOB)]),
        absent(Between(1, 3)).after(&[Fills(3, &UNMATCHED_GLOB)]),
    ]),
    row("globfree globfree64",
        &[Loads { from: 0, word: 1, into: 1 }, Frees(1, Paths), Fills(0, &EMPTY_GLOB)], VOID),
    row("wordexp", &[ReadsString(0)], &[
        gives(Computed).after(&[Scatters(1), Risks(MemoryLeak)]).when(Flagged(2, WRDE_BUILDS_ON)),
        gives(ZERO).counting(0, Bound::Constant(INT_MAX)).after(&[Fills(1, &WORDEXP)]),
        fails(Between(1, 5)),
    ]),
    row("wordfree", &[Loads { from: 0, word: 1, into: 1 }, Frees(1, Family::Words),
                      Fills(0, &EMPTY_WORDEXP)], VOID),

    row("tcgetattr", &[Writes(1, Of(&TERMIOS))], STATUS),
    row("tcsetattr", &[Reads(2, Of(&TERMIOS))], STATUS),
    row("cfsetispeed cfsetospeed cfsetspeed", &[Writes(0, Of(&TERMIOS))], SURE_STATUS),
    pure("cfgetispeed cfgetospeed", &[Reads(0, Of(&TERMIOS))], COMPUTED),
    pure("cfmakeraw", &[Writes(0, Of(&TERMIOS))], VOID),
    row("ttyname ptsname", &[Overwrites(&TERMINAL_NAME)],
        &[gives(Lent(&TERMINAL_NAME, &TERMINAL)), FAILS_WITH_NULL]),
    row("ttyname_r ptsname_r", &[Writes(1, Argument(2))],
        &[gives(ZERO).after(&[WritesString(1, Argument(2))]), fails(ERROR_NUMBER)]),
    row("getpass", &[ReadsString(0), UsesConsole, Overwrites(&PASSWORD)],
        &[gives(Lent(&PASSWORD, &ANY_INPUT)), unlikely(Null)]),

    // Others may change a mapping, and a part of one may be unmapped, so none is tracked.
    row("mmap mmap64 mremap shmat sbrk", &[], FOREIGN),
    row("munmap shmdt", &[Risks(UseAfterFree)], STATUS),
    row("mprotect msync madvise mlock munlock mlockall munlockall", &[], STATUS),
    row("posix_madvise", &[], CODE),
];
