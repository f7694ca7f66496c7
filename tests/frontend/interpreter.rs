//! Runs the IR, so that a lowered program can be compared with its native build.
//!
//! A value is `None` where the IR leaves it open, and so is whatever is computed from it.

use std::collections::HashMap;

use heapbound::ir::*;

type Value = Option<u64>;

/// Below this address lie the functions, and from it on the data.
const DATA_START: usize = 1 << 16;

/// The values that `main` passes to `printf` after the format, in order.
pub fn printed(program: &Program) -> Vec<Value> {
    let mut machine = Machine {
        program,
        memory: vec![None; DATA_START],
        globals: Vec::new(),
        printed: Vec::new(),
    };
    machine.globals =
        program.globals.values().map(|g| machine.reserve(g.size.unwrap_or(0), Some(0))).collect();
    for (global, start) in program.globals.values().zip(machine.globals.clone()) {
        for (offset, datum) in global.initializer.iter().flatten() {
            machine.initialize(start + offset, datum);
        }
    }
    let (main, _) = program.functions.iter().find(|(_, function)| function.name == "main").unwrap();
    machine.call(main, Vec::new());
    machine.printed
}

struct Machine<'p> {
    program: &'p Program,
    memory: Vec<Option<u8>>,
    globals: Vec<u64>,
    printed: Vec<Value>,
}

struct Frame<'p> {
    body: &'p Body,
    registers: HashMap<Register, Value>,
    slots: Vec<u64>,
}

impl<'p> Machine<'p> {
    fn reserve(&mut self, bytes: u64, fill: Option<u8>) -> u64 {
        let start = self.memory.len().next_multiple_of(64);
        self.memory.resize(start + bytes as usize, fill);
        start as u64
    }

    fn initialize(&mut self, address: u64, datum: &Datum) {
        match *datum {
            Datum::Integers { bytes, ref values } => {
                for (index, &value) in (0..).zip(values) {
                    self.write(address + index * bytes, bytes, Some(value));
                }
            }
            Datum::Address(target) => {
                self.write(address, self.program.pointer_bytes, self.constant(target))
            }
            Datum::Unknown(bytes) => self.write(address, bytes, None),
        }
    }

    fn write(&mut self, address: u64, bytes: u64, value: Value) {
        for (index, cell) in
            self.memory[address as usize..][..bytes as usize].iter_mut().enumerate()
        {
            *cell = value.map(|value| value.to_le_bytes()[index]);
        }
    }

    fn read(&self, address: u64, bytes: u64) -> Value {
        let cells = self.memory[address as usize..][..bytes as usize].iter().rev();
        cells
            .copied()
            .try_fold(0, |high, byte| Some(high << 8 | u64::from(byte?)))
            .filter(|_| bytes <= 8)
    }

    fn constant(&self, operand: Operand) -> Value {
        match operand {
            Operand::Int { value, .. } => Some(value as u64),
            Operand::Null => Some(0),
            Operand::Global(id, offset) => {
                Some(self.globals[id.as_u32() as usize].wrapping_add_signed(offset))
            }
            Operand::Function(id) => Some(u64::from(id.as_u32()) + 1),
            _ => None,
        }
    }

    fn unused_bits(&self, frame: &Frame, operand: Operand) -> u32 {
        match self.program.type_of(frame.body, operand) {
            Type::Int(bits) => 64 - bits,
            other => 64 - 8 * self.program.size_of(other).min(8) as u32,
        }
    }

    fn unsigned(&self, frame: &Frame, operand: Operand) -> Value {
        let value = match operand {
            Operand::Register(register) => *frame.registers.get(&register)?,
            Operand::Slot(slot) => Some(frame.slots[slot.as_u32() as usize]),
            _ => self.constant(operand),
        };
        Some(value? & u64::MAX >> self.unused_bits(frame, operand))
    }

    fn signed(&self, frame: &Frame, operand: Operand) -> Option<i64> {
        let unused = self.unused_bits(frame, operand);
        Some((self.unsigned(frame, operand)? << unused) as i64 >> unused)
    }

    fn call(&mut self, id: FunctionId, arguments: Vec<Value>) -> Vec<Value> {
        let function = &self.program.functions[id];
        let Some(body) = &function.body else { return self.library(&function.name, &arguments) };
        let stack = self.memory.len();
        // Bit fields are read before they are written, so locals start with some value.
        let slots = body.slots.values().map(|slot| self.reserve(slot.size, Some(0xa5))).collect();
        let registers = body.parameters.iter().copied().zip(arguments).collect();
        let mut frame = Frame { body, registers, slots };
        let mut block = body.entry();
        loop {
            let (last, straight) = body.blocks[block].instructions.split_last().unwrap();
            straight
                .iter()
                .for_each(|&id| self.execute(&mut frame, &body.instructions[id].operation));
            block = match &body.instructions[*last].operation {
                Operation::Jump(target) => *target,
                Operation::Branch { condition, then, otherwise } => {
                    *if self.unsigned(&frame, *condition).unwrap() == 1 { then } else { otherwise }
                }
                Operation::Switch { value, cases, default } => {
                    let value = self.signed(&frame, *value).unwrap();
                    cases.iter().find(|case| case.0 == value).map_or(*default, |case| case.1)
                }
                Operation::Return(values) => {
                    self.memory.truncate(stack);
                    return values.iter().map(|&value| self.unsigned(&frame, value)).collect();
                }
                other => panic!("cannot run {other:?}"),
            };
        }
    }

    fn library(&mut self, name: &str, arguments: &[Value]) -> Vec<Value> {
        let number = |index: usize| arguments[index].unwrap() as usize;
        match name {
            "printf" => self.printed.extend(&arguments[1..]),
            "memcpy" | "memmove" => {
                self.memory.copy_within(number(1)..number(1) + number(2), number(0))
            }
            "memset" => self.memory[number(0)..][..number(2)].fill(Some(number(1) as u8)),
            _ => panic!("cannot run {name}"),
        }
        vec![arguments[0]]
    }

    fn execute(&mut self, frame: &mut Frame<'p>, operation: &Operation) {
        let results = match *operation {
            Operation::Store { address, value, .. } => {
                let bytes = self.program.size_of(self.program.type_of(frame.body, value));
                let value = self.unsigned(frame, value).filter(|_| bytes <= 8);
                return self.write(self.unsigned(frame, address).unwrap(), bytes, value);
            }
            Operation::EndLife(slot) | Operation::BeginLife(slot) => {
                let start = frame.slots[slot.as_u32() as usize] as usize;
                let fill = matches!(operation, Operation::BeginLife(_)).then_some(0xa5);
                return self.memory[start..][..frame.body.slots[slot].size as usize].fill(fill);
            }
            Operation::Allocate { count, stride, .. } => {
                vec![Some(self.reserve(self.unsigned(frame, count).unwrap() * stride, None))]
            }
            Operation::Call(Call { ref callee, ref arguments, .. }) => {
                let Callee::Direct(function) = *callee else { panic!("cannot run {callee:?}") };
                let arguments = arguments.iter().map(|&argument| self.unsigned(frame, argument));
                self.call(function, arguments.collect())
            }
            _ => vec![self.compute(frame, operation); operation.results().len()],
        };
        frame.registers.extend(operation.results().iter().copied().zip(results));
    }

    fn compute(&self, frame: &Frame, operation: &Operation) -> Value {
        let unsigned = |operand| self.unsigned(frame, operand);
        let signed = |operand| self.signed(frame, operand);
        match *operation {
            Operation::Copy { value, .. } | Operation::Resize { value, signed: false, .. } => {
                unsigned(value)
            }
            Operation::Resize { value, .. } => Some(signed(value)? as u64),
            Operation::Binary { operator, left, right, .. } => apply(
                operator,
                [unsigned(left)?, unsigned(right)?],
                [signed(left)?, signed(right)?],
            ),
            Operation::Compare { predicate, left, right, .. } => Some(u64::from(match predicate {
                Predicate::Equal => unsigned(left)? == unsigned(right)?,
                Predicate::NotEqual => unsigned(left)? != unsigned(right)?,
                Predicate::SignedLess => signed(left)? < signed(right)?,
                Predicate::SignedLessOrEqual => signed(left)? <= signed(right)?,
                Predicate::UnsignedLess => unsigned(left)? < unsigned(right)?,
                Predicate::UnsignedLessOrEqual => unsigned(left)? <= unsigned(right)?,
            })),
            Operation::Select { condition, then, otherwise, .. } => {
                unsigned(if unsigned(condition)? == 1 { then } else { otherwise })
            }
            Operation::Offset { base, ref steps, .. } => {
                steps.iter().try_fold(unsigned(base)?, |at, step| {
                    Some(at.wrapping_add(match *step {
                        Step::Field { offset, .. } => offset,
                        Step::Row { .. } | Step::Container(_) => 0,
                        Step::Index { index, stride } => stride.wrapping_mul(signed(index)? as u64),
                    }))
                })
            }
            Operation::Load { result, address, .. } => {
                self.read(unsigned(address)?, self.program.size_of(frame.body.registers[result].ty))
            }
            _ => None,
        }
    }
}

fn apply(operator: Operator, [a, b]: [u64; 2], [signed_a, signed_b]: [i64; 2]) -> Value {
    match operator {
        Operator::Add => Some(a.wrapping_add(b)),
        Operator::Subtract => Some(a.wrapping_sub(b)),
        Operator::Multiply => Some(a.wrapping_mul(b)),
        Operator::SignedDivide => signed_a.checked_div(signed_b).map(|value| value as u64),
        Operator::SignedRemainder => signed_a.checked_rem(signed_b).map(|value| value as u64),
        Operator::UnsignedDivide => a.checked_div(b),
        Operator::UnsignedRemainder => a.checked_rem(b),
        Operator::ShiftLeft => a.checked_shl(b as u32),
        Operator::SignedShiftRight => signed_a.checked_shr(b as u32).map(|value| value as u64),
        Operator::UnsignedShiftRight => a.checked_shr(b as u32),
        Operator::And => Some(a & b),
        Operator::Or => Some(a | b),
        Operator::Xor => Some(a ^ b),
    }
}
