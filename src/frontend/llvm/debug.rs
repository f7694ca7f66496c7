//! Debug information: locations, variables and source types.
//!
//! The C API has no accessor for several fields, which are read by their position among a node's
//! operands. The positions are those of LLVM 22's `DebugInfoMetadata.h`.

use std::marker::PhantomData;
use std::path::PathBuf;

use llvm_sys::LLVMDbgRecordKind;
use llvm_sys::core::*;
use llvm_sys::debuginfo::*;
use llvm_sys::prelude::*;

use super::{Value, bytes, chain, filled, take_message, text};

/// A piece of metadata, wrapped as a value.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Node<'m>(LLVMValueRef, PhantomData<&'m ()>);

#[derive(Clone, Copy)]
pub struct DebugLocation<'m> {
    pub file: Option<Node<'m>>,
    pub line: u32,
    pub column: u32,
}

/// The tie between a value and a source variable.
pub struct Binding<'m> {
    pub value: Value<'m>,
    pub variable: Node<'m>,
    /// Whether the value is the variable's address and not its contents.
    pub is_address: bool,
}

/// The kinds of source type.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tag {
    Array,
    Pointer,
    Struct,
    Union,
    Member,
    Typedef,
    Enumeration,
    Constant,
    /// Another qualified type.
    Wrapper,
    Function,
    Basic,
    Other,
}

impl<'m> Node<'m> {
    pub(super) fn new(raw: LLVMValueRef) -> Option<Self> {
        (!raw.is_null()).then_some(Self(raw, PhantomData))
    }

    pub(super) fn from_metadata(context: LLVMContextRef, raw: LLVMMetadataRef) -> Option<Self> {
        (!raw.is_null()).then(|| Self(unsafe { LLVMMetadataAsValue(context, raw) }, PhantomData))
    }

    fn metadata(self) -> LLVMMetadataRef {
        unsafe { LLVMValueAsMetadata(self.0) }
    }

    fn related(self, raw: LLVMMetadataRef) -> Option<Self> {
        Self::from_metadata(unsafe { LLVMGetValueContext(self.0) }, raw)
    }

    fn operands(self) -> Vec<LLVMValueRef> {
        if unsafe { LLVMIsAMDNode(self.0) }.is_null() {
            return Vec::new();
        }
        unsafe {
            filled(LLVMGetMDNodeNumOperands(self.0), |into| LLVMGetMDNodeOperands(self.0, into))
        }
    }

    fn operand(self, index: usize) -> Option<Self> {
        Self::new(*self.operands().get(index)?)
    }

    fn list(self, index: usize) -> Vec<Self> {
        let items = self.operand(index).map(Self::operands).unwrap_or_default();
        items.into_iter().filter_map(Self::new).collect()
    }

    fn string(self, index: usize) -> Option<String> {
        let string = self.operand(index)?;
        Some(text(|length| unsafe { LLVMGetMDString(string.0, length) })).filter(|s| !s.is_empty())
    }

    /// The constant that it wraps.
    pub(super) fn wrapped(self) -> Option<Value<'m>> {
        Value::optional(*self.operands().first()?)
    }

    /// Of a file.
    pub fn path(self) -> PathBuf {
        let directory = bytes(|length| unsafe { LLVMDIFileGetDirectory(self.metadata(), length) });
        let name = bytes(|length| unsafe { LLVMDIFileGetFilename(self.metadata(), length) });
        let path = |bytes: &[u8]| PathBuf::from(&*String::from_utf8_lossy(bytes));
        path(&directory).join(path(&name)).components().collect()
    }

    /// The types that a compile unit names only in casts.
    pub fn retained_types(self) -> Vec<Self> {
        self.list(5)
    }
}

/// Variables.
impl<'m> Node<'m> {
    pub fn variable_name(self) -> Option<String> {
        self.string(1)
    }

    pub fn variable_type(self) -> Option<Self> {
        self.operand(3)
    }

    pub fn variable_location(self) -> DebugLocation<'m> {
        let file = self.related(unsafe { LLVMDIVariableGetFile(self.metadata()) });
        DebugLocation { file, line: unsafe { LLVMDIVariableGetLine(self.metadata()) }, column: 0 }
    }
}

/// Subprograms.
impl<'m> Node<'m> {
    pub fn function_name(self) -> Option<String> {
        self.string(2)
    }

    pub fn function_type(self) -> Option<Self> {
        self.operand(4)
    }

    pub fn result_type(self) -> Option<Self> {
        self.function_type()?.operand(5)?.operand(0)
    }

    pub fn function_location(self) -> DebugLocation<'m> {
        let file = self.related(unsafe { LLVMDIScopeGetFile(self.metadata()) });
        DebugLocation { file, line: unsafe { LLVMDISubprogramGetLine(self.metadata()) }, column: 0 }
    }
}

/// Types and their members. All but `tag` are for nodes whose tag is not [`Tag::Other`].
impl Node<'_> {
    pub fn tag(self) -> Tag {
        match unsafe { LLVMGetDINodeTag(self.metadata()) } {
            0x01 => Tag::Array,
            0x0d => Tag::Member,
            0x0f => Tag::Pointer,
            0x13 => Tag::Struct,
            0x16 => Tag::Typedef,
            0x17 => Tag::Union,
            0x24 => Tag::Basic,
            0x04 => Tag::Enumeration,
            0x15 => Tag::Function,
            0x26 => Tag::Constant,
            0x35 | 0x37 | 0x47 => Tag::Wrapper,
            _ => Tag::Other,
        }
    }

    pub fn type_name(self) -> Option<String> {
        self.string(2)
    }

    pub fn base_type(self) -> Option<Self> {
        self.operand(5)
    }

    /// The members of a struct or a union, or the dimensions of an array.
    pub fn elements(self) -> Vec<Self> {
        self.list(6)
    }

    /// The result and then the parameters of a function type. `void` and `...` are `None`.
    pub fn signature(self) -> Vec<Option<Self>> {
        self.operand(5).map(Self::operands).unwrap_or_default().into_iter().map(Self::new).collect()
    }

    /// The value of an enumerator, which the C API gives only as text.
    pub fn enumerator_value(self) -> Option<i64> {
        let text = unsafe { take_message(LLVMPrintValueToString(self.0)) };
        text.rsplit_once("value: ")?.1.split([',', ')']).next()?.parse().ok()
    }

    /// The length of an array's dimension, if it is a constant.
    pub fn dimension_length(self) -> Option<u64> {
        Value::new(self.operand(0)?.0).signed()?.try_into().ok()
    }

    pub fn size_in_bits(self) -> u64 {
        unsafe { LLVMDITypeGetSizeInBits(self.metadata()) }
    }

    pub fn offset_in_bits(self) -> u64 {
        unsafe { LLVMDITypeGetOffsetInBits(self.metadata()) }
    }

    pub fn is_bit_field(self) -> bool {
        unsafe { LLVMDITypeGetFlags(self.metadata()) & LLVMDIFlagBitField != 0 }
    }
}

impl<'m> Value<'m> {
    fn node(self, raw: LLVMMetadataRef) -> Option<Node<'m>> {
        Node::from_metadata(unsafe { LLVMGetValueContext(self.0) }, raw)
    }

    /// Of a function.
    pub fn subprogram(self) -> Option<Node<'m>> {
        self.node(unsafe { LLVMGetSubprogram(self.0) })
    }

    /// The source variable that a global stands for.
    pub fn global_variable(self) -> Option<Node<'m>> {
        const DEBUG_KIND: u32 = 0;
        unsafe {
            let mut count = 0;
            let entries = LLVMGlobalCopyAllMetadata(self.0, &mut count);
            let expression = (0..count as u32)
                .find(|&index| LLVMValueMetadataEntriesGetKind(entries, index) == DEBUG_KIND)
                .map(|index| LLVMValueMetadataEntriesGetMetadata(entries, index));
            LLVMDisposeValueMetadataEntries(entries);
            self.node(LLVMDIGlobalVariableExpressionGetVariable(expression?))
        }
    }

    /// An instruction's location, followed by those of the calls that it was inlined at.
    pub fn locations(self) -> impl Iterator<Item = DebugLocation<'m>> {
        let innermost = unsafe { LLVMInstructionGetDebugLoc(self.0) };
        chain(innermost, LLVMDILocationGetInlinedAt).map(move |location| unsafe {
            DebugLocation {
                file: self.node(LLVMDIScopeGetFile(LLVMDILocationGetScope(location))),
                line: LLVMDILocationGetLine(location),
                column: LLVMDILocationGetColumn(location),
            }
        })
    }

    /// The debug records before an instruction that tie a whole variable to one value.
    pub fn bindings(self) -> impl Iterator<Item = Binding<'m>> {
        let records = chain(unsafe { LLVMGetFirstDbgRecord(self.0) }, LLVMGetNextDbgRecord);
        records.filter_map(move |record| unsafe {
            let kind = LLVMDbgRecordGetKind(record);
            if matches!(kind, LLVMDbgRecordKind::LLVMDbgRecordLabel) {
                return None;
            }
            // Expressions are unique, so the empty one is known by its address.
            if LLVMDbgVariableRecordGetExpression(record) != self.empty_expression() {
                return None;
            }
            Some(Binding {
                value: Value::optional(LLVMDbgVariableRecordGetValue(record, 0))?,
                variable: self.node(LLVMDbgVariableRecordGetVariable(record))?,
                is_address: matches!(kind, LLVMDbgRecordKind::LLVMDbgRecordDeclare),
            })
        })
    }

    /// Of an instruction.
    fn empty_expression(self) -> LLVMMetadataRef {
        unsafe {
            let function = LLVMGetBasicBlockParent(LLVMGetInstructionParent(self.0));
            let builder = LLVMCreateDIBuilderDisallowUnresolved(LLVMGetGlobalParent(function));
            let expression = LLVMDIBuilderCreateExpression(builder, std::ptr::null_mut(), 0);
            LLVMDisposeDIBuilder(builder);
            expression
        }
    }
}
