//! Reusing the conclusions of an earlier run.
//!
//! A conclusion depends on the entry's budgets, on a few facts about the whole program, on the functions
//! that its analysis entered, and on the summaries that it applied. The first two make its key. It is
//! stored with the digests of the others, and is reused if they all still match. So an edit spreads to a
//! function's callers only if it changes the function's summary.

mod labels;
mod sources;

use std::sync::OnceLock;

use cranelift_entity::EntityRef;
use labels::{Labels, digest_of};
use serde::{Deserialize, Serialize};
use sources::Sources;

use super::entry::Conclusion;
use crate::interproc::Summaries;
use crate::ir::{Digest, FunctionId, digest};
use crate::program::{Context, Entry, Weights};
use crate::witness::Leads;

/// Where conclusions are kept between runs.
pub trait Store: Sync {
    /// What was written under the key, whole, by this very build of the analyzer.
    fn read(&self, key: Digest) -> Option<Vec<u8>>;
    fn write(&self, key: Digest, bytes: &[u8]);
}

/// A digest of all that some work can learn from a function that it enters, and from one whose
/// summary it applies.
type Stamps<'s> = [&'s dyn Fn(FunctionId) -> Digest; 2];

#[derive(Serialize, Deserialize)]
struct Header {
    /// The identity and the stamp of each function that was entered.
    sources: Vec<(Digest, Digest)>,
    /// The identity of each function whose summary was asked for, and the digest of that.
    summaries: Vec<(Digest, Digest)>,
    labels: Labels,
}

pub struct Cache<'a> {
    store: &'a dyn Store,
    sources: Sources<'a>,
    /// The digest of each function's summary.
    summaries: Vec<OnceLock<Digest>>,
}

impl<'a> Cache<'a> {
    pub fn new(context: &'a Context<'a>, weights: &'a Weights, store: &'a dyn Store) -> Self {
        let summaries = context.program.functions.keys().map(|_| OnceLock::new()).collect();
        Self { store, sources: Sources::new(context, weights), summaries }
    }

    /// The stored conclusion of an entry if it still holds, and otherwise a new one.
    pub fn conclude(
        &self,
        entry: Entry,
        summaries: &dyn Summaries,
        analyze: impl FnOnce() -> Conclusion,
    ) -> Conclusion {
        let Sources { context, weights, program, functions, .. } = &self.sources;
        let key =
            digest((program, functions[entry.function], entry.role, weights.plan(context, entry)));
        let of_summary = |id: FunctionId| {
            // A summary that would need this very entry's is no longer asked for.
            let summary = context.precedes(id, entry.function).then(|| summaries.of(id)).flatten();
            summary.map_or(0, |own| {
                *self.summaries[id.index()].get_or_init(|| digest_of(own, &self.sources))
            })
        };
        self.reuse(key, [&|id| functions[id], &of_summary], analyze)
    }

    /// The same for the probes of a function, which also depend on the leads wherever they go.
    pub fn probe(
        &self,
        function: FunctionId,
        leads: &Leads,
        probe: impl FnOnce() -> Conclusion,
    ) -> Conclusion {
        let stamp = |id| digest((self.sources.functions[id], leads.digest_in(id)));
        self.reuse(digest((self.sources.program, stamp(function))), [&stamp, &|_| 0], probe)
    }

    fn reuse(
        &self,
        key: Digest,
        stamps: Stamps<'_>,
        work: impl FnOnce() -> Conclusion,
    ) -> Conclusion {
        self.store.read(key).and_then(|bytes| self.decode(&bytes, stamps)).unwrap_or_else(|| {
            let mut conclusion = work();
            self.store.write(key, &self.encode(&mut conclusion, stamps).unwrap_or_default());
            conclusion
        })
    }

    fn encode(&self, conclusion: &mut Conclusion, stamps: Stamps<'_>) -> Option<Vec<u8>> {
        let identities = &self.sources.identities.functions;
        let [sources, summaries] =
            [(&conclusion.sources, stamps[0]), (&conclusion.summarized, stamps[1])].map(
                |(functions, stamp)| {
                    functions.iter().map(|&id| (identities[id], stamp(id))).collect()
                },
            );
        let header = Header { sources, summaries, labels: Labels::of(conclusion, &self.sources)? };
        postcard::to_stdvec(&(header, conclusion)).ok()
    }

    fn decode(&self, bytes: &[u8], stamps: Stamps<'_>) -> Option<Conclusion> {
        let (header, rest) = postcard::take_from_bytes::<Header>(bytes).ok()?;
        for (stored, stamp) in [&header.sources, &header.summaries].into_iter().zip(stamps) {
            let is_unchanged = |&(identity, old): &(Digest, Digest)| {
                self.sources.find(identity).map(stamp) == Some(old)
            };
            stored.iter().all(is_unchanged).then_some(())?;
        }
        header.labels.apply(postcard::from_bytes(rest).ok()?, &self.sources)
    }
}
