//! GitLab's Code Quality report.

use serde_json::{Value, json};

use super::{Listed, Report, wording};
use crate::findings::Verdict;

pub(super) fn issues(report: &Report) -> Value {
    report.listed().map(|reported| issue(report, reported)).collect()
}

fn issue(report: &Report, Listed { finding, fingerprint }: Listed<'_>) -> Value {
    let position = finding.place.position.as_ref();
    let file = position.map_or(&report.layout.stand_in, |position| &position.file);
    json!({
        "type": "issue",
        "check_name": finding.rule.id(),
        "description": wording::full_message(finding),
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
