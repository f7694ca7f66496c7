//! A safe, read-only view of LLVM modules.
//!
//! inkwell owns the context and the modules. It cannot see into constant expressions or debug
//! information, so values, types and metadata are thin handles over llvm-sys.
//!
//! Every `unsafe` block here rests on the same two facts. A handle borrows its module, which
//! nothing changes meanwhile. And a module is verified before it is looked at, so an accessor that
//! is documented for one kind of value, and is called on that kind, finds the operands it expects.

mod debug;
mod types;
mod value;

use std::cell::RefCell;
use std::ffi::{CStr, c_char, c_void};
use std::marker::PhantomData;
use std::ptr::null_mut;
use std::sync::Once;

use inkwell::context::Context;
use inkwell::debug_info::debug_metadata_version;
use llvm_sys::LLVMDiagnosticSeverity;
use llvm_sys::core::*;
use llvm_sys::prelude::*;
pub use llvm_sys::{
    LLVMAtomicRMWBinOp as AtomicOperator, LLVMIntPredicate as IntPredicate, LLVMLinkage as Linkage,
    LLVMOpcode as Opcode,
};

pub use debug::{DebugLocation, Node, Tag};
pub use types::{Kind, Layout, Ty};
pub use value::{BasicBlock, Position, Value};

/// An LLVM context that collects errors, where the default one would print them and exit.
pub struct Session {
    context: Context,
    /// Boxed because the context holds its address.
    last_error: Box<RefCell<String>>,
}

pub struct Module<'s> {
    inner: inkwell::module::Module<'s>,
    session: &'s Session,
}

impl Session {
    pub fn new() -> Self {
        extern "C" fn record(info: LLVMDiagnosticInfoRef, last_error: *mut c_void) {
            unsafe {
                if LLVMGetDiagInfoSeverity(info) == LLVMDiagnosticSeverity::LLVMDSError {
                    let message = take_message(LLVMGetDiagInfoDescription(info));
                    (*last_error.cast::<RefCell<String>>()).replace(message);
                }
            }
        }
        leave_verifying_to_us();
        let session = Self { context: Context::create(), last_error: Box::default() };
        let last_error = (&raw const *session.last_error).cast_mut().cast();
        unsafe { LLVMContextSetDiagnosticHandler(session.context.raw(), Some(record), last_error) };
        session
    }

    /// Reads bitcode or text. An error in text starts with `input:LINE:COLUMN`.
    pub fn parse(&self, bytes: &[u8]) -> Result<Module<'_>, String> {
        let (mut module, mut message) = (null_mut(), null_mut());
        unsafe {
            let (start, name) = (bytes.as_ptr().cast(), c"input".as_ptr());
            let buffer = LLVMCreateMemoryBufferWithMemoryRangeCopy(start, bytes.len(), name);
            let parse = llvm_sys::ir_reader::LLVMParseIRInContext2;
            let failed = parse(self.context.raw(), buffer, &mut module, &mut message) != 0;
            LLVMDisposeMemoryBuffer(buffer);
            if failed {
                return Err(take_message(message));
            }
            Ok(Module { inner: inkwell::module::Module::new(module), session: self })
        }
    }
}

impl<'s> Module<'s> {
    fn raw(&self) -> LLVMModuleRef {
        self.inner.as_mut_ptr()
    }

    /// Like LLVM's own tools, it drops debug information that is broken or of another version.
    pub fn verify(&self) -> Result<(), String> {
        if self.inner.verify().is_ok() {
            if self.inner.get_debug_metadata_version() != debug_metadata_version() {
                self.inner.strip_debug_info();
            }
            return Ok(());
        }
        self.inner.strip_debug_info();
        self.inner.verify().map_err(|message| message.to_string_lossy().into_owned())
    }

    pub fn link(&self, other: Self) -> Result<(), String> {
        // The linker destroys its source.
        let other = std::mem::ManuallyDrop::new(other);
        match unsafe { llvm_sys::linker::LLVMLinkModules2(self.raw(), other.raw()) } {
            0 => Ok(()),
            _ => Err(self.session.last_error.take()),
        }
    }

    pub fn triple(&self) -> String {
        self.inner.get_triple().as_str().to_string_lossy().into_owned()
    }

    pub fn layout(&self) -> Layout<'_> {
        Layout(unsafe { llvm_sys::target::LLVMGetModuleDataLayout(self.raw()) }, PhantomData)
    }

    pub fn functions(&self) -> impl Iterator<Item = Value<'_>> {
        chain(unsafe { LLVMGetFirstFunction(self.raw()) }, LLVMGetNextFunction).map(Value::new)
    }

    pub fn globals(&self) -> impl Iterator<Item = Value<'_>> {
        chain(unsafe { LLVMGetFirstGlobal(self.raw()) }, LLVMGetNextGlobal).map(Value::new)
    }

    pub fn aliases(&self) -> impl Iterator<Item = Value<'_>> {
        let first = unsafe { LLVMGetFirstGlobalAlias(self.raw()) };
        chain(first, LLVMGetNextGlobalAlias).map(Value::new)
    }

    /// The value of an integer module flag.
    pub fn flag(&self, name: &str) -> Option<u64> {
        let flag = unsafe { LLVMGetModuleFlag(self.raw(), name.as_ptr().cast(), name.len()) };
        Node::from_metadata(self.session.context.raw(), flag)?.wrapped()?.unsigned()
    }

    pub fn compile_units(&self) -> Vec<Node<'_>> {
        let name = c"llvm.dbg.cu".as_ptr();
        unsafe {
            let count = LLVMGetNamedMetadataNumOperands(self.raw(), name);
            let units = filled(count, |into| LLVMGetNamedMetadataOperands(self.raw(), name, into));
            units.into_iter().filter_map(Node::new).collect()
        }
    }
}

/// The reader would verify a module with debug information too, and abort if it is broken.
fn leave_verifying_to_us() {
    static DONE: Once = Once::new();
    let words = [c"heapbound", c"-disable-auto-upgrade-debug-info"].map(CStr::as_ptr);
    DONE.call_once(|| unsafe {
        llvm_sys::support::LLVMParseCommandLineOptions(2, words.as_ptr(), c"".as_ptr());
    });
}

/// Walks one of LLVM's intrusive lists.
fn chain<T>(
    first: *mut T,
    next: unsafe extern "C" fn(*mut T) -> *mut T,
) -> impl Iterator<Item = *mut T> {
    let present = |item: *mut T| (!item.is_null()).then_some(item);
    std::iter::successors(present(first), move |&item| present(unsafe { next(item) }))
}

/// An array of `count` handles, which `fill` writes.
fn filled<T>(count: u32, fill: impl FnOnce(*mut *mut T)) -> Vec<*mut T> {
    let mut items = vec![null_mut(); count as usize];
    fill(items.as_mut_ptr());
    items
}

/// Copies the bytes that `get` returns along with their length.
fn bytes<N: Default + TryInto<usize>>(get: impl FnOnce(&mut N) -> *const c_char) -> Vec<u8> {
    let mut length = N::default();
    let start = get(&mut length);
    match length.try_into() {
        Ok(length) if !start.is_null() => {
            unsafe { std::slice::from_raw_parts(start.cast(), length) }.to_vec()
        }
        _ => Vec::new(),
    }
}

fn text<N: Default + TryInto<usize>>(get: impl FnOnce(&mut N) -> *const c_char) -> String {
    String::from_utf8_lossy(&bytes(get)).into_owned()
}

/// Copies and frees a message that LLVM allocated.
unsafe fn take_message(message: *mut c_char) -> String {
    unsafe {
        let copy = CStr::from_ptr(message).to_string_lossy().into_owned();
        LLVMDisposeMessage(message);
        copy
    }
}
