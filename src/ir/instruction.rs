//! Instructions and their operands.

use cranelift_entity::PrimaryMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::{
    Attributes, BlockId, FunctionId, GlobalId, Location, Program, RecordId, Register, RegisterInfo,
    Slot, Type,
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Instruction {
    pub operation: Operation,
    /// The user's line: for code inlined from a system header, that of the call.
    pub location: Option<Location>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Operand {
    Register(Register),
    /// An integer constant, sign-extended from `bits` bits. A true `i1` is 1.
    Int {
        bits: u32,
        value: i64,
    },
    Null,
    /// The address of a global plus so many bytes.
    Global(GlobalId, i64),
    Function(FunctionId),
    /// The address of a local.
    Slot(Slot),
    /// An uninitialised value: `undef` or `poison`.
    Undefined(Type),
    /// The bits of a `float` or a `double`, which only the interpreter reads.
    Float {
        bytes: u8,
        bits: u64,
    },
    /// Some value that holds no address of a block, such as a label's address.
    Unknown(Type),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Operation {
    /// Also stands for casts that keep every bit: between pointers and integers of their size,
    /// and between opaque values and integers of their size.
    Copy {
        result: Register,
        value: Operand,
    },
    Binary {
        result: Register,
        operator: Operator,
        left: Operand,
        right: Operand,
        wrap: Wrap,
    },
    /// Compares two integers or two pointers, and gives an `i1`.
    Compare {
        result: Register,
        predicate: Predicate,
        left: Operand,
        right: Operand,
    },
    /// Truncates or extends an integer to the width of `result`.
    Resize {
        result: Register,
        value: Operand,
        signed: bool,
    },
    Select {
        result: Register,
        condition: Operand,
        then: Operand,
        otherwise: Operand,
    },
    /// Address arithmetic. Memory is not touched.
    Offset {
        result: Register,
        base: Operand,
        steps: Vec<Step>,
    },
    Load {
        result: Register,
        address: Operand,
        volatile: bool,
    },
    Store {
        address: Operand,
        value: Operand,
        volatile: bool,
    },
    /// A variable-length array or `alloca`, of `count` (unsigned) times `stride` bytes.
    Allocate {
        result: Register,
        count: Operand,
        stride: u64,
        name: Option<String>,
    },
    /// Marks the top of the stack.
    SaveStack {
        result: Register,
    },
    /// Ends the life of what `Allocate` made since the mark.
    RestoreStack {
        mark: Operand,
    },
    /// A local comes into scope, uninitialised. One with no such instruction lives throughout.
    BeginLife(Slot),
    EndLife(Slot),
    Call(Call),
    /// Gives any value to `results`, computed from `inputs` without touching memory.
    Unknown {
        results: Vec<Register>,
        inputs: Vec<Operand>,
        /// How, where the interpreter can follow that.
        formula: Option<Formula>,
    },
    /// Points the `va_list` at `list`, of `bytes` bytes, to the function's further arguments.
    StartVarargs {
        list: Operand,
        bytes: u64,
    },

    Jump(BlockId),
    Branch {
        condition: Operand,
        then: BlockId,
        otherwise: BlockId,
    },
    /// The cases are sign-extended, like constants.
    Switch {
        value: Operand,
        cases: Vec<(i64, BlockId)>,
        default: BlockId,
    },
    /// Goes to any of the blocks: a computed goto, or `asm goto`.
    JumpAny(Vec<BlockId>),
    Return(Vec<Operand>),
    /// Follows a call that does not return, or stands for a trap.
    Unreachable,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Call {
    pub results: Vec<Register>,
    pub callee: Callee,
    pub arguments: Vec<Operand>,
    /// Those of the call and of a direct callee together.
    pub attributes: Attributes,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Callee {
    Direct(FunctionId),
    Indirect(Operand),
    /// Inline assembly, or an intrinsic that touches memory in a way that is not modelled.
    Assembly,
}

/// One step of an address computation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Step {
    /// Adds `index` (signed) times `stride` bytes.
    Index { index: Operand, stride: u64 },
    /// Selects a member of a struct. `unsigned` is as for a [variable](super::RegisterInfo).
    Field { record: RecordId, offset: u64, name: Option<String>, extent: Extent, unsigned: bool },
    /// Enters a row of so many bytes in an array of arrays. The address stays the same.
    Row { bytes: u64 },
    /// Takes the address for that of a struct, as `container_of` does. It stays the same.
    Container(RecordId),
}

/// How far a pointer that is derived from a member or a row may reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Extent {
    /// It is no array, and sets no bound of its own.
    Block,
    /// An array of so many bytes.
    Array(u64),
    /// A trailing array, which runs to the end of the block.
    Flexible,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    SignedDivide,
    UnsignedDivide,
    SignedRemainder,
    UnsignedRemainder,
    ShiftLeft,
    SignedShiftRight,
    UnsignedShiftRight,
    And,
    Or,
    Xor,
}

/// A computation on floats or on bits, of which the analysis knows nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Formula {
    Add,
    Subtract,
    Multiply,
    Divide,
    MultiplyAdd,
    Negate,
    Magnitude,
    Floor,
    Ceiling,
    /// Between `float` and `double`.
    Convert,
    FromInteger {
        signed: bool,
    },
    ToInteger {
        signed: bool,
    },
    /// True for the outcomes whose bits are set: 1 equal, 2 greater, 4 less, 8 unordered.
    Compare(u8),
    /// True for the classes whose bits are set in the second input, as for `llvm.is.fpclass`.
    Classify,
    SwapBytes,
    CountOnes,
    LeadingZeros,
    TrailingZeros,
    /// Whether an operation on two integers does not fit their type.
    Overflows {
        operator: Operator,
        signed: bool,
    },
}

/// What an operation does when its result does not fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Wrap {
    Around,
    /// A signed product or shift. C leaves its overflow undefined, but that is where sizes go
    /// wrong, so it is taken to wrap around as it does on the machine.
    Signed,
    /// A signed sum or difference, which is assumed not to overflow.
    Never,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Predicate {
    Equal,
    NotEqual,
    SignedLess,
    SignedLessOrEqual,
    UnsignedLess,
    UnsignedLessOrEqual,
}

impl Operand {
    /// The constant that has the low `bits` bits of `value`.
    pub fn integer(bits: u32, value: i64) -> Self {
        let unused = 64 - bits;
        Self::Int { bits, value: if bits == 1 { value & 1 } else { value << unused >> unused } }
    }

    pub(crate) fn type_in(self, registers: &PrimaryMap<Register, RegisterInfo>) -> Type {
        match self {
            Self::Register(register) => registers[register].ty,
            Self::Int { bits, .. } => Type::Int(bits),
            Self::Null | Self::Global(..) | Self::Function(_) | Self::Slot(_) => Type::Pointer,
            Self::Float { bytes, .. } => Type::Opaque(bytes.into()),
            Self::Undefined(ty) | Self::Unknown(ty) => ty,
        }
    }

    pub fn function(self) -> Option<FunctionId> {
        match self {
            Self::Function(function) => Some(function),
            _ => None,
        }
    }

    pub fn register(self) -> Option<Register> {
        match self {
            Self::Register(register) => Some(register),
            _ => None,
        }
    }
}

impl Operation {
    /// The registers that it assigns.
    pub fn results(&self) -> &[Register] {
        match self {
            Self::Copy { result, .. }
            | Self::Binary { result, .. }
            | Self::Compare { result, .. }
            | Self::Resize { result, .. }
            | Self::Select { result, .. }
            | Self::Offset { result, .. }
            | Self::Load { result, .. }
            | Self::Allocate { result, .. }
            | Self::SaveStack { result } => std::slice::from_ref(result),
            Self::Call(Call { results, .. }) | Self::Unknown { results, .. } => results,
            _ => &[],
        }
    }

    /// The operands that it reads.
    pub fn operands(&self) -> SmallVec<[Operand; 3]> {
        let mut operands = SmallVec::new();
        self.each_operand(|operand| operands.push(operand));
        operands
    }

    /// Shows `see` each register that it reads.
    #[inline]
    pub fn each_read(&self, mut see: impl FnMut(Register)) {
        self.each_operand(|operand| operand.register().into_iter().for_each(&mut see));
    }

    pub fn reads(&self, register: Register) -> bool {
        let mut found = false;
        self.each_read(|read| found |= read == register);
        found
    }

    #[inline]
    fn each_operand(&self, mut see: impl FnMut(Operand)) {
        match self {
            Self::Copy { value, .. }
            | Self::Resize { value, .. }
            | Self::Switch { value, .. }
            | Self::Load { address: value, .. }
            | Self::Allocate { count: value, .. }
            | Self::RestoreStack { mark: value }
            | Self::StartVarargs { list: value, .. }
            | Self::Branch { condition: value, .. } => see(*value),
            Self::Binary { left, right, .. }
            | Self::Compare { left, right, .. }
            | Self::Store { address: left, value: right, .. } => {
                [*left, *right].into_iter().for_each(see)
            }
            Self::Select { condition, then, otherwise, .. } => {
                [*condition, *then, *otherwise].into_iter().for_each(see)
            }
            Self::Offset { base, steps, .. } => {
                see(*base);
                for step in steps {
                    if let Step::Index { index, .. } = step {
                        see(*index);
                    }
                }
            }
            Self::Call(call) => {
                call.arguments.iter().copied().for_each(&mut see);
                if let Callee::Indirect(pointer) = call.callee {
                    see(pointer);
                }
            }
            Self::Unknown { inputs: values, .. } | Self::Return(values) => {
                values.iter().copied().for_each(see)
            }
            Self::SaveStack { .. }
            | Self::BeginLife(_)
            | Self::EndLife(_)
            | Self::Jump(_)
            | Self::JumpAny(_)
            | Self::Unreachable => {}
        }
    }

    /// The blocks that it may go to.
    pub fn successors(&self) -> Vec<BlockId> {
        match self {
            Self::Jump(block) => vec![*block],
            Self::Branch { then, otherwise, .. } => vec![*then, *otherwise],
            Self::Switch { cases, default, .. } => {
                cases.iter().map(|case| case.1).chain([*default]).collect()
            }
            Self::JumpAny(blocks) => blocks.clone(),
            _ => Vec::new(),
        }
    }
}

impl Step {
    /// The bytes that it adds, unless its index is a variable.
    pub fn distance(&self) -> Option<i128> {
        match *self {
            Self::Index { index: Operand::Int { value, .. }, stride } => {
                Some(i128::from(value) * i128::from(stride))
            }
            Self::Index { .. } => None,
            Self::Field { offset, .. } => Some(offset.into()),
            Self::Row { .. } | Self::Container(_) => Some(0),
        }
    }

    /// The struct that it takes the address for.
    pub fn record(&self) -> Option<RecordId> {
        match *self {
            Self::Field { record, .. } | Self::Container(record) => Some(record),
            Self::Index { .. } | Self::Row { .. } => None,
        }
    }

    /// The array that it enters, which then bounds the address.
    pub fn extent(&self) -> Extent {
        match *self {
            Self::Field { extent, .. } => extent,
            Self::Row { bytes } => Extent::Array(bytes),
            Self::Index { .. } | Self::Container(_) => Extent::Block,
        }
    }

    /// Whether it leads out of the array that the address is bounded by, to what holds that array.
    ///
    /// A struct that is too large to be an element is the array's container. So is what lies a
    /// fixed distance before a trailing array, since that is how a hidden header is found.
    pub fn leaves(&self, array: Extent, program: &Program) -> bool {
        let record = self.record().map(|record| &program.records[record]);
        match array {
            Extent::Block => false,
            Extent::Array(bytes) => record.is_some_and(|record| record.size > bytes),
            Extent::Flexible => {
                record.is_some_and(|record| record.open_ended)
                    || self.distance().is_some_and(|distance| distance < 0)
            }
        }
    }
}

impl Operator {
    /// The operator on the integers, with no wrap-around.
    pub fn evaluate(self, left: i128, right: i128) -> Option<i128> {
        let shift = || u32::try_from(right).ok().filter(|shift| *shift < 64);
        match self {
            Self::Add => left.checked_add(right),
            Self::Subtract => left.checked_sub(right),
            Self::Multiply => left.checked_mul(right),
            Self::SignedDivide | Self::UnsignedDivide => left.checked_div(right),
            Self::SignedRemainder | Self::UnsignedRemainder => left.checked_rem(right),
            Self::ShiftLeft => left.checked_mul(1 << shift()?),
            Self::SignedShiftRight | Self::UnsignedShiftRight => Some(left >> shift()?),
            Self::And => Some(left & right),
            Self::Or => Some(left | right),
            Self::Xor => Some(left ^ right),
        }
    }
}
