//! Declares functions and globals, with their names, signatures and attributes.

use super::Lowering;
use super::data::relative_entries;
use crate::frontend::llvm::{Kind, Linkage, Module, Opcode, Position, Ty, Value};
use crate::ir::{Attributes, Function, FunctionId, Global, Operand, Type};

/// Clang does not mark all of these when builtins are off.
const RETURNS_TWICE: [&str; 6] =
    ["setjmp", "_setjmp", "sigsetjmp", "__sigsetjmp", "vfork", "getcontext"];

/// The suffix of clang's copy of a fortified library function.
const FORTIFIED: &str = ".inline";

impl<'m> Lowering<'m> {
    pub fn declare_symbols(&mut self, module: &'m Module) {
        let is_ordinary = |symbol: &Value| !symbol.name().starts_with("llvm.");
        for function in module.functions().filter(is_ordinary) {
            let declared = self.declare_function(function);
            self.functions.insert(function, self.program.functions.push(declared));
        }
        self.lay_out_sections(module);
        for global in module.globals().filter(is_ordinary) {
            if !self.globals.contains_key(&global) {
                let declared = self.declare_global(global);
                self.globals.insert(global, (self.program.globals.push(declared), 0));
            }
        }
        for alias in module.aliases().filter(|&alias| is_exported(alias)) {
            match self.constant_address(alias) {
                Some(Operand::Function(id)) => {
                    let function = &mut self.program.functions[id];
                    (function.exported, function.attributes.aliased) = (true, true);
                }
                Some(Operand::Global(id, _)) => self.program.globals[id].exported = true,
                _ => {}
            }
        }
    }

    /// Whether it has a body of the program's own. The C library's inline bodies do not count,
    /// since its models say more and put a fault at the user's line.
    pub fn is_defined(&mut self, function: Value<'m>) -> bool {
        if function.is_declaration() || function.name().ends_with(FORTIFIED) {
            return false;
        }
        if function.linkage() != Linkage::LLVMAvailableExternallyLinkage {
            return true;
        }
        let location = function.subprogram().map(|subprogram| subprogram.function_location());
        !location.is_some_and(|location| self.sources.is_in_system_header(location))
            && crate::libc::model(&linker_name(function)).is_none()
    }

    fn declare_function(&mut self, function: Value<'m>) -> Function {
        let defined = self.is_defined(function);
        let subprogram = function.subprogram().filter(|_| defined);
        let parameters = function.parameters().flat_map(|value| self.scalar_types(value.ty()));
        let parameters = parameters.collect();
        let mut attributes = Attributes::default();
        // What an optimiser infers from a body is no promise of the author's.
        let as_written = !defined || function.attribute(Position::Function, "optnone").is_some();
        self.add_attributes(&mut attributes, function, function.parameters(), as_written);
        attributes.runs_unseen = defined && function.is_interrupt_handler();
        attributes.hidden = defined && function.is_hidden();
        let source_name = subprogram.and_then(|subprogram| subprogram.function_name());
        Function {
            name: source_name.unwrap_or_else(|| linker_name(function)),
            exported: is_exported(function) || !defined,
            parameters,
            variadic: function.value_type().is_variadic(),
            results: self.scalar_types(function.value_type().result()),
            signature: subprogram
                .and_then(|found| self.signatures.signature(found.function_type()?)),
            attributes,
            body: None,
            location: subprogram.and_then(|found| self.sources.location(found.function_location())),
        }
    }

    /// Adds the attributes of a function or a call, which has these parameters or arguments.
    pub fn add_attributes(
        &self,
        attributes: &mut Attributes,
        holder: Value<'m>,
        parameters: impl Iterator<Item = Value<'m>>,
        as_written: bool,
    ) {
        /// The bits of a `memory` attribute that permit writing.
        const WRITES: u64 = 0xaaaa_aaaa;
        let of_function = |name| holder.attribute(Position::Function, name);
        attributes.no_return |= of_function("noreturn").is_some();
        attributes.returns_twice |= returns_twice(holder);
        attributes.writes_nothing |= of_function("memory").is_some_and(|may| may & WRITES == 0);

        // An aggregate counts as several parameters in the IR.
        let widths: Vec<usize> = parameters.map(|value| self.scalars(value.ty()).len()).collect();
        let place = |index: usize| (index < widths.len()).then(|| widths[..index].iter().sum());
        if let Some(packed) = of_function("allocsize") {
            let (size, count) = (place((packed >> 32) as usize), place(packed as u32 as usize));
            attributes.alloc_size = size.map(|size| (size, count));
        }
        if as_written {
            let non_null = |position| holder.attribute(position, "nonnull").is_some();
            attributes.returns_non_null |= non_null(Position::Result);
            let marked = (0..widths.len()).filter(|&index| non_null(Position::Parameter(index)));
            attributes.non_null.extend(marked.filter_map(place));
            attributes.non_null.sort_unstable();
            attributes.non_null.dedup();
        }
    }

    fn declare_global(&mut self, global: Value<'m>) -> Global {
        let ty = global.value_type();
        let variable = global.global_variable();
        let is_private = global.linkage() == Linkage::LLVMPrivateLinkage;
        let own_name = Some(linker_name(global)).filter(|name| !is_private && !name.is_empty());
        let incomplete = !ty.has_fixed_size() || global.is_declaration() && is_open_ended(ty);
        let restored =
            relative_entries(global).map(|all| all.len() as u64 * self.layout.pointer_bytes());
        Global {
            name: variable.and_then(|variable| variable.variable_name()).or(own_name),
            size: restored.or((!incomplete).then(|| self.layout.size(ty))),
            constant: global.is_read_only(),
            unsigned: self.shapes.is_unsigned_variable(variable),
            // The linker gives a way to find what is in a named section.
            exported: is_exported(global) || global.section().is_some(),
            initializer: None,
            location: variable.and_then(|found| self.sources.location(found.variable_location())),
        }
    }

    /// The declaration that stands for an intrinsic.
    pub fn helper(
        &mut self,
        name: &'static str,
        parameters: Vec<Type>,
        results: &[Type],
    ) -> FunctionId {
        *self.helpers.entry(name).or_insert_with(|| {
            self.program.functions.push(Function {
                name: name.into(),
                exported: true,
                parameters,
                variadic: false,
                results: results.into(),
                signature: None,
                attributes: Attributes::default(),
                body: None,
                location: None,
            })
        })
    }
}

/// Whether a function, or a call by its own attributes, may return a second time.
pub(super) fn returns_twice(holder: Value) -> bool {
    holder.attribute(Position::Function, "returns_twice").is_some()
        || holder.is_function() && RETURNS_TWICE.contains(&holder.name().as_str())
}

/// Looks through aliases and through casts from one pointer to another.
pub(super) fn strip_casts(mut value: Value) -> Value {
    let is_cast = |value: Value| {
        matches!(value.opcode(), Some(Opcode::LLVMBitCast | Opcode::LLVMAddrSpaceCast))
            && matches!(value.ty().kind(), Kind::Pointer)
    };
    while value.is_alias() || is_cast(value) {
        value = value.operand(0);
    }
    value
}

/// Whether it is a weak symbol, whose address is null if nothing defines it.
pub(super) fn may_be_absent(value: Value) -> bool {
    value.is_symbol() && value.linkage() == Linkage::LLVMExternalWeakLinkage
}

pub(super) fn is_exported(symbol: Value) -> bool {
    use Linkage::*;
    !matches!(
        symbol.linkage(),
        LLVMInternalLinkage | LLVMPrivateLinkage | LLVMAvailableExternallyLinkage
    )
}

fn linker_name(symbol: Value) -> String {
    let name = symbol.name();
    // A leading 1 turns off mangling, and the linker numbers static functions that share a name.
    let name = name.trim_start_matches('\u{1}');
    let numbered = symbol.is_function() && !is_exported(symbol) || name.starts_with('.');
    name.split_once('.').filter(|_| numbered).map_or(name, |(stem, _)| stem).into()
}

/// Whether it is or ends in an array of unstated length.
fn is_open_ended(ty: Ty) -> bool {
    matches!(ty.kind(), Kind::Array(_, 0)) || ty.fields().last().copied().is_some_and(is_open_ended)
}
