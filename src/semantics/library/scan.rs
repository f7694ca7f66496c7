//! The `scanf` family. It stores its first so many fields, and returns their number.

use super::Library;
use super::print::LONGEST_CHARACTER;
use crate::checks::Direction;
use crate::libc::Effect;
use crate::libc::format::{Amount, Directive, Size};
use crate::memory::{Contents, Fill, Source, Value, Written};
use crate::numeric::{Constraint, Linear};
use crate::semantics::Attempt;
use crate::trace::Happening;

impl Library<'_, '_, '_> {
    pub(super) fn scan(&mut self, index: usize, list: bool) -> Attempt<Value> {
        let Some(format) = self.format(index, list, true)? else { return Ok(Value::LOST) };
        let reads_string = index == 1 && self.model.effects[0] == Effect::ReadsString(0);
        let input = if reads_string { Some(self.string(0, None)?) } else { None };
        let source = input
            .as_ref()
            .map_or(Source::Exact, |text| self.source(&text.access, &self.bytes(&text.length)));
        let fields: Vec<&Directive> =
            format.directives.iter().filter(|directive| !directive.suppressed).collect();
        let stored = &fields[..fields.len() - self.step.choose(fields.len() + 1)?];
        if source != Source::Exact {
            self.step.memory().guess();
        }
        for (directive, at) in stored.iter().zip(index + 1..) {
            self.field(directive, at, source, input.as_ref().map(|text| &text.length))?;
        }
        let count = stored.iter().filter(|directive| directive.conversion != 'n').count() as i128;
        Ok(if count == 0 { self.input(-1, 0) } else { self.number(count) })
    }

    fn field(
        &mut self,
        directive: &Directive,
        index: usize,
        source: Source,
        available: Option<&Linear>,
    ) -> Attempt<()> {
        let width = if let Some(Amount::Given(width)) = directive.width {
            // glibc takes a width of 0 for none.
            Some(i64::from(width)).filter(|width| *width > 0)
        } else {
            None
        };
        let unit = if directive.size == Size::Long {
            self.step.env.context.program.wide_char_bytes
        } else {
            1
        };
        // A wide character that is stored in bytes may take several.
        let widening = if self.model.wide && unit == 1 { LONGEST_CHARACTER as i64 } else { 1 };
        let (width, available) =
            (width.map(|width| width * widening), available.filter(|_| widening == 1));
        let size = match (directive.conversion, directive.size) {
            ('s' | '[', _) => {
                let length = self.step.once(300 + index, |step| {
                    step.memory().fresh(source, 1, width.unwrap_or(i32::MAX.into()))
                });
                available.into_iter().for_each(|available| {
                    self.step.memory().know(Constraint::at_most(&length, available))
                });
                self.step.tell(|| Happening::Line(length.clone()));
                let bytes = (&length + 1) * i128::from(unit);
                let target =
                    self.step.access(self.operand(index), index, &bytes, Direction::Write)?;
                // A stream may hold zeros, which end the string before its terminator.
                let is_whole = available.is_some() || self.step.env.is_tracing();
                let end = if is_whole {
                    length
                } else {
                    self.step.once(400 + index, |step| step.memory().fresh(source, 0, length))
                };
                let own = std::mem::replace(&mut self.unit, unit);
                let written = self.write(
                    &target,
                    &bytes,
                    Contents::filled(Fill::Any(source)),
                    &Written::String(end * i128::from(unit)),
                );
                self.unit = own;
                return written;
            }
            ('c', _) => width.unwrap_or(widening) as u64 * unit,
            ('p', _) => self.step.env.setting.pointer_bytes,
            ('d' | 'i' | 'o' | 'u' | 'x' | 'X' | 'n', size) => self.integer_size(size),
            (_, Size::Default) => 4,
            (_, Size::LongDouble) => {
                if self.step.env.setting.pointer_bytes == 8 {
                    16
                } else {
                    12
                }
            }
            _ => 8,
        };
        if let Some(available) = available.filter(|_| directive.conversion == 'n') {
            let consumed = self.step.memory().fresh(Source::Approximate, 0, available);
            let value = self.step.narrowed(consumed, 8 * size as u32).into();
            return self.put(index, size, value);
        }
        let is_free =
            directive.conversion != 'n' && (width.is_none() || directive.conversion == 'c');
        self.put(
            index,
            size,
            Value::Fill(Fill::Any(if is_free { source } else { Source::Approximate })),
        )
    }
}
