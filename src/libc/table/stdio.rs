//! `stdio.h`, its forms in `wchar.h`, and other functions that take a format.
//!
//! The row of a function with a format ends at the format, which says how the rest are used.

use super::{
    ANY, INT_MAX, NATURAL_OR_FAILURE, NOTHING, OPTIONAL_STRING, STATUS, WRITES_WORD, builtin,
    plain, wide,
};
use crate::libc::Length::{Argument, Product, Unknown, Unlimited};
use crate::libc::Returns::{ArgumentOrNull, Computed, CountUpTo, HandleOrNull, Input};
use crate::libc::Use::{Handle, Optional, Reads, String, Value, Writes, WritesString};
use crate::libc::{Builtin, Model, Returns, Sink, Use};

pub(super) fn row(name: &str) -> Option<Model> {
    streams(name).or_else(|| transfers(name)).or_else(|| formatted(name))
}

fn streams(name: &str) -> Option<Model> {
    Some(match name {
        "fopen" | "fopen64" | "popen" => plain(&[String, String], HandleOrNull),
        "fdopen" => plain(&[Value, String], HandleOrNull),
        "freopen" | "freopen64" => plain(&[OPTIONAL_STRING, String, Handle], ArgumentOrNull(2)),
        "tmpfile" | "tmpfile64" => plain(&[], HandleOrNull),
        "fclose" | "fseek" | "fseeko" | "fseeko64" => plain(&[Handle], STATUS),
        "fflush" => plain(&[Optional(&Handle)], STATUS),
        "ftell" | "ftello" | "ftello64" => plain(&[Handle], Input(-1, i64::MAX)),
        "fgetpos" | "fgetpos64" => plain(&[Handle, Writes(Unknown)], ANY),
        "fsetpos" | "fsetpos64" => plain(&[Handle, Reads(Unknown)], ANY),
        "feof" | "ferror" | "pclose" | "ftrylockfile" | "fwide" => plain(&[Handle], ANY),
        "fileno" => plain(&[Handle], NATURAL_OR_FAILURE),
        "rewind" | "clearerr" | "flockfile" | "funlockfile" | "setlinebuf" => {
            plain(&[Handle], NOTHING)
        }
        "remove" => plain(&[String], STATUS),
        "rename" => plain(&[String, String], STATUS),
        "perror" => plain(&[OPTIONAL_STRING], NOTHING),
        _ => return None,
    })
}

fn transfers(name: &str) -> Option<Model> {
    const BYTE: Returns = Input(-1, 255);
    const LENGTH: Returns = Input(-1, i64::MAX);
    const LINE: Returns = ArgumentOrNull(0);
    Some(match name {
        "getchar" | "putchar" => plain(&[], BYTE),
        "fgetc" | "getc" | "_IO_getc" | "__uflow" | "__overflow" => plain(&[Handle], BYTE),
        "fputc" | "putc" | "_IO_putc" | "ungetc" => plain(&[Value, Handle], BYTE),
        "getwchar" | "putwchar" => plain(&[], NATURAL_OR_FAILURE),
        "fgetwc" | "getwc" => plain(&[Handle], NATURAL_OR_FAILURE),
        "fputwc" | "putwc" | "ungetwc" => plain(&[Value, Handle], ANY),
        "puts" => plain(&[String], NATURAL_OR_FAILURE),
        "fputs" => plain(&[String, Handle], NATURAL_OR_FAILURE),
        "fputws" => wide("fputs")?,
        "gets" => plain(&[WritesString(Unlimited)], LINE),
        "fgets" => builtin(&[WritesString(Argument(1)), Value, Handle], LINE, Builtin::Fgets),
        "fgetws" => wide("fgets")?,
        // These leave no terminator when they fail.
        "__fgets_chk" | "__fgets_unlocked_chk" => {
            plain(&[Writes(Argument(2)), Value, Value, Handle], LINE)
        }
        "__fgetws_chk" => wide("__fgets_chk")?,
        "getline" => builtin(&[WRITES_WORD, WRITES_WORD, Handle], LENGTH, Builtin::Getline),
        "getdelim" | "__getdelim" => {
            builtin(&[WRITES_WORD, WRITES_WORD, Value, Handle], LENGTH, Builtin::Getline)
        }
        "fread" => plain(&[Writes(Product(1, 2)), Value, Value, Handle], CountUpTo(0, 2)),
        "__fread_chk" | "__fread_unlocked_chk" => {
            plain(&[Writes(Product(2, 3)), Value, Value, Value, Handle], CountUpTo(0, 3))
        }
        "fwrite" => plain(&[Reads(Product(1, 2)), Value, Value, Handle], CountUpTo(0, 2)),
        _ => return None,
    })
}

/// Reads a name such as `__vfwprintf_chk` as its parts: fortified, `v`, `f`, `w`, `printf`.
fn formatted(name: &str) -> Option<Model> {
    let fortified = name.strip_prefix("__").and_then(|name| name.strip_suffix("_chk"));
    let name = fortified.unwrap_or(name);
    let (name, list) = name.strip_prefix('v').map_or((name, false), |name| (name, true));
    let (name, wide) = match name {
        "wprintf" => ("printf", true),
        "fwprintf" => ("fprintf", true),
        "swprintf" => ("snprintf", true),
        "wscanf" => ("scanf", true),
        "fwscanf" => ("fscanf", true),
        "swscanf" => ("sscanf", true),
        _ => (name, false),
    };
    let model = print(name, fortified.is_some(), list).or_else(|| scan(name, list))?;
    Some(Model { wide, ..model })
}

fn print(name: &str, fortified: bool, list: bool) -> Option<Model> {
    const BUFFER: Use = WritesString(Unknown);
    const BOUNDED: Use = Optional(&WritesString(Argument(1)));
    let (arguments, sink): (&[Use], _) = match (name, fortified) {
        ("printf", false) => (&[String], Sink::Stream),
        ("printf", true) | ("dprintf" | "syslog", false) => (&[Value, String], Sink::Stream),
        ("dprintf" | "syslog", true) => (&[Value, Value, String], Sink::Stream),
        ("fprintf", false) => (&[Handle, String], Sink::Stream),
        ("fprintf", true) => (&[Handle, Value, String], Sink::Stream),
        ("sprintf", false) => (&[BUFFER, String], Sink::Buffer),
        ("sprintf", true) => (&[BUFFER, Value, Value, String], Sink::Buffer),
        ("snprintf", false) => (&[BOUNDED, Value, String], Sink::BoundedBuffer),
        ("snprintf", true) => (&[BOUNDED, Value, Value, Value, String], Sink::BoundedBuffer),
        ("asprintf", false) => (&[WRITES_WORD, String], Sink::NewBlock),
        ("asprintf", true) => (&[WRITES_WORD, Value, String], Sink::NewBlock),
        _ => return None,
    };
    let result = match sink {
        Sink::Stream | Sink::NewBlock => NATURAL_OR_FAILURE,
        Sink::Buffer | Sink::BoundedBuffer => Computed,
    };
    Some(builtin(arguments, result, Builtin::Print { format: arguments.len() - 1, sink, list }))
}

fn scan(name: &str, list: bool) -> Option<Model> {
    let (arguments, result): (&[Use], _) = match name {
        "scanf" => (&[String], Input(-1, INT_MAX)),
        "fscanf" => (&[Handle, String], Input(-1, INT_MAX)),
        "sscanf" => (&[String, String], Computed),
        _ => return None,
    };
    Some(builtin(arguments, result, Builtin::Scan { format: arguments.len() - 1, list }))
}
