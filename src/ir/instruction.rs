//! Instructions and their operands.

use cranelift_entity::PrimaryMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::{
    Attributes, BlockId, FunctionId, GlobalId, Location, RecordId, Register, RegisterInfo, Slot,
    Type,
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
    /// Some value that holds no address of a block: a float constant or a label's address.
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
}

/// How far a pointer derived from a struct's member may reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Extent {
    /// The member is no array, so the pointer may reach all of its block.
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

/// What an operation does when its result does not fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Wrap {
    Around,
    /// Signed overflow, which is assumed not to happen.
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
            Self::Undefined(ty) | Self::Unknown(ty) => ty,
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
            | Self::Store { address: left, value: right } => {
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
