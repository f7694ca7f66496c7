//! `signal.h`.

use super::words::*;
use crate::libc::layouts::{SIGACTION, SIGINFO, SIGSET};

const SET: Length = Of(&SIGSET);
const MASKS: &[Effect] = &[Optional(&Reads(1, SET)), Optional(&Writes(2, SET))];

#[rustfmt::skip]
pub(super) const ROWS: &[Row] = &[
    row("signal bsd_signal sysv_signal __sysv_signal sigset", &[Registers(1, Occasion::Signal)],
        &[gives(Handler)]),
    row("sigaction", &[Optional(&Reads(1, Of(&SIGACTION))), Registers(1, Occasion::SignalAction),
                       Optional(&Fills(2, &SIGACTION))], SURE_STATUS),
    row("sigaltstack", &[Optional(&Reads(0, Words(3))), Keeps(0), Optional(&Follows(0)),
                         Optional(&Stores(1, Words(3), Foreign))], STATUS),
    row("sigemptyset sigfillset sigaddset sigdelset sigpending", &[Writes(0, SET)], SURE_STATUS),
    row("sigismember", &[Reads(0, SET)], COMPUTED),
    row("sigprocmask", MASKS, SURE_STATUS),
    row("pthread_sigmask", MASKS, SURE_CODE),
    row("siginterrupt sighold sigrelse sigignore", &[], SURE_STATUS),
    pure("__libc_current_sigrtmin __libc_current_sigrtmax", &[], &[gives(Between(32, 128))]),
    row("raise", &[Waits], SURE_STATUS),
    row("kill killpg", &[Waits], STATUS),
    row("sigqueue", &[Keeps(2), Waits], STATUS),
    row("pthread_kill", &[Waits], CODE),
    row("pause sigpause __xpg_sigpause", &[Waits], &[FAILS]),
    row("sigsuspend", &[Reads(0, SET), Waits], &[FAILS]),
    row("sigwait", &[Reads(0, SET), Writes(1, INT)], SURE_CODE),
    row("sigwaitinfo", &[Reads(0, SET), Optional(&Stores(1, Of(&SIGINFO), Foreign))], NATURAL),
    row("sigtimedwait", &[Reads(0, SET), Optional(&Stores(1, Of(&SIGINFO), Foreign)),
                          Optional(&Reads(2, Words(2)))], NATURAL),
    row("signalfd", &[Reads(1, SET)], NATURAL),
    row("psignal", &[Optional(&ReadsString(1)), UsesConsole], VOID),
    row("psiginfo", &[Reads(0, Of(&SIGINFO)), Optional(&ReadsString(1)), UsesConsole], VOID),
];
