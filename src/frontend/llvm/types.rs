//! LLVM's types and their layout in memory.

use std::ffi::CStr;
use std::marker::PhantomData;

use llvm_sys::LLVMTypeKind::*;
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use llvm_sys::target::*;

use super::filled;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Ty<'m>(LLVMTypeRef, PhantomData<&'m ()>);

#[derive(Clone, Copy)]
pub enum Kind<'m> {
    Void,
    Int(u32),
    Pointer,
    Struct,
    Array(Ty<'m>, u64),
    Vector(Ty<'m>, u64),
    /// A float, a scalable vector, or a type that only some target knows.
    Other,
}

#[derive(Clone, Copy)]
pub struct Layout<'m>(pub(super) LLVMTargetDataRef, pub(super) PhantomData<&'m ()>);

impl<'m> Ty<'m> {
    pub(super) fn new(raw: LLVMTypeRef) -> Self {
        Self(raw, PhantomData)
    }

    pub fn kind(self) -> Kind<'m> {
        unsafe {
            let element = || Self::new(LLVMGetElementType(self.0));
            match LLVMGetTypeKind(self.0) {
                LLVMVoidTypeKind => Kind::Void,
                LLVMIntegerTypeKind => Kind::Int(LLVMGetIntTypeWidth(self.0)),
                LLVMPointerTypeKind => Kind::Pointer,
                LLVMStructTypeKind => Kind::Struct,
                LLVMArrayTypeKind => Kind::Array(element(), LLVMGetArrayLength2(self.0)),
                LLVMVectorTypeKind => Kind::Vector(element(), LLVMGetVectorSize(self.0).into()),
                _ => Kind::Other,
            }
        }
    }

    /// Whether its size is known at compile time.
    pub fn has_fixed_size(self) -> bool {
        let sized = unsafe {
            LLVMTypeIsSized(self.0) != 0 && LLVMGetTypeKind(self.0) != LLVMScalableVectorTypeKind
        };
        let first_field = || self.fields().first().copied();
        // A struct holds only scalable vectors or none.
        sized && first_field().is_none_or(Self::has_fixed_size)
    }

    /// Whether it is `float` or `double`.
    pub fn is_float(self) -> bool {
        matches!(unsafe { LLVMGetTypeKind(self.0) }, LLVMFloatTypeKind | LLVMDoubleTypeKind)
    }

    /// The fields of a struct; other types have none.
    pub fn fields(self) -> Vec<Self> {
        if !matches!(self.kind(), Kind::Struct) {
            return Vec::new();
        }
        let count = unsafe { LLVMCountStructElementTypes(self.0) };
        let fields = filled(count, |into| unsafe { LLVMGetStructElementTypes(self.0, into) });
        fields.into_iter().map(Self::new).collect()
    }

    /// The name of a struct that has one, such as `struct.node`.
    pub fn struct_name(self) -> Option<String> {
        let name =
            matches!(self.kind(), Kind::Struct).then(|| unsafe { LLVMGetStructName(self.0) });
        let name = name.filter(|name| !name.is_null())?;
        Some(unsafe { CStr::from_ptr(name) }.to_string_lossy().into_owned())
    }

    /// Of a function type.
    pub fn result(self) -> Self {
        Self::new(unsafe { LLVMGetReturnType(self.0) })
    }

    /// Of a function type.
    pub fn parameter_count(self) -> usize {
        unsafe { LLVMCountParamTypes(self.0) as usize }
    }

    /// Of a function type.
    pub fn is_variadic(self) -> bool {
        unsafe { LLVMIsFunctionVarArg(self.0) != 0 }
    }
}

impl Layout<'_> {
    pub fn pointer_bytes(self) -> u64 {
        unsafe { LLVMPointerSize(self.0) }.into()
    }

    pub fn is_big_endian(self) -> bool {
        unsafe { LLVMByteOrder(self.0) == LLVMByteOrdering::LLVMBigEndian }
    }

    /// The distance between array elements of this type, or 0 if that is not fixed.
    pub fn size(self, ty: Ty) -> u64 {
        if ty.has_fixed_size() { unsafe { LLVMABISizeOfType(self.0, ty.0) } } else { 0 }
    }

    /// The bytes that a store of this type writes, or 0 if that is not fixed.
    pub fn store_size(self, ty: Ty) -> u64 {
        if ty.has_fixed_size() { unsafe { LLVMStoreSizeOfType(self.0, ty.0) } } else { 0 }
    }

    /// The alignment that a global variable gets.
    pub fn alignment(self, global: super::Value) -> u64 {
        unsafe { LLVMPreferredAlignmentOfGlobal(self.0, global.0) }.into()
    }

    /// The offset of one of a struct's fields.
    pub fn field_offset(self, ty: Ty, field: usize) -> u64 {
        if !ty.has_fixed_size() {
            return 0;
        }
        unsafe { LLVMOffsetOfElement(self.0, ty.0, field as u32) }
    }
}
