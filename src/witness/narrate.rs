//! Telling a trace to the reader, as the notes of a finding.

use super::solve::Model;
use crate::checks::message::{callee_name, count};
use crate::findings::Note;
use crate::ir::Site;
use crate::memory::Origin;
use crate::program::Context;
use crate::trace::{Happening, Trace};
use std::collections::BTreeMap;

/// A path shows at most this many steps, half from each end.
const MOST_NOTES: usize = 120;

impl Trace {
    /// The happenings in order, without the branches of calls that have returned and that did
    /// nothing to the block in question.
    fn digest(&self, block: Option<Origin>) -> Vec<&(Site, Happening)> {
        let mut told: Vec<&(Site, Happening)> = Vec::new();
        let mut calls = Vec::new();
        for entry in self.happenings().collect::<Vec<_>>().into_iter().rev() {
            match &entry.1 {
                Happening::Born { origin, size, .. }
                    if Some(*origin) != block || size.is_none() =>
                {
                    continue;
                }
                Happening::Freed(origin) if Some(*origin) != block => continue,
                Happening::Call(_) => calls.push(told.len()),
                Happening::Return => {
                    let inner = told.split_off(calls.pop().unwrap_or(told.len()));
                    let matters = inner.iter().any(|entry| {
                        matches!(
                            entry.1,
                            Happening::Born { .. }
                                | Happening::Freed(_)
                                | Happening::Fails(_)
                                | Happening::Remark(_)
                        )
                    });
                    told.extend(inner.into_iter().filter(|entry| {
                        matters
                            || matches!(
                                entry.1,
                                Happening::Input(_) | Happening::Line(_) | Happening::Read(_)
                            )
                    }));
                    continue;
                }
                _ => {}
            }
            told.push(entry);
        }
        told
    }

    pub(super) fn notes(
        &self,
        context: &Context<'_>,
        model: &Model,
        block: Option<Origin>,
    ) -> Vec<Note> {
        let program = context.program;
        let mut notes: Vec<(Note, i128)> = Vec::new();
        let mut seen: BTreeMap<(Site, String), usize> = BTreeMap::new();
        for (site, happening) in self.digest(block) {
            let callee = callee_name(program, *site).unwrap_or("the call");
            let message = match happening {
                Happening::Branch(taken, _) => format!("the condition is {taken}"),
                Happening::Case(Some(value)) => {
                    format!("goes to the case for {}", model.value(value))
                }
                Happening::Case(None) => String::from("goes to the default case"),
                Happening::Call(function) => {
                    format!("calls `{}`", program.functions[*function].name)
                }
                Happening::Input(value) => format!("`{callee}` returns {}", model.value(value)),
                Happening::Line(length) => {
                    format!("`{callee}` reads {}", count(model.value(length), "character"))
                }
                Happening::Read(text) => format!("`{callee}` reads {text}"),
                Happening::Remark(remark) => remark.clone(),
                Happening::Fails(_) => format!("`{callee}` fails"),
                Happening::Born { size, .. } => format!(
                    "`{callee}` allocates {}",
                    count(size.as_ref().map_or(0, |size| model.value(size)), "byte")
                ),
                Happening::Freed(_) => format!("`{callee}` frees the block"),
                Happening::Return => continue,
            };
            // A loop's steps are told once, with their number. Inputs and failures keep their order.
            let index = if matches!(
                happening,
                Happening::Input(_) | Happening::Read(_) | Happening::Fails(_)
            ) {
                notes.len()
            } else {
                *seen.entry((*site, message.clone())).or_insert(notes.len())
            };
            match notes.get_mut(index) {
                Some(earlier) => earlier.1 += 1,
                None => notes.push((Note { place: program.place(*site), message }, 1)),
            }
        }
        if notes.len() > MOST_NOTES {
            let left_out = notes.drain(MOST_NOTES / 2 + 1..notes.len() - MOST_NOTES / 2).count();
            notes[MOST_NOTES / 2] = (
                Note {
                    message: format!("{} are left out here", count(left_out as i128 + 1, "step")),
                    ..notes[MOST_NOTES / 2].0.clone()
                },
                1,
            );
        }
        let counted = |(note, times): (Note, i128)| {
            if times == 1 {
                note
            } else {
                Note { message: format!("{} ({times} times)", note.message), ..note }
            }
        };
        notes.into_iter().map(counted).collect()
    }
}
