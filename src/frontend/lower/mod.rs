//! Lowers a linked LLVM module to the IR.
//!
//! Each LLVM instruction becomes a few IR instructions with no regard to its neighbours, and
//! `simplify` then tidies up. What is not modelled exactly becomes [`Operation::Unknown`] if it
//! leaves memory alone, and a call of [`Callee::Assembly`] if it may not.
//!
//! [`Operation::Unknown`]: crate::ir::Operation::Unknown
//! [`Callee::Assembly`]: crate::ir::Callee::Assembly

mod access;
mod address;
mod bounds;
mod builder;
mod call;
mod compute;
mod control;
mod data;
mod intrinsic;
mod locals;
mod scalars;
mod sections;
mod shape;
mod signatures;
mod source;
mod symbols;

use std::collections::BTreeMap;

use builder::Builder;
use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;
use shape::Shapes;
use signatures::Signatures;
use source::Sources;

use super::Problem;
use super::llvm::{Layout, Module, Value};
use crate::ir::{FunctionId, GlobalId, Program};

/// What the functions of a module share while they are lowered.
struct Lowering<'m> {
    program: Program,
    layout: Layout<'m>,
    triple: String,
    shapes: Shapes<'m>,
    signatures: Signatures<'m>,
    sources: Sources<'m>,
    functions: FxHashMap<Value<'m>, FunctionId>,
    /// The global that each variable is, or lies in at an offset.
    globals: FxHashMap<Value<'m>, (GlobalId, i64)>,
    /// The globals that stand for whole linker sections.
    walked_sections: Vec<GlobalId>,
    /// The declarations that stand for intrinsics.
    helpers: BTreeMap<&'static str, FunctionId>,
}

pub(super) fn lower(module: &Module) -> Result<Program, Problem> {
    let layout = module.layout();
    let mut lowering = Lowering {
        program: Program {
            pointer_bytes: layout.pointer_bytes(),
            wide_char_bytes: module.flag("wchar_size").unwrap_or(4),
            big_endian: layout.is_big_endian(),
            files: PrimaryMap::new(),
            records: PrimaryMap::new(),
            types: PrimaryMap::new(),
            globals: PrimaryMap::new(),
            functions: PrimaryMap::new(),
            constructors: Vec::new(),
            destructors: Vec::new(),
            library: Default::default(),
        },
        layout,
        triple: module.triple(),
        shapes: Shapes::new(module),
        signatures: Signatures::default(),
        sources: Sources::default(),
        functions: FxHashMap::default(),
        globals: FxHashMap::default(),
        walked_sections: Vec::new(),
        helpers: BTreeMap::new(),
    };
    lowering.declare_symbols(module);
    lowering.initialize_globals(module);
    lowering.mark_unseen_functions(module);
    for function in module.functions() {
        if lowering.is_defined(function) {
            let mut draft = Builder::lower(&mut lowering, function);
            draft.mark_non_null_arguments(|id| {
                lowering.program.functions[id].name.starts_with(super::simplify::non_null::HANDLER)
            });
            let body = draft.simplify();
            let id = lowering.functions[&function];
            lowering.program.functions[id].body = Some(body);
        }
    }
    let (files, records) = (lowering.sources.into_files(), lowering.shapes.into_records());
    let types = lowering.signatures.into_types();
    let mut program = Program { files, records, types, ..lowering.program };
    crate::libc::link(&mut program, &lowering.triple);
    program.verify().map_err(|error| Problem::Internal(error.to_string()))?;
    Ok(program)
}
