//! How a caller would make a value of a declared type.

use std::rc::Rc;

use super::interface::{Kind, Surveyor};
use super::naming;
use crate::concrete::Stub;
use crate::ir::{FunctionId, Member, Signature, SourceType, Struct, TypeId};
use crate::memory::Int;

#[derive(Clone)]
pub enum Recipe {
    Integer {
        low: i64,
        high: i64,
    },
    OneOf(Rc<[i64]>),
    Float {
        bytes: u64,
    },
    /// The number of elements in the buffer that has this position among its siblings.
    Length(usize),
    /// A pointer past the last of them.
    End(usize),
    /// The zero or null that a member starts as, until the library writes it.
    Zero,
    Text {
        is_writable: bool,
    },
    /// One that `is_measured` has exactly the elements that a [`Length`](Self::Length) counts.
    Buffer {
        element: Rc<Recipe>,
        stride: u64,
        is_measured: bool,
    },
    /// An element that is input to the library, and that no contract can restrict.
    Byte,
    /// An object that the library has made, or has initialized.
    Handle(Kind),
    /// A pointer to a variable for a handle or for another result.
    Variable {
        kind: Option<Kind>,
        is_read: bool,
    },
    /// Room for a struct that the call initializes.
    Blank {
        kind: Kind,
        size: u64,
    },
    /// A pointer to a struct that only callers make. One that was passed before will do.
    Invented {
        kind: Kind,
        layout: Rc<Recipe>,
    },
    /// A struct or an array itself, by the offset and the size of each part.
    Compound {
        size: u64,
        places: Rc<[(u64, u64)]>,
        parts: Rc<[Recipe]>,
    },
    /// The caller's own data, which the library only hands back.
    Opaque,
    Stream,
    Stub(Stub),
    Function(FunctionId),
    /// May be null, since the library tests for that.
    Optional(Rc<Recipe>),
    Unknown,
}

/// A parameter or a member.
#[derive(Clone, Copy)]
pub struct Declaration<'a> {
    pub name: &'a str,
    pub ty: TypeId,
}

/// No length that a caller passes is greater.
const LONGEST: i128 = 1 << 20;
/// Pointers and nested structs are filled in to this depth, and arrays to this length.
pub const DEEPEST: u32 = 4;
const MOST_ELEMENTS: u64 = 256;

impl Recipe {
    /// The recipe for the value if it is not null.
    pub fn present(&self) -> &Self {
        if let Self::Optional(inner) = self { inner } else { self }
    }
}

impl<'a> Surveyor<'a> {
    /// The recipes for the parameters of a function or the members of a struct. `special` has the
    /// first say.
    pub fn recipes(
        &mut self,
        siblings: &[Declaration<'a>],
        depth: u32,
        special: impl Fn(&mut Self, usize) -> Option<Recipe>,
    ) -> Vec<Recipe> {
        let given: Vec<_> = (0..siblings.len()).map(|index| special(self, index)).collect();
        let recipe = |(own, given): (&Declaration<'a>, &Option<Recipe>)| {
            given.clone().unwrap_or_else(|| self.recipe(*own, depth))
        };
        let mut recipes: Vec<_> = siblings.iter().zip(&given).map(recipe).collect();
        for buffer in (0..siblings.len()).filter(|&index| given[index].is_none()) {
            let target = |own: &Declaration<'_>| {
                self.program.pointee(own.ty).map(|to| self.program.bytes_of(to))
            };
            let is_end = |next: &Declaration<'_>| {
                naming::is_end(next.name) && target(next) == target(&siblings[buffer])
            };
            if siblings.get(buffer + 1).is_some_and(is_end)
                && given[buffer + 1].is_none()
                && let Some(measured) =
                    measured(&recipes[buffer]).or_else(|| array(&recipes[buffer]))
            {
                (recipes[buffer], recipes[buffer + 1]) = (measured, Recipe::End(buffer));
                continue;
            }
            let is_length = |index: usize| {
                matches!(recipes.get(index), Some(Recipe::Integer { .. }))
                    && naming::is_length(siblings[index].name)
            };
            // Two lengths in a row are the factors of one.
            let after = (is_length(buffer + 1) && !is_length(buffer + 2)).then_some(buffer + 1);
            let before = buffer
                .checked_sub(1)
                .filter(|&index| index == 0 && is_length(index) && !is_length(buffer + 1));
            if let Some(length) = after.or(before)
                && naming::measures(siblings[length].name, siblings[buffer].name)
                && let Some(measured) = measured(&recipes[buffer])
            {
                (recipes[buffer], recipes[length]) = (measured, Recipe::Length(buffer));
            }
        }
        recipes
    }

    fn recipe(&mut self, own: Declaration<'a>, depth: u32) -> Recipe {
        let program = self.program;
        match program.meaning(own.ty) {
            SourceType::Integer { name, .. } if name == "_Bool" => {
                Recipe::Integer { low: 0, high: 1 }
            }
            &SourceType::Integer { bytes: bytes @ 1..=8, signed, .. } => {
                let (low, high) = Int::range(8 * bytes as u32, signed);
                let is_length = naming::is_length(own.name)
                    || program.typedefs(own.ty).any(|name| name == "size_t");
                let (low, high) = if is_length { (0, high.min(LONGEST)) } else { (low, high) };
                Recipe::Integer { low: low as i64, high: high.min(i64::MAX.into()) as i64 }
            }
            SourceType::Enumeration { values, .. } if !values.is_empty() => {
                Recipe::OneOf(values[..].into())
            }
            &SourceType::Float { bytes: bytes @ (4 | 8) } => Recipe::Float { bytes },
            _ if depth == 0 => Recipe::Zero,
            &SourceType::Pointer(target) => self.pointer(own, target, depth - 1),
            SourceType::Struct(record) => self.compound(own.ty, record, depth - 1),
            &SourceType::Array { element, length } => {
                let (size, stride) = (program.bytes_of(own.ty), program.bytes_of(element));
                let places: Rc<[_]> =
                    (0..length.min(MOST_ELEMENTS)).map(|index| (index * stride, stride)).collect();
                Recipe::Compound { size, parts: vec![Recipe::Zero; places.len()].into(), places }
            }
            _ => Recipe::Unknown,
        }
    }

    fn pointer(&mut self, own: Declaration<'a>, target: TypeId, depth: u32) -> Recipe {
        let program = self.program;
        if let Some(kind) = self.kind(own.ty).filter(|&kind| self.is_handle(kind)) {
            return Recipe::Handle(kind);
        }
        let buffer = |element, stride| Recipe::Buffer {
            element: Rc::new(element),
            stride,
            is_measured: false,
        };
        match program.meaning(target) {
            SourceType::Void => Recipe::Opaque,
            SourceType::Function(signature) => self.callback(own, signature),
            SourceType::Integer { name, .. } if name == "char" => {
                Recipe::Text { is_writable: !program.is_constant(target) }
            }
            SourceType::Integer { bytes: 1, .. } => buffer(Recipe::Byte, 1),
            SourceType::Struct(_) if program.typedefs(target).any(|name| name == "FILE") => {
                Recipe::Stream
            }
            SourceType::Struct(record) => match self.kind(own.ty).filter(|_| record.size > 0) {
                Some(kind) if !self.habits.makes_its_own(self.kinds[kind].name) => {
                    Recipe::Invented { kind, layout: Rc::new(self.compound(target, record, depth)) }
                }
                _ => Recipe::Unknown,
            },
            _ => {
                let element = self.recipe(Declaration { ty: target, ..own }, depth);
                let is_link = matches!(element, Recipe::Invented { .. } | Recipe::Handle(_));
                let element = if is_link { Recipe::Optional(Rc::new(element)) } else { element };
                buffer(element, program.bytes_of(target).max(1))
            }
        }
    }

    /// A struct as a caller would fill it in: the members that the library writes start as zero.
    fn compound(&mut self, ty: TypeId, record: &'a Struct, depth: u32) -> Recipe {
        let (program, name) = (self.program, self.struct_name(ty).unwrap_or_default());
        let members = if record.is_union { &[][..] } else { &record.members };
        let siblings: Vec<_> = members
            .iter()
            .map(|member| Declaration { name: &member.name, ty: member.ty })
            .collect();
        let mut parts = self.recipes(&siblings, depth, |this, index| {
            let is_link = program.pointee(members[index].ty).and_then(|to| this.struct_name(to))
                == Some(name);
            let is_compound = matches!(
                program.meaning(members[index].ty),
                SourceType::Struct(_) | SourceType::Array { .. }
            );
            (this.habits.writes(name, members[index].offset) && !is_link && !is_compound)
                .then_some(Recipe::Zero)
        });
        for (part, member) in parts.iter_mut().zip(members) {
            if program.pointee(member.ty).and_then(|to| self.struct_name(to)) == Some(name) {
                *part = Recipe::Optional(Rc::new(part.clone()));
            }
        }
        let places =
            members.iter().map(|member| (member.offset, program.bytes_of(member.ty))).collect();
        Recipe::Compound { size: record.size, places, parts: parts.into() }
    }

    /// The numbers in a struct, by their offsets and sizes.
    pub fn settings(&mut self, ty: TypeId) -> Vec<(u64, u64, Recipe)> {
        let program = self.program;
        let SourceType::Struct(record) = program.meaning(ty) else { return Vec::new() };
        let setting = |member: &'a Member| {
            let recipe = self.recipe(Declaration { name: &member.name, ty: member.ty }, 0);
            let is_number =
                matches!(recipe, Recipe::Integer { .. } | Recipe::OneOf(_) | Recipe::Float { .. });
            is_number.then(|| (member.offset, program.bytes_of(member.ty), recipe))
        };
        record.members.iter().filter_map(setting).collect()
    }

    fn callback(&self, own: Declaration<'a>, signature: &Signature) -> Recipe {
        let program = self.program;
        let is_named = |is: fn(&str) -> bool| is(own.name) || program.typedefs(own.ty).any(is);
        let is_pointer = |ty: &TypeId| program.pointee(*ty).is_some();
        let pointers: Vec<bool> = signature.parameters.iter().map(is_pointer).collect();
        let gives_number = matches!(program.meaning(signature.result), SourceType::Integer { .. });
        let allocator = match (is_pointer(&signature.result), &pointers[..]) {
            (true, [false]) => self.declared("malloc"),
            (true, [false, false]) => self.declared("calloc"),
            (true, [true, false]) => self.declared("realloc"),
            _ => None,
        };
        let is_writable = |ty: &TypeId| {
            program.pointee(*ty).is_some_and(|to| {
                !program.is_constant(to) && !matches!(program.meaning(to), SourceType::Void)
            })
        };
        let stub = match pointers[..] {
            [_, _, ..] if gives_number && is_named(naming::is_equality) => Stub::Equals,
            [_, _, ..] if gives_number && is_named(naming::is_comparison) => Stub::Order,
            [_, ..] if gives_number && is_named(naming::is_hash) => Stub::Hash,
            [false, false] if gives_number => Stub::Precedes,
            _ => Stub::Other { writes: signature.parameters.iter().any(is_writable) },
        };
        allocator.map_or(Recipe::Stub(stub), Recipe::Function)
    }

    fn declared(&self, name: &str) -> Option<FunctionId> {
        let mut functions = self.program.functions.iter();
        functions
            .find(|(_, function)| function.name == name && function.body.is_none())
            .map(|found| found.0)
    }
}

/// The recipe for a pointer that comes with its length.
fn measured(pointer: &Recipe) -> Option<Recipe> {
    let (element, stride) = match pointer {
        Recipe::Text { .. } | Recipe::Opaque => (Rc::new(Recipe::Byte), 1),
        Recipe::Buffer { element, stride, .. } => (element.clone(), *stride),
        _ => return None,
    };
    Some(Recipe::Buffer { element, stride, is_measured: true })
}

/// The same for a pointer to a struct, which only a pointer to its end shows to be an array.
fn array(pointer: &Recipe) -> Option<Recipe> {
    let Recipe::Invented { layout, .. } = pointer else { return None };
    let &Recipe::Compound { size: stride, .. } = &**layout else { return None };
    Some(Recipe::Buffer { element: layout.clone(), stride, is_measured: true })
}
