//! Times the analysis, once a program is loaded, of the seven programs in Chen et al., *Static
//! analysis of lists by combining shape and numerical abstractions*, and of a function with few
//! and with many independent lists. Run it with `cargo bench --bench lists`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use heapbound::engine::{self, Options};
use heapbound::frontend::{self, Input, Request};

/// The command's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const PROGRAMS: [&str; 7] =
    ["create", "traverse", "reverse", "length_equal", "copy_and_delete", "dispatch", "merge"];
const FEW: usize = 4;
const MANY: usize = 40;
/// The figure is the median of so many runs. An unoptimised build only shows that it works.
const RUNS: usize = if cfg!(debug_assertions) { 1 } else { 9 };
const STACK_BYTES: usize = 256 << 20;

fn c_tests() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("c-tests")
}

/// Builds all the lists, then checks the length of each, then frees each.
fn independent_lists(count: usize) -> String {
    let phases = [
        "int length# = between(1, BIG);\nstruct node *list# = build(length#);\n",
        "assert(length_of(list#) == length#);\n",
        "destroy(list#);\n",
    ];
    let each = |phase: &'static str| (0..count).map(|list| phase.replace('#', &list.to_string()));
    let body: String = phases.into_iter().flat_map(each).collect();
    format!("#include \"case.h\"\n#include \"lists/list.h\"\nint main(void) {{\n{body}}}\n")
}

/// Prints a row for one program, and returns its milliseconds.
fn measure(name: &str, path: PathBuf) -> Result<f64> {
    let inputs = vec![Input { path, label: None }];
    let request = Request { inputs, clang_flags: vec!["-I".into(), c_tests().into()] };
    let program = frontend::load_in_process(&request)?;
    let (mut times, mut checks) = (Vec::new(), Default::default());
    for _ in 0..RUNS {
        let start = Instant::now();
        checks = engine::analyze(&program, &Options::default(), &|_, _| ())?.checks;
        times.push(start.elapsed().as_secs_f64() * 1e3);
    }
    times.sort_by(f64::total_cmp);
    let proved: u64 = checks.values().map(|counts| counts.proved).sum();
    let total: u64 = checks.values().map(|counts| counts.total()).sum();
    println!("{name:16}{:9.1} ms   {proved} of {total} checks proved", times[RUNS / 2]);
    Ok(times[RUNS / 2])
}

fn main() -> Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(1).stack_size(STACK_BYTES).build_global()?;
    for name in PROGRAMS {
        measure(name, c_tests().join(format!("lists/{name}.c")))?;
    }
    let directory = tempfile::tempdir()?;
    let measure_lists = |count: usize| {
        let path = directory.path().join(format!("{count}.c"));
        std::fs::write(&path, independent_lists(count))?;
        measure(&format!("{count} lists"), path)
    };
    let (few, many) = (measure_lists(FEW)?, measure_lists(MANY)?);
    println!("{MANY} lists cost {:.1} times as much as {FEW}", many / few);
    Ok(())
}
