//! One analysis from those of a project's several programs.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::files::resolve;
use crate::findings::{Analysis, Finding, Function, Outcome, Place, Verdict};

/// Gives each file one name, although compilers reach it from different directories.
pub fn resolve_paths(analysis: &mut Analysis, directory: &Path) {
    let mut resolved = FxHashMap::<OsString, PathBuf>::default();
    let of_findings = analysis.findings.iter_mut().flat_map(Finding::places_mut);
    let of_functions =
        analysis.functions.iter_mut().flat_map(|Function { place, checks, .. }| {
            checks.iter_mut().map(|check| &mut check.position).chain([&mut place.position])
        });
    for position in of_findings.map(|place| &mut place.position).chain(of_functions).flatten() {
        let name = resolved.entry(std::mem::take(&mut position.file).into());
        position.file = name.or_insert_with_key(|file| resolve(directory, Path::new(file))).clone();
    }
}

/// A check or a finding that programs share appears once, with the worst of its verdicts.
///
/// What did not pass is counted by its findings, so that the counts agree with the list. A block
/// that is lost in two places counts twice, and two checks that `a[i]++` fails count once.
pub fn merge(analyses: Vec<Analysis>) -> Analysis {
    let (mut merged, mut findings) = (Analysis::default(), Vec::new());
    let mut functions = BTreeMap::<Place, (Function, Vec<(usize, Outcome)>)>::new();
    for (program, mut analysis) in analyses.into_iter().enumerate() {
        merged.assumptions.extend(analysis.assumptions);
        analysis.notices.retain(|notice| !merged.notices.contains(notice));
        merged.notices.extend(analysis.notices);
        findings.extend(analysis.findings.into_iter().map(|finding| (program, finding)));
        for mut function in analysis.functions {
            let checks = std::mem::take(&mut function.checks).into_iter();
            let entry = functions.entry(function.place.clone()).or_insert((function, Vec::new()));
            entry.1.extend(checks.map(|check| (program, check)));
        }
    }
    findings.sort_by(|(_, a), (_, b)| a.report_order(b));
    merged.findings = once_each(findings, |a, b| a.rule == b.rule && a.place == b.place);
    for (function, mut checks) in functions.into_values() {
        checks.sort_by(|(_, a), (_, b)| {
            (&a.position, a.rule, b.verdict).cmp(&(&b.position, b.rule, a.verdict))
        });
        let checks = once_each(checks, |a, b| a.rule == b.rule && a.position == b.position);
        merged.functions.push(Function { checks, ..function });
    }
    let checks = merged.functions.iter().flat_map(|function| &function.checks);
    let passed = checks.filter(|check| check.verdict < Verdict::Unproven);
    let open = merged.findings.iter().map(|finding| (finding.rule, finding.verdict));
    for (rule, verdict) in passed.map(|check| (check.rule, check.verdict)).chain(open) {
        *merged.checks.entry(rule).or_default().of(verdict) += 1;
    }
    merged
}

/// Takes items, each with its program, in which those that are alike stand together, worst first.
///
/// A macro or a closing brace can hold several that are alike. They pair off in order: one is new
/// if its program has had as many there as are kept.
fn once_each<T>(items: Vec<(usize, T)>, is_alike: impl Fn(&T, &T) -> bool) -> Vec<T> {
    let (mut kept, mut seen) = (Vec::new(), FxHashMap::<usize, usize>::default());
    for (program, item) in items {
        if !kept.last().is_some_and(|last| is_alike(last, &item)) {
            seen.clear();
        }
        let own = seen.get(&program).copied().unwrap_or(0);
        if seen.values().all(|&count| count <= own) {
            kept.push(item);
        }
        seen.insert(program, own + 1);
    }
    kept
}
