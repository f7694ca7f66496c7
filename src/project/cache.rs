//! The directory that keeps the conclusions of entries and probes between runs, one file for each.
//!
//! A file starts with a digest of its name and its content, so a damaged one reads as absent. It
//! is put in place by a rename, so runs may share the directory.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

use crate::engine::Store;
use crate::ir::{Digest, digest};

/// A digest of heapbound's own source.
const BUILD: &str = env!("HEAPBOUND_BUILD");
/// A larger file is none of ours.
const MOST_BYTES: u64 = 1 << 28;

pub struct CacheDirectory {
    path: PathBuf,
    reads: AtomicUsize,
    writes: AtomicUsize,
    failure: OnceLock<io::Error>,
}

impl CacheDirectory {
    pub fn open(path: &Path) -> Result<Self> {
        fs::create_dir_all(path)
            .with_context(|| format!("cannot make the cache {}", path.display()))?;
        let (reads, writes, failure) = Default::default();
        Ok(Self { path: path.to_owned(), reads, writes, failure })
    }

    /// What the cache has done for this run.
    pub fn summary(&self) -> String {
        let [reads, writes] =
            [&self.reads, &self.writes].map(|count| count.load(Ordering::Relaxed));
        let failure = self.failure.get().map(|error| format!("; it cannot be written: {error}"));
        format!(
            "the cache had {} of {reads} results{}",
            reads.saturating_sub(writes),
            failure.unwrap_or_default()
        )
    }

    fn file(&self, key: Digest) -> PathBuf {
        self.path.join(format!("{:032x}.entry", digest((BUILD, key))))
    }
}

fn seal(key: Digest, bytes: &[u8]) -> [u8; 16] {
    digest((BUILD, key, bytes)).to_le_bytes()
}

impl Store for CacheDirectory {
    fn read(&self, key: Digest) -> Option<Vec<u8>> {
        self.reads.fetch_add(1, Ordering::Relaxed);
        let path = self.file(key);
        fs::metadata(&path).ok().filter(|file| file.is_file() && file.len() <= MOST_BYTES)?;
        let content = fs::read(path).ok()?;
        let (found, bytes) = content.split_first_chunk()?;
        (*found == seal(key, bytes)).then(|| bytes.to_vec())
    }

    fn write(&self, key: Digest, bytes: &[u8]) {
        self.writes.fetch_add(1, Ordering::Relaxed);
        let written = NamedTempFile::new_in(&self.path).and_then(|mut file| {
            file.write_all(&[&seal(key, bytes), bytes].concat())?;
            Ok(file.persist(self.file(key))?)
        });
        if let Err(error) = written {
            self.failure.get_or_init(|| error);
        }
    }
}
