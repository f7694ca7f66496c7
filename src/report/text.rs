//! Reports in a compiler's style, which editors and CI logs already know how to follow.
//!
//! The only escape sequences in the output are the colours added here.

use anstyle::{AnsiColor, Style};
use unicode_width::UnicodeWidthStr;

use super::faults::Fault;
use super::gaps::{self, Gap};
use super::source::Excerpt;
use super::wording::{self, counted, printable};
use super::{Detail, Report, summary};
use crate::findings::{Note, Place, Rule, Verdict};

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
/// A fault names so many of its repeats, and counts the rest.
const NAMED_REPEATS: usize = 5;
/// So many gaps come with advice, and the smaller ones get a line each.
const DETAILED_GAPS: usize = 10;

pub(super) fn findings(report: &Report) -> String {
    let faults = report.faults();
    let gaps = match report.detail {
        Detail::Faults => Vec::new(),
        Detail::Gaps => gaps::group(report),
        Detail::Checks => report.unproven().map(|each| Gap::alone(&each.finding)).collect(),
    };
    let mut text: String = faults.iter().map(|each| fault(report, each)).collect();
    let most = if report.detail == Detail::Gaps { DETAILED_GAPS } else { usize::MAX };
    let (largest, rest) = gaps.split_at(most.min(gaps.len()));
    text.extend(largest.iter().map(|each| gap(report, each, &faults)));
    text.extend(rest.iter().map(|each| gap_heading(report, each, &format!("; {}", each.cause()))));
    text += if rest.is_empty() { "" } else { "\n" };
    let mut listed = faults.iter().map(Fault::finding).chain(gaps.iter().map(|gap| gap.typical));
    if listed.any(|finding| finding.place.position.is_none()) {
        text += &format!("{NOTE}hint:{NOTE:#} compile with -g to see files, lines and names\n");
    }
    text
}

fn heading(report: &Report, place: &Place, (label, style): (&str, Style), message: &str) -> String {
    let (place, message) = (locate(report, place), printable(message));
    format!("{BOLD}{place}:{BOLD:#} {style}{label}:{style:#} {message}\n")
}

fn note(report: &Report, Note { place, message, .. }: &Note) -> String {
    heading(report, place, ("note", NOTE), message)
}

fn remark(label: &str, text: &str) -> String {
    format!("      = {BOLD}{label}:{BOLD:#} {}\n", printable(text))
}

fn fault(report: &Report, fault: &Fault<'_>) -> String {
    let finding = fault.finding();
    let label =
        if finding.verdict == Verdict::Error { ("error", ERROR) } else { ("warning", WARNING) };
    let message = format!("{} [{}]", finding.message, finding.rule.id());
    let mut text = heading(report, &finding.place, label, &message);
    text += &snippet(report, &finding.place).unwrap_or_default();
    for related in &finding.related {
        text += &note(report, related);
        text += &snippet(report, &related.place).unwrap_or_default();
    }
    for (step, number) in finding.path.iter().zip(1..) {
        text +=
            &note(report, &Note::new(step.place.clone(), format!("({number}) {}", step.message)));
    }
    text.extend(fault.notes_of_repeats().take(NAMED_REPEATS).map(|repeat| note(report, &repeat)));
    if fault.repeats.len() > NAMED_REPEATS {
        let rest = counted(fault.repeats.len() - NAMED_REPEATS, "more place");
        text += &remark("note", &format!("and at {rest}, which --unproven=each lists"));
    }
    text + "\n"
}

fn gap_heading(report: &Report, gap: &Gap<'_>, ending: &str) -> String {
    let rules = gap.rules().into_iter().map(|rule| rule.id()).collect::<Vec<_>>().join(", ");
    let message = format!("{}{ending} [{rules}]", gap.title());
    heading(report, &gap.typical.place, ("unproven", UNPROVEN), &message)
}

fn gap(report: &Report, gap: &Gap<'_>, faults: &[Fault<'_>]) -> String {
    let (place, mut text) = (&gap.typical.place, gap_heading(report, gap, ""));
    text += &match gap.checks.len() {
        1 => snippet(report, place).unwrap_or_default(),
        _ => remark("in", &gap.extent()),
    };
    text += &remark("cause", &gap.cause());
    let is_about_it = |fault: &&Fault<'_>| {
        let pointer = fault.finding().diagnosis.pointer.as_ref();
        pointer.is_some_and(|pointer| gap.pointer() == Some(&pointer.holder.key))
    };
    text += &remark(
        "help",
        &match faults.iter().find(is_about_it) {
            Some(fault) => format!(
                "mend {} first; if that is not enough, {}",
                report.line_of(&fault.finding().place),
                gap.advice()
            ),
            None => gap.advice(),
        },
    );
    // A leak's notes have every way to its allocation, which is too much for a group.
    let most = match (report.detail, gap.typical.rule) {
        (Detail::Checks, _) => usize::MAX,
        (_, rule) => usize::from(rule != Rule::MemoryLeak),
    };
    text.extend(gap.typical.related.iter().take(most).map(|related| note(report, related)));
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

pub(super) fn summary(report: &Report) -> String {
    let mut text = format!("{BOLD}{}{BOLD:#}\n", summary::verdict_line(report));
    text.extend(summary::safety_line(report).map(|line| line + "\n"));
    let causes = gaps::ranked(report.findings.iter().filter_map(|each| each.finding.cause));
    if !causes.is_empty() {
        let hint = match report.detail {
            Detail::Faults => " (--unproven lists them)",
            Detail::Gaps => " (--unproven=each lists every check)",
            Detail::Checks => "",
        };
        text += &format!("unproven, by cause{hint}:\n");
    }
    for (cause, count) in causes {
        text += &format!("{count:5}  {}\n", wording::kind_of_cause(cause));
    }
    let assumptions = wording::assumptions(&report.assumptions, NAMED_FUNCTIONS);
    if !assumptions.is_empty() {
        text += &format!("assuming: {}\n", printable(&assumptions.join("; ")));
    }
    for step in summary::next_steps(report) {
        text += &format!("{BOLD}next:{BOLD:#} {}\n", printable(&step));
    }
    text
}
