/* What the scenarios share. `scenarios.rs` gives their form. */
#define _GNU_SOURCE
#include "case.h"
#include "lists/list.h"
#include <alloca.h>
#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <sys/socket.h>
#include <unistd.h>
#include <wchar.h>

#define any() __VERIFIER_nondet_int()
#define USE(value) ((void)(volatile long){(long)(value)})
/* 0 in the correct program and 1 in its twin. */
#define SLIP OR_BUG(0, 1)
