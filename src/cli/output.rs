//! Where reports and messages go.
//!
//! A report file is written beside its place and renamed into it, so it is replaced whole or not
//! at all. What cannot be replaced, such as a pipe or a device, is written to directly.

use std::fs::{self, OpenOptions, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anstream::adapter::strip_str;
use anyhow::{Context, Result, bail, ensure};
use tempfile::NamedTempFile;

use crate::report::printable_lines;

const MOST_LINKS: usize = 40;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Destination {
    Stdout,
    Stderr,
    Stream(PathBuf),
    /// A regular file, present or not, with every symbolic link resolved.
    File(PathBuf),
}

impl Destination {
    /// Fails now, and not after a long analysis, if the report could not be written.
    pub fn open(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path.filter(|&path| path != Path::new("-")) else {
            return Ok(Self::Stdout);
        };
        Self::resolve(path).with_context(|| format!("cannot write {}", path.display()))
    }

    fn resolve(path: &Path) -> Result<Self> {
        let own_descriptors = PathBuf::from(format!("/proc/{}/fd", std::process::id()));
        ensure!(!path.is_dir(), "it is a directory");
        let mut path = std::path::absolute(path)?;
        for _ in 0..MOST_LINKS {
            let (Some(directory), Some(name)) = (path.parent(), path.file_name()) else { break };
            let directory = directory.canonicalize()?;
            let file = directory.join(name);
            // /dev/stdout and /dev/fd/N lead here. The file behind them is the shell's to manage.
            if directory == own_descriptors {
                return Ok(match name.to_str() {
                    Some("1") => Self::Stdout,
                    Some("2") => Self::Stderr,
                    _ => Self::Stream(file),
                });
            }
            match fs::symlink_metadata(&file) {
                Ok(found) if found.is_symlink() => path = directory.join(fs::read_link(&file)?),
                Ok(found) if !found.is_file() => return Ok(Self::Stream(file)),
                Ok(found) if found.permissions().readonly() => bail!("it is read-only"),
                _ => return Ok(temporary_beside(&file).map(|_| Self::File(file))?),
            }
        }
        bail!("it does not lead to a file")
    }

    pub fn would_replace(&self, path: &Path) -> bool {
        matches!(self, Self::File(file) if path.canonicalize().is_ok_and(|path| path == *file))
    }

    /// Colours in the text are kept only for a terminal that wants them.
    pub fn write(&self, text: &str) -> Result<()> {
        let plain = || strip_str(text).to_string();
        let (written, name) = match self {
            Self::Stdout => (send(anstream::stdout(), text), Path::new("to standard output")),
            Self::Stderr => (send(anstream::stderr(), text), Path::new("to standard error")),
            Self::Stream(path) => {
                let stream = OpenOptions::new().append(true).open(path);
                (stream.and_then(|stream| send(stream, &plain())), &**path)
            }
            Self::File(path) => (replace(path, &plain()), &**path),
        };
        written.with_context(|| format!("cannot write {}", name.display()))
    }
}

/// A reader that stops early, as `head` does, has all that it wanted.
fn send(mut stream: impl Write, text: &str) -> io::Result<()> {
    match stream.write_all(text.as_bytes()).and_then(|()| stream.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome,
    }
}

fn replace(path: &Path, text: &str) -> io::Result<()> {
    let mut temporary = temporary_beside(path)?;
    let file = temporary.as_file_mut();
    if let Ok(old) = fs::metadata(path) {
        file.set_permissions(old.permissions())?;
    }
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    temporary.persist(path)?;
    Ok(())
}

fn temporary_beside(path: &Path) -> io::Result<NamedTempFile> {
    tempfile::Builder::new()
        .prefix(".heapbound-")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(path.parent().unwrap_or(path))
        // The temporary file's name would only puzzle the user.
        .map_err(|error| error.kind().into())
}

/// Says something on stderr. If that is closed, there is nobody left to tell.
pub(super) fn tell(message: &str) {
    let _ = writeln!(io::stderr(), "heapbound: {}", printable_lines(message));
}
