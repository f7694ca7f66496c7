//! The `printf` family: the strings that it reads, and the length of what it writes.

use super::Library;
use crate::checks::Direction;
use crate::findings::{Cause, Rule};
use crate::ir::{Operand, Operation, Type};
use crate::libc::format::{Amount, Directive, Format, Size, parse};
use crate::libc::{Effect, Sink};
use crate::memory::{Contents, Fill, Source, Value, Written};
use crate::numeric::{Constraint, Linear};
use crate::semantics::Attempt;
use crate::state::Writer;

/// The most bytes that a wide character becomes.
pub(super) const LONGEST_CHARACTER: i128 = 6;
/// The keys of the lengths that a call keeps from one try to the next, each for one argument on.
const FIELD: usize = 1 << 12;
const WITH_PRECISION: usize = 2 << 12;
const WITH_WIDTH: usize = 3 << 12;
const STRING: usize = 4 << 12;

/// The most characters that a floating-point number takes in the C locale, less its precision.
fn longest_float(directive: &Directive) -> i128 {
    let is_long = directive.size == Size::LongDouble;
    let (whole_digits, exponent_digits) = if is_long { (4933, 4) } else { (309, 3) };
    let has_point = directive.precision != Some(Amount::Given(0)) || directive.flags.contains('#');
    let sign_and_point = 1 + i128::from(has_point);
    let without_groups = match directive.conversion.to_ascii_lowercase() {
        'f' => sign_and_point + whole_digits,
        'e' => sign_and_point + 3 + exponent_digits,
        // The precision counts the first digit, and one of 0 is taken for 1.
        'g' => 4 + exponent_digits,
        // With no precision, all 13 or 15 digits are written.
        _ => 8 + exponent_digits + if directive.precision.is_none() { 9 } else { 0 },
    };
    if directive.flags.contains('\'') { 4 * without_groups } else { without_groups }
}

fn digits(value: i128, directive: &Directive) -> i128 {
    let radix = match directive.conversion {
        'o' => 8,
        'x' | 'X' => 16,
        _ => 10,
    };
    i128::from(value.unsigned_abs().checked_ilog(radix).unwrap_or(0)) + 1 + i128::from(value < 0)
}

impl Library<'_, '_, '_> {
    /// The format in an argument. If it is not known, nothing is known of how the further
    /// arguments are used, and they are left unproven here.
    pub(super) fn format(
        &mut self,
        index: usize,
        list: bool,
        scanning: bool,
    ) -> Attempt<Option<Format>> {
        self.check_reads()?;
        let is_optional = self.model.effects.contains(&Effect::Optional(&Effect::ReadsString(0)))
            || self.model.effects.contains(&Effect::Optional(&Effect::ReadsString(1)));
        if is_optional && self.is_null(index)? {
            return Ok(None);
        }
        let text = self.string(index, None)?;
        let format = self.literal(&text.access).and_then(|characters| parse(&characters, scanning));
        let accesses = |format: &Format| {
            scanning || format.directives.iter().any(|d| matches!(d.conversion, 's' | 'n'))
        };
        let stars = |directive: &Directive| {
            [directive.width, directive.precision]
                .iter()
                .filter(|a| **a == Some(Amount::Star))
                .count()
        };
        let needed = |format: &Format| {
            format
                .directives
                .iter()
                .filter(|d| !d.suppressed && d.conversion != 'm')
                .map(|d| 1 + stars(d))
                .sum::<usize>()
        };
        let may_count = format
            .as_ref()
            .is_none_or(|format| format.directives.iter().any(|d| d.conversion == 'n'));
        match format {
            Some(format) if !list && index + needed(&format) < self.call.arguments.len() => {
                return Ok(Some(format));
            }
            Some(format) if list && !accesses(&format) => {}
            _ => {
                self.step.alarm(&[Rule::BufferOverrun], Cause::UnknownPointer);
                let pointers: Vec<usize> = (index + 1..self.call.arguments.len())
                    .filter(|&at| self.step.type_of(self.operand(at)) == Type::Pointer)
                    .collect();
                if scanning && !pointers.is_empty() {
                    // `%ms` allocates.
                    self.step.alarm(&[Rule::MemoryLeak], Cause::UnknownCallee);
                }
                if !pointers.is_empty() {
                    self.step.alarm(
                        &[Rule::NullDereference, Rule::UseAfterFree, Rule::UninitializedPointer],
                        Cause::UnknownPointer,
                    );
                    if scanning || may_count {
                        self.overwrite_targets(&pointers, scanning && list);
                    }
                }
            }
        }
        Ok(None)
    }

    /// Lets a format that is not followed write through these arguments. Behind a `va_list` that
    /// `scans` there may be blocks which the state lacks, and which the running function's effects cover.
    fn overwrite_targets(&mut self, pointers: &[usize], scans: bool) {
        let (facts, site) = (&self.step.env.context.facts, self.step.site);
        let given: Vec<_> = pointers.iter().flat_map(|&at| self.argument(at).nodes()).collect();
        let memory = &self.step.state.memory;
        let reached = memory.reachable(given.iter().copied());
        let reached = reached.into_iter().map(|id| memory.node(id).regions.clone());
        let named = pointers.iter().map(|&at| facts.points_to(site.function, self.operand(at)));
        let regions = named.chain(reached).reduce(|all, next| all.union(&next)).unwrap_or_default();
        let writer = match scans {
            true => Writer::Stores(site.function),
            false => Writer::Store { regions, member: None, size: None, through: None },
        };
        self.step.env.havoc(self.step.state, writer, (site, 0), &given, None);
    }

    /// The size of the integer that a directive stores.
    pub(super) fn integer_size(&self, size: Size) -> u64 {
        size.of_integer(self.step.env.setting.pointer_bytes)
    }

    /// A length that depends on a value in a way that is not tracked.
    fn some_length(
        &mut self,
        key: usize,
        low: impl Into<Linear>,
        high: impl Into<Linear>,
    ) -> Linear {
        let (low, high) = (low.into(), high.into());
        if low == high {
            low
        } else {
            self.step.once(key, |step| step.memory().fresh(Source::Approximate, low, high))
        }
    }

    fn integer_length(&mut self, index: usize, directive: &Directive) -> Attempt<Linear> {
        let int =
            self.step.int(self.operand(index), Some(matches!(directive.conversion, 'd' | 'i')))?;
        let bits = int.bits.min(8 * self.integer_size(directive.size) as u32);
        let int = if bits < int.bits { self.step.narrowed(int.value, bits) } else { int };
        let value = self.step.view(&int, matches!(directive.conversion, 'd' | 'i'), false)?;
        let (low, high) = self.step.state.memory.range(&value);
        let (shortest, longest) = (
            digits(0.clamp(low, high.max(low)), directive),
            digits(low, directive).max(digits(high, directive)),
        );
        if self.step.env.is_tracing() && shortest < longest {
            // A path needs the exact length, so it sets the longest numbers apart.
            let radix: i128 = if directive.conversion == 'o' {
                8
            } else if matches!(directive.conversion, 'x' | 'X') {
                16
            } else {
                10
            };
            let is_high = digits(high, directive) == longest;
            let edge = radix.pow((longest - 1 - i128::from(!is_high)) as u32);
            self.step.settle(if is_high {
                Constraint::at_most(edge, &value)
            } else {
                Constraint::at_most(&value, -edge)
            })?;
        }
        let extra = if directive.flags.contains('\'') {
            4 * longest
        } else if directive.flags.contains('#') {
            2
        } else {
            i128::from(directive.flags.contains(['+', ' ']))
        };
        Ok(self.some_length(FIELD + index, shortest, longest + extra))
    }

    /// A number that comes from outside can be any, and so its longest form can occur.
    fn float_length(
        &mut self,
        index: usize,
        directive: &Directive,
        precision: Option<Linear>,
    ) -> Linear {
        let most = precision.unwrap_or_else(|| 6.into()) + longest_float(directive);
        let is_free = match self.argument(index) {
            Value::Fill(Fill::Any(Source::Exact)) => true,
            Value::Fill(Fill::Any(Source::Parameter)) => {
                self.step.env.is_exported()
                    && self.step.state.memory.depth() == 0
                    && self.is_parameter(index)
            }
            _ => false,
        };
        if is_free && self.step.env.is_tracing() && directive.conversion.eq_ignore_ascii_case(&'f')
        {
            return self
                .step
                .once(FIELD + index, |step| step.memory().fresh(Source::Exact, 1, most));
        }
        // A locale's decimal point may take two bytes.
        self.some_length(FIELD + index, 1, most + i128::from(!self.step.keeps_locale()))
    }

    /// Whether an argument is a parameter of the running function, and no member of its caller's struct.
    fn is_parameter(&self, index: usize) -> bool {
        let (body, Some(register)) = (self.step.body, self.operand(index).register()) else {
            return false;
        };
        let is_copy = |operation: &Operation| matches!(*operation, Operation::Copy { result, value: Operand::Register(from) } if result == register && body.parameters.contains(&from));
        body.parameters.contains(&register)
            || body.instructions.values().any(|found| is_copy(&found.operation))
    }

    /// Whether a wide character has no form in the locale's encoding on this try.
    fn encoding_fails(&mut self, format: Option<&Format>) -> Attempt<bool> {
        let converts = |directive: &Directive| {
            matches!(directive.conversion, 's' | 'c')
                && (directive.size == Size::Long) != self.model.wide
        };
        let may_fail = format.is_none_or(|format| format.directives.iter().any(converts));
        Ok(may_fail && !self.step.env.is_tracing() && self.step.choose(2)? == 1)
    }

    fn amount(&mut self, amount: Option<Amount>, next: &mut usize) -> Attempt<Option<Linear>> {
        Ok(match amount {
            Some(Amount::Given(number)) => Some(i64::from(number).into()),
            Some(Amount::Star) => {
                *next += 1;
                Some(self.step.number(self.operand(*next - 1), true)?)
            }
            None => None,
        })
    }

    fn at_least(&mut self, length: Linear, least: Linear, key: usize) -> Attempt<Linear> {
        if self.step.env.is_tracing() {
            return Ok(if self.step.settle(Constraint::at_most(&least, &length))? {
                length
            } else {
                least
            });
        }
        let memory = &self.step.state.memory;
        Ok(match memory.truth(&Constraint::at_most(&least, &length)) {
            Some(true) => length,
            _ if memory.at_most(&length, &least) => least,
            _ => {
                let most = memory.range(&length).1.max(memory.range(&least).1);
                let padded = self.some_length(key, length.clone(), most);
                self.step.memory().confine(&padded, least.clone(), length + least);
                padded
            }
        })
    }

    /// Checks one directive's arguments. If it is `measured`, returns how much it writes.
    fn directive(
        &mut self,
        directive: &Directive,
        next: &mut usize,
        measured: bool,
    ) -> Attempt<Linear> {
        let width = self.amount(directive.width, next)?;
        let precision = self.amount(directive.precision, next)?;
        let precision = precision
            .map(|p| self.step.settle(Constraint::at_most(0, &p)).map(|given| given.then_some(p)))
            .transpose()?
            .flatten();
        let index = *next;
        *next += usize::from(directive.conversion != 'm');
        let length =
            match directive.conversion {
                's' => {
                    let unit = if directive.size == Size::Long {
                        self.step.env.context.program.wide_char_bytes
                    } else {
                        1
                    };
                    let own = std::mem::replace(&mut self.unit, unit);
                    let text = self.string(index, precision.as_ref());
                    self.unit = own;
                    let length = text?.length;
                    if unit == own {
                        length
                    } else {
                        self.some_length(FIELD + index, 0, length * LONGEST_CHARACTER)
                    }
                }
                'n' => self
                    .put(index, self.integer_size(directive.size), Value::LOST)
                    .map(|()| 0.into())?,
                _ if !measured => 0.into(),
                'c' => self.some_length(
                    FIELD + index,
                    1,
                    if directive.size == Size::Long { LONGEST_CHARACTER } else { 1 },
                ),
                'p' => self.some_length(
                    FIELD + index,
                    1,
                    2 + 2 * i128::from(self.step.env.setting.pointer_bytes),
                ),
                'm' => self.some_length(FIELD + index, 0, 1024),
                'd' | 'i' | 'o' | 'u' | 'x' | 'X' => {
                    let length = self.integer_length(index, directive)?;
                    match precision {
                        Some(precision) => {
                            let most =
                                self.step.state.memory.range(&length).1.max(
                                    self.step.state.memory.range(&precision).1.saturating_add(2),
                                );
                            self.some_length(WITH_PRECISION + index, precision, most)
                        }
                        None => length,
                    }
                }
                _ => self.float_length(index, directive, precision),
            };
        let Some(width) = width.filter(|_| measured) else { return Ok(length) };
        let width = if self.step.settle(Constraint::at_most(0, &width))? { width } else { -width };
        self.at_least(length, width, WITH_WIDTH + index)
    }

    pub(super) fn print(&mut self, index: usize, sink: Sink, list: bool) -> Attempt<Value> {
        let mut next = index + 1;
        let format = self.format(index, list, false)?;
        let has_zero = format.as_ref().is_none_or(|format| {
            format.directives.iter().any(|directive| directive.conversion == 'c')
        });
        let is_garbled = sink != Sink::Stream && self.encoding_fails(format.as_ref())?;
        let has_zero = has_zero || is_garbled;
        let length = match format {
            Some(format) => format.directives.iter().try_fold(
                Linear::from(format.literal.len() as u64),
                |sum, directive| {
                    self.directive(directive, &mut next, sink != Sink::Stream)
                        .map(|length| sum + length)
                },
            )?,
            None => self.some_length(FIELD, 0, i32::MAX),
        };
        match sink {
            Sink::Stream => {
                let count = self.step.memory().fresh(Source::Outside, -1, i32::MAX);
                return Ok(self.number(count));
            }
            Sink::Buffer => self.put_text(&length, has_zero)?,
            Sink::BoundedBuffer => {
                let capacity = self.size(1)?;
                if self.step.settle(Constraint::at_most(1, &capacity))? {
                    let fits = self.step.settle(Constraint::less(&length, &capacity))?;
                    self.put_text(&if fits { length.clone() } else { capacity - 1 }, has_zero)?;
                    if !fits && self.model.wide {
                        return Ok(self.number(-1));
                    }
                }
            }
            Sink::NewBlock => {
                let width = self.step.env.setting.pointer_bytes;
                let access =
                    self.step.access(self.operand(0), 0, &width.into(), Direction::Write)?;
                let failed = is_garbled || self.allocation_fails()?;
                self.step.settle(Constraint::at_most(&length, i32::MAX))?;
                self.step.store(&access, width, Value::Fill(Fill::Uninitialized))?;
                if failed {
                    return Ok(self.number(-1));
                }
                let block = self.new_string(&length, Contents::filled(Fill::LOST));
                if has_zero {
                    let end = self.some_length(STRING, 0, length.clone());
                    block
                        .nodes()
                        .into_iter()
                        .for_each(|id| self.step.memory().node_mut(id).texts[0].end = end.clone());
                }
                self.step.store(&access, width, block)?;
            }
        }
        // A length beyond `INT_MAX` makes the call fail.
        let fits = self.step.state.memory.at_most(&length, i32::MAX)
            || self.step.settle(Constraint::at_most(&length, i32::MAX))?;
        Ok(if fits && !is_garbled { self.number(length) } else { self.number(-1) })
    }

    /// Writes formatted text to the first argument. A `%c` may put a zero in it, so its string is
    /// only known to end by the terminator.
    fn put_text(&mut self, length: &Linear, has_zero: bool) -> Attempt<()> {
        self.step.settle(Constraint::at_most(length, i32::MAX))?;
        let bytes = self.bytes(&(length + 1));
        let target = self.step.access(self.operand(0), 0, &bytes, Direction::Write)?;
        let characters =
            if has_zero { self.some_length(STRING, 0, length.clone()) } else { length.clone() };
        self.write(
            &target,
            &bytes,
            Contents::filled(Fill::LOST),
            &Written::String(self.bytes(&characters)),
        )
    }
}
