//! Rebuilds source-like expressions from the definitions of temporaries, for messages.

use super::{
    Body, Callee, Datum, Extent, GlobalId, InstructionId, Operand, Operation, Operator, Predicate,
    Program, Register, Site, Step, Type,
};

/// Expressions nested deeper than this are not worth reading.
const MAX_DEPTH: u32 = 10;
const MAX_LITERAL_BYTES: usize = 24;

/// The value of `operand` at `site` as the source might write it: `p->next`, `n + 1`, `buffer`.
pub fn describe(program: &Program, site: Site, operand: Operand) -> Option<String> {
    Some(Describer::new(program, site).value(operand)?.into_value().text)
}

/// What `address` points to: `values[i]`, `*out`, `ring.slots[ring.head]`.
pub fn describe_place(program: &Program, site: Site, address: Operand) -> Option<String> {
    let describer = Describer::new(program, site);
    Some(describer.place(address, &program.instruction(site).operation)?.text)
}

/// What the instruction at `site` computes, whichever variable it assigns that to.
pub fn describe_result(program: &Program, site: Site) -> Option<String> {
    Some(
        Describer::new(program, site)
            .result(&program.instruction(site).operation)?
            .into_value()
            .text,
    )
}

/// The innermost variable index in `address`: its text, its operand and its stride.
///
/// A variable that was assigned since the address was computed no longer holds the index.
pub fn describe_index(
    program: &Program,
    site: Site,
    address: Operand,
) -> Option<(String, Operand, u64)> {
    let mut describer = Describer::new(program, site);
    let mut address = address;
    loop {
        let operation;
        (describer, operation) = describer.definition(address.register()?)?;
        address = match operation {
            Operation::Copy { value, .. } => *value,
            Operation::Offset { base, steps, .. } => {
                for step in steps.iter().rev() {
                    if let Step::Index { index: index @ Operand::Register(_), stride } = *step {
                        return Some((describer.value(index)?.into_value().text, index, stride));
                    }
                }
                *base
            }
            _ => return None,
        };
    }
}

/// C's levels of precedence, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Conditional,
    Bitwise,
    Comparison,
    Shift,
    Sum,
    Product,
    Prefix,
    Postfix,
}

struct Text {
    text: String,
    level: Level,
}

enum Expression {
    Value(Text),
    /// The address of a variable or an array, which goes by its bare name.
    Object(Text),
    /// The address of a member that is no array.
    Part(Text),
    Element {
        array: Text,
        index: Text,
        stride: u64,
        /// Whether it is a fixed number of bytes, as an optimiser writes the offset of a member.
        is_displacement: bool,
    },
}

impl Text {
    fn postfix(text: impl Into<String>) -> Self {
        Self { text: text.into(), level: Level::Postfix }
    }

    fn prefix(operator: char, operand: &Self) -> Self {
        Self { text: format!("{operator}{}", operand.at(Level::Prefix)), level: Level::Prefix }
    }

    fn infix(left: &Self, (symbol, level): (&str, Level), right: &Self) -> Self {
        // Only arithmetic is commonly read without parentheses.
        let left = left.at(level.max(Level::Sum));
        let right = right.at(match level {
            Level::Product => Level::Prefix,
            Level::Sum => Level::Product,
            _ => Level::Sum,
        });
        Self { text: format!("{left} {symbol} {right}"), level }
    }

    /// The text, in parentheses if it binds less tightly than `level`.
    fn at(&self, level: Level) -> String {
        if self.level < level { format!("({})", self.text) } else { self.text.clone() }
    }
}

impl Expression {
    fn into_value(self) -> Text {
        match self {
            Self::Value(text) | Self::Object(text) => text,
            _ => Text::prefix('&', &self.into_place()),
        }
    }

    fn into_place(self) -> Text {
        match self {
            Self::Value(call) if call.text == "__errno_location()" => Text::postfix("errno"),
            Self::Value(pointer) => Text::prefix('*', &pointer),
            Self::Object(place) | Self::Part(place) => place,
            Self::Element { array, index, .. } => {
                Text::postfix(format!("{}[{}]", array.at(Level::Postfix), index.text))
            }
        }
    }

    /// Only a byte can be at a displacement. Anything else there has lost its name.
    fn is_displacement(&self) -> bool {
        matches!(self, Self::Element { is_displacement: true, .. })
    }

    /// What `->`, `.` or `[]` is applied to.
    fn into_operand(self) -> Option<Text> {
        match self {
            _ if self.is_displacement() => None,
            Self::Value(pointer) => Some(pointer),
            _ => Some(self.into_place()),
        }
    }

    fn member(self, name: &str, extent: Extent) -> Option<Self> {
        let operator = if matches!(self, Self::Value(_)) { "->" } else { "." };
        let base = self.into_operand()?.at(Level::Postfix);
        let place = Text::postfix(format!("{base}{operator}{name}"));
        Some(if extent == Extent::Block { Self::Part(place) } else { Self::Object(place) })
    }

    fn element(self, index: Text, stride: u64, is_constant: bool) -> Option<Self> {
        let (array, index, is_displacement) = match self {
            // `array + first + index`
            Self::Element { array, index: first, stride: own, is_displacement }
                if own == stride =>
            {
                let sum = match index.text.strip_prefix('-').filter(|_| is_constant) {
                    Some(less) => Text::infix(&first, ("-", Level::Sum), &Text::postfix(less)),
                    None => Text::infix(&first, ("+", Level::Sum), &index),
                };
                (array, sum, is_displacement || is_constant && stride == 1)
            }
            _ => (self.into_operand()?, index, is_constant && stride == 1),
        };
        Some(Self::Element { array, index, stride, is_displacement })
    }
}

#[derive(Clone, Copy)]
struct Describer<'p> {
    program: &'p Program,
    body: &'p Body,
    /// The instruction whose operands are being described.
    at: InstructionId,
    depth: u32,
}

impl<'p> Describer<'p> {
    fn new(program: &'p Program, site: Site) -> Self {
        Self { program, body: program.body(site.function), at: site.instruction, depth: 0 }
    }

    /// The only instruction that assigns a temporary, and a describer for its operands.
    fn definition(self, register: Register) -> Option<(Self, &'p Operation)> {
        if self.depth == MAX_DEPTH || self.body.registers[register].variable {
            return None;
        }
        let instructions = &self.body.instructions;
        let assigns =
            |id: &InstructionId| instructions[*id].operation.results().contains(&register);
        // The definition is nearly always just before the use.
        let earlier = (0..=self.at.as_u32()).rev().map(InstructionId::from_u32);
        let at = earlier.chain(instructions.keys()).find(assigns)?;
        let operation = &instructions[at].operation;
        // Only copies assign a temporary more than once.
        let merges = matches!(operation, Operation::Copy { .. })
            && instructions.keys().filter(assigns).count() > 1;
        (!merges).then_some((Self { at, depth: self.depth + 1, ..self }, operation))
    }

    fn text(self, operand: Operand) -> Option<Text> {
        Some(self.value(operand)?.into_value())
    }

    /// The same as [`Self::value`], for an operand that is taken as an address.
    fn pointer(self, operand: Operand) -> Option<Expression> {
        let Operand::Int { bits, value } = operand else { return self.value(operand) };
        let text = format!("(void *){:#x}", value as u64 & u64::MAX >> (64 - bits));
        Some(Expression::Value(Text { text, level: Level::Prefix }))
    }

    /// What an operation finds at an address.
    fn place(self, address: Operand, operation: &Operation) -> Option<Text> {
        let moved = match *operation {
            Operation::Load { result, .. } => Some(Operand::Register(result)),
            Operation::Store { value, .. } => Some(value),
            _ => None,
        };
        let size = moved.map(|moved| self.program.size_of(self.program.type_of(self.body, moved)));
        let address = self.pointer(address)?;
        (!address.is_displacement() || size.is_none_or(|size| size == 1))
            .then(|| address.into_place())
    }

    fn value(self, operand: Operand) -> Option<Expression> {
        let value = |text: &str| Some(Expression::Value(Text::postfix(text)));
        let object = |name: &String| Expression::Object(Text::postfix(name));
        match operand {
            Operand::Register(register) => match &self.body.registers[register].name {
                Some(name) => value(name),
                None => {
                    let (inner, operation) = self.definition(register)?;
                    inner.result(operation)
                }
            },
            Operand::Int { value: number, .. } => value(&number.to_string()),
            Operand::Null => value("NULL"),
            Operand::Function(function) => value(&self.program.functions[function].name),
            Operand::Slot(slot) => self.body.slots[slot].name.as_ref().map(object),
            Operand::Global(global, 0) => match &self.program.globals[global].name {
                Some(name) => Some(object(name)),
                None => value(&self.literal(global)?),
            },
            _ => None,
        }
    }

    /// A short string literal, in quotes.
    fn literal(self, global: GlobalId) -> Option<String> {
        let global = &self.program.globals[global];
        let [(0, Datum::Integers { bytes: 1, values })] = global.initializer.as_deref()? else {
            return None;
        };
        let bytes: Vec<u8> = values.iter().map(|&v| v as u8).take_while(|&v| v != 0).collect();
        let whole = global.size == Some(bytes.len() as u64 + 1);
        (whole && bytes.len() <= MAX_LITERAL_BYTES).then(|| format!("\"{}\"", bytes.escape_ascii()))
    }

    fn result(self, operation: &Operation) -> Option<Expression> {
        let text = match *operation {
            Operation::Copy { result, value }
                if self.body.registers[result].ty == Type::Pointer =>
            {
                return self.pointer(value);
            }
            Operation::Copy { value, .. } | Operation::Resize { value, .. } => {
                return self.value(value);
            }
            Operation::Offset { base, ref steps, .. } => return self.address(base, steps),
            Operation::Allocate { ref name, .. } => {
                return Some(Expression::Object(Text::postfix(name.as_ref()?)));
            }
            Operation::Load { address, .. } => self.place(address, operation)?,
            Operation::Binary { operator, left, right, .. } => {
                self.binary(operator, left, right)?
            }
            Operation::Compare { predicate, left, right, .. } => {
                // The source is likelier to have had `n > 0` than `0 < n`.
                let is_turned = left.register().is_none() && right.register().is_some();
                let (left, right) = if is_turned { (right, left) } else { (left, right) };
                let symbol = comparison_symbols(predicate)[usize::from(is_turned)];
                Text::infix(&self.text(left)?, (symbol, Level::Comparison), &self.text(right)?)
            }
            Operation::Select { condition, then, otherwise, .. } => {
                let part = |operand| Some(self.text(operand)?.at(Level::Bitwise));
                let text = format!("{} ? {} : {}", part(condition)?, part(then)?, part(otherwise)?);
                Text { text, level: Level::Conditional }
            }
            Operation::Call(ref call) => {
                let callee = match call.callee {
                    Callee::Direct(function) => self.text(Operand::Function(function))?,
                    Callee::Indirect(pointer) => self.text(pointer)?,
                    Callee::Assembly => return None,
                };
                let arguments = match call.arguments[..] {
                    [] => Some(String::new()),
                    [only] => self.text(only).map(|argument| argument.text),
                    _ => None,
                };
                let arguments = arguments.as_deref().unwrap_or("...");
                Text::postfix(format!("{}({arguments})", callee.at(Level::Postfix)))
            }
            _ => return None,
        };
        Some(Expression::Value(text))
    }

    fn binary(self, operator: Operator, left: Operand, right: Operand) -> Option<Text> {
        let (operator, right) = match (operator, left, right) {
            (Operator::Subtract, Operand::Int { value: 0, .. }, _) => {
                return Some(Text::prefix('-', &self.text(right)?));
            }
            (Operator::Add, _, Operand::Int { value: value @ ..0, .. }) => {
                (Operator::Subtract, Text::postfix(value.unsigned_abs().to_string()))
            }
            _ => (operator, self.text(right)?),
        };
        Some(Text::infix(&self.text(left)?, operator_symbol(operator), &right))
    }

    fn address(self, base: Operand, steps: &[Step]) -> Option<Expression> {
        let mut address = self.pointer(base)?;
        for step in steps {
            address = match step {
                Step::Index { index, stride } => {
                    address.element(self.text(*index)?, *stride, index.register().is_none())?
                }
                Step::Field { name: Some(name), .. } if name.is_empty() => address,
                Step::Field { name, extent, .. } => address.member(name.as_ref()?, *extent)?,
                Step::Row { .. } => Expression::Object(address.into_place()),
                Step::Container(_) => address,
            };
        }
        Some(address)
    }
}

fn operator_symbol(operator: Operator) -> (&'static str, Level) {
    match operator {
        Operator::Add => ("+", Level::Sum),
        Operator::Subtract => ("-", Level::Sum),
        Operator::Multiply => ("*", Level::Product),
        Operator::SignedDivide | Operator::UnsignedDivide => ("/", Level::Product),
        Operator::SignedRemainder | Operator::UnsignedRemainder => ("%", Level::Product),
        Operator::ShiftLeft => ("<<", Level::Shift),
        Operator::SignedShiftRight | Operator::UnsignedShiftRight => (">>", Level::Shift),
        Operator::And => ("&", Level::Bitwise),
        Operator::Or => ("|", Level::Bitwise),
        Operator::Xor => ("^", Level::Bitwise),
    }
}

/// The operator, and the one that says the same with the operands turned around.
fn comparison_symbols(predicate: Predicate) -> [&'static str; 2] {
    match predicate {
        Predicate::Equal => ["==", "=="],
        Predicate::NotEqual => ["!=", "!="],
        Predicate::SignedLess | Predicate::UnsignedLess => ["<", ">"],
        Predicate::SignedLessOrEqual | Predicate::UnsignedLessOrEqual => ["<=", ">="],
    }
}
