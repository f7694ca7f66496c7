//! What the release 72729b4 wrote or read must keep its meaning.
//!
//! `released/` holds a project with its `heapbound.toml`, and the baseline and the journal that
//! `heapbound build --format sarif -- make` made of it then. Never make them again.

use crate::sandbox::Sandbox;

const JOURNAL: &[u8] = include_bytes!("released/journal");
const BUILD: &str = "heapbound build --baseline baseline.sarif";

fn project() -> Sandbox {
    let project = Sandbox::new(&[("baseline.sarif", include_str!("released/baseline.sarif"))]);
    let copy = format!("cp -r '{}'/tests/cli/released/project/* .", env!("CARGO_MANIFEST_DIR"));
    project.run(&copy).exits(0);
    project
}

/// The journal was made in a directory with a long name. Slashes pad today's to that length.
fn moved_journal(project: &Sandbox) -> Vec<u8> {
    let old = [&b"/tmp/"[..], &[b'x'; 195]].concat();
    let mut new = project.root.as_os_str().as_encoded_bytes().to_vec();
    new.splice(..0, vec![b'/'; old.len() - new.len()]);
    let mut journal = JOURNAL.to_vec();
    while let Some(start) = journal.windows(old.len()).position(|window| window == old) {
        journal[start..start + old.len()].copy_from_slice(&new);
    }
    journal
}

#[test]
fn the_configuration_picks_the_same_faults() {
    let outcome = project().run("heapbound build --unproven --format sarif -- make").exits(1);
    let mut results = outcome.results();
    results.sort();
    assert_eq!(results, crate::sandbox::results(include_str!("released/baseline.sarif")));
}

#[test]
fn the_baseline_hides_all_that_it_did_and_nothing_new() {
    let project = project();
    let hidden = "(not shown: 1 in excluded paths, 1 ignored, 4 in the baseline)";
    project.run(&format!("{BUILD} -- make")).exits(0).prints(hidden);
    project.write("store.c", project.read("store.c").replace("slot <= SLOTS", "slot <= SLOTS + 0"));
    project.run(&format!("{BUILD} -- make")).exits(0).prints(hidden);
    project.write("store.c", project.read("store.c").replace("slots[slot] = 1", "slots[slot] = 3"));
    let outcome = project.run(&format!("{BUILD} --format sarif -- make")).exits(1);
    assert_eq!(outcome.results(), ["store.c:19 buffer-overrun"]);
}

/// The baseline has a result for each of two uses of one untested allocation.
#[test]
fn either_of_two_old_findings_hides_the_one_that_stands_for_both() {
    for known in ["text[7] = 0", "text[3] = 0"] {
        let project = project();
        project.write("store.c", project.read("store.c").replace(known, "text[1] = 1"));
        project.run(&format!("{BUILD} -- make")).exits(0).prints("4 in the baseline");
    }
}

#[test]
fn the_journal_still_covers_a_build_that_is_up_to_date() {
    let project = project();
    project.run("make").exits(0);
    project.write(".heapbound/steps", moved_journal(&project));
    for _first_and_renewed in 0..2 {
        let outcome = project.run(&format!("{BUILD} -- make")).exits(0);
        outcome.says("analyzing notes (3 files)").prints("4 in the baseline");
    }
}
