//! Names for findings that outlast edits elsewhere, a moved checkout and a new release.
//!
//! A fingerprint hashes what the source says at the fault. It leaves out line numbers, directories
//! and white space, and also the message, whose numbers change as the analysis improves. Users
//! keep fingerprints in baselines: whoever changes what is hashed must add new keys beside these.

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use sha2::{Digest, Sha256};

use super::Sources;
use crate::findings::{Finding, Place, Rule, Verdict};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fingerprint {
    /// A hash of the rule, the file's name, the function and the text of the line.
    pub identity: String,
    /// Counts from 1 among the findings of one identity.
    pub occurrence: usize,
    /// A hash of the identity and the neighbouring lines, which tells such findings apart.
    pub context: String,
}

impl Fingerprint {
    /// The key of [`Self::unique`] among a SARIF result's `partialFingerprints`.
    pub const KEY: &str = "heapbound/v1";
    /// The key of [`Self::context`] there.
    pub const CONTEXT_KEY: &str = "heapboundContext/v1";

    /// `identity:occurrence`, which no other finding of the report has.
    pub fn unique(&self) -> String {
        format!("{}:{}", self.identity, self.occurrence)
    }
}

pub(super) fn of_all(findings: &[&Finding], sources: &Sources) -> Vec<Fingerprint> {
    let fingerprint = |finding| {
        let identity = identity(finding, sources);
        let [above, below] = neighbours(&finding.place, sources).unwrap_or_default();
        let context = hash(&[&identity, &above, &below]);
        Fingerprint { identity, occurrence: 0, context }
    };
    let mut fingerprints: Vec<_> = findings.par_iter().copied().map(fingerprint).collect();
    let mut seen = FxHashMap::<&str, usize>::default();
    for Fingerprint { identity, occurrence, .. } in &mut fingerprints {
        *occurrence = *seen.entry(identity).and_modify(|count| *count += 1).or_insert(1);
    }
    fingerprints
}

fn identity(finding: &Finding, sources: &Sources) -> String {
    let place = &finding.place;
    let file = place.position.as_ref().and_then(|position| position.file.file_name());
    let line = |place: &Place| {
        let position = place.position.as_ref()?;
        Some(code_of(&sources.file(&position.file).line(position.line)?))
    };
    hash(&[
        finding.rule.id(),
        // A baseline that knows a check as unproven must not hide it once it draws a warning.
        if finding.verdict == Verdict::Unproven { "unproven" } else { "fault" },
        &file.unwrap_or_default().to_string_lossy(),
        &place.function,
        &line(place).unwrap_or_default(),
        &allocation(finding).and_then(line).unwrap_or_default(),
    ])
}

/// Many leaks lie at the same closing brace; what tells them apart is where the block came from.
fn allocation(finding: &Finding) -> Option<&Place> {
    let stack = || finding.related.iter().map(|note| &note.place);
    let own = stack().find(|place| place.function == finding.place.function);
    own.or(stack().next()).filter(|_| finding.rule == Rule::MemoryLeak)
}

/// The nearest lines with code above and below.
fn neighbours(place: &Place, sources: &Sources) -> Option<[String; 2]> {
    let position = place.position.as_ref()?;
    let source = sources.file(&position.file);
    let nearest = |numbers: &mut dyn Iterator<Item = u32>| {
        let mut lines = numbers.map_while(|number| source.line(number)).map(|line| code_of(&line));
        lines.find(|code| !code.is_empty()).unwrap_or_default()
    };
    Some([nearest(&mut (1..position.line).rev()), nearest(&mut (position.line..u32::MAX).skip(1))])
}

/// The line without white space, a trailing comment, or what depends on the file's encoding.
fn code_of(line: &str) -> String {
    let code: String = line.chars().filter(char::is_ascii_graphic).collect();
    let end = code
        .as_bytes()
        .windows(3)
        .position(|three| matches!(three, [b';' | b'{' | b'}', b'/', b'/' | b'*'] | b")//"));
    end.map_or(&*code, |last| &code[..=last]).to_owned()
}

fn hash(parts: &[&str]) -> String {
    let digest = Sha256::digest(parts.join("\0"));
    format!("{:024x}", digest[..12].iter().fold(0, |all, &byte| all << 8 | u128::from(byte)))
}
