//! The descriptions, grouped by subject.
//!
//! A row follows C17 and POSIX.1-2017, with the linker names of glibc, musl and the BSDs. Where they
//! leave room, its evidence follows glibc. A function that a row would understate has none, and is
//! then an unknown function: `ioctl`, `fcntl`, `syscall` and the `dl` family.

mod annotations;
mod files;
mod locale;
mod network;
mod numbers;
mod processes;
mod signals;
mod stdio;
mod stdlib;
mod string;
mod threads;
mod time;

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use self::words::*;
use crate::ir::Program;

/// The vocabulary of the rows.
mod words {
    pub use crate::findings::Rule::{BufferOverrun, MemoryLeak, UseAfterFree};
    pub use crate::libc::Condition::{Both, Empty, Flagged, NonNull};
    pub use crate::libc::Datum::{
        Address, Between, Computed, Foreign, Found, Handler, In, Inside, Lasting, Lent, Like, New,
        Nothing, Null, Occurrence,
    };
    pub use crate::libc::Effect::*;
    pub use crate::libc::Length::{Argument, Bytes, Of, Pointed, Product, Times, Unknown, Words};
    pub use crate::libc::layouts::{self, ANY_INPUT, PATH};
    pub use crate::libc::{
        Alternative, Block, Bound, Builtin, Condition, Count, Datum, Effect, Ending, Family, Kind,
        Length, Model, Occasion, Sink, statics,
    };

    pub const INT_MAX: i64 = i32::MAX as i64;
    pub const PATH_MAX: u64 = 4096;
    pub const INT: Length = Bytes(4);
    pub const WORD: Length = Words(1);
    pub const ZERO: Datum = Between(0, 0);
    pub const MINUS_ONE: Datum = Between(-1, -1);
    pub const ERROR_NUMBER: Datum = Between(1, 133);

    pub const FAILS: Alternative = fails(MINUS_ONE);
    pub const FAILS_WITH_NULL: Alternative = fails(Null);
    pub const OUT_OF_MEMORY: Alternative = alternative(Kind::OutOfMemory, Null);

    pub const NEVER: &[Alternative] = &[];
    pub const VOID: &[Alternative] = &[gives(Nothing)];
    pub const COMPUTED: &[Alternative] = &[gives(Computed)];
    pub const FOREIGN: &[Alternative] = &[gives(Foreign)];
    pub const FIRST: &[Alternative] = &[gives(argument(0))];
    /// Any value of the result's type.
    pub const ANY: &[Alternative] = &[gives(Between(i64::MIN, i64::MAX))];
    /// Zero, or -1 on failure.
    pub const STATUS: &[Alternative] = &[gives(ZERO), FAILS];
    /// The same, where only a mistake in the arguments makes it fail.
    pub const SURE_STATUS: &[Alternative] = &[gives(ZERO), unlikely(MINUS_ONE)];
    /// An `int` that is not negative, or -1 on failure.
    pub const NATURAL: &[Alternative] = &[gives(Between(0, INT_MAX)), FAILS];
    /// Zero, or on failure the number that others put in `errno`.
    pub const CODE: &[Alternative] = &[gives(ZERO), fails(ERROR_NUMBER)];
    pub const SURE_CODE: &[Alternative] = &[gives(ZERO), unlikely(ERROR_NUMBER)];

    /// Functions with one description. Names are separated by spaces.
    pub struct Row {
        pub names: &'static str,
        /// Those that do the same in `wchar_t`.
        pub wide_names: &'static str,
        pub model: Model,
    }

    pub const fn row(
        names: &'static str,
        effects: &'static [Effect],
        alternatives: &'static [Alternative],
    ) -> Row {
        let model = Model { effects, alternatives, wide: false, keeps_errno: false, builtin: None };
        Row { names, wide_names: "", model }
    }

    /// A row for functions that leave `errno` alone.
    pub const fn pure(
        names: &'static str,
        effects: &'static [Effect],
        alternatives: &'static [Alternative],
    ) -> Row {
        let mut row = row(names, effects, alternatives);
        row.model.keeps_errno = true;
        row
    }

    impl Row {
        pub const fn wide(self, wide_names: &'static str) -> Self {
            Self { wide_names, ..self }
        }

        pub const fn builtin(mut self, builtin: Builtin) -> Self {
            self.model.builtin = Some(builtin);
            self
        }
    }

    pub const fn argument(index: usize) -> Datum {
        Datum::Argument(index)
    }

    pub const fn alternative(kind: Kind, result: Datum) -> Alternative {
        Alternative { kind, when: None, count: None, effects: &[], result }
    }

    pub const fn gives(result: Datum) -> Alternative {
        alternative(Kind::Success, result)
    }

    pub const fn fails(result: Datum) -> Alternative {
        alternative(Kind::Failure, result)
    }

    pub const fn absent(result: Datum) -> Alternative {
        alternative(Kind::Absence, result)
    }

    pub const fn mismatch(result: Datum) -> Alternative {
        alternative(Kind::Mismatch, result)
    }

    pub const fn unlikely(result: Datum) -> Alternative {
        alternative(Kind::Unlikely, result)
    }

    /// Gives a count from outside, from 0 up to an argument.
    pub const fn up_to(limit: usize) -> Alternative {
        gives(Datum::Count).counting(0, Bound::Argument(limit))
    }

    impl Alternative {
        pub(super) const fn after(self, effects: &'static [Effect]) -> Self {
            Self { effects, ..self }
        }

        pub(super) const fn when(self, condition: Condition) -> Self {
            Self { when: Some(condition), ..self }
        }

        pub(super) const fn when_null(self, argument: usize) -> Self {
            self.when(Condition::Null(argument))
        }

        /// With a count that the world outside chooses.
        pub(super) const fn counting(self, least: i64, most: Bound) -> Self {
            Self { count: Some(Count { least, most, is_input: true }), ..self }
        }

        /// With a count that the call works out.
        pub(super) const fn computing(self, least: i64, most: Bound) -> Self {
            Self { count: Some(Count { least, most, is_input: false }), ..self }
        }
    }
}

const SUBJECTS: [&[Row]; 12] = [
    annotations::ROWS,
    files::ROWS,
    locale::ROWS,
    network::ROWS,
    numbers::ROWS,
    processes::ROWS,
    signals::ROWS,
    stdio::ROWS,
    stdlib::ROWS,
    string::ROWS,
    threads::ROWS,
    time::ROWS,
];

/// The fortified functions that only add arguments at the end.
const FORTIFIED: &str = "memcpy memmove mempcpy memset explicit_bzero strcpy stpcpy strncpy stpncpy \
    strcat strncat strlcpy strlcat wmemcpy wmemmove wmempcpy wmemset wcscpy wcpcpy wcsncpy wcpncpy \
    wcscat wcsncat wcslcpy wcslcat gets read pread pread64 readlink readlinkat realpath getcwd \
    gethostname getdomainname getgroups getlogin_r ttyname_r ptsname_r confstr poll ppoll \
    mbstowcs wcstombs wctomb wcrtomb inet_ntop inet_pton longjmp";

static MODELS: LazyLock<FxHashMap<String, Model>> = LazyLock::new(|| models().collect());

/// Every name that has a row, with its model.
pub fn models() -> impl Iterator<Item = (String, Model)> {
    let named = SUBJECTS.into_iter().flatten().flat_map(|row| {
        let named = |names: &'static str, wide| {
            names.split_whitespace().map(move |name| (name, Model { wide, ..row.model }))
        };
        named(row.names, false).chain(named(row.wide_names, true))
    });
    named
        .flat_map(|(name, model)| [(name.to_owned(), model)].into_iter().chain(listed(name, model)))
}

/// The form of a function with a format that takes a `va_list`, such as `vprintf` for `printf`.
fn listed(name: &str, mut model: Model) -> Option<(String, Model)> {
    let (Builtin::Print { list, .. } | Builtin::Scan { list, .. }) = model.builtin.as_mut()? else {
        return None;
    };
    *list = true;
    let (underscores, rest) = name.split_at(name.find(|letter| letter != '_')?);
    (!rest.starts_with("error")).then(|| (format!("{underscores}v{rest}"), model))
}

/// The model of the library function with this linker name.
pub fn model(name: &str) -> Option<Model> {
    MODELS.get(name).copied().or_else(|| numbers::model(name)).or_else(|| model(plain_name(name)?))
}

/// The same, if it holds for the program's target.
pub fn model_in(program: &Program, name: &str) -> Option<Model> {
    model(name)
        .filter(|model| model.records().all(|record| record.holds_on(&program.library.target)))
}

/// The function of which this is a variant with the same arguments in the same places.
fn plain_name(name: &str) -> Option<&str> {
    let fortified = || {
        let plain = name.strip_prefix("__")?.strip_suffix("_chk")?;
        FORTIFIED.split_whitespace().find(|&known| known == plain)
    };
    let revised = || name.strip_prefix("__isoc99_").or_else(|| name.strip_prefix("__isoc23_"));
    let takes_locale = ["str", "wcs", "is", "to", "wct", "nl_"];
    let localized =
        || name.strip_suffix("_l").filter(|_| takes_locale.iter().any(|s| name.starts_with(s)));
    name.strip_suffix("_unlocked").or_else(revised).or_else(localized).or_else(fortified)
}

/// The model of a function that is configured to allocate the product of these arguments.
///
/// A model lives as long as the process, like those of the table.
pub fn allocator(factors: &[usize], zeroed: bool) -> Model {
    let size = Product(factors.to_vec().leak());
    let block = if zeroed { Block::Zeroed(size) } else { Block::Uninitialized(size) };
    let new = gives(New(Family::Heap, Box::leak(Box::new(block))));
    row("", &[], vec![new, OUT_OF_MEMORY].leak()).model
}

/// The same for one that is configured to free an argument.
pub fn deallocator(pointer: usize) -> Model {
    row("", vec![Frees(pointer, Family::Heap)].leak(), COMPUTED).model
}

#[cfg(test)]
mod tests {
    use super::*;

    fn described(name: &str) -> Model {
        model(name).unwrap_or_else(|| panic!("{name} has no row"))
    }

    #[test]
    fn no_name_has_two_rows() {
        let mut names: Vec<String> = models().map(|entry| entry.0).collect();
        names.sort();
        let repeated: Vec<_> = names.windows(2).filter(|pair| pair[0] == pair[1]).collect();
        assert!(repeated.is_empty(), "{repeated:?}");
    }

    #[test]
    fn variants_share_the_plain_row() {
        for (variant, name) in [
            ("__isoc99_sscanf", "sscanf"),
            ("__isoc23_strtol_l", "strtol"),
            ("__memcpy_chk", "memcpy"),
            ("__pread64_chk", "pread"),
            ("__longjmp_chk", "longjmp"),
            ("fread_unlocked", "fread"),
            ("fopen64", "fopen"),
        ] {
            assert_eq!(described(variant), described(name));
        }
    }

    #[test]
    fn a_function_with_a_format_reads_it() {
        for (name, model) in models() {
            if let Some(Builtin::Print { format, list, .. } | Builtin::Scan { format, list }) =
                model.builtin
            {
                assert!(model.possible_effects().any(|effect| effect == ReadsString(format)));
                assert_eq!(list, name.trim_start_matches('_').starts_with('v'), "{name}");
            }
        }
    }

    /// What the readers of a description take for granted.
    #[test]
    fn every_row_is_well_formed() {
        for (name, model) in models() {
            let overwritten: Vec<_> = model.effects.iter().map(|effect| effect.core()).collect();
            for datum in model.data() {
                if let In(storage, _) = datum {
                    let mut effects = model.possible_effects().chain(overwritten.iter().copied());
                    assert!(effects.any(|effect| effect == Overwrites(storage)), "{name}");
                }
                assert!(!matches!(datum, Lent(storage, _) if !storage.lends), "{name}");
            }
            let loads =
                model.possible_effects().skip(1).any(|effect| matches!(effect, Loads { .. }));
            assert!(!loads, "{name} must load first");
            assert!(model.alternatives.last().is_none_or(|last| last.when.is_none()), "{name}");
            assert!(model.may_return() || model.ending().is_some(), "{name}");
            for alternative in model.alternatives {
                let counts = alternative.data().any(|datum| datum == Datum::Count);
                assert!(!counts || alternative.count.is_some(), "{name}");
                assert!(!(model.keeps_errno && alternative.sets_errno()), "{name}");
            }
        }
    }

    #[test]
    fn functions_that_a_row_would_understate_have_none() {
        for name in ["ioctl", "fcntl", "syscall", "dlopen", "dlsym", "swapcontext"] {
            assert!(model(name).is_none(), "{name}");
        }
    }
}
