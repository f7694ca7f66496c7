//! The language in which library functions are described.

use crate::findings::Rule;

/// The position of an argument, from 0.
pub type Argument = usize;

/// The behaviour of one library function.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Model {
    /// What every call does.
    pub effects: &'static [Effect],
    /// The ways in which it can return. Those with the first condition that holds apply, or else
    /// those with none.
    pub alternatives: &'static [Alternative],
    /// Whether its strings and counts are in `wchar_t` and not in bytes.
    pub wide: bool,
    /// Whether `errno` is sure to keep its value. Most functions may change it even on success.
    pub keeps_errno: bool,
    pub builtin: Option<Builtin>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Alternative {
    pub kind: Kind,
    pub when: Option<Condition>,
    /// A number that the effects and the result may refer to.
    pub count: Option<Count>,
    pub effects: &'static [Effect],
    pub result: Datum,
}

/// What makes an alternative happen. A proof covers them all; this says which make evidence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Success,
    /// The world outside refuses. With a result of -1 or null, `errno` says why.
    Failure,
    /// An allocation fails, which the configuration can rule out.
    OutOfMemory,
    /// The world outside has no such thing, or no more of them.
    Absence,
    /// The data that the call reads decide, as for a search that finds nothing.
    Mismatch,
    /// The standard allows it, but a path that needs it would convince no reader.
    Unlikely,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    Null(Argument),
    NonNull(Argument),
    /// The integer has one of these bits.
    Flagged(Argument, i64),
    Empty(Length),
    Both(&'static Condition, &'static Condition),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Count {
    pub least: i64,
    pub most: Bound,
    /// Whether the world outside chooses it, so that each value can occur.
    pub is_input: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bound {
    Constant(i64),
    Argument(Argument),
    /// One less than this argument.
    Below(Argument),
    /// The length of the string that is read through this argument.
    LengthOf(Argument),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    Reads(Argument, Length),
    ReadsString(Argument),
    /// Reads up to a terminator, but no more characters than the second argument says.
    ReadsStringUpTo(Argument, Argument),
    /// Reads this argument and each further one as a string, unless it is null.
    ReadsStrings(Argument),
    /// Needs a live object of the library's own, such as a `FILE`.
    Uses(Argument, Family),
    /// Uses `stdin`, `stdout` or `stderr`.
    UsesConsole,
    /// Needs a pointer that is not null, though it is only freed.
    Needs(Argument),
    /// Reads the pointer that lies so many words into `from`. The other effects know it as a further
    /// argument, which [linking](super::link) adds to each call.
    Loads {
        from: Argument,
        word: u64,
        into: Argument,
    },

    /// May store bytes that are no pointers in any part of the range.
    Writes(Argument, Length),
    /// The same, with input from outside the program.
    Receives(Argument, Length),
    /// Stores a terminated string that fits the range. Its length is the count, if there is one.
    WritesString(Argument, Length),
    /// Changes the characters of a string that it reads, perhaps to zeros.
    EditsString(Argument),
    Stores(Argument, Length, Datum),
    Fills(Argument, &'static Record),
    /// Copies bytes, and the pointers among them.
    Copies {
        to: Argument,
        from: Argument,
        length: Length,
    },
    /// Releases a block, unless the pointer is null. Its [parts](Family::has_parts) go with it.
    Frees(Argument, Family),

    /// Keeps the pointer, which it may hand back later.
    Keeps(Argument),
    /// Keeps the pointer, and later calls may read or write through it.
    Lends(Argument),
    /// Reads through the pointers in the block. That is not checked, so its rules stay unproven.
    Follows(Argument),
    /// The same, and writes through them.
    Scatters(Argument),
    /// Does something that no effect can say, and that may break this rule.
    Risks(Rule),
    /// Calls the function, unless it is null, on whatever has been kept.
    Calls(Argument),
    /// Keeps the function, to call it later.
    Registers(Argument, Occasion),

    /// Changes storage of the library's own, and may release the blocks that were lent from it.
    Overwrites(&'static Static),
    /// The same, where glibc does release them.
    Discards(&'static Static),
    /// Puts a new record in storage that it has overwritten.
    Refills(&'static Static, &'static Record),
    /// Waits for the lock, if another thread holds it.
    Locks(Argument),
    Unlocks(Argument),
    /// Does not return until another thread or a signal handler has run.
    Waits,
    Ends(Ending),

    /// The inner effect, unless its argument is null.
    Optional(&'static Effect),
    If(Condition, &'static Effect),
    /// The inner effect, in `wchar_t`.
    Wide(&'static Effect),
}

/// How much memory an effect covers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Length {
    Bytes(u64),
    /// So many times the size of a pointer, which is also that of `long`.
    Words(u64),
    Of(&'static Record),
    /// As many characters as this argument says.
    Argument(Argument),
    /// As many bytes as the product of these arguments.
    Product(&'static [Argument]),
    /// As many times a fixed length as this argument says.
    Times(Argument, &'static Length),
    /// As many bytes as the `socklen_t` says that this argument points to.
    Pointed(Argument),
    /// As many characters as the count, and so many more.
    Count(u64),
    /// An amount that only a builtin can state. Without one, the access stays unproven.
    Unknown,
}

/// A value that a function returns or stores.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Datum {
    Nothing,
    /// A number that follows from the arguments and from what is read, in a way that is not modelled.
    Computed,
    /// A number from outside the program, which can be any in this inclusive range that fits.
    Between(i64, i64),
    /// Any number, as far as a proof goes. These are some that do occur.
    Like(&'static [i64]),
    Count,
    Null,
    Argument(Argument),
    /// A pointer into the string that is read through this argument, up to its terminator. If there
    /// is a count, it lies that far in.
    Inside(Argument),
    /// A pointer to a character of the string or range that is read through this argument.
    Found(Argument),
    /// The same, where all that is read through the second argument lies from there on.
    Occurrence(Argument, Argument),
    /// Null, or a pointer to anything that the library has or was left to keep.
    Foreign,
    /// The function that handled a signal until now.
    Handler,
    /// A new block, which the program must release.
    New(Family, &'static Block),
    /// A pointer to storage of the library's own.
    Address(&'static Static),
    /// The same, once the block has been put there.
    In(&'static Static, &'static Block),
    /// A block that lives until this storage is overwritten.
    Lent(&'static Static, &'static Block),
    /// A block of the library's own that lives for ever.
    Lasting(&'static Block),
    /// In a record: a block that lives as long as the record.
    Part(&'static Block),
    PartOrNull(&'static Block),
    /// In a record: an array that holds a string from outside, of at least this length.
    Name(i64),
}

/// What a block holds when the library hands it out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Block {
    Uninitialized(Length),
    Zeroed(Length),
    Opaque(Length),
    /// As much of the block in this argument as fits.
    Moved(Argument, Length),
    /// A string from outside the program, with a length in this inclusive range.
    Input(i64, i64),
    /// A string that the library makes up, with one that does occur.
    Text(i64, i64, &'static str),
    /// A string from outside the program, in a block of this size.
    Holding(Length),
    Record(&'static Record),
    /// A record that ends with the string in its last member.
    Trimmed(&'static Record),
    /// One record or more, linked through the word at this offset.
    List(&'static Record, u64),
    /// As many pointers to blocks as the count says.
    Array(&'static Block),
    /// The same, or any number from this one on if there is no count, and then a null pointer.
    Vector(i64, &'static Block),
}

/// A struct or an opaque type of the library, as it is laid out on x86-64 Linux.
#[derive(Debug, PartialEq)]
pub struct Record {
    /// Its name in C.
    pub name: &'static str,
    pub size: u64,
    /// Those that more is known of than that they hold numbers.
    pub members: &'static [Member],
    /// The range of a count of its own, which its members refer to.
    pub count: Option<(i64, i64)>,
    /// Whether AArch64 Linux lays it out alike.
    pub is_common: bool,
}

#[derive(Debug, PartialEq)]
pub struct Member {
    pub name: &'static str,
    pub offset: u64,
    pub size: u64,
    pub datum: Datum,
}

/// Storage of the library's own. [Linking](super::link) makes it a global of the program.
#[derive(Debug, PartialEq)]
pub struct Static {
    pub name: &'static str,
    /// `None` for a variable that matters only if the program declares it, such as `optind`.
    pub size: Option<Length>,
    /// Whether blocks are lent from it.
    pub lends: bool,
}

/// A block must be released by a function of the family that made it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Heap,
    Stream,
    Directory,
    Addresses,
    Interfaces,
    Paths,
    Words,
    Pattern,
    Locale,
    Converter,
    Traversal,
}

/// When a registered function is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occasion {
    Exit,
    QuickExit,
    Signal,
    /// On a signal, and the argument points to the function's address.
    SignalAction,
    /// At any time. The argument is the function, or a block that holds its address.
    Event,
    /// In some later call, or at the end of a thread.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The program ends, after its exit handlers and destructors have run.
    Exit,
    /// The program ends, after the handlers of `at_quick_exit` have run.
    QuickExit,
    /// The program ends at once.
    Halt,
    Thread,
    /// Control goes back to a `setjmp`.
    Jump,
}

/// Functions for which the abstract step and the interpreter have code, since that is more exact
/// than their effects. Arguments are where the named function has them, unless a field says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builtin {
    /// `memcpy`, `memmove`, `mempcpy`, `bcopy`; the count is argument 2.
    Copy {
        to: Argument,
        from: Argument,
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
    /// `getline` and `getdelim`, with the line that they load.
    Getline {
        line: Argument,
    },
    Getenv,
    /// `getopt`, and with `long` those that take a table of options too.
    Getopt {
        long: bool,
    },
    /// The printf family. With `list`, the values come in a `va_list` after the format.
    Print {
        format: Argument,
        sink: Sink,
        list: bool,
    },
    /// The scanf family. With `list`, the targets come in a `va_list` after the format.
    Scan {
        format: Argument,
        list: bool,
    },
    Qsort,
    Bsearch,
    /// `abs`, `labs`, `llabs`.
    Abs,
    /// `__ctype_b_loc` and its kin: a pointer to a pointer to entry 128 of 384, of this size each.
    CharacterTable {
        bytes: u64,
    },
    /// `__assert_fail` and its kin.
    AssertFail,
    Setjmp,
    Longjmp,
    /// `pthread_create`, `thrd_create`. The thread's argument follows its start function.
    Spawn {
        start: Argument,
    },
    /// `pthread_join`, `thrd_join`.
    Join {
        returns_int: bool,
    },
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
