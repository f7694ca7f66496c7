//! Call stacks and the origins of blocks, as small numbers. One table serves all the runs on an
//! entry, so that their results can be compared.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use serde::{Deserialize, Serialize};

use super::relabel::Relabel;
use crate::ir::{FunctionId, GlobalId, Site, Slot};
use crate::memory::Origin;

/// A call stack. The default is that of the entry itself.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Stack(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum AllocationSite {
    /// A call that allocates a block which the program must free.
    Heap(Site, Stack),
    /// A call or an instruction that provides a block which it need not.
    Provided(Site),
    Local(FunctionId, Slot),
    Global(GlobalId),
    Input(u32),
    /// The arguments of `main`, or of a variadic function.
    Arguments(u32),
}

#[derive(Default)]
pub struct Names {
    /// The functions that any run has entered.
    pub entered: BTreeSet<FunctionId>,
    /// The functions whose summaries any run has asked for.
    pub summarized: BTreeSet<FunctionId>,
    /// The functions that those summaries name as the places of allocations and frees.
    pub mentioned: BTreeSet<FunctionId>,
    calls: Vec<(Stack, Site)>,
    stacks: FxHashMap<(Stack, Site), Stack>,
    allocation_sites: Vec<AllocationSite>,
    origins: FxHashMap<AllocationSite, Origin>,
}

impl Names {
    pub fn push(&mut self, stack: Stack, call: Site) -> Stack {
        *self.stacks.entry((stack, call)).or_insert_with(|| {
            self.calls.push((stack, call));
            Stack(self.calls.len() as u32)
        })
    }

    /// The calls on a stack, innermost first.
    pub fn calls(&self, stack: Stack) -> impl Iterator<Item = Site> + '_ {
        let top = |stack: Stack| stack.0.checked_sub(1).map(|index| self.calls[index as usize]);
        std::iter::successors(top(stack), move |entry| top(entry.0)).map(|entry| entry.1)
    }

    pub fn origin(&mut self, allocation_site: AllocationSite) -> Origin {
        *self.origins.entry(allocation_site).or_insert_with(|| {
            self.allocation_sites.push(allocation_site);
            Origin(self.allocation_sites.len() as u32 - 1)
        })
    }

    pub fn allocation_site(&self, origin: Origin) -> AllocationSite {
        self.allocation_sites[origin.0 as usize]
    }
}

impl AllocationSite {
    /// The function that it lies in.
    pub fn function(self) -> Option<FunctionId> {
        match self {
            Self::Heap(site, _) | Self::Provided(site) => Some(site.function),
            Self::Local(function, _) => Some(function),
            _ => None,
        }
    }

    pub fn relabel(&mut self, labels: &mut dyn Relabel) {
        match self {
            Self::Heap(site, _) | Self::Provided(site) => labels.function(&mut site.function),
            Self::Local(function, _) => labels.function(function),
            Self::Global(global) => labels.global(global),
            Self::Input(_) | Self::Arguments(_) => {}
        }
    }
}
