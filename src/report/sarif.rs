//! SARIF 2.1.0, within the narrower rules of GitHub code scanning.

use std::path::Path;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use serde_json::{Map, Value, json};

use super::faults::Fault;
use super::{Fingerprint, Omission, Report, rules, summary, wording};
use crate::findings::{Counts, Note, Place, Position, Rule, Verdict};

const SCHEMA: &str =
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";

/// GitHub rejects a whole file that has more results in a run, or more locations in a result.
const MOST_RESULTS: usize = 25_000;
const MOST_LOCATIONS: usize = 999;

const ESCAPED_IN_PATHS: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(super) fn log(report: &Report) -> Value {
    let mut listed = report.entries();
    let cut = listed.drain(MOST_RESULTS.min(listed.len())..).count();
    let not_shown = report.not_shown().into_iter().map(|(omission, count)| (key(omission), count));
    let not_shown = not_shown.chain((cut > 0).then_some(("overLimit", cut)));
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
            "results": Value::from_iter(listed.iter().map(|each| result(report, each))),
            "properties": {
                "checks": counts(report.totals()),
                "checksByRule": Map::from_iter(by_rule),
                "notShown": Value::from_iter(not_shown),
                "functions": counts(summary::functions(report)),
                "assumptions": wording::assumptions(&report.assumptions, usize::MAX),
            },
        }],
    })
}

pub(super) fn overflow(report: &Report) -> Option<String> {
    let count = report.entries().len();
    (count > MOST_RESULTS).then(|| {
        format!(
            "the SARIF report holds the {MOST_RESULTS} most severe of {count} findings, because \
             review tools reject more; --format text lists them all"
        )
    })
}

fn key(omission: Omission) -> &'static str {
    match omission {
        Omission::Repeat => "sameCause",
        Omission::Excluded => "excluded",
        Omission::Ignored => "ignored",
        Omission::Baseline => "baseline",
        Omission::Unproven => "unproven",
    }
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
        "properties": {"tags": Value::from_iter(tags), "security-severity": format!("{}.{}", about.severity / 10, about.severity % 10)},
    })
}

fn result(report: &Report, fault: &Fault<'_>) -> Value {
    let (finding, fingerprint) = (fault.finding(), fault.first.listed_fingerprint());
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
        "partialFingerprints": keys(fingerprint),
    });
    // The only key that GitHub reads.
    result["partialFingerprints"]["primaryLocationLineHash"] = json!(fingerprint.unique());
    if let Some(cause) = finding.cause {
        result["properties"]["cause"] = json!(cause);
    }
    if let Some(first) = fault.repeated {
        result["properties"]["sameCauseAs"] = json!(first.listed_fingerprint().unique());
    }
    if !fault.repeats.is_empty() {
        let repeats = fault.repeats.iter().map(|repeat| keys(repeat.listed_fingerprint()));
        result["properties"]["repeats"] = repeats.collect();
    }
    let related: Vec<_> = finding.related.iter().cloned().chain(fault.notes_of_repeats()).collect();
    if !related.is_empty() {
        let related = related.iter().zip(1..=MOST_LOCATIONS).map(|(related, id)| {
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

fn keys(fingerprint: &Fingerprint) -> Value {
    json!({Fingerprint::KEY: fingerprint.unique(), Fingerprint::CONTEXT_KEY: fingerprint.context})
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
