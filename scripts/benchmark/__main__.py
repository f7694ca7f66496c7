"""Measures heapbound on real C projects, beside clang's compiler and its analyzer.

  verdicts  time, memory and verdicts, and the times of clang (the default)
  faults    the share of seeded faults that heapbound and clang's analyzer each newly report
  threads   two threads against one
  rerun     a run with a cache after an edit of one leaf function, against the first run
  scale     a generated program against one a tenth as large

The sources ship inside crates, which cargo fetches. They are copied to target/bench/src, and each
project is left linked as target/bench/NAME.bc. Options after `--` go to `heapbound analyze`, and
$HEAPBOUND names a binary to measure in place of a fresh release build. Exits with 1 if threads or
the cache change the output.
"""

import argparse
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from . import seeded, speed
from .projects import PROJECTS, Build, Project
from .tools import CLANG, CLANG_ANALYZER, DISASSEMBLER, LINKER, ROOT, WORK, Analyzer, measure

_PARTS = ["verdicts", "faults", "threads", "rerun", "scale"]
_VERDICTS = ["total", "proved", "assumed", "unproven", "warning", "error"]
#: Clang's analyzer takes many minutes on SQLite.
_DEFAULT_PROJECTS = [project.name for project in PROJECTS if project.name != "sqlite"]


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return int(text)


def _arguments(words: Sequence[str]) -> argparse.Namespace:
    known = {project.name: project for project in PROJECTS}
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser("scripts/bench", description=__doc__, formatter_class=layout)
    add = parser.add_argument
    add("names", nargs="*", metavar="PROJECT", help=f"any of {', '.join(known)}")
    add("--part", action="append", choices=[*_PARTS, "all"], help="what to measure; repeatable")
    add("--no-clang", action="store_true", help="do not measure clang")
    add("--prepare", action="store_true", help="only build the bitcode")
    add("-O", dest="level", default="0", choices="012", help="of the bitcode: verdicts, threads")
    add("--seed", type=int, default=1, help="picks the faults and the edits")
    add("--whole-files", action="store_true", help="give clang all of a file with a fault")
    for name, default, meaning in [
        ("--faults", 30, "faults in each project"),
        ("--group", 8, "faults that heapbound is screened with at once"),
        ("--edits", 3, "leaf functions to edit in turn"),
        ("--units", 40, "units of 47 lines in the smaller generated program"),
    ]:
        add(name, type=_positive, default=default, metavar="N", help=f"{meaning} ({default})")
    arguments = parser.parse_intermixed_args(words)
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"no project is called {unknown[0]}")
    parts = arguments.part or ["verdicts"]
    arguments.parts = _PARTS if "all" in parts else parts
    names = [] if parts == ["scale"] else arguments.names or _DEFAULT_PROJECTS
    arguments.projects = [known[name] for name in names]
    return arguments


def _build(project: Project, level: str) -> Path:
    project.fetch()
    bitcode = Build(project.name, project.sources(), project.flags, level).bitcode
    lines = sum(source.read_bytes().count(b"\n") for source in project.sources())
    print(f"{project.name}: {lines} lines, {bitcode.relative_to(ROOT)}", flush=True)
    return bitcode


def _verdicts(bitcode: Path, analyzer: Analyzer) -> None:
    report = analyzer.analyze(bitcode)
    usage, properties = report.usage, report.part("properties")
    print(f"  {'heapbound':<22}{usage.seconds:>9.1f} s CPU, {usage.mebibytes:.0f} MiB")
    print(f"  {'rule':<22}" + "".join(f"{verdict:>9}" for verdict in _VERDICTS))
    for rule, counts in [*properties["checksByRule"].items(), ("all", properties["checks"])]:
        row = "".join(f"{counts[verdict]:>9}" for verdict in _VERDICTS)
        settled = (counts["proved"] + counts["assumed"]) / max(counts["total"], 1)
        print(f"  {rule:<22}{row}" + (f"{settled:>7.0%} proved or assumed" * bool(counts["total"])))


def _clang_times(project: Project) -> None:
    for label, flags in (("-O2 -c", ["-O2", "-c"]), ("--analyze", CLANG_ANALYZER)):
        command = [CLANG, *flags, *project.flags, "-o", str(WORK / "clang.out")]
        seconds = sum(measure([*command, source]).seconds for source in project.sources())
        print(f"  {CLANG} {label:<13}{seconds:>9.1f} s CPU")


def _measure(arguments: argparse.Namespace, analyzer: Analyzer) -> bool:
    """Says whether all the outputs that must be the same are."""
    parts, clang = arguments.parts, not arguments.no_clang
    plan = seeded.Plan(
        arguments.faults, arguments.seed, arguments.group, clang, arguments.whole_files
    )
    total, same = seeded.Score(), True
    for project in arguments.projects:
        bitcode = _build(project, arguments.level)
        if "verdicts" in parts:
            _verdicts(bitcode, analyzer)
        if "verdicts" in parts and clang:
            _clang_times(project)
        if "threads" in parts:
            same &= speed.threads(bitcode, analyzer)
        if "rerun" in parts:
            same &= speed.rerun(project, analyzer, arguments.edits, arguments.seed)
        if "faults" in parts:
            total.add(seeded.score(project, analyzer, plan))
    if "faults" in parts and len(arguments.projects) > 1:
        print("all projects:")
        total.show(plan)
    if "scale" in parts:
        print("generated programs:", flush=True)
        speed.scale(analyzer, arguments.units)
    return same


def main() -> int:
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    arguments, options = _arguments(sys.argv[1:split]), sys.argv[split + 1 :]
    if missing := [
        tool for tool in (CLANG, LINKER, DISASSEMBLER, "cargo") if not shutil.which(tool)
    ]:
        sys.exit(f"{missing[0]} is not installed; scripts/run installs LLVM and clang")
    WORK.mkdir(parents=True, exist_ok=True)
    if arguments.prepare:
        for project in arguments.projects:
            _build(project, arguments.level)
        return 0
    return int(not _measure(arguments, Analyzer.find(options)))


if __name__ == "__main__":
    sys.exit(main())
