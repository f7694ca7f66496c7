//! Tells from its uses what an address is meant to range over, where its type does not.
//!
//! A row of `grid[3][4]` bounds the pointers that come from it. Real code also takes the start of a
//! row for a view of all the rows, and a member's address for that of its struct. Neither leaves a
//! trace in the address computation itself.

use std::rc::Rc;

use super::builder::Builder;
use super::call::TEXT_WRITERS;
use super::shape::Shape;
use super::symbols::strip_casts;
use crate::frontend::llvm::{Kind, Opcode, Ty, Value};

/// Besides `memcpy` and its kin, these take any run of bytes.
const BYTE_MOVERS: [&str; 10] =
    ["bcopy", "bzero", "fread", "fwrite", "read", "write", "pread", "pwrite", "recv", "send"];
/// An address is followed through so many hidden variables and casts.
const DEEPEST: u32 = 4;

impl<'m> Builder<'_, 'm> {
    /// Whether an address that is indexed as the array `ty` is that of one row among others.
    pub fn points_to_row(&self, address: Value<'m>, ty: Ty<'m>) -> bool {
        let address = strip_casts(address);
        match address.opcode() {
            Some(Opcode::LLVMGetElementPtr) => selected_element(address) == Some(ty),
            Some(Opcode::LLVMLoad) => self.pointees.get(&address).is_some_and(|pointee| {
                pointee.element().is_some() && pointee.size == self.module.layout.size(ty)
            }),
            _ => false,
        }
    }

    /// The struct that a step back by a fixed number of bytes is taken to lead to.
    pub fn container(&mut self, step: Value<'m>) -> Option<Rc<Shape<'m>>> {
        let goes_back = step.is_instruction()
            && step.operand_count() == 2
            && step.operand(1).signed().is_some_and(|bytes| bytes <= 0)
            && self.module.layout.size(step.indexed_type()) == 1;
        goes_back.then(|| self.struct_taken_for(step, DEEPEST)).flatten()
    }

    /// The struct that an address points to, by the type of a variable or a result that gets it.
    fn struct_taken_for(&mut self, address: Value<'m>, depth: u32) -> Option<Rc<Shape<'m>>> {
        let depth = depth.checked_sub(1)?;
        address.users().find_map(|user| {
            let pointer = match user.opcode()? {
                Opcode::LLVMBitCast => return self.struct_taken_for(user, depth),
                Opcode::LLVMRet => self.function.subprogram()?.result_type(),
                Opcode::LLVMStore if user.operand(0) == address => {
                    let place = user.operand(1);
                    self.local(place)?;
                    let Some(variable) = self.declared.get(&place) else {
                        let loads = place.users().filter(|u| u.opcode() == Some(Opcode::LLVMLoad));
                        return loads.into_iter().find_map(|at| self.struct_taken_for(at, depth));
                    };
                    variable.variable_type()
                }
                _ => return None,
            };
            let pointer = self.module.shapes.of_debug(pointer);
            self.module.shapes.target(&pointer).filter(|target| target.record_name().is_some())
        })
    }
}

/// The type of the element that a `getelementptr` ends at, unless it ends at a member.
fn selected_element(step: Value<'_>) -> Option<Ty<'_>> {
    let (mut ty, mut is_element) = (step.indexed_type(), true);
    for index in step.operands().skip(2) {
        (ty, is_element) = match ty.kind() {
            Kind::Array(element, _) | Kind::Vector(element, _) => (element, true),
            _ => (*ty.fields().get(index.unsigned()? as usize)?, false),
        };
    }
    is_element.then_some(ty)
}

/// Whether a `getelementptr` into a row stands for all the rows. `&grid[0][0]` does unless text is
/// written there, and so does any address that goes straight to a function on bytes.
pub(super) fn is_flat_view(step: Value<'_>) -> bool {
    let ends_in_zero = |value: Value| {
        value.opcode() != Some(Opcode::LLVMGetElementPtr)
            || value.operands().last().is_some_and(Value::is_zero)
    };
    let moves_bytes = |name: &str| {
        name.trim_start_matches("llvm.").starts_with("mem") || BYTE_MOVERS.contains(&name)
    };
    !step.is_instruction()
        || is_passed_to(step, &moves_bytes)
        || ends_in_zero(step)
            && ends_in_zero(strip_casts(step.operand(0)))
            && !is_passed_to(step, &|name| TEXT_WRITERS.contains(&name))
}

fn is_passed_to(address: Value<'_>, is_wanted: &dyn Fn(&str) -> bool) -> bool {
    address.users().any(|user| match user.opcode() {
        Some(Opcode::LLVMBitCast) => is_passed_to(user, is_wanted),
        _ => user.is_call() && is_wanted(&strip_casts(user.callee()).name()),
    })
}
