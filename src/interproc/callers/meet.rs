//! Whether one call meets one demand.

use std::ops::Range;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::call::{Aim, Call, Passed};
use crate::checks::{LARGEST_PRECONDITION, Sum};
use crate::ir::{RecordId, Type};
use crate::memory::{Fill, Int, Node, NodeId, Origin, Storage};
use crate::numeric::Dim;
use crate::program::{Context, Entry};
use crate::state::{Aspect, DEEPEST, Path, PathId, Paths, Route, Term, Writer};

pub enum Outcome {
    /// It is met if the caller's own callers make each of these bounds at most zero.
    Met(SmallVec<[Sum; 2]>),
    /// It is not shown, and `lost` says whether the caller had lost track of a value in it.
    Open { lost: bool },
}

/// What one of the callee's paths leads to in the caller.
#[derive(Clone, Copy)]
enum Found<'c> {
    Passed(&'c Passed),
    /// An input of the caller's that it has not looked at.
    Input(PathId),
    /// The path goes through a null pointer, and so no execution follows it.
    Nothing,
}

const LOST: Found<'static> = Found::Passed(&Passed::Lost);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Identity {
    Block(usize),
    Input(PathId),
}

/// One call to one callee, and what has been looked up in it so far.
pub struct Meeting<'c> {
    pub call: &'c Call,
    /// Whether two of the callee's paths lead to one block.
    pub overlaps: bool,
    context: &'c Context<'c>,
    caller: Entry,
    writers: &'c [Writer],
    found: FxHashMap<PathId, Found<'c>>,
    blocks: FxHashMap<Identity, PathId>,
}

impl<'c> Meeting<'c> {
    pub fn new(
        context: &'c Context<'c>,
        caller: Entry,
        writers: &'c [Writer],
        call: &'c Call,
    ) -> Self {
        let (found, blocks) = Default::default();
        Self { call, caller, overlaps: false, context, writers, found, blocks }
    }

    /// Judges `bound <= 0`, which is written in the callee's paths. The caller's gain those that
    /// it must pass the demand on in.
    pub fn judge(&mut self, bound: &Sum, theirs: &Paths, own: &mut Paths) -> Outcome {
        let mut value = Sum::from(bound.constant);
        let (mut conditions, mut lost) = (SmallVec::<[Sum; 2]>::new(), false);
        for (term, factor) in bound.terms().filter_map(|t| Some((Term::of(t.0)?, t.1))) {
            let found = self.find(term.0, theirs, own);
            let is_about_block = term.is_extent() || term.1 == Aspect::Live;
            let added = match found {
                Found::Nothing => return Outcome::Met(SmallVec::new()),
                Found::Passed(Passed::Zero) if is_about_block => {
                    return Outcome::Met(SmallVec::new());
                }
                Found::Passed(Passed::Zero) => Some(()),
                Found::Input(path) if term.1 == Aspect::Live && self.may_free(path, own) => None,
                Found::Input(path) => value.add_term(Term(path, term.1).dim(), factor),
                Found::Passed(passed) => number_of(passed, term.1, theirs.get(term.0).ty)
                    .and_then(|number| value.add_multiple(number, factor)),
            };
            if added.is_none() {
                return Outcome::Open { lost: true };
            }
            if let Found::Passed(Passed::Pointer(aim)) = found {
                lost |= !aim.tracked;
                conditions.extend(aim.excess.iter().filter(|_| term.1 == Aspect::Size).cloned());
            }
        }
        conditions.push(value);
        conditions.retain(|excess| excess.range(|dim| self.range(dim, own)).1 > 0);
        let passed_on = conditions.into_iter().map(|excess| self.in_terms(excess, own));
        passed_on.collect::<Option<_>>().map_or(Outcome::Open { lost }, Outcome::Met)
    }

    fn may_free(&self, input: PathId, own: &Paths) -> bool {
        self.writers().any(|writer| writer.may_free(self.context, &own.get(input).regions))
    }

    fn writers(&self) -> impl Iterator<Item = &'c Writer> + use<'c> {
        let writers = self.writers;
        self.call.writers.iter().map(move |&number| &writers[number as usize])
    }

    /// The values that a dimension can have by its type.
    fn declared_range(&self, dim: Dim, own: &Paths) -> (i128, i128) {
        let largest = Int::range(8 * self.context.program.pointer_bytes as u32, true).1;
        Term::of(dim).map_or((i128::MIN, i128::MAX), |term| own.range(term, largest))
    }

    /// Those of them that it can have at the call.
    fn range(&self, dim: Dim, own: &Paths) -> (i128, i128) {
        let (declared, known) = (self.declared_range(dim, own), self.call.ranges.get(&dim.index()));
        known.map_or(declared, |known| (known.0.max(declared.0), known.1.min(declared.1)))
    }

    /// An upper bound of the expression that the caller can demand of its own callers. As in any
    /// contract, a guard that lets too much through is not one.
    fn in_terms(&self, excess: Sum, own: &Paths) -> Option<Sum> {
        let bound = excess.maximize(|dim| Term::of(dim).is_none().then(|| self.range(dim, own)))?;
        let extents = || bound.terms().filter(|t| Term::of(t.0).is_some_and(Term::is_extent));
        let (least, most) = bound.range(|dim| self.range(dim, own));
        let is_guarded = || {
            most <= LARGEST_PRECONDITION
                && most < bound.range(|dim| self.declared_range(dim, own)).1
        };
        let can_be_met = least <= 0
            && bound.constant <= LARGEST_PRECONDITION
            && extents().all(|term| term.1 < 0);
        let is_demandable = can_be_met && (extents().next().is_some() || !is_guarded());
        is_demandable.then_some(bound)
    }

    fn find(&mut self, id: PathId, theirs: &Paths, own: &mut Paths) -> Found<'c> {
        if let Some(&found) = self.found.get(&id) {
            return found;
        }
        let path = theirs.get(id);
        let found = match path.route {
            Route::Argument(position) => {
                self.call.arguments.get(position).map_or(LOST, Found::Passed)
            }
            Route::Cell { holder, offset } => match self.find(holder, theirs, own) {
                Found::Nothing | Found::Passed(Passed::Zero) => Found::Nothing,
                Found::Input(holder) => {
                    self.untouched((holder, None), offset, path.record, path, own)
                }
                Found::Passed(Passed::Pointer(aim)) => {
                    self.cell(aim, offset, path, own).unwrap_or(LOST)
                }
                Found::Passed(_) => LOST,
            },
        };
        let identity = match found {
            Found::Input(input) if path.ty == Type::Pointer => Some(Identity::Input(input)),
            Found::Passed(Passed::Pointer(aim)) => aim.block.map(Identity::Block),
            _ => None,
        };
        self.overlaps |= identity.is_some_and(|block| self.blocks.insert(block, id).is_some());
        self.found.insert(id, found);
        found
    }

    fn cell(&self, aim: &Aim, offset: u64, path: &Path, own: &mut Paths) -> Option<Found<'c>> {
        let (block, base) = (&self.call.blocks[aim.block?], aim.offset?);
        let start = base.checked_add(offset)?;
        Some(match block.cell(self.bytes(start, path))? {
            Passed::Untouched => {
                let (holder, index) = block.input?;
                let record = block.record.or(path.record.filter(|_| base == 0));
                self.untouched((holder, Some(NodeId::Input(index))), start, record, path, own)
            }
            passed => Found::Passed(passed),
        })
    }

    fn bytes(&self, start: u64, path: &Path) -> Range<u64> {
        start..start.saturating_add(self.context.program.size_of(path.ty))
    }

    /// A cell of one of the caller's inputs, unless something may have overwritten it.
    fn untouched(
        &self,
        (holder, id): (PathId, Option<NodeId>),
        offset: u64,
        record: Option<RecordId>,
        path: &Path,
        own: &mut Paths,
    ) -> Found<'c> {
        let regions = own.get(holder).regions.clone();
        let blank = Node::new(Storage::Caller, Origin(0), regions, 0.into(), Fill::Initial);
        let node = Node { record, escaped: Some(Fill::LOST.source()), ..blank };
        let overwrites = |writer: &Writer| {
            writer.may_write(self.context, self.caller, (id, &node), self.bytes(offset, path))
        };
        if own.depth(holder) + 1 >= DEEPEST || self.writers().any(overwrites) {
            return LOST;
        }
        Found::Input(own.add(Path {
            route: Route::Cell { holder, offset },
            record,
            ..path.clone()
        }))
    }
}

fn number_of(passed: &Passed, aspect: Aspect, ty: Type) -> Option<&Sum> {
    let sum = match (passed, aspect) {
        (Passed::Number { bits, .. }, _) if ty != Type::Int(*bits) => return None,
        (Passed::Number { signed, .. }, Aspect::Signed) => signed,
        (Passed::Number { unsigned, .. }, Aspect::Unsigned) => unsigned,
        (Passed::Pointer(aim), Aspect::Present) => &aim.present,
        (Passed::Pointer(aim), Aspect::Size) => &aim.size,
        (Passed::Pointer(aim), Aspect::Before) => &aim.before,
        (Passed::Pointer(aim), Aspect::Live) => &aim.live,
        _ => return None,
    };
    sum.as_ref()
}
