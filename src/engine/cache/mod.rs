//! Reusing the conclusions of an earlier run.
//!
//! A conclusion depends on the entry's budgets, on a few facts about the whole program, and on the
//! functions that its analysis entered. The first two make its key. It is stored with the digests of
//! those functions, and is reused if they all still match.

mod labels;
mod sources;

pub use labels::Relabel;

use serde::{Deserialize, Serialize};

use super::entry::Conclusion;
use super::policy::Weights;
use super::prepare::Context;
use super::state::Entry;
use crate::ir::{Digest, digest};
use labels::Labels;
use sources::Sources;

/// Where conclusions are kept between runs.
pub trait Store: Sync {
    /// What was written under the key, whole, by this very build of the analyzer.
    fn read(&self, key: Digest) -> Option<Vec<u8>>;
    fn write(&self, key: Digest, bytes: &[u8]);
}

#[derive(Serialize, Deserialize)]
struct Header {
    /// The identity and the digest of each function that was entered.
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

    /// The stored conclusion if it still holds, and otherwise a new one, which is then stored.
    pub fn conclude(&self, entry: Entry, analyze: impl FnOnce() -> Conclusion) -> Conclusion {
        let Sources { context, weights, .. } = self.sources;
        let budgets = (
            weights.ladder(context, entry.function),
            weights.search_steps(context, entry.function),
        );
        let key = digest((
            self.sources.program,
            self.sources.functions[entry.function],
            entry.role,
            budgets,
        ));
        self.store.read(key).and_then(|bytes| self.decode(&bytes)).unwrap_or_else(|| {
            let mut conclusion = analyze();
            self.store.write(key, &self.encode(&mut conclusion).unwrap_or_default());
            conclusion
        })
    }

    fn encode(&self, conclusion: &mut Conclusion) -> Option<Vec<u8>> {
        let Sources { identities, functions, .. } = &self.sources;
        let sources =
            conclusion.sources.iter().map(|&id| (identities.functions[id], functions[id]));
        let header =
            Header { sources: sources.collect(), labels: Labels::of(conclusion, &self.sources)? };
        postcard::to_stdvec(&(header, conclusion)).ok()
    }

    fn decode(&self, bytes: &[u8]) -> Option<Conclusion> {
        let (header, rest) = postcard::take_from_bytes::<Header>(bytes).ok()?;
        let is_unchanged = |(identity, digest): &(Digest, Digest)| {
            self.sources.find(*identity).is_some_and(|id| self.sources.functions[id] == *digest)
        };
        header.sources.iter().all(is_unchanged).then_some(())?;
        header.labels.apply(postcard::from_bytes(rest).ok()?, &self.sources)
    }
}
