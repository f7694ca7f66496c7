"""How the cost of an analysis changes with threads, with size, and with a cache."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from random import Random
from statistics import median

from .functions import functions_of, read, write
from .projects import Build, Project
from .tools import WORK, Analyzer, Report

#: How many functions each caller in the generated program calls.
_FAN_OUT = 10


def _sameness(one: Report, other: Report) -> str:
    return "the same output" if one.sarif == other.sarif else "DIFFERENT OUTPUT"


def threads(bitcode: Path, analyzer: Analyzer) -> bool:
    """Says whether the output is the same."""
    one, two = (analyzer.with_option("--jobs", jobs).analyze(bitcode) for jobs in "12")
    print(
        f"  one thread {one.usage.elapsed:.1f} s, two threads {two.usage.elapsed:.1f} s elapsed: "
        f"{one.usage.elapsed / two.usage.elapsed:.2f} times as fast, with {_sameness(one, two)}"
    )
    return one.sarif == two.sarif


def rerun(project: Project, analyzer: Analyzer, edits: int, seed: int) -> bool:
    """Says whether the last output is that of a run without the cache."""
    build, cache = Build.of_copy(project), WORK / "cache" / project.name
    functions = functions_of(build)
    defined = {function.name for function in functions}
    used = {name for function in functions for name in function.uses}
    leaves = [each for each in functions if each.name in used and defined.isdisjoint(each.uses)]
    shutil.rmtree(cache, ignore_errors=True)
    caching = analyzer.with_option("--cache", str(cache))
    first = last = caching.analyze(build.bitcode)
    print(f"  first run with a cache: {first.usage.seconds:.1f} s CPU")
    shares = []
    for leaf in Random(f"{seed}/{project.name}").sample(leaves, min(edits, len(leaves))):
        lines = read(leaf.source).split("\n")
        lines[leaf.start - 1] = lines[leaf.start - 1].replace("{", "{ volatile int edit_ = 1;", 1)
        write(leaf.source, "\n".join(lines))
        build.update([leaf.source])
        last = caching.analyze(build.bitcode)
        seconds = last.usage.seconds
        shares.append(seconds / first.usage.seconds)
        print(f"  after an edit of {leaf.name}: {seconds:.1f} s CPU, {shares[-1]:.2f} of that")
    if shares:
        print(f"  a rerun's share: median {median(shares):.2f}, at most {max(shares):.2f}")
    fresh = analyzer.analyze(build.bitcode)
    print(f"  without a cache: {fresh.usage.seconds:.1f} s CPU, with {_sameness(last, fresh)}")
    return last.sarif == fresh.sarif


def _generated(units: int) -> Iterator[str]:
    """Units that differ in their names and constants, under a tree of calls from `main`."""
    yield "#include <stdlib.h>\n#include <string.h>\n"
    unit = (Path(__file__).parent / "unit.c").read_text().split("\n", 1)[1]
    for number in range(units):
        yield unit.replace("_N", f"_{number}").replace("SIZE", str(8 + number % 23))
    pending = [f"run_{number}" for number in range(units)]
    while len(pending) > 1:
        calls = " ^ ".join(f"{callee}(name)" for callee in pending[:_FAN_OUT])
        pending = [*pending[_FAN_OUT:], f"group_{len(pending)}"]
        yield f"static int {pending[-1]}(const char *name) {{ return {calls}; }}\n"
    yield f"int main(int count, char **words) {{ return {pending[0]}(words[0]); }}\n"


def scale(analyzer: Analyzer, units: int) -> None:
    usages = []
    for size in (units, 10 * units):
        source = WORK / f"generated-{size}.c"
        source.write_text("".join(_generated(size)))
        report = analyzer.analyze(Build(source.stem, [source], []).bitcode)
        usage, checks = report.usage, report.part("properties")["checks"]
        usages.append(usage)
        lines = source.read_text().count("\n")
        print(
            f"  {lines} lines: {usage.seconds:.1f} s CPU, {usage.mebibytes:.0f} MiB, "
            f"{checks['proved']} of {checks['total']} checks proved"
        )
    small, large = usages
    print(
        f"  ten times as large: {large.seconds / small.seconds:.1f} times the time, "
        f"{large.mebibytes / small.mebibytes:.1f} times the memory"
    )
