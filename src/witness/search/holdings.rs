//! The handles that a client may still use.
//!
//! No declaration says who owns what, so that is read off the heap after each call. A client keeps
//! only handles whose structures share no block: of two that do, it lets go of one. So it never
//! frees an item that it has put in a container, nor changes a list under its iterator. A handle
//! that lies inside another's structure is borrowed, and is never given to a destructor.
//!
//! To let go is always safe. The block stays reachable, so it is not taken for a leak.

use fixedbitset::FixedBitSet;

use super::interface::Kind;
use crate::concrete::{Address, Machine, Word};
use crate::program::AllocationSite;

#[derive(Clone, Copy, PartialEq)]
pub struct Handle {
    pub kind: Kind,
    pub address: Address,
    /// The block of the handle that it is borrowed from, or else its own.
    pub owner: usize,
    /// Whether it must not be freed or given away.
    pub is_borrowed: bool,
}

/// From the oldest to the newest.
#[derive(Default)]
pub struct Holdings(pub Vec<Handle>);

/// The blocks that a call could free, among those that a block leads to.
fn structure(machine: &mut Machine<'_>, block: usize) -> FixedBitSet {
    let mut reached = machine.reached_from(vec![block]);
    for other in reached.clone().ones().filter(|&other| other != block) {
        reached
            .set(other, matches!(machine.blocks[other].allocation_site, AllocationSite::Heap(..)));
    }
    reached
}

impl Holdings {
    /// The handles that may follow some others among the arguments of a call, newest first.
    ///
    /// Two structures in one call are apart. The exception is a part of the first that cannot be
    /// owned at all, such as an entry of a list.
    pub fn candidates(&self, kind: Kind, earlier: &[Handle], can_be_owned: bool) -> Vec<Handle> {
        let fits = |handle: &Handle| match earlier.first() {
            None => true,
            Some(first) if handle.is_borrowed => {
                !can_be_owned && handle.owner == first.owner && first.kind != kind
            }
            Some(_) => earlier.iter().all(|other| other.owner != handle.owner),
        };
        self.0.iter().rev().filter(|handle| handle.kind == kind && fits(handle)).copied().collect()
    }

    pub fn let_go(&mut self, owner: usize) {
        self.0.retain(|handle| handle.owner != owner);
    }

    /// Takes stock after a call that was given `used`, and has given `new` ones back.
    pub fn update(
        &mut self,
        machine: &mut Machine<'_>,
        used: &[Handle],
        new: &[(Kind, Word, bool)],
    ) {
        let is_freed = |machine: &Machine<'_>, block: usize| machine.blocks[block].freed.is_some();
        for handle in used.iter().filter(|handle| is_freed(machine, handle.address.block)) {
            // A structure that was not told of the loss of its part is beyond use.
            if !used.iter().any(|other| other.owner == handle.owner && other != handle) {
                self.let_go(handle.owner);
            }
        }
        self.0.retain(|handle| {
            !is_freed(machine, handle.address.block) && !is_freed(machine, handle.owner)
        });
        let mut involved = Vec::new();
        for &(kind, word, is_constant) in new {
            if let Some(address) =
                word.address().filter(|address| !is_freed(machine, address.block))
            {
                involved.extend(self.receive(machine, kind, address, is_constant, used));
            }
        }
        involved.extend(used.iter().map(|handle| handle.owner));
        self.separate(machine, involved);
    }

    /// Adds a handle, and gives its block if the client has not owned it so far.
    fn receive(
        &mut self,
        machine: &mut Machine<'_>,
        kind: Kind,
        address: Address,
        is_constant: bool,
        used: &[Handle],
    ) -> Option<usize> {
        let is_same = |handle: &Handle| {
            handle.kind == kind
                && handle.address.block == address.block
                && handle.address.offset == address.offset
        };
        let known = self.0.iter().position(is_same).map(|index| self.0.remove(index));
        if let Some(known) = known.filter(|known| !known.is_borrowed) {
            self.0.push(known);
            return None;
        }
        let mut owners = used.iter().map(|handle| handle.owner);
        let owner = owners.find(|&owner| machine.reached_from(vec![owner])[address.block]);
        let is_static =
            matches!(machine.blocks[address.block].allocation_site, AllocationSite::Global(_));
        let is_shared = self.0.iter().any(|handle| handle.owner == address.block);
        let is_borrowed = owner.is_some() || is_constant || is_static || is_shared;
        self.0.push(Handle { kind, address, owner: owner.unwrap_or(address.block), is_borrowed });
        owner.is_none().then_some(address.block)
    }

    /// Lets go of each structure that shares a block with one before it.
    fn separate(&mut self, machine: &mut Machine<'_>, mut owners: Vec<usize>) {
        owners.dedup();
        owners.retain(|&owner| self.0.iter().any(|handle| handle.owner == owner));
        if owners.len() < 2 {
            return;
        }
        let (mut taken, mut kept) = (FixedBitSet::new(), Vec::new());
        for owner in owners {
            let own = structure(machine, owner);
            if own.is_disjoint(&taken) {
                taken.union_with(&own);
                kept.push(owner);
            } else if !kept.contains(&owner) {
                self.let_go(owner);
            }
        }
    }
}
