//! `heapbound.h`, and the conventions of the software verification competition.

use super::{ANY, NOTHING, builtin, plain};
use crate::libc::{Builtin, Model, Returns};

pub(super) fn row(name: &str) -> Option<Model> {
    Some(match name {
        "__heapbound_assume" | "__VERIFIER_assume" => builtin(&[], NOTHING, Builtin::Assume),
        "__heapbound_size" => builtin(&[], NOTHING, Builtin::AssumeSize),
        "__heapbound_length" => builtin(&[], NOTHING, Builtin::AssumeLength),
        "__heapbound_elements" => builtin(&[], NOTHING, Builtin::AssumeElements),
        "__VERIFIER_error" => builtin(&[], Returns::Never, Builtin::AssertFail),
        _ => match name.strip_prefix("__VERIFIER_nondet_")? {
            "bool" | "_Bool" => plain(&[], Returns::Input(0, 1)),
            "pointer" | "pchar" | "charp" => return None,
            _ => plain(&[], ANY),
        },
    })
}
