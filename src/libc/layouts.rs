//! The library's types, as glibc lays them out on x86-64 Linux.
//!
//! A function that depends on one has no model on a target where it is not known to be the same.

use super::Block::{Input, Opaque, Text, Vector};
use super::Datum::{
    self, Between, Count, Foreign, Handler, Like, Name, New, Null, Part, PartOrNull,
};
use super::Length::{self, Bytes};
use super::{Block, Family, Member, Record};

const INT_MAX: i64 = i32::MAX as i64;

const fn record(name: &'static str, size: u64, members: &'static [Member]) -> Record {
    Record { name, size, members, count: None, is_common: true }
}

const fn opaque(name: &'static str, size: u64) -> Record {
    record(name, size, &[])
}

const fn on_x86(record: Record) -> Record {
    Record { is_common: false, ..record }
}

const fn member(name: &'static str, offset: u64, size: u64, datum: Datum) -> Member {
    Member { name, offset, size, datum }
}

const fn int(name: &'static str, offset: u64, datum: Datum) -> Member {
    member(name, offset, 4, datum)
}

const fn word(name: &'static str, offset: u64, datum: Datum) -> Member {
    member(name, offset, 8, datum)
}

/// The size of a `FILE`, whose members the program is taken not to look at.
pub const FILE_BYTES: u64 = 216;
pub const STREAM: Block = Opaque(Bytes(FILE_BYTES));
/// A `DIR` is the entry that it returned last.
pub const DIRECTORY: Block = Opaque(Bytes(DIRENT.size));
pub const ANY_INPUT: Block = Input(0, INT_MAX);
pub const PATH: Block = Input(1, 4095);
const NAME: Datum = Part(&Input(1, INT_MAX));
const NAMES: Datum = Part(&Vector(0, &Input(1, INT_MAX)));
const FIELD: Datum = Part(&ANY_INPUT);
const SYMBOL: Datum = Part(&Text(0, 64, ""));

#[rustfmt::skip]
pub const TM: Record = record("struct tm", 56, &[
    int("tm_sec", 0, Between(0, 60)), int("tm_min", 4, Between(0, 59)),
    int("tm_hour", 8, Between(0, 23)), int("tm_mday", 12, Between(1, 31)),
    int("tm_mon", 16, Between(0, 11)), int("tm_year", 20, Like(&[70, 100, 138])),
    int("tm_wday", 24, Between(0, 6)), int("tm_yday", 28, Between(0, 365)),
    int("tm_isdst", 32, Like(&[0, 1])), word("tm_zone", 48, Foreign),
]);
#[rustfmt::skip]
pub const TIMESPEC: Record = record("struct timespec", 16, &[
    word("tv_sec", 0, Like(&[1_000_000_000])), word("tv_nsec", 8, Between(0, 999_999_999)),
]);
#[rustfmt::skip]
pub const TIMEVAL: Record = record("struct timeval", 16, &[
    word("tv_sec", 0, Like(&[1_000_000_000])), word("tv_usec", 8, Between(0, 999_999)),
]);
#[rustfmt::skip]
pub const STAT: Record = on_x86(record("struct stat", 144, &[
    word("st_dev", 0, Like(&[1, 2])), word("st_ino", 8, Like(&[2, 3, 4])),
    word("st_nlink", 16, Like(&[1, 2])), int("st_mode", 24, Like(&[0o100_644, 0o40_755])),
    word("st_size", 48, Between(0, i64::MAX)), word("st_blksize", 56, Like(&[4096])),
    word("st_mtime", 88, Like(&[1_000_000_000])),
]));
#[rustfmt::skip]
pub const DIRENT: Record = record("struct dirent", 280, &[
    member("d_type", 18, 1, Like(&[8, 4, 10, 0])), member("d_name", 19, 256, Name(1)),
]);
#[rustfmt::skip]
pub const UTSNAME: Record = record("struct utsname", 390, &[
    member("sysname", 0, 65, Name(0)), member("nodename", 65, 65, Name(0)),
    member("release", 130, 65, Name(0)), member("version[64]", 259, 1, Between(0, 0)),
    member("machine", 260, 65, Name(0)),
]);
#[rustfmt::skip]
pub const LCONV: Record = record("struct lconv", 96, &[
    word("decimal_point", 0, Part(&Text(1, 64, "."))), word("thousands_sep", 8, SYMBOL),
    word("grouping", 16, SYMBOL), word("int_curr_symbol", 24, Foreign),
    word("currency_symbol", 32, Foreign), word("mon_decimal_point", 40, Foreign),
    word("mon_thousands_sep", 48, Foreign), word("mon_grouping", 56, Foreign),
    word("positive_sign", 64, Foreign), word("negative_sign", 72, Foreign),
]);
#[rustfmt::skip]
pub const PASSWD: Record = record("struct passwd", 48, &[
    word("pw_name", 0, NAME), word("pw_passwd", 8, FIELD), int("pw_uid", 16, Like(&[0, 1000])),
    int("pw_gid", 20, Like(&[0, 1000])), word("pw_gecos", 24, FIELD), word("pw_dir", 32, FIELD),
    word("pw_shell", 40, FIELD),
]);
#[rustfmt::skip]
pub const GROUP: Record = record("struct group", 32, &[
    word("gr_name", 0, NAME), word("gr_passwd", 8, FIELD), int("gr_gid", 16, Like(&[0, 1000])),
    word("gr_mem", 24, NAMES),
]);
/// With addresses of any family.
#[rustfmt::skip]
pub const HOSTENT: Record = record("struct hostent", 32, &[
    word("h_name", 0, NAME), word("h_aliases", 8, NAMES), word("h_addr_list", 24, Foreign),
]);
#[rustfmt::skip]
pub const IPV4_HOSTENT: Record = record("struct hostent", 32, &[
    word("h_name", 0, NAME), word("h_aliases", 8, NAMES), int("h_addrtype", 16, Between(2, 2)),
    int("h_length", 20, Between(4, 4)), word("h_addr_list", 24, Part(&Vector(1, &Opaque(Bytes(4))))),
]);
#[rustfmt::skip]
pub const SERVENT: Record = record("struct servent", 32, &[
    word("s_name", 0, NAME), word("s_aliases", 8, NAMES), word("s_proto", 24, NAME),
]);
pub const PROTOENT: Record =
    record("struct protoent", 24, &[word("p_name", 0, NAME), word("p_aliases", 8, NAMES)]);
pub const NETENT: Record =
    record("struct netent", 24, &[word("n_name", 0, NAME), word("n_aliases", 8, NAMES)]);
#[rustfmt::skip]
pub const ADDRINFO: Record = Record {
    count: Some((16, 28)),
    ..record("struct addrinfo", 48, &[
        int("ai_addrlen", 16, Count), word("ai_addr", 24, Part(&Opaque(Length::Count(0)))),
        word("ai_canonname", 32, PartOrNull(&Text(1, INT_MAX, "localhost"))),
    ])
};
#[rustfmt::skip]
pub const IFADDRS: Record = record("struct ifaddrs", 56, &[
    word("ifa_name", 8, Part(&Text(1, 16, "lo"))), word("ifa_addr", 24, Foreign),
    word("ifa_netmask", 32, Foreign), word("ifa_ifu", 40, Foreign), word("ifa_data", 48, Foreign),
]);
#[rustfmt::skip]
pub const GLOB: Record = record("glob_t", 72, &[
    word("gl_pathc", 0, Count), word("gl_pathv", 8, New(Family::Paths, &Vector(1, &PATH))),
    word("gl_offs", 16, Between(0, 0)),
]);
pub const EMPTY_GLOB: Record = record("glob_t", 72, &[word("gl_pathv", 8, Null)]);
#[rustfmt::skip]
pub const UNMATCHED_GLOB: Record = record("glob_t", 72, &[
    word("gl_pathc", 0, Between(0, 0)), word("gl_pathv", 8, Null),
]);
#[rustfmt::skip]
pub const WORDEXP: Record = record("wordexp_t", 24, &[
    word("we_wordc", 0, Count), word("we_wordv", 8, New(Family::Words, &Vector(0, &ANY_INPUT))),
]);
pub const EMPTY_WORDEXP: Record = record("wordexp_t", 24, &[word("we_wordv", 8, Null)]);
pub const REGEX: Record =
    record("regex_t", 64, &[word("buffer", 0, New(Family::Pattern, &Opaque(Bytes(224))))]);
pub const EMPTY_REGEX: Record = record("regex_t", 64, &[word("buffer", 0, Null)]);
pub const SIGACTION: Record = record("struct sigaction", 152, &[word("sa_handler", 0, Handler)]);
#[rustfmt::skip]
pub const DESCRIPTORS: Record = record("struct { int from, to; }", 8, &[
    int("from", 0, Between(0, INT_MAX)), int("to", 4, Between(0, INT_MAX)),
]);

pub const AIOCB: Record = opaque("struct aiocb", 168);
pub const EPOLL_EVENT: Record = on_x86(opaque("struct epoll_event", 12));
pub const FD_SET: Record = opaque("fd_set", 128);
pub const FENV: Record = on_x86(opaque("fenv_t", 32));
pub const FEXCEPT: Record = on_x86(opaque("fexcept_t", 2));
pub const FLOAT80: Record = opaque("long double", 16);
pub const FPOS: Record = opaque("fpos_t", 16);
pub const MBSTATE: Record = opaque("mbstate_t", 8);
pub const MQ_ATTR: Record = opaque("struct mq_attr", 64);
pub const MSGHDR: Record = opaque("struct msghdr", 56);
pub const MSQID_DS: Record = opaque("struct msqid_ds", 120);
pub const RLIMIT: Record = opaque("struct rlimit", 16);
pub const RUSAGE: Record = opaque("struct rusage", 144);
pub const SHMID_DS: Record = opaque("struct shmid_ds", 112);
pub const SIGEVENT: Record = opaque("struct sigevent", 64);
pub const SIGINFO: Record = opaque("siginfo_t", 128);
pub const SIGSET: Record = opaque("sigset_t", 128);
pub const SPAWN_ACTIONS: Record = opaque("posix_spawn_file_actions_t", 80);
pub const SPAWN_ATTRIBUTES: Record = opaque("posix_spawnattr_t", 336);
pub const STATFS: Record = opaque("struct statfs", 120);
pub const STATVFS: Record = opaque("struct statvfs", 112);
pub const TERMIOS: Record = opaque("struct termios", 60);
pub const UTMPX: Record = on_x86(opaque("struct utmpx", 384));

pub const BARRIER: Record = opaque("pthread_barrier_t", 32);
pub const CONDITION: Record = opaque("pthread_cond_t", 48);
pub const MUTEX: Record = on_x86(opaque("pthread_mutex_t", 40));
pub const RWLOCK: Record = opaque("pthread_rwlock_t", 56);
pub const SEMAPHORE: Record = opaque("sem_t", 32);
pub const THREAD_ATTRIBUTES: Record = on_x86(opaque("pthread_attr_t", 56));
/// Also of the size of those for conditions and barriers.
pub const LOCK_ATTRIBUTES: Record = on_x86(opaque("pthread_mutexattr_t", 4));
pub const RWLOCK_ATTRIBUTES: Record = opaque("pthread_rwlockattr_t", 8);

impl Record {
    /// Whether it is laid out like this on the target with this triple.
    pub fn holds_on(&self, target: &str) -> bool {
        let is = |architecture| target.starts_with(architecture);
        target.contains("linux")
            && !target.ends_with("32")
            && (is("x86_64") || self.is_common && is("aarch64"))
    }
}
