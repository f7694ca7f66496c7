//! Prints the IR. A register shows as its variable's name or `%`, followed by its number.

use std::fmt::{self, Display, Formatter};

use super::{
    Attributes, Body, Callee, Datum, Extent, Function, Global, Operand, Operation, Program,
    Register, Step, Type, Wrap,
};

impl Display for Type {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Self::Int(bits) => write!(f, "i{bits}"),
            Self::Pointer => write!(f, "ptr"),
            Self::Opaque(bytes) => write!(f, "opaque{bytes}"),
        }
    }
}

impl Display for Program {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let printer = Printer { program: Some(self), body: None };
        for (id, global) in &self.globals {
            writeln!(f, "{}: {}", printer.operand(Operand::Global(id, 0)), printer.global(global))?;
        }
        for (role, functions) in
            [("constructors", &self.constructors), ("destructors", &self.destructors)]
        {
            if !functions.is_empty() {
                writeln!(
                    f,
                    "{role} {}",
                    list(functions, |&id| printer.operand(Operand::Function(id)))
                )?;
            }
        }
        self.functions.values().try_for_each(|function| printer.function(f, function))
    }
}

/// On its own, a function shows other functions and globals by number.
impl Display for Function {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        Printer { program: None, body: None }.function(f, self)
    }
}

#[derive(Clone, Copy)]
struct Printer<'p> {
    program: Option<&'p Program>,
    body: Option<&'p Body>,
}

fn list<T>(items: impl IntoIterator<Item = T>, show: impl FnMut(T) -> String) -> String {
    items.into_iter().map(show).collect::<Vec<_>>().join(", ")
}

/// The words whose conditions hold, each after a space.
fn flags<const N: usize>(words: [(bool, &str); N]) -> String {
    words.iter().filter(|(holds, _)| *holds).flat_map(|(_, word)| [" ", word]).collect()
}

fn attributes(attributes: &Attributes) -> String {
    let size =
        attributes.alloc_size.iter().flat_map(|&(size, count)| [Some(size), count]).flatten();
    flags([
        (attributes.no_return, "no_return"),
        (attributes.returns_twice, "returns_twice"),
        (attributes.writes_nothing, "writes_nothing"),
        (attributes.returns_non_null, "returns_non_null"),
        (attributes.runs_unseen, "runs_unseen"),
        (!attributes.non_null.is_empty(), &format!("non_null{:?}", attributes.non_null)),
        (attributes.alloc_size.is_some(), &format!("alloc_size{:?}", Vec::from_iter(size))),
    ])
}

impl<'p> Printer<'p> {
    fn global(self, global: &Global) -> String {
        let size = global.size.map_or("?".into(), |size| size.to_string());
        let flags = flags([(global.constant, "constant"), (global.exported, "exported")]);
        let Some(pieces) = &global.initializer else { return format!("{size} bytes{flags}") };
        let pieces = list(pieces, |(offset, datum)| match datum {
            Datum::Integers { bytes, values } => format!("{offset}: i{} {values:?}", bytes * 8),
            Datum::Address(address) => format!("{offset}: {}", self.operand(*address)),
            Datum::Unknown(bytes) => format!("{offset}: {bytes} unknown"),
        });
        format!("{size} bytes{flags} = {{{pieces}}}")
    }

    fn function(self, f: &mut Formatter, function: &'p Function) -> fmt::Result {
        let printer = Self { body: function.body.as_ref(), ..self };
        let parameters = match printer.body {
            Some(body) => list(&body.parameters, |&register| printer.typed(register)),
            None => list(&function.parameters, Type::to_string),
        };
        let keyword = if function.body.is_some() { "function" } else { "declare" };
        let results = list(&function.results, Type::to_string);
        let flags = flags([(function.variadic, "variadic"), (!function.exported, "static")]);
        let (name, attributes) = (&function.name, attributes(&function.attributes));
        writeln!(f, "{keyword} {name}({parameters}) -> ({results}){flags}{attributes}")?;
        printer.body.map_or(Ok(()), |body| printer.body(f, body))
    }

    fn body(self, f: &mut Formatter, body: &Body) -> fmt::Result {
        for (slot, info) in &body.slots {
            writeln!(f, "  {}: {} bytes", self.operand(Operand::Slot(slot)), info.size)?;
        }
        for (id, block) in &body.blocks {
            writeln!(f, "  {id}:")?;
            for instruction in block.instructions.iter().map(|&id| &body.instructions[id]) {
                let results = list(instruction.operation.results(), |&result| self.typed(result));
                let equals = if results.is_empty() { "" } else { " = " };
                write!(f, "    {results}{equals}{}", self.operation(&instruction.operation))?;
                match instruction.location {
                    Some(location) => writeln!(f, "  ; line {}", location.line)?,
                    None => writeln!(f)?,
                }
            }
        }
        Ok(())
    }

    fn typed(self, register: Register) -> String {
        let ty = self.body.map(|body| format!(": {}", body.registers[register].ty));
        self.operand(Operand::Register(register)) + &ty.unwrap_or_default()
    }

    fn operand(self, operand: Operand) -> String {
        match operand {
            Operand::Register(register) => {
                let name = self.body.and_then(|body| body.registers[register].name.as_deref());
                format!("{}{register}", name.unwrap_or(""))
            }
            Operand::Slot(slot) => {
                let name = self.body.and_then(|body| body.slots[slot].name.as_deref());
                format!("&{}%{}", name.unwrap_or("slot"), slot.as_u32())
            }
            Operand::Global(global, offset) => {
                let name = self.program.and_then(|program| program.globals[global].name.clone());
                let offset = if offset == 0 { String::new() } else { format!("{offset:+}") };
                format!("@{}{offset}", name.unwrap_or_else(|| global.to_string()))
            }
            Operand::Function(function) => match self.program {
                Some(program) => format!("@{}", program.functions[function].name),
                None => format!("@{function}"),
            },
            Operand::Int { value, .. } => value.to_string(),
            Operand::Null => "null".into(),
            Operand::Undefined(_) => "undefined".into(),
            Operand::Float { bytes: 4, bits } => format!("{:?}", f32::from_bits(bits as u32)),
            Operand::Float { bits, .. } => format!("{:?}", f64::from_bits(bits)),
            Operand::Unknown(ty) => format!("some {ty}"),
        }
    }

    fn step(self, step: &Step) -> String {
        match step {
            Step::Index { index, stride } => format!(" [{} * {stride}]", self.operand(*index)),
            Step::Field { offset, name, extent, .. } => {
                let extent = match extent {
                    Extent::Block => String::new(),
                    Extent::Array(bytes) => format!("<{bytes}>"),
                    Extent::Flexible => "<..>".into(),
                };
                format!(" .{}+{offset}{extent}", name.as_deref().unwrap_or("?"))
            }
            Step::Row { bytes } => format!(" row<{bytes}>"),
            Step::Container(record) => format!(" as {record}"),
        }
    }

    fn operation(self, operation: &Operation) -> String {
        let operands = list(operation.operands(), |operand| self.operand(operand));
        let targets = list(operation.successors(), |block| block.to_string());
        match operation {
            Operation::Copy { .. } => operands,
            Operation::Binary { operator, wrap, .. } => {
                let wrap = [(*wrap == Wrap::Signed, "signed"), (*wrap == Wrap::Never, "no_wrap")];
                format!("{operator:?}{} {operands}", flags(wrap))
            }
            Operation::Compare { predicate, .. } => format!("{predicate:?} {operands}"),
            Operation::Resize { signed, .. } => {
                format!("resize{} {operands}", flags([(*signed, "signed")]))
            }
            Operation::Select { .. } => format!("select {operands}"),
            Operation::Offset { base, steps, .. } => {
                steps.iter().fold(self.operand(*base), |text, step| text + &self.step(step))
            }
            Operation::Load { volatile, .. } => {
                format!("load{} {operands}", flags([(*volatile, "volatile")]))
            }
            Operation::Store { volatile, .. } => {
                format!("store{} {operands}", flags([(*volatile, "volatile")]))
            }
            Operation::Allocate { stride, .. } => format!("allocate {operands} * {stride}"),
            Operation::SaveStack { .. } => "save_stack".into(),
            Operation::RestoreStack { .. } => format!("restore_stack {operands}"),
            Operation::BeginLife(slot) => format!("begin {}", self.operand(Operand::Slot(*slot))),
            Operation::EndLife(slot) => format!("end {}", self.operand(Operand::Slot(*slot))),
            Operation::Call(call) => {
                let callee = match call.callee {
                    Callee::Direct(function) => self.operand(Operand::Function(function)),
                    Callee::Indirect(pointer) => self.operand(pointer),
                    Callee::Assembly => "assembly".into(),
                };
                let arguments = list(&call.arguments, |&argument| self.operand(argument));
                format!("call {callee}({arguments}){}", attributes(&call.attributes))
            }
            Operation::Unknown { formula: Some(how), .. } => format!("unknown {how:?}({operands})"),
            Operation::Unknown { .. } => format!("unknown({operands})"),
            Operation::StartVarargs { bytes, .. } => format!("start_varargs {operands}, {bytes}"),
            Operation::Jump(_) => format!("jump {targets}"),
            Operation::Branch { .. } => format!("branch {operands}, {targets}"),
            Operation::Switch { cases, default, .. } => {
                let cases = list(cases, |(value, block)| format!("{value}: {block}"));
                format!("switch {operands}, {cases}, else {default}")
            }
            Operation::JumpAny(_) => format!("jump_any {targets}"),
            Operation::Return(_) => format!("return({operands})"),
            Operation::Unreachable => "unreachable".into(),
        }
    }
}
