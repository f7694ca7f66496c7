//! A small typed IR with source names and locations.
//!
//! It is a register machine over scalars. A C local whose address is never taken is a mutable
//! [`Register`]; every other local is a [`Slot`] in memory. There are no phi nodes and no
//! aggregates: the front end turns the first into copies and the second into several registers.
//! A register that was never assigned is uninitialised.

mod describe;
mod display;
mod identity;
mod instruction;
mod types;
mod verify;

use std::collections::BTreeMap;

use cranelift_entity::{PrimaryMap, entity_impl};
use serde::{Deserialize, Serialize};

pub use describe::{describe, describe_index, describe_place, describe_result};
pub use identity::{Digest, Digester, Identities, digest, digest_of_set};
pub use instruction::*;
pub use types::{Member, Signature, SourceType, Struct};
pub use verify::Malformed;

use crate::findings::{Place, Position};

macro_rules! indices {
    ($($(#[$doc:meta])* $name:ident $prefix:literal;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(u32);
        entity_impl!($name, $prefix);
    )*};
}

indices! {
    /// A function of the program, defined or only declared.
    FunctionId "function";
    /// A global variable or a string literal.
    GlobalId "global";
    /// A source file.
    FileId "file";
    /// A struct or union type.
    RecordId "record";
    /// A type of the source.
    TypeId "type";
    /// A basic block of one function.
    BlockId "block";
    /// An instruction of one function.
    InstructionId "instruction";
    /// A scalar variable or temporary of one function.
    Register "%";
    /// A local of one function that lives in memory and has a fixed size.
    Slot "slot";
}

/// One instruction of the whole program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Site {
    pub function: FunctionId,
    pub instruction: InstructionId,
}

/// A linked C program.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Program {
    pub pointer_bytes: u64,
    pub wide_char_bytes: u64,
    pub big_endian: bool,
    pub files: PrimaryMap<FileId, SourceFile>,
    pub records: PrimaryMap<RecordId, Record>,
    pub types: PrimaryMap<TypeId, SourceType>,
    pub globals: PrimaryMap<GlobalId, Global>,
    pub functions: PrimaryMap<FunctionId, Function>,
    /// Functions that run before `main`, in order.
    pub constructors: Vec<FunctionId>,
    /// Functions that run after `main` or at `exit`, in order.
    pub destructors: Vec<FunctionId>,
    pub library: Library,
}

/// What linking with the C library has found and added.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Library {
    /// The target's triple.
    pub target: String,
    /// The globals that hold the library's own storage, by name.
    pub globals: BTreeMap<String, GlobalId>,
    /// Whether the program may give a stream a buffer, which any use of a stream may then write.
    pub lends_buffers: bool,
    /// Whether the environment may hold strings of the program's own.
    pub lends_variables: bool,
    pub has_threads: bool,
    /// Whether a thread may end other than by returning.
    pub cuts_threads_short: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SourceFile {
    /// The compiler's working directory joined with the name that it was given.
    pub path: std::path::PathBuf,
}

/// A position in the source. A column counts bytes from 1, and is 0 when unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Location {
    pub file: FileId,
    pub line: u32,
    pub column: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    pub name: String,
    pub size: u64,
    /// Whether it ends in an array that runs to the end of its block.
    pub open_ended: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Type {
    /// An integer of 1 to 64 bits.
    Int(u32),
    Pointer,
    /// So many bytes that the analysis does not interpret: floats and wider integers.
    Opaque(u64),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Global {
    /// The name in the source; `None` for a literal or another compiler-made constant.
    pub name: Option<String>,
    /// `None` for a declaration of incomplete type, such as `extern int table[];`.
    pub size: Option<u64>,
    pub constant: bool,
    /// As for a [register](RegisterInfo::unsigned).
    pub unsigned: bool,
    /// Whether code outside the program can name it.
    pub exported: bool,
    /// The bytes that are not zero at start-up, by rising offset; `None` if defined elsewhere.
    pub initializer: Option<Vec<(u64, Datum)>>,
    pub location: Option<Location>,
}

/// A piece of a global's initial value.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Datum {
    /// Consecutive integers of `bytes` bytes each, zero-extended.
    Integers { bytes: u64, values: Vec<u64> },
    /// A pointer-sized address: [`Operand::Global`] or [`Operand::Function`].
    Address(Operand),
    /// So many bytes of unknown value.
    Unknown(u64),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Function {
    /// The name in the source, which static functions of different files may share.
    pub name: String,
    /// Whether code outside the program can call it by name.
    pub exported: bool,
    pub parameters: Vec<Type>,
    pub variadic: bool,
    pub results: Vec<Type>,
    /// Known for a definition with debug information.
    pub signature: Option<Signature>,
    pub attributes: Attributes,
    pub body: Option<Body>,
    pub location: Option<Location>,
}

/// What a function's declaration, or a call to it, promises.
#[derive(Clone, Debug, Default, Hash, Serialize, Deserialize)]
pub struct Attributes {
    pub no_return: bool,
    pub returns_twice: bool,
    /// Declared `const` or `pure`.
    pub writes_nothing: bool,
    pub returns_non_null: bool,
    /// Whether it is marked for a caller that the program does not show: as an interrupt handler,
    /// as `used`, or by an entry in a linker section.
    pub runs_unseen: bool,
    /// Whether its visibility keeps it inside its shared library.
    pub hidden: bool,
    /// Whether it is exported under another name too.
    pub aliased: bool,
    /// The parameters that must not be null.
    pub non_null: Vec<usize>,
    /// The parameter, or the two factors, that give the size of the returned block.
    pub alloc_size: Option<(usize, Option<usize>)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Body {
    /// The registers that receive the arguments.
    pub parameters: Vec<Register>,
    pub registers: PrimaryMap<Register, RegisterInfo>,
    pub slots: PrimaryMap<Slot, SlotInfo>,
    /// The first block is the entry, and has no predecessor.
    pub blocks: PrimaryMap<BlockId, Block>,
    pub instructions: PrimaryMap<InstructionId, Instruction>,
}

#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
pub struct RegisterInfo {
    pub ty: Type,
    /// Whether it is a promoted local, which keeps its value until the function returns.
    pub variable: bool,
    /// The source variable that it holds.
    pub name: Option<String>,
    /// Whether the integers that this variable is, holds or points to have an unsigned type.
    pub unsigned: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SlotInfo {
    pub size: u64,
    pub name: Option<String>,
    /// As for a [register](RegisterInfo::unsigned).
    pub unsigned: bool,
    pub location: Option<Location>,
}

/// A straight run of instructions, of which the last, and only the last, is a terminator.
#[derive(Clone, Debug, Default, Hash, Serialize, Deserialize)]
pub struct Block {
    pub instructions: Vec<InstructionId>,
}

impl Program {
    /// The size of a value of this type in memory.
    pub fn size_of(&self, ty: Type) -> u64 {
        match ty {
            Type::Int(bits) => u64::from(bits.div_ceil(8)),
            Type::Pointer => self.pointer_bytes,
            Type::Opaque(bytes) => bytes,
        }
    }

    /// The body of a function that is known to be defined.
    pub fn body(&self, function: FunctionId) -> &Body {
        let body = self.functions[function].body.as_ref();
        body.expect("the function is defined")
    }

    pub fn instruction(&self, site: Site) -> &Instruction {
        &self.body(site.function).instructions[site.instruction]
    }

    /// The type of an operand of `body`.
    pub fn type_of(&self, body: &Body, operand: Operand) -> Type {
        operand.type_in(&body.registers)
    }

    pub fn position(&self, location: Location) -> Position {
        let Location { file, line, column } = location;
        Position { file: self.files[file].path.clone(), line, column }
    }

    /// That of the instruction, or else of its function.
    pub(crate) fn location(&self, site: Site) -> Option<Location> {
        self.instruction(site).location.or(self.functions[site.function].location)
    }

    /// Where an instruction is in the source.
    pub fn place(&self, site: Site) -> Place {
        let position = self.location(site).map(|at| self.position(at));
        Place { position, function: self.functions[site.function].name.clone() }
    }
}

impl Body {
    pub fn entry(&self) -> BlockId {
        BlockId(0)
    }

    pub fn successors(&self, block: BlockId) -> Vec<BlockId> {
        let last = self.blocks[block].instructions.last();
        last.map_or_else(Vec::new, |&id| self.instructions[id].operation.successors())
    }
}
