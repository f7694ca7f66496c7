//! Character classes, whether they are tested by a call or, as glibc's macros do, in a table.

use super::Library;
use crate::engine::message::callee_name;
use crate::engine::names::Maker;
use crate::engine::state::Role;
use crate::engine::transfer::{Access, Attempt, Step, exact_quotient};
use crate::memory::{Derivation, Int, Source, Value};
use crate::numeric::{Constraint, Linear};

/// A class's function, its bit in glibc's table on a little-endian target, and its ASCII members.
type Class = (&'static str, i128, &'static [(u8, u8)]);

const CLASSES: [Class; 12] = [
    ("isupper", 0x100, &[(b'A', b'Z')]),
    ("islower", 0x200, &[(b'a', b'z')]),
    ("isalpha", 0x400, &[(b'A', b'Z'), (b'a', b'z')]),
    ("isdigit", 0x800, &[(b'0', b'9')]),
    ("isxdigit", 0x1000, &[(b'0', b'9'), (b'A', b'F'), (b'a', b'f')]),
    ("isspace", 0x2000, &[(b'\t', b'\r'), (b' ', b' ')]),
    ("isprint", 0x4000, &[(b' ', b'~')]),
    ("isgraph", 0x8000, &[(b'!', b'~')]),
    ("isblank", 0x1, &[(b'\t', b'\t'), (b' ', b' ')]),
    ("iscntrl", 0x2, &[(0, 0x1f), (0x7f, 0x7f)]),
    ("ispunct", 0x4, &[(b'!', b'/'), (b':', b'@'), (b'[', b'`'), (b'{', b'~')]),
    ("isalnum", 0x8, &[(b'0', b'9'), (b'A', b'Z'), (b'a', b'z')]),
];

fn has_member((_, _, members): &Class, character: i128) -> bool {
    members.iter().any(|&(first, last)| (first.into()..=last.into()).contains(&character))
}

/// What the function with this name says of a character in the C locale, if it tests a class.
pub fn is_in_class(name: &str, character: i128) -> Option<bool> {
    CLASSES.iter().find(|class| class.0 == name).map(|class| has_member(class, character))
}

/// A character's entry in glibc's table for the C locale.
pub fn classes_of(character: i128) -> u16 {
    CLASSES.iter().filter(|class| has_member(class, character)).map(|class| class.1 as u16).sum()
}

impl Step<'_, '_> {
    /// Whether a character is in a class, unless that depends on a locale that may have been set.
    fn membership(
        &mut self,
        character: &Linear,
        (name, _, members): Class,
    ) -> Attempt<Option<bool>> {
        for &(first, last) in members {
            if self.settle(Constraint::less(character, i32::from(first)))? {
                break;
            }
            if self.settle(Constraint::at_most(character, i32::from(last)))? {
                return Ok(Some(true));
            }
        }
        let is_fixed = name.ends_with("digit") || self.keeps_locale();
        let is_ascii = is_fixed
            || self.settle(Constraint::at_most(-1, character))?
                && self.settle(Constraint::at_most(character, 127))?;
        Ok(is_ascii.then_some(false))
    }

    fn keeps_locale(&self) -> bool {
        self.run.entry.role == Role::Main && !self.run.context.sets_locale
    }

    /// The entry of glibc's table of classes that a load reads, tied to its character.
    pub fn class_entry(&mut self, access: &Access, size: u64) -> Option<Value> {
        let Maker::Provider(site) = self.run.names.maker(access.subject.origin?) else {
            return None;
        };
        let is_table = size == 2
            && access.block.is_some()
            && callee_name(self.run.context.program, site) == Some("__ctype_b_loc");
        let character = exact_quotient(&access.pointer.offset, 2)? - 128;
        (is_table && self.is_thorough() && !self.run.setting.big_endian).then(|| {
            let entry = self.state.memory.fresh_int(Source::Approximate, 16, false);
            entry.value.dims().for_each(|symbol| {
                self.state.memory.define(Derivation::Classes(character.clone()), symbol)
            });
            entry.into()
        })
    }

    /// `value & mask`, if the value is such an entry and the mask one class.
    pub fn class_bit(&mut self, value: &Linear, mask: i128) -> Attempt<Option<Linear>> {
        let character =
            self.state.memory.derivations().iter().find_map(
                |(derivation, symbol)| match derivation {
                    Derivation::Classes(character) if value.as_dim() == Some(*symbol) => {
                        Some(character.clone())
                    }
                    _ => None,
                },
            );
        let Some((character, class)) =
            character.zip(CLASSES.into_iter().find(|class| class.1 == mask))
        else {
            return Ok(None);
        };
        Ok(self.membership(&character, class)?.map(|member| (mask * i128::from(member)).into()))
    }
}

impl Library<'_, '_, '_> {
    /// The result of a function of `ctype.h`, where it is known.
    pub(super) fn character_function(&mut self) -> Attempt<Option<Value>> {
        let name = self.step.run.context.program.functions[self.function].name.as_str();
        let (class, shift) = match name {
            "tolower" => ("isupper", 32),
            "toupper" => ("islower", -32),
            _ => (name, 0),
        };
        let Some(class) =
            CLASSES.into_iter().find(|known| known.0 == class).filter(|_| self.step.is_thorough())
        else {
            return Ok(None);
        };
        let character = self.step.number(self.operand(0), true)?;
        let result = match (self.step.membership(&character, class)?, shift) {
            (Some(false), 0) => 0.into(),
            (Some(true), 0) => self.step.memory().fresh(Source::Exact, 1, Int::range(32, true).1),
            // A locale may give even an ASCII letter another partner.
            (Some(member), _) if self.step.keeps_locale() => character + shift * i128::from(member),
            _ => return Ok(None),
        };
        Ok(Some(self.number(result)))
    }
}
