//! Whether one call meets one precondition.
//!
//! The precondition's paths are looked up in the picture, which leaves a sum that must be at most zero.
//! Adding a multiple of one of the picture's relations can only raise it, so the sum may be replaced by
//! any such, and then bounded by the ranges. What is left in the caller's own terms is passed on.

use std::ops::Range;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::call::{Aim, Call, Passed, why_lost};
use crate::checks::{LARGEST_PRECONDITION, Sum};
use crate::findings::Cause;
use crate::ir::{RecordId, Type};
use crate::memory::{Fill, Int, Node, NodeId, OPEN, Origin, Storage};
use crate::numeric::Dim;
use crate::program::{Context, Entry};
use crate::state::{Aspect, DEEPEST, Path, PathId, Paths, Route, Term, Writer};

pub enum Outcome {
    /// It is met if the caller's own callers make each of these bounds at most zero.
    Met(SmallVec<[Sum; 2]>),
    /// It is not shown, for this reason.
    Open(Cause),
}

/// What one of the callee's paths leads to in the caller.
#[derive(Clone, Copy)]
enum Found<'c> {
    Passed(&'c Passed),
    /// An input of the caller's that it has not looked at.
    Input(PathId),
    /// The path goes through a null pointer, and so no execution follows it.
    Nothing,
    Lost(Cause),
}

/// How many sums are tried in the place of one.
const MOST_REWRITINGS: usize = 24;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Identity {
    Block(usize),
    Input(PathId),
}

/// One call to one callee, and what has been looked up in it so far.
pub struct PreconditionCheck<'c> {
    pub call: &'c Call,
    /// Whether two of the callee's paths lead to one block.
    pub overlaps: bool,
    context: &'c Context<'c>,
    caller: Entry,
    writers: &'c [Writer],
    found: FxHashMap<PathId, Found<'c>>,
    blocks: FxHashMap<Identity, PathId>,
}

impl<'c> PreconditionCheck<'c> {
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
    /// it must pass the precondition on in.
    pub fn judge(&mut self, bound: &Sum, theirs: &Paths, own: &mut Paths) -> Outcome {
        let mut value = Sum::from(bound.constant);
        let (mut conditions, mut cause) = (SmallVec::<[Sum; 2]>::new(), Cause::Input);
        for (term, factor) in bound.terms().filter_map(|t| Some((Term::of(t.0)?, t.1))) {
            let found = self.find(term.0, theirs, own);
            let is_about_block =
                !matches!(term.1, Aspect::Signed | Aspect::Unsigned | Aspect::Present);
            if let Found::Passed(Passed::Pointer(aim)) = found {
                if aim.is_terminated && *bound == Sum::terminated(term.0) {
                    return Outcome::Met(SmallVec::new());
                }
                cause = aim.untracked.unwrap_or(cause);
                conditions.extend(
                    aim.excess
                        .iter()
                        .chain(&aim.deficit)
                        .filter(|_| term.1 == Aspect::Size)
                        .cloned(),
                );
            }
            let added = match found {
                Found::Nothing => return Outcome::Met(SmallVec::new()),
                Found::Passed(Passed::Zero) if is_about_block => {
                    return Outcome::Met(SmallVec::new());
                }
                Found::Passed(Passed::Zero) => Some(()),
                Found::Lost(cause) | Found::Passed(&Passed::Lost(cause)) => {
                    return Outcome::Open(cause);
                }
                Found::Input(path) => match self.spoiler(Term(path, term.1), own) {
                    Some(writer) => return Outcome::Open(why_lost(writer.source())),
                    None => value.add_term(Term(path, term.1).dim(), factor),
                },
                Found::Passed(passed) => number_of(passed, term.1, theirs.get(term.0).ty)
                    .and_then(|number| value.add_multiple(number, factor)),
            };
            if added.is_none() {
                return Outcome::Open(cause);
            }
        }
        conditions.push(value);
        let mut passed_on = SmallVec::new();
        for excess in conditions {
            let holds = |excess: &Sum| excess.range(|dim| self.range(dim, own)).1 <= 0;
            let rewritings = if holds(&excess) { continue } else { self.rewritings(excess) };
            if !rewritings.iter().any(holds) {
                let is_exact = |sum: &&Sum| sum.terms().all(|term| Term::of(term.0).is_some());
                let mut candidates = rewritings.iter().filter(is_exact).chain(&rewritings[..1]);
                let Some(bound) = candidates.find_map(|sum| self.in_terms(sum.clone(), own)) else {
                    return Outcome::Open(cause);
                };
                passed_on.push(bound);
            }
        }
        Outcome::Met(passed_on)
    }

    /// A sum, and then others that are at least as great, in which a dimension has cancelled.
    fn rewritings(&self, excess: Sum) -> Vec<Sum> {
        let (mut sums, mut next) = (vec![excess], 0);
        while let Some(sum) = sums.get(next).cloned().filter(|_| sums.len() < MOST_REWRITINGS) {
            for relation in &self.call.relations {
                let cancelled = sum.terms().filter_map(|(dim, factor)| {
                    let own =
                        Some(relation.factor(dim)).filter(|own| own.signum() == factor.signum())?;
                    let mut rewritten = Some(sum.clone()).filter(|_| factor % own == 0)?;
                    rewritten.add_multiple(relation, -factor / own).map(|()| rewritten)
                });
                let new: Vec<Sum> = cancelled.filter(|new| !sums.contains(new)).collect();
                sums.extend(new);
            }
            next += 1;
        }
        sums
    }

    /// Who may have changed what a term says of an input that the caller has not looked at.
    fn spoiler(&self, Term(input, aspect): Term, own: &Paths) -> Option<&'c Writer> {
        let regions = &own.get(input).regions;
        match aspect {
            Aspect::Live => self.writers().find(|writer| writer.may_free(self.context, regions)),
            Aspect::Length => self.overwriter((input, None), None, 0..OPEN, own),
            _ => None,
        }
    }

    fn overwriter(
        &self,
        (holder, id): (PathId, Option<NodeId>),
        record: Option<RecordId>,
        bytes: Range<u64>,
        own: &Paths,
    ) -> Option<&'c Writer> {
        let Path { route, regions, .. } = own.get(holder);
        let (storage, id) = match *route {
            Route::Global(global) => (Storage::Static, Some(NodeId::Global(global))),
            _ => (Storage::Caller, id),
        };
        let blank = Node::new(storage, Origin(0), regions.clone(), 0.into(), Fill::Initial);
        let node = Node {
            record,
            escaped: (storage == Storage::Caller).then(|| Fill::LOST.source()),
            ..blank
        };
        self.writers()
            .find(|writer| writer.may_write(self.context, self.caller, (id, &node), bytes.clone()))
    }

    /// Whether the caller has used one of its inputs as a string.
    pub fn is_known_string(&self, input: PathId) -> bool {
        let length = Term(input, Aspect::Length).dim();
        self.call.relations.iter().any(|relation| relation.factor(length) != 0)
    }

    fn writers(&self) -> impl Iterator<Item = &'c Writer> + use<'c> {
        let writers = self.writers;
        self.call.writers.iter().map(move |&number| &writers[number as usize])
    }

    /// The values that a dimension can have by its type.
    pub fn declared_range(&self, dim: Dim, own: &Paths) -> (i128, i128) {
        let largest = Int::range(8 * self.context.program.pointer_bytes as u32, true).1;
        Term::of(dim).map_or((i128::MIN, i128::MAX), |term| own.range(term, largest))
    }

    /// Those of them that it can have at the call.
    pub fn range(&self, dim: Dim, own: &Paths) -> (i128, i128) {
        let (declared, known) = (self.declared_range(dim, own), self.call.ranges.get(&dim.index()));
        known.map_or(declared, |known| (known.0.max(declared.0), known.1.min(declared.1)))
    }

    /// An upper bound of the expression that the caller can ask of its own callers.
    fn in_terms(&self, excess: Sum, own: &Paths) -> Option<Sum> {
        let bound = excess.maximize(|dim| Term::of(dim).is_none().then(|| self.range(dim, own)))?;
        let limits_size =
            |term: (Dim, i128)| term.1 > 0 && Term::of(term.0).is_some_and(|t| t.1 == Aspect::Size);
        let can_be_met =
            bound.range(|dim| self.range(dim, own)).0 <= 0 && !bound.terms().any(limits_size);
        (can_be_met && bound.constant <= LARGEST_PRECONDITION).then_some(bound)
    }

    fn find(&mut self, id: PathId, theirs: &Paths, own: &mut Paths) -> Found<'c> {
        if let Some(&found) = self.found.get(&id) {
            return found;
        }
        let path = theirs.get(id);
        let lost = Found::Lost(Cause::UnknownPointer);
        let found = match path.route {
            Route::Argument(position) => {
                self.call.arguments.get(position).map_or(lost, Found::Passed)
            }
            Route::Global(global) => match self.call.globals.iter().find(|entry| entry.0 == global)
            {
                Some((_, address)) => Found::Passed(address),
                None => Found::Input(own.add(path.clone())),
            },
            Route::Cell { holder, offset } => match self.find(holder, theirs, own) {
                Found::Nothing | Found::Passed(Passed::Zero) => Found::Nothing,
                Found::Input(holder) => {
                    self.untouched((holder, None), offset, path.record, path, own)
                }
                Found::Passed(Passed::Pointer(aim)) => self
                    .cell(aim, offset, path, own)
                    .unwrap_or(aim.untracked.map_or(lost, Found::Lost)),
                Found::Lost(cause) | Found::Passed(&Passed::Lost(cause)) => Found::Lost(cause),
                Found::Passed(_) => lost,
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
                let (holder, id) = block.input?;
                let record = block.record.or(path.record.filter(|_| base == 0));
                self.untouched((holder, Some(id)), start, record, path, own)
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
        if let Some(writer) = self.overwriter((holder, id), record, self.bytes(offset, path), own) {
            return Found::Lost(why_lost(writer.source()));
        }
        if own.depth(holder) + 1 >= DEEPEST {
            return Found::Lost(Cause::UnknownPointer);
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
        (Passed::Pointer(aim), Aspect::Heap) => &aim.heap,
        (Passed::Pointer(aim), Aspect::Length) => &aim.length,
        _ => return None,
    };
    sum.as_ref()
}
