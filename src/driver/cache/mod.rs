//! Reusing the conclusions of an earlier run.
//!
//! A conclusion depends on the entry's budgets, on a few facts about the whole program, and on the
//! functions that its analysis entered. The first two make its key. It is stored with the digests of
//! those functions, and is reused if they all still match.

mod labels;
mod sources;

use serde::{Deserialize, Serialize};

use super::entry::Conclusion;
use crate::ir::{Digest, FunctionId, digest};
use crate::program::{Context, Entry, Weights};
use crate::witness::Leads;
use labels::Labels;
use sources::Sources;

/// Where conclusions are kept between runs.
pub trait Store: Sync {
    /// What was written under the key, whole, by this very build of the analyzer.
    fn read(&self, key: Digest) -> Option<Vec<u8>>;
    fn write(&self, key: Digest, bytes: &[u8]);
}

/// A digest of all that some work can learn from a function that it enters.
type Stamp<'s> = &'s dyn Fn(FunctionId) -> Digest;

#[derive(Serialize, Deserialize)]
struct Header {
    /// The identity and the stamp of each function that was entered.
    sources: Vec<(Digest, Digest)>,
    labels: Labels,
}

pub struct Cache<'a> {
    store: &'a dyn Store,
    sources: Sources<'a>,
}

impl<'a> Cache<'a> {
    pub fn new(context: &'a Context<'a>, weights: &'a Weights, store: &'a dyn Store) -> Self {
        Self { store, sources: Sources::new(context, weights) }
    }

    /// The stored conclusion of an entry if it still holds, and otherwise a new one.
    pub fn conclude(&self, entry: Entry, analyze: impl FnOnce() -> Conclusion) -> Conclusion {
        let Sources { context, weights, program, functions, .. } = &self.sources;
        let ladder = weights.ladder(context, entry.function);
        let budgets = (ladder, weights.search_steps(context, entry.function));
        let key = digest((program, functions[entry.function], entry.role, budgets));
        self.reuse(key, &|id| functions[id], analyze)
    }

    /// The same for the probes of a function, which also depend on the leads wherever they go.
    pub fn probe(
        &self,
        function: FunctionId,
        leads: &Leads,
        probe: impl FnOnce() -> Conclusion,
    ) -> Conclusion {
        let stamp = |id| digest((self.sources.functions[id], leads.digest_in(id)));
        self.reuse(digest((self.sources.program, stamp(function))), &stamp, probe)
    }

    fn reuse(
        &self,
        key: Digest,
        stamp: Stamp<'_>,
        work: impl FnOnce() -> Conclusion,
    ) -> Conclusion {
        self.store.read(key).and_then(|bytes| self.decode(&bytes, stamp)).unwrap_or_else(|| {
            let mut conclusion = work();
            self.store.write(key, &self.encode(&mut conclusion, stamp).unwrap_or_default());
            conclusion
        })
    }

    fn encode(&self, conclusion: &mut Conclusion, stamp: Stamp<'_>) -> Option<Vec<u8>> {
        let identities = &self.sources.identities.functions;
        let sources = conclusion.sources.iter().map(|&id| (identities[id], stamp(id))).collect();
        let header = Header { sources, labels: Labels::of(conclusion, &self.sources)? };
        postcard::to_stdvec(&(header, conclusion)).ok()
    }

    fn decode(&self, bytes: &[u8], stamp: Stamp<'_>) -> Option<Conclusion> {
        let (header, rest) = postcard::take_from_bytes::<Header>(bytes).ok()?;
        let is_unchanged = |&(identity, old): &(Digest, Digest)| {
            self.sources.find(identity).map(stamp) == Some(old)
        };
        header.sources.iter().all(is_unchanged).then_some(())?;
        header.labels.apply(postcard::from_bytes(rest).ok()?, &self.sources)
    }
}
