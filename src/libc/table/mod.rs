//! The rows, grouped by header.
//!
//! A row follows the C standard and POSIX, with the linker names of glibc, musl and the BSDs. A
//! function that a row would understate has none, and is then an unknown function: `strtok_r` and
//! `setvbuf`, for instance, keep a pointer besides using it.

mod annotations;
mod numbers;
mod posix;
mod stdio;
mod stdlib;
mod string;

use super::{Builtin, Length, Model, Returns, Use};

/// The model of the library function with this linker name.
pub fn model(name: &str) -> Option<Model> {
    exact(name).or_else(|| exact(plain_name(name)?))
}

fn exact(name: &str) -> Option<Model> {
    let headers =
        [string::row, stdlib::row, stdio::row, posix::row, numbers::row, annotations::row];
    headers.iter().find_map(|row| row(name))
}

/// The function of which this is a variant with the same arguments in the same places.
fn plain_name(name: &str) -> Option<&str> {
    /// The fortified functions that only add arguments at the end.
    const FORTIFIED: &str = "memcpy memmove mempcpy memset explicit_bzero strcpy stpcpy strncpy \
        strcat strncat strlcpy strlcat wmemcpy wmemmove wmempcpy wmemset wcscpy wcpcpy wcsncpy \
        wcscat wcsncat wcslcpy wcslcat gets read pread pread64 recv readlink readlinkat realpath \
        gethostname longjmp";
    let fortified = || {
        let plain = name.strip_prefix("__")?.strip_suffix("_chk")?;
        FORTIFIED.split(' ').find(|&known| known == plain)
    };
    let revised = || name.strip_prefix("__isoc99_").or_else(|| name.strip_prefix("__isoc23_"));
    name.strip_suffix("_unlocked").or_else(revised).or_else(fortified)
}

/// The result of a `void` function.
const NOTHING: Returns = Returns::Computed;
/// Any value of the result's type.
const ANY: Returns = Returns::Input(i64::MIN, i64::MAX);
/// Zero, or -1 on failure.
const STATUS: Returns = Returns::Input(-1, 0);
/// An `int` that is not negative, or -1 on failure.
const NATURAL_OR_FAILURE: Returns = Returns::Input(-1, INT_MAX);
const INT_MAX: i64 = i32::MAX as i64;

const OPTIONAL_STRING: Use = Use::Optional(&Use::String);
const WRITES_INT: Use = Use::Writes(Length::Bytes(4));
const WRITES_WORD: Use = Use::Writes(Length::Words(1));

const fn plain(arguments: &'static [Use], result: Returns) -> Model {
    Model { arguments, result, wide: false, builtin: None }
}

const fn builtin(arguments: &'static [Use], result: Returns, builtin: Builtin) -> Model {
    Model { builtin: Some(builtin), ..plain(arguments, result) }
}

/// The `wchar_t` form of the function with this name.
fn wide(narrow: &str) -> Option<Model> {
    exact(narrow).map(|model| Model { wide: true, ..model })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::libc::Sink;

    fn builtin_of(name: &str) -> Option<Builtin> {
        model(name).unwrap_or_else(|| panic!("{name} has no row")).builtin
    }

    #[test]
    fn variants_share_the_plain_row() {
        for (variant, name) in [
            ("__isoc99_sscanf", "sscanf"),
            ("__isoc23_strtol", "strtol"),
            ("__memcpy_chk", "memcpy"),
            ("__pread64_chk", "pread"),
            ("__longjmp_chk", "longjmp"),
            ("fread_unlocked", "fread"),
            ("fopen64", "fopen"),
        ] {
            assert_eq!(builtin_of(variant), builtin_of(name));
            assert_eq!(model(variant).unwrap().arguments, model(name).unwrap().arguments);
        }
    }

    #[test]
    fn fortified_forms_with_moved_arguments_have_rows_of_their_own() {
        let print = Builtin::Print { format: 4, sink: Sink::BoundedBuffer, list: false };
        assert_eq!(builtin_of("__snprintf_chk"), Some(print));
        assert_eq!(model("__fread_chk").unwrap().arguments[0], Use::Writes(Length::Product(2, 3)));
        assert_eq!(builtin_of("__fgets_chk"), None);
    }

    #[test]
    fn a_format_is_the_last_argument_of_its_row() {
        let printers = ["", "f", "d", "s", "sn", "as", "w", "fw", "sw"].into_iter().flat_map(|p| {
            ["", "v"].map(|v| [format!("{v}{p}printf"), format!("__{v}{p}printf_chk")]).concat()
        });
        let scanners = ["", "f", "s", "w", "fw", "sw"]
            .into_iter()
            .flat_map(|p| [format!("{p}scanf"), format!("__isoc99_v{p}scanf")]);
        for name in printers.chain(scanners) {
            let Some(Builtin::Print { format, list, .. } | Builtin::Scan { format, list }) =
                builtin_of(&name)
            else {
                panic!("{name} takes no format");
            };
            let row = model(&name).unwrap();
            assert_eq!(row.arguments[format..], [Use::String], "{name}");
            assert_eq!((list, row.wide), (name.contains('v'), name.contains('w')), "{name}");
        }
    }

    #[test]
    fn functions_that_a_row_would_understate_have_none() {
        for name in ["strtok_r", "strsep", "setvbuf", "putenv", "getcwd", "__getcwd_chk", "mmap"] {
            assert!(model(name).is_none(), "{name}");
        }
    }
}
