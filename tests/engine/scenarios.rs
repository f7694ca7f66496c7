//! Programs of a few lines, many to a file, so that each file is compiled only twice.
//!
//! Every `void NAME(void)` in `scenarios/*.c` is analyzed as `main`. As in `c-tests`, it is correct
//! as it stands and has a faulty twin under `-DBUG`. The comments since the last one describe it:
//!
//! - `// bug: RULE` is on a line where the twin draws a warning or an error. No other line may.
//! - `// open: RULE, ...` is on a line that cannot be decided, and so must be unproven.
//! - `// unproven today: correct, twin` names those of the two that fall short of their verdict.
//!
//! `SCENARIOS=realloc cargo test --test engine` runs only those whose names contain `realloc`.

use std::path::{Path, PathBuf};

use heapbound::engine::{DomainChoice, Feature, Options};
use heapbound::findings::{Analysis, Cause, Finding, Rule, Verdict};
use heapbound::ir::Program;

use crate::support::{Outcome, Twin, analyze, check_all, describe, is_at, load};

/// These programs need little, and those that stay unproven spend all that they are given.
const EFFORT: u32 = 5;

struct Topic {
    path: PathBuf,
    /// The file as each twin.
    programs: [Program; 2],
    scenarios: Vec<Scenario>,
}

#[derive(Default)]
struct Scenario {
    name: String,
    bugs: Vec<(u32, Rule)>,
    open: Vec<(u32, Rule)>,
    unproven: Vec<Twin>,
}

fn listed<'a>(text: &'a str, mark: &str) -> impl Iterator<Item = &'a str> {
    text.split_once(mark).into_iter().flat_map(|(_, list)| list.split(", "))
}

fn parse(source: &str) -> Vec<Scenario> {
    let (mut scenarios, mut next) = (Vec::new(), Scenario::default());
    for (text, line) in source.lines().zip(1..) {
        let rule = |id| (line, Rule::ALL.into_iter().find(|rule| rule.id() == id).expect(text));
        let twin = |word| if word == "twin" { Twin::Faulty } else { Twin::Correct };
        next.bugs.extend(listed(text, "// bug: ").map(rule));
        next.open.extend(listed(text, "// open: ").map(rule));
        next.unproven.extend(listed(text, "// unproven today: ").map(twin));
        if let Some(name) = text.strip_prefix("void ").and_then(|t| t.strip_suffix("(void) {")) {
            next.name = name.to_owned();
        } else if text == "}" && !next.name.is_empty() {
            scenarios.push(std::mem::take(&mut next));
        }
    }
    scenarios
}

impl Scenario {
    fn twins(&self) -> &'static [Twin] {
        if self.bugs.is_empty() { &[Twin::Correct] } else { &[Twin::Correct, Twin::Faulty] }
    }

    /// The worst that can be said of an analysis.
    fn judge(&self, analysis: &Analysis, twin: Twin, file: &Path) -> Outcome {
        let bugs = if twin == Twin::Faulty { &self.bugs[..] } else { &[] };
        let worst_at = |label| {
            let findings = analysis.findings.iter().filter(|finding| is_at(finding, file, label));
            findings.map(|finding| finding.verdict).max()
        };
        let of_bugs = bugs.iter().map(|&label| match worst_at(label) {
            None => Outcome::Missed,
            Some(Verdict::Unproven) => Outcome::Unproven,
            Some(_) => Outcome::Solved,
        });
        let of_open = self.open.iter().filter(|&&label| worst_at(label).is_none());
        let of_findings = analysis.findings.iter().map(|finding: &Finding| {
            let is_among = |labels: &[_]| labels.iter().any(|&label| is_at(finding, file, label));
            match finding.verdict {
                _ if finding.cause == Some(Cause::Internal) => Outcome::Failed,
                Verdict::Unproven if twin == Twin::Faulty || is_among(&self.open) => {
                    Outcome::Solved
                }
                Verdict::Unproven => Outcome::Unproven,
                _ if is_among(bugs) => Outcome::Solved,
                _ => Outcome::FalseAlarm,
            }
        });
        let outcomes = of_bugs.chain(of_open.map(|_| Outcome::Missed)).chain(of_findings);
        outcomes.max().unwrap_or(Outcome::Solved)
    }
}

impl Topic {
    fn new(name: &str) -> Self {
        let path = format!("{}/tests/engine/scenarios/{name}.c", env!("CARGO_MANIFEST_DIR"));
        let scenarios = parse(&std::fs::read_to_string(&path).unwrap());
        assert!(!scenarios.is_empty());
        let programs = [Twin::Correct, Twin::Faulty].map(|twin| load(path.as_ref(), twin.flags()));
        Self { path: path.into(), programs, scenarios }
    }

    fn program(&self, scenario: &Scenario, twin: Twin) -> Program {
        let mut program = self.programs[twin as usize].clone();
        for function in program.functions.values_mut() {
            if function.name == scenario.name {
                function.name = "main".into();
            } else if self.scenarios.iter().any(|other| other.name == function.name) {
                // Outside code could call it by name.
                function.exported = false;
            }
        }
        program
    }

    /// Runs both twins of each scenario. `accepts` is given the outcome, and today's.
    fn check(&self, options: &Options, accepts: fn(Outcome, Outcome) -> bool) {
        let filter = std::env::var("SCENARIOS").unwrap_or_default();
        let runs = self.scenarios.iter().flat_map(|s| s.twins().iter().map(move |&twin| (s, twin)));
        check_all(&runs.collect::<Vec<_>>(), |&(scenario, twin)| {
            let name = Some(&scenario.name).filter(|name| name.contains(&filter))?;
            let analysis = analyze(&self.program(scenario, twin), options);
            let outcome = scenario.judge(&analysis, twin, &self.path);
            let today = Outcome::unproven_if(scenario.unproven.contains(&twin));
            (!accepts(outcome, today)).then(|| {
                let (domain, findings) = (options.domain, describe(&analysis));
                format!("{name} ({twin:?}, {domain:?}) is {outcome:?}, not {today:?}{findings}")
            })
        });
    }
}

macro_rules! topics {
    ($($name:ident)*) => {$(
        #[test]
        fn $name() {
            let options = Options { effort: Some(EFFORT), ..Options::default() };
            Topic::new(stringify!($name)).check(&options, |outcome, today| outcome == today);
        }
    )*};
}

topics!(bounds language libc numbers rules summaries threads unknown);

#[test]
fn calls_through_summaries() {
    let options = Options { without: Some(Feature::Inlining), ..Options::default() };
    Topic::new("calls").check(&options, |outcome, today| outcome == today);
}

#[test]
fn no_summary_gives_a_wrong_verdict() {
    let options =
        Options { without: Some(Feature::Inlining), effort: Some(EFFORT), ..Options::default() };
    for topic in ["language", "rules"].map(Topic::new) {
        topic.check(&options, |outcome, _| outcome <= Outcome::Unproven);
    }
}

#[test]
fn no_domain_and_no_lack_of_budget_gives_a_wrong_verdict() {
    use DomainChoice::{Intervals, Octagons, Polyhedra, Ranges};
    for topic in ["numbers", "rules", "summaries"].map(Topic::new) {
        for (domain, effort) in [(Intervals, 1), (Ranges, 0), (Octagons, 1), (Polyhedra, 1)] {
            let options = Options { domain, effort: Some(effort), ..Options::default() };
            topic.check(&options, |outcome, _| outcome <= Outcome::Unproven);
        }
    }
}
