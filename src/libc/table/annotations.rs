//! `heapbound.h`, and the conventions of the software verification competition.

use super::words::*;

#[rustfmt::skip]
pub(super) const ROWS: &[Row] = &[
    pure("__heapbound_assume __VERIFIER_assume", &[], VOID).builtin(Builtin::Assume),
    pure("__heapbound_size", &[], VOID).builtin(Builtin::AssumeSize),
    pure("__heapbound_length", &[], VOID).builtin(Builtin::AssumeLength),
    pure("__heapbound_elements", &[], VOID).builtin(Builtin::AssumeElements),
    pure("__VERIFIER_error", &[Ends(Ending::Halt)], NEVER).builtin(Builtin::AssertFail),
    pure("__VERIFIER_nondet_bool __VERIFIER_nondet__Bool", &[], &[gives(Between(0, 1))]),
];
