//! One analysis from those of a project's several programs.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use super::files::resolve;
use crate::findings::{Analysis, Finding};
use crate::report::sum;

/// Gives each file one name, although compilers reach it from different directories.
pub fn resolve_paths(analysis: &mut Analysis, directory: &Path) {
    let mut resolved = HashMap::<PathBuf, PathBuf>::new();
    for finding in &mut analysis.findings {
        let notes = finding.related.iter_mut().chain(&mut finding.path);
        let places = notes.map(|note| &mut note.place).chain([&mut finding.place]);
        for position in places.filter_map(|place| place.position.as_mut()) {
            let name = resolved.entry(position.file.clone());
            position.file = name.or_insert_with_key(|file| resolve(directory, file)).clone();
        }
    }
}

/// A finding that programs share appears once, with the worst of its verdicts. Checks that hold
/// are counted once for each program that contains them.
pub fn merge(analyses: Vec<Analysis>) -> Analysis {
    let mut merged = Analysis::default();
    let mut findings = BTreeMap::<_, Finding>::new();
    for mut analysis in analyses {
        for (rule, counts) in analysis.checks {
            let total = merged.checks.entry(rule).or_default();
            *total = sum(*total, counts);
        }
        merged.assumptions.extend(analysis.assumptions);
        analysis.notices.retain(|notice| !merged.notices.contains(notice));
        merged.notices.extend(analysis.notices);

        // A macro or a closing brace can hold several findings of one rule. They pair off in order.
        let mut seen = HashMap::<_, usize>::new();
        analysis.findings.sort_by_key(|finding| std::cmp::Reverse(finding.verdict));
        for mut finding in analysis.findings {
            let rank = seen.entry((finding.place.clone(), finding.rule)).or_default();
            *rank += 1;
            let key = (finding.place.clone(), finding.rule, *rank);
            let Some(kept) = findings.get_mut(&key) else {
                findings.insert(key, finding);
                continue;
            };
            if finding.verdict > kept.verdict {
                std::mem::swap(kept, &mut finding);
            }
            let count = merged.checks.entry(finding.rule).or_default().of(finding.verdict);
            *count = count.saturating_sub(1);
        }
    }
    merged.findings = findings.into_values().collect();
    merged
}
