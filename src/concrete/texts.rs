//! Text that enters a concrete run other than from a file: variables, names and packets.

use super::inputs::Purpose;
use super::library::Library;
use super::machine::{End, Machine, Outcome};
use super::values::{Byte, Word};
use crate::checks::Direction;
use crate::trace::Happening;

/// No text that a run reads is longer, nor any field that it prints wider.
pub const LONGEST_TEXT: i64 = 100_000;
/// A read of at most so many bytes is taken to be from a terminal, and not of a whole packet.
const MOST_KEYS: u64 = 4;
/// A trace shows so many characters of a text.
const SHOWN: usize = 40;

/// A text for a trace, from a run whose inputs are all decided.
pub fn quoted(text: &[Byte]) -> String {
    let value = |byte: &Byte| if let Byte::Known(value) = byte { *value } else { b'?' };
    let shown: Vec<u8> = text.iter().take(SHOWN).map(value).collect();
    let rest = Some(text.len() - shown.len()).filter(|rest| *rest > 0);
    let rest = rest.map_or_else(String::new, |rest| format!(" and {rest} more"));
    format!("\"{}\"{rest}", shown.escape_ascii().to_string().replace("\\'", "'"))
}

impl Machine<'_> {
    /// Inputs as the characters that lie in memory.
    pub fn bytes_of(&mut self, words: Vec<Word>) -> Vec<Byte> {
        self.steps += 2 * words.len() as u64;
        words.into_iter().map(|word| self.byte_of(word)).collect()
    }

    /// The next text that the running call reads.
    pub fn next_text(&mut self, (shortest, longest): (i64, i64), limits: (i64, i64)) -> Vec<Byte> {
        let lengths =
            (shortest as usize, longest.clamp(shortest, LONGEST_TEXT.max(shortest)) as usize);
        self.steps += self.inputs.sources() as u64 / 4;
        let key = self.inputs.next_text(self.site);
        let words = self.inputs.text(key, lengths, limits, Purpose::Character);
        self.bytes_of(words)
    }

    fn next_packet(&mut self, room: u64) -> Vec<Byte> {
        let key = self.inputs.next_text(self.site);
        let packet = self.next_text((0, room.min(LONGEST_TEXT as u64) as i64), (0, 255));
        self.inputs.observe_shortage(key, room - packet.len() as u64, self.site);
        packet
    }

    pub fn input_bytes(&mut self, count: u64, low: i64, high: i64) -> Outcome<Vec<Byte>> {
        let count =
            i64::try_from(count).ok().filter(|count| *count <= LONGEST_TEXT).ok_or(End::Astray)?;
        Ok(self.next_text((count, count), (low, high)))
    }

    /// Printable characters, from `shortest` to `longest` of them.
    pub fn input_text(&mut self, shortest: i64, longest: i64, first: u8) -> Outcome<Vec<Byte>> {
        if shortest > LONGEST_TEXT {
            return Err(End::Astray);
        }
        Ok(self.next_text((shortest, longest), (first.into(), b'~'.into())))
    }

    /// Tells of text that the running call has read.
    pub fn tell_read(&mut self, text: &[Byte]) {
        self.tell(|_| Happening::Read(quoted(text)));
    }
}

impl Library<'_, '_> {
    /// `read` and `recv`, which give any number of bytes that fits.
    pub fn read_packet(&mut self) -> Outcome<Word> {
        let room = self.size(2)?;
        if self.fails() {
            self.set_errno(|this| this.error_number())?;
            return Ok(Word::Number(-1));
        }
        let packet = if room <= MOST_KEYS {
            self.machine.next_keys(room)
        } else {
            self.machine.next_packet(room)
        };
        if let Some(target) = self.range(1, packet.len() as u64, Direction::Write)? {
            self.machine.write(target, &packet)?;
        }
        self.machine.tell_read(&packet);
        Ok(Word::Number(packet.len() as i64))
    }
}
