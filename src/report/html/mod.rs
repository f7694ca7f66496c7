//! One page that needs nothing else: the findings and the sources as data, and a script to show
//! them. The script builds only what is on view, and sets every text as text.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::{Value, json};

use super::{Report, text, wording};
use crate::findings::{Finding, Note, Place, Verdict};

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");

/// The files that the page shows, each with its number.
struct Files<'a>(BTreeMap<&'a Path, usize>);

impl Files<'_> {
    fn place(&self, place: &Place) -> Value {
        let at = place.position.as_ref();
        json!({
            "file": at.map(|at| self.0[at.file.as_path()]),
            "line": at.map(|at| at.line),
            "function": wording::printable(&place.function),
        })
    }

    fn notes(&self, notes: &[Note]) -> Value {
        let note = |note: &Note| json!({"at": self.place(&note.place), "message": wording::printable(&note.message)});
        notes.iter().map(note).collect()
    }

    fn finding(&self, finding: &Finding) -> Value {
        json!({
            "at": self.place(&finding.place),
            "rule": finding.rule.id(),
            "verdict": word(finding.verdict),
            "message": wording::printable(&wording::full_message(finding)),
            "related": self.notes(&finding.related),
            "path": self.notes(&finding.path),
        })
    }
}

fn word(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Proved => "proved",
        Verdict::Assumed => "assumed",
        Verdict::Unproven => "unproven",
        Verdict::Warning => "warning",
        Verdict::Error => "error",
    }
}

fn source(report: &Report, path: &Path) -> Value {
    let lines = (path.to_owned(), 0)..=(path.to_owned(), u32::MAX);
    let verdicts: BTreeMap<_, _> =
        report.lines.range(lines.clone()).map(|(at, verdict)| (at.1, word(*verdict))).collect();
    let heaps: BTreeMap<_, _> =
        report.heaps.range(lines).map(|(at, heaps)| (at.1, heaps)).collect();
    let shown =
        |line: &str| line.split('\t').map(wording::printable).collect::<Vec<_>>().join("\t");
    let text: Vec<_> = report.sources.file(path).lines().map(|line| shown(&line)).collect();
    json!({"name": report.name_of(path), "text": text, "verdicts": verdicts, "heaps": heaps})
}

pub(super) fn page(report: &Report) -> String {
    let findings = || report.listed().map(|listed| listed.finding);
    let notes = findings().flat_map(|finding| finding.related.iter().chain(&finding.path));
    let places = findings().map(|finding| &finding.place).chain(notes.map(|note| &note.place));
    let paths = places.filter_map(|place| Some(place.position.as_ref()?.file.as_path()));
    let paths = paths.chain(report.lines.keys().map(|at| at.0.as_path()));
    let mut files = Files(paths.map(|path| (path, 0)).collect());
    files.0.values_mut().zip(0..).for_each(|(number, next)| *number = next);
    let data = json!({
        "summary": text::verdict_line(report),
        "assumptions": wording::assumptions(&report.assumptions, usize::MAX),
        "notices": report.notices,
        "files": files.0.keys().map(|path| source(report, path)).collect::<Value>(),
        "findings": findings().map(|finding| files.finding(finding)).collect::<Value>(),
    });
    // JSON has `<` only in strings, and without it nothing can end the element that holds them.
    let data = data.to_string().replace('<', "\\u003c");
    PAGE.replacen("/*style*/", STYLE, 1)
        .replacen("/*script*/", SCRIPT, 1)
        .replacen("/*data*/", &data, 1)
}
