//! LLVM's values: constants, symbols, arguments and instructions.

use std::marker::PhantomData;

use llvm_sys::LLVMTypeKind::LLVMDoubleTypeKind;
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use llvm_sys::{LLVMAttributeFunctionIndex, LLVMAttributeReturnIndex};

use super::{AtomicOperator, IntPredicate, Kind, Linkage, Opcode, Ty, bytes, chain, text};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Value<'m>(pub(super) LLVMValueRef, PhantomData<&'m ()>);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct BasicBlock<'m>(LLVMBasicBlockRef, PhantomData<&'m ()>);

/// What an attribute of a function or a call applies to.
#[derive(Clone, Copy)]
pub enum Position {
    Function,
    Result,
    Parameter(usize),
}

macro_rules! class_tests {
    ($($name:ident $test:ident,)*) => {$(
        pub fn $name(self) -> bool {
            !unsafe { $test(self.0) }.is_null()
        }
    )*};
}

macro_rules! flags {
    ($($(#[$doc:meta])* $name:ident $get:ident,)*) => {$(
        $(#[$doc])*
        pub fn $name(self) -> bool {
            unsafe { $get(self.0) != 0 }
        }
    )*};
}

impl<'m> Value<'m> {
    pub(super) fn new(raw: LLVMValueRef) -> Self {
        Self(raw, PhantomData)
    }

    pub(super) fn optional(raw: LLVMValueRef) -> Option<Self> {
        (!raw.is_null()).then(|| Self::new(raw))
    }

    class_tests! {
        is_constant LLVMIsAConstant,
        is_instruction LLVMIsAInstruction,
        is_function LLVMIsAFunction,
        is_symbol LLVMIsAGlobalValue,
        is_variable LLVMIsAGlobalVariable,
        is_alias LLVMIsAGlobalAlias,
        is_ifunc LLVMIsAGlobalIFunc,
        is_inline_assembly LLVMIsAInlineAsm,
        is_label_address LLVMIsABlockAddress,
        is_undefined LLVMIsAUndefValue,
    }

    flags! {
        /// Whether it is a constant with no bit set.
        is_zero LLVMIsNull,
        /// Of a symbol.
        is_declaration LLVMIsDeclaration,
        /// Of a global variable.
        is_read_only LLVMIsGlobalConstant,
        /// Of a load or a store.
        is_volatile LLVMGetVolatile,
        /// Of an `add`, `sub`, `mul` or `shl` instruction.
        has_no_signed_wrap LLVMGetNSW,
        /// Of a `cmpxchg`: whether it may fail though the values are equal.
        is_weak_exchange LLVMGetWeak,
        /// Of an `or` instruction.
        is_disjoint LLVMGetIsDisjoint,
    }

    pub fn ty(self) -> Ty<'m> {
        Ty::new(unsafe { LLVMTypeOf(self.0) })
    }

    pub fn name(self) -> String {
        text(|length| unsafe { LLVMGetValueName2(self.0, length) })
    }

    /// The opcode of an instruction or a constant expression.
    pub fn opcode(self) -> Option<Opcode> {
        unsafe {
            if self.is_instruction() {
                Some(LLVMGetInstructionOpcode(self.0))
            } else {
                (!LLVMIsAConstantExpr(self.0).is_null()).then(|| LLVMGetConstOpcode(self.0))
            }
        }
    }

    /// Of an instruction or a constant.
    pub fn operand(self, index: usize) -> Self {
        assert!(index < self.operand_count(), "the operand exists");
        Self::new(unsafe { LLVMGetOperand(self.0, index as u32) })
    }

    pub fn operand_count(self) -> usize {
        unsafe { LLVMGetNumOperands(self.0) as usize }
    }

    pub fn operands(self) -> impl Iterator<Item = Self> {
        (0..self.operand_count()).map(move |index| self.operand(index))
    }

    /// Of an instruction or an argument.
    pub fn users(self) -> impl Iterator<Item = Self> {
        let uses = chain(unsafe { LLVMGetFirstUse(self.0) }, LLVMGetNextUse);
        uses.map(|used| Self::new(unsafe { LLVMGetUser(used) }))
    }

    fn is_small_integer(self) -> bool {
        !unsafe { LLVMIsAConstantInt(self.0) }.is_null()
            && matches!(self.ty().kind(), Kind::Int(..=64))
    }

    /// An integer constant of at most 64 bits, sign-extended.
    pub fn signed(self) -> Option<i64> {
        self.is_small_integer().then(|| unsafe { LLVMConstIntGetSExtValue(self.0) })
    }

    /// An integer constant of at most 64 bits, zero-extended.
    pub fn unsigned(self) -> Option<u64> {
        self.is_small_integer().then(|| unsafe { LLVMConstIntGetZExtValue(self.0) })
    }

    /// The bits of a constant `float` or `double`.
    pub fn float_bits(self) -> Option<u64> {
        let is_float = self.ty().is_float() && !unsafe { LLVMIsAConstantFP(self.0) }.is_null();
        let number = is_float.then(|| unsafe { LLVMConstRealGetDouble(self.0, &mut 0) })?;
        let is_double = unsafe { LLVMGetTypeKind(LLVMTypeOf(self.0)) } == LLVMDoubleTypeKind;
        // The bits of a NaN may not survive the conversion.
        let bits = if is_double { number.to_bits() } else { (number as f32).to_bits().into() };
        (is_double || !number.is_nan()).then_some(bits)
    }

    /// An element of a constant struct, array or vector.
    pub fn element(self, index: u64) -> Option<Self> {
        let is_aggregate =
            matches!(self.ty().kind(), Kind::Struct | Kind::Array(..) | Kind::Vector(..));
        let index = index.try_into().ok().filter(|_| is_aggregate && self.is_constant())?;
        Self::optional(unsafe { LLVMGetAggregateElement(self.0, index) })
    }

    /// The contents of a constant array of bytes.
    pub fn string(self) -> Option<Vec<u8>> {
        let is_string = unsafe {
            !LLVMIsAConstantDataArray(self.0).is_null() && LLVMIsConstantString(self.0) != 0
        };
        is_string.then(|| bytes(|length| unsafe { LLVMGetAsString(self.0, length) }))
    }
}

/// Symbols.
impl<'m> Value<'m> {
    pub fn linkage(self) -> Linkage {
        unsafe { LLVMGetLinkage(self.0) }
    }

    pub fn is_hidden(self) -> bool {
        unsafe { LLVMGetVisibility(self.0) == llvm_sys::LLVMVisibility::LLVMHiddenVisibility }
    }

    /// The type of the variable or function, where [`Self::ty`] is that of its address.
    pub fn value_type(self) -> Ty<'m> {
        Ty::new(unsafe { LLVMGlobalGetValueType(self.0) })
    }

    pub fn initializer(self) -> Option<Self> {
        Self::optional(unsafe { LLVMGetInitializer(self.0) })
    }

    pub fn section(self) -> Option<String> {
        let name = unsafe { LLVMGetSection(self.0) };
        let name = (!name.is_null()).then(|| unsafe { std::ffi::CStr::from_ptr(name) })?;
        (!name.is_empty()).then(|| name.to_string_lossy().into_owned())
    }

    pub fn parameters(self) -> impl Iterator<Item = Self> {
        chain(unsafe { LLVMGetFirstParam(self.0) }, LLVMGetNextParam).map(Self::new)
    }

    pub fn blocks(self) -> impl Iterator<Item = BasicBlock<'m>> {
        chain(unsafe { LLVMGetFirstBasicBlock(self.0) }, LLVMGetNextBasicBlock).map(BasicBlock::new)
    }

    pub fn instructions(self) -> impl Iterator<Item = Self> {
        self.blocks().flat_map(BasicBlock::instructions)
    }
}

/// Instructions. Each accessor is for the opcode that its name suggests.
impl<'m> Value<'m> {
    pub fn allocated_type(self) -> Ty<'m> {
        Ty::new(unsafe { LLVMGetAllocatedType(self.0) })
    }

    /// The type that a `getelementptr` steps through.
    pub fn indexed_type(self) -> Ty<'m> {
        Ty::new(unsafe { LLVMGetGEPSourceElementType(self.0) })
    }

    pub fn predicate(self) -> IntPredicate {
        unsafe { LLVMGetICmpPredicate(self.0) }
    }

    /// One bit for each outcome of an `fcmp` that makes it true.
    pub fn float_predicate(self) -> u8 {
        unsafe { LLVMGetFCmpPredicate(self.0) as u8 }
    }

    pub fn atomic_operator(self) -> AtomicOperator {
        unsafe { LLVMGetAtomicRMWBinOp(self.0) }
    }

    /// The path of an `extractvalue` or `insertvalue`.
    pub fn indices(self) -> &'m [u32] {
        unsafe {
            std::slice::from_raw_parts(LLVMGetIndices(self.0), LLVMGetNumIndices(self.0) as usize)
        }
    }

    /// The lanes that a `shufflevector` picks; `None` for an undefined one.
    pub fn shuffle_mask(self) -> impl Iterator<Item = Option<usize>> {
        let lanes = 0..unsafe { LLVMGetNumMaskElements(self.0) };
        lanes.map(move |lane| unsafe { LLVMGetMaskValue(self.0, lane) }.try_into().ok())
    }

    /// What a `phi` takes from each predecessor.
    pub fn incoming(self) -> impl Iterator<Item = (BasicBlock<'m>, Self)> {
        (0..unsafe { LLVMCountIncoming(self.0) }).map(move |index| unsafe {
            let block = BasicBlock::new(LLVMGetIncomingBlock(self.0, index));
            (block, Self::new(LLVMGetIncomingValue(self.0, index)))
        })
    }

    /// The value that leads a `switch` to this successor, which is not the first.
    pub fn case_value(self, successor: usize) -> Self {
        Self::new(unsafe { LLVMGetSwitchCaseValue(self.0, successor as u32) })
    }

    pub fn is_call(self) -> bool {
        matches!(self.opcode(), Some(Opcode::LLVMCall | Opcode::LLVMInvoke | Opcode::LLVMCallBr))
    }

    pub fn callee(self) -> Self {
        Self::new(unsafe { LLVMGetCalledValue(self.0) })
    }

    /// The type of the function that a call takes its callee for.
    pub fn called_type(self) -> Ty<'m> {
        Ty::new(unsafe { LLVMGetCalledFunctionType(self.0) })
    }

    pub fn arguments(self) -> impl Iterator<Item = Self> {
        self.operands().take(unsafe { LLVMGetNumArgOperands(self.0) } as usize)
    }

    /// The name, less `llvm.`, of the intrinsic that it calls, if it is such a call.
    pub fn intrinsic(self) -> Option<String> {
        let callee = self.is_call().then(|| self.callee()).filter(|callee| callee.is_function())?;
        callee.name().strip_prefix("llvm.").map(String::from)
    }
}

/// Attributes of a function or a call.
impl<'m> Value<'m> {
    fn find_attribute(self, position: Position, name: &str) -> Option<LLVMAttributeRef> {
        let index = match position {
            Position::Function => LLVMAttributeFunctionIndex,
            Position::Result => LLVMAttributeReturnIndex,
            Position::Parameter(index) => index as u32 + 1,
        };
        let attribute = unsafe {
            let kind = LLVMGetEnumAttributeKindForName(name.as_ptr().cast(), name.len());
            if self.is_function() {
                LLVMGetEnumAttributeAtIndex(self.0, index, kind)
            } else {
                LLVMGetCallSiteEnumAttribute(self.0, index, kind)
            }
        };
        (!attribute.is_null()).then_some(attribute)
    }

    /// The number that an attribute carries, which is 0 for a plain one.
    pub fn attribute(self, position: Position, name: &str) -> Option<u64> {
        self.find_attribute(position, name).map(|found| unsafe { LLVMGetEnumAttributeValue(found) })
    }

    /// Of a function. Each target has an attribute or a calling convention of its own for that.
    pub fn is_interrupt_handler(self) -> bool {
        /// The conventions of MSP430, x86, AVR (two) and M68k.
        const CONVENTIONS: [u32; 5] = [69, 83, 84, 85, 101];
        let has = |name: &str| unsafe {
            let (text, length) = (name.as_ptr().cast(), name.len() as u32);
            !LLVMGetStringAttributeAtIndex(self.0, LLVMAttributeFunctionIndex, text, length)
                .is_null()
        };
        has("interrupt")
            || has("signal")
            || CONVENTIONS.contains(&unsafe { LLVMGetFunctionCallConv(self.0) })
    }

    /// The type of a parameter that is a pointer to a struct passed by value.
    pub fn by_value_type(self, parameter: usize) -> Option<Ty<'m>> {
        let attribute = self.find_attribute(Position::Parameter(parameter), "byval")?;
        Some(Ty::new(unsafe { LLVMGetTypeAttributeValue(attribute) }))
    }
}

impl<'m> BasicBlock<'m> {
    fn new(raw: LLVMBasicBlockRef) -> Self {
        Self(raw, PhantomData)
    }

    pub fn instructions(self) -> impl Iterator<Item = Value<'m>> {
        chain(unsafe { LLVMGetFirstInstruction(self.0) }, LLVMGetNextInstruction).map(Value::new)
    }

    pub fn phis(self) -> impl Iterator<Item = Value<'m>> {
        self.instructions().take_while(|value| value.opcode() == Some(Opcode::LLVMPHI))
    }

    pub fn successors(self) -> Vec<Self> {
        unsafe {
            let terminator = LLVMGetBasicBlockTerminator(self.0);
            let indices = 0..LLVMGetNumSuccessors(terminator);
            indices.map(|index| Self::new(LLVMGetSuccessor(terminator, index))).collect()
        }
    }
}
