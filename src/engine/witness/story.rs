//! What happened on a path, for the reader.

use std::collections::{BTreeMap, BTreeSet};

use super::solve::Model;
use crate::engine::message::{callee_name, count};
use crate::engine::prepare::Context;
use crate::findings::{Note, Rule};
use crate::ir::{FunctionId, Site};
use crate::memory::Origin;
use crate::numeric::{Constraint, Linear};

#[derive(Clone, Debug)]
pub enum Happening {
    /// Which way a branch went, and what that says.
    Branch(bool, Constraint),
    /// A `switch` goes to the case of this value, or to the default.
    Case(Option<Linear>),
    Call(FunctionId),
    Return,
    /// A library function returns a number from outside the program.
    Input(Linear),
    /// A library function reads a string of this length.
    Line(Linear),
    /// A library function reads this.
    Read(String),
    Remark(String),
    /// A library function fails, when the path's trail has this length.
    Fails(usize),
    /// A block comes to be, when the path's trail has this length. A heap block has a size.
    Born {
        origin: Origin,
        size: Option<Linear>,
        trail: usize,
    },
    Freed(Origin),
}

/// What ties a later failure on a path to an earlier one.
#[derive(Clone, Debug, PartialEq)]
pub enum Mark {
    /// The path has gone on past a fault of this rule.
    Rule(Rule),
    Block(Origin),
    /// A pointer, by the first name in its expression.
    Pointer(FunctionId, String),
    /// A failed call, by the length of the trail then. Its null may turn up under many names.
    Null(usize),
}

/// Newest first.
#[derive(Clone, Debug, Default)]
pub struct Story {
    happenings: rpds::List<(Site, Happening)>,
    faults: rpds::List<Mark>,
}

/// A path shows at most this many steps, half from each end.
const MOST_NOTES: usize = 120;

impl Story {
    pub fn tell(&mut self, site: Site, happening: Happening) {
        self.happenings.push_front_mut((site, happening));
    }

    pub(super) fn mark(&mut self, mark: Mark) {
        if !self.has_mark(&mark) {
            self.faults.push_front_mut(mark);
        }
    }

    pub(super) fn has_mark(&self, mark: &Mark) -> bool {
        self.faults.iter().any(|known| known == mark)
    }

    /// The rules that the path has broken, and gone on.
    pub(super) fn broken_rules(&self) -> impl Iterator<Item = Rule> + '_ {
        self.faults
            .iter()
            .filter_map(|mark| if let Mark::Rule(rule) = mark { Some(*rule) } else { None })
    }

    /// The length of the trail when the first block of an origin came to be.
    pub(super) fn birth(&self, wanted: Origin) -> Option<usize> {
        let births = self.happenings.iter().filter_map(|entry| match entry.1 {
            Happening::Born { origin, trail, .. } if origin == wanted => Some(trail),
            _ => None,
        });
        births.last()
    }

    /// The conditions that the program itself has tested.
    pub(super) fn guards(&self) -> impl Iterator<Item = &Constraint> {
        self.happenings.iter().filter_map(|entry| {
            if let Happening::Branch(_, guard) = &entry.1 { Some(guard) } else { None }
        })
    }

    fn branches(&self) -> impl Iterator<Item = (Site, &Linear)> {
        self.happenings.iter().filter_map(|(site, happening)| match happening {
            Happening::Branch(_, guard) => Some((*site, guard.expression())),
            _ => None,
        })
    }

    /// The branches whose conditions were not constants.
    pub(super) fn open_branches(&self) -> impl Iterator<Item = Site> {
        self.branches().filter(|branch| branch.1.as_constant().is_none()).map(|branch| branch.0)
    }

    /// Whether no branch was met twice.
    pub(super) fn is_loop_free(&self) -> bool {
        let mut seen = BTreeSet::new();
        self.branches().all(|branch| seen.insert(branch.0))
    }

    pub(super) fn failed_calls(&self) -> usize {
        self.happenings.iter().filter(|entry| matches!(entry.1, Happening::Fails(_))).count()
    }

    /// Whether a branch since the latest failed call may have tested its result.
    pub(super) fn may_know_of_failure(&self) -> bool {
        let mut since =
            self.happenings.iter().take_while(|entry| !matches!(entry.1, Happening::Fails(_)));
        since.any(|entry| matches!(&entry.1, Happening::Branch(_, guard) if guard.expression().as_constant().is_some()))
    }

    pub(super) fn latest_failed_allocation(&self) -> Option<usize> {
        self.happenings.iter().find_map(|entry| {
            if let Happening::Fails(trail) = entry.1 { Some(trail) } else { None }
        })
    }

    /// The happenings in order, without the branches of calls that have returned and that did
    /// nothing to the block in question.
    fn digest(&self, block: Option<Origin>) -> Vec<&(Site, Happening)> {
        let mut told: Vec<&(Site, Happening)> = Vec::new();
        let mut calls = Vec::new();
        for entry in self.happenings.iter().collect::<Vec<_>>().into_iter().rev() {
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
