//! Character classes, whether they are tested by a call or, as glibc's macros do, in a table.

use super::Library;
use crate::checks::message::callee_name;
use crate::libc::classes::{CLASSES, Class};
use crate::memory::{Derivation, Int, Pointer, Source, Target, Value};
use crate::numeric::{Constraint, Linear};
use crate::program::AllocationSite;
use crate::semantics::{Access, Attempt, Step, exact_quotient};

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

    pub(super) fn keeps_locale(&self) -> bool {
        !self.env.context.library && !self.env.context.sets_locale
    }

    /// The entry of glibc's table of classes that a load reads, tied to its character.
    pub fn class_entry(&mut self, access: &Access, size: u64) -> Option<Value> {
        let AllocationSite::Provided(site) = self.env.names.allocation_site(access.subject.origin?)
        else {
            return None;
        };
        let is_table = size == 2
            && access.block.is_some()
            && callee_name(self.env.context.program, site) == Some("__ctype_b_loc");
        let character = exact_quotient(&access.pointer.offset, 2)? - 128;
        (is_table && self.is_thorough() && !self.env.setting.big_endian).then(|| {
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
        let name = self.step.env.context.program.functions[self.function].name.as_str();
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
        // glibc maps a negative `char` to its unsigned twin, and other libraries leave it alone.
        if shift != 0
            && self.step.settle(Constraint::at_most(&character, -2))?
            && self.step.settle(Constraint::at_most(-128, &character))?
            && (self.step.env.is_tracing() || self.step.choose(2)? == 0)
        {
            return Ok(self.step.keeps_locale().then(|| self.number(character + 256)));
        }
        let result = match (self.step.membership(&character, class)?, shift) {
            (Some(false), 0) => 0.into(),
            (Some(true), 0) => self.step.memory().fresh(Source::Exact, 1, Int::range(32, true).1),
            // A locale may give even an ASCII letter another partner.
            (Some(member), _) if self.step.keeps_locale() => character + shift * i128::from(member),
            _ => return Ok(None),
        };
        Ok(Some(self.number(result)))
    }

    /// A pointer to a pointer to the entry for 0 of a table that goes from -128 to 255.
    pub(super) fn character_table(&mut self, bytes: u64) -> Value {
        let width = self.step.env.setting.pointer_bytes;
        let table = self.step.provided((384 * bytes).into(), Source::Approximate);
        let entry = Pointer::to(Target::Node(self.step.memory().add(table)), 128 * bytes);
        let mut holder = self.step.provided(width.into(), Source::Approximate);
        holder.contents.set(0, width, entry.into());
        Pointer::to(Target::Node(self.step.memory().add(holder)), 0).into()
    }
}
