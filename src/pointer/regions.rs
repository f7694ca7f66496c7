//! Abstract blocks, and sets of them.

use std::sync::Arc;

use cranelift_entity::{EntityRef, SecondaryMap, entity_impl};
use fixedbitset::FixedBitSet;

use crate::ir::{Digest, digest_of_set};

/// Stands for the blocks of one global, function, local or allocation site.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Region(u32);
entity_impl!(Region, "region");

impl Region {
    /// Memory from outside the program, and every region that has escaped to there.
    pub const EXTERNAL: Self = Self(0);
    /// The C library's own memory, such as `errno`. It has escaped from the start.
    pub const LIBRARY: Self = Self(1);
}

/// A set of abstract blocks.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Regions {
    /// Sorted, without repeats.
    members: Arc<[Region]>,
    escaped: bool,
}

impl Regions {
    pub(super) fn new(mut members: Vec<Region>, escaped: bool) -> Self {
        members.sort_unstable();
        members.dedup();
        Self { members: members.into(), escaped }
    }

    pub(super) fn members(&self) -> &[Region] {
        &self.members
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// Whether it holds all that outside code can reach.
    pub fn is_external(&self) -> bool {
        self.members.first() == Some(&Region::EXTERNAL)
    }

    /// Whether outside code can reach some of it.
    pub fn has_escaped(&self) -> bool {
        self.escaped
    }

    /// Whether the two may share a concrete block.
    pub fn intersects(&self, other: &Self) -> bool {
        let (few, many) = self.by_size(other);
        (few.is_external() && many.escaped)
            || (many.is_external() && few.escaped)
            || few.members.iter().any(|region| many.contains(region))
    }

    pub fn union(&self, other: &Self) -> Self {
        let (few, many) = self.by_size(other);
        if few.members.iter().all(|region| many.contains(region)) {
            return many.clone();
        }
        Self::new([few.members(), many.members()].concat(), few.escaped || many.escaped)
    }

    pub(super) fn digest(&self, names: &SecondaryMap<Region, Digest>) -> Digest {
        digest_of_set(self.members.iter().map(|&region| names[region]).chain([self.escaped.into()]))
    }

    fn contains(&self, region: &Region) -> bool {
        self.members.binary_search(region).is_ok()
    }

    fn by_size<'a>(&'a self, other: &'a Self) -> (&'a Self, &'a Self) {
        if self.members.len() <= other.members.len() { (self, other) } else { (other, self) }
    }
}

/// A large set of regions, against which many small ones are tested.
#[derive(Clone, Debug, Default)]
pub(super) struct RegionMask {
    members: FixedBitSet,
    escaped: bool,
}

impl RegionMask {
    /// `escaped` holds all the regions that have escaped.
    pub fn new(members: FixedBitSet, escaped: &FixedBitSet) -> Self {
        Self { escaped: !members.is_disjoint(escaped), members }
    }

    pub fn digest(&self, names: &SecondaryMap<Region, Digest>) -> Digest {
        let members = self.members.ones().map(|index| names[Region::new(index)]);
        digest_of_set(members.chain([self.escaped.into()]))
    }

    pub fn contains(&self, region: Region) -> bool {
        self.members.contains(region.index())
    }

    /// Whether they may share a block that one side only knows as external.
    pub fn meets_outside(&self, blocks: &Regions) -> bool {
        (self.escaped && blocks.is_external())
            || (blocks.escaped && self.contains(Region::EXTERNAL))
    }

    pub fn meets(&self, blocks: &Regions) -> bool {
        self.meets_outside(blocks) || blocks.members.iter().any(|&region| self.contains(region))
    }
}
