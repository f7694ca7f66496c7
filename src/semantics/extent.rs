//! How far an access may go, in the source's names.

use super::Step;
use crate::checks::{Subject, message};
use crate::ir::{self};
use crate::memory::{Value, constant_of};
use crate::numeric::{Linear, Number};

impl Step<'_, '_> {
    /// The variables of the running function that hold integers.
    fn variables(&self) -> impl Iterator<Item = (&str, &Linear)> {
        let registers =
            self.state.memory.frames().last().into_iter().flat_map(|frame| frame.iter());
        registers.filter_map(|(register, value)| match value {
            Value::Int(int) => Some((self.body.registers[register].name.as_deref()?, &int.value)),
            _ => None,
        })
    }

    /// An expression in terms of one variable other than `except`.
    fn spelled(&self, expression: &Linear, except: &str) -> Option<String> {
        if let Some(constant) = constant_of(expression) {
            return Some(constant.to_string());
        }
        let (symbol, factor) = expression.terms().first()?;
        self.variables().filter(|variable| variable.0 != except).find_map(|(name, value)| {
            let scale = Some(value.coefficient(*symbol))
                .filter(|own| !own.is_zero())
                .map(|own| factor / &own)?;
            let rest = (expression - value.scale(&scale))
                .as_constant()
                .filter(|rest| rest.is_integer() && scale.is_integer())?
                .clone();
            Some(format!("`{}`", Linear::new([(*symbol, scale)], rest).display_with(|_| name)))
        })
    }

    /// How far an indexed access may go, such as "with `i` up to `n`, but the block holds `n`
    /// elements", if the program's own bounds take it just past the end.
    pub fn extent(&self, subject: &Subject) -> Option<String> {
        let (span, program) = (subject.span.as_ref()?, self.env.context.program);
        let (name, _, stride) =
            ir::describe_index(program, self.site, subject.pointer?).filter(|index| index.2 > 0)?;
        let [index, elements] = [&span.offset, &span.capacity]
            .map(|bytes| bytes.scale(&Number::ratio(1, stride.into())));
        let excess = self.state.memory.range(&(&index - &elements)).1;
        let is_index = index.as_constant().is_none()
            && self.variables().any(|variable| variable == (name.as_str(), &index));
        let (greatest, held) = (
            self.spelled(&(&elements + excess.clamp(0, 64)), &name)?,
            self.spelled(&elements, &name)?,
        );
        (is_index && (0..=64).contains(&excess)).then(|| {
            format!(
                "with `{name}` up to {greatest}, but the {} holds {held} elements",
                message::holder(span)
            )
        })
    }
}
