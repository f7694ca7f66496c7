//! Telling a path to the reader, as the notes of a finding.
//!
//! A condition is told as a fact about its own operands, such as "`a` is not null". That reads
//! rightly whether the source has `if (a)` or `if (!a)`, which compile to the same test.

use rustc_hash::FxHashMap;

use super::bearing::Bearing;
use super::replay::{MomentId, Replay};
use crate::checks::message::{callee, count};
use crate::findings::{Comparison, Note, Relation};
use crate::ir::{self, Operand, Operation, Operator, Predicate, RegisterInfo, Site, Type};
use crate::trace::Happening;

/// A path shows at most this many steps, half from each end.
const MOST_NOTES: usize = 120;

/// What makes two steps the same, so that those of a loop are told once with their number.
#[derive(PartialEq, Eq, Hash)]
enum Kind {
    Branch(Site, bool),
    Words(Site, String),
    /// Inputs and failures are each told in their turn.
    Single(usize),
}

/// A step, with the last of its times.
struct Step<'t> {
    moment: MomentId,
    happening: Option<&'t Happening>,
    times: usize,
}

impl<'t> Replay<'t> {
    pub(super) fn notes(&self, bearing: &Bearing) -> Vec<Note> {
        let mut steps = FxHashMap::<Kind, (usize, Step<'t>)>::default();
        for &index in &bearing.told {
            let (moment, happening) = self.happenings[index];
            let site = self.moments[moment].site;
            let kind = match happening {
                Happening::Branch(taken, _) => Kind::Branch(site, *taken),
                Happening::Input(_) | Happening::Read(_) | Happening::Fails(_) => {
                    Kind::Single(index)
                }
                _ => Kind::Words(site, self.words(moment, happening)),
            };
            let times = steps.get(&kind).map_or(0, |earlier| earlier.1.times) + 1;
            steps.insert(kind, (index, Step { moment, happening: Some(happening), times }));
        }
        let null =
            bearing.null.map(|moment| (usize::MAX, Step { moment, happening: None, times: 1 }));
        let mut steps: Vec<_> = steps.into_values().chain(null).collect();
        steps.sort_by_key(|(index, step)| (step.moment, *index));
        shortened(steps.iter().filter_map(|(_, step)| self.note(step)).collect())
    }

    fn note(&self, &Step { moment, happening, times }: &Step<'_>) -> Option<Note> {
        let words = match happening {
            Some(&Happening::Branch(taken, _)) => return self.condition(moment, taken, times),
            Some(happening) => self.words(moment, happening),
            None => self.origin_of_null(moment)?,
        };
        Some(self.repeated(moment, words, times))
    }

    fn repeated(&self, moment: MomentId, words: String, times: usize) -> Note {
        let words = if times == 1 { words } else { format!("{words} ({times} times)") };
        Note::new(self.context.program.place(self.moments[moment].site), words)
    }

    fn text(&self, moment: MomentId, operand: Operand) -> Option<String> {
        ir::describe(self.context.program, self.moments[moment].site, operand)
    }

    fn words(&self, moment: MomentId, happening: &Happening) -> String {
        let (program, model) = (self.context.program, self.model);
        let callee = || callee(program, self.moments[moment].site);
        let switched = || {
            let Operation::Switch { value, .. } = *self.operation(moment) else { return None };
            Some(format!("`{}`", self.text(moment, value)?))
        };
        let switched = || switched().unwrap_or_else(|| String::from("the value"));
        match happening {
            Happening::Case(Some(value)) => {
                format!("goes to the case where {} is {}", switched(), model.value(value))
            }
            Happening::Case(None) => format!("no case matches {}", switched()),
            Happening::Call(function) => format!("calls `{}`", program.functions[*function].name),
            Happening::Input(value) => format!("{} returns {}", callee(), model.value(value)),
            Happening::Line(length) => {
                format!("{} reads {}", callee(), count(model.value(length), "character"))
            }
            Happening::Read(text) => format!("{} reads {text}", callee()),
            Happening::Remark(remark) => remark.clone(),
            Happening::Fails(_) => format!("{} fails", callee()),
            Happening::Born { size, .. } => {
                let size = size.as_ref().map_or(0, |size| model.value(size));
                format!("{} allocates {}", callee(), count(size, "byte"))
            }
            Happening::Freed(_) => format!("{} frees the block", callee()),
            Happening::Compared(_) | Happening::Branch(..) | Happening::Return => String::new(),
        }
    }

    fn origin_of_null(&self, moment: MomentId) -> Option<String> {
        let (program, site) = (self.context.program, self.moments[moment].site);
        self.moments[moment].frame.filter(|_| self.happenings_at(moment).next().is_none())?;
        let target = match *self.operation(moment) {
            // The variable without a name is the one in which clang keeps a function's result.
            Operation::Copy { result, value: Operand::Null } => {
                match &self.body(moment).registers[result] {
                    RegisterInfo { name: None, variable: true, .. } => None,
                    info => Some(info.name.clone()?),
                }
            }
            Operation::Store { address, value: Operand::Null, .. } => {
                Some(ir::describe_place(program, site, address)?)
            }
            Operation::Return(_) => None,
            Operation::Call(_) => return Some(format!("{} returns null", callee(program, site))),
            _ => return None,
        };
        Some(
            target.map_or_else(
                || String::from("returns null"),
                |name| format!("sets `{name}` to null"),
            ),
        )
    }

    /// The test that a branch comes down to, under its negations and conversions, and its truth.
    fn test_of(&self, branch: MomentId, taken: bool) -> Option<(MomentId, Operand, bool)> {
        let Operation::Branch { condition, .. } = *self.operation(branch) else { return None };
        let (mut at, mut operand, mut holds) = (branch, condition, taken);
        while let Some(inner) = self.temporary(at, operand) {
            let (value, negates) = match *self.operation(inner) {
                Operation::Copy { value, .. } | Operation::Resize { value, .. } => (value, false),
                Operation::Binary {
                    operator: Operator::Xor,
                    left,
                    right: Operand::Int { bits: 1, value: 1 },
                    ..
                } => (left, true),
                Operation::Compare {
                    predicate: predicate @ (Predicate::Equal | Predicate::NotEqual),
                    left,
                    right: Operand::Int { value: 0, .. },
                    ..
                } if self.is_truth_value(inner, left) => (left, predicate == Predicate::Equal),
                _ => break,
            };
            (at, operand, holds) = (inner, value, holds != negates);
        }
        Some((at, operand, holds))
    }

    /// The instruction that computed an operand which the source has no name for.
    fn temporary(&self, moment: MomentId, operand: Operand) -> Option<MomentId> {
        let info = &self.body(moment).registers[operand.register()?];
        let input = self.input(moment, operand).filter(|_| info.name.is_none())?;
        (self.moments[input].frame == self.moments[moment].frame).then_some(input)
    }

    fn is_truth_value(&self, moment: MomentId, operand: Operand) -> bool {
        self.context.program.type_of(self.body(moment), operand) == Type::Int(1)
            || self.temporary(moment, operand).is_some_and(|inner| {
                matches!(*self.operation(inner), Operation::Resize { value, .. } if self.is_truth_value(inner, value))
            })
    }

    /// There is no note for a condition that cannot be put in the source's names.
    fn condition(&self, branch: MomentId, taken: bool, times: usize) -> Option<Note> {
        let (at, operand, holds) = self.test_of(branch, taken)?;
        let test = self.temporary(at, operand).map(|test| (test, self.operation(test)));
        let Some((test, &Operation::Compare { predicate, left, right, .. })) = test else {
            let text = self.text(at, operand).filter(|_| operand.register().is_some())?;
            return Some(self.repeated(branch, format!("`{text}` is {holds}"), times));
        };
        let relation = relation_of(predicate);
        let is_equal = matches!(relation, Relation::Equal | Relation::NotEqual)
            .then_some(holds == (relation == Relation::Equal));
        if let (Some(is_null), (pointer, Operand::Null) | (Operand::Null, pointer)) =
            (is_equal, (left, right))
        {
            let verb = if is_null { "is" } else { "is not" };
            return Some(self.repeated(
                test,
                format!("`{}` {verb} null", self.text(test, pointer)?),
                times,
            ));
        }
        let comparison =
            Comparison { relation, holds, values: self.compared(test, [left, right]), times };
        let texts = [self.text(test, left), self.text(test, right), self.text(at, operand)];
        let mut note = match (texts, is_equal, right) {
            ([Some(number), ..], Some(is_zero), Operand::Int { value: 0, .. }) => {
                let value = comparison.values[0].filter(|_| times == 1).or(is_zero.then_some(0));
                let value = value.map_or_else(|| String::from("not 0"), |value| value.to_string());
                self.repeated(test, format!("`{number}` is {value}"), times)
            }
            ([Some(left), Some(right), Some(whole)], ..) => {
                self.repeated(test, comparison.sentence(&whole, [&left, &right]), 1)
            }
            _ => self.repeated(test, format!("the comparison is {holds}"), times),
        };
        // An optimiser, which leaves no variable in a register, turns comparisons around.
        let is_as_written = self.body(test).registers.values().any(|register| register.variable);
        note.comparison = is_as_written.then(|| Box::new(comparison));
        Some(note)
    }

    fn compared(&self, test: MomentId, operands: [Operand; 2]) -> [Option<i128>; 2] {
        let numbers = self.happenings_at(test).find_map(|happening| match happening {
            Happening::Compared(numbers) => Some(numbers),
            _ => None,
        });
        [0, 1].map(|side| {
            operands[side].register().and(numbers).map(|both| self.model.value(&both[side]))
        })
    }

    /// How the last instruction loses a block, as the end of a sentence.
    pub(super) fn manner_of_loss(&self, bearing: &Bearing) -> Option<String> {
        let (program, end) = (self.context.program, self.end);
        let (site, operation) = (self.moments[end].site, self.operation(end));
        let assigned =
            operation.results().iter().find_map(|&id| self.body(end).registers[id].name.as_ref());
        let frees = self.happenings_at(end).any(|told| matches!(told, Happening::Freed(_)));
        Some(match (operation, assigned) {
            (Operation::Call(call), _) if frees => {
                format!(", by freeing `{}`", self.text(end, *call.arguments.first()?)?)
            }
            (Operation::Copy { value: Operand::Undefined(_), .. }, Some(variable)) => {
                format!(", as `{variable}` goes out of scope")
            }
            (_, Some(variable)) => format!(", by overwriting `{variable}`"),
            (&Operation::Store { address, .. }, _) => {
                format!(", by overwriting `{}`", ir::describe_place(program, site, address)?)
            }
            (Operation::Call(_), _) if bearing.is_block(self, end) => {
                format!(", by dropping the result of {}", callee(program, site))
            }
            (Operation::Call(_), _) => format!(", in the call of {}", callee(program, site)),
            (&Operation::EndLife(slot), _) => {
                format!(", as `{}` goes out of scope", self.body(end).slots[slot].name.as_ref()?)
            }
            _ => format!(", as `{}` goes out of scope", bearing.holder.as_ref()?),
        })
    }
}

fn relation_of(predicate: Predicate) -> Relation {
    match predicate {
        Predicate::Equal => Relation::Equal,
        Predicate::NotEqual => Relation::NotEqual,
        Predicate::SignedLess | Predicate::UnsignedLess => Relation::Less,
        Predicate::SignedLessOrEqual | Predicate::UnsignedLessOrEqual => Relation::AtMost,
    }
}

fn shortened(mut notes: Vec<Note>) -> Vec<Note> {
    if notes.len() > MOST_NOTES {
        let middle = MOST_NOTES / 2..notes.len() - MOST_NOTES / 2;
        let message = format!("{} are left out here", count(middle.len() as i128, "step"));
        let gap = Note::new(notes[middle.start].place.clone(), message);
        notes.splice(middle, [gap]);
    }
    notes
}
