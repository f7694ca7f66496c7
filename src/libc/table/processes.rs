//! Processes, users, limits, and communication between processes.

use super::words::*;
use crate::libc::Block::Record;
use crate::libc::layouts::{
    MQ_ATTR, MSQID_DS, PASSWD, RLIMIT, RUSAGE, SHMID_DS, SIGEVENT, SIGINFO, SIGSET, SPAWN_ACTIONS,
    SPAWN_ATTRIBUTES, UTMPX, UTSNAME,
};
use crate::libc::statics::{GROUP, LOGIN_NAME, LOGIN_RECORD, USER};

const STORES_STATUS: Datum = Between(0, 0xffff);
const ACTIONS: Effect = Writes(0, Of(&SPAWN_ACTIONS));
const SETS: Effect = Writes(0, Of(&SPAWN_ATTRIBUTES));
const GETS: Effect = Reads(0, Of(&SPAWN_ATTRIBUTES));

/// It returns only if it fails.
const REPLACES: &[Alternative] = &[FAILS];
const FINDS_USER: &[Alternative] = &[gives(In(&USER, &Record(&PASSWD))), absent(Null)];
const FINDS_GROUP: &[Alternative] = &[gives(In(&GROUP, &Record(&layouts::GROUP))), absent(Null)];
const FINDS_LOGIN: &[Alternative] = &[gives(Address(&LOGIN_RECORD)), absent(Null)];
/// The reentrant forms put the strings in a buffer, and the record's address in their last argument.
const FINDS_INTO: &[Alternative] = &[
    gives(ZERO).after(&[Stores(4, WORD, argument(1))]),
    absent(Between(0, 133)).after(&[Stores(4, WORD, Null)]),
];
const USER_INTO: Effect = Stores(1, Of(&PASSWD), Foreign);
const GROUP_INTO: Effect = Stores(1, Of(&layouts::GROUP), Foreign);

#[rustfmt::skip]
pub(super) const ROWS: &[Row] = &[
    row("fork vfork _Fork setsid getpgid getsid", &[], NATURAL),
    pure("getpid getppid getpgrp gettid", &[], &[gives(Between(0, INT_MAX))]),
    pure("getuid geteuid getgid getegid umask gethostid", &[], ANY),
    pure("getpagesize getdtablesize get_nprocs", &[], &[gives(Between(1, INT_MAX))]),
    row("sysconf nice getpriority", &[], ANY),
    row("setuid seteuid setgid setegid setreuid setregid setresuid setresgid setpgid setpgrp setpriority \
         daemon sched_yield", &[], STATUS),
    row("sched_get_priority_max sched_get_priority_min sched_getscheduler sched_getcpu", &[], NATURAL),
    row("sched_getparam", &[Writes(1, INT)], STATUS),
    row("sched_setparam", &[Reads(1, INT)], STATUS),
    row("sched_setscheduler", &[Reads(2, INT)], NATURAL),
    row("sched_rr_get_interval", &[Writes(1, Words(2))], STATUS),
    row("sched_getaffinity", &[Writes(2, Argument(1))], STATUS),
    row("sched_setaffinity", &[Reads(2, Argument(1))], STATUS),
    row("system", &[Optional(&ReadsString(0))], ANY),
    row("execl execlp", &[ReadsString(0), ReadsStrings(1)], REPLACES),
    row("execle", &[ReadsString(0), Follows(1)], REPLACES),
    row("execv execvp execve execvpe", &[ReadsString(0), Follows(1)], REPLACES),
    row("fexecve", &[Follows(1)], REPLACES),
    row("wait", &[], &[gives(Between(1, INT_MAX)).after(&[Optional(&Stores(0, INT, STORES_STATUS))]), FAILS]),
    row("waitpid", &[Optional(&Receives(1, INT))], NATURAL),
    row("wait3", &[Optional(&Receives(0, INT)), Optional(&Writes(2, Of(&RUSAGE)))], NATURAL),
    row("wait4", &[Optional(&Receives(1, INT)), Optional(&Writes(3, Of(&RUSAGE)))], NATURAL),
    row("waitid", &[Optional(&Writes(2, Of(&SIGINFO)))], STATUS),
    row("posix_spawn posix_spawnp",
        &[Optional(&Writes(0, INT)), ReadsString(1), Optional(&Reads(2, Of(&SPAWN_ACTIONS))),
          Optional(&Reads(3, Of(&SPAWN_ATTRIBUTES))), Follows(4)], CODE),
    // What the actions allocate is not tracked.
    row("posix_spawn_file_actions_init", &[ACTIONS, Risks(MemoryLeak)], SURE_CODE),
    row("posix_spawn_file_actions_destroy posix_spawn_file_actions_addclose \
         posix_spawn_file_actions_adddup2", &[ACTIONS], SURE_CODE),
    row("posix_spawn_file_actions_addopen", &[ACTIONS, ReadsString(2)], SURE_CODE),
    row("posix_spawnattr_init posix_spawnattr_destroy posix_spawnattr_setflags posix_spawnattr_setpgroup \
         posix_spawnattr_setschedpolicy", &[SETS], SURE_CODE),
    row("posix_spawnattr_setsigmask posix_spawnattr_setsigdefault", &[SETS, Reads(1, Of(&SIGSET))], SURE_CODE),
    row("posix_spawnattr_setschedparam", &[SETS, Reads(1, INT)], SURE_CODE),
    row("posix_spawnattr_getflags", &[GETS, Writes(1, Bytes(2))], SURE_CODE),
    row("posix_spawnattr_getpgroup posix_spawnattr_getschedpolicy posix_spawnattr_getschedparam",
        &[GETS, Writes(1, INT)], SURE_CODE),
    row("posix_spawnattr_getsigmask posix_spawnattr_getsigdefault", &[GETS, Writes(1, Of(&SIGSET))], SURE_CODE),

    row("getrlimit getrlimit64", &[Writes(1, Of(&RLIMIT))], STATUS),
    row("setrlimit setrlimit64", &[Reads(1, Of(&RLIMIT))], STATUS),
    row("getrusage", &[Writes(1, Of(&RUSAGE))], SURE_STATUS),
    row("getloadavg", &[Writes(0, Times(1, &Bytes(8)))], &[up_to(1), absent(MINUS_ONE)]),
    row("uname", &[], &[gives(ZERO).after(&[Fills(0, &UTSNAME)]), unlikely(MINUS_ONE)]),
    // A name that does not fit has no terminator.
    row("gethostname getdomainname", &[Writes(0, Argument(1))], &[
        gives(ZERO).counting(0, Bound::Below(1)).after(&[WritesString(0, Argument(1))]),
        unlikely(Between(-1, 0)),
    ]),
    row("confstr", &[Optional(&Writes(1, Argument(2)))], COMPUTED),

    row("getpwnam", &[ReadsString(0), Overwrites(&USER)], FINDS_USER),
    row("getpwuid getpwent", &[Overwrites(&USER)], FINDS_USER),
    row("getgrnam", &[ReadsString(0), Overwrites(&GROUP)], FINDS_GROUP),
    row("getgrgid getgrent", &[Overwrites(&GROUP)], FINDS_GROUP),
    row("getpwnam_r", &[ReadsString(0), USER_INTO, Writes(2, Argument(3)), Keeps(2)], FINDS_INTO),
    row("getpwuid_r", &[USER_INTO, Writes(2, Argument(3)), Keeps(2)], FINDS_INTO),
    row("getgrnam_r", &[ReadsString(0), GROUP_INTO, Writes(2, Argument(3)), Keeps(2)], FINDS_INTO),
    row("getgrgid_r", &[GROUP_INTO, Writes(2, Argument(3)), Keeps(2)], FINDS_INTO),
    row("setpwent endpwent setgrent endgrent setutxent endutxent", &[], VOID),
    row("getgroups", &[Writes(1, Times(0, &INT))], &[
        gives(Between(0, 65536)).when(Empty(Argument(0))), up_to(0), FAILS,
    ]),
    row("setgroups", &[Reads(1, Times(0, &INT))], STATUS),
    row("initgroups", &[ReadsString(0)], STATUS),
    row("getlogin", &[Overwrites(&LOGIN_NAME)],
        &[gives(Lent(&LOGIN_NAME, &Block::Input(0, 256))), absent(Null)]),
    row("getlogin_r", &[Writes(0, Argument(1))],
        &[gives(ZERO).after(&[WritesString(0, Argument(1))]), fails(ERROR_NUMBER)]),
    row("getutxent", &[Overwrites(&LOGIN_RECORD)], FINDS_LOGIN),
    row("getutxid getutxline pututxline", &[Reads(0, Of(&UTMPX)), Overwrites(&LOGIN_RECORD)], FINDS_LOGIN),

    row("msgget semget shmget", &[], NATURAL),
    row("msgsnd", &[Reads(1, Unknown)], STATUS),
    row("msgrcv", &[Receives(1, Unknown)], &[up_to(2), FAILS]),
    row("msgctl", &[Optional(&Writes(2, Of(&MSQID_DS)))], NATURAL),
    row("shmctl", &[Optional(&Writes(2, Of(&SHMID_DS)))], NATURAL),
    row("semop", &[Reads(1, Times(2, &Bytes(6)))], STATUS),
    row("mq_open", &[ReadsString(0)], NATURAL),
    row("mq_close", &[], STATUS),
    row("mq_unlink sem_unlink", &[ReadsString(0)], STATUS),
    row("mq_send", &[Reads(1, Argument(2))], STATUS),
    row("mq_timedsend", &[Reads(1, Argument(2)), Reads(4, Words(2))], STATUS),
    row("mq_receive", &[Receives(1, Argument(2)), Optional(&Writes(3, INT))], &[up_to(2), FAILS]),
    row("mq_timedreceive", &[Receives(1, Argument(2)), Optional(&Writes(3, INT)), Reads(4, Words(2))],
        &[up_to(2), FAILS]),
    row("mq_getattr", &[Writes(1, Of(&MQ_ATTR))], STATUS),
    row("mq_setattr", &[Reads(1, Of(&MQ_ATTR)), Optional(&Writes(2, Of(&MQ_ATTR)))], STATUS),
    row("mq_notify", &[Optional(&Reads(1, Of(&SIGEVENT))), Keeps(1), Registers(1, Occasion::Event)], STATUS),
];
