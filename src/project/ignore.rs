//! `// heapbound: ignore RULE -- reason` comments.
//!
//! A comment after code covers its line, and the whole of a call or macro use that ends there.
//! A comment on a line of its own covers the next line of code.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use super::configuration::nearest;
use crate::findings::{Finding, Rule};
use crate::report::{Omission, Report};

const MARKER: &str = "heapbound:";

struct Directive {
    line: u32,
    covers: RangeInclusive<u32>,
    /// The rule to ignore, or what is wrong with the comment.
    rule: Result<Rule, String>,
    used: bool,
}

/// Takes out the findings that comments in `files` cover. A comment that is malformed gets a
/// notice, and so does an unused one for a rule that `checked` accepts.
pub fn apply_ignore_comments(
    report: &mut Report,
    files: BTreeSet<PathBuf>,
    checked: impl Fn(Rule, &Path) -> bool,
) {
    let mut by_file = BTreeMap::new();
    for file in files {
        let source = report.sources.file(&file);
        if source.lines().any(|line| line.contains(MARKER)) {
            by_file.insert(file, directives(&scan(source.lines())));
        }
    }
    report.omit(Omission::Ignored, |reported| mark_used(&mut by_file, &reported.finding));
    report.omit_repeats(Omission::Ignored);
    for (file, directives) in by_file {
        for Directive { line, rule, used, .. } in directives {
            let problem = match rule {
                Ok(rule) if used || !checked(rule, &file) => continue,
                Ok(rule) => format!("unused comment: there is no {} to ignore", rule.id()),
                Err(problem) => problem,
            };
            report.notices.push(format!("{}:{line}: {problem}", report.name_of(&file)));
        }
    }
}

/// Whether any comment covers the finding, its root cause or, for a leak, its allocation.
fn mark_used(by_file: &mut BTreeMap<PathBuf, Vec<Directive>>, finding: &Finding) -> bool {
    let allocation = finding.related.iter().filter(|_| finding.rule == Rule::MemoryLeak);
    let root = finding.diagnosis.root.as_ref().map(|root| &root.call);
    let places = allocation.map(|note| &note.place).chain(root).chain([&finding.place]);
    let mut covered = false;
    for position in places.filter_map(|place| place.position.as_ref()) {
        for directive in by_file.get_mut(&position.file).into_iter().flatten() {
            if directive.rule == Ok(finding.rule) && directive.covers.contains(&position.line) {
                (directive.used, covered) = (true, true);
            }
        }
    }
    covered
}

#[derive(Default)]
struct Line {
    has_code: bool,
    comments: Vec<String>,
    /// The line on which the outermost parenthesis that closes here was opened.
    closes: Option<u32>,
}

/// Tells code from comments, so that a directive inside a string is only text.
fn scan(lines: impl Iterator<Item = impl AsRef<str>>) -> Vec<Line> {
    let (mut in_comment, mut open) = (false, Vec::new());
    let scan_line = |(text, number): (_, u32)| {
        let (mut line, mut rest) = (Line::default(), AsRef::<str>::as_ref(&text));
        while let Some(character) = rest.chars().next() {
            if in_comment {
                let end = rest.split_once("*/");
                let (comment, after) = end.unwrap_or((rest, ""));
                line.comments.push(comment.to_owned());
                (in_comment, rest) = (end.is_none(), after);
            } else if let Some(after) = rest.strip_prefix("/*") {
                (in_comment, rest) = (true, after);
            } else if let Some(comment) = rest.strip_prefix("//") {
                line.comments.push(comment.to_owned());
                break;
            } else {
                line.has_code |= !character.is_whitespace();
                rest = &rest[character.len_utf8()..];
                match character {
                    '"' | '\'' => rest = after_literal(rest, character).unwrap_or(rest),
                    '(' => open.push(number),
                    ')' => line.closes = line.closes.or(open.pop().filter(|_| open.is_empty())),
                    _ => {}
                }
            }
        }
        line
    };
    lines.zip(1..).map(scan_line).collect()
}

fn after_literal(text: &str, quote: char) -> Option<&str> {
    let mut characters = text.chars();
    loop {
        match characters.next()? {
            '\\' => _ = characters.next(),
            character if character == quote => return Some(characters.as_str()),
            _ => {}
        }
    }
}

fn directives(lines: &[Line]) -> Vec<Directive> {
    let mut directives = Vec::new();
    for (line, number) in lines.iter().zip(1..) {
        for rule in line.comments.iter().flat_map(|comment| rules_in(comment)) {
            let covers = if line.has_code {
                line.closes.unwrap_or(number)..=number
            } else {
                let mut below = lines.iter().zip(1..).skip(number as usize);
                let next = below.find(|(line, _)| line.has_code).map_or(number, |(_, next)| next);
                next..=next
            };
            directives.push(Directive { line: number, covers, rule, used: false });
        }
    }
    directives
}

fn rules_in(comment: &str) -> Vec<Result<Rule, String>> {
    let decoration = |character: char| character.is_whitespace() || "/*!".contains(character);
    let Some(text) = comment.trim_start_matches(decoration).strip_prefix(MARKER) else {
        return Vec::new();
    };
    let request = text.split_once("--").map_or(text, |(request, _reason)| request);
    let words = request.split(|character: char| character.is_whitespace() || character == ',');
    match words.filter(|word| !word.is_empty()).collect::<Vec<_>>().as_slice() {
        ["ignore"] => vec![Err("write `heapbound: ignore RULE -- reason`".to_owned())],
        ["ignore", names @ ..] => {
            let mut rules: Vec<_> = names.iter().map(|name| rule_named(name)).collect();
            // A reason with no `--` before it is one mistake, however many words it has.
            rules.truncate(rules.iter().position(Result::is_err).map_or(usize::MAX, |at| at + 1));
            rules
        }
        _ => Vec::new(),
    }
}

fn rule_named(name: &str) -> Result<Rule, String> {
    Rule::ALL.into_iter().find(|rule| rule.id() == name).ok_or_else(|| {
        match nearest(name, Rule::ALL.map(Rule::id)) {
            Some(rule) => format!("unknown rule `{name}`; did you mean `{rule}`?"),
            None => format!("unknown rule `{name}`; write `heapbound: ignore RULE -- reason`"),
        }
    })
}
