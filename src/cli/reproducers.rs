//! Writes the programs that reproduce findings, each with the command that builds it.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::output::tell;
use crate::findings::{Analysis, Finding, Reproducer, Verdict};
use crate::frontend::Request;
use crate::report::counted;

const COMPILER: &str = "clang -g -w -fsanitize=address,array-bounds -fno-sanitize-recover=all \
                        -ftrivial-auto-var-init=pattern -fno-builtin";
/// The start of the flags that only the analysis is compiled with.
const FIRST_OWN_FLAG: &str = "-D__HEAPBOUND__";

pub(super) struct Reproducers(PathBuf);

/// Adds the program's own files and flags to what its reproducers are built with.
pub(super) fn complete(analysis: &mut Analysis, request: &Request) {
    let files =
        request.inputs.iter().map(|input| input.label.as_ref().unwrap_or(&input.path).as_os_str());
    let flags = request.clang_flags.iter().take_while(|flag| *flag != FIRST_OWN_FLAG);
    let words: Vec<_> = files
        .chain(flags.map(AsRef::as_ref))
        .map(|word| word.to_string_lossy().into_owned())
        .collect();
    for reproducer in analysis.findings.iter_mut().flat_map(|finding| &mut finding.reproducer) {
        reproducer.flags.splice(..0, words.iter().cloned());
    }
}

/// Text that cannot end the comment which it is put in, nor the line.
fn harmless(text: &str) -> String {
    text.replace(char::is_control, "?").replace("*/", "*''/")
}

fn header(
    finding: &Finding,
    place: &str,
    path: &Path,
    Reproducer { flags, .. }: &Reproducer,
) -> String {
    let path = path.to_string_lossy();
    let words = shlex::try_join([&*path].into_iter().chain(flags.iter().map(String::as_str)));
    let command =
        format!("{COMPILER} {} -lm -o reproducer && ./reproducer", words.unwrap_or_default());
    let [fault, command] =
        [format!("{place}: {} [{}]", finding.message, finding.rule.id()), command]
            .map(|text| harmless(&text));
    format!(
        "/* {fault}\n *\n * Build and run it from where heapbound was run:\n *   {command}\n */\n"
    )
}

impl Reproducers {
    pub fn open(directory: &Path) -> Result<Self> {
        fs::create_dir_all(directory)
            .with_context(|| format!("cannot make {}", directory.display()))?;
        Ok(Self(directory.to_owned()))
    }

    pub fn write<'f>(&self, findings: impl Iterator<Item = &'f Finding>) -> Result<()> {
        let (mut stems, mut shown) = (BTreeMap::<String, usize>::new(), 0);
        for finding in findings.filter(|finding| finding.verdict > Verdict::Unproven) {
            shown += 1;
            let (Some(reproducer), Some(at)) = (&finding.reproducer, &finding.place.position)
            else {
                continue;
            };
            let [name, stem] = [at.file.file_name(), at.file.file_stem()]
                .map(|part| part.unwrap_or_default().display());
            let stem = format!("{stem}-{}-{}", at.line, finding.rule.id());
            let number = *stems.entry(stem.clone()).and_modify(|count| *count += 1).or_insert(1);
            let path = self.0.join(if number == 1 {
                format!("{stem}.c")
            } else {
                format!("{stem}-{number}.c")
            });
            let text = header(finding, &format!("{name}:{}", at.line), &path, reproducer)
                + &reproducer.source;
            fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
        }
        let written = stems.values().sum::<usize>();
        tell(&format!(
            "wrote a reproducer for {written} of {} to {}",
            counted(shown, "finding"),
            self.0.display()
        ));
        Ok(())
    }
}
