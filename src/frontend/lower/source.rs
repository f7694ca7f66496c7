//! Source files and positions in them.

use std::path::{Path, PathBuf};

use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;

use crate::frontend::MAX_INPUT_BYTES;
use crate::frontend::llvm::{DebugLocation, Node, Value};
use crate::ir::{FileId, Location, SourceFile};

/// Directories that hold the C library's and the compiler's headers, under any system root.
const SYSTEM_DIRECTORIES: [&str; 3] = ["/usr/include/", "/lib/clang/", "/lib/gcc/"];

#[derive(Default)]
pub(super) struct Sources<'m> {
    files: PrimaryMap<FileId, SourceFile>,
    by_path: FxHashMap<PathBuf, FileId>,
    by_node: FxHashMap<Node<'m>, File>,
    lines: FxHashMap<FileId, Vec<Vec<u8>>>,
}

#[derive(Clone, Copy)]
struct File {
    id: FileId,
    is_system: bool,
}

impl<'m> Sources<'m> {
    pub fn into_files(self) -> PrimaryMap<FileId, SourceFile> {
        self.files
    }

    fn file(&mut self, node: Node<'m>) -> File {
        *self.by_node.entry(node).or_insert_with(|| {
            let path = node.path();
            let text = path.to_string_lossy();
            let is_system = SYSTEM_DIRECTORIES.iter().any(|directory| text.contains(directory));
            let entry = self.by_path.entry(path.clone());
            File { id: *entry.or_insert_with(|| self.files.push(SourceFile { path })), is_system }
        })
    }

    pub fn is_in_system_header(&mut self, at: DebugLocation<'m>) -> bool {
        at.file.is_some_and(|file| self.file(file).is_system)
    }

    pub fn location(&mut self, at: DebugLocation<'m>) -> Option<Location> {
        let file = self.file(at.file.filter(|_| at.line != 0)?).id;
        Some(Location { file, line: at.line, column: at.column })
    }

    /// The innermost place outside the system's headers that an instruction stems from.
    pub fn user_location(&mut self, instruction: Value<'m>) -> Option<Location> {
        let in_user_code = instruction.locations().find(|&at| !self.is_in_system_header(at));
        self.location(in_user_code.or_else(|| instruction.locations().last())?)
    }

    /// Whether the source is at hand and has a `return` statement here. In bitcode, a `return`
    /// without a value looks like any other jump to the end of the function.
    pub fn has_return_at(&mut self, at: Location) -> bool {
        let lines = self.lines.entry(at.file);
        let lines = lines.or_insert_with(|| read_lines(&self.files[at.file].path));
        let line = lines.get(at.line as usize - 1);
        let text = line.and_then(|line| line.get((at.column as usize).checked_sub(1)?..));
        let rest = text.and_then(|text| text.strip_prefix(b"return"));
        let continues_word = |next: &u8| next.is_ascii_alphanumeric() || *next == b'_';
        rest.is_some_and(|rest| !rest.first().is_some_and(continues_word))
    }
}

fn read_lines(path: &Path) -> Vec<Vec<u8>> {
    let plausible =
        |file: std::fs::Metadata| file.is_file() && (1..MAX_INPUT_BYTES).contains(&file.len());
    let text = path.metadata().is_ok_and(plausible).then(|| std::fs::read(path).ok()).flatten();
    text.unwrap_or_default().split(|&byte| byte == b'\n').map(<[u8]>::to_vec).collect()
}
