//! Lowers a linked LLVM module to the IR.

use super::Problem;
use super::llvm::Module;
use crate::ir::Program;

pub(super) fn lower(_module: &Module) -> Result<Program, Problem> {
    Err(Problem::Internal("the lowering is not written yet".into()))
}
