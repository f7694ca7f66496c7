//! The types of a function's parameters as the source declares them.
//!
//! Instructions need no types, and no proof rests on these. They tell what a caller would pass.

use serde::{Deserialize, Serialize};

use super::{Program, TypeId};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum SourceType {
    Void,
    Integer {
        /// As the source spells it, such as `unsigned char`.
        name: String,
        bytes: u64,
        signed: bool,
    },
    Enumeration {
        bytes: u64,
        values: Vec<i64>,
    },
    Float {
        bytes: u64,
    },
    Pointer(TypeId),
    /// `length` is 0 if it is not stated.
    Array {
        element: TypeId,
        length: u64,
    },
    Struct(Struct),
    Function(Signature),
    Constant(TypeId),
    Typedef {
        name: String,
        meaning: TypeId,
    },
    Unknown,
}

/// A struct or a union. One that a file only declares has no size and no members there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Struct {
    pub tag: Option<String>,
    pub is_union: bool,
    pub size: u64,
    /// All but its bit fields.
    pub members: Vec<Member>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub offset: u64,
    pub ty: TypeId,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Signature {
    pub result: TypeId,
    pub parameters: Vec<TypeId>,
}

impl Program {
    /// A type, followed by all that its typedefs and qualifiers stand for in turn.
    fn spellings(&self, ty: TypeId) -> impl Iterator<Item = &SourceType> {
        let inner = |ty: &&SourceType| match **ty {
            SourceType::Constant(inner) | SourceType::Typedef { meaning: inner, .. } => {
                Some(&self.types[inner])
            }
            _ => None,
        };
        // Only a damaged file has a cycle of typedefs.
        std::iter::successors(Some(&self.types[ty]), inner).take(64)
    }

    /// What a type is, without typedefs and qualifiers.
    pub fn meaning(&self, ty: TypeId) -> &SourceType {
        self.spellings(ty).last().unwrap_or(&SourceType::Unknown)
    }

    pub fn is_constant(&self, ty: TypeId) -> bool {
        self.spellings(ty).any(|ty| matches!(ty, SourceType::Constant(_)))
    }

    /// The typedefs that lead to a type's meaning, the outermost first.
    pub fn typedefs(&self, ty: TypeId) -> impl Iterator<Item = &str> {
        self.spellings(ty).filter_map(|ty| match ty {
            SourceType::Typedef { name, .. } => Some(name.as_str()),
            _ => None,
        })
    }

    /// What a pointer points to.
    pub fn pointee(&self, ty: TypeId) -> Option<TypeId> {
        if let SourceType::Pointer(target) = self.meaning(ty) { Some(*target) } else { None }
    }

    /// The size of a type, which is 0 if it has none.
    pub fn bytes_of(&self, mut ty: TypeId) -> u64 {
        let mut count = 1_u64;
        for _ in 0..64 {
            return count.saturating_mul(match *self.meaning(ty) {
                SourceType::Array { element, length } => {
                    (ty, count) = (element, count.saturating_mul(length));
                    continue;
                }
                SourceType::Integer { bytes, .. }
                | SourceType::Enumeration { bytes, .. }
                | SourceType::Float { bytes }
                | SourceType::Struct(Struct { size: bytes, .. }) => bytes,
                SourceType::Pointer(_) => self.pointer_bytes,
                _ => 0,
            });
        }
        0
    }
}
