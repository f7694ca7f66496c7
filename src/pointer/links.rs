//! List recognition: the members of a struct that may point to another block like its own.
//!
//! Two kinds of evidence count, and neither looks at names or declared types. Where the program
//! makes the blocks, a member is a link if it points to a region that holds such a struct. Where
//! they come from outside, it is one if its value is itself used as such a struct. The answer only
//! guides precision: a wrong one costs no soundness.

use std::collections::{BTreeMap, BTreeSet};

use cranelift_entity::SecondaryMap;

use super::addresses::{Addresses, offsets_of};
use super::constraints::Solution;
use super::offsets::Offsets;
use super::regions::Region;
use super::solver::Target;
use super::views::Views;
use crate::ir::{FunctionId, Operand, Operation, Program, RecordId, Step};

/// The regions that hold a struct of one type, with the offsets at which it starts.
type Homes = BTreeMap<Region, BTreeSet<Offsets>>;

pub(super) fn find(
    program: &Program,
    solution: &Solution,
    views: &Views,
) -> SecondaryMap<RecordId, Vec<u64>> {
    let mut links = SecondaryMap::<RecordId, Vec<u64>>::new();
    let mut homes = SecondaryMap::<RecordId, Homes>::new();
    for function in program.functions.keys().filter(|&id| !solution.instances[id].is_empty()) {
        let body = program.body(function);
        let addresses = Addresses::new(body);
        for instruction in body.instructions.values() {
            let (address, value) = match instruction.operation {
                Operation::Offset { base, ref steps, .. } => {
                    note_homes(solution, function, base, steps, &mut homes);
                    continue;
                }
                Operation::Load { result, address, .. } => (address, Operand::Register(result)),
                Operation::Store { address, value, .. } => (address, value),
                _ => continue,
            };
            for (record, offset) in enclosing(&addresses.path(address, &[]).steps) {
                if views.is_used_as(function, value, record) {
                    links[record].push(offset);
                }
            }
        }
    }
    for (record, homes) in homes.iter().filter(|(_, homes)| !homes.is_empty()) {
        links[record].extend(stored_links(program, solution, record, homes));
    }
    for offsets in links.values_mut() {
        offsets.sort_unstable();
        offsets.dedup();
    }
    links
}

fn note_homes(
    solution: &Solution,
    function: FunctionId,
    base: Operand,
    steps: &[Step],
    homes: &mut SecondaryMap<RecordId, Homes>,
) {
    let targets = solution.targets(function, base);
    // Merged regions hold structs of many types, and would make every pointer a link.
    let distinct = |region| region > Region::LIBRARY && solution.solver.is_unmerged(region);
    let mut start = Offsets::START;
    for step in steps {
        if let Step::Field { record, .. } = *step {
            for target in targets.iter().filter(|target| distinct(target.region)) {
                homes[record].entry(target.region).or_default().insert(target.offsets.plus(start));
            }
        }
        start = start.plus(offsets_of(step));
    }
}

/// The structs that the end of a path lies in at a fixed offset, with that offset.
fn enclosing(steps: &[&Step]) -> Vec<(RecordId, u64)> {
    let mut found = Vec::new();
    let mut inside = Offsets::START;
    for step in steps.iter().rev() {
        inside = inside.plus(offsets_of(step));
        if let (Step::Field { record, .. }, true) = (step, inside.is_single()) {
            found.extend(u64::try_from(inside.anchor()).map(|offset| (*record, offset)));
        }
    }
    found
}

fn stored_links(program: &Program, solution: &Solution, id: RecordId, homes: &Homes) -> Vec<u64> {
    let solver = &solution.solver;
    // Byte cursors, and lengths computed from them, point anywhere in a block.
    let is_node = |to: Target| to.offsets != Offsets::ANYWHERE && homes.contains_key(&to.region);
    let mut links = Vec::new();
    for (&region, starts) in homes {
        for &(bytes, cell) in solver.stores(region) {
            let is_word = bytes.width() == program.pointer_bytes as i64;
            if is_word && solver.targets(cell).any(is_node) {
                let offsets = starts.iter().filter_map(|&start| bytes.offsets.past(start));
                links.extend(offsets.filter(|&offset| offset < program.records[id].size));
            }
        }
    }
    links
}
