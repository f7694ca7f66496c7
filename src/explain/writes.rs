//! What a function may write, of the memory that its caller can see.

use std::collections::BTreeSet;

use super::watch::Watched;
use crate::checks::Sight;
use crate::findings::Assumption;
use crate::program::AllocationSite;

/// The effect in words. The function's own blocks and the C library's are left out.
pub fn writes(watched: &Watched<'_, '_>) -> String {
    let (run, mut places) = (&watched.run, BTreeSet::new());
    let is_outside = |assumption: &Assumption| {
        matches!(assumption, Assumption::UnknownFunction(_) | Assumption::InlineAssembly)
    };
    let mut is_open = !run.recorder.results.skipped.is_empty()
        || run.recorder.results.assumptions.iter().any(is_outside);
    for sight in &run.recorder.results.records.sights {
        let Sight::Write { origins, member, named } = sight else { continue };
        is_open |= origins.is_empty();
        for &origin in origins {
            let (name, whole, step) = match run.env.names.allocation_site(origin) {
                AllocationSite::Input(index) => {
                    (Some(&run.env.inputs.blocks[index as usize].name), "*", "->")
                }
                AllocationSite::Global(global) => {
                    (run.env.context.program.globals[global].name.as_ref(), "", ".")
                }
                AllocationSite::Arguments(_) => (None, "", ""),
                AllocationSite::Heap(..)
                | AllocationSite::Provided(_)
                | AllocationSite::Local(..) => continue,
            };
            is_open |= name.is_none();
            places.extend(name.map(|name| {
                let holder = if *named { name.clone() } else { format!("each({name})") };
                let part = member.as_ref().map(|member| format!("{holder}{step}{member}"));
                (format!("{whole}{holder}"), part)
            }));
        }
    }
    let listed = places.iter().filter_map(|(whole, part)| match part {
        Some(part) => (!places.contains(&(whole.clone(), None))).then_some(part.as_str()),
        None => Some(whole.as_str()),
    });
    match (listed.collect::<Vec<_>>().join(", ").as_str(), is_open) {
        ("", false) => "writes nothing".to_owned(),
        ("", true) => "may write memory that is not tracked".to_owned(),
        (places, false) => format!("writes only {places}"),
        (places, true) => format!("may write {places}, and memory that is not tracked"),
    }
}
