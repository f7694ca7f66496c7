//! Digests of the facts, which change only where the facts do.
//!
//! Regions are numbered across the whole program, so each is given a name that an edit elsewhere
//! leaves alone. No two share a name, so facts with equal digests answer every query alike.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::Facts;
use super::regions::{Region, Regions};
use crate::ir::{Digest, FunctionId, Identities, Site, digest};

pub struct Digests {
    names: SecondaryMap<Region, Digest>,
    /// Those of the sets that registers share, by the address of their members.
    shared: FxHashMap<usize, Digest>,
    /// Every set that an operand may point to.
    sets: FxHashMap<Digest, Regions>,
    pub effects: SecondaryMap<FunctionId, Digest>,
    pub outside_effects: Digest,
}

fn address(regions: &Regions) -> usize {
    regions.members().as_ptr().addr()
}

impl Facts {
    fn region_names(&self, identities: &Identities) -> SecondaryMap<Region, Digest> {
        let mut names = SecondaryMap::<Region, Option<Digest>>::new();
        let mut name = |region: Region, name: Digest| _ = names[region].get_or_insert(name);
        self.named.globals.iter().for_each(|(id, &region)| name(region, identities.globals[id]));
        for (id, &identity) in &identities.functions {
            name(self.named.functions[id], identity);
            self.named.slots[id]
                .iter()
                .for_each(|(slot, &region)| name(region, digest((identity, slot))));
        }
        let mut sites: Vec<&Site> = self.allocations.keys().collect();
        sites.sort_unstable();
        for sites in sites.chunk_by(|one, other| one.function == other.function) {
            for (position, site) in sites.iter().enumerate() {
                for (copy, &region) in self.allocations[site].members().iter().enumerate() {
                    name(region, digest((identities.functions[site.function], position, copy)));
                }
            }
        }
        let (mut all, mut others) = (SecondaryMap::new(), 0_usize..);
        for region in self.singletons.keys() {
            all[region] = names[region].unwrap_or_else(|| digest(others.next()));
        }
        all
    }

    pub fn digests(&self, identities: &Identities) -> Digests {
        let names = self.region_names(identities);
        let mut of_effects = self.outside_effects.digester(&names, identities);
        let (outside_effects, mut effects) =
            (of_effects(&self.outside_effects), SecondaryMap::new());
        for &function in &self.reachable {
            effects[function] = of_effects(&self.effects[function]);
        }
        drop(of_effects);
        let (shared, sets) = Default::default();
        let mut digests = Digests { names, shared, sets, effects, outside_effects };
        let held = self.registers.values().flat_map(SecondaryMap::values);
        for regions in held.chain(self.singletons.values()).filter(|regions| !regions.is_empty()) {
            let digest = digests.of(regions);
            if digests.shared.insert(address(regions), digest).is_none() {
                digests.sets.insert(digest, regions.clone());
            }
        }
        digests
    }
}

impl Digests {
    /// Good for as long as the facts live.
    pub fn of(&self, regions: &Regions) -> Digest {
        self.shared.get(&address(regions)).copied().unwrap_or_else(|| regions.digest(&self.names))
    }

    /// The set with this digest, if an operand points to it.
    pub fn regions(&self, digest: Digest) -> Option<Regions> {
        if digest == 0 { Some(Regions::default()) } else { self.sets.get(&digest).cloned() }
    }
}
