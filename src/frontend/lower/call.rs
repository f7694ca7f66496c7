//! Calls: direct, indirect, and of code that is not modelled.

use super::builder::{Builder, registers};
use super::symbols::strip_casts;
use crate::frontend::llvm::{Kind, Value};
use crate::ir::{Attributes, Call, Callee, FunctionId, Operand, Operation, Type};

/// Their first argument is text, so the address of a struct there means its leading array.
pub(super) const TEXT_WRITERS: [&str; 13] = [
    "fgets",
    "gets",
    "snprintf",
    "sprintf",
    "stpcpy",
    "strcat",
    "strcpy",
    "strlcat",
    "strlcpy",
    "strncat",
    "strncpy",
    "vsnprintf",
    "vsprintf",
];

/// Their first argument outlives a failed call, which is the last to use it if an exit follows.
const RESIZERS: [&str; 2] = ["realloc", "reallocarray"];

impl<'m> Builder<'_, 'm> {
    pub fn call(&mut self, call: Value<'m>) -> Vec<Operand> {
        if let Some(name) = call.intrinsic() {
            return self.intrinsic(call, &name);
        }
        let target = strip_casts(call.callee());
        let direct = self.module.functions.get(&target).copied();
        let declared = direct.map(|id| self.module.program.functions[id].attributes.clone());
        let mut attributes = Attributes { runs_unseen: false, ..declared.unwrap_or_default() };
        self.module.add_attributes(&mut attributes, call, call.arguments(), !self.optimised);
        if target.is_inline_assembly() {
            return self.unmodelled(call, call.arguments(), attributes);
        }
        let defined = direct.filter(|_| self.module.is_defined(target));
        let arguments = self.arguments(call, target, defined.is_some());
        attributes.non_null.retain(|&index| index < arguments.len());
        let in_range = |&(size, count): &(usize, Option<usize>)| {
            size.max(count.unwrap_or(0)) < arguments.len()
        };
        attributes.alloc_size = attributes.alloc_size.filter(in_range);
        let results = self.module.scalar_types(call.ty());
        if let Some(function) = defined {
            self.note_result_type(call, target);
            return self.call_defined(function, arguments, results, attributes);
        }
        if self.optimised && direct.is_some() && RESIZERS.contains(&&*target.name()) {
            arguments.iter().take(1).for_each(|&block| self.hold(block));
        }
        let callee = direct.map_or_else(|| Callee::Indirect(self.operand(target)), Callee::Direct);
        self.emit_call(callee, arguments, results, attributes)
    }

    /// Keeps a value in a hidden variable, in place of the one that the optimiser has removed.
    fn hold(&mut self, value: Operand) {
        let result = self.draft.temporary(self.type_of(value));
        self.draft.registers[result].variable = true;
        self.emit(Operation::Copy { result, value });
    }

    fn arguments(&mut self, call: Value<'m>, target: Value<'m>, defined: bool) -> Vec<Operand> {
        let writes_text =
            !defined && target.is_function() && TEXT_WRITERS.contains(&&*target.name());
        let copied_by_callee = |index| {
            defined && index < target.parameters().count() && target.by_value_type(index).is_some()
        };
        let mut arguments = Vec::new();
        for (index, argument) in call.arguments().enumerate() {
            if let Some(ty) = call.by_value_type(index).filter(|_| !copied_by_callee(index)) {
                let original = self.operand(argument);
                let is_further = index >= call.called_type().parameter_count();
                arguments.push(if is_further {
                    // `va_arg` finds the struct itself among the arguments, and not its address.
                    self.read_scalar(original, Type::Opaque(self.module.layout.size(ty)), false)
                } else {
                    self.private_copy(original, ty, None)
                });
            } else if writes_text && index == 0 && matches!(argument.ty().kind(), Kind::Pointer) {
                arguments.push(self.text_address(argument));
            } else {
                arguments.extend(self.operands(argument));
            }
        }
        arguments
    }

    fn note_result_type(&mut self, call: Value<'m>, function: Value<'m>) {
        let shapes = &mut self.module.shapes;
        let result = shapes.of_debug(function.subprogram().and_then(|found| found.result_type()));
        self.pointees.extend(shapes.target(&result).map(|target| (call, target)));
    }

    /// Fits the call to the definition, which differs if the caller saw no prototype or a wrong one.
    fn call_defined(
        &mut self,
        id: FunctionId,
        given: Vec<Operand>,
        expected: Vec<Type>,
        attributes: Attributes,
    ) -> Vec<Operand> {
        let function = &self.module.program.functions[id];
        let (parameters, results) = (function.parameters.clone(), function.results.clone());
        let further = given.get(parameters.len()..).filter(|_| function.variadic).unwrap_or(&[]);
        let mut arguments = self.fit(&given, parameters);
        arguments.extend(further);
        let returned = self.emit_call(Callee::Direct(id), arguments, results, attributes);
        self.fit(&returned, expected)
    }

    /// What is read as these types from the machine registers that hold `values`.
    fn fit(&mut self, values: &[Operand], types: Vec<Type>) -> Vec<Operand> {
        let fit = |(index, ty)| match values.get(index) {
            None => Operand::Undefined(ty),
            Some(&value) if self.type_of(value) == ty => value,
            Some(&value) => {
                let size = |ty| self.module.program.size_of(ty);
                let from = self.type_of(value);
                let is_opaque = |ty| matches!(ty, Type::Opaque(_));
                if size(from) < size(ty) || is_opaque(from) || is_opaque(ty) {
                    self.unknown(vec![ty], vec![value])[0]
                } else {
                    self.convert(value, ty)
                }
            }
        };
        types.into_iter().enumerate().map(fit).collect()
    }

    fn emit_call(
        &mut self,
        callee: Callee,
        arguments: Vec<Operand>,
        results: Vec<Type>,
        attributes: Attributes,
    ) -> Vec<Operand> {
        let results = self.temporaries(results);
        self.emit(Operation::Call(Call {
            results: results.clone(),
            callee,
            arguments,
            attributes,
        }));
        registers(results)
    }

    /// Something that may do to memory what an unknown function may.
    pub fn unmodelled(
        &mut self,
        result: Value<'m>,
        inputs: impl Iterator<Item = Value<'m>>,
        attributes: Attributes,
    ) -> Vec<Operand> {
        let arguments = inputs.flat_map(|input| self.operands(input)).collect();
        self.emit_call(
            Callee::Assembly,
            arguments,
            self.module.scalar_types(result.ty()),
            attributes,
        )
    }

    /// Calls the function of the C library that does what an intrinsic does.
    pub fn call_helper(
        &mut self,
        name: &'static str,
        arguments: &[Operand],
        results: Vec<Type>,
    ) -> Vec<Operand> {
        let parameters = arguments.iter().map(|&argument| self.type_of(argument)).collect();
        let callee = Callee::Direct(self.module.helper(name, parameters, &results));
        self.emit_call(callee, arguments.into(), results, Attributes::default())
    }

    /// The address of an ifunc, which is what its resolver returns.
    pub fn resolve(&mut self, ifunc: Value<'m>) -> Vec<Operand> {
        match self.module.constant_address(ifunc.operand(0)) {
            Some(Operand::Function(resolver)) => {
                self.call_defined(resolver, Vec::new(), vec![Type::Pointer], Attributes::default())
            }
            _ => self.unknown(vec![Type::Pointer], Vec::new()),
        }
    }
}
