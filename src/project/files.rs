//! Reading users' files, and giving each file one name.

use std::fs::File;
use std::io::Read;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};

use crate::report::decode;

/// The text of a file in UTF-8, Latin-1 or marked UTF-16, without its byte-order mark.
pub(super) fn read_text(path: &Path, most_mebibytes: u64) -> Result<String> {
    let read = || {
        let (file, limit) = (File::open(path)?, most_mebibytes << 20);
        let mut bytes = Vec::new();
        let fits = file.metadata()?.len() <= limit
            && file.take(limit + 1).read_to_end(&mut bytes)? as u64 <= limit;
        ensure!(fits, "it is larger than the limit of {most_mebibytes} MiB");
        let text = match bytes.as_slice() {
            [0xFF, 0xFE, rest @ ..] => decode_utf16(rest, u16::from_le_bytes),
            [0xFE, 0xFF, rest @ ..] => decode_utf16(rest, u16::from_be_bytes),
            [0xEF, 0xBB, 0xBF, rest @ ..] | rest => decode(rest).into_owned(),
        };
        ensure!(!text.contains('\0'), "it holds NUL bytes; save it as UTF-8 text");
        Ok(text)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(unit).collect();
    String::from_utf16_lossy(&units)
}

/// The absolute name of a file that need not exist, with no link or `..` among its directories.
pub fn resolve(directory: &Path, path: impl AsRef<Path>) -> PathBuf {
    let path = directory.join(with_lost_bytes(path.as_ref()));
    let resolved = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    resolved().unwrap_or_else(|| without_dots(&path))
}

/// The IR keeps names as text, so a byte that is not UTF-8 has to be found again on disk.
fn with_lost_bytes(path: &Path) -> PathBuf {
    path.iter().fold(PathBuf::new(), |directory, name| {
        let on_disk = || {
            let text = name.to_str().filter(|text| text.contains(char::REPLACEMENT_CHARACTER))?;
            let names = directory.read_dir().ok()?.flatten().map(|entry| entry.file_name());
            let mut alike = names.filter(|name| name.to_string_lossy() == text);
            alike.next().filter(|_| alike.next().is_none())
        };
        directory.join(on_disk().as_deref().unwrap_or(name))
    })
}

pub(super) fn without_dots(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for component in path.components() {
        if component == Component::ParentDir {
            plain.pop();
        } else {
            plain.push(component);
        }
    }
    plain
}

/// The top of the Git checkout that holds the directory.
pub fn checkout_root(directory: &Path) -> Option<&Path> {
    directory.ancestors().find(|ancestor| ancestor.join(".git").exists())
}

/// A file name that stands for these parts.
pub(super) fn hashed_name(parts: &[&[u8]]) -> String {
    let digest = Sha256::digest(parts.join(&0));
    digest[..12].iter().map(|byte| format!("{byte:02x}")).collect()
}
