//! What the C library's functions do to memory, as a table.
//!
//! The pre-analysis and the engine read the same rows. A row states every access that the function
//! makes through its arguments, so the engine can check a call and apply its effect from the row
//! alone. A [`Builtin`] adds what a row cannot say.

pub(crate) mod classes;
pub(crate) mod format;
mod table;

pub use table::model;

/// The behaviour of one library function. Arguments count from 0.
#[derive(Clone, Copy, Debug)]
pub struct Model {
    /// What it does with each argument. Those left off the end are not pointers.
    pub arguments: &'static [Use],
    pub result: Returns,
    /// Whether its strings and counts are in `wchar_t` and not in bytes.
    pub wide: bool,
    pub builtin: Option<Builtin>,
}

/// What a function does with one argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    /// Nothing is accessed through it.
    Value,
    /// An object of the library's own, such as a `FILE`. It must not be null.
    Handle,
    /// Reads up to a terminator.
    String,
    /// Reads up to a terminator, but no more units than this argument says.
    StringUpTo(usize),
    Reads(Length),
    /// Stores data from outside the program, and no pointer, in any part of the range.
    Writes(Length),
    /// Stores a terminated string that fits the range.
    WritesString(Length),
    /// Stores one pointer into the string that this argument points to, as `strtol` does.
    StoresPointerInto(usize),
    /// Stores one pointer to memory of the library's own.
    StoresForeignPointer,
    /// Keeps the pointer, and may read or write through it in later calls.
    Keeps,
    /// May call the function, now or later, with any arguments.
    Calls,
    /// May be null; otherwise as the inner use.
    Optional(&'static Use),
}

/// How much memory an access covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    Bytes(u64),
    /// So many times the size of a pointer, which is also that of `long`.
    Words(u64),
    /// As many units as this argument says.
    Argument(usize),
    /// As many bytes as the product of these two arguments.
    Product(usize, usize),
    /// An amount that the input decides and the caller cannot limit, as for `gets`.
    Unlimited,
    /// An amount that the row cannot state, so the access stays unproven.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Returns {
    /// Nothing, or a number that is computed from the arguments in a way that is not modelled.
    Computed,
    /// A number from outside the program, which can be any in this inclusive range that fits.
    Input(i64, i64),
    /// A count from outside the program: any number from this one up to that argument.
    CountUpTo(i64, usize),
    /// This argument.
    Argument(usize),
    /// This argument, or null.
    ArgumentOrNull(usize),
    /// Null, or a pointer into the range or string that is read through this argument.
    IntoOrNull(usize),
    /// An object of the library's own, such as a `FILE`, or null.
    HandleOrNull,
    /// A string of the library's own.
    String {
        nullable: bool,
    },
    /// A block of the library's own, of at least this size, such as a `struct tm`.
    Static {
        length: Length,
        nullable: bool,
    },
    /// A new heap block that holds a string, or null.
    NewString,
    /// A new heap block, or null. The builtin gives its size.
    NewBlock,
    Never,
}

/// Functions whose exact behaviour is code in the engine. Arguments are in the places that the
/// named function has them, unless a field says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builtin {
    /// `malloc`, `valloc`, `aligned_alloc`, `memalign`.
    Malloc {
        size: usize,
    },
    Calloc,
    Realloc,
    ReallocArray,
    PosixMemalign,
    Free,
    /// `memcpy`, `memmove`, `mempcpy`, `bcopy`; the count is argument 2.
    Copy {
        to: usize,
        from: usize,
        returns_end: bool,
    },
    Memset,
    Bzero,
    Memchr,
    Strlen,
    Strnlen,
    /// `strcpy`, `stpcpy`.
    Strcpy {
        returns_end: bool,
    },
    Strncpy,
    Strcat,
    Strncat,
    Strlcpy,
    Strlcat,
    Strdup,
    Strndup,
    /// `strchr`, `strrchr`.
    Strchr,
    /// `strspn`, `strcspn`.
    Strspn,
    /// `strcmp`, `strncmp`, `memcmp`.
    Compare,
    Strtok,
    Fgets,
    /// `getline`, `getdelim`.
    Getline,
    Realpath,
    /// The printf family. With `list`, the values come in a `va_list` after the format.
    Print {
        format: usize,
        sink: Sink,
        list: bool,
    },
    /// The scanf family. With `list`, the targets come in a `va_list` after the format.
    Scan {
        format: usize,
        list: bool,
    },
    Qsort,
    Bsearch,
    /// `abs`, `labs`, `llabs`.
    Abs,
    /// `__errno_location`.
    Errno,
    /// `__ctype_b_loc` and its kin: a pointer to a pointer to entry 128 of 384, of this size each.
    CharacterTable {
        bytes: u64,
    },
    /// `exit`, which runs the exit handlers.
    Exit,
    /// `__assert_fail` and its kin.
    AssertFail,
    Setjmp,
    Longjmp,
    /// `__heapbound_assume(condition)`, `__VERIFIER_assume`.
    Assume,
    /// `__heapbound_size(pointer, bytes)`: so many bytes are valid from the pointer on.
    AssumeSize,
    /// `__heapbound_length(head, link_offset, node_size, length)`: a list has so many nodes.
    AssumeLength,
    /// `__heapbound_elements(pointer, count, element_size, low, high)`: a range of values.
    AssumeElements,
}

/// Where a function of the printf family puts its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sink {
    Stream,
    /// The buffer in argument 0.
    Buffer,
    /// The buffer in argument 0, whose capacity is argument 1.
    BoundedBuffer,
    /// A new block, whose address is stored through argument 0.
    NewBlock,
}
