//! The files that a concrete run reads through streams.
//!
//! A file is one text, which is drawn when the program first needs it. Until then `scanf` may make up
//! its start, field by field, since a number is better steered than its digits.

use super::inputs::Purpose;
use super::library::{Library, NULL};
use super::machine::{End, Machine, Outcome};
use super::strings::TERMINATOR;
use super::tape::Key;
use super::texts::LONGEST_TEXT;
use super::values::{Address, Byte, Word};
use crate::checks::Direction;
use crate::libc::Family;
use crate::program::AllocationSite;
use crate::trace::Happening;

pub const END_OF_FILE: Word = Word::Number(-1);
/// The size of the block that `getline` starts with.
const FIRST_LINE_BYTES: u64 = 120;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Channel {
    Console,
    /// What is read from descriptors, a key or a few at a time.
    Keys,
    /// By the block of its `FILE`.
    Stream(usize),
}

#[derive(Clone, Default)]
pub struct File {
    /// Where its name lies. A name that is opened twice gives the same text.
    name: Option<Word>,
    pub bytes: Vec<Byte>,
    /// Whether it has no more than its `bytes`.
    pub is_whole: bool,
    key: Option<Key>,
}

/// An open stream.
#[derive(Clone, Copy)]
pub struct Cursor {
    channel: Channel,
    /// `None` if it is not open for reading alone.
    file: Option<usize>,
    pub position: usize,
    pub pushed_back: Option<Byte>,
    pub is_at_end: bool,
}

#[derive(Clone, Default)]
pub struct Files {
    pub all: Vec<File>,
    pub cursors: Vec<Cursor>,
}

impl Files {
    pub fn clear(&mut self) {
        self.all.clear();
        self.cursors.clear();
    }

    /// Opens a stream, on the file with this name if it `reads`.
    pub fn open(&mut self, channel: Channel, reads: bool, name: Option<Word>) -> usize {
        let file = reads.then(|| {
            self.all.iter().position(|file| name.is_some() && file.name == name).unwrap_or_else(
                || {
                    self.all.push(File { name, ..File::default() });
                    self.all.len() - 1
                },
            )
        });
        self.cursors.push(Cursor {
            channel,
            file,
            position: 0,
            pushed_back: None,
            is_at_end: false,
        });
        self.cursors.len() - 1
    }

    fn cursor(&self, channel: Channel) -> Option<usize> {
        self.cursors.iter().rposition(|cursor| cursor.channel == channel)
    }

    pub fn is_open(&self, block: usize) -> bool {
        self.cursor(Channel::Stream(block)).is_some()
    }

    /// What a stream has to read, as far as the run has decided that.
    pub fn contents(&self, channel: Channel) -> Option<&[Byte]> {
        Some(&self.all[self.cursors[self.cursor(channel)?].file?].bytes)
    }

    /// That of a cursor which reads.
    pub fn file(&mut self, cursor: usize) -> &mut File {
        &mut self.all[self.cursors[cursor].file.expect("a cursor that reads has a file")]
    }
}

impl Machine<'_> {
    /// Draws the rest of a file, and gives its length.
    fn complete(&mut self, cursor: usize) -> usize {
        if !self.files.file(cursor).is_whole {
            let key = Key::File(self.files.cursors[cursor].file.unwrap_or(0) as u32);
            let words =
                self.inputs.text(key, (0, LONGEST_TEXT as usize), (0, 255), Purpose::Character);
            let (rest, file) = (self.bytes_of(words), self.files.file(cursor));
            file.bytes.extend(rest);
            (file.is_whole, file.key) = (true, Some(key));
        }
        self.files.file(cursor).bytes.len()
    }

    fn next_byte(&mut self, cursor: usize) -> Option<Byte> {
        let length = self.complete(cursor);
        let own = &mut self.files.cursors[cursor];
        own.pushed_back.take().or_else(|| {
            let own = &mut self.files.cursors[cursor];
            let position = own.position;
            (own.position, own.is_at_end) =
                (position + usize::from(position < length), position >= length);
            self.files.file(cursor).bytes.get(position).copied()
        })
    }

    /// At most so many bytes of one text, so that a long run of them can be grown as a whole.
    pub fn next_keys(&mut self, most: u64) -> Vec<Byte> {
        let cursor = self
            .files
            .cursor(Channel::Keys)
            .unwrap_or_else(|| self.files.open(Channel::Keys, true, None));
        (0..most).map_while(|_| self.next_byte(cursor)).collect()
    }

    /// At most so many bytes, up to and with a delimiter.
    fn next_line(&mut self, cursor: usize, most: usize, delimiter: u8) -> Outcome<Vec<Byte>> {
        let mut line = Vec::new();
        while let Some(byte) = (line.len() < most).then(|| self.next_byte(cursor)).flatten() {
            line.push(byte);
            self.steps += 1;
            if self.is_character(byte, delimiter).ok_or(End::Astray)? {
                break;
            }
        }
        self.tell(|_| {
            if line.is_empty() {
                Happening::Fails(0)
            } else {
                Happening::Read(super::quoted(&line))
            }
        });
        Ok(line)
    }
}

impl Library<'_, '_> {
    /// The result of a function on streams, if this is one.
    pub fn stream_function(&mut self) -> Outcome<Option<Word>> {
        let name = self.name.strip_suffix("_unlocked").unwrap_or(self.name);
        Ok(Some(match name {
            "fopen" | "fopen64" | "popen" | "fdopen" => self.open(name != "fdopen")?,
            "getchar" => self.read_byte(None)?,
            "fgetc" | "getc" | "_IO_getc" => self.read_byte(Some(0))?,
            "ungetc" => self.push_back()?,
            "fread" => self.read_items()?,
            "feof" | "ferror" | "clearerr" | "rewind" | "ftell" | "ftello" | "ftello64"
            | "fseek" | "fseeko" | "fseeko64" => match self.cursor(Some(0)) {
                Err(End::Astray) if name == "ferror" => Word::Number(0),
                Err(End::Astray) => return Ok(None),
                cursor => self.locate(name, cursor?)?,
            },
            "read" | "pread" | "pread64" | "recv" => self.read_packet()?,
            _ => return Ok(None),
        }))
    }

    fn open(&mut self, has_name: bool) -> Outcome<Word> {
        let (stream, mode) = (self.described()?, self.text(1)?);
        if let Word::Address(address) = stream {
            let (reads, name) = (mode.starts_with(b"r") && !mode.contains(&b'+'), self.argument(0));
            self.machine.files.open(
                Channel::Stream(address.block),
                reads,
                has_name.then_some(name),
            );
        }
        Ok(stream)
    }

    /// The cursor of the stream in an argument, or else of the standard input, if that reads.
    pub fn cursor(&mut self, index: Option<usize>) -> Outcome<usize> {
        let stream = index
            .map(|index| self.machine.enter(self.operand(index), Direction::Read))
            .transpose()?;
        let globals = &self.machine.context.program.library.globals;
        let (channel, reads) = match stream
            .map(|at| (at.block, self.machine.blocks[at.block].allocation_site))
        {
            None => (Channel::Console, true),
            Some((_, AllocationSite::Global(global))) if globals.get("*stdin") == Some(&global) => {
                (Channel::Console, true)
            }
            Some((block, site)) => {
                (Channel::Stream(block), matches!(site, AllocationSite::Input(_)))
            }
        };
        let files = &mut self.machine.files;
        let cursor = files.cursor(channel).unwrap_or_else(|| files.open(channel, reads, None));
        files.cursors[cursor].file.map(|_| cursor).ok_or(End::Astray)
    }

    fn read_byte(&mut self, index: Option<usize>) -> Outcome<Word> {
        let cursor = self.cursor(index)?;
        let word =
            self.machine.next_byte(cursor).map_or(END_OF_FILE, |byte| self.machine.word_of(byte));
        if let Word::Number(number) = word {
            self.machine.tell(|_| Happening::Input(number.into()));
        }
        Ok(word)
    }

    fn push_back(&mut self) -> Outcome<Word> {
        let (cursor, character) = (self.cursor(Some(1))?, self.machine.traced(self.operand(0)));
        if !matches!(character, Word::Number(number) if number as i32 == -1) {
            let (byte, own) =
                (self.machine.byte_of(character), &mut self.machine.files.cursors[cursor]);
            own.is_at_end = false;
            own.pushed_back.replace(byte).map_or(Ok(()), |_| Err(End::Astray))?;
        }
        Ok(character)
    }

    fn read_items(&mut self) -> Outcome<Word> {
        let (cursor, size, wanted) = (self.cursor(Some(3))?, self.size(1)?, self.product(&[1, 2])?);
        let bytes: Vec<Byte> = (0..wanted).map_while(|_| self.machine.next_byte(cursor)).collect();
        if let Some(key) = self.machine.files.file(cursor).key {
            self.machine.inputs.observe_shortage(
                key,
                wanted - bytes.len() as u64,
                self.machine.site,
            );
        }
        self.machine.steps += bytes.len() as u64 / 4;
        if let Some(target) = self.range(0, bytes.len() as u64, Direction::Write)? {
            self.machine.write(target, &bytes)?;
        }
        self.machine.tell_read(&bytes);
        Ok(Word::Number((bytes.len() as u64 / size.max(1)) as i64))
    }

    /// Tells or changes where a stream is.
    fn locate(&mut self, name: &str, cursor: usize) -> Outcome<Word> {
        let Cursor { position, pushed_back, is_at_end, .. } = self.machine.files.cursors[cursor];
        let here = position as i128 - i128::from(pushed_back.is_some());
        let target = match name {
            "feof" => return Ok(Word::Number(is_at_end.into())),
            // What has looked like the end of the file may have been an error.
            "ferror" => return Ok(Word::Number((is_at_end && self.fails()).into())),
            "clearerr" => here,
            "rewind" => 0,
            _ if self.fails() => {
                return self.set_errno(|this| this.error_number()).map(|()| END_OF_FILE);
            }
            _ if name.starts_with("ftell") => return Ok(Word::Number(here as i64)),
            _ => {
                let ends = [0, here, self.machine.complete(cursor) as i128];
                ends.get(self.size(2)? as usize).ok_or(End::Astray)?
                    + self.machine.number(self.operand(1), true)?
            }
        };
        let Ok(position) = usize::try_from(target) else { return Ok(END_OF_FILE) };
        let own = &mut self.machine.files.cursors[cursor];
        (own.position, own.pushed_back, own.is_at_end) = (position, None, false);
        Ok(Word::Number(0))
    }

    /// `fgets`.
    pub fn read_line(&mut self) -> Outcome<Word> {
        let (cursor, room) =
            (self.cursor(Some(2))?, self.machine.number(self.operand(1), true)? - 1);
        let most = usize::try_from(room).ok().filter(|most| *most > 0).ok_or(End::Astray)?;
        let line = self.machine.next_line(cursor, most, b'\n')?;
        if line.is_empty() {
            return Ok(NULL);
        }
        self.put_string(0, 0, &line)?;
        Ok(self.argument(0))
    }

    /// `getline` and `getdelim`, whose block so far is in the argument `held`.
    pub fn read_whole_line(&mut self, held: usize) -> Outcome<Word> {
        let (cursor, width) =
            (self.cursor(Some(held - 1))?, self.machine.context.program.pointer_bytes);
        let delimiter = if held > 3 { self.size(2)? as u8 } else { b'\n' };
        let line = self.machine.next_line(cursor, usize::MAX, delimiter)?;
        let place = self.machine.access(self.operand(1), width, Direction::Read)?;
        let size = self.machine.load(place, width)?;
        let size = if self.argument(held) == NULL {
            0
        } else {
            self.machine.pinned(size).ok_or(End::Astray)? as u64
        };
        let target = match size > line.len() as u64 {
            true => {
                self.machine.access(self.operand(held), line.len() as u64 + 1, Direction::Write)?
            }
            false => {
                self.enlarge(held, (line.len() as u64 + 1).max(2 * size).max(FIRST_LINE_BYTES))?
            }
        };
        if line.is_empty() {
            return Ok(END_OF_FILE);
        }
        self.machine.write(target, &[&line[..], &[TERMINATOR]].concat())?;
        Ok(Word::Number(line.len() as i64))
    }

    fn enlarge(&mut self, held: usize, size: u64) -> Outcome<Address> {
        let (old, width) =
            (self.victim(held, Family::Heap)?, self.machine.context.program.pointer_bytes);
        let new = self.allocate(size, Byte::Uninitialized)?;
        old.into_iter().for_each(|old| self.release_whole(old, Family::Heap));
        self.machine.put(self.operand(0), width, Word::Address(new))?;
        self.machine.put(self.operand(1), width, Word::Number(size as i64))?;
        Ok(new)
    }
}
