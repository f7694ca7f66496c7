//! One analysis from those of a project's several programs.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::files::resolve;
use crate::findings::{Analysis, Finding};
use crate::report::sum;

/// Gives each file one name, although compilers reach it from different directories.
pub fn resolve_paths(analysis: &mut Analysis, directory: &Path) {
    let mut resolved = FxHashMap::<OsString, PathBuf>::default();
    for finding in &mut analysis.findings {
        for position in finding.places_mut().filter_map(|place| place.position.as_mut()) {
            let name = resolved.entry(std::mem::take(&mut position.file).into());
            position.file =
                name.or_insert_with_key(|file| resolve(directory, Path::new(file))).clone();
        }
    }
}

/// A finding that programs share appears once, with the worst of its verdicts. Checks that hold
/// are counted once for each program that contains them.
pub fn merge(analyses: Vec<Analysis>) -> Analysis {
    let mut merged = Analysis::default();
    let mut findings: Vec<(usize, Finding)> = Vec::new();
    let mut seen = vec![0; analyses.len()];
    for (program, mut analysis) in analyses.into_iter().enumerate() {
        for (rule, counts) in analysis.checks {
            let total = merged.checks.entry(rule).or_default();
            *total = sum(*total, counts);
        }
        merged.assumptions.extend(analysis.assumptions);
        analysis.notices.retain(|notice| !merged.notices.contains(notice));
        merged.notices.extend(analysis.notices);
        findings.extend(analysis.findings.into_iter().map(|finding| (program, finding)));
    }
    findings.sort_by(|(_, a), (_, b)| a.report_order(b));
    // A macro or a closing brace can hold several findings of one rule. They pair off in order: one
    // is new if its program has had as many there as are kept.
    for (program, finding) in findings {
        let is_alike = |last: &Finding| last.rule == finding.rule && last.place == finding.place;
        if !merged.findings.last().is_some_and(is_alike) {
            seen.fill(0);
        }
        if seen.iter().all(|&count| count <= seen[program]) {
            merged.findings.push(finding);
        } else {
            let count = merged.checks.entry(finding.rule).or_default().of(finding.verdict);
            *count = count.saturating_sub(1);
        }
        seen[program] += 1;
    }
    merged
}
