//! Wrappers and constructors: functions that return the blocks which they allocate.
//!
//! Each call of one has a leak check of its own, so that one `xmalloc` does not stand for a whole
//! program. This only decides which check answers for a block, so a wrapper that is missed costs
//! no soundness.

use rustc_hash::FxHashSet;

use super::context::Context;
use crate::ir::{Body, FunctionId, InstructionId, Operand, Operation, Site, Type};

#[derive(Default)]
pub struct Wrappers {
    functions: FxHashSet<FunctionId>,
    /// The calls whose new blocks their function may return.
    suppliers: FxHashSet<Site>,
}

/// The calls whose results a body may return, as they are or with an offset.
fn returned_calls(body: &Body) -> Vec<InstructionId> {
    let is_return = |operation: &&Operation| matches!(operation, Operation::Return(_));
    let returns = body.instructions.values().map(|each| &each.operation).filter(is_return);
    let mut pending: Vec<Operand> = returns.flat_map(Operation::operands).collect();
    let (mut seen, mut calls) = (FxHashSet::default(), Vec::new());
    while let Some(value) = pending.pop() {
        let register = value.register().filter(|&own| body.registers[own].ty == Type::Pointer);
        let Some(register) = register.filter(|&own| seen.insert(own)) else { continue };
        for (id, each) in
            body.instructions.iter().filter(|each| each.1.operation.results() == [register])
        {
            match each.operation {
                Operation::Copy { value, .. } | Operation::Offset { base: value, .. } => {
                    pending.push(value)
                }
                Operation::Select { then, otherwise, .. } => pending.extend([then, otherwise]),
                Operation::Call(_) => calls.push(id),
                _ => {}
            }
        }
    }
    calls
}

impl Wrappers {
    pub(super) fn of(context: &Context<'_>) -> Self {
        let sites = |&function: &FunctionId| {
            let calls = returned_calls(context.program.body(function));
            calls.into_iter().map(move |instruction| Site { function, instruction })
        };
        let (mut this, mut open) =
            (Self::default(), Vec::from_iter(context.functions.iter().flat_map(sites)));
        loop {
            let found: Vec<Site> =
                open.extract_if(.., |site| this.allocates(context, *site)).collect();
            if found.is_empty() {
                return this;
            }
            this.functions.extend(found.iter().map(|site| site.function));
            this.suppliers.extend(found);
        }
    }

    /// Whether a call may return a new block.
    pub fn allocates(&self, context: &Context<'_>, site: Site) -> bool {
        let mut callees = context.facts.callees(site).functions.iter();
        callees.any(|&callee| self.contains(callee) || context.returns_new_block(callee))
    }

    pub fn contains(&self, function: FunctionId) -> bool {
        self.functions.contains(&function)
    }

    /// Whether the function of a call may return the blocks that the call gives it.
    pub fn hands_on(&self, call: Site) -> bool {
        self.suppliers.contains(&call)
    }
}
