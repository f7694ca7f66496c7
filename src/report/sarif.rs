//! SARIF 2.1.0, within the narrower rules of GitHub code scanning.

use std::cmp::Reverse;
use std::path::Path;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use serde_json::{Map, Value, json};

use super::{Fingerprint, Listed, Report, rules, wording};
use crate::findings::{Counts, Note, Place, Position, Rule, Verdict};

const SCHEMA: &str =
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";

/// GitHub rejects a whole file that has more results in a run, or more locations in a result.
const MOST_RESULTS: usize = 25_000;
const MOST_LOCATIONS: usize = 999;

const ESCAPED_IN_PATHS: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(super) fn log(report: &Report) -> Value {
    let mut listed: Vec<_> = report.listed().collect();
    if listed.len() > MOST_RESULTS {
        listed.sort_by_key(|reported| Reverse(reported.finding.verdict));
        listed.truncate(MOST_RESULTS);
    }
    let notices = report.notices.iter().cloned().chain(overflow(report));
    let notifications = notices.map(|text| json!({"level": "warning", "message": message(&text)}));
    let by_rule = Rule::ALL.map(|rule| {
        (rule.id().to_owned(), counts(report.checks.get(&rule).copied().unwrap_or_default()))
    });
    json!({
        "$schema": SCHEMA,
        "version": "2.1.0",
        "runs": [{
            "tool": {"driver": {
                "name": "heapbound",
                "version": env!("CARGO_PKG_VERSION"),
                "semanticVersion": env!("CARGO_PKG_VERSION"),
                "rules": Rule::ALL.map(descriptor),
            }},
            "invocations": [{
                "executionSuccessful": report.complete,
                "toolExecutionNotifications": Value::from_iter(notifications),
            }],
            "columnKind": "utf16CodeUnits",
            "results": Value::from_iter(listed.into_iter().map(|each| result(report, each))),
            "properties": {
                "checks": counts(report.totals()),
                "checksByRule": Map::from_iter(by_rule),
                "assumptions": wording::assumptions(&report.assumptions, usize::MAX),
            },
        }],
    })
}

pub(super) fn overflow(report: &Report) -> Option<String> {
    let count = report.listed().count();
    (count > MOST_RESULTS).then(|| {
        format!(
            "the SARIF report holds the {MOST_RESULTS} most severe of {count} findings, because \
             review tools reject more; --format text lists them all"
        )
    })
}

fn counts(counts: Counts) -> Value {
    let mut value = json!(counts);
    value["total"] = json!(counts.total());
    value
}

fn descriptor(rule: Rule) -> Value {
    let about = rules::about(rule);
    let weaknesses = about.weaknesses.iter().map(|number| format!("external/cwe/cwe-{number}"));
    let tags = ["security".to_owned(), "correctness".to_owned()].into_iter().chain(weaknesses);
    let (advice, example) = (about.advice, about.example);
    json!({
        "id": rule.id(),
        "name": about.name,
        "shortDescription": {"text": about.summary},
        "fullDescription": {"text": about.description},
        "help": {
            "text": format!("{advice}\n\nAn example of the fault:\n\n{example}"),
            "markdown": format!("{advice}\n\nAn example of the fault:\n\n```c\n{example}```\n"),
        },
        "defaultConfiguration": {"level": "warning"},
        "properties": {"tags": Value::from_iter(tags), "security-severity": about.severity},
    })
}

fn result(report: &Report, Listed { finding, fingerprint }: Listed<'_>) -> Value {
    let mut primary = location(report, &finding.place);
    if finding.place.position.is_none() {
        let position = Position { file: report.layout.stand_in.clone(), line: 0, column: 0 };
        primary["physicalLocation"] = physical_location(report, &position);
    }
    let mut result = json!({
        "ruleId": finding.rule.id(),
        "ruleIndex": Rule::ALL.iter().position(|&rule| rule == finding.rule),
        "level": match finding.verdict {
            Verdict::Error => "error",
            Verdict::Warning => "warning",
            _ => "note",
        },
        "message": message(&wording::full_message(finding)),
        "locations": [primary],
        "partialFingerprints": {
            Fingerprint::KEY: fingerprint.unique(),
            Fingerprint::CONTEXT_KEY: fingerprint.context,
            // The only key that GitHub reads.
            "primaryLocationLineHash": fingerprint.unique(),
        },
    });
    if let Some(cause) = finding.cause {
        result["properties"] = json!({"cause": cause});
    }
    if !finding.related.is_empty() {
        let related = finding.related.iter().zip(1..=MOST_LOCATIONS).map(|(related, id)| {
            // The schema wants distinct items, and a recursive call stack repeats itself.
            let mut location = note(report, related);
            location["id"] = json!(id);
            location
        });
        result["relatedLocations"] = related.collect();
    }
    if !finding.path.is_empty() {
        let last_steps = &finding.path[finding.path.len().saturating_sub(MOST_LOCATIONS)..];
        let steps = last_steps.iter().map(|step| json!({"location": note(report, step)}));
        result["codeFlows"] = json!([{"threadFlows": [{"locations": Value::from_iter(steps)}]}]);
    }
    result
}

fn note(report: &Report, note: &Note) -> Value {
    let mut location = location(report, &note.place);
    location["message"] = message(&note.message);
    location
}

fn location(report: &Report, place: &Place) -> Value {
    let mut location = json!({"logicalLocations": [{"name": place.function, "kind": "function"}]});
    if let Some(position) = &place.position {
        location["physicalLocation"] = physical_location(report, position);
    }
    location
}

fn physical_location(report: &Report, position: &Position) -> Value {
    let mut region = json!({"startLine": position.line.max(1)});
    if position.line > 0 && position.column > 0 {
        let excerpt = report.sources.excerpt(position);
        let column = excerpt.map(|cut| cut.before.encode_utf16().count() + 1);
        region["startColumn"] = json!(column.unwrap_or(position.column as usize));
    }
    json!({"artifactLocation": artifact(&position.file, &report.layout.root), "region": region})
}

fn artifact(file: &Path, root: &Path) -> Value {
    let encode = |path: &Path| {
        percent_encode(path.as_os_str().as_encoded_bytes(), ESCAPED_IN_PATHS).to_string()
    };
    match file.strip_prefix(root) {
        Ok(relative) => json!({"uri": encode(relative), "uriBaseId": "%SRCROOT%"}),
        Err(_) => json!({"uri": format!("file://{}", encode(file))}),
    }
}

/// In a SARIF message, `{0}` is a placeholder and `[text](target)` is a link. C can spell both.
fn message(text: &str) -> Value {
    let mut text = text.replace('{', "{{").replace('}', "}}");
    if text.contains("](") {
        text = text.replace('\\', r"\\").replace('[', r"\[").replace(']', r"\]");
    }
    json!({"text": text})
}
