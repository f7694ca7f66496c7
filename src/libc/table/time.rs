//! `time.h` and `sys/time.h`.

use super::words::*;
use crate::libc::Block::{Record, Text};
use crate::libc::layouts::{SIGEVENT, TIMESPEC, TIMEVAL, TM};
use crate::libc::statics::{CALENDAR, DATE, DAYLIGHT, GETDATE_ERR, TIME_TEXT, TIMEZONE, TZNAME};

/// The nine members that the standard gives `struct tm`.
const MEMBERS: Length = Bytes(36);
const NOW: Datum = Like(&[1_000_000_000]);
const INSTANT: Length = Words(2);
const INTERVALS: Length = Words(4);
const NAMES: Effect = Overwrites(&TZNAME);
const OFFSET: Effect = Overwrites(&TIMEZONE);
const SUMMER: Effect = Overwrites(&DAYLIGHT);

/// Only a year that does not fit makes these fail. One of other than four digits is undefined.
const TEXT: &[Alternative] =
    &[gives(In(&TIME_TEXT, &Text(25, 25, "Sun Sep  9 01:46:40 2001\n"))), unlikely(Null)];
const TEXT_INTO: &[Alternative] = &[
    gives(argument(1)).computing(25, Bound::Constant(25)).after(&[WritesString(1, Bytes(26))]),
    unlikely(Null).after(&[Writes(1, Bytes(26))]),
];

#[rustfmt::skip]
pub(super) const ROWS: &[Row] = &[
    pure("time", &[Optional(&Stores(0, WORD, NOW))], ANY),
    pure("__time64", &[Optional(&Stores(0, Bytes(8), NOW))], ANY),
    row("clock sleep alarm ualarm", &[], ANY),
    row("times", &[Optional(&Writes(0, Words(4)))], ANY),
    pure("difftime", &[], COMPUTED),
    row("tzset", &[NAMES, OFFSET, SUMMER], VOID),
    row("gettimeofday", &[Optional(&Fills(0, &TIMEVAL)), Optional(&Writes(1, Bytes(8)))], SURE_STATUS),
    row("settimeofday", &[Optional(&Reads(0, INSTANT)), Optional(&Reads(1, Bytes(8)))], STATUS),
    row("clock_gettime", &[], &[gives(ZERO).after(&[Fills(1, &TIMESPEC)]), unlikely(MINUS_ONE)]),
    row("clock_getres", &[Optional(&Writes(1, INSTANT))], SURE_STATUS),
    row("clock_settime", &[Reads(1, INSTANT)], STATUS),
    row("clock_getcpuclockid pthread_getcpuclockid", &[Writes(1, INT)], CODE),
    row("timespec_get", &[Writes(0, INSTANT)], COMPUTED),
    row("usleep", &[], STATUS),
    row("nanosleep", &[Reads(0, INSTANT), Optional(&Writes(1, INSTANT))], STATUS),
    row("clock_nanosleep", &[Reads(2, INSTANT), Optional(&Writes(3, INSTANT))], CODE),
    row("getitimer timer_gettime timerfd_gettime", &[Writes(1, INTERVALS)], SURE_STATUS),
    row("setitimer", &[Optional(&Reads(1, INTERVALS)), Optional(&Writes(2, INTERVALS))], SURE_STATUS),
    row("timer_settime timerfd_settime", &[Reads(2, INTERVALS), Optional(&Writes(3, INTERVALS))], SURE_STATUS),
    row("timer_create", &[Optional(&Reads(1, Of(&SIGEVENT))), Keeps(1), Registers(1, Occasion::Event),
                          Writes(2, WORD)], STATUS),
    row("timer_delete", &[], SURE_STATUS),
    row("timer_getoverrun", &[], NATURAL),

    row("localtime gmtime", &[Reads(0, WORD), Overwrites(&CALENDAR), NAMES, OFFSET, SUMMER],
        &[gives(In(&CALENDAR, &Record(&TM))), unlikely(Null)]),
    row("localtime_r gmtime_r", &[Reads(0, WORD), NAMES, OFFSET, SUMMER], &[
        gives(argument(1)).after(&[Fills(1, &TM)]), unlikely(Null).after(&[Stores(1, Of(&TM), Foreign)]),
    ]),
    row("mktime timegm timelocal", &[Reads(0, MEMBERS), NAMES, OFFSET, SUMMER],
        &[gives(Computed).after(&[Fills(0, &TM)]), unlikely(MINUS_ONE)]),
    row("ctime", &[Reads(0, WORD), Overwrites(&CALENDAR), Overwrites(&TIME_TEXT), NAMES, OFFSET, SUMMER], &[
        gives(In(&TIME_TEXT, &Text(25, 25, "Sun Sep  9 01:46:40 2001\n"))).after(&[Refills(&CALENDAR, &TM)]),
        unlikely(Null),
    ]),
    row("asctime", &[Reads(0, MEMBERS), Overwrites(&TIME_TEXT)], TEXT),
    row("ctime_r", &[Reads(0, WORD), NAMES, OFFSET, SUMMER], TEXT_INTO),
    row("asctime_r", &[Reads(0, MEMBERS)], TEXT_INTO),
    // It leaves no terminator when the text does not fit.
    row("strftime", &[Writes(0, Argument(1)), ReadsString(2), Reads(3, Of(&TM)), NAMES, OFFSET, SUMMER], &[
        gives(Datum::Count).computing(1, Bound::Below(1)).after(&[WritesString(0, Argument(1))]),
        unlikely(ZERO),
    ]).wide("wcsftime"),
    row("strptime", &[ReadsString(0), ReadsString(1), Stores(2, Of(&TM), Foreign)], &[gives(Inside(0)), mismatch(Null)]),
    row("getdate", &[ReadsString(0), Overwrites(&DATE), Overwrites(&GETDATE_ERR)],
        &[gives(In(&DATE, &Record(&TM))), absent(Null)]),
];
