//! `pthread.h`, `semaphore.h` and `threads.h`.

use super::words::*;
use crate::libc::layouts::{
    BARRIER, CONDITION, LOCK_ATTRIBUTES, MUTEX, RWLOCK, RWLOCK_ATTRIBUTES, SEMAPHORE,
    THREAD_ATTRIBUTES,
};

const DEADLINE: Length = Words(2);
const THE_MUTEX: Effect = Writes(0, Of(&MUTEX));
const THE_RWLOCK: Effect = Writes(0, Of(&RWLOCK));
const THE_CONDITION: Effect = Writes(0, Of(&CONDITION));
const THE_SEMAPHORE: Effect = Writes(0, Of(&SEMAPHORE));
const WITH_ATTRIBUTES: Effect = Optional(&Reads(1, Of(&LOCK_ATTRIBUTES)));
const SETS: Effect = Writes(0, Of(&THREAD_ATTRIBUTES));
const GETS: Effect = Reads(0, Of(&THREAD_ATTRIBUTES));

#[rustfmt::skip]
pub(super) const ROWS: &[Row] = &[
    row("pthread_create", &[Writes(0, WORD), Optional(&Reads(1, INT))], SURE_CODE)
        .builtin(Builtin::Spawn { start: 2 }),
    row("thrd_create", &[Writes(0, WORD)], SURE_CODE).builtin(Builtin::Spawn { start: 1 }),
    row("pthread_join", &[Optional(&Writes(1, WORD))], SURE_CODE).builtin(Builtin::Join { returns_int: false }),
    row("thrd_join", &[Optional(&Writes(1, INT))], SURE_CODE).builtin(Builtin::Join { returns_int: true }),
    row("pthread_exit", &[Keeps(0), Ends(Ending::Thread)], NEVER),
    row("thrd_exit", &[Ends(Ending::Thread)], NEVER),
    row("pthread_detach thrd_detach pthread_setconcurrency pthread_setschedprio", &[], SURE_CODE),
    // The blocks that the thread holds when it stops are not looked at.
    row("pthread_cancel", &[Risks(MemoryLeak)], SURE_CODE),
    row("pthread_testcancel thrd_yield", &[], VOID),
    pure("pthread_self thrd_current pthread_getconcurrency", &[], &[gives(Like(&[1]))]),
    pure("pthread_equal thrd_equal", &[], COMPUTED),
    row("pthread_setcancelstate pthread_setcanceltype", &[Optional(&Writes(1, INT))], SURE_CODE),
    row("pthread_getschedparam", &[Writes(1, INT), Writes(2, INT)], CODE),
    row("pthread_setschedparam", &[Reads(2, INT)], CODE),
    row("pthread_setname_np", &[ReadsString(1)], CODE),
    row("pthread_getname_np", &[Writes(1, Argument(2))],
        &[gives(ZERO).after(&[WritesString(1, Argument(2))]), fails(ERROR_NUMBER)]),
    row("thrd_sleep", &[Reads(0, DEADLINE), Optional(&Writes(1, DEADLINE))], COMPUTED),
    row("pthread_once call_once", &[Writes(0, INT), Calls(1)], SURE_CODE),
    row("pthread_atfork", &[Registers(0, Occasion::Event), Registers(1, Occasion::Event),
                            Registers(2, Occasion::Event)], SURE_CODE),
    row("pthread_key_create tss_create", &[Writes(0, INT), Registers(1, Occasion::Other)], SURE_CODE),
    row("pthread_key_delete tss_delete", &[], SURE_CODE),
    row("pthread_setspecific tss_set", &[Keeps(1)], SURE_CODE),
    pure("pthread_getspecific tss_get", &[], FOREIGN),

    row("pthread_mutex_init", &[THE_MUTEX, WITH_ATTRIBUTES], SURE_CODE),
    row("pthread_mutex_destroy pthread_mutex_consistent mtx_init mtx_destroy", &[THE_MUTEX], SURE_CODE),
    row("pthread_mutex_lock pthread_mutex_trylock mtx_lock mtx_trylock", &[THE_MUTEX, Locks(0)], SURE_CODE),
    row("pthread_mutex_timedlock mtx_timedlock", &[THE_MUTEX, Reads(1, DEADLINE), Locks(0)], SURE_CODE),
    row("pthread_mutex_unlock mtx_unlock", &[THE_MUTEX, Unlocks(0)], SURE_CODE),
    row("pthread_mutex_getprioceiling", &[Reads(0, Of(&MUTEX)), Writes(1, INT)], CODE),
    row("pthread_mutex_setprioceiling", &[THE_MUTEX, Optional(&Writes(2, INT))], CODE),
    row("pthread_rwlock_init", &[THE_RWLOCK, Optional(&Reads(1, Of(&RWLOCK_ATTRIBUTES)))], SURE_CODE),
    row("pthread_rwlock_destroy", &[THE_RWLOCK], SURE_CODE),
    row("pthread_rwlock_rdlock pthread_rwlock_wrlock pthread_rwlock_tryrdlock pthread_rwlock_trywrlock",
        &[THE_RWLOCK, Locks(0)], SURE_CODE),
    row("pthread_rwlock_timedrdlock pthread_rwlock_timedwrlock",
        &[THE_RWLOCK, Reads(1, DEADLINE), Locks(0)], SURE_CODE),
    row("pthread_rwlock_unlock", &[THE_RWLOCK, Unlocks(0)], SURE_CODE),
    row("pthread_spin_init pthread_spin_destroy", &[Writes(0, INT)], SURE_CODE),
    row("pthread_spin_lock pthread_spin_trylock", &[Writes(0, INT), Locks(0)], SURE_CODE),
    row("pthread_spin_unlock", &[Writes(0, INT), Unlocks(0)], SURE_CODE),
    row("pthread_cond_init", &[THE_CONDITION, WITH_ATTRIBUTES], SURE_CODE),
    row("pthread_cond_destroy pthread_cond_signal pthread_cond_broadcast cnd_init cnd_destroy cnd_signal \
         cnd_broadcast", &[THE_CONDITION], SURE_CODE),
    row("pthread_cond_wait cnd_wait", &[THE_CONDITION, Writes(1, Of(&MUTEX)), Waits], SURE_CODE),
    row("pthread_cond_timedwait cnd_timedwait",
        &[THE_CONDITION, Writes(1, Of(&MUTEX)), Reads(2, DEADLINE), Waits], CODE),
    row("pthread_barrier_init", &[Writes(0, Of(&BARRIER)), WITH_ATTRIBUTES], SURE_CODE),
    row("pthread_barrier_destroy", &[Writes(0, Of(&BARRIER))], SURE_CODE),
    row("pthread_barrier_wait", &[Writes(0, Of(&BARRIER)), Waits], &[gives(Between(-1, 0))]),
    row("sem_init sem_destroy sem_post", &[THE_SEMAPHORE], SURE_STATUS),
    row("sem_wait sem_trywait", &[THE_SEMAPHORE, Waits], STATUS),
    row("sem_timedwait", &[THE_SEMAPHORE, Reads(1, DEADLINE), Waits], STATUS),
    row("sem_getvalue", &[Reads(0, Of(&SEMAPHORE)), Writes(1, INT)], SURE_STATUS),
    row("sem_open", &[ReadsString(0)], FOREIGN),
    row("sem_close", &[Risks(UseAfterFree)], STATUS),

    row("pthread_attr_init pthread_attr_destroy pthread_attr_setdetachstate pthread_attr_setguardsize \
         pthread_attr_setinheritsched pthread_attr_setschedpolicy pthread_attr_setscope \
         pthread_attr_setstacksize", &[SETS], SURE_CODE),
    row("pthread_attr_setschedparam", &[SETS, Reads(1, INT)], SURE_CODE),
    row("pthread_attr_setstack", &[SETS, Writes(1, Argument(2)), Lends(1)], SURE_CODE),
    row("pthread_attr_setstackaddr", &[SETS, Lends(1), Risks(BufferOverrun)], SURE_CODE),
    row("pthread_attr_getstackaddr", &[GETS, Stores(1, WORD, Foreign)], SURE_CODE),
    row("pthread_attr_getdetachstate pthread_attr_getinheritsched pthread_attr_getschedpolicy \
         pthread_attr_getschedparam pthread_attr_getscope", &[GETS, Writes(1, INT)], SURE_CODE),
    row("pthread_attr_getguardsize pthread_attr_getstacksize", &[GETS, Writes(1, WORD)], SURE_CODE),
    row("pthread_attr_getstack", &[GETS, Stores(1, WORD, Foreign), Writes(2, WORD)], SURE_CODE),
    row("pthread_mutexattr_init pthread_mutexattr_destroy pthread_mutexattr_settype \
         pthread_mutexattr_setpshared pthread_mutexattr_setprotocol pthread_mutexattr_setprioceiling \
         pthread_mutexattr_setrobust pthread_condattr_init pthread_condattr_destroy \
         pthread_condattr_setclock pthread_condattr_setpshared pthread_barrierattr_init \
         pthread_barrierattr_destroy pthread_barrierattr_setpshared",
        &[Writes(0, Of(&LOCK_ATTRIBUTES))], SURE_CODE),
    row("pthread_mutexattr_gettype pthread_mutexattr_getpshared pthread_mutexattr_getprotocol \
         pthread_mutexattr_getprioceiling pthread_mutexattr_getrobust pthread_condattr_getclock \
         pthread_condattr_getpshared pthread_barrierattr_getpshared",
        &[Reads(0, Of(&LOCK_ATTRIBUTES)), Writes(1, INT)], SURE_CODE),
    row("pthread_rwlockattr_init pthread_rwlockattr_destroy pthread_rwlockattr_setpshared \
         pthread_rwlockattr_setkind_np",
        &[Writes(0, Of(&RWLOCK_ATTRIBUTES))], SURE_CODE),
    row("pthread_rwlockattr_getpshared pthread_rwlockattr_getkind_np",
        &[Reads(0, Of(&RWLOCK_ATTRIBUTES)), Writes(1, INT)], SURE_CODE),
];
