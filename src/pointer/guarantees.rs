//! What points-to sets alone prove of a pointer, for when the analysis has lost track of it.
//!
//! A block is live if no code of the program frees its region, and it is no local. A pointer has room
//! for so many bytes if each of its targets lies at one known offset in a region whose blocks have a
//! constant size. Nothing is said of a pointer that may come from outside.
//!
//! The pre-analysis takes an index to stay in its array, since leaving it is a fault of its own. That
//! gives one offset only for an array of one element, so a program that indexes such an array gets no
//! proof of room.

use cranelift_entity::SecondaryMap;

use super::constraints::{Action, Solution};
use super::regions::Region;
use super::solver::Target;
use crate::ir::{Extent, FunctionId, Operand, Operation, Program, Register, Step};

/// What holds of a pointer wherever it is neither null nor uninitialized.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Guarantee {
    pub is_live: bool,
    /// The least number of bytes from it to the end of its block.
    pub room: u32,
}

impl Guarantee {
    fn meet(self, other: Self) -> Self {
        Self { is_live: self.is_live && other.is_live, room: self.room.min(other.room) }
    }
}

/// For each region that others may have been merged into: what holds at the start of all its blocks.
fn of_regions(
    program: &Program,
    solution: &Solution,
    library: bool,
) -> SecondaryMap<Region, Guarantee> {
    let (solver, named) = (&solution.solver, &solution.named);
    let mut own = SecondaryMap::<Region, Guarantee>::new();
    let mut set = |region: Region, is_live: bool, size: Option<u64>| {
        own[region] = Guarantee { is_live, room: size.map_or(0, |size| size.min(1 << 30) as u32) };
    };
    for (id, global) in &program.globals {
        set(named.globals[id], true, global.size.filter(|_| global.initializer.is_some()));
    }
    for (id, body) in program.functions.iter().filter_map(|(id, f)| Some((id, f.body.as_ref()?))) {
        body.slots
            .iter()
            .for_each(|(slot, info)| set(named.slots[id][slot], false, Some(info.size)));
    }
    solution.blocks.iter().for_each(|&(region, size)| set(region, true, size));

    let behaviors = solution.behaviors.values().chain([&solution.outside]);
    let freed = behaviors.flat_map(|own| &own.actions).filter_map(|action| match action {
        Action::Free(pointer) => Some(solver.targets(*pointer)),
        _ => None,
    });
    let freed: Vec<Region> = freed.flatten().map(|target| target.region).collect();
    freed.iter().for_each(|&region| own[region].is_live = false);
    let frees_outside = library || freed.contains(&Region::EXTERNAL);
    let mut merged = SecondaryMap::<Region, Option<Guarantee>>::new();
    for region in solver.regions() {
        let whole = solver.regions_of([region]);
        own[region].is_live &= !(frees_outside && whole.has_escaped());
        let all = &mut merged[whole.members()[0]];
        *all = Some(all.map_or(own[region], |others| others.meet(own[region])));
    }
    solver.regions().for_each(|region| own[region] = merged[region].unwrap_or_default());
    own
}

/// Whether the program has a variable index into an array member of one element.
fn indexes_singleton(program: &Program) -> bool {
    let bodies = program.functions.values().filter_map(|function| function.body.as_ref());
    bodies.into_iter().any(|body| {
        let addresses = super::addresses::Addresses::new(body);
        body.instructions.values().any(|instruction| {
            let Operation::Offset { base, steps, .. } = &instruction.operation else {
                return false;
            };
            addresses.path(*base, steps).steps.windows(2).any(|pair| match (pair[0], pair[1]) {
                (
                    Step::Field { extent: Extent::Array(bytes), .. },
                    index @ Step::Index { stride, .. },
                ) => index.distance().is_none() && bytes <= stride,
                _ => false,
            })
        })
    })
}

pub(super) fn find(
    program: &Program,
    solution: &Solution,
    functions: &[FunctionId],
    library: bool,
) -> SecondaryMap<FunctionId, SecondaryMap<Register, Guarantee>> {
    let (regions, trusts_offsets) =
        (of_regions(program, solution, library), !indexes_singleton(program));
    let of_target = |target: &Target| {
        let Guarantee { is_live, room } = regions[target.region];
        let is_known = trusts_offsets && target.offsets.is_single();
        let offset = u32::try_from(target.offsets.anchor()).ok().filter(|_| is_known);
        Guarantee { is_live, room: offset.map_or(0, |offset| room.saturating_sub(offset)) }
    };
    let mut all = SecondaryMap::<_, SecondaryMap<_, _>>::new();
    for &function in functions {
        for register in program.body(function).registers.keys() {
            let targets = solution.targets(function, Operand::Register(register));
            let guarantee = targets.iter().map(of_target).reduce(Guarantee::meet);
            all[function][register] = guarantee.unwrap_or_default();
        }
    }
    all
}
