//! LLVM's intrinsic functions.

use super::builder::{Builder, integer};
use crate::frontend::llvm::{Kind, Position, Value};
use crate::ir::{Attributes, Formula, Operand, Operation, Operator, Predicate, Type};

impl<'m> Builder<'_, 'm> {
    pub fn intrinsic(&mut self, call: Value<'m>, name: &str) -> Vec<Operand> {
        let arguments: Vec<_> = call.arguments().collect();
        let words: Vec<_> = name.split('.').collect();
        if self.intrinsic_effect(&words, &arguments) {
            return Vec::new();
        }
        if let Some(results) = self.intrinsic_value(call, &words, &arguments) {
            return results;
        }
        let mut attributes = Attributes::default();
        self.module.add_attributes(&mut attributes, call.callee(), call.arguments(), false);
        let touches_nothing = call.callee().attribute(Position::Function, "memory") == Some(0);
        let is_address = |argument: &Value| match argument.ty().kind() {
            Kind::Vector(lane, _) => matches!(lane.kind(), Kind::Pointer),
            kind => matches!(kind, Kind::Pointer),
        };
        if touches_nothing || !arguments.iter().any(is_address) {
            return self.unknown_from(call, call.arguments());
        }
        // These stand for the program's own loads and stores.
        if let ["masked" | "vp" | "matrix", ..] | ["experimental", "memset" | "vp", ..] = words[..]
        {
            arguments.into_iter().filter(is_address).for_each(|at| self.touch_anywhere(at));
        }
        self.unmodelled(call, call.arguments(), attributes)
    }

    /// Lowers an intrinsic that has no result, if this is one that is modelled.
    fn intrinsic_effect(&mut self, name: &[&str], arguments: &[Value<'m>]) -> bool {
        match (name, arguments) {
            (["lifetime", edge, ..], &[.., address]) => {
                self.mark_lifetime(address, *edge == "start")
            }
            (["memcpy", ..], &[to, from, bytes, ..]) => self.transfer("memcpy", [to, from, bytes]),
            (["memmove", ..], &[to, from, bytes, ..]) => {
                self.transfer("memmove", [to, from, bytes])
            }
            (["memset", ..], &[to, byte, bytes, ..]) => self.transfer("memset", [to, byte, bytes]),
            (["va_start", ..], &[list]) => {
                let list = self.operand(list);
                self.emit(Operation::StartVarargs { list, bytes: self.list_bytes() });
            }
            (["va_copy", ..], &[to, from]) => self.copy_list(to, from),
            (["stackrestore", ..], &[mark]) => {
                let mark = self.operand(mark);
                self.emit(Operation::RestoreStack { mark });
            }
            (["eh", "sjlj", "longjmp"], &[buffer]) => {
                let arguments = [self.operand(buffer), Operand::integer(32, 1)];
                self.call_helper("_longjmp", &arguments, Vec::new());
            }
            (["trap" | "ubsantrap"], _) => {
                self.emit(Operation::Unreachable);
                self.block = self.draft.new_block();
            }
            (
                ["assume" | "va_end" | "prefetch" | "dbg" | "donothing" | "sideeffect", ..]
                | ["clear_cache" | "debugtrap" | "instrprof" | "fake" | "var", ..]
                | ["experimental", "noalias", ..]
                | ["invariant", "end", ..],
                _,
            ) => {}
            _ => return false,
        }
        true
    }

    fn transfer(&mut self, name: &'static str, arguments: [Value<'m>; 3]) {
        let [to, mut source, bytes] = arguments.map(|argument| self.operand(argument));
        if self.type_of(source) != Type::Pointer {
            source = self.convert(source, Type::Int(32));
        }
        let bytes = self.convert(bytes, self.module.word());
        self.call_helper(name, &[to, source, bytes], Vec::new());
    }

    fn intrinsic_value(
        &mut self,
        call: Value<'m>,
        name: &[&str],
        arguments: &[Value<'m>],
    ) -> Option<Vec<Operand>> {
        use Predicate::{SignedLess, UnsignedLess};
        match (name, arguments) {
            (["expect" | "annotation" | "launder" | "strip" | "threadlocal", ..], &[value, ..])
            | (["ptr", "annotation", ..], &[value, ..]) => self.identity(call, value),
            (["is", "constant", ..], &[value]) if self.is_never_optimised() => {
                Some(vec![Operand::integer(1, value.is_constant().into())])
            }
            (["load", "relative", ..], &[table, offset]) => Some(self.load_relative(table, offset)),
            (["eh", "sjlj", "setjmp"], &[buffer]) => {
                let buffer = self.operand(buffer);
                Some(self.call_helper("_setjmp", &[buffer], vec![Type::Int(32)]))
            }
            (["objectsize", ..] | ["is", "constant", ..] | ["invariant", "start", ..], _) => {
                Some(self.unknown_from(call, std::iter::empty()))
            }
            (["stacksave", ..], _) => {
                Some(vec![self.assign(Type::Pointer, |result| Operation::SaveStack { result })])
            }
            (["masked", "load" | "gather", ..], _) => self.masked_load(arguments),
            (["masked", "store" | "scatter", ..], _) => self.masked_store(arguments),
            (["ptrmask", ..], &[address, mask]) => self.lanewise([address, mask], Self::mask),
            // The IR reads a lone bit as unsigned, which the rules below do not allow for.
            (_, [first, ..]) if self.module.scalar_types(first.ty()).contains(&Type::Int(1)) => {
                None
            }
            (["smin", ..], &[a, b]) => self.extreme([a, b], SignedLess, true),
            (["smax", ..], &[a, b]) => self.extreme([a, b], SignedLess, false),
            (["umin", ..], &[a, b]) => self.extreme([a, b], UnsignedLess, true),
            (["umax", ..], &[a, b]) => self.extreme([a, b], UnsignedLess, false),
            (["abs", ..], &[value, _]) => {
                self.lanewise([value; 2], |b, value, _| b.magnitude(value))
            }
            (["usub", "sat", ..], &[a, b]) => self.lanewise([a, b], Self::saturating_subtract),
            (["ctpop", ..], &[value]) => self.bit_count(value, Formula::CountOnes),
            (["ctlz", ..], &[value, _]) => self.bit_count(value, Formula::LeadingZeros),
            (["cttz", ..], &[value, _]) => self.bit_count(value, Formula::TrailingZeros),
            (["bswap", ..], _) => self.apply(call, Formula::SwapBytes, arguments),
            (["fmuladd", ..], _) => self.apply(call, Formula::MultiplyAdd, arguments),
            (["fabs", ..], _) => self.apply(call, Formula::Magnitude, arguments),
            (["floor", ..], _) => self.apply(call, Formula::Floor, arguments),
            (["ceil", ..], _) => self.apply(call, Formula::Ceiling, arguments),
            (["is", "fpclass", ..], _) => self.apply(call, Formula::Classify, arguments),
            ([operation, "with", "overflow", ..], &[a, b]) => self.with_overflow(operation, [a, b]),
            _ => None,
        }
    }

    fn identity(&mut self, call: Value<'m>, value: Value<'m>) -> Option<Vec<Operand>> {
        let variable = value.is_symbol().then(|| value.global_variable()).flatten();
        let shape = variable.map(|variable| self.module.shapes.of_debug(variable.variable_type()));
        self.pointees.extend(shape.map(|shape| (call, shape)));
        (call.ty() == value.ty()).then(|| self.operands(value))
    }

    fn mask(&mut self, address: Operand, mask: Operand) -> Operand {
        let word = self.module.word();
        let [number, mask] = [address, mask].map(|operand| self.convert(operand, word));
        let masked = self.binary(number, Operator::And, mask);
        self.convert(masked, Type::Pointer)
    }

    fn extreme(
        &mut self,
        sides: [Value<'m>; 2],
        less: Predicate,
        least: bool,
    ) -> Option<Vec<Operand>> {
        self.lanewise(sides, |builder, left, right| {
            let ordered = builder.compare(left, less, right);
            let (then, otherwise) = if least { (left, right) } else { (right, left) };
            builder.select(ordered, then, otherwise)
        })
    }

    fn magnitude(&mut self, value: Operand) -> Operand {
        let zero = integer(self.type_of(value), 0);
        let negated = self.binary(zero, Operator::Subtract, value);
        let negative = self.compare(value, Predicate::SignedLess, zero);
        self.select(negative, negated, value)
    }

    fn saturating_subtract(&mut self, left: Operand, right: Operand) -> Operand {
        let difference = self.binary(left, Operator::Subtract, right);
        let borrows = self.compare(left, Predicate::UnsignedLess, right);
        self.select(borrows, integer(self.type_of(left), 0), difference)
    }

    /// Any number from zero to the width of `value`.
    fn bit_count(&mut self, value: Value<'m>, formula: Formula) -> Option<Vec<Operand>> {
        self.lanewise([value; 2], |builder, value, _| {
            let ty = builder.type_of(value);
            let count = builder.formula(ty, formula, vec![value]);
            let Type::Int(bits) = ty else { return count };
            builder.binary(count, Operator::UnsignedRemainder, integer(ty, i64::from(bits) + 1))
        })
    }

    /// The wrapped result of `sadd`, `umul` and their kin, and whether it wrapped.
    fn with_overflow(&mut self, operation: &str, sides: [Value<'m>; 2]) -> Option<Vec<Operand>> {
        let Kind::Int(bits @ ..=64) = sides[0].ty().kind() else { return None };
        let signed = operation.starts_with('s');
        let operator = match operation.get(1..)? {
            "add" => Operator::Add,
            "sub" => Operator::Subtract,
            "mul" => Operator::Multiply,
            _ => return None,
        };
        let [left, right] = sides.map(|side| self.operand(side));
        let result = self.binary(left, operator, right);
        let wrapped = match (signed, operator) {
            (false, Operator::Add) => self.compare(result, Predicate::UnsignedLess, left),
            (false, Operator::Subtract) => self.compare(left, Predicate::UnsignedLess, right),
            _ if bits <= 32 => {
                let [left, right, kept] =
                    [left, right, result].map(|value| self.resize(value, Type::Int(64), signed));
                let exact = self.binary(left, operator, right);
                self.compare(exact, Predicate::NotEqual, kept)
            }
            _ => self.formula(
                Type::Int(1),
                Formula::Overflows { operator, signed },
                vec![left, right],
            ),
        };
        Some(vec![result, wrapped])
    }
}
