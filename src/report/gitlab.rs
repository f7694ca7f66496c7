//! GitLab's Code Quality report.

use serde_json::{Value, json};

use super::faults::Fault;
use super::{Report, wording};
use crate::findings::Verdict;

/// A description names the lines of so many repeats.
const NAMED_REPEATS: usize = 5;

pub(super) fn issues(report: &Report) -> Value {
    report.entries().iter().map(|fault| issue(report, fault)).collect()
}

fn issue(report: &Report, fault: &Fault<'_>) -> Value {
    let (finding, fingerprint) = (fault.finding(), fault.first.listed_fingerprint());
    let mut description = wording::full_message(finding);
    if !fault.repeats.is_empty() {
        let lines = fault.repeats.iter().map(|repeat| report.line_of(&repeat.finding.place));
        description +=
            &format!(" (also at {})", wording::listed(lines, NAMED_REPEATS, "other place"));
    }
    let position = finding.place.position.as_ref();
    let file = position.map_or(&report.layout.stand_in, |position| &position.file);
    json!({
        "type": "issue",
        "check_name": finding.rule.id(),
        "description": description,
        "categories": ["Bug Risk"],
        "fingerprint": fingerprint.unique(),
        "severity": match finding.verdict {
            Verdict::Error => "critical",
            Verdict::Warning => "major",
            _ => "info",
        },
        "location": {
            "path": file.strip_prefix(&report.layout.root).unwrap_or(file).to_string_lossy(),
            "lines": {"begin": position.map_or(1, |position| position.line.max(1))},
        },
    })
}
