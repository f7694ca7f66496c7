//! What a run reports besides its outcome: which ways its branches went, and how close it came to
//! the end of a block or to turning a comparison.

use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;

use crate::ir::{Body, FunctionId, InstructionId, Operation, Site};
use crate::program::{Context, Element, Loop};

/// What one instruction has met in one run.
#[derive(Clone, Copy)]
pub struct Meter {
    pub site: Site,
    /// How often a branch went each way. The first instruction of a function or of a `switch`'s case
    /// counts how often it was reached.
    pub counts: [u8; 2],
    /// The least room that an access left, or the least distance between two compared numbers.
    pub gap: Option<u32>,
    /// Whether its gap is of interest.
    pub is_gauged: bool,
    /// For a comparison, the meter of the branch that it decides.
    pub branch: Option<u32>,
    /// Whether it is a comparison that can end a loop.
    pub ends_loop: bool,
}

/// A meter for each instruction of each function that any run has entered.
#[derive(Clone, Default)]
pub struct Meters {
    starts: FxHashMap<FunctionId, usize>,
    pub all: Vec<Meter>,
    /// Those that have something to tell of this run.
    pub touched: Vec<usize>,
}

impl Meter {
    fn is_blank(&self) -> bool {
        self.counts == [0; 2] && self.gap.is_none()
    }
}

impl Meters {
    /// The index of the meter of a function's first instruction.
    pub(super) fn start(&mut self, context: &Context<'_>, function: FunctionId) -> usize {
        *self.starts.entry(function).or_insert_with(|| {
            let (start, body) = (self.all.len(), context.program.body(function));
            self.all.extend(body.instructions.iter().map(|(instruction, content)| Meter {
                site: Site { function, instruction },
                counts: [0; 2],
                gap: None,
                is_gauged: !matches!(content.operation, Operation::Compare { .. }),
                branch: None,
                ends_loop: false,
            }));
            let own = &mut self.all[start..];
            for (test, branch) in
                body.blocks.values().filter_map(|b| decision(body, &b.instructions))
            {
                own[test.index()].branch = Some((start + branch.index()) as u32);
                own[test.index()].is_gauged = true;
            }
            mark_exits(body, context.order(function), own);
            start
        })
    }

    pub(super) fn clear(&mut self) {
        for index in self.touched.drain(..) {
            (self.all[index].counts, self.all[index].gap) = ([0; 2], None);
        }
    }

    #[inline]
    fn touch(&mut self, index: usize) -> &mut Meter {
        if self.all[index].is_blank() {
            self.touched.push(index);
        }
        &mut self.all[index]
    }

    #[inline]
    pub(super) fn count(&mut self, index: usize, way: bool) {
        let count = &mut self.touch(index).counts[usize::from(way)];
        *count = count.saturating_add(1);
    }

    #[inline]
    pub(super) fn gauge(&mut self, index: usize, gap: u64) {
        if self.all[index].is_gauged {
            let (meter, gap) = (self.touch(index), gap.min(u32::MAX.into()) as u32);
            meter.gap = Some(meter.gap.map_or(gap, |least| least.min(gap)));
        }
    }
}

/// The comparison that a block ends by branching on, and that branch.
fn decision(body: &Body, block: &[InstructionId]) -> Option<(InstructionId, InstructionId)> {
    let &[.., test, branch] = block else { return None };
    let operations = [test, branch].map(|id| &body.instructions[id].operation);
    matches!(operations, [Operation::Compare { .. }, Operation::Branch { .. }])
        .then_some((test, branch))
}

fn mark_exits(body: &Body, elements: &[Element], meters: &mut [Meter]) {
    for element in elements {
        let Element::Loop(Loop { body: inner, blocks, .. }) = element else { continue };
        for &block in blocks {
            let leaves = body.successors(block).iter().any(|to| blocks.binary_search(to).is_err());
            if let Some((test, _)) =
                decision(body, &body.blocks[block].instructions).filter(|_| leaves)
            {
                meters[test.index()].ends_loop = true;
            }
        }
        mark_exits(body, inner, meters);
    }
}
