//! One page that needs nothing else: the findings and the sources as data, and a script to show
//! them. The script builds only what is on view, and sets every text as text.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::{Value, json};

use super::explanation::struct_lines;
use super::faults::Fault;
use super::gaps::{self, Gap};
use super::summary::{self, Standing};
use super::wording::{self, printable};
use super::{Detail, Report};
use crate::explanation::Struct;
use crate::findings::{self, Finding, Note, Place, Verdict};

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPT: &str =
    concat!(include_str!("heap.js"), include_str!("source.js"), include_str!("page.js"));

/// The files that the page shows, each with its number.
struct Files<'a>(BTreeMap<&'a Path, usize>);

impl<'a> Files<'a> {
    fn of(report: &'a Report) -> Self {
        let findings = report.findings.iter().map(|reported| &reported.finding);
        let notes =
            findings.clone().flat_map(|finding| finding.related.iter().chain(&finding.path));
        let places = findings.map(|finding| &finding.place).chain(notes.map(|note| &note.place));
        let places = places.chain(report.functions.iter().map(|function| &function.place));
        let mut files: BTreeMap<_, _> =
            places.filter_map(|place| Some((place.file()?, 0))).collect();
        files.values_mut().zip(0..).for_each(|(number, next)| *number = next);
        Self(files)
    }

    fn place(&self, place: &Place) -> Value {
        json!({
            "file": place.file().map(|file| self.0[file]),
            "line": place.position.as_ref().map(|at| at.line),
            "function": printable(&place.function),
        })
    }

    fn note(&self, place: &Place, message: &str) -> Value {
        json!({"at": self.place(place), "message": printable(message)})
    }

    fn notes(&self, notes: &[Note]) -> Value {
        notes.iter().map(|note| self.note(&note.place, &note.message)).collect()
    }

    fn check(&self, finding: &Finding) -> Value {
        let mut check = self.note(&finding.place, &finding.message);
        (check["rule"], check["verdict"]) =
            (json!(finding.rule.id()), json!(word(finding.verdict)));
        check
    }

    fn fault(&self, fault: &Fault<'_>) -> Value {
        let (finding, mut entry) = (fault.finding(), self.check(fault.finding()));
        entry["related"] = self.notes(&finding.related);
        entry["path"] = self.notes(&finding.path);
        entry["heap"] = json!(finding.heap);
        entry["repeats"] = fault.repeats.iter().map(|repeat| self.check(&repeat.finding)).collect();
        entry
    }

    fn gap(&self, gap: &Gap<'_>) -> Value {
        let mut entry = self.note(&gap.typical.place, &gap.title());
        entry["verdict"] = json!(word(Verdict::Unproven));
        entry["cause"] = json!(printable(&gap.cause()));
        entry["advice"] = json!(printable(&gap.advice()));
        entry["checks"] = gap.checks.iter().map(|check| self.check(check)).collect();
        entry
    }

    fn function(&self, Standing { function, counts, worst }: &Standing<'_>) -> Value {
        json!({"at": self.place(&function.place), "counts": counts, "worst": word(*worst)})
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

/// A heading and its lines, as `explain --type` prints them.
fn described(described: &Struct) -> Value {
    struct_lines(described).iter().map(|line| printable(line.trim_start())).collect()
}

fn source(report: &Report, path: &Path, lines: &BTreeMap<(&Path, u32), Verdict>) -> Value {
    let own = lines.range((path, 0)..=(path, u32::MAX));
    let verdicts: BTreeMap<_, _> = own.map(|(at, verdict)| (at.1, word(*verdict))).collect();
    let shown = |line: &str| line.split('\t').map(printable).collect::<Vec<_>>().join("\t");
    let text: Vec<_> = report.sources.file(path).lines().map(|line| shown(&line)).collect();
    json!({"name": report.name_of(path), "text": text, "verdicts": verdicts})
}

pub(super) fn page(report: &Report) -> String {
    let (files, lines) = (Files::of(report), findings::lines(&report.functions));
    let gaps = match report.detail {
        Detail::Faults => Vec::new(),
        Detail::Gaps | Detail::Checks => gaps::group(report),
    };
    let data = json!({
        "summary": summary::verdict_line(report),
        "safety": summary::safety_line(report),
        "next": summary::next_steps(report),
        "assumptions": wording::assumptions(&report.assumptions, usize::MAX),
        "notices": report.notices,
        "files": files.0.keys().map(|path| source(report, path, &lines)).collect::<Value>(),
        "functions": summary::standings(report).iter().map(|each| files.function(each)).collect::<Value>(),
        "structs": report.structs.iter().map(described).collect::<Value>(),
        "findings": report.faults().iter().map(|fault| files.fault(fault)).collect::<Value>(),
        "gaps": gaps.iter().map(|gap| files.gap(gap)).collect::<Value>(),
    });
    // JSON has `<` only in strings, and without it nothing can end the element that holds them.
    let data = data.to_string().replace('<', "\\u003c");
    PAGE.replacen("/*style*/", STYLE, 1)
        .replacen("/*script*/", SCRIPT, 1)
        .replacen("/*data*/", &data, 1)
}
