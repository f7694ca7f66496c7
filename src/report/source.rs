//! Source lines as the compiler counted them and as people read them.
//!
//! clang counts columns in bytes, a byte-order mark included, and ends a line at LF, CRLF or CR.
//! Reports count characters, so that a file gives the same report however it was saved.

use std::borrow::Cow;
use std::ffi::OsString;
use std::fs;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;

use crate::findings::Position;

const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";
const LARGEST_SOURCE: u64 = 256 << 20;

/// The source files that have been read so far. One that cannot be read has no lines.
#[derive(Debug, Default)]
pub struct Sources(Mutex<FxHashMap<OsString, Arc<Source>>>);

#[derive(Debug, Default)]
pub struct Source {
    lines: Vec<Vec<u8>>,
    marked: bool,
}

/// A source line, cut in two at a position.
pub(super) struct Excerpt {
    pub before: String,
    pub after: String,
}

impl Sources {
    pub fn file(&self, path: &Path) -> Arc<Source> {
        let mut files = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let source = files.entry(path.into());
        source.or_insert_with(|| Arc::new(Source::read(path).unwrap_or_default())).clone()
    }

    pub(super) fn excerpt(&self, position: &Position) -> Option<Excerpt> {
        let source = self.file(&position.file);
        let bytes = source.bytes_of(position.line)?;
        let mark = if source.marked && position.line == 1 { BYTE_ORDER_MARK.len() } else { 0 };
        let offset = (position.column as usize).saturating_sub(1 + mark).min(bytes.len());
        let line = decode(bytes);
        // If the file has changed since it was compiled, the offset may lie inside a character.
        let mut prefixes = (0..=offset).rev().map(|length| decode(&bytes[..length]));
        let before = prefixes.find(|prefix| line.starts_with(&**prefix))?.into_owned();
        let after = line[before.len()..].to_owned();
        Some(Excerpt { before, after })
    }
}

impl Source {
    fn read(path: &Path) -> Option<Self> {
        // Debug information can name anything, and reading a pipe or a terminal would block.
        fs::metadata(path).ok().filter(|file| file.is_file() && file.len() <= LARGEST_SOURCE)?;
        let bytes = fs::read(path).ok()?;
        let lines = (bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&bytes))
            .split(|&byte| byte == b'\n')
            .flat_map(|line| line.strip_suffix(b"\r").unwrap_or(line).split(|&byte| byte == b'\r'))
            .map(<[u8]>::to_vec);
        Some(Self { lines: lines.collect(), marked: bytes.starts_with(BYTE_ORDER_MARK) })
    }

    pub fn lines(&self) -> impl Iterator<Item = Cow<'_, str>> {
        self.lines.iter().map(|line| decode(line))
    }

    pub(super) fn line(&self, number: u32) -> Option<Cow<'_, str>> {
        self.bytes_of(number).map(decode)
    }

    fn bytes_of(&self, line: u32) -> Option<&[u8]> {
        self.lines.get(line.checked_sub(1)? as usize).map(Vec::as_slice)
    }
}

/// The bytes as UTF-8, with any that do not fit it taken for Latin-1.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let mixed = || {
        let chunks = bytes.utf8_chunks().flat_map(|chunk| {
            chunk.valid().chars().chain(chunk.invalid().iter().copied().map(char::from))
        });
        chunks.collect()
    };
    str::from_utf8(bytes).map_or_else(|_| mixed(), Cow::Borrowed)
}
