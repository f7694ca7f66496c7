//! An earlier SARIF report, whose findings are not news.
//!
//! Each known finding hides at most one of today's, so a second copy of a known fault is reported.
//! A fault that shows in several places is known if any of those is.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result};
use serde::Deserialize;

use super::files::read_text;
use crate::findings::Verdict;
use crate::report::{Fingerprint, Omission, Report};

const MOST_MEBIBYTES: u64 = 1024;

/// For each identity, the context of every known finding that has it.
#[derive(Debug, Default)]
pub struct Baseline(HashMap<String, Vec<String>>);

#[derive(Deserialize)]
struct Log {
    runs: Vec<Run>,
}

#[derive(Deserialize)]
struct Run {
    results: Vec<Known>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Known {
    #[serde(default)]
    partial_fingerprints: Fingerprints,
    #[serde(default)]
    properties: Properties,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Properties {
    repeats: Vec<Fingerprints>,
}

type Fingerprints = HashMap<String, String>;

impl Baseline {
    pub fn read(path: &Path) -> Result<Self> {
        let unfit = || {
            format!("the baseline {} is not a report of heapbound --format sarif", path.display())
        };
        let log: Log =
            serde_json::from_str(&read_text(path, MOST_MEBIBYTES)?).with_context(unfit)?;
        let mut baseline = Self::default();
        let results = log.runs.into_iter().flat_map(|run| run.results);
        let places =
            |known: Known| known.properties.repeats.into_iter().chain([known.partial_fingerprints]);
        for mut fingerprints in results.flat_map(places) {
            let mut take = |key| {
                let value = fingerprints.remove(key);
                value.with_context(|| format!("a result has no `{key}` fingerprint"))
            };
            let unique = take(Fingerprint::KEY).with_context(unfit)?;
            let context = take(Fingerprint::CONTEXT_KEY).with_context(unfit)?;
            let identity = unique.split_once(':').map_or(&*unique, |(identity, _)| identity);
            baseline.0.entry(identity.to_owned()).or_default().push(context);
        }
        Ok(baseline)
    }

    /// Findings whose neighbouring lines are also unchanged are matched first, so that of two
    /// equal lines it is the new one that remains.
    pub fn hide_known(mut self, report: &mut Report) {
        if self.0.is_empty() {
            return;
        }
        report.fingerprint_from(Verdict::Unproven);
        for same_context in [true, false] {
            report.omit(Omission::Baseline, |reported| {
                let Some(Fingerprint { identity, context, .. }) = &reported.fingerprint else {
                    return false;
                };
                let Some(known) = self.0.get_mut(identity) else { return false };
                let index = known.iter().position(|known| !same_context || known == context);
                index.map(|index| known.swap_remove(index)).is_some()
            });
        }
        report.omit_repeats(Omission::Baseline);
    }
}
