//! Recovers `nonnull` on a declaration, of which clang otherwise leaves no trace in a caller.
//!
//! Asked to, clang tests such an argument before the call and goes to a handler if it is null. The
//! test is taken out again here, and the call is marked instead.

use super::Draft;
use crate::ir::{BlockId, Callee, FunctionId, Instruction, Operand, Operation, Predicate};

/// The start of the name of the function that clang's test calls.
pub const HANDLER: &str = "__ubsan_handle_nonnull_arg";

impl Draft {
    pub fn mark_non_null_arguments(&mut self, is_handler: impl Fn(FunctionId) -> bool) {
        for block in self.blocks.keys().rev() {
            let Some((argument, onward)) = self.non_null_test(block, &is_handler) else { continue };
            let mut rest = std::mem::take(&mut self.blocks[onward]);
            let call = rest.iter_mut().find_map(|instruction| match &mut instruction.operation {
                Operation::Call(call) if call.arguments.contains(&argument) => Some(call),
                _ => None,
            });
            if let Some(call) = call {
                call.attributes.non_null.extend(call.arguments.iter().position(|a| *a == argument));
            }
            let instructions = &mut self.blocks[block];
            instructions.truncate(instructions.len() - 2);
            instructions.extend(rest);
        }
    }

    /// The argument that a block ends by testing, and the block that goes on to the call.
    fn non_null_test(
        &self,
        block: BlockId,
        is_handler: &impl Fn(FunctionId) -> bool,
    ) -> Option<(Operand, BlockId)> {
        let [.., test, branch] = &self.blocks[block][..] else { return None };
        let Operation::Branch { then, otherwise, .. } = branch.operation else { return None };
        let handles = |instruction: &Instruction| match &instruction.operation {
            Operation::Call(call) => {
                matches!(call.callee, Callee::Direct(callee) if is_handler(callee))
            }
            _ => false,
        };
        match test.operation {
            Operation::Compare { predicate: Predicate::NotEqual, left, .. }
                if self.blocks[otherwise].first().is_some_and(handles) =>
            {
                Some((left, then))
            }
            _ => None,
        }
    }
}
