//! Reports in a compiler's style, which editors and CI logs already know how to follow.
//!
//! The only escape sequences in the output are the colours added here.

use std::collections::BTreeMap;

use anstyle::{AnsiColor, Style};
use unicode_width::UnicodeWidthStr;

use super::source::Excerpt;
use super::wording::{self, counted, printable};
use super::{Omission, Report};
use crate::findings::{Cause, Finding, Place, Verdict};

const BOLD: Style = Style::new().bold();
const ERROR: Style = AnsiColor::Red.on_default().bold();
const WARNING: Style = AnsiColor::Magenta.on_default().bold();
const UNPROVEN: Style = AnsiColor::Yellow.on_default().bold();
const NOTE: Style = AnsiColor::Cyan.on_default().bold();
const CARET: Style = AnsiColor::Green.on_default().bold();

/// How many characters of a source line are shown on each side of the caret.
const REACH: usize = 120;
const TAB_STOP: usize = 8;
const NAMED_FUNCTIONS: usize = 8;

pub(super) fn findings(report: &Report) -> String {
    let mut text: String = report.listed().map(|each| finding(report, each.finding)).collect();
    if report.listed().any(|each| each.finding.place.position.is_none()) {
        text += &format!("{NOTE}hint:{NOTE:#} compile with -g to see files, lines and names\n");
    }
    text
}

fn finding(report: &Report, finding: &Finding) -> String {
    let (label, style) = match finding.verdict {
        Verdict::Error => ("error", ERROR),
        Verdict::Warning => ("warning", WARNING),
        _ => ("unproven", UNPROVEN),
    };
    let heading = |place, label: &str, style: Style, message: &str| {
        let (place, message) = (locate(report, place), printable(message));
        format!("{BOLD}{place}:{BOLD:#} {style}{label}:{style:#} {message}\n")
    };
    let message = format!("{} [{}]", finding.message, finding.rule.id());
    let mut text = heading(&finding.place, label, style, &message);
    text += &snippet(report, &finding.place).unwrap_or_default();
    if let Some((reason, advice)) = finding.cause.map(wording::explain) {
        text += &format!("      = {BOLD}cause:{BOLD:#} {reason}\n");
        text += &format!("      = {BOLD}help:{BOLD:#} {advice}\n");
    }
    for note in &finding.related {
        text += &heading(&note.place, "note", NOTE, &note.message);
        text += &snippet(report, &note.place).unwrap_or_default();
    }
    for (step, number) in finding.path.iter().zip(1..) {
        text += &heading(&step.place, "note", NOTE, &format!("({number}) {}", step.message));
    }
    text + "\n"
}

fn locate(report: &Report, place: &Place) -> String {
    let Some(position) = &place.position else {
        return format!("in function `{}`", printable(&place.function));
    };
    let file = report.name_of(&position.file);
    match (position.line, position.column) {
        (0, _) => format!("{file}: in function `{}`", printable(&place.function)),
        (line, 0) => format!("{file}:{line}"),
        (line, bytes) => {
            let excerpt = report.sources.excerpt(position);
            let column = excerpt.map_or(bytes as usize, |cut| cut.before.chars().count() + 1);
            format!("{file}:{line}:{column}")
        }
    }
}

/// The source line, and under it a caret if the column is known.
fn snippet(report: &Report, place: &Place) -> Option<String> {
    let position = place.position.as_ref()?;
    let Excerpt { mut before, mut after } = report.sources.excerpt(position)?;
    if let Some((start, _)) = before.char_indices().nth_back(REACH) {
        before.replace_range(..start, "...");
    }
    if let Some((end, _)) = after.char_indices().nth(REACH) {
        after.replace_range(end.., "...");
    }
    let mut line = String::new();
    append_expanding_tabs(&mut line, &before);
    let indent = line.width();
    append_expanding_tabs(&mut line, &after);

    let number = format!("{:5}", position.line);
    let mut text = format!("{number} | {}\n", line.trim_end());
    if position.column > 0 {
        let gutter = number.len();
        text += &format!("{:gutter$} | {:indent$}{CARET}^{CARET:#}\n", "", "");
    }
    Some(text)
}

fn append_expanding_tabs(line: &mut String, text: &str) {
    for (index, piece) in text.split('\t').enumerate() {
        if index > 0 {
            *line += &" ".repeat(TAB_STOP - line.width() % TAB_STOP);
        }
        *line += &printable(piece);
    }
}

pub(super) fn verdict_line(report: &Report) -> String {
    let totals = report.totals();
    let mut line = format!(
        "{}: {} proved, {} assumed, {} unproven, {}, {}",
        counted(totals.total(), "check"),
        totals.proved,
        totals.assumed,
        totals.unproven,
        counted(totals.warning, "warning"),
        counted(totals.error, "error"),
    );
    let omitted = report.omitted.iter().map(|(omission, count)| match omission {
        Omission::Excluded => format!("{count} in excluded paths"),
        Omission::Ignored => format!("{count} ignored"),
        Omission::Baseline => format!("{count} in the baseline"),
    });
    if !report.omitted.is_empty() {
        line += &format!(" (not shown: {})", omitted.collect::<Vec<_>>().join(", "));
    }
    line
}

pub(super) fn summary(report: &Report) -> String {
    let mut text = format!("{BOLD}{}{BOLD:#}\n", verdict_line(report));
    let mut causes = BTreeMap::<Cause, usize>::new();
    for cause in report.findings.iter().filter_map(|each| each.finding.cause) {
        *causes.entry(cause).or_default() += 1;
    }
    if !causes.is_empty() {
        let is_listed = report.least_listed == Verdict::Unproven;
        let hint = if is_listed { "" } else { " (--unproven lists them)" };
        text += &format!("unproven, by cause{hint}:\n");
    }
    for (cause, count) in causes {
        text += &format!("{count:5}  {}\n", wording::explain(cause).0);
    }
    let assumptions = wording::assumptions(&report.assumptions, NAMED_FUNCTIONS);
    if !assumptions.is_empty() {
        text += &format!("assuming: {}\n", printable(&assumptions.join("; ")));
    }
    text
}
