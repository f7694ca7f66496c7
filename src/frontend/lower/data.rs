//! The initial values of globals, and the functions that run before and after `main`.

use super::Lowering;
use super::scalars::is_bit_packed;
use super::symbols::{may_be_absent, strip_casts};
use crate::frontend::llvm::{Kind, Module, Opcode, Value};
use crate::ir::{Datum, FunctionId, Operand};

/// The priority of a constructor that states none.
const DEFAULT_PRIORITY: u64 = 65535;

type Data = Vec<(u64, Datum)>;

impl<'m> Lowering<'m> {
    pub fn initialize_globals(&mut self, module: &'m Module) {
        for global in module.globals() {
            if let (Some(&(id, offset)), Some(value)) =
                (self.globals.get(&global), global.initializer())
            {
                let mut data = self.program.globals[id].initializer.take().unwrap_or_default();
                self.append_initial_value(&mut data, offset as u64, global, value);
                self.program.globals[id].initializer = Some(data);
            }
        }
        self.program.constructors = self.handlers(module, "llvm.global_ctors", ".init_array");
        self.program.destructors = self.handlers(module, "llvm.global_dtors", ".fini_array");
        self.program.destructors.reverse();
    }

    /// The functions that LLVM's list or the linker's section names, by rising priority.
    fn handlers(&self, module: &'m Module, list: &str, section: &str) -> Vec<FunctionId> {
        let mut entries = Vec::new();
        for global in module.globals() {
            let Some(value) = global.initializer() else { continue };
            if global.name() == list {
                let rows = (0..).map_while(|index| value.element(index));
                entries
                    .extend(rows.filter_map(|row| row.element(0)?.unsigned().zip(row.element(1))));
            } else if let Some(suffix) =
                global.section().as_ref().and_then(|s| s.strip_prefix(section))
            {
                let priority = suffix.trim_start_matches('.').parse().unwrap_or(DEFAULT_PRIORITY);
                entries.push((priority, value));
            }
        }
        entries.sort_by_key(|&(priority, _)| priority);
        let pieces = entries.into_iter().flat_map(|(_, value)| self.data(value));
        let function = |(_, datum)| match datum {
            Datum::Address(Operand::Function(function)) => Some(function),
            _ => None,
        };
        pieces.filter_map(function).collect()
    }

    fn append_initial_value(
        &self,
        data: &mut Data,
        offset: u64,
        global: Value<'m>,
        value: Value<'m>,
    ) {
        let is_left_alone = |section: String| section.contains("noinit");
        if let Some(entries) = relative_entries(global) {
            for (entry, index) in entries.into_iter().zip(0..) {
                self.append_data(data, index * self.program.pointer_bytes, entry);
            }
        } else if value.is_undefined() || global.section().is_some_and(is_left_alone) {
            data.push((offset, Datum::Unknown(self.layout.store_size(value.ty()))));
        } else {
            self.append_data(data, offset, value);
        }
    }

    fn data(&self, value: Value<'m>) -> Data {
        let mut data = Data::new();
        self.append_data(&mut data, 0, value);
        data
    }

    fn append_data(&self, data: &mut Data, offset: u64, value: Value<'m>) {
        let ty = value.ty();
        let size = self.layout.store_size(ty);
        // Padding is undefined in LLVM, and zero in the executable.
        if value.is_zero() || value.is_undefined() || size == 0 {
            return;
        }
        let is_cast = value.opcode() == Some(Opcode::LLVMIntToPtr);
        if let Some(bytes) = value.string() {
            let used = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
            append_integers(data, offset, 1, bytes[..used].iter().copied().map(u64::from));
        } else if let Some(number) =
            if is_cast { value.operand(0) } else { value }.unsigned().or(value.float_bits())
        {
            append_integers(data, offset, size, [number]);
        } else if value.element(0).is_some() && !is_bit_packed(ty) {
            for (index, (start, _)) in (0..).zip(self.parts(ty)) {
                let element = value.element(index).expect("a constant has all its elements");
                self.append_data(data, offset.wrapping_add(start), element);
            }
        } else {
            let is_known = size == self.program.pointer_bytes && !may_be_absent(strip_casts(value));
            let address = self.constant_address(value).filter(|_| is_known);
            data.push((offset, address.map_or(Datum::Unknown(size), Datum::Address)));
        }
    }

    /// The function, or the place in a global, that a constant points to.
    pub fn constant_address(&self, value: Value<'m>) -> Option<Operand> {
        let value = strip_casts(value);
        let displaced = |bytes: i64| match self.constant_address(value.operand(0))? {
            Operand::Global(global, offset) => {
                Some(Operand::Global(global, offset.wrapping_add(bytes)))
            }
            other => (bytes == 0).then_some(other),
        };
        match value.opcode() {
            None if value.is_function() => Some(Operand::Function(*self.functions.get(&value)?)),
            None => self.globals.get(&value).map(|&(global, at)| Operand::Global(global, at)),
            Some(Opcode::LLVMGetElementPtr) => displaced(self.constant_displacement(value)?),
            Some(Opcode::LLVMAdd) => displaced(value.operand(1).signed()?),
            Some(Opcode::LLVMPtrToInt | Opcode::LLVMIntToPtr) => {
                let keeps_bits = self.layout.size(value.ty()) == self.program.pointer_bytes;
                displaced(0).filter(|_| keeps_bits)
            }
            Some(_) => None,
        }
    }

    /// The bytes that a `getelementptr` with constant indices adds.
    fn constant_displacement(&self, step: Value<'m>) -> Option<i64> {
        let (mut ty, mut total) = (step.indexed_type(), 0i64);
        for (position, index) in step.operands().skip(1).enumerate() {
            let index = index.signed()?;
            let bytes = match ty.kind() {
                _ if position == 0 => index.wrapping_mul(self.layout.size(ty) as i64),
                Kind::Array(element, _) | Kind::Vector(element, _) => {
                    ty = element;
                    index.wrapping_mul(self.layout.size(ty) as i64)
                }
                _ => {
                    let offset;
                    (offset, ty) = self.parts(ty).nth(index as usize)?;
                    offset as i64
                }
            };
            total = total.wrapping_add(bytes);
        }
        Some(total)
    }
}

/// The pointers that a table held before the optimiser turned them into distances from the table.
/// It is lowered as it was, since nothing but `llvm.load.relative` reads it.
pub(super) fn relative_entries(table: Value<'_>) -> Option<Vec<Value<'_>>> {
    fn operand_of(value: Value<'_>, opcode: Opcode, index: usize) -> Option<Value<'_>> {
        (value.opcode()? == opcode).then(|| value.operand(index))
    }
    let reads =
        |user: Value| user.intrinsic().is_some_and(|name| name.starts_with("load.relative"));
    let is_table = table.is_variable()
        && table.users().any(reads)
        && table.users().all(|user| reads(user) || user.opcode() == Some(Opcode::LLVMPtrToInt));
    let value = is_table.then(|| table.initializer()).flatten()?;
    let entries = (0..).map_while(|index| value.element(index)).map(|entry| {
        let distance = operand_of(entry, Opcode::LLVMTrunc, 0)?;
        let [to, from] = [0, 1].map(|side| {
            operand_of(operand_of(distance, Opcode::LLVMSub, side)?, Opcode::LLVMPtrToInt, 0)
        });
        to.filter(|_| from == Some(table))
    });
    entries.collect()
}

/// Extends the last run of integers if these continue it.
fn append_integers(data: &mut Data, offset: u64, size: u64, new: impl IntoIterator<Item = u64>) {
    match data.last_mut() {
        Some((start, Datum::Integers { bytes, values }))
            if *bytes == size && offset.wrapping_sub(*start) == size * values.len() as u64 =>
        {
            values.extend(new);
        }
        _ => data.push((offset, Datum::Integers { bytes: size, values: Vec::from_iter(new) })),
    }
}
